"""Adjust a family of p-values for multiple testing."""

from collections.abc import Callable

import numpy as np

from sklearn_si._typing import Floats


def holm(pvalues: Floats) -> Floats:
    """Return Holm's step-down adjusted p-values."""
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(pvalues: Floats) -> Floats:
    """Return Benjamini and Hochberg's step-up adjusted p-values."""
    from scipy.stats import false_discovery_control

    return np.atleast_1d(false_discovery_control(pvalues))


ADJUSTMENTS: dict[str, Callable[[Floats], Floats]] = {"holm": holm, "bh": benjamini_hochberg}
