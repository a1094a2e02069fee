import numpy as np
import pandas as pd
import pytest

from sklearn_si.data._design import standardize
from sklearn_si.selection.lasso._conditioning import unfollowable_columns
from tests.shared_files import load, needs_shared


def unfollowable(X, l1_ratio=1.0, **grid):
    design = standardize(X, np.arange(X.shape[1] + 1), None, intercept=True)
    return unfollowable_columns(design, l1_ratio, **grid)


@pytest.mark.parametrize("shape", [(40, 9), (20, 21), (30, 200)])
def test_exact_dependence_is_followed(shape):
    X = np.random.default_rng(0).normal(size=shape)
    assert unfollowable(X) == []
    X[:, 1], X[:, 2], X[:, 3] = X[:, 0], 7 - 2.54 * X[:, 0], 5.0
    X[:, 4:7] = np.eye(3)[np.arange(len(X)) % 3]
    assert unfollowable(X) == []


@pytest.mark.parametrize("shape", [(40, 9), (30, 200)])
@pytest.mark.parametrize("gap", [1e-6, 1e-7])
def test_near_twins_are_named_unless_a_ridge_parts_them(shape, gap):
    X = np.random.default_rng(0).normal(size=shape)
    X[:, 5] = gap * X[:, 5] - X[:, 2]
    assert unfollowable(X) == [2, 5]
    assert unfollowable(X, 0.5) == []
    assert unfollowable(1e4 * X, 0.5) == [2, 5]


def test_a_near_sum_is_named_with_its_parts():
    X = np.random.default_rng(0).normal(size=(40, 9))
    X[:, 7] = (X[:, 1] + X[:, 4]).round(6)
    assert unfollowable(X) == [1, 4, 7]


@needs_shared
@pytest.mark.parametrize("name", ["longley", "eyedata", "ames"])
def test_real_data_are_followed(name):
    X = pd.get_dummies(load(name)[0]).to_numpy(float)
    assert unfollowable(X) == []
    assert unfollowable(X[len(X) // 5 :]) == []


def test_the_penalty_decides_what_can_be_followed():
    X = np.random.default_rng(0).normal(size=(40, 9))
    near, huge = X.copy(), 1e6 * X
    near[:, 5] = X[:, 2] + 1e-7 * X[:, 5]
    assert unfollowable(near, eps=1e-3) == []
    assert unfollowable(near, eps=1e-8) == [2, 5]
    assert unfollowable(near, 0.5, alpha=1e-12) == [2, 5]
    huge[:, 7] = huge[:, 1] + huge[:, 4]
    assert unfollowable(huge) == unfollowable(huge, 0.5, alpha=100.0) == []
    assert unfollowable(huge, 0.5, alpha=1e-3) == [1, 4, 7]
