"""Forward stepwise selection, and orthogonal matching pursuit, along a line."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.data._design import widest_block
from sklearn_si.selection._polynomials import narrow
from sklearn_si.selection._rule import Choice, Features, Question, Step
from sklearn_si.selection._sample import Remainder, ResponseLine, Sample
from sklearn_si.selection.stepwise._forward import MARGIN, StepPolicy, invert_triangle
from sklearn_si.selection.stepwise._kernels import (
    ABSENT,
    AXIS,
    COLUMN,
    INSIDER,
    OUTSIDER,
    STEP,
    Levels,
    Problem,
    walk,
)


@stored
@dataclass(frozen=True)
class StepwiseRule:
    """Forward selection of a sample's blocks. Feature j of X belongs to block ``block_of[j]``.

    With ``pursuit``, columns are ranked by |xᵀr| in X's units instead, and selection may stop
    once the residual sum of squares is at most ``enough_rss``. ``sizing`` says how the policy's
    size depends on the number of candidates, which an earlier rule can change.
    """

    sample: Sample
    policy: StepPolicy
    block_of: Indices
    pursuit: bool = False
    enough_rss: float | None = None
    sizing: str = "fixed"  # Or "tenth", matching pursuit's default.

    def follow(self, line: ResponseLine) -> "StepwiseFollower":
        """Return fresh working state for a line."""
        return StepwiseFollower(self, line)

    @property
    def fixed_size(self) -> bool:
        """Whether fitting fails unless just ``policy.size`` blocks can enter."""
        return self.policy.penalty is None and not self.pursuit

    def roles(self, candidates: Features | None, target: Features | None) -> Indices:
        """Return each block's role for the kernels."""
        roles = np.full(len(self.sample.starts) - 1, ABSENT)
        offered = slice(None) if candidates is None else self.block_of[list(candidates)]
        roles[offered] = INSIDER if target is None else OUTSIDER
        if target is not None:
            roles[self.block_of[list(target)]] = INSIDER
        return roles


class StepwiseSetup:
    """What all lines share, given the blocks' roles. With a target, paths that leave it are cut."""

    def __init__(self, rule: StepwiseRule, roles: Indices, target_size: int = 0) -> None:
        sample, policy = rule.sample, rule.policy
        n_columns = len(sample.columns)
        remainder = sample.remainder or Remainder(
            np.zeros((n_columns, 1)), np.zeros(n_columns), 0.0
        )
        self.responses, self.widest = sample.responses, widest_block(sample.starts)
        self.n_levels = len(policy.keep) + policy.size
        if target_size:
            self.n_levels = min(self.n_levels, target_size + 1)

        self.starts = starts = sample.starts
        widths = starts[1:] - starts[:-1]
        parts = sample.columns.T, remainder.columns.T, remainder.response[None]
        coordinates, columns = (
            np.ascontiguousarray(np.concatenate(parts)),
            np.zeros(n_columns, COLUMN),
        )
        columns["role"] = roles = roles.repeat(widths)
        squares = np.einsum("ij,ij->j", coordinates[:-1], coordinates[:-1])
        columns["squares"], columns["floor"] = squares * (roles != ABSENT), sample.floor
        columns["emphasis"], columns["token"] = sample.scale**2, _tokens(n_columns)
        columns["end"][starts[:-1]] = starts[1:]
        wide = starts[:-1][widths > 1]
        self.problem = Problem(
            coordinates,
            columns,
            wide[roles[wide] != ABSENT],
            policy.score_table(self.widest),
            remainder.squares,
            MARGIN * float(sample.scale.min()) ** 2 if rule.pursuit else MARGIN,
            rule.pursuit,
            len(policy.keep),
            target_size,
        )
        # Level 0 always exists, because it holds y.
        self.steps = np.zeros(max(self.n_levels, 1), STEP)
        self.steps["key"] = -1
        for level, block in enumerate(policy.keep):
            self.steps["winner"][level] = starts[block]


