"""The peers' side of speed_against_peers.py. It runs in their environments, and prints JSON."""

import json
import sys

import numpy as np
from measure import cpu_seconds, null_and_signal


def stepwise_and_stretch(X, a, b, z, size):
    """Return the order of entry at a + b z, and the interval on which it and the signs hold.

    Every step is vectorised over the columns, and updates them rather than refitting.
    """
    lines, lengths = np.array([a, b]) @ X, np.einsum("ij,ij->j", X, X)
    basis, rows = np.empty((size, len(X))), np.empty((size, X.shape[1]))
    free, order, low, high = np.ones(X.shape[1], dtype=bool), [], -np.inf, np.inf
    for step in range(size):
        scores = lines[:, free] / np.sqrt(lengths[free])
        values = scores[0] + z * scores[1]
        best = np.argmax(np.abs(values))
        winner, rivals = np.sign(values[best]) * scores[:, [best]], np.delete(scores, best, axis=1)
        intercept, slope = np.hstack([winner - rivals, winner + rivals])
        rising, falling = slope > 1e-12, slope < -1e-12
        low = np.max(-intercept[rising] / slope[rising], initial=low)
        high = np.min(-intercept[falling] / slope[falling], initial=high)
        column = np.flatnonzero(free)[best]
        order.append(int(column))
        free[column] = False
        basis[step] = (X[:, column] - rows[:step, column] @ basis[:step]) / np.sqrt(lengths[column])
        rows[step] = basis[step] @ X
        lines = lines - np.outer([a @ basis[step], b @ basis[step]], rows[step])
        lengths = lengths - rows[step] ** 2
    return order, [[low, high]]


def sicore_stepwise(X, y, size):
    from sicore import SelectiveInferenceNorm

    X, y = X - X.mean(axis=0), y - y.mean()
    selected = sorted(stepwise_and_stretch(X, y, 0 * y, 0.0, size)[0])
    return [
        SelectiveInferenceNorm(y, 1.0, contrast)
        .inference(
            lambda a, b, z: stepwise_and_stretch(X, a, b, z, size),
            lambda order: sorted(order) == selected,
            precision=1e-3,
        )
        .p_value
        for contrast in np.linalg.pinv(X[:, selected])
    ]


def si4pipeline_run(X, y, rule, parameters):
    import si4pipeline as plp

    manager = plp.construct_pipelines(getattr(plp, rule)(*plp.initialize_dataset(), parameters))
    if isinstance(parameters, list):
        manager.tune(X, y, num_folds=5, random_state=0)
    selected, pvalues = manager.inference(X, y, sigma=1.0)
    return [pvalue for _, pvalue in sorted(zip(selected, pvalues, strict=True))]


RUNS = {
    "stepwise": sicore_stepwise,
    "tuned": lambda X, y, _: si4pipeline_run(X, y, "stepwise_feature_selection", [3, 5, 7]),
    "lasso": lambda X, y, _: si4pipeline_run(X, y, "lasso", 0.1),
}

if __name__ == "__main__":
    name, (n, p, size, n_pairs) = sys.argv[1], map(int, sys.argv[2:])
    __import__("sicore" if name == "stepwise" else "si4pipeline")  # Importing is not timed.
    runs = [cpu_seconds(RUNS[name], X, y, size) for X, y in null_and_signal(n, p, size, n_pairs)]
    print(json.dumps(runs))
