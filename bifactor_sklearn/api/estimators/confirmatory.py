"""Confirmatory bifactor analysis."""

from ...core.checks import check_count
from ...core.optimize import Starts
from ...core.types import Auto, Correlating, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import correlating_sets, error_pairs, read_error_pairs, read_links
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...models.linear.confirmatory import fit_confirmatory
from ...models.linear.linear_fit import LinearFit
from .docstrings import documented
from .linear_base import LinearEstimator, modification_indices


@documented
class ConfirmatoryBifactor(LinearEstimator):
    """Fit a bifactor model whose groups are given.

    Parameters
    ----------
    {groups}
        A dict may put an item in several groups, for a cross-loading or a wording factor. It then counts in each
        subscale, and ``item_groups_`` has the one on which it loads most. Leaving one group out, with `oblique`, gives
        an S-1 model.
    oblique : bool or list, default=False
        Let the group factors correlate: all, those named (``["a", "b"]``), or those within each of several lists. The
        general factor stays uncorrelated with them.
    {errors}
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
    oblique: Correlating
    correlated_errors: Pairs = None  # also for a subclass whose constructor does not take it
    n_init: int | Auto

    def __init__(
        self,
        item_groups: ItemGroups = None,
        *,
        oblique: Correlating = False,
        correlated_errors: Pairs = None,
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
        correlating_sets(self.oblique)
        error_pairs(self.correlated_errors)
        check_count("n_init", self.n_init, auto=True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = read_item_groups(self.item_groups, sample.codebook.names, overlapping=True)
        links = read_links(self.oblique, grouping.factor_names)
        pairs = read_error_pairs(self.correlated_errors, sample.codebook.names, sample.observed)
        return fit_confirmatory(sample, grouping, links, pairs, self.n_init, starts)

    modification_indices = modification_indices
