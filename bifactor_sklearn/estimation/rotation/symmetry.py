"""Find out by trial whether a criterion is sound, and which reorderings and sign flips leave it unchanged.

Loadings have shape (J, K), for J items and K factors.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .criteria import CriterionLike

# The trial loadings are uniform between minus and plus this, which is about the size of real ones.
LARGEST_TRIAL_LOADING = 0.7
# The step of the central difference that the gradient is checked against.
DIFFERENCE_STEP = 1e-6
# The two may differ by this share of the gradient's terms, plus this share of the value for rounding.
GRADIENT_TOL = 1e-4
ROUNDING_TOL = 1e-8
# Values that agree to this relative tolerance count as the same.
SAME_VALUE = 1e-10

# The places of the trial matrices in their stack. The last K of them each have one column reflected.
ORIGINAL = 0
STEP_FORWARD = 1
STEP_BACK = 2
ALL_COLUMNS_CYCLED = 3
LATER_COLUMNS_CYCLED = 4
ONE_COLUMN_REFLECTED = slice(5, None)


@dataclass(frozen=True)
class Symmetry:
    """The changes to the loadings that leave a criterion's value as it is."""

    ignores_first: bool  # whether the first column has no effect, and so is a general factor
    n_fixed: int  # this many leading columns keep their places; the rest can be permuted
    sign_free: Array  # (K,) which columns can be reflected


def examine_criterion(criterion: CriterionLike, n_items: int, n_factors: int) -> Symmetry:
    """Find a criterion's symmetries at a random matrix, and refuse it if its shapes or its gradient are wrong."""
    if not callable(criterion) or isinstance(criterion, type):
        raise ValueError(
            f"A rotation criterion must be an object such as BiGeomin() or Quartimin(); got {criterion!r}."
        )
    rng = np.random.default_rng(0)
    loadings, direction = rng.uniform(-LARGEST_TRIAL_LOADING, LARGEST_TRIAL_LOADING, (2, n_items, n_factors))
    values, gradients = _evaluate_checking_shapes(criterion, _trial_matrices(loadings, direction))
    _check_gradient(criterion, values, gradients[ORIGINAL], direction)

    unchanged = np.isclose(values, values[ORIGINAL], rtol=SAME_VALUE, atol=0)
    ignores_first = n_factors > 1 and not gradients[ORIGINAL][:, 0].any()
    if not unchanged[LATER_COLUMNS_CYCLED]:
        n_fixed = n_factors
    elif ignores_first or not unchanged[ALL_COLUMNS_CYCLED]:
        n_fixed = 1
    else:
        n_fixed = 0
    return Symmetry(ignores_first, n_fixed, sign_free=unchanged[ONE_COLUMN_REFLECTED])


def _trial_matrices(loadings: Array, direction: Array) -> Array:
    """Stack the loadings and their variants (5 + K, J, K), in the places that this module's constants name."""
    n_factors = loadings.shape[1]
    step_forward = loadings + DIFFERENCE_STEP * direction
    step_back = loadings - DIFFERENCE_STEP * direction
    all_columns_cycled = np.roll(loadings, 1, axis=1)
    later_columns = np.arange(1, n_factors)
    later_columns_cycled = loadings[:, np.r_[0, np.roll(later_columns, 1)]]
    reflections = 1 - 2 * np.eye(n_factors)
    one_column_reflected = loadings * reflections[:, None, :]
    return np.concatenate(
        [[loadings, step_forward, step_back, all_columns_cycled, later_columns_cycled], one_column_reflected]
    )


def _evaluate_checking_shapes(criterion: CriterionLike, trials: Array) -> tuple[Array, Array]:
    message = (
        f"{criterion!r} must take loadings of shape (..., n_items, n_factors) and return values of shape (...) and "
        "gradients shaped like the loadings. Sum over axis=(-2, -1), not over the whole array."
    )
    try:
        values, gradients = criterion(trials)
    except (TypeError, IndexError) as error:
        raise ValueError(message) from error
    if np.shape(values) != trials.shape[:1] or np.shape(gradients) != trials.shape:
        raise ValueError(message)
    return values, gradients


def _check_gradient(criterion: CriterionLike, values: Array, gradient: Array, direction: Array) -> None:
    """Refuse a `gradient` (J, K) whose slope along `direction` differs from the central difference of the `values`."""
    numeric = (values[STEP_FORWARD] - values[STEP_BACK]) / (2 * DIFFERENCE_STEP)
    terms = gradient * direction
    claimed = np.sum(terms)
    tolerance = GRADIENT_TOL * np.abs(terms).sum() + ROUNDING_TOL * abs(values[ORIGINAL])
    agrees = abs(numeric - claimed) <= tolerance  # False for NaN too
    if not agrees:
        raise ValueError(
            f"The gradient of {criterion!r} does not match its value: along one direction it gives {claimed:.6g} where "
            f"finite differences give {numeric:.6g}. Check it for a missing constant."
        )
