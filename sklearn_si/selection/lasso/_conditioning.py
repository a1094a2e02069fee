"""Find the columns on which the lasso cannot be followed reliably, from X alone."""

import numpy as np
from scipy import linalg

from sklearn_si._typing import Floats, Indices
from sklearn_si.data._design import Design

# The follower works from inner products, and so loses twice the digits that columns share.
_NEAR = 1e-5
# The ridge term of an alpha as small as this is counted on to keep an elastic net's columns apart.
_SMALL_ALPHA = 1e-4
_INVOLVED = 1e-3


def unfollowable_columns(design: Design, l1_ratio: float) -> list[int]:
    """Return the columns that are nearly, but not exactly, combinations of each other.

    In a wide design every column is an exact combination, so only near twins show.
    """
    columns = design.columns
    found = _near_combinations(design)
    if columns.shape[1] >= len(columns):
        found = np.union1d(found, _near_twins(columns))
    ridge = _SMALL_ALPHA * (1 - l1_ratio) * len(columns) / design.scale[found] ** 2
    return found.tolist() if (ridge < _NEAR**2).any() else []


def _near_combinations(design: Design) -> Indices:
    columns = design.columns
    if columns.shape[1] > len(columns):
        factor, order = linalg.qr(columns, mode="r", pivoting=True, check_finite=False)
        rank = int(np.sum(np.abs(np.diag(factor)) > _NEAR))
    else:
        factor, order, rank, _ = linalg.lapack.dpstrf(columns.T @ columns, tol=_NEAR**2)
        order = order - 1
    if rank in (0, len(order)):
        return np.empty(0, dtype=np.int64)
    kept, rest = order[:rank], order[rank:]
    triangle = np.triu(factor[:rank, :rank])
    weights = np.zeros((len(order), len(rest)))
    weights[kept] = linalg.solve_triangular(triangle, factor[:rank, rank:])
    if columns.shape[1] > len(columns):
        left = factor[rank:, rank:]
    else:
        # Inner products cannot tell a near combination from an exact one; residuals can.
        left = columns[:, rest] - columns @ weights
        weights[kept] += linalg.cho_solve((triangle, False), (columns.T @ left)[kept])
        left = columns[:, rest] - columns @ weights
    inexact = np.linalg.norm(left, axis=0) > design.floor[rest] + design.floor @ np.abs(weights)
    involved = np.flatnonzero((np.abs(weights[:, inexact]) > _INVOLVED).any(axis=1))
    return np.union1d(rest[inexact], involved).astype(np.int64)


def _near_twins(columns: Floats) -> Indices:
    """Compare the columns that lie close along one direction. Twins are already exactly equal."""
    direction = np.random.default_rng(0).normal(size=len(columns))
    prints = np.abs(direction @ columns) / np.linalg.norm(direction)
    order = np.argsort(prints)
    order = order[columns.any(axis=0)[order]]
    found = []
    for lag in range(1, len(order)):
        close = np.flatnonzero(prints[order[lag:]] - prints[order[:-lag]] < _NEAR)
        if not len(close):
            break
        first, second = columns[:, order[close]], columns[:, order[close + lag]]
        gaps = np.linalg.norm(first - second * np.sign(np.sum(first * second, axis=0)), axis=0)
        near = close[(gaps > 0) & (gaps < _NEAR)]
        found += [*order[near], *order[near + lag]]
    return np.unique(np.array(found, dtype=np.int64))
