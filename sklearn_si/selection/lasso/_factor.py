"""Kernels that keep a lower Cholesky factor as columns come and go.

Short loops cost more to start than to run, so most work on a pair of vectors: a value and a slope.
"""

import math

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats


@kernel
def dots(first: Floats, second: Floats, other: Floats, length: int) -> tuple[float, float]:
    """Return the inner products of two vectors' leading parts with another's."""
    one = two = 0.0
    for i in range(length):
        one += first[i] * other[i]
        two += second[i] * other[i]
    return one, two


@kernel
def subtract(
    first: Floats, second: Floats, one: float, two: float, other: Floats, length: int
) -> None:
    """Take a multiple of another vector from each of two vectors' leading parts."""
    for i in range(length):
        entry = other[i]
        first[i] -= one * entry
        second[i] -= two * entry


@kernel
def solve_lower(factor: Floats, first: Floats, second: Floats, size: int) -> None:
    """Divide two vectors by the factor, in place."""
    for row in range(size):
        entries = factor[row]
        one, two = dots(first, second, entries, row)
        inverse = 1.0 / entries[row]
        first[row], second[row] = (first[row] - one) * inverse, (second[row] - two) * inverse


@kernel
def solve_upper(factor: Floats, first: Floats, second: Floats, size: int) -> None:
    """Divide two vectors by the factor's transpose, in place."""
    for row in range(size - 1, -1, -1):
        entries = factor[row]
        inverse = 1.0 / entries[row]
        first[row], second[row] = one, two = first[row] * inverse, second[row] * inverse
        subtract(first, second, one, two, entries, row)


@kernel
def finish_row(factor: Floats, square: float, row: int) -> float:
    """Turn a row of inner products with earlier columns into the factor's; return its pivot²."""
    entries = factor[row]
    solve_lower(factor, entries, entries, row)
    left = square - dots(entries, entries, entries, row)[0]
    entries[row] = math.sqrt(max(left, 0.0))
    return left


@kernel
def delete_row(factor: Floats, place: int, size: int) -> None:
    """Take a column out of the factorisation, leaving ``size`` of them."""
    for row in range(place, size):
        for i in range(row + 2):
            factor[row, i] = factor[row + 1, i]
    # Rotations clear what now stands above the diagonal.
    for row in range(place, size):
        first, second = factor[row, row], factor[row, row + 1]
        length = math.sqrt(first * first + second * second)
        cosine, sine = first / length, second / length
        for later in range(row, size):
            first, second = factor[later, row], factor[later, row + 1]
            factor[later, row] = cosine * first + sine * second
            factor[later, row + 1] = cosine * second - sine * first
