"""Walk an ONNX graph: fold what is constant, and turn the rest into layers."""

import copy
import importlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from sklearn_si.saliency._layers import Builder
from sklearn_si.saliency._model import image_input, import_onnx
from sklearn_si.saliency._node import Node, Tensor, Variable
from sklearn_si.saliency._operators import OPERATORS

#: Operators that keep every element of their first input once.
RESHAPING = {"Flatten", "Reshape", "Squeeze", "Transpose", "Unsqueeze"}
# These only move elements, so applying them to the units' numbers is all there is to do.
MOVING = RESHAPING | {"DepthToSpace", "Expand", "Slice", "SpaceToDepth", "Split", "Tile"}
MOVING |= {"Gather", "GatherElements", "GatherND"}
#: The way out of most refusals.
USE_RANDOMIZATION = (
    "With randomization, such as randomization=0.25, the model runs in its own runtime and may "
    "use any operator."
)
_NEVER_CONSTANT = ("Bernoulli", "Dropout", "If", "Loop", "Multinomial", "Random", "Scan")


class Graph:
    """The nodes and weights of a model that `read_model` has checked."""

    def __init__(self, serialized: bytes) -> None:
        self._onnx = import_onnx()
        self._model = model = self._onnx.load_model_from_string(serialized)
        self._opsets = {entry.domain: entry.version for entry in model.opset_import}
        self.opset: int = self._opsets.get("", self._opsets.get("ai.onnx", 0))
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
                message = f"Cannot use {describe(node)}: {error}."
                raise ValueError(f"{message} {USE_RANDOMIZATION}") from error
            tensors.update(pair for pair in zip(node.output, outputs, strict=False) if pair[0])
        return tensors

    def attributes(self, node: Any) -> dict[str, Any]:
        """Return a node's attributes as plain Python values."""
        values = {item.name: self._onnx.helper.get_attribute_value(item) for item in node.attribute}
        return {
            name: value.decode() if isinstance(value, bytes) else value
            for name, value in values.items()
        }

    def softmax_axes(self, node: Any, rank: int) -> tuple[int, ...]:
        """Return the axes that a softmax normalises: before opset 13, all from its axis on."""
        axis = self.attributes(node).get("axis", 1 if self.opset < 13 else -1) % rank
        return tuple(range(axis, rank)) if self.opset < 13 else (axis,)

    def bypass(self, node: Any) -> Any:
        """Make a node pass its input on unchanged, and return a copy of it as it was."""
        original = copy.deepcopy(node)
        node.op_type = "Identity"
        del node.attribute[:]
        return original

    def subtract_rival(self, node: Any, axis: int) -> None:
        """Make a bypassed softmax over two classes output their log odds."""
        order, rival = f"{node.output[0]}/order", f"{node.output[0]}/rival"
        make_node = self._onnx.helper.make_node
        swap = self._onnx.numpy_helper.from_array(np.array([1, 0], np.int64))
        place = self.nodes.index(node)
        self.nodes[place:place] = [
            make_node("Constant", [], [order], value=swap),
            make_node("Gather", [node.input[0], order], [rival], axis=axis),
        ]
        node.op_type = "Sub"
        node.input.append(rival)

    def serialize(self, outputs: list[str]) -> bytes:
        """Return the graph as it now stands, with these tensors as its outputs."""
        helper, original = self._onnx.helper, self._model.graph
        ends = list(map(helper.make_empty_tensor_value_info, outputs))
        inputs = [image_input(self._model)]
        graph = helper.make_graph(self.nodes, "model", inputs, ends, original.initializer)
        # onnx stamps models with a version of the format that onnxruntime may not know yet.
        version = min(max(self._model.ir_version, 4), 10)
        model = helper.make_model(graph, opset_imports=self._model.opset_import, ir_version=version)
        return model.SerializeToString()

    def _apply(self, builder: Builder, node: Any, inputs: list[Any]) -> list[Tensor]:
        operator, resolved = node.op_type, Node(inputs, self.attributes(node))
        if node.domain not in ("", "ai.onnx"):
            raise ValueError(f"it belongs to the domain {node.domain!r}, not to standard ONNX")
        if operator == "Shape":
            part = slice(resolved.get("start"), resolved.get("end"))
            return [np.array(inputs[0].shape[part], dtype=np.int64)]
        if operator == "Size":
            return [np.array(math.prod(inputs[0].shape), dtype=np.int64)]
        if operator == "CastLike" and resolved.varies(1):
            return [inputs[0] if resolved.varies(0) else inputs[0].astype(np.float64)]
        if operator == "CastLike" and resolved.varies(0):
            kind = self._onnx.helper.np_dtype_to_tensor_dtype(inputs[1].dtype)
            operator, resolved = "Cast", Node(inputs[:1], {"to": kind})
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
                "without randomization, the test follows only these piecewise-linear operators: "
                f"{', '.join(sorted({*OPERATORS, *MOVING}))}. A Sigmoid or Softmax may come last"
            )
        return [Variable(OPERATORS[operator](builder, resolved))]

    def _evaluate(self, node: Any, inputs: list[Any]) -> list[Any]:
        """Run one node on plain arrays."""
        # onnx's reference evaluator departs from the specification of these before opset 13.
        if self.opset < 13 and node.op_type in ("Squeeze", "Unsqueeze"):
            axes = self.attributes(node).get("axes")
            reshape: Any = np.squeeze if node.op_type == "Squeeze" else np.expand_dims
            return [reshape(inputs[0], axes and tuple(axes))]
        if node.op_type in ("Softmax", "LogSoftmax"):
            squash = special.softmax if node.op_type == "Softmax" else special.log_softmax
            return [squash(inputs[0], self.softmax_axes(node, inputs[0].ndim))]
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
