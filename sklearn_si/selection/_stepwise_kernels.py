"""Kernels that follow forward selection along a line, with no refit.

Level k is the state before the k-th block enters. There, each column's correlation with the
residual is a line in z, so each block's score is a quadratic. A level depends on the set of blocks
already in, not on their order, so it is kept until that set changes. Its winner is kept until z
leaves the stretch on which it wins.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats, Record, Records
from sklearn_si.selection._forward import STALE, TIE
from sklearn_si.selection._polynomials import shorten

# A block's role: not on offer, on offer but ruling out the target, or acceptable.
ABSENT, OUTSIDER, INSIDER = 0, 1, 2
# Given a literal 0, numba would compile each callee once for it and once more for any integer.
_ZERO = cast(int, np.int64(0))

# Small arrays are gathered into records, because each array costs time to compile and to pass.
# Tokens are random bits, whose XOR identifies a set.
COLUMN = np.dtype(
    [(name, np.float64) for name in ("squares", "floor", "outside_response", "emphasis")]
    + [("token", np.int64)]
)
BLOCK = np.dtype([(name, np.int64) for name in ("start", "end", "role", "token")])
#: A level: its set, its winner (-1 to stop), and the stretch on which that wins.
STEP = np.dtype(
    [("key", np.int64), ("winner", np.int64), ("low", np.float64), ("high", np.float64)]
)
#: A row of the basis: the set and the column that it came from.
AXIS = np.dtype([("key", np.int64), ("column", np.int64)])


class Problem(NamedTuple):
    """What all lines share: a `Sample` with its `Remainder`, and the policy."""

    # Each column's coordinates in the sample, and below them those outside it.
    coordinates: Floats
    columns: Records
    blocks: Records
    score_table: Floats
    outside_squares: float
    margin: float  # The tolerance on a score, as a share of ‖y‖².
    pursuit: bool  # Scores are then emphasis · (xᵀr)².
    n_kept: int
    target_size: int  # Stopping with fewer blocks than this rules out the target.


class Levels(NamedTuple):
    """One line's working state."""

    steps: Records
    residuals: Floats  # By level, two rows: the residual at z = 0, and its slope. Level 0's is y.
    lines: Floats  # By level, rows of intercepts, slopes and squared lengths left (0: redundant).
    basis: Floats
    axes: Records
    scores: Floats  # Row 0 scores stopping, and row g + 1 block g.
    scratch: Floats  # Room for one block's columns.


@kernel
def _project_out(basis: Floats, rank: int, vector: Floats) -> float:
    """Remove the first ``rank`` rows from a vector, in place; return its squared length."""
    for _ in range(2):  # Twice, so that it is orthogonal to rounding error.
        for index in range(rank):
            row, product = basis[index], 0.0
            for i in range(len(row)):
                product += row[i] * vector[i]
            for i in range(len(row)):
                vector[i] -= product * row[i]
    squares = 0.0
    for value in vector:
        squares += value * value
    return squares


@kernel
def _project(problem: Problem, levels: Levels, level: int, previous_rank: int, rank: int) -> None:
    """Fill in a level's residual, and its lines by subtraction from the level before."""
    coordinates, columns, basis = problem.coordinates, problem.columns, levels.basis
    lines, residual, size = levels.lines[level], levels.residuals[level], basis.shape[1]
    for column in range(len(columns)):
        fresh = columns[column]["squares"]
        lines[2, column] = levels.lines[level - 1, 2, column] if level > 0 else fresh
    # One pass over the columns for each new row of the basis, then one for each residual.
    for index in range(previous_rank - rank, 2):
        products = lines[max(index, 0)]
        vector = basis[rank + index] if index < 0 else residual[index]
        if index >= 0:
            for i in range(size):
                vector[i] = levels.residuals[0, index, i]
            _project_out(basis, rank, vector)
        for column in range(len(products)):
            products[column] = 0.0
        for i in range(size):
            value, row = vector[i], coordinates[i]
            for column in range(len(products)):
                products[column] += value * row[column]
        for column in range(len(products) if index < 0 else 0):
            lines[2, column] -= products[column] * products[column]
    for column in range(len(columns)):
        inverse_length = 1.0 / math.sqrt(max(lines[2, column], STALE))
        outside = coordinates[size, column] * columns[column]["outside_response"]
        lines[0, column] = (lines[0, column] + outside) * inverse_length
        lines[1, column] *= inverse_length


@kernel
def _project_exactly(problem: Problem, levels: Levels, level: int, rank: int) -> None:
    """Redo the lines that subtraction cannot give: of wide blocks, and of nearly spent columns."""
    coordinates, columns, basis, scratch = (
        problem.coordinates,
        problem.columns,
        levels.basis,
        levels.scratch,
    )
    lines, residual, size = levels.lines[level], levels.residuals[level], basis.shape[1]
    for block in problem.blocks:
        start, end, found = block["start"], block["end"], _ZERO
        if block["role"] == ABSENT or (end == start + 1 and lines[2, start] >= STALE):
            continue
        spent = end == start + 1 and level > 0 and levels.lines[level - 1, 2, start] == 0.0
        for column in range(start, end):
            vector, squares, intercept, slope = scratch[found], 0.0, 0.0, 0.0
            if not spent:
                for i in range(len(vector)):
                    vector[i] = coordinates[i, column]
                _project_out(basis, rank, vector)
                squares = _project_out(scratch, found, vector)
            if squares > columns[column]["floor"] * columns[column]["floor"]:
                found += 1
                for i in range(min(size + end - start, len(vector))):
                    vector[i] /= math.sqrt(squares)
                    if i < size:
                        intercept += vector[i] * residual[0, i]
                        slope += vector[i] * residual[1, i]
                    else:
                        intercept += vector[i] * columns[start + i - size]["outside_response"]
            else:
                squares = 0.0
            lines[0, column], lines[1, column], lines[2, column] = intercept, slope, squares


