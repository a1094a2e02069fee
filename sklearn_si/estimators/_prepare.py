"""Clone an estimator with its randomness fixed, so that its selection is a function of y alone."""

import copy
from collections.abc import Iterator
from numbers import Integral
from typing import Any

from sklearn.base import clone
from sklearn.utils import check_random_state

from sklearn_si._typing import Indices
from sklearn_si.estimators._splits import among_kept, draw_splits
from sklearn_si.estimators._supported import flatten, kind


def unfitted_copy(estimator: Any) -> Any:
    """Return a clone. Generators of splits cannot be copied, so they are read into lists."""
    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise TypeError(f"estimator must be a scikit-learn estimator instance; got {estimator!r}.")
    values = estimator.get_params().values()
    generators = {id(value): list(value) for value in values if isinstance(value, Iterator)}
    return clone(copy.deepcopy(estimator, generators) if generators else estimator)  # type: ignore[arg-type, unused-ignore]


def fix_randomness(estimator: Any, X: Any, groups: Any, kept: Indices | None) -> None:
    """Draw the splits on the kept rows, and seed every random transformer and search, in place."""
    for step in flatten(estimator):
        step = step.estimator if kind(step) == "SelectFromModel" else step
        cv = (
            getattr(step, "cv", None)
            if hasattr(step, "predict") or hasattr(step, "refit")
            else None
        )
        if (
            kind(step)
            and not (groups is None and (cv is None or isinstance(cv, Integral)))
            and hasattr(step, "cv")
        ):
            step.cv = among_kept(draw_splits(cv, X, groups, kept), kept)
    for part in nested_estimators(estimator):
        is_random = hasattr(part, "transform") or kind(part) == "RandomizedSearchCV"
        if is_random and not isinstance(getattr(part, "random_state", 0), Integral):
            part.random_state = int(check_random_state(part.random_state).randint(2**31 - 1))


def nested_estimators(value: Any) -> Iterator[Any]:
    """Yield an estimator and all those among its parameters, those in a search's grid included."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from nested_estimators(item)
