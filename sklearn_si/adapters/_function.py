"""A user's function ``select(X, y)``, as a scikit-learn selector."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import validate_data

from sklearn_si._storage import stored
from sklearn_si._typing import Mask
from sklearn_si.adapters._refusals import refusal
from sklearn_si.data._columns import frame_library
from sklearn_si.data._encoding import feature_names
from sklearn_si.inference._options import as_list


@stored
class FunctionSelector(SelectorMixin, BaseEstimator):
    """Keeps the columns that ``select`` returns. It is given y as a Series if ``as_series``."""

    def __init__(self, select: Callable[..., Any], as_series: bool = False) -> None:
        self.select = select
        self.as_series = as_series

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Call the function, and record its answer as ``support_``."""
        X = np.asarray(X) if isinstance(X, list) else X
        validate_data(self, X, skip_check_array=True)
        labels = list(X.columns) if frame_library(X) else []
        names = feature_names(X, X.shape[1])
        if self.as_series:
            import pandas

            y = pandas.Series(y, index=X.index if frame_library(X) == "pandas" else None)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if weights and "sample_weight" not in inspect.signature(self.select).parameters:
            raise refusal(
                f"sample_weight with {getattr(self.select, '__name__', 'the function')}",
                "it cannot take weights. Give it a sample_weight argument",
            )
        self.support_ = _as_mask(self.select(X, y, **weights), names, labels)
        return self

    def _get_support_mask(self) -> Mask:
        return self.support_

    # A function such as a bound method is not copied, just as a plain one is not.
    def __sklearn_clone__(self) -> "FunctionSelector":
        return FunctionSelector(self.select, self.as_series)


def _as_mask(answer: Any, names: tuple[str, ...], labels: list[Any]) -> Mask:
    # A pandas Series of flags goes by its labels, in whatever order they are.
    is_flags = hasattr(answer, "keys") and getattr(answer, "dtype", None) == np.dtype(bool)
    if is_flags and labels and set(answer.keys()) <= set(labels):
        kept = set(answer.keys()[answer])
        return np.array([label in kept for label in labels])
    items = as_list(answer)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise _bad_answer(f"a mask of length {len(items)}", names)
        return np.array(items, dtype=bool)
    mask = np.zeros(len(names), dtype=bool)
    for item in items:
        if isinstance(item, str) and item in names:
            position = names.index(item)
        elif isinstance(item, int | np.integer) and not isinstance(item, bool):
            position = _position(int(item), names, labels)
        else:
            raise _bad_answer(repr(item), names)
        if mask[position]:
            raise _bad_answer(f"{item!r} twice (a mask must have the type bool)", names)
        mask[position] = True
    return mask


def _position(number: int, names: tuple[str, ...], labels: list[Any]) -> int:
    if any(not isinstance(label, str) and label != place for place, label in enumerate(labels)):
        raise _bad_answer(
            "numbers, which for these column labels could be labels or positions", names
        )
    if not 0 <= number < len(names):
        raise _bad_answer(f"the index {number}", names)
    return number


def _bad_answer(what: str, names: tuple[str, ...]) -> ValueError:
    return ValueError(
        f"The function given as estimator returned {what}. It must return the selected columns of "
        f"X: a boolean mask of length {len(names)}, their indices, or their names."
    )
