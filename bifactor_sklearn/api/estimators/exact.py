"""Exact exploratory bifactor analysis."""

from dataclasses import replace

from ...core.checks import check_flag, check_option
from ...core.optimize import Starts
from ...core.types import Auto, GroupCount, Key, RandomState
from ...estimation.linear.sample import Sample
from ...estimation.rotation.solutions import Solution
from ...models.linear.learned import Search, fit_exact_counts
from ...models.linear.linear_fit import LinearFit
from .docstrings import documented
from .exploring_base import ExploringEstimator
from .linear_base import LinearEstimator
from .options import search_options


@documented
class ExactBifactorALM(ExploringEstimator, LinearEstimator):
    """Learn a structure in which every item loads on the general factor and on exactly one group factor.

    Algorithm 1 of Qiao, Chen and Ying (2025) drives the products of each item's group loadings to zero with an
    augmented Lagrangian. Its partitions are refitted with exact zeros, and by default seed a search for better ones.

    Parameters
    ----------
    {count}
    oblique : bool or "auto", default=True
        Let the group factors correlate; with "auto", only if BIC asks for it. The general factor stays uncorrelated
        with them.
    allow_ungrouped : bool, default=False
        Let an item have no group, where BIC prefers that. One group factor is then possible.
    {alm}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    {pattern}
    solutions_ : list of Solution
        The best distinct partitions, best first. Under maximum likelihood, ``n_samples_ * value`` is the chi-square.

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
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._searches()

    def _searches(self) -> list[Search]:
        check_flag("allow_ungrouped", self.allow_ungrouped)
        if isinstance(self.oblique, str):
            check_option("oblique, if not True or False,", self.oblique, ["auto"])
        choices = [False, True] if isinstance(self.oblique, str) else [self.oblique]
        return [replace(search_options(self, each), allow_ungrouped=bool(self.allow_ungrouped)) for each in choices]

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        return fit_exact_counts(sample, self.n_group_factors, self._searches(), starts)
