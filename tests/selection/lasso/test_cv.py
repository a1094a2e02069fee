import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNetCV

from tests.selection.lasso.problems import LINE, lasso_cv_rule, samples


def test_observed_errors_are_scikit_learns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6))
    y = X[:, 0] + rng.normal(size=30)
    grid, ratios = np.geomspace(1, 1e-3, 12), (0.5, 1.0)
    rule = lasso_cv_rule(samples(X, y, X[:, 1]), grid, relative=True, ratios=ratios)
    fit = ElasticNetCV(l1_ratio=ratios, cv=3, tol=1e-12)
    fit.set_params(alphas=np.abs((X - X.mean(0)).T @ y).max() / 30 * grid)
    fixed = lasso_cv_rule(samples(X, y, X[:, 1]), fit.alphas, relative=False, ratios=ratios)
    assert_allclose(fixed.observed_errors(LINE), fit.fit(X, y).mse_path_, rtol=1e-8)
    assert_allclose(rule.observed_errors(LINE)[1], fit.mse_path_[1], rtol=1e-8)
