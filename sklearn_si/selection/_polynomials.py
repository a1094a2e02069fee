"""Kernels that find how far polynomials stay non-negative. The constant term comes first."""

import math

from sklearn_si._compile import allocating_kernel, kernel, strict_kernel
from sklearn_si._typing import Floats

# Stands in for an infinite distance, which would give 0 · ∞ in Horner's rule.
FAR = 1e30


@kernel
def quadratic_exit(value: float, slope: float, curve: float) -> float:
    """Return the first h ≥ 0 after which value + slope h + curve h² is negative.

    A negative value counts as zero: the caller knows that it is rounding error.
    """
    value = max(value, 0.0)
    if slope >= 0.0 and curve >= 0.0:
        return math.inf
    discriminant = slope * slope - 4.0 * curve * value
    if discriminant <= 0.0 and curve > 0.0:
        return math.inf
    # Each branch is the form of the root formula in which nothing cancels.
    if slope < 0.0:
        return 2.0 * value / (math.sqrt(discriminant) - slope)
    return (slope + math.sqrt(discriminant)) / (-2.0 * curve)


@kernel
def shift(terms: Floats, distance: float) -> None:
    """Rewrite p(h) as p(h + distance), in place."""
    for done in range(len(terms) - 1):
        for power in range(len(terms) - 2, done - 1, -1):
            terms[power] += distance * terms[power + 1]


@kernel
def polynomial_exit(terms: Floats, limit: float) -> float:
    """Return how far a polynomial stays non-negative, up to ``limit``. This overwrites it.

    Each step goes to the root of a parabola that lies below the polynomial, so no root is missed.
    """
    covered, window = 0.0, 1.0
    for _ in range(300):
        window = min(window, limit - covered)
        curve = 0.0
        for power in range(len(terms) - 1, 2, -1):
            curve = (curve + min(terms[power], 0.0)) * window
        step = min(quadratic_exit(terms[0], terms[1], terms[2] + curve), window)
        if step == limit - covered:
            return limit
        covered += step
        if step <= 1e-15 * covered:
            break
        shift(terms, step)
        window = 2.0 * step
    return covered


@kernel
def first_exit(polynomials: Floats, n_terms: int, limit: float) -> tuple[float, int]:
    """Return how far all rows stay non-negative, and the first to fail, or -1 if none does.

    Only their first ``n_terms`` count. With more than 3, the rows are overwritten.
    """
    failing = -1
    for row in range(len(polynomials)):
        worst = 0.0
        for power in range(n_terms - 1, 0, -1):
            worst = (worst + min(polynomials[row, power], 0.0)) * limit
        if worst == 0.0 or polynomials[row, 0] + worst >= 0.0:
            continue
        if n_terms <= 3:
            curve = polynomials[row, 2] if n_terms == 3 else 0.0
            distance = quadratic_exit(polynomials[row, 0], polynomials[row, 1], curve)
        else:
            distance = polynomial_exit(polynomials[row, :n_terms], limit)
        if distance < limit:
            limit, failing = distance, row
    return limit, failing


@kernel
def reflect(polynomials: Floats) -> None:
    """Rewrite each row p(h) as p(−h), in place."""
    for row in range(len(polynomials)):
        for power in range(1, polynomials.shape[1], 2):
            polynomials[row, power] = -polynomials[row, power]


@strict_kernel
@allocating_kernel
def narrow(polynomials: Floats, z: float, low: float, high: float) -> tuple[float, float]:
    """Narrow [low, high] to where all rows, in powers of the distance from z, are non-negative."""
    forwards, backwards = polynomials.copy(), polynomials.copy()
    reflect(backwards)
    right, fails_right = first_exit(forwards, polynomials.shape[1], min(high - z, FAR))
    left, fails_left = first_exit(backwards, polynomials.shape[1], min(z - low, FAR))
    return z - left if fails_left >= 0 else low, z + right if fails_right >= 0 else high
