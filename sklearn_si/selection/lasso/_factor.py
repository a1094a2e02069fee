"""Kernels that keep an upper Cholesky factor as columns come and go."""

import math

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats


@kernel
def dot(first: Floats, second: Floats, length: int) -> float:
    """Return the inner product of two vectors' leading parts."""
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total


@kernel
def subtract(vector: Floats, multiple: float, other: Floats, length: int) -> None:
    """Take a multiple of another vector from a vector's leading part."""
    for i in range(length):
        vector[i] -= multiple * other[i]


@kernel
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Divide a vector by the factor's transpose, in place."""
    for row in range(size):
        rest, entries = vector[row:], factor[row, row:]
        value = rest[0] / entries[0]
        subtract(rest, value, entries, size - row)
        rest[0] = value


@kernel
def solve_upper(factor: Floats, vector: Floats, size: int) -> None:
    """Divide a vector by the factor, in place."""
    for row in range(size - 1, -1, -1):
        known = dot(factor[row, row + 1 :], vector[row + 1 :], size - row - 1)
        vector[row] = (vector[row] - known) / factor[row, row]


@kernel
def append_column(factor: Floats, products: Floats, square: float, size: int) -> float:
    """Add a column, given its inner products with the others and with itself.

    Return its squared pivot. The column above that pivot is left in ``products``.
    """
    solve_lower(factor, products, size)
    for row in range(size):
        factor[row, size] = products[row]
    left = square - dot(products, products, size)
    factor[size, size] = math.sqrt(max(left, 0.0))
    return left


@kernel
def delete_column(factor: Floats, place: int, size: int) -> None:
    """Remove a column, leaving ``size`` of them."""
    for row in range(size + 1):
        entries = factor[row, max(place, row - 1) :]
        for i in range(size - max(place, row - 1)):
            entries[i] = entries[i + 1]
    # Rotations clear what now stands below the diagonal.
    for row in range(place, size):
        upper, lower = factor[row, row:], factor[row + 1, row:]
        length = math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for i in range(size - row):
            first, second = upper[i], lower[i]
            upper[i], lower[i] = cosine * first + sine * second, cosine * second - sine * first
