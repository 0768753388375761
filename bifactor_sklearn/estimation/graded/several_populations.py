"""The marginal likelihood of the graded model in several populations, as an objective for the engine.

Factors with other means and standard deviations are standard normal ones under other slopes and intercepts. So each
population is an ordinary graded model, on a grid that suits it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ..engine.constraints import Constraints
from ..engine.invariance import reaches
from ..engine.objective import Information, Objective
from .fitting import FIRST_NODES, Responses
from .information import observed_information, rough_information
from .items import Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization
from .quadrature import Grid

# A grid is renewed once the slopes call for this many times its nodes.
OUTGROWN = 1.1
FACTOR_DAMPING = 1e-5
# The largest change by which an estimate is perturbed, to see whether a flat direction is an accident.
PERTURBATION = 0.2


class GradedCells:
    """One population's n cells: the items' free parameters, the K factors' log standard deviations, and their means."""

    def __init__(self, model: Parametrization) -> None:
        self.model = model
        self.n_factors = max(int(model.groups.max()), 0) + 1
        self.size = model.size + 2 * self.n_factors
        self.of_items = slice(model.size)
        self.log_scales = slice(model.size, model.size + self.n_factors)
        self.means = slice(self.log_scales.stop, self.size)
        # The item (n,) that each cell belongs to. It is -1 for the factors, and for steps that all items share.
        self.owners = np.full(self.size, -1)
        self.owners[self.of_items] = np.where(model.owners < len(model.groups), model.owners, -1)
        # For each item, which factors (J, 2, K) its two slopes are on: the general one and its group's.
        factors = np.column_stack([np.zeros_like(model.groups), np.maximum(model.groups, 0)])
        self._factors = np.eye(self.n_factors)[factors]

    def constraints(self, level: str, exempt: Array, n_populations: int, reference: int) -> Constraints:
        """The metric level holds the slopes equal and frees the factors' variances outside the `reference`. The scalar
        level does the same for the intercepts and the factors' means. `exempt` (J,) items are held equal at neither."""
        is_slope = np.zeros(self.size, dtype=bool)
        is_slope[: self.model.n_unshared] = np.nonzero(self.model.free)[1] < 2
        is_held = np.zeros(self.size, dtype=bool)
        is_held[self.of_items] = True
        is_held[self.owners >= 0] = ~exempt[self.owners[self.owners >= 0]]
        is_held &= np.where(is_slope, reaches(level, "metric"), reaches(level, "scalar"))

        sets_scale = np.zeros((n_populations, self.size), dtype=bool)
        sets_scale[:, self.log_scales] = not reaches(level, "metric")
        sets_scale[:, self.means] = not reaches(level, "scalar")
        sets_scale[reference, self.of_items.stop :] = True
        return Constraints.none(n_populations, self.size).equal_across_populations(is_held).fix_for_scale(sets_scale)

    def items(self, values: Array) -> Items:
        """The items as they are for standard normal factors.

        Each slope is multiplied by its factor's standard deviation, and the intercepts gain the slopes times the means.
        """
        items = self.model.items(values[self.of_items])
        scales = self._factors @ np.exp(values[self.log_scales])
        means = self._factors @ values[self.means]
        shifts = (items.slopes * means).sum(axis=1, keepdims=True)
        return replace(items, parameters=np.hstack([items.slopes * scales, items.intercepts + shifts]))

    def pull_back(self, values: Array, gradient: Array) -> Array:
        """The chain rule: gradients (..., J, 2 + T) in the parameters of `items`, as gradients (..., n) in the
        cells."""
        of_items = values[self.of_items]
        slopes = self.model.items(of_items).slopes
        by_slope = gradient[..., :2] * (self._factors @ np.exp(values[self.log_scales]))
        by_shift = gradient[..., 2:].sum(axis=-1, keepdims=True)
        by_item = gradient.copy()
        by_item[..., :2] = by_slope + by_shift * (self._factors @ values[self.means])
        by_log_scale = np.tensordot(by_slope * slopes, self._factors, 2)
        by_mean = np.tensordot(by_shift * slopes, self._factors, 2)
        return np.concatenate([self.model.pull_back(of_items, by_item), by_log_scale, by_mean], axis=-1)

    def information(self, values: Array, of_items: Array) -> Array:
        """An information matrix in the parameters of `items`, as one (n, n) in the cells."""
        shape = (-1, *self.model.free.shape)
        half = self.pull_back(values, of_items.reshape(shape))
        return self.pull_back(values, half.T.reshape(shape))


