"""A partition read off correlated factors, which is a far quicker start than a search where the groups are many."""

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ..linear.discrepancy import Discrepancy
from ..linear.extraction import extract
from ..linear.schmid_leiman import MARKER
from ..linear.structure import FitBatch
from ..rotation.criteria import Geomin
from ..rotation.rotator import Rotator
from ..rotation.solutions import RotationResult

# From this many groups on, fresh searches would take most of a fit's time.
MANY_GROUPS = 9
TOL = 1e-3
STEPS = 150
N_ROTATIONS = 8


def rough_factors(discrepancy: Discrepancy, n_factors: int) -> FitBatch:
    """An unrotated solution that is close enough for a start."""
    return extract(discrepancy, n_factors, TOL, STEPS, retry=False)


def geomin_rotation(unrotated: FitBatch, seed: int) -> RotationResult:
    """A rough oblique geomin solution. It bears items that load twice, and a few factors too many."""
    return Rotator(unrotated.standardized()[0], Geomin(), True).search(Starts(N_ROTATIONS, STEPS, TOL, seed))


def n_populated(loadings: Array) -> int:
    """How many factors are marked by two items or more, which have their largest `loadings` (J, K) on them."""
    sizes = np.abs(loadings)
    homes = sizes.argmax(axis=1)[sizes.max(axis=1) >= MARKER]
    return int(np.sum(np.bincount(homes) >= 2))


def nearest_groups(loadings: Array, n_groups: int) -> Array:
    """Each item's group (J,), among the factors that hold most of the items' largest `loadings` (J, K)."""
    sizes = np.abs(loadings)
    held = np.sum(sizes * (sizes == sizes.max(axis=1, keepdims=True)), axis=0)
    return sizes[:, np.argsort(-held, kind="stable")[:n_groups]].argmax(axis=1)
