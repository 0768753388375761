"""The parameter table: a linear model as data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from .cells import Cells
from .constraints import Constraints
from .moments import ImpliedMoments


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """Which n `cells` a model has, their `values` (P, n) in each population, and the `constraints` on them.

    Before a fit the values are where it starts, and afterwards they are its estimates.
    """

    cells: Cells
    values: Array
    constraints: Constraints

    def moments(self, population: int = 0) -> ImpliedMoments:
        return ImpliedMoments(self.cells, self.values[population])

    def hold_equal(self, mask: Array) -> "ParameterTable":
        """With the cells in a `mask` (n,) held equal to each other. For builders of new models."""
        return replace(self, constraints=self.constraints.equal_to_each_other(mask))

    def fix_at(self, mask: Array, value: float) -> "ParameterTable":
        """With the cells in a `mask` (n,) fixed at a `value`. For builders of new models."""
        return ParameterTable(self.cells, np.where(mask, value, self.values), self.constraints.fix(mask))

    def with_intercepts(self) -> "ParameterTable":
        """With a free intercept for each item, as a likelihood of individual rows needs."""
        return self._relisted(replace(self.cells, intercepts=True))

    def with_unit_variances(self) -> "ParameterTable":
        """As a model of correlations alone, in which the residual variances are no parameters."""
        return self._relisted(replace(self.cells, residual_variances=False))

    def _relisted(self, cells: Cells) -> "ParameterTable":
        """With whole blocks of cells added, free and at zero, or dropped."""
        source = np.full(cells.size, -1)
        for new, old in zip(cells.at, self.cells.at, strict=True):
            if new.size == old.size:
                source[new.span] = old.places
        values = np.where(source < 0, 0.0, self.values[:, source])
        return ParameterTable(cells, values, self.constraints.of_cells(source))

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell in each population, as lavaan's ``parTable`` shows them. Fixed cells have parameter
        -1."""
        blocks = self.cells.at
        n_populations, n_cells = self.values.shape
        numbers = np.full(self.values.shape, -1)
        numbers[self.constraints.free] = self.constraints.parameters.numbers
        matrices = np.repeat(blocks._fields, [block.size for block in blocks])
        return pd.DataFrame(
            {
                "population": np.repeat(np.arange(n_populations), n_cells),
                "matrix": np.tile(matrices, n_populations),
                "row": np.tile(np.concatenate([block.rows for block in blocks]), n_populations),
                "column": np.tile(np.concatenate([block.columns for block in blocks]), n_populations),
                "value": self.values.ravel(),
                "parameter": numbers.ravel(),
                "sets_scale": self.constraints.sets_scale.ravel(),
            }
        )
