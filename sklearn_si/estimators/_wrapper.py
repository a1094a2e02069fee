"""Selective inference for scikit-learn's own estimators, pipelines and searches."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, RegressorMixin
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from sklearn_si._typing import Floats
from sklearn_si.adapters._part import Part
from sklearn_si.adapters._plan import Plan
from sklearn_si.adapters._prepare import fix_randomness, unfitted_copy
from sklearn_si.adapters._settle import fit_settled
from sklearn_si.adapters._supported import SEARCHES, STEPWISE, flatten, kind, refusal
from sklearn_si.data._columns import frame_library
from sklearn_si.data._encoding import read_table
from sklearn_si.data._response import read_response
from sklearn_si.estimators._stepwise import SelectiveStepwiseRegressor
from sklearn_si.inference._estimator import SelectiveEstimator
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.inference._options import check_sigma
from sklearn_si.models._noise import Noise


def _predicts(wrapper: "SelectiveInferenceTest") -> bool:
    return wrapper.estimator is None or hasattr(wrapper.estimator, "predict")


class SelectiveInferenceTest(MetaEstimatorMixin, RegressorMixin, SelectiveEstimator):
    """Valid p-values for the features that an estimator, a pipeline or a search selects.

    The tests concern the least-squares coefficients of the features in the final model, given
    that this set was selected. They account for every step that looks at y, tuning included. A
    step that cannot be accounted for is refused by ``fit``.

    Parameters
    ----------
    estimator : estimator, optional
        One of our stepwise regressors (by default ``SelectiveStepwiseRegressor()``), ``Lasso``,
        ``ElasticNet``, ``LassoCV``, ``ElasticNetCV``, ``OrthogonalMatchingPursuit``,
        ``SelectKBest`` or ``SelectPercentile`` with ``f_regression``, or ``SelectFromModel``
        around a lasso. Or a ``Pipeline`` of those, after transformers that ignore y and before
        an optional ``LinearRegression``. Or a ``GridSearchCV`` or ``RandomizedSearchCV`` over any
        of them, scored by R² or mean squared error.
    sigma : float, optional
        The noise's standard deviation, for the test only: it changes no selection. By default
        that of a wrapped stepwise regressor, or else an estimate from the model with all
        candidates.
    n_jobs : int, optional
        How many hypotheses ``test`` searches at once, through joblib.
    verbose : bool, default=False
        Whether ``test`` shows a progress bar.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone, with its random splits and seeds fixed. Where coordinate descent missed
        the lasso's exact support, this holds the exact solution.
    candidate_names_ : ndarray of str
        The columns that the first selecting step sees.
    selected_ : ndarray of int
        The selected candidates' indices: in order of entry after stepwise selection, else sorted.
    support_ : ndarray of bool of shape (n_candidates,)
        Which candidates are selected.
    selective_pvalues_ : ndarray of shape (n_candidates,)
        The p-values of ``test()``, NaN where not selected. The first read runs the search.
    sigma_ : float
        The noise's standard deviation, as given or estimated.
    n_features_in_ : int
        The number of columns that ``fit`` saw.
    feature_names_in_ : ndarray of str
        Their names, where X had them.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Lasso
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_si import SelectiveInferenceTest
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = SelectiveInferenceTest(make_pipeline(StandardScaler(), Lasso(alpha=2.0)))
    >>> result = model.fit(X, y).test(alpha=0.05)
    >>> result.features[result.reject].tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    """

    # Like scikit-learn's group splitters, this receives routed groups without being asked to.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        sigma: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.sigma = sigma
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a clone of the estimator, and record how it selected.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The input of the estimator.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            Inverse-variance weights, for a lone stepwise regressor, lasso or elastic net.
        groups : array-like of shape (n_samples,), optional
            Labels for a splitter such as ``GroupKFold``.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._forget_fit()
        sigma = None if self.sigma is None else check_sigma(self.sigma)
        given = SelectiveStepwiseRegressor() if self.estimator is None else self.estimator
        estimator = unfitted_copy(given)
        if kind(estimator) in STEPWISE:
            options = {"groups": groups} if has_fit_parameter(estimator, "groups") else {}
            model = estimator.fit(X, y, sample_weight, **options)._model
            if sigma is not None:
                model = replace(
                    model, noise=Noise(sigma, "given", two_valued=model.noise.two_valued)
                )
            selected, self._offered = estimator.selected_.copy(), np.arange(len(estimator.support_))
        else:
            if sample_weight is not None and not has_fit_parameter(estimator, "sample_weight"):
                raise refusal(
                    f"sample_weight with {type(estimator).__name__}",
                    "only a lone stepwise regressor, lasso or elastic net takes weights",
                )
            if sparse.issparse(X):
                X = X.tocsr()
            elif not (frame_library(X) or isinstance(X, list)):
                X = np.asarray(X)
            response = read_response(y, sample_weight, _n_rows(X))
            fix_randomness(estimator, X, groups, response.kept)
            X = X if response.kept is None else _safe_indexing(X, response.kept)
            plan = Plan(estimator, Part(X, response, np.arange(len(response.y))))
            model, report = fit_settled(estimator, plan, X, response, sigma)
            selected, self._offered = report.features, report.offered

        self._model, self.estimator_, self.sigma_ = model, estimator, model.noise.sigma
        self.candidate_names_ = np.array(model.encoding.names, dtype=object)
        self.selected_ = selected
        self.support_ = np.isin(np.arange(len(self.candidate_names_)), selected)
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(estimator, name):
                setattr(self, name, getattr(estimator, name))
        return self

    @available_if(_predicts)
    def predict(self, X: Any) -> Floats:
        """Predict with the fitted estimator.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Data with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples,)
            ``estimator_.predict(X)``.
        """
        check_is_fitted(self)
        return np.asarray(self.estimator_.predict(X))

    @available_if(_predicts)
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the fitted estimator.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Data with the columns that ``fit`` saw.
        y : array-like of shape (n_samples,)
            The true response.
        sample_weight : array-like of shape (n_samples,), optional
            The rows' weights.

        Returns
        -------
        float
            ``estimator_.score(X, y)``: R², unless a search was given another scoring.
        """
        check_is_fitted(self)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.estimator_.score(X, y, **weights))

    def _selected_columns(self, X: Any) -> list[Floats]:
        """Return the numeric columns behind each row of ``test()``, on these rows of X."""
        steps = flatten(self.estimator_)
        while len(steps) > 1 or kind(steps[0]) in SEARCHES:
            step = steps.pop(0)
            if steps:
                X = step.transform(deepcopy(X))
            else:
                steps = flatten(step.best_estimator_)
        table = read_table(X.toarray() if sparse.issparse(X) else X)
        if isinstance(table, np.ndarray):
            # Columns that an earlier step dropped are not selected, so any value serves for them.
            full = np.zeros((len(table), len(self.candidate_names_)))
            full[:, self._offered] = table
            table = full
        return self._model.columns(table)

    def _hypotheses(self, features: Any) -> tuple[list[Hypothesis], Setting]:
        return self._model.hypotheses(features)

    def _align(self, pvalues: Floats) -> Floats:
        return self._model.align(pvalues)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags.sparse = inner.input_tags.sparse
            tags.regressor_tags = inner.regressor_tags or tags.regressor_tags
        return tags


def _n_rows(X: Any) -> int:
    n_rows = len(X) if isinstance(X, list) else X.shape[0] if X.shape else 0
    if n_rows < 2:
        raise ValueError(f"X has {n_rows} sample(s), but at least 2 are required.")
    return int(n_rows)
