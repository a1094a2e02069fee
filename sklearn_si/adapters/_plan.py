"""Read a pipeline or a search as a plan for its selection rule, and read what it reports."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_si._typing import Floats, Indices
from sklearn_si.adapters._part import Encoded, Part
from sklearn_si.adapters._stages import ADAPTERS, Stage, support
from sklearn_si.adapters._supported import (
    SEARCHES,
    STEPWISE,
    check_follows_selection,
    check_ignores_y,
    flatten,
    kind,
    refusal,
)
from sklearn_si.data._design import standardize
from sklearn_si.selection._chain import ChainRule
from sklearn_si.selection._rule import Features, Rule, Step
from sklearn_si.selection.tuning._rule import RuleScorer, TunedRule


@dataclass(frozen=True)
class Report:
    """What a fitted estimator says that it selected.

    ``features`` are columns of ``data``, whose numbers in the rule are ``labels``.
    ``final`` is the fitted last step, and ``offered`` the columns that it saw.
    """

    data: Encoded
    features: Indices
    labels: Indices
    steps: tuple[Step, ...]
    final: Any
    offered: Indices
    transformed: bool

    @property
    def target(self) -> Features:
        """The selection, in the rule's numbering."""
        return frozenset(self.labels[self.features].tolist())


class Plan:
    """The selecting steps of a pipeline, each with the data that it sees on one part."""

    def __init__(self, estimator: Any, part: Part) -> None:
        steps = flatten(estimator)
        self._stages: dict[int, Stage | SearchPlan] = {}
        self._transformed = False
        groups = None
        for position, step in enumerate(steps):
            name = kind(step)
            if name in ADAPTERS or name in SEARCHES:
                if position < len(steps) - 1 and (
                    name in SEARCHES or not hasattr(step, "transform")
                ):
                    raise refusal(f"{name} before a pipeline's last step", "it can only come last")
                stage = SearchPlan(step, part) if name in SEARCHES else ADAPTERS[name](step, part)
                if name == "LinearRegression" and isinstance(stage, Stage):
                    # It selects nothing, so the blocks of the step before it are the ones tested.
                    data = part.encoded(intercept=stage.data.intercept, feature_groups=groups)
                    stage = replace(stage, data=data)
                self._stages[position] = stage
                groups = step.feature_groups if name in STEPWISE else None
                part = part.variant(after_selection=True)
                continue
            check_ignores_y(step)
            if part.after_selection:
                check_follows_selection(step)
            part, self._transformed = part.transformed(step), True
        if len(steps) - 1 not in self._stages:
            raise refusal(type(estimator).__name__, "it does not end in a selector or a regressor")
        self._ends_in_least_squares = kind(steps[-1]) == "LinearRegression"
        self._is_fold = part.held is not None

    def stages(self) -> Iterator[Stage]:
        """Yield every selecting step on this part, those of a search's candidates included."""
        for stage in self._stages.values():
            yield from stage.stages() if isinstance(stage, SearchPlan) else [stage]

    @property
    def final(self) -> Encoded:
        """The data of the last step."""
        return list(self.stages())[-1].data

    def bind(self, responses: Floats) -> Rule:
        """Return the rule, for test lines in the span of these responses."""
        stages = list(self._stages.values())
        if self._ends_in_least_squares and len(stages) > 1 and not self._is_fold:
            stages.pop()  # Only a fold needs its predictions.
        rules = tuple(stage.bind(responses) for stage in stages)
        return rules[0] if len(rules) == 1 else ChainRule(rules)

    def read(self, fitted: Any, offered: Indices | None = None) -> Report:
        """Return what the fitted estimator selected, among the offered columns."""
        fitted_steps = flatten(fitted)
        steps: tuple[Step, ...] = ()
        features = offered
        for position, stage in self._stages.items():
            step = fitted_steps[position]
            if isinstance(stage, SearchPlan):
                report = stage.read(step, offered)
                transformed = self._transformed or report.transformed
                return replace(report, steps=steps + report.steps, transformed=transformed)
            seen = np.arange(len(stage.data.encoding.names)) if offered is None else offered
            if kind(step) != "LinearRegression":
                features = seen[support(step)]
                if kind(step) == "SelectiveStepwiseRegressorCV":
                    steps += (Step(frozenset(), step.n_features_to_select_ - 1),)
                steps += (Step(frozenset(features.tolist())),)
            features = seen if features is None else features
            offered = np.sort(features)
        assert features is not None
        return Report(
            self.final,
            features,
            np.arange(len(self.final.encoding.names)),
            steps,
            step,
            seen,
            self._transformed,
        )


