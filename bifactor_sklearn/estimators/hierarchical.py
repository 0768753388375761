"""Exact exploratory hierarchical factor analysis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from ..inputs.answers import Answers
from ..inputs.groups import MAX_GROUPS
from ..inputs.parameters import is_count
from ..linear.sample import Sample
from ..partitions.tree import Tree
from ..rotation.solutions import Arrangement
from ._docs import documented
from .structured import LearnedStructureEstimator


@documented
class ExactHierarchicalALM(LearnedStructureEstimator):
    """Learn where each item belongs in a known tree of uncorrelated factors.

    The hierarchical extension of Qiao, Chen and Ying (2025): the product of an item's loadings on two factors is zero
    unless one is an ancestor of the other. Each item ends in a leaf and loads on the factors along the path to it.

    Parameters
    ----------
    parents : sequence of int, default=()
        ``parents[k]`` is the parent of factor k + 1, and 0 is the general factor. ``(0, 0, 1, 1, 2, 2)`` has two
        domains with two facets each. The default is the general factor alone.
    {alm}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    solutions_ : list of Solution
        The best distinct assignments, best first. Their ``item_groups``, like ``item_groups_``, are the leaves.
    """

    parents: Any

    def __init__(
        self,
        parents: Any = (),
        *,
        n_init: Any = "auto",
        refine: bool = True,
        min_group_size: Any = "auto",
        initial_penalty: float = 1.0,
        penalty_growth: float = 10.0,
        required_decrease: float = 0.25,
        parameter_tol: float = 1e-2,
        constraint_tol: float = 1e-2,
        max_rounds: int = 100,
        method: str = "ml",
        correlation: str = "pearson",
        max_iter: int = 2000,
        tol: float = 1e-6,
        handle_unknown: str = "nearest",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        parents: list[Any] = list(self.parents) if isinstance(self.parents, Iterable) else [None]
        if not all(is_count(parent) and 0 <= parent <= k for k, parent in enumerate(parents)):
            raise ValueError(
                "parents[k] must be the parent of factor k + 1: 0 for the general factor, or the number of an earlier "
                f"factor; got {self.parents!r}."
            )
        if len(parents) > MAX_GROUPS:
            raise ValueError(f"parents has {len(parents)} factors, and the limit is {MAX_GROUPS} group factors.")
        for parent in parents:
            if parents.count(parent) == 1:
                raise ValueError(
                    f"parents gives factor {parent} a single child, which would have the same items and could not be "
                    "told from it. Give it two or more children, or none."
                )

    def _fit_sample(self, sample: Sample, answers: Answers | None) -> None:
        tree, n_items = Tree([int(parent) for parent in self.parents]), self.n_features_in_
        needed = max(len(tree.leaves) * self._min_size(False), 2 * tree.paths.shape[1] + 1)
        if tree.n_factors > 1 and n_items < needed:
            raise ValueError(
                f"parents describes a tree that needs at least {needed} items, but there are {n_items}; they can fill "
                f"at most {n_items // self._min_size(False)} leaves."
            )
        self._record["parents"] = tree.parents
        self._learn(sample, tree, False)

    def _align(self, loadings: Array) -> Arrangement:
        order = Tree(self._record["parents"]).match(np.abs(self.loadings_.T @ loadings))
        return Arrangement.matching(loadings, self.loadings_, order)
