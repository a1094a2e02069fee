"""The default test, the full target, randomisation and data splitting, side by side.

Name the tables to print: simulated, real, cost; or some of the data sets. Lengths are multiples of
the naive interval for the same coefficient, from all rows.
"""

import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import cpu_seconds, duration, print_table, regression_data
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest
from sklearn_si import SelectiveStepwiseRegressor as Stepwise

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FILES = ["diabetes", "prostate", "birthwt", "longley", "concrete", "hitters", "eyedata", "ames"]
Z = stats.norm.ppf(0.975)
METHODS = {
    "Default": {},
    "Full target": {"target": "full"},
    "Randomised, 0.25": {"randomization": 0.25},
    "Splitting in halves": None,
}


class Outcome(NamedTuple):
    """The selected columns' tests, whose target is a regression on ``rows`` and ``columns``."""

    selected: Any
    reject: Any
    low: Any
    high: Any
    lengths: Any
    rows: Any
    columns: Any


def coefficient_map(X):
    """Return the matrix that turns y into the slopes; NaN where a slope is not identified."""
    X = X - X.mean(axis=0)
    scale = np.where(X.any(axis=0), np.linalg.norm(X, axis=0), 1.0)
    inverse = np.linalg.pinv(X / scale, 1e-9)
    identified = np.isclose(np.einsum("ij,ji->i", inverse, X / scale), 1)
    return np.where(identified[:, None], inverse / scale[:, None], np.nan)


def selective(estimator, options, X, y, sigma, seed):
    model = SelectiveInferenceTest(estimator, sigma=sigma, random_state=seed, **options).fit(X, y)
    result, selected = model.test(alpha=0.05), np.flatnonzero(model.support_)
    low, high = result.confidence_interval()
    columns = np.arange(X.shape[1]) if model.target == "full" else selected
    lengths = (high - low) / (2 * Z * result.std_error)
    return Outcome(selected, result.reject, low, high, lengths, slice(None), columns)


def split(estimator, X, y, sigma, seed):
    """Select on one half, and use least squares on the other."""
    first, second = np.array_split(np.random.default_rng([seed, 1]).permutation(len(y)), 2)
    selected = np.flatnonzero(SelectiveInferenceTest(estimator).fit(X[first], y[first]).support_)
    held = X[second][:, selected]
    slopes, quantile = coefficient_map(held), Z
    estimate, spread = slopes @ y[second], np.linalg.norm(slopes, axis=1)
    if sigma is None:
        design = np.column_stack([held, np.ones(len(held))])
        coef, _, rank, _ = np.linalg.lstsq(design, y[second])
        df = len(held) - rank or np.nan
        sigma = np.linalg.norm(y[second] - design @ coef) / np.sqrt(df)
        quantile = stats.t.ppf(0.975, df)
    half = quantile * sigma * spread
    lengths = quantile * spread / (Z * np.linalg.norm(coefficient_map(X[:, selected]), axis=1))
    reject = np.abs(estimate) > half
    return Outcome(selected, reject, estimate - half, estimate + half, lengths, second, selected)


def outcome(estimator, options, X, y, sigma, seed):
    if options is None:
        return split(clone(estimator), X, y, sigma, seed)
    return selective(estimator, options, X, y, sigma, seed)


def quantiles(outcomes):
    lengths = np.concatenate([one.lengths for one in outcomes])
    return np.nanquantile(lengths, [0.5, 0.9], method="nearest")


def simulated_rows(n_trials=500):
    """Five signals of four standard errors at (200, 50), with K = 8 and σ known."""
    for name, options in METHODS.items():
        outcomes, found, covered = [], [], []
        for seed in range(n_trials):
            X, y = regression_data(200, 50, 5, 4 / np.sqrt(200), seed)
            one = outcome(Stepwise(8), options, X, y, 1.0, seed)
            mean = 4 / np.sqrt(200) * X[one.rows, :5].sum(axis=1)
            truth = coefficient_map(X[one.rows][:, one.columns]) @ mean
            truth = truth[np.isin(one.columns, one.selected)]
            outcomes.append(one)
            found.append(np.sum(one.reject & (one.selected < 5)) / 5)
            covered += [*((one.low <= truth) & (truth <= one.high))]
        lengths = (f"{length:.2f}" for length in quantiles(outcomes))
        yield name, f"{np.mean(found):.1%}", f"{np.mean(covered):.1%}", *lengths


def load(name):
    """Return X with each factor as indicators, so that every row of a table has an interval."""
    if name == "diabetes":
        return load_diabetes(return_X_y=True, scaled=False)
    frame = pd.read_csv(DATA / f"{name}.csv", keep_default_na=False)
    X = pd.get_dummies(frame.iloc[:, :-1], drop_first=True)
    return X.to_numpy(dtype=float), frame.iloc[:, -1].to_numpy(dtype=float)


def real_cell(estimator, options, X, y, n_seeds):
    """Return the significant features and the median length, over seeds where there is one."""
    seeds = range(n_seeds if options is None or "randomization" in options else 1)
    try:
        outcomes = [outcome(estimator, options, X, y, None, seed) for seed in seeds]
    except ValueError as error:
        if "needs a full model" not in str(error):
            raise
        return "no full model"
    significant = np.mean([one.reject.sum() for one in outcomes])
    selected = np.mean([len(one.selected) for one in outcomes])
    return f"{significant:.3g} of {selected:.3g}; ×{quantiles(outcomes)[0]:.3g}"


def real_rows(names=FILES):
    for name in names if DATA.is_dir() else ["diabetes"]:
        X, y = load(name)
        rules = {
            # BIC never stops on wide data.
            "BIC": Stepwise("bic", max_features=40 if len(y) > X.shape[1] else 10),
            "`LassoCV`": make_pipeline(StandardScaler(), LassoCV(max_iter=100_000)),
        }
        for rule, estimator in rules.items():
            if rule == "BIC" or X.shape[1] < 100:
                n_seeds = 10 if rule == "BIC" and X.size < 10**5 else 3
                cells = (real_cell(estimator, one, X, y, n_seeds) for one in METHODS.values())
                yield f"{name}, {rule}", *cells


def cost_rows():
    """The CPU time of a fit and its printed table, summed over five data sets."""
    cases = {
        "K = 8, (200, 50)": (Stepwise(8), 200, 50),
        "AIC, (442, 10)": (Stepwise(), 442, 10),
        "`LassoCV`, (100, 20)": (LassoCV(), 100, 20),
    }
    for name, (estimator, n, p) in cases.items():
        data = [regression_data(n, p, 5, 4 / np.sqrt(n), seed) for seed in range(5)]

        def tables(share, estimator=estimator, data=data):
            model = SelectiveInferenceTest(estimator, randomization=share, random_state=0)
            return [str(model.fit(X, y).test()) for X, y in data]

        plain, randomised = (cpu_seconds(tables, f, repeats=3)[0] / 5 for f in (None, 0.25))
        yield name, duration(plain), duration(randomised), f"{randomised / plain:.2f}"


TABLES = {
    "simulated": (
        ["Method", "Signals found", "Coverage", "Median length", "90th percentile"],
        simulated_rows,
    ),
    "real": (["Significant of selected; median length", *METHODS], real_rows),
    "cost": (["Fit and table", "Default", "Randomised", "Ratio"], cost_rows),
}

if __name__ == "__main__":
    asked = sys.argv[1:] or list(TABLES)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        for name in asked:
            if name not in FILES:
                print_table(TABLES[name][0], TABLES[name][1]())
        if files := [name for name in asked if name in FILES]:
            print_table(TABLES["real"][0], real_rows(files))
