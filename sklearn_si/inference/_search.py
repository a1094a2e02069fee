"""Procedure 1: probe the line until the bounds are tight enough."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sklearn_si._compile import compiled, kernel
from sklearn_si._storage import stored
from sklearn_si._typing import Records
from sklearn_si.inference._intervals import Interval, complement, merge
from sklearn_si.inference._laws import NullLaw, mode
from sklearn_si.inference._ledger import GAP, LEDGER, record, tight_enough, update_bounds
from sklearn_si.inference._line import Line, horizon, nudge, resolution
from sklearn_si.inference._strategies import STRATEGIES, next_probe


@stored
@dataclass(frozen=True)
class Findings:
    """What is known of a line: the truncation set so far (R) and the unsearched set (Sᶜ)."""

    truncation: list[Interval]
    unsearched: list[Interval]
    n_iter: int


class Goal(NamedTuple):
    """Which p-value to bound, how to choose probes, and the tolerances; NaN where not in force."""

    alternative: str
    strategy: str = "auto"
    precision: float = math.nan
    alpha: float = math.nan
    relative: float = math.nan


class Search:
    """One search, under a null law that may be shifted. Without findings, it starts at t."""

    def __init__(
        self,
        line: Line,
        statistic: float,
        law: NullLaw,
        goal: Goal,
        findings: Findings | None = None,
        shift: float = 0.0,
    ) -> None:
        self._line, self._statistic, self._horizon = line, statistic, horizon(statistic)
        self._advance = compiled(_advance)
        self._truncation: list[Interval] = []
        self._next, self._tight = statistic, False
        self.n_iter = 0

        peak = mode(law.rank, law.df, statistic, shift)
        core = core_interval(statistic, goal.alternative)
        cuts = sorted(z for z in {law.lowest, statistic, peak, *core, math.inf} if z >= law.lowest)
        self._gaps = np.zeros(16, GAP)
        for index, (low, high) in enumerate(pairwise(cuts)):
            in_tail = high <= core[0] or low >= core[1]
            self._gaps[index] = low, high, math.nan, math.nan, math.nan, in_tail, False, False
        counts = (
            law.rank,
            goal.alternative == "equal-tailed",
            STRATEGIES.index(goal.strategy),
            len(cuts) - 1,
            0,
        )
        setting = law.df, statistic, shift, peak, goal.precision, goal.alpha, goal.relative
        accounts = -math.inf, -math.inf, 0.0, 0.0, -math.inf, 0.0, 0.0
        # numba accepts an array of one record much faster than a record.
        self._ledgers = np.array([(*counts, *setting, *accounts)], LEDGER)
        self._ledger = self._ledgers[0]
        self._room = len(self._gaps) - len(cuts)
        if findings is not None:
            self._resume(findings)

    def run(self, max_iter: int) -> bool:
        """Probe until the tolerances hold, or ``max_iter`` is reached; say whether they hold."""
        while not self._tight and self.n_iter < max_iter and not math.isnan(self._next):
            self.probe(self._next)
        return self._tight

    def sweep(self, low: float, high: float, max_iter: int) -> bool:
        """Search all of [low, high], outwards from the statistic; say whether that was finished."""
        while gaps := [gap for gap in self._open_gaps() if gap[1] > low and gap[0] < high]:
            if self.n_iter >= max_iter:
                return False
            above = [gap for gap in gaps if gap[0] >= self._statistic]
            near, far = above[0] if above else gaps[-1][::-1]
            self.probe(near + math.copysign(min(nudge(near), abs(far - near) / 2), far - near))
        return True

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Ask the rule about z, and record and return its answer."""
        matches, low, high = self._line.probe(z)
        self.n_iter += 1
        if not low <= z <= high:
            if not low - nudge(z) <= z <= high + nudge(z):
                raise RuntimeError(f"Asked about z = {z}, the rule answered for [{low}, {high}].")
            low, high = min(low, z), max(high, z)
        low = -math.inf if low < -self._horizon else low
        high = math.inf if high > self._horizon else high
        # So thin a match is a coincidence of rounding, and counting it could shrink the p-value.
        self._record(bool(matches and high - low > resolution(z)), low, high)
        return matches, low, high

    def log_bounds(self) -> Interval:
        """Return the logs of the current lower and upper bounds on the p-value."""
        return float(self._ledger["log_lower"]), float(self._ledger["log_upper"])

    def findings(self) -> Findings:
        """Return what is known so far, from which another search can resume."""
        return Findings(merge(self._truncation), merge(self._open_gaps()), self.n_iter)

    def _open_gaps(self) -> list[Interval]:
        return [gap[:2] for gap in self._gaps[: self._ledger["n_gaps"]].tolist()]

    def _resume(self, findings: Findings) -> None:
        self.n_iter = findings.n_iter
        for low, high in complement(merge(findings.truncation + findings.unsearched)):
            self._record(False, low, high)
        for low, high in findings.truncation:
            self._record(True, low, high)
        self._ledger["n_stretches"] = 0

    def _record(self, matches: bool, low: float, high: float) -> None:
        if self._room == 0:
            if 2 * self._ledger["n_gaps"] > len(self._gaps):
                self._gaps = np.resize(self._gaps, 2 * len(self._gaps))
            self._room = len(self._gaps) - int(self._ledger["n_gaps"])
        self._room -= 1
        low, high, self._tight, self._next = self._advance(
            self._ledgers, self._gaps, matches, low, high
        )
        if matches:
            self._truncation.append((low, high))


@kernel
def _advance(
    ledgers: Records, gaps: Records, matches: bool, low: float, high: float
) -> tuple[float, float, bool, float]:
    """Record a stretch. Return what it covered, whether to stop, and where else to probe."""
    ledger = ledgers[0]
    low, high = record(ledger, gaps, matches, low, high)
    update_bounds(ledger, gaps)
    tight = tight_enough(ledger)
    return low, high, tight, math.nan if tight else next_probe(ledger, gaps)


def core_interval(statistic: float, alternative: str) -> Interval:
    """Return the values less extreme than the statistic; for equal tails, those below it."""
    if alternative == "two-sided":
        return -abs(statistic), abs(statistic)
    return (statistic, math.inf) if alternative == "less" else (-math.inf, statistic)
