"""Selectors with no exact line: their error rates, their power, and how many refits they take.

Run it as ``python -m benchmarks.refitting [sizes] [lattice]``; by default both. σ is known.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si.inference import _lattice

SHARE = 0.25


def erratic(X, y):
    """One of the two strongest columns, by a rule that changes a thousand times a unit of y."""
    order = np.argsort(-np.abs(y @ (X - X.mean(axis=0))))
    return [order[int(np.sin(1e3 * y[0]) > 0.4)]]


def forward(X, y, size=8):
    """Forward selection, of which the wrapper sees only the answer."""
    rest, kept = X - X.mean(axis=0), []
    for _ in range(size):
        lengths = np.linalg.norm(rest, axis=0)
        lengths[kept] = np.inf
        kept.append(int(np.argmax(np.abs(y @ rest) / lengths)))
        axis = rest[:, kept[-1]] / lengths[kept[-1]]
        rest = rest - np.outer(axis, axis @ rest)
    return kept


def sizes(n_trials=1000, n_plain=400):
    """One test a trial on pure noise at (40, 5), so that the p-values are independent."""
    selectors = {
        "tree": SelectFromModel(DecisionTreeRegressor(max_depth=2), max_features=1),
        "RFE": RFE(LinearRegression(), n_features_to_select=2, step=2),
        "erratic": erratic,
    }
    print("selector  randomised: rejected, KS p, covered | plain: rejected | naive: rejected")
    for name, selector in selectors.items():
        rng = np.random.default_rng(0)
        X, noisy, covered, plain, naive = rng.normal(size=(40, 5)), [], [], [], []
        for trial in range(n_trials):
            y = rng.normal(size=40)
            model = SelectiveInferenceTest(selector, sigma=1.0, random_state=trial)
            if trial < n_plain:
                result = model.fit(X, y).test(features=model.selected_[:1], alpha=0.05)
                plain.append(result.reject[0])
                naive.append(result.naive_pvalue[0] < 0.05)
            model.set_params(randomization=SHARE).fit(X, y)
            result = model.test(features=model.selected_[:1], precision=1e-3)
            low, high = result.confidence_interval()
            noisy.append(result.pvalue[0])
            covered.append(low[0] <= 0 <= high[0])
        uniform = stats.kstest(noisy, "uniform").pvalue
        print(
            f"{name:8}  {np.mean(np.less(noisy, 0.05)):.3f}, {uniform:.2f}, {np.mean(covered):.3f}"
            f" | {np.mean(plain):.3f} | {np.mean(naive):.3f}",
            flush=True,
        )


def lattice(n_trials=200):
    """Eight of 50 columns on 200 rows, with five signals of 4 standard errors."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 50))
    responses = X[:, :5].sum(axis=1) * 4 / np.sqrt(200) + rng.normal(size=(n_trials, 200))
    print("route    randomization  target    signals found  refits or probes a feature")
    for share, target in ((SHARE, "selected"), (None, "selected"), (None, "full")):
        for route, selector in (("exact", SelectiveStepwiseRegressor(8)), ("lattice", forward)):
            found, cost = 0, []
            for trial, y in enumerate(responses):
                model = SelectiveInferenceTest(
                    selector, sigma=1.0, target=target, randomization=share, random_state=trial
                )
                result = model.fit(X, y).test(alpha=0.05)
                found += result.reject[np.sort(model.selected_) < 5].sum()
                cost += result.n_iter.tolist()
            print(
                f"{route:8} {share!s:14} {target:9} {found / (5 * n_trials):<14.3f} "
                f"{np.mean(cost):.1f}",
                flush=True,
            )
    exact = SelectiveStepwiseRegressor(8, sigma=1.0).fit(X, responses[0]).test().pvalue
    for step in (0.1, 0.01, 0.001):
        _lattice.STEP = step
        model = SelectiveInferenceTest(forward, sigma=1.0).fit(X, responses[0])
        gap = np.abs(model.test(precision=1e-3, max_iter=10**5).pvalue - exact).max()
        print(f"step {step}: largest distance from the exact line's p-value {gap:.4f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in (sizes, lattice):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
