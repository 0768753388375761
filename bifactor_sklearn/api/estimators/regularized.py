"""Exploratory bifactor analysis by empirical Bayes shrinkage."""

from ...core.arrays import Array
from ...core.checks import check_between
from ...core.optimize import Starts
from ...core.types import GroupCount, ItemGroups, Key, RandomState
from ...data.arguments.groups import read_counts, read_item_groups
from ...estimation.linear.sample import Sample
from ...estimation.rotation.solutions import Solution
from ...models.linear.linear_fit import LinearFit
from ...models.regularized.procedure import check_size, fit_regularized
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator
from .salient_pattern import salient_pattern


@with_shared_docs
class RegularizedBifactor(LinearEstimator):
    """Exploratory bifactor analysis with loadings shrunk toward a second-order model and toward exact zeros.

    The likelihood says very little about where the general factor ends and the group factors begin. The Schmid-Leiman
    method settles that by forcing the loadings to be proportional, and an exact structure by forcing most of them to be
    zero. This estimator learns from the data how nearly each of the two assumptions holds, and shrinks the loadings
    toward each as far as the data allow. An item may have no group or several. The group factors correlate only if the
    evidence clearly favours that.

    It also finds factors that overlap the groups, which become the last columns of ``loadings_``. Domains
    (``domain_1`` and so on) lie above the groups. Crossing factors (``crossing_1`` and so on) cut across them, as
    wording factors and pairs of near-duplicate items do. A key in `reverse` guides that search, and lets it find a
    wording factor in smaller samples.

    The method is this package's own, and has not been peer reviewed. It takes up to 400 items and 40 group factors.

    Parameters
    ----------
    {n_group_factors}
        A number that is given includes any domains and crossing factors. With "auto" they are added to the groups.
    {item_groups}
        Here the groups are only a starting theory. They name and order the factors, but each item goes where the data
        put it.
    salience : float, default=0.2
        A loading counts toward ``item_groups_`` and ``salience_probability_`` if it is at least this large in absolute
        value.
    correlation : {"pearson", "polychoric"}, default="pearson"
        The correlations to be modelled. "polychoric" treats the items as ordinal, and scores each respondent by the
        probability of their response pattern.
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    salience_probability_ : ndarray of shape (n_items, 1 + n_group_factors_)
        The posterior probability that each loading is at least `salience` in absolute value.
    omega_interval_ : tuple of float
        The 95% posterior interval of the total score's omega hierarchical.
    solutions_ : list of Solution
        The distinct solutions that the starts reached, best first. ``n_samples_`` times a solution's ``value`` is twice
        the amount by which its log-evidence falls short of the best one's.

    Notes
    -----
    Three things differ from the other estimators. ``n_parameters_`` is the effective number of parameters, which is not
    a whole number. The iteration has converged when no loading or uniqueness changes by more than `tol`. And
    `standard_errors` gives posterior standard deviations, for which it needs no data.

    Examples
    --------
    >>> from bifactor_sklearn import RegularizedBifactor
    >>> from bifactor_sklearn.datasets import make_bifactor
    >>> simulated = make_bifactor(1000, n_group_factors=3)
    >>> model = RegularizedBifactor().fit(simulated.data)
    >>> model.n_group_factors_, int((model.salience_probability_[:, 1:] > 0.5).sum())
    (3, 15)
    """

    method = "ml"
    n_group_factors: GroupCount
    item_groups: ItemGroups
    salience: float

    salience_probability_: Array
    omega_interval_: tuple[float, float]
    solutions_: list[Solution]

    pattern_ = property(salient_pattern)

    def __init__(
        self,
        n_group_factors: GroupCount = "auto",
        *,
        item_groups: ItemGroups = None,
        salience: float = 0.2,
        correlation: str = "pearson",
        reverse: Key = None,
        max_iter: int = 1000,
        tol: float = 1e-4,
        handle_unknown: str = "nearest",
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_between("salience", self.salience, 0, 1)
        max_groups = max(read_counts(self.n_group_factors), default=0)
        check_size(0, max_groups)  # The number of items is checked once there are data.

    def _check_width(self, n_items: int) -> None:
        check_size(n_items, 0)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = None
        if self.item_groups is not None:
            grouping = read_item_groups(self.item_groups, sample.codebook.names)
        return fit_regularized(sample, self.n_group_factors, grouping, self.salience, starts)
