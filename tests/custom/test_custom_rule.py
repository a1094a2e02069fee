import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from sklearn_si import SelectiveRuleTest
from tests.calibration import looks_uniform, plausible
from tests.line_checks import assert_refits_agree

DATA = np.array([0.3, 2.2, -0.5, 1.6, 0.1])
SCALES = np.array([0.5, 1.0, 2.0, 1.0, 3.0])
FULL = np.outer(SCALES, SCALES) * 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))


def largest(a, b, z):
    winner = np.argmax(a + b * z)
    return winner, 0, b - b[winner], a - a[winner]


def above_one(a, b, z):
    """Select the entries larger than 1 in size, by quadratic inequalities."""
    chosen = np.abs(a + b * z) > 1
    sign = np.where(chosen, -1, 1)
    return np.flatnonzero(chosen), sign * b * b, sign * 2 * a * b, sign * (a * a - 1)


def unit(index):
    return np.eye(5)[index]


def on_entries(chosen):
    return np.diag(np.isin(range(5), chosen)) if len(chosen) else {}


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_winner_follows_a_normal_law_cut_at_the_runner_up(scale):
    model = SelectiveRuleTest(largest, contrast=unit, covariance=(0.8 * scale) ** 2)
    result = model.fit(scale * DATA).test()
    assert model.selection_ == 1
    assert_allclose(result.pvalue, stats.norm.sf(2.2 / 0.8) / stats.norm.sf(1.6 / 0.8), rtol=1e-5)
    assert_allclose([result.estimate[0], result.std_error[0]], [2.2 * scale, 0.8 * scale])
    ends = np.ravel(list(result.confidence_interval(0.9))) / scale
    tails = stats.norm.sf(2.2, ends, 0.8) / stats.norm.sf(1.6, ends, 0.8)
    assert_allclose(tails, [0.05, 0.95], rtol=1e-4)


@pytest.mark.parametrize(
    ("covariance", "matrix"),
    [(4.0, 4 * np.eye(5)), (SCALES**2, np.diag(SCALES**2)), (FULL, FULL)],
    ids=["scalar", "diagonal", "full"],
)
def test_truncation_sets_match_rerunning_the_rule(covariance, matrix):
    eta, rows = np.array([0.0, -1.0, 0.5, 2.0, 0.0]), np.eye(5)[[1, 3]]
    model = SelectiveRuleTest(above_one, contrast=eta, projection=on_entries, covariance=covariance)
    result = model.fit(DATA).test(method="exhaustive")

    std_error = np.sqrt(eta @ matrix @ eta)
    weighted = np.linalg.solve(rows @ matrix @ rows.T, rows @ DATA)
    wald = np.sqrt(rows @ DATA @ weighted)
    lines = [
        (matrix @ eta / std_error, eta @ DATA / std_error),
        (matrix @ rows.T @ weighted / wald, wald),
    ]
    for row, line in enumerate(lines):
        assert_refits_agree(result, row, DATA, line, lambda y: tuple(np.abs(y) > 1))
    assert_allclose(result.naive_pvalue[1], stats.chi2.sf(wald**2, 2))


def test_pvalues_are_uniform_under_a_full_covariance():
    rng, pvalues, naive = np.random.default_rng(0), [], []
    # The last entry is not tested, and has a mean that leaks in if the line ignores the covariance.
    tested = np.diag([1.0, 1, 1, 1, 0])

    def largest_of_four(a, b, z):
        return largest(a[:4], b[:4], z)

    model = SelectiveRuleTest(largest_of_four, contrast=unit, projection=tested, covariance=FULL)
    for data in rng.multivariate_normal([0, 0, 0, 0, 9], FULL, size=500):
        result = model.fit(data).test(alternative="greater")
        pvalues.append(result.pvalue)
        naive.append(result.naive_pvalue[0])
    assert all(map(looks_uniform, np.transpose(pvalues)))
    assert not looks_uniform(naive)


