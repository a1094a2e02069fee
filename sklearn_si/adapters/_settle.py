"""Fit a wrapped estimator so that the model it reports is the one that its exact rule selects.

Coordinate descent stops at a tolerance, so its support can differ from the lasso's. The p-values
follow the exact rule, and would be wrong for any other set.
"""

import warnings
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_si.adapters._plan import Plan, Report, mean_scores
from sklearn_si.adapters._prepare import nested_estimators
from sklearn_si.adapters._supported import LASSOS, flatten, kind
from sklearn_si.data._design import centre, standardize
from sklearn_si.data._response import Response
from sklearn_si.data._twins import first_twins
from sklearn_si.models._noise import Noise, noise_level
from sklearn_si.models._selected_model import LeastSquares, SelectedModel, line_responses
from sklearn_si.selection._line import RuleLine
from sklearn_si.selection._rule import Choice, Features, Question, Rule, Step
from sklearn_si.selection._sample import ResponseLine
from sklearn_si.selection.stepwise._forward import StepPolicy, forward_select
from sklearn_si.selection.stepwise._line import StepwiseLines
from sklearn_si.selection.stepwise._model_sample import compress_to_model
from sklearn_si.selection.stepwise._rule import StepwiseRule

_TIGHT = {"tol": 1e-12, "max_iter": 100_000}
_UNSETTLED = (
    "The fitted estimator's selection is not the one that its rule gives in exact arithmetic, so "
    "no p-value can be vouched for. Rounding decided it: look for duplicate or collinear columns, "
    "tuning values that score the same or fail to fit, or extreme scales in X or y."
)


def fit_settled(
    estimator: Any, plan: Plan, X: Any, response: Response, sigma: float | None
) -> tuple[SelectedModel, Report]:
    """Fit the estimator in place. Return the model to test, and what the estimator selected."""
    noise = _noise(plan, response, sigma)
    _fit(estimator, X, response)
    for last_attempt in (False, True):
        report = plan.read(estimator)
        model, rule = _selected_model(plan, report, response, noise)
        try:
            exact = _observed_choice(rule, model)
        except ValueError as error:
            return replace(model, refusal=str(error)), report
        if _can_correct(exact, report):
            _correct(exact, report, response)
            report = plan.read(estimator)
            model, rule = _selected_model(plan, report, response, noise)
        if exact.features is not None and _same_failures(exact, report):
            if exact.features == report.target:
                return model, report
            if _same_but_for_twins(exact.features, report):
                return replace(model, line=partial(RuleLine, rule, exact.features)), report
        if last_attempt or not _refit_exactly(estimator, X, response, exact):
            break
    return replace(model, refusal=_UNSETTLED), plan.read(estimator)


def _fit(estimator: Any, X: Any, response: Response) -> None:
    weights = {} if response.weights is None else {"sample_weight": response.weights.copy()}
    try:
        # Steps with copy=False would overwrite the data.
        estimator.fit(deepcopy(X), response.y.copy(), **weights)
    except ValueError as error:
        if "0 feature(s)" not in str(error):
            raise
        raise ValueError(
            "No feature was selected by one step, so scikit-learn cannot fit the next. Weaken "
            "that step's penalty or threshold, or make it the pipeline's last step."
        ) from error


def _refit_exactly(estimator: Any, X: Any, response: Response, exact: Choice) -> bool:
    """Refit with tight tolerances, and with a search's tie broken as the rule breaks it.

    Say whether that was a tie indeed. A real difference in scores means that the rule is wrong.
    """
    for part in nested_estimators(estimator):
        if kind(part) in LASSOS:
            vars(part).update(_TIGHT)
    search = flatten(estimator)[-1]
    winner = next((step.tuned for step in exact.steps if step.is_search), None)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        if winner is None:
            _fit(estimator, X, response)
            return True
        refit, search.refit = search.refit, lambda results: winner
        _fit(estimator, X, response)
    search.refit = refit
    scores = mean_scores(search)
    search.best_score_ = scores[winner]
    return bool(np.nanmax(scores) - scores[winner] <= 1e-7 * np.nanmax(np.abs(scores)))


