"""Learn the shape of a tree of factors: its depth, its branching, and roughly which items go where.

Sparse patterns propose trees, since they may overlap in any way. Each tree is fitted with exact zeros and improved
step by step, and the one with the lowest cost, a kind of BIC, is kept. The flat structure always competes.

There are J items and K factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MAX_GROUPS, MIN_GROUP_SIZE
from ..linear.sampling_variances import SamplingVariances
from ..partitions.counting import count_groups, partition_choices
from ..partitions.from_rotation import MANY_GROUPS, geomin_rotation, nearest_groups, rough_factors
from ..partitions.partition_search import QUICK, PartitionSearch
from ..partitions.tree import Tree
from ..rotation.solutions import SALIENT
from .layout import completed
from .pattern_search import PatternSearch
from .proposals import Proposals, capped
from .roles import INSIDE, MEMBER, shares_within
from .shapes import Shape, nested

# Sparse patterns are searched only up to this many factors, and as if the sample were no larger than this.
MOST_SEARCHED = 24
LARGEST_SAMPLE = 2000
# At BIC's price for its loadings, the factor above would absorb a domain whose loadings are nearly proportional to it.
DOMAIN_LOADING_PRICE = 3.0
# So too it would absorb a leaf, which saves no loadings but leaves them at zero. Each such item costs this much.
WEAK_MEMBER_PRICE = 2.0
# A tree can buy fit by explaining an item entirely, which is no proper solution.
HEYWOOD_PRICE = 10.0
HEYWOOD_UNIQUENESS = 0.02
# How many of the simpler and of the richer trees next to the best one are fitted in each round.
PRUNINGS_TRIED = 4
GRAFTS_TRIED = 2
MOST_ROUNDS = 12
FINALISTS = 2
# A step to another tree must lower the cost by this much.
LEAST_GAIN = 1.0


@dataclass(frozen=True, eq=False)
class _Fitted:
    shape: Shape
    loadings: Array  # (J, K) standardized, in the order of `Shape.tree`
    chi_square: float
    df: float
    penalty: float

    def cost(self, dispersion: float) -> float:
        """Return chi-square over the `dispersion`, plus the penalty, which is on the scale of BIC."""
        return self.chi_square / dispersion + self.penalty


def learn_shape(sampling_variances: SamplingVariances, min_size: int, seed: int) -> Shape | None:
    """Return the best tree, whose leaves have at least `min_size` items; None if the general factor alone is better."""
    n_items = len(sampling_variances.precisions)
    most_leaves = min(n_items // max(min_size, MIN_GROUP_SIZE), MAX_GROUPS // 2)
    if most_leaves < 2:
        return None
    n_groups = count_groups(sampling_variances, most_leaves, seed)
    if not n_groups:
        return None
    proposals = Proposals(capped(sampling_variances, LARGEST_SAMPLE), MOST_SEARCHED, seed)
    proposed = [_shape_of(pattern.loadings) for pattern in proposals.patterns]
    shapes = [shape for shape in proposed if shape is not None and shape.n_leaves <= most_leaves and shape.domains]
    fitter = _Fitter(proposals.sampling_variances, min_size, np.random.default_rng(seed))
    flat = fitter.fit(fitter.flat(n_groups))
    fits = [fitter.fit(shape) for shape in shapes]
    # Where even the best tree misfits, as with cross-loadings, a domain can gain by chance in that proportion.
    dispersion = max(min(fit.chi_square / max(fit.df, 1) for fit in [flat, *fits]), 1.0)
    finalists = sorted([flat, *fits], key=lambda fit: fit.cost(dispersion))[:FINALISTS]
    improved = [fitter.improved(fit, dispersion) for fit in finalists]
    sound = [fit for fit in improved if fit.shape.domains and not _has_faint_domain(fit)]
    best = min([flat, *sound], key=lambda fit: fit.cost(dispersion))
    if best is not flat and _is_cross_loadings(best, flat, proposals.search):
        return flat.shape
    return best.shape


def _is_cross_loadings(tree: _Fitted, flat: _Fitted, search: PatternSearch) -> bool:
    """Say whether the tree loses its lead over the flat structure once both may have a few cross-loadings."""
    revised_tree = search.revise(search.fit(tree.loadings))
    revised_flat = search.revise(search.fit(flat.loadings))
    return search.cost(revised_flat) < search.cost(revised_tree)


def _shape_of(loadings: Array) -> Shape | None:
    """Return the tree in a sparse pattern (J, K), without the factors that cross its groups."""
    loadings, roles = completed(loadings)
    if len(roles.groups) < 2:
        return None
    # An item with no group of its own joins the one that it resembles on the factors above.
    on_groups = np.abs(loadings[:, roles.groups]) * roles.members[:, roles.groups]
    likeness = np.abs(loadings @ loadings.T) @ on_groups / on_groups.sum(axis=0)
    labels = np.where(on_groups.any(axis=1), on_groups.argmax(axis=1), likeness.argmax(axis=1))
    labels = np.unique(labels, return_inverse=True)[1]
    leaves = labels[:, None] == np.arange(labels.max() + 1)
    strongest_first = sorted([*roles.domains, *roles.crossing], key=lambda factor: -np.sum(loadings[:, factor] ** 2))
    candidates = []
    for factor in strongest_first:
        is_under = shares_within(leaves, roles.members[:, factor]) >= INSIDE
        candidates.append(frozenset(np.flatnonzero(is_under).tolist()))
    return Shape(labels, nested(candidates, leaves.shape[1]))


class _Fitter:
    """Fits trees to one matrix, and lets their items move."""

    def __init__(self, sampling_variances: SamplingVariances, min_size: int, rng: np.random.Generator) -> None:
        self.discrepancy, self.n_samples = sampling_variances.discrepancy()
        self.min_size = min_size
        self.rng = rng

    def flat(self, n_groups: int) -> Shape:
        """Learn a quick partition into groups, with no domains."""
        if n_groups >= MANY_GROUPS:
            rotation = geomin_rotation(rough_factors(self.discrepancy, n_groups), 0)
            labels = nearest_groups(rotation.loadings, n_groups)
            return Shape(np.unique(labels, return_inverse=True)[1])
        search = PartitionSearch(self.discrepancy, Tree.flat(n_groups), False, self.min_size, self.rng)
        search.refine(QUICK)
        return Shape(search.labels[0])

    def fit(self, shape: Shape) -> _Fitted:
        """Fit the tree with exact zeros, after a brief search in which items may change their leaves."""
        tree = shape.tree()
        search = PartitionSearch(self.discrepancy, tree, False, self.min_size, self.rng)
        search.improve_from(np.tile(shape.labels, (2, 1)))
        labels = search.labels[0]
        loadings = search.pool.standardized()[0]
        chi_square = float(self.n_samples * search.pool.value[0])
        n_items = len(labels)
        df = n_items * (n_items - 1) / 2 - tree.membership[labels].sum()
        return _Fitted(Shape(labels, shape.domains), loadings, chi_square, df, self._penalty(tree, labels, loadings))

    def _penalty(self, tree: Tree, labels: Array, loadings: Array) -> float:
        """Price the loadings, the choice of how each factor's items go to its children, and the fit's flaws."""
        sizes = tree.membership[labels].sum(axis=0)
        n_children = np.bincount(tree.parents, minlength=tree.n_factors)
        n_on_domains = sizes[1:][n_children[1:] > 0].sum()
        for_loadings = (sizes.sum() - n_on_domains) * np.log(self.n_samples) + n_on_domains * DOMAIN_LOADING_PRICE
        choices = sum(partition_choices(size, count) for size, count in zip(sizes, n_children, strict=True) if count)

        on_leaves = loadings[np.arange(len(labels)), tree.leaves[labels]]
        n_weak = np.sum(np.abs(on_leaves) < MEMBER)
        uniquenesses = 1 - np.sum(loadings**2, axis=1)
        n_heywood = np.sum(uniquenesses < HEYWOOD_UNIQUENESS)
        return float(for_loadings + choices / 2 + WEAK_MEMBER_PRICE * n_weak + HEYWOOD_PRICE * n_heywood)

    def improved(self, best: _Fitted, dispersion: float) -> _Fitted:
        """Prune and graft while that lowers the cost, and prune while a domain is too faint to count."""
        for _ in range(MOST_ROUNDS):
            must_prune = _has_faint_domain(best)
            prunings = sorted(_prunings(best), key=lambda pruning: pruning.lost_loading)[:PRUNINGS_TRIED]
            fits = [self.fit(pruning.shape) for pruning in prunings if pruning.shape.n_leaves >= 2]
            if not must_prune:
                fits += [self.fit(shape) for shape in self._grafts(best)]
                fits = [fit for fit in fits if not _has_faint_domain(fit)]
                fits = [fit for fit in fits if fit.cost(dispersion) < best.cost(dispersion) - LEAST_GAIN]
            if not fits:
                break
            best = min(fits, key=lambda fit: fit.cost(dispersion))
        return best

    def _grafts(self, fit: _Fitted) -> Iterator[Shape]:
        """Yield the trees with one more factor that are worth a fit."""
        tree = fit.shape.tree()
        if tree.n_factors < MAX_GROUPS:
            in_leaf = fit.shape.labels == np.arange(fit.shape.n_leaves)[:, None]
            yield from self._new_leaves(fit, tree, in_leaf)
            yield from self._new_domains(fit, tree, in_leaf)

    def _new_leaves(self, fit: _Fitted, tree: Tree, in_leaf: Array) -> Iterator[Shape]:
        """Yield trees with a leaf for the weak members of another. `in_leaf` (n_leaves, J) marks each leaf's items."""
        is_weak = in_leaf & (np.abs(fit.loadings[:, tree.leaves].T) < SALIENT)
        smaller_part = np.minimum(is_weak.sum(axis=1), (in_leaf & ~is_weak).sum(axis=1))
        can_split = (smaller_part >= max(self.min_size - 1, 2)) & (in_leaf.sum(axis=1) >= 2 * self.min_size)
        for items in is_weak[can_split][:GRAFTS_TRIED]:
            yield fit.shape.split(items)

    def _new_domains(self, fit: _Fitted, tree: Tree, in_leaf: Array) -> Iterator[Shape]:
        """Yield trees with a domain above two sibling leaves that leave residuals, or above their other siblings.

        If the factor above has absorbed the missing domain, the residuals are among the leaves outside that domain.
        """
        residuals = self.discrepancy.sample - fit.loadings @ fit.loadings.T

        def mean_squared_residual(pair: tuple[int, int]) -> float:
            first, second = pair
            return np.mean(residuals[np.ix_(in_leaf[first], in_leaf[second])] ** 2)

        parents = _leaf_parents(tree)
        worst_first = sorted(_sibling_pairs(tree), key=lambda pair: -mean_squared_residual(pair))
        for pair in worst_first[:GRAFTS_TRIED]:
            siblings = frozenset(np.flatnonzero(parents == parents[pair[0]]).tolist())
            for leaves in (frozenset(pair), siblings - set(pair)):
                grafted = fit.shape.with_domain(leaves)
                if len(grafted.domains) > len(fit.shape.domains):
                    yield grafted


