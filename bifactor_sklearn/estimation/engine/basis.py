"""The inverse of an information matrix over several populations, in time that is linear in their number.

Populations meet only in the parameters that they share. So each one's specific parameters are whitened by its own
information, and the shared ones by what is then left of theirs, the Schur complement. In those coordinates the whole
information is the identity, and any other matrix that is a sum over populations falls into a few blocks.

Directions in which the information is flat, where the model is not identified, are set apart. Inverting thus gives a
generalized inverse, and counting the other directions gives the rank.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ...core.arrays import Array
from .constraints import Constraints

# Eigenvalues of an information matrix under this share of its median diagonal entry are taken for zero.
FLAT = 1e-9


def whitening(information: Array, floor: float) -> tuple[Array, Array]:
    """Columns W with ``W' information W = I`` that span the eigenvalues above `floor`, and unit columns for the
    rest."""
    size = len(information)
    if not size:
        return information, information
    _, is_indefinite = dpotrf(information - floor * np.eye(size))
    if not is_indefinite:
        root, _ = dpotrf(information)
        return dtrtri(root)[0], np.empty((size, 0))
    values, vectors = np.linalg.eigh(information)
    is_regular = values > floor
    return vectors[:, is_regular] / np.sqrt(values[is_regular]), vectors[:, ~is_regular]


class Directions(Protocol):
    """A matrix M whose columns are directions in which one population's n cells may move."""

    @property
    def size(self) -> int: ...

    def collect(self, by_cell: Array) -> Array:
        """``M.T @ by_cell``."""

    def expand(self, by_direction: Array, /) -> Array:
        """``M @ by_direction``."""


@dataclass(frozen=True, eq=False)
class DenseDirections:
    """Directions that are given as the `columns` of a matrix."""

    columns: Array

    @property
    def size(self) -> int:
        return self.columns.shape[1]

    def collect(self, by_cell: Array) -> Array:
        return self.columns.T @ by_cell

    def expand(self, by_direction: Array) -> Array:
        return self.columns @ by_direction


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A sum over populations, in the coordinates of a basis. The lists have a block for each population."""

    shared: Array
    shared_by_specific: list[Array]
    specific_by_shared: list[Array]
    specific: list[Array]

    def trace(self) -> float:
        return float(np.trace(self.shared) + sum(np.trace(block) for block in self.specific))

    def squared_norm(self) -> float:
        """The sum of the squared entries."""
        blocks = [self.shared, *self.shared_by_specific, *self.specific_by_shared, *self.specific]
        return float(sum(np.sum(block * block) for block in blocks))

    def exceeds(self, floor: float) -> bool:
        """Whether all the eigenvalues of a symmetric one are above `floor`."""
        complement = self.shared - floor * np.eye(len(self.shared))
        for specific, crossed in zip(self.specific, self.shared_by_specific, strict=True):
            regular, flat = whitening(specific - floor * np.eye(len(specific)), 0.0)
            if flat.size:
                return False
            absorbed = crossed @ regular
            complement -= absorbed @ absorbed.T
        _, flat = whitening(complement, 0.0)
        return not flat.size


class Basis:
    """A generalized inverse of an information matrix M, as columns W with ``W' M W = I``. The inverse is ``W W'``.

    W is kept in parts. `shared` and `specific` have a matrix (n, directions) for each population, whose columns say how
    its n cells move along the directions that all populations share and along those that are its alone. `flat_shared`
    and `flat_specific` are the same for the directions with no information.
    """

    def __init__(
        self,
        shared: Sequence[Directions],
        specific: Sequence[Directions],
        informations: Sequence[Array],
        flat: float = FLAT,
    ) -> None:
        """From the directions in which each population's cells are free to move, and its information (n, n)."""
        self.specific: list[Array] = []
        self.flat_specific: list[Array] = []
        n_shared = shared[0].size
        complement = np.zeros((n_shared, n_shared))
        typical_shared = 0.0
        adjusted = []
        for of_shared, of_specific, information in zip(shared, specific, informations, strict=True):
            specific_information = of_specific.collect(of_specific.collect(information).T)
            regular, flat_columns = whitening(specific_information, flat * _typical(specific_information))
            self.specific.append(of_specific.expand(regular))
            self.flat_specific.append(of_specific.expand(flat_columns))

            # As a shared parameter moves, the specific ones follow, to absorb as much of the change as they can.
            by_shared = of_shared.collect(information).T
            shared_information = of_shared.collect(by_shared)
            absorbed = self.specific[-1].T @ by_shared
            complement += shared_information - absorbed.T @ absorbed
            typical_shared += _typical(shared_information)
            adjusted.append(of_shared.expand(np.eye(n_shared)) - self.specific[-1] @ absorbed)

        regular, flat_columns = whitening(complement, flat * typical_shared)
        self.shared = [directions @ regular for directions in adjusted]
        self.flat_shared = [directions @ flat_columns for directions in adjusted]
        self.rank = regular.shape[1] + sum(directions.shape[1] for directions in self.specific)

    @classmethod
    def of(cls, constraints: Constraints, informations: Sequence[Array], flat: float = FLAT) -> "Basis":
        """For the parameters that the `constraints` leave free."""
        return cls(constraints.parameters.shared, constraints.parameters.specific, informations, flat)

    def of_other_information(self, informations: Sequence[Array]) -> "Basis":
        """The generalized inverse of other `informations`, within the directions that are not flat here."""
        shared = [DenseDirections(columns) for columns in self.shared]
        specific = [DenseDirections(columns) for columns in self.specific]
        return Basis(shared, specific, informations)

    def of_population(self, population: int) -> Array:
        """How one population's cells move along all the directions that concern it: the shared, then its own."""
        return np.hstack([self.shared[population], self.specific[population]])

    def solve(self, gradients: Array) -> Array:
        """The inverse of the information times a gradient that is given by cell (P, n), as changes in the cells."""
        along_shared = sum(gradient @ shared for gradient, shared in zip(gradients, self.shared, strict=True))
        changes = np.empty(gradients.shape)
        for population, gradient in enumerate(gradients):
            specific = self.specific[population]
            changes[population] = self.shared[population] @ along_shared + specific @ (gradient @ specific)
        return changes

    def express(self, matrices: Sequence[Array], other: "Basis | None" = None) -> BlockMatrix:
        """The sum of the populations' `matrices` (n, n), with rows in this basis and columns in the `other`, if any."""
        other = other or self
        shared = np.zeros((self.shared[0].shape[1], other.shared[0].shape[1]))
        expressed = BlockMatrix(shared, [], [], [])
        for population, matrix in enumerate(matrices):
            shared_rows = self.shared[population].T @ matrix
            specific_rows = self.specific[population].T @ matrix
            shared += shared_rows @ other.shared[population]
            expressed.shared_by_specific.append(shared_rows @ other.specific[population])
            expressed.specific_by_shared.append(specific_rows @ other.shared[population])
            expressed.specific.append(specific_rows @ other.specific[population])
        return expressed


def _typical(information: Array) -> float:
    """The median size of the diagonal entries."""
    sizes = np.sort(np.abs(information.diagonal()))
    if not len(sizes):
        return 0.0
    return float(sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2
