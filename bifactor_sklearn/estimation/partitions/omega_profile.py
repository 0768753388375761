"""How far omega hierarchical can move at little cost in fit, when the group factors may correlate.

Where loadings are nearly proportional, correlated groups can take over almost any share of the general factor. The
likelihood is then flat or has several peaks along a curved ridge, which local standard errors do not see.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array, apply, inner
from ...core.optimize import Starts, minimize
from ..linear.discrepancy import Discrepancy
from ..linear.sampling_variances import SamplingVariances
from ..linear.starting_values import first_axis
from ..linear.structure import MAX_STEP, FitBatch, PatternFitter
from ..linear.zero_patterns import fit_pattern
from ..rotation.solutions import hollow_factors
from .counting import partition_choices
from .partition_search import QUICK, PartitionSearch
from .tree import Tree

# Omega is undetermined if a value this far off fits about as well. Uncorrelated groups, being simpler, need less;
# and if they fit and give the same value, it takes more.
FAR, FAR_UNCORRELATED, FAR_IF_SECONDED = 0.1, 0.07, 0.2
# About as well: within a 95% likelihood interval; for uncorrelated groups, not rejected at this level.
PLAUSIBLE, CHANCE = 3.84, 0.001
STIFFNESS, TOL, STEPS = 100.0, 3e-4, 200


@dataclass(frozen=True)
class OmegaRange:
    estimate: float
    lowest: float
    highest: float
    uncorrelated: float


def total_key(implied: Array, given: Array | None) -> Array:
    """The user's key, or else one that does not depend on the split between general and group factors."""
    if given is not None:
        return given
    axis = first_axis(implied)
    return np.where(axis * np.sign(axis.sum() or 1.0) < -0.1, -1.0, 1.0)


def omega(loadings: Array, correlation: Array, key: Array) -> Array:
    """Omega hierarchical of standardized solutions (..., J, K)."""
    sums = key @ loadings
    unique = len(key) - inner(loadings @ correlation, loadings).sum(axis=-1)
    return sums[..., 0] ** 2 / (inner(apply(correlation, sums), sums) + unique)


def _pulled(
    discrepancy: Discrepancy, structure: PatternFitter, start: FitBatch, key: Array, targets: Array
) -> FitBatch:
    """Fits with omega drawn toward each target. Their values are without the pull."""
    unit = key / np.sqrt(max(key @ discrepancy.sample @ key, 1e-6))
    wanted = np.sqrt(targets) * np.where(start.loadings[:, :, 0] @ unit < 0, -1.0, 1.0)

    def kernel(starts: Array, factors: Array, psi: Array) -> tuple[Array, Array, Array]:
        value, by_factor, by_psi = discrepancy(factors, psi)
        miss = factors[:, :, 0] @ unit - wanted[starts]
        by_factor[:, :, 0] += STIFFNESS * miss[:, None] * unit
        return value + STIFFNESS / 2 * miss**2, by_factor, by_psi

    def objective(x: Array, starts: Array) -> tuple[Array, Array]:
        return structure.evaluate(partial(kernel, starts), x, starts)

    found = minimize(objective, structure.pack(start), tol=TOL, max_iter=STEPS, max_step=MAX_STEP)
    found.value = structure.evaluate(discrepancy, found.x, np.arange(len(targets)))[0]
    return structure.unpack(found)


def _uncorrelated_search(discrepancy: Discrepancy, plain: FitBatch, seed: int) -> FitBatch:
    """Correlated groups may have merged two clusters, so the uncorrelated ones get a search of their own."""
    n_items, n_groups = plain.loadings.shape[1], plain.loadings.shape[2] - 1
    if n_items < 3 * n_groups:
        return plain
    search = PartitionSearch(discrepancy, Tree.flat(n_groups), False, 3, np.random.default_rng(seed))
    search.refine(QUICK)
    return FitBatch.join([plain, search.pool.take([0])]).best()


def omega_range(
    sampling_variances: SamplingVariances,
    estimate: FitBatch,
    free: Array,
    links: Array,
    key: Array,
    df: float,
    seed: int | None,
) -> OmegaRange | None:
    """The values that fit about as well as the `estimate`, a batch of one; None if they all lie close to it.

    A model that misfits has its tolerance widened by its chi-square over `df`, as for overdispersion. Groups that were
    learned come with a `seed`, with which uncorrelated ones are learned too.
    """
    (discrepancy, n_samples), structure = sampling_variances.discrepancy(), PatternFitter(free[None], links)

    def omegas(fits: FitBatch) -> Array:
        return omega(fits.standardized(), fits.correlation, key)

    own = float(omegas(estimate)[0])
    fits = structure.fit(discrepancy, estimate, TOL, STEPS)
    plain = rival = fit_pattern(discrepancy, free, False, Starts(1, STEPS, TOL))
    best = min(fits.value.min(), plain.value[0])
    unit = max(best / max(df, 1), 1 / n_samples)
    limit = best + unit * PLAUSIBLE
    rival_limit = best + unit * chdtri(links.sum(), CHANCE)
    if seed is not None and (plain.value[0] > rival_limit or hollow_factors(estimate.loadings[0]).any()):
        rival = _uncorrelated_search(discrepancy, plain, seed)
        if rival.value[0] < plain.value[0] - unit:
            # The partitions differ, and part of the correlated one's lead is what a search can gain from noise.
            rival_limit += unit * partition_choices(len(free), free.shape[1] - 1) / 2
    uncorrelated, rival_will_do = float(omegas(rival)[0]), rival.value[0] < rival_limit
    if not rival_will_do or abs(uncorrelated - own) < FAR_UNCORRELATED:
        far = FAR_IF_SECONDED if rival_will_do else FAR
        probes = np.clip([own - 1.1 * far, own + 1.1 * far], 0.0, 1.0)
        probed = _pulled(discrepancy, structure, estimate.take([0, 0]), key, probes)
        if not np.any((np.abs(omegas(probed) - own) >= far) & (probed.value < limit)):
            return None

    targets = np.arange(0.025, 1, 0.05)
    nearer_plain = np.abs(targets - omegas(plain)) < np.abs(targets - own)
    starts = FitBatch.join([estimate, plain]).take(nearer_plain.astype(int))
    fits = FitBatch.join([fits, _pulled(discrepancy, structure, starts, key, targets)])
    plausible = [own, *omegas(fits)[fits.value < limit], *([uncorrelated] if rival_will_do else [])]
    return OmegaRange(own, float(min(plausible)), float(max(plausible)), uncorrelated)
