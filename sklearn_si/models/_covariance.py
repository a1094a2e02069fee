"""The robust covariance of tested contrasts, and how far it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sklearn_si._storage import stored
from sklearn_si._typing import Floats
from sklearn_si.inference._table import abridged
from sklearn_si.models._sandwich import Sandwich

ENOUGH_CLUSTERS = 30
# A contrast of unit length ignores a direction on which it has less weight than this.
_IGNORED = 1e-6
# Rows whose variance is unknown are left out of Ω. They may carry this share of a test's variance.
_MOST_BLIND_SHARE = 0.02
# A level that so few rows or clusters have is rejected twice as often as it should be.
_HANDFUL, _HANDFULS_SHARE = 4, 0.8
_LEAST_DF = 2


@stored
@dataclass(frozen=True)
class Covariance:
    """BᵀΩB, as ``matrix``, for the orthonormal columns B of ``basis``.

    The methods take a test's contrasts as ``axes``: orthonormal columns of coordinates in B.
    """

    sandwich: Sandwich
    basis: Floats
    matrix: Floats

    @classmethod
    def of(cls, sandwich: Sandwich, basis: Floats) -> "Covariance":
        """Return the covariance of the noise's coordinates in a basis."""
        scores = sandwich.scores(basis)
        return cls(sandwich, basis, scores.T @ scores)

    @property
    def unit(self) -> str:
        """What a block of Ω is called."""
        return "cluster" if self.sandwich.clustered else "row"

    def whiten(self, axes: Floats, name: str) -> Floats:
        """Return contrasts with the same span and the identity as their covariance, or refuse."""
        self._refuse_blind(axes, name)
        if not self.df(axes.shape[1]) >= _LEAST_DF:
            raise ValueError(
                f"The robust test of {name!r} has {axes.shape[1]} coefficients, and needs many "
                f"more {self.unit}s than that; there are {self.sandwich.n_clusters}. Test fewer "
                "coefficients at once."
            )
        variances, rotation = np.linalg.eigh(axes.T @ self.matrix @ axes)
        if variances[0] <= 1e-20 * np.trace(self.matrix) + 1e-13 * variances[-1]:
            raise ValueError(
                f"The residuals show no variance for {name!r}, so it has no robust test: too few "
                f"{self.unit}s bear on it. Leave it out of features."
            )
        # The symmetric root keeps a lone contrast's sign.
        return np.asarray(axes @ (rotation / np.sqrt(variances)) @ rotation.T)

    def df(self, rank: int) -> float:
        """Return the degrees of freedom of a test's law, which is normal or χ if they are infinite.

        Inverting a noisy matrix inflates Wald's statistic: on 30 clusters, χ² rejects a third of
        the nulls of rank 10. There it gets the F law that has the 5% point of Hotelling's T².
        """
        count = self.sandwich.n_clusters
        if rank == 1 or count >= ENOUGH_CLUSTERS * rank:
            return math.inf
        if count <= rank:
            return 0.0
        point = special.fdtri(rank, count - rank, 0.95) * (count - 1) / (count - rank)
        return float(special.fdtridfd(rank, 0.95, point))

    def rests_on_few(self, axes: Floats) -> bool:
        """Say whether a handful of rows or clusters carry most of some tested contrast."""
        clusters, contrasts = self.sandwich.clusters, self.basis @ axes
        loads = np.bincount(clusters, np.einsum("ij,ij->i", contrasts, contrasts))
        for cluster in np.flatnonzero(loads > _HANDFULS_SHARE / _HANDFUL):
            heaviest = np.linalg.svd(contrasts[clusters == cluster], full_matrices=False)[2][0]
            shares = np.sort(np.bincount(clusters, (contrasts @ heaviest) ** 2))
            if shares[-_HANDFUL:].sum() > _HANDFULS_SHARE:
                return True
        return False

    def _refuse_blind(self, axes: Floats, name: str) -> None:
        if not self.sandwich.blind:
            return
        contrasts, touched = self.basis @ axes, np.zeros(len(self.basis), dtype=bool)
        for members, vector in self.sandwich.blind:
            touched[members] |= np.linalg.norm(vector @ contrasts[members]) > _IGNORED
        if not touched.any() or np.linalg.norm(contrasts[touched], 2) ** 2 <= _MOST_BLIND_SHARE:
            return
        heaviest = np.argsort(-np.linalg.norm(contrasts[touched], axis=1), kind="stable")
        rows, unit = abridged(self.sandwich.rows[touched][heaviest].tolist()), self.unit
        raise ValueError(
            f"The test of {name!r} depends on {unit}s of leverage 1, at the positions {rows} of X. "
            f"The candidates fit such a {unit} exactly, so its variance cannot be estimated. The "
            f"usual cause is a level or column that occurs in one {unit} only: merge or drop it, "
            "or leave this test out of features."
        )
