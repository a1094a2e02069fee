"""The least-squares model on the selected features, and the hypotheses about it."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.data._design import Design
from sklearn_si.data._encoding import Encoding, Table
from sklearn_si.data._response import Response
from sklearn_si.inference._laws import NullLaw
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.inference._options import as_list
from sklearn_si.inference._table import abridged
from sklearn_si.models._noise import Noise
from sklearn_si.models._specification import Specification
from sklearn_si.selection._rule import Lines
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection.stepwise._forward import ForwardPath, invert_triangle
from sklearn_si.selection.stepwise._rounding import unsettled_columns

# A redundant column relies on another if it needs more than this much of it.
_RELIANCE = 1e-6
_LARGEST_STATISTIC = 1e13
_DEFAULT_SPECIFICATION = Specification()


@stored
@dataclass(frozen=True)
class LeastSquares:
    """The selected model in an orthonormal basis Q of its standardised columns.

    The coefficients of the ``entered`` columns are ``contrasts @ projection``. Each of the
    ``redundant`` columns is the combination of them that a column of ``reliance`` gives, once
    they are divided by ``scale``. Rounding may have decided the ``unsettled`` columns' fate.
    """

    blocks: tuple[int, ...]
    entered: Indices
    contrasts: Floats
    projection: Floats
    redundant: Indices
    reliance: Floats
    scale: Floats
    intercept: bool
    unsettled: tuple[int, ...]

    @classmethod
    def from_path(cls, design: Design, path: ForwardPath) -> "LeastSquares":
        """Return the model on all of a path's blocks."""
        entered = set(path.entered.tolist())
        columns = (j for g in path.order for j in range(design.starts[g], design.starts[g + 1]))
        redundant = np.array([j for j in columns if j not in entered], dtype=np.int64)
        inverse = invert_triangle(path.coordinates[:, path.entered])
        return cls(
            tuple(path.order),
            path.entered,
            inverse / design.scale[path.entered, None],
            path.projection,
            redundant,
            inverse @ path.coordinates[:, redundant],
            design.scale[path.entered],
            design.intercept,
            tuple(unsettled_columns(design, path, inverse)),
        )

    def exclusive_contrasts(self, tested: set[int]) -> tuple[Floats, bool]:
        """Return rows that span what some columns add to all the others.

        Also say whether those are just the contrasts of their coefficients. They are fewer where
        a redundant column of another block could explain some of the same.
        """
        own = [row for row, column in enumerate(self.entered.tolist()) if column in tested]
        others = [k for k, column in enumerate(self.redundant.tolist()) if column not in tested]
        contrasts = self.contrasts.take(own, axis=0)
        if not (own and others):
            return contrasts, True
        left, values, _ = np.linalg.svd(self.reliance[np.ix_(own, others)])
        n_shared = int(np.sum(values > _RELIANCE))
        if n_shared == 0:
            return contrasts, True
        return left[:, n_shared:].T @ (contrasts * self.scale[own, None]), False


def line_responses(response: Response, path: ForwardPath) -> Floats:
    """Return the responses that span every test line: y less its fit, then the model's basis."""
    basis = path.basis.T if response.weights is None else (path.basis / np.sqrt(response.weights)).T
    return np.column_stack([response.y - basis @ path.projection, basis])


