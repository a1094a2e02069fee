"""The noise's covariance Ω where variances differ or rows are clustered: HC3 and CR3.

Ω has a block r̃ r̃ᵀ for each cluster, where r̃ is the error with which the model would predict that
cluster from the others. For HC3, each row is a cluster of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_si._storage import stored
from sklearn_si._typing import Floats, Indices
from sklearn_si.inference._table import abridged
from sklearn_si.models._specification import Specification

# A leverage this close to 1 leaves a residual that is only rounding error.
_BLIND = 1e-10
# A contrast of unit length ignores a direction on which it has less weight than this.
_IGNORED = 1e-6
# Rows whose variance is unknown are left out of Ω. They may carry this share of a test's variance.
_MOST_BLIND_SHARE = 0.02
_ENOUGH_CLUSTERS = 30


def read_clusters(
    specification: Specification, kept: Indices | None, n_given: int
) -> Indices | None:
    """Number the kept rows' clusters from 0, if ``cov_type`` asks for clusters."""
    if specification.cov_type != "cluster":
        return None
    labels = np.asarray(specification.groups, dtype=object)
    if labels.shape not in ((n_given,), (n_given, 1)):
        raise ValueError(
            f"groups must have one label for each of the {n_given} rows; got shape {labels.shape}."
        )
    labels = labels.ravel() if kept is None else labels.ravel()[kept]
    numbers: dict[Any, int] = {}
    clusters = np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])
    if any(map(_is_missing, numbers)):
        raise ValueError("groups has missing labels. Give every row a cluster, or drop those rows.")
    if len(numbers) < 2:
        raise ValueError("groups has only one label, but cov_type='cluster' needs many clusters.")
    return clusters


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither true nor false.
        return True


@dataclass(frozen=True)
class Sandwich:
    """Ω, as each row's entry of r̃ and its cluster. ``rows`` are their positions in the user's X.

    The model fits some directions exactly, so their variance is unknown. Each of these ``blind``
    ones is a cluster's rows, and a unit vector on them.
    """

    errors: Floats
    clusters: Indices
    rows: Indices
    blind: list[tuple[Indices, Floats]]
    clustered: bool

    @classmethod
    def jackknife(
        cls,
        basis: Floats,
        residual: Floats,
        clusters: Indices | None,
        rows: Indices | None = None,
    ) -> "Sandwich":
        """Return Ω for a model with these orthonormal columns, the intercept's included."""
        index = np.arange(len(residual))
        rows = index if rows is None else rows
        if clusters is None:
            free = 1 - np.einsum("ij,ij->i", basis, basis)
            blind = [(row, np.ones(1)) for row in np.argwhere(free < _BLIND)]
            return cls(residual / np.where(free < _BLIND, np.inf, free), index, rows, blind, False)
        errors, blind = np.empty(len(residual)), []
        order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
        for size in np.unique(sizes):
            members = order[sizes[clusters[order]] == size].reshape(-1, size)
            axes, values, _ = np.linalg.svd(basis[members], full_matrices=False)
            free = 1 - values**2
            growth = 1 / np.where(free < _BLIND, np.inf, free) - 1
            along = np.einsum("cik,ci->ck", axes, residual[members])
            errors[members] = residual[members] + np.einsum("cik,ck->ci", axes, growth * along)
            blind += [(members[c], axes[c, :, k]) for c, k in np.argwhere(free < _BLIND)]
        return cls(errors, clusters, rows, blind, True)

    @property
    def n_clusters(self) -> int:
        """The number of Ω's blocks."""
        return int(self.clusters.max()) + 1

    def noise(self, standard: Floats) -> Floats:
        """Return noise of covariance Ω, from a standard normal value for each cluster."""
        return self.errors * standard[self.clusters]

    def times(self, columns: Floats) -> Floats:
        """Return Ω times some columns."""
        return self.errors[:, None] * self._scores(columns)[self.clusters]

    def restricted(self, basis: Floats) -> "Covariance":
        """Return the covariance of the noise's coordinates on some orthonormal columns."""
        scores = self._scores(basis)
        owners = np.array([self.clusters[members[0]] for members, _ in self.blind], dtype=np.int64)
        weights = np.array([vector @ basis[members] for members, vector in self.blind])
        weights = weights.reshape(len(owners), basis.shape[1])
        exposed = np.isin(self.clusters, owners[np.linalg.norm(weights, axis=1) > _IGNORED])
        return Covariance(
            scores.T @ scores,
            self.n_clusters if self.clustered else None,
            weights,
            owners,
            basis[exposed],
            self.clusters[exposed],
            self.rows[exposed],
        )

    def _scores(self, columns: Floats) -> Floats:
        scores = self.errors[:, None] * columns
        if not self.clustered:
            return scores
        totals = np.zeros((self.n_clusters, columns.shape[1]))
        np.add.at(totals, self.clusters, scores)
        return totals


