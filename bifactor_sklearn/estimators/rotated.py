"""What the rotation estimators share: their local minima, adopting one, and delta-method errors."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._findings import Finding, announce
from ..inputs.parameters import check_between, check_count, check_flag, is_count
from ..linear.extraction import extract
from ..linear.incomplete import FullInformation
from ..linear.information import Tangents
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..optimize import Starts
from ..report import diagnostics
from ..rotation import RotationResult, Solution
from ..rotation.rotator import Rotator, search_findings
from .linear import LinearEstimator

R = TypeVar("R", bound="RotationEstimator")

STEP = 1e-5


class RotationEstimator(LinearEstimator):
    """Base of the estimators that extract unrestricted factors and then rotate them."""

    n_group_factors: Any
    rotation: Any
    n_init: int
    normalize: bool
    salience: float

    solutions_: list[Solution]
    _collapse_advice = ""

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count("n_init", self.n_init)
        check_flag("normalize", self.normalize)
        check_between("salience", self.salience, 0, 1)

    def _rerotation(self) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """Unrotated loadings, and the map from their neighbours to the adopted solution's loadings and correlations."""
        raise NotImplementedError

    def _extract(self, sample: Sample, n_factors: int) -> Fits:
        self._workers().say(f"extracting {n_factors} factors")
        fit = extract(sample.discrepancy, n_factors, self.tol, self.max_iter)
        fit = sample.finish(fit, np.ones(fit.loadings.shape, dtype=bool), False, self.tol, self.max_iter)
        self.unrotated_loadings_ = fit.standardized()[0]
        return fit

    def _publish_solutions(self, solutions: list[Solution], result: RotationResult | None, starts: Starts) -> None:
        self.solutions_ = solutions
        if result is not None:
            self.converged_ &= result.converged
            self.n_iter_ = max(self.n_iter_, result.n_iter)
            self.diagnostics_ += search_findings(result, starts)
        self._record["n_lasting_findings"] = len(self.diagnostics_)
        self._record["n_adopted_findings"] = 0
        self._adopt(0)

    def _adopt(self, index: int) -> list[Finding]:
        solution = self.solutions_[index]
        self._publish(solution.loadings.copy(), solution.factor_correlation.copy(), solution.item_groups.copy())
        self.criterion_, self.solution_index_ = solution.value, index
        findings = self._solution_findings(index)
        start = self._record["n_lasting_findings"]
        stop = start + self._record["n_adopted_findings"]
        self.diagnostics_ = [*self.diagnostics_[:start], *findings, *self.diagnostics_[stop:]]
        self._record = self._record | {"n_adopted_findings": len(findings)}
        return findings

    def _solution_findings(self, index: int) -> list[Finding]:
        names = self.item_names_, self.factor_names_
        return self._loading_findings() + diagnostics.salient_structure(
            self.solutions_, index, *names, self._collapse_advice
        )

    def adopt_solution(self: R, index: int) -> R:
        """Make ``solutions_[index]`` the fitted model, without refitting.

        Loadings, scores, reliability and diagnostics follow it. Index 0 goes back to the lowest criterion.
        """
        check_is_fitted(self)
        if not is_count(index) or not -len(self.solutions_) <= index < len(self.solutions_):
            raise ValueError(
                f"index must be a position in solutions_, from 0 to {len(self.solutions_) - 1}; got {index!r}."
            )
        announce(self._adopt(int(index) % len(self.solutions_)))
        return self

    def _tangents(self) -> Tangents:
        unrotated = self.unrotated_loadings_
        psi = 1 - (unrotated**2).sum(axis=1)
        return Tangents(unrotated, np.eye(unrotated.shape[1]), psi, np.ones(unrotated.shape, dtype=bool), False)

    def _errors(self, rows: FullInformation | None) -> tuple[tuple[Array, Array, Array], str]:
        self._check_parameters()
        unrotated, rerotate = self._rerotation()

        def outputs(loadings: Array) -> Array:
            rotated, phi = rerotate(loadings)
            return np.r_[rotated.ravel(), phi.ravel(), 1 - ((rotated @ phi) * rotated).sum(axis=1)]

        center = outputs(unrotated)
        if np.abs(center[: self.loadings_.size] - self.loadings_.ravel()).max() > 0.01:
            raise ValueError(
                "The loadings are not at a minimum of this estimator's rotation: it did not converge, or its "
                "parameters were changed after fitting. Fit it again."
            )
        cells = self._workers().track(range(unrotated.size), unrotated.size, "standard errors")
        steps = (STEP * (np.arange(unrotated.size) == cell).reshape(unrotated.shape) for cell in cells)
        onward = np.array([outputs(unrotated + step) - center for step in steps]).T / STEP
        onward = np.hstack([onward, np.zeros((len(onward), len(unrotated)))])
        errors = self._tangents().errors(self.n_samples_, self._record["method"], rows, onward)
        loadings, phi, psi = np.split(errors, np.cumsum([self.loadings_.size, self.factor_correlation_.size]))
        given = "They take the number of factors and the adopted local minimum as given."
        return (loadings.reshape(self.loadings_.shape), phi.reshape(self.factor_correlation_.shape), psi), given


def follow(rotator: Rotator, turn: Array) -> tuple[Array, Array]:
    """Loadings and correlations at the minimum next to `turn`, closely enough to differentiate."""
    loadings, phi = rotator.outcome(rotator.descend(turn[None], 1e-12, 400).x)
    return loadings[0], phi[0]


def turn_of(unrotated: Array, loadings: Array, phi: Array) -> Array:
    """The rotation that takes `unrotated` to these loadings and correlations."""
    root = np.linalg.cholesky(phi)
    left, _, right = np.linalg.svd(unrotated.T @ loadings @ root)
    return left @ right @ root.T
