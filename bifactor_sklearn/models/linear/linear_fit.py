"""The fit of a linear model: its test, its standard errors and its other minima."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array, delta_errors, inner
from ...core.checks import is_count
from ...core.workers import Workers, one_blas_thread
from ...estimation.engine.normal_rows import without_means
from ...estimation.engine.robust import observed_information
from ...estimation.engine.sandwich import Robust
from ...estimation.linear.discrepancy import PLAIN_METHODS
from ...estimation.linear.information import Tangents, least_squares_statistics
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Solution
from ...reporting.diagnostics import LEARNED_STRUCTURE
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import ChiSquare, FitTest, root_mean_square
from ...reporting.layer_findings import with_rival
from ..common.evidence import LinearEvidence
from ..common.fit import Fit, Rows
from ..common.model import Continuous
from .linear_errors import DeltaMethod, plain_errors, rotated_errors, rotation_jacobian, second_order_errors
from .linear_model import LinearModel
from .rotation_minima import FirstOrderRotation, Rerotation, Rotation

METHOD_NAMES = {
    "ml": "maximum likelihood",
    "uls": "unweighted least squares",
    "gls": "generalized least squares",
    "mlr": "robust maximum likelihood (MLR)",
    "wlsmv": "diagonally weighted least squares (WLSMV)",
}
FLATTERED = (
    "Missing answers hide misfit, so with many gaps RMSEA and CFI look better than they would in complete data; SRMR "
    "does not."
)
PAIRWISE = "Each correlation is from those who answered both items, which assumes that gaps fall completely at random."
USE_WLSMV = "method='wlsmv' on the answers has them, in every linear estimator but RegularizedBifactor."
TEST_NAMES = {
    "ml": "The chi-square is the normal-theory likelihood ratio against an unrestricted covariance matrix.",
    "gls": "The chi-square is the sample size times the generalized least squares discrepancy.",
    "uls": "The chi-square is Browne's residual-based statistic under normal theory.",
    "mlr": "The chi-square is the likelihood ratio with the Yuan-Bentler scaling, and RMSEA, CFI and TLI follow it.",
    "wlsmv": (
        "The chi-square is scaled and shifted, and RMSEA, CFI and TLI follow it. They are not on the scale of maximum "
        "likelihood's: CFI in particular runs higher, so read SRMR too."
    ),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFit(Fit):
    model: LinearModel
    evidence: LinearEvidence
    method: str
    df: float
    rotation: Rotation | None = None
    robust: Robust | None = None

    @property
    def criterion(self) -> float | None:
        return None if self.rotation is None else self._rotated()[1][self.rotation.index].value

    def _rotated(self) -> tuple[Rotation, list[Solution], Array]:
        if self.rotation is None or self.solutions is None or self.model.unrotated is None:
            raise ValueError("This fit did not come from a rotation.")
        return self.rotation, self.solutions, self.model.unrotated

    def adopt(self, index: int) -> "LinearFit":
        """The same fit at another minimum of its rotation."""
        before, solutions, _ = self._rotated()
        if not is_count(index) or not -len(solutions) <= index < len(solutions):
            raise ValueError(f"index must be a position in solutions_, from 0 to {len(solutions) - 1}; got {index!r}.")
        rotation, solution = replace(before, index=int(index) % len(solutions)), solutions[index]
        loadings, correlation = solution.loadings.copy(), solution.factor_correlation.copy()
        factors = replace(
            self.model.factors,
            loadings=loadings,
            correlation=correlation,
            uniquenesses=1 - inner(loadings @ correlation, loadings),
            item_groups=solution.item_groups.copy(),
        )
        model = replace(self.model, factors=factors)
        own = model.findings() + rotation.examine(model, solutions)
        if model.factors.general:
            own = with_rival(own, model.factors.loadings, model.factors.correlation, model.codebook.key)
        likelihood = self.log_likelihood
        if isinstance(rotation, FirstOrderRotation):
            likelihood = rotation.adopted.log_likelihood
        return replace(
            self,
            model=model,
            rotation=replace(rotation, findings=own),
            findings=[found for found in self.findings if found not in before.findings] + own,
            log_likelihood=likelihood,
        )

    def renamed(self, names: list[str]) -> "LinearFit":
        rotation = self.rotation and replace(self.rotation, findings=self._reworded(self.rotation.findings, names))
        return replace(super().renamed(names), rotation=rotation)

    def describe(self) -> str:
        method = METHOD_NAMES[self.method]
        if self.evidence.has_gaps and self.method in ("ml", "mlr"):
            method = f"full-information {method}"
        if self.rotation is not None:
            structure = self.rotation.describe(self._rotated()[1])
        elif self.model.second_order is not None and self.model.factors.n_groups:
            structure = "a second-order model, shown in Schmid-Leiman form"
        elif not self.model.factors.general:
            structure = "no general factor"
        else:
            structure = "correlated groups" if self.model.oblique else "uncorrelated groups"
            if self.solutions is not None:
                structure += ", learned from the data"
        kind = "Pearson" if self.model.likelihood == "density" else "polychoric"
        return f"{method} on {kind} correlations; {structure}"

    def answer_covariance(self) -> Array | None:
        evidence = self.evidence
        if evidence.polychoric:
            return evidence.answer_covariance
        correlation = np.where(np.isnan(evidence.correlation), self.model.factors.implied(), evidence.correlation)
        return correlation * np.outer(evidence.scale, evidence.scale)

    def residual_correlations(self) -> pd.DataFrame:
        residuals = self.evidence.correlation - self.model.factors.implied()
        np.fill_diagonal(residuals, 0.0)
        return self.model.by_item(residuals, self.model.codebook.names)

    def _implied(self) -> tuple[Array, Array]:
        """The model's matrix in the sample's units, and its distinct residuals."""
        evidence, margins, sigma = self.evidence, self.model.margins, self.model.factors.implied()
        if isinstance(margins, Continuous):
            stretch = margins.scale / evidence.scale
            sigma *= np.outer(stretch, stretch)
        distinct = np.tril_indices(len(sigma), 0 if isinstance(margins, Continuous) else -1)
        return sigma, (evidence.correlation - sigma)[distinct]

    def residuals(self) -> Array:
        return self._implied()[1]

    def test(self) -> FitTest:
        evidence, (sigma, residuals) = self.evidence, self._implied()
        srmr = root_mean_square(residuals)
        if evidence.untestable:
            note = f"There is no chi-square test, RMSEA, CFI or TLI, because {evidence.untestable}."
            return FitTest(f"{note} {USE_WLSMV}" if evidence.polychoric else note, self.df, srmr)
        if self.robust is not None:
            return self._scaled_test(self.robust, srmr)
        if self.method == "ml" and self.log_likelihood is not None:
            value, baseline = (2 * (evidence.saturated - each) for each in (self.log_likelihood, evidence.baseline))
        else:
            tangents = self.model.tangents() if self.method == "uls" else None
            per_respondent = least_squares_statistics(evidence.correlation, sigma, tangents)
            value, baseline = (evidence.n_samples * each for each in per_respondent)
        chi_square = ChiSquare(value, baseline, evidence.n_pairs, evidence.n_samples)
        return FitTest(self._test_note(), self.df, srmr, chi_square)

    def _scaled_test(self, robust: Robust, srmr: float) -> FitTest:
        evidence, unscaled = self.evidence, self.unscaled()
        if np.isnan(robust.scaling.scale + robust.baseline):
            note = (
                "There is no chi-square test, RMSEA, CFI or TLI, because MLR's scale factor is not positive. That "
                "happens with too many factors, a Heywood case, few rows or many gaps. method='ml' has a test."
            )
            return FitTest(note, self.df, srmr, unscaled=unscaled)
        size = evidence.n_samples - evidence.polychoric
        chi_square = ChiSquare(robust.scaling(unscaled), robust.baseline, evidence.n_pairs, size)
        return FitTest(self._test_note(), self.df, srmr, chi_square, unscaled)

    def unscaled(self) -> float:
        """The likelihood ratio against an unrestricted matrix, or WLSMV's statistic as it is."""
        if self.robust is not None and self.robust.statistic is not None:
            return self.robust.statistic
        return np.nan if self.log_likelihood is None else 2 * (self.evidence.saturated - self.log_likelihood)

    def _test_note(self) -> str:
        if self.df <= 0:
            return "The model has no degrees of freedom to test."
        name = TEST_NAMES[self.method]
        if self.evidence.has_gaps:
            name += f" {FLATTERED}"
        if self.evidence.pairwise:
            name += f" {PAIRWISE}"
        if not isinstance(self.rotation, FirstOrderRotation) or self.model.factors.n_groups <= 3:
            return name
        if self.method in ("uls", "wlsmv"):
            return f"{name} It tests the first-order factors only; SRMR also reflects the second-order factor."
        return (
            f"{name} It is that of the orthogonalized loadings, on the first-order degrees of freedom, so it errs high."
        )

    def standard_errors(self, rows: Rows | None, workers: Workers, options: RotationOptions | None) -> StandardErrors:
        """`rows` are needed by maximum likelihood if the data had gaps, and `options` by a rotated fit."""
        model, orders = self.model, None
        with one_blas_thread():
            tangents = model.tangents()
            delta, note = self._delta_method(tangents, rows)
            if self.rotation is not None and options is not None:
                found = rotated_errors(
                    model, tangents, rotation_jacobian(model, self.rerotation(options), workers), delta
                )
                note += " They take the number of factors and the adopted local minimum as given."
            elif self.rotation is not None:
                raise ValueError("The estimator's parameters no longer ask for the rotation of its fit. Fit it again.")
            elif model.second_order is not None:
                found, *orders = second_order_errors(tangents, delta)
            else:
                found = plain_errors(tangents, delta)
                if self.solutions is not None and model.factors.n_groups:
                    note += f" {LEARNED_STRUCTURE}"
        errors = self.labelled_errors(found.loadings, found.correlation, found.uniquenesses, note)
        if orders is not None:
            groups = model.factors.names[1:]
            first, second = model.by_item(orders[0], groups), pd.Series(orders[1], groups)
            errors = replace(errors, first_order_loadings=first, second_order_loadings=second)
        return replace(errors, error_correlation=model.by_item(found.errors, model.codebook.names))

    def rerotation(self, options: RotationOptions) -> Rerotation:
        (rotation, _, unrotated), model = self._rotated(), self.model
        options, method = options.for_items(model.codebook.names), PLAIN_METHODS.get(self.method, self.method)
        return rotation.rerotation(unrotated, model.factors, options, method)

    def _delta_method(self, tangents: Tangents, rows: Rows | None) -> tuple[DeltaMethod, str]:
        evidence = self.evidence
        if self.robust is not None:
            sandwich = self.robust.sandwich
            if not evidence.polychoric:
                return (
                    sandwich.errors,
                    "By the delta method from a Huber-White sandwich, which does not assume normality.",
                )
            note = "By the delta method from a sandwich around the sampling covariance of the polychoric correlations."
            unbiased = tangents.at_unit_variances() * np.sqrt(evidence.n_samples / (evidence.n_samples - 1))
            return lambda jacobian: sandwich.errors(jacobian @ unbiased), note
        if evidence.polychoric:
            raise ValueError(
                f"Normal-theory standard errors are not valid for polychoric correlations. {USE_WLSMV} So has "
                "bootstrap(model, X)."
            )
        if evidence.has_gaps and self.method != "ml":
            raise ValueError(
                "Normal-theory standard errors are not valid for least squares on incomplete rows. Use "
                "bootstrap(model, X), or method='ml' or 'mlr'."
            )
        if not evidence.has_gaps:
            source = "a sandwich estimate" if self.method == "uls" else "the expected information"
            note = f"By the delta method from {source}, under normal theory."
            return partial(tangents.normal_errors, evidence.n_samples, self.method), note
        values, weights = self.training_rows(rows, "The training data had missing answers")
        whole = observed_information(self.model.normal_rows(values, weights, tangents.sigma), tangents)
        information = without_means(whole, tangents.size) @ whole[:, : tangents.size]
        note = "By the delta method from the observed information, under normal theory."
        return partial(delta_errors, information), note
