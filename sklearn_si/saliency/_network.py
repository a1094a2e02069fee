"""Find the saliency map in a graph, and build the program that watches its region."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sklearn_si._typing import Floats, Indices, Mask
from sklearn_si.saliency._cursor import forward
from sklearn_si.saliency._graph import RESHAPING, Graph, describe
from sklearn_si.saliency._kernels import ROUNDING, Program
from sklearn_si.saliency._layers import Builder
from sklearn_si.saliency._node import Node, Tensor, Variable
from sklearn_si.saliency._resize import resize

_SQUASHING = ("Sigmoid", "Softmax", "LogSoftmax")
_POOLING = ("GlobalAveragePool", "AveragePool", "ReduceMean", "ReduceSum")


@dataclass(frozen=True, eq=False)
class Network:
    """A graph, read for images of one shape as a classifier or as a network that outputs maps."""

    graph: Graph
    shape: tuple[int, ...]
    n_classes: int
    outputs_probabilities: bool = False
    # For a classifier: the tensor that is pooled, and the dense layer's (channels, classes) matrix.
    features: str = ""
    class_weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """What the network makes of one image."""

    saliency_map: Floats
    region: Mask
    above: Mask  # For each watched unit.
    noise: float


@dataclass(frozen=True, eq=False)
class Watcher:
    """A program whose last layer tells whether a region, and perhaps a class, is still chosen."""

    program: Program
    inputs: Indices
    watched: Indices
    thresholds: Floats
    pixels: Indices  # The place of each pixel in `watched`.

    def observe(self, image: Floats) -> Observation:
        """Run the network on an image."""
        values = forward(self.program, self.inputs, image).intercepts[self.watched]
        if not np.isfinite(values).all():
            raise ValueError("The network overflows on this image. Check the image's scale.")
        # Terms that cancel leave a residue, whose sign must not decide the region.
        noise = ROUNDING * float(np.abs(values[self.pixels]).max())
        values = np.where(np.abs(values - self.thresholds) <= noise, self.thresholds, values)
        above = values > self.thresholds
        return Observation(values[self.pixels], above[self.pixels], above, noise)


@functools.lru_cache(maxsize=2)
def read_network(model: bytes, shape: tuple[int, ...]) -> Network:
    """Work out where the saliency map comes from, refusing a model that has none."""
    graph = Graph(model)
    squashing = _final_squashing(graph)
    if squashing is not None:
        # It keeps the order of the scores, and of each pixel and its threshold.
        operator, squashing.op_type = squashing.op_type, "Identity"
    tensors = graph.trace(*_start(graph, shape), [graph.output])
    _refuse_channels_last(graph, tensors, shape)
    output = _units(tensors, graph.output)
    is_map = output.shape[-2:] == shape[1:]
    if not is_map and output.size != max(output.shape, default=1):
        raise ValueError(
            f"The model's output has shape {output.shape}. It must be class scores, or maps of "
            f"the image's height and width, {shape[1:]}."
        )
    if squashing is not None and operator != "Sigmoid":
        scores = _units(tensors, squashing.output[0])
        axis = graph.attributes(squashing).get("axis", -1)
        if is_map or scores.shape[axis] != scores.size:
            raise ValueError(
                f"Cannot use the {operator} node {squashing.name or squashing.output[0]!r}: it is "
                "not piecewise linear, and may only act on a classifier's scores. Export the "
                "model without it."
            )
    if is_map:
        return Network(graph, shape, output.size // math.prod(shape[1:]), squashing is not None)
    pool = _global_pool(graph, tensors)
    weights = _class_weights(graph, tensors, pool)
    return Network(graph, shape, output.size, features=pool.input[0], class_weights=weights)


def predict(network: Network, images: Floats) -> Indices:
    """Return each image's class of highest score, the first where several tie."""
    graph = network.graph
    builder, given = _start(graph, network.shape)
    scores = _units(graph.trace(builder, given, [graph.output]), graph.output).ravel()
    program, inputs = builder.finish(), _units(given, graph.input)[0]
    return np.array([forward(program, inputs, x).intercepts[scores].argmax() for x in images])


