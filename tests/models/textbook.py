"""Tests' statistics and lines from textbook formulas, by refitting least squares."""

import numpy as np
import pandas as pd


def mixed_data(n=60, seed=0):
    """Return a frame with two factors, its numeric columns by feature, y, weights and clusters."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 5)) + 0.6 * rng.normal(size=(n, 1)), columns=[*"abcde"])
    X["race"] = pd.Categorical(
        rng.choice(["white", "black", "other"], n), ["white", "black", "other"]
    )
    X["insured"] = rng.choice(["no", "yes"], n)
    columns = {name: pd.get_dummies(X[[name]], drop_first=True, dtype=float).values for name in X}
    weights = rng.uniform(0.3, 3, n)
    mean = 0.5 * X.a - 0.4 * X.b + 1.2 * (X.race == "black") + 0.9 * (X.insured == "yes")
    y = mean.to_numpy() + rng.normal(size=n) / np.sqrt(weights)
    return X, columns, y, weights, rng.permutation(np.arange(n) ** 2 % 67)


def weighted_design(blocks, root):
    return np.column_stack([*blocks, np.ones(len(root))]) * root[:, None]


def jackknife_covariance(design, y, clusters):
    """Return Ω, from the errors with which the other clusters predict each one."""
    errors = np.empty(len(y))
    for out in (clusters == label for label in np.unique(clusters)):
        errors[out] = y[out] - design[out] @ np.linalg.lstsq(design[~out], y[~out])[0]
    return np.outer(errors, errors) * (clusters[:, None] == clusters)


def wald_line(tested, others, y, covariance, weights, *, joint):
    """Return b and t for the line y + (z − t) b, given the weighted noise's covariance."""
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    contrasts = np.linalg.pinv(weighted_design([tested, *others], root))[: tested.shape[1]]
    estimate, variance = contrasts @ (y * root), contrasts @ covariance @ contrasts.T
    scaled = np.linalg.solve(variance, estimate)
    t = np.sqrt(estimate @ scaled) * (1 if joint else np.sign(estimate[0]))
    return covariance @ contrasts.T @ scaled / t / root, t
