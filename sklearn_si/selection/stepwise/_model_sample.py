"""The sample in the span of the selected model, which serves stepwise selection alone."""

import numpy as np

from sklearn_si.data._design import Design, widest_block
from sklearn_si.selection._sample import Remainder, Sample
from sklearn_si.selection.stepwise._forward import ForwardPath, project_out


def compress_to_model(design: Design, path: ForwardPath) -> Sample:
    """Return the far smaller sample that serves while only the path's own blocks enter."""
    widest = widest_block(design.starts)
    outside = np.zeros((len(design.scale), widest))
    outside[:, 0] = lengths = np.sqrt(np.maximum(path.lengths, 0.0))
    response = path.products / np.where(lengths > 0, lengths, np.inf)
    for block in np.flatnonzero(np.diff(design.starts) > 1) if widest > 1 else ():
        start, end = design.starts[block : block + 2]
        axes, triangle = np.linalg.qr(project_out(path.basis, design.columns[:, start:end]))
        outside[start:end, : len(triangle)] = triangle.T
        response[start : start + len(triangle)] = path.residual @ axes
    rank, columns = len(path.basis), path.coordinates.T.copy()
    # Past its own axis a selected column holds only rounding error, and zeros are quicker.
    for axis, column in enumerate(path.entered.tolist(), 1):
        columns[column, axis:] = 0.0
    return Sample(
        columns,
        np.eye(rank, rank + 1, 1),
        design.starts,
        design.scale,
        design.floor,
        float(len(path.residual)),
        remainder=Remainder(outside, response, float(path.residual @ path.residual)),
    )
