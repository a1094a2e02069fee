"""How often pure noise is rejected at 5%. Each trial tests one selected feature, at random."""

import warnings

import numpy as np
import pandas as pd
from measure import print_table
from scipy.stats import kstest
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from sklearn_si import SelectiveStepwiseRegressorCV as StepwiseCV


def design(n, p):
    return np.random.default_rng(0).normal(size=(n, p))


def factors(n, p):
    rng = np.random.default_rng(0)
    return pd.DataFrame({f"f{j}": rng.choice(list("abcd")[: 2 + j % 3], n) for j in range(p)})


def known(estimator):
    return SelectiveInferenceTest(estimator, sigma=1.0)


# Each of these refits what was tuned or filtered as if it had been fixed in advance.
def fixed_size(fitted, X, y):
    return Stepwise(len(fitted.selected_), sigma=1.0).fit(X, y)


def fixed_alpha(fitted, X, y):
    return known(Lasso(fitted.estimator_.alpha_)).fit(X, y)


def fixed_filter(fitted, X, y):
    return known(fitted.estimator_[-1]).fit(fitted.estimator_[0].transform(X), y)


def fixed_best(fitted, X, y):
    return known(fitted.estimator_.best_estimator_).fit(X, y)


WEIGHTS = np.random.default_rng(1).uniform(0.1, 4, 32)
FILTERED = make_pipeline(SelectKBest(f_regression, k=5), Lasso(0.05))
GRID = GridSearchCV(Lasso(), {"alpha": [0.05, 0.1, 0.2, 0.4]}, cv=3)
STEPWISE_CASES = [
    ("K = 3, σ known", Stepwise(3, sigma=1.0), design(14, 8), None),
    ("K = 3, σ estimated", Stepwise(3), design(14, 8), None),
    ("AIC, σ known", Stepwise(sigma=1.0), design(32, 10), None),
    ("AIC, σ estimated", Stepwise(), design(32, 10), None),
    ("BIC, σ known", Stepwise("bic", sigma=1.0), design(32, 10), None),
    ("BIC, σ estimated", Stepwise("bic"), design(32, 10), None),
    ("Backward AIC, σ estimated", Stepwise(direction="backward"), design(32, 10), None),
    ("Two-way AIC, σ estimated", Stepwise(direction="both"), design(32, 10), None),
    ("K = 2, factors, σ estimated", Stepwise(2), factors(60, 6), None),
    ("K = 2, `keep`, σ estimated", Stepwise(2, keep=[0]), design(32, 10), None),
    ("K = 2, weights, σ estimated", Stepwise(2), design(32, 10), WEIGHTS),
]
TUNED_CASES = [
    ("Stepwise CV", StepwiseCV(max_features=5, sigma=1.0), design(50, 10), fixed_size),
    ("`LassoCV`", known(LassoCV(eps=0.02)), design(50, 10), fixed_alpha),
    ("Best 5, then lasso", known(FILTERED), design(50, 40), fixed_filter),
    ("Grid search over a lasso", known(GRID), design(50, 10), fixed_best),
]


def null_pvalues(model, X, n_tests, weights=None, shortcut=None):
    """Return rows of selective and naive p-values, and the shortcut's where there is one."""
    rng, rows = np.random.default_rng(0), []
    while len(rows) < n_tests:
        y = rng.normal(size=len(X)) / (1 if weights is None else np.sqrt(weights))
        if not len(model.fit(X, y, weights).selected_):
            continue
        result = model.test(features=[rng.choice(model.selected_)], precision=1e-4)
        rows.append([result.pvalue[0], result.naive_pvalue[0]])
        if shortcut:
            rows[-1].append(rng.choice(shortcut(model, X, y).test(precision=1e-4).pvalue))
    return np.array(rows)


def row(title, X, pvalues):
    selective, *others = (f"{rate:.1%}" for rate in np.mean(pvalues < 0.05, axis=0))
    return title, X.shape, selective, f"{kstest(pvalues[:, 0], 'uniform').pvalue:.2f}", *others


if __name__ == "__main__":
    headings = ["Selection", "(n, p)", "Selective", "Uniformity (KS p)", "Naive"]
    # About one data set in a hundred fails a check of the assumptions by chance.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        print_table(
            headings,
            (row(name, X, null_pvalues(model, X, 5000, w)) for name, model, X, w in STEPWISE_CASES),
        )
        print_table(
            [*headings, "Tuning or filter ignored"],
            (
                row(name, X, null_pvalues(model, X, 1000, shortcut=shortcut))
                for name, model, X, shortcut in TUNED_CASES
            ),
        )
