"""Forward stepwise selection on the observed data, by Gram-Schmidt."""

from dataclasses import dataclass

import numpy as np

from sklearn_si._typing import Floats, Indices
from sklearn_si.selection._design import Design

# The winner is the first candidate whose score reaches (1 − TIE) · best − MARGIN · ‖y‖². The fit
# and the probe both apply this, so that rounding never decides between equivalent columns.
TIE, MARGIN = 1e-10, 1e-26
# A squared length found by subtraction is recomputed once it has shrunk by this factor.
STALE = 1e-4
_CHUNK = 64


@dataclass(frozen=True)
class StepPolicy:
    """How forward selection ranks blocks of columns, and when it stops.

    ``keep`` enters first. Then up to ``size`` blocks enter: by the drop in the residual sum of
    squares (RSS) per unit of rank if ``penalty`` is None, and otherwise while they lower
    RSS / sigma² + penalty · rank, or n log RSS + penalty · rank if ``sigma`` is None.
    """

    size: int
    keep: tuple[int, ...] = ()
    penalty: float | None = None
    sigma: float | None = None
    n_samples: int = 1

    @property
    def residual_use(self) -> str:
        """What makes the selection depend on y other than through Xᵀy, if anything."""
        return "the stopping rule" if self.penalty is not None and self.sigma is None else ""

    def score_table(self, max_rank: int) -> Floats:
        """Return rows (a, b, c) such that a block of that rank scores a · drop + b · RSS + c.

        Row 0 scores stopping. A common offset makes rank 1 score a multiple of its drop alone,
        so that a relative tolerance means the same under every criterion.
        """
        rank = np.arange(max_rank + 1.0)
        table = np.zeros((max_rank + 1, 3))
        if self.penalty is None:
            table[1:, 0], table[0, 2] = 1 / rank[1:], -np.inf
        elif self.sigma is not None:
            table[:, 0], table[:, 2] = 1.0, (1 - rank) * self.penalty * self.sigma**2
        else:
            growth = np.expm1((rank - 1) * self.penalty / self.n_samples)
            table[:, 0], table[:, 1] = 1 + growth, -growth
        return table


@dataclass(frozen=True)
class ForwardPath:
    """The blocks in order of entry, and the orthonormal basis Q that they built.

    ``entered`` lists the columns that added a row to ``basis``; the other columns of those blocks
    were redundant. ``coordinates`` is QᵀX and ``projection`` is Qᵀy. For what Q leaves of each
    column, ``lengths`` holds the squared length and ``products`` the inner product with y.
    """

    order: list[int]
    entered: Indices
    basis: Floats
    coordinates: Floats
    projection: Floats
    residual: Floats
    lengths: Floats
    products: Floats


def forward_select(design: Design, y: Floats, policy: StepPolicy) -> ForwardPath:
    """Select blocks for a centred, weighted y. This overwrites some of ``design.columns``.

    The path is shorter than the policy asks where no block adds to the rank.
    """
    state = _Orthogonalisation(design, y, policy)
    for block in policy.keep:
        state.enter(block)
    for _ in range(policy.size):
        block = state.best_block()
        if block < 0:
            break
        state.enter(block)
    rank = len(state.entered)
    basis = state.basis[:rank]
    return ForwardPath(
        state.order,
        np.array(state.entered, dtype=np.int64),
        basis,
        np.array(state.coordinates).reshape(rank, len(state.lengths)),
        basis @ y,
        state.residual,
        state.lengths,
        state.products,
    )


def project_out(basis: Floats, vectors: Floats) -> Floats:
    """Return what orthonormal rows leave of a vector or of columns. Twice is enough."""
    for _ in range(2):
        vectors = vectors - basis.T @ (basis @ vectors)
    return vectors


