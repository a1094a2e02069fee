"""What every Display shares: the axes, the colours, and the choice of one hypothesis."""

from typing import Any, Self

from sklearn_si._extras import require
from sklearn_si._storage import stamped, unstamped
from sklearn_si.inference._estimator import SelectiveEstimator
from sklearn_si.inference._line import Hypothesis
from sklearn_si.inference._result import SelectiveInferenceResult
from sklearn_si.inference._table import abridged

# From Okabe and Ito's palette, which survives the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY = "#666666"
#: Keeps a user's name from being read as mathtext or TeX.
PLAIN_TEXT = {"parse_math": False, "usetex": False}


class Display:
    """A picture that holds its numbers, and can be drawn again on other axes."""

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        self
            The display, with ``ax_`` and ``figure_`` set.
        """
        if ax is None:
            _, ax = pyplot().subplots(figsize=self._size(), layout="constrained")
        elif not isinstance(ax, pyplot().Axes):
            raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        self.ax_, self.figure_ = ax, ax.figure
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        return self

    def _size(self) -> tuple[float, float]:
        return 6.4, 4.0

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state))


def pyplot() -> Any:
    """Return matplotlib's pyplot, or say how to install it."""
    return require("matplotlib.pyplot", needed_for="Plotting", extra="plot")


def check_testable(model: Any) -> None:
    """Refuse a model without ``test``, and a missing matplotlib before any search is spent."""
    pyplot()
    if not isinstance(model, SelectiveEstimator):
        raise TypeError(
            f"model must be a fitted sklearn_si estimator; got {type(model).__name__}. Wrap a "
            "scikit-learn estimator in SelectiveInferenceTest, and fit that."
        )


def only_hypothesis(hypotheses: list[Hypothesis], argument: str = "feature") -> Hypothesis:
    """Return the one hypothesis given, if it can be tested."""
    if not hypotheses:
        raise ValueError("Nothing was selected, so there is no test to draw.")
    if len(hypotheses) > 1:
        names = abridged(hypothesis.name for hypothesis in hypotheses)
        raise ValueError(f"The picture shows one test. Use {argument} to choose among {names}.")
    (hypothesis,) = hypotheses
    if hypothesis.line is None:
        raise ValueError(f"{hypothesis.name!r} is untestable, because {hypothesis.reason}.")
    return hypothesis


def pvalue_labels(result: SelectiveInferenceResult) -> list[str]:
    """Return the first row's two p-values, as the table shows them."""
    columns = result._table(None).columns
    cells = {heading: columns[heading][0] for heading in ("naive p", "selective p")}
    return [f"{heading} {'' if '<' in cell else '= '}{cell}" for heading, cell in cells.items()]


def legend_below(ax: Any, handles: Any = None, columns: int = 2) -> None:
    """Put the legend under the axis label, where it hides nothing."""
    from matplotlib.transforms import offset_copy

    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=offset_copy(ax.transAxes, ax.get_figure().figure, y=-32, units="points"),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