class GradedObjective(Objective):
    """Minus the marginal log-likelihood of each population's `responses`, on grids of a `fineness` that can be
    raised."""

    def __init__(
        self, cells: GradedCells, responses: Sequence[Responses], sizes: Array, coverage: float, starts: Starts
    ) -> None:
        self.cells = cells
        self.responses = responses
        self.sizes = sizes
        self.coverage = coverage
        self.starts = starts
        self.lower = np.full((len(sizes), cells.size), -np.inf)
        self.fineness = 0
        self._likelihoods: dict[int, MarginalLikelihood] = {}

    def grid(self, items: Items, fineness: int) -> Grid:
        """The grid for these items: the user's number of nodes, if any, or as many as their slopes need."""
        n_quadrature = self.responses[0].n_quadrature
        if n_quadrature is not None:
            return Grid(np.full(items.n_factors, n_quadrature))
        grid = Grid.for_items(items, fineness)
        return grid if fineness else replace(grid, counts=np.minimum(grid.counts, FIRST_NODES))

    def refine(self) -> None:
        """Go on to the next finer grids."""
        self.fineness += 1
        self._likelihoods = {}

    def _likelihood(self, population: int, items: Items, fineness: int) -> MarginalLikelihood:
        responses = self.responses[population]
        grid = self.grid(items, fineness)
        return MarginalLikelihood(responses.codes, responses.weights, items, grid, self.starts.workers, self.starts.tol)

    def finer_log_likelihood(self, values: Array) -> float:
        """The log-likelihood of all the populations at `values` (P, n), on the next finer grids."""
        total = 0.0
        for population, row in enumerate(values):
            likelihood = self._likelihood(population, self.cells.items(row), self.fineness + 1)
            total += float(likelihood.posterior().log_likelihood @ likelihood.weights)
        return total

    def prepare(self, values: Array) -> bool:
        """A population gets a new grid and new windows once its slopes have outgrown them or its factors have moved."""
        has_changed = False
        for population, row in enumerate(values):
            items = self.cells.items(row)
            if population not in self._likelihoods:
                self._likelihoods[population] = self._likelihood(population, items, self.fineness)
            likelihood = self._likelihoods[population]
            is_outgrown = np.any(self.grid(items, self.fineness).counts > OUTGROWN * likelihood.grid.counts)
            if is_outgrown or likelihood.is_stale(items):
                self._likelihoods[population] = self._likelihood(population, items, self.fineness)
                has_changed = True
        self.rounding = max(likelihood.rounding for likelihood in self._likelihoods.values())
        return has_changed

    def value_and_gradient(self, population: int, values: Array) -> tuple[float, Array]:
        log_likelihood, gradient = self._likelihoods[population].gradient(self.cells.items(values))
        return -log_likelihood, -self.cells.pull_back(values, gradient)

    def rough_information(self, population: int, values: Array) -> Array:
        per_respondent = rough_information(self.cells.items(values), self.responses[population].answered)
        return self.sizes[population] * self.cells.information(values, per_respondent)

    def information(self, values: Array, observed: bool = True) -> Information:
        """The expected information would need every pattern of answers, so the rough one stands in for it."""
        breads = []
        for population, row in enumerate(values):
            if observed:
                likelihood = self._likelihood(population, self.cells.items(row), self.fineness)
                breads.append(self.cells.information(row, observed_information(likelihood)))
            else:
                breads.append(self.rough_information(population, row))
        return Information(breads)

    def damping(self, values: Array) -> Array:
        damping = np.full(self.cells.size, FACTOR_DAMPING)
        damping[self.cells.of_items] = self.cells.model.damping(values[self.cells.of_items])
        return damping

    def generic_values(self, values: Array, constraints: Constraints) -> Array:
        """The estimates, perturbed, with the factors first brought back to the reference's means and variances."""
        values = values.copy()
        values[:, self.cells.of_items.stop :] = 0.0
        parameters = constraints.parameters
        perturbations = np.random.default_rng(0).uniform(0, PERTURBATION, parameters.size)
        return parameters.unpack(parameters.pack(values, self.sizes) + perturbations, values)
