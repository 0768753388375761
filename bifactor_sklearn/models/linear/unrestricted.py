"""The fit of unrestricted factors, before any rotation."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ...core.findings import about
from ...core.optimize import Starts
from ...data.answers.matrices import complete
from ...estimation.engine.identification import n_identified_by_pairs
from ...estimation.linear.discrepancy import make_discrepancy
from ...estimation.linear.extraction import extract, n_unrestricted_parameters
from ...estimation.linear.pattern_fitter import FitBatch, PatternFitter
from ...estimation.linear.sample import Sample
from ...estimation.linear.specification import Specification
from ...estimation.linear.starting_values import with_residual_factors
from ...reporting import diagnostics
from ..common.factors import Factors
from ..common.pattern_checks import rough_errors
from .finishing import linear_fit, with_robust_test
from .linear_fit import LinearFit

# The share of every factor that the items answered together with an item must carry, for its loadings to be known.
LEAST_COVERAGE = 0.15
START_TOL = 1e-4


def fit_unrotated(
    sample: Sample, n_factors: int, starts: Starts, pairs: Array | None = None
) -> tuple[FitBatch, LinearFit]:
    """Extract `n_factors` factors. `pairs` (J, J) marks the residuals that may correlate.

    The result is given twice: as the optimizer left it before any correlated residuals were added, and as a fit.
    """
    starts.workers.say(f"extracting {n_factors} factors")
    n_items = len(sample.scale)
    specification = Specification.of(np.ones((n_items, n_factors), dtype=bool), False, pairs)
    extracted = extract(sample.discrepancy, n_factors, starts.tol, starts.max_iter)
    extracted = sample.finish(extracted, specification.free[None], False, starts.tol, starts.max_iter)
    estimate = extracted
    if specification.n_error_pairs:
        estimate = _with_correlated_residuals(sample, extracted, specification, starts)

    unrotated, identity, residual_correlation = specification.standardized(estimate)
    factors = replace(Factors.of(unrotated, identity, np.full(n_items, -1)), errors=residual_correlation)
    n_parameters = n_unrestricted_parameters(n_items, n_factors) + specification.n_error_pairs
    fit = linear_fit(sample, estimate, factors, n_parameters, starts.max_iter)
    fit = replace(fit, model=replace(fit.model, unrotated=unrotated))
    if residual_correlation is not None:
        fit = _with_residuals_examined(sample, fit)
    fit = with_robust_test(fit, sample)
    if not sample.observed.all():
        message = (
            "The loadings of {items} are weakly identified or not at all: with some of their correlations unobserved, "
            "too few other items link them on every factor. Do not interpret them; use given or exact groups instead."
        )
        is_unlinked = _unlinked_items(unrotated, sample.observed)
        fit = fit.with_findings(after=about("weak_identification", sample.codebook.names, is_unlinked, message))
    return extracted, fit


def _unlinked_items(loadings: Array, observed: Array) -> Array:
    """The items (J,) that cannot be placed, because those that were answered with them hardly measure some factor."""
    axes = np.linalg.svd(loadings, full_matrices=False)[0]
    is_partner = observed & ~np.eye(len(axes), dtype=bool)
    coverage = np.linalg.eigvalsh((axes.T * is_partner[:, None, :]) @ axes)[:, 0]
    return (coverage < LEAST_COVERAGE) & ~observed.all(axis=1)


def _with_correlated_residuals(
    sample: Sample, extracted: FitBatch, specification: Specification, starts: Starts
) -> FitBatch:
    """The fit with the residual correlations freed.

    An `extracted` factor may have gone to the very pairs that are now freed, so a fit that ignores those starts too.
    """
    discrepancy = sample.discrepancy
    n_items, n_factors = specification.free.shape
    is_freed = specification.errors @ specification.errors.T
    other_pairs = (sample.observed & ~is_freed) | np.eye(n_items, dtype=bool)
    ignoring = make_discrepancy("uls", SymmetricMatrix(complete(discrepancy.sample, other_pairs)), other_pairs)
    both = FitBatch.join([extracted, extract(ignoring, n_factors, START_TOL, starts.max_iter)])
    both = with_residual_factors(both, discrepancy.sample, specification.errors)

    pattern = specification.whole[None]
    fits = PatternFitter(pattern, False).fit(discrepancy, both, starts.tol, starts.max_iter)
    return sample.finish(fits.best(), pattern, False, starts.tol, starts.max_iter)


def _with_residuals_examined(sample: Sample, fit: LinearFit) -> LinearFit:
    """Unrestricted factors can absorb a residual correlation, which is then no parameter and draws a finding."""
    table = fit.model.table()
    errors = rough_errors(table, sample.sampling_variances)
    if errors is None:
        return fit
    # The unrotated loadings are never identified, so only the residuals are asked about.
    of_residuals = replace(errors, loadings=np.zeros(errors.loadings.shape))
    findings = diagnostics.weak_identification(of_residuals, sample.codebook.names, fit.model.factors.names)
    df = fit.evidence.n_pairs - n_identified_by_pairs(table, sample.observed)
    return replace(fit, n_parameters=fit.n_parameters - (df - fit.df), df=df).with_findings(after=findings)
