"""Values computed without this project's code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

from sklearn_si import SelectiveStepwiseRegressor
from tests.line_checks import assert_matches_reference, cut
from tests.shared_files import load, needs_shared, reference_cases


@pytest.mark.parametrize("case", reference_cases("stepwise.json"))
def test_brute_force_reference(case):
    X, y = load(case["data"])
    model = SelectiveStepwiseRegressor(**case["params"]).fit(X, y)
    assert X.columns[model.selected_].tolist() == case["order"]
    assert_allclose(model.sigma_, case["sigma"], rtol=1e-9)
    assert_matches_reference(model, case, rtol=1e-5)


@pytest.mark.parametrize("case", reference_cases("r_polyhedral.json", rule="stepwise"))
def test_polyhedral_intervals_match_r(case):
    model = SelectiveStepwiseRegressor(case["n_features_to_select"], sigma=case["sigma"])
    features = [row["feature"] for row in case["rows"]]
    result = model.fit(*load(case["data"])).test(features=features, method="polyhedral")
    for truncation, row in zip(result.truncation, case["rows"], strict=True):
        same_sign = (0, np.inf) if row["statistic"] > 0 else (-np.inf, 0)
        assert_allclose(cut(truncation, *same_sign), [row["interval"]], rtol=1e-6, atol=1e-9)


def test_diabetes_values_from_brute_force_refits():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    result = SelectiveStepwiseRegressor(5, sigma=54.15).fit(X, y).test(features=["sex"])
    assert_allclose(result.truncation[0], [[-3.4702908, -2.5264374]], rtol=1e-6)
    assert_allclose(result.pvalue, 0.6886425, rtol=1e-5)
    assert_allclose(np.ravel([*result.confidence_interval()]), [-32.556998, 148.07452], rtol=1e-5)


def assert_matches_lstsq(X, y):
    model = SelectiveStepwiseRegressor(X.shape[1]).fit(X, y)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    expected = np.linalg.lstsq(scaled, y - y.mean())[0] / X.std(axis=0)
    assert_allclose(model.coef_, expected, rtol=1e-7)


@needs_shared
def test_coefficients_on_longley():
    assert_matches_lstsq(*(part.to_numpy(float) for part in load("longley")))


@pytest.mark.parametrize("span", [(0, 1), (0, 10), (1, 3)])
def test_coefficients_on_a_degree_8_polynomial(span):
    x = np.linspace(*span, 80)
    y = np.sin(3 * x) + np.random.default_rng(0).normal(size=80)
    assert_matches_lstsq(x[:, None] ** np.arange(1, 9), y)


@needs_shared
@pytest.mark.filterwarnings("ignore:The p-values are approximate")
@pytest.mark.parametrize("name", ["birthwt", "concrete", "eyedata", "longley", "prostate"])
def test_every_data_file_gives_a_table_with_the_defaults(name):
    result = SelectiveStepwiseRegressor().fit(*load(name)).test()
    assert len(result) > 0
    assert result.converged.all()
    assert all(feature in str(result) for feature in result.features)
