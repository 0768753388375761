"""Choose the groups: polychoric correlations propose, and the full-information likelihood decides."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..linear.discrepancy import make_discrepancy
from ..linear.exact import fit_pattern, free_pattern
from ..linear.structure import Fits
from ..optimize import Starts
from ..partitions.search import THOROUGH, PartitionSearch
from ..partitions.tree import Tree
from .fitting import Calibration, Responses

MIN_GROUP_SIZE = 3
LEADERS, MOVES = 3, 3
# A partition this many units of chi-square behind on the polychorics is not worth a full fit.
HOPELESS = 25
COMPARISON_TOL = 1e-3


def _compact(fit: Fits, index: int) -> Array:
    loadings = fit.loadings[index]
    return np.column_stack([loadings[:, 0], loadings[:, 1:].sum(axis=1)])


def calibrate_groups(data: Responses, groups: Array, starts: Starts) -> Calibration:
    """Start a fit of given groups from their least-squares fit to the polychoric correlations."""
    free = free_pattern(groups, max(groups.max(), 0) + 1)
    rough = replace(starts, n_init=12 if len(groups) <= 200 else 1, tol=1e-3, max_iter=100)
    discrepancy = make_discrepancy("uls", data.correlation, data.observed)
    start = fit_pattern(discrepancy, free, False, rough, adaptive=True)
    return Calibration(data, groups, _compact(start, 0), starts)


def learn_groups(data: Responses, n_groups: int, starts: Starts) -> list[Calibration]:
    """Fits of the leading partitions and of the cheapest single moves from the best, best first."""
    tree = Tree.flat(n_groups)
    discrepancy = make_discrepancy("ml", data.correlation, data.observed)
    search = PartitionSearch(discrepancy, tree, False, MIN_GROUP_SIZE, np.random.default_rng(starts.seed))
    search.refine(THOROUGH, starts.workers)
    # Polychorics are noisier than normal theory says, by about the ratio of the chi-square to its degrees of freedom.
    n_items = len(data.observed)
    unit = max(search.pool.value[0] / (n_items * (n_items - 5) / 2), 1 / data.weights.sum())
    hopeless = search.pool.value[0] + HOPELESS * unit
    tried: dict[bytes, tuple[Calibration, Fits, Array]] = {}

    def compare(fits: Fits, labels: Array, most: int) -> bytes:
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
    return sorted((calibration for calibration, _, _ in tried.values()), key=lambda fit: -fit.log_likelihood)
