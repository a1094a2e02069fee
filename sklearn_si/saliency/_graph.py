"""Walk an ONNX graph: fold what is constant, and turn the rest into layers."""

import importlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_si.saliency._layers import Builder
from sklearn_si.saliency._model import image_input, import_onnx
from sklearn_si.saliency._node import Node, Tensor, Variable
from sklearn_si.saliency._operators import OPERATORS

#: Operators that keep every element of their first input once.
RESHAPING = {"Flatten", "Reshape", "Squeeze", "Transpose", "Unsqueeze"}
# These only move elements, so applying them to the units' numbers is all there is to do.
MOVING = RESHAPING | {"DepthToSpace", "Expand", "Gather", "Slice", "SpaceToDepth", "Split", "Tile"}
_NEVER_CONSTANT = ("Bernoulli", "Dropout", "If", "Loop", "Multinomial", "Random", "Scan")


class Graph:
    """The nodes and weights of a model that `read_model` has checked."""

    def __init__(self, serialized: bytes) -> None:
        self._onnx = import_onnx()
        model = self._onnx.load_model_from_string(serialized)
        self._opsets = {entry.domain: entry.version for entry in model.opset_import}
        self.nodes = list(model.graph.node)
        self.producers = {name: node for node in self.nodes for name in node.output}
        self.input: str = image_input(model).name
        self.output: str = model.graph.output[0].name
        self.weights: dict[str, Tensor] = {
            tensor.name: self._onnx.numpy_helper.to_array(tensor)
            for tensor in model.graph.initializer
        }

    def needed(self, wanted: Iterable[str], known: Iterable[str]) -> list[Any]:
        """Return, in order, the nodes that lead from the known tensors to the wanted ones."""
        known = {*known, ""}
        missing, nodes = set(wanted) - known, []
        for node in reversed(self.nodes):
            if missing.intersection(node.output):
                nodes.append(node)
                missing.update(set(node.input) - known)
        return nodes[::-1]

    def trace(
        self, builder: Builder, given: dict[str, Tensor], wanted: list[str]
    ) -> dict[str, Tensor]:
        """Add the layers that compute the wanted tensors, and return every tensor met."""
        tensors = {**self.weights, **given}
        for node in self.needed(wanted, tensors):
            try:
                outputs = self._apply(builder, node, [tensors.get(name) for name in node.input])
                if any(node.output[len(outputs) :]) and node.op_type != "Dropout":
                    raise ValueError("only its first output is supported")
                if not all(tensors.get(name) is not None for name in node.input if name):
                    raise ValueError("one of its inputs is a sparse tensor or a dropout mask")
            except (ValueError, TypeError, IndexError, KeyError, RuntimeError) as error:
                raise ValueError(f"Cannot use {describe(node)}: {error}.") from error
            tensors.update(pair for pair in zip(node.output, outputs, strict=False) if pair[0])
        return tensors

    def attributes(self, node: Any) -> dict[str, Any]:
        """Return a node's attributes as plain Python values."""
        values = {item.name: self._onnx.helper.get_attribute_value(item) for item in node.attribute}
        return {
            name: value.decode() if isinstance(value, bytes) else value
            for name, value in values.items()
        }

    def _apply(self, builder: Builder, node: Any, inputs: list[Any]) -> list[Tensor]:
        operator, resolved = node.op_type, Node(inputs, self.attributes(node))
        if node.domain not in ("", "ai.onnx"):
            raise ValueError(f"it belongs to the domain {node.domain!r}, not to standard ONNX")
        if operator == "Shape":
            part = slice(resolved.get("start"), resolved.get("end"))
            return [np.array(inputs[0].shape[part], dtype=np.int64)]
        if operator == "Size":
            return [np.array(math.prod(inputs[0].shape), dtype=np.int64)]
        if operator == "CastLike" and not resolved.varies(0) and resolved.varies(1):
            return [inputs[0].astype(np.float64)]
        varies = any(isinstance(tensor, Variable) for tensor in inputs)
        if not varies and not operator.startswith(_NEVER_CONSTANT):
            return self._evaluate(node, inputs)
        if operator in MOVING:
            for index in range(1, len(inputs)):
                resolved.constant(index)
            moved = self._evaluate(node, [resolved.units(), *inputs[1:]])
            return [Variable(units) for units in moved]
        if operator not in OPERATORS:
            raise ValueError(
                "the test needs a piecewise-linear network, and this operator is not one of "
                f"those supported ({', '.join(sorted({*OPERATORS, *MOVING}))}). Sigmoid may end "
                "any network, and Softmax a classifier"
            )
        return [Variable(OPERATORS[operator](builder, resolved))]

    def _evaluate(self, node: Any, inputs: list[Any]) -> list[Any]:
        """Run one node on plain arrays."""
        reference = importlib.import_module("onnx.reference")
        helper = self._onnx.helper
        feeds = {name: value for name, value in zip(node.input, inputs, strict=True) if name}
        ends = [map(helper.make_empty_tensor_value_info, names) for names in (feeds, node.output)]
        # A bare node would be run by the newest opset's rules, and a graph by those given.
        graph = helper.make_graph([node], "node", *map(list, ends))
        outputs = reference.ReferenceEvaluator(graph, opsets=self._opsets).run(None, feeds)
        return [np.asarray(output) for output in outputs]


def describe(node: Any) -> str:
    """Name a node for an error message."""
    return f"the {node.op_type} node {node.name or node.output[0]!r}"
