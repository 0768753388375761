"""Means and covariances of answers, complete or with some missing.

There are n rows of answers to J items, with NaN for a missing answer. The EM algorithm holds its parameters in one
array of shape (J + 1, J), the `state`, which is the mean stacked on the covariance matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, apply, blocks, inner, invert, unique_rows

# Complete and incomplete rows are worked on in blocks of about this many numbers, which bounds the temporaries.
BLOCK_CELLS = 2**16
INCOMPLETE_BLOCK_CELLS = 2**20
# About this many rows give the rough mean that is subtracted first, so that sums of squares lose no digits.
ROUGH_MEAN_ROWS = 100

# EM has converged when a step lowers the deviance by less than this for each respondent.
DEVIANCE_TOL = 1e-10
# A covariance matrix of standardized answers counts as singular unless its eigenvalues exceed this.
LOWEST_EIGENVALUE = 1e-7
# The longest step of squared extrapolation. One of length 1 is the same as two EM steps.
LONGEST_EXTRAPOLATION = 50


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Compute the mean (J,) and covariance (J, J) of complete rows (n, J), in one pass that copies only a block.

    The covariance is divided by the total weight.
    """
    n_rows, n_items = values.shape
    rough_mean = values[:: max(1, n_rows // ROUGH_MEAN_ROWS)].mean(axis=0)
    unweighted = bool((weights == 1).all())

    sums = np.zeros(n_items)
    products = np.zeros((n_items, n_items))
    for rows in blocks(n_rows, max(BLOCK_CELLS // n_items, 4 * n_items)):
        deviations = values[rows] - rough_mean
        sums += weights[rows] @ deviations
        if not unweighted:
            deviations *= np.sqrt(weights[rows])[:, None]
        products += deviations.T @ deviations

    total_weight = weights.sum()
    mean_deviation = sums / total_weight
    covariance = products / total_weight - np.outer(mean_deviation, mean_deviation)
    return rough_mean + mean_deviation, covariance


@dataclass
class SaturatedFit:
    """The fit of the unrestricted normal model. Its `deviance` is -2 log-likelihood without the constant in 2 pi."""

    mean: Array
    covariance: Array
    deviance: float
    converged: bool


class _IncompleteRows(NamedTuple):
    """A block of rows that all have the same number of missing answers."""

    values: Array  # (n_rows, J), with 0 for a missing answer
    weights: Array  # (n_rows,)
    missing_items: Array  # (n_patterns, n_missing) the items that each distinct pattern lacks
    pattern: Array  # (n_rows,) each row's place among those patterns
    missing_cells: Array  # (n_rows, n_missing) the places of the missing answers in the flattened `values`


def _group_incomplete_rows(values: Array, weights: Array, missing: Array, n_missing: Array) -> list[_IncompleteRows]:
    """Put the incomplete rows into blocks by their number of missing answers, so that each block is one batch."""
    n_items = values.shape[1]
    groups = []
    for count in np.unique(n_missing[n_missing > 0]):
        rows_with_count = np.flatnonzero(n_missing == count)
        for part in blocks(len(rows_with_count), INCOMPLETE_BLOCK_CELLS // max(count**2, n_items)):
            rows = rows_with_count[part]
            examples, pattern = unique_rows(missing[rows])
            missing_items = np.nonzero(missing[rows[examples]])[1].reshape(-1, count)
            missing_cells = np.arange(len(rows))[:, None] * n_items + missing_items[pattern]
            groups.append(
                _IncompleteRows(np.nan_to_num(values[rows]), weights[rows], missing_items, pattern, missing_cells)
            )
    return groups


class EMStep:
    """One step of the EM algorithm for the unrestricted normal model. Complete rows enter through their moments."""

    def __init__(self, values: Array, weights: Array) -> None:
        n_items = values.shape[1]
        missing = np.isnan(values)
        n_missing = missing.sum(axis=1)
        complete = n_missing == 0
        self.total = weights.sum()
        self.complete_weight = weights[complete].sum()
        if self.complete_weight:
            self.complete_mean, self.complete_covariance = weighted_moments(values[complete], weights[complete])
        else:
            self.complete_mean = np.zeros(n_items)
            self.complete_covariance = np.zeros((n_items, n_items))
        self.incomplete_rows = _group_incomplete_rows(values, weights, missing, n_missing)

    def __call__(self, state: Array) -> tuple[float, Array]:
        """Compute the deviance at `state` (J + 1, J), and the state after one EM step.

        With P the inverse of the covariance matrix, a row's missing answers (m) given its observed ones (o) have the
        covariance ``inv(P_mm)``, and deviate from their means by ``-inv(P_mm) @ P_mo @ (x_o - mean_o)`` on average.
        """
        n_items = state.shape[1]
        mean = state[0]
        covariance = state[1:]
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(covariance))).sum()
        precision = np.linalg.inv(covariance)

        # The E step sums the deviations from `mean` and their products, with expectations for the missing answers.
        complete_deviation = self.complete_mean - mean
        sums = self.complete_weight * complete_deviation
        products = self.complete_weight * (self.complete_covariance + np.outer(complete_deviation, complete_deviation))
        conditional_covariance_sum = np.zeros(n_items * n_items)
        deviance = self.total * log_determinant
        for values, weights, missing_items, pattern, missing_cells in self.incomplete_rows:
            missing_pairs = missing_items[:, :, None] * n_items + missing_items[:, None, :]
            conditional_covariances, log_determinants = invert(precision.ravel()[missing_pairs])
            pattern_weights = np.bincount(pattern, weights)

            deviations = np.ascontiguousarray(values - mean)
            deviations.ravel()[missing_cells] = 0.0
            from_observed = (deviations @ precision).ravel()[missing_cells]
            deviations.ravel()[missing_cells] = -apply(conditional_covariances[pattern], from_observed)

            sums = sums + weights @ deviations
            products = products + deviations.T @ (deviations * weights[:, None])
            conditional_covariance_sum += np.bincount(
                missing_pairs.ravel(),
                weights=(pattern_weights[:, None, None] * conditional_covariances).ravel(),
                minlength=n_items * n_items,
            )
            # The log-determinant of the observed items' covariance is that of the whole matrix plus that of P_mm.
            deviance += pattern_weights @ log_determinants
        deviance += inner(precision.ravel(), products.ravel())

        # The M step takes the moments of those sums.
        mean_step = sums / self.total
        expected_products = products + conditional_covariance_sum.reshape(n_items, n_items)
        next_covariance = expected_products / self.total - np.outer(mean_step, mean_step)
        next_state = np.vstack([mean + mean_step, (next_covariance + next_covariance.T) / 2])
        return float(deviance), next_state


def saturated_moments(values: Array, weights: Array, state: Array, max_cycles: int = 200) -> SaturatedFit:
    """Estimate the full-information mean and covariance of standardized answers, by EM with squared extrapolation.

    The run starts from `state`. With few rows or dependent columns the likelihood is unbounded. The run then stops
    short of a singular matrix and reports that it has not converged.
    """
    em_step = EMStep(values, weights)
    deviance, after_one = em_step(state)
    for _ in range(max_cycles):
        if not _is_nonsingular(after_one):
            break
        deviance_after_one, after_two = em_step(after_one)
        if deviance - deviance_after_one < DEVIANCE_TOL * em_step.total:
            return SaturatedFit(after_two[0], after_two[1:], deviance_after_one, converged=True)

        extrapolated = _extrapolate(state, after_one, after_two)
        if _is_nonsingular(extrapolated):
            extrapolated_deviance, after_extrapolated = em_step(extrapolated)
            if extrapolated_deviance < deviance_after_one:
                state = extrapolated
                deviance = extrapolated_deviance
                after_one = after_extrapolated
                continue

        # The extrapolation did not help, so the run goes on from the plain EM step.
        state = after_one
        deviance = deviance_after_one
        after_one = after_two
    return SaturatedFit(after_one[0], after_one[1:], deviance, converged=False)


def _is_nonsingular(state: Array) -> bool:
    return bool(np.linalg.eigvalsh(state[1:])[0] > LOWEST_EIGENVALUE)


def _extrapolate(state: Array, after_one: Array, after_two: Array) -> Array:
    """Extrapolate from a state and the two EM steps that follow it, along their first and second differences."""
    first_difference = after_one - state
    second_difference = after_two - 2 * after_one + state
    second_norm = max(float(np.linalg.norm(second_difference)), 1e-300)
    length = np.clip(np.linalg.norm(first_difference) / second_norm, 1, LONGEST_EXTRAPOLATION)
    return state + 2 * length * first_difference + length**2 * second_difference
