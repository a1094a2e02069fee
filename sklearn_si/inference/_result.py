"""The one result type."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_si._extras import require
from sklearn_si._parallel import map_tasks
from sklearn_si._storage import stamped, unstamped
from sklearn_si._typing import Floats, Indices, Mask, Names
from sklearn_si.inference._confidence import ConfidenceInterval, bound_interval
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.inference._multiplicity import ADJUSTMENTS
from sklearn_si.inference._options import Options, check_choice, check_probability
from sklearn_si.inference._pvalues import BoundedPValue
from sklearn_si.inference._table import Table, abridged, format_number, format_pvalue

_ALSO_CONDITIONED_ON = {
    "over-conditioned": ", and the steps that led there",
    "polyhedral": ", and the steps and signs that led there",
}
_FRAME_COLUMNS = [
    "estimate",
    "std_error",
    "statistic",
    "naive_pvalue",
    "pvalue",
    "pvalue_lower",
    "pvalue_upper",
    "log_pvalue",
    "reject",
    "n_iter",
    "converged",
]


@dataclass(frozen=True, eq=False, repr=False)
class SelectiveInferenceResult:
    """Selective p-values with proven bounds, one row for each hypothesis.

    Every estimator's ``test`` returns one; it is not built by hand. Its arrays are read-only.

    Attributes
    ----------
    features : ndarray of str
        The rows' names. A joint test joins its features' names with ``" + "``.
    estimate, std_error : ndarray
        The least-squares coefficient in the selected model, and its classical standard error.
        NaN for a joint test.
    statistic : ndarray
        ``estimate / std_error``, or ‖Py‖/σ for a joint test.
    pvalue : ndarray
        The selective p-value's upper bound, which is valid wherever the search stopped.
    pvalue_lower, pvalue_upper : ndarray
        Theorem 1's bounds.
    log_pvalue : ndarray
        The natural log of ``pvalue``, finite even where that underflows.
    naive_pvalue : ndarray
        The classical p-value, which ignores selection.
    reject : ndarray of bool or None
        ``pvalue < alpha``, where ``alpha`` was given.
    n_iter : ndarray of int
        The probes used.
    converged : ndarray of bool
        Whether the stopping criterion was met.
    truncation, searched : tuple of ndarray of shape (m, 2)
        For each row, the intervals of ``statistic`` on which the observed selection is known to
        be made, and those on which it is known either way.
    sigma : float
        The noise's standard deviation, as given or estimated.
    exact : bool
        False where the null law is an approximation; the table says why.
    notes : tuple of str
        Remarks shown under the table, such as why a row could not be tested.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> X, y = load_diabetes(return_X_y=True, scaled=False)
    >>> result = SelectiveStepwiseRegressor(5).fit(X, y).test(alpha=0.05)
    >>> result.features[result.naive_pvalue < 0.05].tolist()
    ['x1', 'x2', 'x3', 'x4', 'x8']
    >>> result.features[result.reject].tolist()
    ['x2']
    """

    features: Names
    estimate: Floats
    std_error: Floats
    statistic: Floats
    pvalue: Floats
    pvalue_lower: Floats
    pvalue_upper: Floats
    log_pvalue: Floats
    naive_pvalue: Floats
    reject: Mask | None
    n_iter: Indices
    converged: Mask
    truncation: tuple[Floats, ...]
    searched: tuple[Floats, ...]
    sigma: float
    exact: bool
    notes: tuple[str, ...]
    _rows: tuple[tuple[Hypothesis, BoundedPValue], ...]
    _setting: Setting
    _options: Options
    _intervals: dict[float, ConfidenceInterval] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _freeze([*vars(self).values(), *self.truncation, *self.searched])

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return equal-tailed intervals for the coefficients, valid given the selection.

        An interval needs more of the line than a p-value does, so this resumes the search, for
        up to ``max_iter`` more probes a row. The result's own fields do not change.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The coverage, strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            With ``low`` and ``high`` in the units of ``estimate``.
        """
        check_probability("confidence_level", confidence_level)
        if confidence_level not in self._intervals:
            self._intervals[confidence_level] = self._search_intervals(float(confidence_level))
        interval = self._intervals[confidence_level]
        if not interval.converged.all():
            warnings.warn(
                f"The interval for {abridged(self.features[~interval.converged])} is valid but "
                "wider than it need be: the search met a tie or reached max_iter.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return interval

    def adjusted_pvalues(self, method: str = "holm") -> Floats:
        """Return ``pvalue`` adjusted for testing all of this result's rows.

        Parameters
        ----------
        method : {"holm", "bh"}, default="holm"
            Holm's method bounds the chance of any false rejection, under any dependence.
            Benjamini and Hochberg's bounds the false discovery rate where the tests are
            independent or positively dependent.

        Returns
        -------
        ndarray of shape (n_rows,)
            Untestable rows stay NaN and do not count toward the family.
        """
        check_choice("method", method, ADJUSTMENTS)
        adjusted, tested = self.pvalue.copy(), ~np.isnan(self.pvalue)
        if tested.any():
            adjusted[tested] = ADJUSTMENTS[method](self.pvalue[tested])
        return adjusted

    def summary(self, confidence_level: float | None = 0.95) -> str:
        """Return the table as text, which is also what ``print`` shows.

        Parameters
        ----------
        confidence_level : float or None, default=0.95
            The intervals' level. None leaves them out, and so searches no further.

        Returns
        -------
        str
            Naive and selective results side by side, and what they rest on.
        """
        return self._table(confidence_level).text()

    def to_frame(self, confidence_level: float | None = 0.95) -> Any:
        """Return the table as a pandas DataFrame, indexed by the rows' names.

        Parameters
        ----------
        confidence_level : float or None, default=0.95
            The level of the columns ``ci_low`` and ``ci_high``. None leaves them out.

        Returns
        -------
        pandas.DataFrame
            Its ``attrs["notes"]`` holds the sentences shown under the text table.
        """
        pandas = require("pandas", needed_for="to_frame")
        columns = {name: getattr(self, name) for name in _FRAME_COLUMNS}
        if self.reject is None:
            del columns["reject"]
        if confidence_level is not None:
            columns["ci_low"], columns["ci_high"] = self.confidence_interval(confidence_level)
        index = pandas.Index(self.features.copy(), name=self._setting.row_label)
        frame = pandas.DataFrame(columns, index=index, copy=True)
        frame.attrs["notes"] = self._footer()
        return frame

    def __len__(self) -> int:
        return len(self.features)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        # Debuggers and logs call this, so it starts no search.
        return self.summary(confidence_level=None)

    def _repr_html_(self) -> str:
        return self._table(0.95).html()

    def __getstate__(self) -> dict[str, Any]:
        return stamped({**vars(self), "_intervals": {}})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state))
        self.__post_init__()

    def _search_intervals(self, level: float) -> ConfidenceInterval:
        options = self._options
        bound = partial(bound_interval, confidence_level=level, max_iter=options.max_iter)
        rows = map_tasks(
            bound, self._rows, n_jobs=options.n_jobs, verbose=options.verbose, label="intervals"
        )
        ends = np.array([bounds for bounds, _ in rows]).reshape(-1, 2, 2)
        converged = np.array([pinned for _, pinned in rows], dtype=bool)
        _freeze([ends, converged])
        low, high = ends[:, 0], ends[:, 1]
        return ConfidenceInterval(low[:, 0], high[:, 1], low, high, converged, level)

    def _table(self, confidence_level: float | None) -> Table:
        with np.errstate(divide="ignore"):
            log_naive = np.log(self.naive_pvalue)
        columns = {
            self._setting.row_label: [row.label or row.name for row, _ in self._rows],
            "estimate": [format_number(value) for value in self.estimate],
            "std error": [format_number(value) for value in self.std_error],
            "statistic": [format_number(value) for value in self.statistic],
            "naive p": [format_pvalue(value) for value in log_naive],
            "selective p": [_format_bounds(pvalue) for _, pvalue in self._rows],
        }
        if confidence_level is not None:
            interval = self.confidence_interval(confidence_level)
            columns[f"{100 * confidence_level:g}% interval"] = [
                "" if math.isnan(low) else f"[{format_number(low)}, {format_number(high)}]"
                for low, high in zip(interval.low, interval.high, strict=True)
            ]
        if self.reject is not None:
            heading = f"reject at {self._options.alpha:g}"
            columns[heading] = ["yes" if reject else "no" for reject in self.reject]
        return Table(columns, self._footer())

    def _footer(self) -> list[str]:
        setting, options = self._setting, self._options
        also = _ALSO_CONDITIONED_ON.get(options.method, "")
        guarantee = "exact" if self.exact else f"approximate: {setting.approximation}"
        return [
            *([setting.tested] if setting.tested else []),
            f"Conditioned on {setting.conditioned_on}{also}. Alternative: {options.alternative}.",
            setting.noise
            or f"Gaussian noise with sigma = {format_number(self.sigma)}, {setting.sigma_source}.",
            *setting.facts,
            f"The test is {guarantee}.",
            *self.notes,
        ]


def _format_bounds(pvalue: BoundedPValue) -> str:
    """Show the upper bound, marked as a bound where the lower one differs visibly."""
    loose = pvalue.log_upper > pvalue.log_lower + 0.01
    return ("<= " if loose else "") + format_pvalue(pvalue.log_upper)


def _freeze(values: Iterable[Any]) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
