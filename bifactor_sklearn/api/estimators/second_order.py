"""The confirmatory second-order model."""

from ...core.checks import check_count
from ...core.optimize import Starts
from ...core.types import Auto, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import error_pairs, read_error_pairs
from ...data.arguments.groups import read_item_groups
from ...estimation.linear.sample import Sample
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rivals import fit_second_order
from .docstrings import documented
from .linear_base import LinearEstimator, modification_indices


@documented
class SecondOrderFactors(LinearEstimator):
    """Fit a factor for each given group, and one second-order factor that accounts for their correlations.

    It is fitted in one step, and is the bifactor model whose general and group loadings are proportional within each
    group. ``loadings_``, scores and reliability are in that form, which is Schmid and Leiman's: a group factor is what
    the general factor leaves of a first-order one.

    Parameters
    ----------
    {groups}
        A dict may put an item in several groups.
    {errors}
    n_init : int or "auto", default="auto"
        Starts. "auto" stops at the first if it is clearly sound, and otherwise runs up to 24.
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    first_order_loadings_ : ndarray of shape (n_items, n_group_factors_)
    first_order_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
        As the model implies it.
    second_order_loadings_ : ndarray of shape (n_group_factors_,)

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
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        error_pairs(self.correlated_errors)
        check_count("n_init", self.n_init, auto=True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = read_item_groups(self.item_groups, sample.codebook.names, overlapping=True)
        pairs = read_error_pairs(self.correlated_errors, sample.codebook.names, sample.observed)
        return fit_second_order(sample, grouping, pairs, self.n_init, starts)

    modification_indices = modification_indices
