"""How the cost grows with the data, and what intervals, tuning and two jobs cost."""

import sys
import time

import numpy as np
from measure import (
    cpu_seconds,
    duration,
    in_new_process,
    null_and_signal,
    print_table,
    regression_data,
)
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si._compile import expect_long_run
from sklearn_si.simulation import simulate

SHAPES = [
    (200, 10, 5),
    (500, 100, 10),
    (1000, 1000, 20),
    (10_000, 1000, 20),
    (1000, 10_000, 20),
    (2000, 2000, 50),
]

LARGE = """
import json, resource, time
import numpy as np
from sklearn_si import SelectiveStepwiseRegressor
rng = np.random.default_rng(0)
X = rng.normal(size=(100_000, 1000))
y = X[:, :10].sum(axis=1) / 80 + rng.normal(size=len(X))
start = time.process_time()
SelectiveStepwiseRegressor(20, sigma={sigma}).fit(X, y).test(precision=1e-3)
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time() - start, peak / X.nbytes]))
"""


def stage_times(model, X, y):
    """Return the times of fit, test at precision 1e-3, the default test, and then intervals."""
    fit, _ = cpu_seconds(model.fit, X, y, repeats=3)
    coarse, _ = cpu_seconds(model.test, precision=1e-3, repeats=3)
    default, _ = cpu_seconds(model.test, repeats=3)
    results = [model.test(precision=1e-3) for _ in range(3)]
    intervals = np.median([cpu_seconds(result.confidence_interval)[0] for result in results])
    return fit, coarse, default, intervals


def growth():
    for n, p, size in SHAPES:
        model = SelectiveStepwiseRegressor(size, sigma=1.0)
        datasets = null_and_signal(n, p, size, n_pairs=50 if p <= 100 else 6)
        times = np.mean([stage_times(model, X, y) for X, y in datasets], axis=0)
        fit, test, _, intervals = times
        yield (n, p, size), *map(duration, times), f"{test / fit:.2f}", f"{intervals / test:.1f}"


def memory():
    for sigma in (1.0, None):
        seconds, peak = in_new_process(LARGE.format(sigma=sigma))
        yield "given" if sigma else "estimated", duration(seconds), f"{peak:.2f}"


def tuned_lasso():
    diabetes = load_diabetes(return_X_y=True)
    synthetic = [regression_data(200, 50, 5, 0.3, seed) for seed in range(8)]
    for name, datasets in (("Diabetes", [diabetes]), ("(200, 50), five signals", synthetic)):
        own, whole = np.transpose(
            [
                (
                    cpu_seconds(LassoCV().fit, *data, repeats=3)[0],
                    cpu_seconds(
                        lambda data=data: SelectiveInferenceTest(LassoCV()).fit(*data).test(),
                        repeats=3,
                    )[0],
                )
                for data in datasets
            ]
        )
        ratios = f"{whole.sum() / own.sum():.1f}", f"{(whole / own).max():.1f}"
        yield name, duration(own.mean()), duration(whole.mean()), *ratios


def wall_seconds(function, *args):
    start = time.perf_counter()
    function(*args)
    return time.perf_counter() - start


def two_jobs():
    X, y = regression_data(300, 80, 25, 0.25, seed=0)
    model = SelectiveInferenceTest(make_pipeline(StandardScaler(), LassoCV())).fit(X, y)
    stepwise = SelectiveStepwiseRegressor(5)
    tasks = {
        "`LassoCV` at (300, 80)": lambda jobs: model.set_params(n_jobs=jobs).test(),
        "2,000 simulated trials": lambda jobs: simulate(
            stepwise, X[:, :20], n_trials=2000, n_jobs=jobs
        ),
    }
    for name, task in tasks.items():
        task(2)  # Starts the workers, and has them load the compiled code.
        # They take turns, because a shared machine's speed drifts.
        turns = np.array([[wall_seconds(task, jobs) for jobs in (1, 2)] for _ in range(7)])
        (one, two), gains = turns.mean(axis=0), turns[:, 0] / turns[:, 1]
        spread = f"{gains.min():.2f} to {gains.max():.2f}"
        yield name, duration(one), duration(two), f"{one / two:.2f}", spread


TABLES = {
    growth: [
        "(n, p, K)",
        "`fit`",
        "`test`, 1e-3",
        "`test()`",
        "Intervals",
        "`test` ÷ `fit`",
        "Intervals ÷ `test`",
    ],
    memory: ["σ at (100000, 1000, 20)", "`fit` and `test`", "Process's peak memory ÷ X"],
    tuned_lasso: ["Data", "`LassoCV().fit`", "Our `fit` and `test()`", "Ratio", "Worst ratio"],
    two_jobs: ["Task", "One job", "Two jobs", "Speed-up", "Range over turns"],
}

if __name__ == "__main__":
    expect_long_run()
    with threadpool_limits(1):
        for table, headings in TABLES.items():
            if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                print_table(headings, table())
