"""What every linear method ends with: the count of parameters, the likelihood and the evidence."""

import numpy as np

from .._findings import Finding
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..models.evidence import LinearEvidence
from ..models.factors import Factors
from ..models.linear import LinearModel
from ..models.linear_fit import LinearFit
from ..models.model import Continuous, Ordinal
from ..report import diagnostics
from ..report.misfit import misfit_by_residuals, misfit_by_test


def linear_fit(sample: Sample, estimate: Fits, factors: Factors, n_parameters: float, max_iter: int) -> LinearFit:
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
        method=sample.method,
        df=df,
        n_parameters=n_parameters,
        log_likelihood=log_likelihood,
        n_iter=max(int(estimate.n_iter[0]), 1),
        converged=converged,
        findings=findings,
    )


def misfit(fit: LinearFit, sample: Sample) -> list[Finding]:
    """By the test, unless there is none or, as for least squares, it costs more than the fit."""
    if sample.untestable or sample.method == "uls":
        return misfit_by_residuals(sample.noise, fit.model.factors.implied(), fit.df)
    return misfit_by_test(fit.test(), fit.model.n_items, sample.design_effect)
