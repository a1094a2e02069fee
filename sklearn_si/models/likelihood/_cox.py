"""Cox's partial likelihood, with Efron's treatment of tied times."""

from typing import ClassVar

import numpy as np

from sklearn_si._typing import Floats, Indices, Mask
from sklearn_si.models.likelihood._families import Linearised

# Sums of exp(η), and products of two, stay within floating point up to here.
_LARGEST_ETA = 300.0


def risk_order(time: Floats, event: Mask) -> Indices:
    """Return the rows that are ever at risk, in an order in which each risk set is a prefix."""
    order = np.lexsort((event, -time))
    return order[time[order] >= time[event].min()]


class Cox:
    """The partial likelihood of rows in `risk_order`.

    Of d events at one time, the k-th has a risk set in which all d count with weight 1 − k/d. That
    mixes two prefixes: the rows ``before`` those events, and the rows ``through`` them.
    """

    family: ClassVar[str] = "cox"
    has_intercept: ClassVar[bool] = False

    def __init__(self, time: Floats, event: Mask) -> None:
        self._status, self.null_eta = event.astype(np.float64), 0.0
        places = np.flatnonzero(event)
        _, first, self._tie, sizes = np.unique(
            -time[places], return_index=True, return_inverse=True, return_counts=True
        )
        self._before = places[first][self._tie]
        self._through = self._before + sizes[self._tie]
        self._gone = (places - self._before) / sizes[self._tie]
        self._tied = np.flatnonzero(sizes > 1), first[sizes > 1]
        rows = np.arange(len(time))
        # For each row, the first event that has it in either prefix.
        self._in_before = self._before.searchsorted(rows, side="right")
        self._in_through = self._through.searchsorted(rows, side="right")

    def deviance(self, eta: Floats) -> Floats:
        """Return −2 times the log partial likelihood."""
        eta = eta.clip(-_LARGEST_ETA, _LARGEST_ETA)
        at_risk = self._at_risk(_prefix_sums(np.exp(eta)))
        return np.asarray(2 * (np.log(at_risk).sum(axis=-1) - eta @ self._status))

    def score(self, eta: Floats) -> Floats:
        """Return the martingale residuals."""
        risks = np.exp(eta.clip(-_LARGEST_ETA, _LARGEST_ETA))
        return self._status - risks * self._hazards(self._at_risk(_prefix_sums(risks)))

    def linearise(self, eta: Floats, columns: Floats) -> Linearised:
        """Write the risk sets' covariances as a sum of squares, by Welford's recurrence.

        Each row is compared with the mean of those before it. Each tied time adds one more
        comparison, between the means of its two prefixes.
        """
        risks = np.exp(eta.clip(-_LARGEST_ETA, _LARGEST_ETA))
        sums = _prefix_sums(risks)
        at_risk = self._at_risk(sums)
        expected = risks * self._hazards(at_risk)
        means = _prefix_sums(risks * columns.T).T
        means[1:] /= sums[1:, None]
        residuals = self._status - expected
        scores = residuals - risks / sums[1:] * residuals.cumsum()

        share = self._gone * sums[self._before] / at_risk
        ties, events = self._tied
        between = means[self._through[events]] - means[self._before[events]]
        return Linearised(
            np.concatenate([columns[1:] - means[1:-1], between]),
            np.append(
                (expected * sums[:-1] / sums[1:])[1:],
                np.bincount(self._tie, share * (1 - share))[ties],
            ),
            np.append(scores[1:], np.zeros(len(ties))),
        )

    def _at_risk(self, sums: Floats) -> Floats:
        before, through = sums.take(self._before, axis=-1), sums.take(self._through, axis=-1)
        return self._gone * before + (1 - self._gone) * through

    def _hazards(self, at_risk: Floats) -> Floats:
        """Return the baseline's cumulative hazard for each row."""
        parts = (self._gone, self._in_before), (1 - self._gone, self._in_through)
        before, through = (
            _prefix_sums((share / at_risk)[..., ::-1]).take(len(share) - first, axis=-1)
            for share, first in parts
        )
        return before + through


def _prefix_sums(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, … values along the last axis."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums
