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
from .docstrings import documented
from .exploring_base import ExploringEstimator
from .linear_base import LinearEstimator


@documented
class RegularizedBifactor(ExploringEstimator, LinearEstimator):
    """Loadings shrunk toward a second-order model and toward exact zeros, each as far as the data allow.

    The likelihood barely says where the general factor ends and the groups begin. Schmid-Leiman settles that by forcing
    proportional loadings, and an exact structure by forcing zeros. This estimate learns how nearly each holds. Items
    may have no group or several, and the groups correlate only if the evidence clearly asks for it.

    It also finds factors that overlap the groups, which become the last columns of ``loadings_``: domains above the
    groups (``domain_1``...), and wording factors or pairs of near-duplicate items that cross them (``crossing_1``...).
    A key in `reverse` steers that search, and finds a wording factor in smaller samples.

    The method is this package's own, and has not been peer reviewed. It takes up to 400 items and 40 group factors.

    Parameters
    ----------
    {count}
        A number includes any domains and crossing factors. "auto" adds them to the groups.
    {groups}
        They are a starting theory: they name and order the factors, but an item goes where the data put it.
    salience : float, default=0.2
        The size from which a loading counts toward ``item_groups_`` and ``salience_probability_``.
    correlation : {"pearson", "polychoric"}, default="pearson"
        "polychoric" treats the items as ordinal, and scores by the probability of the response pattern.
    {common}

    Attributes
    ----------
    {attributes}
    {pattern}
    salience_probability_ : ndarray of shape (n_items, 1 + n_group_factors_)
        The posterior probability that each loading is at least `salience` in size.
    omega_interval_ : tuple of float
        The 95% posterior interval of the total score's omega hierarchical.
    solutions_ : list of Solution
        The distinct ends of the starts, best first. ``n_samples_ * value`` is twice the log-evidence that each lacks.

    Notes
    -----
    ``n_parameters_`` is the effective number, which is not whole. `tol` is the largest change in a loading or a
    uniqueness at which the iteration has converged. `standard_errors` gives posterior ones, and needs no data.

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
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_between("salience", self.salience, 0, 1)
        check_size(0, max(read_counts(self.n_group_factors), default=0))

    def _check_width(self, n_items: int) -> None:
        check_size(n_items, 0)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        grouping = None if self.item_groups is None else read_item_groups(self.item_groups, sample.codebook.names)
        return fit_regularized(sample, self.n_group_factors, grouping, self.salience, starts)
