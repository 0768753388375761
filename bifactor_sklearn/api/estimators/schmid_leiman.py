"""The Schmid-Leiman orthogonalization of a second-order model."""

from dataclasses import replace

from ...core.optimize import Starts
from ...core.types import GroupCount, Key, RandomState
from ...estimation.linear.extraction import most_factors
from ...estimation.linear.sample import Sample
from ...estimation.rotation.criteria import RotationLike
from ...estimation.rotation.options import FIRST_ORDER, RotationOptions
from ...estimation.rotation.solutions import Solution
from ...models.linear.group_counts import fit_linear_chosen_count
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotated import fit_schmid_leiman
from .docstrings import with_shared_docs
from .linear_base import LinearEstimator, adopt_solution
from .salient_pattern import salient_pattern
from .shared_options import rotation_options

# A second-order factor needs at least one correlation between first-order factors to account for.
MIN_FIRST_ORDER_FACTORS = 2


@with_shared_docs
class SchmidLeiman(LinearEstimator):
    """Exploratory bifactor analysis by the Schmid-Leiman transformation.

    The method rotates correlated first-order factors, fits one second-order factor to their correlations, and
    orthogonalizes the result into a general factor and uncorrelated group factors.

    It is exact when the general and group loadings are proportional within each group, and biased otherwise (Mansolf
    and Reise 2016). The number of parameters is counted as that of the first-order factor analysis.

    Parameters
    ----------
    {n_group_factors}
    rotation : {"quartimin", "geomin", "promax"} or Criterion, default="quartimin"
        The oblique rotation of the first-order factors. Promax uses the power 4.
    n_init : int, default=100
        The number of random starts of the rotation.
    {rotation_parameters}
    {linear_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    {rotation_attributes}
    first_order_loadings_ : ndarray of shape (n_items, n_group_factors_)
        The loadings of the items on the rotated first-order factors.
    first_order_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
        The correlations of the first-order factors.
    second_order_loadings_ : ndarray of shape (n_group_factors_,)
        The loadings of the first-order factors on the second-order factor.

    Examples
    --------
    >>> from bifactor_sklearn import SchmidLeiman
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> SchmidLeiman(4).fit(load_holzinger_swineford().data).loadings_.shape
    (24, 5)
    """

    n_group_factors: GroupCount
    n_init: int

    solutions_: list[Solution]

    pattern_ = property(salient_pattern)

    def __init__(
        self,
        n_group_factors: GroupCount = "auto",
        *,
        rotation: RotationLike = "quartimin",
        n_init: int = 100,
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
        self._rotation()

    def _rotation(self) -> RotationOptions:
        return rotation_options(self, FIRST_ORDER, oblique=True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        rotation = self._rotation()
        rotation_starts = replace(starts, n_init=self.n_init)

        def fit_with(n_groups: int) -> LinearFit:
            return fit_schmid_leiman(sample, n_groups, rotation, rotation_starts)

        max_groups = most_factors(len(sample.codebook.names))
        if max_groups < MIN_FIRST_ORDER_FACTORS:
            max_groups = 0
        return fit_linear_chosen_count(
            self.n_group_factors, MIN_FIRST_ORDER_FACTORS, max_groups, sample, fit_with, starts
        )

    adopt_solution = adopt_solution
