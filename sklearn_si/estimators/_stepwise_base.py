"""What the two stepwise regressors share: reading the data, the fitted model, and prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_si._typing import Floats, Mask
from sklearn_si.estimators._base import SelectiveEstimator
from sklearn_si.estimators._encoding import (
    Encoding,
    feature_names,
    learn_encoding,
    read_table,
    table_shape,
    take_rows,
)
from sklearn_si.estimators._noise import Noise, noise_level
from sklearn_si.estimators._response import Response, read_response
from sklearn_si.estimators._selected_model import SelectedModel
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.selection._design import Design, centre, standardize
from sklearn_si.selection._forward import ForwardPath, StepPolicy, forward_select
from sklearn_si.selection._rule import Features


@dataclass(frozen=True)
class Training:
    """Validated training data, which lives only as long as ``fit``."""

    encoding: Encoding
    matrix: Floats
    response: Response
    design: Design
    y: Floats  # Centred and weighted, as the design is.
    y_offset: Floats
    noise: Noise

    def select(self, policy: StepPolicy) -> ForwardPath:
        """Run forward selection; refuse a fixed size that the design cannot give."""
        path = forward_select(self.design, self.y, policy)
        entered = len(path.order) - len(policy.keep)
        if policy.penalty is None and entered < policy.size:
            raise ValueError(
                f"Cannot select {policy.size} features: X (n_samples={len(self.y)}, "
                f"n_features={len(self.encoding.names)}) has rank {len(path.entered)}, which "
                f"{entered} selected features exhaust. Ask for at most {entered}."
            )
        return path

    def features(self, path: ForwardPath) -> Features:
        """Return the features in a path's blocks."""
        return frozenset(j for block in path.order for j in self.encoding.members(block))


class BaseStepwise(RegressorMixin, SelectorMixin, SelectiveEstimator):
    """A least-squares regressor on features chosen by forward selection."""

    feature_groups: Any
    fit_intercept: bool
    sigma: float | None

    def predict(self, X: Any) -> Floats:
        """Predict with the least-squares model on the selected features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Data with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        check_is_fitted(self)
        # Names first: a frame reindexed to the wrong columns is full of NaN, as a mere symptom.
        if hasattr(X, "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
        table = read_table(X)
        if not hasattr(X, "columns"):
            validate_data(self, table, reset=False, skip_check_array=True)
        return self._model.encoding.encode(table) @ self._column_coef + self.intercept_

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Training:
        self._forget_fit()
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(f"fit_intercept must be True or False; got {self.fit_intercept!r}.")
        intercept = bool(self.fit_intercept)
        table = read_table(X, min_rows=2)
        n_rows, n_features = table_shape(table)
        self.n_features_in_ = n_features
        if hasattr(X, "columns"):
            validate_data(self, X, skip_check_array=True)
        response = read_response(y, sample_weight, n_rows)
        if response.kept is not None:
            table = take_rows(table, response.kept)
        names = feature_names(X, n_features)
        encoding = learn_encoding(table, names, self.feature_groups, intercept=intercept)
        matrix = encoding.encode(table)
        design = standardize(matrix, encoding.starts, response.weights, intercept=intercept)
        y, y_offset = centre(response.y, response.weights, intercept=intercept)
        noise = noise_level(self.sigma, design, response)
        return Training(encoding, matrix, response, design, y, y_offset, noise)

    def _store(self, data: Training, model: SelectedModel) -> None:
        """Set the fitted attributes."""
        encoding, fit = data.encoding, model.least_squares
        coef = np.zeros(len(encoding.source))
        coef[fit.entered] = fit.contrasts @ fit.projection
        self._model, self._column_coef = model, coef
        self.intercept_ = float(data.y_offset - data.design.offset.dot(coef))
        self.sigma_ = data.noise.sigma
        self.selected_ = np.array(
            [j for block in fit.blocks for j in encoding.members(block)], dtype=np.int64
        )
        self.support_ = np.zeros(len(encoding.names), dtype=bool)
        self.support_[self.selected_] = True
        self.coef_ = np.bincount(encoding.source, coef)
        self.coef_by_name_ = {}
        for feature in sorted(self.selected_.tolist()):
            name = encoding.names[feature]
            if feature not in encoding.levels:
                self.coef_by_name_[name] = float(self.coef_[feature])
                continue
            coded = encoding.coded_levels(feature)
            values = dict(zip(coded, coef[encoding.source == feature].tolist(), strict=True))
            for level in encoding.levels[feature]:
                self.coef_by_name_[f"{name}[{level}]"] = values.get(level, 0.0)
            if len(coded) > 1:
                self.coef_[feature] = np.nan

    def _selected_columns(self, X: Any) -> list[Floats]:
        """Return the numeric columns behind each row of ``test()``, on these rows of X."""
        return self._model.columns(read_table(X))

    def _hypotheses(self, features: Any) -> tuple[list[Hypothesis], Setting]:
        return self._model.hypotheses(features)

    def _align(self, pvalues: Floats) -> Floats:
        return self._model.align(pvalues)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    def __sklearn_is_fitted__(self) -> bool:
        return "support_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
