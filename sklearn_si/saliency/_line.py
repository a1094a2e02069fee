"""The line of images on which the search runs."""

from dataclasses import dataclass

import numpy as np

from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.inference._intervals import Interval
from sklearn_si.inference._line import Cursors, nudge, resolution
from sklearn_si.saliency._cursor import Cursor
from sklearn_si.saliency._network import Watcher, build_watcher, read_network

# A probe costs the search as much as several breakpoints cost the network, so it looks ahead.
_MAX_STRETCHES = 128
# The search advances on either side of the statistic, of its mirror image and of the origin.
_N_EDGES = 6


@stored
@dataclass(frozen=True)
class SaliencyRule:
    """How a region is chosen. This is pickled, so it holds ONNX bytes and no built program."""

    model: bytes
    threshold: float
    target: int
    predicted: bool
    upsampling: str

    def watcher(self, shape: tuple[int, ...]) -> Watcher:
        """Return the program for images of this shape."""
        network = read_network(self.model, shape)
        return build_watcher(network, self.threshold, self.target, self.predicted, self.upsampling)


@stored
@dataclass(frozen=True, eq=False)
class ImageLine:
    """An image whose pixels move by ``inside`` or ``outside`` the region for each unit of z."""

    rule: SaliencyRule
    image: Floats
    statistic: float
    inside: float
    outside: float

    def __call__(self) -> "NetworkLine":
        return NetworkLine(self)


class NetworkLine:
    """The working state of one search."""

    def __init__(self, line: ImageLine) -> None:
        watcher = line.rule.watcher(line.image.shape)
        seen = watcher.observe(line.image)
        direction = np.where(seen.region, line.inside, line.outside)
        self._statistic = line.statistic
        self._cursors = Cursors(
            lambda: Cursor(
                watcher.program, watcher.inputs, line.image, direction, seen.above, seen.noise
            ),
            _N_EDGES,
        )

    def probe(self, z: float) -> tuple[bool, float, float]:
        """Say whether the observed region is chosen at z, and from where to where that holds."""
        return self.look(z, _MAX_STRETCHES)

    def over_conditioned(self, z: float, *, signs: bool) -> list[Interval]:
        """Return the stretch on which every activation and the region stay as they are at z."""
        matches, low, high = self.look(z, 1)
        return [(low, high)] if matches else []

    def look(self, z: float, max_stretches: int) -> tuple[bool, float, float]:
        """Probe at z, and carry on the way the search is going for up to so many stretches."""
        t, cursor = self._statistic, self._cursors.near(z)
        u, margin, step = z - t, 2 * nudge(z), resolution(z)
        if cursor.high < u <= cursor.high + margin:
            matches = cursor.answer(u, step, max_stretches)
        elif cursor.low - margin <= u < cursor.low:
            matches = cursor.answer(u, -step, max_stretches)
        else:
            # After a jump, the search may want either side next.
            cursor.answer(u, -step, max_stretches)
            reached = cursor.low
            matches = cursor.answer(u, step, max_stretches)
            cursor.low = reached
        low, high = float(t + cursor.low), float(t + cursor.high)
        self._cursors.leave(low, high)
        return matches, low, high
