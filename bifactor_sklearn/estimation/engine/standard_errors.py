"""The sampling covariance of the estimates, and standard errors of functions of them by the delta method.

The covariance is ``inv(bread) meat inv(bread)``, or ``inv(bread)`` under maximum likelihood. It is never formed.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array, inner
from .basis import Basis
from .constraints import Constraints
from .objective import Information

# The Jacobians (q, n) of q quantities, in the cells of each population on which they depend.
Jacobians: TypeAlias = Mapping[int, Array]
# From the Jacobian (q, n) of some quantities in one population's cells to their standard errors (q,).
DeltaMethod: TypeAlias = Callable[[Array], Array]

# With less than this share of the usual information, a direction is too flat for a standard error to mean anything.
UNDETERMINED = 1e-8
# A quantity is not identified if it changes by more than this in a unit step along flat directions.
UNIDENTIFIED_SLOPE = 0.01


class SamplingCovariance:
    """The covariance of the estimates, from a `basis` that whitens the bread, and the `meats` if they differ from
    it."""

    def __init__(self, basis: Basis, meats: list[Array] | None = None) -> None:
        self.basis = basis
        self.meat = None if meats is None else basis.express(meats)

    @classmethod
    def of(cls, constraints: Constraints, information: Information) -> "SamplingCovariance":
        return cls(Basis.of(constraints, information.breads, UNDETERMINED), information.meats)

    def standard_errors(self, jacobians: Jacobians) -> Array:
        """The standard errors (q,) of some quantities, with NaN for those that are not identified."""
        errors = np.sqrt(np.maximum(self.variances(jacobians), 0.0))
        return np.where(self.is_unidentified(jacobians), np.nan, errors)

    def delta_method(self, population: int = 0) -> DeltaMethod:
        """`standard_errors` for quantities that depend on one population's cells alone."""
        return lambda jacobian: self.standard_errors({population: jacobian})

    def covariance(self, jacobians: Jacobians) -> Array:
        """The covariances (q, q) of some quantities, with NaN for those that are not identified."""
        left, right = self._factors(jacobians)
        is_unidentified = self.is_unidentified(jacobians)
        return np.where(is_unidentified | is_unidentified[:, None], np.nan, left @ right.T)

    def variances(self, jacobians: Jacobians) -> Array:
        """The variances (q,) of some quantities, which leave out whatever they do along flat directions."""
        return inner(*self._factors(jacobians))

    def is_unidentified(self, jacobians: Jacobians) -> Array:
        """Which of the quantities (q,) change along a direction in which the fit does not."""
        slopes = _coordinates(jacobians, self.basis.flat_shared, self.basis.flat_specific)
        return np.linalg.norm(np.hstack(slopes), axis=1) > UNIDENTIFIED_SLOPE

    def _factors(self, jacobians: Jacobians) -> tuple[Array, Array]:
        """Two matrices, such that the first times the transpose of the second is the quantities' covariance."""
        shared, *specific = _coordinates(jacobians, self.basis.shared, self.basis.specific)
        left = np.hstack([shared, *specific])
        if self.meat is None:
            return left, left
        right_shared = shared @ self.meat.shared
        right_specific = []
        for population, coordinates in zip(jacobians, specific, strict=True):
            right_shared += coordinates @ self.meat.specific_by_shared[population]
            through_shared = shared @ self.meat.shared_by_specific[population]
            right_specific.append(through_shared + coordinates @ self.meat.specific[population])
        return left, np.hstack([right_shared, *right_specific])


def _coordinates(jacobians: Jacobians, shared: list[Array], specific: list[Array]) -> list[Array]:
    """The quantities' derivatives along the `shared` directions, and then along each population's `specific` ones."""
    along_shared = np.sum([jacobian @ shared[population] for population, jacobian in jacobians.items()], axis=0)
    return [along_shared, *(jacobian @ specific[population] for population, jacobian in jacobians.items())]
