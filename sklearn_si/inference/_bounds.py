"""Theorems 1 and 2: what a partly searched line proves about a p-value and an interval."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

from sklearn_si._compile import compiled, kernel
from sklearn_si.inference._intervals import Interval, as_array, clip
from sklearn_si.inference._laws import log_add, log_total_mass
from sklearn_si.inference._line import horizon


@kernel
def log_pvalue_bounds(
    tail: float, core: float, unsearched_tail: float, unsearched_core: float
) -> Interval:
    """Theorem 1: return log L and log U from four log masses.

    ``tail`` and ``core`` split the truncation set found so far (R) into what is at least as
    extreme as the statistic and what is not. The other two split the unsearched set (Sᶜ) likewise.
    The p-value is least if all of the unsearched core belongs to R, and greatest if all of the
    unsearched tail does.
    """
    lower = _log_share(tail, log_add(core, unsearched_core))
    upper = _log_share(log_add(tail, unsearched_tail), core) if core > -math.inf else 0.0
    return lower, upper


@kernel
def _log_share(part: float, rest: float) -> float:
    return -log_add(0.0, rest - part) if part > -math.inf else -math.inf


def shift_bounds(
    level: float,
    statistic: float,
    df: float,
    truncation: list[Interval],
    unsearched: list[Interval],
    guess: float,
) -> Interval:
    """Theorem 2: bound the shift (μ_c) at which P(Z ≤ statistic) equals ``level`` (c)."""
    possible = truncation + unsearched
    return (
        solve_shift(level, statistic, df, below=truncation, above=possible, guess=guess),
        solve_shift(level, statistic, df, below=possible, above=truncation, guess=guess),
    )


def solve_shift(
    level: float,
    statistic: float,
    df: float,
    *,
    below: list[Interval],
    above: list[Interval],
    guess: float,
) -> float:
    """Return the shift at which P(Z ≤ statistic) is ``level``, given Z's range on either side."""
    left = as_array(clip(below, -math.inf, statistic))
    right = as_array(clip(above, statistic, math.inf))
    if not len(left) or not len(right):
        return math.inf if len(left) else -math.inf
    mass = compiled(log_total_mass)
    target = math.log(level) - math.log1p(-level)

    def excess(shift: float) -> float:
        odds = mass(1, df, statistic, shift, left) - mass(1, df, statistic, shift, right)
        return math.asinh(max(-1e300, min(odds - target, 1e300)))

    return _falling_root(excess, guess, horizon(statistic))


def _falling_root(function: Callable[[float], float], guess: float, limit: float) -> float:
    value = function(guess)
    if value == 0:
        return guess
    step = math.copysign(max(min(abs(value), 1.0), 1e-9 * (1 + abs(guess))), value)
    while function(guess + step) * value > 0:
        guess, step = guess + step, 4 * step
        if abs(guess) > limit:
            return math.copysign(math.inf, step)
    return float(brentq(function, guess, guess + step, xtol=1e-10, rtol=1e-13))
