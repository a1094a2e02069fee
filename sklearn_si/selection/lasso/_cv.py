"""``LassoCV`` and ``ElasticNetCV`` along a line.

Hundreds of fits, one for each fold and penalty, each change many times along the line. So their
errors are tabulated a stretch at a time, in compiled code, and probes look the winner up.

A yes-or-no question needs much less. The folds do not matter where every penalty gives the usual
answer. Elsewhere it is enough that the exceptions lose to some other penalty, so the small
penalties, which cost the most, are tabulated only where the large ones leave that open.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.inference._line import nudge, resolution
from sklearn_si.selection._rule import Choice, Features, Question, Step
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection.lasso._kernels import LEFT, ORIGIN, SERIES_TERMS, STOP, TERMS
from sklearn_si.selection.lasso._problem import NetProblem
from sklearn_si.selection.lasso._solution import NetSolution
from sklearn_si.selection.lasso._windows import (
    WINDOWS_KEPT,
    Exceptions,
    around,
    has_usual_answer,
    subject,
    usual_answer,
    window_ends,
)
from sklearn_si.selection.tuning._kernels import ErrorTable, least_error

_GROWTH = 4.0
# So many penalties below the last exception get a first chance to beat it.
_CHALLENGERS = 3


@stored
@dataclass(frozen=True)
class LassoCVRule:
    """The support of the elastic net with the least mean squared error across folds.

    ``problems`` has one entry for each ``l1_ratio``, and ``folds`` that entry's folds. ``grid``
    descends. It holds the alphas, or, if ``relative``, their ratios to the least alpha that
    selects nothing, which moves with y. ``offsets``, by ``l1_ratio`` and grid point, are added to
    the error in every fold, and may not be negative.
    """

    problems: tuple[NetProblem, ...]
    folds: tuple[tuple[NetProblem, ...], ...]
    grid: Floats
    relative: bool
    offsets: Floats | None = None

    def follow(self, line: ResponseLine) -> "LassoCVFollower":
        """Return fresh working state for a line."""
        return LassoCVFollower(self, line)

    def observed_errors(self, line: ResponseLine, candidates: Features | None = None) -> Floats:
        """Return the mean squared errors at z = 0, by ``l1_ratio``, grid point and fold."""
        table = self.follow(line).contest(Question(0.0, candidates, None, 0.0, 0.0)).table
        errors = table.terms[table.ranges[..., 0], 0]
        return errors.reshape(len(self.problems), len(self.grid), -1)


class _Contest(NamedTuple):
    """The folds' errors on a stretch, for the first ``depth`` points of each grid."""

    low: float
    high: float
    depth: int
    entrants: Indices
    pieces: Floats
    table: ErrorTable

    def winner(self, z: float) -> tuple[int, float, float]:
        index, low, high = compiled(least_error)(self.table, z, self.low, self.high)
        return int(self.entrants[index]), low, high


@dataclass
class _Window:
    """A stretch on which the alphas are linear in z, and what is known there."""

    subject: tuple[object, ...]
    low: float
    high: float
    alphas: Floats  # By l1_ratio and grid point: alpha at ``origin``, and its slope.
    origin: float
    exceptions: Exceptions | None = None
    contests: list[_Contest] = field(default_factory=list)  # The deeper ones come first.

    def alphas_at(self, ends: Floats) -> Floats:
        return self.alphas[..., :1] + self.alphas[..., 1:] * (ends - self.origin)


