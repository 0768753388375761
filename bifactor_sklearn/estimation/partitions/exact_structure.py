"""Learn an exact structure: the augmented Lagrangian, then the search over partitions, then the fit to the rows.

There are J items and K factors, and n partitions are kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, transpose
from ...core.optimize import Schedule, Starts
from ..linear.pattern_fitter import FitBatch, PatternFitter
from ..linear.sample import Sample
from ..linear.zero_patterns import deepest_factor
from .alm import run_alm
from .partition_search import THOROUGH, PartitionSearch
from .tree import Tree
from .ungrouped import Groupings, free_loadings, membership_cost, search_ungrouped, single_group_starts

# Steps allowed to each inner problem of the augmented Lagrangian; later rounds take up where it stops.
INNER_STEPS = 200
# With more incomplete rows than this, only the few leading partitions are refitted to the rows.
MANY_INCOMPLETE_ROWS = 5000
N_LEADING = 3


@dataclass
class Partitions:
    """The best distinct partitions, best first."""

    fits: FitBatch
    free: Array  # (n, J, K) which loadings are free
    counts: list[int]  # how often the search ended at each
    feasible_share: float  # the share of the augmented Lagrangian's starts that converged
    behind: Array  # (n,) how far each trails the best, in chi-square


def learn_partitions(
    sample: Sample,
    tree: Tree,
    oblique: bool,
    min_size: int,
    refine: bool,
    schedule: Schedule,
    starts: Starts,
    known: Array | None = None,
) -> Partitions:
    """Learn the best partitions of all the items among the leaves of the tree, with `min_size` items or more in each.

    A `known` partition, each item's leaf (J,), competes with those of the augmented Lagrangian. With `refine`, a
    search goes on from all of these.
    """
    rng = np.random.default_rng(starts.seed)
    inner_starts = replace(starts, max_iter=min(starts.max_iter, INNER_STEPS))
    end_points = run_alm(sample.discrepancy, tree, oblique, schedule, inner_starts, rng)
    feasible_share = float(end_points.converged.mean())
    if end_points.converged.any():
        end_points = end_points.take(end_points.converged)

    search = PartitionSearch(sample.discrepancy, tree, oblique, min_size, rng)
    search.add_end_points(end_points, repair=refine)
    if known is not None:
        search.improve_from(np.tile(known, (2, 1)))
    if refine:
        search.refine(THOROUGH, starts.workers)
    search.finish(starts.tol, starts.max_iter)

    kept = _worth_refitting(sample)
    free = tree.membership[search.labels[kept]]
    fits = sample.finish(search.pool.take(kept), free, oblique, starts.tol, starts.max_iter)
    order = np.argsort(fits.value, kind="stable")
    fits = fits.take(order)
    counts = search.counts()
    return Partitions(
        fits=fits,
        free=free[order],
        counts=[counts[index] for index in order],
        feasible_share=feasible_share,
        behind=_chi_square_differences(sample, fits),
    )


def learn_ungrouped(
    sample: Sample, n_groups: int, full: Partitions | None, oblique: bool, min_size: int, starts: Starts
) -> Partitions:
    """Learn partitions that may leave items without a group, and return them by rising BIC.

    The search goes on from the `full` partitions, which give every item a group. A model with one group has none.
    """
    discrepancy, n_samples = sample.sampling_variances.discrepancy()
    if full is None:
        start = single_group_starts(discrepancy, min_size, np.random.default_rng(starts.seed))
        best_count = 1
        feasible_share = 1.0
    else:
        start = Groupings(full.fits, np.array([deepest_factor(free) for free in full.free]))
        best_count = full.counts[0]
        feasible_share = full.feasible_share
    cost = membership_cost(sample.n_samples / sample.design_effect, n_groups)
    groupings = search_ungrouped(discrepancy, cost / n_samples, start, oblique, min_size)

    kept = _worth_refitting(sample)
    free = free_loadings(groupings.groups[kept], n_groups)
    fits = PatternFitter(free, oblique).fit(sample.discrepancy, groupings.fits.take(kept), starts.tol, starts.max_iter)
    fits = sample.finish(fits, free, oblique, starts.tol, starts.max_iter)
    bic = _chi_square_differences(sample, fits) + cost * free.sum(axis=(1, 2))
    order = np.argsort(bic, kind="stable")
    return Partitions(
        fits=fits.take(order),
        free=free[order],
        counts=[best_count] + [1] * (len(order) - 1),
        feasible_share=feasible_share,
        behind=bic[order] - bic.min(),
    )


def _worth_refitting(sample: Sample) -> slice:
    """Select the partitions, ranked best first, that are refitted to the rows."""
    if sample.gaps is not None and sample.gaps.n_incomplete > MANY_INCOMPLETE_ROWS:
        return slice(N_LEADING)
    return slice(None)


def _chi_square_differences(sample: Sample, fits: FitBatch) -> Array:
    """Return how far (n,) each fit trails the first, in chi-square."""
    common = fits.loadings @ fits.correlation @ transpose(fits.loadings)
    differences = fits.value - fits.value[0]
    return np.array([sample.chi_square(differences[index], common[index], common[0]) for index in range(len(common))])
