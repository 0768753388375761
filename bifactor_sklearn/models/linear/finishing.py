"""What every linear method ends with: the count of parameters, the likelihood and the evidence."""

from dataclasses import replace

import numpy as np

from ...core.findings import Finding
from ...estimation.engine.robust import robust_likelihood, weighted_squares
from ...estimation.linear.sample import Sample
from ...estimation.linear.structure import FitBatch
from ...reporting import diagnostics
from ...reporting.misfit import misfit_by_residuals, misfit_by_test
from ..common.evidence import LinearEvidence
from ..common.factors import Factors
from ..common.model import Continuous, Ordinal
from .linear_fit import LinearFit
from .linear_model import LinearModel


def linear_fit(sample: Sample, estimate: FitBatch, factors: Factors, n_parameters: float, max_iter: int) -> LinearFit:
    """From the optimizer's `estimate`, a batch of one, and its standardized `factors`.

    `n_parameters` counts those of the covariance matrix. Means or thresholds are added here.
    """
    evidence, n_items = LinearEvidence.of(sample), len(sample.scale)
    n_parameters = min(n_parameters, n_items * (n_items + 1) // 2)
    df, converged = evidence.n_pairs + n_items - n_parameters, bool(estimate.converged[0])
    findings = []
    if df < 0:
        message = "The model has more parameters than there are pairs of items answered together. Use fewer factors."
        findings.append(Finding("not_identified", message))
    if not converged:
        findings.append(diagnostics.not_converged("The factor model", max_iter))
    margins: Continuous | Ordinal
    if sample.thresholds is None:
        mean, scale = sample.mean + sample.scale * estimate.mean[0], sample.scale * estimate.scales()[0]
        margins = Continuous(mean, scale, sample.mean_assumed)
        log_likelihood = sample.log_likelihood(sample.deviance(estimate))
        n_parameters += n_items
    else:
        margins, log_likelihood = Ordinal(sample.thresholds), None
        n_parameters += int(np.isfinite(sample.thresholds).sum()) - n_items
    return LinearFit(
        model=LinearModel(sample.codebook, factors, margins),
        evidence=evidence,
        method=sample.method_name,
        df=df,
        n_parameters=n_parameters,
        log_likelihood=log_likelihood,
        n_iter=max(int(estimate.n_iter[0]), 1),
        converged=converged,
        findings=findings,
    )


def with_robust_test(fit: LinearFit, sample: Sample) -> LinearFit:
    """Under MLR and WLSMV, a finished fit gets its scaled test and all that its errors need while the rows are here."""
    if not sample.robust or sample.answers is None:
        return fit
    answers, tangents = sample.answers, fit.model.tangents()
    if sample.influence is not None:
        return replace(fit, robust=weighted_squares(sample.influence, tangents, sample.n_samples, fit.df))
    rows = fit.model.normal_rows(answers.values, answers.weights, tangents.sigma)
    return replace(fit, robust=robust_likelihood(sample, answers, rows, tangents, fit.df))


def misfit(fit: LinearFit, sample: Sample) -> list[Finding]:
    """By the test, unless there is none or, as for plain least squares, it costs more than the fit. WLSMV's indices
    flatter, so its residuals are asked too."""
    findings, test = [], None if sample.untestable or fit.method == "uls" else fit.test()
    if test is not None:
        findings = misfit_by_test(test, fit.model.n_items, not sample.polychoric, sample.design_effect)
    if not findings and (test is None or test.chi_square is None or sample.polychoric):
        findings = misfit_by_residuals(
            sample.sampling_variances, fit.model.factors.implied(), fit.df, not sample.polychoric
        )
    return findings
