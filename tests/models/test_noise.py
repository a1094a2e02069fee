"""Which estimate of σ serves where the full model leaves few residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_si import SelectiveStepwiseRegressor as Stepwise


def problem(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, 2 * X[:, 0] + rng.normal(size=n), rng


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("p", [39, 200])
@pytest.mark.parametrize("n_repeated", [1, 3])
@pytest.mark.parametrize("replicate_noise", [0.0, 0.01])
@pytest.mark.parametrize("weighted", [False, True])
def test_wide_data_with_repeated_rows(p, n_repeated, replicate_noise, weighted):
    X, y, rng = problem(40, p)
    rows = np.r_[:40, :n_repeated]
    y = y[rows] + replicate_noise * rng.normal(size=len(rows))
    model = Stepwise(2).fit(X[rows], y, rng.uniform(0.9, 1.1, len(y)) if weighted else None)
    with pytest.warns(UserWarning, match="scaled lasso"):
        assert not model.test().exact
    assert 0.7 < model.sigma_ < 1.4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("replicate_noise", [0.0, 0.01])
def test_wide_data_with_every_row_twice(replicate_noise):
    X, y, rng = problem(40, 200)
    y = np.tile(y, 2) + replicate_noise * rng.normal(size=80)
    with pytest.warns(UserWarning, match="scaled lasso"):
        assert Stepwise(2).fit(np.tile(X, (2, 1)), y).test().sigma > 0.5


@pytest.mark.parametrize("centre_y", [False, True])
def test_centred_wide_data_without_an_intercept(centre_y):
    X, y, _ = problem(40, 200)
    model = Stepwise(2, fit_intercept=False).fit(X - X.mean(axis=0), y - centre_y * y.mean())
    with pytest.warns(UserWarning, match="scaled lasso"):
        assert 0.7 < model.test().sigma < 1.4


def test_one_degree_of_freedom_is_not_silent():
    X, y, _ = problem(12, 10)
    with pytest.warns(UserWarning, match="only 1 degree of freedom"):
        assert "only 1 degree" in str(Stepwise(2).fit(X, y).test())


def test_replicated_cells_and_repeated_columns_keep_the_full_models_sigma():
    X, y, _ = problem(40, 5)
    assert_allclose(Stepwise(2).fit(np.tile(X, 10), y).sigma_, Stepwise(2).fit(X, y).sigma_)
    cells = pd.DataFrame({"cell": list("abcdefghijklmnopqrst") * 2})
    pure_error = np.sqrt(np.sum((y[:20] - y[20:]) ** 2) / 2 / 20)
    assert_allclose(Stepwise(1).fit(cells, y).sigma_, pure_error)
