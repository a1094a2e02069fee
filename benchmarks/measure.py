"""Data, timing and tables for the benchmarks. It needs only NumPy, so peers' runs share it."""

import json
import os
import subprocess
import sys
import time

import numpy as np


def regression_data(n, p, n_signals, strength, seed):
    """Return a standard normal design and y, with unit noise and equal leading coefficients."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, strength * X[:, :n_signals].sum(axis=1) + rng.normal(size=n)


def null_and_signal(n, p, n_signals, n_pairs):
    """Yield data sets in pairs: pure noise, then signals of about 4 standard errors."""
    for seed in range(2 * n_pairs):
        yield regression_data(n, p, n_signals, seed % 2 * 4 / np.sqrt(n), seed)


def cpu_seconds(function, *args, repeats=1, **kwargs):
    """Return the median CPU time of a call, and its last value."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        value = function(*args, **kwargs)
        times.append(time.process_time() - start)
    return float(np.median(times)), value


def in_new_process(source, **environment):
    """Run Python source on one thread, and return what it prints, read as JSON."""
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment}
    # -P keeps the current folder off the path, so that PYTHONPATH decides which release is run.
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", source], env=env))


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def print_table(headings, rows):
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
