"""What the linear estimators share: Pearson and polychoric samples, scores and fit statistics."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, square_root
from .._findings import Finding, about, announce
from .._workers import one_blas_thread
from ..inputs.answers import Answers
from ..inputs.categories import MAX_CATEGORIES, padded, require_ordinal, within_range
from ..inputs.matrices import read_covariance
from ..inputs.parameters import check_option
from ..linear.discrepancy import METHODS
from ..linear.incomplete import FullInformation
from ..linear.information import Tangents, least_squares_statistics
from ..linear.sample import POLYCHORIC, Sample
from ..linear.structure import Fits
from ..report import diagnostics
from ..report.errors import StandardErrors
from ..report.statistics import chi_square_indices, root_mean_square
from ..scoring.gaussian import gaussian_posterior
from ..scoring.pattern import pattern_posterior
from ..scoring.posterior import Posterior
from .base import BifactorEstimator
from .counts import fit_counts

L = TypeVar("L", bound="LinearEstimator")

# A continuous score this many standard deviations out is taken for a code.
WILD = 10
METHOD_NAMES = {"ml": "maximum likelihood", "uls": "unweighted least squares", "gls": "generalized least squares"}
TEST_NAMES = {
    "ml": "The chi-square is the normal-theory likelihood ratio against an unrestricted covariance matrix.",
    "gls": "The chi-square is the sample size times the generalized least squares discrepancy.",
    "uls": "The chi-square is Browne's residual-based statistic under normal theory.",
}


class LinearEstimator(BifactorEstimator):
    """Base of the estimators that model a correlation matrix."""

    method: str
    correlation: str

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, METHODS)
        check_option("correlation", self.correlation, ("pearson", "polychoric"))

    def _fit_sample(self, sample: Sample, answers: Answers | None) -> None:
        raise NotImplementedError

    def _tangents(self) -> Tangents:
        """The model's free parameters, at the estimate."""
        raise NotImplementedError

    def _errors(self, rows: FullInformation | None) -> tuple[tuple[Array, Array, Array], str]:
        """Standard errors of the loadings, factor correlations and uniquenesses, and what they take as given."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = self.correlation == "polychoric"
        return tags

    # Fitting

    def fit_covariance(self: L, cov: Any, n_samples: float, mean: Any = None) -> L:
        """Fit to a covariance or correlation matrix of Pearson correlations, such as a published one.

        Parameters
        ----------
        cov : array-like or DataFrame of shape (n_items, n_items)
            Whole, or one triangle with the diagonal. It is used as given, so for the likelihood of `fit` to the last
            digit pass ``X.cov(ddof=0)``.
        n_samples : int
            The number of respondents behind it.
        mean : array-like of shape (n_items,), optional
            Item means, needed only to score raw answers. Zero by default.

        Returns
        -------
        self
        """

        def work(draft: L) -> None:
            if self.correlation != "pearson":
                raise ValueError(
                    "fit_covariance needs correlation='pearson': a polychoric fit needs the answers, for its "
                    "thresholds. A matrix of polychorics passed here gives valid loadings, but no valid test or "
                    "standard error."
                )
            given = read_covariance(cov, n_samples, mean)
            draft._remember_items(cov if hasattr(cov, "columns") else given.covariance, given.names, [])
            draft._record["means_assumed"] = mean is None
            sample = Sample.from_moments(given.covariance, given.mean, n_samples, given.names, self.method)
            if getattr(cov, "attrs", {}).get("correlation") == "polychoric":
                sample.untestable = POLYCHORIC
            draft._take(sample, None)

        return self._refit(work)

    def _fit_answers(self, answers: Answers) -> None:
        if self.correlation == "polychoric":
            sample = Sample.polychoric(answers, self.method)
            self._remember_categories(require_ordinal(answers.levels, answers.names), np.asarray(sample.thresholds))
        else:
            sample = Sample.pearson(answers, self.method)
            # Levels serve the pattern likelihood. Without ties they would be the respondents' own answers.
            if all(found is not None and len(found) < answers.n_samples for found in answers.levels):
                self._record["levels"] = answers.levels
        self._take(sample, answers)

    def _take(self, sample: Sample, answers: Answers | None) -> None:
        self.n_samples_ = sample.n_samples
        self.likelihood_ = "density" if sample.thresholds is None else "pattern"
        self.sample_correlation_ = np.where(sample.observed, sample.correlation.matrix, np.nan)
        self.diagnostics_ += sample.findings
        self._record |= {
            "method": sample.method,
            "has_gaps": sample.gaps is not None,
            "untestable": sample.untestable,
            "sample_scale": sample.scale,
            "saturated": sample.log_likelihood(sample.saturated),
            "baseline": sample.log_likelihood(sample.baseline),
        }
        self._fit_sample(sample, answers)

    def _fit_counts(self: L, value: Any, limits: tuple[int, int], sample: Sample, answers: Answers | None) -> None:
        def describe(model: L) -> dict[str, float]:
            statistics = model._statistics()
            if answers is None or sample.thresholds is None:
                return statistics[["log_likelihood", "chi2", "df", "rmsea", "srmr"]].to_dict()
            total = model._posterior(answers.values).log_likelihood @ answers.weights
            return {"log_likelihood": total, "srmr": statistics["srmr"]}

        matrix = sample.discrepancy.spectrum, sample.observed
        fit_counts(self, value, limits, matrix, lambda model, n: model._fit_count(sample, n), describe)

    def _fit_count(self, sample: Sample, n_groups: int) -> None:
        raise NotImplementedError

    def _publish_fit(self, sample: Sample, fit: Fits, n_covariance_parameters: int) -> None:
        """The attributes that no rotation changes."""
        n_items = self.n_features_in_
        n_covariance_parameters = min(n_covariance_parameters, n_items * (n_items + 1) // 2)
        self._record["df"] = int((sample.observed.sum() + n_items) // 2 - n_covariance_parameters)
        if self._record["df"] < 0:
            message = (
                "The model has more parameters than there are pairs of items answered together. Use fewer factors."
            )
            self.diagnostics_.append(Finding("not_identified", message))
        if sample.thresholds is None:
            self.mean_, self.scale_ = sample.mean + sample.scale * fit.mean[0], sample.scale * fit.scales()[0]
            self.log_likelihood_ = sample.log_likelihood(sample.deviance(fit))
            self.n_parameters_ = int(n_covariance_parameters + n_items)
        else:
            self.n_parameters_ = int(n_covariance_parameters - n_items + np.isfinite(sample.thresholds).sum())
        self.n_iter_, self.converged_ = max(int(fit.n_iter[0]), 1), bool(fit.converged[0])
        if not self.converged_:
            self.diagnostics_.append(diagnostics.not_converged("The factor model", self.max_iter))

    def _loading_findings(self) -> list[Finding]:
        return [
            *diagnostics.heywood(self.uniquenesses_, self.item_names_),
            *diagnostics.general_factor(self.loadings_, self.uniquenesses_, self.item_names_),
            *diagnostics.factor_correlation(self.factor_correlation_, self.factor_names_),
        ]

    # Scoring

    def _model(self) -> tuple[Array, Array, Array]:
        return self.loadings_, self.factor_correlation_, self.uniquenesses_

    def _posterior(self, values: Array) -> Posterior:
        if self.likelihood_ == "pattern":
            return self._pattern_posterior(values)
        if self._record.get("means_assumed"):
            answered = np.maximum((~np.isnan(values)).sum(axis=0), 1)
            off = np.abs(np.nansum(values, axis=0)) / answered > self.scale_ * (1 + 4 / np.sqrt(answered))
            message = (
                "The model was fitted to a matrix with no means, so it takes them to be zero, but the answers to "
                "{items} are far from that. Standardize X, or give fit_covariance the covariances and mean=."
            )
            announce(about("means_assumed", self.item_names_, off, message, "data"))
        low, high = self.mean_ - WILD * self.scale_, self.mean_ + WILD * self.scale_
        if self._record["levels"] is not None:
            low, high = (
                np.array([found[[0, -1]] for found in self._record["levels"]]).T + [[-1e-4], [1e-4]] * self.scale_
            )
        values, findings = within_range(values, low, high, self.item_names_, self.handle_unknown)
        announce(findings)
        with one_blas_thread():
            return gaussian_posterior(values, self.mean_, self.scale_, *self._model())

    def _pattern_posterior(self, values: Array) -> Posterior:
        levels = self._record["levels"]
        if levels is None:
            raise ValueError(
                f"Pattern probabilities need a model fitted to ordinal answers, with at most {MAX_CATEGORIES} "
                "categories an item. This one was fitted to continuous scores or to a matrix; compare such models by "
                "score()."
            )
        if self.likelihood_ == "pattern":
            cuts = self.thresholds_
        else:
            cuts = (padded([(found[1:] + found[:-1]) / 2 for found in levels]) - self.mean_[:, None]) / self.scale_[
                :, None
            ]
        return pattern_posterior(self._codes(values), cuts, *self._model(), self._workers())

    def _expected_answers(self, scores: Array) -> Array:
        common = scores @ self.loadings_.T
        if self.likelihood_ == "density":
            return self.mean_ + self.scale_ * common
        levels = padded(self._record["levels"])
        steps = zip(np.nan_to_num(np.diff(levels)).T, np.nan_to_num(self.thresholds_).T, strict=True)
        return levels[:, 0] + sum(step * ndtr((common - cut) / np.sqrt(self.uniquenesses_)) for step, cut in steps)

    def _draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        factors = self.loadings_ @ square_root(self.factor_correlation_)
        latent = rng.standard_normal((n_samples, factors.shape[1])) @ factors.T
        latent += rng.standard_normal(latent.shape) * np.sqrt(self.uniquenesses_)
        if self.likelihood_ == "density":
            return self.mean_ + self.scale_ * latent
        codes = np.sum([latent > cut for cut in self.thresholds_.T], axis=0)
        return padded(self._record["levels"])[np.arange(self.n_features_in_), codes]

    # Reporting

    def _describe(self) -> str:
        kind = "Pearson" if self.likelihood_ == "density" else "polychoric"
        full = "full-information " * (self._record["has_gaps"] and self._record["method"] == "ml")
        return f"{full}{METHOD_NAMES[self._record['method']]} on {kind} correlations"

    def _implied(self) -> Array:
        return self.loadings_ @ self.factor_correlation_ @ self.loadings_.T + np.diag(self.uniquenesses_)

    def residual_correlations(self) -> pd.DataFrame:
        """Sample minus model correlations. NaN for a pair of items that nobody answered together."""
        check_is_fitted(self)
        residuals = self.sample_correlation_ - self._implied()
        np.fill_diagonal(residuals, 0.0)
        return self._frame(residuals, self.item_names_)

    def _test(self) -> tuple[dict[str, float], str]:
        record, sample, n_items = self._record, self.sample_correlation_, self.n_features_in_
        sigma = self._implied()
        pearson = self.likelihood_ == "density"
        if pearson:
            sigma *= np.outer(self.scale_ / record["sample_scale"], self.scale_ / record["sample_scale"])
        srmr = root_mean_square((sample - sigma)[np.tril_indices(n_items, 0 if pearson else -1)])
        values = {"df": record["df"], "srmr": srmr}
        if record["untestable"]:
            return values, f"There is no chi-square test, RMSEA, CFI or TLI, because {record['untestable']}."
        if record["method"] == "ml":
            chi2, baseline = 2 * (record["saturated"] - np.array([self.log_likelihood_, record["baseline"]]))
        else:
            tangents = self._tangents() if record["method"] == "uls" else None
            chi2, baseline = self.n_samples_ * np.array(least_squares_statistics(sample, sigma, tangents))
        n_pairs = (np.isfinite(sample).sum() - n_items) / 2
        values |= chi_square_indices(chi2, record["df"], baseline, n_pairs, self.n_samples_)
        return values, TEST_NAMES[record["method"]] if record[
            "df"
        ] > 0 else "The model has no degrees of freedom to test."

    def standard_errors(self, X: Any = None, sample_weight: Any = None) -> StandardErrors:
        """Normal-theory standard errors of the standardized estimates, by the delta method.

        Parameters
        ----------
        X, sample_weight : optional
            The training data. Needed only if it had missing answers, for the observed information.
        """
        check_is_fitted(self)
        if self._record["untestable"] == POLYCHORIC or (self._record["has_gaps"] and self._record["method"] != "ml"):
            raise ValueError(
                "Normal-theory standard errors are not valid for polychoric correlations, nor for least squares on "
                "incomplete rows. Use bootstrap(model, X), or GradedBifactorIRT for ordinal items."
            )
        rows = None
        if self._record["has_gaps"]:
            values, weights = self._training_rows(X, sample_weight, "The training data had missing answers")
            rows = FullInformation((values - self.mean_) / self.scale_, weights)
        with one_blas_thread():
            (loadings, phi, psi), given = self._errors(rows)
        source = "the expected information" if rows is None else "the observed information"
        source = "a sandwich estimate" if self._record["method"] == "uls" else source
        note = f"By the delta method from {source}, under normal theory. {given}".strip()
        return self._labelled_errors(loadings, phi, psi, note)
