"""Choose the groups: polychoric correlations propose, and the full-information likelihood decides.

There are J items. `groups` (J,) are numbered from 1, with -1 for an item in none, and the partition search's `labels`
are numbered from 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.discrepancy import make_discrepancy
from ..linear.one_factor_start import NEUTRAL_LOADING
from ..linear.pattern_fitter import FitBatch
from ..linear.zero_patterns import fit_pattern, free_pattern
from ..partitions.partition_search import THOROUGH, PartitionSearch
from ..partitions.tree import Tree
from ..partitions.ungrouped import Groupings, membership_cost, search_ungrouped, single_group_starts
from .fitting import Calibration, Responses

# The full likelihood is fitted to this many leading partitions, and in each round to this many moves of a single item.
N_LEADERS = 3
N_MOVES = 3
# Those moves are the best of this many that are fitted to the polychorics.
N_SCREENED_MOVES = 4 * N_MOVES
# A partition this many units of chi-square behind on the polychorics is not worth a full fit.
HOPELESS_CHI_SQUARE = 25
# Fits that are only compared with each other stop at this tolerance.
COMPARISON_TOL = 1e-3

# The least-squares fit gives only starting values, so it is rough. A test with more items than this gets one start.
START_TOL = 1e-3
START_MAX_ITER = 100
N_STARTS = 12
MOST_ITEMS_FOR_RESTARTS = 200
# The group loading of a start with equal slopes.
NEUTRAL_GROUP_LOADING = 0.3


class _Candidate(NamedTuple):
    """A partition, with its fits to the answers and to the polychoric correlations."""

    calibration: Calibration
    polychoric_fit: FitBatch
    labels: Array


def _compact_loadings(fits: FitBatch, index: int) -> Array:
    """Return one fit's loadings (J, 2) on the general factor and on each item's group factor."""
    loadings = fits.loadings[index]
    return np.column_stack([loadings[:, 0], loadings[:, 1:].sum(axis=1)])


def calibrate_groups(data: Responses, groups: Array, starts: Starts) -> Calibration:
    """Start a fit of given groups from their least-squares fit to the polychoric correlations."""
    free = free_pattern(groups, max(groups.max(), 0) + 1)
    n_init = N_STARTS if len(groups) <= MOST_ITEMS_FOR_RESTARTS else 1
    rough_starts = replace(starts, n_init=n_init, tol=START_TOL, max_iter=START_MAX_ITER)
    if data.has_heavy_missingness:
        discrepancy, _ = data.sampling_variances.discrepancy()
    else:
        discrepancy = make_discrepancy("uls", data.sampling_variances.correlation)
    polychoric_fit = fit_pattern(discrepancy, free, False, rough_starts, adaptive=True)
    loadings = _compact_loadings(polychoric_fit, 0)
    return _best_start(Calibration(data, groups, loadings, starts), loadings)


def _best_start(first: Calibration, loadings: Array) -> Calibration:
    """Return the `first` fit or, if many answers are missing, the likeliest of it and of fits from equal slopes.

    With many missing answers the correlations can lead to a false maximum. Equal slopes are tried with the signs of the
    key, and with those of the `loadings` (J, 2) that the first fit started from.
    """
    data = first.data
    if not data.has_heavy_missingness:
        return first
    groups = first.model.groups
    n_items = len(groups)
    key_signs = np.ones(n_items) if data.key is None else data.key
    loading_signs = np.where(loadings[:, 0] < 0, -1.0, 1.0)
    same_up_to_reflection = abs(key_signs @ loading_signs) == n_items
    sign_patterns = [key_signs] if same_up_to_reflection else [key_signs, loading_signs]

    group_loadings = np.where(groups > 0, NEUTRAL_GROUP_LOADING, 0.0)
    equal_loadings = np.column_stack([np.full(n_items, NEUTRAL_LOADING), group_loadings])
    calibrations = [first]
    for signs in sign_patterns:
        calibrations.append(Calibration(data, groups, signs[:, None] * equal_loadings, first.starts))
    for calibration in calibrations:
        calibration.advance(COMPARISON_TOL)
    return max(calibrations, key=lambda calibration: calibration.log_likelihood)


def learn_groups(data: Responses, n_groups: int, starts: Starts) -> list[Calibration]:
    """Fit the leading partitions, and the cheapest single moves from the best while they help. The best comes first."""
    discrepancy, n_samples = data.sampling_variances.discrepancy()
    rng = np.random.default_rng(starts.seed)
    search = PartitionSearch(discrepancy, Tree.flat(n_groups), False, MIN_GROUP_SIZE, rng)
    search.refine(THOROUGH, starts.workers)

    # Misfit blurs the ranking as noise does, by about the ratio of the chi-square to its degrees of freedom.
    n_items = len(discrepancy.sample)
    df = n_items * (n_items - 5) / 2
    lowest_discrepancy = search.pool.value[0]
    chi_square_unit = max(lowest_discrepancy / df, 1 / n_samples)
    hopeless = lowest_discrepancy + HOPELESS_CHI_SQUARE * chi_square_unit
    candidates: dict[bytes, _Candidate] = {}

    def add_candidates(fits: FitBatch, labels: Array, most: int) -> None:
        """Fit the full likelihood to the `most` best of these partitions that are new and not hopeless."""
        keys = search.keys(labels)
        promising = [i for i in np.argsort(fits.value) if keys[i] not in candidates and fits.value[i] <= hopeless]
        for i in promising[:most]:
            calibration = Calibration(data, labels[i] + 1, _compact_loadings(fits, i), starts)
            calibration.advance(COMPARISON_TOL)
            candidates[keys[i]] = _Candidate(calibration, fits.take([i]), labels[i])

    def likeliest() -> bytes:
        return max(candidates, key=lambda key: candidates[key].calibration.log_likelihood)

    add_candidates(search.pool, search.labels, N_LEADERS)
    while True:
        best = likeliest()
        fits, labels = search.neighbours(candidates[best].polychoric_fit, candidates[best].labels, N_SCREENED_MOVES)
        if len(labels):
            add_candidates(search.polish(fits, labels), labels, N_MOVES)
        if likeliest() == best:
            break

    leader, *others = sorted(candidates.values(), key=lambda candidate: -candidate.calibration.log_likelihood)
    best_calibration = _best_start(leader.calibration, _compact_loadings(leader.polychoric_fit, 0))
    return [best_calibration] + [candidate.calibration for candidate in others]


def penalized_deviance(calibration: Calibration) -> float:
    """Return the deviance plus a cost for each item in a group, by which groupings of different sizes are ranked."""
    groups = calibration.model.groups
    cost = membership_cost(calibration.data.sampling_variances.n_samples, groups.max())
    n_grouped = (groups > 0).sum()
    return float(cost * n_grouped - 2 * calibration.log_likelihood)


def learn_ungrouped(data: Responses, n_groups: int, starts: Starts) -> list[Calibration]:
    """Fit the leading groupings that may leave items out. The one with the lowest penalized deviance comes first."""
    discrepancy, n_samples = data.sampling_variances.discrepancy()
    rng = np.random.default_rng(starts.seed)
    if n_groups == 1:
        initial = single_group_starts(discrepancy, MIN_GROUP_SIZE, rng)
    else:
        search = PartitionSearch(discrepancy, Tree.flat(n_groups), False, MIN_GROUP_SIZE, rng)
        search.refine(THOROUGH, starts.workers)
        initial = Groupings(search.pool, search.labels + 1)

    cost = membership_cost(data.sampling_variances.n_samples, n_groups)
    groupings = search_ungrouped(discrepancy, cost / n_samples, initial, False, MIN_GROUP_SIZE)
    criteria = n_samples * groupings.fits.value + cost * (groupings.groups > 0).sum(axis=1)
    promising = np.flatnonzero(criteria < criteria[0] + HOPELESS_CHI_SQUARE)

    calibrations = []
    start_loadings = []
    for i in promising[: N_LEADERS + N_MOVES].tolist():
        loadings = _compact_loadings(groupings.fits, i)
        calibrations.append(Calibration(data, groupings.groups[i], loadings, starts).advance(COMPARISON_TOL))
        start_loadings.append(loadings)
    leader, *others = sorted(range(len(calibrations)), key=lambda i: penalized_deviance(calibrations[i]))
    best_calibration = _best_start(calibrations[leader], start_loadings[leader])
    return [best_calibration] + [calibrations[i] for i in others]
