"""Read an ONNX file or proto into checked bytes that hold all of its weights."""

import importlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sklearn_si._extras import require
from sklearn_si.saliency._operators import FLOAT_TYPES

_OLDEST_OPSET = 11
_FLOAT16 = 10


def import_onnx() -> Any:
    """Import onnx, or say how to install it."""
    return require("onnx", needed_for="SelectiveSaliencyTest", extra="saliency")


def read_model(model: Any) -> tuple[bytes, tuple[int | None, ...]]:
    """Return the model, and the (channels, height, width) it takes, None where any size will do."""
    onnx = import_onnx()
    if isinstance(model, str | os.PathLike):
        model = _read_file(Path(model))
    elif not isinstance(model, onnx.ModelProto):
        raise TypeError(
            "model must be the path of an ONNX file, an onnx.ModelProto, a torch.nn.Module or a "
            f"function explain(image); got {type(model).__name__}."
        )
    for tensor in _external_tensors(model):
        raise ValueError(
            f"The weights {tensor.name!r} are external and not loaded. Pass the model's path."
        )
    try:
        onnx.checker.check_model(model)
    except onnx.checker.ValidationError as error:
        raise ValueError(f"model is not a valid ONNX model: {error}") from error
    if model.functions:
        model = importlib.import_module("onnx.inliner").inline_local_functions(model)
    for entry in model.opset_import:
        if entry.domain in ("", "ai.onnx") and entry.version < _OLDEST_OPSET:
            raise ValueError(
                f"model uses opset {entry.version}, and {_OLDEST_OPSET} is the oldest supported. "
                "Export it again, or use onnx.version_converter.convert_version."
            )
    if len(model.graph.output) != 1:
        raise ValueError(
            "model must have one output, the class scores or the map; it has "
            f"{[output.name for output in model.graph.output]}. Keep one with "
            "onnx.utils.extract_model."
        )
    return model.SerializeToString(), _image_shape(image_input(model))


def image_input(model: Any) -> Any:
    """Return the one input that is not a weight."""
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [entry for entry in model.graph.input if entry.name not in weights]
    if len(inputs) != 1:
        names = [entry.name for entry in inputs]
        raise ValueError(f"model must have one input, the image; it has {names}.")
    return inputs[0]


def _image_shape(entry: Any) -> tuple[int | None, ...]:
    tensor = entry.type.tensor_type
    shape = tuple(max(dimension.dim_value, 0) or None for dimension in tensor.shape.dim)
    if len(shape) != 4 or shape[0] not in (1, None):
        raise ValueError(
            f"The model's input {entry.name!r} has shape {shape}. Export it with an input of "
            "shape (1, channels, height, width)."
        )
    if tensor.elem_type not in (*FLOAT_TYPES, _FLOAT16):
        raise ValueError(f"The model's input {entry.name!r} must be of a floating-point type.")
    return shape[1:]


def _read_file(path: Path) -> Any:
    onnx = import_onnx()
    content = path.read_bytes()
    try:
        model = onnx.load_model_from_string(content)
    except importlib.import_module("google.protobuf.message").DecodeError as error:
        raise ValueError(f"{path} is corrupt, or is not an ONNX model: {error}") from error
    folder = path.parent.resolve()
    for tensor in _external_tensors(model):
        location = {entry.key: entry.value for entry in tensor.external_data}.get("location", "")
        subject = f"The external weights {tensor.name!r}, in {location!r},"
        file = (folder / location).resolve()
        if not file.is_relative_to(folder):
            raise ValueError(f"{subject} lie outside the model's folder, so they are not read.")
        if not file.is_file():
            raise FileNotFoundError(f"{subject} are missing. Put that file in {folder}.")
        try:
            onnx.external_data_helper.load_external_data_for_tensor(tensor, str(folder))
            tensor.data_location = onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
            onnx.numpy_helper.to_array(tensor)
        except (ValueError, onnx.checker.ValidationError) as error:
            raise ValueError(f"{subject} cannot be read: {error}") from error
    return model


def _external_tensors(model: Any) -> Iterator[Any]:
    nodes = [*model.graph.node, *(node for function in model.functions for node in function.node)]
    tensors = [*model.graph.initializer, *(item.t for node in nodes for item in node.attribute)]
    return (tensor for tensor in tensors if tensor.data_location == tensor.EXTERNAL)