class SearchPlan:
    """A grid or randomised search: one plan for each candidate, on all rows and in each fold."""

    def __init__(self, search: Any, part: Part) -> None:
        if part.in_search:
            raise refusal("a search inside a search", "merge their parameters into one search")
        self._by_r2 = _scores_by_r2(search)
        splits = part.splits(search.cv)
        if self._by_r2 and min(len(test) for _, test in splits) < 2:
            raise ValueError(
                "R² is undefined on a fold of one row. Pass scoring='neg_mean_squared_error'."
            )
        candidates = [
            clone(search.estimator).set_params(**clone(setting, safe=False))
            for setting in _settings(search)
        ]
        part = part.variant(in_search=True)
        self._plans = [Plan(candidate, part) for candidate in candidates]
        if not all(hasattr(candidate, "predict") for candidate in candidates):
            raise refusal("a search over a selector", "end the pipeline in a regressor")
        if len({plan.final.intercept for plan in self._plans}) > 1:
            raise refusal("a search over fit_intercept", "it would change what is tested")
        folds = [part.fold(train, test) for train, test in splits]
        self._folds = [[Plan(candidate, fold) for candidate in candidates] for fold in folds]
        self._labels = _common_labels([plan.final for plan in self._plans])

    def stages(self) -> Iterator[Stage]:
        """Yield every candidate's selecting steps on all rows."""
        for plan in self._plans:
            for stage in plan.stages():
                yield replace(stage, residual_use="cross-validation")

    def bind(self, responses: Floats) -> Rule:
        """Return the rule, for test lines in the span of these responses."""
        scorers = tuple(
            (candidate, fold, RuleScorer(plan.bind(responses)))
            for fold, plans in enumerate(self._folds)
            for candidate, plan in enumerate(plans)
        )
        held = [plans[0].final.sample(responses).held_out for plans in self._folds]
        spread = np.array([rows.spread for rows in held if rows]) if self._by_r2 else None
        rules = tuple(plan.bind(responses) for plan in self._plans)
        return TunedRule(rules, scorers, spread, self._labels)

    def read(self, fitted: Any, offered: Indices | None) -> Report:
        """Return what the fitted search's best estimator selected."""
        best = int(fitted.best_index_)
        failed = np.flatnonzero(np.isnan(mean_scores(fitted)))
        report = self._plans[best].read(fitted.best_estimator_, offered)
        steps = (Step(frozenset(failed.tolist()), best, is_search=True), *report.steps)
        return replace(report, labels=self._labels[best], steps=steps)


def mean_scores(search: Any) -> Floats:
    """Return the scores by which a fitted search ranks its candidates."""
    metric = search.refit if search.multimetric_ else "score"
    return np.asarray(search.cv_results_[f"mean_test_{metric}"])


def _settings(search: Any) -> list[dict[str, Any]]:
    from sklearn.model_selection import ParameterGrid, ParameterSampler

    if kind(search) == "GridSearchCV":
        return list(ParameterGrid(search.param_grid))
    seed = search.random_state
    return list(ParameterSampler(search.param_distributions, search.n_iter, random_state=seed))


def _scores_by_r2(search: Any) -> bool:
    scoring, refit = search.scoring, search.refit
    several = isinstance(scoring, dict | list | tuple | set)
    if callable(refit) or not refit or (several and not isinstance(refit, str)):
        raise refusal(
            f"a search with refit={refit!r}", "it must refit the best candidate, by one named score"
        )
    if isinstance(scoring, dict):
        scoring = scoring.get(refit, scoring)
    elif isinstance(scoring, list | tuple | set):
        scoring = refit
    if scoring not in (None, "r2", "neg_mean_squared_error"):
        raise refusal(f"scoring={scoring!r}", "pass None, 'r2' or 'neg_mean_squared_error'")
    if not (isinstance(search.error_score, str) or np.isnan(search.error_score)):
        raise refusal(f"error_score={search.error_score!r}", "leave it at its default")
    return bool(scoring != "neg_mean_squared_error")


def _common_labels(datasets: list[Encoded]) -> tuple[Indices, ...]:
    """Number the candidates' features, equally where name, block and direction all agree."""
    known: dict[tuple[str, ...], list[tuple[int, Floats]]] = {}
    numbered: dict[int, Indices] = {}
    count = 0
    for data in datasets:
        if id(data) in numbered:
            continue
        encoding = data.encoding
        columns = standardize(data.matrix, encoding.starts, None, intercept=data.intercept).columns
        labels: list[int] = []
        for feature, name in enumerate(encoding.names):
            own = columns[:, encoding.source == feature]
            namesakes = known.setdefault(
                (name, encoding.block_name(encoding.block_of[feature])), []
            )
            for label, other in namesakes:
                if (
                    label not in labels
                    and other.shape == own.shape
                    and np.abs(other - own).max() < 1e-9
                ):
                    break
            else:
                label, count = count, count + 1
                namesakes.append((label, own))
            labels.append(label)
        numbered[id(data)] = np.array(labels)
    return tuple(numbered[id(data)] for data in datasets)
