"""Fit plus all p-values at precision 1e-3, beside sicore and si4pipeline on the same data."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from measure import cpu_seconds, duration, null_and_signal, print_table
from peers import peer_python
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveInferenceTest, SelectiveStepwiseRegressor
from sklearn_si._compile import expect_long_run

PEERS = {"sicore": "sicore==3.0.0", "si4pipeline": "si4pipeline==1.0.1"}
# The run, its peer, (n, p, the number of signals and K), and how many pairs of data sets.
CASES = [
    ("stepwise", "sicore", (200, 10, 5), 10),
    ("stepwise", "sicore", (500, 100, 10), 3),
    ("stepwise", "sicore", (1000, 1000, 20), 2),
    ("tuned", "si4pipeline", (200, 10, 5), 2),
    ("lasso", "si4pipeline", (200, 50, 5), 3),
]
N_TURNS, SECONDS_A_TURN = 5, 3
TITLES = {
    "stepwise": "Stepwise, K = {}",
    "tuned": "Stepwise, K from 3, 5, 7 by 5 folds",
    "lasso": "Lasso, alpha = 0.1",
}


def our_model(name, n, size):
    if name == "stepwise":
        return SelectiveStepwiseRegressor(size, sigma=1.0)
    # si4pipeline fits no intercept, and these are its folds.
    if name == "lasso":
        return SelectiveInferenceTest(Lasso(0.1, fit_intercept=False), sigma=1.0)
    tests = np.array_split(np.random.default_rng(0).permutation(n), 5)
    search = GridSearchCV(
        SelectiveStepwiseRegressor(fit_intercept=False, sigma=1.0),
        {"n_features_to_select": [3, 5, 7]},
        cv=[(np.setdiff1d(np.arange(n), test), test) for test in tests],
        scoring="neg_mean_squared_error",
    )
    return SelectiveInferenceTest(search)


def our_pvalues(model, X, y):
    # Both peers report equal-tailed p-values.
    return model.fit(X, y).test(precision=1e-3, alternative="equal-tailed").pvalue


def race(name, peer, shape, n_pairs, n_turns=N_TURNS):
    """Return the peer's mean time and ours, and the largest gap between the p-values."""
    expect_long_run()
    script = Path(__file__).with_name("peer_runs.py")
    command = [peer_python(peer, PEERS[peer]), script, name, *map(str, (*shape, n_pairs))]
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    model = our_model(name, shape[0], shape[2])
    datasets = list(null_and_signal(*shape, n_pairs))
    our_pvalues(model, *datasets[-1]), our_pvalues(model, *datasets[0])  # Compiling is not timed.
    ours, theirs = [], []
    # The two sides take turns, because a shared machine's speed drifts.
    for turn in range(1, n_turns + 1):
        theirs += json.loads(subprocess.check_output(command, env=one_thread))
        while sum(seconds for seconds, _ in ours) < turn * SECONDS_A_TURN:
            ours += [cpu_seconds(our_pvalues, model, *data) for data in datasets]
    their_time, our_time = (np.mean([seconds for seconds, _ in runs]) for runs in (theirs, ours))
    gap = max(
        np.abs(mine - other).max(initial=0) if len(mine) == len(other) else np.nan
        for (_, mine), (_, other) in zip(ours, theirs, strict=False)
    )
    return their_time, our_time, gap


def compare(name, peer, shape, n_pairs):
    their_time, our_time, gap = race(name, peer, shape, n_pairs)
    times = duration(their_time), duration(our_time), f"{their_time / our_time:.0f}"
    return TITLES[name].format(shape[2]), shape[:2], peer, *times, f"{gap:.4f}"


if __name__ == "__main__":
    headings = ["Selection", "(n, p)", "Peer", "Peer's time", "Ours", "Ratio", "Largest gap in p"]
    with threadpool_limits(1):
        print_table(headings, (compare(*case) for case in CASES))
