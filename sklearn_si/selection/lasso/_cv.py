"""``LassoCV`` and ``ElasticNetCV`` along a line.

Hundreds of fits, one for each fold and penalty, each change many times along the line. So their
errors are tabulated a window at a time, in compiled code, and probes look the winner up.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.selection._polynomials import narrow
from sklearn_si.selection._rule import Choice, Features, Question, Step
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection.lasso._kernels import SERIES_TERMS, tabulate
from sklearn_si.selection.lasso._rule import NetProblem, NetSolution, error_table
from sklearn_si.selection.tuning._kernels import ErrorTable, least_error

# A window runs this far from the origin on each side. Each later one ends `_GROWTH` times as far.
_WIDTH, _GROWTH = 6.0, 1.5
_WINDOWS_KEPT = 8


@stored
@dataclass(frozen=True)
class LassoCVRule:
    """The support of the elastic net with the least mean squared error across folds.

    ``problems`` has one entry for each ``l1_ratio``, and ``folds`` that entry's folds. ``grid``
    descends. It holds the alphas, or, if ``relative``, their ratios to the least alpha that
    selects nothing, which moves with y.
    """

    problems: tuple[NetProblem, ...]
    folds: tuple[tuple[NetProblem, ...], ...]
    grid: Floats
    relative: bool

    def follow(self, line: ResponseLine) -> "LassoCVFollower":
        """Return fresh working state for a line."""
        return LassoCVFollower(self, line)

    def observed_errors(self, line: ResponseLine, candidates: Features | None = None) -> Floats:
        """Return the mean squared errors at z = 0, by ``l1_ratio``, grid point and fold."""
        table = (
            LassoCVFollower(self, line)._open_window(Question(0.0, candidates, None, 0, 0)).table
        )
        errors = table.terms[table.ranges[..., 0], 0]
        return errors.reshape(len(self.problems), len(self.grid), -1)


class _Window(NamedTuple):
    candidates: Features | None
    low: float
    high: float
    alphas: Floats  # By l1_ratio and grid point: alpha at ``low``, and its slope.
    table: ErrorTable


class LassoCVFollower:
    """Answers questions about a `LassoCVRule`."""

    def __init__(self, rule: LassoCVRule, line: ResponseLine) -> None:
        self._rule = rule
        self._solutions = [NetSolution(problem, line) for problem in rule.problems]
        self._folds = [[NetSolution(fold, line) for fold in folds] for folds in rule.folds]
        self._windows: deque[_Window] = deque(maxlen=_WINDOWS_KEPT)
        self._room = 16 * len(rule.grid) * sum(map(len, rule.folds))

    def __call__(self, question: Question) -> Choice:
        z, rule = question.z, self._rule
        for window in self._windows:
            if window.low <= z <= window.high and window.candidates == question.candidates:
                break
        else:
            window = self._open_window(question)
            self._windows.appendleft(window)
        winner, low, high = compiled(least_error)(window.table, z, window.low, window.high)
        ratio, point = divmod(winner, len(rule.grid))
        alpha, slope = window.alphas[ratio, point].tolist()
        alpha += slope * (z - window.low)
        if rule.relative and point == 0:
            # By its definition this alpha selects nothing; computing that would sit on a tie.
            problem = rule.problems[ratio]
            coef, penalty = np.zeros((2, len(problem.sample.scale))), (alpha, problem.l1_ratio)
            steps = (Step(frozenset(), winner),)
            return Choice(frozenset(), low, high, steps, coef, problem.sample, penalty)
        choice = self._solutions[ratio].choose(question, alpha, slope)
        steps = (choice.steps[0]._replace(tuned=winner),)
        return choice._replace(low=max(low, choice.low), high=min(high, choice.high), steps=steps)

    def _open_window(self, question: Question) -> _Window:
        z, rule = question.z, self._rule
        low, high = _lattice_cell(z)
        low, high = max(low, question.low), min(high, question.high)
        top, slope, divisors = 1.0, 0.0, np.ones(len(rule.problems))
        if rule.relative:
            top, slope, low, high = self._largest_product(question, low, high)
            divisors = np.array([problem.penalties(1.0)[0] for problem in rule.problems])
        least_width = 1e-12 * max(1.0, abs(z))
        low, high = min(low, z - least_width), max(high, z + least_width)
        alphas = np.multiply.outer(rule.grid / divisors[:, None], [top + slope * (low - z), slope])
        at_ends = alphas[..., :1] + alphas[..., 1:] * [0.0, high - low]
        curved = slope != 0 and any(problem.l1_ratio < 1 for problem in rule.problems)
        while True:
            n_terms = SERIES_TERMS if curved else 3
            table = error_table(alphas[..., 0].size, len(rule.folds[0]), self._room, n_terms)
            count = self._fill(table, question.candidates, np.array([low, high]), at_ends)
            if count <= self._room:
                return _Window(question.candidates, low, high, alphas, table)
            self._room = 2 * count

    def _fill(
        self, table: ErrorTable, candidates: Features | None, window: Floats, alphas: Floats
    ) -> int:
        count = 0
        for ratio, (problems, solutions) in enumerate(
            zip(self._rule.folds, self._folds, strict=True)
        ):
            first = ratio * len(self._rule.grid)
            for fold, (problem, solution) in enumerate(zip(problems, solutions, strict=True)):
                solution.offer(candidates)
                penalties = np.stack(problem.penalties(alphas[ratio]), axis=-1)
                count = compiled(tabulate)(
                    solution.net, window, penalties, table, first, fold, count
                )
        return count

    def _largest_product(
        self, question: Question, low: float, high: float
    ) -> tuple[float, float, float, float]:
        """Return max |Xᵀy| at z, its slope, and the part of [low, high] where both hold."""
        offered = self._rule.problems[0].sample.offered(question.candidates)
        lines = self._solutions[0].net.products[:, offered].T.copy()
        lines[:, 0] += question.z * lines[:, 1]
        lines = np.vstack([lines, -lines])
        top = lines[np.argmax(lines[:, 0])]
        low, high = compiled(narrow)((1 + 1e-12) * top - lines, question.z, low, high)
        # The leader is usually orthogonal to the line, and its slope only rounding error.
        moves = abs(top[1]) > 1e-13 * np.abs(lines[:, 1]).max()
        return float(top[0]), float(top[1]) if moves else 0.0, low, high


def _lattice_cell(z: float) -> tuple[float, float]:
    size = abs(z)
    if size < _WIDTH:
        near, far = 0.0, _WIDTH
    else:
        power = math.floor(math.log(size / _WIDTH, _GROWTH))
        near, far = _WIDTH * _GROWTH**power, _WIDTH * _GROWTH ** (power + 1)
    return (near, far) if z >= 0 else (-far, -near)
