"""Standard errors in several populations, by the delta method with numerical Jacobians."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import FIXED, Estimate
from ...estimation.linear.information import Spread
from .factor_scales import relative, signs_of
from .populations_model import first_order_means
from .problem import Placed, Problem

STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Errors:
    """Of one population's standardized estimates, and of all the populations' factors (P, ...)."""

    own: Spread
    means: Array
    variances: Array
    first_order_means: Array


def _jacobian(function: Callable[[Array], Array], values: Array, moving: Array) -> Array:
    center = function(values)
    jacobian = np.zeros((len(center), len(values)))
    for place in np.flatnonzero(moving):
        jacobian[:, place] = (function(values + STEP * (np.arange(len(values)) == place)) - center) / STEP
    return jacobian


def population_errors(problem: Problem, found: Estimate, level: str, g: int, rough: Basis) -> Errors:
    derivatives, basis = problem.regular_derivatives(found, rough)
    meat = None if derivatives.meats is None else basis.blocks(derivatives.meats)
    values, moving, reference = found.values, found.roles != FIXED, problem.populations.reference
    signs, base = signs_of(problem, values, level), problem.placed(values[reference])

    def errors(jacobians: dict[int, Array]) -> Array:
        return np.sqrt(np.maximum(basis.variances(jacobians, meat), 0.0))

    def standardized(own: Array) -> Array:
        factors = problem.placed(own).model.factors
        pairs = np.empty(0) if factors.errors is None else factors.errors[np.nonzero(factors.errors)]
        return np.r_[factors.loadings.ravel(), factors.correlation.ravel(), factors.uniquenesses, pairs]

    def compared(own: Placed, other: Placed) -> Array:
        means, spreads = relative(own, other, signs[reference], level)
        return np.r_[means, spreads**2, first_order_means(other.model.reflected(signs[reference]), means)]

    factors = base.model.factors
    (n_items, n_factors), by_pair = factors.loadings.shape, np.zeros((len(factors.loadings),) * 2)
    found_own = errors({g: _jacobian(standardized, values[g], moving[g])})
    loadings, correlation, uniquenesses, pairs = np.split(
        found_own, np.cumsum([n_items * n_factors, n_factors**2, n_items])
    )
    if factors.errors is not None:
        by_pair[np.nonzero(factors.errors)] = pairs
    table = np.zeros((len(values), len(compared(base, base))))
    of_factors = moving & (problem.owners < 0)
    for h in np.flatnonzero(np.arange(len(values)) != reference).tolist():
        placed = problem.placed(values[h])

        def by_reference(own: Array, placed: Placed = placed) -> Array:
            return compared(placed, problem.placed(own))

        by_own = _jacobian(lambda own: compared(problem.placed(own), base), values[h], of_factors[h])
        by_base = _jacobian(by_reference, values[reference], of_factors[reference])
        table[h] = errors({h: by_own, reference: by_base})
    spread = Spread(loadings.reshape(n_items, -1), correlation.reshape(n_factors, -1), by_pair, uniquenesses)
    return Errors(spread, *np.split(table, [n_factors, 2 * n_factors], axis=1))
