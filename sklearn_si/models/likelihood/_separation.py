"""Name the features that leave a likelihood without a maximum."""

from collections.abc import Sequence

import numpy as np

from sklearn_si.data._design import Design
from sklearn_si.models.likelihood._families import Likelihood
from sklearn_si.models.likelihood._fit import Fit, fit_blocks


class SeparationError(ValueError):
    """Some coefficients are infinite, so nothing can be tested."""


def separating_blocks(
    likelihood: Likelihood, design: Design, blocks: Sequence[int], fit: Fit
) -> list[int]:
    """Return blocks that cause a fit's separation, and without which the others have a maximum."""

    def separate(some: list[int]) -> bool:
        return fit_blocks(likelihood, design, some).separated

    found: list[int] = []
    rest = list(blocks)
    while fit.separated and rest:
        # Diverging coefficients are large, unless their columns are nearly constant.
        reach = np.abs(fit.coef) * design.scale * np.ptp(design.columns, axis=0)
        sizes = np.maximum.reduceat(reach, design.starts[:-1])
        rest.sort(key=lambda block: -sizes[block])
        count = 1
        while count < len(rest) and not separate(rest[:count]):
            count *= 2
        needed = rest[:count]
        for block in needed[::-1]:
            fewer = [other for other in needed if other != block]
            if fewer and separate(fewer):
                needed = fewer
        found += needed
        rest = [block for block in rest if block not in needed]
        fit = fit_blocks(likelihood, design, rest)
    return sorted(found)
