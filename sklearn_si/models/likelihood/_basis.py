"""An orthonormal basis that grows a block at a time, and what each candidate would add to it."""

import math

import numpy as np

from sklearn_si._typing import Floats, Indices


class GrowingBasis:
    """Modified Gram-Schmidt on ``columns``, which has one row for each column of a design.

    ``entered`` lists the columns that gave a row of ``basis``. The others were redundant.
    """

    def __init__(self, columns: Floats, starts: Indices, floor: Floats) -> None:
        self._left, self._starts, self._floor = np.array(columns, order="C"), starts, floor
        self._wide = np.flatnonzero(np.diff(starts) > 1).tolist()
        self.basis: Floats = np.empty((0, columns.shape[1]))
        self.entered: list[int] = []

    def axes(self) -> Floats:
        """Return the axis that each column would add, were its block to enter; zero for none."""
        lengths = np.sqrt(np.einsum("ij,ij->i", self._left, self._left))
        axes = self._left / np.where(lengths > self._floor, lengths, np.inf)[:, None]
        for block in self._wide:
            axes[self._own(block)] = self._block_axes(block)
        return np.asarray(axes)

    def enter(self, block: int) -> None:
        """Add a block."""
        axes = self._block_axes(block)
        adds = np.flatnonzero(axes.any(axis=1))
        self.basis = np.concatenate([self.basis, axes[adds]])
        self.entered += (self._starts[block] + adds).tolist()
        self._left -= (self._left @ axes.T) @ axes
        self._left[self._own(block)] = 0.0

    def _own(self, block: int) -> slice:
        return slice(self._starts[block], self._starts[block + 1])

    def _block_axes(self, block: int) -> Floats:
        axes, floor = self._left[self._own(block)].copy(), self._floor[self._own(block)]
        for index, axis in enumerate(axes):
            for _ in range(2 if index else 0):
                axis -= (axes[:index] @ axis) @ axes[:index]
            length = math.sqrt(axis.dot(axis))
            axis /= length if length > floor[index] else math.inf
        return axes
