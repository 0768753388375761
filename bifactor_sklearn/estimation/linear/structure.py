"""Fit loadings with a given pattern of zeros, for a batch of patterns or starts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array, Batch, diagonal, inner, transpose
from ...core.optimize import Minima, Preconditioner, minimize
from .correlated_parts import Oblique, linked, links_of
from .discrepancy import Discrepancy, from_uniquenesses, to_uniquenesses

Kernel = Callable[[Array, Array], tuple[Array, Array, Array]]

MAX_STEP = 2.0


@dataclass
class FitBatch(Batch):
    """Models of a correlation matrix, ``loadings @ correlation @ loadings.T + diag(psi)``."""

    loadings: Array
    correlation: Array
    psi: Array
    mean: Array  # away from the sample's, which only incomplete rows call for
    value: Array
    n_iter: Array
    converged: Array

    @classmethod
    def guess(cls, loadings: Array, psi: Array) -> "FitBatch":
        """Starting values with uncorrelated factors."""
        n, _, n_factors = loadings.shape
        identity = np.tile(np.eye(n_factors), (n, 1, 1))
        not_fitted = np.full(n, np.inf), np.zeros(n, int), np.zeros(n, bool)
        return cls(loadings, identity, psi, np.zeros(psi.shape), *not_fitted)

    def scales(self) -> Array:
        """The items' standard deviations under each model."""
        return np.sqrt(inner(self.loadings @ self.correlation, self.loadings) + self.psi)

    def standardized(self) -> Array:
        """The loadings of items with unit variance under each model."""
        return self.loadings / self.scales()[:, :, None]

    def widened(self, loadings: Array) -> "FitBatch":
        """Starts with further uncorrelated factors (b, J, E), taken out of the uniquenesses."""
        start = FitBatch.guess(np.concatenate([self.loadings, loadings], axis=2), self.psi - inner(loadings, loadings))
        n_factors = self.loadings.shape[2]
        start.correlation[:, :n_factors, :n_factors], start.mean = self.correlation, self.mean
        return start

    def best(self) -> "FitBatch":
        """The lowest as a batch of one. A converged fit wins over an unconverged one that is barely lower."""
        return self.take([int(np.nanargmin(self.value - 1e-7 * self.converged))])


class PatternFitter:
    """The map from free parameters to a model.

    The parameters are the free loadings, one root for each uniqueness and, if `oblique`, a lower triangle whose rows,
    scaled to unit length, are a Cholesky factor of the factors' correlations. A singular correlation matrix is
    then an ordinary point rather than one at infinity.
    """

    def __init__(self, free: Array, oblique: Oblique) -> None:
        """`free` (n_patterns, J, K) marks the free loadings: one pattern for each start, or one for all."""
        _, self.n_items, self.n_factors = free.shape
        flat = free.reshape(len(free), -1)
        self.n_loadings = int(flat.sum(axis=1).max())
        self.dense = bool(flat.all())
        self.positions = np.argsort(~flat, axis=1, kind="stable")[:, : self.n_loadings]
        # Patterns with fewer free loadings than the widest are padded with loadings held at zero.
        self.live = np.take_along_axis(flat, self.positions, axis=1)
        self.padded = not self.live.all()
        cells = links_of(oblique, self.n_factors) | np.diag(linked(oblique, self.n_factors))
        cells[0, 0] = False
        self.oblique = bool(cells.any())
        self.rows, self.columns = np.nonzero(cells)

    def _cells(self, starts: Array) -> Array:
        """Places of the free loadings in the flattened batch."""
        positions = self.positions[starts] if len(self.positions) > 1 else self.positions
        if len(starts) == 1:
            return positions
        return positions + np.arange(len(starts))[:, None] * (self.n_items * self.n_factors)

    def gather(self, loadings: Array, starts: Array) -> Array:
        if self.dense:
            return loadings.reshape(len(loadings), -1)
        gathered = loadings.take(self._cells(starts))
        return gathered * self.live[starts] if self.padded else gathered

    def pack(self, fits: FitBatch) -> Array:
        root = np.linalg.cholesky(fits.correlation + 1e-4 * np.eye(self.n_factors))
        loadings = self.gather(fits.loadings, np.arange(len(fits.psi)))
        return np.hstack([loadings, from_uniquenesses(fits.psi), root[:, self.rows, self.columns]])

    def loadings(self, x: Array, starts: Array) -> Array:
        shape = (len(x), self.n_items, self.n_factors)
        if self.dense:
            return x[:, : self.n_loadings].reshape(shape)
        loadings = np.zeros(shape)
        values = x[:, : self.n_loadings]
        loadings.ravel()[self._cells(starts)] = values * self.live[starts] if self.padded else values
        return loadings

    def _root(self, x: Array) -> tuple[Array, Array]:
        root = np.zeros((len(x), self.n_factors, self.n_factors))
        diagonal(root)[...] = 1.0
        root[:, self.rows, self.columns] = x[:, self.n_loadings + self.n_items :]
        lengths = np.sqrt(inner(root, root))[:, :, None]
        return root / lengths, lengths

    def evaluate(self, discrepancy: Kernel, x: Array, starts: Array) -> tuple[Array, Array]:
        loadings, spread = self.loadings(x, starts), x[:, self.n_loadings : self.n_loadings + self.n_items]
        if not self.oblique:
            value, by_loading, by_psi = discrepancy(loadings, to_uniquenesses(spread))
            return value, np.concatenate([self.gather(by_loading, starts), 2 * spread * by_psi], axis=1)
        root, lengths = self._root(x)
        value, by_factor, by_psi = discrepancy(loadings @ root, to_uniquenesses(spread))
        by_root = transpose(loadings) @ by_factor
        by_root = (by_root - inner(by_root, root)[:, :, None] * root) / lengths
        by_loading = self.gather(by_factor @ np.ascontiguousarray(transpose(root)), starts)
        return value, np.concatenate([by_loading, 2 * spread * by_psi, by_root[:, self.rows, self.columns]], axis=1)

    def unpack(self, found: Minima) -> FitBatch:
        x = found.x
        psi = to_uniquenesses(x[:, self.n_loadings : self.n_loadings + self.n_items])
        fits = FitBatch.guess(self.loadings(x, np.arange(len(x))).copy(), psi)
        if self.oblique:
            root, _ = self._root(x)
            fits.correlation = root @ transpose(root)
            diagonal(fits.correlation)[...] = 1.0
        fits.value, fits.n_iter, fits.converged = found.value, found.n_iter, found.converged
        return fits

    def fit(
        self,
        discrepancy: Discrepancy,
        start: FitBatch,
        tol: float,
        max_iter: int,
        precondition: Preconditioner | None = None,
    ) -> FitBatch:
        objective = partial(self.evaluate, discrepancy)
        x = self.pack(start)
        found = minimize(objective, x, tol=tol, max_iter=max_iter, max_step=MAX_STEP, precondition=precondition)
        return self.unpack(found)
