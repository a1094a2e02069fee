"""Rules applied one after another, and the test line of any rule."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_si.inference._intervals import Interval
from sklearn_si.inference._line import nudge
from sklearn_si.selection._rule import Choice, Features, Follower, Question, Remembering, Rule, Step
from sklearn_si.selection._sample import ResponseLine, Sample

# The walk for over-conditioning ends this many times |z| away, where no null law has any mass.
_WALK_REACH = 1e6


@dataclass(frozen=True)
class ChainRule:
    """Each rule chooses among what the one before it kept."""

    rules: tuple[Rule, ...]

    def follow(self, line: ResponseLine) -> Follower:
        """Return fresh working state for a line."""
        *earlier, last = (rule.follow(line) for rule in self.rules)
        followers = [*(Remembering(follower, coef_unused=True) for follower in earlier), last]

        def choose(question: Question) -> Choice:
            z, candidates, target, low, high = question
            steps: tuple[Step, ...] = ()
            for follower in followers:
                final = follower is last
                choice = follower(Question(z, candidates, target if final else None, low, high))
                candidates, steps = choice.features, steps + choice.steps
                low, high = max(low, choice.low), min(high, choice.high)
                # scikit-learn refuses to fit a step on no columns.
                if not final and not (candidates and (target or frozenset()) <= candidates):
                    return Choice(None, low, high)
            return choice._replace(low=low, high=high, steps=steps)

        return choose


@dataclass(frozen=True)
class LeastSquaresRule:
    """Keeps every candidate, and fits them. Smaller singular values than ``cutoff`` count as 0."""

    sample: Sample
    cutoff: float

    def follow(self, line: ResponseLine) -> Follower:
        """Return fresh working state for a line."""
        sample = self.sample

        def choose(question: Question) -> Choice:
            kept = sample.offered(question.candidates)
            columns = sample.columns[kept] * sample.scale[kept, None]
            coef = np.zeros((2, len(sample.scale)))
            responses = sample.responses @ line.at(question.z).T
            coef[:, kept] = np.linalg.lstsq(columns.T, responses, rcond=self.cutoff)[0].T
            return Choice(frozenset(kept.tolist()), -math.inf, math.inf, (), coef, sample)

        return choose


class RuleLine:
    """Says where a rule gives the ``target`` set."""

    def __init__(self, rule: Rule, target: Features, line: ResponseLine) -> None:
        self._follower, self._target = rule.follow(line), target

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Say whether the target is selected at z, and from where to where that holds."""
        choice = self._choose(z)
        return choice.features == self._target, float(choice.low), float(choice.high)

    def over_conditioned(self, z: float, *, signs: bool) -> list[Interval]:
        """Return the interval around z on which every step decides as it does at z."""
        observed = self._choose(z)
        if observed.features != self._target:
            return []
        ends = []
        for heading, end in ((-1, min(observed.low, z)), (1, max(observed.high, z))):
            while abs(end) < _WALK_REACH * max(1.0, abs(z)):
                beyond = end + heading * nudge(end)
                choice = self._choose(beyond)
                if (choice.features, choice.steps) != (observed.features, observed.steps):
                    break
                end = max(choice.high, beyond) if heading > 0 else min(choice.low, beyond)
            ends.append(float(end))
        return [(ends[0], ends[1])]

    def _choose(self, z: float) -> Choice:
        return self._follower(Question(z, target=self._target))
