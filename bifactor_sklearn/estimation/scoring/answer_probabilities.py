"""The log-probability of each ordinal answer as a function of its item's linear predictor, interpolated from a table.

There are n rows, J items with at most m categories each, and K standard normal factors. Predictors and thresholds are
in units of the standard deviation of the item's residual.
"""

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array

# The table has this many knots for each unit of the predictor.
KNOTS_PER_UNIT = 12
# It reaches out to this many standard deviations of the factors.
FACTOR_RANGE = 12.0
# Between two knots the log-probability is the parabola through these three Chebyshev points of the unit interval.
CHEBYSHEV_POINTS = (1 + np.sqrt(0.75) * np.array([-1.0, 0.0, 1.0])) / 2
# This matrix takes the values at those points to the parabola's constant, linear and quadratic coefficients.
TO_COEFFICIENTS = np.linalg.inv(np.vander(CHEBYSHEV_POINTS, increasing=True)).T
# Probabilities are raised to this, so that their logarithms are finite.
LOWEST_PROBABILITY = 1e-300


def log_interval_probability(lower: Array, upper: Array, predictor: Array) -> Array:
    """Compute ``log P(lower < predictor + Z < upper)`` elementwise, for a standard normal Z.

    The interval is mirrored into the lower tail, where the distribution function is accurate.
    """
    half_width = (upper - lower) / 2
    distance = np.abs(predictor - (lower + half_width))
    probability = ndtr(half_width - distance) - ndtr(-half_width - distance)
    return np.log(np.maximum(probability, LOWEST_PROBABILITY))


class LogProbabilityTable:
    """A piecewise quadratic interpolation of the log-probability of every answer to every item.

    It is several times quicker than the normal distribution function, and good to single precision. The coefficients
    are held in flat arrays, ordered by item, then by answer and then by knot.
    """

    def __init__(self, cuts: Array, predictor_sds: Array) -> None:
        """`cuts` (J, m + 1) are the categories' edges, and `predictor_sds` (J,) the predictors' standard deviations."""
        # An item's knots are numbered from minus its last knot to plus its last knot.
        self.last_knots = np.ceil(KNOTS_PER_UNIT * FACTOR_RANGE * predictor_sds).astype(int) + 2
        self.n_knots = 2 * self.last_knots + 1
        item_sizes = cuts.shape[1] * self.n_knots
        self.item_starts = np.cumsum(item_sizes) - item_sizes

        tables = [
            _parabolas_of_item(item_cuts, last_knot) for item_cuts, last_knot in zip(cuts, self.last_knots, strict=True)
        ]
        self.constant, self.linear, self.quadratic = np.ascontiguousarray(np.concatenate(tables).T, dtype=np.float32)

    def log_likelihood(self, codes: Array, slopes: Array, draws: Array) -> Array:
        """Compute the log-probability (n, n_draws) of each row's answers at each of its draws of the factors.

        `codes` (n, J) holds category numbers, with -1 for a missing answer. `slopes` has shape (J, K), and `draws`
        has shape (n, K, n_draws).
        """
        positions = (KNOTS_PER_UNIT * slopes).astype(np.float32) @ draws.astype(np.float32)
        if np.einsum("nks,nks->ns", draws, draws).max() > FACTOR_RANGE**2:
            limits = self.last_knots.astype(np.float32)[:, None]
            np.clip(positions, -limits, limits, out=positions)
        knots = np.floor(positions)
        fractions = np.subtract(positions, knots, out=positions)

        index_of_knot_zero = self.item_starts + self.last_knots + (codes + 1) * self.n_knots
        index = knots.astype(np.intp)
        index += index_of_knot_zero[:, :, None]

        # Horner's rule, in place. The knots are no longer needed, so their memory takes the coefficients.
        log_probabilities = self.quadratic.take(index, mode="wrap")
        for coefficients in (self.linear, self.constant):
            log_probabilities *= fractions
            log_probabilities += coefficients.take(index, out=knots, mode="wrap")
        return log_probabilities.sum(axis=1).astype(float)


def _parabolas_of_item(cuts: Array, last_knot: int) -> Array:
    """Compute the coefficients ((m + 1) * n_knots, 3) for one item. The first answer is the missing one, with zeros."""
    knots = np.arange(-last_knot, last_knot + 1)
    predictors = (knots[:, None] + CHEBYSHEV_POINTS) / KNOTS_PER_UNIT
    exact = log_interval_probability(cuts[:-1, None, None], cuts[1:, None, None], predictors)
    return np.pad(exact @ TO_COEFFICIENTS, ((1, 0), (0, 0), (0, 0))).reshape(-1, 3)
