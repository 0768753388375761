"""Confirmatory bifactor analysis."""

from ...core.checks import check_count
from ...core.optimize import Starts
from ...core.types import Auto, Correlating, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import correlating_sets, error_pairs, read_error_pairs, read_free_correlations
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...models.linear.given_pattern import fit_confirmatory
from ...models.linear.linear_fit import LinearFit
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator, modification_indices


@with_shared_docs
class ConfirmatoryBifactor(LinearEstimator):
    """Confirmatory bifactor analysis: fit a general factor, and a group factor for each given group of items.

    This corresponds to lavaan's ``cfa(model, X, orthogonal = TRUE, std.lv = TRUE)``.

    Parameters
    ----------
    {item_groups}
        A dict may put an item in several groups, to give it a cross-loading or to add a wording factor. The item then
        counts in each of those subscales, and ``item_groups_`` shows the group on which it loads most. For an S-1
        model, leave one group out and set `oblique`.
    oblique : bool or list, default=False
        Which group factors may correlate. True frees the correlations of all of them, a list of names such as
        ``["a", "b"]`` those among the named factors, and a list of such lists those within each list. The general
        factor stays uncorrelated with the group factors.
    {correlated_errors}
    n_init : int or "auto", default="auto"
        The number of sets of starting values. "auto" stops after the first if all of its loadings are clearly in place,
        and otherwise tries up to 24.
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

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
    correlated_errors: Pairs = None  # The default also serves a subclass whose constructor does not take it.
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
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        # Reading these checks their form. The names in them can be checked only against the data.
        correlating_sets(self.oblique)
        error_pairs(self.correlated_errors)
        check_count("n_init", self.n_init, auto=True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        item_names = sample.codebook.names
        grouping = read_item_groups(self.item_groups, item_names, overlapping=True)
        free_correlations = read_free_correlations(self.oblique, grouping.factor_names)
        residual_pairs = read_error_pairs(self.correlated_errors, item_names, sample.observed)
        return fit_confirmatory(sample, grouping, free_correlations, residual_pairs, self.n_init, starts)

    modification_indices = modification_indices
