"""The default strategy: probe where the next stretch should do most to close the bounds.

Write A and B for the masses matched so far in the tail and the core, and a and b for those still
unsearched. A probe helps in two ways: it takes mass out of a or b, and, if the stretch matches, it
adds that mass to A or B. A match is only expected next to an earlier one. The constants were
chosen by counting probes on the paper's experiments; they affect the cost, never the bounds.
"""

import math

from sklearn_si.inference._laws import log_add
from sklearn_si.inference._search import Criterion, Gap, Search

_LOG_MATCH_CHANCE = math.log(0.3)
# Where stretches are at least this long, probing away from an edge can pass over short ones.
_LONG_STRETCH = 0.25


def auto(search: Search, criterion: Criterion) -> float:
    """Return the next point to probe."""
    # With equal tails, the lighter side plays the tail, at half the level.
    tail = not (search.equal_tailed and search.matched[True] > search.matched[False])
    level = criterion.alpha or criterion.precision
    log_level = math.log(level / (1 + search.equal_tailed)) if level else -math.inf
    width = search.typical_width
    roam = level is not None and width > _LONG_STRETCH

    edges: list[tuple[Gap, float, bool, float]] = []
    for gap in search.gaps:
        if gap.log_mass == -math.inf:
            continue
        end = gap.densest_end
        edges.append((gap, end, end in search.matched_ends, search.log_mass_beside(gap, end)))
        end = gap.high if end == gap.low else gap.low
        if end not in search.matched_ends:
            continue
        # The truncation set is growing towards the mode, which alone may bound p under the level.
        needed = log_add(search.matched[tail], search.unsearched[tail]) - log_level
        if gap.in_tail != tail and needed - _LOG_MATCH_CHANCE < gap.log_mass:
            return gap.beside(end, min(_leap(search, end, needed), width) if roam else 0.0)
        edges.append((gap, end, True, search.log_mass_beside(gap, end)))

    weights = _weights(search, criterion, tail, edges, log_level)
    gap, end, growing, _ = max(edges, key=lambda e: e[3] + weights[e[0].in_tail == tail][e[2]])
    return gap.beside(end, 0.1 * width if roam and not growing else 0.0)


def _leap(search: Search, end: float, log_needed: float) -> float:
    """Return about how far towards the mode a match must lie to bring the mass needed."""
    slope = max(abs(end - search.mode), 1.0)
    return min((log_needed - search.log_density(end) + math.log(slope)) / slope, 1.0)


def _weights(
    search: Search,
    criterion: Criterion,
    tail: bool,
    edges: list[tuple[Gap, float, bool, float]],
    log_level: float,
) -> list[tuple[float, float]]:
    """Return the log worth of unit mass, by whether it is in the tail and next to a match."""
    A, B = search.matched[tail], search.matched[not tail]
    a, b = search.unsearched[tail], search.unsearched[not tail]
    if min(A, B) == -math.inf:
        return [(0.0, 0.0), (0.0, 0.0)]
    expected = [B, A]
    if criterion.alpha is not None:
        for gap, _, growing, mass in edges:
            if growing:
                expected[gap.in_tail == tail] = log_add(expected[gap.in_tail == tail], mass)
    decided = (
        Criterion(alpha=criterion.alpha).met(*search.log_bounds()) if criterion.precision else False
    )
    if criterion.alpha is None or decided:
        # U − L is about (B a + A b) / (A + B)².
        spread, growth = log_add(B + a, A + b), _LOG_MATCH_CHANCE - log_add(A, B)
        return [(share - spread, log_add(share - spread, growth)) for share in (A, B)]
    if expected[True] - log_add(*expected) < log_level:
        # To reject, shrink (A + a) / B.
        return [(-math.inf, _LOG_MATCH_CHANCE - B), (-log_add(A, a), -log_add(A, a))]
    # To retain, shrink (B + b) / A.
    return [(-log_add(B, b), -log_add(B, b)), (-math.inf, _LOG_MATCH_CHANCE - A)]
