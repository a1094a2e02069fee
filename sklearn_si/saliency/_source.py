"""The three forms that ``model`` takes, and how each enters the two routes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from sklearn_si.saliency import _torch
from sklearn_si.saliency._images import Shape, probe_image
from sklearn_si.saliency._lattice import Explainer, FunctionExplainer
from sklearn_si.saliency._model import read_model
from sklearn_si.saliency._network import read_network
from sklearn_si.saliency._runtime import check_against_runtime, onnx_explainer
from sklearn_si.saliency._torch_explainer import torch_explainer


class Source(ABC):
    """A model, for images of one height and width."""

    #: The (channels, height, width) that it declares, None where it does not say.
    shape: Shape = (None, None, None)

    @abstractmethod
    def takes(self, n_channels: int) -> bool:
        """Say whether it runs on images of so many channels."""

    @abstractmethod
    def graph(self, shape: tuple[int, ...]) -> bytes:
        """Return it for the exact route, as an ONNX graph that we read correctly."""

    @abstractmethod
    def explainer(self, shape: tuple[int, ...]) -> Explainer:
        """Return it for the randomised route."""


class FunctionSource(Source):
    """A function ``explain(image)``."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def takes(self, n_channels: int) -> bool:
        return True

    def graph(self, shape: tuple[int, ...]) -> bytes:
        raise ValueError(
            "A function as model requires randomization, such as randomization=0.25. The region "
            "is then found on the image plus noise, and tested on the real image."
        )

    def explainer(self, shape: tuple[int, ...]) -> Explainer:
        return FunctionExplainer(self._function)


class TorchSource(Source):
    """A ``torch.nn.Module``."""

    def __init__(self, module: Any, size: tuple[int, ...]) -> None:
        self._module, self._size = _torch.evaluation_copy(module), size

    def takes(self, n_channels: int) -> bool:
        return _succeeds(_torch.run, self._module, probe_image((n_channels, *self._size)))

    def graph(self, shape: tuple[int, ...]) -> bytes:
        return OnnxSource(_torch.export(self._module, shape), self._size, False).graph(shape)

    def explainer(self, shape: tuple[int, ...]) -> Explainer:
        return torch_explainer(self._module, shape)


class OnnxSource(Source):
    """An ONNX file or proto."""

    def __init__(self, model: Any, size: tuple[int, ...], randomized: bool) -> None:
        self._model, self.shape = read_model(model)
        self._size, self._read = size, onnx_explainer if randomized else read_network

    def takes(self, n_channels: int) -> bool:
        if self.shape[0] is not None:
            return n_channels == self.shape[0]
        return _succeeds(self._read, self._model, (n_channels, *self._size))

    def graph(self, shape: tuple[int, ...]) -> bytes:
        read_network(self._model, shape)
        check_against_runtime(self._model, shape)
        return self._model

    def explainer(self, shape: tuple[int, ...]) -> Explainer:
        return onnx_explainer(self._model, shape)


def open_source(model: Any, size: tuple[int, ...], *, randomized: bool) -> Source:
    """Return whichever form ``model`` has, for images of this height and width."""
    if _torch.is_module(model):
        return TorchSource(model, size)
    return FunctionSource(model) if callable(model) else OnnxSource(model, size, randomized)


def _succeeds(function: Callable[..., Any], *args: Any) -> bool:
    try:
        function(*args)
    except ValueError:
        return False
    return True
