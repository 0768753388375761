"""Changes to a sparse pattern that may be worth a fit.

Each move yields starting loadings (J, K), whose zeros are the new pattern. None of them is fitted here.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.noise_adjusted import AdjustedMatrix
from .roles import INSIDE, Roles, shares_within
from .sparse import SparseFit, standardized_residuals

# A new factor starts on the items that load at least this much on it.
SMALLEST_START = 0.1
# What is left of an item's loadings when they hand part of their variance to a new factor.
KEPT_SHARE = 0.85
# The angles by which a pair of factors is turned, and how many pairs are tried.
ANGLES = np.radians(np.arange(-87.0, 91.0, 3.0))
TURNS_TRIED = 3
REMOVALS_TRIED = 2


def new_factors(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """One more factor: on the main axis of the residuals, on either end of it, or on the pair that is fitted worst.

    The factors that are there have absorbed the mean of what is missing, which turns that into a contrast between its
    items and the others. So either end of the axis may be the factor, once the items are keyed.
    """
    residuals = standardized_residuals(target, fit)
    noise = 1 / np.sqrt(target.n_samples)
    values, vectors = np.linalg.eigh(residuals)
    if values[-1] > 1.5 * np.sqrt(len(values)) * noise:
        axis = 0.8 * vectors[:, -1] * np.sqrt(values[-1])
        keyed = axis * np.sign(fit.loadings[:, 0])
        for column in (1.5 * axis * (keyed > 0), 1.5 * axis * (keyed < 0), axis):
            large = np.abs(column) > min(SMALLEST_START, np.abs(column).max() / 3)
            yield np.column_stack([fit.loadings, column * large])

    first, second = np.unravel_index(np.abs(residuals).argmax(), residuals.shape)
    worst = residuals[first, second]
    if abs(worst) > 3 * noise:
        column = np.zeros(len(residuals))
        column[first] = 0.8 * np.sqrt(min(abs(worst), 0.8))
        column[second] = np.sign(worst) * column[first]
        yield np.column_stack([fit.loadings, column])


def with_factor(loadings: Array, items: Array) -> Array:
    """With one more factor on the `items` (J,), which takes over part of what their loadings (J, K) have in common."""
    rows = loadings[items]
    axis = np.linalg.svd(rows, full_matrices=False)[2][0]
    shared = rows @ axis
    column = np.zeros(len(items))
    column[items] = np.sqrt(1 - KEPT_SHARE**2) * shared
    lowered = loadings.copy()
    lowered[items] -= (1 - KEPT_SHARE) * np.outer(shared, axis) * (rows != 0)
    return np.column_stack([lowered, column])


def completions(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """A group for items that have none, or a domain for groups that have none.

    Where loadings are nearly proportional, a factor can absorb one of the factors under it at little cost in fit, and
    the residuals then show nothing.
    """
    roles = Roles.of(fit.loadings)
    item_sets = roles.missing_groups()
    if (domain := roles.missing_domain()) is not None:
        item_sets.append(domain)
    for items in item_sets:
        yield with_factor(fit.loadings, items)


def complements(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """In place of a factor that has most items of a larger one, a factor on the items that it leaves out."""
    members = Roles.of(fit.loadings).members
    for larger in range(fit.n_factors):
        remainders = members[:, [larger]] & ~members
        inside = shares_within(members, members[:, larger]) >= INSIDE
        n_left = remainders.sum(axis=0)
        for factor in np.flatnonzero(inside & (n_left >= MIN_GROUP_SIZE) & (n_left < members.sum(axis=0))):
            loadings = fit.loadings.copy()
            lengths = np.hypot(loadings[:, larger], loadings[:, factor])
            loadings[:, larger] = np.sign(loadings[:, larger]) * lengths
            yield np.delete(with_factor(loadings, remainders[:, factor]), factor, axis=1)


def turns(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Two factors that share items, rotated in their plane to where fewer of their loadings are needed."""
    noise = 3 / np.sqrt(target.n_samples)
    shared = fit.free.T.astype(int) @ fit.free
    options = []
    for first, second in combinations(range(fit.n_factors), 2):
        if shared[first, second] < 2:
            continue
        plane = fit.loadings[:, first] + 1j * fit.loadings[:, second]
        turned = plane * np.exp(1j * ANGLES)[:, None]
        counts = soft_count(turned.imag, noise) + (soft_count(turned.real, noise) if first else 0.0)
        near = np.abs(ANGLES) < 0.2 if not first else (np.abs(ANGLES) < 0.2) | (np.abs(ANGLES) > np.pi / 2 - 0.2)
        best = np.where(near, np.inf, counts).argmin()
        options.append((counts[best] - counts[near].min(), first, second, turned[best]))
    for loss, first, second, plane in sorted(options, key=lambda option: option[0])[:TURNS_TRIED]:
        if loss < 1:
            loadings = fit.loadings.copy()
            loadings[:, first] = plane.real * ((np.abs(plane.real) > noise) | (first == 0))
            loadings[:, second] = plane.imag * (np.abs(plane.imag) > noise)
            yield loadings


def soft_count(loadings: Array, noise: float) -> Array:
    """About how many loadings along the last axis are larger than the noise."""
    return np.minimum((loadings / noise) ** 2, 1.0).sum(axis=-1)


def removals(target: AdjustedMatrix, fit: SparseFit) -> Iterator[Array]:
    """Without one of the faintest factors."""
    strengths = np.sum(fit.loadings**2, axis=0) ** 2 / fit.free.sum(axis=0)
    for factor in 1 + np.argsort(strengths[1:], kind="stable")[:REMOVALS_TRIED]:
        yield np.delete(fit.loadings, factor, axis=1)
