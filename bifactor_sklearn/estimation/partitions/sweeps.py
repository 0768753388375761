"""Improve partitions and their parameters together, one item at a time.

The normal likelihood is p(other items) p(item | other items), and only the second holds the item's parameters. Given
the factors' posterior from the other items, its best loadings for each candidate leaf are a regression on the
posterior means of the factors along that leaf's path.

There are b fits in a batch, J items, K factors and G leaves, and the longest path to a leaf has D factors. S is the
sample correlation matrix, Lambda the loadings, Phi the factor correlations and Psi the diagonal of uniquenesses.
"""

import numpy as np

from ...core.arrays import Array, apply, diagonal, inner, invert, standardize, transpose
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.pattern_fitter import FitBatch
from .tree import Tree

# Keeps the regression regular when a group factor's posterior mean is nearly a multiple of the general factor's.
RIDGE = 1e-4


class _FactorPosterior:
    """The factors' posterior given the items, from which one item can be taken out and put back by rank-one updates.

    Attributes
    ----------
    weights : ndarray of shape (b, J, K)
        W = Psi^-1 Lambda. A respondent with answers y has the weighted sums W' y.
    covariance : ndarray of shape (b, K, K)
        V = (Phi^-1 + Lambda' W)^-1, the posterior covariance. The posterior means are V W' y.
    sum_covariance : ndarray of shape (b, K, K)
        Q = W' S W, the sample covariance of the weighted sums.
    """

    def __init__(self, sample: Array, fits: FitBatch) -> None:
        self.sample = sample
        self.weights = fits.loadings / fits.psi[:, :, None]
        information = transpose(fits.loadings) @ self.weights
        identity = np.eye(fits.loadings.shape[2])
        self.covariance = np.linalg.solve(identity + fits.correlation @ information, fits.correlation)
        self.sum_covariance = transpose(self.weights) @ (sample @ self.weights)

    def covariance_of_means(self) -> Array:
        """Return V Q V (b, K, K), the sample covariance of the posterior means."""
        return self.covariance @ self.sum_covariance @ self.covariance

    def remove(self, item: int, loadings: Array, psi: Array) -> Array:
        """Take out an item with these `loadings` (b, K) and `psi` (b,).

        Returns its sample covariances (b, K) with the weighted sums of the other items.
        """
        direction = apply(self.covariance, loadings)
        denominator = psi - inner(loadings, direction)
        self.covariance += direction[:, :, None] * (direction / denominator[:, None])[:, None, :]
        weights = self.weights[:, item]
        with_sums = self.sample[item] @ self.weights - weights
        self.sum_covariance -= _part_of_sum_covariance(weights, with_sums)
        return with_sums

    def restore(self, item: int, loadings: Array, psi: Array, with_sums: Array) -> None:
        """Put the item back with new `loadings` (b, K) and `psi` (b,). `with_sums` is what `remove` returned."""
        weights = loadings / psi[:, None]
        self.weights[:, item] = weights
        direction = apply(self.covariance, loadings)
        denominator = psi + inner(loadings, direction)
        self.covariance -= direction[:, :, None] * (direction / denominator[:, None])[:, None, :]
        self.sum_covariance += _part_of_sum_covariance(weights, with_sums)


def _part_of_sum_covariance(weights: Array, with_sums: Array) -> Array:
    """Return one item's part of Q, ``u w' + w u' + w w'``, from its `weights` w and its covariances `with_sums` u."""
    half = (with_sums + weights / 2)[:, :, None] * weights[:, None, :]
    return half + transpose(half)


