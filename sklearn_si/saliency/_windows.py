"""Operators that slide a window: convolutions and pooling."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_si._typing import Floats, Indices
from sklearn_si.saliency._layers import PADDING, Builder
from sklearn_si.saliency._node import Node

# ONNX does not say how auto_pad splits a negative padding, and runtimes crop in different ways.
_UNSETTLED = (
    "ONNX leaves auto_pad open where the stride is so far above the kernel's size, and runtimes "
    "differ. Export the model with explicit pads"
)


def conv(builder: Builder, node: Node) -> Indices:
    """Conv."""
    weights, groups = node.floats(1), node.get("group", 1)
    places, _ = _slide(node, weights.shape[2:], spare=2)
    kernels = weights.reshape(groups, len(weights) // groups, weights.shape[1], -1)
    return _convolve(builder, node, places, kernels.transpose(0, 1, 3, 2))


def conv_transpose(builder: Builder, node: Node) -> Indices:
    """ConvTranspose."""
    weights, groups = node.floats(1), node.get("group", 1)
    sizes = node.units().shape[2:]
    rank, mode = len(sizes), node.get("auto_pad", "NOTSET")
    pads = node.get("pads", [0] * 2 * rank)
    places = []
    for axis, size in enumerate(sizes):
        stride = node.get("strides", [1] * rank)[axis]
        taps = np.arange(weights.shape[2 + axis]) * node.get("dilations", [1] * rank)[axis]
        full = stride * (size - 1) + node.get("output_padding", [0] * rank)[axis] + taps[-1] + 1
        before, length = pads[axis], full - pads[axis] - pads[rank + axis]
        if "output_shape" in node.attributes or mode.startswith("SAME"):
            length = node.get("output_shape", [size * stride] * rank)[axis - rank]
            if full < length and "output_shape" not in node.attributes:
                raise ValueError(_UNSETTLED)
            cut = max(full - length, 0)
            before = cut // 2 if mode == "SAME_UPPER" else cut - cut // 2
        place, remainder = np.divmod(np.arange(length)[:, None] + before - taps, stride)
        places.append(np.where(remainder == 0, place, PADDING))
    kernels = weights.reshape(groups, len(weights) // groups, weights.shape[1], -1)
    return _convolve(builder, node, places, kernels.transpose(0, 2, 3, 1))


def max_pool(builder: Builder, node: Node) -> Indices:
    """MaxPool."""
    places, _ = _slide(node, node.get("kernel_shape"))
    return builder.maximum(_patches(node.units(), places))


def average_pool(builder: Builder, node: Node) -> Indices:
    """AveragePool."""
    places, padded_counts = _slide(node, node.get("kernel_shape"))
    terms = _patches(node.units(), places)
    counts = padded_counts if node.get("count_include_pad") else (terms[0, 0] >= 0).sum(axis=-1)
    if not counts.all():
        raise ValueError("a window lies wholly in the padding")
    if counts.size == 1:
        return builder.total(terms, 1 / counts.item())
    return builder.sum(terms, 1 / counts[..., None])


def _slide(node: Node, kernel_shape: Sequence[int], spare: int = 1) -> tuple[list[Indices], Any]:
    """Return the places that each window reads along each axis, and each window's size.

    The size counts the padding, but not what ``ceil_mode`` adds beyond it. Runtimes agree on
    ``auto_pad`` as long as the windows leave at most ``spare`` pixels over.
    """
    sizes = node.units().shape[2:]
    rank, mode = len(sizes), node.get("auto_pad", "NOTSET")
    pads = node.get("pads", [0] * 2 * rank)
    places, counts = [], np.array(1)
    for axis, (size, n_taps) in enumerate(zip(sizes, kernel_shape, strict=True)):
        stride = node.get("strides", [1] * rank)[axis]
        taps = np.arange(n_taps) * node.get("dilations", [1] * rank)[axis]
        before, after = pads[axis], pads[rank + axis]
        if mode.startswith("SAME"):
            needed = (size - 1) // stride * stride + taps[-1] + 1 - size
            if needed < -spare:
                raise ValueError(_UNSETTLED)
            needed = max(needed, 0)
            before = needed // 2 if mode == "SAME_UPPER" else needed - needed // 2
            after = needed - before
        room = size + before + after - taps[-1] - 1
        length = room // stride + 1
        if node.get("ceil_mode") and room % stride and length * stride < size + before:
            length += 1
        if length < 1:
            raise ValueError(f"its window does not fit an input of size {sizes}")
        places.append(np.arange(length)[:, None] * stride - before + taps)
        counts = np.multiply.outer(counts, (places[-1] < size + after).sum(axis=1))
    return places, counts


def _patches(units: Indices, places: list[Indices]) -> Indices:
    """Return each window's units along a new last axis."""
    rank = len(places)
    padded = np.pad(units, [(0, 0)] * 2 + [(0, 1)] * rank, constant_values=PADDING)
    for axis, place in reversed(list(enumerate(places, start=2))):
        inside = (place >= 0) & (place < units.shape[axis])
        padded = padded.take(np.where(inside, place, -1), axis=axis)
    patches = padded.transpose(0, 1, *range(2, 2 + 2 * rank, 2), *range(3, 2 + 2 * rank, 2))
    return patches.reshape(*patches.shape[: 2 + rank], -1)


def _convolve(builder: Builder, node: Node, places: list[Indices], kernels: Floats) -> Indices:
    """Apply kernels of shape (groups, outputs, taps, inputs)."""
    units = node.units()
    groups, width, fan, depth = kernels.shape
    if units.shape[1] != groups * depth:
        raise ValueError(f"it takes {groups * depth} channels and is given {units.shape[1]}")
    grouped = units.reshape(len(units), groups, depth, *units.shape[2:])
    patches = np.moveaxis(_patches(builder.runs(np.moveaxis(grouped, 2, -1)), places), 1, -2)
    bias = node.floats(2, np.zeros(groups * width)).reshape(groups, width)
    outputs = builder.mix(patches.reshape(-1, groups, fan), kernels, bias)
    return np.moveaxis(outputs.reshape(*patches.shape[:-2], -1), -1, 1)
