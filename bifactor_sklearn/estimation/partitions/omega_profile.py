"""How far omega hierarchical can move at little cost in fit, when the group factors may correlate.

Where loadings are nearly proportional, correlated groups can take over almost any share of the general factor. The
likelihood is then flat or has several peaks along a curved ridge, which local standard errors do not see.

There are J items and K factors, the first of them general. A key (J,) is each item's sign in the total score.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array, apply, inner
from ...core.optimize import Starts, minimize
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.discrepancy import Discrepancy
from ..linear.pattern_fitter import MAX_STEP, FitBatch, PatternFitter
from ..linear.sampling_variances import SamplingVariances
from ..linear.starting_values import first_axis
from ..linear.zero_patterns import fit_pattern
from ..rotation.solutions import weak_group_factors
from .counting import partition_choices
from .partition_search import QUICK, PartitionSearch
from .tree import Tree

# Omega is undetermined if a value this far off fits about as well.
FAR_OMEGA = 0.1
# Uncorrelated groups, being simpler, need less; and if they fit and give the same value, it takes more.
FAR_UNCORRELATED = 0.07
FAR_IF_CONFIRMED = 0.2
# To fit about as well is to lie within a 95% likelihood interval; for uncorrelated groups, to pass a test of this size.
CRITICAL_CHI_SQUARE = 3.84
UNCORRELATED_ALPHA = 0.001
# A penalty holds omega near a target, but not on it. So the first probes aim this many times as far as they must get.
PENALTY_WEIGHT = 100.0
OVERSHOOT = 1.1
PROFILE_TARGETS = np.arange(0.025, 1, 0.05)
PROFILE_TOL = 3e-4
PROFILE_STEPS = 200
# An item counts as reversed if its loading on the first principal axis is below this.
REVERSED_BELOW = -0.1


@dataclass(frozen=True)
class OmegaRange:
    """Omega hierarchical at the estimate, its extremes among fits about as good, and with uncorrelated groups."""

    estimate: float
    lowest: float
    highest: float
    uncorrelated: float


def total_key(implied: Array, given: Array | None) -> Array:
    """Return the user's key (J,), or else one that does not depend on the split between general and group factors.

    That one follows the first principal axis of the `implied` matrix (J, J).
    """
    if given is not None:
        return given
    axis = first_axis(implied)
    direction = np.sign(axis.sum() or 1.0)
    return np.where(axis * direction < REVERSED_BELOW, -1.0, 1.0)


def omega_hierarchical(loadings: Array, correlation: Array, key: Array) -> Array:
    """Return omega hierarchical (...) of standardized `loadings` (..., J, K) and a factor `correlation` (..., K, K).

    With ``s = key @ loadings``, it is ``s[0]^2 / (s' Phi s + the sum of the uniquenesses)``. That holds because the
    general factor is uncorrelated with the others. `reporting.reliability_formulas` has the form for any factor of one
    solution.
    """
    loading_sums = key @ loadings
    common_variance = inner(apply(correlation, loading_sums), loading_sums)
    unique_variance = len(key) - inner(loadings @ correlation, loadings).sum(axis=-1)
    return loading_sums[..., 0] ** 2 / (common_variance + unique_variance)


class _Profile:
    """The profile of the discrepancy in omega hierarchical, for one pattern of loadings and one key."""

    def __init__(self, discrepancy: Discrepancy, fitter: PatternFitter, key: Array) -> None:
        self.discrepancy = discrepancy
        self.fitter = fitter
        self.key = key

    def omegas(self, fits: FitBatch) -> Array:
        return omega_hierarchical(fits.standardized(), fits.correlation, self.key)

    def fit_near(self, targets: Array, start: FitBatch) -> FitBatch:
        """Fit each start with a quadratic penalty that holds omega near its target. The values leave the penalty out.

        The penalty is on the root of omega, the general factor's correlation with the total score, which is linear in
        the general loadings.
        """
        total_variance = max(self.key @ self.discrepancy.sample @ self.key, 1e-6)
        score_weights = self.key / np.sqrt(total_variance)
        signs = np.where(start.loadings[:, :, 0] @ score_weights < 0, -1.0, 1.0)
        target_roots = np.sqrt(targets) * signs

        def penalized(rows: Array, loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
            value, loading_gradient, psi_gradient = self.discrepancy(loadings, psi)
            deviation = loadings[:, :, 0] @ score_weights - target_roots[rows]
            loading_gradient[:, :, 0] += PENALTY_WEIGHT * deviation[:, None] * score_weights
            return value + PENALTY_WEIGHT / 2 * deviation**2, loading_gradient, psi_gradient

        def objective(x: Array, rows: Array) -> tuple[Array, Array]:
            return self.fitter.evaluate(partial(penalized, rows), x, rows)

        x = self.fitter.pack(start)
        minima = minimize(objective, x, tol=PROFILE_TOL, max_iter=PROFILE_STEPS, max_step=MAX_STEP)
        minima.value = self.fitter.evaluate(self.discrepancy, minima.x, np.arange(len(targets)))[0]
        return self.fitter.unpack(minima)

    def can_move(self, estimate: FitBatch, distance: float, limit: float) -> bool:
        """Say whether omega can move this `distance` up or down from the estimate, at a discrepancy below `limit`."""
        estimated = float(self.omegas(estimate)[0])
        targets = np.clip([estimated - OVERSHOOT * distance, estimated + OVERSHOOT * distance], 0.0, 1.0)
        probes = self.fit_near(targets, estimate.take([0, 0]))
        is_far = np.abs(self.omegas(probes) - estimated) >= distance
        return bool(np.any(is_far & (probes.value < limit)))

    def trace(self, estimate: FitBatch, uncorrelated: FitBatch) -> FitBatch:
        """Fit a grid of omegas, each from whichever of the two solutions is nearer to it."""
        from_estimate = np.abs(PROFILE_TARGETS - self.omegas(estimate))
        from_uncorrelated = np.abs(PROFILE_TARGETS - self.omegas(uncorrelated))
        nearer = np.where(from_uncorrelated < from_estimate, 1, 0)
        return self.fit_near(PROFILE_TARGETS, FitBatch.join([estimate, uncorrelated]).take(nearer))


def _best_uncorrelated(discrepancy: Discrepancy, same_groups: FitBatch, seed: int) -> FitBatch:
    """Search for better uncorrelated groups than the `same_groups`, since correlated ones may merge two clusters."""
    _, n_items, n_factors = same_groups.loadings.shape
    n_groups = n_factors - 1
    if n_items < MIN_GROUP_SIZE * n_groups:
        return same_groups
    search = PartitionSearch(discrepancy, Tree.flat(n_groups), False, MIN_GROUP_SIZE, np.random.default_rng(seed))
    search.refine(QUICK)
    return FitBatch.join([same_groups, search.pool.take([0])]).best()


def omega_range(
    sampling_variances: SamplingVariances,
    estimate: FitBatch,
    free: Array,
    links: Array,
    key: Array,
    df: float,
    seed: int | None,
) -> OmegaRange | None:
    """Return the range of omegas that fit about as well as the `estimate`, a batch of one; None if all lie close to it.

    `free` (J, K) marks the free loadings, and `links` the free factor correlations. A model that misfits has its
    tolerance widened by its chi-square over `df`, as for overdispersion. Groups that were learned come with a `seed`,
    with which uncorrelated ones are learned too.
    """
    discrepancy, n_samples = sampling_variances.discrepancy()
    fitter = PatternFitter(free[None], links)
    profile = _Profile(discrepancy, fitter, key)
    estimated_omega = float(profile.omegas(estimate)[0])

    correlated = fitter.fit(discrepancy, estimate, PROFILE_TOL, PROFILE_STEPS)
    uncorrelated = fit_pattern(discrepancy, free, False, Starts(1, PROFILE_STEPS, PROFILE_TOL))
    lowest_value = min(correlated.value.min(), uncorrelated.value[0])
    chi_square_unit = max(lowest_value / max(df, 1), 1 / n_samples)
    limit = lowest_value + chi_square_unit * CRITICAL_CHI_SQUARE

    # The rival is the best model with uncorrelated groups.
    rival = uncorrelated
    rival_limit = lowest_value + chi_square_unit * chdtri(links.sum(), UNCORRELATED_ALPHA)
    if seed is not None and (uncorrelated.value[0] > rival_limit or weak_group_factors(estimate.loadings[0]).any()):
        rival = _best_uncorrelated(discrepancy, uncorrelated, seed)
        if rival.value[0] < uncorrelated.value[0] - chi_square_unit:
            # The partitions differ, and part of the correlated one's lead is what a search can gain from noise.
            rival_limit += chi_square_unit * partition_choices(len(free), free.shape[1] - 1) / 2
    rival_omega = float(profile.omegas(rival)[0])
    rival_fits = rival.value[0] < rival_limit

    if not rival_fits or abs(rival_omega - estimated_omega) < FAR_UNCORRELATED:
        distance = FAR_IF_CONFIRMED if rival_fits else FAR_OMEGA
        if not profile.can_move(estimate, distance, limit):
            return None

    fits = FitBatch.join([correlated, profile.trace(estimate, uncorrelated)])
    plausible = [estimated_omega, *profile.omegas(fits)[fits.value < limit]]
    if rival_fits:
        plausible.append(rival_omega)
    return OmegaRange(estimated_omega, float(min(plausible)), float(max(plausible)), rival_omega)
