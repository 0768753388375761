"""Exploratory bifactor analysis by rotation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._findings import Finding
from ..inputs.answers import Answers
from ..inputs.parameters import check_flag, check_option
from ..linear.discrepancy import make_discrepancy
from ..linear.extraction import extract, most_factors, n_unrestricted_parameters
from ..linear.sample import Sample
from ..linear.schmid_leiman import iterate_target
from ..linear.structure import Fits
from ..report import diagnostics
from ..rotation import Bifactor, BiGeomin, BiQuartimin, Target
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement, make_solution
from ..rotation.symmetry import examine
from ._docs import documented
from .rotated import RotationEstimator, follow, turn_of

NAMED = {"bi-geomin": BiGeomin, "bi-quartimin": BiQuartimin}


@documented
class ExploratoryBifactor(RotationEstimator):
    """Extract one factor more than there are groups, and rotate toward bifactor structure from many starts.

    The method of Jennrich and Bentler (2011, 2012). Every item loads on every factor. The lowest criterion can be a
    collapsed solution (Mansolf and Reise 2016), so all the minima are kept and flagged. Rotation does not change the
    likelihood, so `score` and `bic` cannot choose among rotations.

    Parameters
    ----------
    {count}
    rotation : {"bi-geomin", "bi-quartimin", "slid"} or Criterion, default="bi-geomin"
        "slid" is Schmid-Leiman followed by iterated target rotation. A criterion that treats all columns alike, such
        as ``Geomin()``, is applied to the group factors only.
    oblique : bool, default=False
        Let the group factors correlate. The general factor stays uncorrelated with them.
    n_init : int, default=1000
        Random starts of the rotation.
    {rotated}
    {linear}
    {common}

    Attributes
    ----------
    {attributes}
    {rotated_attributes}
    target_ : ndarray of shape (n_items, 1 + n_group_factors_)
        With "slid": the last target, with 0 for the loadings that it pulls to zero and NaN elsewhere.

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
    _collapse_advice = "Try rotation=BiGeomin(epsilon=0.001), rotation='slid', SchmidLeiman or fewer group factors."

    def __init__(
        self,
        n_group_factors: Any = "auto",
        *,
        rotation: Any = "bi-geomin",
        oblique: bool = False,
        n_init: int = 1000,
        normalize: bool = False,
        salience: float = 0.2,
        method: str = "ml",
        correlation: str = "pearson",
        max_iter: int = 2000,
        tol: float = 1e-6,
        handle_unknown: str = "nearest",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("oblique", self.oblique)
        if not callable(self.rotation):
            check_option("rotation, if not a criterion object,", self.rotation, (*NAMED, "slid"))

    def _fit_sample(self, sample: Sample, answers: Answers | None) -> None:
        most = max(most_factors(self.n_features_in_) - 1, 0)
        self._fit_counts(self.n_group_factors, (1, most), sample, answers)

    def _fit_count(self, sample: Sample, n_groups: int) -> None:
        n_items, starts = self.n_features_in_, self._starts(self.n_init)
        fit = self._extract(sample, n_groups + 1)
        self._publish_fit(sample, fit, n_unrestricted_parameters(n_items, n_groups + 1))
        fewer = extract(sample.discrepancy, n_groups, 1e-4, self.max_iter, self.rotation == "slid") if n_groups else fit
        if n_groups:
            self.diagnostics_ += diagnostics.vanishing_factor(_gain(sample, fewer, fit), n_items, n_groups + 1)
        if self._rotates(n_groups):
            if self.rotation == "slid":
                self._find_target(fewer.standardized()[0])
            result = self._rotator(self.unrotated_loadings_).search(starts, self.salience)
            found = [(s.value, s.count, s.loadings, s.factor_correlation) for s in result.solutions]
        else:
            result, found = None, [(0.0, self.n_init, _principal_axes(self.unrotated_loadings_), np.eye(n_groups + 1))]
            if n_groups:
                message = (
                    "With one group factor no criterion can tell it from the general factor, so the two are the "
                    "principal axes, and the second is a contrast between items. Two clusters need n_group_factors=2."
                )
                self.diagnostics_.append(Finding("single_group_factor", message))
        solutions = []
        for value, count, loadings, phi in found:
            signs = Arrangement.conventional(loadings, fixed=n_groups + 1)
            solutions.append(
                make_solution(value, count, signs.columns(loadings), signs.correlation(phi), self.salience)
            )
        self._record["signs"] = [np.where(f[2].sum(axis=0) < 0, -1.0, 1.0) for f in found]
        self._publish_solutions(solutions, result, starts)

    def _rotates(self, n_groups: int) -> bool:
        return n_groups > 1 or (n_groups == 1 and isinstance(self.rotation, Target))

    def _find_target(self, first_order: Array) -> None:
        options = self.method, self.oblique, self.normalize, self._starts(self.n_init)
        self.target_, settled = iterate_target(self.unrotated_loadings_, first_order, *options)
        if not settled:
            message = (
                "The iterated target kept changing, so the one met most closely was used. Try fewer group factors."
            )
            self.diagnostics_.append(Finding("not_converged", message, kind="convergence"))

    def _rotator(self, unrotated: Array) -> Rotator:
        criterion = self.rotation
        if isinstance(criterion, str):
            criterion = Target(self.target_) if criterion == "slid" else NAMED[criterion]()
        elif isinstance(criterion, Target):
            criterion = (
                Bifactor(criterion) if np.shape(criterion.matrix)[1:] == (unrotated.shape[1] - 1,) else criterion
            )
        elif not isinstance(criterion, Bifactor) and examine(criterion, *unrotated.shape).fixed == 0:
            criterion = Bifactor(criterion)
        return Rotator(unrotated, criterion, self.oblique, self.normalize, general=True)

    def _rerotation(self) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        unrotated, phi = self.unrotated_loadings_, self.factor_correlation_
        if not self._rotates(self.n_group_factors_):
            return unrotated, lambda loadings: (_principal_axes(loadings), phi)
        # A target with signs of its own was met before the sign rule was applied.
        signs = Arrangement(np.arange(len(phi)), self._record["signs"][self.solution_index_])
        turn = turn_of(unrotated, signs.columns(self.loadings_), signs.correlation(phi))

        def rerotate(loadings: Array) -> tuple[Array, Array]:
            rotated, correlation = follow(self._rotator(loadings), turn)
            return signs.columns(rotated), signs.correlation(correlation)

        return unrotated, rerotate

    def _describe(self) -> str:
        name = self.rotation if isinstance(self.rotation, str) else type(self.rotation).__name__
        best = self.solutions_[self.solution_index_]
        return (
            f"{super()._describe()}; {'oblique' if self.oblique else 'orthogonal'} {name} rotation, minimum "
            f"{self.solution_index_ + 1} of {len(self.solutions_)}, reached by {best.count} starts"
        )


def _principal_axes(loadings: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    return Arrangement.conventional(axes * sizes).columns(axes * sizes)


def _gain(sample: Sample, fewer: Fits, fit: Fits) -> float:
    """The drop in normal-theory chi-square from one extraction to the next."""
    likelihood = make_discrepancy("ml", sample.discrepancy.spectrum, sample.observed)
    before, after = (likelihood(each.loadings, each.psi)[0][0] for each in (fewer, fit))
    return float(sample.n_samples * (before - after))
