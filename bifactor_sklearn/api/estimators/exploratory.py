"""Exploratory bifactor analysis by rotation."""

from dataclasses import replace

from ...core.optimize import Starts
from ...core.types import GroupCount, ItemGroups, Key, Pairs, RandomState
from ...data.arguments.free_correlations import error_pairs, read_error_pairs
from ...data.arguments.groups import check_agreement, read_item_groups
from ...estimation.linear.extraction import most_factors
from ...estimation.linear.sample import Sample
from ...estimation.rotation.criteria import RotationLike
from ...estimation.rotation.options import BIFACTOR, RotationOptions
from ...estimation.rotation.solutions import Solution
from ...models.linear.group_counts import fit_linear_counts
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotated import fit_exploratory, fit_to_target
from .docstrings import documented
from .exploring_base import ExploringEstimator
from .linear_base import L, LinearEstimator
from .options import rotation_options


@documented
class ExploratoryBifactor(ExploringEstimator, LinearEstimator):
    """Extract one factor more than there are groups, and rotate toward bifactor structure from many starts.

    The method of Jennrich and Bentler (2011, 2012). Every item loads on every factor. The lowest criterion can be a
    collapsed solution (Mansolf and Reise 2016), so all the minima are kept and flagged. Rotation does not change the
    likelihood, so `score` and `bic` cannot choose among rotations.

    Parameters
    ----------
    {count}
    {groups}
        For ``rotation="target"``. They name the factors and make up the subscales; a dict may put an item in several.
    rotation : {"bi-geomin", "bi-quartimin", "slid", "target"} or Criterion, default="bi-geomin"
        "slid" is Schmid-Leiman followed by iterated target rotation. "target" is bifactor ESEM: loadings outside
        `item_groups` are rotated toward zero. A criterion that treats all columns alike, such as ``Geomin()``, is
        applied to the group factors only.
    oblique : bool, default=False
        Let the group factors correlate. The general factor stays uncorrelated with them.
    {errors}
    n_init : int, default=1000
        Random starts of the rotation.
    {rotated}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    {pattern}
    {rotated_attributes}
    target_ : ndarray of shape (n_items, 1 + n_group_factors_)
        With "slid" or "target": the last target, with 0 for the loadings that it pulls to zero and NaN elsewhere.

    Examples
    --------
    >>> from bifactor_sklearn import ExploratoryBifactor
    >>> from bifactor_sklearn.datasets import load_harman24
    >>> harman = load_harman24()
    >>> model = ExploratoryBifactor(3, rotation="bi-quartimin").fit_covariance(harman.correlation, harman.n_samples)
    >>> round(model.criterion_, 4)
    0.1175
    """

    oblique: bool
    n_group_factors: GroupCount
    item_groups: ItemGroups = None  # also for a subclass whose constructor does not take them
    correlated_errors: Pairs = None
    n_init: int

    solutions_: list[Solution]

    def __init__(
        self,
        n_group_factors: GroupCount = "auto",
        *,
        item_groups: ItemGroups = None,
        rotation: RotationLike = "bi-geomin",
        oblique: bool = False,
        correlated_errors: Pairs = None,
        n_init: int = 1000,
        normalize: bool = False,
        salience: float = 0.2,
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
        if (self._rotation().criterion == "target") != (self.item_groups is not None):
            raise ValueError(
                "item_groups and rotation='target' go together, as bifactor ESEM: give both, or neither. For groups as "
                "a starting theory that the data may overrule, see RegularizedBifactor."
            )

    def _rotation(self) -> RotationOptions:
        return rotation_options(self, (*BIFACTOR, "slid", "target"), self.oblique)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        def method(n_groups: int) -> LinearFit:
            return fit_exploratory(sample, n_groups, self._rotation(), pairs, several)

        names, several = sample.codebook.names, replace(starts, n_init=self.n_init)
        pairs = read_error_pairs(self.correlated_errors, names, sample.observed)
        if self.item_groups is not None:
            grouping = read_item_groups(self.item_groups, names, overlapping=True)
            check_agreement(self.n_group_factors, grouping)
            return fit_to_target(sample, grouping, self._rotation(), pairs, several)
        most = most_factors(len(sample.scale))
        return fit_linear_counts(self.n_group_factors, 1, max(most - 1, 0), sample, method, starts)

    def adopt_solution(self: L, index: int) -> L:
        """Make ``solutions_[index]`` the fitted model, without refitting.

        Loadings, scores, reliability and diagnostics follow it. Index 0 goes back to the lowest criterion.
        """
        return self._adopt(index)
