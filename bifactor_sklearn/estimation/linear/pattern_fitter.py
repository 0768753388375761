"""Fit loadings with a given pattern of zeros, for a batch of patterns or starts.

There are b models in a batch, each of J items and K factors. The optimizer holds their free parameters as `x`
(b, n_parameters), and `starts` (b,) says which of the original starts those are, since finished ones leave the batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array, Batch, diagonal, inner, transpose
from ...core.optimize import Minima, Preconditioner, minimize
from .correlated_parts import Oblique, free_correlations_of, linked
from .discrepancy import Discrepancy, from_uniquenesses, to_uniquenesses

# Like a `Discrepancy`, this takes loadings on uncorrelated factors and uniquenesses to values and their two gradients.
DiscrepancyFunction = Callable[[Array, Array], tuple[Array, Array, Array]]

MAX_STEP = 2.0
# An unconverged fit must be lower by more than this to be preferred to a converged one.
CONVERGENCE_BONUS = 1e-7
# This is added to the diagonal of starting factor correlations, so that singular ones have a Cholesky factor too.
START_RIDGE = 1e-4


@dataclass
class FitBatch(Batch):
    """Models ``loadings @ correlation @ loadings.T + diag(psi)`` of a correlation matrix, and how their fits ended."""

    loadings: Array  # (b, J, K)
    correlation: Array  # (b, K, K)
    psi: Array  # (b, J)
    mean: Array  # (b, J) less the sample's; it is not zero only with missing answers
    value: Array  # (b,) of the discrepancy
    n_iter: Array  # (b,)
    converged: Array  # (b,)

    @classmethod
    def guess(cls, loadings: Array, psi: Array) -> "FitBatch":
        """Make starting values with uncorrelated factors, marked as not yet fitted."""
        n_models, _, n_factors = loadings.shape
        return cls(
            loadings=loadings,
            correlation=np.tile(np.eye(n_factors), (n_models, 1, 1)),
            psi=psi,
            mean=np.zeros(psi.shape),
            value=np.full(n_models, np.inf),
            n_iter=np.zeros(n_models, int),
            converged=np.zeros(n_models, bool),
        )

    def record_outcome(self, minima: Minima) -> None:
        """Take over the values, the numbers of iterations and the convergence of the optimizer's runs."""
        self.value = minima.value
        self.n_iter = minima.n_iter
        self.converged = minima.converged

    def scales(self) -> Array:
        """Compute the items' standard deviations (b, J) under each model."""
        communalities = inner(self.loadings @ self.correlation, self.loadings)
        return np.sqrt(communalities + self.psi)

    def standardized(self) -> Array:
        """Compute the loadings (b, J, K) of items with unit variance under each model."""
        return self.loadings / self.scales()[:, :, None]

    def widened(self, loadings: Array) -> "FitBatch":
        """Make starts with further uncorrelated factors, whose `loadings` (b, J, E) come out of the uniquenesses."""
        all_loadings = np.concatenate([self.loadings, loadings], axis=2)
        start = FitBatch.guess(all_loadings, self.psi - inner(loadings, loadings))
        n_factors = self.loadings.shape[2]
        start.correlation[:, :n_factors, :n_factors] = self.correlation
        start.mean = self.mean
        return start

    def best(self) -> "FitBatch":
        """Take the lowest fit as a batch of one. A converged fit wins over an unconverged one that is barely lower."""
        values = np.where(self.converged, self.value - CONVERGENCE_BONUS, self.value)
        return self.take([int(np.nanargmin(values))])


