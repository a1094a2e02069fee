"""The test of a network's salient region."""

import math
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy import special

from sklearn_si._typing import Floats, Indices, Mask
from sklearn_si.inference._estimator import SelectiveEstimator
from sklearn_si.inference._laws import NullLaw
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.inference._options import check_choice, check_count, check_sigma
from sklearn_si.saliency import _torch
from sklearn_si.saliency._images import as_batch, as_pixels, estimate_noise
from sklearn_si.saliency._line import ImageLine, SaliencyRule
from sklearn_si.saliency._model import read_model
from sklearn_si.saliency._network import Network, predict, read_network


class SelectiveSaliencyTest(SelectiveEstimator):
    """Test whether the region that a neural network marks in an image is real.

    The region is where the saliency map is strictly above ``threshold``. Its mean is compared
    with that of the other pixels, or of the same pixels in a reference image, given that the
    network chose it. The noise must be Gaussian, independent between pixels and channels, and of
    one variance. The network must not have been trained on the images under test.

    Parameters
    ----------
    model : path, onnx.ModelProto or torch.nn.Module
        A piecewise-linear network with one input, of shape (1, channels, height, width). A
        classifier that ends in global average pooling and a dense layer is explained by its class
        activation map. An output of the image's height and width is used as it is.
    threshold : float, default=0.0
        The level above which the map is salient. It is a probability where the network outputs a
        map through a final sigmoid.
    sigma : float or None, default=1.0
        The noise's standard deviation. None estimates it from the ``background`` given to `fit`.
    target_class : int, optional
        The class, or output channel, whose map is used. By default a classifier with several
        scores uses each image's predicted class, and the test conditions on that prediction too.
    upsampling : {"linear", "nearest"}, default="linear"
        How a class activation map is brought to the image's size.
    n_jobs : int, optional
        The number of images to test at once, through joblib. -1 uses all processors.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    saliency_map_ : ndarray of shape (height, width) or (n_images, height, width)
        The map, with an axis for the images if `fit` was given one.
    region_ : ndarray of bool, shaped like ``saliency_map_``
        The salient pixels.
    images_ : ndarray of shape (n_images, channels, height, width)
        A read-only copy of the images.
    target_classes_ : ndarray of int of shape (n_images,)
        The class whose map was used for each image.
    sigma_ : float
        The noise's standard deviation, as given or estimated.
    selective_pvalues_ : ndarray of shape (n_images,)
        Computed by ``test()`` when first read. NaN where the region is empty or full.

    Notes
    -----
    In the result of `test`, each row is an image and ``estimate`` is the difference of the two
    means. ``features`` picks images by index.

    Examples
    --------
    This network marks the pixels whose 3 × 3 neighbourhood is bright. On pure noise the naive
    p-value finds a difference, and the selective one does not.

    >>> import numpy as np, onnx.parser
    >>> from sklearn_si import SelectiveSaliencyTest
    >>> model = onnx.parser.parse_model('''
    ...     <ir_version: 8, opset_import: ["": 17]>
    ...     blur (float[1, 1, 12, 12] image) => (float[1, 1, 12, 12] blurred) {
    ...         blurred = AveragePool<kernel_shape=[3, 3], pads=[1, 1, 1, 1]>(image)
    ...     }''')
    >>> noise = np.random.default_rng(0).normal(size=(12, 12))
    >>> saliency = SelectiveSaliencyTest(model, threshold=0.3).fit(noise)
    >>> saliency.region_.shape
    (12, 12)
    >>> result = saliency.test()
    >>> bool(result.naive_pvalue[0] < 0.05), bool(result.pvalue[0] < 0.05)
    (True, False)
    """

    def __init__(
        self,
        model: Any,
        *,
        threshold: float = 0.0,
        sigma: float | None = 1.0,
        target_class: int | None = None,
        upsampling: str = "linear",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.model = model
        self.threshold = threshold
        self.sigma = sigma
        self.target_class = target_class
        self.upsampling = upsampling
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, image: Any, y: Any = None, *, reference: Any = None, background: Any = None
    ) -> Self:
        """Compute the saliency map and the region of each image.

        Parameters
        ----------
        image : array-like
            Of shape (height, width) or (channels, height, width), with one more axis in front
            for several images. For a model of one channel, three axes are several images.
        y : None
            Must be None. It is here for scikit-learn's conventions.
        reference : array-like, optional
            One image, or one for each image, with independent noise of the same σ. The region is
            then compared with the same pixels of the reference.
        background : array-like, optional
            With ``sigma=None``: other images, of any height and width, that hold only noise
            around a flat level.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._forget_fit()
        if y is not None:
            raise ValueError("y is not used. Pass a second image as reference= or background=.")
        check_choice("upsampling", self.upsampling, ("linear", "nearest"))
        pixels = as_pixels("image", image)
        is_module = _torch.is_module(self.model)
        model, shape = read_model(
            _torch.export(self.model, pixels.shape) if is_module else self.model
        )
        images, is_batch = as_batch("image", pixels, shape)
        references = None if reference is None else _check_reference(reference, images)
        sigma, df = self._noise_level(background, images, references)
        network = read_network(model, images.shape[1:])
        threshold = self._check_threshold(network)
        targets, predicted = self._choose_classes(network, images)

        maps = np.empty((len(images), *images.shape[2:]))
        regions = np.empty(maps.shape, dtype=bool)
        rules = {}
        for target in set(targets.tolist()):
            rules[target] = SaliencyRule(model, threshold, target, predicted, self.upsampling)
            watcher = rules[target].watcher(network.shape)
            for index in np.flatnonzero(targets == target):
                seen = watcher.observe(images[index])
                maps[index], regions[index] = seen.saliency_map, seen.region
        if network.outputs_probabilities:
            maps = special.expit(maps)

        images.setflags(write=False)
        self._rows = [
            _hypothesis(
                str(index),
                rules[target],
                images[index],
                regions[index],
                None if references is None else references[index],
                sigma,
                df,
            )
            for index, target in enumerate(targets.tolist())
        ]
        self._setting = _setting(sigma, df, predicted, references is not None)
        self.images_, self.target_classes_, self.sigma_ = images, targets, sigma
        self.saliency_map_: Floats = maps if is_batch else maps[0]
        self.region_: Mask = regions if is_batch else regions[0]
        return self

    def _hypotheses(self, features: Any) -> tuple[list[Hypothesis], Setting]:
        if features is None:
            return self._rows, self._setting
        indices: list[Any] = list(features) if np.iterable(features) else [None]
        if not all(_is_index(index, len(self._rows)) for index in indices):
            raise ValueError(
                f"features must be a list of image indices, from 0 to {len(self._rows) - 1}; "
                f"got {features!r}."
            )
        return [self._rows[index] for index in indices], self._setting

    def _noise_level(
        self, background: Any, images: Floats, references: Floats | None
    ) -> tuple[float, float]:
        if (self.sigma is None) == (background is None):
            raise ValueError(
                "Either give sigma as a number, or set sigma=None and pass fit some background "
                "images from which to estimate it."
            )
        if background is None:
            return check_sigma(self.sigma), math.inf
        pixels = as_pixels("background", background)
        batch, _ = as_batch("background", pixels, (images.shape[1], None, None))
        if any(used is not None and _share_an_image(batch, used) for used in (images, references)):
            raise ValueError("background repeats an image or a reference. Give separate images.")
        return estimate_noise(batch)

    def _check_threshold(self, network: Network) -> float:
        threshold = self.threshold
        if isinstance(threshold, bool) or not (
            isinstance(threshold, Real) and math.isfinite(threshold)
        ):
            raise ValueError(f"threshold must be a finite number; got {threshold!r}.")
        if network.outputs_probabilities and not 0 < float(threshold) < 1:
            raise ValueError(
                "The model ends in a sigmoid, so threshold must lie strictly between 0 and 1, "
                f"such as 0.5; got {threshold!r}."
            )
        return float(threshold)

    def _choose_classes(self, network: Network, images: Floats) -> tuple[Indices, bool]:
        """Return each image's class, and whether it was predicted from the image."""
        if self.target_class is None and network.n_classes > 1:
            if network.class_weights is None:
                raise ValueError(
                    f"The model outputs {network.n_classes} maps. Choose one with target_class."
                )
            return predict(network, images), True
        target = 0 if self.target_class is None else self.target_class
        check_count("target_class", target, minimum=0)
        if target >= network.n_classes:
            raise ValueError(
                f"target_class must be less than {network.n_classes}, the number of the model's "
                f"outputs; got {target}."
            )
        return np.full(len(images), target, dtype=np.int64), False


