"""Where the regularized estimate starts from: Schmid-Leiman, exact structures, and the user's own groups."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array, inner
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..layers.layout import Layout
from ..linear.discrepancy import Discrepancy
from ..linear.extraction import extract, most_factors
from ..linear.sampling_variances import SamplingVariances
from ..linear.schmid_leiman import SecondOrder
from ..linear.structure import FitBatch
from ..linear.zero_patterns import fit_pattern, free_pattern
from ..partitions.from_rotation import MANY_GROUPS, nearest_groups
from ..partitions.partition_search import Effort, PartitionSearch
from ..partitions.tree import Tree
from ..rotation.criteria import Quartimin
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement, RotationResult
from .parameters import Point
from .propagation import LOWEST_PRECISION, Start

# The first sites' precisions for departures and for cross-loadings, which say what kind of model a start is.
NEARLY_SECOND_ORDER, NEARLY_EXACT = (100.0, 100.0), (10.0, 1000.0)
# Items can still change their groups afterwards, so a brief search will do.
BRIEF = Effort(children=12, patience=0, finalists=2)
ROUGH = Starts(10, 200, 1e-4)
# Correlated groups are tried only if they improve an exact structure beyond this chance.
CHANCE = 0.01
# If they gain this much chi-square for each correlation among many groups, no other start is worth its time.
OVERWHELMING = 30.0


def _start(loadings: Array, precisions: tuple[float, float], correlation: Array | None = None) -> Start:
    sizes = np.abs(loadings[:, 1:])
    own = (sizes > 0) & (sizes == sizes.max(axis=1, keepdims=True, initial=0))
    departures = np.where(own.any(axis=1), precisions[0], LOWEST_PRECISION)
    psi = 1 - inner(loadings if correlation is None else loadings @ correlation, loadings)
    point = Point.of(loadings, psi, correlation)
    return Start(point, np.column_stack([departures, np.where(own, LOWEST_PRECISION, precisions[1])]))


def layered_start(layout: Layout) -> Start:
    """Nearly exact in its zeros, and nearly second-order within its groups."""
    loadings = layout.loadings
    correlation = layout.correlation
    of_groups = _start(loadings[:, : 1 + layout.n_groups], (NEARLY_SECOND_ORDER[0], NEARLY_EXACT[1]))
    of_layers = np.where(layout.layers.members, LOWEST_PRECISION, NEARLY_EXACT[1])
    psi = 1 - inner(loadings if correlation is None else loadings @ correlation, loadings)
    point = Point.of(loadings, psi, correlation, layout.layers.count)
    return Start(point, np.hstack([of_groups.precisions, of_layers]))


def _first_order(discrepancy: Discrepancy, n_factors: int, seed: int) -> RotationResult:
    unrotated = extract(discrepancy, n_factors, ROUGH.tol, ROUGH.max_iter, retry=False).standardized()[0]
    return Rotator(unrotated, Quartimin(), True).search(replace(ROUGH, seed=seed))


def _single_group(discrepancy: Discrepancy, seed: int) -> list[Array]:
    """Of two correlated factors, either can be the general one, and what the other adds is the group."""
    found = _first_order(discrepancy, 2, seed)
    shared = float(np.clip(found.factor_correlation[0, 1], -0.95, 0.95))
    starts = []
    for first, second in (found.loadings.T, found.loadings.T[::-1]):
        own = np.where(np.abs(second) > np.abs(first), second * np.sqrt(1 - shared**2), 0.0)
        starts.append(np.column_stack([first + shared * second, own]))
    return starts


def _exact(
    discrepancy: Discrepancy, n_samples: float, n_groups: int, rotated: Array | None, seed: int
) -> tuple[FitBatch, FitBatch | None]:
    """The best quick uncorrelated structure and, if there is a sign of it, the best correlated one.

    Many groups are read off the `rotated` first-order loadings (J, G) rather than searched for.
    """
    tree, rng = Tree.flat(n_groups), np.random.default_rng(seed)
    plain, correlated = (PartitionSearch(discrepancy, tree, each, MIN_GROUP_SIZE, rng) for each in (False, True))

    def improve(search: PartitionSearch) -> FitBatch:
        if rotated is None or n_groups < MANY_GROUPS:
            search.refine(BRIEF)
        else:
            search.improve_from(nearest_groups(rotated, n_groups)[None])
        return search.pool.take([0])

    uncorrelated = improve(plain)
    correlated.add(uncorrelated, plain.labels[:1])
    if n_samples * (uncorrelated.value[0] - correlated.pool.value[0]) < chdtri(n_groups * (n_groups - 1) / 2, CHANCE):
        return uncorrelated, None
    return uncorrelated, improve(correlated)


def make_starts(sampling_variances: SamplingVariances, n_groups: int, theory: Array | None, seed: int) -> list[Start]:
    """`theory` is each item's given group, or -1. With it, every start has its factors in that order."""
    discrepancy, n_samples = sampling_variances.discrepancy()
    n_items = len(discrepancy.sample)
    given = free_pattern(np.full(n_items, -1) if theory is None else theory, n_groups + 1)

    def start(loadings: Array, precisions: tuple[float, float], correlation: Array | None = None) -> Start:
        order = Arrangement(np.arange(n_groups + 1), np.ones(n_groups + 1))
        if theory is not None:
            order = Arrangement.matching(np.abs(loadings), given.astype(float))
        return _start(
            order.columns(loadings), precisions, None if correlation is None else order.correlation(correlation)
        )

    starts = []
    if theory is not None or not n_groups:
        fit = fit_pattern(discrepancy, given, False, replace(ROUGH, n_init=1, seed=seed))
        starts.append(start(fit.standardized()[0], NEARLY_EXACT))
    if n_groups == 1 and theory is None:
        starts += [start(loadings, NEARLY_EXACT) for loadings in _single_group(discrepancy, seed)]
    rotated = None
    if 2 <= n_groups <= most_factors(n_items):
        first_order = _first_order(discrepancy, n_groups, seed)
        rotated = first_order.loadings
        model = SecondOrder.fit(rotated, first_order.factor_correlation, "uls")
        # A group factor of no size could never grow.
        model = replace(model, second_order=np.clip(model.second_order, -0.9, 0.9))
        starts.append(start(model.proper(), NEARLY_SECOND_ORDER))
    if 2 <= n_groups <= n_items // MIN_GROUP_SIZE:
        uncorrelated, correlated = _exact(discrepancy, n_samples, n_groups, rotated, seed)
        starts.append(start(uncorrelated.standardized()[0], NEARLY_EXACT))
        if correlated is not None:
            correlation = 0.9 * correlated.correlation[0] + 0.1 * np.eye(n_groups + 1)
            starts.append(start(correlated.standardized()[0], NEARLY_EXACT, correlation))
            gain = n_samples * (uncorrelated.value[0] - correlated.value[0])
            if n_groups >= MANY_GROUPS and theory is None and gain > OVERWHELMING * n_groups * (n_groups - 1) / 2:
                return starts[-1:]
    return starts