class PatternFitter:
    """The map between free parameters and models with a given pattern of zeros, and the fit over those parameters.

    The parameters are the free loadings, one root for each uniqueness and, if `oblique`, a lower triangle whose rows,
    scaled to unit length, are a Cholesky factor of the factors' correlations. A singular correlation matrix is
    then an ordinary point rather than one at infinity.
    """

    def __init__(self, free: Array, oblique: Oblique) -> None:
        """`free` (n_patterns, J, K) marks the free loadings: one pattern for each start, or one for all."""
        n_patterns, self.n_items, self.n_factors = free.shape
        flat_free = free.reshape(n_patterns, -1)
        self.n_loadings = int(flat_free.sum(axis=1).max())
        self.all_free = bool(flat_free.all())
        # The places (n_patterns, n_loadings) of the free loadings in a flattened loading matrix.
        self.positions = np.argsort(~flat_free, axis=1, kind="stable")[:, : self.n_loadings]
        # Patterns with fewer free loadings than the widest are padded with loadings held at zero.
        self.is_free = np.take_along_axis(flat_free, self.positions, axis=1)
        self.padded = not self.is_free.all()

        free_in_triangle = free_correlations_of(oblique, self.n_factors) | np.diag(linked(oblique, self.n_factors))
        # The first row has a single entry, which its scaling sets to 1.
        free_in_triangle[0, 0] = False
        self.oblique = bool(free_in_triangle.any())
        self.triangle_rows, self.triangle_columns = np.nonzero(free_in_triangle)

        self.loading_part = slice(0, self.n_loadings)
        self.uniqueness_part = slice(self.n_loadings, self.n_loadings + self.n_items)
        self.triangle_part = slice(self.n_loadings + self.n_items, None)

    def _batch_positions(self, starts: Array) -> Array:
        """Find the places (b, n_loadings) of the free loadings in the flattened batch of loading matrices."""
        positions = self.positions[starts] if len(self.positions) > 1 else self.positions
        if len(starts) == 1:
            return positions
        return positions + np.arange(len(starts))[:, None] * (self.n_items * self.n_factors)

    def _free_entries(self, matrices: Array, starts: Array) -> Array:
        """Pick the entries (b, n_loadings) of loadings, or of gradients in them (b, J, K), that are free."""
        if self.all_free:
            return matrices.reshape(len(matrices), -1)
        entries = matrices.take(self._batch_positions(starts))
        return entries * self.is_free[starts] if self.padded else entries

    def pack(self, fits: FitBatch) -> Array:
        """Compute the free parameters `x` of the models in `fits`."""
        cholesky = np.linalg.cholesky(fits.correlation + START_RIDGE * np.eye(self.n_factors))
        free_loadings = self._free_entries(fits.loadings, np.arange(len(fits.psi)))
        triangle = cholesky[:, self.triangle_rows, self.triangle_columns]
        return np.hstack([free_loadings, from_uniquenesses(fits.psi), triangle])

    def loadings(self, x: Array, starts: Array) -> Array:
        """Build the loading matrices (b, J, K) from the parameters. If all loadings are free, they may share memory."""
        shape = (len(x), self.n_items, self.n_factors)
        entries = x[:, self.loading_part]
        if self.all_free:
            return entries.reshape(shape)
        loadings = np.zeros(shape)
        loadings.ravel()[self._batch_positions(starts)] = entries * self.is_free[starts] if self.padded else entries
        return loadings

    def _cholesky_factor(self, x: Array) -> tuple[Array, Array]:
        """Build the Cholesky factors (b, K, K) of the correlations, and give their rows' lengths before scaling."""
        triangle = np.zeros((len(x), self.n_factors, self.n_factors))
        diagonal(triangle)[...] = 1.0
        triangle[:, self.triangle_rows, self.triangle_columns] = x[:, self.triangle_part]
        lengths = np.sqrt(inner(triangle, triangle))[:, :, None]
        return triangle / lengths, lengths

    def evaluate(self, discrepancy: DiscrepancyFunction, x: Array, starts: Array) -> tuple[Array, Array]:
        """Compute the discrepancy's values (b,) at the parameters `x`, and its gradients (b, n_parameters) in them."""
        loadings = self.loadings(x, starts)
        psi_roots = x[:, self.uniqueness_part]
        psi = to_uniquenesses(psi_roots)
        if not self.oblique:
            value, by_loading, by_psi = discrepancy(loadings, psi)
            return value, np.concatenate([self._free_entries(by_loading, starts), 2 * psi_roots * by_psi], axis=1)

        # The discrepancy sees loadings on uncorrelated factors, and the chain rule leads back from those.
        cholesky, lengths = self._cholesky_factor(x)
        value, by_uncorrelated, by_psi = discrepancy(loadings @ cholesky, psi)
        by_loading = by_uncorrelated @ np.ascontiguousarray(transpose(cholesky))
        by_cholesky = transpose(loadings) @ by_uncorrelated
        # A change along a row of the triangle is undone by the row's scaling, so that part of the gradient drops out.
        by_triangle = (by_cholesky - inner(by_cholesky, cholesky)[:, :, None] * cholesky) / lengths
        gradients = [
            self._free_entries(by_loading, starts),
            2 * psi_roots * by_psi,
            by_triangle[:, self.triangle_rows, self.triangle_columns],
        ]
        return value, np.concatenate(gradients, axis=1)

    def unpack(self, minima: Minima) -> FitBatch:
        """Build the models at which the optimizer's runs ended."""
        x = minima.x
        loadings = self.loadings(x, np.arange(len(x))).copy()
        fits = FitBatch.guess(loadings, to_uniquenesses(x[:, self.uniqueness_part]))
        if self.oblique:
            cholesky, _ = self._cholesky_factor(x)
            fits.correlation = cholesky @ transpose(cholesky)
            diagonal(fits.correlation)[...] = 1.0
        fits.record_outcome(minima)
        return fits

    def fit(
        self,
        discrepancy: Discrepancy,
        start: FitBatch,
        tol: float,
        max_iter: int,
        precondition: Preconditioner | None = None,
    ) -> FitBatch:
        """Minimize the discrepancy from each of the models in `start`."""
        objective = partial(self.evaluate, discrepancy)
        x = self.pack(start)
        minima = minimize(objective, x, tol=tol, max_iter=max_iter, max_step=MAX_STEP, precondition=precondition)
        return self.unpack(minima)
