"""Estimates of σ where the full model leaves no residual: n = 100, p = 200, true σ = 1."""

import sys
import warnings

import numpy as np
from measure import print_table
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si.models._noise import scaled_lasso

N, P, N_SIGNALS = 100, 200, 5
STRENGTHS = {"Pure noise": 0.0, "Five moderate signals": 0.5, "Five strong signals": 1.0}


def cross_validated_lasso(X, y):
    with warnings.catch_warnings(action="ignore"):
        lasso = LassoCV(alphas=np.geomspace(1, 0.04, 25)).fit(X, y)
    residual = y - lasso.predict(X)
    return np.sqrt(residual @ residual / max(N - 1 - np.count_nonzero(lasso.coef_), 1))


def plain_scaled_lasso(X, y):
    centred = X - X.mean(axis=0)
    return scaled_lasso(centred / np.linalg.norm(centred, axis=0), y - y.mean(), N - 1)[0]


ESTIMATES = {
    "σ known": lambda X, y: 1.0,
    "**Least squares after the scaled lasso (ours)**": lambda X, y: None,
    "Scaled lasso": plain_scaled_lasso,
    "Cross-validated lasso": cross_validated_lasso,
    "Standard deviation of y": lambda X, y: y.std(ddof=1),
}


def trial(strength, seed):
    """Return σ, and counts of (null rejections, nulls, signal rejections, signals), by estimate.

    A selected noise feature is a true null only if all of the signals were selected too.
    """
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, P))
    y = strength * X[:, :N_SIGNALS].sum(axis=1) + rng.normal(size=N)
    for estimate in ESTIMATES.values():
        model = SelectiveInferenceTest(SelectiveStepwiseRegressor(8), sigma=estimate(X, y))
        with warnings.catch_warnings(action="ignore"):
            reject = model.fit(X, y).test(alpha=0.05).reject
        signal = (np.flatnonzero(model.support_) < N_SIGNALS) & (strength > 0)
        null = ~signal & (strength == 0 or signal.sum() == N_SIGNALS)
        yield model.sigma_, reject[null].sum(), null.sum(), reject[signal].sum(), signal.sum()


def rows(n_trials):
    for truth, strength in STRENGTHS.items():
        totals = np.sum([list(trial(strength, seed)) for seed in range(n_trials)], axis=0)
        for name, (sigma, false, nulls, found, signals) in zip(ESTIMATES, totals, strict=True):
            power = f"{found / signals:.1%}" if signals else ""
            yield truth, name, f"{sigma / n_trials:.2f}", f"{false / nulls:.1%}", power


if __name__ == "__main__":
    n_trials = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    with threadpool_limits(1):
        print_table(["Truth", "Estimate", "Mean σ", "Nulls rejected", "Power"], rows(n_trials))
