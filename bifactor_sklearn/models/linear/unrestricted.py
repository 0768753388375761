"""The fit of unrestricted factors, before any rotation."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ...core.findings import about
from ...core.optimize import Starts
from ...data.answers.matrices import complete
from ...estimation.linear.discrepancy import make_discrepancy
from ...estimation.linear.extraction import extract, n_unrestricted_parameters
from ...estimation.linear.identification import n_redundant, rough_errors, unlinked_items
from ...estimation.linear.sample import Sample
from ...estimation.linear.specification import Specification
from ...estimation.linear.starting_values import with_errors
from ...estimation.linear.structure import FitBatch, PatternFitter
from ...reporting import diagnostics
from ..common.factors import Factors
from .finishing import linear_fit, with_robust_test
from .linear_fit import LinearFit


def fit_unrotated(
    sample: Sample, n_factors: int, starts: Starts, pairs: Array | None = None
) -> tuple[FitBatch, LinearFit]:
    """The unrotated solution: as the optimizer left it before any correlated errors were added, and as a fit."""
    starts.workers.say(f"extracting {n_factors} factors")
    estimate = extract(sample.discrepancy, n_factors, starts.tol, starts.max_iter)
    specification = Specification.of(np.ones(estimate.loadings.shape[1:], dtype=bool), False, pairs)
    final = estimate = sample.finish(estimate, specification.free[None], False, starts.tol, starts.max_iter)
    if specification.n_error_pairs:
        final = _with_correlated_errors(sample, estimate, specification, starts)
    unrotated, identity, errors = specification.standardized(final)
    factors = replace(Factors.of(unrotated, identity, np.full(len(unrotated), -1)), errors=errors)
    n_parameters = n_unrestricted_parameters(*unrotated.shape) + specification.n_error_pairs
    fit = linear_fit(sample, final, factors, n_parameters, starts.max_iter)
    fit = replace(fit, model=replace(fit.model, unrotated=unrotated))
    if errors is not None:
        fit = _with_errors_examined(sample, fit)
    fit = with_robust_test(fit, sample)
    if not sample.observed.all():
        message = (
            "The loadings of {items} are weakly identified or not at all: with some of their correlations unobserved, "
            "too few other items link them on every factor. Do not interpret them; use given or exact groups instead."
        )
        unlinked = unlinked_items(unrotated, sample.observed)
        fit = fit.with_findings(after=about("weak_identification", sample.codebook.names, unlinked, message))
    return estimate, fit


def _with_correlated_errors(sample: Sample, plain: FitBatch, specification: Specification, starts: Starts) -> FitBatch:
    """A factor of the `plain` fit may have gone to the pairs that are now freed, so a fit blind to them starts too."""
    discrepancy, whole, n_factors = sample.discrepancy, specification.whole[None], specification.free.shape[1]
    others = sample.observed & ~(specification.errors @ specification.errors.T) | np.eye(len(whole[0]), dtype=bool)
    blind = make_discrepancy("uls", SymmetricMatrix(complete(discrepancy.sample, others)), others)
    both = FitBatch.join([plain, extract(blind, n_factors, 1e-4, starts.max_iter)])
    found = PatternFitter(whole, False).fit(
        discrepancy, with_errors(both, discrepancy.sample, specification.errors), starts.tol, starts.max_iter
    )
    return sample.finish(found.best(), whole, False, starts.tol, starts.max_iter)


def _with_errors_examined(sample: Sample, fit: LinearFit) -> LinearFit:
    """Unrestricted factors can absorb an error correlation, which is then no parameter."""
    tangents, n_factors = fit.model.tangents(), len(fit.model.factors.names)
    lost = n_redundant(tangents, sample.observed) - n_factors * (n_factors - 1) // 2
    errors = rough_errors(tangents, sample.sampling_variances)
    if errors is None:
        return fit
    of_errors = replace(errors, loadings=np.zeros(errors.loadings.shape))
    fit = fit.with_findings(
        after=diagnostics.weak_identification(of_errors, sample.codebook.names, fit.model.factors.names)
    )
    df = fit.evidence.n_pairs - (tangents.n_shared - n_factors * (n_factors - 1) // 2 - lost)
    return replace(fit, n_parameters=fit.n_parameters - (df - fit.df), df=df)