def _leaf_parents(tree: Tree) -> Array:
    return np.array(tree.parents)[tree.leaves - 1]


def _sibling_pairs(tree: Tree) -> list[tuple[int, int]]:
    """Return the pairs of leaves that have the same parent."""
    parents = _leaf_parents(tree)
    pairs = combinations(range(len(parents)), 2)
    return [(first, second) for first, second in pairs if parents[first] == parents[second]]


def _has_faint_domain(fit: _Fitted) -> bool:
    """Say whether some domain's loadings are small on the whole, or salient in only one of its leaves."""
    for factor, leaves in enumerate(fit.shape.ordered_domains(), 1):
        leaf_means = np.array([np.abs(fit.loadings[fit.shape.labels == leaf, factor]).mean() for leaf in leaves])
        if leaf_means.mean() < SALIENT or np.sum(leaf_means >= MEMBER) < 2:
            return True
    return False


class _Pruning(NamedTuple):
    shape: Shape
    lost_loading: float  # the mean size of the loadings on the factors that it gives up


def _prunings(fit: _Fitted) -> Iterator[_Pruning]:
    """Yield the trees that are one step simpler: without a domain, or with its leaves or two siblings merged."""
    shape = fit.shape
    tree = shape.tree()
    factor_means = np.abs(fit.loadings).sum(axis=0) / tree.membership[shape.labels].sum(axis=0)
    leaf_means = factor_means[tree.leaves]
    for factor, domain in enumerate(shape.ordered_domains(), 1):
        yield _Pruning(shape.without(domain), float(factor_means[factor]))
        yield _Pruning(shape.merged(domain), float(leaf_means[list(domain)].mean()))
    for pair in _sibling_pairs(tree):
        pair_means = leaf_means[list(pair)]
        if pair_means.min() < SALIENT:
            yield _Pruning(shape.merged(frozenset(pair)), float(pair_means.mean()))
