"""Uncorrelated factors on any pattern of free loadings, fitted by Fisher scoring.

A search changes a pattern a little and refits it, hundreds of times. From such starts Fisher scoring needs a handful of
steps, and its information matrix also says which loading to free or to fix next.

With W the inverse of the implied matrix, A = W Lambda and M = Lambda' A, one respondent's information is
``W[j, l] M[k, m] + A[j, m] A[l, k]`` between loadings (j, k) and (l, m), ``W[j, l] A[l, k]`` between loading (j, k) and
uniqueness l, and ``W[j, l] ** 2 / 2`` between two uniquenesses.

There are J items, K factors and P parameters: the free loadings, then the uniquenesses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from ...core.arrays import Array, diagonal, inner, invert
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.noise_adjusted import AdjustedMatrix

# A wide normal prior on each loading, which settles what the data leave open, such as the split within a pair.
LOADING_PRECISION = 3.0
# Scoring stops when a step promises to lower the deviance by less than this.
DEVIANCE_TOL = 0.3
MOST_STEPS = 25
LONGEST_STEP = 0.25
STEP_LENGTHS = (1.0, 0.4, 0.1)
# A uniqueness starts at least this far above its bound, and no step covers more than this share of the distance.
START_MARGIN = 0.05
FRACTION_TO_BOUND = 0.8
# A residual is standardized by no smaller a uniqueness than this, so that a near Heywood case does not inflate it.
LEAST_STANDARDIZING_UNIQUENESS = 0.2


@dataclass(frozen=True, eq=False)
class SparseFit:
    """A fitted pattern. The first factor is the general one, and is free on all items."""

    free: Array  # (J, K)
    loadings: Array  # (J, K), zero where not free
    uniquenesses: Array  # (J,) with the target's added error
    deviance: float  # -2 log-posterior, up to a constant

    @property
    def n_factors(self) -> int:
        return self.free.shape[1]

    def implied(self) -> Array:
        return self.loadings @ self.loadings.T + np.diag(self.uniquenesses)


class _Evaluation:
    """The deviance at one set of parameters, and its derivatives."""

    def __init__(self, target: AdjustedMatrix, free: Array, loadings: Array, uniquenesses: Array) -> None:
        self.target = target
        self.items, self.factors = np.nonzero(free)
        self.loadings = loadings
        self.implied = loadings @ loadings.T
        diagonal(self.implied)[...] += uniquenesses
        weighted = loadings / uniquenesses[:, None]
        factor_covariance = invert(np.eye(free.shape[1]) + loadings.T @ weighted)[0]  # given the items
        self.score_weights = weighted @ factor_covariance  # A
        self.inverse = np.diag(1 / uniquenesses) - self.score_weights @ weighted.T  # W
        self.determinacy = np.eye(free.shape[1]) - factor_covariance  # M
        # A prior in proportion to this distance keeps each uniqueness off its bound.
        self.above_bound = uniquenesses - _lowest_uniquenesses(target)
        log_prior = np.log(self.above_bound).sum() - LOADING_PRECISION * np.sum(loadings**2) / 2
        deviance = -2 * (target.log_likelihood(self.implied, self.inverse) + log_prior)
        self.fit = SparseFit(free, loadings, uniquenesses, float(deviance))

    def gradient(self) -> tuple[Array, Array]:
        """Return the log-posterior's gradient in all loadings (J, K), free or not, and in the uniquenesses (J,)."""
        weighted_residuals = self.target.n_samples * self.inverse @ self.target.residual(self.implied) @ self.inverse
        loading_gradient = weighted_residuals @ self.loadings - LOADING_PRECISION * self.loadings
        uniqueness_gradient = weighted_residuals.diagonal() / 2 + 1 / self.above_bound
        return loading_gradient, uniqueness_gradient

    def information_with(self, items: Array, factors: Array) -> Array:
        """Return the information (n, P) between the parameters and n loadings, given by `items` and `factors` (n,)."""
        inverse = self.inverse[items]
        score_weights = self.score_weights.T[factors]
        with_loadings = inverse[:, self.items] * self.determinacy[factors][:, self.factors]
        with_loadings += self.score_weights[items][:, self.factors] * score_weights[:, self.items]
        return self.target.n_samples * np.hstack([with_loadings, inverse * score_weights])

    def information(self) -> Array:
        """Return the information (P, P) about the parameters, with their priors' precisions."""
        n_free = len(self.items)
        size = n_free + len(self.above_bound)
        information = np.empty((size, size))
        information[:n_free] = self.information_with(self.items, self.factors)
        information[n_free:, :n_free] = information[:n_free, n_free:].T
        information[n_free:, n_free:] = self.target.n_samples * self.inverse**2 / 2
        diagonal(information)[:n_free] += LOADING_PRECISION
        diagonal(information)[n_free:] += 1 / self.above_bound**2
        return information


