"""The model of correlated factors, which has no general factor."""

from ...core.checks import check_count, check_flag
from ...core.optimize import Starts
from ...core.types import Auto, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import error_pairs, read_error_pairs
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...estimation.rotation.options import RotationOptions
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rivals import ESEM, fit_correlated
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator, modification_indices


@with_shared_docs
class CorrelatedFactors(LinearEstimator):
    """Fit one factor for each given group of items, with all the factors correlated and no general factor.

    This is ordinary confirmatory factor analysis, like lavaan's ``cfa()`` with a factor for each group. With
    `cross_loadings` it is exploratory structural equation modelling (ESEM).

    Parameters
    ----------
    item_groups : sequence or dict, optional
        The group of each item: either one label for each column of X, or ``{group name: [column names]}``. A dict may
        put an item in several groups. An item with no group loads on every factor. By default there is one factor, on
        which all items load.
    cross_loadings : bool, default=False
        Whether to free every loading, and rotate those outside the groups toward zero. This is ESEM with an oblique
        target rotation.
    {correlated_errors}
    n_init : int or "auto", default="auto"
        The number of sets of starting values. "auto" stops after the first if its solution is clearly sound, and
        otherwise tries up to 24. With `cross_loadings`, "auto" gives the rotation 100 starts.
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    loadings_ : ndarray of shape (n_items, n_group_factors_)
        The standardized loadings. There is no general factor, so this has one column for each group and no other, as
        does the result of `transform`.
    factor_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
        The correlations of the factors.
    item_groups_ : ndarray of shape (n_items,)
        For each item, the column of ``loadings_`` on which it loads most, counted from 0.

    Notes
    -----
    The other attributes are those of `ConfirmatoryBifactor`. In the table from `reliability`, the first row, ``total``,
    is for the sum of all items, and the indices that need a general factor are NaN.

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
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        error_pairs(self.correlated_errors)
        check_count("n_init", self.n_init, auto=True)
        check_flag("cross_loadings", self.cross_loadings)

    def _rotation(self) -> RotationOptions:
        return ESEM

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        item_names = sample.codebook.names
        grouping = read_item_groups(self.item_groups, item_names, overlapping=True, general=False)
        residual_pairs = read_error_pairs(self.correlated_errors, item_names, sample.observed)
        return fit_correlated(sample, grouping, self.cross_loadings, residual_pairs, self.n_init, starts)

    modification_indices = modification_indices