@functools.lru_cache(maxsize=4)
def build_watcher(
    network: Network, threshold: float, target: int, predicted: bool, upsampling: str
) -> Watcher:
    """Watch the region of class ``target``, and if ``predicted`` that this class wins too."""
    graph, size = network.graph, network.shape[1:]
    builder, given = _start(graph, network.shape)
    wanted = [network.features or graph.output] + [graph.output] * predicted
    tensors = graph.trace(builder, given, wanted)
    if network.class_weights is None:
        pixels = _units(tensors, graph.output).reshape(-1, *size)[target]
    else:
        features = np.moveaxis(_units(tensors, network.features), 1, -1)
        coarse = builder.dense(features, network.class_weights[:, [target]])[..., 0]
        inputs: list[Any] = [Variable(coarse[None]), None, None, np.array([1, 1, *size])]
        options = {"mode": upsampling, "nearest_mode": "round_prefer_ceil"}
        pixels = resize(builder, Node(inputs, options))[0, 0]
    watched, places = np.unique(pixels.ravel(), return_inverse=True)
    level = special.logit(threshold) if network.outputs_probabilities else threshold
    thresholds = np.full(len(watched), level)
    if predicted:
        scores = _units(tensors, graph.output).ravel()
        # Later class minus earlier, so that a tie goes to the earlier one, as in `predict`.
        pairs = [sorted((rival, target)) for rival in range(len(scores)) if rival != target]
        margins = builder.sum(scores[np.array(pairs)], [-1.0, 1.0])
        watched = np.concatenate([watched, margins])
        thresholds = np.concatenate([thresholds, np.zeros(len(margins))])
    builder.watch(watched, thresholds)
    image = _units(given, graph.input)[0]
    return Watcher(builder.finish(), image, watched, thresholds, places.reshape(size))


def _start(graph: Graph, shape: tuple[int, ...]) -> tuple[Builder, dict[str, Tensor]]:
    builder = Builder()
    return builder, {graph.input: Variable(builder.input((1, *shape)))}


def _units(tensors: dict[str, Tensor], name: str) -> Indices:
    tensor = tensors[name]
    if not isinstance(tensor, Variable):
        raise ValueError(f"The model's output {name!r} does not depend on the image.")
    return tensor.units


def _refuse_channels_last(graph: Graph, tensors: dict[str, Tensor], shape: tuple[int, ...]) -> None:
    """Catch a model that moves its input's last axis to the channels before it convolves."""
    moved = (1, shape[2], *shape[:2])
    for node in graph.needed([graph.output], []):
        if node.op_type == "Conv":
            return
        tensor = tensors[node.output[0]]
        if isinstance(tensor, Variable) and tensor.shape == moved != (1, *shape):
            raise ValueError(
                f"The model takes channels last, and moves them at {describe(node)}. Export it "
                "with an input laid out as (1, channels, height, width)."
            )


def _final_squashing(graph: Graph) -> Any:
    """Return the sigmoid or softmax that only reshaping separates from the output, if any."""
    node = graph.producers.get(graph.output)
    while node is not None and node.op_type in (*RESHAPING, "Identity"):
        node = graph.producers.get(node.input[0])
    return node if node is not None and node.op_type in _SQUASHING else None


def _global_pool(graph: Graph, tensors: dict[str, Tensor]) -> Any:
    """Return the last node that pools each channel of a feature map to one number."""
    for node in reversed(graph.needed([graph.output], [])):
        if node.op_type not in _POOLING or not isinstance(tensors[node.input[0]], Variable):
            continue
        before = tensors[node.input[0]].shape
        if len(before) == 4 and before[0] == 1 and _pools_whole_maps(graph, node, tensors):
            return node
    raise ValueError(
        "The model outputs class scores but has no global average pooling, so it has no class "
        "activation map. Use a classifier that ends in global average pooling and a dense layer, "
        "or a model that outputs a map of the image's size."
    )


def _pools_whole_maps(graph: Graph, node: Any, tensors: dict[str, Tensor]) -> bool:
    resolved = Node([tensors.get(name) for name in node.input], graph.attributes(node))
    if node.op_type == "AveragePool":
        whole = tuple(resolved.get("kernel_shape")) == resolved.units().shape[2:]
        once = tensors[node.output[0]].shape[2:] == (1, 1)
        return whole and once and not any(resolved.get("pads", []))
    if node.op_type == "GlobalAveragePool":
        return True
    return {int(axis) % 4 for axis in resolved.constant(1, resolved.get("axes", []))} == {2, 3}


def _class_weights(graph: Graph, tensors: dict[str, Tensor], pool: Any) -> Floats:
    """Return the matrix of the affine function from the pooled features to the scores."""
    builder, name = Builder(), pool.output[0]
    pooled = builder.input(tensors[name].shape)
    known = {key: value for key, value in tensors.items() if not isinstance(value, Variable)}
    head: dict[str, Tensor] = {**known, name: Variable(pooled)}
    for node in graph.needed([graph.output], head):
        if graph.input not in node.input:
            head = graph.trace(builder, head, node.output[:1])
        if graph.input in node.input or not builder.is_affine:
            raise ValueError(
                f"The model has no class activation map: its scores must be a dense layer of "
                f"{describe(pool)}, and they also depend on {describe(node)}."
            )
    program, scores = builder.finish(), _units(head, graph.output).ravel()
    basis = np.eye(pooled.size)
    return np.array([forward(program, pooled.ravel(), 0.0, row).slopes[scores] for row in basis])