def _is_index(value: Any, size: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 0 <= int(value) < size


def _share_an_image(first: Floats, second: Floats) -> bool:
    return not {image.tobytes() for image in first}.isdisjoint(image.tobytes() for image in second)


def _check_reference(reference: Any, images: Floats) -> Floats:
    batch, _ = as_batch("reference", as_pixels("reference", reference), images.shape[1:])
    if len(batch) not in (1, len(images)):
        raise ValueError(
            f"reference must be one image, or one for each of the {len(images)}; got {len(batch)}."
        )
    return np.broadcast_to(batch, images.shape)


def _hypothesis(
    name: str,
    rule: SaliencyRule,
    image: Floats,
    region: Mask,
    reference: Floats | None,
    sigma: float,
    df: float,
) -> Hypothesis:
    """Return the test of a difference of means, η·data, on the line in the direction of η."""
    if not region.any():
        reason = "the region is empty: no pixel of the map is above the threshold"
        return Hypothesis(name, None, reason=reason)
    if region.all():
        reason = "the region is full: every pixel of the map is above the threshold"
        return Hypothesis(name, None, reason=reason)
    inside = image[:, region]
    others = image[:, ~region] if reference is None else reference[:, region]
    estimate = float(inside.mean() - others.mean())
    length = math.sqrt(1 / inside.size + 1 / others.size)
    statistic = estimate / (sigma * length)
    # A reference moves along the line too, but the network never sees it.
    outside = -sigma / (length * others.size) if reference is None else 0.0
    line = ImageLine(rule, image, statistic, sigma / (length * inside.size), outside)
    return Hypothesis(name, line, statistic, NullLaw(df=float(df)), estimate, sigma * length)


def _setting(sigma: float, df: float, predicted: bool, has_reference: bool) -> Setting:
    estimated = f"estimated from the background images on {df} degrees of freedom"
    others = "the same pixels of the reference" if has_reference else "the other pixels"
    return Setting(
        sigma=sigma,
        sigma_source="as given" if df == math.inf else estimated,
        conditioned_on="the salient region" + " and the predicted class" * predicted,
        notes=(f"The estimate is the mean of the region less the mean of {others}.",),
        row_label="image",
    )
