"""What the item parameters imply: category probabilities, information and simulated answers."""

import numpy as np
from scipy.special import ndtri

from ...core.arrays import Array, blocks
from .items import Items, category_curves
from .quadrature import Grid


def _slope_of_probabilities(densities: Array) -> Array:
    """Derivatives of the category probabilities in the linear predictor."""
    return -np.diff(np.pad(densities, ((0, 0), (1, 1), (0, 0))), axis=1)


def _information(probabilities: Array, derivatives: Array) -> Array:
    return (derivatives**2 / np.maximum(probabilities, 1e-300)).sum(axis=1)


def conditional_curves(items: Items, theta: Array) -> tuple[Array, Array]:
    """Category probabilities (J, m, n) and their derivatives in the predictor, at factor values (n, 1 + G)."""
    probabilities, densities = category_curves(items.link, items.intercepts, items.widen(items.slopes) @ theta.T)
    return probabilities, _slope_of_probabilities(densities)


def _over_group_factor(items: Items, general: Array) -> list[tuple[float, Array]]:
    """Weights, and factor values that pair `general` with each node of the group factors."""
    grid = Grid.for_items(items, 1)
    nodes, weights = Grid(grid.counts[1:].max(keepdims=True)).axis(0) if items.n_factors > 1 else grid.group_axis(0)
    own = np.arange(items.n_factors) > 0
    return [(weight, np.where(own, node, general[:, None])) for node, weight in zip(nodes, weights, strict=True)]


def curves(items: Items, theta: Array) -> tuple[Array, Array]:
    """As `conditional_curves`; for values (n,) of the general factor alone, averaged over each item's group factor."""
    if theta.ndim == 2:
        return conditional_curves(items, theta)
    total = sum(weight * np.array(conditional_curves(items, at)) for weight, at in _over_group_factor(items, theta))
    return np.asarray(total)[0], np.asarray(total)[1]


def item_information(items: Items, theta: Array) -> Array:
    """Fisher information (n, J) of each item alone about the general factor."""
    return _information(*curves(items, theta)).T * items.slopes[:, 0] ** 2


def general_information(items: Items, theta: Array) -> Array:
    """Information (n,) of all items about the general factor, less what the unknown group factors take from it.

    That is the Schur complement of the group factors, with their standard normal priors, in the information matrix.
    """
    if theta.ndim == 1:
        return np.sum(
            [weight * general_information(items, at) for weight, at in _over_group_factor(items, theta)], axis=0
        )
    unit, slopes = _information(*conditional_curves(items, theta)).T, items.widen(items.slopes)
    crossed = unit @ (slopes * slopes[:, :1])
    return crossed[:, 0] - (crossed[:, 1:] ** 2 / (1 + unit @ slopes[:, 1:] ** 2)).sum(axis=1)


def marginal_proportions(items: Items) -> Array:
    """The share of people expected in each category (J, m). An item's two factors act as one normal variable."""
    nodes, weights = Grid(np.array([241])).axis(0)
    predictor = np.linalg.norm(items.slopes, axis=1)[:, None] * nodes
    return category_curves(items.link, items.intercepts, predictor)[0] @ weights


def expected_values(items: Items, theta: Array, values: Array) -> Array:
    """Expected answers (n, J) at factor values (n, 1 + G), for category values (J, m) padded with NaN."""
    expected = np.empty((len(theta), len(values)))
    for rows in blocks(len(theta), 2**18 // values.size):
        expected[rows] = np.einsum("jmn,jm->nj", conditional_curves(items, theta[rows])[0], np.nan_to_num(values))
    return expected


def draw_codes(items: Items, n_samples: int, rng: np.random.Generator) -> Array:
    """Category numbers (n_samples, J) of simulated respondents."""
    predictor = rng.standard_normal((n_samples, items.n_factors)) @ items.widen(items.slopes).T
    uniform = rng.random(predictor.shape)
    predictor += ndtri(uniform) if items.link.scale == 1 else np.log(uniform / (1 - uniform))
    return np.sum([predictor + boundary > 0 for boundary in items.intercepts.T], axis=0)
