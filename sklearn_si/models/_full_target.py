"""The selected features' coefficients in the model with all candidates.

They are the coefficients of what the unselected columns leave of the selected ones (Frisch, Waugh
and Lovell). So the same small least-squares problem serves for either target.
"""

import math

import numpy as np

from sklearn_si._typing import Floats
from sklearn_si.data._design import Design
from sklearn_si.models._least_squares import LeastSquares
from sklearn_si.models._span import column_basis
from sklearn_si.selection.stepwise._forward import invert_triangle, project_out


def full_target(design: Design, selected: LeastSquares, y: Floats) -> tuple[LeastSquares, Floats]:
    """Return that problem, and its basis as rows. No selection may have overwritten the design."""
    starts = design.starts
    own = [j for block in selected.blocks for j in range(starts[block], starts[block + 1])]
    others = np.delete(np.arange(len(design.scale)), own)
    outside = column_basis(design.columns[:, others], design.floor[others]).T
    left = project_out(outside, design.columns[:, own])

    basis, added = np.empty((len(own), len(y))), np.zeros(len(own), dtype=bool)
    rank = 0
    for index, column in enumerate(own):
        vector = project_out(basis[:rank], left[:, index])
        length = math.sqrt(vector.dot(vector))
        if length > design.floor[column]:
            basis[rank], added[index] = vector / length, True
            rank += 1
    # Scaling up a short remainder also scales up what rounding left in it of the other columns.
    basis = project_out(outside, basis[:rank].T).T
    coordinates, columns = basis @ left, np.array(own, dtype=np.int64)
    inverse, scale = invert_triangle(coordinates[:, added]), design.scale[columns[added]]
    problem = LeastSquares(
        selected.blocks,
        columns[added],
        inverse / scale[:, None],
        basis @ y,
        columns[~added],
        inverse @ coordinates[:, ~added],
        scale,
        design.intercept,
        selected.unsettled,
    )
    return problem, basis