class StepwiseWalk:
    """The kernels' working state on one line."""

    def __init__(self, setup: StepwiseSetup, line: ResponseLine) -> None:
        self.problem, self.n_levels, self._starts = setup.problem, setup.n_levels, setup.starts
        height, n_columns = self.problem.coordinates.shape
        depth, size = len(setup.steps), len(setup.responses)
        max_rank = min(size, depth * setup.widest)
        self.levels = Levels(
            steps=setup.steps.copy(),
            residuals=np.empty((depth, 2, size)),
            lines=np.empty((depth, 3, n_columns)),
            basis=np.empty((max_rank, size)),
            axes=np.zeros(max_rank, AXIS),
            scores=np.empty((3, n_columns + 1)),
            scratch=np.empty((setup.widest, height - 1)),
        )
        self.response = np.dot(line, setup.responses.T, out=self.levels.residuals[0])
        self._walk = functools.partial(compiled(walk), tuple(self.problem), tuple(self.levels))

    def to(self, z: float, n_levels: int | None = None) -> tuple[int, int, float, float]:
        """Return the blocks entered at z (-1 if the target is lost), their rank and the stretch."""
        depth = self.n_levels if n_levels is None else n_levels
        return self._walk(z, depth)

    def order(self, count: int) -> list[int]:
        """Return the first blocks to have entered."""
        return list(self._starts.searchsorted(self.levels.steps["winner"][:count]).tolist())

    def entered(self, rank: int) -> Indices:
        """Return the columns that gave the first rows of the basis."""
        return np.asarray(self.levels.axes["column"][:rank])

    def projection(self, z: float, rank: int) -> Floats:
        """Return Qᵀy at z, and its slope, for the first rows of the basis."""
        projection = self.response @ self.levels.basis[:rank].T
        projection[0] += z * projection[1]
        return np.asarray(projection)

    def inverse_triangle(self, rank: int) -> Floats:
        """Return the matrix that turns the entered columns, as rows, into the basis."""
        basis = self.levels.basis[:rank]
        return invert_triangle(
            basis @ self.problem.coordinates[: basis.shape[1], self.entered(rank)]
        ).T


class StepwiseFollower:
    """Answers questions about a `StepwiseRule`."""

    def __init__(self, rule: StepwiseRule, line: ResponseLine) -> None:
        self._rule, self._line = rule, line
        self._asked: tuple[Features | None, Features | None] | None = None

    def __call__(self, question: Question) -> Choice:
        z, candidates, target = question[:3]
        if self._asked != (candidates, target):
            self._asked = candidates, target
            self._walk = self._start(candidates, target)
        if self._walk is None:
            return Choice(None, -math.inf, math.inf)
        rule, path = self._rule, self._walk
        count, rank, low, high = path.to(z) if rule.enough_rss is None else self._pursue(path, z)
        if count < (path.n_levels if rule.fixed_size else 0):
            return Choice(None, low, high)
        order = tuple(path.order(count))
        features = frozenset().union(*(self._members[block] for block in order))
        steps = (Step(features, detail=order),)
        if target is not None:
            return Choice(features, low, high, steps)
        coef = np.zeros((2, len(rule.sample.scale)))
        coef[:, path.entered(rank)] = path.projection(z, rank) @ path.inverse_triangle(rank)
        return Choice(features, low, high, steps, coef / rule.sample.scale, rule.sample)

    @functools.cached_property
    def _members(self) -> list[list[int]]:
        members: list[list[int]] = [[] for _ in self._rule.sample.starts[1:]]
        for feature, block in enumerate(self._rule.block_of.tolist()):
            members[block].append(feature)
        return members

    def _start(self, candidates: Features | None, target: Features | None) -> StepwiseWalk | None:
        """Return the walk for these sets, or None where the answer is no on the whole line."""
        rule = self._rule
        if rule.pursuit:
            offered = len(rule.block_of if candidates is None else candidates)
            size = max(offered // 10, 1) if rule.sizing == "tenth" else rule.policy.size
            if size > offered and rule.enough_rss is None:
                return None
            rule = replace(rule, policy=replace(rule.policy, size=min(size, offered)))
        roles = rule.roles(candidates, target)
        target_size = 0 if target is None else int(np.sum(roles == INSIDER))
        full_size = len(rule.policy.keep) + rule.policy.size
        if target is not None and rule.fixed_size and target_size != full_size:
            return None
        return StepwiseWalk(StepwiseSetup(rule, roles, target_size), self._line)

    def _pursue(self, path: StepwiseWalk, z: float) -> tuple[int, int, float, float]:
        """Add one column at a time until the residual is small enough."""
        assert self._rule.enough_rss is not None
        low, high = -math.inf, math.inf
        response = path.response.copy()
        response[0] += z * response[1]
        for size in range(1, path.n_levels + 1):
            count, rank, start, end = path.to(z, size)
            low, high = max(low, start), min(high, end)
            if count < size:
                break
            value, slope = response - path.projection(z, rank) @ path.levels.basis[:rank]
            excess = np.array(
                [[value @ value - self._rule.enough_rss, 2 * value @ slope, slope @ slope]]
            )
            low, high = compiled(narrow)(excess if excess[0, 0] > 0 else -excess, z, low, high)
            if excess[0, 0] <= 0:
                break
        return count, rank, low, high


@functools.lru_cache(maxsize=16)
def _tokens(n_columns: int) -> Indices:
    return np.random.default_rng(0).integers(1, 2**62, n_columns)
