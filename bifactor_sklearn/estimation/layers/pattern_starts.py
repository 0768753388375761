"""Where the search for a pattern starts.

An oblique rotation finds each factor of a layered structure as one of its own, whether it is a group or crosses the
groups, because geomin tolerates items that load twice. The general factor is then what those factors have in common.

There are J items, G groups and K factors.
"""

import numpy as np

from ...core.arrays import Array
from ..linear.discrepancy import Discrepancy
from ..linear.pattern_fitter import FitBatch
from ..linear.schmid_leiman import SecondOrder
from ..partitions.from_rotation import rough_factors
from ..rotation.solutions import SALIENT
from .domains import FirstOrder
from .moves import rotated_in_plane, soft_count
from .rivalry import split_common_factor
from .roles import MEMBER

# A further factor must lower chi-square by this much for each of its free loadings; one fitted to noise gains about 2.
LEAST_GAIN = 2.6
# A second-order loading any larger would leave its group factor too small to grow.
LARGEST_SECOND_ORDER = 0.85
ANGLES = np.radians(np.arange(0.0, 180.0, 2.0))


def unrestricted_fits(discrepancy: Discrepancy, n_samples: float, fewest: int, most: int) -> list[FitBatch]:
    """Return unrotated solutions with as many factors as stand out from the noise, and with one more.

    If even the last of `most` factors stands out, that solution is the only one.
    """
    n_items = len(discrepancy.sample)
    fit = rough_factors(discrepancy, fewest)
    for n_factors in range(fewest + 1, most + 1):
        larger = rough_factors(discrepancy, n_factors)
        gain = n_samples * (fit.value[0] - larger.value[0])
        n_added_loadings = n_items - n_factors + 1
        if gain < LEAST_GAIN * n_added_loadings:
            return [fit, larger]
        fit = larger
    return [fit]


def two_levels(first_order: FirstOrder) -> Array:
    """Return Schmid-Leiman loadings (J, 1 + G), with zeros where the first-order ones are not salient."""
    loadings = first_order.loadings
    second_order = SecondOrder.fit(loadings, first_order.correlation, "uls").second_order
    second_order = np.clip(second_order, -LARGEST_SECOND_ORDER, LARGEST_SECOND_ORDER)
    salient = loadings * (np.abs(loadings) > SALIENT)
    return np.column_stack([loadings @ second_order, salient * np.sqrt(1 - second_order**2)])


def thinned(loadings: Array) -> Array:
    """Return the `loadings` (J, K) with zeros in place of the small ones on all factors but the general one."""
    kept = np.abs(loadings) >= MEMBER
    kept[:, 0] = True
    return loadings * kept


def unswapped(loadings: Array, correlation: Array) -> Array:
    """Return uncorrelated loadings (J, K + 1) for a solution whose groups have a common factor beside the general one.

    Each of those two is some blend of the real general factor and a crossing one. They are rotated in their plane
    until the last has as few loadings as it can.
    """
    split = split_common_factor(loadings, correlation)
    planes = rotated_in_plane(split[:, 0], split[:, -1], ANGLES)
    plane = planes[soft_count(planes.imag, MEMBER).argmin()]
    return thinned(np.column_stack([plane.real, split[:, 1:-1], plane.imag]))
