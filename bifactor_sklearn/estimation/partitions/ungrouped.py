"""Let items go without a group.

Partitions then differ in their numbers of loadings, so they are ranked by BIC. An item that a full partition had to put
somewhere does that group no harm, since its loading there is near zero. So the full partitions are good starts, from
which single items are let go or taken in.

There are J items and G groups, and n groupings in a batch. An item's group is numbered from 1, or is -1 for none.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, unique_rows
from ..linear.discrepancy import Discrepancy
from ..linear.pattern_fitter import FitBatch, PatternFitter
from ..linear.starting_values import first_axis, starting_values
from .partition_search import POOL_SIZE, QUICK, RANKING_ITER, RANKING_TOL, PartitionSearch
from .tree import Tree

NO_GROUP = -1
# How many of the weakest members, and of the likeliest outsiders, are tried in each round.
N_TRIED = 6
# Members with group loadings smaller than this are also let go several at a time.
WEAK_LOADING = 0.2


@dataclass(frozen=True, eq=False)
class Groupings:
    """A batch of groupings and their fits, best first. `groups` (n, J) holds each item's group from 1, or -1."""

    fits: FitBatch
    groups: Array


def free_loadings(groups: Array, n_groups: int) -> Array:
    """Mark the free loadings (n, J, 1 + G) of groupings (n, J): each item's general one, and any on its group."""
    free = groups[:, :, None] == np.arange(n_groups + 1)
    free[:, :, 0] = True
    return free


def membership_cost(n_samples: float, n_groups: int) -> float:
    """Return log(N G), the chi-square that an item's membership must gain.

    That is BIC's penalty for the loading, and a little for the choice of its group.
    """
    return float(np.log(n_samples * n_groups))


def single_group_starts(discrepancy: Discrepancy, min_size: int, rng: np.random.Generator) -> Groupings:
    """Return starts for one group: the items at either end of the second principal axis, and either of two groups."""
    sample = discrepancy.sample
    general = first_axis(sample)
    second_axis = np.linalg.eigh(sample)[1][:, -2] * np.sign(general)
    ranked = np.sort(second_axis)
    item_sets = [second_axis >= ranked[-min_size], second_axis <= ranked[min_size - 1]]
    if len(sample) >= 2 * min_size:
        search = PartitionSearch(discrepancy, Tree.flat(2), False, min_size, rng)
        search.refine(QUICK)
        item_sets += [search.labels[0] == 0, search.labels[0] == 1]
    groups = np.where(item_sets, 1, NO_GROUP)
    fits = starting_values(sample, free_loadings(groups, 1), np.tile(general, (len(groups), 1)), rng)
    return Groupings(fits, groups)


def search_ungrouped(
    discrepancy: Discrepancy, cost: float, start: Groupings, oblique: bool, min_size: int
) -> Groupings:
    """Let items go and take others in, from the best of the starts, for as long as that lowers BIC.

    `cost` is that of one membership, in units of the discrepancy. The best distinct groupings are returned.
    """
    pool = _best_distinct(_fit(discrepancy, start, oblique), cost)
    for _ in range(len(discrepancy.sample)):
        best_groups = pool.groups[0]
        neighbours = _neighbours(discrepancy, pool.fits.take([0]), best_groups, min_size)
        if len(neighbours.groups):
            neighbours = _fit(discrepancy, neighbours, oblique)
            fits = FitBatch.join([pool.fits, neighbours.fits])
            groups = np.vstack([pool.groups, neighbours.groups])
            pool = _best_distinct(Groupings(fits, groups), cost)
        if np.array_equal(pool.groups[0], best_groups):
            break
    return pool


def _fit(discrepancy: Discrepancy, start: Groupings, oblique: bool) -> Groupings:
    """Fit the groupings closely enough to rank them. The starts' loadings that are not free are zeroed in place."""
    n_groups = start.fits.loadings.shape[2] - 1
    free = free_loadings(start.groups, n_groups)
    start.fits.loadings *= free
    fits = PatternFitter(free, oblique).fit(discrepancy, start.fits, RANKING_TOL, RANKING_ITER)
    return Groupings(fits, start.groups)


def _best_distinct(groupings: Groupings, cost: float) -> Groupings:
    groups = groupings.groups
    has_group = groups > 0
    order = np.argsort(groupings.fits.value + cost * has_group.sum(axis=1), kind="stable")
    # With each group named by its first item, groupings that differ only in their numbering are equal.
    first_items = (groups[:, :, None] == groups[:, None, :]).argmax(axis=2)
    keys = np.where(has_group, first_items, NO_GROUP)
    first_copies, _ = unique_rows(keys[order])
    kept = order[np.sort(first_copies)][:POOL_SIZE]
    return Groupings(groupings.fits.take(kept), groups[kept])


def _neighbours(discrepancy: Discrepancy, fit: FitBatch, groups: Array, min_size: int) -> Groupings:
    """Return the groupings worth trying next to a fitted one (J,), each with that fit as its start."""
    candidates = _without_weak_members(fit.loadings[0], groups, min_size) + _with_outsiders(discrepancy, fit, groups)
    changed = [candidate for candidate in candidates if not np.array_equal(candidate, groups)]
    starts = fit.take(np.zeros(len(changed), dtype=int))
    return Groupings(starts, np.array(changed, dtype=int).reshape(-1, len(groups)))


def _without_weak_members(loadings: Array, groups: Array, min_size: int) -> list[Array]:
    """Return groupings (J,) with one weak member let go, or with the weakest two, four, eight and so on together."""
    members = np.flatnonzero(groups > 0)
    sizes = np.bincount(groups[members])
    weakest_first = members[np.argsort(np.abs(loadings[members, groups[members]]))]
    can_leave = sizes[groups[weakest_first]] > min_size

    candidates = []
    without_weakest = groups.copy()
    for rank, item in enumerate(weakest_first[can_leave], 1):
        group = groups[item]
        if rank <= N_TRIED:
            candidates.append(_with_item_in(groups, item, NO_GROUP))
        if abs(loadings[item, group]) < WEAK_LOADING and (without_weakest == group).sum() > min_size:
            without_weakest = _with_item_in(without_weakest, item, NO_GROUP)
            is_power_of_two = rank.bit_count() == 1
            if rank > 1 and is_power_of_two:
                candidates.append(without_weakest)
    candidates.append(without_weakest)
    return candidates


def _with_outsiders(discrepancy: Discrepancy, fit: FitBatch, groups: Array) -> list[Array]:
    """Return groupings (J,) that each take in one item, where the discrepancy is steepest in a group loading."""
    outsiders = np.flatnonzero(groups < 0)
    # A single group must leave two items out, or it could be rotated into the general factor.
    if groups.max() <= 1 and len(outsiders) <= 2:
        return []
    root = np.linalg.cholesky(fit.correlation + 1e-9 * np.eye(fit.loadings.shape[2]))
    orthogonal_gradient = discrepancy(fit.loadings @ root, fit.psi)[1][0]
    steepness = np.abs(orthogonal_gradient @ root[0].T)[:, 1:]
    likeliest = outsiders[np.argsort(-steepness[outsiders].max(axis=1))][:N_TRIED]
    return [_with_item_in(groups, item, 1 + steepness[item].argmax()) for item in likeliest]


def _with_item_in(groups: Array, item: int, group: int) -> Array:
    changed = groups.copy()
    changed[item] = group
    return changed
