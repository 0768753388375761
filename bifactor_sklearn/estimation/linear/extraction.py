"""Unrestricted extraction of K factors from J items, with the loadings profiled out and the uniquenesses bounded."""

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
from .pattern_fitter import FitBatch, PatternFitter

MAX_STEP = 0.5
# The tolerance of a fit that only serves as a start.
START_TOL = 1e-3
# Squared multiple correlations are computed with the eigenvalues raised to this, since the matrix may be singular.
START_EIGENVALUE = 0.02
# Starting uniquenesses are kept within this range, well away from 0 and 1.
START_UNIQUENESS_RANGE = (0.05, 0.95)

# To escape a local optimum there are up to this many rounds, each with this many new starts, up to this many items.
RETRY_ROUNDS = 3
RETRY_STARTS = 6
MOST_RETRY_ITEMS = 300
# A new start multiplies one item's uniqueness by this, which draws a factor toward that item.
RETRY_SHRINKAGE = 0.1
# A uniqueness no larger than this is as good as on its bound, and goes back to its first starting value.
NEAR_BOUND = 4 * LOWEST_UNIQUENESS
# A new start replaces a converged fit only if it is lower by this.
LEAST_IMPROVEMENT = 1e-7


def most_factors(n_items: int) -> int:
    """Compute Ledermann's bound: the most unrestricted factors that leave no negative degrees of freedom."""
    bound = (2 * n_items + 1 - np.sqrt(8 * n_items + 1)) / 2
    # Rounding must not push a whole number down to the one below.
    return int(bound + 1e-9)


def n_unrestricted_parameters(n_items: int, n_factors: int) -> int:
    """Count the loadings and the uniquenesses, less the K (K - 1) / 2 parameters that rotation leaves open."""
    return n_items * (n_factors + 1) - n_factors * (n_factors - 1) // 2


def extract(discrepancy: Discrepancy, n_factors: int, tol: float, max_iter: int, retry: bool = True) -> FitBatch:
    """Find the best unrotated solution, as a batch of one.

    Local optima arise when a weak last factor has a choice of items to explain. So after a fit from the squared
    multiple correlations, `retry` starts again from each of the worst-fitted items, and moves items off the bound.
    """
    if isinstance(discrepancy, WeightedLeastSquares):
        return _extract_weighted(discrepancy, n_factors, tol, max_iter)

    def objective(roots: Array, starts: Array) -> tuple[Array, Array]:
        psi = to_uniquenesses(roots)
        value, _, by_psi = discrepancy(discrepancy.best_factors(psi, n_factors), psi)
        return value, 2 * roots * by_psi

    def minimize_from(psi: Array) -> Minima:
        return minimize(objective, from_uniquenesses(psi), tol=tol, max_iter=max_iter, max_step=MAX_STEP)

    first_psi = _starting_uniquenesses(discrepancy, n_factors)
    best = minimize_from(first_psi[None])

    n_items = len(discrepancy.sample)
    if retry and n_factors > 1 and 3 < n_items <= MOST_RETRY_ITEMS:
        for _ in range(RETRY_ROUNDS):
            retries = minimize_from(_retry_starts(discrepancy, n_factors, to_uniquenesses(best.x), first_psi))
            converged_values = np.where(retries.converged, retries.value, np.inf)
            challenger = retries.take([int(converged_values.argmin())])
            margin = LEAST_IMPROVEMENT if best.converged[0] else 0.0
            if not challenger.converged[0] or challenger.value[0] > best.value[0] - margin:
                break
            best = challenger

    psi = to_uniquenesses(best.x)
    fit = FitBatch.guess(discrepancy.best_factors(psi, n_factors), psi)
    fit.record_outcome(best)
    return fit


def _extract_weighted(discrepancy: WeightedLeastSquares, n_factors: int, tol: float, max_iter: int) -> FitBatch:
    """Fit all loadings as free parameters, from an unweighted fit. With weights they cannot be profiled out."""
    unweighted = LeastSquares(discrepancy.spectrum, generalized=False)
    start = extract(unweighted, n_factors, START_TOL, max_iter, retry=False)
    all_free = np.ones(start.loadings.shape, dtype=bool)
    return PatternFitter(all_free, oblique=False).fit(discrepancy, start, tol, max_iter)


def _starting_uniquenesses(discrepancy: Discrepancy, n_factors: int) -> Array:
    """Compute ``(1 - K / 2J)`` times one minus each item's squared multiple correlation (J,)."""
    n_items = len(discrepancy.sample)
    unexplained = 1 / discrepancy.spectrum.inverse_diagonal(START_EIGENVALUE)
    return np.clip((1 - 0.5 * n_factors / n_items) * unexplained, *START_UNIQUENESS_RANGE)


def _retry_starts(discrepancy: Discrepancy, n_factors: int, psi: Array, first_psi: Array) -> Array:
    """Make new starting uniquenesses (n_starts, J) from the fitted `psi` (1, J), one for each worst-fitted item."""
    loadings = discrepancy.best_factors(psi, n_factors)[0]
    residuals = (discrepancy.sample - loadings @ loadings.T) / np.sqrt(psi * psi.T)
    diagonal(residuals)[...] = 0.0
    worst_items = np.argsort(-inner(residuals, residuals))[:RETRY_STARTS]

    off_the_bound = np.where(psi > NEAR_BOUND, psi, first_psi)
    starts = np.tile(off_the_bound, (len(worst_items), 1))
    starts[np.arange(len(worst_items)), worst_items] *= RETRY_SHRINKAGE
    return starts
