"""Standard errors in several populations: of a standardized solution, and of the factors' means and variances."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.standard_errors import SamplingCovariance
from ...estimation.engine.standardized import PerParameter
from .factor_scales import factor_signs, on_reference_scale
from .populations_model import first_order_means
from .problem import PopulationSolution, Problem, numerical_jacobian


@dataclass(frozen=True, eq=False)
class PopulationErrors:
    standardized: PerParameter  # of one population
    means: Array  # (P, K)
    variances: Array  # (P, K)
    first_order_means: Array  # (P, K - 1) for a second-order model, and otherwise with no columns


def population_errors(problem: Problem, estimate: Estimate, level: str, population: int) -> PopulationErrors:
    """By the delta method, with the standardized solution of one `population`."""
    values = estimate.values
    constraints = estimate.constraints
    rough_basis = problem.objective.rough_basis(values, constraints)
    covariance = SamplingCovariance.of(constraints, problem.objective.regular_information(values, rough_basis))
    delta_method = covariance.delta_method(population)
    standardized = problem.standardized_errors(values[population], constraints.free[population], delta_method)

    errors = _factor_errors(problem, estimate, level, covariance)
    n_factors = standardized.loadings.shape[1]
    return PopulationErrors(standardized, *np.split(errors, [n_factors, 2 * n_factors], axis=1))


def _factor_errors(problem: Problem, estimate: Estimate, level: str, covariance: SamplingCovariance) -> Array:
    """A row for each population, with the standard errors of its factors' means, variances and any first-order means.

    Those are in the reference's units, and so depend on the reference's cells as well as on the population's own.
    """
    reference = problem.populations.reference
    values = estimate.values
    solutions = [problem.solution(row) for row in values]
    signs = factor_signs(solutions, reference, level)[reference]

    def compared(solution: PopulationSolution, reference_solution: PopulationSolution) -> Array:
        means, scales = on_reference_scale(solution, reference_solution, signs, level)
        of_first_order = first_order_means(reference_solution.model.reflected(signs), means)
        return np.concatenate([means, scales**2, of_first_order])

    def as_population_varies(row: Array) -> Array:
        return compared(problem.solution(row), solutions[reference])

    def as_reference_varies(solution: PopulationSolution, row: Array) -> Array:
        return compared(solution, problem.solution(row))

    of_factors = estimate.constraints.free & (problem.owners < 0)
    errors = np.zeros((len(values), len(compared(solutions[reference], solutions[reference]))))
    for population, solution in enumerate(solutions):
        if population == reference:
            continue
        by_population = numerical_jacobian(as_population_varies, values[population], of_factors[population])
        by_reference = numerical_jacobian(
            partial(as_reference_varies, solution), values[reference], of_factors[reference]
        )
        errors[population] = covariance.standard_errors({population: by_population, reference: by_reference})
    return errors
