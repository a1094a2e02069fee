"""Theorem 1's bounds, closing in probe by probe."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_si._typing import Floats
from sklearn_si.inference._line import Hypothesis
from sklearn_si.inference._options import Options
from sklearn_si.inference._pvalues import bound_pvalue, start_search
from sklearn_si.plotting._display import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    PURPLE,
    Display,
    check_testable,
    legend_below,
    only_hypothesis,
)

_STYLES: tuple[dict[str, Any], ...] = (
    {"color": BLUE, "linestyle": "-", "linewidth": 2.4},
    {"color": ORANGE, "linestyle": "--"},
    {"color": GREEN, "linestyle": "-."},
    {"color": PURPLE, "linestyle": ":", "linewidth": 2.0},
)


class BoundsDisplay(Display):
    """The lower and upper bounds on one p-value after each probe, for each search strategy.

    Parameters
    ----------
    bounds : dict of str to ndarray of shape (n_probes, 2)
        For each strategy, the two bounds after each probe.
    name : str, default=""
        The title.
    alpha : float, optional
        A significance level to mark.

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
    >>> from sklearn_si.plotting import BoundsDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = SelectiveStepwiseRegressor(5).fit(X, y)
    >>> display = BoundsDisplay.from_estimator(model, feature="sex", precision=1e-4)
    >>> display.bounds["auto"][-1].round(2)
    array([0.69, 0.69])
    """

    def __init__(
        self, bounds: Mapping[str, Floats], *, name: str = "", alpha: float | None = None
    ) -> None:
        self.bounds = bounds
        self.name = name
        self.alpha = alpha

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        feature: Any = None,
        *,
        strategies: Sequence[str] = ("auto", "nearest", "densest", "frontier"),
        precision: float | None = None,
        alpha: float | None = None,
        alternative: str = "two-sided",
        max_iter: int = 100_000,
        ax: Any = None,
    ) -> Self:
        """Search one feature's line with each strategy, and draw the bounds.

        Parameters
        ----------
        model : estimator
            Any of our estimators, fitted.
        feature : str, int or list, optional
            One item of ``test``'s ``features``. It may be left out if there is only one test.
        strategies : list of str, default=("auto", "nearest", "densest", "frontier")
            The strategies to compare.
        precision, alpha : float, optional
            When to stop, as in ``test``.
        alternative : str, default="two-sided"
            As in ``test``.
        max_iter : int, default=100_000
            The most probes to draw for one strategy.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        BoundsDisplay
            The display.
        """
        check_testable(model)
        check_is_fitted(model)
        hypothesis = only_hypothesis(model._hypotheses(None if feature is None else [feature])[0])
        if not len(strategies):
            raise ValueError("strategies is empty. Name at least one, such as 'auto'.")
        bounds = {}
        for strategy in [strategies] if isinstance(strategies, str) else strategies:
            options = Options(precision, alpha, alternative, strategy=strategy, max_iter=max_iter)
            bounds[strategy] = _trace(hypothesis, options)
        return cls(bounds, name=hypothesis.name, alpha=alpha).plot(ax)

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        for (strategy, bounds), style in zip(self.bounds.items(), cycle(_STYLES)):
            probes = np.arange(1, len(bounds) + 1)
            lines = ax.step(probes, bounds, where="post", marker="o", markevery=[-1], **style)
            lines[0].set_label(f"{strategy}: {len(bounds)} probe{'s' * (len(bounds) > 1)}")
        if self.alpha is not None:
            ax.axhline(self.alpha, color=GREY, linewidth=0.8, label=f"alpha = {self.alpha:g}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set(xlabel="probes", ylabel="bounds on the p-value", ylim=(-0.03, 1.03))
        ax.set_title(self.name, fontsize="medium", **PLAIN_TEXT)
        legend_below(ax)


def _trace(hypothesis: Hypothesis, options: Options) -> Floats:
    assert hypothesis.line is not None
    if (found := bound_pvalue(hypothesis, options)).tied and not found.converged:
        raise ValueError(
            f"The selection of {hypothesis.name!r} rests on an exact tie, so it has no bounds."
        )
    search = start_search(hypothesis, hypothesis.line(), options)
    trace = [search.log_bounds()]
    while search.n_iter < options.max_iter:
        used = search.n_iter
        search.run(used + 1)
        if search.n_iter == used:
            break
        trace.append(search.log_bounds())
    return np.exp(trace)
