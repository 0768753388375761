"""Minimize an objective over the free parameters of a table.

Quasi-Newton steps are preconditioned by the information, which is renewed every few steps. That is close to Fisher
scoring at a fraction of its cost. A model of one population with no equalities has a faster path in
`linear.zero_patterns`, which fits many starts at once and is tested against this one.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts, minimize
from .basis import Basis
from .constraints import Constraints
from .objective import Objective

# The number of steps after which the preconditioner is renewed.
STAGE = 15
# The longest step, as a root mean square over the parameters.
LONGEST_STEP = 0.15
# A start is kept this far above its bound, where the gradient would vanish.
CLEARANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `values` (P, n) at which the optimizer stopped under these `constraints`, and the `objective` there."""

    values: Array
    constraints: Constraints
    objective: float = np.inf
    n_iter: int = 0
    converged: bool = False


def optimize(objective: Objective, start: Array, constraints: Constraints, starts: Starts) -> Estimate:
    """Go from the `start` (P, n) to the nearest minimum. Fixed cells keep the values that they have there."""
    search = _Search(objective, start, constraints)
    point = search.first_point()
    objective.prepare(search.values(point))
    n_iter = 0
    while True:
        minima = minimize(
            search.evaluate,
            point[None],
            tol=starts.tol,
            max_iter=min(STAGE, starts.max_iter - n_iter),
            max_step=LONGEST_STEP * np.sqrt(len(point)),
            precondition=partial(search.precondition, search.basis(point)),
            rounding=objective.rounding,
        )
        point = minima.x[0]
        n_iter += max(int(minima.n_iter[0]), 1)
        value = float(minima.value[0] * search.n_samples)
        starts.workers.say(f"step {n_iter}: objective {value:.3f}")
        estimate = Estimate(search.values(point), constraints, value, n_iter, bool(minima.converged[0]))

        has_changed = objective.prepare(estimate.values)
        if n_iter >= starts.max_iter or not np.isfinite(value):
            return replace(estimate, converged=estimate.converged and not has_changed)
        if (minima.converged[0] or minima.stalled[0]) and not has_changed:
            return estimate


class _Search:
    """The objective per respondent, as a function of a point with no bounds.

    A parameter that has a lower bound is that bound plus the square of its coordinate. Any other is its coordinate.
    """

    def __init__(self, objective: Objective, start: Array, constraints: Constraints) -> None:
        self.objective = objective
        self.start = start
        self.constraints = constraints
        self.parameters = constraints.parameters
        self.n_samples = objective.sizes.sum()
        self.n_cells = self.parameters.total(np.ones(start.shape))  # of each parameter

        lower = np.full(self.parameters.size, -np.inf)
        np.maximum.at(lower, self.parameters.numbers, objective.lower[constraints.free])
        self.is_bounded = np.isfinite(lower)
        self.bounds = np.where(self.is_bounded, lower, 0.0)

    def first_point(self) -> Array:
        parameters = self.parameters.pack(self.start, self.objective.sizes)
        roots = np.sqrt(np.maximum(parameters - self.bounds, CLEARANCE))
        return np.where(self.is_bounded, roots, parameters)

    def values(self, point: Array) -> Array:
        """The table's values (P, n) at a point."""
        parameters = np.where(self.is_bounded, self.bounds + point * point, point)
        return self.parameters.unpack(parameters, self.start)

    def evaluate(self, points: Array, _: Array) -> tuple[Array, Array]:
        """The value and the gradient at a batch of one point."""
        value, gradient = self._value_and_gradient(self.values(points[0]))
        return np.array([value]), (gradient * self._slopes(points[0]))[None]

    def basis(self, point: Array) -> Basis:
        """The basis that whitens the rough information about the point's coordinates."""
        values = self.values(point)
        slopes = self._by_cell(self._slopes(point))
        # At a bound the information about a coordinate vanishes, and its curvature comes from the square alone.
        curvatures = np.zeros(len(point))
        if self.is_bounded.any():
            _, gradient = self._value_and_gradient(values)
            curvatures = np.where(self.is_bounded, 2 * np.abs(gradient), 0.0)
        curvatures = self._by_cell(curvatures / self.n_cells)

        informations = []
        for population, row in enumerate(values):
            information = self.objective.rough_information(population, row) / self.n_samples
            information *= np.outer(slopes[population], slopes[population])
            damping = self.objective.damping(row) * self.objective.sizes[population] / self.n_samples
            informations.append(information + np.diag(curvatures[population] + damping))
        return Basis.of(self.constraints, informations)

    def precondition(self, basis: Basis, gradients: Array, _: Array) -> Array:
        """The inverse of the information times a batch of one gradient."""
        changes = basis.solve(self._by_cell(gradients[0] / self.n_cells))
        return (self.parameters.total(changes) / self.n_cells)[None]

    def _slopes(self, point: Array) -> Array:
        """The derivative of each parameter in its coordinate."""
        return np.where(self.is_bounded, 2 * point, 1.0)

    def _by_cell(self, by_parameter: Array) -> Array:
        return self.parameters.unpack(by_parameter, np.zeros(self.start.shape))

    def _value_and_gradient(self, values: Array) -> tuple[float, Array]:
        """Per respondent, with the gradient in the free parameters."""
        total = 0.0
        gradients = np.empty(values.shape)
        for population, row in enumerate(values):
            value, gradients[population] = self.objective.value_and_gradient(population, row)
            total += value
        return total / self.n_samples, self.parameters.total(gradients) / self.n_samples
