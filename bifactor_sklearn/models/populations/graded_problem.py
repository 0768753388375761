"""The graded model in several populations.

Factors with other means and spreads are standard ones under other slopes and intercepts. So each population is an
ordinary graded model, on a grid that suits it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.answers.population_column import Populations, in_population
from ...data.arguments.groups import Grouping
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import FIXED, OWN, SHARED, Estimate, reaches
from ...estimation.graded.fitting import FINEST_LEVEL, FIRST_NODES, Calibration
from ...estimation.graded.group_search import COMPARISON_TOL, calibrate_groups
from ...estimation.graded.information import observed_information, rough_information
from ...estimation.graded.items import Items
from ...estimation.graded.likelihood import MarginalLikelihood
from ...estimation.graded.parametrization import Parametrization
from ...estimation.graded.quadrature import Grid
from ...estimation.linear.zero_patterns import check_degrees_of_freedom, fit_pattern
from ...estimation.rotation.solutions import Arrangement
from ...reporting import diagnostics
from ...reporting.proportionality import Proportionality
from ..common.factors import Factors
from ..graded.calibrating import graded_sample
from ..graded.graded_model import GradedModel
from .linear_problem import pooled_variances
from .problem import Placed, Problem
from .tested import Derivatives, Tested

# Each population has a matrix with a row for each parameter.
MOST_CELLS = 10**8


class GradedParameters:
    """One population's vector: the items' free parameters, the factors' log standard deviations, and their means."""

    def __init__(self, model: Parametrization) -> None:
        self.model, self.n_factors = model, max(int(model.groups.max()), 0) + 1
        self.size = model.size + 2 * self.n_factors
        # The general factor, and each item's own, as columns (J, 2, K).
        self.factors = np.eye(self.n_factors)[np.column_stack([0 * model.groups, np.maximum(model.groups, 0)])]

    def parts(self, values: Array) -> tuple[Array, Array, Array]:
        x, log_spreads, means = np.split(values, [self.model.size, self.model.size + self.n_factors])
        return x, np.exp(log_spreads), means

    def items(self, values: Array) -> Items:
        """As they are for standard normal factors."""
        x, spreads, means = self.parts(values)
        items = self.model.items(x)
        shifts = (items.slopes * (self.factors @ means)).sum(axis=1, keepdims=True)
        return replace(
            items, parameters=np.hstack([items.slopes * (self.factors @ spreads), items.intercepts + shifts])
        )

    def pull_back(self, values: Array, gradient: Array) -> Array:
        """Gradients (..., J, 2 + T) in those items' parameters as gradients (..., n)."""
        x, spreads, means = self.parts(values)
        slopes, by_shift = self.model.items(x).slopes, gradient[..., 2:].sum(axis=-1, keepdims=True)
        by_slope, own = gradient[..., :2] * (self.factors @ spreads), gradient.copy()
        own[..., :2] = by_slope + by_shift * (self.factors @ means)
        by_factor = (np.tensordot(each * slopes, self.factors, 2) for each in (by_slope, by_shift))
        return np.concatenate([self.model.pull_back(x, own), *by_factor], axis=-1)

    def pulled_information(self, values: Array, information: Array) -> Array:
        half = self.pull_back(values, information.reshape(-1, *self.model.free.shape))
        return self.pull_back(values, half.T.reshape(-1, *self.model.free.shape))


