"""Selection on a noisy response."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Lasso, LassoCV, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from tests.models.textbook import jackknife_covariance, mixed_data, weighted_design
from tests.shared_files import load, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def relative_lengths(result):
    low, high = result.confidence_interval()
    return (high - low) / (2 * stats.norm.ppf(0.975) * result.std_error)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    share=st.floats(0.02, 0.95),
    strength=st.sampled_from([0.0, 0.3, 3.0]),
    estimator=st.sampled_from([Stepwise(3), Stepwise(), Lasso(0.15)]),
    target=st.sampled_from(["selected", "full"]),
)
def test_no_interval_exceeds_the_bound(seed, share, strength, estimator, target):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(25, 6)) + rng.normal(size=(25, 1))
    y = strength * X[:, 0] + rng.normal(size=25)
    options = {"sigma": 1.0, "target": target, "randomization": share, "random_state": seed}
    result = SelectiveInferenceTest(estimator, **options).fit(X, y).test()
    assert (relative_lengths(result) <= (1 + 1e-4) / np.sqrt(share)).all()


@needs_shared
def test_intervals_are_short_on_hitters():
    X, y = load("hitters")
    X = X.apply(lambda column: column if column.dtype.kind in "if" else column == column[0])
    pipeline = make_pipeline(StandardScaler(), LassoCV(max_iter=100_000))
    model = SelectiveInferenceTest(pipeline, randomization=0.25, random_state=0).fit(X, y)
    assert relative_lengths(model.test(alpha=0.05)).max() <= 2.1


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "cluster"])
def test_the_added_noise_has_the_covariance_of_the_real_noise(cov_type):
    _, columns, y, weights, groups = mixed_data()
    X, root = np.column_stack([*columns.values()]), np.sqrt(weights)
    model = SelectiveInferenceTest(Stepwise(1), randomization=0.2, cov_type=cov_type)
    added = [
        model.set_params(random_state=seed).fit(X, y, weights, groups).randomized_y_ - y
        for seed in range(50)
    ]
    covariance = model.sigma_**2 * np.eye(len(y))
    if cov_type != "nonrobust":
        clusters = groups if cov_type == "cluster" else np.arange(len(y))
        covariance = jackknife_covariance(weighted_design([X], root), y * root, clusters)
    variances, axes = np.linalg.eigh(0.2 / 0.8 * covariance)
    along, has_noise = (added * root) @ axes, variances > 1e-10
    assert_allclose(along[:, ~has_noise], 0, atol=1e-8)
    standard = along[:, has_noise] / np.sqrt(variances[has_noise])
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("state", [None, np.random.default_rng(0), np.random.RandomState(0)])
def test_the_stated_seed_repeats_the_table(state):
    X, _, y, weights, _ = mixed_data()
    model = SelectiveInferenceTest(Stepwise(3), randomization=0.25, random_state=state)
    table = str(pickle.loads(pickle.dumps(model.fit(X, y, weights))).test())
    seed = int(table.split("randomization=0.25, random_state=")[1].split(".")[0])
    assert str(model.set_params(random_state=seed).fit(X, y, weights).test()) == table


def test_estimates_and_predictions_are_of_the_real_response():
    X, _, y, weights, _ = mixed_data()
    X = X[[*"abcde"]]
    model = SelectiveInferenceTest(Stepwise(2), randomization=0.5, random_state=0)
    selected = X.loc[:, model.fit(X, y, weights).support_]
    refit = LinearRegression().fit(selected, y, weights)
    assert_allclose(model.test().estimate, refit.coef_)
    assert_allclose(model.predict(X), refit.predict(selected))


@pytest.mark.parametrize(("sigma", "exact"), [(1.0, True), (None, False)])
def test_only_a_given_sigma_is_exact(sigma, exact):
    X, _, y, weights, _ = mixed_data()
    model = SelectiveInferenceTest(Stepwise(2), sigma=sigma, randomization=0.25, random_state=0)
    assert model.fit(X, y, weights).test().exact is exact
