"""Recognise scikit-learn's objects, and refuse what looks at y in a way that we do not model."""

import inspect
from numbers import Integral
from typing import Any

from sklearn.utils import get_tags

STEPWISE = ("SelectiveStepwiseRegressor", "SelectiveStepwiseRegressorCV")
LASSOS = ("Lasso", "ElasticNet", "LassoCV", "ElasticNetCV")
SEARCHES = ("GridSearchCV", "RandomizedSearchCV")

_SUPPORTED = (
    "Supported are: SelectiveStepwiseRegressor, SelectiveStepwiseRegressorCV, Lasso, ElasticNet, "
    "LassoCV, ElasticNetCV, OrthogonalMatchingPursuit, SelectKBest and SelectPercentile with "
    "f_regression, SelectFromModel around a lasso or elastic net, and a final LinearRegression; a "
    "Pipeline of those, after transformers that ignore y; and GridSearchCV or RandomizedSearchCV "
    "over any of them, scored by R² or mean squared error."
)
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
_COLUMNWISE_SCALERS = frozenset({"StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler"})


def refusal(subject: str, reason: str) -> ValueError:
    """Return the error for a part of the selection that a p-value would leave out."""
    return ValueError(f"Cannot account for {subject}: {reason}. {_SUPPORTED}")


def library_class(instance: Any) -> type | None:
    """Return the class of scikit-learn's, or ours, whose behaviour the object has unchanged."""
    for cls in type(instance).__mro__:
        if cls.__module__.partition(".")[0] in ("sklearn", "sklearn_si"):
            return cls
        for name, member in vars(cls).items():
            # scikit-learn adds set_*_request to every subclass.
            harmless = name in ("__init__", "__annotate_func__") or name.endswith("_request")
            if not harmless and (inspect.isroutine(member) or isinstance(member, property)):
                return None
    return None


def kind(instance: Any) -> str:
    """Return the name of `library_class`, or an empty string."""
    cls = library_class(instance)
    return "" if cls is None else cls.__name__


def flatten(estimator: Any) -> list[Any]:
    """Return the steps of nested pipelines, or the estimator alone."""
    if estimator is None or (isinstance(estimator, str) and estimator in ("passthrough", "drop")):
        return []
    if kind(estimator) == "Pipeline":
        return [inner for _, step in estimator.steps for inner in flatten(step)]
    return [estimator]


def check_ignores_y(transformer: Any) -> None:
    """Refuse a step unless it is known, or declared, to ignore y."""
    cls, name = library_class(transformer), type(transformer).__name__
    if cls is None:
        raise refusal(
            name,
            "it is not one of scikit-learn's classes, or it overrides their methods, so we cannot "
            "tell how it uses y. If it is a transformer that ignores y, wrap it in "
            "sklearn_si.IgnoresY",
        )
    if cls.__name__ == "ColumnTransformer":
        parts = [*(part for _, part, _ in transformer.transformers), transformer.remainder]
    elif cls.__name__ == "FeatureUnion":
        parts = [part for _, part in transformer.transformer_list]
    elif cls.__name__ in ("IgnoresY", "VarianceThreshold") or (
        f"{cls.__module__}.".split(".")[1] in _UNSUPERVISED_PACKAGES
        and hasattr(transformer, "transform")
        and not get_tags(transformer).target_tags.required
    ):
        parts = []
    else:
        raise refusal(name, "in this place it may use y in a way that is not modelled")
    for part in parts:
        for step in flatten(part):
            check_ignores_y(step)


def check_follows_selection(transformer: Any) -> None:
    """Refuse a transformer after a selecting step, unless it treats each column on its own."""
    if kind(transformer) not in _COLUMNWISE_SCALERS:
        raise refusal(
            f"{type(transformer).__name__} after a selecting step",
            "its columns would depend on y. Move it before the first selecting step",
        )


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
