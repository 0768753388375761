"""Learn the shape of a tree of factors: its depth, its branching, and roughly which items go where.

Sparse patterns propose trees, since they may overlap in any way. Each tree is fitted with exact zeros and improved
step by step, and the one with the lowest cost, a kind of BIC, is kept. The flat structure always competes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MAX_GROUPS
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


@dataclass(frozen=True, eq=False)
class _Fitted:
    shape: Shape
    loadings: Array  # (J, K) standardized, in the order of `Shape.tree`
    chi_square: float
    df: float
    penalty: float

    def cost(self, dispersion: float) -> float:
        """On the scale of BIC."""
        return self.chi_square / dispersion + self.penalty


def learn_shape(sampling_variances: SamplingVariances, min_size: int, seed: int) -> Shape | None:
    """The best tree, whose leaves have at least `min_size` items; None if the general factor alone is better."""
    n_items = len(sampling_variances.precisions)
    most_leaves = min(n_items // max(min_size, 3), MAX_GROUPS // 2)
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
    """Whether the tree loses its lead over the flat structure once both may have a few cross-loadings."""
    tree_cost, flat_cost = (search.cost(search.revise(search.fit(fit.loadings))) for fit in (tree, flat))
    return flat_cost < tree_cost


def _shape_of(loadings: Array) -> Shape | None:
    """The tree in a sparse pattern (J, K), without the factors that cross its groups."""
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
    under = [np.flatnonzero(shares_within(leaves, roles.members[:, factor]) >= INSIDE) for factor in strongest_first]
    return Shape(labels, nested([frozenset(each.tolist()) for each in under], leaves.shape[1]))


class _Fitter:
    """Fits trees to one matrix, and lets their items move."""

    def __init__(self, sampling_variances: SamplingVariances, min_size: int, rng: np.random.Generator) -> None:
        self.discrepancy, self.n_samples = sampling_variances.discrepancy()
        self.min_size = min_size
        self.rng = rng

    def flat(self, n_groups: int) -> Shape:
        if n_groups >= MANY_GROUPS:
            rotation = geomin_rotation(rough_factors(self.discrepancy, n_groups), 0)
            return Shape(np.unique(nearest_groups(rotation.loadings, n_groups), return_inverse=True)[1])
        search = PartitionSearch(self.discrepancy, Tree.flat(n_groups), False, self.min_size, self.rng)
        search.refine(QUICK)
        return Shape(search.labels[0])

    def fit(self, shape: Shape) -> _Fitted:
        """The penalty is for the loadings, and for the choice of how each factor's items go to its children."""
        tree = shape.tree()
        search = PartitionSearch(self.discrepancy, tree, False, self.min_size, self.rng)
        search.improve_from(np.tile(shape.labels, (2, 1)))
        labels = search.labels[0]
        sizes = tree.membership[labels].sum(axis=0)
        n_children = np.bincount(tree.parents, minlength=tree.n_factors)
        choices = sum(partition_choices(size, count) for size, count in zip(sizes, n_children, strict=True) if count)
        n_on_domains = sizes[1:][n_children[1:] > 0].sum()
        price = (sizes.sum() - n_on_domains) * np.log(self.n_samples) + n_on_domains * DOMAIN_LOADING_PRICE
        loadings = search.pool.standardized()[0]
        n_weak = np.sum(np.abs(loadings[np.arange(len(labels)), tree.leaves[labels]]) < MEMBER)
        n_heywood = np.sum(1 - np.sum(loadings**2, axis=1) < HEYWOOD_UNIQUENESS)
        penalty = float(price + choices / 2 + WEAK_MEMBER_PRICE * n_weak + HEYWOOD_PRICE * n_heywood)
        chi_square = float(self.n_samples * search.pool.value[0])
        df = len(labels) * (len(labels) - 1) / 2 - sizes.sum()
        return _Fitted(Shape(labels, shape.domains), loadings, chi_square, df, penalty)

    def improved(self, best: _Fitted, dispersion: float) -> _Fitted:
        """Prune and graft while that lowers the cost, and prune while a domain is too faint to count."""
        for _ in range(MOST_ROUNDS):
            must_prune = _has_faint_domain(best)
            simpler = [shape for _, shape in sorted(_prunings(best), key=lambda option: option[0])]
            fits = [self.fit(shape) for shape in simpler[:PRUNINGS_TRIED] if shape.n_leaves >= 2]
            if not must_prune:
                fits += [self.fit(shape) for shape in self._grafts(best)]
                fits = [fit for fit in fits if not _has_faint_domain(fit)]
                fits = [fit for fit in fits if fit.cost(dispersion) < best.cost(dispersion) - 1]
            if not fits:
                break
            best = min(fits, key=lambda fit: fit.cost(dispersion))
        return best

    def _grafts(self, fit: _Fitted) -> Iterator[Shape]:
        """Richer trees: with a leaf for the weak members of another, or a domain where two leaves leave residuals.

        If the factor above has absorbed the missing domain, the residuals are among the leaves outside that domain.
        """
        shape = fit.shape
        tree = shape.tree()
        in_leaf = shape.labels == np.arange(shape.n_leaves)[:, None]
        weak = in_leaf & (np.abs(fit.loadings[:, tree.leaves].T) < SALIENT)
        can_split = np.minimum(weak.sum(axis=1), (in_leaf & ~weak).sum(axis=1)) >= max(self.min_size - 1, 2)
        can_split &= in_leaf.sum(axis=1) >= 2 * self.min_size
        if tree.n_factors < MAX_GROUPS:
            yield from (shape.split(items) for items in weak[can_split][:GRAFTS_TRIED])

        residuals = self.discrepancy.sample - fit.loadings @ fit.loadings.T
        parents = np.array(tree.parents)[tree.leaves - 1]
        pairs = [pair for pair in combinations(range(shape.n_leaves), 2) if parents[pair[0]] == parents[pair[1]]]
        pairs.sort(key=lambda pair: -np.mean(residuals[np.ix_(in_leaf[pair[0]], in_leaf[pair[1]])] ** 2))
        for pair in pairs[:GRAFTS_TRIED]:
            siblings = frozenset(np.flatnonzero(parents == parents[pair[0]]).tolist())
            for leaves in (frozenset(pair), siblings - set(pair)):
                grafted = shape.with_domain(leaves)
                if len(grafted.domains) > len(shape.domains) and tree.n_factors < MAX_GROUPS:
                    yield grafted


