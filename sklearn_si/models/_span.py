"""Orthonormal bases of standardised columns, whose rank is decided by each column's floor."""

import numpy as np
from scipy import linalg

from sklearn_si._typing import Floats


def column_basis(columns: Floats, floor: Floats) -> Floats:
    """Return orthonormal columns with the same span, less what is only rounding error."""
    n_rows, n_columns = columns.shape
    if n_columns == 0:
        return np.empty((n_rows, 0))
    if n_columns <= n_rows:
        basis, triangle = linalg.qr(columns, mode="economic", check_finite=False)
        if (np.abs(np.diag(triangle)) > floor).all():
            return np.asarray(basis)
    basis, triangle, _ = linalg.qr(columns / floor, mode="economic", pivoting=True)
    return np.asarray(basis[:, : np.count_nonzero(np.abs(np.diag(triangle)) > 1)])


def with_intercept(basis: Floats, weights: Floats | None, *, intercept: bool) -> Floats:
    """Return the basis of a whole model, from that of its centred and weighted columns."""
    if not intercept:
        return basis
    constant = np.ones(len(basis)) if weights is None else np.sqrt(weights)
    return np.column_stack([basis, constant / np.linalg.norm(constant)])
