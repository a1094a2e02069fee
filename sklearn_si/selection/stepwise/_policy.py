"""Turn the stepwise regressors' arguments into a policy for forward selection."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_si._typing import Floats
from sklearn_si.data._encoding import Encoding
from sklearn_si.inference._options import as_list, check_count, check_sigma
from sklearn_si.selection.stepwise._forward import StepPolicy


def step_policy(estimator: Any, encoding: Encoding, matrix: Floats, y: Floats) -> StepPolicy:
    """Return the policy of a `SelectiveStepwiseRegressor` on these rows."""
    size = estimator.n_features_to_select
    if isinstance(size, str) and size in ("aic", "bic"):
        longest = _longest_policy(estimator, encoding, matrix, y)
        penalty = 2.0 if size == "aic" else math.log(len(y))
        sigma = None if estimator.sigma is None else check_sigma(estimator.sigma)
        return StepPolicy(longest.size, longest.keep, penalty, sigma, len(y))
    if isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 0:
        raise ValueError(
            f"n_features_to_select must be 'aic', 'bic' or a whole number; got {size!r}."
        )
    if estimator.max_features is not None:
        check_count("max_features", estimator.max_features, minimum=0)
        if size > estimator.max_features:
            raise ValueError(
                f"n_features_to_select={size} exceeds max_features={estimator.max_features}. "
                "A fixed size needs no max_features."
            )
    return StepPolicy(int(size), _kept_blocks(estimator, encoding))


def cross_validated_policy(
    estimator: Any, encoding: Encoding, matrix: Floats, y: Floats
) -> StepPolicy:
    """Return the policy of the largest size that a `SelectiveStepwiseRegressorCV` tries."""
    policy = _longest_policy(estimator, encoding, matrix, y)
    if policy.size == 0:
        raise ValueError(
            "Cross-validation has no size to choose. Set max_features to at least 1, and leave "
            "at least one feature out of keep."
        )
    return policy


def was_capped(fitted: Any) -> bool:
    """Say whether it was ``max_features`` that stopped a fitted stepwise regressor."""
    return bool(fitted._capped)


def _longest_policy(estimator: Any, encoding: Encoding, matrix: Floats, y: Floats) -> StepPolicy:
    """Return the fixed-size policy that goes as far as ``max_features`` allows."""
    keep = _kept_blocks(estimator, encoding)
    size = len(encoding.starts) - 1 - len(keep)
    if estimator.max_features is not None:
        check_count("max_features", estimator.max_features, minimum=0)
        return StepPolicy(min(size, int(estimator.max_features)), keep)
    # The cap keeps the model from interpolating, and a repeated row makes that no harder.
    n_distinct = len(np.unique(y))
    if n_distinct < len(y) and size > n_distinct // 2:
        n_distinct = len({(value, row.tobytes()) for value, row in zip(y, matrix, strict=True)})
    return StepPolicy(min(size, max(n_distinct // 2, 1)), keep)


def _kept_blocks(estimator: Any, encoding: Encoding) -> tuple[int, ...]:
    items = [] if estimator.keep is None else as_list(estimator.keep)
    return tuple(dict.fromkeys(encoding.find_block(item, "keep") for item in items))