@stored
@dataclass(frozen=True)
class Covariance:
    """BᵀΩB for an orthonormal basis B of the tested contrasts. ``n_clusters`` is None for HC3.

    ``blind`` holds B's weight on each direction of unknown variance, which lies in the cluster
    ``blind_clusters``. ``exposed`` holds B's rows in such clusters, with their places in X.
    """

    matrix: Floats
    n_clusters: int | None
    blind: Floats
    blind_clusters: Indices
    exposed: Floats
    exposed_clusters: Indices
    exposed_rows: Indices

    @property
    def name(self) -> str:
        """What a table calls these standard errors."""
        if self.n_clusters is None:
            return "HC3 standard errors"
        return f"Cluster-robust (CR3) standard errors for {self.n_clusters} clusters"

    def cautions(self) -> list[str]:
        """Return what to warn of."""
        if self.n_clusters is None or self.n_clusters >= _ENOUGH_CLUSTERS:
            return []
        return [
            f"There are only {self.n_clusters} clusters. With so few (under {_ENOUGH_CLUSTERS}), "
            "the standard errors are noisy, and the p-values may be too small."
        ]

    def whiten(self, axes: Floats, name: str) -> Floats:
        """Return contrasts of covariance I with the span of these orthonormal ones, or refuse."""
        self._refuse_blind(axes, name)
        variances, rotation = np.linalg.eigh(axes.T @ self.matrix @ axes)
        if self.n_clusters is not None and self.n_clusters <= len(variances):
            raise ValueError(
                f"The test of {name!r} has {len(variances)} coefficients, and needs many more "
                f"clusters than that; groups has {self.n_clusters}. Test fewer at once."
            )
        if variances[0] <= _BLIND**2 * np.trace(self.matrix) + 1e-13 * variances[-1]:
            raise ValueError(
                f"The residuals show no variance for {name!r}, so it has no robust test: too few "
                "rows or clusters bear on it. Leave it out of features."
            )
        # The symmetric root keeps a lone contrast's sign.
        return np.asarray(axes @ (rotation / np.sqrt(variances)) @ rotation.T)

    def _refuse_blind(self, axes: Floats, name: str) -> None:
        touched = self.blind_clusters[np.linalg.norm(self.blind @ axes, axis=1) > _IGNORED]
        among = np.isin(self.exposed_clusters, touched)
        weights = self.exposed[among] @ axes
        if not among.any() or np.linalg.norm(weights, 2) ** 2 <= _MOST_BLIND_SHARE:
            return
        heaviest = np.argsort(-np.linalg.norm(weights, axis=1), kind="stable")
        rows = abridged(self.exposed_rows[among][heaviest].tolist())
        unit = "row" if self.n_clusters is None else "cluster"
        raise ValueError(
            f"The test of {name!r} depends on {unit}s of leverage 1, at the positions {rows} of X. "
            f"The candidates fit such a {unit} exactly, so its variance cannot be estimated. The "
            f"usual cause is a level or column that occurs in one {unit} only: merge or drop it, "
            "or leave this test out of features."
        )
