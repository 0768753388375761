"""A model together with its evidence, the alternatives that were met, and what is doubtful about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding, announce, listing, reworded
from ...core.types import Labels, Reverse
from ...core.workers import one_blas_thread
from ...data.answers.matching import relabelled
from ...estimation.rotation.solutions import Solution, by_group
from ...reporting.diagnostics import UNSOUND_ERRORS
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import FitTest, information_criteria
from ...reporting.misfit import misfit_by_test
from ...reporting.omega import Scale
from ...reporting.summary import Summary
from ...reporting.summary_errors import Errors, read_margins
from .evidence import Evidence
from .model import Model, Scoring

F = TypeVar("F", bound="Fit")

# Reads the answers and weights that the user passed, which is done only if they turn out to be needed.
Rows: TypeAlias = Callable[[], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """A model with known parameters has no evidence, and nothing that comes of estimating them."""

    model: Model
    evidence: Evidence | None
    n_parameters: float  # a whole number, unless the estimate is shrunken
    findings: list[Finding]
    log_likelihood: float | None = None
    n_iter: int | None = None
    converged: bool | None = None
    solutions: list[Solution] | None = None  # other minima or partitions, best first
    selection: pd.DataFrame | None = None  # other numbers of groups
    seed: int = 0
    settings: dict[str, str] = field(default_factory=dict)  # the estimator's parameters, as text
    migrated: bool = False  # from format 1, whose fits were not put through all of today's checks

    @abstractmethod
    def test(self) -> FitTest: ...

    @abstractmethod
    def residual_correlations(self) -> pd.DataFrame: ...

    @abstractmethod
    def describe(self) -> str:
        """The model and its method, for the summary's title."""

    @abstractmethod
    def answer_covariance(self) -> Array | None:
        """Of the answers themselves, if that is known; NaN for a pair that nobody answered together."""

    def scale(self) -> Scale:
        """The model's, with what alpha needs."""
        observed, size = self.answer_covariance(), self.model.n_items
        return replace(self.model.scale(), observed=np.full((size, size), np.nan) if observed is None else observed)

    def renamed(self: F, names: list[str]) -> F:
        """With other names for its factors, in its findings too."""
        model = replace(self.model, factors=replace(self.model.factors, names=names))
        return replace(self, model=model, findings=self._reworded(self.findings, names))

    def _reworded(self, findings: list[Finding], names: list[str]) -> list[Finding]:
        changes = {old: new for old, new in zip(self.model.factors.names, names, strict=True) if old != new}
        return [reworded(found, changes, self.model.codebook.names) for found in findings]

    def with_findings(self: F, before: Sequence[Finding] = (), after: Sequence[Finding] = ()) -> F:
        return replace(self, findings=[*before, *self.findings, *after])

    def shares_data(self, other: "Fit") -> bool:
        """Whether both were fitted to the same data, or to recodings that leave their likelihoods as they are."""
        mine, theirs = self.evidence, other.evidence
        if mine is None or theirs is None or self.model.codebook.names != other.model.codebook.names:
            return False
        return mine.matches(theirs.n_samples, theirs.fingerprint, means=self.model.likelihood == "pattern")

    def was_fitted_to(self, values: Array, weights: Array) -> bool:
        values, weights = values[weights > 0], weights[weights > 0]
        with one_blas_thread():
            theirs = self.model.fingerprint(values, weights)
        if self.evidence is None or theirs is None or not self.evidence.matches(weights.sum(), theirs, means=True):
            return False
        if self.evidence.fingerprint.pairs is not None or self.log_likelihood is None:
            return True
        # Format 1 has only part of a fingerprint, and the likelihood stands in for the rest.
        return bool(np.isclose(self.model.total(values, weights, Scoring()), self.log_likelihood, rtol=1e-7, atol=0))

    def training_rows(self, rows: Rows | None, reason: str, call: str = "standard_errors") -> tuple[Array, Array]:
        """The rows that count and their weights, provided that they are what the model was fitted to."""
        if rows is None:
            raise ValueError(f"{reason}, so {call.replace('_', ' ')} need them again: call {call}(X).")
        values, weights = rows()
        if not self.was_fitted_to(values, weights):
            raise ValueError("X is not the training data. Pass the same rows and weights as to fit.")
        return values[weights > 0], weights[weights > 0]

    def criteria(self) -> tuple[float, float]:
        """AIC and BIC."""
        if self.log_likelihood is None or self.evidence is None:
            raise ValueError("This model has no log_likelihood_ of its own: pass the answers, as in bic(X).")
        return information_criteria(self.log_likelihood, self.n_parameters, self.evidence.n_samples)

    def statistics(self) -> pd.Series:
        with one_blas_thread():
            return self._table(self.test())

    def _table(self, test: FitTest) -> pd.Series:
        table = test.table()
        if self.log_likelihood is not None:
            table["log_likelihood"] = self.log_likelihood
            table["aic"], table["bic"] = self.criteria()
        return table

    def labelled_errors(self, loadings: Array, correlation: Array, uniquenesses: Array, note: str) -> StandardErrors:
        """With a caution if the fit is not one for which they hold."""
        doubtful = [found.code for found in self.findings if found.code in UNSOUND_ERRORS]
        if doubtful or np.isnan(loadings).any():
            causes = listing(doubtful) or "flat directions"
            caution = (
                f"Standard errors assume a regular interior optimum, which this fit is not ({causes}); "
                "they are NaN where undefined and rough elsewhere. bootstrap() is safer."
            )
            announce([Finding("irregular_errors", caution)])
            note = f"{note} {caution}"
        model = self.model
        by_item = pd.Series(uniquenesses, model.codebook.names)
        return StandardErrors(
            model.by_item(loadings),
            model.by_factor(correlation),
            by_item,
            note,
            estimates=model.by_item(model.factors.loadings),
        )

    def summary(self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False) -> Summary:
        model, factors, scale = self.model, self.model.factors, self.scale()
        keys, remarks = scale.keys(reverse)
        columns = np.column_stack([factors.loadings, factors.communalities])
        loadings = model.by_item(columns, [*factors.names, "communality"]).iloc[by_group(factors.homes)]
        people = "" if self.evidence is None else f", {self.evidence.n_samples:,.10g} respondents"
        shape = factors.composition()
        if factors.general:
            shape = f"a general factor {'and' if factors.layers is None else 'with'} {shape}"
        title = f"{estimator}: {model.n_items} items{people}, {shape}; {self.describe()}."
        with one_blas_thread():
            test = self.test()
        if not {"poor_fit", "population_weights"} & {found.code for found in self.findings}:
            remarks += misfit_by_test(test, model.n_items, model.likelihood == "density")
        if self.migrated and self.evidence is not None:
            message = "The model was fitted by a release that made fewer checks. Fit it again to have them all."
            remarks.append(Finding("older_release", message, kind="note"))
        correlation, findings = model.by_factor(factors.correlation), self.findings + remarks
        size = None if self.evidence is None else self.evidence.n_samples
        return model.summarized(
            Summary(
                title,
                loadings,
                correlation,
                self._table(test),
                scale.by_factor(keys, raw),
                findings,
                cutoff,
                n_samples=size,
            )
        )

    def completed(self, summary: Summary, errors: Errors, labels: Labels) -> Summary:
        """With what the user asked to have shown."""
        items, loadings = self.model.codebook.names, self.model.by_item(self.model.factors.loadings)
        margins = read_margins(errors, loadings, summary.reliability)
        return replace(summary, margins=margins, labels=dict(zip(items, relabelled(items, labels), strict=True)))
