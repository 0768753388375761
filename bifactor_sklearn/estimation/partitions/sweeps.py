"""Improve partitions and their parameters together, one item at a time.

The normal likelihood is p(other items) p(item | other items), and only the second holds the item's parameters. Given
the factors' posterior from the other items, its best loadings for each candidate leaf are a regression on the
posterior means of the factors along that leaf's path.
"""

import numpy as np

from ...core.arrays import Array, apply, diagonal, inner, invert, standardize, transpose
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.structure import FitBatch
from .tree import Tree

# Keeps the regression regular when a group factor's posterior mean is nearly a multiple of the general factor's.
RIDGE = 1e-4


def sweep(
    sample: Array, tree: Tree, fits: FitBatch, labels: Array, oblique: bool, min_size: int, move: bool = True
) -> Array:
    """Update `fits` and `labels` in place: every item once, then the factors' covariances.

    Returns the cost (b, J, n_leaves) in discrepancy of having put each item in each leaf instead.
    """
    n, n_items, n_factors = fits.loadings.shape
    everyone = np.arange(n)
    loadings, psi = fits.loadings, fits.psi
    sizes = tree.sizes(labels)
    # V is the factors' posterior covariance, and V Q V that of their posterior means.
    W = loadings / psi[:, :, None]
    V = np.linalg.solve(np.eye(n_factors) + fits.correlation @ (transpose(loadings) @ W), fits.correlation)
    Q = transpose(W) @ (sample @ W)
    rows, columns = tree.paths[:, :, None], tree.paths[:, None, :]
    square = tree.on_path[:, :, None] & tree.on_path[:, None, :]
    ridge = np.eye(tree.paths.shape[1]) * RIDGE
    costs = np.empty((n, n_items, len(tree.leaves)))

    for j in range(n_items):
        old, w = loadings[:, j], W[:, j]
        v = apply(V, old)
        V += v[:, :, None] * (v / (psi[:, j] - inner(old, v))[:, None])[:, None, :]
        u = sample[j] @ W - w
        outer = (u + w / 2)[:, :, None] * w[:, None, :]
        Q -= outer + transpose(outer)
        C, c = V @ Q @ V, apply(V, u)

        C_path, c_path = C[:, rows, columns] * square, c[:, tree.paths] * tree.on_path
        slopes = np.einsum("blrs,bls->blr", invert(C_path + ridge)[0], c_path)
        fitted = inner(slopes, c_path)
        spread = fitted - RIDGE * inner(slopes, slopes)
        hidden = np.einsum("blr,blrs,bls->bl", slopes, V[:, rows, columns], slopes) + 1e-12
        # Where the regression would take the uniqueness below its bound, shrink it to the best length on the bound.
        shrink = np.minimum(1.0, 2 / (fitted + np.sqrt(fitted * fitted + 4 * hidden)))
        error = 1 - shrink * (2 * fitted - shrink * spread)
        hidden *= shrink * shrink
        unique = np.maximum(error - hidden, LOWEST_UNIQUENESS)
        cost = np.log(unique + hidden) + error / (unique + hidden)

        present = labels[:, j]
        stuck = sizes[everyone, present] <= min_size if move else True
        choice = np.where(stuck, present, cost.argmin(axis=1))
        variance = psi[:, j] + inner(old, apply(V, old))
        standing = np.log(variance) + (1 + inner(old, apply(C, old) - 2 * c)) / variance
        better = np.flatnonzero(cost[everyone, choice] < standing)
        chosen = choice[better]
        costs[:, j] = cost - np.minimum(standing, cost[everyone, choice])[:, None]
        loadings[better, j] = 0.0
        loadings[better[:, None], j, tree.paths[chosen]] = slopes[better, chosen] * shrink[better, chosen, None]
        psi[better, j] = unique[better, chosen]
        sizes[better, present[better]] -= 1
        sizes[better, chosen] += 1
        labels[better, j] = chosen

        new = loadings[:, j]
        W[:, j] = w = new / psi[:, j, None]
        v = apply(V, new)
        V -= v[:, :, None] * (v / (psi[:, j] + inner(new, v))[:, None])[:, None, :]
        outer = (u + w / 2)[:, :, None] * w[:, None, :]
        Q += outer + transpose(outer)

    _expand(fits, V + V @ Q @ V, oblique)
    return costs


def _expand(fits: FitBatch, moments: Array, oblique: bool) -> None:
    """An EM step for the factors' covariances, folded back into the loadings.

    Letting the group factors lean on the general one, then moving that part into the general loadings, is a long step
    along the ridge where general and group loadings trade off.
    """
    lean = moments[:, 1:, 0] / moments[:, :1, 0]
    fits.loadings[:, :, 0] += apply(fits.loadings[:, :, 1:], lean)
    moments[:, 1:, 1:] -= lean[:, :, None] * moments[:, None, 0, 1:]
    moments[:, 0, 1:] = moments[:, 1:, 0] = 0.0
    diagonal(moments)[...] += 1e-9
    correlation, scale = standardize((moments + transpose(moments)) / 2)
    fits.loadings *= scale[:, None, :]
    if oblique:
        fits.correlation[...] = correlation
