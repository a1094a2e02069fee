"""Standard errors for unequal variances and for clusters."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from tests.models.textbook import mixed_data


@pytest.fixture
def data():
    _, columns, y, weights, groups = mixed_data(n=90)
    return np.column_stack([*columns.values()]), y, weights, groups


def jackknife_errors(X, y, weights, groups):
    def coef(rows):
        return sm.WLS(y[rows], sm.add_constant(X)[rows], weights[rows]).fit().params[1:]

    changes = [coef(groups != label) - coef(slice(None)) for label in np.unique(groups)]
    return np.linalg.norm(changes, axis=0)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_hc3_equals_statsmodels(data, weighted, intercept):
    X, y, weights, _ = data
    weights = weights if weighted else np.ones(len(y))
    model = Stepwise(8, cov_type="HC3", fit_intercept=intercept)
    result = model.fit(X, y, weights if weighted else None).test(features=[*range(8), [5, 6]])
    design = sm.add_constant(X, prepend=False) if intercept else X
    expected = sm.WLS(y, design, weights).fit(cov_type="HC3")
    joint = expected.wald_test(np.eye(design.shape[1])[[5, 6]], scalar=True)
    assert_allclose(result.std_error[:8], expected.bse[:8])
    assert_allclose(result.pvalue, [*expected.pvalues[:8], joint.pvalue], rtol=1e-5)
    assert not result.exact
    assert "HC3 standard errors" in str(pickle.loads(pickle.dumps(result)))


def test_hc3_on_wide_data_uses_the_selected_model():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 60)), rng.normal(size=30)
    model = Stepwise(3, cov_type="HC3").fit(X, y)
    expected = sm.OLS(y, sm.add_constant(X[:, model.support_])).fit(cov_type="HC3")
    assert_allclose(model.test().std_error, expected.bse[1:])


@pytest.mark.parametrize("labels", [np.asarray, pd.Categorical, lambda g: [f"g{i}" for i in g]])
def test_cluster_errors_equal_the_jackknife(data, labels):
    X, y, weights, groups = data
    weights[:3] = 0
    result = Stepwise(8, cov_type="cluster").fit(X, y, weights, labels(groups)).test()
    assert_allclose(result.std_error, jackknife_errors(X, y, weights, groups))
    assert not result.exact


@pytest.mark.filterwarnings("ignore:There are only 15 clusters")
def test_a_fixed_effect_for_each_cluster_leaves_the_other_tests(data):
    X, y, weights, _ = data
    groups = np.arange(90) % 15
    frame = pd.DataFrame(X[:, :2], columns=["a", "b"]).assign(
        site=groups.astype(str).astype(object)
    )
    frame["site"] = "site " + frame["site"].map(lambda number: chr(97 + int(number)))
    model = Stepwise(2, keep=["site"], cov_type="cluster").fit(frame, y, groups=groups)
    within = pd.DataFrame(np.c_[X[:, :2], y]).groupby(groups).transform(lambda v: v - v.mean())
    expected = jackknife_errors(within.values[:, :2], within.values[:, 2], 0 * weights + 1, groups)
    assert_allclose(model.test(features=["a", "b"]).std_error, expected)
    with pytest.raises(ValueError, match="'site' depends on clusters of leverage 1"):
        model.test()


def test_dropping_the_rows_that_the_refusal_names_mends_it(data):
    X, y, _, _ = data
    X = np.c_[X[:, :2], np.arange(90) == 7, np.arange(90) == 40]
    with pytest.raises(ValueError, match=r"'x2', 'x3' depends on rows.*positions 7, 40 of X"):
        Stepwise(4, cov_type="HC3").fit(X, y).test()
    model = Stepwise(2, cov_type="HC3").fit(np.delete(X, [7, 40], 0), np.delete(y, [7, 40]))
    assert np.isfinite(model.test().pvalue).all()


def test_a_row_of_leverage_one_stops_only_the_test_that_depends_on_it(data):
    X, y, _, _ = data
    weights = np.r_[0, np.ones(89)]
    model = Stepwise(3, cov_type="HC3").fit(np.c_[X[:, :2], np.arange(90) == 7], y, weights)
    with pytest.raises(ValueError, match="'x2' depends on rows of leverage 1, at the positions 7 "):
        model.test()
    rest = np.delete(np.arange(90), [0, 7])
    expected = sm.OLS(y[rest], sm.add_constant(X[rest, :2])).fit(cov_type="HC3")
    assert_allclose(model.test(features=[0, 1]).std_error, expected.bse[1:])


@pytest.mark.parametrize(("cov_type", "n_rows"), [("HC3", 3), ("cluster", 9)])
def test_a_rare_level_is_warned_of(data, cov_type, n_rows):
    X, y, _, _ = data
    frame = pd.DataFrame({"a": X[:, 0], "kind": np.where(X[:, 1] > 0, "common", "usual")})
    frame.loc[: n_rows - 1, "kind"] = "rare"
    groups = np.arange(90) // 3 if cov_type == "cluster" else None
    model = Stepwise(2, cov_type=cov_type).fit(frame, y, groups=groups)
    with pytest.warns(UserWarning, match="^'kind': the robust standard error rests on a handful"):
        model.test()
    assert not model.test(features=["a", "kind[usual]"]).notes


def test_a_joint_test_on_few_clusters_has_hotellings_critical_value(data):
    X, y, _, _ = data
    model = Stepwise(8, cov_type="cluster").fit(X, y, groups=np.arange(90) // 3)
    wald = model.test(features=[[2, 3, 4]]).statistic[0] ** 2
    critical = 3 * 29 / 27 * stats.f.ppf(0.95, 3, 27)
    # Scaling these coefficients leaves the residuals as they are.
    coef = sm.OLS(y, sm.add_constant(X)).fit().params[3:6]
    y = y + (np.sqrt(critical / wald) - 1) * X[:, 2:5] @ coef
    result = model.fit(X, y, groups=np.arange(90) // 3).test(features=[[2, 3, 4]])
    assert_allclose(result.pvalue, 0.05, rtol=1e-4)


def test_few_clusters(data):
    X, y, _, _ = data
    model = Stepwise(4, cov_type="cluster").fit(X, y, groups=np.arange(90) % 4)
    with pytest.warns(UserWarning, match="only 4 clusters"):
        assert "only 4 clusters" in str(model.test())
    with (
        pytest.warns(UserWarning, match="only 4"),
        pytest.raises(ValueError, match="more clusters"),
    ):
        model.test(features=[model.selected_])


@pytest.mark.parametrize(
    ("options", "groups", "n_rows", "message"),
    [
        ({"cov_type": "HC1"}, None, 90, "cov_type must be one of.*'HC1'"),
        ({"cov_type": "HC3", "sigma": 1.0}, None, 90, "sigma=1.0.*cov_type='HC3'"),
        ({"cov_type": "cluster"}, None, 90, "groups="),
        ({"cov_type": "cluster"}, [0, 1], 90, "one label for each of the 90 rows"),
        ({"cov_type": "cluster"}, [0] * 90, 90, "only one label"),
        ({"cov_type": "cluster"}, [np.nan, 1, 2] * 30, 90, "missing labels"),
        ({"cov_type": "cluster"}, pd.array([None, 1, 2] * 30), 90, "missing labels"),
        ({"cov_type": "cluster"}, [0, 1] * 3, 6, "'cluster' needs the residuals of a full model"),
        ({"cov_type": "HC3", "randomization": 0.2}, None, 6, "'HC3' with randomization"),
    ],
)
def test_refusals(data, options, groups, n_rows, message):
    X, y, _, _ = data
    with pytest.raises(ValueError, match=message):
        SelectiveInferenceTest(Stepwise(2), **options).fit(X[:n_rows], y[:n_rows], groups=groups)


@pytest.mark.parametrize(("n_levels", "warns"), [(7, False), (11, True)])
def test_many_levels_on_thirty_clusters(n_levels, warns):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": pd.Categorical(rng.integers(0, n_levels, 600))})
    model = Stepwise(1, cov_type="cluster")
    model.fit(X, rng.normal(size=600), groups=np.arange(600) % 30)
    with warnings.catch_warnings(action="ignore"):
        assert ("rejects too often" in str(model.test().notes)) == warns
