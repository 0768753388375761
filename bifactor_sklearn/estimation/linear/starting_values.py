"""Starting values for patterns of free loadings, drawn for a whole batch at once.

There are b starts, J items and K factors. `sample` (J, J) is the correlation matrix, and `free` marks the free
loadings. The constants only need to put a start in a plausible place, away from the bounds.
"""

import numpy as np

from ...core.arrays import Array, inner, transpose
from .pattern_fitter import FitBatch

LOWEST_START_UNIQUENESS = 0.15

# The first principal axis takes this many power iterations. It is shrunk, because it includes unique variance.
AXIS_ITERATIONS = 12
AXIS_SHRINKAGE = 0.85

# A group factor takes this many power iterations, from the general loadings plus noise with this standard deviation.
GROUP_ITERATIONS = 8
GROUP_NOISE = 0.2
# It starts with this share of its eigenvalue, and with no loading larger than this.
GROUP_VARIANCE_SHARE = 0.7
LARGEST_GROUP_LOADING = 0.7

# A scattered start changes the general loadings by shares drawn from these ranges, for each group and for each item.
GROUP_CHANGE_RANGE = (-0.5, 0.25)
ITEM_CHANGE_RANGE = (-0.3, 0.3)
LARGEST_GENERAL_LOADING = 0.9
# The standard deviation of group loadings that are drawn at random.
RANDOM_LOADING_SD = 0.3

# Correlated factors start with loadings on their common axis of at most this size, but the first has a fixed one.
LARGEST_SECOND_ORDER_LOADING = 0.85
FIRST_SECOND_ORDER_LOADING = 0.9
# Perturbed starts add noise with this standard deviation to the items' loadings, and draw the factors' from this range.
PERTURBATION_SD = 0.25
RANDOM_SECOND_ORDER_RANGE = (-0.5, 0.9)

# The share of an item's uniqueness that its residual factors start with.
RESIDUAL_FACTOR_SHARE = 0.3


def _start_from_loadings(loadings: Array) -> FitBatch:
    """Make starts with uncorrelated factors, whose uniquenesses fill up the items' variances."""
    psi = np.maximum(1 - inner(loadings, loadings), LOWEST_START_UNIQUENESS)
    return FitBatch.guess(loadings, psi)


def starting_values(sample: Array, free: Array, general: Array, rng: np.random.Generator) -> FitBatch:
    """Make starts for the patterns `free` (b, J, K) with the `general` loadings (b, J) in their first column.

    Each other factor is the first principal axis, among its items, of the residuals from the general factor.
    """
    general_column = general[:, :, None]
    # Half of the residual matrix's diagonal is taken to be unique variance.
    unique_variance = (1 - general_column * general_column) / 2
    axes = (general_column + GROUP_NOISE * rng.standard_normal(free.shape)) * free
    for _ in range(GROUP_ITERATIONS):
        # This multiplies by the residual matrix without ever forming it.
        axes = (sample @ axes - general_column * (transpose(general_column) @ axes) - unique_variance * axes) * free
        # The small term guards against a column with no items.
        eigenvalues = np.sqrt(np.einsum("bjk,bjk->bk", axes, axes))[:, None, :] + 1e-12
        axes /= eigenvalues

    loadings = axes * np.sqrt(GROUP_VARIANCE_SHARE * eigenvalues)
    groups_per_item = np.maximum(free.sum(axis=2, keepdims=True) - 1, 1)
    loadings = np.clip(loadings, -LARGEST_GROUP_LOADING, LARGEST_GROUP_LOADING) / np.sqrt(groups_per_item)
    loadings[:, :, 0] = general
    return _start_from_loadings(loadings)


def first_axis(sample: Array) -> Array:
    """Approximate the loadings (J,) of one factor by the shrunken first principal axis, found by power iteration."""
    most_correlated_item = np.abs(sample).sum(axis=1).argmax()
    axis = sample[most_correlated_item]
    for _ in range(AXIS_ITERATIONS):
        axis = sample @ (axis / np.sqrt(axis @ axis))
    # The axis is now as long as its eigenvalue, and loadings are as long as the root of that.
    return AXIS_SHRINKAGE * axis / (axis @ axis) ** 0.25


