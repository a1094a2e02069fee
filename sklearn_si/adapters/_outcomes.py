"""Fit a wrapped model of a binary, count or survival outcome, after steps that ignore y."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_si._typing import Indices
from sklearn_si.adapters._classes import flatten, kind
from sklearn_si.adapters._logistic import PARAMETERS, fit_logistic
from sklearn_si.adapters._part import Part
from sklearn_si.adapters._prepare import fix_seeds
from sklearn_si.adapters._refusals import LIKELIHOOD_STEPWISE, refusal, unreadable
from sklearn_si.adapters._roles import ignores_y
from sklearn_si.data._encoding import feature_names
from sklearn_si.models._specification import Specification
from sklearn_si.models.likelihood._model import LikelihoodModel


def ends_in_likelihood(estimator: Any) -> bool:
    """Say whether the last step models a likelihood that we follow."""
    steps = flatten(estimator)
    return bool(steps) and kind(steps[-1]) in (*PARAMETERS, *LIKELIHOOD_STEPWISE)


def fit_likelihood(
    estimator: Any, X: Any, y: Any, sample_weight: Any, specification: Specification
) -> tuple[LikelihoodModel, Indices, tuple[Any, ...]]:
    """Fit in place. Return the model to test, the selected candidates and the transformers."""
    *transformers, last = flatten(estimator)
    for step in transformers:
        if not ignores_y(step):
            raise _unfollowed(step, last)
    fix_seeds(estimator, specification.random_state)
    part = Part.without_y(X, None)
    for step in transformers:
        step.fit(deepcopy(part.X))
        part = part.transformed(step)
    names = part.names or feature_names(part.X, np.shape(part.X)[1])
    if kind(last) in PARAMETERS:
        model, selected = fit_logistic(
            last, part.X, y, names=names, specification=specification, sample_weight=sample_weight
        )
    else:
        model = _fit_stepwise(last, part.X, y, sample_weight, specification)
        model, selected = _renamed(model, names), last.selected_
    return replace(model, notes=(*part.notes, *model.notes)), selected.copy(), part.transformers


def _fit_stepwise(
    step: Any, X: Any, y: Any, sample_weight: Any, specification: Specification
) -> LikelihoodModel:
    given = {"sample_weight": sample_weight} | vars(specification)
    for name in ("sample_weight", "sigma", "randomization"):
        if given[name] is not None:
            raise refusal(
                f"{name} with {type(step).__name__}",
                "it belongs to Gaussian noise, which this outcome does not have. Leave it out",
            )
    step.target = specification.target
    if "cov_type" in step.get_params():
        step.cov_type = specification.cov_type
        step.fit(X, y, groups=specification.groups)
    elif specification.cov_type == "nonrobust" and specification.groups is None:
        step.fit(X, y)
    else:
        raise refusal(
            f"cov_type or groups with {type(step).__name__}", "it has no sandwich. Leave them out"
        )
    return step._model  # type: ignore[no-any-return, unused-ignore]


def _renamed(model: Any, names: tuple[str, ...]) -> Any:
    """Return a model, and those inside it, with the names that a transformer's array had lost."""
    inner = {
        field: _renamed(value, names)
        for field, value in vars(model).items()
        if hasattr(value, "encoding")
    }
    return replace(model, encoding=replace(model.encoding, names=names), **inner)


def _unfollowed(step: Any, last: Any) -> ValueError:
    if not (kind(step) or hasattr(step, "get_support")):
        return unreadable(step)
    return refusal(
        f"{type(step).__name__} before {type(last).__name__}",
        "it may use y, and with this outcome only the last step's selection can be followed. "
        "Remove it, and let the last step select",
    )
