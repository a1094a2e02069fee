"""Array aliases used across the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Names = NDArray[Any]
#: A structured array, and one element of it.
Records = Any
Record = Any
