"""Which factors, and which items' errors, may correlate.

Correlated errors need no machinery of their own. To the optimizers and to scoring they are further uncorrelated
factors, each on a few items, which are folded into the uniquenesses for the report.
"""

from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array

# True frees the correlations of all factors but the first. A matrix marks the free ones below its diagonal; marks in
# the first column alone make that factor a second-order one, through which the others correlate.
Oblique: TypeAlias = bool | Array


def links_of(oblique: Oblique, n_factors: int) -> Array:
    """The marks (K, K). Factors beyond those of a given matrix are uncorrelated."""
    links = np.zeros((n_factors, n_factors), dtype=bool)
    if isinstance(oblique, np.ndarray):
        links[: len(oblique), : len(oblique)] = np.tril(oblique, -1)
    elif oblique:
        links[1:, 1:] = np.tri(n_factors - 1, k=-1, dtype=bool)
    return links


def linked(oblique: Oblique, n_factors: int) -> Array:
    """The factors that may correlate with some other."""
    links = links_of(oblique, n_factors)
    return np.asarray((links | links.T).any(axis=0))


def error_pattern(pairs: Array) -> Array:
    """The items (J, E) of factors that can give the marked `pairs` (J, J) of errors any covariances, and no others.

    They are the columns of a Cholesky factor, in an order that fills in no zero. A ring of four or more pairs has no
    such order, and is opened by a factor for one of them.
    """
    left, columns = pairs.copy(), []
    while left.any():
        items = np.flatnonzero(left.any(axis=1))
        closed = (j for j in items if left[np.ix_(left[j], left[j])].sum() == left[j].sum() * (left[j].sum() - 1))
        item = next(closed, None)
        if item is None:
            item, partners = items[0], np.flatnonzero(left[items[0]])[:1]
        else:
            partners = np.flatnonzero(left[item])
        left[item, partners] = left[partners, item] = False
        columns.append(np.isin(np.arange(len(pairs)), [item, *partners]))
    return np.array(columns, dtype=bool).reshape(-1, len(pairs)).T


def error_correlation(error_loadings: Array, uniquenesses: Array) -> Array:
    """Of errors with these variances, of which the error factors are part."""
    scaled = error_loadings / np.sqrt(uniquenesses)[:, None]
    correlation = scaled @ scaled.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def error_factors(correlation: Array, uniquenesses: Array) -> tuple[Array, Array]:
    """The way back: loadings (J, E) on as few factors as will do, and the largest variances that are then left."""
    n_blocks, blocks = connected_components(correlation != 0, directed=False)
    columns, shares = [np.empty((len(blocks), 0))], np.ones(len(blocks))
    for block in np.flatnonzero(np.bincount(blocks, minlength=n_blocks) > 1):
        items = np.flatnonzero(blocks == block)
        values, vectors = np.linalg.eigh(correlation[np.ix_(items, items)])
        columns.append(np.zeros((len(blocks), len(items) - 1)))
        columns[-1][items], shares[items] = vectors[:, 1:] * np.sqrt(values[1:] - values[0]), values[0]
    return np.hstack(columns) * np.sqrt(uniquenesses)[:, None], uniquenesses * shares
