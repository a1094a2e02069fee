"""The followed solution against the optimality conditions, and against a fresh solve."""

import numpy as np
import pytest

from sklearn_si.selection._rule import Question
from sklearn_si.selection.lasso._problem import NetProblem
from sklearn_si.selection.lasso._rule import LassoRule
from tests.selection.lasso.problems import (
    LINE,
    assert_short_answers_hold,
    design,
    lasso_cv_rule,
    responses,
    samples,
)

DESIGNS = [("plain", 0.0), ("wide", 0.0), ("scales", 0.0)] + [
    (kind, gap)
    for kind in ("twins", "multiples", "means", "one-hot", "wide twins", "wide means")
    for gap in (0.0, 1e-7, 1e-6, 1e-4)
]


def assert_optimal(X, y, coef, alpha, l1_ratio, positive):
    X, y = X - X.mean(axis=0), y - y.mean()
    pull = (X.T @ (y - X @ coef) / len(y) - alpha * (1 - l1_ratio) * coef) / (alpha * l1_ratio)
    # The surcharges, and rounding error beside the penalty.
    tolerance = 3e-9 + 1e-13 * X.std(axis=0) * y.std() / alpha
    assert (np.where(positive, pull, np.abs(pull)) <= 1 + tolerance).all()
    assert (np.abs(pull - np.sign(coef)) <= tolerance)[coef != 0].all()
    assert not (positive and (coef < 0).any())


def assert_followed(rule, X, y, direction, points, positive=False):
    follower = rule.follow(LINE)
    for z in points:
        choice = follower(Question(z))
        assert choice.steps == rule.follow(LINE)(Question(z)).steps
        alpha, l1_ratio = choice.penalty
        assert_optimal(X, y + z * direction, choice.coef[0], alpha, l1_ratio, positive)
        for end in (max(choice.low, z - 5), min(choice.high, z + 5)):
            inside = z + 0.99 * (end - z)
            fresh = rule.follow(LINE)(Question(inside))
            coef = np.polynomial.polynomial.polyval(inside - z, choice.coef)
            assert fresh.steps == choice.steps
            assert_optimal(X, y + inside * direction, coef, *fresh.penalty, positive)


@pytest.mark.parametrize(("kind", "gap"), DESIGNS)
def test_a_fixed_penalty_is_optimal_along_the_line(kind, gap):
    for seed, (alpha, l1_ratio, positive) in enumerate(
        [(0.1, 1.0, False), (0.002, 1.0, False), (0.02, 1.0, True), (0.05, 0.5, False)] * 2
    ):
        rng = np.random.default_rng(seed)
        X = design(kind, rng, gap)
        y, direction = responses(X, rng)
        rule = LassoRule(NetProblem(samples(X, y, direction)[0], l1_ratio, positive), alpha)
        assert_followed(rule, X, y, direction, rng.uniform(-12, 12, 6), positive)


@pytest.mark.parametrize("kind", ["one-hot", "means", "wide means"])
def test_rounding_does_not_choose_among_equal_solutions_of_a_small_penalty(kind):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = design(kind, rng)
        y, direction = responses(X, rng)
        rule = LassoRule(NetProblem(samples(X, y, direction)[0], 1.0, False), 1e-7)
        assert_followed(rule, X, y, direction, rng.uniform(-12, 12, 8))


@pytest.mark.parametrize(("kind", "gap"), DESIGNS[::2])
@pytest.mark.parametrize("ratios", [(1.0,), (0.3, 1.0)])
def test_a_tuned_penalty_is_optimal_along_the_line(kind, gap, ratios):
    rng = np.random.default_rng(1)
    X = design(kind, rng, gap)
    y, direction = responses(X, rng)
    grid = np.geomspace(1, 1e-2, 8)
    rule = lasso_cv_rule(samples(X, y, direction), grid, relative=True, ratios=ratios)
    assert_followed(rule, X, y, direction, rng.uniform(-12, 12, 2))


@pytest.mark.parametrize("kind", ["plain", "wide", "twins", "one-hot"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_short_answers_agree_with_plain_ones(kind, l1_ratio):
    rng = np.random.default_rng(2)
    X = design(kind, rng)
    rule = LassoRule(NetProblem(samples(X, *responses(X, rng))[0], l1_ratio, False), 0.08)
    assert_short_answers_hold(rule, rng.normal(size=40) * np.tile([1, 3, 10, 100], 10))
