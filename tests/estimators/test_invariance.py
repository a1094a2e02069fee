"""What must not change a p-value, and statistics far beyond the usual range."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNetCV, LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from sklearn_si import SelectiveStepwiseRegressorCV as StepwiseCV

X, y = (part[:150] for part in load_diabetes(return_X_y=True, scaled=False))
MODELS = {
    "fixed": Stepwise(5),
    "aic": Stepwise(),
    "backward": Stepwise(direction="backward"),
    "both": Stepwise(direction="both"),
    "cv": StepwiseCV(max_features=5, cv=3),
    "lasso cv": SelectiveInferenceTest(make_pipeline(StandardScaler(), LassoCV(cv=3, eps=0.02))),
}
CHANGES = {
    "y times 1e9": (X, y * 1e9),
    "y times 1e-9": (X, y * 1e-9),
    "y shifted": (X, y + 1e9),
    "y negated": (X, -y),
    "columns scaled": (X * np.logspace(-8, 8, 10), y),
    "columns shifted": (X + 1e7, y),
    "column-major": (np.asfortranarray(X), y),
}


@pytest.fixture(scope="module", params=MODELS)
def model_and_pvalues(request):
    model = MODELS[request.param]
    return model, model.fit(X, y).selective_pvalues_


@pytest.mark.parametrize("change", CHANGES)
def test_units_do_not_matter(model_and_pvalues, change):
    model, expected = model_and_pvalues
    assert_allclose(model.fit(*CHANGES[change]).selective_pvalues_, expected, rtol=1e-5)


def test_the_order_of_columns_does_not_matter(model_and_pvalues):
    model, expected = model_and_pvalues
    assert_allclose(model.fit(X[:, ::-1], y).selective_pvalues_[::-1], expected, rtol=1e-5)


def data_with_statistic(t):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 6))
    return X, t * X[:, 0] / np.sqrt(60) + 0.6 * X[:, 1] + rng.normal(size=60)


@pytest.mark.parametrize("t", [40, 1e3, 1e5, 1e9])
@pytest.mark.parametrize("sigma", [1.0, None])
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_huge_statistics(t, sigma, direction):
    model = Stepwise(3, direction=direction, sigma=sigma).fit(*data_with_statistic(t))
    result = model.test()
    low, high = result.confidence_interval()
    assert np.isfinite([result.log_pvalue, low, high]).all()
    assert result.converged.all()
    assert result.n_iter.max() < 50
    # A lone feature this strong is far from any boundary, so selection no longer matters.
    result = model.set_params(n_features_to_select=1).fit(*data_with_statistic(t)).test()
    low, high = result.confidence_interval()
    law = stats.norm() if sigma else stats.t(53)
    assert_allclose(high - low, 2 * law.isf(0.025) * result.std_error, rtol=1e-3)
    # The tail is of the order of the density, whose log SciPy can still give.
    assert_allclose(result.log_pvalue, law.logpdf(result.statistic), rtol=0.1)


@pytest.mark.parametrize("estimator", [StepwiseCV(), LassoCV(cv=3), ElasticNetCV(cv=2, eps=0.1)])
def test_huge_statistics_after_tuning(estimator):
    result = SelectiveInferenceTest(estimator, sigma=1.0).fit(*data_with_statistic(1e5)).test()
    assert result.converged.all()
    assert -np.inf < result.log_pvalue[0] < -1e5


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_selecting_everything_gives_the_classical_tests(alternative):
    model = Stepwise(10).fit(X, y)
    design = np.column_stack([X, np.ones(150)])
    coef, (rss,), *_ = np.linalg.lstsq(design, y)
    error = np.sqrt(rss / 139 * np.diag(np.linalg.inv(design.T @ design)))
    t, law = (coef / error)[:10], stats.t(139)
    expected = {"two-sided": 2 * law.sf(abs(t)), "less": law.cdf(t), "greater": law.sf(t)}
    result = model.test(alternative=alternative)
    assert_allclose([result.pvalue, result.naive_pvalue], [expected[alternative]] * 2, rtol=1e-7)
    assert_allclose(
        result.confidence_interval().high, (coef + law.isf(0.025) * error)[:10], rtol=1e-6
    )

    reduced = np.linalg.lstsq(design[:, 3:], y)[1][0]
    joint = model.test(features=[[0, 1, 2]])
    f_test = stats.f(3, 139).sf((reduced - rss) / 3 / (rss / 139))
    assert_allclose([joint.pvalue, joint.naive_pvalue], f_test, rtol=1e-7)


def test_a_noiseless_response_with_sigma_given():
    result = Stepwise(1, sigma=1.0).fit(X, 3 * X[:, 2]).test()
    assert result.features.tolist() == ["x2"]
    assert_allclose(result.log_pvalue, np.log(2) + stats.norm.logsf(result.statistic), rtol=1e-6)


@pytest.mark.parametrize("offset", [1e7, 1e9])
@pytest.mark.parametrize("factor", [1.8, -0.3])
def test_a_column_repeated_in_other_units_changes_nothing(factor, offset):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        clean = rng.normal(size=(60, 6))
        response = 0.4 * clean[:, 0] + rng.normal(size=60)
        expected = Stepwise(3, sigma=1.0).fit(clean, response).selective_pvalues_
        repeated = np.column_stack([clean, factor * (clean[:, 0] + offset)])
        result = Stepwise(3, sigma=1.0).fit(repeated, response).selective_pvalues_
        assert_allclose(result, [*expected, np.nan], rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("offset", [1e3, 1e4, 1e5])
def test_collinear_columns_repeated_in_other_units_change_nothing(offset):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        clean = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 4)) + 1e-3 * rng.normal(size=(30, 4))
        response = rng.normal(size=30)
        expected = Stepwise(3, sigma=1.0).fit(clean, response).selective_pvalues_
        repeated = np.column_stack([clean, 1.8 * (clean + offset)])
        result = Stepwise(3, sigma=1.0).fit(repeated, response).selective_pvalues_
        assert_allclose(result, [*expected, *[np.nan] * 4], rtol=1e-6)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize(("spread", "settled"), [(1e3, True), (1e7, False)])
def test_a_tie_that_rounding_could_decide_is_reported(spread, settled, wrap, recwarn):
    # Once the large part is in, the total and the small part are the same to few digits.
    rng = np.random.default_rng(0)
    small, large, other = rng.normal(size=(3, 60))
    parts = np.column_stack([spread * large, small, spread * large + small, other])
    model = Stepwise(1, keep=[0], sigma=1.0)
    model = SelectiveInferenceTest(model) if wrap else model
    result = model.fit(parts, small + rng.normal(size=60)).test()
    assert result.exact == settled
    assert ("rounding may decide" in " ".join(result.summary().split())) != settled
    assert any("Remove such redundant" in str(w.message) for w in recwarn) != settled


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [1e-11, 3e-11, 1e-10, 3e-10])
def test_a_column_repeated_to_ten_digits_changes_nothing(gap):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        clean, (blur, noise) = rng.normal(size=(40, 4)), rng.normal(size=(2, 40))
        response = 0.3 * clean[:, 0] + noise
        expected = Stepwise(3, sigma=1.0).fit(clean, response).selective_pvalues_
        repeated = np.column_stack([clean, clean[:, 0] + gap * blur])
        result = Stepwise(3, sigma=1.0).fit(repeated, response).selective_pvalues_
        assert_allclose(result, [*expected, np.nan], rtol=1e-6)


@pytest.mark.parametrize("gap", [1e-11, 3e-11])
def test_a_total_given_to_eleven_digits_is_reported(gap):
    first, second, blur, other, noise = np.random.default_rng(0).normal(size=(5, 60))
    parts = np.column_stack([first, second, first + second + gap * blur, other])
    model = Stepwise(1, keep=[0], sigma=1.0).fit(parts, second + noise)
    with pytest.warns(UserWarning, match="span 'x2' to so few digits"):
        assert not model.test().exact


def test_a_model_at_the_edge_of_its_rank_is_reported():
    base, blur, other, response = np.random.default_rng(0).normal(size=(4, 60))
    parts = np.column_stack([base, other, base + other + 3e-9 * blur])
    with pytest.warns(UserWarning, match="to so few digits"):
        assert not Stepwise(3, sigma=1.0).fit(parts, response).test().exact


def test_a_column_that_enters_on_rounding_error_is_reported():
    rng = np.random.default_rng(0)
    small, large, response = rng.normal(size=(3, 60))
    parts = np.column_stack([1e8 * large, 1e8 * large + small, small])
    with pytest.warns(UserWarning, match="span 'x2' to so few digits"):
        assert not Stepwise(1, keep=[0, 1], sigma=1.0).fit(parts, response).test().exact