class LassoCVFollower:
    """Answers questions about a `LassoCVRule`."""

    def __init__(self, rule: LassoCVRule, line: ResponseLine) -> None:
        self._rule, self._line = rule, line
        self._solutions = [NetSolution(problem, line) for problem in rule.problems]
        self._windows: deque[_Window] = deque(maxlen=WINDOWS_KEPT)
        self._centre: float | None = None

    def __call__(self, question: Question) -> Choice:
        z, rule, window = question.z, self._rule, self._window(question)
        if window.exceptions is not None:
            unusual, low, high = self._settle(question, window, window.exceptions)
            if not unusual:
                return usual_answer(question, low, high)
            if not question.target:
                return Choice(None, low, high)
        winner, low, high = self.contest(question).winner(z)
        ratio, point = divmod(winner, len(rule.grid))
        alpha, slope = window.alphas[ratio, point].tolist()
        alpha += slope * (z - window.origin)
        if rule.relative and point == 0:
            # By its definition this alpha selects nothing; computing that would sit on a tie.
            problem = rule.problems[ratio]
            coef, penalty = np.zeros((2, len(problem.sample.scale))), (alpha, problem.l1_ratio)
            steps = (Step(frozenset(), winner),)
            return Choice(frozenset(), low, high, steps, coef, problem.sample, penalty)
        choice = self._solutions[ratio].choose(question, alpha, slope)
        steps = (choice.steps[0]._replace(tuned=winner),)
        return choice._replace(low=max(low, choice.low), high=min(high, choice.high), steps=steps)

    def contest(self, question: Question) -> _Contest:
        """Return the deepest contest at z. With none there yet, all penalties hold one."""
        window = self._window(question)
        return self._known(window, question.z) or self._hold(
            question, window, window.low, window.high, len(self._rule.grid)
        )

    @cached_property
    def _folds(self) -> list[list[NetSolution]]:
        return [[NetSolution(fold, self._line) for fold in folds] for folds in self._rule.folds]

    def _settle(
        self, question: Question, window: _Window, exceptions: Exceptions
    ) -> tuple[bool, float, float]:
        """Say whether the winner at z is an exception, and on what stretch that holds."""
        z, n_points = question.z, len(self._rule.grid)
        unusual, low, high = exceptions.at(z)
        if not unusual:
            return False, low, high
        contest = self._known(window, z)
        if contest is None:
            last = int((exceptions.between(low, high) % n_points).max())
            contest = self._hold(
                question, window, low, high, min(last + 1 + _CHALLENGERS, n_points)
            )
        unusual, low, high = _run(contest, exceptions, z)
        if unusual and contest.depth < n_points:
            return _run(self._hold(question, window, low, high, n_points, contest), exceptions, z)
        return unusual, low, high

    @staticmethod
    def _known(window: _Window, z: float) -> _Contest | None:
        return next((known for known in window.contests if known.low <= z <= known.high), None)

    def _hold(
        self,
        question: Question,
        window: _Window,
        low: float,
        high: float,
        depth: int,
        earlier: _Contest | None = None,
    ) -> _Contest:
        """Tabulate a stretch down to ``depth``, going on from an earlier contest that covers it."""
        rule, ends = self._rule, around(question.z, low, high)
        n_points, n_folds = len(rule.grid), len(rule.folds[0])
        curved = window.alphas[0, 0, 1] != 0 and any(net.l1_ratio < 1 for net in rule.problems)
        first, batches = (earlier.depth, [earlier.pieces]) if earlier else (0, [])
        for ratio, alphas in enumerate(window.alphas_at(ends)[:, first:depth]):
            for fold, solution in enumerate(self._folds[ratio]):
                pieces = solution.errors(
                    question.candidates, ends, alphas, SERIES_TERMS if curved else 3
                )
                points = first + pieces[:, STOP].astype(np.int64)
                if rule.offsets is not None:
                    pieces[:, TERMS] += rule.offsets[ratio, points]
                pieces[:, STOP] = (ratio * n_points + points) * n_folds + fold
                batches.append(pieces)
        pieces = np.concatenate(batches)
        pieces = pieces[np.lexsort((pieces[:, LEFT], pieces[:, STOP]))]
        entrants = np.add.outer(n_points * np.arange(len(rule.problems)), np.arange(depth)).ravel()
        fits = np.add.outer(n_folds * entrants, np.arange(n_folds))
        table = ErrorTable(
            pieces[:, STOP].searchsorted(fits[..., None] + [0, 1]),
            pieces[:, LEFT].copy(),
            pieces[:, ORIGIN].copy(),
            pieces[:, TERMS:].copy(),
            np.empty((0, 3)),
        )
        kept = pieces if depth < n_points else pieces[:0].copy()
        contest = _Contest(float(ends[0]), float(ends[1]), depth, entrants, kept, table)
        window.contests.insert(0 if depth == n_points else len(window.contests), contest)
        return contest

    def _window(self, question: Question) -> _Window:
        z, rule, asked = question.z, self._rule, subject(question)
        for window in self._windows:
            if window.low <= z <= window.high and window.subject == asked:
                return window
        self._centre = z if self._centre is None else self._centre
        low, high = window_ends(question, self._centre, _GROWTH)
        top, slope, divisors = 1.0, 0.0, np.ones(len(rule.problems))
        if rule.relative:
            top, slope, low, high = self._largest_product(question, low, high)
            divisors = np.array([problem.penalties(1.0)[0] for problem in rule.problems])
        ends = around(z, low, high)
        alphas = np.multiply.outer(rule.grid / divisors[:, None], [top, slope])
        window = _Window(asked, float(ends[0]), float(ends[1]), alphas, z)
        if has_usual_answer(question):
            batches = []
            for ratio, own in enumerate(window.alphas_at(ends)):
                batches.append(self._solutions[ratio].verdicts(question, ends, own))
                batches[-1][:, STOP] += ratio * len(rule.grid)
            window.exceptions = Exceptions(question, np.concatenate(batches), ends)
        self._windows.appendleft(window)
        return window

    def _largest_product(
        self, question: Question, low: float, high: float
    ) -> tuple[float, float, float, float]:
        """Return max |Xᵀy| at z, its slope, and the part of [low, high] where both hold."""
        offered = self._rule.problems[0].sample.offered(question.candidates)
        products = self._solutions[0].products[:, offered]
        values, slopes = np.hstack([products, -products])
        values = values + question.z * slopes
        top, slope = values.max(), slopes[values.argmax()]
        leads, gains = (1 + 1e-12) * top - values, slopes - (1 + 1e-12) * slope
        with np.errstate(over="ignore"):
            before = (leads[gains < 0] / gains[gains < 0]).max(initial=-np.inf)
            after = (leads[gains > 0] / gains[gains > 0]).min(initial=np.inf)
        # The leader is usually orthogonal to the line, and its slope only rounding error.
        slope = slope if abs(slope) > 1e-13 * slopes.max() else 0.0
        return (
            float(top),
            float(slope),
            max(low, question.z + before),
            min(high, question.z + after),
        )


def _run(contest: _Contest, exceptions: Exceptions, z: float) -> tuple[bool, float, float]:
    """Say whether the contest's winner at z is an exception, and how far its winners agree."""

    def look(z: float) -> tuple[bool, float, float]:
        winner, low, high = contest.winner(z)
        unusual, start, end = exceptions.at(z, winner)
        return unusual, max(low, start), min(high, end)

    unusual, low, high = look(z)
    while (beyond := low - nudge(low)) > contest.low:
        verdict, start, end = look(beyond)
        if verdict != unusual or end < low - resolution(low):
            break
        low = start
    while (beyond := high + nudge(high)) < contest.high:
        verdict, start, end = look(beyond)
        if verdict != unusual or start > high + resolution(high):
            break
        high = end
    return unusual, low, high
