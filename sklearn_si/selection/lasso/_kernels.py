"""Kernels that follow the elastic net's solution as y and the penalties move along a line.

While the active set A and its signs s stay fixed, β = (XₐᵀXₐ + λ₂ I)⁻¹ (Xₐᵀy − λ₁ s). That is
linear in the distance moved, unless λ₂ moves too. Then it is a power series, used only as far as
its last term stays at rounding error. The set changes where a coefficient reaches zero or a
correlation reaches ±λ₁.
"""

import math
from typing import Any, NamedTuple

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats, Indices
from sklearn_si.selection._polynomials import FAR, first_exit
from sklearn_si.selection.tuning._kernels import ErrorTable

SERIES_TERMS = 12
# A column's status. A blocked one is spanned by the active ones, and so never needs to enter.
FREE, ACTIVE, BLOCKED, ABSENT = 0, 1, 2, 3
_SPANNED = 1e-12
_LOST = (
    "The lasso's exact solution cannot be followed, because the columns are too nearly collinear "
    "for this penalty. Standardise them, remove redundant ones, or raise alpha."
)


class Net(NamedTuple):
    """The data of one line, in X's units, and the solution's working state."""

    columns: Floats
    products: Floats  # Two rows: Xᵀy at z = 0, and its slope.
    held_columns: Floats
    held_response: Floats
    surcharges: Floats
    positive: bool
    status: Indices
    size: Indices  # One element: how many columns are active.
    members: Indices
    signs: Floats
    cross: Floats  # Inner products of each active column with all columns.
    factor: Floats  # The lower Cholesky factor of XₐᵀXₐ + λ₂ I.
    position: Floats  # z, λ₁, λ₂, and the λ₂ that the factor holds.
    # Polynomials in the distance moved. `_expand` says how many of their terms are in use.
    beta: Floats  # By power, then by active column.
    slack: Floats  # Two rows for each column, which stay non-negative while the active set holds.
    scratch: Floats  # By power, with room for all columns or all held-out rows.


@kernel
def _factor_row(net: Net, row: int) -> bool:
    """Compute one row of the Cholesky factor; say whether its column adds to the rank."""
    factor, column = net.factor, net.members[row]
    left = net.cross[row, column] + net.position[3]
    for i in range(row):
        value = net.cross[i, column]
        for k in range(i):
            value -= factor[i, k] * factor[row, k]
        factor[row, i] = value / factor[i, i]
        left -= factor[row, i] * factor[row, i]
    factor[row, row] = math.sqrt(max(left, 0.0))
    return left > _SPANNED * net.cross[row, column]


@kernel
def _add(net: Net, column: int, sign: float) -> None:
    row, columns = net.size[0], net.columns
    net.status[column] = BLOCKED
    if row == len(net.members):
        return
    net.members[row], net.signs[row] = column, sign
    for other in range(len(columns)):
        product = 0.0
        for i in range(columns.shape[1]):
            product += columns[column, i] * columns[other, i]
        net.cross[row, other] = product
    if _factor_row(net, row):
        net.status[column] = ACTIVE
        net.size[0] += 1


@kernel
def _drop(net: Net, column: int) -> None:
    size, factor, cross, place = net.size[0] - 1, net.factor, net.cross, 0
    while net.members[place] != column:
        place += 1
    for row in range(place, size):
        net.members[row], net.signs[row] = net.members[row + 1], net.signs[row + 1]
        for other in range(cross.shape[1]):
            cross[row, other] = cross[row + 1, other]
        for k in range(row + 2):
            factor[row, k] = factor[row + 1, k]
    # Rotations clear what now stands above the diagonal.
    for row in range(place, size):
        length = math.sqrt(factor[row, row] ** 2 + factor[row, row + 1] ** 2)
        cosine, sine = factor[row, row] / length, factor[row, row + 1] / length
        for later in range(row, size):
            first, second = factor[later, row], factor[later, row + 1]
            factor[later, row] = cosine * first + sine * second
            factor[later, row + 1] = cosine * second - sine * first
    net.size[0] = size
    for other in range(len(net.status)):
        if other == column or net.status[other] == BLOCKED:
            net.status[other] = FREE


