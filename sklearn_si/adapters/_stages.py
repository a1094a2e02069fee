"""Adapters from each supported selecting estimator to its rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import sklearn
from sklearn.feature_selection import f_regression

from sklearn_si._typing import Floats, Indices
from sklearn_si.adapters._part import Encoded, Part
from sklearn_si.adapters._supported import LASSOS, STEPWISE, kind, refusal
from sklearn_si.data._encoding import feature_names
from sklearn_si.selection._chain import LeastSquaresRule
from sklearn_si.selection._filters import ImportanceRule, ScreeningRule
from sklearn_si.selection._rule import Rule
from sklearn_si.selection.lasso._cv import LassoCVRule
from sklearn_si.selection.lasso._rule import LassoRule, NetProblem
from sklearn_si.selection.stepwise._cv import stepwise_cv_rule
from sklearn_si.selection.stepwise._forward import StepPolicy
from sklearn_si.selection.stepwise._policy import cross_validated_policy, step_policy
from sklearn_si.selection.stepwise._rule import StepwiseRule


@dataclass(frozen=True)
class Stage:
    """One step's data, and how to build its rule once the test lines' responses are known.

    ``residual_use`` is as in `SelectedModel`. ``sigmas`` holds a stepwise step's ``sigma``.
    """

    data: Encoded
    bind: Callable[[Floats], Rule]
    residual_use: str = ""
    sigmas: tuple[float | None, ...] = ()


def support(fitted: Any) -> Indices:
    """Return the columns that a fitted step chose, in order of entry where it has one."""
    if kind(fitted) in STEPWISE:
        return np.asarray(fitted.selected_)
    if kind(fitted) == "LinearRegression":
        return np.arange(fitted.n_features_in_)
    return np.flatnonzero(fitted.get_support() if hasattr(fitted, "get_support") else fitted.coef_)


def _stepwise(step: Any, part: Part) -> Stage:
    for option in ("keep", "feature_groups"):
        if part.after_selection and getattr(step, option) is not None:
            raise refusal(
                f"{option} after a selecting step", "the columns it names would depend on y"
            )
    data = part.encoded(
        intercept=bool(step.fit_intercept),
        feature_groups=step.feature_groups,
        factors=not part.after_selection,
    )
    # The real step reads keep against the names that reach it, not those that we carry along.
    seen = replace(data.encoding, names=feature_names(part.X, len(data.encoding.names)))
    rows = seen, data.matrix, part.response.y[part.train]
    tuned = kind(step) == "SelectiveStepwiseRegressorCV"
    policy = cross_validated_policy(step, *rows) if tuned else step_policy(step, *rows)
    splits = part.splits(step.cv) if tuned else []

    def bind(responses: Floats) -> Rule:
        rule = StepwiseRule(data.sample(responses), policy, data.encoding.block_of)
        return stepwise_cv_rule(rule, data.fold_samples(responses, splits)) if tuned else rule

    return Stage(data, bind, "cross-validation" if tuned else policy.residual_use, (step.sigma,))


def _pursuit(step: Any, part: Part) -> Stage:
    data = part.encoded(intercept=bool(step.fit_intercept))
    by_count = step.tol is None and step.n_nonzero_coefs is not None
    policy = StepPolicy(step.n_nonzero_coefs if by_count else data.matrix.shape[1])
    sizing = "tenth" if step.tol is None and step.n_nonzero_coefs is None else "fixed"

    def bind(responses: Floats) -> Rule:
        sample = data.sample(responses)
        return StepwiseRule(sample, policy, data.encoding.block_of, True, step.tol, sizing)

    return Stage(data, bind, "" if step.tol is None else "the stopping rule")


def _net_options(step: Any, alphas: Any) -> list[float]:
    """Check an elastic net's options, and return its l1_ratios."""
    name, ratios = type(step).__name__, np.atleast_1d(getattr(step, "l1_ratio", 1.0))
    if not np.all(np.asarray(alphas) > 0) or not np.all((ratios > 0) & (ratios <= 1)):
        raise refusal(
            f"{name} with this penalty",
            "alpha must be positive, and l1_ratio above 0 and at most 1, for it to select",
        )
    if not isinstance(step.precompute, bool | str):
        raise refusal(f"{name} with a precomputed Gram matrix", "use precompute=True instead")
    return [float(ratio) for ratio in ratios]


def _lasso(step: Any, part: Part) -> Stage:
    (ratio,) = _net_options(step, step.alpha)
    data = part.encoded(intercept=bool(step.fit_intercept))

    def bind(responses: Floats) -> Rule:
        problem = NetProblem(data.sample(responses), ratio, bool(step.positive))
        return LassoRule(problem, float(step.alpha))

    return Stage(data, bind)


