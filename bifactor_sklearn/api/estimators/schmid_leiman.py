"""The Schmid-Leiman orthogonalization of a second-order model."""

from dataclasses import replace

from ...core.optimize import Starts
from ...core.types import GroupCount, Key, RandomState
from ...estimation.linear.extraction import most_factors
from ...estimation.linear.sample import Sample
from ...estimation.rotation.criteria import RotationLike
from ...estimation.rotation.options import FIRST_ORDER, RotationOptions
from ...estimation.rotation.solutions import Solution
from ...models.linear.group_counts import fit_linear_counts
from ...models.linear.linear_fit import LinearFit
from ...models.linear.rotated import fit_schmid_leiman
from .docstrings import documented
from .exploring_base import ExploringEstimator
from .linear_base import L, LinearEstimator
from .options import rotation_options


@documented
class SchmidLeiman(ExploringEstimator, LinearEstimator):
    """Rotate correlated first-order factors, fit one second-order factor to them, and orthogonalize.

    Exact when general and group loadings are proportional within groups, and biased otherwise (Mansolf and Reise
    2016). Parameters are counted as those of the first-order factor analysis.

    Parameters
    ----------
    {count}
    rotation : {"quartimin", "geomin", "promax"} or Criterion, default="quartimin"
        The oblique rotation of the first-order factors. Promax has power 4.
    n_init : int, default=100
        Random starts of the rotation.
    {rotated}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    {pattern}
    {rotated_attributes}
    first_order_loadings_ : ndarray of shape (n_items, n_group_factors_)
    first_order_correlation_ : ndarray of shape (n_group_factors_, n_group_factors_)
    second_order_loadings_ : ndarray of shape (n_group_factors_,)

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
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._rotation()

    def _rotation(self) -> RotationOptions:
        return rotation_options(self, FIRST_ORDER, True)

    def _fit_sample(self, sample: Sample, starts: Starts) -> LinearFit:
        def method(n_groups: int) -> LinearFit:
            return fit_schmid_leiman(sample, n_groups, self._rotation(), replace(starts, n_init=self.n_init))

        most = most_factors(len(sample.scale))
        return fit_linear_counts(self.n_group_factors, 2, most if most >= 2 else 0, sample, method, starts)

    def adopt_solution(self: L, index: int) -> L:
        """Make ``solutions_[index]`` the fitted model, without refitting.

        Loadings, scores, reliability and diagnostics follow it. Index 0 goes back to the lowest criterion.
        """
        return self._adopt(index)
