"""Read the columns of a pandas or Polars DataFrame, and refuse those that only look usable."""

import datetime
import re
import sys
import warnings
from collections import Counter
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

_NUMBER = r"[\s<>~≤≥$€£¥(]*[-+−]?[\s$€£¥]*[.,]?\d[\d\s.,'’_]*([eE][-+]?\d+)?[\s%‰$€£¥)]*-?"
_NUMBER_TEXT = re.compile(_NUMBER)
_QUANTITY_TEXT = re.compile(_NUMBER + r"[^\d\s]{1,8}\s*")
_DATE_TEXT = re.compile(
    r"\s*(\d{4}-\d\d|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d)?"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})\s*"
)
# A few values such as "5 mg" are doses, which can be levels; more than this are measurements.
_MOST_DOSES = 12
_MISSING_MARKERS = ("?", ".", "-", "--", "na", "n/a", "#n/a", "nan", "null", "missing", "unknown")
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


class Column(NamedTuple):
    """Floats, or the labels of a text or categorical column as objects."""

    values: Any
    categories: list[Any] | None = None  # The declared order, for a categorical column.

    @property
    def is_labels(self) -> bool:
        """Whether the values are labels, not numbers."""
        return bool(self.values.dtype == object)


def frame_library(X: Any) -> str | None:
    """Return "pandas" or "polars" if X is their DataFrame, importing neither."""
    for name in ("pandas", "polars"):
        if isinstance(X, getattr(sys.modules.get(name), "DataFrame", ())):
            return name
    return None


def check_has_columns(X: Any) -> None:
    """Refuse a DataFrame with no columns, which a file read with the wrong separator leaves."""
    if frame_library(X) and not X.shape[1]:
        raise ValueError(
            f"X has no columns: 0 feature(s) (shape={X.shape}) while a minimum of 1 is required. "
            "If it came from a file, check the separator, as read_csv's sep=';' or sep='\\t'."
        )


def is_plain_numeric(frame: Any) -> bool:
    """Say whether a DataFrame converts to a numeric array as it is."""
    if frame_library(frame) == "polars":
        return all(dtype.is_float() or dtype.is_integer() for dtype in frame.dtypes)
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes)


def read_column(frame: Any, index: int, name: str) -> Column:
    """Return one column of a DataFrame; refuse missing values and dates."""
    categories = None
    if frame_library(frame) == "pandas":
        series = frame.iloc[:, index]
        missing, numeric = series.isna().any(), series.dtype.kind in "biuf"
        if series.dtype.name == "category":
            categories = series.cat.categories.tolist()
    else:
        series = frame.to_series(index)
        missing, numeric = series.null_count(), series.dtype.is_numeric()
        if series.dtype == sys.modules["polars"].Enum:
            categories = series.dtype.categories.to_list()
        elif series.dtype == sys.modules["polars"].Categorical:
            categories = sorted(series.drop_nulls().unique().to_list())
    if missing:
        raise missing_values_error(name)
    if numeric:
        return Column(np.asarray(series.to_numpy(), dtype=np.float64))
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if categories is not None:
        return Column(values, categories)
    kinds = set(map(type, values))
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        return Column(values.astype(np.float64))
    for kind in kinds:
        if issubclass(kind, _TIME_TYPES) or kind.__name__ == "Period":
            raise _dates_error(name)
        if not issubclass(kind, str | Real | np.bool_):
            raise TypeError(
                f"Column {name!r} holds values of type {kind.__name__}. Convert it to numbers or "
                "text, or drop it."
            )
    return Column(values)


def learn_levels(column: Column, name: str) -> tuple[Any, ...]:
    """Return a factor's levels, the reference first, after checking that it is a factor."""
    counts = Counter(column.values.tolist())
    if column.categories is None:
        _check_text(counts, name)
        levels = sorted(counts, key=str)
    else:
        levels = [level for level in column.categories if level in counts]
    n_rows = len(column.values)
    if len(levels) > max(n_rows / 2, 4) or len(levels) == n_rows > 2:
        raise ValueError(
            f"Column {name!r} has {len(levels)} different values in {n_rows} rows, so it looks "
            "like an identifier, not a factor. Drop it, or merge its values into fewer levels."
        )
    spellings: dict[str, Any] = {}
    for level in levels:
        first = spellings.setdefault(str(level).strip().casefold(), level)
        if first is not level:
            warnings.warn(
                f"Column {name!r} has the levels {first!r} and {level!r}, which differ only by "
                "case or surrounding spaces. They count as two; respell them if they are one.",
                UserWarning,
                stacklevel=2,
            )
    return tuple(levels)


def missing_values_error(name: str) -> ValueError:
    """Return the error for a column with missing values."""
    return ValueError(
        f"Column {name!r} of X has missing values (NaN). Drop those rows, or fill them in with an "
        "imputer such as SimpleImputer."
    )


def _check_text(counts: Counter[Any], name: str) -> None:
    n_real = sum(str(value).strip().casefold() not in _MISSING_MARKERS for value in counts)

    def mostly(pattern: re.Pattern[str]) -> bool:
        found = [count for value, count in counts.items() if pattern.fullmatch(str(value))]
        return 2 * len(found) > n_real or sum(found) > 0.9 * counts.total()

    if any(not str(value).strip() for value in counts):
        raise missing_values_error(name)
    if mostly(_DATE_TEXT):
        raise _dates_error(name)
    if mostly(_NUMBER_TEXT) or (len(counts) > _MOST_DOSES and mostly(_QUANTITY_TEXT)):
        # Values that are not numbers come first, since they are the likely cause.
        shown = sorted(counts, key=lambda value: bool(_NUMBER_TEXT.fullmatch(str(value))))[:3]
        raise ValueError(
            f"Column {name!r} is text but looks like numbers "
            f"(it holds {', '.join(map(repr, shown))}). "
            "Convert it to numbers, for instance with read_csv's decimal, thousands or na_values "
            "options. If its values are really categories, give it a categorical dtype."
        )


def _dates_error(name: str) -> ValueError:
    return ValueError(
        f"Column {name!r} holds dates or times. Convert it to a number, such as days since a "
        "start, or to a categorical column, such as the month; or drop it."
    )
