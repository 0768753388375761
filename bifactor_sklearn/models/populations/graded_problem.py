"""The graded model in several populations: its samples, its starting values, and the check of its quadrature."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.answers.answers import Answers
from ...data.answers.population_column import Populations, in_population
from ...data.arguments.groups import Grouping
from ...estimation.engine.constraints import Constraints
from ...estimation.engine.optimizer import Estimate, optimize
from ...estimation.engine.standard_errors import DeltaMethod
from ...estimation.engine.standardized import PerParameter
from ...estimation.graded.fitting import FINEST_LEVEL, Calibration
from ...estimation.graded.group_search import COMPARISON_TOL, calibrate_groups
from ...estimation.graded.several_populations import GradedCells, GradedObjective
from ...estimation.linear.zero_patterns import check_degrees_of_freedom, fit_pattern
from ...estimation.rotation.solutions import Arrangement
from ...reporting import diagnostics
from ...reporting.proportionality import Proportionality
from ..common.factors import Factors
from ..graded.calibrating import graded_sample
from ..graded.graded_model import GradedModel
from .linear_problem import pooled_variances
from .problem import PopulationSolution, Problem, numerical_jacobian

# Each population has an information matrix with a row for each parameter. This many entries are allowed in all.
MOST_ENTRIES = 10**8
ROUGH_FIT = Starts(1, 200, 1e-4)


class GradedProblem(Problem):
    method = "marginal likelihood"
    levels = ("configural", "metric", "scalar")
    objective: GradedObjective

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
        self.populations = populations
        self.grouping = grouping
        self.starts = starts
        self.pooled = graded_sample(populations.pooled, link, rating_scale, n_quadrature, starts)
        self.findings = self.pooled.findings + grouping.findings
        names = populations.pooled.names
        self.findings += diagnostics.two_item_groups(grouping.members, False, names, grouping.factor_names)
        self.template = calibrate_groups(self.pooled.responses, grouping.columns, starts)
        _check_size(len(populations.parts), self.template.model.size)

        self.samples = []
        for label, answers in zip(populations.labels, populations.parts, strict=True):
            with in_population(label):
                self.samples.append(graded_sample(answers, link, rating_scale, n_quadrature, starts))
        self.evidences = [sample.evidence for sample in self.samples]

        self.cells = GradedCells(self.template.model)
        self.owners = self.cells.owners
        self.compared = self.owners >= 0
        responses = [sample.responses for sample in self.samples]
        coverage = min(_least_coverage(answers) for answers in populations.parts)
        self.objective = GradedObjective(self.cells, responses, populations.sizes, coverage, starts)

    def constraints(self, level: str, exempt: Array, values: Array) -> Constraints:
        return self.cells.constraints(level, exempt, len(values), self.populations.reference)

    @cached_property
    def separate_fits(self) -> list[Calibration]:
        """The model as it is fitted, roughly, to each population alone."""
        started = [calibrate_groups(sample.responses, self.grouping.columns, self.starts) for sample in self.samples]
        return [calibration.advance(COMPARISON_TOL) for calibration in started]

    def first_values(self, level: str) -> Array:
        """Each population's own fit if nothing is held equal. Otherwise the pooled loadings, with the population's own
        thresholds or, if those are held equal, the reference's."""
        values = np.zeros((len(self.samples), self.cells.size))
        if level == "configural":
            values[:, self.cells.of_items] = [calibration.x for calibration in self.separate_fits]
            return values
        loadings = self.template.items.standardized()[0]
        for population in range(len(values)):
            source = self.samples[self.populations.reference if level == "scalar" else population]
            values[population, self.cells.of_items] = self.cells.model.pack(loadings, source.responses.thresholds)
        return values

    def finish(self, estimate: Estimate) -> Estimate:
        """The likelihood that is reported comes from a finer grid. If the two grids disagree, the fit goes on there."""
        while True:
            finer = replace(estimate, objective=-self.objective.finer_log_likelihood(estimate.values))
            error = abs(finer.objective - estimate.objective)
            if error <= self.pooled.responses.allowed_error or not estimate.converged:
                return finer
            if self.objective.fineness == FINEST_LEVEL:
                message = f"The log-likelihood changes by {error:.2g} between two grids. Compare it no more closely."
                self.findings = [*self.findings, Finding("coarse_quadrature", message)]
                return finer
            self.objective.refine()
            estimate = optimize(self.objective, estimate.values, estimate.constraints, self.starts)

    def proportionality(self, anchors: Array) -> Proportionality | None:
        members = self.grouping.members
        separate = [sample.responses.sampling_variances for sample in self.samples]
        pooled = pooled_variances(separate, np.ones((len(separate), len(members))))
        discrepancy, _ = pooled.discrepancy()
        fit = fit_pattern(discrepancy, members, False, ROUGH_FIT)
        factors = Factors.of(fit.standardized()[0], fit.correlation[0], self.grouping.columns, members)
        return factors.proportionality(pooled, anchors)

    def solution(self, values: Array) -> PopulationSolution:
        items = self.cells.items(values)
        unchanged = Arrangement(np.arange(items.n_factors), np.ones(items.n_factors))
        grid = self.objective.grid(items, self.objective.fineness + 1)
        rating_scale = self.cells.model.rating_scale
        model = GradedModel.of(self.pooled.codebook, items, rating_scale, grid, unchanged, self.grouping.factor_names)
        return PopulationSolution(model, values[self.cells.means], np.exp(values[self.cells.log_scales]))

    def standardized_errors(self, values: Array, free: Array, delta_method: DeltaMethod) -> PerParameter:
        def standardized(perturbed: Array) -> Array:
            factors = self.solution(perturbed).model.factors
            return np.column_stack([factors.loadings, factors.uniquenesses]).ravel()

        n_items, n_factors = self.grouping.members.shape
        errors = delta_method(numerical_jacobian(standardized, values, free)).reshape(n_items, -1)
        uncorrelated_factors = np.zeros((n_factors, n_factors))
        return PerParameter(errors[:, :-1], uncorrelated_factors, np.zeros((n_items, n_items)), errors[:, -1])


def _check_size(n_populations: int, n_parameters: int) -> None:
    if n_populations * n_parameters**2 > MOST_ENTRIES:
        raise ValueError(
            f"{n_populations} populations with {n_parameters:,} item parameters each are beyond the limit, "
            f"which is {int(np.sqrt(MOST_ENTRIES / n_populations)):,} for so many. Take fewer at a time."
        )


def _least_coverage(answers: Answers) -> float:
    """The smallest share of the respondents who answered an item."""
    if answers.overlap is None:
        return 1.0
    return float(answers.overlap.counts.diagonal().min() / answers.n_samples)
