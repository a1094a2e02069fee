"""Forward stepwise regression with valid p-values."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn_si._typing import Floats
from sklearn_si.estimators._stepwise_regressor_base import BaseStepwiseRegressor
from sklearn_si.models._regression import Selection
from sklearn_si.selection._rule import Lines
from sklearn_si.selection._sample import Rows, Sample, compress
from sklearn_si.selection.stepwise._line import StepwiseLines
from sklearn_si.selection.stepwise._model_sample import compress_to_model
from sklearn_si.selection.stepwise._policy import step_policy
from sklearn_si.selection.stepwise._rule import StepwiseRule


class SelectiveStepwiseRegressor(BaseStepwiseRegressor):
    """Forward stepwise regression, with p-values that account for the selection.

    It is a regressor and a feature selector at once. ``fit`` only selects; ``test`` gives the
    p-values and intervals. A DataFrame's text and categorical columns are factors, which enter
    whole and get one test each. Ties go to the lowest column index.

    Parameters
    ----------
    n_features_to_select : int, "aic" or "bic", default="aic"
        A number adds that many features, each time the one with the largest drop in the residual
        sum of squares (RSS) per unit of rank. ``"aic"`` and ``"bic"`` add the feature that lowers
        the criterion most, until none does. The criterion is ``n log(RSS / n)``, or
        ``RSS / sigma**2`` where ``sigma`` is given, plus 2 or ``log(n)`` for each unit of rank.
    max_features : int, optional
        The most features that ``"aic"`` or ``"bic"`` may add. By default ``min(p, n // 2)``,
        where identical rows count once.
    keep : list of str or int, optional
        Features that are always in the model. They enter first, do not count toward the size,
        and are tested given the selection of the others.
    feature_groups : list, optional
        One label for each column. Columns that share a label enter together, count as one
        feature, and get one test.
    fit_intercept : bool, default=True
        Whether every model has an intercept.
    sigma : float, optional
        The noise's standard deviation, for a row of weight 1. By default it is estimated from the
        model with all features, and the tests become selective t and F tests.
    n_jobs : int, optional
        How many hypotheses ``test`` searches at once, through joblib.
    verbose : bool, default=False
        Whether ``test`` shows a progress bar.

    Attributes
    ----------
    selected_ : ndarray of int
        The selected columns' indices, in order of entry.
    support_ : ndarray of bool of shape (n_features,)
        Which columns are selected.
    selective_pvalues_ : ndarray of shape (n_features,)
        The p-values of ``test()``, NaN where not selected. The first read runs the search.
    coef_ : ndarray of shape (n_features,)
        Least-squares coefficients: zero where not selected, and NaN for a selected factor that
        has several.
    coef_by_name_ : dict of str to float
        The selected model's coefficients, with keys such as ``"age"`` and ``"race[white]"``.
    intercept_ : float
        The model's intercept.
    sigma_ : float
        The noise's standard deviation, as given or estimated.
    n_features_in_ : int
        The number of columns that ``fit`` saw.
    feature_names_in_ : ndarray of str
        Their names, where X had them.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = SelectiveStepwiseRegressor(5).fit(X, y)
    >>> X.columns[model.selected_].tolist()
    ['bmi', 's5', 'bp', 's1', 'sex']
    >>> result = model.test(features=["sex"])
    >>> result.naive_pvalue.round(3), result.pvalue.round(3)
    (array([0.008]), array([0.689]))
    """

    def __init__(
        self,
        n_features_to_select: int | str = "aic",
        *,
        max_features: int | None = None,
        keep: Sequence[str | int] | None = None,
        feature_groups: Sequence[Any] | None = None,
        fit_intercept: bool = True,
        sigma: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.max_features = max_features
        self.keep = keep
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.sigma = sigma
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit least squares on them.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The candidate features.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            Inverse-variance weights. A weight of zero drops the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        data = self._read(X, y, sample_weight)
        policy = step_policy(self, data.encoding, data.matrix, data.response.y)
        path = data.select(policy)

        def lines_on(sample: Sample) -> Lines:
            rule = StepwiseRule(sample, policy, data.encoding.block_of)
            return StepwiseLines(rule, data.features(path))

        def lines(responses: Floats) -> Lines:
            rows, design = Rows(data.matrix, responses, data.response.weights), data.design
            return lines_on(compress(rows, None, design.starts, intercept=design.intercept))

        selection = Selection(
            data.encoding,
            data.matrix,
            data.design,
            path,
            lines,
            lambda: lines_on(compress_to_model(data.design, path)),
            policy.residual_use,
        )
        self._store(data, selection)
        return self
