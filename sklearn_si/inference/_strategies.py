"""Where to probe next: the paper's π1, π2 and π3, and our own choice."""

import math

from sklearn_si.inference._auto import auto
from sklearn_si.inference._search import Criterion, Gap, Search, Strategy


def nearest(search: Search, criterion: Criterion) -> float:
    """π1: the unsearched point closest to the statistic."""
    gap, end = min(_frontier(search), key=lambda edge: abs(edge[1] - search.statistic))
    return gap.beside(end)


def densest(search: Search, criterion: Criterion) -> float:
    """π2: the unsearched point of highest density."""
    gap = max(_live_gaps(search), key=lambda gap: search.log_density(gap.densest_end))
    return gap.beside(gap.densest_end)


def frontier(search: Search, criterion: Criterion) -> float:
    """π3: the denser end of the searched interval around the statistic."""
    gap, end = max(_frontier(search), key=lambda edge: search.log_density(edge[1]))
    return gap.beside(end)


def _live_gaps(search: Search) -> list[Gap]:
    return [gap for gap in search.gaps if gap.log_mass > -math.inf]


def _frontier(search: Search) -> list[tuple[Gap, float]]:
    gaps = _live_gaps(search)
    below = [(gap, gap.high) for gap in gaps if gap.high <= search.statistic]
    above = [(gap, gap.low) for gap in gaps if gap.low >= search.statistic]
    return below[-1:] + above[:1]


STRATEGIES: dict[str, Strategy] = {
    "auto": auto,
    "nearest": nearest,
    "densest": densest,
    "frontier": frontier,
}
