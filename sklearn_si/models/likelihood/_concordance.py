"""Harrell's concordance index."""

from bisect import bisect_left, bisect_right, insort
from itertools import groupby

import numpy as np

from sklearn_si._typing import Floats, Mask


def concordance(time: Floats, event: Mask, risk: Floats) -> float:
    """Return the share of comparable pairs in which the earlier event has the higher risk.

    A row that is censored at an event's time outlived it. Equal risks count as a half.
    """
    order = np.lexsort((event, -time))
    rows = zip(time[order].tolist(), event[order].tolist(), risk[order].tolist(), strict=True)
    outlived: list[float] = []
    n_pairs = twice_concordant = 0
    for (_, is_event), group in groupby(rows, key=lambda row: row[:2]):
        risks = [row[2] for row in group]
        if is_event:
            n_pairs += len(risks) * len(outlived)
            twice_concordant += sum(
                bisect_left(outlived, value) + bisect_right(outlived, value) for value in risks
            )
        for value in risks:
            insort(outlived, value)
    if not n_pairs:
        raise ValueError("No row of y outlives an event, so the concordance index is undefined.")
    return twice_concordant / (2 * n_pairs)
