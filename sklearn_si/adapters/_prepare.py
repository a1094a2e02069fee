"""Clone an estimator with its randomness fixed, so that its selection is a function of y alone."""

import copy
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state

from sklearn_si._typing import Indices
from sklearn_si.adapters._supported import LASSOS, SEARCHES, flatten, kind
from sklearn_si.data._splits import among_kept, draw_splits

_CROSS_VALIDATED = (*SEARCHES, "LassoCV", "ElasticNetCV", "SelectiveStepwiseRegressorCV")


def unfitted_copy(estimator: Any) -> Any:
    """Return a clone. Generators of splits cannot be copied, so they are read into lists."""
    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise TypeError(f"estimator must be a scikit-learn estimator instance; got {estimator!r}.")
    values = [getattr(part, "cv", None) for part in nested_estimators(estimator)]
    generators = {id(value): list(value) for value in values if isinstance(value, Iterator)}
    return clone(copy.deepcopy(estimator, generators) if generators else estimator)  # type: ignore[arg-type, unused-ignore]


def fix_randomness(estimator: Any, X: Any, groups: Any, kept: Indices | None) -> None:
    """Draw the splits on the kept rows, and seed every random transformer and search, in place."""
    for step in flatten(estimator):
        step = step.estimator if kind(step) == "SelectFromModel" else step
        if kind(step) not in _CROSS_VALIDATED:
            continue
        # Unshuffled folds are the same each time they are drawn.
        if groups is not None or not (step.cv is None or isinstance(step.cv, Integral)):
            step.cv = among_kept(draw_splits(step.cv, X, groups, kept), kept)
    for part in nested_estimators(estimator):
        seed = getattr(part, "random_state", 0)
        unseeded = seed is None or isinstance(seed, np.random.RandomState)
        # A lasso's seed only orders its updates, and does not change the solution.
        if unseeded and kind(part) not in LASSOS:
            part.random_state = int(check_random_state(seed).randint(2**31 - 1))


def nested_estimators(value: Any) -> Iterator[Any]:
    """Yield an estimator and all those among its parameters, those in a search's grid included."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        # The attributes are the parameters, and far quicker to list. Others have an outer "_".
        value = [item for name, item in vars(value).items() if name == name.strip("_")]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from nested_estimators(item)
