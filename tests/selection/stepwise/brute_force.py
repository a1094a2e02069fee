"""Stepwise selection by refitting least squares for every move, and data to try it on."""

import numpy as np
import pandas as pd


def brute_force_path(
    blocks,
    y,
    size,
    keep=(),
    weights=None,
    sigma=None,
    intercept=True,
    direction="forward",
    cap=None,
):
    """Return the selected blocks in order of entry, and the moves that led there."""
    n = len(y)
    weights = np.ones(n) if weights is None else weights
    root, by_criterion = np.sqrt(weights), isinstance(size, str)

    def rss_and_rank(chosen):
        design = np.column_stack([np.full(n, float(intercept)), *(blocks[j] for j in chosen)])
        coef, _, rank, _ = np.linalg.lstsq(design * root[:, None], y * root, rcond=1e-10)
        return np.sum(weights * (y - design @ coef) ** 2), rank

    def criterion(rss, rank):
        fit = n * np.log(rss / n) if sigma is None else rss / sigma**2
        return fit + rank * (2 if size == "aic" else np.log(n))

    def toggled(j):
        return [k for k in order if k != j] if j in order else [*order, j]

    free, moves = [j for j in range(len(blocks)) if j not in keep], []
    order = [*keep, *(free if direction == "backward" else [])]
    if not by_criterion:
        cap = size
    elif cap is None:
        cap = len(blocks) if direction == "backward" else n // 2
    while True:
        (rss, rank), excess = rss_and_rank(order), len(order) - len(keep) - cap
        gains, spanned = {}, []
        for j in free:
            if direction == "forward" if j in order else direction == "backward" or excess >= 0:
                continue
            new_rss, new_rank = rss_and_rank(toggled(j))
            if new_rank == rank:
                spanned += [j] * (j in order)
            elif by_criterion:
                gains[j] = criterion(rss, rank) - criterion(new_rss, new_rank)
            elif excess:
                gains[j] = (rss - new_rss) / abs(new_rank - rank)
        best = max(gains.values(), default=0.0)
        if not spanned and best <= 0 and excess <= 0:
            return order, moves
        tied = [j for j in gains if gains[j] >= best - 1e-10 * (1 + abs(best))]
        moves.append(spanned[-1] if spanned else tied[0])
        order = toggled(moves[-1])


def mixed_data(seed, n=40):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)), columns=list("abcd"))
    X.insert(1, "three", rng.permutation(np.resize(list("uvw"), n)))
    X["four"] = rng.permutation(np.resize(list("pqrs"), n))
    y = 0.5 * X["a"] + (X["three"] == "v") + rng.normal(size=n)
    return X, y.to_numpy(), rng.uniform(0.3, 3, n)


def tangled_data(seed, n=50):
    """A proxy that enters first and then leaves, factors that share a level, and exact copies."""
    X, y, weights = mixed_data(seed, n)
    rng = np.random.default_rng(seed + 1)
    X["proxy"] = X["b"] + X["c"] + 0.8 * rng.normal(size=n)
    X["nested"] = np.where(X["three"] == "w", "z", rng.choice(list("xy"), n))
    X["copy"], X["is_p"] = -2 * X["a"], (X["four"] == "p").astype(float)
    return X, y + X["b"].to_numpy() + X["c"].to_numpy(), weights


def numeric_blocks(X, intercept=True):
    return [pd.get_dummies(X[[name]], drop_first=intercept).to_numpy(float) for name in X]
