"""The fit of a linear model: its test, its standard errors and its other minima."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Array, inner
from .._workers import Workers, one_blas_thread
from ..inputs.parameters import is_count
from ..linear.incomplete import FullInformation
from ..linear.information import least_squares_statistics
from ..report.diagnostics import LEARNED_STRUCTURE, reconciled
from ..report.errors import StandardErrors
from ..report.statistics import ChiSquare, FitTest, root_mean_square
from ..rotation.options import RotationOptions
from ..rotation.solutions import Solution
from .evidence import LinearEvidence
from .factors import Factors
from .fit import Fit, Rows
from .linear import LinearModel
from .model import Continuous
from .rotations import FirstOrderRotation, Rotation

STEP = 1e-5
METHOD_NAMES = {"ml": "maximum likelihood", "uls": "unweighted least squares", "gls": "generalized least squares"}
FLATTERED = (
    "Missing answers hide misfit, so with many gaps RMSEA and CFI look better than they would in complete data; SRMR "
    "does not."
)
TEST_NAMES = {
    "ml": "The chi-square is the normal-theory likelihood ratio against an unrestricted covariance matrix.",
    "gls": "The chi-square is the sample size times the generalized least squares discrepancy.",
    "uls": "The chi-square is Browne's residual-based statistic under normal theory.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFit(Fit):
    model: LinearModel
    evidence: LinearEvidence
    method: str
    df: float
    rotation: Rotation | None = None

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
        factors = Factors.of(solution.loadings.copy(), solution.factor_correlation.copy(), solution.item_groups.copy())
        model = replace(self.model, factors=factors)
        own = reconciled(model.findings() + rotation.examine(model, solutions))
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

    def describe(self) -> str:
        method = METHOD_NAMES[self.method]
        if self.evidence.has_gaps and self.method == "ml":
            method = f"full-information {method}"
        if self.rotation is not None:
            structure = self.rotation.describe(self._rotated()[1])
        else:
            structure = "correlated groups" if self.model.oblique else "uncorrelated groups"
            if self.solutions is not None:
                structure += ", learned from the data"
        kind = "Pearson" if self.model.likelihood == "density" else "polychoric"
        return f"{method} on {kind} correlations; {structure}"

    def residual_correlations(self) -> pd.DataFrame:
        residuals = self.evidence.correlation - self.model.factors.implied()
        np.fill_diagonal(residuals, 0.0)
        return self.model.by_item(residuals, self.model.codebook.names)

    def test(self) -> FitTest:
        evidence, margins, sigma = self.evidence, self.model.margins, self.model.factors.implied()
        if isinstance(margins, Continuous):
            stretch = margins.scale / evidence.scale
            sigma *= np.outer(stretch, stretch)
        distinct = np.tril_indices(len(sigma), 0 if isinstance(margins, Continuous) else -1)
        srmr = root_mean_square((evidence.correlation - sigma)[distinct])
        if evidence.untestable:
            note = f"There is no chi-square test, RMSEA, CFI or TLI, because {evidence.untestable}."
            return FitTest(note, self.df, srmr)
        if self.method == "ml" and self.log_likelihood is not None:
            value, baseline = (2 * (evidence.saturated - each) for each in (self.log_likelihood, evidence.baseline))
        else:
            tangents = self.model.tangents() if self.method == "uls" else None
            per_respondent = least_squares_statistics(evidence.correlation, sigma, tangents)
            value, baseline = (evidence.n_samples * each for each in per_respondent)
        chi_square = ChiSquare(value, baseline, evidence.n_pairs, evidence.n_samples)
        return FitTest(self._test_note(), self.df, srmr, chi_square)

    def _test_note(self) -> str:
        if self.df <= 0:
            return "The model has no degrees of freedom to test."
        name = TEST_NAMES[self.method]
        if self.evidence.has_gaps:
            name += f" {FLATTERED}"
        if not isinstance(self.rotation, FirstOrderRotation) or self.model.factors.n_groups <= 3:
            return name
        if self.method == "uls":
            return f"{name} It tests the first-order factors only; SRMR also reflects the second-order factor."
        return (
            f"{name} It is that of the orthogonalized loadings, on the first-order degrees of freedom, so it errs high."
        )

    def standard_errors(self, rows: Rows | None, workers: Workers, options: RotationOptions | None) -> StandardErrors:
        """`rows` are needed if the data had gaps, and `options` by a rotated fit."""
        evidence, margins = self.evidence, self.model.margins
        if evidence.polychoric or not isinstance(margins, Continuous) or (evidence.has_gaps and self.method != "ml"):
            raise ValueError(
                "Normal-theory standard errors are not valid for polychoric correlations, nor for least squares on "
                "incomplete rows. Use bootstrap(model, X), or GradedBifactorIRT for ordinal items."
            )
        gaps, source = None, "a sandwich estimate" if self.method == "uls" else "the expected information"
        if evidence.has_gaps:
            values, weights = self.training_rows(rows, "The training data had missing answers")
            gaps, source = FullInformation((values - margins.mean) / margins.scale, weights), "the observed information"
        note = f"By the delta method from {source}, under normal theory."
        with one_blas_thread():
            tangents = self.model.tangents()
            onward = None if options is None else self._rotation_jacobian(options, workers)
            errors = tangents.errors(evidence.n_samples, self.method, gaps, onward)
        if onward is None:
            learned = self.solutions is not None and self.model.factors.n_groups > 0
            return self.labelled_errors(*tangents.spread(errors), f"{note} {LEARNED_STRUCTURE}" if learned else note)
        n_items, n_factors = self.model.factors.loadings.shape
        loadings, correlation, uniquenesses = np.split(errors, np.cumsum([n_items * n_factors, n_factors**2]))
        note += " They take the number of factors and the adopted local minimum as given."
        return self.labelled_errors(
            loadings.reshape(-1, n_factors), correlation.reshape(-1, n_factors), uniquenesses, note
        )

    def _rotation_jacobian(self, options: RotationOptions, workers: Workers) -> Array:
        """Of the rotated loadings, correlations and uniquenesses in the unrotated model's parameters."""
        rotation, _, unrotated = self._rotated()
        options = options.for_items(self.model.codebook.names)
        rerotate = rotation.rerotation(unrotated, self.model.factors, options, self.method)

        def outputs(loadings: Array) -> Array:
            rotated, correlation = rerotate(loadings)
            return np.r_[rotated.ravel(), correlation.ravel(), 1 - inner(rotated @ correlation, rotated)]

        center, adopted = outputs(unrotated), self.model.factors.loadings.ravel()
        if np.abs(center[: adopted.size] - adopted).max() > 0.01:
            raise ValueError(
                "The loadings are not at a minimum of this estimator's rotation: it did not converge, or its "
                "parameters were changed after fitting. Fit it again."
            )
        cells = workers.track(range(unrotated.size), unrotated.size, "standard errors")
        steps = (STEP * (np.arange(unrotated.size) == cell).reshape(unrotated.shape) for cell in cells)
        by_loading = np.array([outputs(unrotated + step) - center for step in steps]).T / STEP
        return np.hstack([by_loading, np.zeros((len(by_loading), len(unrotated)))])
