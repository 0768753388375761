"""Learn an exact structure: the augmented Lagrangian, then the search, then the fit to the rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, transpose
from ...core.optimize import Schedule, Starts
from ..linear.sample import Sample
from ..linear.structure import FitBatch, PatternFitter
from ..linear.zero_patterns import deepest_factor
from .alm import run_alm
from .partition_search import THOROUGH, PartitionSearch
from .tree import Tree
from .ungrouped import Groupings, membership_cost, patterns, release_items, single_group_starts

# Steps allowed to each inner problem of the augmented Lagrangian; later rounds take up where it stops.
INNER_STEPS = 200
# With more incomplete rows than this, only the leading partitions are refitted to the rows.
MANY_GAPS, LEADERS = 5000, 3


@dataclass
class Partitions:
    """The best distinct partitions, best first."""

    fits: FitBatch
    free: Array  # (n, J, K) which loadings are free
    counts: list[int]
    feasible_share: float  # of the augmented Lagrangian's starts
    behind: Array  # how far each trails the best, in chi-square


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
    """A `known` partition, each item's leaf (J,), competes with those of the augmented Lagrangian."""
    rng = np.random.default_rng(starts.seed)
    inner = replace(starts, max_iter=min(starts.max_iter, INNER_STEPS))
    ends = run_alm(sample.discrepancy, tree, oblique, schedule, inner, rng)
    search = PartitionSearch(sample.discrepancy, tree, oblique, min_size, rng)
    search.adopt(ends.take(ends.converged) if ends.converged.any() else ends, repair=refine)
    if known is not None:
        search.develop_from(np.tile(known, (2, 1)))
    if refine:
        search.refine(THOROUGH, starts.workers)
    search.finish(starts.tol, starts.max_iter)
    kept = _kept(sample)
    free = tree.membership[search.labels[kept]]
    fits = sample.finish(search.pool.take(kept), free, oblique, starts.tol, starts.max_iter)
    order, counts = np.argsort(fits.value, kind="stable"), search.counts()
    fits = fits.take(order)
    return Partitions(
        fits, free[order], [counts[i] for i in order], float(ends.converged.mean()), _behind(sample, fits)
    )


def learn_ungrouped(
    sample: Sample, n_groups: int, full: Partitions | None, oblique: bool, min_size: int, starts: Starts
) -> Partitions:
    """Partitions that may leave items out, by rising BIC. They go on from the `full` ones; one group has none."""
    discrepancy, n_samples = sample.sampling_variances.discrepancy()
    if full is None:
        start = single_group_starts(discrepancy, min_size, np.random.default_rng(starts.seed))
    else:
        start = Groupings(full.fits, np.array([deepest_factor(free) for free in full.free]))
    cost = membership_cost(sample.n_samples / sample.design_effect, n_groups)
    found = release_items(discrepancy, cost / n_samples, start, oblique, min_size)
    kept = _kept(sample)
    free = patterns(found.groups[kept], n_groups)
    fits = PatternFitter(free, oblique).fit(sample.discrepancy, found.fits.take(kept), starts.tol, starts.max_iter)
    fits = sample.finish(fits, free, oblique, starts.tol, starts.max_iter)
    behind = _behind(sample, fits) + cost * free.sum(axis=(1, 2))
    order, share = np.argsort(behind, kind="stable"), 1.0 if full is None else full.feasible_share
    counts = [1 if full is None else full.counts[0], *[1] * (len(order) - 1)]
    return Partitions(fits.take(order), free[order], counts, share, behind[order] - behind.min())


def _kept(sample: Sample) -> slice:
    return slice(LEADERS if sample.gaps is not None and sample.gaps.n_incomplete > MANY_GAPS else None)


def _behind(sample: Sample, fits: FitBatch) -> Array:
    """How far each fit trails the first, in chi-square."""
    implied = fits.loadings @ fits.correlation @ transpose(fits.loadings)
    drops = fits.value - fits.value[0]
    return np.array([sample.chi_square(drop, each, implied[0]) for drop, each in zip(drops, implied, strict=True)])
