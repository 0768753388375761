"""Linear algebra over several populations, in time that is linear in their number.

Populations meet only in the shared parameters. So each one's own are whitened by its own information, and the shared
ones by what is left of theirs. In those coordinates the whole information is the identity, and any other matrix that is
a sum over populations has one block for the shared directions and two for each population.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ...core.arrays import Array
from .constraints import Layout
from .sandwich import FLAT


def split(information: Array, flat: float) -> tuple[Array, Array]:
    """Columns that whiten the information where its eigenvalues are above `flat`, and columns that span the rest."""
    size = len(information)
    if not size or not dpotrf(information - flat * np.eye(size))[1]:
        return dtrtri(dpotrf(information)[0])[0] if size else information, np.empty((size, 0))
    values, vectors = np.linalg.eigh(information)
    return vectors[:, values > flat] / np.sqrt(values[values > flat]), vectors[:, values <= flat]


def _usual(information: Array, places: Array) -> float:
    return float(np.median(information.diagonal()[places])) if len(places) else 0.0


@dataclass(frozen=True, eq=False)
class Blocks:
    """A sum over populations, between two bases."""

    shared: Array
    right: list[Array]  # shared by own
    left: list[Array]  # own by shared
    own: list[Array]

    def trace(self) -> float:
        return float(np.trace(self.shared) + sum(map(np.trace, self.own)))

    def exceeds(self, floor: float) -> bool:
        """Whether a symmetric one has all its eigenvalues above `floor`."""
        left = self.shared - floor * np.eye(len(self.shared))
        for own, right in zip(self.own, self.right, strict=True):
            regular, flat = split(own - floor * np.eye(len(own)), 0.0)
            if flat.size:
                return False
            left -= (right @ regular) @ (right @ regular).T
        return not split(left, 0.0)[1].size

    def squared_norm(self) -> float:
        return float(sum(np.sum(block * block) for block in (self.shared, *self.right, *self.left, *self.own)))


class Basis:
    """For each population, what its n parameters do along the `shared` directions and along its `own`."""

    def __init__(self, layout: Layout, informations: Sequence[Array]) -> None:
        places, size = layout.shared, len(informations[0])
        self.own: list[Array] = []
        self.own_flat: list[Array] = []
        left, carried = np.zeros((len(places), len(places))), []
        for information, own in zip(informations, layout.own, strict=True):
            for found, columns in zip(
                (self.own, self.own_flat),
                split(information[np.ix_(own, own)], FLAT * _usual(information, own)),
                strict=True,
            ):
                found.append(np.zeros((size, columns.shape[1])))
                found[-1][own] = columns
            absorbed = self.own[-1].T @ information[:, places]
            left += information[np.ix_(places, places)] - absorbed.T @ absorbed
            carried.append(np.eye(size)[:, places] - self.own[-1] @ absorbed)
        regular, flat = split(left, FLAT * sum(_usual(information, places) for information in informations))
        self.shared, self.shared_flat = [each @ regular for each in carried], [each @ flat for each in carried]
        self.rank = regular.shape[1] + sum(own.shape[1] for own in self.own)

    def solve(self, gradients: Array) -> Array:
        """The inverse of the information times a gradient that is given in parts (P, n), as changes (P, n)."""
        along = sum(gradient @ shared for gradient, shared in zip(gradients, self.shared, strict=True))
        parts = zip(gradients, self.shared, self.own, strict=True)
        return np.array([shared @ along + own @ (gradient @ own) for gradient, shared, own in parts])

    def blocks(self, matrices: Sequence[Array], other: "Basis | None" = None) -> Blocks:
        """Of the sum of these matrices (n, n), one for each population."""
        other = other or self
        by_shared = [shared.T @ matrix for shared, matrix in zip(self.shared, matrices, strict=True)]
        by_own = [own.T @ matrix for own, matrix in zip(self.own, matrices, strict=True)]
        right, left, own, shared = (
            [rows @ columns for rows, columns in zip(first, second, strict=True)]
            for first, second in (
                (by_shared, other.own),
                (by_own, other.shared),
                (by_own, other.own),
                (by_shared, other.shared),
            )
        )
        return Blocks(sum(shared[1:], shared[0]), right, left, own)

    def _sides(self, jacobians: Mapping[int, Array], meat: Blocks | None) -> tuple[Array, Array, Array]:
        """Two matrices whose product is the covariance, and which quantities vary along a flat direction."""
        shared = np.sum([jacobian @ self.shared[g] for g, jacobian in jacobians.items()], axis=0)
        own = {g: jacobian @ self.own[g] for g, jacobian in jacobians.items()}
        flat = [np.sum([jacobian @ self.shared_flat[g] for g, jacobian in jacobians.items()], axis=0)]
        flat += [jacobian @ self.own_flat[g] for g, jacobian in jacobians.items()]
        left = right = np.hstack([shared, *own.values()])
        if meat is not None:
            pulled = shared @ meat.shared + sum(each @ meat.left[g] for g, each in own.items())
            right = np.hstack([pulled, *(shared @ meat.right[g] + each @ meat.own[g] for g, each in own.items())])
        return left, right, np.linalg.norm(np.hstack(flat), axis=1) > 0.01

    def variances(self, jacobians: Mapping[int, Array], meat: Blocks | None) -> Array:
        """Of quantities with these Jacobians in some populations' parameters; NaN if one is not identified. `meat` is
        the gradient's covariance, unless that is the information."""
        left, right, unknown = self._sides(jacobians, meat)
        return np.where(unknown, np.nan, (left * right).sum(axis=1))

    def covariance(self, jacobians: Mapping[int, Array], meat: Blocks | None) -> Array:
        left, right, unknown = self._sides(jacobians, meat)
        return np.where(unknown | unknown[:, None], np.nan, left @ right.T)
