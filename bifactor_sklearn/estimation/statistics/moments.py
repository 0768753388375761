"""Means and covariances of answers, with or without gaps."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, apply, blocks, inner, invert, unique_rows

BLOCK_CELLS = 2**16


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Mean and covariance (divided by the total weight) of complete rows, in one pass that copies only a block."""
    n_items = values.shape[1]
    shift = values[:: max(1, len(values) // 100)].mean(axis=0)
    total, products = np.zeros(n_items), np.zeros((n_items, n_items))
    unit = bool((weights == 1).all())
    for rows in blocks(len(values), max(BLOCK_CELLS // n_items, 4 * n_items)):
        block = values[rows] - shift
        total += weights[rows] @ block
        if not unit:
            block *= np.sqrt(weights[rows])[:, None]
        products += block.T @ block
    offset = total / weights.sum()
    return shift + offset, products / weights.sum() - np.outer(offset, offset)


@dataclass
class Saturated:
    """The unrestricted normal fit; `deviance` is -2 log-likelihood without the constant in 2 pi."""

    mean: Array
    covariance: Array
    deviance: float
    converged: bool


class Imputer:
    """One EM step for an unrestricted normal. Rows with the same number of gaps are handled in one batch."""

    def __init__(self, values: Array, weights: Array) -> None:
        missing = np.isnan(values)
        n_missing = missing.sum(axis=1)
        self.total = weights.sum()
        self.complete_weight = weights[n_missing == 0].sum()
        size = values.shape[1]
        self.complete_mean, self.complete_covariance = np.zeros(size), np.zeros((size, size))
        if self.complete_weight:
            whole = n_missing == 0
            self.complete_mean, self.complete_covariance = weighted_moments(values[whole], weights[whole])
        self.batches = []
        for count in np.unique(n_missing[n_missing > 0]):
            chosen = np.flatnonzero(n_missing == count)
            for part in blocks(len(chosen), 2**20 // max(count**2, size)):
                rows = chosen[part]
                first, pattern = unique_rows(missing[rows])
                holes = np.nonzero(missing[rows[first]])[1].reshape(-1, count)
                cells = np.arange(len(rows))[:, None] * size + holes[pattern]
                self.batches.append((np.nan_to_num(values[rows]), weights[rows], holes, pattern, cells))

    def __call__(self, state: Array) -> tuple[float, Array]:
        """Deviance at `state` (the mean stacked on the covariance) and the next state."""
        mean, size = state[0], state.shape[1]
        log_determinant = 2 * np.log(np.diag(np.linalg.cholesky(state[1:]))).sum()
        precision = np.linalg.inv(state[1:])
        offset = self.complete_mean - mean
        sums = self.complete_weight * offset
        products = self.complete_weight * (self.complete_covariance + np.outer(offset, offset))
        spread = np.zeros(size * size)
        deviance = self.total * log_determinant
        for values, weights, holes, pattern, cells in self.batches:
            pairs = holes[:, :, None] * size + holes[:, None, :]
            conditional, log_determinants = invert(precision.ravel()[pairs])
            counts = np.bincount(pattern, weights)
            filled = np.ascontiguousarray(values - mean)
            filled.ravel()[cells] = 0.0
            filled.ravel()[cells] = -apply(conditional[pattern], (filled @ precision).ravel()[cells])
            sums = sums + weights @ filled
            products = products + filled.T @ (filled * weights[:, None])
            spread += np.bincount(pairs.ravel(), (counts[:, None, None] * conditional).ravel(), size * size)
            deviance += counts @ log_determinants
        deviance += inner(precision.ravel(), products.ravel())
        step = sums / self.total
        covariance = (products + spread.reshape(size, size)) / self.total - np.outer(step, step)
        return float(deviance), np.vstack([mean + step, (covariance + covariance.T) / 2])


def saturated_moments(values: Array, weights: Array, state: Array, max_cycles: int = 200) -> Saturated:
    """Full-information mean and covariance of standardized answers, by EM with squared extrapolation.

    The starting `state` is a mean stacked on a covariance. With few rows or dependent columns the likelihood is
    unbounded. The run then stops short of a singular matrix and reports that it has not converged.
    """
    step = Imputer(values, weights)

    def regular(candidate: Array) -> bool:
        return bool(np.linalg.eigvalsh(candidate[1:])[0] > 1e-7)

    deviance, once = step(state)
    for _ in range(max_cycles):
        if not regular(once):
            break
        once_deviance, twice = step(once)
        if deviance - once_deviance < 1e-10 * step.total:
            return Saturated(twice[0], twice[1:], once_deviance, True)
        first, second = once - state, twice - 2 * once + state
        reach = np.clip(np.linalg.norm(first) / max(float(np.linalg.norm(second)), 1e-300), 1, 50)
        leap = state + 2 * reach * first + reach**2 * second
        leap_deviance, after = step(leap) if regular(leap) else (np.inf, leap)
        if leap_deviance < once_deviance:
            state, deviance, once = leap, leap_deviance, after
        else:
            state, deviance, once = once, once_deviance, twice
    return Saturated(once[0], once[1:], deviance, False)
