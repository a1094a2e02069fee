"""Choosing among rules by cross-validation, along a line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from sklearn_si._compile import compiled
from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.inference._line import Cursors
from sklearn_si.selection._rule import Choice, Features, Question, Remembering, Rule, Step
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection.tuning._kernels import ErrorTable, least_error

#: Returns errors at z, one polynomial a row, and the stretch on which they hold.
Errors = Callable[[Question], tuple[Floats, float, float]]


class Scorer(Protocol):
    """The validation errors of one or several consecutive candidates, in one fold."""

    def follow(self, line: ResponseLine) -> Errors:
        """Return fresh working state for a line."""


@stored
@dataclass(frozen=True)
class RuleScorer:
    """The error of one rule that predicts."""

    rule: Rule

    def follow(self, line: ResponseLine) -> Errors:
        """Return fresh working state for a line."""
        follower = self.rule.follow(line)

        def errors(question: Question) -> tuple[Floats, float, float]:
            choice = follower(question)
            if choice.coef is None or choice.sample is None or choice.sample.held_out is None:
                return np.array([[math.inf, 0.0, 0.0]]), choice.low, choice.high
            held = choice.sample.held_out
            residual = choice.coef @ held.columns
            residual[:2] -= line.at(question.z) @ held.responses.T
            n_terms = len(residual)
            powers = np.add.outer(np.arange(n_terms), np.arange(n_terms)).ravel()
            squares = np.bincount(powers, (residual @ residual.T).ravel()).astype(float)
            return squares[None, : max(n_terms, 3)], choice.low, choice.high

        return errors


@stored
@dataclass(frozen=True)
class TunedRule:
    """The candidate rule of least mean error, applied to all rows; ties go to the first.

    Each of ``scorers`` comes with its first candidate and its fold. ``spread`` stacks the folds'
    `HeldOut.spread` to compare mean R², and is None to compare mean squared errors. A search's
    candidates may transform X differently, so ``labels`` maps their features to common numbers.
    If it ``raises``, a candidate that fails in any fold leaves no selection at all.
    """

    candidates: tuple[Rule, ...]
    scorers: tuple[tuple[int, int, Scorer], ...]
    spread: Floats | None = None
    labels: tuple[Indices, ...] | None = None
    raises: bool = False

    def follow(self, line: ResponseLine) -> "TunedFollower":
        """Return fresh working state for a line."""
        return TunedFollower(self, line)

    def observed_errors(self, line: ResponseLine, candidates: Features | None = None) -> Floats:
        """Return the errors at z = 0 by candidate and fold, over ``spread``; inf if a fit fails."""
        errors = np.empty((len(self.candidates), 1 + max(fold for _, fold, _ in self.scorers)))
        for first, fold, scorer in self.scorers:
            values = scorer.follow(line)(Question(0.0, candidates, None, 0.0, 0.0))[0][:, 0]
            errors[first : first + len(values), fold] = values
        if self.spread is not None:
            errors /= np.maximum(self.spread @ line.origin @ line.origin, 1e-300)
        return errors


class TunedFollower:
    """Answers questions about a `TunedRule`."""

    def __init__(self, rule: TunedRule, line: ResponseLine) -> None:
        self._rule = rule
        self._followers = [Remembering(candidate.follow(line)) for candidate in rule.candidates]
        self._folds = Cursors(partial(_Folds, rule, line))
        self._asked: tuple[Features | None, Features | None] | None = None

    def __call__(self, question: Question) -> Choice:
        z, candidates, target, low, high, _ = question
        question = question._replace(required=None)
        if self._asked != (candidates, target):
            self._asked = candidates, target
            self._targets = {
                index: local
                for index in range(len(self._followers))
                if target is not None and (local := self._local(index, target)) is not None
            }
        if target is not None and (lost := self._rule_out(question)) is not None:
            return lost
        winner, failed, low, high = self._folds.near(z).winner(
            Question(z, candidates, None, low, high)
        )
        if (failed and self._rule.raises) or (target is not None and winner not in self._targets):
            choice = Choice(None, low, high)
        else:
            choice = self._followers[winner](question._replace(target=self._targets.get(winner)))
        low, high = max(low, choice.low), min(high, choice.high)
        self._folds.leave(low, high)
        features, labels = choice.features, self._rule.labels
        if features is not None and labels is not None:
            features = frozenset(labels[winner][list(features)].tolist())
        steps = (Step(failed, winner, is_search=labels is not None), *choice.steps)
        return choice._replace(features=features, low=low, high=high, steps=steps)

    def _local(self, index: int, target: Features) -> Features | None:
        """Return the target in one candidate's numbering, or None if it lacks some of it."""
        if self._rule.labels is None:
            return target
        found = np.flatnonzero(np.isin(self._rule.labels[index], list(target)))
        return frozenset(found.tolist()) if len(found) == len(target) else None

    def _rule_out(self, question: Question) -> Choice | None:
        """Ask the cheap question: does any candidate give the target here, on all rows?"""
        z, candidates, _, low, high, _ = question
        for index, target in list(self._targets.items()):
            choice = self._followers[index](
                Question(z, candidates, target, question.low, question.high)
            )
            if choice.features == target:
                return None
            if choice.high - choice.low == math.inf and choice.low == -choice.high:
                del self._targets[index]
            low, high = max(low, choice.low), min(high, choice.high)
        return Choice(None, low, high)


