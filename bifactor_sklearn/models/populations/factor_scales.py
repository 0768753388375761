"""From a problem's vectors to models whose factors point the reference's way, and are in its units."""

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.constraints import reaches
from ...estimation.rotation.solutions import Arrangement
from ..linear.linear_model import LinearModel
from .populations_model import PopulationsModel, first_order_means
from .problem import Placed, Problem


def signs_of(problem: Problem, values: Array, level: str) -> Array:
    """For each population's factors (P, K). Those with loadings of their own are matched to the reference's."""
    models = [problem.placed(own).model for own in values]
    loadings = [model.factors.loadings for model in models]
    base, order = loadings[problem.populations.reference], np.arange(loadings[0].shape[1])
    turn = Arrangement.in_order(models[0].codebook.keyed(base), order)
    if reaches(level, "metric"):
        return np.tile(turn.signs, (len(models), 1))
    return np.array([Arrangement.matching(own, turn.columns(base), order).signs for own in loadings])


def relative(own: Placed, base: Placed, signs: Array, level: str) -> tuple[Array, Array]:
    """A population's factor means and standard deviations on the reference's scale, as far as the level has them.

    Where only the means of first-order factors are known, the second-order factor is given as much of them as it can
    account for.
    """
    means = own.means / base.spreads * reaches(level, "scalar")
    model = base.model
    if isinstance(model, LinearModel) and model.second_order is not None and not model.parameters().members[:, 0].any():
        mixing = first_order_means(model, np.eye(len(means))).T
        means = np.linalg.pinv(mixing) @ (mixing @ means)
    return means * signs + 0.0, own.spreads / base.spreads if reaches(level, "metric") else np.ones(len(means))


def populations_model(problem: Problem, values: Array, level: str, place: int) -> PopulationsModel:
    populations, signs = problem.populations, signs_of(problem, values, level)
    placed = [problem.placed(own) for own in values]
    base = placed[populations.reference]
    means, spreads = np.transpose(
        [relative(own, base, turn, level) for own, turn in zip(placed, signs, strict=True)], (1, 0, 2)
    )
    models = [own.model.reflected(turn) for own, turn in zip(placed, signs, strict=True)]
    first, shares = models[populations.reference], populations.sizes / populations.sizes.sum()
    labelled = populations.by, place, populations.labels, populations.reference
    return PopulationsModel(first.codebook, first.factors, first.margins, *labelled, models, means, spreads, shares)
