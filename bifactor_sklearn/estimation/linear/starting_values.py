"""Starting values for patterns of free loadings, drawn for a whole batch at once."""

import numpy as np

from ...core.arrays import Array, inner, transpose
from .structure import FitBatch


def starting_values(sample: Array, free: Array, general: Array, rng: np.random.Generator) -> FitBatch:
    """For patterns (b, J, K) and general loadings (b, J): each other factor is its items' main residual axis."""
    column = general[:, :, None]
    axes = (column + 0.2 * rng.standard_normal(free.shape)) * free
    for _ in range(8):
        # The residual matrix, with half its diagonal taken to be noise, is never formed.
        axes = (sample @ axes - column * (transpose(column) @ axes) - (1 - column * column) / 2 * axes) * free
        lengths = np.sqrt(np.einsum("bjk,bjk->bk", axes, axes))[:, None, :] + 1e-12
        axes /= lengths
    n_groups = np.maximum(free.sum(axis=2, keepdims=True) - 1, 1)
    loadings = np.clip(axes * np.sqrt(0.7 * lengths), -0.7, 0.7) / np.sqrt(n_groups)
    loadings[:, :, 0] = general
    return FitBatch.guess(loadings, np.maximum(1 - inner(loadings, loadings), 0.15))


def first_axis(sample: Array) -> Array:
    axis = sample[np.abs(sample).sum(axis=1).argmax()]
    for _ in range(12):
        axis = sample @ (axis / np.sqrt(axis @ axis))
    return 0.85 * axis / (axis @ axis) ** 0.25


def confirmatory_start(sample: Array, free: Array, rng: np.random.Generator) -> FitBatch:
    """A start for one pattern (J, K), with the general factor on the first principal axis."""
    return starting_values(sample, free[None], first_axis(sample)[None], rng)


def scattered_starts(sample: Array, free: Array, n: int, rng: np.random.Generator) -> FitBatch:
    """Starts whose general factor leans toward some groups and away from others; half have random groups."""
    leaning = rng.uniform(-0.5, 0.25, (n, free.shape[1] - 1)) @ free[:, 1:].T
    general = np.clip(first_axis(sample) * (1 + leaning + rng.uniform(-0.3, 0.3, leaning.shape)), -0.9, 0.9)
    starts = starting_values(sample, np.broadcast_to(free, (n, *free.shape)), general, rng)
    blind = starts.loadings[1::2, :, 1:]
    blind[...] = rng.normal(0, 0.3, blind.shape) * free[:, 1:]
    return starts


def cluster_starts(sample: Array, free: Array, n: int, rng: np.random.Generator) -> FitBatch:
    """For correlated factors with none on all items: each is its items' main axis, and they correlate through the main
    axis of all. A first column with few items or none is that axis itself. All starts but the first are shaken."""
    general, loadings = first_axis(sample), np.zeros(free.shape)
    for k in np.flatnonzero(free.any(axis=0)):
        loadings[free[:, k], k] = first_axis(sample[np.ix_(free[:, k], free[:, k])])
    through = np.clip(general @ loadings / np.maximum((loadings**2).sum(axis=0), 1e-9), -0.85, 0.85)
    loadings *= np.where(through < 0, -1.0, 1.0) / np.maximum(free.sum(axis=1, keepdims=True), 1)
    shaken = (np.arange(n) > 0)[:, None, None]
    loadings = loadings + shaken * rng.normal(0, 0.25, (n, *free.shape)) * free
    starts = FitBatch.guess(loadings, np.maximum(1 - inner(loadings, loadings), 0.15))
    through = np.where(shaken[:, 0], rng.uniform(-0.5, 0.9, (n, len(through))), np.abs(through))
    through[:, 0] = 0.9
    starts.correlation += through[:, :, None] * through[:, None, :] * (1 - np.eye(free.shape[1]))
    return starts


def with_errors(starts: FitBatch, sample: Array, errors: Array) -> FitBatch:
    """The starts with error factors (J, E) added, each with the signs of its first item's residual correlations."""
    if not errors.size:
        return starts
    leaders = errors.argmax(axis=0)
    residuals = sample[:, leaders] - starts.loadings @ starts.correlation @ transpose(starts.loadings[:, leaders])
    shares = 0.3 * starts.psi / np.maximum(errors.sum(axis=1), 1)
    return starts.widened(np.where(residuals < 0, -1.0, 1.0) * np.sqrt(shares)[:, :, None] * errors)
