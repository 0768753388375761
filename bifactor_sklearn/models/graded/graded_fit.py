"""The fit of a graded model: its limited-information test, residuals and standard errors."""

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
from ...reporting.diagnostics import LEARNED_STRUCTURE
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import ChiSquare, FitTest, root_mean_square
from ..common.evidence import GradedEvidence
from ..common.fit import Fit, Rows
from .graded_model import GradedModel

FEWEST_COMPLETE = 50
SELECTIVE = (
    "who answered an item depends on other answers, as under skip logic or in an adaptive test, so those who answered "
    "a pair are not a fair sample. The estimates themselves allow for that"
)
SINGULAR = "the margins' covariance is singular, as with a near-empty category"
NO_DATA = "This model was built from known item parameters, so it has no data of its own"


def limited_note(name: str, n_complete: float, n_samples: float) -> str:
    note = f"The chi-square is the limited-information statistic {name}, from the items' margins and pairs"
    if n_complete < n_samples:
        note += f" in the {n_complete:,.10g} complete rows, which assumes that gaps fall completely at random"
    return f"{note}."


@dataclass(frozen=True, eq=False, kw_only=True)
class GradedFit(Fit):
    model: GradedModel
    evidence: GradedEvidence | None
    marginal_reliability: Array | None = None

    def _data(self) -> GradedEvidence:
        if self.evidence is None:
            raise ValueError(f"{NO_DATA}. Fit a model to answers for this.")
        return self.evidence

    def describe(self) -> str:
        kind = "rating scale" if self.model.rating_scale else "graded"
        source = "known item parameters" if self.evidence is None else "marginal maximum likelihood"
        learned = "" if self.solutions is None else "; groups learned from the data"
        return f"{kind} {self.model.link} model, from {source}{learned}"

    def category_proportions(self) -> pd.DataFrame:
        counts, codebook = self._data().counts, self.model.codebook
        present = ~np.isnan(padded(codebook.ordinal_levels()))
        scales = zip(codebook.names, codebook.categories(), strict=True)
        pairs = [(name, value) for name, categories in scales for value in categories]
        observed = (counts / counts.sum(axis=1, keepdims=True))[present]
        expected = marginal_proportions(self.model.items())[present]
        index = pd.MultiIndex.from_tuples(pairs, names=["item", "category"])
        table = pd.DataFrame({"observed": observed, "expected": expected}, index)
        table.attrs["rmse"] = root_mean_square(observed - expected)
        return table

    def answer_covariance(self) -> Array | None:
        evidence = self.evidence
        if evidence is None or evidence.selective_gaps:
            return None
        if evidence.pairwise is None and evidence.n_complete < evidence.n_samples * (1 - 1e-9):
            return None
        spread = np.sqrt(category_variances(evidence.counts, padded(self.model.codebook.ordinal_levels())))
        return evidence.answer_correlations() * np.outer(spread, spread)

    def _residuals(self, margins: Margins) -> Array:
        return self._data().answer_correlations() - standardize(margins.score_covariance())[0]

    def residual_correlations(self) -> pd.DataFrame:
        evidence = self._data()
        if evidence.selective_gaps:
            announce(
                [Finding("selective_gaps", f"These residuals do not show misfit, because {SELECTIVE}.", kind="data")]
            )
        if evidence.pairwise is None and evidence.n_complete < min(FEWEST_COMPLETE, evidence.n_samples * (1 - 1e-9)):
            raise ValueError(
                "This model comes from a release that kept the correlations of complete rows only, and there are "
                f"{evidence.n_complete:g} of those. Fit it again for residuals from all the pairs that were answered."
            )
        return self.model.by_item(self._residuals(Margins(self.model.items())), self.model.codebook.names)

    @property
    def test_name(self) -> str:
        return "M2" if self._data().counts.shape[1] == 2 else "C2"

    def obstacle(self) -> FitTest | None:
        """What is left of the test, if there can be none."""
        if self.evidence is None:
            return FitTest(f"{NO_DATA} to test.")
        evidence, n_items, name = self.evidence, self.model.n_items, self.test_name
        if evidence.selective_gaps:
            return FitTest(f"{name} and SRMR are not defined, because {SELECTIVE}.")
        if n_items * (n_items - 1) // 2 + np.isfinite(self.model.intercepts).sum() > MOST_STATISTICS:
            excess = f"{n_items} items give more than {MOST_STATISTICS:,} margins to compare"
            return FitTest(f"{name} was not computed: {excess}.")
        if evidence.n_complete >= FEWEST_COMPLETE:
            return None
        needs = f"it needs {FEWEST_COMPLETE} rows with no gap, and there are {evidence.n_complete:g}"
        srmr = np.nan if evidence.pairwise is None else self.srmr(Margins(self.model.items()))
        return FitTest(f"{name} is not defined: {needs}.", srmr=srmr)

    def srmr(self, margins: Margins) -> float:
        residuals = self._residuals(margins)[margins.first, margins.second]
        return root_mean_square(residuals) if np.isfinite(residuals).any() else np.nan

    def test(self) -> FitTest:
        if (obstacle := self.obstacle()) is not None:
            return obstacle
        evidence, margins, name = self._data(), Margins(self.model.items()), self.test_name
        srmr, n_complete = self.srmr(margins), evidence.n_complete
        try:
            statistic, df = limited_information(
                margins, self.model.parametrization(), evidence.proportions, evidence.products
            )
        except np.linalg.LinAlgError:
            return FitTest(f"{name} is not defined: {SINGULAR}.", srmr=srmr)
        if df <= 0:
            note = f"{name} is not defined: the model has as many parameters as there are margins to compare."
            return FitTest(note, df, srmr)
        chi_square = ChiSquare(n_complete * statistic, evidence.baseline, len(margins.first), n_complete)
        return FitTest(limited_note(name, n_complete, evidence.n_samples), df, srmr, chi_square)

    def standard_errors(self, rows: Rows | None, workers: Workers) -> StandardErrors:
        self._data()
        values, weights = self.training_rows(rows, "The model keeps no answers")
        model, items = self.model, self.model.items()
        codes = model.codebook.encode(values, "error")
        with one_blas_thread():
            found = standard_errors(codes, weights, items, model.parametrization(), workers)
        slopes, intercepts, loadings, thresholds, uniquenesses = found
        note = "From the observed information."
        if self.solutions is not None:
            note += f" {LEARNED_STRUCTURE}"
        steps = range(1, intercepts.shape[1] + 1)
        return replace(
            self.labelled_errors(items.widen(loadings), np.zeros_like(model.factors.correlation), uniquenesses, note),
            slopes=model.by_item(items.widen(slopes)),
            intercepts=model.by_item(intercepts, steps),
            thresholds=model.by_item(thresholds, steps),
        )
