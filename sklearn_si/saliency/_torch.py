"""Export a PyTorch module to ONNX. PyTorch is never imported here: its caller has done that."""

import copy
import io
import sys
import warnings
from typing import Any

from sklearn_si.saliency._model import import_onnx


def is_module(model: Any) -> bool:
    """Say whether this is a ``torch.nn.Module``."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(model, torch.nn.Module)


def export(module: Any, image_shape: tuple[int, ...]) -> Any:
    """Return the module in evaluation mode as an ONNX proto, for the array given to ``fit``."""
    torch = sys.modules["torch"]
    module = copy.deepcopy(module).cpu().eval()
    example = _example(module, image_shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            # Tracing is quick, but records one branch of any condition on the image, and warns.
            warnings.simplefilter("error", torch.jit.TracerWarning)
            file = io.BytesIO()
            torch.onnx.export(module, (example,), file, dynamo=False)
            return import_onnx().load_model_from_string(file.getvalue())
        except Exception as error:
            tracing_error = error
        try:
            return torch.onnx.export(module, (example,), dynamo=True, verbose=False).model_proto
        except Exception as error:
            raise ValueError(
                "PyTorch cannot export model to ONNX. Its forward method must not branch on the "
                f"image's values. Tracing said: {tracing_error}"
            ) from error


def _example(module: Any, image_shape: tuple[int, ...]) -> Any:
    """Return an input that the module accepts. Three axes are a batch, or else channels."""
    torch = sys.modules["torch"]
    dtype = next((weight.dtype for weight in module.parameters()), torch.float32)
    candidates = image_shape[1:2] if len(image_shape) == 4 else (1, *image_shape[:-2])
    for channels in candidates:
        example = torch.zeros((1, channels, *image_shape[-2:]), dtype=dtype)
        try:
            with torch.no_grad():
                module(example)
        except (RuntimeError, ValueError, AssertionError) as error:
            refusal = error
        else:
            return example
    raise ValueError(f"model does not accept an image of shape {image_shape}: {refusal}")
