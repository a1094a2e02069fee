"""Data as people have it: what works, and what is refused by name."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise

N = 60
rng = np.random.default_rng(0)
NUMBERS = pd.DataFrame({"age": rng.integers(20, 70, N), "dose": rng.integers(0, 40, N) / 4})
NUMBERS["treated"], NUMBERS["noise"] = rng.integers(0, 2, N), rng.integers(0, 9, N)
FRAME = NUMBERS.assign(site=rng.choice(["east", "north", "west"], N), sex=rng.choice(["f", "m"], N))
X = NUMBERS.to_numpy(float)
y = (0.05 * X[:, 0] + 2 * (FRAME["site"] == "west") + X[:, 2] + rng.normal(size=N)).to_numpy()


def pvalues(X, y=y, weights=None, **options):
    return Stepwise(3, **options).fit(X, y, weights).selective_pvalues_


def read_only(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "variant",
    [
        NUMBERS,
        NUMBERS.convert_dtypes(),
        NUMBERS.astype({"treated": bool, "dose": "float32"}),
        NUMBERS.astype({"treated": "boolean", "dose": object}),
        pl.DataFrame(NUMBERS.to_dict("list")).cast({"treated": pl.Boolean}),
        X.astype(np.float32),
        X.tolist(),
        read_only(X),
    ],
)
def test_numeric_types_give_the_clean_result(variant):
    assert_allclose(pvalues(variant, read_only(y)), pvalues(X), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:A column-vector y")
def test_y_as_a_one_column_frame():
    assert_allclose(pvalues(X, pd.DataFrame({"y": y})), pvalues(X))


@pytest.mark.parametrize("intercept", [True, False])
def test_the_callers_arrays_are_left_alone(intercept):
    given = X.copy(), y.copy(), np.arange(1.0, N + 1)
    pvalues(*given, fit_intercept=intercept)
    for array, original in zip(given, (X, y, np.arange(1.0, N + 1)), strict=True):
        assert_array_equal(array, original)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    "variant",
    [
        FRAME.astype({"site": object}),
        FRAME.astype({"site": pd.CategoricalDtype(["west", "unused", "east", "north"])}),
        FRAME.replace({"east": "zeast", "f": "w"}),
        pl.DataFrame(FRAME.to_dict("list")),
        pl.DataFrame(FRAME.to_dict("list")).cast(
            {"site": pl.Enum(["west", "north", "east"]), "sex": pl.Categorical}
        ),
    ],
)
def test_neither_the_library_nor_the_reference_level_matters(variant, intercept):
    options = {"keep": ["sex"], "fit_intercept": intercept}
    assert_allclose(pvalues(variant, **options), pvalues(FRAME, **options), rtol=1e-5)


@pytest.mark.parametrize("drop_first", [True, False])
def test_feature_groups_make_factors_of_indicator_columns(drop_first):
    indicators = pd.get_dummies(FRAME, drop_first=drop_first).sample(frac=1, axis=1, random_state=0)
    groups = [name.split("_")[0] for name in indicators]
    expected = pd.Series(pvalues(FRAME, keep=["sex"]), FRAME.columns)[groups]
    grouped = pvalues(indicators.to_numpy(float), feature_groups=groups, keep=[groups.index("sex")])
    assert_allclose(grouped, expected, rtol=1e-5)


def test_a_factor_is_one_column_with_named_coefficients():
    model = Stepwise(3).fit(FRAME, y)
    assert model.get_feature_names_out().tolist() == ["age", "treated", "site"]
    assert (
        model.set_output(transform="pandas")
        .transform(FRAME)
        .equals(FRAME[["age", "treated", "site"]])
    )
    design = np.column_stack(
        [X[:, [0, 2]], FRAME["site"] == "north", FRAME["site"] == "west", np.ones(N)]
    )
    coef = np.linalg.lstsq(design, y)[0]
    names = ["age", "treated", "site[north]", "site[west]"]
    assert model.coef_by_name_ == pytest.approx(
        {**dict(zip(names, coef[:4], strict=True)), "site[east]": 0}
    )
    assert_allclose(model.coef_, [coef[0], 0, coef[1], 0, np.nan, 0])
    assert_allclose(model.predict(FRAME[::-1]), (design @ coef)[::-1])
    with pytest.raises(ValueError, match="'site' has the level 'south'"):
        model.predict(FRAME.replace({"east": "south"}))


def test_a_zero_weight_drops_the_row():
    weights = np.resize([0.0, 1.0, 2.5], N)
    kept, outlier = weights > 0, np.where(weights > 0, y, 1e6)
    full, dropped = (
        Stepwise().fit(FRAME, outlier, weights),
        Stepwise().fit(FRAME[kept], y[kept], weights[kept]),
    )
    assert_allclose(full.selective_pvalues_, dropped.selective_pvalues_)
    assert_allclose(
        full.selective_pvalues_,
        Stepwise().fit(FRAME, y, 50 * weights).selective_pvalues_,
        rtol=1e-5,
    )


def test_selecting_nothing_is_a_normal_outcome():
    model = Stepwise("bic", sigma=100.0).fit(FRAME, y)
    result = model.test(alpha=0.05)
    assert len(result) == len(result.to_frame()) == len(result.adjusted_pvalues("bh")) == 0
    assert "No feature was selected" in str(result)
    assert np.isnan(model.selective_pvalues_).all()
    assert_allclose(model.predict(FRAME), y.mean())


def test_a_kept_duplicate_is_reported_as_untestable():
    with pytest.warns(UserWarning, match="'x0', 'x4': untestable"):
        result = Stepwise(1, keep=[0, 4]).fit(np.column_stack([X, X[:, 0]]), y).test()
    assert_allclose(
        result.pvalue, [np.nan, Stepwise(1, keep=[0]).fit(X, y).test().pvalue[1], np.nan]
    )


def test_redundant_columns_use_no_degrees_of_freedom():
    wide = np.column_stack([X, X @ rng.normal(size=(4, 80)), np.ones(N)])
    model = Stepwise(2).fit(wide, y)
    assert_allclose(
        model.sigma_, np.sqrt(np.linalg.lstsq(wide[:, [0, 1, 2, 3, -1]], y)[1] / (N - 5))
    )
    assert model.test().exact


def test_wide_data_without_sigma_is_called_approximate():
    rng = np.random.default_rng(1)
    wide = rng.normal(size=(100, 200))
    noise = 2 * rng.normal(size=100)
    model = Stepwise(5).fit(wide, 3 * wide[:, :5].sum(axis=1) + noise)
    assert model.sigma_ == pytest.approx(noise.std(), rel=0.1)
    with pytest.warns(UserWarning, match="approximate.*Pass sigma"):
        result = model.test()
    assert not result.exact
    assert "approximate" in str(result)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,25", "3,0"], "looks like numbers"),
        (["12%", "7%"], "looks like numbers"),
        (["$1,200.50", "$30"], "looks like numbers"),
        (["?", "1", "0"], r"looks like numbers \(it holds '\?'"),
        (["1", "2", "?", "n/a"], "looks like numbers"),
        ([1.5, 2.5, "n/a"], "looks like numbers"),
        ([f"{k} kg" for k in range(20)], "looks like numbers"),
        ([f"id{k}" for k in range(N - 2)], "identifier"),
        (pd.Categorical(range(N)), "identifier"),
        (pd.date_range("2020-01-01", periods=N), "dates"),
        (pd.to_timedelta(range(N), "D"), "dates"),
        ([datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)], "dates"),
        (["2020-01-05", "2021-03-01"], "dates"),
        (["05/01/2020", "3 Feb 2021"], "dates"),
        (["a", None, "b"], "missing values"),
        (["a", " ", "b"], "missing values"),
        ([1.0, np.nan], "missing values"),
        (pd.array([1, None] * (N // 2), dtype="Int64"), "missing values"),
        ([1.0, np.inf], "infinity"),
    ],
)
def test_unusable_columns_are_named(values, message):
    column = values if len(values) == N else (values * N)[:N]
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        Stepwise().fit(NUMBERS.assign(odd=column), y)


@pytest.mark.parametrize(
    "values", [["a", None], [1.0, np.nan], [1, None], [datetime.date(2020, 1, 1)] * 2]
)
def test_unusable_polars_columns_are_named(values):
    with pytest.raises(ValueError, match="'odd'"):
        Stepwise().fit(pl.DataFrame({"age": X[:, 0], "odd": values * (N // 2)}), y)


def test_levels_that_look_alike_get_a_warning():
    with pytest.warns(UserWarning, match="'site'.*'East ' and 'east'"):
        Stepwise().fit(FRAME.replace({"north": "East "}), y)


def test_a_two_valued_response_gets_a_warning():
    model = Stepwise(2).fit(X, y > y.mean())
    with pytest.warns(UserWarning, match="Gaussian"):
        model.test()


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, (X, y[:-1]), "inconsistent numbers of samples: 60 and 59"),
        ({}, (X, np.append(y[1:], np.nan)), "y contains missing values"),
        ({}, (X, np.append(y[1:], np.inf)), "y contains infinity"),
        ({}, (X, y * 1e100), "y is of size.*Rescale"),
        ({}, (X, y, np.full(N, 1e-200)), "sample_weight is of size.*Rescale"),
        ({}, (X * [1, 1e-170, 1, 1], y), "Rescale its columns"),
        ({}, (X * [1, 1e170, 1, 1], y), "Rescale its columns"),
        ({}, (X, pd.date_range("2020-01-01", periods=N)), "y holds dates"),
        ({}, (X, np.column_stack([y, y])), "y must be one column"),
        ({}, (X, FRAME["site"]), "y must hold a number"),
        ({}, (X, y, -np.ones(N)), "sample_weight has negative"),
        ({}, (FRAME.to_numpy(), y), "Pass a DataFrame"),
        ({"n_features_to_select": 5}, (X[:, [0, 1, 2, 3, 0]], y), "has rank 4.*at most 4"),
        ({"n_features_to_select": 2.5}, (X, y), "n_features_to_select"),
        ({"n_features_to_select": "cp"}, (X, y), "n_features_to_select"),
        ({"n_features_to_select": 3, "max_features": 2}, (X, y), "max_features"),
        ({"sigma": 0}, (X, y), "sigma"),
        ({"sigma": np.nan}, (X, y), "sigma"),
        ({"keep": ["height"]}, (FRAME, y), "keep has the unknown name 'height'"),
        ({"keep": [4]}, (X, y), "keep has the index 4"),
        ({"keep": [True, False]}, (X, y), "keep must hold"),
        ({"feature_groups": [0, 0, 1]}, (X, y), "feature_groups"),
    ],
)
def test_bad_arguments_to_fit(options, data, message):
    with pytest.raises(ValueError, match=message):
        Stepwise(**options).fit(*data)


def test_a_sigma_below_the_rounding_error_of_y_is_refused():
    with pytest.raises(ValueError, match="sigma=1e-160 is too small"):
        Stepwise(2, sigma=1e-160).fit(X, y).test()


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix])
def test_sparse_input_gives_the_dense_result(kind):
    assert_allclose(pvalues(kind(X)), pvalues(X))
    assert_allclose(Stepwise(2).fit(kind(X), y).predict(kind(X)), Stepwise(2).fit(X, y).predict(X))


def test_a_sparse_encoder_works_before_stepwise():
    def pipeline(sparse_output):
        return make_pipeline(OneHotEncoder(sparse_output=sparse_output), Stepwise(1))

    labels = FRAME[["site", "noise"]]
    expected = pipeline(False).fit(labels, y)[-1].test().pvalue
    assert_allclose(pipeline(True).fit(labels, y)[-1].test().pvalue, expected)
    wrapped = SelectiveInferenceTest(pipeline(True)).fit(labels, y)
    assert_allclose(wrapped.test().pvalue, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "precision"),
        ({"alpha": 1.5}, "alpha"),
        ({"alternative": "both"}, "alternative"),
        ({"method": "exact"}, "method"),
        ({"strategy": "pi1"}, "strategy"),
        ({"max_iter": 0}, "max_iter"),
        ({"features": ["noise"]}, "'noise', which was not selected"),
        ({"features": [["age", "height"]]}, "unknown name 'height'"),
        ({"features": [[]]}, "empty list"),
    ],
)
def test_bad_arguments_to_test(options, message):
    with pytest.raises(ValueError, match=message):
        Stepwise(3).fit(FRAME, y).test(**options)


@pytest.mark.parametrize("columns", [X, rng.normal(size=(N, 100))], ids=["tall", "wide"])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_perfect_fit_needs_sigma(columns, shift):
    model = Stepwise(2).fit(columns, columns[:, 0] / 3 - columns[:, 1] + shift)
    with pytest.raises(ValueError, match=r"perfect fit.*Pass sigma"):
        model.test()