class GradedProblem(Problem):
    method, levels = "marginal likelihood", ("configural", "metric", "scalar")

    def __init__(
        self,
        populations: Populations,
        grouping: Grouping,
        link: str,
        rating_scale: bool,
        n_quadrature: int | Auto,
        starts: Starts,
    ) -> None:
        check_degrees_of_freedom(grouping.members, False)
        self.populations, self.grouping, self.starts = populations, grouping, starts
        self.pooled = graded_sample(populations.pooled, link, rating_scale, n_quadrature, starts)
        self.samples, names = [], populations.pooled.names
        self.findings = self.pooled.findings + grouping.findings
        self.findings += diagnostics.two_item_groups(grouping.members, False, names, grouping.factor_names)
        self.first = calibrate_groups(self.pooled.responses, grouping.columns, starts)
        self.parameters, model = GradedParameters(self.first.model), self.first.model
        if len(populations.parts) * model.size**2 > MOST_CELLS:
            raise ValueError(
                f"{len(populations.parts)} populations with {model.size:,} item parameters each are beyond the limit, "
                f"which is {int(np.sqrt(MOST_CELLS / len(populations.parts))):,} for so many. Take fewer at a time."
            )
        for label, answers in zip(populations.labels, populations.parts, strict=True):
            with in_population(label):
                self.samples.append(graded_sample(answers, link, rating_scale, n_quadrature, starts))
        self.evidences = [sample.evidence for sample in self.samples]
        self.owners = np.r_[
            np.where(model.owners < len(names), model.owners, -1), np.full(2 * self.parameters.n_factors, -1)
        ]
        self.compared, self.lower = self.owners >= 0, np.full((len(self.samples), self.parameters.size), -np.inf)
        self.fineness = 0
        self.likelihoods: list[MarginalLikelihood] = []

    @cached_property
    def apart(self) -> list[Calibration]:
        found = [calibrate_groups(sample.responses, self.grouping.columns, self.starts) for sample in self.samples]
        return [each.advance(COMPARISON_TOL) for each in found]

    def first_values(self, level: str) -> Array:
        """The pooled loadings; with each population's own thresholds, unless those are shared."""
        values, model = np.zeros(self.lower.shape), self.first.model
        loadings = self.first.items.standardized()[0]
        for g, sample in enumerate(self.samples):
            own = self.samples[self.populations.reference] if level == "scalar" else sample
            values[g, : model.size] = (
                self.apart[g].x if level == "configural" else model.pack(loadings, own.responses.thresholds)
            )
        return values

    def roles(self, level: str, free: Array, values: Array) -> Array:
        model, roles = self.parameters.model, np.full(values.shape, OWN)
        slopes = np.r_[np.nonzero(model.free)[1] < 2, np.zeros(model.size - model.n_own, dtype=bool)]
        held = ~np.r_[free, False][model.owners] & np.where(slopes, reaches(level, "metric"), reaches(level, "scalar"))
        roles[:, : model.size][:, held] = SHARED
        freed = np.repeat([reaches(level, "metric"), reaches(level, "scalar")], self.parameters.n_factors)
        roles[:, model.size :] = np.where(freed, OWN, FIXED)
        roles[self.populations.reference, model.size :] = FIXED
        return roles

    def _grid(self, items: Items, fineness: int) -> Grid:
        if (fixed := self.pooled.responses.n_quadrature) is not None:
            return Grid(np.full(items.n_factors, fixed))
        grid = Grid.for_items(items, fineness)
        return grid if fineness else replace(grid, counts=np.minimum(grid.counts, FIRST_NODES))

    def _likelihood(self, g: int, items: Items, fineness: int) -> MarginalLikelihood:
        data = self.samples[g].responses
        return MarginalLikelihood(
            data.codes, data.weights, items, self._grid(items, fineness), self.starts.workers, self.starts.tol
        )

    def prepare(self, values: Array) -> bool:
        """A population gets a new grid, and new windows, once its slopes have outgrown them or its factors have
        moved."""
        changed = False
        for g, own in enumerate(values):
            items = self.parameters.items(own)
            if g == len(self.likelihoods):
                self.likelihoods.append(self._likelihood(g, items, self.fineness))
            old = self.likelihoods[g]
            if (self._grid(items, self.fineness).counts > 1.1 * old.grid.counts).any() or old.is_stale(items):
                self.likelihoods[g], changed = self._likelihood(g, items, self.fineness), True
        self.rounding = max(each.rounding for each in self.likelihoods)
        return changed

    def objective(self, g: int, values: Array) -> tuple[float, Array]:
        value, gradient = self.likelihoods[g].gradient(self.parameters.items(values))
        return -value, -self.parameters.pull_back(values, gradient)

    def rough_information(self, g: int, values: Array) -> Array:
        information = rough_information(self.parameters.items(values), self.samples[g].responses.answered)
        return self.populations.sizes[g] * self.parameters.pulled_information(values, information)

    def damping(self, values: Array) -> Array:
        model = self.parameters.model
        return np.r_[model.damping(values[: model.size]), np.full(len(values) - model.size, 1e-5)]

    def derivatives(self, values: Array, observed: bool = True) -> Derivatives:
        if not observed:
            return Derivatives([self.rough_information(g, own) for g, own in enumerate(values)])
        likelihoods = (self._likelihood(g, self.parameters.items(own), self.fineness) for g, own in enumerate(values))
        pairs = zip(values, likelihoods, strict=True)
        return Derivatives([self.parameters.pulled_information(own, observed_information(each)) for own, each in pairs])

    def finish(self, found: Estimate) -> Estimate:
        """As in one population, the likelihood is that of a finer grid, and the fit goes on there if the two
        disagree."""
        while True:
            finer = [
                self._likelihood(g, self.parameters.items(own), self.fineness + 1) for g, own in enumerate(found.values)
            ]
            total = sum(float(each.posterior().log_likelihood @ each.weights) for each in finer)
            error = abs(total + found.objective)
            if error <= self.pooled.responses.allowed_error or not found.converged:
                return replace(found, objective=-total)
            if self.fineness == FINEST_LEVEL:
                message = f"The log-likelihood changes by {error:.2g} between two grids. Compare it no more closely."
                self.findings = [*self.findings, Finding("coarse_quadrature", message)]
                return replace(found, objective=-total)
            self.fineness, self.likelihoods = self.fineness + 1, []
            found = self.climb(found.values, found.roles)

    def proportionality(self, anchors: Array) -> Proportionality | None:
        sampling_variances = pooled_variances(
            [sample.responses.sampling_variances for sample in self.samples],
            np.ones((len(self.samples), len(self.grouping.members))),
        )
        found = fit_pattern(sampling_variances.discrepancy()[0], self.grouping.members, False, Starts(1, 200, 1e-4))
        factors = Factors.of(
            found.standardized()[0], found.correlation[0], self.grouping.columns, self.grouping.members
        )
        return factors.proportionality(sampling_variances, anchors)

    def tested(self, found: Estimate, df: float, rough: Basis) -> Tested:
        return Tested(np.nan, -found.objective)

    def placed(self, values: Array) -> Placed:
        items, (_, spreads, means) = self.parameters.items(values), self.parameters.parts(values)
        unchanged = Arrangement(np.arange(items.n_factors), np.ones(items.n_factors))
        grid, rating_scale = self._grid(items, self.fineness + 1), self.parameters.model.rating_scale
        return Placed(
            GradedModel.of(self.pooled.codebook, items, rating_scale, grid, unchanged, self.grouping.factor_names),
            means,
            spreads,
        )
