"""Learn the shape of a tree of factors: its depth, its branching, and roughly which items go where.

Sparse patterns propose trees, since they may overlap in any way. Each tree is fitted with exact zeros and pruned, and
the one with the lowest cost, a kind of BIC, is kept. The flat structure always competes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._arrays import Array
from ..inputs.groups import MAX_GROUPS
from ..linear.noise import Noise
from ..partitions.counting import count_groups, partition_choices
from ..partitions.rotated import MANY_GROUPS, geomin_rotation, nearest_groups, rough_factors
from ..partitions.search import QUICK, PartitionSearch
from ..partitions.tree import Tree
from ..rotation.solutions import SALIENT
from .layout import completed
from .proposals import Proposals, capped
from .roles import INSIDE, MEMBER, shares_within

MOST_SEARCHED = 24
LARGEST_SAMPLE = 2000
# At BIC's price for its loadings, the factor above would absorb a domain whose loadings are nearly proportional to it.
DOMAIN_LOADING_PRICE = 3.0
# How many of the simpler trees next to the best one are fitted in each round of pruning.
PRUNINGS_TRIED = 4


@dataclass(frozen=True, eq=False)
class Shape:
    """Each item's leaf, `labels` (J,), numbered from 0, and the leaves under each of the `domains` between them and
    the root. Two domains are either separate, or one lies inside the other."""

    labels: Array
    domains: tuple[frozenset[int], ...] = ()

    @property
    def n_leaves(self) -> int:
        return int(self.labels.max()) + 1

    def tree(self) -> Tree:
        """The domains come first, largest first, and then the leaves in the order of their numbers."""
        nodes = [*sorted(self.domains, key=len, reverse=True), *(frozenset([leaf]) for leaf in range(self.n_leaves))]
        above = [[number for number, other in enumerate(nodes, 1) if node < other] for node in nodes]
        return Tree([max(ancestors, default=0) for ancestors in above])

    def merged(self, leaves: frozenset[int]) -> "Shape":
        """With these leaves made into one."""
        kept = np.where(np.isin(np.arange(self.n_leaves), list(leaves)), min(leaves), np.arange(self.n_leaves))
        renumbered = np.unique(kept, return_inverse=True)[1]
        domains = [frozenset(renumbered[list(domain)].tolist()) for domain in self.domains]
        return Shape(renumbered[self.labels], _nested(domains, int(renumbered.max()) + 1))

    def without(self, domain: frozenset[int]) -> "Shape":
        return Shape(self.labels, tuple(other for other in self.domains if other != domain))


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


def learn_shape(noise: Noise, min_size: int, seed: int) -> Shape | None:
    """The best tree, whose leaves have at least `min_size` items; None if the general factor alone is better."""
    n_items = len(noise.precisions)
    most_leaves = min(n_items // max(min_size, 3), MAX_GROUPS // 2)
    if most_leaves < 2:
        return None
    n_groups = count_groups(noise, most_leaves, seed)
    if not n_groups:
        return None
    proposals = Proposals(capped(noise, LARGEST_SAMPLE), MOST_SEARCHED, seed)
    proposed = [_shape_of(pattern.loadings) for pattern in proposals.patterns]
    shapes = [shape for shape in proposed if shape is not None and shape.n_leaves <= most_leaves and shape.domains]
    fitter = _Fitter(proposals.noise, min_size, np.random.default_rng(seed))
    flat = fitter.fit(fitter.flat(n_groups))
    fits = [fitter.fit(shape) for shape in shapes]
    # Where even the best tree misfits, as with cross-loadings, a domain can gain by chance in that proportion.
    dispersion = max(min(fit.chi_square / max(fit.df, 1) for fit in [flat, *fits]), 1.0)
    pruned = [fitter.pruned(fit, dispersion) for fit in fits]
    return min([flat, *(fit for fit in pruned if fit.shape.domains)], key=lambda fit: fit.cost(dispersion)).shape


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
    return Shape(labels, _nested([frozenset(each.tolist()) for each in under], leaves.shape[1]))


def _nested(candidates: list[frozenset[int]], n_leaves: int) -> tuple[frozenset[int], ...]:
    """The `candidates` that are proper domains, leaving out each that straddles or repeats an earlier one."""
    domains: list[frozenset[int]] = []
    for leaves in candidates:
        fits_in = all(leaves < other or other < leaves or leaves.isdisjoint(other) for other in domains)
        if 2 <= len(leaves) < n_leaves and fits_in:
            domains.append(leaves)
    return tuple(domains)


class _Fitter:
    """Fits trees to one matrix, and lets their items move."""

    def __init__(self, noise: Noise, min_size: int, rng: np.random.Generator) -> None:
        self.discrepancy, self.n_samples = noise.discrepancy()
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
        search.develop_from(np.tile(shape.labels, (2, 1)))
        labels = search.labels[0]
        sizes = tree.membership[labels].sum(axis=0)
        n_children = np.bincount(tree.parents, minlength=tree.n_factors)
        choices = sum(partition_choices(size, count) for size, count in zip(sizes, n_children, strict=True) if count)
        n_on_domains = sizes[1:][n_children[1:] > 0].sum()
        price = (sizes.sum() - n_on_domains) * np.log(self.n_samples) + n_on_domains * DOMAIN_LOADING_PRICE
        chi_square = float(self.n_samples * search.pool.value[0])
        df = len(labels) * (len(labels) - 1) / 2 - sizes.sum()
        return _Fitted(Shape(labels, shape.domains), search.pool.standardized()[0], chi_square, df, price + choices / 2)

    def pruned(self, best: _Fitted, dispersion: float) -> _Fitted:
        """Simplify the tree while that lowers its cost, or while one of its domains is too faint to count."""
        while best.shape.domains:
            simpler = sorted(_prunings(best), key=lambda option: option[0])
            fits = [self.fit(shape) for _, shape in simpler[:PRUNINGS_TRIED] if shape.n_leaves >= 2]
            lowest = min(fits, key=lambda fit: fit.cost(dispersion))
            if lowest.cost(dispersion) > best.cost(dispersion) and not _has_faint_domain(best):
                break
            best = lowest
        return best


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
