"""A partition read off correlated factors, which is a far quicker start than a search where the groups are many.

There are J items and K factors.
"""

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ..linear.discrepancy import Discrepancy
from ..linear.extraction import extract
from ..linear.pattern_fitter import FitBatch
from ..linear.schmid_leiman import MARKER
from ..rotation.criteria import Geomin
from ..rotation.rotator import Rotator
from ..rotation.solutions import RotationResult

# From this many groups on, fresh searches would take most of a fit's time.
MANY_GROUPS = 9
# The solutions are only starts, so they can be rough.
ROUGH_TOL = 1e-3
ROUGH_STEPS = 150
N_ROTATIONS = 8


def rough_factors(discrepancy: Discrepancy, n_factors: int) -> FitBatch:
    """Extract an unrotated solution that is close enough for a start."""
    return extract(discrepancy, n_factors, ROUGH_TOL, ROUGH_STEPS, retry=False)


def geomin_rotation(unrotated: FitBatch, seed: int) -> RotationResult:
    """Rotate roughly by oblique geomin, which tolerates items that load twice, and a few factors too many."""
    rotator = Rotator(unrotated.standardized()[0], Geomin(), True)
    return rotator.search(Starts(N_ROTATIONS, ROUGH_STEPS, ROUGH_TOL, seed))


def n_populated(loadings: Array) -> int:
    """Count the factors that are marked by two items or more, which have their largest `loadings` (J, K) on them."""
    sizes = np.abs(loadings)
    is_marker = sizes.max(axis=1) >= MARKER
    markers_per_factor = np.bincount(sizes.argmax(axis=1)[is_marker])
    return int(np.sum(markers_per_factor >= 2))


def nearest_groups(loadings: Array, n_groups: int) -> Array:
    """Return each item's group (J,), among the factors that hold most of the items' largest `loadings` (J, K)."""
    sizes = np.abs(loadings)
    is_largest = sizes == sizes.max(axis=1, keepdims=True)
    strengths = np.sum(sizes * is_largest, axis=0)
    strongest = np.argsort(-strengths, kind="stable")[:n_groups]
    return sizes[:, strongest].argmax(axis=1)
