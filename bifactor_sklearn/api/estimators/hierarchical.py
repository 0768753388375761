"""Exact exploratory hierarchical factor analysis."""

from collections.abc import Iterable

from ...core.optimize import Starts
from ...core.types import Auto, Key, RandomState
from ...data.arguments.groups import read_parents
from ...estimation.linear.sample import Sample
from ...estimation.partitions.tree import Tree
from ...estimation.rotation.solutions import Solution
from ...models.linear.learned import fit_hierarchy, learn_hierarchy
from ...models.linear.linear_fit import LinearFit
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator
from .salient_pattern import salient_pattern
from .shared_options import search_options


@with_shared_docs
class ExactHierarchicalALM(LinearEstimator):
    """Learn where each item belongs in a tree of uncorrelated factors and, if asked, the tree itself.

    The general factor is the root of the tree. Each item is assigned to a leaf, and loads on the factors along the path
    from the root to that leaf.

    The method is the hierarchical extension of the augmented Lagrangian method (ALM) of Qiao, Chen and Ying (2025),
    "the paper" below. It constrains the product of an item's loadings on two factors to be zero, unless one of the
    factors is an ancestor of the other.

    Parameters
    ----------
    parents : sequence of int or "auto", default=()
        The tree. ``parents[k]`` is the number of the parent of factor k + 1, and the general factor has the number 0.
        For example ``(0, 0, 1, 1, 2, 2)`` has two domains with two facets each. The default is the general factor
        alone. "auto" learns the depth and the branching by BIC; that search is this package's own.
    {lagrangian_parameters}
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    parents_ : tuple of int
        The tree that was given or learned, in the form of `parents`.
    solutions_ : list of Solution
        The best distinct assignments of the items, best first. Their ``item_groups``, like ``item_groups_``, give each
        item's leaf.
    """

    parents: Iterable[int] | Auto

    parents_: tuple[int, ...]
    solutions_: list[Solution]

    pattern_ = property(salient_pattern)

    def __init__(
        self,
        parents: Iterable[int] | Auto = (),
        *,
        n_init: int | Auto = "auto",
        refine: bool = True,
        min_group_size: int | Auto = "auto",
        initial_penalty: float = 1.0,
        penalty_growth: float = 10.0,
        required_decrease: float = 0.25,
        parameter_tol: float = 1e-2,
        constraint_tol: float = 1e-2,
        max_rounds: int = 100,
        method: str = "ml",
        correlation: str = "pearson",
        reverse: Key = None,
        max_iter: int = 2000,
        tol: float = 1e-6,
        handle_unknown: str = "nearest",
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        search_options(self, oblique=False)
        read_parents(self.parents)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        parents = read_parents(self.parents)
        search = search_options(self, oblique=False)
        if parents is None:  # parents="auto"
            return learn_hierarchy(sample, search, starts)
        return fit_hierarchy(sample, Tree(parents), search, starts)
