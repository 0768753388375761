"""Exact exploratory bifactor analysis."""

from typing import Any

from ..inputs.answers import Answers
from ..inputs.parameters import check_flag
from ..linear.exact import most_groups
from ..linear.sample import Sample
from ..partitions.tree import Tree
from ._docs import documented
from .structured import LearnedStructureEstimator


@documented
class ExactBifactorALM(LearnedStructureEstimator):
    """Learn a structure in which every item loads on the general factor and on exactly one group factor.

    Algorithm 1 of Qiao, Chen and Ying (2025) drives the products of each item's group loadings to zero with an
    augmented Lagrangian. Its partitions are refitted with exact zeros, and by default seed a search for better ones.

    Parameters
    ----------
    {count}
    oblique : bool, default=True
        Let the group factors correlate. The general factor stays uncorrelated with them.
    {alm}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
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

    oblique: bool
    n_group_factors: Any

    def __init__(
        self,
        n_group_factors: Any = "auto",
        *,
        oblique: bool = True,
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
        check_flag("oblique", self.oblique)

    def _fit_sample(self, sample: Sample, answers: Answers | None) -> None:
        most = most_groups(self.n_features_in_, self.oblique, self._min_size(self.oblique))
        self._fit_counts(self.n_group_factors, (2, most), sample, answers)

    def _fit_count(self, sample: Sample, n_groups: int) -> None:
        self._learn(sample, Tree.flat(n_groups), self.oblique)
