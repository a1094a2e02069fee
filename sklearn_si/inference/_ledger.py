"""Kernels that keep a search's accounts: the gaps still unsearched, and Theorem 1's masses.

The line is cut at the mode and at the ends of the *core*, the values less extreme than the
statistic. So each gap lies wholly in the core or in the tail, and on one side of the mode.
"""

import math

import numpy as np

from sklearn_si._compile import kernel
from sklearn_si._typing import Record, Records
from sklearn_si.inference._bounds import log_pvalue_bounds
from sklearn_si.inference._laws import log_add, log_mass
from sklearn_si.inference._line import nudge, resolution

#: One search. All masses are logs. A tolerance that is not in force is NaN.
LEDGER = np.dtype(
    [(name, np.int64) for name in ("rank", "equal_tailed", "strategy", "n_gaps", "n_stretches")]
    + [
        (name, np.float64)
        for name in ("df", "t", "shift", "mode", "precision", "alpha", "relative")
    ]
    + [(name, np.float64) for name in ("core", "tail", "unsearched_core", "unsearched_tail")]
    + [(name, np.float64) for name in ("log_lower", "log_upper", "typical_width")]
)
#: One unsearched interval. ``mass`` is NaN until computed. An end *grows* if a match adjoins it,
#: and its own mass is that of a stretch of typical length there.
GAP = np.dtype(
    [(name, np.float64) for name in ("low", "high", "mass", "low_mass", "high_mass")]
    + [(name, np.bool_) for name in ("in_tail", "low_grows", "high_grows")],
    align=True,
)


@kernel
def record(
    ledger: Record, gaps: Records, matches: bool, low: float, high: float
) -> tuple[float, float]:
    """Take a stretch out of the gaps, which need room for one more. Return what it covered.

    That includes any sliver of a gap that would be left narrower than the resolution.
    """
    index, covered_low, covered_high = 0, low, high
    while index < ledger["n_gaps"]:
        gap = gaps[index]
        start, end = gap["low"], gap["high"]
        if end < low or start > high:
            index += 1
            continue
        keeps_left, keeps_right = low > start + resolution(low), high < end - resolution(high)
        start, end = low if keeps_left else start, high if keeps_right else end
        covered_low, covered_high = min(covered_low, start), max(covered_high, end)
        if matches and start < end:
            mass = log_mass(ledger["rank"], ledger["df"], ledger["t"], ledger["shift"], start, end)
            if gap["in_tail"]:
                ledger["tail"] = log_add(ledger["tail"], mass)
            else:
                ledger["core"] = log_add(ledger["core"], mass)
        if keeps_left and keeps_right:
            for later in range(ledger["n_gaps"], index, -1):
                gaps[later] = gaps[later - 1]
            ledger["n_gaps"] += 1
        elif not (keeps_left or keeps_right):
            ledger["n_gaps"] -= 1
            for later in range(index, ledger["n_gaps"]):
                gaps[later] = gaps[later + 1]
        if keeps_left:
            gap = gaps[index]
            gap["high"], gap["high_grows"], gap["mass"] = low, matches, math.nan
            index += 1
        if keeps_right:
            gap = gaps[index]
            gap["low"], gap["low_grows"], gap["mass"] = high, matches, math.nan
            index += 1
    ledger["n_stretches"] += 1
    ledger["typical_width"] += (min(high - low, 2.0) - ledger["typical_width"]) / ledger[
        "n_stretches"
    ]
    return covered_low, covered_high


@kernel
def update_bounds(ledger: Record, gaps: Records) -> None:
    """Add up the gaps, and apply Theorem 1."""
    rank, df, t, shift = ledger["rank"], ledger["df"], ledger["t"], ledger["shift"]
    width = max(ledger["typical_width"], nudge(t))
    # Summed afresh, because subtracting a stretch from a total would cancel.
    open_core = open_tail = -math.inf
    for index in range(ledger["n_gaps"]):
        gap = gaps[index]
        if math.isnan(gap["mass"]):
            low, high = gap["low"], gap["high"]
            gap["mass"] = gap["low_mass"] = gap["high_mass"] = log_mass(
                rank, df, t, shift, low, high
            )
            # Only the denser end and growing ones are ever probed.
            if low >= ledger["mode"] or gap["low_grows"]:
                gap["low_mass"] = log_mass(rank, df, t, shift, low, min(low + width, high))
            if high <= ledger["mode"] or gap["high_grows"]:
                gap["high_mass"] = log_mass(rank, df, t, shift, max(high - width, low), high)
        if gap["in_tail"]:
            open_tail = log_add(open_tail, gap["mass"])
        else:
            open_core = log_add(open_core, gap["mass"])
    ledger["unsearched_core"], ledger["unsearched_tail"] = open_core, open_tail
    lower, upper = log_pvalue_bounds(ledger["tail"], ledger["core"], open_tail, open_core)
    if ledger["equal_tailed"]:
        other = log_pvalue_bounds(ledger["core"], ledger["tail"], open_core, open_tail)
        lower = min(math.log(2.0) + min(lower, other[0]), 0.0)
        upper = min(math.log(2.0) + min(upper, other[1]), 0.0)
    ledger["log_lower"], ledger["log_upper"] = lower, upper


@kernel
def undecided(ledger: Record) -> bool:
    """Say whether alpha is given, and still lies between the bounds."""
    return bool(math.exp(ledger["log_lower"]) < ledger["alpha"] <= math.exp(ledger["log_upper"]))


@kernel
def tight_enough(ledger: Record) -> bool:
    """Say whether every tolerance in force holds. Comparisons with NaN are false."""
    lower, upper = ledger["log_lower"], ledger["log_upper"]
    imprecise = math.exp(upper) - math.exp(lower) >= ledger["precision"]
    return not (undecided(ledger) or imprecise or upper > lower + ledger["relative"])
