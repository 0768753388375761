"""Unrestricted factor extraction, with the loadings profiled out and the uniquenesses bounded."""

import numpy as np

from ...core.arrays import Array, diagonal, inner
from ...core.optimize import Minima, minimize
from .discrepancy import (
    LOWEST_UNIQUENESS,
    Discrepancy,
    LeastSquares,
    WeightedLeastSquares,
    from_uniquenesses,
    to_uniquenesses,
)
from .structure import FitBatch, PatternFitter

RETRIES = 6
RETRY_ITEMS = 300


def most_factors(n_items: int) -> int:
    """Ledermann's bound: the most unrestricted factors that leave no negative degrees of freedom."""
    return int((2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2 + 1e-9)


def n_unrestricted_parameters(n_items: int, n_factors: int) -> int:
    """Loadings, less those that rotation leaves open, and uniquenesses."""
    return n_items * (n_factors + 1) - n_factors * (n_factors - 1) // 2


def extract(discrepancy: Discrepancy, n_factors: int, tol: float, max_iter: int, retry: bool = True) -> FitBatch:
    """The best unrotated solution, as a batch of one.

    Local optima arise when a weak last factor has a choice of items to explain. So after a fit from the squared
    multiple correlations, the worst-fitted items are each offered the chance, and items on the bound a way off it.
    """
    sample = discrepancy.sample
    n_items = len(sample)
    if isinstance(discrepancy, WeightedLeastSquares):
        start = extract(LeastSquares(discrepancy.spectrum, False), n_factors, 1e-3, max_iter, retry=False)
        return PatternFitter(np.ones(start.loadings.shape, dtype=bool), False).fit(discrepancy, start, tol, max_iter)

    def objective(x: Array, starts: Array) -> tuple[Array, Array]:
        psi = to_uniquenesses(x)
        value, _, by_psi = discrepancy(discrepancy.best_factors(psi, n_factors), psi)
        return value, 2 * x * by_psi

    def descend(psi: Array) -> Minima:
        return minimize(objective, from_uniquenesses(psi), tol=tol, max_iter=max_iter, max_step=0.5)

    unexplained = 1 / discrepancy.spectrum.inverse_diagonal(0.02)
    first = np.clip((1 - 0.5 * n_factors / n_items) * unexplained, 0.05, 0.95)
    best = descend(first[None])
    for _ in range(3 if retry and 3 < n_items <= RETRY_ITEMS and n_factors > 1 else 0):
        psi = to_uniquenesses(best.x)
        factors = discrepancy.best_factors(psi, n_factors)[0]
        residual = (sample - factors @ factors.T) / np.sqrt(psi * psi.T)
        diagonal(residual)[...] = 0.0
        worst = np.argsort(-inner(residual, residual))[:RETRIES]
        retries = np.tile(np.where(psi > 4 * LOWEST_UNIQUENESS, psi, first), (len(worst), 1))
        retries[np.arange(len(worst)), worst] *= 0.1
        found = descend(retries)
        found = found.take([int(np.where(found.converged, found.value, np.inf).argmin())])
        if not found.converged[0] or found.value[0] > best.value[0] - 1e-7 * best.converged[0]:
            break
        best = found
    psi = to_uniquenesses(best.x)
    fits = FitBatch.guess(discrepancy.best_factors(psi, n_factors), psi)
    fits.value, fits.n_iter, fits.converged = best.value, best.n_iter, best.converged
    return fits
