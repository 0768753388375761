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
from ...models.linear.group_counts import fit_linear_chosen_count
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotated import fit_exploratory, fit_to_target
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator, adopt_solution
from .salient_pattern import salient_pattern
from .shared_options import rotation_options


@with_shared_docs
class ExploratoryBifactor(LinearEstimator):
    """Exploratory bifactor analysis: extract factors, and rotate them toward a bifactor structure from many starts.

    This is the method of Jennrich and Bentler (2011, 2012). It extracts one factor more than there are groups, and
    every item loads on every factor.

    The solution with the lowest rotation criterion can be a collapsed one (Mansolf and Reise 2016), so all the local
    minima are kept in ``solutions_``, and collapsed ones are flagged. Rotation does not change the likelihood, so
    `score` and `bic` cannot choose among rotations.

    Parameters
    ----------
    {n_group_factors}
    {item_groups}
        The groups are for ``rotation="target"`` only. They name the factors and make up the subscales. A dict may put
        an item in several groups.
    rotation : {"bi-geomin", "bi-quartimin", "slid", "target"} or Criterion, default="bi-geomin"
        The rotation criterion. "slid" is a Schmid-Leiman solution followed by iterated target rotation. "target" is
        bifactor ESEM: the loadings outside `item_groups` are rotated toward zero. A criterion object that treats all
        columns alike, such as ``Geomin()``, is applied to the group factors only.
    oblique : bool, default=False
        Whether the group factors may correlate. The general factor stays uncorrelated with them.
    {correlated_errors}
    n_init : int, default=1000
        The number of random starts of the rotation.
    {rotation_parameters}
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    {rotation_attributes}
    target_ : ndarray of shape (n_items, 1 + n_group_factors_)
        Only with "slid" or "target": the last target matrix. It has 0 for the loadings that were rotated toward zero,
        and NaN for the others.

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
    # These two defaults also serve a subclass whose constructor does not take them.
    item_groups: ItemGroups = None
    correlated_errors: Pairs = None
    n_init: int

    solutions_: list[Solution]

    pattern_ = property(salient_pattern)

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
        self._store_parameters(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        error_pairs(self.correlated_errors)
        rotates_to_target = self._rotation().criterion == "target"
        has_groups = self.item_groups is not None
        if rotates_to_target != has_groups:
            raise ValueError(
                "item_groups and rotation='target' go together, as bifactor ESEM: give both, or neither. For groups as "
                "a starting theory that the data may overrule, see RegularizedBifactor."
            )

    def _rotation(self) -> RotationOptions:
        return rotation_options(self, (*BIFACTOR, "slid", "target"), self.oblique)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        item_names = sample.codebook.names
        rotation = self._rotation()
        rotation_starts = replace(starts, n_init=self.n_init)
        residual_pairs = read_error_pairs(self.correlated_errors, item_names, sample.observed)

        if self.item_groups is not None:
            grouping = read_item_groups(self.item_groups, item_names, overlapping=True)
            check_agreement(self.n_group_factors, grouping)
            return fit_to_target(sample, grouping, rotation, residual_pairs, rotation_starts)

        def fit_with(n_groups: int) -> LinearFit:
            return fit_exploratory(sample, n_groups, rotation, residual_pairs, rotation_starts)

        # One of the factors that the items can identify is the general factor.
        min_groups = 1
        max_groups = max(most_factors(len(item_names)) - 1, 0)
        return fit_linear_chosen_count(self.n_group_factors, min_groups, max_groups, sample, fit_with, starts)

    adopt_solution = adopt_solution
