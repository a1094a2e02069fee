"""The null law before and after selection."""

import math
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from sklearn_si._compile import compiled
from sklearn_si._typing import Floats
from sklearn_si.inference._intervals import Interval, as_array, clip, complement
from sklearn_si.inference._laws import NullLaw, log_total_mass
from sklearn_si.inference._result import SelectiveInferenceResult
from sklearn_si.inference._search import core_interval
from sklearn_si.plotting._display import (
    BLUE,
    GREY,
    PLAIN_TEXT,
    VERMILION,
    Display,
    check_testable,
    legend_below,
    only_hypothesis,
    pvalue_labels,
)

# A truncation set whose density is below this share of the peak is magnified.
_FAINT = 0.25
_FILLS: list[dict[str, Any]] = [{"color": BLUE, "alpha": 0.3}, {"color": VERMILION, "alpha": 0.9}]
_HATCHING: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "///", "lw": 0}


class TruncationDisplay(Display):
    """The null density, the truncation set, the unsearched part, and the p-value as an area.

    The selective p-value is the dark share of the filled area. Where the truncation set lies far
    in a tail, that area is magnified, and the legend says by how much.

    Parameters
    ----------
    result : SelectiveInferenceResult
        A result with one row, such as ``model.test(features=["bmi"])``.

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
    >>> from sklearn_si.plotting import TruncationDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = SelectiveStepwiseRegressor(5).fit(X, y)
    >>> display = TruncationDisplay.from_estimator(model, feature="sex")
    >>> display.result.pvalue.round(2)
    array([0.69])
    """

    def __init__(self, result: SelectiveInferenceResult) -> None:
        only_hypothesis([hypothesis for hypothesis, _ in result._rows], "test's features")
        self.result = result

    @classmethod
    def from_estimator(
        cls, model: Any, feature: Any = None, *, ax: Any = None, **options: Any
    ) -> Self:
        """Test one feature, and draw the test.

        Parameters
        ----------
        model : estimator
            Any of our estimators, fitted.
        feature : str, int or list, optional
            One item of ``test``'s ``features``. It may be left out if there is only one test.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        **options
            Passed to ``test``, such as ``alternative``, ``method`` or ``alpha``.

        Returns
        -------
        TruncationDisplay
            The display.
        """
        check_testable(model)
        check_is_fitted(model)
        features = None if feature is None else [feature]
        only_hypothesis(model._hypotheses(features)[0])
        return cls(model.test(features=features, **options)).plot(ax)

    def _draw(self, ax: Any) -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        ((hypothesis, pvalue),) = self.result._rows
        t, law = hypothesis.statistic, hypothesis.law
        start, end = _window(t, law)
        grid = _points(start, end, law)
        density = np.exp(_log_density(grid, t, law))
        height = _height(grid, t, law)
        ax.plot(grid, density, color=GREY, linestyle="--", linewidth=1.2)

        truncation = clip(pvalue.findings.truncation, start, end)
        peak = max((_height(_points(*part, law), t, law) for part in truncation), default=height)
        gain = height - peak if -math.inf < peak < height + math.log(_FAINT) else 0.0
        tail, tail_label = self._tail()
        for region, style in zip((complement(tail), tail), _FILLS, strict=True):
            for low, high in (part for side in region for part in clip(truncation, *side)):
                z = _points(low, high, law)
                ax.fill_between(z, np.exp(_log_density(z, t, law) + gain), linewidth=0.5, **style)

        top = math.exp(height)
        bars = [(low, high - low) for low, high in truncation]
        ax.broken_barh(bars, (-0.06 * top, 0.04 * top), color=BLUE, linewidth=0.5)
        unsearched = clip(pvalue.findings.unsearched, start, end)
        for low, high in unsearched:
            ax.axvspan(low, high, zorder=0, **_HATCHING)
        observed = ax.axvline(t, color="black", linewidth=1.2, label=f"observed, {t:.3g}")

        handles = [
            Line2D([], [], color=GREY, linestyle="--", label="null density"),
            Line2D([], [], color=BLUE, linewidth=5, label="truncation set"),
            observed,
            Patch(label="density on the set" + _magnification(gain), **_FILLS[0]),
            Patch(label=tail_label, **_FILLS[1]),
            *([Patch(label="not searched", **_HATCHING)] if unsearched else []),
        ]
        legend_below(ax, handles)
        ax.set(xlim=(start, end), ylim=(-0.08 * top, 1.1 * top), xlabel="statistic")
        ax.set_ylabel("density")
        title = f"{hypothesis.name}: {', '.join(pvalue_labels(self.result))}"
        ax.set_title(title, fontsize="medium", **PLAIN_TEXT)

    def _tail(self) -> tuple[list[Interval], str]:
        """Return the values that count toward the p-value, and their entry in the legend."""
        ((hypothesis, pvalue),) = self.result._rows
        t, law = hypothesis.statistic, hypothesis.law
        alternative = self.result._options.alternative_for(law)
        if alternative != "equal-tailed":
            return complement([core_interval(t, alternative)]), "share that is p"

        def log_mass(side: Interval) -> float:
            parts = as_array(clip(pvalue.findings.truncation, *side))
            return compiled(log_total_mass)(law.rank, law.df, t, 0.0, parts)

        lighter = min((-math.inf, t), (t, math.inf), key=log_mass)
        return [lighter], "share that is p / 2"


def _window(t: float, law: NullLaw) -> Interval:
    reach = max(1.1 * abs(t) + 1.5, math.sqrt(law.rank) + 3)
    # With σ estimated, the statistic cannot pass the radius that the test conditions on.
    reach = min(reach, math.sqrt(t * t + law.df) * (1 - 1e-12))
    return max(-reach, law.lowest), reach


def _points(low: float, high: float, law: NullLaw) -> Floats:
    """Return points that crowd where the density changes fast: at both ends, and near its bulk."""
    ends = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 301))) / 2
    bulk = math.sqrt(law.rank - 1) + np.linspace(-6, 6, 401)
    return np.union1d(ends, bulk[(low < bulk) & (bulk < high)])


def _height(z: Floats, t: float, law: NullLaw) -> float:
    """Return the log of the highest density, short of the poles that one degree of freedom has."""
    if law.df < 2:
        limit = (abs(t) + math.sqrt(t * t + law.df)) / 2
        z = np.clip(z, -limit, limit)
    return float(_log_density(z, t, law).max())


def _log_density(z: Floats, t: float, law: NullLaw) -> Floats:
    """Return the log null density: normal or χ, or that of z² / (t² + ν) ~ Beta(r/2, ν/2)."""
    rank, df = law.rank, law.df
    shared = special.xlogy(rank - 1, np.abs(z)) + (math.log(2) if law.joint else 0.0)
    if df == math.inf:
        return np.asarray(shared - z * z / 2 - rank / 2 * math.log(2) - math.lgamma(rank / 2))
    square = t * t + df
    scale = rank / 2 * math.log(square) + special.betaln(rank / 2, df / 2)
    return np.asarray(shared + special.xlog1py(df / 2 - 1, -z * z / square) - scale)


def _magnification(log_gain: float) -> str:
    if not log_gain:
        return ""
    if log_gain < math.log(1e4):
        return f" × {math.exp(log_gain):.0f}"
    return f" × 1e{log_gain / math.log(10):.0f}"
