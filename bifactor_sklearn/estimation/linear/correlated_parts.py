"""Which factors, and which items' residuals, may correlate.

Correlated residuals need no machinery of their own. To the optimizers and to scoring they are further uncorrelated
factors, each on a few items, which are folded into the uniquenesses for the report. There are J items, K common
factors and E of these residual factors.
"""

from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array

# True frees the correlations of all factors but the first. A matrix marks the free ones below its diagonal; marks in
# the first column alone make that factor a second-order one, through which the others correlate.
Oblique: TypeAlias = bool | Array


def free_correlations_of(oblique: Oblique, n_factors: int) -> Array:
    """Mark the free factor correlations (K, K) below the diagonal. Factors beyond those of a given matrix have none."""
    links = np.zeros((n_factors, n_factors), dtype=bool)
    if isinstance(oblique, np.ndarray):
        n_given = len(oblique)
        links[:n_given, :n_given] = np.tril(oblique, -1)
    elif oblique:
        links[1:, 1:] = np.tri(n_factors - 1, k=-1, dtype=bool)
    return links


def linked(oblique: Oblique, n_factors: int) -> Array:
    """Mark the factors (K,) that may correlate with some other."""
    links = free_correlations_of(oblique, n_factors)
    return np.asarray((links | links.T).any(axis=0))


def residual_factor_pattern(pairs: Array) -> Array:
    """Mark the items (J, E) of residual factors that can give the marked `pairs` (J, J) any covariances, and no others.

    They are the columns of a Cholesky factor, in an order that fills in no zero. A ring of four or more pairs has no
    such order, and is opened by a factor for one of its pairs.
    """
    n_items = len(pairs)
    remaining = pairs.copy()
    columns = []
    while remaining.any():
        item, partners = _next_to_eliminate(remaining)
        remaining[item, partners] = False
        remaining[partners, item] = False
        columns.append(np.isin(np.arange(n_items), [item, *partners]))
    return np.array(columns, dtype=bool).reshape(-1, n_items).T


def _next_to_eliminate(pairs: Array) -> tuple[int, Array]:
    """Find an item whose partners are all paired with one another, and those partners; or else just the first pair."""
    paired_items = np.flatnonzero(pairs.any(axis=1))
    for item in paired_items:
        partners = np.flatnonzero(pairs[item])
        n_marks_among_partners = pairs[np.ix_(partners, partners)].sum()
        if n_marks_among_partners == len(partners) * (len(partners) - 1):
            return int(item), partners
    item = paired_items[0]
    return int(item), np.flatnonzero(pairs[item])[:1]


def error_correlation(error_loadings: Array, uniquenesses: Array) -> Array:
    """Compute the residuals' correlations (J, J) from the loadings (J, E) on the residual factors.

    The `uniquenesses` (J,) are the residuals' whole variances, with the part of the residual factors included.
    """
    standardized = error_loadings / np.sqrt(uniquenesses)[:, None]
    correlation = standardized @ standardized.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def residual_factor_loadings(correlation: Array, uniquenesses: Array) -> tuple[Array, Array]:
    """Express residuals with this `correlation` (J, J) and these variances (J,) by as few residual factors as will do.

    The results are the loadings (J, E) and the largest variances (J,) that can be left uncorrelated. In each set of
    connected items that share is the smallest eigenvalue, and the other eigenvectors give the factors.
    """
    n_items = len(correlation)
    n_sets, set_of_item = connected_components(correlation != 0, directed=False)
    set_sizes = np.bincount(set_of_item, minlength=n_sets)

    columns = [np.empty((n_items, 0))]
    uncorrelated_shares = np.ones(n_items)
    for connected_set in np.flatnonzero(set_sizes > 1):
        items = np.flatnonzero(set_of_item == connected_set)
        eigenvalues, eigenvectors = np.linalg.eigh(correlation[np.ix_(items, items)])
        set_loadings = np.zeros((n_items, len(items) - 1))
        set_loadings[items] = eigenvectors[:, 1:] * np.sqrt(eigenvalues[1:] - eigenvalues[0])
        columns.append(set_loadings)
        uncorrelated_shares[items] = eigenvalues[0]

    loadings = np.hstack(columns) * np.sqrt(uniquenesses)[:, None]
    return loadings, uniquenesses * uncorrelated_shares
