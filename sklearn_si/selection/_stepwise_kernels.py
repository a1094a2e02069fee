"""Kernels that follow forward selection along a line, with no refit.

Level k is the state before the k-th block enters. There, each column's correlation with the
residual is a line in z, so each block's score is a quadratic. A level depends on the set of blocks
already in, not on their order, so it is kept until that set changes. Its winner is kept until z
leaves the stretch on which it wins.
"""

import math
from typing import NamedTuple

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats, Indices
from sklearn_si.selection._forward import STALE, TIE
from sklearn_si.selection._polynomials import shorten

# A block's role: not on offer, on offer but ruling out the target, or acceptable.
ABSENT, OUTSIDER, INSIDER = 0, 1, 2


class Problem(NamedTuple):
    """What all lines share. The arrays are those of a `Sample` and its `Remainder`."""

    columns: Floats  # Transposed, so that they are columns.
    lengths: Floats  # Squared, and with what lies outside.
    outside_products: Floats
    outside: Floats
    outside_response: Floats
    floor: Floats
    starts: Indices
    roles: Indices
    keep: Indices
    score_table: Floats
    emphasis: Floats  # If not empty, scores are emphasis · (xᵀr)², as in matching pursuit.
    tokens: Indices  # Random bits for each block and each column; their XOR identifies a set.
    outside_squares: float
    margin: float  # The tolerance on a score, as a share of ‖y‖².
    target_size: int  # Stopping with fewer blocks than this rules out the target.


class Levels(NamedTuple):
    """One line's working state. A winner of -1 means stopping."""

    response: Floats  # Two rows: y at z = 0, and its slope.
    keys: Indices
    winners: Indices
    stretches: Floats
    lines: Floats  # By level, rows of intercepts, slopes and squared lengths left (0: redundant).
    residuals: Floats
    basis: Floats
    basis_keys: Indices
    entered: Indices
    scores: Floats  # Row 0 scores stopping, and row g + 1 block g.
    margin: Floats
    block: Floats  # Scratch space for one block's columns, with their outside coordinates.


@kernel
def _project_out(basis: Floats, rank: int, vector: Floats) -> float:
    """Remove the first ``rank`` rows from a vector, in place; return its squared length."""
    for _ in range(2):
        for row in range(rank):
            product = 0.0
            for i in range(basis.shape[1]):
                product += basis[row, i] * vector[i]
            for i in range(basis.shape[1]):
                vector[i] -= product * basis[row, i]
    squares = 0.0
    for i in range(len(vector)):
        squares += vector[i] * vector[i]
    return squares


@kernel
def _project_block(problem: Problem, levels: Levels, level: int, rank: int, block: int) -> None:
    """Fill in a block's lines by orthogonalising its columns, to the model and to each other."""
    start, end = problem.starts[block], problem.starts[block + 1]
    size, width = len(problem.columns), problem.outside.shape[1]
    vectors, found = levels.block, 0
    for column in range(start, end):
        vector = vectors[found]
        for i in range(size):
            vector[i] = problem.columns[i, column]
        for i in range(width):
            vector[size + i] = problem.outside[column, i]
        _project_out(levels.basis, rank, vector)
        squares = _project_out(vectors, found, vector)
        intercept = slope = 0.0
        if squares > problem.floor[column] ** 2:
            found += 1
            for i in range(size + width):
                vector[i] /= math.sqrt(squares)
            for i in range(size):
                intercept += vector[i] * levels.residuals[level, 0, i]
                slope += vector[i] * levels.residuals[level, 1, i]
            for i in range(min(width, end - start)):
                intercept += vector[size + i] * problem.outside_response[start + i]
        else:
            squares = 0.0
        levels.lines[level, 0, column] = intercept
        levels.lines[level, 1, column] = slope
        levels.lines[level, 2, column] = squares


@kernel
def _correlate(columns: Floats, vector: Floats, products: Floats) -> None:
    """Fill in a vector's inner products with all columns. The long loop is innermost, for speed."""
    for column in range(len(products)):
        products[column] = 0.0
    for i in range(len(vector)):
        value = vector[i]
        for column in range(len(products)):
            products[column] += value * columns[i, column]


@kernel
def _project(problem: Problem, levels: Levels, level: int, previous_rank: int, rank: int) -> None:
    """Fill in a level's residual and lines."""
    columns, starts, lines = problem.columns, problem.starts, levels.lines[level]
    intercepts, slopes, squares = lines[0], lines[1], lines[2]
    before = levels.lines[level - 1, 2] if level > 0 else problem.lengths
    for column in range(len(squares)):
        squares[column] = before[column]
    for row in range(previous_rank, rank):
        _correlate(columns, levels.basis[row], slopes)
        for column in range(len(squares)):
            squares[column] -= slopes[column] * slopes[column]
    for part in range(2):
        residual = levels.residuals[level, part]
        for i in range(len(residual)):
            residual[i] = levels.response[part, i]
        _project_out(levels.basis, rank, residual)
        _correlate(columns, residual, lines[part])
    for column in range(len(squares)):
        inverse_length = 1.0 / math.sqrt(max(squares[column], STALE))
        intercepts[column] = (
            intercepts[column] + problem.outside_products[column]
        ) * inverse_length
        slopes[column] *= inverse_length
    for block in range(len(starts) - 1):
        column, lone = starts[block], starts[block + 1] == starts[block] + 1
        if lone and before[column] == 0.0:
            intercepts[column] = slopes[column] = squares[column] = 0.0
        elif problem.roles[block] != ABSENT and not (lone and squares[column] >= STALE):
            _project_block(problem, levels, level, rank, block)


