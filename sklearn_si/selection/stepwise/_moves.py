"""What adding or removing each block would do to one model's span. It does not depend on y."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sklearn_si._typing import Floats, Indices, Mask
from sklearn_si.selection._sample import Sample
from sklearn_si.selection.stepwise._criterion import STALE


class Moves(NamedTuple):
    """A model's orthonormal ``basis``, and the rank that each block would add (or remove, if < 0).

    Each move has orthonormal axes for the difference between the two spans, and ``owners`` holds
    each axis's block. Those of removals, ``lost``, are in the basis's coordinates. Then come those
    ``gained``, and last the ``lone`` columns, whose axes are their remainders over ``lengths``.
    """

    basis: Floats
    ranks: Indices
    owners: Indices
    lost: Floats
    gained: Floats
    lone: Indices
    lengths: Floats

    def along(self, sample: Sample, responses: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates of some responses, as rows, on all axes; and their residuals."""
        fitted = responses @ self.basis.T
        residuals = responses - fitted @ self.basis
        parts = [fitted @ self.lost.T]
        if len(self.gained) or len(self.lone):
            residuals -= (residuals @ self.basis.T) @ self.basis
            products = (residuals @ sample.columns.T)[:, self.lone]
            parts += [residuals @ self.gained.T, products / self.lengths]
        return np.concatenate(parts, axis=1), residuals


def find_moves(sample: Sample, inside: Mask, outside: Mask) -> Moves:
    """Factor the model of the blocks ``inside`` afresh, so that no error builds up on a path.

    Only the blocks ``outside`` may be added.
    """
    starts = sample.starts
    widths = starts[1:] - starts[:-1]
    block_of = np.arange(len(widths)).repeat(widths)
    columns = inside[block_of].nonzero()[0]
    basis, triangle, order = _factor(sample.columns[columns], sample.floor[columns])
    lost, losers = _removals(triangle, block_of[columns[order]], widths)

    lone = (outside & (widths == 1))[block_of].nonzero()[0]
    squares = np.empty(0)
    if len(lone):
        fitted = (sample.columns @ basis.T)[lone]
        squares = sample.derived(_squares)[lone] - np.einsum("ij,ij->i", fitted, fitted)
    clear = squares >= STALE
    by_projection = outside & (widths > 1)
    by_projection[block_of[lone[~clear]]] = True
    gained, gainers = _additions(sample, basis, by_projection[block_of].nonzero()[0], block_of)

    owners = np.concatenate([losers, gainers, block_of[lone[clear]]])
    ranks = np.bincount(owners, minlength=len(widths))
    ranks[inside] *= -1
    return Moves(basis, ranks, owners, lost, gained, lone[clear], np.sqrt(squares[clear]))


def count_independent(sample: Sample, columns: Indices) -> int:
    """Return the rank of some of a sample's columns."""
    return len(_factor(sample.columns[columns], sample.floor[columns])[0])


def _squares(sample: Sample) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", sample.columns, sample.columns))


def _factor(vectors: Floats, floor: Floats) -> tuple[Floats, Floats, Indices]:
    """Return a basis for rows, their coordinates in units of their floors, and their order there.

    The independent rows come first, and their coordinates form a triangle.
    """
    if not len(vectors):
        return vectors, np.empty((0, 0)), np.empty(0, dtype=np.int64)
    room = 64 * (len(vectors) + 1)
    packed, order, tau, *_ = lapack.dgeqp3(vectors.T / floor, room, overwrite_a=True)
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > 1))
    triangle = np.triu(packed[:rank])
    basis = packed[:, :0]
    if rank:
        basis = lapack.dorgqr(packed[:, :rank], tau[:rank], room, overwrite_a=True)[0]
    return basis.T, triangle, order - 1


def _removals(triangle: Floats, block_of: Indices, widths: Indices) -> tuple[Floats, Indices]:
    """Return the axes that only one block of the model spans, and that block for each."""
    rank = len(triangle)
    if rank == 0:
        return np.empty((0, 0)), block_of[:0]
    # Row j of the inverse is orthogonal to every independent column but the j-th.
    axes = np.ascontiguousarray(lapack.dtrtri(triangle[:, :rank])[0])
    axes /= np.sqrt(np.einsum("ij,ij->i", axes, axes))[:, None]
    owners, spare = block_of[:rank], block_of[rank:]
    for block in set(owners[widths[owners] > 1].tolist()):
        rows = (owners == block).nonzero()[0]
        packed, tau, *_ = lapack.dgeqrf(axes[rows].T, overwrite_a=True)
        axes[rows] = lapack.dorgqr(packed, tau, overwrite_a=True)[0].T
    if not len(spare):
        return axes, owners
    # What another block's redundant columns can make up for is not lost.
    covered = (axes @ triangle[:, rank:]) * (owners[:, None] != spare)
    kept = np.ones(rank, dtype=bool)
    for block in set(owners[np.abs(covered).max(axis=1) > 1].tolist()):
        rows = (owners == block).nonzero()[0]
        turn, values, _ = np.linalg.svd(covered[rows])
        axes[rows] = turn.T @ axes[rows]
        kept[rows[: np.count_nonzero(values > 1)]] = False
    return axes[kept], owners[kept]


def _additions(
    sample: Sample, basis: Floats, columns: Indices, block_of: Indices
) -> tuple[Floats, Indices]:
    """Return the axes that these columns' blocks would add, and that block for each."""
    rests, owners = sample.columns[columns], block_of[columns]
    if not len(columns):
        return rests, owners
    for _ in range(2):
        rests -= (rests @ basis.T) @ basis
    floor = sample.floor[columns]
    kept = np.einsum("ij,ij->i", rests, rests) > floor**2
    for block in set(owners[kept].tolist()):
        rows = (kept & (owners == block)).nonzero()[0]
        axes = _factor(rests[rows], floor[rows])[0]
        rests[rows[: len(axes)]], kept[rows[len(axes) :]] = axes, False
    return rests[kept], owners[kept]
