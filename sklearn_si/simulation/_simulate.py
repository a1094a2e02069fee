"""Check a simulation's arguments, share out its trials, and gather them into a study."""

import math
import warnings
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state

from sklearn_si._parallel import map_tasks
from sklearn_si._typing import Indices
from sklearn_si.adapters._prepare import unfitted_copy
from sklearn_si.data._columns import frame_library, is_plain_numeric, read_column
from sklearn_si.estimators._wrapper import SelectiveInferenceTest
from sklearn_si.inference._estimator import SelectiveEstimator
from sklearn_si.inference._options import check_count, check_probability, check_sigma
from sklearn_si.simulation._mean import true_mean
from sklearn_si.simulation._study import METHODS, RECORD, SimulationStudy
from sklearn_si.simulation._trial import Experiment, Log, run_trials

# Each batch carries a copy of X to its worker, so trials do not travel one by one.
_LARGEST_BATCH = 20
_FEWEST_BATCHES = 50
_MOST_WARNINGS = 10


def simulate(
    estimator: Any,
    X: Any,
    *,
    coef: Any = None,
    sigma: float = 1.0,
    n_trials: int = 1000,
    confidence_level: float | None = 0.95,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> SimulationStudy:
    """Redraw y on a fixed design, select features, and test them in four ways.

    Each trial draws ``y = X @ coef + sigma * noise``. ``"naive"``, ``"over-conditioned"`` and
    ``"selective"`` select and test on all rows. ``"splitting"`` selects on a random half, and
    applies classical least squares to the other.

    Parameters
    ----------
    estimator : estimator
        One of our regression estimators, or anything that `~sklearn_si.SelectiveInferenceTest`
        accepts. It is cloned. The tests know σ only if the estimator has a ``sigma`` of its own;
        otherwise they estimate it in each trial, as they would on real data.
    X : array-like or DataFrame of shape (n_samples, n_features)
        The design, which is the same in every trial.
    coef : array-like of shape (n_features,) or dict, optional
        The true coefficients of X's columns, by default all zero. A dict gives them by name, and
        a factor's by level: ``{"age": 0.1, "site": {"north": 2.0}}``.
    sigma : float, default=1.0
        The standard deviation of the Gaussian noise that is drawn.
    n_trials : int, default=1000
        How many times y is drawn.
    confidence_level : float or None, default=0.95
        The intervals' level. None leaves them out, which saves time.
    random_state : int, RandomState or Generator, optional
        Seeds the noise, the halves, and any part of the estimator that has no seed.
    n_jobs : int, optional
        How many processes run trials, through joblib. It does not change the results.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    SimulationStudy
        Every test of every trial, and the rates that they give.

    Notes
    -----
    The truth is the coefficient of the *selected* model: least squares of the true mean on the
    selected columns, over the rows used for the test. A feature with a ``coef`` of zero is
    therefore not null in a model that misses a real feature with which it is correlated.

    An error in the first trial's use of all rows is raised. Any other is kept in the study's
    ``failures``, with a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> from sklearn_si.simulation import simulate
    >>> X = np.random.default_rng(0).normal(size=(50, 20))
    >>> study = simulate(SelectiveStepwiseRegressor(1), X, n_trials=100, random_state=0)
    >>> rate = study.rejection_rate(alpha=0.05)
    >>> rate["naive"] > 0.4, rate["selective"] < 0.15
    (True, True)
    """
    sigma = check_sigma(sigma)
    check_count("n_trials", n_trials)
    if confidence_level is not None:
        check_probability("confidence_level", confidence_level)
    X = _read_design(X)
    experiment = Experiment(
        _testable(estimator),
        X,
        _factor_codes(X),
        true_mean(X, coef),
        sigma,
        confidence_level,
        _seed(random_state),
    )
    run = partial(run_trials, experiment)
    # The first trial runs here: bad input fails at once, and workers find the kernels compiled.
    logs = [run(range(1))]
    size = min(_LARGEST_BATCH, math.ceil(n_trials / _FEWEST_BATCHES))
    batches = [range(start, min(start + size, n_trials)) for start in range(1, n_trials, size)]
    logs += map_tasks(run, batches, n_jobs=n_jobs, verbose=verbose, label="batches of trials")

    study = _gather(logs, experiment, int(n_trials))
    warned = list(dict.fromkeys(warning for log in logs for warning in log.warned))
    if len(warned) > _MOST_WARNINGS:
        rest = f"The trials gave {len(warned) - _MOST_WARNINGS} more warnings."
        warned[_MOST_WARNINGS:] = [(rest, UserWarning)]
    warned += [(text, UserWarning) for text in study._omissions()]
    for message, category in warned:
        warnings.warn(message, category, stacklevel=2)
    return study


def _read_design(X: Any) -> Any:
    if sparse.issparse(X):
        X = X.tocsr()
    elif not frame_library(X):
        X = np.asarray(X)
    if len(X.shape) != 2 or X.shape[0] < 4:
        raise ValueError(
            f"X must be a table with at least 4 rows, so that it can be split; got shape {X.shape}."
        )
    return X


def _testable(estimator: Any) -> Any:
    """Return a copy that has ``test``, and leaves the workers and the progress bar to us."""
    estimator = unfitted_copy(estimator)
    if not isinstance(estimator, SelectiveEstimator):
        return SelectiveInferenceTest(estimator)
    if not hasattr(estimator, "_selected_columns"):
        raise TypeError(
            f"estimator must select features for a regression; {type(estimator).__name__} does "
            "not. Draw its data and call its test in a loop of your own."
        )
    return estimator.set_params(n_jobs=1, verbose=False)


def _factor_codes(X: Any) -> list[Indices]:
    if not frame_library(X) or is_plain_numeric(X):
        return []
    codes = []
    for index, name in enumerate(X.columns):
        try:
            column = read_column(X, index, str(name))
        except (TypeError, ValueError):  # A pipeline may mend or drop it; if not, fit will object.
            continue
        if column.is_labels:
            levels, found = np.unique(column.values.astype(str), return_inverse=True)
            if 4 * len(levels) <= len(found):
                codes.append(found)
    return codes


def _seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**63, dtype=np.uint64))
    if not isinstance(random_state, Integral) or int(random_state) < 0:
        raise ValueError(
            "random_state must be a non-negative integer, a RandomState, a Generator or None; "
            f"got {random_state!r}."
        )
    # With the seed itself, the first trial's noise would repeat an X drawn from the same seed.
    return int(
        np.random.SeedSequence(int(random_state)).spawn(1)[0].generate_state(1, np.uint64)[0]
    )


def _gather(logs: list[Log], experiment: Experiment, n_trials: int) -> SimulationStudy:
    records = {
        method: np.array([row for log in logs for row in log.rows[method]], dtype=RECORD)
        for method in METHODS
    }
    drawn = f"{n_trials} trials of Gaussian noise with sigma = {experiment.sigma:.4g}."
    return SimulationStudy(
        records=records,
        n_trials=n_trials,
        confidence_level=experiment.confidence_level,
        failures=tuple(failure for log in logs for failure in log.failures),
        notes=(drawn, *dict.fromkeys(note for log in logs for note in log.notes)),
    )
