"""Correlated factors, with no general one."""

from ...core.checks import check_count, check_flag
from ...core.optimize import Starts
from ...core.types import Auto, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import error_pairs, read_error_pairs
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...estimation.rotation.options import RotationOptions
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rivals import ESEM, fit_correlated
from .docstrings import documented
from .linear_base import LinearEstimator, modification_indices


@documented
class CorrelatedFactors(LinearEstimator):
    """Fit one factor for each given group, all correlated: ordinary confirmatory factor analysis, or ESEM.

    Parameters
    ----------
    item_groups : sequence or dict, optional
        One label for each column, or ``{group name: [column names]}``, which may put an item in several groups. An item
        with none loads on every factor. By default there is one factor, on all items.
    cross_loadings : bool, default=False
        Free every loading, and rotate those outside the groups toward zero: ESEM with an oblique target rotation.
    {errors}
    n_init : int or "auto", default="auto"
        Starts. "auto" stops at the first if it is clearly sound, and otherwise runs up to 24; a rotation gets 100.
    {linear}
    {common}

    Attributes
    ----------
    loadings_ : ndarray of shape (n_items, n_group_factors_)
        Standardized. There is no general factor, so `transform` too has a column for each group alone.
    factor_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
    item_groups_ : ndarray of shape (n_items,)
        The column of ``loadings_``, from 0, on which each item loads most.

    Notes
    -----
    The other attributes are those of `ConfirmatoryBifactor`. In `reliability` the first row, ``total``, is the sum of
    all items, and the indices that need a general factor are NaN.

    Examples
    --------
    >>> from bifactor_sklearn import CorrelatedFactors
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> model = CorrelatedFactors(tests.item_groups[:19]).fit(tests.data.iloc[:, :19])
    >>> print(model.fit_statistics()["chi2"].round(2))
    314.64
    """

    item_groups: ItemGroups
    cross_loadings: bool
    correlated_errors: Pairs
    n_init: int | Auto

    def __init__(
        self,
        item_groups: ItemGroups = None,
        *,
        cross_loadings: bool = False,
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
        error_pairs(self.correlated_errors)
        check_count("n_init", self.n_init, auto=True)
        check_flag("cross_loadings", self.cross_loadings)

    def _rotation(self) -> RotationOptions:
        return ESEM

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = read_item_groups(self.item_groups, sample.codebook.names, overlapping=True, general=False)
        pairs = read_error_pairs(self.correlated_errors, sample.codebook.names, sample.observed)
        return fit_correlated(sample, grouping, self.cross_loadings, pairs, self.n_init, starts)

    modification_indices = modification_indices
