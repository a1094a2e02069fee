"""Solve a system of linear and quadratic inequalities in one unknown."""

import numpy as np
from numpy.typing import ArrayLike

from sklearn_si._typing import Floats


def solve_inequalities(quadratic: ArrayLike, linear: ArrayLike, constant: ArrayLike) -> Floats:
    """Return the z at which every ``quadratic * z**2 + linear * z + constant <= 0``.

    The arguments broadcast. The answer is a sorted (m, 2) array of closed intervals, in which an
    isolated solution is a row of zero length.
    """
    terms = np.array(np.broadcast_arrays(quadratic, linear, constant), dtype=np.float64)
    terms = terms.reshape(3, -1)
    # Scaling by a power of two is exact, and keeps the discriminant from overflowing.
    a, b, c = np.ldexp(terms, -np.frexp(np.abs(terms).max(axis=0))[1])
    discriminant = b * b - 4 * a * c
    if np.any((a > 0) & (discriminant < 0)) or np.any((a == 0) & (b == 0) & (c > 0)):
        return np.empty((0, 2))

    # This form of the root formula never subtracts nearly equal numbers.
    half = -0.5 * (b + np.copysign(np.sqrt(np.maximum(discriminant, 0.0)), b))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        far, near = half / a, np.where(half == 0, 0.0, c / half)
        linear_root = -c / b
    first, second = np.minimum(near, far), np.maximum(near, far)

    low = max(
        first[a > 0].max(initial=-np.inf), linear_root[(a == 0) & (b < 0)].max(initial=-np.inf)
    )
    high = min(
        second[a > 0].min(initial=np.inf), linear_root[(a == 0) & (b > 0)].min(initial=np.inf)
    )
    # A parabola that opens downwards forbids the open interval between its roots.
    holes = np.flatnonzero((a < 0) & (discriminant > 0))
    holes = holes[np.argsort(first[holes])]
    starts = np.maximum.accumulate(np.append(low, second[holes]))
    ends = np.minimum(np.append(first[holes], high), high)
    solved = (starts <= ends) & (starts < np.inf) & (ends > -np.inf)
    return np.column_stack([starts[solved], ends[solved]])
