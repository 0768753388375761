"""Where the regularized estimate starts from: Schmid-Leiman, exact structures, and the user's own groups.

There are J items, G groups and K factors. A `theory` (J,) is each item's given group, from 1, or -1 for none.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array, inner
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..layers.layout import Layout
from ..linear.discrepancy import Discrepancy
from ..linear.extraction import extract, most_factors
from ..linear.pattern_fitter import FitBatch
from ..linear.sampling_variances import SamplingVariances
from ..linear.schmid_leiman import SecondOrder
from ..linear.zero_patterns import fit_pattern, free_pattern
from ..partitions.from_rotation import MANY_GROUPS, nearest_groups
from ..partitions.partition_search import Effort, PartitionSearch
from ..partitions.tree import Tree
from ..rotation.criteria import Quartimin
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement, RotationResult
from .parameters import Point
from .propagation import Start
from .sites import LOWEST_PRECISION


@dataclass(frozen=True)
class _FirstSites:
    """The first sites' precisions for departures and for cross-loadings, which say what kind of model a start is."""

    departure: float
    cross: float

    def precisions(self, loadings: Array) -> Array:
        """Return the precisions (J, 1 + G), taking each item's largest group loading as its primary one."""
        sizes = np.abs(loadings[:, 1:])
        is_primary = (sizes > 0) & (sizes == sizes.max(axis=1, keepdims=True, initial=0))
        departure_precisions = np.where(is_primary.any(axis=1), self.departure, LOWEST_PRECISION)
        group_precisions = np.where(is_primary, LOWEST_PRECISION, self.cross)
        return np.column_stack([departure_precisions, group_precisions])


NEARLY_SECOND_ORDER = _FirstSites(departure=100.0, cross=100.0)
NEARLY_EXACT = _FirstSites(departure=10.0, cross=1000.0)
NEARLY_BOTH = _FirstSites(departure=NEARLY_SECOND_ORDER.departure, cross=NEARLY_EXACT.cross)
# Items can still change their groups afterwards, so a brief search and rough fits will do.
BRIEF = Effort(children=12, patience=0, finalists=2)
ROUGH = Starts(10, 200, 1e-4)
# Correlated groups are tried only if they improve an exact structure significantly, at this level.
CORRELATION_ALPHA = 0.01
# If they gain this much chi-square for each correlation among many groups, no other start is worth its time.
OVERWHELMING = 30.0
# Their correlations start at this share of those of the exact structure, which may be singular.
KEPT_CORRELATION = 0.9
IDENTITY_SHARE = 0.1
# A group factor of no size could never grow. These limits leave it some, in a second-order model and beside one other.
LARGEST_SECOND_ORDER = 0.9
LARGEST_FACTOR_CORRELATION = 0.95


def make_starts(sampling_variances: SamplingVariances, n_groups: int, theory: Array | None, seed: int) -> list[Start]:
    """Return the starts for a model with one layer. With a `theory`, every start has its factors in that order."""
    discrepancy, n_samples = sampling_variances.discrepancy()
    n_items = len(discrepancy.sample)
    given = free_pattern(np.full(n_items, -1) if theory is None else theory, n_groups + 1)

    def start_at(loadings: Array, sites: _FirstSites, correlation: Array | None = None) -> Start:
        if theory is None:
            arrangement = Arrangement(np.arange(n_groups + 1), np.ones(n_groups + 1))
        else:
            arrangement = Arrangement.matching(np.abs(loadings), given.astype(float))
        loadings = arrangement.columns(loadings)
        if correlation is not None:
            correlation = arrangement.correlation(correlation)
        return Start(_standardized_point(loadings, correlation), sites.precisions(loadings))

    starts = []
    if theory is not None or not n_groups:
        fit = fit_pattern(discrepancy, given, False, replace(ROUGH, n_init=1, seed=seed))
        starts.append(start_at(fit.standardized()[0], NEARLY_EXACT))
    if n_groups == 1 and theory is None:
        starts += [start_at(loadings, NEARLY_EXACT) for loadings in _single_group_loadings(discrepancy, seed)]

    rotated = None
    if 2 <= n_groups <= most_factors(n_items):
        first_order = _first_order(discrepancy, n_groups, seed)
        rotated = first_order.loadings
        starts.append(start_at(_schmid_leiman(first_order), NEARLY_SECOND_ORDER))

    if 2 <= n_groups <= n_items // MIN_GROUP_SIZE:
        uncorrelated, correlated = _exact_structures(discrepancy, n_samples, n_groups, rotated, seed)
        starts.append(start_at(uncorrelated.standardized()[0], NEARLY_EXACT))
        if correlated is not None:
            correlation = KEPT_CORRELATION * correlated.correlation[0] + IDENTITY_SHARE * np.eye(n_groups + 1)
            correlated_start = start_at(correlated.standardized()[0], NEARLY_EXACT, correlation)
            gain = n_samples * (uncorrelated.value[0] - correlated.value[0])
            if n_groups >= MANY_GROUPS and theory is None and gain > OVERWHELMING * _n_correlations(n_groups):
                return [correlated_start]
            starts.append(correlated_start)
    return starts