class _Orthogonalisation:
    """The running state of the selection. A step costs one pass over the design."""

    def __init__(self, design: Design, y: Floats, policy: StepPolicy) -> None:
        self.design = design
        n_rows, n_columns = design.columns.shape
        widths = np.diff(design.starts)
        widest = int(widths.max(initial=1))
        self.table = policy.score_table(widest)
        self.wide_blocks = np.flatnonzero(widths > 1).tolist()
        self.order: list[int] = []
        self.entered: list[int] = []
        self.coordinates: list[Floats] = []
        most = min(n_rows, n_columns, (len(policy.keep) + policy.size) * widest)
        self.basis = np.empty((most, n_rows))
        self.residual = y
        self.products = y @ design.columns
        self.rss = self.rss_of_products = float(y @ y)
        self.margin = MARGIN * self.rss
        self.lengths = np.ones(n_columns)
        self.stale_below = np.full(n_columns, STALE)
        # A constant column is zero, and so is its product with any y.
        self._refresh(np.flatnonzero(self.products == 0))

    def best_block(self) -> int:
        """Return the block that enters next, or -1 to stop."""
        first = self.design.starts[:-1]
        lengths = self.lengths[first]
        scores = np.full(len(first), -np.inf)
        np.divide(self.products[first] ** 2, lengths, out=scores, where=lengths > 0)
        for block in self.wide_blocks:
            vectors, _ = self._new_directions(block)
            drop = np.sum((vectors @ self.residual) ** 2)
            scores[block] = (
                self.table[len(vectors)] @ (drop, self.rss, 1) if len(vectors) else -np.inf
            )
        stop = self.table[0, 1] * self.rss + self.table[0, 2]
        needed = (1 - TIE) * scores.max() - self.margin
        return -1 if stop >= needed else int(np.argmax(scores >= needed))

    def enter(self, block: int) -> None:
        """Add a block to the model."""
        vectors, columns = self._new_directions(block)
        self.order.append(block)
        for vector, column in zip(vectors, columns, strict=True):
            row = vector @ self.design.columns
            self.basis[len(self.entered)] = vector
            self.entered.append(column)
            self.coordinates.append(row)
            self.lengths -= row * row
            self.products -= (vector @ self.residual) * row
        own = slice(*self.design.starts[block : block + 2])
        self.lengths[own], self.stale_below[own] = 0.0, -np.inf
        self.residual = project_out(self.basis[: len(self.entered)], self.residual)
        self.rss = float(self.residual @ self.residual)
        if self.rss < STALE * self.rss_of_products:
            self.products, self.rss_of_products = self.residual @ self.design.columns, self.rss
        self._refresh(np.flatnonzero(self.lengths < self.stale_below))

    def _new_directions(self, block: int) -> tuple[Floats, list[int]]:
        """Return orthonormal rows for what a block would add, and the columns that gave them."""
        design, rank = self.design, len(self.entered)
        end, columns = rank, []
        if block in self.order:
            return self.basis[:0], []
        # Rows past the current rank are free, and serve as scratch space.
        for column in range(*design.starts[block : block + 2]):
            vector = project_out(self.basis[:end], design.columns[:, column])
            length = np.sqrt(vector @ vector)
            if length > design.floor[column] and end < len(self.basis):
                self.basis[end] = vector / length
                end += 1
                columns.append(column)
        return self.basis[rank:end], columns

    def _refresh(self, stale: Indices) -> None:
        """Replace nearly explained columns by their remainders, before subtraction ruins them."""
        for start in range(0, len(stale), _CHUNK):
            chunk = stale[start : start + _CHUNK]
            rest = project_out(self.basis[: len(self.entered)], self.design.columns[:, chunk])
            lengths = np.einsum("ij,ij->j", rest, rest)
            alive = lengths > self.design.floor[chunk] ** 2
            self.design.columns[:, chunk] = rest
            self.products[chunk] = self.residual @ rest
            self.lengths[chunk] = lengths * alive
            self.stale_below[chunk] = np.where(alive, STALE * lengths, -np.inf)
