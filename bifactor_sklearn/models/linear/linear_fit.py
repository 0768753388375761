"""The fit of a linear model in one population: its test, its standard errors, and the other minima of its rotation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array, inner
from ...core.checks import is_count
from ...core.workers import Workers, one_blas_thread
from ...estimation.engine import least_squares
from ...estimation.engine.builders import rests_on_two_factors
from ...estimation.engine.ml import RowLikelihood, normal_information
from ...estimation.engine.objective import Information, TableObjective
from ...estimation.engine.scaled_tests import RobustTest
from ...estimation.engine.standard_errors import DeltaMethod, SamplingCovariance
from ...estimation.engine.standardized import PerParameter, StandardizedSolution
from ...estimation.engine.table import ParameterTable
from ...estimation.linear.discrepancy import PLAIN_METHODS
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Solution
from ...reporting.diagnostics import LEARNED_STRUCTURE_NOTE
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import ChiSquare, FitTest, bentler_srmr, root_mean_square
from ...reporting.layer_findings import with_rival
from ..common.evidence import LinearEvidence
from ..common.fit import Fit, Rows
from ..common.model import Continuous
from .chi_square import METHOD_NAMES, TEST_NAMES, chi_square, no_test, unscaled_statistic
from .linear_model import LinearModel
from .rotated_errors import rotated_errors, rotation_jacobian
from .rotation_minima import FirstOrderRotation, Rerotation, Rotation

FLATTERED = (
    "Missing answers hide misfit, so with many gaps RMSEA and CFI look better than they would in complete data; SRMR "
    "does not."
)
PAIRWISE = "Each correlation is from those who answered both items, which assumes that gaps fall completely at random."
USE_WLSMV = "method='wlsmv' on the answers has them, in every linear estimator but RegularizedBifactor."
NO_SCALE = (
    "MLR's scale factor is not positive. That happens with too many factors, a Heywood case, few rows or many gaps. "
    "method='ml' has a test"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFit(Fit):
    model: LinearModel
    evidence: LinearEvidence
    method: str
    df: float
    rotation: Rotation | None = None
    robust: RobustTest | None = None  # under MLR and WLSMV, over the cells of `parameter_table`
    constrained: ParameterTable | None = None  # the fitted table, if it has constraints that `model` does not show

    def parameter_table(self) -> ParameterTable:
        """The fitted table, with the cells that the method needs."""
        if self.constrained is not None:
            return self.constrained
        table = self.model.table()
        if self.method == "wlsmv":
            return table.with_unit_variances()
        if self.method == "mlr" or (self.method == "ml" and self.evidence.has_gaps):
            return table.with_intercepts()
        return table

    def table_units(self, table: ParameterTable) -> tuple[Array, Array]:
        """The center and the unit (J,) of the items in a Pearson fit's `table`: it models ``(answers - center) /
        unit``."""
        moments = table.moments()
        margins = self.model.continuous()
        unit = margins.scale / np.sqrt(moments.covariance.diagonal())
        return margins.mean - unit * moments.mean, unit

    def describe(self) -> str:
        method = METHOD_NAMES[self.method]
        if self.evidence.has_gaps and self.method in ("ml", "mlr"):
            method = f"full-information {method}"
        kind = "Pearson" if self.model.likelihood == "density" else "polychoric"
        return f"{method} on {kind} correlations; {self._describe_structure()}"

    def _describe_structure(self) -> str:
        model = self.model
        if self.rotation is not None:
            return self.rotation.describe(self._minima())
        if model.second_order is not None and model.factors.n_groups:
            return "a second-order model, shown in Schmid-Leiman form"
        if not model.factors.general:
            return "no general factor"
        groups = "correlated groups" if model.oblique else "uncorrelated groups"
        return groups if self.solutions is None else f"{groups}, learned from the data"

    # The minima of a rotation

    @property
    def criterion(self) -> float | None:
        """The value of the rotation's criterion at the adopted minimum."""
        return None if self.rotation is None else self._minima()[self.rotation.index].value

    def _rotated(self) -> tuple[Rotation, Array]:
        """The rotation, and the unrotated loadings."""
        if self.rotation is None or self.model.unrotated is None:
            raise ValueError("This fit did not come from a rotation.")
        return self.rotation, self.model.unrotated

    def _minima(self) -> list[Solution]:
        if self.rotation is None or self.solutions is None:
            raise ValueError("This fit did not come from a rotation.")
        return self.solutions

    def adopt(self, index: int) -> "LinearFit":
        """The same fit at another minimum of its rotation, with the findings that hold there."""
        former, _ = self._rotated()
        solutions = self._minima()
        if not is_count(index) or not -len(solutions) <= index < len(solutions):
            raise ValueError(f"index must be a position in solutions_, from 0 to {len(solutions) - 1}; got {index!r}.")
        rotation = replace(former, index=int(index) % len(solutions))
        loadings = solutions[index].loadings.copy()
        correlation = solutions[index].factor_correlation.copy()
        factors = replace(
            self.model.factors,
            loadings=loadings,
            correlation=correlation,
            uniquenesses=1 - inner(loadings @ correlation, loadings),
            item_groups=solutions[index].item_groups.copy(),
        )
        model = replace(self.model, factors=factors)

        at_minimum = model.findings() + rotation.examine(model, solutions)
        if factors.general:
            at_minimum = with_rival(at_minimum, loadings, correlation, model.codebook.key)
        at_any_minimum = [finding for finding in self.findings if finding not in former.findings]
        log_likelihood = self.log_likelihood
        if isinstance(rotation, FirstOrderRotation):
            log_likelihood = rotation.adopted.log_likelihood
        return replace(
            self,
            model=model,
            rotation=replace(rotation, findings=at_minimum),
            findings=at_any_minimum + at_minimum,
            log_likelihood=log_likelihood,
        )

    def renamed(self, names: list[str]) -> "LinearFit":
        fit = super().renamed(names)
        if self.rotation is None:
            return fit
        return replace(fit, rotation=replace(self.rotation, findings=self._reworded(self.rotation.findings, names)))

    def rerotation(self, options: RotationOptions) -> Rerotation:
        """The function that takes loadings near the unrotated ones to the adopted minimum."""
        rotation, unrotated = self._rotated()
        options = options.for_items(self.model.codebook.names)
        method = PLAIN_METHODS.get(self.method, self.method)
        return rotation.rerotation(unrotated, self.model.factors, options, method)

    # Residuals and the test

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

    def _implied(self) -> Array:
        """The model's covariances (J, J), in units of the sample's standard deviations."""
        sigma = self.model.factors.implied()
        if isinstance(self.model.margins, Continuous):
            ratios = self.model.margins.scale / self.evidence.scale
            sigma *= np.outer(ratios, ratios)
        return sigma

    def residuals(self) -> Array:
        """The distinct residuals behind SRMR: of the pairs and, if the items are continuous, of the variances."""
        has_variances = isinstance(self.model.margins, Continuous)
        distinct = np.tril_indices(self.model.n_items, 0 if has_variances else -1)
        return (self.evidence.correlation - self._implied())[distinct]

    def srmr_bentler(self) -> float:
        """The customary SRMR, which counts the diagonal whether or not the items are continuous."""
        return bentler_srmr(self.evidence.correlation - self._implied())

    def unscaled(self) -> float:
        """The likelihood ratio against an unrestricted matrix, or WLSMV's statistic before it is scaled."""
        return unscaled_statistic([self.evidence], self.log_likelihood, self.robust)

    def test(self) -> FitTest:
        return replace(
            self._chi_square_test(), srmr=root_mean_square(self.residuals()), srmr_bentler=self.srmr_bentler()
        )

    def _chi_square_test(self) -> FitTest:
        evidence = self.evidence
        if evidence.untestable:
            note = no_test(evidence.untestable)
            return FitTest(f"{note} {USE_WLSMV}" if evidence.polychoric else note, self.df)
        if self.method in ("uls", "gls"):
            return FitTest(self._test_note(), self.df, chi_square=self._least_squares_chi_square())
        statistic = chi_square([evidence], self.log_likelihood, self.robust)
        note = no_test(NO_SCALE) if statistic is None else self._test_note()
        return FitTest(note, self.df, chi_square=statistic, unscaled=None if self.robust is None else self.unscaled())

    def _least_squares_chi_square(self) -> ChiSquare:
        evidence = self.evidence
        if self.method == "gls":
            statistic = least_squares.generalized_statistic(evidence.correlation, self._implied())
        else:
            moments = self.parameter_table().moments()
            statistic = least_squares.residual_based_statistic(evidence.correlation, self._implied(), moments)
        baseline = least_squares.baseline_statistic(evidence.correlation)
        n_samples = evidence.n_samples
        return ChiSquare(n_samples * statistic, n_samples * baseline, evidence.n_pairs, n_samples)

    def _test_note(self) -> str:
        if self.df <= 0:
            return "The model has no degrees of freedom to test."
        note = TEST_NAMES[self.method]
        if self.evidence.has_gaps:
            note += f" {FLATTERED}"
        if self.evidence.pairwise:
            note += f" {PAIRWISE}"
        # A second-order factor reproduces the correlations of up to three first-order ones exactly.
        if not isinstance(self.rotation, FirstOrderRotation) or self.model.factors.n_groups <= 3:
            return note
        if self.method in ("uls", "wlsmv"):
            return f"{note} It tests the first-order factors only; SRMR also reflects the second-order factor."
        return (
            f"{note} It is that of the orthogonalized loadings, on the first-order degrees of freedom, so it errs high."
        )

    # Standard errors

    def standard_errors(self, rows: Rows | None, workers: Workers, options: RotationOptions | None) -> StandardErrors:
        """The standard errors of the standardized solution.

        Maximum likelihood needs the training `rows` if they had missing answers, and a rotated fit needs its `options`.
        """
        with one_blas_thread():
            table = self.parameter_table()
            information, note = self._information(table, rows)
            delta_method = SamplingCovariance.of(table.constraints, information).delta_method()
            solution = StandardizedSolution(table.moments())
            if self.rotation is not None:
                return self._rotated_errors(solution, delta_method, note, workers, options)
            if self.model.second_order is not None:
                return self._second_order_errors(solution, delta_method, note)
            if self.solutions is not None and self.model.factors.n_groups:
                note += f" {LEARNED_STRUCTURE_NOTE}"
            return self._labelled(solution.standard_errors(delta_method), note)

    def _information(self, table: ParameterTable, rows: Rows | None) -> tuple[Information, str]:
        """The sandwich over the cells of the `table`, and a sentence that says which it is."""
        evidence = self.evidence
        if self.robust is not None:
            note = "By the delta method from a Huber-White sandwich, which does not assume normality."
            if evidence.polychoric:
                note = (
                    "By the delta method from a sandwich around the sampling covariance of the polychoric correlations."
                )
            return self.robust.information, note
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
        if evidence.has_gaps:
            values, weights = self.training_rows(rows, "The training data had missing answers")
            likelihood = RowLikelihood(values, weights, *self.table_units(table), robust=False)
            information = TableObjective(table.cells, [likelihood]).information(table.values)
            source = "the observed information"
        elif self.method == "uls":
            information = least_squares.unweighted_sandwich(table.moments(), evidence.n_samples)
            source = "a sandwich estimate"
        else:
            information = Information([evidence.n_samples * normal_information(table.moments())])
            source = "the expected information"
        return information, f"By the delta method from {source}, under normal theory."

    def _rotated_errors(
        self,
        solution: StandardizedSolution,
        delta_method: DeltaMethod,
        note: str,
        workers: Workers,
        options: RotationOptions | None,
    ) -> StandardErrors:
        if options is None:
            raise ValueError("The estimator's parameters no longer ask for the rotation of its fit. Fit it again.")
        _, unrotated = self._rotated()
        jacobian = rotation_jacobian(unrotated, self.model.factors.loadings, self.rerotation(options), workers)
        note += " They take the number of factors and the adopted local minimum as given."
        return self._labelled(rotated_errors(solution, jacobian, delta_method), note)

    def _second_order_errors(
        self, solution: StandardizedSolution, delta_method: DeltaMethod, note: str
    ) -> StandardErrors:
        errors = solution.second_order_errors(delta_method, equal_paths=rests_on_two_factors(solution.cells))
        groups = self.model.factors.names[1:]
        return replace(
            self._labelled(errors.schmid_leiman, note),
            first_order_loadings=self.model.by_item(errors.first_order, groups),
            second_order_loadings=pd.Series(errors.second_order, groups),
        )

    def _labelled(self, errors: PerParameter, note: str) -> StandardErrors:
        labelled = self.labelled_standard_errors(errors.loadings, errors.correlation, errors.uniquenesses, note)
        return replace(
            labelled, error_correlation=self.model.by_item(errors.residual_correlation, self.model.codebook.names)
        )