def _same_but_for_twins(features: Features, report: Report) -> bool:
    """Say whether two selections differ only in which of some proportional columns they hold.

    scikit-learn lets rounding choose between those, as with the two indicators of a binary factor.
    The hypotheses are the same either way, so the test may condition on the rule's own choice.
    """
    data, ours = report.data, np.flatnonzero(np.isin(report.labels, list(features)))
    if len(ours) != len(features) or len(data.encoding.starts) != data.matrix.shape[1] + 1:
        return False
    design = standardize(data.matrix, data.encoding.starts, None, intercept=data.intercept)
    twins = first_twins(design.columns.T)
    return sorted(twins[ours]) == sorted(twins[report.features])


def _same_failures(exact: Choice, report: Report) -> bool:
    """Say whether the candidates that a search failed to fit are those that the rule expects."""
    ours, theirs = ([s.features for s in side.steps if s.is_search] for side in (exact, report))
    return ours == theirs


def _noise(plan: Plan, response: Response, sigma: float | None) -> Noise:
    """Return σ as given, or from a full model that spans all that any step looks at."""
    stages = list(plan.stages())
    given = {sigma for stage in stages for sigma in stage.sigmas}
    if sigma is None and len(given) == 1:
        (sigma,) = given
    datasets = list({id(stage.data.matrix): stage.data for stage in stages}.values())
    matrix = datasets[0].matrix
    if sigma is None and len(datasets) > 1:
        matrix = np.hstack([data.matrix for data in datasets])
    intercept = any(stage.data.intercept for stage in stages)
    design = standardize(
        matrix, np.arange(matrix.shape[1] + 1), response.weights, intercept=intercept
    )
    if sigma is None and len(datasets) > 1:
        # Steps and candidates mostly see the same columns, which must count once.
        distinct = np.unique(first_twins(design.columns.T))
        design = standardize(
            matrix[:, distinct], np.arange(len(distinct) + 1), response.weights, intercept=intercept
        )
    return noise_level(sigma, design, response)


def _selected_model(
    plan: Plan, report: Report, response: Response, noise: Noise
) -> tuple[SelectedModel, Rule]:
    data = report.data
    design = standardize(
        data.matrix, data.encoding.starts, response.weights, intercept=data.intercept
    )
    y, _ = centre(response.y, response.weights, intercept=data.intercept)
    blocks = tuple(dict.fromkeys(data.encoding.block_of[report.features].tolist()))
    path = forward_select(design, y, StepPolicy(0, keep=blocks))
    rule, target = plan.bind(line_responses(response, path)), report.target
    line: Any = partial(RuleLine, rule, target)
    if isinstance(rule, StepwiseRule) and not rule.pursuit:
        alone = len(list(plan.stages())) == 1
        line = StepwiseLines(
            replace(rule, sample=compress_to_model(design, path)) if alone else rule, target
        )
    units = ", in the transformed units" if report.transformed else ""
    return SelectedModel(
        data.encoding,
        LeastSquares.from_path(design, path),
        noise,
        line,
        residual_use=next(
            (stage.residual_use for stage in plan.stages() if stage.residual_use), ""
        ),
        notes=(f"Estimates are least-squares coefficients of the selected features{units}.",),
    ), rule


def _observed_choice(rule: Rule, model: SelectedModel) -> Choice:
    observed = np.append(1.0, model.least_squares.projection)
    return rule.follow(ResponseLine(observed, 0 * observed))(Question(0.0, low=0.0, high=0.0))


def _can_correct(exact: Choice, report: Report) -> bool:
    """Say whether only a final lasso's support differs from the exact one."""

    def agree(theirs: Step, ours: Step) -> bool:
        return theirs.features == ours.features and theirs.tuned in (None, ours.tuned)

    return (
        kind(report.final) in LASSOS
        and len(exact.steps) == len(report.steps)
        and all(map(agree, report.steps[:-1], exact.steps))
        and exact.steps[-1].features != report.steps[-1].features
    )


def _correct(exact: Choice, report: Report, response: Response) -> None:
    """Write the exact solution into the fitted lasso."""
    assert exact.coef is not None
    assert exact.penalty is not None
    lasso, coef = report.final, exact.coef[0]
    lasso.coef_ = coef[report.offered]
    if report.data.intercept:
        lasso.intercept_ = np.average(
            response.y - report.data.matrix @ coef, weights=response.weights
        )
    for name, value in zip(("alpha_", "l1_ratio_"), exact.penalty, strict=True):
        if hasattr(lasso, name):
            setattr(lasso, name, value)
