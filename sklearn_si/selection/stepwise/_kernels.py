"""Kernels that follow forward selection along a line, with no refit.

Level k is the state before the k-th block enters. There, each column's correlation with the
residual is a line in z, so each block's score is a quadratic. A level depends on the set of blocks
already in, not on their order, so it is kept until that set changes. Its winner is kept until z
leaves the stretch on which it wins.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from sklearn_si._compile import kernel
from sklearn_si._typing import Floats, Indices, Record, Records
from sklearn_si.selection._polynomials import shorten
from sklearn_si.selection.stepwise._forward import STALE, TIE

# A block's role: not on offer, on offer but ruling out the target, or acceptable.
ABSENT, OUTSIDER, INSIDER = 0, 1, 2
# Given a literal 0, numba would compile each callee once for it and once more for any integer.
_ZERO = cast(int, np.int64(0))

# Small arrays are gathered into records, because each array costs time to compile and to pass.
#: A block goes by its first column, which holds its ``end``; in its other columns that is 0.
#: ``squares`` is 0 where not on offer. Tokens are random bits, whose XOR identifies a set.
COLUMN = np.dtype(
    [(name, np.float64) for name in ("squares", "floor", "emphasis")]
    + [(name, np.int64) for name in ("end", "role", "token")]
)
#: A level: its set, its winner's first column (-1 to stop), and the stretch on which that wins.
STEP = np.dtype(
    [("key", np.int64), ("winner", np.int64), ("low", np.float64), ("high", np.float64)]
)
#: A row of the basis: the set and the column that it came from.
AXIS = np.dtype([("key", np.int64), ("column", np.int64)])


class Problem(NamedTuple):
    """What all lines share: a `Sample` with its `Remainder`, and the policy."""

    # Each column's coordinates in the sample, then those outside it. The last row holds y's.
    coordinates: Floats
    columns: Records
    wide: Indices  # The blocks on offer that have several columns.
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
    scores: Floats  # One row for each power. Entry 0 scores stopping, and entry j + 1 column j.
    scratch: Floats  # Room for one block's columns.


@kernel
def _project_out(basis: Floats, fresh: int, rank: int, vector: Floats) -> float:
    """Remove the first ``rank`` rows from a vector, in place; return its squared length.

    Those from ``fresh`` on are removed twice, so that it is orthogonal to rounding error.
    """
    for index in range(fresh - rank, rank):
        row, product = basis[index if index >= 0 else index + rank], 0.0
        for i in range(len(row)):
            product += row[i] * vector[i]
        for i in range(len(row)):
            vector[i] -= product * row[i]
    squares = 0.0
    for i in range(len(vector)):
        squares += vector[i] * vector[i]
    return squares


@kernel
def _project(problem: Problem, levels: Levels, level: int, previous_rank: int, rank: int) -> None:
    """Fill in a level's residual, and its lines by subtraction from the level before."""
    coordinates, basis, size = problem.coordinates, levels.basis, levels.basis.shape[1]
    lines, residual, before = levels.lines[level], levels.residuals[level], max(level - 1, 0)
    intercepts, slopes, squares = lines[0], lines[1], lines[2]
    products = levels.scores[0]  # Free until the level is scored.
    for power in range(2):
        for i in range(size):
            residual[power, i] = levels.residuals[before, power, i]
        _project_out(basis, previous_rank, rank, residual[power])
    for column in range(len(squares)):
        fresh = problem.columns[column]["squares"]
        squares[column] = levels.lines[before, 2, column] if level > 0 else fresh
    # One pass over the columns for each new row of the basis. The last also gives the lines.
    for axis in range(min(previous_rank, rank - 1), rank):
        for column in range(len(squares)):
            intercepts[column] = coordinates[size, column] * coordinates[-1, column]
            slopes[column] = products[column] = 0.0
        for i in range(size):
            row, value, slope = coordinates[i], residual[0, i], residual[1, i]
            along = basis[axis, i] if axis >= previous_rank else 0.0
            for column in range(len(squares)):
                entry = row[column]
                intercepts[column] += value * entry
                slopes[column] += slope * entry
                products[column] += along * entry
        for column in range(len(squares)):
            left = max(squares[column] - products[column] * products[column], STALE / 2)
            squares[column] = left if squares[column] > 0.0 else 0.0
    for column in range(len(squares)):
        inverse_length = 1.0 / math.sqrt(max(squares[column], STALE))
        intercepts[column] *= inverse_length
        slopes[column] *= inverse_length


