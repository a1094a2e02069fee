"""The test line of a model that forward stepwise selection chose on its own."""

import math
from functools import cached_property

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si.inference._inequalities import solve_inequalities
from sklearn_si.inference._intervals import Interval
from sklearn_si.selection._forward import TIE
from sklearn_si.selection._rule import Features
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection._stepwise import StepwiseRule, StepwiseWalk
from sklearn_si.selection._stepwise_kernels import INSIDER, score


class StepwiseLine:
    """Says where stepwise selection gives the ``target`` set."""

    def __init__(self, rule: StepwiseRule, target: Features, line: ResponseLine) -> None:
        self._rule, self._line = rule, line
        self._roles = rule.roles(None, target)
        self._size = int(np.count_nonzero(self._roles == INSIDER))
        # With a fixed size and nothing left over, no y could have given another set.
        self._certain = rule.fixed_size and self._size == len(self._roles)

    @cached_property
    def _walk(self) -> StepwiseWalk:
        return StepwiseWalk(self._rule, self._line, self._roles, self._size)

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Say whether the target is selected at z, and from where to where that holds."""
        if self._certain:
            return True, -math.inf, math.inf
        count, _, low, high = self._walk.to(z)
        return count == self._size, low, high

    def over_conditioned(self, z: float, *, signs: bool) -> list[Interval]:
        """Return where the blocks enter in the same order: appendix B.1's quadratic inequalities."""
        problem, levels = self._walk.problem, self._walk.levels
        if self._walk.to(z)[0] != self._size:
            return []
        violations = [np.empty((0, 3))]
        for level in range(len(problem.keep), self._walk.n_levels):
            compiled(score)(problem, levels, level, z)
            scores, block = levels.scores, levels.winners[level]
            rivals = np.isfinite(scores[:, 0])
            rivals[block + 1] = False
            violations.append((1 - TIE) * scores[rivals] - scores[block + 1] - levels.margin)
            column = problem.starts[block]
            if signs and block >= 0 and problem.starts[block + 1] == column + 1:
                intercept, slope, _ = levels.lines[level, column]
                value = intercept + z * slope
                violations.append(-np.sign(value) * np.array([[value, slope, 0.0]]))
        constant, linear, quadratic = np.vstack(violations).T
        region = z + solve_inequalities(quadratic, linear, constant)
        return [(low, high) for low, high in region.tolist()]
