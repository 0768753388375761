"""How well the data determine the loadings of a pattern, and how many of them could be determined at all."""

import numpy as np

from ...core.arrays import Array, delta_errors
from .information import Spread, Tangents
from .sampling_variances import SamplingVariances

# The information matrix is examined during a fit only up to this many parameters.
EXAMINED_PARAMETERS = 1500
# The share of a factor that an item's partners must carry.
LEAST_COVERAGE = 0.15


def rough_errors(
    tangents: Tangents, sampling_variances: SamplingVariances, known_spreads: bool = False
) -> Spread | None:
    """Standard errors that allow for each pair's noise: NaN along a flat direction, None if too costly.

    With `known_spreads`, as under shared category steps, the margins also give the ratios of the uniquenesses.
    """
    n_items = len(tangents.psi)
    if n_items < 3 or tangents.size > EXAMINED_PARAMETERS:
        return None
    if sampling_variances.inflation is None:
        return tangents.spread(
            tangents.normal_errors(sampling_variances.n_samples, "ml", tangents.standardizing_jacobian())
        )
    information = tangents.pair_information(sampling_variances.weights())
    if known_spreads:
        changes = (2 * tangents.left * tangents.right)[:, : len(information)] / tangents.psi[:, None]
        changes -= changes.mean(axis=0)
        information += changes.T @ changes * sampling_variances.n_samples / 4
    errors = delta_errors(information, np.eye(len(information)))
    errors[len(errors) - len(tangents.first) :] /= np.sqrt(tangents.psi[tangents.first] * tangents.psi[tangents.second])
    return tangents.spread(np.r_[errors, np.zeros(n_items)])


def n_redundant(tangents: Tangents, observed: Array) -> int:
    """How many of a model's parameters no values of the observed correlations could determine.

    That is the rank that its information lacks at random values, where no flat direction is an accident of the sample.
    """
    rng, free, links = np.random.default_rng(0), tangents.free, tangents.links
    loadings = rng.uniform(0.2, 0.7, free.shape) * rng.choice([-1, 1], free.shape) * free
    root = np.eye(len(links)) + links * rng.uniform(0.3, 1.0, links.shape)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    typical = Tangents(loadings, root @ root.T, tangents.psi, free, links, tangents.errors, tangents.second_order)
    eigenvalues = np.linalg.eigvalsh(typical.pair_information(observed.astype(float)))
    return int((eigenvalues < 1e-11 * eigenvalues[-1]).sum())


def unlinked_items(loadings: Array, observed: Array) -> Array:
    """The items that an unrestricted model cannot place: those observed with them hardly measure one of the factors."""
    axes = np.linalg.svd(loadings, full_matrices=False)[0]
    partners = observed & ~np.eye(len(axes), dtype=bool)
    coverage = np.linalg.eigvalsh((axes.T * partners[:, None, :]) @ axes)[:, 0]
    return (coverage < LEAST_COVERAGE) & ~observed.all(axis=1)