def _mean_loadings(fit: _Fitted) -> Array:
    """The mean size (K,) of each factor's loadings on its own items."""
    members = fit.shape.tree().membership[fit.shape.labels]
    return np.abs(fit.loadings).sum(axis=0) / members.sum(axis=0)


def _has_faint_domain(fit: _Fitted) -> bool:
    """Whether some domain's loadings are small on the whole, or salient in only one of its leaves."""
    domains = sorted(fit.shape.domains, key=len, reverse=True)
    for factor, leaves in enumerate(domains, 1):
        by_leaf = np.array([np.abs(fit.loadings[fit.shape.labels == leaf, factor]).mean() for leaf in leaves])
        if by_leaf.mean() < SALIENT or np.sum(by_leaf >= MEMBER) < 2:
            return True
    return False


def _prunings(fit: _Fitted) -> Iterator[tuple[float, Shape]]:
    """The trees that are one step simpler, each with the mean loading of the factors that it gives up."""
    shape = fit.shape
    tree = shape.tree()
    means = _mean_loadings(fit)
    of_leaves = means[tree.leaves]
    for factor, domain in enumerate(sorted(shape.domains, key=len, reverse=True), 1):
        yield float(means[factor]), shape.without(domain)
        yield float(of_leaves[list(domain)].mean()), shape.merged(domain)
    parents = np.array(tree.parents)[tree.leaves - 1]
    for first, second in combinations(range(shape.n_leaves), 2):
        faintest = of_leaves[[first, second]].min()
        if parents[first] == parents[second] and faintest < SALIENT:
            yield float(of_leaves[[first, second]].mean()), shape.merged(frozenset([first, second]))
