"""A forest plot of naive and selective intervals."""

from typing import Any, Self

import numpy as np

from sklearn_si._typing import Floats
from sklearn_si.inference._result import SelectiveInferenceResult
from sklearn_si.plotting._display import (
    BLUE,
    GREY,
    PLAIN_TEXT,
    VERMILION,
    Display,
    check_testable,
    legend_below,
)
from sklearn_si.simulation._classical import critical_value

# An interval is cut off this many times the naive intervals' whole span beyond them.
_FURTHEST = 1.5


class IntervalDisplay(Display):
    """Each coefficient's naive interval above its selective one.

    An interval that is infinite, or would dwarf the rest, ends in an arrowhead.

    Parameters
    ----------
    result : SelectiveInferenceResult
        The rows to show.
    confidence_level : float, default=0.95
        The intervals' level.
    standardize : bool, default=False
        Whether to divide each row by its standard error, for coefficients in different units.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> from sklearn_si.plotting import IntervalDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> display = IntervalDisplay.from_estimator(SelectiveStepwiseRegressor(3).fit(X, y))
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['bmi', 'bp', 's5']
    """

    def __init__(
        self,
        result: SelectiveInferenceResult,
        *,
        confidence_level: float = 0.95,
        standardize: bool = False,
    ) -> None:
        if not np.isfinite(result.estimate).any():
            raise ValueError(
                "There is no interval to draw: nothing was selected, or every row is a joint test "
                "or untestable."
            )
        self.result = result
        self.confidence_level = confidence_level
        self.standardize = standardize

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        confidence_level: float = 0.95,
        standardize: bool = False,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Test a model, and draw its intervals.

        Parameters
        ----------
        model : estimator
            Any of our estimators, fitted.
        confidence_level : float, default=0.95
            The intervals' level.
        standardize : bool, default=False
            Whether to divide each row by its standard error.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        **options
            Passed to ``test``, such as ``features`` or ``method``.

        Returns
        -------
        IntervalDisplay
            The display.
        """
        check_testable(model)
        result = model.test(**options)
        return cls(result, confidence_level=confidence_level, standardize=standardize).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 6.4, min(1.3 + 0.42 * len(self.result), 40.0)

    def _draw(self, ax: Any) -> None:
        result, level = self.result, self.confidence_level
        unit = result.std_error if self.standardize else 1.0
        selective = np.array(list(result.confidence_interval(level))) / unit
        half = result.std_error * [critical_value(level, row.law.df) for row, _ in result._rows]
        naive = np.array([result.estimate - half, result.estimate + half]) / unit
        start, end = _window(naive, selective)
        rows = np.arange(len(result))

        ax.axvline(0, color=GREY, linewidth=0.8)
        for label, ends, heights, style in (
            ("naive", naive, rows - 0.16, {"color": VERMILION, "linewidth": 1.5}),
            ("selective", selective, rows + 0.16, {"color": BLUE, "linewidth": 3.5}),
        ):
            shown = np.clip(ends, start, end)
            ax.hlines(heights, *shown, label=f"{label} {100 * level:g}% interval", **style)
            for cut, edge, marker in ((ends[0] < start, start, "<"), (ends[1] > end, end, ">")):
                ax.plot(np.full(cut.sum(), edge), heights[cut], marker, ms=9, color=style["color"])
        ax.vlines(result.estimate / unit, rows - 0.3, rows + 0.3, color="black", label="estimate")
        for row in np.flatnonzero(np.isnan(result.estimate)):
            reason = "untestable" if np.isnan(result.pvalue[row]) else "joint test: no interval"
            place = ax.get_yaxis_transform()
            ax.text(0.02, row, reason, transform=place, va="center", color=GREY, fontsize="small")

        ax.set_yticks(rows, labels=list(result.features), **PLAIN_TEXT)
        margin = 0.04 * (end - start)
        ax.set(xlim=(start - margin, end + margin), ylim=(len(rows) - 0.4, -0.6))
        quantity = "coefficient" if result._setting.row_label == "feature" else "effect"
        ax.set_xlabel(quantity + ", in standard errors" * self.standardize)
        legend_below(ax, columns=3)


def _window(naive: Floats, selective: Floats) -> tuple[float, float]:
    start, end = min(np.nanmin(naive), 0.0), max(np.nanmax(naive), 0.0)
    room = _FURTHEST * (end - start)
    return (
        float(np.clip(np.nanmin(selective), start - room, start)),
        float(np.clip(np.nanmax(selective), end, end + room)),
    )
