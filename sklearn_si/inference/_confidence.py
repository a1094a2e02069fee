"""Confidence intervals: resume the search until Theorem 2 pins both ends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sklearn_si._typing import Floats, Mask
from sklearn_si.inference._bounds import shift_bounds, solve_shift
from sklearn_si.inference._intervals import Interval
from sklearn_si.inference._line import Hypothesis, Line
from sklearn_si.inference._pvalues import BoundedPValue
from sklearn_si.inference._search import Findings, Goal, Search

# An end is pinned to this share of a standard error, or of its distance from the estimate.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ConfidenceInterval:
    """Equal-tailed selective confidence intervals, one for each row of a result.

    It unpacks as ``low, high``. Joint tests and untestable rows have NaN.

    Attributes
    ----------
    low, high : ndarray of shape (n_rows,)
        The ends, in the units of ``estimate``. Each is the outer one of its two bounds, so the
        interval is valid wherever the search stopped.
    low_bounds, high_bounds : ndarray of shape (n_rows, 2)
        Theorem 2's lower and upper bounds on each end.
    converged : ndarray of bool of shape (n_rows,)
        False where ``max_iter`` or a tie kept an end from being pinned.
    confidence_level : float
        The level that was asked for.
    """

    low: Floats
    high: Floats
    low_bounds: Floats
    high_bounds: Floats
    converged: Mask
    confidence_level: float

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.low, self.high))


def bound_interval(
    row: tuple[Hypothesis, BoundedPValue], confidence_level: float, max_iter: int
) -> tuple[Floats, bool]:
    """Return a 2 × 2 array of bounds on the interval's ends, and whether both are pinned."""
    hypothesis, pvalue = row
    if hypothesis.line is None or hypothesis.law.joint:
        return np.full((2, 2), math.nan), True
    if pvalue.tied:
        return np.array([[-math.inf, math.inf]] * 2), False
    line, findings = hypothesis.line(), pvalue.findings
    budget = findings.n_iter + max_iter
    ends, pinned = [], True
    for level in ((1 + confidence_level) / 2, (1 - confidence_level) / 2):
        bounds, findings = _pin_end(hypothesis, line, findings, level, budget)
        ends.append(bounds)
        pinned &= _is_pinned(bounds, hypothesis.statistic)
    return hypothesis.std_error * np.array(ends), pinned


def _pin_end(
    hypothesis: Hypothesis, line: Line, findings: Findings, level: float, budget: int
) -> tuple[Interval, Findings]:
    """Alternate between estimating the end and searching where the law centred there has mass."""
    t, law = hypothesis.statistic, hypothesis.law
    smaller_tail = "less" if level < 0.5 else "greater"
    shift, relative = t - float(ndtri(level)), _TOLERANCE / 4
    while True:
        found = findings.truncation
        estimate = solve_shift(level, t, law.df, below=found, above=found, guess=shift)
        shift = estimate if math.isfinite(estimate) else shift
        search = Search(line, t, law, Goal(smaller_tail, relative=relative), findings, shift)
        # An estimate from the first few stretches can be far out, so revise it as more arrive.
        allowance = min(budget, 2 * findings.n_iter + 8)
        met = search.run(allowance)
        stuck = search.n_iter >= budget or relative < 1e-15
        findings = search.findings()
        if stuck or (findings.truncation == found and (met or search.n_iter < allowance)):
            bounds = shift_bounds(level, t, law.df, findings.truncation, findings.unsearched, shift)
            if stuck or _is_pinned(bounds, t):
                return bounds, findings
            relative /= 100


def _is_pinned(bounds: Interval, statistic: float) -> bool:
    lower, upper = bounds
    distance = min(abs(lower - statistic), abs(upper - statistic))
    return lower == upper or upper - lower <= _TOLERANCE * max(1.0, distance)