def test_intervals_cover_the_winners_mean():
    rng, mean, hits = np.random.default_rng(1), np.array([0.0, 1, 1, 2, 0]), 0
    model = SelectiveRuleTest(largest, contrast=unit, covariance=FULL)
    for data in rng.multivariate_normal(mean, FULL, size=300):
        low, high = model.fit(data).test().confidence_interval(0.8)
        hits += low[0] <= mean[model.selection_] <= high[0]
    assert plausible(hits, 300, 0.8)


def test_named_hypotheses_survive_a_pickle_and_can_be_picked():
    contrasts = {"first": unit(1), "gap": unit(1) - unit(3)}
    model = SelectiveRuleTest(largest, contrast=contrasts, projection=np.eye(5)).fit(DATA)
    restored = pickle.loads(pickle.dumps(model))
    assert restored.test().features.tolist() == ["first", "gap", "projection"]
    assert_array_equal(restored.test(features=["gap", 0]).pvalue, model.selective_pvalues_[[1, 0]])
    with pytest.raises(ValueError, match="features must hold"):
        model.test(features=[["first", "gap"]])


def test_over_conditioning_keeps_every_solution_of_the_inequalities():
    model = SelectiveRuleTest(above_one, contrast=unit(1)).fit(DATA)
    assert_allclose(
        model.test(method="over-conditioned").truncation[0], [[-np.inf, -1], [1, np.inf]]
    )
    assert_allclose(model.test(method="polyhedral").truncation[0], [[1, np.inf]])


def test_a_rule_that_works_in_place_changes_nothing():
    def careless(a, b, z):
        answer = largest(a, b, z)
        a += b * z
        b[:] = 0
        return answer

    data = DATA.copy()
    found = SelectiveRuleTest(careless, contrast=unit).fit(data).selective_pvalues_
    assert_allclose(found, stats.norm.sf(2.2) / stats.norm.sf(1.6), rtol=1e-5)
    assert_array_equal(data, DATA)


def test_a_tie_is_reported():
    model = SelectiveRuleTest(largest, contrast=unit).fit([2.0, 2.0, 0, 0, 0])
    with pytest.warns(UserWarning, match="exact tie"):
        assert model.test(alternative="equal-tailed").pvalue[0] == 1


def wrong_sign(a, b, z):
    winner, _, linear, constant = largest(a, b, z)
    return winner, 0, -linear, -constant


def forgets_the_runner_up(a, b, z):
    winner, _, linear, constant = largest(a, b, z)
    return winner, 0, np.delete(linear, 3), np.delete(constant, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": wrong_sign}, "do not hold at its own z"),
        ({"rule": forgets_the_runner_up}, "inequality that is missing"),
        ({"rule": lambda a, b, z: (np.argmax(a), 0, 0, 0)}, "two different selections"),
        ({"rule": lambda a, b, z: (1, [[0, 1]])}, "tuple of four"),
        ({"rule": lambda a, b, z: (1, 0, np.nan, 0)}, "finite numbers"),
        ({"rule": lambda a, b, z: (1, 0, b, a[:2])}, "broadcast"),
        ({"contrast": None}, "Give a contrast or a projection"),
        ({"contrast": np.ones(4)}, "contrast must have the data's shape"),
        ({"contrast": np.zeros(5)}, "no variance"),
        ({"contrast": np.ones(5), "covariance": np.eye(5) - 0.2}, "no variance"),
        ({"projection": np.ones((5, 5))}, "P @ P equal to P"),
        ({"projection": np.zeros((5, 5))}, "non-zero matrix"),
        ({"covariance": -1.0}, "positive variances"),
        ({"covariance": np.ones(4)}, "covariance must be a number"),
        ({"covariance": np.linalg.cholesky(FULL)}, "symmetric"),
        ({"covariance": 2 - np.eye(5)}, "semi-definite"),
    ],
)
def test_a_faulty_rule_or_argument_is_refused(options, message):
    model = SelectiveRuleTest(largest, contrast=unit).fit(DATA).set_params(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(DATA)
    with pytest.raises(NotFittedError):
        model.test()
