"""What a likelihood offers, and the binomial and Poisson ones."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import special

from sklearn_si._typing import Floats


class Linearised(NamedTuple):
    """The information is ``rowsᵀ diag(weights) rows``, and the score is ``rowsᵀ scores``."""

    rows: Floats
    weights: Floats
    scores: Floats


class Likelihood(Protocol):
    """An outcome's likelihood, as a function of the linear predictor η.

    ``deviance`` and ``score`` take one η, or one in each row of a matrix.
    """

    family: ClassVar[str]
    has_intercept: ClassVar[bool]
    null_eta: float  # Where a fit with an intercept starts.

    def deviance(self, eta: Floats) -> Floats:
        """Return −2 times the log-likelihood, up to a constant."""

    def score(self, eta: Floats) -> Floats:
        """Return the gradient of the log-likelihood in η."""

    def linearise(self, eta: Floats, columns: Floats) -> Linearised:
        """Return the score and the information of the columns' coefficients."""


class Binomial:
    """The logistic model of a y that is 1 for an event, and otherwise 0."""

    family: ClassVar[str] = "binomial"
    has_intercept: ClassVar[bool] = True

    def __init__(self, y: Floats) -> None:
        self.y = y
        self.null_eta = float(special.logit((y.sum() + 0.5) / (len(y) + 1)))

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """Return the chance of an event."""
        return np.asarray(special.expit(eta))

    def deviance(self, eta: Floats) -> Floats:
        """Return −2 times the log-likelihood."""
        losses = np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0.0) - self.y * eta)
        return np.asarray(2 * losses.sum(axis=-1))

    def score(self, eta: Floats) -> Floats:
        """Return y less its mean."""
        # This vectorises, and so is several times as fast as expit.
        return self.y - 1 / (1 + np.exp(np.minimum(-eta, 700.0)))

    def linearise(self, eta: Floats, columns: Floats) -> Linearised:
        """Weigh each row by its variance."""
        return Linearised(columns, self.mean(eta) * self.mean(-eta), self.score(eta))


class Poisson:
    """The log-linear model of counts, whose means are proportional to their ``exposure``."""

    family: ClassVar[str] = "poisson"
    has_intercept: ClassVar[bool] = True

    def __init__(self, y: Floats, exposure: Floats | None = None) -> None:
        self.y = y
        exposure = np.ones(len(y)) if exposure is None else exposure
        self.null_eta = float(np.log((y.sum() or 1.0) / exposure.sum()))
        self._offset = np.log(exposure)
        self._saturated = np.log(np.where(y > 0, y, 1.0)) - self._offset

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """Return the count expected for each unit of exposure."""
        return np.exp(eta)

    def deviance(self, eta: Floats) -> Floats:
        """Return twice the log-likelihood's shortfall from a perfect fit."""
        return np.asarray(2 * (self.y * (self._saturated - eta) - self.score(eta)).sum(axis=-1))

    def score(self, eta: Floats) -> Floats:
        """Return y less its mean."""
        return self.y - self._expected(eta)

    def linearise(self, eta: Floats, columns: Floats) -> Linearised:
        """Weigh each row by its mean."""
        expected = self._expected(eta)
        return Linearised(columns, expected, self.y - expected)

    def _expected(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta + self._offset, 300.0))


FAMILIES: dict[str, type[Binomial] | type[Poisson]] = {"binomial": Binomial, "poisson": Poisson}
