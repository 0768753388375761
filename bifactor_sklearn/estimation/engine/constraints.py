"""Which cells of a table are fixed, which are held equal, and the free parameters that this leaves.

Nothing here depends on what the cells mean, so the graded model in several populations uses it too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array


@dataclass(frozen=True, eq=False)
class Constraints:
    """The constraints on n cells in each of P populations. All three arrays are (P, n).

    Cells with the same label are held equal, within a population or across them. A label is the position, in the
    flattened table, of the first cell that has it. A fixed cell keeps its starting value, and so does any that is held
    equal to it. A cell that `sets_scale` is fixed only to give a latent variable its unit or origin, and so says
    nothing that the data could contradict.
    """

    labels: Array
    fixed: Array
    sets_scale: Array

    @classmethod
    def none(cls, n_populations: int, n_cells: int) -> "Constraints":
        """Every cell is a parameter of its own."""
        labels = np.arange(n_populations * n_cells).reshape(n_populations, n_cells)
        return cls(labels, np.zeros(labels.shape, dtype=bool), np.zeros(labels.shape, dtype=bool))

    def equal_across_populations(self, mask: Array) -> "Constraints":
        """With each cell in a `mask` (n,) held equal to the same cell of the other populations.

        Equalities within a population must have been set for all of them alike.
        """
        return replace(self, labels=np.where(mask, self.labels[0], self.labels))

    def equal_to_each_other(self, mask: Array) -> "Constraints":
        """With all the cells in a `mask` (n,) held equal to each other, within every population."""
        labels = self.labels
        for population in range(len(labels)):
            joined = labels[population, mask]
            labels = np.where(np.isin(labels, joined), joined.min(), labels)
        return replace(self, labels=labels)

    def fix(self, mask: Array) -> "Constraints":
        """With the cells in a `mask`, (n,) or (P, n), fixed at their values."""
        return replace(self, fixed=self.fixed | mask)

    def fix_for_scale(self, mask: Array) -> "Constraints":
        """With the cells in a `mask`, (n,) or (P, n), fixed in order to set a unit or an origin."""
        return replace(self, fixed=self.fixed | mask, sets_scale=self.sets_scale | mask)

    def of_cells(self, source: Array) -> "Constraints":
        """For a table with other cells. `source` gives each one's position in this table, or -1 if it is new."""
        is_new = source < 0
        n_populations = len(self.labels)
        unused = self.labels.size + np.arange(n_populations * len(source)).reshape(n_populations, -1)
        labels = np.where(is_new, unused, self.labels[:, source])
        _, first_places, classes = np.unique(labels.ravel(), return_index=True, return_inverse=True)
        return Constraints(
            labels=first_places[classes].reshape(labels.shape),
            fixed=self.fixed[:, source] & ~is_new,
            sets_scale=self.sets_scale[:, source] & ~is_new,
        )

    @cached_property
    def free(self) -> Array:
        """The cells (P, n) that are neither fixed nor held equal to a fixed one."""
        n_fixed = np.bincount(self.labels.ravel(), self.fixed.ravel())
        return n_fixed[self.labels] == 0

    @property
    def restricts(self) -> bool:
        """Whether anything is held equal, or fixed for another reason than scale."""
        has_equalities = np.any(self.labels.ravel() != np.arange(self.labels.size))
        return bool(has_equalities or np.any(self.fixed & ~self.sets_scale))

    def implies(self, other: "Constraints") -> bool:
        """Whether these hold equal all that the `other` constraints on the same cells do, and fix all that those fix.

        What is fixed only to set a scale restricts nothing, and does not count.
        """
        keeps_equalities = np.array_equal(self.labels.ravel()[other.labels], self.labels)
        keeps_fixed = np.all(self.fixed[other.fixed & ~other.sets_scale])
        return bool(keeps_equalities and keeps_fixed)

    @cached_property
    def parameters(self) -> "FreeParameters":
        return FreeParameters(self.labels, self.free)


class Placement:
    """Where some parameters sit among one population's n cells. It stands for a matrix M (n, size) of zeros and
    ones."""

    def __init__(self, cells: Array, parameters: Array, size: int, n_cells: int) -> None:
        """Each of the `cells` holds the parameter whose number is at the same place in `parameters`."""
        self.cells = cells
        self.parameters = parameters
        self.size = size
        self.n_cells = n_cells
        self._is_one_to_one = np.array_equal(parameters, np.arange(size))

    def collect(self, by_cell: Array) -> Array:
        """``M.T @ by_cell``: for each parameter, the sum of the rows of its cells."""
        if self._is_one_to_one:
            return by_cell[self.cells]
        sums = np.zeros((self.size, by_cell.shape[1]))
        np.add.at(sums, self.parameters, by_cell[self.cells])
        return sums

    def expand(self, by_parameter: Array) -> Array:
        """``M @ by_parameter``: for each cell, the row of its parameter, or zeros."""
        by_cell = np.zeros((self.n_cells, by_parameter.shape[1]))
        by_cell[self.cells] = by_parameter if self._is_one_to_one else by_parameter[self.parameters]
        return by_cell


class FreeParameters:
    """The vector that an optimizer moves: first the parameters that populations share, then each population's own.

    `shared` and `specific` say, for each population, where those two kinds sit among its cells.
    """

    def __init__(self, labels: Array, free: Array) -> None:
        n_populations, n_cells = labels.shape
        # A label lies in the first population that has it, so one that turns up in any other is shared.
        is_elsewhere = free & (labels // n_cells != np.arange(n_populations)[:, None])
        is_shared = np.zeros(labels.size, dtype=bool)
        is_shared[labels[is_elsewhere]] = True
        is_specific = np.zeros(labels.size, dtype=bool)
        is_specific[labels[free]] = True
        is_specific &= ~is_shared

        n_shared = int(is_shared.sum())
        numbers = np.where(is_shared, np.cumsum(is_shared), n_shared + np.cumsum(is_specific))[labels] - 1
        self.free = free
        self.size = n_shared + int(is_specific.sum())
        self.numbers = numbers[free]

        self.shared: list[Placement] = []
        self.specific: list[Placement] = []
        first = n_shared
        for population, count in enumerate(is_specific.reshape(labels.shape).sum(axis=1).tolist()):
            cells = np.flatnonzero(free[population] & (numbers[population] < n_shared))
            self.shared.append(Placement(cells, numbers[population, cells], n_shared, n_cells))
            cells = np.flatnonzero(free[population] & (numbers[population] >= n_shared))
            self.specific.append(Placement(cells, numbers[population, cells] - first, count, n_cells))
            first += count

    def total(self, by_cell: Array) -> Array:
        """For each free parameter, the sum of its cells in `by_cell` (P, n)."""
        return np.bincount(self.numbers, by_cell[self.free], self.size)

    def pack(self, values: Array, sizes: Array) -> Array:
        """The vector for a table's `values` (P, n). Cells that are held equal are averaged by the populations'
        sizes."""
        weights = np.broadcast_to(sizes[:, None], values.shape)
        return self.total(values * weights) / self.total(weights)

    def unpack(self, vector: Array, fixed_values: Array) -> Array:
        """A table's values (P, n): from the `vector` where cells are free, and otherwise from `fixed_values`."""
        values = fixed_values.copy()
        values[self.free] = vector[self.numbers]
        return values
