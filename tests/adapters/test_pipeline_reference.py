"""Values computed with scikit-learn's estimators as black boxes, and by R."""

import re

import pytest
from numpy.testing import assert_allclose
from sklearn import feature_selection, linear_model, model_selection, pipeline, preprocessing

import sklearn_si
from sklearn_si import SelectiveInferenceTest
from tests.line_checks import assert_matches_reference
from tests.shared_files import load, reference_cases
from tests.sklearn_versions import automatic_grid

MODULES = (feature_selection, linear_model, model_selection, pipeline, preprocessing, sklearn_si)
NAMES = {name: value for module in MODULES for name, value in vars(module).items()}


def build(source):
    portable = re.sub(r"\balphas=(\d+)", r"**automatic_grid(\1)", source)
    return eval(portable, NAMES | {"automatic_grid": automatic_grid})


@pytest.mark.parametrize("case", reference_cases("models.json"))
def test_brute_force_reference(case):
    estimator = build(case["estimator"])
    X, y = load(case["data"])
    model = SelectiveInferenceTest(estimator, sigma=case["sigma"]).fit(X, y)
    assert model.candidate_names_[model.support_].tolist() == case["selected"]
    units = X.std(ddof=0) if "StandardScaler" in case["estimator"] else None
    assert_matches_reference(model, case, rtol=1e-3, units=units)


@pytest.mark.parametrize("case", reference_cases("r_polyhedral.json", rule="lasso"))
def test_polyhedral_intervals_match_r(case):
    model = SelectiveInferenceTest(linear_model.Lasso(case["alpha"]), sigma=case["sigma"])
    result = model.fit(*load(case["data"])).test(method="polyhedral")
    assert result.features.tolist() == [row["feature"] for row in case["rows"]]
    for truncation, row in zip(result.truncation, case["rows"], strict=True):
        assert_allclose(truncation, [row["interval"]], rtol=1e-6)
