from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import cross_val_score

from sklearn_si.selection._chain import ChainRule, LeastSquaresRule
from sklearn_si.selection._rule import Question
from sklearn_si.selection.lasso._rule import LassoRule, NetProblem
from sklearn_si.selection.tuning._rule import RuleScorer, TunedRule
from tests.selection.lasso.problems import LINE, samples


def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6))
    return X, X[:, 0] + rng.normal(size=30), X[:, 1] / 5


def lasso(sample, alpha):
    return LassoRule(NetProblem(sample, 1.0, False), alpha)


def relaxed_lasso(sample, alpha):
    return ChainRule((lasso(sample, alpha), LeastSquaresRule(sample, 1e-12)))


def search(parts, candidate, alphas):
    scorers = tuple(
        (index, fold, RuleScorer(candidate(part, alpha)))
        for fold, part in enumerate(parts[1:])
        for index, alpha in enumerate(alphas)
    )
    spread = np.array([part.held_out.spread for part in parts[1:]])
    return TunedRule(tuple(candidate(parts[0], alpha) for alpha in alphas), scorers, spread)


def test_observed_errors_are_scikit_learns():
    X, y, direction = data()
    rule = search(samples(X, y, direction), lasso, [0.3, 0.05])
    scores = [cross_val_score(Lasso(alpha, tol=1e-12), X, y, cv=3) for alpha in (0.3, 0.05)]
    assert_allclose(1 - rule.observed_errors(LINE), scores, rtol=1e-8)


def test_a_failing_candidate_is_skipped_unless_the_search_raises():
    rule = search(samples(*data()), relaxed_lasso, [50.0, 0.05])
    assert np.isinf(rule.observed_errors(LINE)).tolist() == [[True] * 3, [False] * 3]
    assert 0 in rule.follow(LINE)(Question(0.0)).features
    assert replace(rule, raises=True).follow(LINE)(Question(0.0)).features is None