def layered_start(layout: Layout) -> Start:
    """Return a start for a layout with layers: nearly exact in its zeros, and nearly second-order within its groups."""
    point = _standardized_point(layout.loadings, layout.correlation, layout.layers.count)
    group_precisions = NEARLY_BOTH.precisions(layout.loadings[:, : 1 + layout.n_groups])
    layer_precisions = np.where(layout.layers.members, LOWEST_PRECISION, NEARLY_BOTH.cross)
    return Start(point, np.hstack([group_precisions, layer_precisions]))


def _standardized_point(loadings: Array, correlation: Array | None, n_layers: int = 0) -> Point:
    """Return the point with these `loadings` (J, K) at which every item has a variance of one."""
    structure = loadings if correlation is None else loadings @ correlation
    return Point.of(loadings, 1 - inner(structure, loadings), correlation, n_layers)


def _n_correlations(n_groups: int) -> float:
    return n_groups * (n_groups - 1) / 2


def _first_order(discrepancy: Discrepancy, n_factors: int, seed: int) -> RotationResult:
    """Extract correlated factors roughly, and rotate them by quartimin."""
    unrotated = extract(discrepancy, n_factors, ROUGH.tol, ROUGH.max_iter, retry=False).standardized()[0]
    return Rotator(unrotated, Quartimin(), True).search(replace(ROUGH, seed=seed))


def _schmid_leiman(first_order: RotationResult) -> Array:
    model = SecondOrder.fit(first_order.loadings, first_order.factor_correlation, "uls")
    second_order = np.clip(model.second_order, -LARGEST_SECOND_ORDER, LARGEST_SECOND_ORDER)
    return replace(model, second_order=second_order).proper()


def _single_group_loadings(discrepancy: Discrepancy, seed: int) -> list[Array]:
    """Return two sets of loadings (J, 2) for a model with one group.

    Of two correlated factors, either can be the general one, and what the other adds is the group.
    """
    rotation = _first_order(discrepancy, 2, seed)
    limit = LARGEST_FACTOR_CORRELATION
    correlation = float(np.clip(rotation.factor_correlation[0, 1], -limit, limit))
    first, second = rotation.loadings.T
    loading_sets = []
    for as_general, as_group in ((first, second), (second, first)):
        general = as_general + correlation * as_group
        group = np.where(np.abs(as_group) > np.abs(as_general), as_group * np.sqrt(1 - correlation**2), 0.0)
        loading_sets.append(np.column_stack([general, group]))
    return loading_sets


def _exact_structures(
    discrepancy: Discrepancy, n_samples: float, n_groups: int, rotated: Array | None, seed: int
) -> tuple[FitBatch, FitBatch | None]:
    """Return the best quick uncorrelated structure and, if there is a sign of it, the best correlated one.

    Many groups are read off the `rotated` first-order loadings (J, G) rather than searched for.
    """

    def best_of(search: PartitionSearch) -> FitBatch:
        if rotated is None or n_groups < MANY_GROUPS:
            search.refine(BRIEF)
        else:
            search.improve_from(nearest_groups(rotated, n_groups)[None])
        return search.pool.take([0])

    tree = Tree.flat(n_groups)
    rng = np.random.default_rng(seed)
    orthogonal_search = PartitionSearch(discrepancy, tree, False, MIN_GROUP_SIZE, rng)
    uncorrelated = best_of(orthogonal_search)

    oblique_search = PartitionSearch(discrepancy, tree, True, MIN_GROUP_SIZE, rng)
    oblique_search.add(uncorrelated, orthogonal_search.labels[:1])
    gain = n_samples * (uncorrelated.value[0] - oblique_search.pool.value[0])
    if gain < chdtri(_n_correlations(n_groups), CORRELATION_ALPHA):
        return uncorrelated, None
    return uncorrelated, best_of(oblique_search)
