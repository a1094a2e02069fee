"""Bound one hypothesis's p-value, by each of the four methods."""

import math
from dataclasses import dataclass

from sklearn_si._storage import stored
from sklearn_si.inference._intervals import Interval, clip, merge
from sklearn_si.inference._line import Hypothesis, Line, horizon, nudge
from sklearn_si.inference._options import Options
from sklearn_si.inference._search import Findings, Search

# A statistic this close to the truncation set's edge, relatively, comes from an exact tie.
_TIE = 1e-9


@stored
@dataclass(frozen=True)
class BoundedPValue:
    """The outcome of one search."""

    findings: Findings
    log_lower: float
    log_upper: float
    converged: bool
    tied: bool = False


def bound_pvalue(hypothesis: Hypothesis, options: Options) -> BoundedPValue:
    """Search the hypothesis's line until the bounds on its p-value are tight enough."""
    if hypothesis.line is None:
        return BoundedPValue(Findings([], [(-math.inf, math.inf)], 0), math.nan, math.nan, False)
    if hypothesis.on_lattice or hypothesis.law.randomization:
        raise NotImplementedError("The search follows neither a lattice nor a randomised law.")
    search = start_search(hypothesis, hypothesis.line(), options)
    swept = options.method != "exhaustive" or search.sweep(
        *_exhaustive_range(hypothesis), options.max_iter
    )
    met = search.run(options.max_iter)
    findings, (lower, upper) = search.findings(), search.log_bounds()
    tied = _on_an_edge(hypothesis, findings)
    t = hypothesis.statistic
    if tied and (lower < -1e-6 or not clip(findings.truncation, t - _margin(t), t + _margin(t))):
        # The tie, not the evidence, would make this p-value small.
        return BoundedPValue(findings, -math.inf, 0.0, False, tied)
    return BoundedPValue(findings, lower, upper, swept and met, tied)


def start_search(hypothesis: Hypothesis, line: Line, options: Options) -> Search:
    """Return the search after its first probe, which is at the observed statistic.

    ``search.run(search.n_iter + 1)`` then takes one more probe.
    """
    t, law = hypothesis.statistic, hypothesis.law
    goal = options.goal(law)
    if options.method in ("over-conditioned", "polyhedral"):
        region = _over_conditioned(line, t, one_interval=options.method == "polyhedral")
        findings = Findings(clip(region, law.lowest, math.inf), [], 1)
        return Search(line, t, law, goal, findings)
    search = Search(line, t, law, goal)
    matches, low, high = search.probe(t)
    if not matches and low + nudge(t) < t < high - nudge(t):
        raise RuntimeError(
            f"Cannot test {hypothesis.name!r}: applying the selection rule to the observed data "
            "again gave another selection. Rounding decides between nearly identical candidates; "
            "remove the redundant ones."
        )
    return search


def _over_conditioned(line: Line, t: float, *, one_interval: bool) -> list[Interval]:
    limit = horizon(t)
    region = [
        (-math.inf if low == -limit else low, math.inf if high == limit else high)
        for low, high in merge(clip(line.over_conditioned(t, signs=one_interval), -limit, limit))
    ]
    if one_interval:
        return [(low, high) for low, high in region if low - nudge(t) <= t <= high + nudge(t)]
    return region


def _exhaustive_range(hypothesis: Hypothesis) -> Interval:
    """Return the fixed range of the paper's appendix B.3."""
    size = abs(hypothesis.statistic)
    if hypothesis.law.joint:
        return 0.0, 100.0 if size <= 100 else size + 50
    reach = 20.0 if size <= 20 else size + 10
    return -reach, reach


def _on_an_edge(hypothesis: Hypothesis, findings: Findings) -> bool:
    t = hypothesis.statistic
    margin = _margin(t)
    start = max(t - margin, hypothesis.law.lowest)
    possible = merge(findings.truncation + findings.unsearched)
    return not any(low <= start and t + margin <= high for low, high in possible)


def _margin(statistic: float) -> float:
    return _TIE * min(max(1.0, abs(statistic)), 1e3)
