"""Confirmatory bifactor analysis."""

from .._types import Auto, ItemGroups, Key, RandomState
from ..inputs.groups import read_item_groups
from ..inputs.parameters import check_count, check_flag
from ..linear.sample import Sample
from ..methods.patterns import fit_confirmatory
from ..models.linear_fit import LinearFit
from ..optimize import Starts
from ._docs import documented
from .linear import LinearEstimator


@documented
class ConfirmatoryBifactor(LinearEstimator):
    """Fit a bifactor model whose groups are given.

    Parameters
    ----------
    {groups}
    oblique : bool, default=False
        Let the group factors correlate. The general factor stays uncorrelated with them.
    n_init : int or "auto", default="auto"
        Starts. "auto" stops at the first if all its loadings are clearly in place, and otherwise runs up to 24.
    {linear}
    {common}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from bifactor_sklearn import ConfirmatoryBifactor
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> print(ConfirmatoryBifactor(tests.item_groups).fit(tests.data).fit_statistics()["chi2"].round(2))
    449.47
    """

    item_groups: ItemGroups
    oblique: bool
    n_init: int | Auto

    def __init__(
        self,
        item_groups: ItemGroups = None,
        *,
        oblique: bool = False,
        n_init: int | Auto = "auto",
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
        check_flag("oblique", self.oblique)
        check_count("n_init", self.n_init, auto=True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = read_item_groups(self.item_groups, sample.codebook.names)
        return fit_confirmatory(sample, grouping, self.oblique, self.n_init, starts)
