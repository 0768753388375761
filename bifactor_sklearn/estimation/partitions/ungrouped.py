"""Let items go without a group.

Partitions then differ in their numbers of loadings, so they are ranked by BIC. An item that a full partition had to put
somewhere does that group no harm, since its loading there is near zero. So the full partitions are good starts, from
which single items are let go or taken in.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, unique_rows
from ..linear.discrepancy import Discrepancy
from ..linear.starting_values import first_axis, starting_values
from ..linear.structure import FitBatch, PatternFitter
from .partition_search import POOL_SIZE, QUICK, RANKING_ITER, RANKING_TOL, PartitionSearch
from .tree import Tree

# How many of the weakest members, and of the likeliest outsiders, are tried in each round.
TRIED = 6


@dataclass(frozen=True, eq=False)
class Groupings:
    """Best first. `groups` (n, J) holds each item's group from 1, or -1."""

    fits: FitBatch
    groups: Array


def patterns(groups: Array, n_groups: int) -> Array:
    return (groups[:, :, None] == np.arange(n_groups + 1)) | (np.arange(n_groups + 1) == 0)


def membership_cost(n_samples: float, n_groups: int) -> float:
    """In chi-square: BIC's penalty for the loading, and a little for the choice of its group."""
    return float(np.log(n_samples * n_groups))


def single_group_starts(discrepancy: Discrepancy, min_size: int, rng: np.random.Generator) -> Groupings:
    """Either half of the best two groups, and the items at either end of the second principal axis."""
    sample = discrepancy.sample
    general = first_axis(sample)
    second = np.linalg.eigh(sample)[1][:, -2] * np.sign(general)
    chosen = [second >= np.sort(second)[-min_size], second <= np.sort(second)[min_size - 1]]
    if len(sample) >= 2 * min_size:
        search = PartitionSearch(discrepancy, Tree.flat(2), False, min_size, rng)
        search.refine(QUICK)
        chosen += [search.labels[0] == 0, search.labels[0] == 1]
    groups = np.where(chosen, 1, -1)
    return Groupings(starting_values(sample, patterns(groups, 1), np.tile(general, (len(groups), 1)), rng), groups)


def release_items(discrepancy: Discrepancy, cost: float, start: Groupings, oblique: bool, min_size: int) -> Groupings:
    """Climb from the best of the starts. `cost` is that of one membership, in units of the discrepancy."""
    n_groups = start.fits.loadings.shape[2] - 1

    def merged(pool: Groupings | None, fresh: Groupings) -> Groupings:
        free = patterns(fresh.groups, n_groups)
        fresh.fits.loadings *= free
        fits, groups = (
            PatternFitter(free, oblique).fit(discrepancy, fresh.fits, RANKING_TOL, RANKING_ITER),
            fresh.groups,
        )
        if pool is not None:
            fits, groups = FitBatch.join([pool.fits, fits]), np.vstack([pool.groups, groups])
        order = np.argsort(fits.value + cost * (groups > 0).sum(axis=1), kind="stable")
        keys = np.where(groups > 0, (groups[:, :, None] == groups[:, None, :]).argmax(axis=2), -1)
        order = order[np.sort(unique_rows(keys[order])[0])][:POOL_SIZE]
        return Groupings(fits.take(order), groups[order])

    pool = merged(None, start)
    for _ in range(len(discrepancy.sample)):
        best = pool.groups[0]
        moves = _moves(discrepancy, pool.fits.take([0]), best, min_size)
        if len(moves.groups):
            pool = merged(pool, moves)
        if np.array_equal(pool.groups[0], best):
            break
    return pool


def _moves(discrepancy: Discrepancy, fit: FitBatch, groups: Array, min_size: int) -> Groupings:
    """Starts with one weak member let go, with the weakest few let go together, or with one outsider taken in."""
    loadings, sizes = fit.loadings[0], np.bincount(groups[groups > 0])
    members, outsiders = np.flatnonzero(groups > 0), np.flatnonzero(groups < 0)
    members = members[np.argsort(np.abs(loadings[members, groups[members]]))]
    moved, together = [], groups.copy()
    for rank, item in enumerate(members[sizes[groups[members]] > min_size]):
        if rank < TRIED:
            moved.append(np.where(np.arange(len(groups)) == item, -1, groups))
        if abs(loadings[item, groups[item]]) < 0.2 and (together == groups[item]).sum() > min_size:
            together = np.where(np.arange(len(groups)) == item, -1, together)
            if rank and rank & (rank + 1) == 0:  # two, four, eight...
                moved.append(together)
    moved.append(together)

    root = np.linalg.cholesky(fit.correlation + 1e-9 * np.eye(loadings.shape[1]))
    pulls = np.abs(discrepancy(fit.loadings @ root, fit.psi)[1][0] @ root[0].T)[:, 1:]
    # One group must leave two items out, or it could be turned into the general factor.
    if len(sizes) > 2 or len(outsiders) > 2:
        for item in outsiders[np.argsort(-pulls[outsiders].max(axis=1))][:TRIED]:
            moved.append(np.where(np.arange(len(groups)) == item, 1 + pulls[item].argmax(), groups))
    moved = [each for each in moved if not np.array_equal(each, groups)]
    return Groupings(fit.take(np.zeros(len(moved), dtype=int)), np.array(moved, dtype=int).reshape(-1, len(groups)))
