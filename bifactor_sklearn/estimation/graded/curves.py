"""What the item parameters imply: category probabilities, information and simulated answers.

There are J items with up to m categories, and G group factors. `theta` holds n points: either the values (n, 1 + G) of
all the factors, or the values (n,) of the general factor alone.
"""

import numpy as np
from scipy.special import ndtri

from ...core.arrays import Array, blocks
from .items import TINY, Items, category_curves, category_derivatives, category_probabilities
from .quadrature import Grid, normal_rule

# The nodes of the one-dimensional integral in the marginal proportions.
MARGINAL_NODES = 241
# Expected answers are computed from this many probabilities at a time, which bounds the memory.
BLOCK_CELLS = 2**18


def _predictor_information(probabilities: Array, derivatives: Array) -> Array:
    """Return each item's Fisher information (n, J) about its predictor: the sum over categories of P'^2 / P."""
    return (derivatives**2 / np.maximum(probabilities, TINY)).sum(axis=1).T


def conditional_curves(items: Items, theta: Array) -> tuple[Array, Array]:
    """Return category probabilities (J, m, n) and their derivatives in the predictor, at factor values (n, 1 + G)."""
    predictor = items.widen(items.slopes) @ theta.T
    probabilities, densities = category_curves(items.link, items.intercepts, predictor)
    return probabilities, category_derivatives(densities)


def _over_group_factor(items: Items, general: Array) -> list[tuple[float, Array]]:
    """List quadrature weights, each with factor values (n, 1 + G) that pair `general` (n,) with a group node.

    No item depends on two group factors, so all of them can be put at the same node. The finest of their rules is used.
    """
    grid = Grid.for_items(items, 1)
    if items.n_factors > 1:
        nodes, weights = normal_rule(int(grid.counts[1:].max()))
    else:
        nodes, weights = grid.group_axis(0)
    is_group_factor = np.arange(items.n_factors) > 0
    points = [np.where(is_group_factor, node, general[:, None]) for node in nodes]
    return list(zip(weights, points, strict=True))


def response_curves(items: Items, theta: Array) -> tuple[Array, Array]:
    """Return category probabilities (J, m, n) and their derivatives in the predictor.

    For values of the general factor alone, both are averaged over each item's group factor.
    """
    if theta.ndim == 2:
        return conditional_curves(items, theta)
    quadrature = _over_group_factor(items, theta)
    average = sum(weight * np.array(conditional_curves(items, points)) for weight, points in quadrature)
    probabilities, derivatives = np.asarray(average)
    return probabilities, derivatives


def item_information(items: Items, theta: Array) -> Array:
    """Return the Fisher information (n, J) of each item alone about the general factor."""
    probabilities, derivatives = response_curves(items, theta)
    return _predictor_information(probabilities, derivatives) * items.slopes[:, 0] ** 2


def general_information(items: Items, theta: Array) -> Array:
    """Return the information (n,) of all items about the general factor, less what the unknown group factors take.

    That is the Schur complement of the group factors, with their standard normal priors, in the information matrix I:
    ``I[0, 0] - sum_g I[0, g]^2 / (1 + I[g, g])``. For values of the general factor alone, it is averaged over the
    group factors.
    """
    if theta.ndim == 1:
        terms = [weight * general_information(items, points) for weight, points in _over_group_factor(items, theta)]
        return np.sum(terms, axis=0)
    by_item = _predictor_information(*conditional_curves(items, theta))
    slopes = items.widen(items.slopes)
    with_general = by_item @ (slopes * slopes[:, :1])
    group_precision = 1 + by_item @ slopes[:, 1:] ** 2
    return with_general[:, 0] - (with_general[:, 1:] ** 2 / group_precision).sum(axis=1)


def marginal_proportions(items: Items) -> Array:
    """Return the share of people expected in each category (J, m). An item's two factors act as one normal variable."""
    nodes, weights = normal_rule(MARGINAL_NODES)
    predictor = np.linalg.norm(items.slopes, axis=1)[:, None] * nodes
    return category_probabilities(items.link, items.intercepts, predictor) @ weights


def expected_values(items: Items, theta: Array, values: Array) -> Array:
    """Return the expected answers (n, J) at factor values (n, 1 + G), for category values (J, m) padded with NaN."""
    expected = np.empty((len(theta), len(values)))
    for rows in blocks(len(theta), BLOCK_CELLS // values.size):
        probabilities, _ = conditional_curves(items, theta[rows])
        expected[rows] = np.einsum("jmn,jm->nj", probabilities, np.nan_to_num(values))
    return expected


def draw_codes(items: Items, n_samples: int, rng: np.random.Generator) -> Array:
    """Simulate category numbers (n_samples, J): each counts the boundaries that the underlying response has passed."""
    responses = rng.standard_normal((n_samples, items.n_factors)) @ items.widen(items.slopes).T
    uniform = rng.random(responses.shape)
    if items.link.name == "probit":
        responses += ndtri(uniform)
    else:
        responses += np.log(uniform / (1 - uniform))
    passed = [responses + intercepts > 0 for intercepts in items.intercepts.T]
    return np.sum(passed, axis=0)
