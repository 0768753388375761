"""Changes to a sparse pattern that may be worth a fit.

Each move yields starting loadings (J, K), for J items and K factors, whose zeros are the new pattern. None of them is
fitted here. The noise in a correlation or a loading is taken to be 1 / sqrt(N), for N respondents.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.noise_adjusted import AdjustedMatrix
from .roles import INSIDE, Roles, shares_within
from .sparse import SparseFit, standardized_residuals

# A residual or a loading stands out if it is this many times the noise.
SIGNIFICANT = 3
# The main axis of the residuals stands out if its eigenvalue is this many times the noise, times the root of J.
SIGNIFICANT_AXIS = 1.5
# A new factor starts at this share of the size that the standardized residuals suggest.
START_SHARE = 0.8
# One end of the axis shows only part of its factor, so it starts this many times larger.
ONE_END_SCALE = 1.5
# A residual of a pair counts for no more than this.
LARGEST_RESIDUAL = 0.8
# A new factor starts on the items that load at least this much on it.
SMALLEST_START = 0.1
# What is left of an item's loadings when they hand part of their variance to a new factor.
KEPT_SHARE = 0.85
# The angles by which a pair of factors is rotated, and how many pairs are tried.
ANGLES = np.radians(np.arange(-87.0, 91.0, 3.0))
ROTATIONS_TRIED = 3
# A rotation by less than this many radians leaves a pattern as it was.
SMALLEST_ANGLE = 0.2
REMOVALS_TRIED = 2


def new_factors(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Add a factor: on the main axis of the residuals, on either end of it, or on the pair that is fitted worst.

    The factors that are there have absorbed the mean of what is missing, which turns that into a contrast between its
    items and the others. So either end of the axis may be the factor, once the items are keyed.
    """
    residuals = standardized_residuals(target, fit)
    noise = 1 / np.sqrt(target.n_samples)
    eigenvalues, eigenvectors = np.linalg.eigh(residuals)
    if eigenvalues[-1] > SIGNIFICANT_AXIS * np.sqrt(len(residuals)) * noise:
        axis = START_SHARE * eigenvectors[:, -1] * np.sqrt(eigenvalues[-1])
        keyed_axis = axis * np.sign(fit.loadings[:, 0])
        positive_end = ONE_END_SCALE * axis * (keyed_axis > 0)
        negative_end = ONE_END_SCALE * axis * (keyed_axis < 0)
        for column in (positive_end, negative_end, axis):
            is_large = np.abs(column) > min(SMALLEST_START, np.abs(column).max() / 3)
            yield np.column_stack([fit.loadings, column * is_large])

    first, second = np.unravel_index(np.abs(residuals).argmax(), residuals.shape)
    worst = residuals[first, second]
    if abs(worst) > SIGNIFICANT * noise:
        column = np.zeros(len(residuals))
        column[first] = START_SHARE * np.sqrt(min(abs(worst), LARGEST_RESIDUAL))
        column[second] = np.sign(worst) * column[first]
        yield np.column_stack([fit.loadings, column])


def with_factor(loadings: Array, items: Array) -> Array:
    """Add a factor on the `items` (J,), which takes over part of what their `loadings` (J, K) have in common."""
    rows = loadings[items]
    axis = np.linalg.svd(rows, full_matrices=False)[2][0]
    shared = rows @ axis
    column = np.zeros(len(items))
    column[items] = np.sqrt(1 - KEPT_SHARE**2) * shared
    lowered = loadings.copy()
    lowered[items] -= (1 - KEPT_SHARE) * np.outer(shared, axis) * (rows != 0)
    return np.column_stack([lowered, column])


def completions(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Add a group for items that have none, or a domain for groups that have none.

    Where loadings are nearly proportional, a factor can absorb one of the factors under it at little cost in fit, and
    the residuals then show nothing.
    """
    roles = Roles.of(fit.loadings)
    item_sets = roles.missing_groups()
    domain = roles.missing_domain()
    if domain is not None:
        item_sets.append(domain)
    for items in item_sets:
        yield with_factor(fit.loadings, items)


def complements(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Replace a factor that has most items of a larger one by a factor on the items that it leaves out."""
    members = Roles.of(fit.loadings).members
    for larger in range(fit.n_factors):
        remainders = members[:, [larger]] & ~members
        is_inside = shares_within(members, members[:, larger]) >= INSIDE
        n_left = remainders.sum(axis=0)
        for factor in np.flatnonzero(is_inside & (n_left >= MIN_GROUP_SIZE) & (n_left < members.sum(axis=0))):
            loadings = fit.loadings.copy()
            lengths = np.hypot(loadings[:, larger], loadings[:, factor])
            loadings[:, larger] = np.sign(loadings[:, larger]) * lengths
            yield np.delete(with_factor(loadings, remainders[:, factor]), factor, axis=1)


class _PlaneRotation(NamedTuple):
    """Two factors, and their rotated loadings (J,) as the real and imaginary parts of `plane`."""

    first: int
    second: int
    plane: Array
    added_loadings: float  # about how many more it needs than the unrotated pair


def plane_rotations(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Rotate two factors that share items in their plane, to where fewer of their loadings are needed."""
    threshold = SIGNIFICANT / np.sqrt(target.n_samples)
    n_shared_items = fit.free.T.astype(int) @ fit.free
    rotations = [
        _sparsest_rotation(fit.loadings, first, second, threshold)
        for first, second in combinations(range(fit.n_factors), 2)
        if n_shared_items[first, second] >= 2
    ]
    rotations.sort(key=lambda rotation: rotation.added_loadings)
    for first, second, plane, added_loadings in rotations[:ROTATIONS_TRIED]:
        if added_loadings < 1:
            is_general = first == 0
            loadings = fit.loadings.copy()
            loadings[:, first] = plane.real * ((np.abs(plane.real) > threshold) | is_general)
            loadings[:, second] = plane.imag * (np.abs(plane.imag) > threshold)
            yield loadings


def _sparsest_rotation(loadings: Array, first: int, second: int, threshold: float) -> _PlaneRotation:
    """Find the angle, away from the present one, that leaves two factors the fewest loadings above the threshold."""
    planes = rotated_in_plane(loadings[:, first], loadings[:, second], ANGLES)
    counts = soft_count(planes.imag, threshold)
    is_unchanged = np.abs(ANGLES) < SMALLEST_ANGLE
    # The general factor's loadings cost nothing. Those of any other count too, and a right angle only exchanges them.
    if first != 0:
        counts += soft_count(planes.real, threshold)
        is_unchanged |= np.abs(ANGLES) > np.pi / 2 - SMALLEST_ANGLE
    best = np.where(is_unchanged, np.inf, counts).argmin()
    return _PlaneRotation(first, second, planes[best], counts[best] - counts[is_unchanged].min())


def rotated_in_plane(first: Array, second: Array, angles: Array) -> Array:
    """Rotate two columns of loadings (J,) by each of n `angles`, and return them as real and imaginary parts (n, J)."""
    return (first + 1j * second) * np.exp(1j * angles)[:, None]


def soft_count(loadings: Array, threshold: float) -> Array:
    """Count the loadings along the last axis that exceed the threshold; a smaller one counts by its squared share."""
    return np.minimum((loadings / threshold) ** 2, 1.0).sum(axis=-1)


def removals(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Remove one of the faintest factors."""
    strengths = np.sum(fit.loadings**2, axis=0) ** 2 / fit.free.sum(axis=0)
    for factor in 1 + np.argsort(strengths[1:], kind="stable")[:REMOVALS_TRIED]:
        yield np.delete(fit.loadings, factor, axis=1)
