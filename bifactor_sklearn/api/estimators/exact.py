"""Exact exploratory bifactor analysis."""

from dataclasses import replace

from ...core.checks import check_flag, check_option
from ...core.optimize import Starts
from ...core.types import Auto, GroupCount, Key, RandomState
from ...estimation.linear.sample import Sample
from ...estimation.rotation.solutions import Solution
from ...models.linear.learned import Search, fit_exact_chosen_count
from ...models.linear.linear_fit import LinearFit
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator
from .salient_pattern import salient_pattern
from .shared_options import search_options


@with_shared_docs
class ExactBifactorALM(LinearEstimator):
    """Learn a structure in which every item loads on the general factor and on exactly one group factor.

    The method is Algorithm 1 of Qiao, Chen and Ying (2025), "the paper" below. It is an augmented Lagrangian method
    (ALM), which drives the products of each item's group loadings to zero, so that only one of those loadings is left.
    Each partition of the items that it finds is refitted with exact zeros. By default these partitions then serve as
    the starting points of a search for better ones.

    Parameters
    ----------
    {n_group_factors}
    oblique : bool or "auto", default=True
        Whether the group factors may correlate. With "auto" they do only if BIC favours that. The general factor stays
        uncorrelated with them.
    allow_ungrouped : bool, default=False
        Whether an item may load on the general factor alone, where BIC favours that. A model with a single group factor
        is then possible.
    {lagrangian_parameters}
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    solutions_ : list of Solution
        The best distinct partitions of the items, best first. Under maximum likelihood, ``n_samples_`` times a
        solution's ``value`` is its chi-square.

    Examples
    --------
    >>> from bifactor_sklearn import ExactBifactorALM
    >>> from bifactor_sklearn.datasets import make_bifactor
    >>> simulated = make_bifactor(2000, n_group_factors=3, items_per_group=4)
    >>> len(set(zip(ExactBifactorALM(3).fit(simulated.data).item_groups_, simulated.item_groups)))
    3
    """

    oblique: bool | Auto
    allow_ungrouped: bool
    n_group_factors: GroupCount

    solutions_: list[Solution]

    pattern_ = property(salient_pattern)

    def __init__(
        self,
        n_group_factors: GroupCount = "auto",
        *,
        oblique: bool | Auto = True,
        allow_ungrouped: bool = False,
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
        self._searches()

    def _searches(self) -> list[Search]:
        """Check and return the options of each search to run. ``oblique="auto"`` takes two, to compare by BIC."""
        check_flag("allow_ungrouped", self.allow_ungrouped)
        if isinstance(self.oblique, str):
            check_option("oblique, if not True or False,", self.oblique, ["auto"])
            oblique_choices = [False, True]
        else:
            oblique_choices = [self.oblique]
        searches = [search_options(self, oblique) for oblique in oblique_choices]
        return [replace(search, allow_ungrouped=bool(self.allow_ungrouped)) for search in searches]

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        return fit_exact_chosen_count(sample, self.n_group_factors, self._searches(), starts)
