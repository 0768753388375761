"""A model together with its evidence, the alternatives that were met, and what is doubtful about it.

There are n respondents, J items and K factors. `values` are their answers as `Model.read` gives them, and `weights`
(n,) are the weights of the rows.
"""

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
from ...reporting.diagnostics import IRREGULAR_FIT_CODES
from ...reporting.error_records import StandardErrors
from ...reporting.fit_indices import FitTest, information_criteria
from ...reporting.misfit import misfit_by_test
from ...reporting.omega import Scale
from ...reporting.reversed_factors import REVERSED_FACTOR
from ...reporting.summary import Summary
from ...reporting.summary_errors import Errors, read_margins
from .evidence import Evidence
from .model import Model, Scoring

F = TypeVar("F", bound="Fit")

# Reads the answers and weights that the user passed, which is done only if they turn out to be needed.
Rows: TypeAlias = Callable[[], tuple[Array, Array]]

# Two log-likelihoods come from the same data if they differ by no more than this relative amount.
LOG_LIKELIHOOD_TOLERANCE = 1e-7


def _counted_rows(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the rows that have a positive weight, and their weights."""
    counted = weights > 0
    return values[counted], weights[counted]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """Everything that a fitted estimator knows.

    A model that was built from known parameters has no evidence, and nothing else that comes of estimating them.
    """

    model: Model
    evidence: Evidence | None  # the sample statistics
    n_parameters: float  # a whole number, unless the estimate is shrunken
    findings: list[Finding]
    log_likelihood: float | None = None
    n_iter: int | None = None
    converged: bool | None = None
    solutions: list[Solution] | None = None  # the minima or partitions that were met, best first
    selection: pd.DataFrame | None = None  # the numbers of groups that were compared
    seed: int = 0
    settings: dict[str, str] = field(default_factory=dict)  # the estimator's parameters, as text
    migrated: bool = False  # whether it was stored in format 1, whose fits were not put through all of today's checks

    @abstractmethod
    def test(self) -> FitTest:
        """Return the chi-square test and the SRMR, as far as this kind of fit has them."""

    @abstractmethod
    def residual_correlations(self) -> pd.DataFrame:
        """Return the sample's correlations less the model's, with a row and a column for each item."""

    @abstractmethod
    def describe(self) -> str:
        """Name the model and its method, for the summary's title."""

    @abstractmethod
    def answer_covariance(self) -> Array | None:
        """Return the covariances (J, J) of the answers themselves, or None if they are not known.

        A pair that nobody answered together has NaN.
        """

    def scale(self) -> Scale:
        """Return the model's scale, with the observed covariances that alpha needs. Without them, alpha is NaN."""
        covariance = self.answer_covariance()
        if covariance is None:
            covariance = np.full((self.model.n_items, self.model.n_items), np.nan)
        return replace(self.model.scale(), answer_covariance=covariance)

    def renamed(self: F, names: list[str]) -> F:
        """Return the fit with these names for its factors, in its findings too."""
        model = replace(self.model, factors=replace(self.model.factors, names=names))
        return replace(self, model=model, findings=self._reworded(self.findings, names))

    def _reworded(self, findings: list[Finding], names: list[str]) -> list[Finding]:
        """Return the findings with these `names` in place of the factors' present ones."""
        changes = {old: new for old, new in zip(self.model.factors.names, names, strict=True) if old != new}
        return [reworded(finding, changes, self.model.codebook.names) for finding in findings]

    def with_findings(self: F, before: Sequence[Finding] = (), after: Sequence[Finding] = ()) -> F:
        """Return the fit with further findings, `before` and `after` those that it has."""
        return replace(self, findings=[*before, *self.findings, *after])

    def with_reversed_factors(self: F) -> F:
        """Return the fit with the findings on reversed factors that hold under its present names and signs."""
        others = [finding for finding in self.findings if finding.code != REVERSED_FACTOR]
        return replace(self, findings=others + self.model.reversed_factor_findings())

    def shares_data(self, other: "Fit") -> bool:
        """Return whether both were fitted to the same data, or to recodings that do not change their likelihoods."""
        if self.evidence is None or other.evidence is None:
            return False
        if self.model.codebook.names != other.model.codebook.names:
            return False
        is_ordinal = self.model.likelihood == "pattern"
        return self.evidence.matches(other.evidence.n_samples, other.evidence.fingerprint, means=is_ordinal)

    def was_fitted_to(self, values: Array, weights: Array) -> bool:
        """Return whether these rows are the training data, in any order."""
        values, weights = _counted_rows(values, weights)
        with one_blas_thread():
            fingerprint = self.model.fingerprint(values, weights)
        if self.evidence is None or fingerprint is None:
            return False
        if not self.evidence.matches(weights.sum(), fingerprint, means=True):
            return False
        if self.evidence.fingerprint.pairs is not None or self.log_likelihood is None:
            return True
        # Format 1 has only part of a fingerprint, and the likelihood stands in for the rest.
        log_likelihood = self.model.total(values, weights, Scoring())
        return bool(np.isclose(log_likelihood, self.log_likelihood, rtol=LOG_LIKELIHOOD_TOLERANCE, atol=0))

    def training_rows(self, rows: Rows | None, reason: str, call: str = "standard_errors") -> tuple[Array, Array]:
        """Return the rows with a positive weight, and their weights, after checking that they are the training data.

        If the user passed no `rows`, the message gives the `reason` why the method named `call` needs them.
        """
        if rows is None:
            raise ValueError(f"{reason}, so {call.replace('_', ' ')} need them again: call {call}(X).")
        values, weights = rows()
        if not self.was_fitted_to(values, weights):
            raise ValueError("X is not the training data. Pass the same rows and weights as to fit.")
        return _counted_rows(values, weights)

    def criteria(self) -> tuple[float, float]:
        """Return AIC and BIC on the training data."""
        if self.log_likelihood is None or self.evidence is None:
            raise ValueError("This model has no log_likelihood_ of its own: pass the answers, as in bic(X).")
        return information_criteria(self.log_likelihood, self.n_parameters, self.evidence.n_samples)

    def statistics(self) -> pd.Series:
        """Return the test, the fit indices and the information criteria, as ``fit_statistics()`` gives them."""
        with one_blas_thread():
            return self._statistics_table(self.test())

    def _statistics_table(self, test: FitTest) -> pd.Series:
        table = test.table()
        if self.log_likelihood is not None:
            table["log_likelihood"] = self.log_likelihood
            table["aic"], table["bic"] = self.criteria()
        return table

    def labelled_standard_errors(
        self, loadings: Array, correlation: Array, uniquenesses: Array, note: str
    ) -> StandardErrors:
        """Label the standard errors of the loadings (J, K), the factor correlations (K, K) and the uniquenesses (J,).

        If the fit is not one for which they hold, a caution is raised as a warning and added to the `note`.
        """
        irregularities = [finding.code for finding in self.findings if finding.code in IRREGULAR_FIT_CODES]
        if irregularities or np.isnan(loadings).any():
            causes = listing(irregularities) or "flat directions"
            caution = (
                f"Standard errors assume a regular interior optimum, which this fit is not ({causes}); "
                "they are NaN where undefined and rough elsewhere. bootstrap() is safer."
            )
            announce([Finding("irregular_errors", caution)])
            note = f"{note} {caution}"
        model = self.model
        return StandardErrors(
            loadings=model.by_item(loadings),
            factor_correlation=model.by_factor(correlation),
            uniquenesses=pd.Series(uniquenesses, model.codebook.names),
            note=note,
            estimates=model.annotated(model.by_item(model.factors.loadings)),
        )

    def summary(self, estimator: str, cutoff: float, reverse: Reverse, raw: bool = False) -> Summary:
        """Return the summary, titled with the `estimator`'s name. `completed` adds standard errors and labels to it.

        Loadings under `cutoff` in size are played down. The reliability is that of the sums with the key in `reverse`,
        of standardized items or, if `raw`, of the answers as they were given.
        """
        scale = self.scale()
        keys, key_findings = scale.keys(reverse)
        with one_blas_thread():
            test = self.test()
        summary = Summary(
            title=self._summary_title(estimator),
            loadings=self._loadings_by_group(),
            factor_correlation=self.model.by_factor(self.model.factors.correlation),
            fit=self._statistics_table(test),
            reliability=scale.by_factor(keys, raw),
            diagnostics=[*self.with_reversed_factors().findings, *key_findings, *self._summary_findings(test)],
            cutoff=cutoff,
            n_samples=None if self.evidence is None else self.evidence.n_samples,
        )
        return self.model.summarized(summary)

    def _summary_title(self, estimator: str) -> str:
        factors = self.model.factors
        size = f"{self.model.n_items} items"
        if self.evidence is not None:
            size += f", {self.evidence.n_samples:,.10g} respondents"
        composition = factors.composition()
        if factors.general:
            conjunction = "and" if factors.layers is None else "with"
            composition = f"a general factor {conjunction} {composition}"
        return f"{estimator}: {size}, {composition}; {self.describe()}."

    def _loadings_by_group(self) -> pd.DataFrame:
        """Return the loadings and a last column of communalities, with the items in the order of their groups."""
        factors = self.model.factors
        values = np.column_stack([factors.loadings, factors.communalities])
        table = self.model.by_item(values, [*factors.names, "communality"])
        return self.model.annotated(table.iloc[by_group(factors.listed_groups)])

    def _summary_findings(self, test: FitTest) -> list[Finding]:
        """Return what only the summary reports: misfit by a test that fitting may have skipped, and an old format."""
        findings = []
        codes = {finding.code for finding in self.findings}
        if "poor_fit" not in codes and "population_weights" not in codes:
            pearson = self.model.likelihood == "density"
            findings += misfit_by_test(test, self.model.n_items, pearson)
        if self.migrated and self.evidence is not None:
            message = "The model was fitted by a release that made fewer checks. Fit it again to have them all."
            findings.append(Finding("older_release", message, kind="note"))
        return findings

    def completed(self, summary: Summary, errors: Errors, labels: Labels) -> Summary:
        """Return the summary with the standard errors or intervals, and the items' labels, that the user passed."""
        loadings = self.model.by_item(self.model.factors.loadings)
        margins = read_margins(errors, loadings, summary.reliability)
        items = self.model.codebook.names
        item_labels = dict(zip(items, relabelled(items, labels), strict=True))
        return replace(summary, margins=margins, labels=item_labels)