@kernel
def _squared_length(line: Floats, z: float, outside: float) -> tuple[float, float, float]:
    """Return the squared length of a moving vector, as a quadratic in the distance from z."""
    constant, linear, quadratic = outside, 0.0, 0.0
    for i in range(line.shape[1]):
        value = line[0, i] + z * line[1, i]
        constant += value * value
        linear += 2.0 * value * line[1, i]
        quadratic += line[1, i] * line[1, i]
    return constant, linear, quadratic


@kernel
def score(problem: Problem, levels: Levels, level: int, z: float) -> None:
    """Fill in a level's scores, as quadratics in the distance from z; -inf where not on offer."""
    table, starts, lines, scores = problem.score_table, problem.starts, levels.lines, levels.scores
    outside = problem.outside_squares
    rss_value, rss_slope, rss_curve = _squared_length(levels.residuals[level], z, outside)
    total = _squared_length(levels.response, z, outside)
    for power in range(3):
        levels.margin[power] = problem.margin * total[power]
    for row in range(len(starts)):
        rank, drop_value, drop_slope, drop_curve = 0, 0.0, 0.0, 0.0
        if row > 0 and problem.roles[row - 1] != ABSENT:
            for column in range(starts[row - 1], starts[row]):
                slope = lines[level, 1, column]
                value = lines[level, 0, column] + z * slope
                rank += lines[level, 2, column] > 0.0
                drop_value += value * value
                drop_slope += 2.0 * value * slope
                drop_curve += slope * slope
        gain, share = table[rank, 0], table[rank, 1]
        if rank > 0 and len(problem.emphasis) > 0:
            gain = problem.emphasis[row - 1] * lines[level, 2, row - 1]
        constant = table[rank, 2] if rank > 0 or row == 0 else -math.inf
        scores[row, 0] = gain * drop_value + share * rss_value + constant
        scores[row, 1] = gain * drop_slope + share * rss_slope
        scores[row, 2] = gain * drop_curve + share * rss_curve


@kernel
def _acceptable(problem: Problem, level: int, block: int) -> bool:
    """Say whether the target can still be reached if this block wins, or -1 for stopping."""
    if block < 0:
        return level >= problem.target_size
    return problem.roles[block] == INSIDER


@kernel
def _choose(problem: Problem, levels: Levels, level: int, z: float) -> None:
    """Find a level's winner at z, and the stretch on which that answer stands."""
    score(problem, levels, level, z)
    scores, margin = levels.scores, levels.margin
    best = winner = 0
    for row in range(len(scores)):
        if scores[row, 0] > scores[best, 0]:
            best = row
    while scores[winner, 0] < (1.0 - TIE) * scores[best, 0] - margin[0]:
        winner += 1
    # Once the target is lost, it stays lost while this winner beats the acceptable moves.
    lost = not _acceptable(problem, level, winner - 1)
    # An expansion about a distant z is too coarse to place breakpoints near the origin.
    left = 0.99 * z if z > 1e3 else math.inf
    right = -0.99 * z if z < -1e3 else math.inf
    for row in range(len(scores)):
        if row == winner or scores[row, 0] == -math.inf:
            continue
        if lost and not _acceptable(problem, level, row - 1):
            continue
        # Later rivals must stay within the tolerance of the winner, and earlier ones outside it.
        leader, lead, lag, slack = winner, 1.0, 1.0 - TIE, 1.0
        if row < winner:
            leader, lead, lag, slack = best, 1.0 - TIE, 1.0, -1.0
        value = lead * scores[leader, 0] - lag * scores[row, 0] + slack * margin[0]
        slope = lead * scores[leader, 1] - lag * scores[row, 1] + slack * margin[1]
        curve = lead * scores[leader, 2] - lag * scores[row, 2] + slack * margin[2]
        left, right = shorten(left, value, -slope, curve), shorten(right, value, slope, curve)
    levels.winners[level] = winner - 1
    levels.stretches[level, 0], levels.stretches[level, 1] = z - left, z + right


@kernel
def _enter(problem: Problem, levels: Levels, level: int, rank: int, block: int) -> int:
    """Extend the basis by a block, and return the new rank."""
    for column in range(problem.starts[block], problem.starts[block + 1]):
        if levels.lines[level, 2, column] == 0.0 or rank == len(levels.basis):
            continue
        key = levels.keys[level] ^ problem.tokens[1, column]
        if levels.basis_keys[rank] != key:
            vector = levels.basis[rank]
            for i in range(len(vector)):
                vector[i] = problem.columns[i, column]
            length = math.sqrt(_project_out(levels.basis, rank, vector))
            for i in range(len(vector)):
                vector[i] /= length
            levels.basis_keys[rank], levels.entered[rank] = key, column
        rank += 1
    return rank


@kernel
def walk(
    problem: Problem, levels: Levels, z: float, n_levels: int
) -> tuple[int, int, float, float]:
    """Run the selection at z. Return the blocks entered, their rank, and the stretch.

    The count is -1 as soon as the target is lost, and the stretch is then where it stays lost.
    """
    key = rank = previous_rank = 0
    low, high = -math.inf, math.inf
    for level in range(n_levels):
        if levels.keys[level] != key:
            _project(problem, levels, level, previous_rank, rank)
            levels.keys[level] = key
            levels.stretches[level, 0] = math.inf
        if level < len(problem.keep):
            levels.winners[level] = problem.keep[level]
        else:
            if not levels.stretches[level, 0] < z < levels.stretches[level, 1]:
                _choose(problem, levels, level, z)
            low, high = max(low, levels.stretches[level, 0]), min(high, levels.stretches[level, 1])
        block = levels.winners[level]
        if not _acceptable(problem, level, block):
            return -1, rank, low, high
        if block < 0:
            return level, rank, low, high
        previous_rank, rank = rank, _enter(problem, levels, level, rank, block)
        key ^= problem.tokens[0, block]
    return n_levels, rank, low, high
