"""Refit the real estimator along the line, under each target, randomisation and covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Lasso, LassoCV

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from sklearn_si import SelectiveStepwiseRegressorCV as StepwiseCV
from tests.line_checks import contains
from tests.models.textbook import jackknife_covariance, mixed_data, wald_line, weighted_design

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
RULES = {
    "fixed size": Stepwise(4),
    "aic": Stepwise(),
    "stepwise cv": StepwiseCV(max_features=5, cv=3),
    "lasso": Lasso(0.08, **TIGHT),
    "lasso cv": LassoCV(alphas=[0.03, 0.06, 0.12], cv=3, **TIGHT),
}
OPTIONS = {
    "full": {"target": "full"},
    "randomised": {"randomization": 0.3},
    "full, randomised": {"target": "full", "randomization": 0.3, "sigma": 0.9},
    "HC3": {"cov_type": "HC3"},
    "cluster, full": {"cov_type": "cluster", "target": "full"},
    "cluster, randomised": {"cov_type": "cluster", "randomization": 0.2},
}


def chosen(estimator, X, y, weights):
    fitted = clone(estimator).fit(X, y, weights)
    return set(np.flatnonzero(getattr(fitted, "support_", fitted.coef_)).tolist())


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("estimator", RULES.values(), ids=RULES)
def test_truncation_is_where_refits_agree(estimator, options):
    X, columns, y, weights, groups = mixed_data()
    blocks = list(columns.values())
    if isinstance(estimator, Lasso | LassoCV):
        X = np.column_stack(blocks)
        blocks = np.hsplit(X, X.shape[1])
    cov_type, full = options.get("cov_type"), options.get("target") == "full"
    model = SelectiveInferenceTest(estimator, random_state=1, **options)
    model.fit(X, y, weights, groups if cov_type == "cluster" else None)
    seen = model.randomized_y_ if "randomization" in options else y
    observed = chosen(estimator, X, seen, weights)
    assert observed == set(model.selected_.tolist())

    covariance, root = model.sigma_**2 * np.eye(len(y)), np.sqrt(weights)
    if cov_type:
        clusters = groups if cov_type == "cluster" else np.arange(len(y))
        covariance = jackknife_covariance(weighted_design(blocks, root), y * root, clusters)
    first, *_, last = sorted(observed)
    # With the factors, feature 5 is the one of three levels.
    rows = [first, 5 if isinstance(X, pd.DataFrame) and 5 in observed else [first, last]]
    result = model.test(features=rows, precision=1e-4)
    for row, item in enumerate(rows):
        own = set(np.atleast_1d(item).tolist())
        others = [blocks[j] for j in (range(len(blocks)) if full else observed) if j not in own]
        tested = np.column_stack([blocks[j] for j in own])
        arguments = {"covariance": covariance, "weights": weights, "joint": row == 1}
        assert_allclose(result.statistic[row], wald_line(tested, others, y, **arguments)[1])
        direction, t = wald_line(tested, others, seen, **arguments)
        truncation = result.truncation[row]
        ends = truncation[np.abs(truncation) < 8][:3]
        points = [
            -2.1,
            0.3,
            *(t + np.array([-2.3, -0.6, 0.4, 1.7])),
            *(ends - 1e-4),
            *(ends + 1e-4),
        ]
        points = [z for z in points if contains(result.searched[row], z)]
        assert len(points) >= 2
        for z in points:
            again = chosen(estimator, X, seen + (z - t) * direction, weights)
            assert (own <= again if full else again == observed) == contains(truncation, z)
