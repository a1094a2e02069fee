"""Find columns that are the same but for rounding."""

import functools

import numpy as np

from sklearn_si._typing import Floats, Indices


def first_twins(columns: Floats, *, signed: bool = False, slack: Floats | None = None) -> Indices:
    """Return, for each row, the first row that equals it up to rounding and, by default, sign.

    ``slack`` is the length of any further error in each row.
    """
    prints = columns @ _directions(columns.shape[1])
    if not signed:
        prints *= np.where(prints[:, :1] < 0, -1.0, 1.0)
    order = np.argsort(prints[:, 0])
    gaps = np.abs(np.diff(prints[order], axis=0)).max(axis=1)
    if slack is not None:
        gaps -= slack[order[1:]] + slack[order[:-1]]
    starts = np.append(True, gaps > 1e-11 * np.abs(prints[order[1:]]).max(axis=1))
    twins = np.empty_like(order)
    twins[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[starts.cumsum() - 1]
    return twins


def equalise_twins(columns: Floats, slack: Floats) -> None:
    """Overwrite each column with its first twin, keeping its sign, so that they tie exactly."""
    # Most designs have none, which one direction is enough to show.
    prints = np.abs(_directions(len(columns))[:, 0].dot(columns))
    prints.sort()
    if (prints[1:] - prints[:-1] > 3 * slack.max()).all():
        return
    twins = first_twins(columns.T, slack=slack)
    for column in np.flatnonzero(twins != np.arange(len(twins))):
        first = columns[:, twins[column]]
        columns[:, column] = first if first @ columns[:, column] > 0 else -first


@functools.lru_cache(maxsize=4)
def _directions(length: int) -> Floats:
    return np.random.default_rng(0).normal(size=(length, 3))
