"""One trial: draw y, select, and test in four ways."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from sklearn_si._typing import Floats, Indices
from sklearn_si.adapters._prepare import nested_estimators
from sklearn_si.inference._laws import NullLaw
from sklearn_si.simulation._classical import FixedModel, Term, critical_value
from sklearn_si.simulation._study import METHODS

# catch_warnings changes the whole process, so threads must take turns.
_WARNINGS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Experiment:
    """All that a worker needs. ``factors`` holds the level codes of X's text columns."""

    estimator: Any
    X: Any
    factors: list[Indices]
    mean: Floats
    sigma: float
    confidence_level: float | None
    seed: int


@dataclass
class Log:
    """What some trials gave. Each of the ``rows`` has the fields of a study's records."""

    rows: dict[str, list[tuple[Any, ...]]] = field(
        default_factory=lambda: {method: [] for method in METHODS}
    )
    failures: list[tuple[int, str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)

    @contextmanager
    def noting_failure(self, trial: int, *methods: str) -> Iterator[None]:
        """Record an error against these methods, and go on."""
        try:
            yield
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            self.failures += [(trial, method, message) for method in methods]


def run_trials(experiment: Experiment, trials: range) -> Log:
    """Run some trials, each from its own seed, so that it does not matter where they run."""
    log, model = Log(), clone(experiment.estimator)
    unseeded = _unseeded_parts(model)
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True, action="always") as caught:
        for number in trials:
            rng = np.random.default_rng([experiment.seed, number])
            y = experiment.mean + experiment.sigma * rng.standard_normal(len(experiment.mean))
            halves = _halves(rng, len(y), experiment.factors)
            for part in unseeded:
                part.random_state = int(rng.integers(2**31 - 1))
            _Trial(experiment, model, number, y, log).run(*halves)
    log.warned = list(dict.fromkeys((str(item.message), item.category) for item in caught))
    log.notes = list(dict.fromkeys(log.notes))
    return log


@dataclass(frozen=True)
class _Trial:
    experiment: Experiment
    model: Any
    number: int
    y: Floats
    log: Log

    def run(self, selecting: Indices, held_out: Indices) -> None:
        if self.number == 0:
            # An error here means a bad estimator or X, which no other trial would mend.
            self._use_all_rows()
        else:
            with self.log.noting_failure(self.number, "naive", "over-conditioned", "selective"):
                self._use_all_rows()
        with self.log.noting_failure(self.number, "splitting"):
            self._split(selecting, held_out)

    def _use_all_rows(self) -> None:
        X, level = self.experiment.X, self.experiment.confidence_level
        fixed = self._select(X, self.y, X)
        if fixed is None:
            return
        truth = self._truth(fixed, self.experiment.mean)
        found = {}
        for name, method in (("selective", "parametric"), ("over-conditioned", "over-conditioned")):
            result = self.model.test(method=method)
            ends = self._no_intervals(truth) if level is None else result.confidence_interval(level)
            found[name] = result.pvalue, *ends
        df = self.model._model.noise.df
        found["naive"] = result.naive_pvalue, *self._around(result.estimate, result.std_error, df)
        for name, columns in found.items():
            self._record(name, result.features, truth, result.estimate, *columns)
        setting = result._setting
        if self.model._model.noise.kind == "given":
            self.log.notes.append(f"The tests take sigma = {result.sigma:.4g} as known.")
        else:
            self.log.notes.append("The tests estimate sigma from each trial's data.")
        if not result.exact:
            self.log.notes.append(f"The selective test is approximate: {setting.approximation}.")

    def _split(self, selecting: Indices, held_out: Indices) -> None:
        X, y = self.experiment.X, self.y[held_out]
        fixed = self._select(_rows(X, selecting), self.y[selecting], _rows(X, held_out))
        if fixed is None:
            return
        selected = self.model._model
        given = selected.noise.kind == "given"
        sigma, df = (selected.noise.sigma, math.inf) if given else fixed.residual_sigma(y)
        terms = fixed.terms(y)
        estimate = np.array([term.coefficient for term in terms])
        std_error = sigma * np.array([term.spread for term in terms])
        self._record(
            "splitting",
            map(selected.encoding.block_name, sorted(selected.least_squares.blocks)),
            self._truth(fixed, self.experiment.mean[held_out]),
            estimate,
            [_classical_pvalue(term, sigma, df) for term in terms],
            *self._around(estimate, std_error, df),
        )

    def _select(self, X: Any, y: Floats, tested_on: Any) -> FixedModel | None:
        """Fit, and return the selected model on the rows that will test it, unless it is empty."""
        blocks = self.model.fit(X, y)._selected_columns(tested_on)
        intercept = self.model._model.least_squares.intercept
        return FixedModel(blocks, intercept=intercept) if blocks else None

    def _truth(self, fixed: FixedModel, mean: Floats) -> list[tuple[float, bool]]:
        """Return each block's true coefficient, and whether its null hypothesis holds."""
        zero = fixed.rounding_error(mean)
        return [
            (0.0 if math.isfinite(term.coefficient) else math.nan, True)
            if term.length <= zero
            else (term.coefficient, False)
            for term in fixed.terms(mean)
        ]

    def _around(self, estimate: Floats, std_error: Floats, df: float) -> tuple[Floats, Floats]:
        level = self.experiment.confidence_level
        if level is None:
            return self._no_intervals(estimate)
        half = critical_value(level, df) * std_error
        return estimate - half, estimate + half

    @staticmethod
    def _no_intervals(rows: Any) -> tuple[Floats, Floats]:
        return np.full(len(rows), math.nan), np.full(len(rows), math.nan)

    def _record(self, method: str, names: Any, truth: Any, *columns: Any) -> None:
        self.log.rows[method] += [
            (self.number, name, *true, *values)
            for name, true, *values in zip(names, truth, *columns, strict=True)
        ]


def _classical_pvalue(term: Term, sigma: float, df: float) -> float:
    if not term.rank:
        return math.nan
    return NullLaw(True, term.rank, df).naive_pvalue(term.length / sigma, "greater")


def _halves(rng: np.random.Generator, n_rows: int, factors: list[Indices]) -> list[Indices]:
    """Split the rows at random, but let the selecting half see every level of every factor."""
    order = rng.permutation(n_rows)
    later = np.ones(n_rows, dtype=bool)
    for codes in factors:
        later[np.unique(codes[order], return_index=True)[1]] = False
    order = order[np.argsort(later, kind="stable")]
    return [np.sort(order[: n_rows // 2]), np.sort(order[n_rows // 2 :])]


def _rows(X: Any, rows: Indices) -> Any:
    return X[rows] if isinstance(X, np.ndarray) else _safe_indexing(X, rows)


def _unseeded_parts(model: Any) -> list[Any]:
    """Return the estimators and splitters that would draw from NumPy's global generator."""
    parts = list(nested_estimators(model))
    splitters = [getattr(part, "cv", None) for part in parts]
    parts += [cv for cv in splitters if getattr(cv, "shuffle", True)]
    return [part for part in parts if getattr(part, "random_state", 0) is None]
