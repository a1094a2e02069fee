"""What the logistic, Poisson and Cox stepwise classes share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from sklearn_si.data._encoding import feature_names, learn_encoding, table_shape
from sklearn_si.data._indexes import check_indexes
from sklearn_si.estimators._stepwise_base import BaseStepwise
from sklearn_si.models._specification import Specification
from sklearn_si.models.likelihood._outcomes import Outcome
from sklearn_si.models.likelihood._regression import LikelihoodRegression
from sklearn_si.models.likelihood._stepwise import select_stepwise
from sklearn_si.selection.stepwise._policy import step_policy


class BaseStepwiseLikelihood(BaseStepwise):
    """A model fitted by maximum likelihood, on features chosen by forward selection."""

    n_features_to_select: int | str
    max_features: int | None
    keep: Sequence[str | int] | None
    target: str

    def _fit(
        self, X: Any, read: Callable[[int], Outcome], cov_type: str = "nonrobust", **given: Any
    ) -> None:
        """Select and fit. ``read`` validates y for so many rows; ``given`` is what fit got."""
        self._forget_fit()
        specification = Specification(None, self.target, cov_type, given.get("groups"))
        table = self._read_table(X)
        check_indexes(X, **given)
        outcome = read(table_shape(table)[0])
        names = feature_names(X, self.n_features_in_)
        encoding = learn_encoding(table, names, self.feature_groups, intercept=True)
        matrix = encoding.encode(table)
        regression = LikelihoodRegression(outcome, encoding, matrix, specification)

        # A deviance is a residual sum of squares with σ = 1. Equal outcomes are no sign of copies.
        options = SimpleNamespace(**self.get_params(), sigma=1.0, direction="forward")
        policy = step_policy(options, encoding, matrix, np.arange(float(len(matrix))))
        if self.n_features_to_select == "bic":
            policy = replace(policy, penalty=math.log(outcome.size))
        model, fit = regression.model(select_stepwise(regression, policy))
        self._store_model(model, model.blocks, fit.coef, fit.intercept)