def _lowest_uniquenesses(target: AdjustedMatrix) -> Array:
    return target.variances - 1 + LOWEST_UNIQUENESS


def fit_sparse(target: AdjustedMatrix, free: Array, start: Array, max_steps: int = MOST_STEPS) -> SparseFit:
    """Fit the pattern `free` (J, K) from the `start` loadings (J, K), of which those that are not free are ignored."""
    loadings = start * free
    uniquenesses = np.maximum(target.variances - inner(loadings, loadings), _lowest_uniquenesses(target) + START_MARGIN)
    current = _Evaluation(target, free, loadings, uniquenesses)
    for _ in range(max_steps):
        loading_gradient, uniqueness_gradient = current.gradient()
        gradient = np.concatenate([loading_gradient[free], uniqueness_gradient])
        step = dposv(current.information().T, gradient, overwrite_a=True)[1]
        if not gradient @ step > DEVIANCE_TOL:
            break
        improved = _line_search(current, step)
        if improved is None:
            break
        current = improved
    return current.fit


def _line_search(current: _Evaluation, step: Array) -> _Evaluation | None:
    """Return the first of a few ever shorter moves along `step` (P,) that lowers the deviance."""
    fit = current.fit
    loading_step = np.zeros(fit.free.shape)
    loading_step[fit.free] = step[: len(current.items)]
    uniqueness_step = step[len(current.items) :]
    longest = min(1.0, LONGEST_STEP / np.abs(step).max())
    for length in STEP_LENGTHS:
        loadings = fit.loadings + length * longest * loading_step
        largest_fall = FRACTION_TO_BOUND * current.above_bound
        uniquenesses = fit.uniquenesses + np.maximum(length * longest * uniqueness_step, -largest_fall)
        tried = _Evaluation(current.target, fit.free, loadings, uniquenesses)
        if tried.fit.deviance < fit.deviance:
            return tried
    return None


@dataclass(frozen=True, eq=False)
class LoadingTests:
    """A test of each loading (J, K) against zero.

    A free loading has Wald's statistic and its estimate. A fixed one has the score statistic (the modification index)
    and the value that it would be expected to take.
    """

    chi_square: Array
    values: Array


def loading_tests(target: AdjustedMatrix, fit: SparseFit) -> LoadingTests:
    """Test every loading of a fitted pattern against zero, one at a time."""
    point = _Evaluation(target, fit.free, fit.loadings, fit.uniquenesses)
    cholesky = dpotrf(point.information(), lower=True)[0]
    whitening = dtrtri(cholesky, lower=True)[0]
    variances = np.sum(whitening**2, axis=0)[: len(point.items)]
    chi_square = np.zeros(fit.free.shape)
    chi_square[fit.free] = fit.loadings[fit.free] ** 2 / variances

    # The fixed loadings' scores and information are taken net of the free parameters, which may not have converged.
    items, factors = np.nonzero(~fit.free)
    loading_gradient, uniqueness_gradient = point.gradient()
    through_free = point.information_with(items, factors) @ whitening.T
    remaining_step = whitening @ np.concatenate([loading_gradient[fit.free], uniqueness_gradient])
    scores = loading_gradient[items, factors] - through_free @ remaining_step
    alone = point.inverse[items, items] * point.determinacy[factors, factors] + point.score_weights[items, factors] ** 2
    precisions = target.n_samples * alone + LOADING_PRECISION - inner(through_free, through_free)
    precisions = np.maximum(precisions, LOADING_PRECISION)
    chi_square[items, factors] = scores**2 / precisions
    values = fit.loadings.copy()
    values[items, factors] = scores / precisions
    return LoadingTests(chi_square, values)


def standardized_residuals(target: AdjustedMatrix, fit: SparseFit) -> Array:
    """Return the residual correlations (J, J) of the items' unique parts, with zeros on the diagonal."""
    scales = np.sqrt(np.maximum(fit.uniquenesses, LEAST_STANDARDIZING_UNIQUENESS))
    residuals = target.residual(fit.implied()) / np.outer(scales, scales)
    np.fill_diagonal(residuals, 0.0)
    return residuals