@kernel
def _project_exactly(problem: Problem, levels: Levels, level: int, rank: int, start: int) -> None:
    """Redo a block's lines, where subtraction cannot give them: it is wide, or nearly spent."""
    coordinates, columns = problem.coordinates, problem.columns
    basis, scratch = levels.basis, levels.scratch
    lines, residual, size = levels.lines[level], levels.residuals[level], basis.shape[1]
    end, found = columns[start]["end"], _ZERO
    for column in range(start, end):
        vector, intercept, slope = scratch[found], 0.0, 0.0
        for i in range(len(vector)):
            vector[i] = coordinates[i, column]
        _project_out(basis, _ZERO, rank, vector)
        squares = _project_out(scratch, _ZERO, found, vector)
        if squares > columns[column]["floor"] * columns[column]["floor"]:
            found += 1
            for i in range(min(size + end - start, len(vector))):
                vector[i] /= math.sqrt(squares)
                if i < size:
                    intercept += vector[i] * residual[0, i]
                    slope += vector[i] * residual[1, i]
                else:
                    intercept += vector[i] * coordinates[-1, start + i - size]
        else:
            squares = 0.0
        lines[0, column], lines[1, column], lines[2, column] = intercept, slope, squares


@kernel
def score(problem: Problem, levels: Levels, level: int, z: float) -> float:
    """Fill in a level's scores, as quadratics in the distance from z; -inf where not on offer.

    Return the margin within which two scores are tied.
    """
    lines, scores, residuals = levels.lines[level], levels.scores, levels.residuals
    total = rss_value = problem.outside_squares
    rss_slope = rss_curve = 0.0
    for i in range(residuals.shape[2]):
        slope = residuals[level, 1, i]
        value, y = residuals[level, 0, i] + z * slope, residuals[0, 0, i] + z * residuals[0, 1, i]
        rss_value += value * value
        rss_slope += 2.0 * value * slope
        rss_curve += slope * slope
        total += y * y
    # A lone column scores its drop in the residual sum of squares.
    for column in range(lines.shape[1]):
        slope, squares = lines[1, column], lines[2, column]
        value = lines[0, column] + z * slope
        gain = problem.columns[column]["emphasis"] * squares if problem.pursuit else 1.0
        scores[0, column + 1] = gain * value * value if squares > 0.0 else -math.inf
        scores[1, column + 1] = gain * 2.0 * value * slope
        scores[2, column + 1] = gain * slope * slope
    # The others add up their columns' drops. Stopping is a block with none.
    for index in range(-1, len(problem.wide)):
        start = problem.wide[index] if index >= 0 else -1
        rank, drop_value, drop_slope, drop_curve = 0, 0.0, 0.0, 0.0
        for entry in range(start + 1, problem.columns[start]["end"] + 1 if index >= 0 else 0):
            if scores[0, entry] > -math.inf:
                rank += 1
                drop_value += scores[0, entry]
                drop_slope += scores[1, entry]
                drop_curve += scores[2, entry]
                scores[0, entry] = -math.inf
        if rank > 0 or index < 0:
            table = problem.score_table[rank]
            scores[0, start + 1] = table[0] * drop_value + table[1] * rss_value + table[2]
            scores[1, start + 1] = table[0] * drop_slope + table[1] * rss_slope
            scores[2, start + 1] = table[0] * drop_curve + table[1] * rss_curve
    return problem.margin * total


