"""Pictures of simulations: null p-values against the uniform law, and power curves."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_si.inference._options import check_probability
from sklearn_si.plotting._display import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    VERMILION,
    Display,
    legend_below,
)
from sklearn_si.simulation import SimulationStudy

_STYLES: dict[str, dict[str, Any]] = {
    "naive": {"color": VERMILION, "linestyle": "--"},
    "splitting": {"color": GREEN, "linestyle": "-."},
    "over-conditioned": {"color": PURPLE, "linestyle": ":", "linewidth": 2.0},
    "selective": {"color": BLUE, "linestyle": "-", "linewidth": 2.0},
}


class PValueDisplay(Display):
    """The distribution of each method's p-values where the null hypothesis is true.

    A valid method follows the diagonal, which is the uniform law, or stays below it.

    Parameters
    ----------
    study : SimulationStudy
        The outcome of `~sklearn_si.simulation.simulate`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> from sklearn_si.plotting import PValueDisplay
    >>> from sklearn_si.simulation import simulate
    >>> X = np.random.default_rng(0).normal(size=(50, 10))
    >>> study = simulate(SelectiveStepwiseRegressor(1), X, n_trials=20, random_state=0)
    >>> PValueDisplay.from_study(study).ax_.get_xlabel()
    'significance level'
    """

    def __init__(self, study: SimulationStudy) -> None:
        _check_study(study, "study")
        if not any(rows["null"].any() for rows in study.records.values()):
            raise ValueError(
                "study has no test of a true null hypothesis. Simulate with fewer non-zero "
                "coefficients, or draw its power with PowerDisplay."
            )
        self.study = study

    @classmethod
    def from_study(cls, study: SimulationStudy, *, ax: Any = None) -> Self:
        """Draw a study's null p-values.

        Parameters
        ----------
        study : SimulationStudy
            The outcome of `~sklearn_si.simulation.simulate`.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        PValueDisplay
            The display.
        """
        return cls(study).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 4.8, 4.4

    def _draw(self, ax: Any) -> None:
        ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, label="uniform")
        for method, style in _STYLES.items():
            rows = self.study._tests(method)
            pvalues = np.sort(rows["pvalue"][rows["null"]])
            if len(pvalues):
                shares = np.arange(len(pvalues) + 1) / len(pvalues)
                ax.step([0, *pvalues, 1], [*shares, 1], where="post", label=method, **style)
        ax.set(xlabel="significance level", ylabel="share of true null hypotheses rejected")
        ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.02))
        ax.legend(loc="lower right", frameon=False, fontsize="small")


class PowerDisplay(Display):
    """Each method's power across several studies, with bars of one Monte Carlo standard error.

    Parameters
    ----------
    studies : list of SimulationStudy
        One study for each point.
    effects : array-like of shape (n_studies,)
        Where each study goes on the horizontal axis, such as its true coefficient.
    alpha : float, default=0.05
        The significance level.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_si import SelectiveStepwiseRegressor
    >>> from sklearn_si.plotting import PowerDisplay
    >>> from sklearn_si.simulation import simulate
    >>> X = np.random.default_rng(0).normal(size=(50, 10))
    >>> model, effects = SelectiveStepwiseRegressor(1), [0.3, 0.6]
    >>> studies = [simulate(model, X, coef={"x0": b}, n_trials=10) for b in effects]
    >>> PowerDisplay.from_studies(studies, effects).ax_.get_ylabel()
    'power at level 0.05'
    """

    def __init__(
        self, studies: Sequence[SimulationStudy], effects: ArrayLike, *, alpha: float = 0.05
    ) -> None:
        check_probability("alpha", alpha)
        self.studies = [studies] if isinstance(studies, SimulationStudy) else list(studies)
        self.effects = np.array(effects, dtype=np.float64, ndmin=1)
        self.alpha = alpha
        for study in self.studies:
            _check_study(study, "Each of studies")
        if not self.studies or self.effects.shape != (len(self.studies),):
            raise ValueError(
                f"effects must have one number for each of the {len(self.studies)} studies, of "
                f"which there must be at least one; got shape {self.effects.shape}."
            )

    @classmethod
    def from_studies(
        cls,
        studies: Sequence[SimulationStudy],
        effects: ArrayLike,
        *,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Self:
        """Draw power curves.

        Parameters
        ----------
        studies : list of SimulationStudy
            One study for each point. One in which every null hypothesis is true has no power,
            and leaves a gap.
        effects : array-like of shape (n_studies,)
            Where each study goes on the horizontal axis.
        alpha : float, default=0.05
            The significance level.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        PowerDisplay
            The display.
        """
        return cls(studies, effects, alpha=alpha).plot(ax)

    def _draw(self, ax: Any) -> None:
        order = np.argsort(self.effects)
        for (method, style), marker in zip(_STYLES.items(), "xs^o", strict=True):
            points = [self.studies[index]._rate(method, "power", self.alpha) for index in order]
            label = "naive (not valid)" if method == "naive" else method
            power, error = np.transpose(points)
            ax.errorbar(
                self.effects[order], power, error, marker=marker, elinewidth=1, label=label, **style
            )
        ax.set(xlabel="true effect", ylabel=f"power at level {self.alpha:g}", ylim=(0, 1.03))
        legend_below(ax, columns=4)


def _check_study(study: Any, argument: str) -> None:
    if not isinstance(study, SimulationStudy):
        raise TypeError(f"{argument} must be what simulate returns; got {type(study).__name__}.")
