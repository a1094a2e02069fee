"""Kernels that find the candidate of least cross-validated error, and how far it stays so."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_si._compile import allocating_kernel, kernel
from sklearn_si._typing import Floats, Indices
from sklearn_si.selection._polynomials import FAR, first_exit, reflect, shift

# The winner is the first candidate whose error is within this share of the least.
ERROR_TIE = 1e-11


class ErrorTable(NamedTuple):
    """Each candidate's mean squared error in each fold, as a piecewise polynomial in z.

    ``ranges[candidate, fold]`` delimits its pieces, which are in order. Piece i starts at
    ``lefts[i]``, and ``terms[i]`` is in powers of z − ``origins[i]``; an infinite constant marks a
    failed fit. For R², ``spread`` holds the quadratic in z that divides each fold's errors.
    """

    ranges: Indices
    lefts: Floats
    origins: Floats
    terms: Floats
    spread: Floats


@kernel
def _piece_at(
    table: ErrorTable, candidate: int, fold: int, z: float, heading: float, terms: Floats
) -> float:
    """Expand the piece that runs on from z, into ``terms``; return where that piece ends."""
    first, end = table.ranges[candidate, fold, 0], table.ranges[candidate, fold, 1]
    piece, above = first, end
    while above - piece > 1:
        middle = (piece + above) // 2
        if table.lefts[middle] < z or (heading > 0.0 and table.lefts[middle] == z):
            piece = middle
        else:
            above = middle
    for power in range(len(terms)):
        terms[power] = table.terms[piece, power]
    shift(terms, z - table.origins[piece])
    if heading > 0.0:
        return table.lefts[piece + 1] if piece + 1 < end else math.inf
    return table.lefts[piece] if piece > first else -math.inf


@kernel
def _spread_at(table: ErrorTable, fold: int, z: float) -> tuple[float, float, float]:
    """Return a fold's divisor at z, and its slope and curvature relative to that value."""
    if len(table.spread) == 0:
        return 1.0, 0.0, 0.0
    constant, linear, quadratic = (
        table.spread[fold, 0],
        table.spread[fold, 1],
        table.spread[fold, 2],
    )
    value = max(constant + z * (linear + z * quadratic), 1e-300)
    return value, (linear + 2.0 * z * quadratic) / value, quadratic / value


@kernel
def _lead_ends(
    table: ErrorTable,
    leader: int,
    lead: float,
    rival: int,
    z: float,
    limit: float,
    heading: float,
    scratch: Floats,
) -> float:
    """Return where the rival's error falls below ``lead`` times the leader's, or ``limit``."""
    n_terms, width = table.terms.shape[1], scratch.shape[1]
    ahead, behind, numerator, divisor = (
        scratch[2, :n_terms],
        scratch[3, :n_terms],
        scratch[0],
        scratch[1],
    )
    while heading * (limit - z) > 0.0:
        end = limit
        for power in range(width):
            numerator[power] = divisor[power] = 0.0
        divisor[0] = 1.0
        for fold in range(table.ranges.shape[1]):
            for candidate, terms in ((leader, ahead), (rival, behind)):
                piece_end = _piece_at(table, candidate, fold, z, heading, terms)
                end = piece_end if heading * (end - piece_end) > 0.0 else end
            # Add this fold's ratio to the sum so far, over a common denominator.
            value, slope, curve = _spread_at(table, fold, z)
            for power in range(width - 1, -1, -1):
                if power >= 1:
                    numerator[power] += slope * numerator[power - 1]
                if power >= 2:
                    numerator[power] += curve * numerator[power - 2]
                for own in range(min(power + 1, n_terms)):
                    numerator[power] += (
                        (behind[own] - lead * ahead[own]) / value * divisor[power - own]
                    )
                if power >= 1:
                    divisor[power] += slope * divisor[power - 1]
                if power >= 2:
                    divisor[power] += curve * divisor[power - 2]
        if heading < 0.0:
            reflect(scratch[:1])
        distance, failing = first_exit(scratch[:1], width, min(abs(end - z), FAR))
        if failing >= 0:
            return z + heading * distance
        z = end
    return limit


@allocating_kernel
def least_error(table: ErrorTable, z: float, low: float, high: float) -> tuple[int, float, float]:
    """Return the winning candidate at z, and the part of [low, high] on which it wins."""
    n_candidates, n_folds = table.ranges.shape[0], table.ranges.shape[1]
    n_terms = table.terms.shape[1]
    scratch = np.empty((4, n_terms + 2 * len(table.spread)))
    errors = np.empty(n_candidates)
    best = winner = 0
    for candidate in range(n_candidates):
        errors[candidate] = 0.0
        for fold in range(n_folds):
            _piece_at(table, candidate, fold, z, 1.0, scratch[0, :n_terms])
            errors[candidate] += scratch[0, 0] / _spread_at(table, fold, z)[0]
        if errors[candidate] < errors[best]:
            best = candidate
    while errors[winner] * (1.0 - ERROR_TIE) > abs(errors[best]):
        winner += 1
    if len(table.spread) > 0:
        # A polynomial of high degree overflows far from where it is expanded.
        reach = 2.0 * (16.0 + abs(z)) / n_folds
        low, high = max(low, z - reach), min(high, z + reach)
    # Neighbours come first: they are the likeliest to shorten the stretch, and so the others' work.
    for step in range(1, 2 * n_candidates):
        rival = winner + (step + 1) // 2 * (1 if step % 2 else -1)
        if 0 <= rival < n_candidates and errors[rival] < math.inf:
            leader = winner if rival > winner else best
            lead = 1.0 - ERROR_TIE if rival > winner else 1.0 / (1.0 - ERROR_TIE)
            high = _lead_ends(table, leader, lead, rival, z, high, 1.0, scratch)
            low = _lead_ends(table, leader, lead, rival, z, low, -1.0, scratch)
    return winner, low, high
