"""The test line of a model that forward stepwise selection chose on its own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.inference._inequalities import solve_inequalities
from sklearn_si.inference._intervals import Interval
from sklearn_si.inference._line import Line
from sklearn_si.selection._line import RuleLine
from sklearn_si.selection._rule import Features
from sklearn_si.selection._sample import Remainder, ResponseLine, Sample
from sklearn_si.selection.stepwise._forward import TIE
from sklearn_si.selection.stepwise._kernels import INSIDER, score
from sklearn_si.selection.stepwise._rule import StepwiseRule, StepwiseSetup, StepwiseWalk

# The screen keeps this many outsiders for each selected block, and is used only where it is far
# smaller than the whole problem.
_THREATS_PER_BLOCK, _LEAST_SHRINKAGE = 2, 4


@stored
@dataclass(frozen=True)
class StepwiseLines:
    """Builds the test lines of one selected set, ``target``."""

    rule: StepwiseRule
    target: Features

    def __call__(self, line: ResponseLine, required: Features | None = None) -> Line:
        if required is not None:
            return RuleLine(self.rule, self.target, line, required)
        return StepwiseLine(*self._setups, line, certain=self._certain)

    @cached_property
    def _setups(self) -> tuple[StepwiseSetup, StepwiseSetup | None]:
        """The whole problem, and a small one that holds only the likeliest rivals."""
        rule, roles = self.rule, self.rule.roles(None, self.target)
        size = int(np.count_nonzero(roles == INSIDER))
        whole = StepwiseSetup(rule, roles, size)
        n_screened = (1 + _THREATS_PER_BLOCK) * size + 8
        if rule.sample.remainder is None or len(roles) < _LEAST_SHRINKAGE * n_screened:
            return whole, None
        threats = np.where(roles == INSIDER, np.inf, _threats(rule.sample, rule.sample.remainder))
        blocks = np.sort(np.argpartition(threats, -n_screened)[-n_screened:])
        policy = replace(rule.policy, keep=tuple(blocks.searchsorted(rule.policy.keep).tolist()))
        screen = replace(rule, sample=rule.sample.subset(blocks), policy=policy)
        return whole, StepwiseSetup(screen, roles[blocks], size)

    @property
    def _certain(self) -> bool:
        """With a fixed size and nothing left over, no y could have given another set."""
        return self.rule.fixed_size and len(self.target) == len(self.rule.block_of)

    def __getstate__(self) -> dict[str, object]:
        return {"rule": self.rule, "target": self.target}


class StepwiseLine:
    """Says where stepwise selection gives the target set.

    One outsider that wins is enough to rule the target out. So a screen of the likeliest ones is
    asked first, and all columns are checked only where the target survives it.
    """

    def __init__(
        self,
        whole: StepwiseSetup,
        screen: StepwiseSetup | None,
        line: ResponseLine,
        *,
        certain: bool,
    ) -> None:
        self._walk = StepwiseWalk(whole, line)
        self._walks = [self._walk] if screen is None else [StepwiseWalk(screen, line), self._walk]
        self._size, self._certain = whole.problem.target_size, certain

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Say whether the target is selected at z, and from where to where that holds."""
        if self._certain:
            return True, -math.inf, math.inf
        for walk in self._walks:
            count, _, low, high = walk.to(z)
            if count != self._size:
                return False, low, high
        return True, low, high

    def over_conditioned(self, z: float, *, signs: bool) -> list[Interval]:
        """Return where the blocks enter in the same order: appendix B.1's inequalities."""
        problem, levels = self._walk.problem, self._walk.levels
        if self._walk.to(z)[0] != self._size:
            return []
        violations = [np.empty((0, 3))]
        for level in range(problem.n_kept, self._walk.n_levels):
            margin = compiled(score)(problem, levels, level, z)
            scores, column = levels.scores.T, int(levels.steps["winner"][level])
            rivals = np.isfinite(scores[:, 0])
            rivals[column + 1] = False
            violations.append((1 - TIE) * scores[rivals] - scores[column + 1] - [margin, 0, 0])
            if signs and column >= 0 and problem.columns["end"][column] == column + 1:
                intercept, slope, _ = levels.lines[level, :, column]
                value = intercept + z * slope
                violations.append(-np.sign(value) * np.array([[value, slope, 0.0]]))
        constant, linear, quadratic = np.vstack(violations).T
        region = z + solve_inequalities(quadratic, linear, constant)
        return [(low, high) for low, high in region.tolist()]


def _threats(sample: Sample, remainder: Remainder) -> Floats:
    """Score each block by how well it explains the residual, or resembles a selected column."""
    explains = np.abs(remainder.response) / math.sqrt(max(remainder.squares, 1e-300))
    resembles = np.abs(sample.columns).max(axis=1, initial=0.0)
    return np.maximum.reduceat(explains + 0.5 * resembles, sample.starts[:-1])
