"""The confirmatory second-order model."""

from ...core.checks import check_count
from ...core.optimize import Starts
from ...core.types import Auto, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import error_pairs, read_error_pairs
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rivals import fit_second_order
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator, modification_indices


@with_shared_docs
class SecondOrderFactors(LinearEstimator):
    """Fit a first-order factor for each given group of items, and one second-order factor above them.

    The second-order factor accounts for the correlations of the first-order factors, like ``g =~ f1 + f2 + f3`` in
    lavaan. Both levels are fitted in one step.

    This is the same model as a bifactor model whose general and group loadings are proportional within each group.
    ``loadings_``, the scores and the reliability are in that bifactor form, which is Schmid and Leiman's: a group
    factor is the part of a first-order factor that the general factor leaves unexplained. The loadings that lavaan
    reports are ``first_order_loadings_`` and ``second_order_loadings_``.

    Parameters
    ----------
    {item_groups}
        A dict may put an item in several groups.
    {correlated_errors}
    n_init : int or "auto", default="auto"
        The number of sets of starting values. "auto" stops after the first if its solution is clearly sound, and
        otherwise tries up to 24.
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    first_order_loadings_ : ndarray of shape (n_items, n_group_factors_)
        The loadings of the items on the first-order factors.
    first_order_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
        The correlations of the first-order factors, as the model implies them.
    second_order_loadings_ : ndarray of shape (n_group_factors_,)
        The loadings of the first-order factors on the second-order factor.

    Examples
    --------
    >>> from bifactor_sklearn import SecondOrderFactors
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> model = SecondOrderFactors(tests.item_groups[:19]).fit(tests.data.iloc[:, :19])
    >>> print(model.second_order_loadings_.round(2))
    [0.74 0.55 0.71 0.69]
    """

    item_groups: ItemGroups
    correlated_errors: Pairs
    n_init: int | Auto

    def __init__(
        self,
        item_groups: ItemGroups = None,
        *,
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

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        item_names = sample.codebook.names
        grouping = read_item_groups(self.item_groups, item_names, overlapping=True)
        residual_pairs = read_error_pairs(self.correlated_errors, item_names, sample.observed)
        return fit_second_order(sample, grouping, residual_pairs, self.n_init, starts)

    modification_indices = modification_indices
