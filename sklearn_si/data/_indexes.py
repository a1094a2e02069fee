"""Check that X and the other arguments of ``fit`` list the same rows in the same order."""

import sys
import warnings
from typing import Any

from sklearn_si.data._columns import check_has_columns


def check_indexes(X: Any, **others: Any) -> None:
    """Refuse pandas objects whose indexes show that pairing their rows by position is wrong.

    Indexes that differ because one was reset prove nothing, and get a warning. An X with no
    columns is refused too, since y is then misread as well.
    """
    check_has_columns(X)
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return
    indexes = [
        (name, value.index)
        for name, value in {"X": X, **others}.items()
        if isinstance(value, pandas.DataFrame | pandas.Series)
    ]
    for name, index in indexes[1:]:
        first, expected = indexes[0]
        # Different lengths have an error of their own.
        if len(index) != len(expected) or index.equals(expected):
            continue
        by_position = f"If their rows do match by position, pass {name}.to_numpy()."
        if expected.is_unique and index.is_unique and _same_labels(index, expected):
            raise ValueError(
                f"{first} and {name} have the same index in different orders, so their rows would "
                f"be mismatched. Pass {name}.loc[{first}.index]. {by_position}"
            )
        warnings.warn(
            f"{first} and {name} have different indexes, and their rows are paired by position. "
            f"Take both from one table, after any sorting or filtering. {by_position}",
            UserWarning,
            stacklevel=3,
        )


def _same_labels(index: Any, other: Any) -> bool:
    return bool(index.nlevels == other.nlevels and index.isin(other).all())