@kernel
def _acceptable(columns: Records, start: int, may_stop: bool) -> bool:
    """Say whether the target can still be reached if this block wins, or -1 for stopping."""
    return may_stop if start < 0 else bool(columns[start]["role"] == INSIDER)


@kernel
def _choose(
    scores: Floats, margin: float, columns: Records, may_stop: bool, z: float, step: Record
) -> None:
    """Find a level's winner at z, and the stretch on which that answer stands."""
    values, slopes, curves = scores[0], scores[1], scores[2]
    best, winner, highest = 0, 0, -math.inf
    for entry in range(len(values)):
        if values[entry] > highest:
            best, highest = entry, values[entry]
    while values[winner] < (1.0 - TIE) * highest - margin:
        winner += 1
    # Once the target is lost, it stays lost while this winner beats the acceptable moves.
    lost = not _acceptable(columns, winner - 1, may_stop)
    # An expansion about a distant z is too coarse to place breakpoints near the origin.
    left = 0.99 * z if z > 1e3 else math.inf
    right = -0.99 * z if z < -1e3 else math.inf
    # Earlier rivals must stay outside the tolerance of the best, and later ones within it.
    leader, lead, lag, slack = best, 1.0 - TIE, 1.0, -margin
    for entry in range(len(values)):
        if entry == winner:
            leader, lead, lag, slack = winner, 1.0, 1.0 - TIE, margin
        elif values[entry] > -math.inf and (not lost or _acceptable(columns, entry - 1, may_stop)):
            value = lead * values[leader] - lag * values[entry] + slack
            slope = lead * slopes[leader] - lag * slopes[entry]
            curve = lead * curves[leader] - lag * curves[entry]
            left, right = shorten(left, value, -slope, curve), shorten(right, value, slope, curve)
    step["winner"], step["low"], step["high"] = winner - 1, z - left, z + right


@kernel
def walk(
    problem_fields: Any, levels_fields: Any, z: float, n_levels: int
) -> tuple[int, int, float, float]:
    """Run the selection at z. Return the blocks entered, their rank, and the stretch.

    The count is -1 as soon as the target is lost, and the stretch is then where it stays lost.
    """
    problem, levels = Problem(*problem_fields), Levels(*levels_fields)
    columns, basis = problem.columns, levels.basis
    key = rank = previous_rank = start = end = _ZERO
    low, high = -math.inf, math.inf
    for level in range(n_levels):
        step, may_stop = levels.steps[level], level >= problem.target_size
        squares = levels.lines[level, 2]
        if step["key"] != key:
            _project(problem, levels, level, previous_rank, rank)
            # The last winner is spent. Wide blocks are marked stale, to be redone.
            for column in range(start, end):
                squares[column] = 0.0
            for first in problem.wide:
                squares[first] = STALE / 2
            for column in range(len(squares)):
                if 0.0 < squares[column] < STALE:
                    _project_exactly(problem, levels, level, rank, column)
            step["key"], step["low"] = key, math.inf
        if level >= problem.n_kept:
            if not step["low"] < z < step["high"]:
                margin = score(problem, levels, level, z)
                _choose(levels.scores, margin, columns, may_stop, z, step)
            low, high = max(low, step["low"]), min(high, step["high"])
        start, previous_rank = step["winner"], rank
        acceptable = _acceptable(columns, start, may_stop)
        if start < 0 or not acceptable:
            return level if acceptable else -1, rank, low, high
        end = columns[start]["end"]
        for column in range(start, end):
            if squares[column] == 0.0 or rank == len(basis):
                continue
            axis, vector = levels.axes[rank], basis[rank]
            # Shifted, or b after a would look like a after b.
            origin = key ^ (columns[column]["token"] >> 1)
            if axis["key"] != origin:
                axis["key"], axis["column"] = origin, column
                for i in range(len(vector)):
                    vector[i] = problem.coordinates[i, column]
                length = math.sqrt(_project_out(basis, _ZERO, rank, vector))
                for i in range(len(vector)):
                    vector[i] /= length
            rank += 1
        key ^= columns[start]["token"]
    return n_levels, rank, low, high