@kernel
def _solve(factor: Floats, vector: Floats, size: int) -> None:
    for row in range(size):
        value = vector[row]
        for k in range(row):
            value -= factor[row, k] * vector[k]
        vector[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        value = vector[row] / factor[row, row]
        vector[row] = value
        for k in range(row):
            vector[k] -= value * factor[row, k]


@kernel
def _series_reach(beta: Floats, size: int) -> float:
    """Return how far a power series is accurate to rounding error."""
    first = before_last = last = 0.0
    for i in range(size):
        first += abs(beta[0, i]) + abs(beta[1, i])
        before_last += abs(beta[SERIES_TERMS - 2, i])
        last += abs(beta[SERIES_TERMS - 1, i])
    if last == 0.0:
        return math.inf
    return min((1e-13 * first / last) ** (1.0 / (SERIES_TERMS - 1)), 0.25 * before_last / last)


@kernel
def _expand(net: Net, dz: float, d_lasso: float, d_ridge: float) -> tuple[int, float]:
    """Fill in ``beta`` and ``slack`` for this velocity. Return their terms in use and reach."""
    size, n_columns, products, cross = net.size[0], len(net.status), net.products, net.cross
    z, lasso = net.position[0], net.position[1]
    if net.position[3] != net.position[2]:
        net.position[3] = net.position[2]
        for row in range(size):
            if not _factor_row(net, row):
                raise ValueError(_LOST)
    n_terms = 2 if d_ridge == 0.0 else SERIES_TERMS
    beta, slack, correlation = net.beta, net.slack, net.scratch[0]
    for power in range(n_terms):
        weight = 1.0 if power == 0 else 0.0
        along = z if power == 0 else dz if power == 1 else 0.0
        penalty = lasso if power == 0 else d_lasso if power == 1 else 0.0
        for column in range(n_columns):
            correlation[column] = weight * products[0, column] + along * products[1, column]
        for row in range(size):
            column = net.members[row]
            beta[power, row] = (
                correlation[column] - penalty * net.surcharges[column] * net.signs[row]
            )
            if power > 0:
                beta[power, row] -= d_ridge * beta[power - 1, row]
        _solve(net.factor, beta[power], size)
        for row in range(size):
            value = beta[power, row]
            for column in range(n_columns):
                correlation[column] -= value * cross[row, column]
        for column in range(n_columns):
            watched = net.status[column] == FREE or net.status[column] == BLOCKED
            bound = penalty * net.surcharges[column]
            slack[2 * column, power] = bound - correlation[column] if watched else 0.0
            watched = watched and not net.positive
            slack[2 * column + 1, power] = bound + correlation[column] if watched else 0.0
        for row in range(size):
            slack[2 * net.members[row], power] = net.signs[row] * beta[power, row]
    for column in range(n_columns):
        # The optimality conditions are checked at every step, so a lost path cannot go unnoticed.
        rounding = 1e-9 * (abs(products[0, column]) + abs(z * products[1, column]))
        least = min(slack[2 * column, 0], slack[2 * column + 1, 0])
        if net.status[column] != ACTIVE and not least >= -1e-5 * abs(lasso) - rounding:
            raise ValueError(_LOST)
        if net.status[column] == BLOCKED:
            for power in range(1, n_terms):
                slack[2 * column, power] = slack[2 * column + 1, power] = 0.0
    return n_terms, math.inf if d_ridge == 0.0 else _series_reach(beta, size)


@kernel
def _record(net: Net, n_terms: int, dz: float, step: float, table: ErrorTable, piece: int) -> None:
    """Write the held-out error from here on as one piece of the table."""
    z, held, residual = net.position[0], net.held_columns, net.scratch
    for power in range(n_terms):
        weight = 1.0 if power == 0 else 0.0
        along = z if power == 0 else dz if power == 1 else 0.0
        for i in range(held.shape[1]):
            residual[power, i] = weight * net.held_response[0, i] + along * net.held_response[1, i]
        for row in range(net.size[0]):
            value, column = net.beta[power, row], net.members[row]
            for i in range(held.shape[1]):
                residual[power, i] -= value * held[column, i]
    for power in range(table.terms.shape[1]):
        total = 0.0
        for first in range(max(0, power - n_terms + 1), min(power + 1, n_terms)):
            for i in range(held.shape[1]):
                total += residual[first, i] * residual[power - first, i]
        # The table is in powers of z, whichever way we are moving.
        table.terms[piece, power] = dz * total if power % 2 else total
    table.origins[piece], table.lefts[piece] = z, min(z, z + dz * step)


@kernel
def _travel(net: Net, z: float, lasso: float, ridge: float, table: ErrorTable, count: int) -> int:
    """Move the solution in a straight line to this z and these penalties.

    While z moves, each stretch becomes a piece of the table, after the ``count`` already there.
    Return the new count, which may exceed the table's room.
    """
    position = net.position
    remaining = abs(z - position[0]) if z != position[0] else 1.0
    dz, d_lasso = (z - position[0]) / remaining, (lasso - position[1]) / remaining
    d_ridge = (ridge - position[2]) / remaining
    n_stalls = 0
    while remaining > 0.0:
        n_terms, reach = _expand(net, dz, d_lasso, d_ridge)
        step, failing = first_exit(net.slack, n_terms, min(remaining, reach))
        if dz != 0.0 and step > 0.0:
            if count < len(table.lefts):
                _record(net, n_terms, dz, step, table, count)
            count += 1
        n_stalls = n_stalls + 1 if remaining - step == remaining else 0
        if n_stalls > 100 + 10 * len(net.status):
            raise ValueError(_LOST)
        # Measured back from the end, so that rounding error does not build up on the way.
        remaining -= step
        position[0], position[1] = z - remaining * dz, lasso - remaining * d_lasso
        position[2] = ridge - remaining * d_ridge
        if failing >= 0 and net.status[failing // 2] == ACTIVE:
            _drop(net, failing // 2)
        elif failing >= 0:
            _add(net, failing // 2, -1.0 if failing % 2 else 1.0)
    return count


@kernel
def _restart(net: Net, z: float, lasso: float, ridge: float) -> None:
    """Empty the active set, at a λ₁ large enough for that to be the solution at z."""
    net.size[0] = 0
    for column in range(len(net.status)):
        if net.status[column] != ABSENT:
            net.status[column] = FREE
            lasso = max(lasso, abs(net.products[0, column] + z * net.products[1, column]))
    net.position[0], net.position[1], net.position[2], net.position[3] = z, lasso, ridge, ridge


@kernel
def solve_at(
    net_fields: Any, fresh: bool, z: float, penalties: Floats, no_table_fields: Any
) -> tuple[int, float, float]:
    """Move to z, and return the terms of ``beta`` in use and the stretch on which they hold.

    ``penalties`` holds λ₁ and λ₂, then their slopes in z. A ``fresh`` solution starts from nothing.
    """
    net, no_table = Net(*net_fields), ErrorTable(*no_table_fields)
    if fresh:
        _restart(net, z, penalties[0, 0], penalties[0, 1])
    _travel(net, z, penalties[0, 0], penalties[0, 1], no_table, len(no_table.lefts))
    n_terms, low, high = 0, z, z
    for dz in (-1.0, 1.0):
        n_terms, reach = _expand(net, dz, dz * penalties[1, 0], dz * penalties[1, 1])
        distance, failing = first_exit(net.slack, n_terms, min(reach, FAR))
        low, high = high, z + dz * (distance if failing >= 0 else reach)
    return n_terms, low, high


@kernel
def tabulate(
    net: Net,
    window: Floats,
    penalties: Floats,
    table: ErrorTable,
    first: int,
    fold: int,
    count: int,
) -> int:
    """Record one fold's errors over a window of z, for a descending grid of penalties.

    ``penalties[k, end]`` holds λ₁ and λ₂ of candidate ``first + k`` at each end of the window. One
    solution snakes through them all: across the window, down to the next penalty, and back.
    """
    _restart(net, window[0], penalties[0, 0, 0], penalties[0, 0, 1])
    for k in range(len(penalties)):
        start = count
        for end in (k % 2, 1 - k % 2):
            count = _travel(
                net, window[end], penalties[k, end, 0], penalties[k, end, 1], table, count
            )
        table.ranges[first + k, fold, 0], table.ranges[first + k, fold, 1] = start, count
        if k % 2 == 1 and count <= len(table.lefts):
            for offset in range((count - start) // 2):
                _swap(table, start + offset, count - 1 - offset)
    return count


@kernel
def _swap(table: ErrorTable, one: int, other: int) -> None:
    lefts, origins, terms = table.lefts, table.origins, table.terms
    lefts[one], lefts[other] = lefts[other], lefts[one]
    origins[one], origins[other] = origins[other], origins[one]
    for power in range(terms.shape[1]):
        terms[one, power], terms[other, power] = terms[other, power], terms[one, power]
