"""The test of a model of several populations, and of the difference between two."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import Layout
from ...estimation.engine.sandwich import Scaling
from ...reporting.fit_indices import ChiSquare


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Each population's information (n, n) and, unless that is the same, the covariance of its gradient."""

    breads: list[Array]
    meats: list[Array] | None = None


@dataclass(frozen=True, eq=False)
class Tested:
    """The graded model's chi-square is left until it is asked for."""

    df: float
    log_likelihood: float | None
    chi_square: ChiSquare | None = None
    unscaled: float | None = None
    scaling: Scaling | None = None
    derivatives: Derivatives | None = None  # which the scaling of a difference may need
    reason: str = ""  # why there is no chi-square

    def restriction(self, roles: Array, restricted: Array) -> tuple[float, float]:
        """As `Sandwich.restriction`, from the parameters' `roles` here to those in a `restricted` model."""
        if self.derivatives is None or self.derivatives.meats is None:
            return np.nan, np.nan
        meats = self.derivatives.meats
        full, small = (Basis(Layout(each), self.derivatives.breads) for each in (roles, restricted))
        whole, kept, crossed = full.blocks(meats), small.blocks(meats), full.blocks(meats, small)
        return whole.trace() - kept.trace(), whole.squared_norm() - 2 * crossed.squared_norm() + kept.squared_norm()
