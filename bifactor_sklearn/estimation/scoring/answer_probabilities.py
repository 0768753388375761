"""The log-probability of each answer as a function of its item's predictor, interpolated from a table."""

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array

# Knots for each standard deviation of an item's error, out to this many standard deviations of the factors.
DENSITY, REACH = 12, 12.0
# Between two knots it is the parabola through these Chebyshev points.
NODES = (1 + np.sqrt(0.75) * np.array([-1.0, 0.0, 1.0])) / 2
PARABOLA = np.linalg.inv(np.vander(NODES, increasing=True)).T


def log_cells(low: Array, high: Array, center: Array) -> Array:
    """``log P(low < center + Z < high)``, mirrored into the lower tail, where the distribution function is accurate."""
    half = (high - low) / 2
    offset = np.abs(center - (low + half))
    return np.log(np.maximum(ndtr(half - offset) - ndtr(-half - offset), 1e-300))


class CellTable:
    """For `cuts` (J, m + 1) in units of the items' errors, and predictors with these `spreads` (J,).

    It is several times quicker than the normal distribution function, and good to single precision.
    """

    def __init__(self, cuts: Array, spreads: Array) -> None:
        self.ends = np.ceil(DENSITY * REACH * spreads).astype(int) + 2
        self.lengths = 2 * self.ends + 1
        self.width = cuts.shape[1]
        self.starts = np.cumsum(self.width * self.lengths) - self.width * self.lengths
        tables = []
        for own, end in zip(cuts, self.ends, strict=True):
            exact = log_cells(
                own[:-1, None, None], own[1:, None, None], (np.arange(-end, end + 1)[:, None] + NODES) / DENSITY
            )
            # The first row is for no answer.
            tables.append(np.pad(exact @ PARABOLA, ((1, 0), (0, 0), (0, 0))).reshape(-1, 3))
        self.levels, self.slopes, self.bends = np.ascontiguousarray(np.concatenate(tables).T, dtype=np.float32)

    def total(self, codes: Array, slopes: Array, draws: Array) -> Array:
        """The log-probability (n, points) of the rows' answers, at their own `draws` (n, K, points) of the factors."""
        places = (DENSITY * slopes).astype(np.float32) @ draws.astype(np.float32)
        if np.einsum("nks,nks->ns", draws, draws).max() > REACH**2:
            limits = self.ends.astype(np.float32)[:, None]
            np.clip(places, -limits, limits, out=places)
        knots = np.floor(places)
        places -= knots
        index = knots.astype(np.intp)
        index += (self.starts + self.ends + (codes + 1) * self.lengths)[:, :, None]
        logs = self.bends.take(index, mode="wrap")
        for coefficients in (self.slopes, self.levels):
            logs *= places
            logs += coefficients.take(index, out=knots, mode="wrap")
        return logs.sum(axis=1).astype(float)
