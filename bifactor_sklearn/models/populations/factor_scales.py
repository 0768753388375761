"""From a table's values to models whose factors point the reference's way, and are in its units."""

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.invariance import reaches
from ...estimation.rotation.solutions import Arrangement
from .populations_model import PopulationsModel, first_order_means, has_only_first_order_means
from .problem import PopulationSolution, Problem


def factor_signs(solutions: list[PopulationSolution], reference: int, level: str) -> Array:
    """The reflections (P, K) that make every population's factors point the way of the key.

    Equal loadings all take the reference's reflections. Loadings that may differ are each matched to the reference's.
    """
    reference_model = solutions[reference].model
    reference_loadings = reference_model.factors.loadings
    order = np.arange(reference_loadings.shape[1])
    keyed = Arrangement.in_order(reference_model.codebook.keyed(reference_loadings), order)
    if reaches(level, "metric"):
        return np.tile(keyed.signs, (len(solutions), 1))
    target = keyed.columns(reference_loadings)
    all_loadings = [solution.model.factors.loadings for solution in solutions]
    return np.array([Arrangement.matching(loadings, target, order).signs for loadings in all_loadings])


def on_reference_scale(
    solution: PopulationSolution, reference: PopulationSolution, signs: Array, level: str
) -> tuple[Array, Array]:
    """A population's factor means and standard deviations (K,) in the reference's units, after the reflections `signs`.

    They are 0 and 1 at a level that does not free them. Where only the means of first-order factors are known, the
    second-order factor is given as much of them as it can account for.
    """
    n_factors = len(signs)
    scales = solution.scales / reference.scales if reaches(level, "metric") else np.ones(n_factors)
    if not reaches(level, "scalar"):
        return np.zeros(n_factors), scales
    means = solution.means / reference.scales
    if has_only_first_order_means(reference.model):
        to_first_order = first_order_means(reference.model, np.eye(n_factors)).T
        means = np.linalg.pinv(to_first_order) @ (to_first_order @ means)
    # Adding zero turns a reflected mean of -0.0 into 0.0.
    return means * signs + 0.0, scales


def populations_model(problem: Problem, values: Array, level: str, place: int) -> PopulationsModel:
    """The model for a table's `values` (P, n). `place` is the position of the column of populations in X."""
    populations = problem.populations
    solutions = [problem.solution(row) for row in values]
    signs = factor_signs(solutions, populations.reference, level)
    models = []
    means = np.empty(signs.shape)
    scales = np.empty(signs.shape)
    for population, solution in enumerate(solutions):
        models.append(solution.model.reflected(signs[population]))
        means[population], scales[population] = on_reference_scale(
            solution, solutions[populations.reference], signs[population], level
        )
    reference = models[populations.reference]
    return PopulationsModel(
        reference.codebook,
        reference.factors,
        reference.margins,
        by=populations.by,
        place=place,
        labels=populations.labels,
        reference=populations.reference,
        models=models,
        means=means,
        spreads=scales,
        shares=populations.sizes / populations.sizes.sum(),
    )