def _lasso_cv(step: Any, part: Part) -> Stage:
    count = step.alphas
    if count is None or isinstance(count, str):  # Before scikit-learn 1.9, n_alphas could hold it.
        count = step.n_alphas if isinstance(getattr(step, "n_alphas", None), Integral) else 100
    relative = isinstance(count, Integral)
    if relative and (step.positive or not 0 < step.eps < 1):
        raise refusal(
            f"{type(step).__name__} with positive=True or eps of 1 or more",
            "its automatic grid is not modelled. Pass a list of alphas",
        )
    grid = np.geomspace(1, step.eps, count) if relative else -np.sort(-np.asarray(count, float))
    ratios = _net_options(step, grid)
    data = part.encoded(intercept=bool(step.fit_intercept))
    splits = part.splits(step.cv)

    def bind(responses: Floats) -> Rule:
        samples = [data.sample(responses), *data.fold_samples(responses, splits)]
        problems = [
            [NetProblem(sample, ratio, bool(step.positive)) for sample in samples]
            for ratio in ratios
        ]
        folds = tuple(tuple(row[1:]) for row in problems)
        return LassoCVRule(tuple(row[0] for row in problems), folds, grid, relative)

    return Stage(data, bind, "cross-validation")


def _screening(step: Any, part: Part) -> Stage:
    if step.score_func is not f_regression:
        scorer = getattr(step.score_func, "__name__", repr(step.score_func))
        raise refusal(f"{type(step).__name__} with {scorer}", "pass score_func=f_regression")
    data = part.encoded(intercept=True)
    k, percentile = getattr(step, "k", None), getattr(step, "percentile", None)
    return Stage(data, lambda responses: ScreeningRule(data.sample(responses), k, percentile))


def _from_model(step: Any, part: Part) -> Stage:
    model = step.estimator
    if kind(model) not in LASSOS:
        raise refusal(f"{type(model).__name__} inside SelectFromModel", "it is not a lasso")
    for option, modelled in (
        ("prefit", not step.prefit),
        ("importance_getter", step.importance_getter in ("auto", "coef_")),
        ("max_features", not callable(step.max_features)),
    ):
        if not modelled:
            raise refusal(
                f"SelectFromModel with {option}={getattr(step, option)!r}", "it is not modelled"
            )
    threshold, mean_share = _threshold(step)
    inner = ADAPTERS[kind(model)](model, part)

    def bind(responses: Floats) -> Rule:
        return ImportanceRule(inner.bind(responses), threshold, mean_share, step.max_features)

    return replace(inner, bind=bind)


def _threshold(step: Any) -> tuple[float, float]:
    """Return SelectFromModel's threshold as a constant and a multiple of the mean |coefficient|."""
    threshold, model = step.threshold, step.estimator
    if threshold is None:
        # scikit-learn's default depends on the class's name, and on l1_ratio as it is fitted.
        name, is_l1 = type(model).__name__, np.isclose(getattr(model, "l1_ratio", 1.0), 1.0)
        if "Lasso" in name or (name in LASSOS and is_l1.all()):
            return 1e-5, 0.0
        if name in LASSOS and not is_l1.any():
            return 0.0, 1.0
    elif isinstance(threshold, Real):
        return max(float(threshold), -1.0), 0.0  # Any negative one keeps all; -inf is common.
    else:
        share, _, reference = str(threshold).rpartition("*")
        if reference.strip() == "mean":
            return 0.0, float(share or 1.0)
    raise refusal(
        f"SelectFromModel with threshold={threshold!r}",
        "that threshold depends on y in a way that is not modelled. Pass a number or 'mean'",
    )


def _least_squares(step: Any, part: Part) -> Stage:
    if step.positive:
        raise refusal("LinearRegression with positive=True", "the constraint selects features")
    data = part.encoded(intercept=bool(step.fit_intercept))
    cutoff = _singular_value_cutoff(step, data.matrix)
    return Stage(data, lambda responses: LeastSquaresRule(data.sample(responses), cutoff))


def _singular_value_cutoff(step: Any, matrix: Floats) -> float:
    if tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9):
        return float(step.tol)
    return max(matrix.shape) * float(np.finfo(np.float64).eps)


ADAPTERS: dict[str, Callable[[Any, Part], Stage]] = {
    "SelectiveStepwiseRegressor": _stepwise,
    "SelectiveStepwiseRegressorCV": _stepwise,
    "OrthogonalMatchingPursuit": _pursuit,
    "Lasso": _lasso,
    "ElasticNet": _lasso,
    "LassoCV": _lasso_cv,
    "ElasticNetCV": _lasso_cv,
    "SelectKBest": _screening,
    "SelectPercentile": _screening,
    "SelectFromModel": _from_model,
    "LinearRegression": _least_squares,
}