@kernel
def score(problem: Problem, levels: Levels, level: int, z: float) -> float:
    """Fill in a level's scores, as quadratics in the distance from z; -inf where not on offer.

    Return the margin within which two scores are tied.
    """
    table, lines, scores, residuals = (
        problem.score_table,
        levels.lines[level],
        levels.scores,
        levels.residuals,
    )
    total = rss_value = problem.outside_squares
    rss_slope = rss_curve = 0.0
    for i in range(residuals.shape[2]):
        slope = residuals[level, 1, i]
        value, y = residuals[level, 0, i] + z * slope, residuals[0, 0, i] + z * residuals[0, 1, i]
        rss_value += value * value
        rss_slope += 2.0 * value * slope
        rss_curve += slope * slope
        total += y * y
    for row in range(len(scores)):
        rank, drop_value, drop_slope, drop_curve = 0, 0.0, 0.0, 0.0
        block = problem.blocks[row - 1]
        if row > 0 and block["role"] != ABSENT:
            for column in range(block["start"], block["end"]):
                slope = lines[1, column]
                value = lines[0, column] + z * slope
                rank += lines[2, column] > 0.0
                drop_value += value * value
                drop_slope += 2.0 * value * slope
                drop_curve += slope * slope
        gain, share = table[rank, 0], table[rank, 1]
        if problem.pursuit and rank > 0:
            gain = problem.columns[row - 1]["emphasis"] * lines[2, row - 1]
        constant = table[rank, 2] if rank > 0 or row == 0 else -math.inf
        scores[row, 0] = gain * drop_value + share * rss_value + constant
        scores[row, 1] = gain * drop_slope + share * rss_slope
        scores[row, 2] = gain * drop_curve + share * rss_curve
    return problem.margin * total


@kernel
def _acceptable(blocks: Records, block: int, may_stop: bool) -> bool:
    """Say whether the target can still be reached if this block wins, or -1 for stopping."""
    return may_stop if block < 0 else bool(blocks[block]["role"] == INSIDER)


@kernel
def _choose(
    scores: Floats, margin: float, blocks: Records, may_stop: bool, z: float, step: Record
) -> None:
    """Find a level's winner at z, and the stretch on which that answer stands."""
    best = winner = 0
    for row in range(len(scores)):
        if scores[row, 0] > scores[best, 0]:
            best = row
    while scores[winner, 0] < (1.0 - TIE) * scores[best, 0] - margin:
        winner += 1
    # Once the target is lost, it stays lost while this winner beats the acceptable moves.
    lost = not _acceptable(blocks, winner - 1, may_stop)
    # An expansion about a distant z is too coarse to place breakpoints near the origin.
    left = 0.99 * z if z > 1e3 else math.inf
    right = -0.99 * z if z < -1e3 else math.inf
    for row in range(len(scores)):
        if row == winner or scores[row, 0] == -math.inf:
            continue
        if lost and not _acceptable(blocks, row - 1, may_stop):
            continue
        # Later rivals must stay within the tolerance of the winner, and earlier ones outside it.
        leader, lead, lag, slack = winner, 1.0, 1.0 - TIE, margin
        if row < winner:
            leader, lead, lag, slack = best, 1.0 - TIE, 1.0, -margin
        value = lead * scores[leader, 0] - lag * scores[row, 0] + slack
        slope = lead * scores[leader, 1] - lag * scores[row, 1]
        curve = lead * scores[leader, 2] - lag * scores[row, 2]
        left, right = shorten(left, value, -slope, curve), shorten(right, value, slope, curve)
    step["winner"], step["low"], step["high"] = winner - 1, z - left, z + right


@kernel
def walk(
    problem: Problem, levels: Levels, z: float, n_levels: int
) -> tuple[int, int, float, float]:
    """Run the selection at z. Return the blocks entered, their rank, and the stretch.

    The count is -1 as soon as the target is lost, and the stretch is then where it stays lost.
    """
    blocks, basis = problem.blocks, levels.basis
    key = rank = previous_rank = _ZERO
    low, high = -math.inf, math.inf
    for level in range(n_levels):
        step, may_stop = levels.steps[level], level >= problem.target_size
        if step["key"] != key:
            _project(problem, levels, level, previous_rank, rank)
            _project_exactly(problem, levels, level, rank)
            step["key"], step["low"] = key, math.inf
        if level >= problem.n_kept:
            if not step["low"] < z < step["high"]:
                margin = score(problem, levels, level, z)
                _choose(levels.scores, margin, blocks, may_stop, z, step)
            low, high = max(low, step["low"]), min(high, step["high"])
        acceptable = _acceptable(blocks, step["winner"], may_stop)
        if step["winner"] < 0 or not acceptable:
            return level if acceptable else -1, rank, low, high
        block, previous_rank = blocks[step["winner"]], rank
        for column in range(block["start"], block["end"]):
            if levels.lines[level, 2, column] == 0.0 or rank == len(basis):
                continue
            axis, vector = levels.axes[rank], basis[rank]
            if axis["key"] != key ^ problem.columns[column]["token"]:
                axis["key"], axis["column"] = key ^ problem.columns[column]["token"], column
                for i in range(len(vector)):
                    vector[i] = problem.coordinates[i, column]
                length = math.sqrt(_project_out(basis, rank, vector))
                for i in range(len(vector)):
                    vector[i] /= length
            rank += 1
        key ^= block["token"]
    return n_levels, rank, low, high
