"""Kernels that choose where to probe next: the paper's π1, π2 and π3, and our own choice.

Every strategy scores the ends of the gaps, and probes beside the best one.
"""

import math

from sklearn_si._compile import kernel
from sklearn_si._typing import Record, Records
from sklearn_si.inference._laws import log_add, log_density
from sklearn_si.inference._ledger import undecided
from sklearn_si.inference._line import nudge

STRATEGIES = ("auto", "nearest", "densest", "frontier")
_AUTO, _NEAREST, _DENSEST, _FRONTIER = range(4)

# These two were chosen by counting probes on the paper's experiments. They affect only the cost.
_LOG_MATCH_CHANCE = math.log(0.3)
_LONG_STRETCH = 0.25


@kernel
def next_probe(ledger: Record, gaps: Records) -> float:
    """Return the point to probe, or NaN if no gap has any mass."""
    strategy, t, width = ledger["strategy"], ledger["t"], ledger["typical_width"]
    # With equal tails, the lighter side plays the tail, at half the level.
    flipped = ledger["equal_tailed"] != 0 and ledger["tail"] > ledger["core"]
    level = ledger["alpha"] if undecided(ledger) else ledger["precision"]
    log_level = math.log(level / (1 + ledger["equal_tailed"]))
    masses = (ledger["tail"], ledger["core"], ledger["unsearched_tail"], ledger["unsearched_core"])
    if flipped:
        masses = (masses[1], masses[0], masses[3], masses[2])
    # Where stretches are long, a probe away from the edge may make short ones unnecessary.
    roam = width if strategy == _AUTO and level > 0.0 and width > _LONG_STRETCH else 0.0
    worth = _worth(ledger, gaps, masses, flipped, log_level)

    best, choice = -math.inf, math.nan
    for edge in range(2 * ledger["n_gaps"]):
        index, at_low = edge // 2, edge % 2 == 0
        gap = gaps[index]
        end, grows = (gap["low"], gap["low_grows"]) if at_low else (gap["high"], gap["high_grows"])
        densest = at_low == (gap["low"] >= ledger["mode"])
        density = log_density(ledger["rank"], ledger["df"], t, ledger["shift"], end)
        inward = 0.0 if grows else 0.1 * roam
        if strategy == _AUTO:
            eligible, in_tail = densest or grows, gap["in_tail"] != flipped
            value = worth[2 * in_tail + grows] + (gap["low_mass"] if at_low else gap["high_mass"])
            needed = log_add(masses[0], masses[2]) - log_level
            if grows and not (densest or in_tail) and needed - _LOG_MATCH_CHANCE < gap["mass"]:
                # The truncation set is growing towards the mode, which alone may settle the matter.
                slope = max(abs(end - ledger["mode"]), 1.0)
                value = math.inf
                inward = min((needed - density + math.log(slope)) / slope, min(roam, 1.0))
        elif strategy == _DENSEST:
            eligible, value = densest, density
        elif at_low:
            eligible = end >= t and (index == 0 or gaps[index - 1]["high"] <= t)
            value = t - end if strategy == _NEAREST else density
        else:
            eligible = end <= t and (index + 1 == ledger["n_gaps"] or gaps[index + 1]["low"] >= t)
            value = end - t if strategy == _NEAREST else density
        if eligible and gap["mass"] > -math.inf and (value > best or math.isnan(choice)):
            step = min(max(inward, nudge(end)), (gap["high"] - gap["low"]) / 2)
            best, choice = value, end + step if at_low else end - step
    return choice


@kernel
def _worth(
    ledger: Record,
    gaps: Records,
    masses: tuple[float, float, float, float],
    flipped: bool,
    log_level: float,
) -> tuple[float, float, float, float]:
    """Return how much unit mass does to close the bounds, as logs: in the core, then the tail.

    A probe takes mass out of the unsearched tail a or core b. At a growing end, the second of each
    pair, it may also add that mass to the matched tail A or core B.
    """
    A, B, a, b = masses
    if min(A, B) == -math.inf:
        return 0.0, 0.0, 0.0, 0.0
    if not undecided(ledger):
        # U − L is about (B a + A b) / (A + B)².
        spread, growth = log_add(B + a, A + b), _LOG_MATCH_CHANCE - log_add(A, B)
        return A - spread, log_add(A - spread, growth), B - spread, log_add(B - spread, growth)
    likely_tail, likely_core = A, B
    for edge in range(2 * ledger["n_gaps"]):
        gap, at_low = gaps[edge // 2], edge % 2 == 0
        if gap["low_grows"] if at_low else gap["high_grows"]:
            mass = gap["low_mass"] if at_low else gap["high_mass"]
            if gap["in_tail"] != flipped:
                likely_tail = log_add(likely_tail, mass)
            else:
                likely_core = log_add(likely_core, mass)
    if likely_tail - log_add(likely_tail, likely_core) < log_level:
        # To reject, shrink (A + a) / B.
        return -math.inf, _LOG_MATCH_CHANCE - B, -log_add(A, a), -log_add(A, a)
    # To retain, shrink (B + b) / A.
    return -log_add(B, b), -log_add(B, b), -math.inf, _LOG_MATCH_CHANCE - A
