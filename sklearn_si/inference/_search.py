"""Procedure 1: probe the line, and keep the masses that Theorem 1 needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from sklearn_si._compile import compiled
from sklearn_si.inference._bounds import log_pvalue_bounds
from sklearn_si.inference._intervals import Interval, merge
from sklearn_si.inference._laws import NullLaw, log_add, log_density, log_mass, mode
from sklearn_si.inference._line import Line, horizon, nudge, resolution


@dataclass(frozen=True)
class Findings:
    """What is known of a line: the truncation set so far (R) and the unsearched set (Sᶜ)."""

    truncation: list[Interval]
    unsearched: list[Interval]
    n_iter: int


@dataclass(frozen=True)
class Criterion:
    """When to stop: once every tolerance that is given holds."""

    precision: float | None = None
    alpha: float | None = None
    relative: float | None = None

    def met(self, log_lower: float, log_upper: float) -> bool:
        """Say whether bounds with these logs are tight enough."""
        lower, upper = math.exp(log_lower), math.exp(log_upper)
        if self.precision is not None and upper - lower >= self.precision:
            return False
        if self.alpha is not None and lower < self.alpha <= upper:
            return False
        return self.relative is None or log_upper <= log_lower + self.relative


@dataclass(slots=True)
class Gap:
    """An unsearched interval, wholly in the tail or the core, and on one side of the mode."""

    low: float
    high: float
    in_tail: bool
    log_mass: float
    densest_end: float
    edge_masses: dict[float, float]

    def beside(self, end: float, distance: float = 0.0) -> float:
        """Return the point to probe: just inside one end, or at a distance from it."""
        step = min(max(distance, nudge(end)), (self.high - self.low) / 2)
        return end + step if end == self.low else end - step


class Search:
    """The state of one search, under one law and one alternative."""

    def __init__(
        self,
        line: Line,
        statistic: float,
        law: NullLaw,
        alternative: str,
        findings: Findings,
        shift: float = 0.0,
    ) -> None:
        self._line = line
        self._law = (law.rank, law.df, statistic, shift)
        self._log_mass = compiled(log_mass)
        self.mode = mode(*self._law)
        self._horizon = horizon(statistic)
        self.statistic = statistic
        self.equal_tailed = alternative == "equal-tailed"
        self._core = core_interval(statistic, alternative)
        self._cuts = sorted({statistic, self.mode, *self._core})
        self.n_iter = findings.n_iter
        self._truncation: list[Interval] = []
        #: A running mean of the stretches' lengths, which starts from a guess.
        self.typical_width = 0.5
        self._n_widths = 0
        #: The ends of the stretches on which the observed selection is made.
        self.matched_ends: set[float] = set()
        #: Log masses of the truncation set and of the gaps, indexed by ``in_tail``.
        self.matched = [-math.inf, -math.inf]
        self.unsearched = [-math.inf, -math.inf]
        for interval in findings.truncation:
            for low, high in self._split(*interval):
                self._match(low, high)
        self.gaps = [
            self._gap(low, high)
            for interval in findings.unsearched
            for low, high in self._split(*interval)
        ]
        self._add_up_gaps()

    def run(self, choose: "Strategy", criterion: Criterion, max_iter: int) -> bool:
        """Probe until the criterion holds or ``max_iter`` probes are used; say whether it holds."""
        while not criterion.met(*self.log_bounds()):
            if self.n_iter >= max_iter or max(self.unsearched) == -math.inf:
                return False
            self.probe(choose(self, criterion))
        return True

    def sweep(self, low: float, high: float, max_iter: int) -> bool:
        """Search all of [low, high], outwards from the statistic; say whether that was finished."""
        while gaps := [gap for gap in self.gaps if gap.high > low and gap.low < high]:
            if self.n_iter >= max_iter:
                return False
            above = [gap for gap in gaps if gap.low >= self.statistic]
            self.probe(above[0].beside(above[0].low) if above else gaps[-1].beside(gaps[-1].high))
        return True

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Ask the rule about z, and record and return its answer."""
        matches, low, high = self._line.probe(z)
        self.n_iter += 1
        if not low - nudge(z) <= z <= high + nudge(z):
            raise RuntimeError(
                f"The selection rule answered for [{low}, {high}] when asked about z = {z}."
            )
        low = -math.inf if low < -self._horizon else min(low, z)
        high = math.inf if high > self._horizon else max(high, z)
        self._n_widths += 1
        self.typical_width += (min(high - low, 2.0) - self.typical_width) / self._n_widths
        # So thin a match is a coincidence of rounding, and counting it could shrink the p-value.
        counts = matches and high - low > resolution(z)
        gaps = []
        for gap in self.gaps:
            if gap.high < low or gap.low > high:
                gaps.append(gap)
                continue
            start, end = gap.low, gap.high
            if low > start + resolution(low):
                gaps.append(gap if low == end else self._gap(start, low))
                start = low
            if high < end - resolution(high):
                gaps.append(gap if high == start else self._gap(high, end))
                end = high
            if counts and start < end:
                self._match(start, end)
        self.gaps = gaps
        self._add_up_gaps()
        return matches, low, high

    def log_bounds(self) -> Interval:
        """Return the logs of the current lower and upper bounds on the p-value."""
        (core, tail), (unsearched_core, unsearched_tail) = self.matched, self.unsearched
        lower, upper = log_pvalue_bounds(tail, core, unsearched_tail, unsearched_core)
        if not self.equal_tailed:
            return lower, upper
        other_lower, other_upper = log_pvalue_bounds(core, tail, unsearched_core, unsearched_tail)
        return (
            min(math.log(2) + min(lower, other_lower), 0.0),
            min(math.log(2) + min(upper, other_upper), 0.0),
        )

    def findings(self) -> Findings:
        """Return what is known so far, from which another search can resume."""
        unsearched = merge((gap.low, gap.high) for gap in self.gaps)
        return Findings(merge(self._truncation), unsearched, self.n_iter)

    def log_density(self, z: float) -> float:
        """Return the log density at z, on the scale of the masses."""
        return log_density(*self._law, z)

    def log_mass_beside(self, gap: Gap, end: float) -> float:
        """Return the log mass of a stretch of typical length just inside one end of a gap."""
        if end not in gap.edge_masses:
            width = max(self.typical_width, nudge(end))
            low, high = max(end - width, gap.low), min(end + width, gap.high)
            gap.edge_masses[end] = self._log_mass(*self._law, low, high)
        return gap.edge_masses[end]

    def _split(self, low: float, high: float) -> list[Interval]:
        return list(pairwise([low, *(cut for cut in self._cuts if low < cut < high), high]))

    def _in_tail(self, low: float, high: float) -> bool:
        return high <= self._core[0] or low >= self._core[1]

    def _gap(self, low: float, high: float) -> Gap:
        densest = low if low >= self.mode else high
        mass = self._log_mass(*self._law, low, high)
        return Gap(low, high, self._in_tail(low, high), mass, densest, {})

    def _match(self, low: float, high: float) -> None:
        side = self._in_tail(low, high)
        self.matched[side] = log_add(self.matched[side], self._log_mass(*self._law, low, high))
        self._truncation.append((low, high))
        self.matched_ends.update((low, high))

    def _add_up_gaps(self) -> None:
        # Summed afresh, because subtracting a stretch from a total would cancel.
        totals = [-math.inf, -math.inf]
        for gap in self.gaps:
            totals[gap.in_tail] = log_add(totals[gap.in_tail], gap.log_mass)
        self.unsearched = totals


Strategy = Callable[[Search, Criterion], float]


def core_interval(statistic: float, alternative: str) -> Interval:
    """Return the values less extreme than the statistic; for equal tails, those below it."""
    if alternative == "two-sided":
        return -abs(statistic), abs(statistic)
    return (statistic, math.inf) if alternative == "less" else (-math.inf, statistic)
