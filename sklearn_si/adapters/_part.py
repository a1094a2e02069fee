"""The rows that a step is fitted on, and scored on, as they pass through a pipeline."""

import pickle
import warnings
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import joblib
import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from sklearn_si._typing import Floats, Indices
from sklearn_si.adapters._prepare import nested_estimators
from sklearn_si.adapters._supported import check_repeatable, kind, refusal
from sklearn_si.data._columns import frame_library
from sklearn_si.data._encoding import (
    Encoding,
    feature_names,
    learn_encoding,
    read_table,
    table_shape,
)
from sklearn_si.data._response import Response
from sklearn_si.data._splits import draw_splits
from sklearn_si.selection._sample import Rows, Sample, compress

_USERS_CODE = ("IgnoresY", "FunctionTransformer")


@dataclass(frozen=True, eq=False)
class Part:
    """X on the ``train`` rows, and on the ``held`` ones if this is a fold.

    The indices refer to ``response``. Candidates of a search that share a step share its output.
    """

    X: Any
    response: Response
    train: Indices
    names: tuple[str, ...] | None = None
    held_X: Any = None
    held: Indices | None = None
    in_search: bool = False
    after_selection: bool = False
    _memo: dict[Any, Any] = field(default_factory=dict, init=False)

    def variant(self, **changes: bool) -> "Part":
        """Return the same data with other flags."""
        key = tuple(changes.items())
        return self._memo.setdefault(key, replace(self, **changes))  # type: ignore[no-any-return, arg-type, unused-ignore]

    def splits(self, cv: Any) -> list[tuple[Indices, Indices]]:
        """Return the splits of the training rows that a step's ``cv`` gives."""
        if self.in_search:
            check_repeatable(cv)
        return draw_splits(cv, self.X)

    def fold(self, train: Indices, test: Indices) -> "Part":
        """Return one fold of the training rows."""
        return replace(
            self,
            X=_safe_indexing(self.X, train),
            train=self.train[train],
            held_X=_safe_indexing(self.X, test),
            held=self.train[test],
        )

    def transformed(self, transformer: Any) -> "Part":
        """Return the data after a transformer that is fitted on the training rows, without y."""
        transformer = clone(transformer)
        try:
            key = joblib.hash(transformer)
        except (pickle.PicklingError, AttributeError):  # It holds a lambda.
            key = object()
        if key not in self._memo:
            # The user's own fit repeats this one, and gives any warning. Copies guard the data
            # from steps that work in place.
            with warnings.catch_warnings(action="ignore"):
                X = transformer.fit_transform(deepcopy(self.X))
                held_X = None if self.held is None else transformer.transform(deepcopy(self.held_X))
                if self.held is None:
                    self._check_repeats(transformer, X)
            self._memo[key] = replace(
                self, X=X, held_X=held_X, names=self._names_after(transformer, X)
            )
        return self._memo[key]  # type: ignore[no-any-return, unused-ignore]

    def encoded(
        self, *, intercept: bool, feature_groups: Any = None, factors: bool = False
    ) -> "Encoded":
        """Return the data as a numeric matrix."""
        key = (intercept, None if feature_groups is None else tuple(feature_groups), factors)
        if key not in self._memo:
            table = read_table(_dense(self.X))
            names = self.names or feature_names(self.X, table_shape(table)[1])
            encoding = learn_encoding(table, names, feature_groups, intercept=intercept)
            if encoding.levels and not factors:
                raise ValueError(
                    f"Column {names[min(encoding.levels)]!r} holds text or categories. Encode it "
                    "before the first selecting step, for instance with OneHotEncoder."
                )
            held = None if self.held is None else self._encode_held(encoding)
            self._memo[key] = Encoded(self, encoding, encoding.encode(table), held, intercept)
        return self._memo[key]  # type: ignore[no-any-return, unused-ignore]

    def _encode_held(self, encoding: Encoding) -> Floats:
        try:
            return encoding.encode(read_table(_dense(self.held_X)))
        except ValueError as error:
            raise ValueError(
                f"The search cannot score one of its folds. {error} A level that is rare can be "
                "missing from a fold: merge it with another, or use SelectiveStepwiseRegressorCV."
            ) from None

    def _check_repeats(self, transformer: Any, output: Any) -> None:
        """Refuse users' code that is random. scikit-learn's own transformers have been seeded."""
        if not any(kind(part) in _USERS_CODE for part in nested_estimators(transformer)):
            return
        again = clone(transformer).fit_transform(deepcopy(self.X))
        first, second = (np.asarray(_dense(X)) for X in (output, again))
        if first.shape != second.shape or ((first != second) & (first == first)).any():
            reason = "it gave two different outputs for the same X. Give it a fixed seed"
            raise refusal(type(transformer).__name__, reason)

    def _names_after(self, transformer: Any, output: Any) -> tuple[str, ...] | None:
        try:
            given = None if frame_library(self.X) else self.names
            return tuple(map(str, transformer.get_feature_names_out(given)))
        except (AttributeError, ValueError):  # It has no names, or ones that clash.
            if frame_library(output):
                return None
            # x0, x1, … would pass for the input's columns, which these may not be.
            return tuple(f"transformed{index}" for index in range(np.shape(output)[1]))


@dataclass(frozen=True, eq=False)
class Encoded:
    """A part as a numeric matrix, from which a rule's samples are made."""

    part: Part
    encoding: Encoding
    matrix: Floats
    held_matrix: Floats | None
    intercept: bool
    _last: list[Any] = field(default_factory=list, init=False)

    def sample(self, responses: Floats) -> Sample:
        """Return the compressed training rows, with the held ones if there are any."""
        if not self._last or self._last[0] is not responses:
            part, held = self.part, None
            if self.held_matrix is not None and part.held is not None:
                held = self._rows(self.held_matrix, responses, part.held)
            train = self._rows(self.matrix, responses, part.train)
            self._last[:] = responses, self._compress(train, held)
        return self._last[1]  # type: ignore[no-any-return, unused-ignore]

    def fold_samples(
        self, responses: Floats, splits: list[tuple[Indices, Indices]]
    ) -> list[Sample]:
        """Return a sample for each of a step's own folds, in which no transformer is refitted."""
        rows = self._rows(self.matrix, responses, self.part.train)
        return [self._compress(rows.take(train), rows.take(test)) for train, test in splits]

    def _compress(self, train: Rows, held: Rows | None) -> Sample:
        return compress(train, held, self.encoding.starts, intercept=self.intercept)

    def _rows(self, matrix: Floats, responses: Floats, index: Indices) -> Rows:
        weights = self.part.response.weights
        return Rows(matrix, responses[index], None if weights is None else weights[index])


def _dense(X: Any) -> Any:
    return X.toarray() if sparse.issparse(X) else X
