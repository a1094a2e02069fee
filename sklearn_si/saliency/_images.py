"""Check the arrays given to ``fit``, and lay them out as (images, channels, height, width)."""

import math
from typing import Any

import numpy as np

from sklearn_si._typing import Floats


def as_pixels(name: str, images: Any) -> Floats:
    """Return a finite copy in double precision, with two to four axes."""
    if hasattr(images, "detach"):  # A PyTorch tensor.
        images = images.detach().cpu()
    if np.ma.is_masked(images):
        raise ValueError(f"{name} has masked pixels. Crop them out, or fill them in.")
    try:
        given = np.asarray(images)
    except ValueError as error:
        raise ValueError(f"{name} must be one image, or images of one shape: {error}") from error
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got dtype {given.dtype}.")
    if not 2 <= given.ndim <= 4 or given.size == 0:
        raise ValueError(
            f"{name} must have shape (height, width) or (channels, height, width), with one more "
            f"axis in front for several images; got {given.shape}."
        )
    if not np.isfinite(given).all():
        place = tuple(np.argwhere(~np.isfinite(given))[0].tolist())
        raise ValueError(f"{name} has NaN or infinite pixels, the first at index {place}.")
    return np.array(given, dtype=np.float64, order="C")


def as_batch(name: str, pixels: Floats, shape: tuple[int | None, ...]) -> tuple[Floats, bool]:
    """Return images of the given (channels, height, width), and whether there was a batch axis."""
    is_batch = pixels.ndim == 4 or (pixels.ndim == 3 and shape[0] in (1, None))
    batch = pixels if is_batch else pixels[None]
    batch = batch[:, None] if batch.ndim == 3 else batch
    if any(size not in (None, found) for size, found in zip(shape, batch.shape[1:], strict=True)):
        sizes = ", ".join("any" if size is None else str(size) for size in shape)
        raise ValueError(
            f"{name} has shape {pixels.shape}, and (channels, height, width) must be ({sizes}). "
            "Channels come first, after the axis that counts the images, if there is one."
        )
    return batch, is_batch


def estimate_noise(background: Floats) -> tuple[float, int]:
    """Return σ and its degrees of freedom, taking each channel of each image to be flat."""
    df = background.size - math.prod(background.shape[:2])
    if not np.ptp(background, axis=(2, 3)).any():
        raise ValueError("background has no noise to measure: each of its images is constant.")
    residuals = background - background.mean(axis=(2, 3), keepdims=True)
    return math.sqrt(np.sum(residuals**2) / df), df
