"""What every linear method ends with: the count of parameters, the likelihood, any robust test, and a check of fit."""

from dataclasses import replace

import numpy as np

from ...core.findings import Finding
from ...estimation.engine.objective import TableObjective
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...reporting import diagnostics
from ...reporting.misfit import misfit_by_residuals, misfit_by_test, misfit_of_ordinal_fit
from ..common.evidence import LinearEvidence
from ..common.factors import Factors
from ..common.model import Continuous, Ordinal
from .chi_square import robust_test
from .linear_fit import LinearFit
from .linear_model import LinearModel


def linear_fit(sample: Sample, estimate: FitBatch, factors: Factors, n_parameters: float, max_iter: int) -> LinearFit:
    """The fit for the optimizer's `estimate`, a batch of one, and its standardized `factors`.

    `n_parameters` counts those of the covariance matrix, with the uniquenesses. Means or thresholds are added here.
    """
    evidence = LinearEvidence.of(sample)
    n_items = len(sample.scale)
    n_parameters = min(n_parameters, n_items * (n_items + 1) // 2)
    df = evidence.n_pairs + n_items - n_parameters
    converged = bool(estimate.converged[0])
    findings = []
    if df < 0:
        message = "The model has more parameters than there are pairs of items answered together. Use fewer factors."
        findings.append(Finding("not_identified", message))
    if not converged:
        findings.append(diagnostics.not_converged("The factor model", max_iter))

    margins: Continuous | Ordinal
    if sample.thresholds is None:
        mean = sample.mean + sample.scale * estimate.mean[0]
        margins = Continuous(mean, sample.scale * estimate.scales()[0], sample.mean_assumed)
        log_likelihood = sample.log_likelihood(sample.deviance(estimate))
        n_parameters += n_items
    else:
        margins = Ordinal(sample.thresholds)
        log_likelihood = None
        # The responses beneath ordinal answers have unit variance, so their uniquenesses are no parameters.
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
    """Under MLR and WLSMV, a finished fit gets its scaled test and its sandwich while the rows are at hand."""
    if not sample.robust or sample.answers is None:
        return fit
    table = fit.parameter_table()
    center, unit = (sample.mean, sample.scale) if sample.polychoric else fit.table_units(table)
    objective = TableObjective(table.cells, [sample.fit_function(center, unit)])
    return replace(fit, robust=robust_test([sample], objective, table, fit.df))


def misfit(fit: LinearFit, sample: Sample) -> list[Finding]:
    """A finding if the model fits badly enough to put its estimates in doubt.

    It goes by the test, unless there is none or, as for plain least squares, it costs more than the fit.
    """
    is_pearson = not sample.polychoric
    implied = fit.model.factors.implied()
    if not sample.untestable and fit.method != "uls":
        test = fit.test()
        if not is_pearson:
            return misfit_of_ordinal_fit(test, sample.sampling_variances, implied, fit.df, sample.design_effect)
        if test.chi_square is not None:
            return misfit_by_test(test, fit.model.n_items, is_pearson, sample.design_effect)
    return misfit_by_residuals(sample.sampling_variances, implied, fit.df, is_pearson)
