"""Where the regularized estimate starts from: Schmid-Leiman, exact structures, and the user's own groups."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from .._arrays import Array, inner
from ..inputs.groups import MIN_GROUP_SIZE
from ..linear.discrepancy import Discrepancy
from ..linear.exact import fit_pattern, free_pattern
from ..linear.extraction import extract, most_factors
from ..linear.noise import Noise
from ..linear.schmid_leiman import SecondOrder
from ..linear.structure import Fits
from ..optimize import Starts
from ..partitions.search import Effort, PartitionSearch
from ..partitions.tree import Tree
from ..rotation import Quartimin
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement, RotationResult
from .point import Point
from .propagation import LOWEST_PRECISION, Start

# The first sites' precisions for departures and for cross-loadings, which say what kind of model a start is.
NEARLY_SECOND_ORDER, NEARLY_EXACT = (100.0, 100.0), (10.0, 1000.0)
# Items can still change their groups afterwards, so a brief search will do.
BRIEF = Effort(children=12, patience=0, finalists=2)
ROUGH = Starts(10, 200, 1e-4)
# Correlated groups are tried only if they improve an exact structure beyond this chance.
CHANCE = 0.01


def _start(loadings: Array, precisions: tuple[float, float], correlation: Array | None = None) -> Start:
    sizes = np.abs(loadings[:, 1:])
    own = (sizes > 0) & (sizes == sizes.max(axis=1, keepdims=True, initial=0))
    departures = np.where(own.any(axis=1), precisions[0], LOWEST_PRECISION)
    psi = 1 - inner(loadings if correlation is None else loadings @ correlation, loadings)
    point = Point.of(loadings, psi, correlation)
    return Start(point, np.column_stack([departures, np.where(own, LOWEST_PRECISION, precisions[1])]))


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


def _exact(discrepancy: Discrepancy, n_samples: float, n_groups: int, seed: int) -> list[tuple[Fits, bool]]:
    """The best quick uncorrelated structure and, if there is a sign of it, the best correlated one."""
    tree, rng = Tree.flat(n_groups), np.random.default_rng(seed)
    plain, correlated = (PartitionSearch(discrepancy, tree, each, MIN_GROUP_SIZE, rng) for each in (False, True))
    plain.refine(BRIEF)
    correlated.admit(plain.pool.take([0]), plain.labels[:1])
    if n_samples * (plain.pool.value[0] - correlated.pool.value[0]) < chdtri(n_groups * (n_groups - 1) / 2, CHANCE):
        return [(plain.pool.take([0]), False)]
    correlated.refine(BRIEF)
    return [(plain.pool.take([0]), False), (correlated.pool.take([0]), True)]


def make_starts(noise: Noise, n_groups: int, theory: Array | None, seed: int) -> list[Start]:
    """`theory` is each item's given group, or -1. With it, every start has its factors in that order."""
    discrepancy, n_samples = noise.discrepancy()
    n_items, rough = len(discrepancy.sample), Starts(1, ROUGH.max_iter, ROUGH.tol, seed)
    found: list[tuple[Array, tuple[float, float], Array | None]] = []
    if theory is not None or not n_groups:
        free = free_pattern(np.full(n_items, -1) if theory is None else theory, n_groups + 1)
        found.append((fit_pattern(discrepancy, free, False, rough).standardized()[0], NEARLY_EXACT, None))
    if n_groups == 1 and theory is None:
        found += [(loadings, NEARLY_EXACT, None) for loadings in _single_group(discrepancy, seed)]
    if 2 <= n_groups <= most_factors(n_items):
        first_order = _first_order(discrepancy, n_groups, seed)
        model = SecondOrder.fit(first_order.loadings, first_order.factor_correlation, "uls")
        # A group factor of no size could never grow.
        model = replace(model, second_order=np.clip(model.second_order, -0.9, 0.9))
        found.append((model.proper(), NEARLY_SECOND_ORDER, None))
    if 2 <= n_groups <= n_items // MIN_GROUP_SIZE:
        for fit, oblique in _exact(discrepancy, n_samples, n_groups, seed):
            correlation = 0.9 * fit.correlation[0] + 0.1 * np.eye(n_groups + 1) if oblique else None
            found.append((fit.standardized()[0], NEARLY_EXACT, correlation))

    starts = []
    for loadings, precisions, correlation in found:
        order = Arrangement(np.arange(n_groups + 1), np.ones(n_groups + 1))
        if theory is not None:
            order = Arrangement.matching(np.abs(loadings), free.astype(float))
        correlation = None if correlation is None else order.correlation(correlation)
        starts.append(_start(order.columns(loadings), precisions, correlation))
    return starts