def confirmatory_start(sample: Array, free: Array, rng: np.random.Generator) -> FitBatch:
    """Make one start for the pattern `free` (J, K), with the general factor on the first principal axis."""
    return starting_values(sample, free[None], first_axis(sample)[None], rng)


def scattered_starts(sample: Array, free: Array, n_starts: int, rng: np.random.Generator) -> FitBatch:
    """Make starts for the pattern `free` (J, K) whose general factor is stronger in some groups and weaker in others.

    Every second start also has random group loadings.
    """
    group_members = free[:, 1:]
    n_groups = group_members.shape[1]
    group_changes = rng.uniform(*GROUP_CHANGE_RANGE, (n_starts, n_groups)) @ group_members.T
    item_changes = rng.uniform(*ITEM_CHANGE_RANGE, group_changes.shape)
    general = first_axis(sample) * (1 + group_changes + item_changes)
    general = np.clip(general, -LARGEST_GENERAL_LOADING, LARGEST_GENERAL_LOADING)
    starts = starting_values(sample, np.broadcast_to(free, (n_starts, *free.shape)), general, rng)

    random_groups = starts.loadings[1::2, :, 1:]
    random_groups[...] = rng.normal(0, RANDOM_LOADING_SD, random_groups.shape) * group_members
    return starts


def cluster_starts(sample: Array, free: Array, n_starts: int, rng: np.random.Generator) -> FitBatch:
    """Make starts for correlated factors with the pattern `free` (J, K), in which no factor is on all items.

    Each factor is the first principal axis of its items, and the factors correlate through the first principal axis of
    all items. A first column with few items or none is that axis itself. All starts but the first are perturbed.
    """
    n_factors = free.shape[1]
    loadings, second_order = _cluster_axes(sample, free)
    is_perturbed = np.arange(n_starts) > 0

    noise = rng.normal(0, PERTURBATION_SD, (n_starts, *free.shape))
    starts = _start_from_loadings(loadings + is_perturbed[:, None, None] * noise * free)

    random_second_order = rng.uniform(*RANDOM_SECOND_ORDER_RANGE, (n_starts, n_factors))
    second_order = np.where(is_perturbed[:, None], random_second_order, second_order)
    second_order[:, 0] = FIRST_SECOND_ORDER_LOADING
    starts.correlation += second_order[:, :, None] * second_order[:, None, :] * (1 - np.eye(n_factors))
    return starts


def _cluster_axes(sample: Array, free: Array) -> tuple[Array, Array]:
    """Compute loadings (J, K) from each factor's items, and the factors' loadings (K,) on the axis of all items.

    The factors are reflected to make the latter positive, and an item's loadings are divided by their number.
    """
    loadings = np.zeros(free.shape)
    for factor in np.flatnonzero(free.any(axis=0)):
        members = free[:, factor]
        loadings[members, factor] = first_axis(sample[np.ix_(members, members)])

    # The floor guards against a column with no items.
    sums_of_squares = np.maximum((loadings**2).sum(axis=0), 1e-9)
    second_order = first_axis(sample) @ loadings / sums_of_squares
    second_order = np.clip(second_order, -LARGEST_SECOND_ORDER_LOADING, LARGEST_SECOND_ORDER_LOADING)

    signs = np.where(second_order < 0, -1.0, 1.0)
    factors_per_item = np.maximum(free.sum(axis=1, keepdims=True), 1)
    loadings *= signs / factors_per_item
    return loadings, np.abs(second_order)


def with_residual_factors(starts: FitBatch, sample: Array, members: Array) -> FitBatch:
    """Add to the starts the factors that stand for correlated residuals, whose items `members` (J, E) marks.

    Each factor's loadings have the signs of its first item's residual correlations.
    """
    if not members.size:
        return starts
    first_items = members.argmax(axis=0)
    implied = starts.loadings @ starts.correlation @ transpose(starts.loadings[:, first_items])
    residuals = sample[:, first_items] - implied
    signs = np.where(residuals < 0, -1.0, 1.0)

    factors_per_item = np.maximum(members.sum(axis=1), 1)
    squared_loadings = RESIDUAL_FACTOR_SHARE * starts.psi / factors_per_item
    return starts.widened(signs * np.sqrt(squared_loadings)[:, :, None] * members)
