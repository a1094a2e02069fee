"""Compare naive, split and selective inference on data whose truth is known."""

from sklearn_si import _storage
from sklearn_si.simulation._simulate import simulate
from sklearn_si.simulation._study import SimulationStudy

__all__ = ["SimulationStudy", "simulate"]

_storage.publish(__name__)