class _Folds:
    """The error table at one place on the line. Only scorers whose stretch has ended are moved."""

    def __init__(self, rule: TunedRule, line: ResponseLine) -> None:
        self._scorers = [(first, fold, scorer.follow(line)) for first, fold, scorer in rule.scorers]
        self._stretches = [(math.inf, -math.inf)] * len(self._scorers)
        self._candidates: Features | None = None
        self._n_folds = 1 + max(fold for _, fold, _ in rule.scorers)
        pieces = np.arange(len(rule.candidates) * self._n_folds)
        spread = np.empty((0, 3))
        if rule.spread is not None:
            products = np.array(line) @ rule.spread @ np.array(line).T
            spread = products[:, [0, 0, 1], [0, 1, 1]] * [1, 2, 1]
        self._table = ErrorTable(
            np.column_stack([pieces, pieces + 1]).reshape(-1, self._n_folds, 2),
            np.zeros(len(pieces)),
            np.zeros(len(pieces)),
            np.zeros((len(pieces), 3)),
            np.ascontiguousarray(spread),
        )

    def winner(self, question: Question) -> tuple[int, Features, float, float]:
        """Return the best candidate, those that failed in some fold, and the stretch."""
        z, candidates, _, low, high, _ = question
        for index, (first, fold, scorer) in enumerate(self._scorers):
            start, end = self._stretches[index]
            if not start < z < end or candidates != self._candidates:
                errors, start, end = scorer(question)
                self._stretches[index] = start, end
                self._store(first * self._n_folds + fold, z, errors)
            low, high = max(low, start), min(high, end)
        self._candidates = candidates
        winner, low, high = compiled(least_error)(self._table, z, low, high)
        failed = np.flatnonzero(self._table.terms[:, 0] == math.inf) // self._n_folds
        return winner, frozenset(failed.tolist()), low, high

    def _store(self, first: int, z: float, errors: Floats) -> None:
        n_rows, n_terms = errors.shape
        if (missing := n_terms - self._table.terms.shape[1]) > 0:
            self._table = self._table._replace(
                terms=np.pad(self._table.terms, ((0, 0), (0, missing)))
            )
        rows = slice(first, first + n_rows * self._n_folds, self._n_folds)
        self._table.origins[rows] = z
        self._table.terms[rows, :n_terms] = errors
        self._table.terms[rows, n_terms:] = 0.0
