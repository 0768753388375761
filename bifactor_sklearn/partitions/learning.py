"""Learn an exact structure: the augmented Lagrangian, then the search, then the fit to the rows."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..optimize import Schedule, Starts
from .alm import run_alm
from .search import THOROUGH, PartitionSearch
from .tree import Tree

# Steps allowed to each inner problem of the augmented Lagrangian; later rounds take up where it stops.
INNER_STEPS = 200
# With more incomplete rows than this, only the leading partitions are refitted to the rows.
MANY_GAPS, LEADERS = 5000, 3


@dataclass
class Partitions:
    """The best distinct partitions, best first."""

    fits: Fits
    free: Array  # (n, J, K) which loadings are free
    counts: list[int]
    feasible_share: float  # of the augmented Lagrangian's starts


def learn_partitions(
    sample: Sample, tree: Tree, oblique: bool, min_size: int, refine: bool, schedule: Schedule, starts: Starts
) -> Partitions:
    rng = np.random.default_rng(starts.seed)
    inner = replace(starts, max_iter=min(starts.max_iter, INNER_STEPS))
    ends = run_alm(sample.discrepancy, tree, oblique, schedule, inner, rng)
    search = PartitionSearch(sample.discrepancy, tree, oblique, min_size, rng)
    search.adopt(ends.take(ends.converged) if ends.converged.any() else ends, repair=refine)
    if refine:
        search.refine(THOROUGH, starts.workers)
    search.finish(starts.tol, starts.max_iter)
    kept = slice(LEADERS if sample.gaps is not None and sample.gaps.n_incomplete > MANY_GAPS else None)
    free = tree.membership[search.labels[kept]]
    fits = sample.finish(search.pool.take(kept), free, oblique, starts.tol, starts.max_iter)
    order, counts = np.argsort(fits.value, kind="stable"), search.counts()
    return Partitions(fits.take(order), free[order], [counts[i] for i in order], float(ends.converged.mean()))
