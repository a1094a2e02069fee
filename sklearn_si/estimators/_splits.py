"""Draw cross-validation splits once, without letting them depend on y."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_si._typing import Indices
from sklearn_si.estimators._supported import kind, refusal

Splits = list[tuple[Indices, Indices]]


def draw_splits(cv: Any, X: Any, groups: Any = None, kept: Indices | None = None) -> Splits:
    """Return (train, test) indices into X's rows, leaving out those that are not ``kept``."""
    from sklearn.model_selection import KFold
    from sklearn.utils import _safe_indexing

    X = X if hasattr(X, "shape") else np.asarray(X)
    n_rows = X.shape[0]
    rows = np.arange(n_rows)
    if cv is None or (isinstance(cv, Integral) and not isinstance(cv, bool)):
        cv = KFold(5 if cv is None else cv)
    if any("Stratified" in cls.__name__ for cls in type(cv).__mro__):
        raise refusal(
            type(cv).__name__, "a stratified splitter looks at y. Use KFold or GroupKFold"
        )
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            f"cv must be a number of folds, a splitter or a list of splits; got {cv!r}."
        )
    if hasattr(cv, "split"):
        if kept is not None and kind(cv) != "PredefinedSplit":
            X, rows = _safe_indexing(X, kept), kept
            groups = None if groups is None else np.asarray(groups)[kept]
        cv = _split_without_y(cv, X, groups)
    try:
        splits = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in cv]
    except IndexError as error:
        raise ValueError(f"cv must give indices into the {n_rows} rows of X: {error}.") from None
    if not splits:
        raise ValueError("cv gave no splits. A generator runs out after one fit; pass list(cv).")
    if kept is not None:
        splits = [
            (train[np.isin(train, kept)], test[np.isin(test, kept)]) for train, test in splits
        ]
    if not all(len(train) and len(test) for train, test in splits):
        raise ValueError("cv has a split with no training or no test rows of positive weight.")
    return splits


def among_kept(splits: Splits, kept: Indices | None) -> Splits:
    """Renumber the splits from the given rows to the kept ones."""
    if kept is None:
        return splits
    return [(kept.searchsorted(train), kept.searchsorted(test)) for train, test in splits]


def check_repeatable(cv: Any) -> None:
    """Refuse a splitter that may split differently when it is asked again."""
    if not hasattr(cv, "split"):
        return
    if "Group" in type(cv).__name__:
        raise refusal(
            f"{type(cv).__name__} inside a search", "groups reach only the outermost splitter"
        )
    shuffles = getattr(cv, "shuffle", hasattr(cv, "random_state"))
    if not kind(cv) or (shuffles and not isinstance(cv.random_state, Integral)):
        raise refusal(
            f"{type(cv).__name__} inside a search",
            "its splits cannot be drawn again. Use one of scikit-learn's splitters, with an "
            "integer random_state if it shuffles",
        )


def _split_without_y(splitter: Any, X: Any, groups: Any) -> list[Any]:
    try:
        return list(splitter.split(X, None, groups))
    except Exception as error:
        if kind(splitter):
            raise
        reason = f"it could not split without seeing y ({error})"
        raise refusal(f"the splitter {type(splitter).__name__}", reason) from error
