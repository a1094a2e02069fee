"""The noise level σ: given, or estimated without regard to what was selected."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from sklearn.exceptions import ConvergenceWarning

from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.data._design import Design, centre
from sklearn_si.data._response import Response
from sklearn_si.inference._options import check_sigma
from sklearn_si.selection._sample import triangular_factor

# A residual this small beside y is rounding error.
_PERFECT_FIT = 1e-14
_BONFERRONI_LEVEL = 0.01


@stored
@dataclass(frozen=True)
class Noise:
    """σ, where it came from, and the degrees of freedom of its null law.

    ``kind`` is "given", "full model" or "wide". σ is zero after a perfect fit.
    """

    sigma: float
    kind: str
    df: float = math.inf
    two_valued: bool = False


def noise_level(sigma: float | None, design: Design, response: Response) -> Noise:
    """Return the given σ, or estimate it from the model with all columns."""
    first = response.y[0]
    others = response.y[response.y != first]
    two_valued = bool(len(others) and (others == others[0]).all())
    if sigma is not None:
        return Noise(check_sigma(sigma), "given", two_valued=two_valued)
    y, _ = centre(response.y, response.weights, intercept=design.intercept)
    free_rows = len(y) - design.intercept
    rank, residual = _full_model(design, y, free_rows)
    if rank < free_rows:
        df = float(free_rows - rank)
        sigma, kind = residual / math.sqrt(df), "full model"
    else:
        sigma, kind, df = wide_sigma(design.columns, y, free_rows), "wide", math.inf
    size = math.sqrt(np.mean(response.y**2 * (1 if response.weights is None else response.weights)))
    return Noise(sigma if sigma > _PERFECT_FIT * size else 0.0, kind, df, two_valued)


def _full_model(design: Design, y: Floats, free_rows: int) -> tuple[int, float]:
    """Return the rank of all columns, and the length of the residual that they leave."""
    columns = design.columns
    if columns.shape[1] >= free_rows:
        # Usually the first few columns already span everything, which spares the rest.
        diagonal = np.diag(np.linalg.qr(columns[:, :free_rows], mode="r"))
        if (np.abs(diagonal) > design.floor[:free_rows]).all():
            return free_rows, 0.0
    factor = triangular_factor(columns, y[:, None])
    n_columns = columns.shape[1]
    if n_columns < free_rows and (np.abs(np.diag(factor)[:-1]) > design.floor).all():
        return n_columns, abs(float(factor[-1, -1]))
    rotated, triangle, _ = linalg.qr_multiply(
        factor[:, :-1] / design.floor, factor[:, -1], pivoting=True
    )
    rank = int(np.sum(np.abs(np.diag(triangle)) > 1))
    beyond = factor[n_columns:, -1]
    return rank, math.hypot(np.linalg.norm(rotated[rank:]), np.linalg.norm(beyond))


def wide_sigma(columns: Floats, y: Floats, free_rows: int) -> float:
    """Estimate σ where the full model leaves no residual: least squares after the scaled lasso.

    Refitting undoes the lasso's shrinkage, which would inflate σ. But a noise column in the refit
    would deflate σ just when that column looks significant, so only columns that pass Bonferroni's
    test stay. The columns have unit length. ``benchmarks/wide_sigma.py`` compares other estimates.
    """
    _, support = scaled_lasso(columns, y, free_rows)
    needed = -float(special.ndtri(_BONFERRONI_LEVEL / (2 * columns.shape[1])))
    while True:
        kept = columns[:, support]
        inverse = np.linalg.pinv(kept)
        coef = inverse @ y
        sigma = float(np.linalg.norm(y - kept @ coef)) / math.sqrt(max(free_rows - len(support), 1))
        strengths = np.abs(coef) / np.linalg.norm(inverse, axis=1)
        if not support or strengths.min() >= needed * sigma:
            return sigma
        del support[strengths.argmin()]


def scaled_lasso(columns: Floats, y: Floats, free_rows: int) -> tuple[float, list[int]]:
    """Return σ and the support of a lasso whose penalty is σ √(2 log p), solving for both."""
    from sklearn.linear_model import Lasso

    unit = float(np.linalg.norm(y)) / math.sqrt(free_rows)
    if unit == 0:
        return 0.0, []
    y, sigma, coef = y / unit, 1.0, np.zeros(columns.shape[1])
    threshold = math.sqrt(2 * math.log(max(columns.shape[1], 2)))
    residual, working = y, np.zeros(len(coef), dtype=bool)
    for _ in range(200):
        # Only columns that have reached the penalty can be in the support.
        grown = working | (np.abs(residual @ columns) > sigma * threshold)
        if grown.any():
            lasso = Lasso(sigma * threshold / len(y), fit_intercept=False, tol=1e-8)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                coef[grown] = lasso.fit(columns[:, grown], y).coef_
            residual = y - columns[:, grown] @ coef[grown]
        previous, sigma = sigma, float(np.linalg.norm(residual)) / math.sqrt(free_rows)
        if (abs(sigma - previous) < 1e-3 * sigma and (grown == working).all()) or sigma < 1e-12:
            break
        working = grown
    return sigma * unit, np.flatnonzero(coef).tolist()
