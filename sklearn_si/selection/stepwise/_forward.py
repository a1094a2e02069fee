"""Forward stepwise selection on the observed data, by Gram-Schmidt."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.data._design import Design, widest_block

# The winner is the first candidate whose score reaches (1 − TIE) · best − MARGIN · ‖y‖². The fit
# and the probe both apply this, so that rounding never decides between equivalent columns.
TIE, MARGIN = 1e-10, 1e-26
# A squared length found by subtraction is recomputed once it has shrunk by this factor.
STALE = 1e-4
_CHUNK = 64


@stored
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
    direction: str = "forward"

    @property
    def residual_use(self) -> str:
        """What makes the selection depend on y other than through Xᵀy, if anything."""
        return "the stopping rule" if self.penalty is not None and self.sigma is None else ""

    def score_table(self, max_rank: int) -> Floats:
        """Return rows (a, b, c) such that a block of that rank scores a · drop + b · RSS + c.

        Row 0 scores stopping. A common offset makes rank 1 score a multiple of its drop alone,
        so that a relative tolerance means the same under every criterion.
        """
        ranks = range(max_rank + 1)
        if self.penalty is None:
            return np.array([(1 / rank, 0, 0) if rank else (0, 0, -math.inf) for rank in ranks])
        if self.sigma is not None:
            return np.array([(1, 0, (1 - rank) * self.penalty * self.sigma**2) for rank in ranks])
        growths = (math.expm1((rank - 1) * self.penalty / self.n_samples) for rank in ranks)
        return np.array([(1 + growth, -growth, 0) for growth in growths])


@dataclass(frozen=True)
class ForwardPath:
    """The blocks in order of entry, and the orthonormal basis Q that they built.

    ``entered`` lists the columns that added a row to ``basis``; the other columns of those blocks
    were redundant. ``coordinates`` is QᵀX and ``projection`` is Qᵀy. For what Q leaves of each
    column, ``lengths`` holds the squared length and ``products`` the inner product with y.
    ``capped`` says that the criterion would have taken a larger model than the policy allows.
    """

    order: list[int]
    entered: Indices
    basis: Floats
    coordinates: Floats
    projection: Floats
    residual: Floats
    lengths: Floats
    products: Floats
    capped: bool = False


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
    full = len(state.order) == len(policy.keep) + policy.size
    capped = full and policy.penalty is not None and state.best_block() >= 0
    rank = len(state.entered)
    basis = state.basis[:rank]
    return ForwardPath(
        state.order,
        np.array(state.entered, dtype=np.int64),
        basis,
        state.coordinates[:rank],
        basis @ y,
        state.residual,
        np.where(state.lengths < np.inf, state.lengths, 0.0),
        state.products,
        capped,
    )


def invert_triangle(matrix: Floats) -> Floats:
    """Return the inverse of a square matrix's upper triangle."""
    return np.asarray(blas.dtrsm(1.0, matrix, np.eye(len(matrix)))) if len(matrix) else matrix


def project_out(basis: Floats, vectors: Floats) -> Floats:
    """Return what orthonormal rows leave of a vector or of columns. Twice is enough."""
    for _ in range(2):
        vectors = vectors - basis.T.dot(basis.dot(vectors))
    return vectors


class _Orthogonalisation:
    """The running state of the selection. A step costs one pass over the design."""

    def __init__(self, design: Design, y: Floats, policy: StepPolicy) -> None:
        self.design = design
        n_rows, n_columns = design.columns.shape
        widest = widest_block(design.starts)
        self.table = policy.score_table(widest)
        self.wide_blocks = (
            [] if widest == 1 else np.flatnonzero(np.diff(design.starts) > 1).tolist()
        )
        self.order: list[int] = []
        self.entered: list[int] = []
        most = min(n_rows, n_columns, (len(policy.keep) + policy.size + 1) * widest)
        self.basis, self.coordinates = np.empty((most, n_rows)), np.empty((most, n_columns))
        self.residual = y
        self.products = y.dot(design.columns)
        self.rss = self.rss_of_products = float(y.dot(y))
        self.margin = MARGIN * self.rss
        # A column with nothing left has an infinite length here, and a penalty of -inf.
        self.lengths, self.penalties = np.ones(n_columns), np.zeros(n_columns)
        self.stale_below = STALE * self.lengths
        # A constant column is zero, and so is its product with any y.
        self._refresh((self.products == 0).nonzero()[0])

    def best_block(self) -> int:
        """Return the block that enters next, or -1 to stop."""
        scores = self.products * self.products / self.lengths + self.penalties
        if self.wide_blocks:
            scores = scores[self.design.starts[:-1]]
        for block in self.wide_blocks:
            vectors, _ = self._new_directions(block)
            drop = np.sum(vectors.dot(self.residual) ** 2)
            scores[block] = (
                self.table[len(vectors)] @ (drop, self.rss, 1) if len(vectors) else -np.inf
            )
        needed = (1 - TIE) * scores[scores.argmax()] - self.margin
        if self.table[0, 1] * self.rss + self.table[0, 2] >= needed:
            return -1
        return int((scores >= needed).argmax())

    def enter(self, block: int) -> None:
        """Add a block to the model."""
        vectors, columns = self._new_directions(block)
        self.order.append(block)
        for index, column in enumerate(columns):
            vector = vectors[index]
            row = vector.dot(self.design.columns, out=self.coordinates[len(self.entered)])
            explained = vector.dot(self.residual)
            self.entered.append(column)
            self.lengths -= row * row
            self.products -= explained * row
            self.residual = self.residual - explained * vector
        own = slice(self.design.starts[block], self.design.starts[block + 1])
        self.lengths[own], self.penalties[own] = np.inf, -np.inf
        self.rss = float(self.residual.dot(self.residual))
        if self.rss < STALE * self.rss_of_products:
            self.residual = project_out(self.basis[: len(self.entered)], self.residual)
            self.rss = self.rss_of_products = float(self.residual.dot(self.residual))
            self.products = self.residual.dot(self.design.columns)
        self._refresh((self.lengths < self.stale_below).nonzero()[0])

    def _new_directions(self, block: int) -> tuple[Floats, list[int]]:
        """Return orthonormal rows for what a block would add, and the columns that gave them."""
        design, rank = self.design, len(self.entered)
        end, columns = rank, []
        if block in self.order:
            return self.basis[:0], []
        # They are written past the current rank, where they belong if the block enters.
        for column in range(design.starts[block], design.starts[block + 1]):
            vector = project_out(self.basis[:end], design.columns[:, column])
            length = math.sqrt(vector.dot(vector))
            if length > design.floor[column] and end < len(self.basis):
                np.divide(vector, length, out=self.basis[end])
                end += 1
                columns.append(column)
        return self.basis[rank:end], columns

    def _refresh(self, stale: Indices) -> None:
        """Replace nearly explained columns by their remainders, before subtraction ruins them."""
        for start in range(0, len(stale), _CHUNK):
            chunk = stale[start : start + _CHUNK]
            rest = project_out(self.basis[: len(self.entered)], self.design.columns[:, chunk])
            lengths = np.einsum("ij,ij->j", rest, rest)
            spent = chunk[lengths <= self.design.floor[chunk] ** 2]
            self.design.columns[:, chunk] = rest
            self.products[chunk] = self.residual.dot(rest)
            self.lengths[chunk], self.stale_below[chunk] = lengths, STALE * lengths
            self.lengths[spent], self.penalties[spent] = np.inf, -np.inf
