"""A salient region, drawn over its image."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_si._typing import Floats, Mask
from sklearn_si.plotting._display import ORANGE, PLAIN_TEXT, Display, pvalue_labels, pyplot
from sklearn_si.saliency._estimator import SelectiveSaliencyTest, is_index


class SaliencyDisplay(Display):
    """An image in grey, with its salient region tinted and outlined, and the p-values below.

    Parameters
    ----------
    image : ndarray of shape (height, width)
        The pixels.
    region : ndarray of bool of shape (height, width)
        The salient ones.
    caption : str, default=""
        The text under the image.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_si.plotting import SaliencyDisplay
    >>> image = np.random.default_rng(0).normal(size=(8, 8))
    >>> SaliencyDisplay(image, image > 1, caption="above 1").plot().ax_.get_xlabel()
    'above 1'
    """

    def __init__(self, image: Floats, region: Mask, *, caption: str = "") -> None:
        self.image = np.array(image, dtype=np.float64)
        self.region = np.array(region, dtype=bool)
        self.caption = caption
        if self.image.ndim != 2 or self.image.shape != self.region.shape:
            raise ValueError(
                "image and region must both have the shape (height, width); got "
                f"{self.image.shape} and {self.region.shape}."
            )

    @classmethod
    def from_estimator(
        cls, model: SelectiveSaliencyTest, image: int = 0, *, ax: Any = None, **options: Any
    ) -> Self:
        """Test one image's region, and draw it over the mean of the image's channels.

        Parameters
        ----------
        model : SelectiveSaliencyTest
            The fitted estimator.
        image : int, default=0
            Which of its images to show.
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        **options
            Passed to ``test``, such as ``precision``.

        Returns
        -------
        SaliencyDisplay
            The display.
        """
        pyplot()
        if not isinstance(model, SelectiveSaliencyTest):
            raise TypeError(f"model must be a SelectiveSaliencyTest; got {type(model).__name__}.")
        check_is_fitted(model)
        images = model.images_
        if not is_index(image, len(images)):
            raise ValueError(f"image must be an index from 0 to {len(images) - 1}; got {image!r}.")
        result = model.test(features=[image], **options)
        ((hypothesis, _),) = result._rows
        if hypothesis.line is None:
            caption = "untestable: " + hypothesis.reason.partition(":")[0]
        else:
            caption = "\n".join(pvalue_labels(result))
        region = model.region_.reshape(-1, *images.shape[2:])[image]
        return cls(images[image].mean(axis=0), region, caption=caption).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 3.6, 4.0

    def _draw(self, ax: Any) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.colors import to_rgba

        layout = {"interpolation": "nearest", "origin": "upper"}
        ax.imshow(self.image, cmap="gray", **layout)
        ax.imshow(self.region[..., None] * np.array(to_rgba(ORANGE, 0.15)), **layout)
        outline = LineCollection(_outline(self.region), colors=ORANGE, linewidths=2)
        outline.set(capstyle="projecting", clip_on=False)
        ax.add_collection(outline, autolim=False)
        ax.spines[:].set_visible(False)
        ax.set(xticks=[], yticks=[])
        ax.set_xlabel(self.caption, **PLAIN_TEXT)


def _outline(region: Mask) -> list[Floats]:
    """Return the pixel edges between the region and the rest. A contour would cut the corners."""
    padded = np.pad(region, 1)
    edges = []
    for axis, along in ((0, (1, 0)), (1, (0, 1))):
        for row, column in np.argwhere(np.diff(padded, axis=axis)):
            end = np.array([column, row]) - 0.5
            edges.append(np.array([end - along, end]))
    return edges
