"""Nearest and linear resizing, one axis at a time."""

from collections.abc import Callable

import numpy as np

from sklearn_si._typing import Floats, Indices
from sklearn_si.saliency._layers import PADDING, Builder
from sklearn_si.saliency._node import Node

_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "round_prefer_floor": lambda place: np.ceil(place - 0.5),
    "round_prefer_ceil": lambda place: np.floor(place + 0.5),
}


def resize(builder: Builder, node: Node) -> Indices:
    """Resize."""
    units, mode = node.units(), node.get("mode", "nearest")
    if mode not in ("nearest", "linear"):
        raise ValueError(f"mode {mode!r} is not supported; use 'nearest' or 'linear'")
    scales, sizes = node.constant(2), node.constant(3)
    if sizes is not None and node.get("keep_aspect_ratio_policy", "stretch") != "stretch":
        raise ValueError("keep_aspect_ratio_policy must be 'stretch'")
    for index, axis in enumerate(node.get("axes", range(units.ndim))):
        size = units.shape[axis]
        if sizes is None:
            length = int(np.float32(scales[index]) * np.float32(size))
            stretched = float(scales[index]) * size
        else:
            stretched = length = int(sizes[index])
        convention = node.get("coordinate_transformation_mode", "half_pixel")
        places = _places(convention, size, length, stretched)
        if stretched == size:
            continue
        if stretched < size and node.get("antialias"):
            raise ValueError("antialiasing is not supported; export with antialias=False")
        if mode == "linear":
            units = _interpolate(builder, units, axis, places)
        else:
            # A scale has single precision, and its last digit must not decide between two pixels.
            halves = np.round(2 * places) / 2
            places = np.where(np.abs(places - halves) < 1e-7 * (places + 1), halves, places)
            nearest = _ROUNDINGS[node.get("nearest_mode", "round_prefer_floor")](places)
            units = units.take(nearest.astype(np.int64), axis=axis)
    return units


def _places(convention: str, size: int, length: int, stretched: float) -> Floats:
    """Return where each output lies on the input. ``stretched`` is ``length`` before rounding."""
    outputs = np.arange(length)
    centred = (outputs + 0.5) * size / stretched - 0.5
    conventions = {
        "half_pixel": centred,
        "half_pixel_symmetric": centred + size / 2 * (1 - length / stretched),
        "pytorch_half_pixel": centred if length > 1 else np.zeros(length),
        "align_corners": outputs * (size - 1) / max(length - 1, 1),
        "asymmetric": outputs * size / stretched,
    }
    if convention not in conventions:
        raise ValueError(f"coordinate_transformation_mode {convention!r} is not supported")
    return np.clip(conventions[convention], 0, size - 1)


def _interpolate(builder: Builder, units: Indices, axis: int, places: Floats) -> Indices:
    shape = [1] * units.ndim
    shape[axis] = -1
    share = (places % 1).reshape(shape)
    below = units.take(np.floor(places).astype(np.int64), axis=axis)
    above = units.take(np.ceil(places).astype(np.int64), axis=axis)
    terms = np.stack([below, np.where(share > 0, above, PADDING)], axis=-1)
    return builder.sum(terms, np.stack([1 - share, share], axis=-1))
