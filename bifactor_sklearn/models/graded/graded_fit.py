"""The fit of a graded model: its limited-information test, residuals and standard errors. There are J items."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array, standardize
from ...core.findings import Finding, announce
from ...core.workers import Workers, one_blas_thread
from ...data.answers.categories import category_variances, padded
from ...estimation.graded.curves import marginal_proportions
from ...estimation.graded.limited_information import MOST_STATISTICS, Margins, limited_information
from ...estimation.graded.parameter_errors import standard_errors
from ...reporting.diagnostics import LEARNED_STRUCTURE_NOTE
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import ChiSquare, FitTest, bentler_srmr, root_mean_square
from ..common.evidence import GradedEvidence
from ..common.fit import Fit, Rows
from .graded_model import GradedModel

# The limited-information test needs this many rows with no missing answer.
FEWEST_COMPLETE = 50
# Two sums of weights that differ by less than this share are equal but for rounding.
WEIGHT_ROUNDING = 1e-9

SELECTIVE = (
    "who answered an item depends on other answers, as under skip logic or in an adaptive test, so those who answered "
    "a pair are not a fair sample. The estimates themselves allow for that"
)
SINGULAR = "the margins' covariance is singular, as with a near-empty category"
NO_DATA = "This model was built from known item parameters, so it has no data of its own"


def limited_note(name: str, n_complete: float, n_samples: float) -> str:
    """Write the note that says which statistic the chi-square is, and which rows it rests on."""
    note = f"The chi-square is the limited-information statistic {name}, from the items' margins and pairs"
    if n_complete < n_samples:
        note += f" in the {n_complete:,.10g} complete rows, which assumes that gaps fall completely at random"
    return f"{note}."


def _lacks_pairwise_correlations(evidence: GradedEvidence) -> bool:
    """Say whether answers were missing but only the complete rows' correlations were kept, as an old release did."""
    has_incomplete_rows = evidence.n_complete < evidence.n_samples * (1 - WEIGHT_ROUNDING)
    return evidence.pairwise is None and has_incomplete_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class GradedFit(Fit):
    """A graded model with what it keeps of its data. A model from known item parameters has no `evidence`."""

    model: GradedModel
    evidence: GradedEvidence | None
    marginal_reliability: Array | None = None  # for each factor: one less its mean posterior variance

    def _require_evidence(self) -> GradedEvidence:
        if self.evidence is None:
            raise ValueError(f"{NO_DATA}. Fit a model to answers for this.")
        return self.evidence

    def describe(self) -> str:
        """Name the model and how it was estimated, for the head of a summary."""
        kind = "rating scale" if self.model.rating_scale else "graded"
        source = "known item parameters" if self.evidence is None else "marginal maximum likelihood"
        learned = "" if self.solutions is None else "; groups learned from the data"
        return f"{kind} {self.model.link} model, from {source}{learned}"

    def category_proportions(self) -> pd.DataFrame:
        """Tabulate the observed and the expected share of answers in each category of each item."""
        counts = self._require_evidence().counts
        codebook = self.model.codebook
        present = ~np.isnan(padded(codebook.ordinal_levels()))
        observed = (counts / counts.sum(axis=1, keepdims=True))[present]
        expected = marginal_proportions(self.model.items())[present]

        labels = []
        for name, categories in zip(codebook.names, codebook.categories(), strict=True):
            labels += [(name, category) for category in categories]
        index = pd.MultiIndex.from_tuples(labels, names=["item", "category"])
        table = pd.DataFrame({"observed": observed, "expected": expected}, index)
        table.attrs["rmse"] = root_mean_square(observed - expected)
        return table

    def answer_covariance(self) -> Array | None:
        """Return the observed covariance (J, J) of the answers, or None if the fit has no fair estimate of it."""
        evidence = self.evidence
        if evidence is None or evidence.selective_gaps or _lacks_pairwise_correlations(evidence):
            return None
        category_values = padded(self.model.codebook.ordinal_levels())
        stds = np.sqrt(category_variances(evidence.counts, category_values))
        return evidence.answer_correlations() * np.outer(stds, stds)

    def _residuals(self, margins: Margins) -> Array:
        observed = self._require_evidence().answer_correlations()
        implied, _ = standardize(margins.score_covariance())
        return observed - implied

    def residual_correlations(self) -> pd.DataFrame:
        """Tabulate the observed less the implied correlations (J, J) of the items' category numbers."""
        evidence = self._require_evidence()
        if evidence.selective_gaps:
            message = f"These residuals do not show misfit, because {SELECTIVE}."
            announce([Finding("selective_gaps", message, kind="data")])
        if _lacks_pairwise_correlations(evidence) and evidence.n_complete < FEWEST_COMPLETE:
            raise ValueError(
                "This model comes from a release that kept the correlations of complete rows only, and there are "
                f"{evidence.n_complete:g} of those. Fit it again for residuals from all the pairs that were answered."
            )
        residuals = self._residuals(Margins(self.model.items()))
        return self.model.by_item(residuals, self.model.codebook.names)

    @property
    def test_name(self) -> str:
        """The name of the limited-information statistic: M2 if all the items are binary, and otherwise C2."""
        max_categories = self._require_evidence().counts.shape[1]
        return "M2" if max_categories == 2 else "C2"

    def obstacle(self) -> FitTest | None:
        """Return None if the model can be tested, and otherwise a result with the reason and, if possible, SRMR."""
        evidence = self.evidence
        if evidence is None:
            return FitTest(f"{NO_DATA} to test.")
        name = self.test_name
        if evidence.selective_gaps:
            return FitTest(f"{name} and SRMR are not defined, because {SELECTIVE}.")

        n_items = self.model.n_items
        n_pairs = n_items * (n_items - 1) // 2
        n_proportions = np.isfinite(self.model.intercepts).sum()
        if n_pairs + n_proportions > MOST_STATISTICS:
            reason = f"{n_items} items give more than {MOST_STATISTICS:,} margins to compare"
            return FitTest(f"{name} was not computed: {reason}.")

        if evidence.n_complete >= FEWEST_COMPLETE:
            return None
        reason = f"it needs {FEWEST_COMPLETE} rows with no gap, and there are {evidence.n_complete:g}"
        untested = FitTest(f"{name} is not defined: {reason}.")
        return untested if evidence.pairwise is None else self._with_srmr(untested, Margins(self.model.items()))

    def srmr(self, margins: Margins) -> float:
        """Return the root mean square of the residual correlations, or NaN if no pair has one."""
        residuals = self._residuals(margins)[margins.first, margins.second]
        return root_mean_square(residuals) if np.isfinite(residuals).any() else np.nan

    def srmr_bentler(self, margins: Margins) -> float:
        """Return the same root mean square with the zeros of the diagonal counted, as is customary."""
        residuals = self._residuals(margins)
        np.fill_diagonal(residuals, 0.0)
        return bentler_srmr(residuals)

    def _with_srmr(self, test: FitTest, margins: Margins) -> FitTest:
        return replace(test, srmr=self.srmr(margins), srmr_bentler=self.srmr_bentler(margins))

    def test(self) -> FitTest:
        """Test the model against the margins and pairs of the complete rows, by M2 or C2."""
        obstacle = self.obstacle()
        if obstacle is not None:
            return obstacle
        margins = Margins(self.model.items())
        return self._with_srmr(self._chi_square_test(margins), margins)

    def _chi_square_test(self, margins: Margins) -> FitTest:
        evidence = self._require_evidence()
        name = self.test_name
        try:
            per_respondent, df = limited_information(
                margins, self.model.parametrization(), evidence.proportions, evidence.products
            )
        except np.linalg.LinAlgError:
            return FitTest(f"{name} is not defined: {SINGULAR}.")
        if df <= 0:
            note = f"{name} is not defined: the model has as many parameters as there are margins to compare."
            return FitTest(note, df)
        n_complete = evidence.n_complete
        baseline_df = len(margins.first)
        chi_square = ChiSquare(n_complete * per_respondent, evidence.baseline, baseline_df, n_complete)
        return FitTest(limited_note(name, n_complete, evidence.n_samples), df, chi_square=chi_square)

    def standard_errors(self, rows: Rows | None, workers: Workers) -> StandardErrors:
        """Compute standard errors from the observed information. `rows` must be those that the model was fitted to."""
        self._require_evidence()
        values, weights = self.training_rows(rows, "The model keeps no answers")
        model = self.model
        items = model.items()
        codes = model.codebook.encode(values, "error")
        with one_blas_thread():
            item_errors = standard_errors(codes, weights, items, model.parametrization(), workers)

        note = "From the observed information."
        if self.solutions is not None:
            note += f" {LEARNED_STRUCTURE_NOTE}"
        # The factors' correlations are fixed, so their standard errors are zero.
        correlation_errors = np.zeros_like(model.factors.correlation)
        standardized = self.labelled_standard_errors(
            items.widen(item_errors.loadings), correlation_errors, item_errors.uniquenesses, note
        )
        boundaries = range(1, item_errors.intercepts.shape[1] + 1)
        return replace(
            standardized,
            slopes=model.by_item(items.widen(item_errors.slopes)),
            intercepts=model.by_item(item_errors.intercepts, boundaries),
            thresholds=model.by_item(item_errors.thresholds, boundaries),
        )
