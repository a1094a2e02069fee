"""The lasso and the elastic net along a line."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.data._twins import first_twins
from sklearn_si.selection._rule import Choice, Features, Follower, Question, Step
from sklearn_si.selection._sample import ResponseLine, Sample
from sklearn_si.selection.lasso._kernels import ABSENT, FREE, SERIES_TERMS, Net, solve_at
from sklearn_si.selection.tuning._kernels import ErrorTable

_SURCHARGE, _COLLINEAR_SURCHARGE = 2e-11, 1e-9


@stored
@dataclass(frozen=True)
class NetProblem:
    """An elastic net on a sample, as scikit-learn scales it, for any ``alpha``."""

    sample: Sample
    l1_ratio: float
    positive: bool

    @cached_property
    def columns(self) -> Floats:
        """The sample's columns, in X's units."""
        return self.sample.columns * self.sample.scale[:, None]

    @cached_property
    def twins(self) -> Indices:
        """For each column, the first that the penalty cannot tell from it."""
        if self.l1_ratio < 1:  # The ridge term shares the weight among equal columns.
            return np.arange(len(self.sample.scale))
        return first_twins(self.columns, signed=self.positive)

    @cached_property
    def surcharges(self) -> Floats:
        """Each column's multiple of λ₁, a hair above 1.

        So a column exactly at a knot stays out, where rounding would otherwise decide. Collinear
        columns can give the lasso many solutions, and irregular surcharges single one out.
        """
        columns, n_columns = self.sample.columns, len(self.twins)
        distinct = columns[(self.twins == np.arange(n_columns)) & columns.any(axis=1)]
        unique = self.l1_ratio < 1 or (
            len(distinct) <= columns.shape[1]
            and (np.abs(np.diag(np.linalg.qr(distinct.T, mode="r"))) > 1e-9).all()
        )
        size = _SURCHARGE if unique else _COLLINEAR_SURCHARGE
        return 1 + size * np.random.default_rng(0).uniform(0.2, 1.0, n_columns)

    def penalties(self, alpha: Any) -> tuple[Any, Any]:
        """Return λ₁ and λ₂, for one alpha or an array of them."""
        weight = self.sample.total_weight
        return alpha * (weight * self.l1_ratio), alpha * (weight * (1 - self.l1_ratio))

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}


@stored
@dataclass(frozen=True)
class LassoRule:
    """The support of an elastic net with a fixed penalty."""

    problem: NetProblem
    alpha: float

    def follow(self, line: ResponseLine) -> Follower:
        """Return fresh working state for a line."""
        solution = NetSolution(self.problem, line)
        return lambda question: solution.choose(question, self.alpha, 0.0)


def error_table(n_candidates: int, n_folds: int, room: int, n_terms: int) -> ErrorTable:
    """Return an unfilled table of mean squared errors, with room for so many pieces."""
    ranges = np.empty((n_candidates, n_folds, 2), dtype=np.int64)
    return ErrorTable(
        ranges, np.empty(room), np.empty(room), np.empty((room, n_terms)), np.empty((0, 3))
    )


_NO_TABLE = tuple(error_table(0, 0, 0, 3))


class NetSolution:
    """The exact solution at one point, ready to move to another."""

    def __init__(self, problem: NetProblem, line: ResponseLine) -> None:
        sample, held = problem.sample, problem.sample.held_out
        n_columns, n_rows = sample.columns.shape
        room = n_columns if problem.l1_ratio < 1 else min(n_columns, n_rows)
        n_terms = SERIES_TERMS if problem.l1_ratio < 1 else 2
        columns = problem.columns
        self._problem = problem
        self._offered: tuple[Features | None] | None = None
        self.net = Net(
            columns,
            np.array(line) @ sample.responses.T @ columns.T,
            np.empty((n_columns, 0)) if held is None else held.columns,
            np.empty((2, 0)) if held is None else np.array(line) @ held.responses.T,
            problem.surcharges,
            problem.positive,
            np.empty(n_columns, dtype=np.int64),
            np.zeros(1, dtype=np.int64),
            np.empty(room, dtype=np.int64),
            np.empty(room),
            np.empty((room, n_columns)),
            np.empty((room, room)),
            np.empty(4),
            np.empty((n_terms, room)),
            np.empty((2 * n_columns, n_terms)),
            np.empty((n_terms, max(n_columns, 0 if held is None else len(held.responses)))),
        )

    def offer(self, candidates: Features | None) -> bool:
        """Restrict the columns, keeping the first of any twins; say whether that was a change."""
        if self._offered == (candidates,):
            return False
        self._offered = (candidates,)
        twins, status = self._problem.twins, self.net.status
        status[:] = ABSENT
        if candidates is None:
            status[twins] = FREE
        else:
            offered = self._problem.sample.offered(candidates)
            status[offered[np.unique(twins[offered], return_index=True)[1]]] = FREE
        return True

    def choose(self, question: Question, alpha: float, alpha_slope: float) -> Choice:
        """Return the support at z, for an ``alpha`` that changes along the line at this slope."""
        z, net, problem = question.z, self.net, self._problem
        penalties = np.array([problem.penalties(alpha), problem.penalties(alpha_slope)])
        fresh = self.offer(question.candidates)
        n_terms, low, high = compiled(solve_at)(tuple(net), fresh, z, penalties, _NO_TABLE)
        members = net.members[: net.size[0]]
        features = frozenset(members.tolist())
        steps = (Step(features, detail=frozenset(members[net.signs[: len(members)] < 0].tolist())),)
        if question.target is not None:
            return Choice(features, low, high, steps)
        coef = np.zeros((n_terms, len(net.status)))
        coef[:, members] = net.beta[:n_terms, : len(members)]
        return Choice(features, low, high, steps, coef, problem.sample, (alpha, problem.l1_ratio))
