"""The waits that users feel, each beside a yardstick that is timed in the same run.

All are CPU times on one thread. Name some rows to measure only those.
"""

import argparse
import io
import subprocess
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import cpu_seconds, duration, in_new_process, print_table, regression_data
from sklearn.linear_model import LassoCV
from speed_against_peers import CASES, race
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si._compile import expect_long_run

ROOT = Path(__file__).resolve().parents[1]
AMES = ROOT.parent / "shared" / "data" / "ames.csv"
FIRST_RELEASE = "3cb6fec"

FIRST_RUN = """
import time
import pandas
start = time.process_time()
import sklearn
imported = time.process_time()
from sklearn.datasets import load_diabetes
X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
ready = time.process_time()
from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
{model}
str(model.fit(X, y).test())
print([time.process_time() - ready, imported - start])
"""
PIPELINE = """
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
pipeline = make_pipeline(StandardScaler(), SelectKBest(f_regression, k=6), LassoCV())
model = SelectiveInferenceTest(pipeline, **{})
"""
STEPWISE = "model = SelectiveStepwiseRegressor(5, target={!r})"
AMES_LASSO = """
import time, warnings
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn_si import SelectiveInferenceTest
warnings.simplefilter("ignore")
frame = pd.read_csv({path!r})
X, y = frame.iloc[:, :-1], frame.iloc[:, -1]
text = list(X.select_dtypes(exclude="number"))
encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
encoder = make_column_transformer((encoder, text), remainder="passthrough")
{warm_up}
SelectiveInferenceTest(LassoCV()).fit(X[["Lot Area", "Yr Sold"]], y).test().confidence_interval()
start = time.process_time()
model = SelectiveInferenceTest(make_pipeline(encoder, StandardScaler(), LassoCV()))
model.fit(X, y).test().confidence_interval()
print(time.process_time() - start)
"""


def first_run(title, model, target):
    with tempfile.TemporaryDirectory() as cache:
        for when in ("first run", "later"):
            source = FIRST_RUN.format(model=model)
            ours, importing = in_new_process(source, NUMBA_CACHE_DIR=cache, PYTHONPATH=str(ROOT))
            yield at_most(f"{title}, {when}", ours, "importing scikit-learn", importing, target)


def ames_stepwise(title, model, target):
    frame = pd.read_csv(AMES)
    X, y = frame.iloc[:, :-1], frame.iloc[:, -1]

    def analyse(X):
        model.fit(X, y).test().confidence_interval()

    analyse(X.iloc[:, :6])
    matrix = np.random.default_rng(0).normal(size=(2930, 275))
    yardstick, _ = cpu_seconds(np.linalg.lstsq, matrix, y.to_numpy(), repeats=15)
    yield at_most(title, cpu_seconds(analyse, X)[0], "`lstsq` of 2930 × 275", yardstick, target)


def ames_lasso():
    source = partial(AMES_LASSO.format, path=str(AMES))
    warm_up = "from sklearn_si._compile import expect_long_run; expect_long_run()"
    ours = in_new_process(source(warm_up=warm_up), PYTHONPATH=str(ROOT))
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "sklearn_si"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        released = in_new_process(source(warm_up=""), PYTHONPATH=folder)
    yield faster("Encoder, scaler and `LassoCV` on Ames", ours, "release 0.1", released, 5)


def wide_lasso(n, p, n_datasets, target):
    def analyse(X, y):
        SelectiveInferenceTest(LassoCV(), sigma=1.0).fit(X, y).test(precision=1e-3)

    analyse(*regression_data(30, 40, 2, 1.0, seed=0))
    datasets = [regression_data(n, p, 5, 0.5, seed) for seed in range(n_datasets)]
    times = [[cpu_seconds(run, *data)[0] for run in (analyse, LassoCV().fit)] for data in datasets]
    ours, own = np.mean(times, axis=0)
    yield at_most(f"`LassoCV` at {n, p}, p-values at 1e-3", ours, "its own fit", own, target)


def against_sicore(case, n_turns, target):
    theirs, ours, _ = race(*case, n_turns)
    yield faster(f"Stepwise at {case[2]}, p-values at 1e-3", ours, "sicore", theirs, target)


def at_most(title, ours, yardstick, seconds, target):
    ratio = f"{ours / seconds:.3g} times as long"
    return title, duration(ours), f"{yardstick}, {duration(seconds)}", ratio, target


def faster(title, ours, yardstick, seconds, target):
    ratio = f"{seconds / ours:.3g} times as fast"
    return title, duration(ours), f"{yardstick}, {duration(seconds)}", ratio, target


Stepwise, RANDOMIZED = SelectiveStepwiseRegressor, {"randomization": 0.25, "random_state": 0}
ROWS = {
    "table": partial(first_run, "Diabetes table", STEPWISE.format("selected"), 1),
    "table-full": partial(first_run, "The same, full target", STEPWISE.format("full"), 1),
    "pipeline": partial(first_run, "Diabetes pipeline", PIPELINE.format({}), "8 s"),
    "pipeline-randomized": partial(
        first_run, "The same, randomised", PIPELINE.format(RANDOMIZED), "8 s"
    ),
    "ames": partial(ames_stepwise, "Stepwise on Ames", Stepwise(), 500),
    "ames-full": partial(ames_stepwise, "The same, full target", Stepwise(target="full"), 1500),
    "ames-randomized": partial(
        ames_stepwise, "The same, randomised", SelectiveInferenceTest(**RANDOMIZED), 1500
    ),
    "ames-backward": partial(
        ames_stepwise, "The same, backward", Stepwise(direction="backward"), ""
    ),
    "ames-both": partial(ames_stepwise, "The same, both ways", Stepwise(direction="both"), ""),
    "ames-lasso": ames_lasso,
    "lasso-500": partial(wide_lasso, 100, 500, 3, 100),
    "lasso-2000": partial(wide_lasso, 200, 2000, 1, 200),
    "sicore-10": partial(against_sicore, CASES[0], 2, 150),
    "sicore-100": partial(against_sicore, CASES[1], 2, 200),
    "sicore-1000": partial(against_sicore, CASES[2], 1, 300),
}


def measure(names):
    for name in names:
        if name.startswith("ames") and not AMES.exists():
            yield name, "", "", "skipped: the folder ../shared is absent", ""
        else:
            yield from ROWS[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"no such rows: {sorted(unknown)}. Choose from {', '.join(ROWS)}.")
    expect_long_run()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        print_table(["Wait", "Time", "Yardstick", "Ratio", "Target"], measure(names))
