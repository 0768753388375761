"""The Schmid-Leiman orthogonalization (Mansolf and Reise, equations 10 to 16), and target rotation from it (SLiD).

There are J items and G first-order factors, which become a general factor and G group factors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, inner, standardize
from ...core.optimize import Starts
from ..rotation.criteria import Quartimin, Target
from ..rotation.options import RotationOptions
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement
from .discrepancy import LOWEST_UNIQUENESS, make_discrepancy
from .extraction import extract

# The second-order factor is fitted to a small matrix, so a close fit is cheap.
SECOND_ORDER_TOL = 1e-10
SECOND_ORDER_MAX_ITER = 500

# A first-order factor keeps as its subscale the items that have no salient group if the general factor has more than
# the first of these shares of its variance, and all its items with more than the second.
CLOSE_SHARE = 0.75
COINCIDING_SHARE = 0.95
# The first-order loading from which an item counts as belonging to that factor.
MARKER = 0.3

PROMAX_POWER = 4
# This keeps promax's transformation invertible when a factor has no loadings.
PROMAX_RIDGE = 1e-14

# SLiD tries at most this many targets, and rotates to each from at most this many starts.
MOST_TARGETS = 30
MOST_TARGET_STARTS = 20
# A communality is raised to this, so that it can be divided by.
LOWEST_COMMUNALITY = 1e-12


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """Correlated first-order factors, and their loadings on one second-order factor."""

    first_order: Array  # (J, G) the items' loadings
    correlation: Array  # (G, G) of the first-order factors
    second_order: Array  # (G,) the first-order factors' loadings
    converged: bool

    @classmethod
    def fit(cls, first_order: Array, correlation: Array, method: str) -> "SecondOrder":
        """Fit one factor to the `correlation` of the first-order factors, by the method "ml", "uls" or "gls"."""
        if len(correlation) == 2:
            # Only the product of the two loadings is identified, so they are made equal in size.
            product = correlation[0, 1]
            size = np.sqrt(min(abs(product), 1 - LOWEST_UNIQUENESS))
            return cls(first_order, correlation, size * np.array([1.0, np.sign(product)]), converged=True)

        discrepancy = make_discrepancy(method, SymmetricMatrix(correlation))
        fit = extract(discrepancy, 1, SECOND_ORDER_TOL, SECOND_ORDER_MAX_ITER)
        loadings = fit.loadings[0, :, 0]
        standardized = loadings / np.sqrt(loadings**2 + fit.psi[0])
        return cls(first_order, correlation, standardized, bool(fit.converged[0]))

    def orthogonalized(self) -> Array:
        """Compute the Schmid-Leiman loadings (J, 1 + G), by equation 15 of Mansolf and Reise.

        For first-order loadings A and second-order loadings g, they are ``A @ g`` beside ``A @ diag(sqrt(1 - g**2))``.
        """
        disturbance_sds = np.sqrt(1 - self.second_order**2)
        return self.first_order @ np.column_stack([self.second_order, np.diag(disturbance_sds)])

    def proper(self) -> Array:
        """Compute the Schmid-Leiman loadings (J, 1 + G), with no uniqueness below its bound.

        Misfit at the second order can push an item's communality past the bound. Such a row is scaled back to it.
        """
        loadings = self.orthogonalized()
        communalities = inner(loadings, loadings)
        excess = np.maximum(communalities / (1 - LOWEST_UNIQUENESS), 1.0)
        return loadings / np.sqrt(excess)[:, None]

    def subscales(self, salient: Array, salience: float) -> Array:
        """Find each item's group (J,), given the groups (J,) in which its Schmid-Leiman loadings are `salient`.

        A first-order factor that nearly coincides with the general one leaves no salient group loadings, but its items
        are a subscale all the same.
        """
        magnitudes = np.abs(self.first_order)
        main_factor = magnitudes.argmax(axis=1)
        belongs_to_factor = magnitudes.max(axis=1) >= max(salience, MARKER)
        general_share = self.second_order[main_factor] ** 2
        has_no_group = salient < 0
        absorbed = np.where(has_no_group, general_share > CLOSE_SHARE, general_share > COINCIDING_SHARE)
        return np.where(absorbed & belongs_to_factor, main_factor + 1, salient)

    def arranged(self, arrangement: Arrangement) -> "SecondOrder":
        """Return the same model, with the columns of its Schmid-Leiman loadings in this arrangement."""
        general_sign = arrangement.signs[0]
        of_groups = Arrangement(arrangement.order[1:] - 1, arrangement.signs[1:])
        return SecondOrder(
            first_order=of_groups.columns(self.first_order),
            correlation=of_groups.correlation(self.correlation),
            second_order=general_sign * of_groups.columns(self.second_order),
            converged=self.converged,
        )


def second_order_of(rotated: Array, correlation: Array, options: RotationOptions, method: str) -> SecondOrder:
    """Fit the second-order factor to the loadings and correlations that ``options.first_order_rotator`` found.

    For promax those are varimax loadings, which are first made oblique.
    """
    if options.criterion == "promax":
        rotated, correlation = promax(rotated)
    return SecondOrder.fit(rotated, correlation, method)


def promax(varimax: Array) -> tuple[Array, Array]:
    """Compute the promax loadings (J, G) and factor correlations (G, G) from the `varimax` loadings.

    They are the least-squares fit to the varimax loadings raised to a power, with their signs kept.
    """
    target = varimax * np.abs(varimax) ** (PROMAX_POWER - 1)
    transform = np.linalg.lstsq(varimax, target, rcond=None)[0]
    factor_covariance = np.linalg.inv(transform.T @ transform + PROMAX_RIDGE * np.eye(len(transform)))
    correlation, factor_sds = standardize(factor_covariance)
    return varimax @ transform * factor_sds, correlation


def slid_target(loadings: Array) -> Array:
    """Make a target (J, 1 + G) with zeros for the small group loadings, and NaN elsewhere.

    With rows at unit length, each factor's cut-off is the mean difference between its successive sorted squared
    loadings. A column keeps its largest loading free, and has at least as many zeros as identify the rotation.
    """
    n_items, n_factors = loadings.shape
    communalities = (loadings**2).sum(axis=1, keepdims=True)
    squares = loadings**2 / np.maximum(communalities, LOWEST_COMMUNALITY)
    cutoffs = np.ptp(squares, axis=0) / (n_items - 1)

    ranks = squares.argsort(axis=0).argsort(axis=0)
    needed_to_identify = ranks < n_factors - 1
    is_largest = ranks == n_items - 1
    is_zero = ((squares < cutoffs) | needed_to_identify) & ~is_largest
    is_zero[:, 0] = False
    return np.where(is_zero, 0.0, np.nan)


class _TriedTarget(NamedTuple):
    value: float  # of the criterion after the rotation to this target
    target: Array  # with its columns in the conventional order of the rotated loadings


def iterate_target(
    unrotated: Array, first_order: Array, method: str, options: RotationOptions, starts: Starts
) -> tuple[Array, bool]:
    """Find the target of SLiD for the `unrotated` loadings (J, 1 + G), and say whether it settled.

    The first target comes from the Schmid-Leiman form of `first_order` (J, G), an extraction with one factor fewer.
    Each rotation's loadings then give the next target, until one recurs. In a cycle, the target that was met most
    closely is kept.
    """
    quiet_workers = replace(starts.workers, verbose=False)
    few_starts = replace(starts, n_init=min(starts.n_init, MOST_TARGET_STARTS), workers=quiet_workers)
    quartimin = Rotator(first_order, Quartimin(), oblique=True, normalize=options.normalize).search(few_starts)
    schmid_leiman = SecondOrder.fit(quartimin.loadings, quartimin.factor_correlation, method)
    target = slid_target(schmid_leiman.orthogonalized())

    tried: dict[bytes, _TriedTarget] = {}
    while target.tobytes() not in tried and len(tried) < MOST_TARGETS:
        rotated = Rotator(unrotated, Target(target), options.oblique, options.normalize).search(few_starts)
        order = Arrangement.conventional(rotated.loadings).order
        tried[target.tobytes()] = _TriedTarget(rotated.value, target[:, order])
        target = slid_target(rotated.loadings)

    settled = target.tobytes() in tried
    cycle_start = list(tried).index(target.tobytes()) if settled else 0
    cycle = list(tried.values())[cycle_start:]
    closest = min(cycle, key=lambda attempt: attempt.value)
    return closest.target, settled
