"""What a step does with y: it ignores it, selects by it, or only predicts it."""

import enum
import warnings
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags

from sklearn_si._typing import Indices
from sklearn_si.adapters._classes import flatten, is_search, kind, package, variants
from sklearn_si.adapters._part import Part

# scikit-learn's transformers in these packages are unsupervised, unless their tags say otherwise.
_UNSUPERVISED_PACKAGES = frozenset(
    [
        "cluster",
        "decomposition",
        "feature_extraction",
        "impute",
        "kernel_approximation",
        "manifold",
        "preprocessing",
        "random_projection",
    ]
)
# Any other linear model may set a coefficient to zero.
_DENSE_LINEAR_MODELS = frozenset(
    [
        "BayesianRidge",
        "GammaRegressor",
        "HuberRegressor",
        "LinearRegression",
        "PassiveAggressiveRegressor",
        "PoissonRegressor",
        "RANSACRegressor",
        "Ridge",
        "RidgeCV",
        "TheilSenRegressor",
        "TweedieRegressor",
    ]
)
_COLUMNWISE_SCALERS = frozenset({"StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler"})


class Role(enum.Enum):
    """A step's use of y. Only scikit-learn's own classes are known; the rest are `UNKNOWN`."""

    IGNORES = enum.auto()
    SELECTS = enum.auto()
    PREDICTS = enum.auto()
    UNKNOWN = enum.auto()


def known_role(step: Any) -> Role:
    """Return a step's role, as far as its class and parameters tell."""
    if ignores_y(step):
        return Role.IGNORES
    if is_search(step):
        roles = {known_role(inner) for steps in variants(step) for inner in steps}
        return Role.PREDICTS if roles == {Role.PREDICTS} else Role.SELECTS
    if hasattr(step, "get_support"):
        return Role.SELECTS
    if not (kind(step) and hasattr(step, "predict")):
        return Role.UNKNOWN
    dense = kind(step) in _DENSE_LINEAR_MODELS or getattr(step, "penalty", "l1") in ("l2", None)
    sparse = package(step) == "linear_model" and (not dense or getattr(step, "positive", False))
    return Role.SELECTS if sparse else Role.PREDICTS


def role(step: Any, part: Part, *, last: bool) -> Role:
    """Return a step's role. Another library's class is fitted once, to see what it reports."""
    known = known_role(step)
    if known is not Role.UNKNOWN or kind(step):
        return known
    return part.remember((type(step), last), lambda: _tried_role(step, part, last=last))


def _tried_role(step: Any, part: Part, *, last: bool) -> Role:
    trial, predicts = clone(step), last and hasattr(step, "predict")
    try:
        with warnings.catch_warnings(action="ignore"):
            trial.fit(deepcopy(part.X), part.response.y[part.train])
    except Exception:
        if predicts:
            raise
        return Role.UNKNOWN
    # Coefficients say nothing of the columns that a transformer passes on.
    if _has_mask(trial) or (last and hasattr(trial, "coef_")):
        return Role.SELECTS
    return Role.PREDICTS if predicts else Role.UNKNOWN


def _has_mask(fitted: Any) -> bool:
    # A support vector machine's support_ holds row numbers.
    return bool(np.asarray(getattr(fitted, "support_", 0)).dtype == bool)


def support(fitted: Any) -> Indices | None:
    """Return the columns that a fitted step kept, or None if it does not say."""
    if known_role(fitted) is Role.PREDICTS:
        return None
    if hasattr(fitted, "get_support"):
        mask = np.asarray(fitted.get_support())
        return np.flatnonzero(mask) if mask.dtype == bool else np.sort(mask)
    if _has_mask(fitted):
        return np.flatnonzero(fitted.support_)
    return np.flatnonzero(fitted.coef_) if hasattr(fitted, "coef_") else None


def ignores_y(step: Any) -> bool:
    """Say whether a step is a transformer that is known, or declared, to ignore y."""
    if (parts := side_by_side(step)) is not None:
        return all(map(ignores_y, parts))
    return kind(step) in ("IgnoresY", "VarianceThreshold") or (
        package(step) in _UNSUPERVISED_PACKAGES
        and hasattr(step, "transform")
        and not get_tags(step).target_tags.required
    )


def side_by_side(step: Any) -> list[Any] | None:
    """Return the steps inside a ``ColumnTransformer`` or ``FeatureUnion``; None for any other."""
    if kind(step) == "ColumnTransformer":
        parts = [*(part for _, part, _ in step.transformers), step.remainder]
    elif kind(step) == "FeatureUnion":
        parts = [part for _, part in step.transformer_list]
    else:
        return None
    return [inner for part in parts for inner in flatten(part)]


def is_columnwise(step: Any) -> bool:
    """Say whether a transformer treats each column on its own, and so may follow a selection."""
    return kind(step) in _COLUMNWISE_SCALERS
