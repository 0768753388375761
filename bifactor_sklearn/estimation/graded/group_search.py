"""Choose the groups: polychoric correlations propose, and the full-information likelihood decides."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.discrepancy import make_discrepancy
from ..linear.one_factor_start import NEUTRAL_LOADING
from ..linear.structure import FitBatch
from ..linear.zero_patterns import fit_pattern, free_pattern
from ..partitions.partition_search import THOROUGH, PartitionSearch
from ..partitions.tree import Tree
from ..partitions.ungrouped import Groupings, membership_cost, release_items, single_group_starts
from .fitting import Calibration, Responses

LEADERS, MOVES = 3, 3
# A partition this many units of chi-square behind on the polychorics is not worth a full fit.
HOPELESS = 25
COMPARISON_TOL = 1e-3


def _compact(fit: FitBatch, index: int) -> Array:
    loadings = fit.loadings[index]
    return np.column_stack([loadings[:, 0], loadings[:, 1:].sum(axis=1)])


def calibrate_groups(data: Responses, groups: Array, starts: Starts) -> Calibration:
    """Start a fit of given groups from their least-squares fit to the polychoric correlations."""
    free = free_pattern(groups, max(groups.max(), 0) + 1)
    rough = replace(starts, n_init=12 if len(groups) <= 200 else 1, tol=1e-3, max_iter=100)
    discrepancy = (
        data.sampling_variances.discrepancy()[0]
        if data.many_gaps
        else make_discrepancy("uls", data.sampling_variances.correlation)
    )
    loadings = _compact(fit_pattern(discrepancy, free, False, rough, adaptive=True), 0)
    return _best_start(Calibration(data, groups, loadings, starts), loadings)


def _best_start(first: Calibration, loadings: Array) -> Calibration:
    """Where gaps are many, the correlations can lead to a false maximum, so equal slopes are tried too: with the signs
    of the key, and with those of the `loadings` that the first start had."""
    data, groups = first.data, first.model.groups
    if not data.many_gaps:
        return first
    keyed, found = np.ones(len(groups)) if data.key is None else data.key, np.where(loadings[:, 0] < 0, -1.0, 1.0)
    calibrations = [first]
    for signs in [keyed] if abs(keyed @ found) == len(groups) else [keyed, found]:
        neutral = signs[:, None] * np.column_stack([np.full(len(groups), NEUTRAL_LOADING), 0.3 * (groups > 0)])
        calibrations.append(Calibration(data, groups, neutral, first.starts))
    return max((each.advance(COMPARISON_TOL) for each in calibrations), key=lambda each: each.log_likelihood)


def learn_groups(data: Responses, n_groups: int, starts: Starts) -> list[Calibration]:
    """Fits of the leading partitions and of the cheapest single moves from the best, best first."""
    discrepancy, n_samples = data.sampling_variances.discrepancy()
    search = PartitionSearch(
        discrepancy, Tree.flat(n_groups), False, MIN_GROUP_SIZE, np.random.default_rng(starts.seed)
    )
    search.refine(THOROUGH, starts.workers)
    # Misfit blurs the ranking as noise does, by about the ratio of the chi-square to its degrees of freedom.
    n_items = len(discrepancy.sample)
    unit = max(search.pool.value[0] / (n_items * (n_items - 5) / 2), 1 / n_samples)
    hopeless = search.pool.value[0] + HOPELESS * unit
    tried: dict[bytes, tuple[Calibration, FitBatch, Array]] = {}

    def compare(fits: FitBatch, labels: Array, most: int) -> bytes:
        keys = search.keys(labels)
        fresh = [i for i in np.argsort(fits.value) if keys[i] not in tried and fits.value[i] <= hopeless]
        for i in fresh[:most]:
            calibration = Calibration(data, labels[i] + 1, _compact(fits, i), starts).advance(COMPARISON_TOL)
            tried[keys[i]] = calibration, fits.take([i]), labels[i]
        return max(tried, key=lambda key: tried[key][0].log_likelihood)

    previous, best = None, compare(search.pool, search.labels, LEADERS)
    while best != previous:
        fits, labels = search.neighbours(*tried[best][1:], 4 * MOVES)
        previous, best = best, compare(search.polish(fits, labels), labels, MOVES) if len(labels) else best
    leader, *others = sorted(tried.values(), key=lambda entry: -entry[0].log_likelihood)
    return [_best_start(leader[0], _compact(leader[1], 0)), *(calibration for calibration, _, _ in others)]


def penalized(calibration: Calibration) -> float:
    """The deviance plus the cost of each item's membership, by which groupings of different sizes are ranked."""
    groups = calibration.model.groups
    cost = membership_cost(calibration.data.sampling_variances.n_samples, groups.max())
    return float(cost * (groups > 0).sum() - 2 * calibration.log_likelihood)


def learn_ungrouped(data: Responses, n_groups: int, starts: Starts) -> list[Calibration]:
    """As `learn_groups`, for partitions that may leave items out."""
    (discrepancy, n_samples), rng = data.sampling_variances.discrepancy(), np.random.default_rng(starts.seed)
    if n_groups == 1:
        start = single_group_starts(discrepancy, MIN_GROUP_SIZE, rng)
    else:
        search = PartitionSearch(discrepancy, Tree.flat(n_groups), False, MIN_GROUP_SIZE, rng)
        search.refine(THOROUGH, starts.workers)
        start = Groupings(search.pool, search.labels + 1)
    cost = membership_cost(data.sampling_variances.n_samples, n_groups)
    found = release_items(discrepancy, cost / n_samples, start, False, MIN_GROUP_SIZE)
    criteria = n_samples * found.fits.value + cost * (found.groups > 0).sum(axis=1)
    tried = []
    for i in np.flatnonzero(criteria < criteria[0] + HOPELESS)[: LEADERS + MOVES].tolist():
        loadings = _compact(found.fits, i)
        tried.append((Calibration(data, found.groups[i], loadings, starts).advance(COMPARISON_TOL), loadings))
    leader, *others = sorted(tried, key=lambda entry: penalized(entry[0]))
    return [_best_start(*leader), *(calibration for calibration, _ in others)]
