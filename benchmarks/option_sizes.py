"""Error rates under the full target, randomisation and robust standard errors.

Name the tables to print: estimated, known, robust, combined.
Each test is judged against its target.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from measure import print_table
from scipy.stats import kstest
from sklearn.base import clone
from sklearn.linear_model import Lasso, LassoCV
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise
from sklearn_si import SelectiveStepwiseRegressorCV as StepwiseCV


class Draw(NamedTuple):
    X: Any
    noise: Any
    weights: Any = None
    groups: Any = None


def gaussian(n, p):
    def draw(rng):
        return Draw(rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1)), rng.normal(size=n))

    return draw


def spread_by_a_skewed_column(n=200, p=10):
    def draw(rng):
        X = rng.lognormal(size=(n, p))
        return Draw(X, X[:, 0] * rng.normal(size=n) / np.e)

    return draw


def unequal_clusters(n_clusters=30, p=10):
    """Clusters of 2 to 20 rows, which share half of the variance of each column and of y."""

    def draw(rng):
        groups = np.repeat(np.arange(n_clusters), rng.integers(2, 21, n_clusters))
        shared, own = rng.normal(size=(n_clusters, p + 1)), rng.normal(size=(len(groups), p + 1))
        values = (shared[groups] + own) / np.sqrt(2)
        return Draw(values[:, 1:], values[:, 0], groups=groups)

    return draw


def wrongly_weighted(scenario):
    def draw(rng):
        data = scenario(rng)
        return data._replace(weights=rng.uniform(0.2, 3, len(data.X)))

    return draw


def results(model, scenario, n_tests, *, signal=0.0, joint=0, per_fit=1, precision=None):
    """Yield the results for some selected features, drawn at random, and their true values."""
    rng, model, count = np.random.default_rng(0), clone(model), 0
    while count < n_tests:
        X, noise, weights, groups = scenario(rng)
        mean = signal * (X[:, 0] - 0.5 * X[:, 1])
        model.set_params(random_state=int(rng.integers(2**31)))
        groups = groups if model.cov_type == "cluster" else None
        selected = model.fit(X, mean + noise, weights, groups).selected_
        if len(selected) < max(joint, 1):
            continue
        tested = rng.permutation(selected)[: joint or min(per_fit, n_tests - count)]
        columns = np.arange(X.shape[1]) if model.target == "full" else selected
        root = np.ones(len(X)) if weights is None else np.sqrt(weights)
        design, truth = np.column_stack([X[:, columns], np.ones(len(X))]), np.zeros(X.shape[1])
        truth[columns] = np.linalg.lstsq(design * root[:, None], mean * root)[0][:-1]
        features = [tested] if joint else tested
        count += len(features)
        yield model.test(features=features, alpha=0.05, precision=precision), truth[tested]


def null_pvalues(*args, **options):
    return np.concatenate([result.pvalue for result, _ in results(*args, **options)])


def size(*args, **options):
    return f"{np.mean(null_pvalues(*args, **options) < 0.05):.1%}"


def covers(result, truth):
    low, high = result.confidence_interval()
    return (low <= truth) & (truth <= high)


def coverage(*args, **options):
    return f"{np.concatenate([covers(*one) for one in results(*args, **options)]).mean():.1%}"


OPTIONS = {
    "Full": {"target": "full"},
    "Randomised": {"randomization": 0.25},
    "Both": {"target": "full", "randomization": 0.25},
}


def estimated_rows():
    for name, options in OPTIONS.items():
        model = SelectiveInferenceTest(Stepwise(3), **options)
        n_tests = 5000 if name == "Randomised" else 2000
        yield name, n_tests, size(model, gaussian(14, 8), n_tests, per_fit=1 + (n_tests < 5000))


def known_rows():
    for name, options in OPTIONS.items():
        model = SelectiveInferenceTest(Stepwise(3), sigma=1.0, **options)
        pvalues = null_pvalues(model, gaussian(14, 8), 1500, precision=1e-3)
        covered, above = np.hstack(
            [
                (covers(result, truth), result.corrected_estimate() > truth)
                for result, truth in results(model, gaussian(14, 8), 1000, signal=0.8, per_fit=2)
            ]
        )
        uniformity = f"{kstest(pvalues, 'uniform').pvalue:.2f}"
        yield name, uniformity, *(f"{one.mean():.1%}" for one in (pvalues < 0.05, covered, above))


ROBUST = {"HC3": spread_by_a_skewed_column(), "cluster": unequal_clusters()}
LASSO_CV = LassoCV(alphas=np.geomspace(0.3, 0.01, 8), cv=3)


def robust_rows():
    rules = {"K = 3": (Stepwise(3), 1), "AIC": (Stepwise(), 1), "`LassoCV`": (LASSO_CV, 2)}
    for cov_type, scenario in ROBUST.items():
        for name, (estimator, per_fit) in rules.items():
            model = SelectiveInferenceTest(estimator, cov_type=cov_type)
            yield (
                f"{cov_type}, {name}",
                size(model, scenario, 2000, per_fit=per_fit),
                coverage(model, scenario, 2000, signal=0.3, per_fit=2 * per_fit),
                size(SelectiveInferenceTest(estimator), scenario, 500, per_fit=per_fit),
            )


def three_largest_correlations(X, y):
    return np.argsort(np.abs(np.corrcoef(X.T, y)[-1, :-1]))[-3:]


def combined_rows():
    def row(name, estimator, options=None, change=lambda scenario: scenario, **trial):
        models = (SelectiveInferenceTest(estimator, cov_type=c, **options or {}) for c in ROBUST)
        scenarios = map(change, ROBUST.values())
        return name, *(
            size(*case, 1000, per_fit=3, **trial) for case in zip(models, scenarios, strict=True)
        )

    randomised, full = {"randomization": 0.25}, {"target": "full"}
    yield row("Full target", Stepwise(3), full)
    yield row("Randomised", Stepwise(3), randomised)
    yield row("Full target, randomised lasso", Lasso(0.05), full | randomised)
    yield row("Joint test of 6", Stepwise(6), joint=6)
    yield row("Joint test of 3, full, randomised", Stepwise(3), full | randomised, joint=3)
    yield row("Wrong weights", Stepwise(3), change=wrongly_weighted)
    yield row("Stepwise CV", StepwiseCV(max_features=4, cv=3))
    yield row("Refitted", three_largest_correlations)
    yield row("Refitted, randomised", three_largest_correlations, randomised)
    wide = SelectiveInferenceTest(Stepwise(3), cov_type="HC3")
    yield (
        "Wide (100, 200)",
        size(wide, spread_by_a_skewed_column(100, 200), 1000, per_fit=3),
        "refused",
    )


TABLES = {
    "estimated": (["K = 3 at (14, 8), σ estimated", "Tests", "Size"], estimated_rows),
    "known": (["σ known", "KS p", "Size", "Coverage", "Estimate above truth"], known_rows),
    "robust": (["Test", "Size", "Coverage", "Size by default"], robust_rows),
    "combined": (["Size with", "HC3", "cluster"], combined_rows),
}

if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        for headings, rows in map(TABLES.get, sys.argv[1:] or TABLES):
            print_table(headings, rows())