class _PathRegressions:
    """Regresses one item on the posterior means of the factors along the path to each leaf."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.rows = tree.paths[:, :, None]
        self.columns = tree.paths[:, None, :]
        self.both_on_path = tree.on_path[:, :, None] & tree.on_path[:, None, :]
        self.ridge = np.eye(tree.paths.shape[1]) * RIDGE

    def fit(self, posterior_covariance: Array, among_means: Array, with_means: Array) -> tuple[Array, Array, Array]:
        """Return the item's best loadings (b, G, D) and uniqueness (b, G) in each leaf, and its cost (b, G) there.

        `among_means` (b, K, K) and `with_means` (b, K) are the sample covariances of the posterior means, with each
        other and with the item. The cost is ``log(v) + e / v``, where v is the item's variance under the model given
        the other items, and e is its mean squared residual.
        """
        among_path = among_means[:, self.rows, self.columns] * self.both_on_path
        with_path = with_means[:, self.tree.paths] * self.tree.on_path
        slopes = np.einsum("blrs,bls->blr", invert(among_path + self.ridge)[0], with_path)
        # These are the prediction's covariance with the item, and its variance; they differ only by the ridge.
        explained = inner(slopes, with_path)
        prediction_variance = explained - RIDGE * inner(slopes, slopes)
        # This is the variance of the item's common part that the other items leave open.
        path_covariance = posterior_covariance[:, self.rows, self.columns]
        posterior_variance = np.einsum("blr,blrs,bls->bl", slopes, path_covariance, slopes) + 1e-12

        # Where the regression would take the uniqueness below its bound, shrink it to the best length on the bound.
        shrinkage = np.minimum(1.0, 2 / (explained + np.sqrt(explained * explained + 4 * posterior_variance)))
        mean_squared_residual = 1 - shrinkage * (2 * explained - shrinkage * prediction_variance)
        posterior_variance *= shrinkage * shrinkage
        slopes *= shrinkage[:, :, None]
        uniqueness = np.maximum(mean_squared_residual - posterior_variance, LOWEST_UNIQUENESS)
        conditional_variance = uniqueness + posterior_variance
        return slopes, uniqueness, np.log(conditional_variance) + mean_squared_residual / conditional_variance


def _present_cost(
    loadings: Array, psi: Array, posterior_covariance: Array, among_means: Array, with_means: Array
) -> Array:
    """Return an item's cost (b,), as `_PathRegressions.fit` defines it, at the `loadings` (b, K) and `psi` it has."""
    conditional_variance = psi + inner(loadings, apply(posterior_covariance, loadings))
    mean_squared_residual = 1 + inner(loadings, apply(among_means, loadings) - 2 * with_means)
    return np.log(conditional_variance) + mean_squared_residual / conditional_variance


def sweep(
    sample: Array, tree: Tree, fits: FitBatch, labels: Array, oblique: bool, min_size: int, move: bool = True
) -> Array:
    """Update `fits` and `labels` (b, J) in place: every item once, then the factors' covariances.

    An item goes to its best leaf, unless `move` is False or its own leaf would fall below `min_size`.
    Returns the cost (b, J, G) in discrepancy of having put each item in each leaf instead.
    """
    n_fits, n_items, _ = fits.loadings.shape
    all_fits = np.arange(n_fits)
    loadings = fits.loadings
    psi = fits.psi
    sizes = tree.sizes(labels)
    posterior = _FactorPosterior(sample, fits)
    regressions = _PathRegressions(tree)
    costs = np.empty((n_fits, n_items, len(tree.leaves)))

    for item in range(n_items):
        # These are views, which follow the updates below.
        item_loadings = loadings[:, item]
        item_psi = psi[:, item]
        item_leaf = labels[:, item]

        with_sums = posterior.remove(item, item_loadings, item_psi)
        among_means = posterior.covariance_of_means()
        with_means = apply(posterior.covariance, with_sums)
        leaf_loadings, leaf_psi, leaf_costs = regressions.fit(posterior.covariance, among_means, with_means)
        present_cost = _present_cost(item_loadings, item_psi, posterior.covariance, among_means, with_means)

        must_stay = sizes[all_fits, item_leaf] <= min_size if move else True
        best_leaf = np.where(must_stay, item_leaf, leaf_costs.argmin(axis=1))
        best_cost = leaf_costs[all_fits, best_leaf]
        costs[:, item] = leaf_costs - np.minimum(present_cost, best_cost)[:, None]

        improved = np.flatnonzero(best_cost < present_cost)
        new_leaf = best_leaf[improved]
        item_loadings[improved] = 0.0
        item_loadings[improved[:, None], tree.paths[new_leaf]] = leaf_loadings[improved, new_leaf]
        item_psi[improved] = leaf_psi[improved, new_leaf]
        sizes[improved, item_leaf[improved]] -= 1
        sizes[improved, new_leaf] += 1
        item_leaf[improved] = new_leaf
        posterior.restore(item, item_loadings, item_psi, with_sums)

    _update_factor_covariances(fits, posterior.covariance + posterior.covariance_of_means(), oblique)
    return costs


def _update_factor_covariances(fits: FitBatch, moments: Array, oblique: bool) -> None:
    """Take an EM step for the factors' covariances, and fold it back into the loadings.

    `moments` (b, K, K) are the factors' expected second moments. Regressing the group factors on the general one, then
    moving that part into the general loadings, is a long step along the ridge where those loadings trade off.
    """
    on_general = moments[:, 1:, 0] / moments[:, :1, 0]
    fits.loadings[:, :, 0] += apply(fits.loadings[:, :, 1:], on_general)
    moments[:, 1:, 1:] -= on_general[:, :, None] * moments[:, None, 0, 1:]
    moments[:, 0, 1:] = 0.0
    moments[:, 1:, 0] = 0.0
    diagonal(moments)[...] += 1e-9
    correlation, standard_deviations = standardize((moments + transpose(moments)) / 2)
    fits.loadings *= standard_deviations[:, None, :]
    if oblique:
        fits.correlation[...] = correlation
