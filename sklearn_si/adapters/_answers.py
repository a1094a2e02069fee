"""Read what a function or another library's step says that it selected."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_si._typing import Mask
from sklearn_si.inference._options import as_list


def as_mask(answer: Any, labels: Sequence[Any], source: str) -> Mask:
    """Return a mask, flags by label, indices or names as a mask of the labelled columns."""

    def error(what: str) -> ValueError:
        return ValueError(
            f"{source} returned {what}. It must give the selected columns of X: a boolean mask of "
            f"length {len(labels)}, their indices, or their names."
        )

    if hasattr(answer, "items"):
        pairs = dict(answer.items())
        if _are_flags(list(pairs.values())) and set(pairs) <= set(labels):
            return np.array([bool(pairs.get(label, False)) for label in labels])
        by_position = list(pairs) == list(range(len(pairs)))
        if isinstance(answer, dict) or (_are_flags(list(pairs.values())) and not by_position):
            raise error("a mapping that is not from X's column labels to True or False")
    items = as_list(answer)
    if _are_flags(items):
        if len(items) != len(labels):
            raise error(f"a mask of length {len(items)}")
        return np.array(items, dtype=bool)
    mask = np.zeros(len(labels), dtype=bool)
    for item in items:
        if isinstance(item, str) and item in labels:
            position = list(labels).index(item)
        elif isinstance(item, bool) or not isinstance(item, int | np.integer):
            raise error(repr(item))
        elif any(not isinstance(one, str) and one != place for place, one in enumerate(labels)):
            raise error("numbers, which for these column labels could be labels or positions")
        elif not 0 <= (position := int(item)) < len(labels):
            raise error(f"the index {item}")
        if mask[position]:
            raise error(f"{labels[position]!r} twice (a mask must have the type bool)")
        mask[position] = True
    return mask


def _are_flags(items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)
