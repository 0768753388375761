"""A common factor of correlated groups, which may be the general factor in disguise.

Let the truth be a general factor, groups and a wording factor. With correlated groups, nearly the same matrix comes
from calling the wording factor general and hiding the real one in the groups' correlations.

There are J items and K factors, the first of them general.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..linear.schmid_leiman import SecondOrder
from ..partitions.omega_profile import omega_hierarchical, total_key

# The groups' common factor is a rival if it has this share of the total score's variance, and this much
# beside what the general factor has.
RIVAL_SHARE = 0.15
RIVAL_RATIO = 0.35


@dataclass(frozen=True, eq=False)
class Rivalry:
    """The shares of the total score's variance that are due to the `general` factor and to the groups' `common` one."""

    general: float
    common: float
    key: Array  # (J,) each item's sign in that score
    joint_loadings: Array  # (J,) the size of each item's loading on the two together


def split_common_factor(loadings: Array, correlation: Array) -> Array:
    """Return uncorrelated loadings (J, K + 1), by a Schmid-Leiman transformation of the correlated groups.

    They are on the groups' common factor, on what is left of each group, and last on the former general factor.
    """
    model = SecondOrder.fit(loadings[:, 1:], correlation[1:, 1:], "uls")
    return np.column_stack([model.orthogonalized(), loadings[:, 0]])


def rivalry(loadings: Array, correlation: Array, key: Array | None) -> Rivalry | None:
    """Compare the general factor of a standardized solution with its groups' common factor; None if that is no rival.

    `key` (J,) is the user's key for the total score, if there is one.
    """
    is_orthogonal = np.count_nonzero(correlation) == len(correlation)
    if is_orthogonal:
        return None
    key = total_key(loadings @ correlation @ loadings.T, key)
    loading_sums = key @ loadings
    sum_of_communalities = np.sum((loadings @ correlation) * loadings)
    total_variance = loading_sums @ correlation @ loading_sums + len(key) - sum_of_communalities
    on_common = split_common_factor(loadings, correlation)[:, 0]
    common = (key @ on_common) ** 2 / total_variance
    general = omega_hierarchical(loadings, correlation, key)
    if common < max(RIVAL_SHARE, RIVAL_RATIO * general):
        return None
    return Rivalry(float(general), float(common), key, np.hypot(loadings[:, 0], on_common))