@stored
@dataclass(frozen=True)
class SelectedModel:
    """All that ``test`` needs of a fitted regression.

    ``line`` builds the selection rule's test line. ``residual_use`` names what makes the selection
    depend on y other than through Xᵀy, which the exact t and F tests assume that nothing does.
    """

    encoding: Encoding
    least_squares: LeastSquares
    noise: Noise
    line: Lines
    residual_use: str = ""
    notes: tuple[str, ...] = ()
    refusal: str = ""  # Why nothing can be tested, where that is so.
    specification: Specification = _DEFAULT_SPECIFICATION  # Its random_state is the seed used.

    def hypotheses(self, features: Any) -> tuple[list[Hypothesis], Setting]:
        """Return the hypotheses that ``test``'s argument asks for, and what they rest on."""
        if self.refusal:
            raise ValueError(self.refusal)
        if features is None:
            items = [([block], False) for block in sorted(self.least_squares.blocks)]
        else:
            items = [self._read_item(item) for item in as_list(features)]
        setting = self._setting()
        return [self._hypothesis(blocks, joint) for blocks, joint in items], setting

    def align(self, pvalues: Floats) -> Floats:
        """Spread the default test's p-values over the features, with NaN where not selected."""
        by_block = np.full(len(self.encoding.starts) - 1, np.nan)
        by_block[sorted(self.least_squares.blocks)] = pvalues
        return by_block[self.encoding.block_of]

    def columns(self, table: Table) -> list[Floats]:
        """Return the numeric columns behind each row of the default test, for any rows of data."""
        matrix, starts = self.encoding.encode(table), self.encoding.starts
        return [matrix[:, starts[g] : starts[g + 1]] for g in sorted(self.least_squares.blocks)]

    def _read_item(self, item: Any) -> tuple[list[int], bool]:
        encoding, selected = self.encoding, self.least_squares.blocks
        joint = isinstance(item, Iterable) and not isinstance(item, str)
        blocks = list(dict.fromkeys(encoding.find_block(one, "features") for one in as_list(item)))
        if not blocks:
            raise ValueError("features has an empty list. Name the features to test jointly.")
        for block in blocks:
            if block not in selected:
                raise ValueError(
                    f"features asks for {encoding.block_name(block)!r}, which was not selected, so "
                    "it has no selective test. The selected features are: "
                    f"{abridged(map(encoding.block_name, sorted(selected))) or 'none'}."
                )
        return blocks, joint

    def _hypothesis(self, blocks: list[int], joint: bool) -> Hypothesis:
        model, sigma, df = self.least_squares, self.noise.sigma, self.noise.df
        name = " + ".join(map(self.encoding.block_name, blocks))
        starts = self.encoding.starts
        tested = {j for block in blocks for j in range(starts[block], starts[block + 1])}
        contrasts, complete = model.exclusive_contrasts(tested)
        joint = joint or not complete
        if not len(contrasts):
            reason = (
                "the other selected features already span it, so it has no coefficient of its own"
            )
            return Hypothesis(name, None, reason=reason)
        estimate = std_error = math.nan
        if joint or len(contrasts) > 1:
            axes = np.linalg.qr(contrasts.T)[0]
            direction = axes @ (model.projection @ axes)
            length = float(np.linalg.norm(direction))
            direction = direction / length if length > 0 else axes[:, 0]
            law = NullLaw(True, len(contrasts), df)
        else:
            length = math.sqrt(contrasts[0].dot(contrasts[0]))
            direction, law = contrasts[0] / length, NullLaw(df=df)
        along = float(direction.dot(model.projection))
        if abs(along) > _LARGEST_STATISTIC * sigma:
            raise ValueError(
                f"sigma={sigma:g} is too small beside y: the statistic of {name!r} would be "
                "beyond what floating point can resolve. Check that they are in the same units."
            )
        if not law.joint:
            estimate, std_error = along * length, sigma * length
        line = ResponseLine(np.empty(len(direction) + 1), np.zeros(len(direction) + 1))
        line.origin[0], line.origin[1:] = 1.0, model.projection - along * direction
        line.direction[1:] = sigma * direction
        return Hypothesis(name, partial(self.line, line), along / sigma, law, estimate, std_error)

    def _setting(self) -> Setting:
        noise, notes, approximation = self.noise, list(self.notes), ""
        if not self.least_squares.blocks:
            notes.append("No feature was selected, so there is nothing to test.")
        elif noise.sigma == 0:
            raise ValueError(
                "The features give a perfect fit to y, which leaves no residual from which to "
                "estimate the noise. Pass sigma, or remove the column that determines y."
            )
        source = "as given"
        if noise.kind == "full model":
            source = f"estimated from the model with all features ({noise.df:.0f} df)"
            if self.residual_use:
                approximation = (
                    f"sigma is estimated, and {self.residual_use} also uses the residuals"
                )
        elif noise.kind == "wide":
            source = "estimated by least squares after the scaled lasso"
            approximation = "the model with all features leaves no residual to estimate sigma from"
            warnings.warn(
                f"The p-values are approximate: {approximation}, so it was {source}. "
                "Pass sigma for an exact test.",
                UserWarning,
                stacklevel=5,
            )
        if self.least_squares.unsettled:
            rivals = dict.fromkeys(
                self.encoding.source[list(self.least_squares.unsettled)].tolist()
            )
            approximation = (
                f"the selected features span {abridged(self.encoding.names[j] for j in rivals)} "
                "to so few digits that rounding may decide between them"
            )
            warnings.warn(
                f"The p-values may be wrong: {approximation}. Remove such redundant columns.",
                UserWarning,
                stacklevel=5,
            )
        if noise.two_valued:
            notes.append("y takes only two values, but the guarantee assumes Gaussian noise.")
            warnings.warn(notes[-1], UserWarning, stacklevel=5)
        return Setting(noise.sigma, source, "the selected set", approximation, tuple(notes))
