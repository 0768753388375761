"""From a parameter table to a model: its standardized solution, and the fit of any table in one population."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.findings import Finding
from ...core.optimize import Starts
from ...estimation.engine.cells import Cells
from ...estimation.engine.identification import is_examinable, n_identified, normal_errors, pairwise_errors
from ...estimation.engine.moments import ImpliedMoments
from ...estimation.engine.objective import TableObjective
from ...estimation.engine.optimizer import optimize
from ...estimation.engine.table import ParameterTable
from ...estimation.linear.discrepancy import LOWEST_UNIQUENESS
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.linear.zero_patterns import deepest_factor
from ...reporting import diagnostics
from ..common.factors import Factors
from .finishing import linear_fit, misfit, with_robust_test
from .linear_fit import LinearFit

LOWEST_VARIANCE = 1e-3
# A correlation matrix is kept at least this far from singular.
LEAST_EIGENVALUE = 1e-4


def lower_bounds(cells: Cells, scales: Array) -> Array:
    """The bounds (P, n) on the `cells`, where the items of each population have these `scales` (P, J) in their
    units."""
    lower = np.full((len(scales), cells.size), -np.inf)
    lower[:, cells.at.factor_variances.span] = LOWEST_VARIANCE
    if cells.residual_variances:
        lower[:, cells.at.residual_variances.span] = LOWEST_UNIQUENESS * scales**2
    return lower


def factors_of_table(moments: ImpliedMoments, like: Factors) -> Factors:
    """The standardized solution of one population, with the names and the groups of `like`.

    A second-order model is given in its Schmid-Leiman form.
    """
    matrices = moments.matrices
    item_variances = moments.covariance.diagonal()
    correlation, factor_scales = standardize(matrices.factor_covariance)
    residual_correlation = None
    pairs = moments.cells.residual_covariances
    if pairs.any():
        is_free = pairs | pairs.T | np.eye(len(pairs), dtype=bool)
        residual_correlation = np.where(is_free, _proper(standardize(matrices.residual_covariance)[0]), 0.0)
    return replace(
        like,
        loadings=moments.reduced_loadings * factor_scales / np.sqrt(item_variances)[:, None],
        correlation=_proper(correlation),
        uniquenesses=matrices.residual_covariance.diagonal() / item_variances,
        errors=residual_correlation,
    )


def standardized_second_order(moments: ImpliedMoments) -> SecondOrder | None:
    """The first-order and the second-order loadings, if the table has paths from its first factor."""
    if not moments.cells.at.paths.size:
        return None
    correlation, factor_scales = standardize(moments.factor_covariance)
    loadings = moments.matrices.loadings * factor_scales / np.sqrt(moments.covariance.diagonal())[:, None]
    return SecondOrder(loadings[:, 1:], correlation[1:, 1:], correlation[0, 1:], True)


def _proper(correlation: Array) -> Array:
    """Covariances have no bounds in a table. An improper matrix is brought to the edge, where it draws a finding."""
    if np.count_nonzero(correlation) == len(correlation):
        return correlation
    matrix = SymmetricMatrix(correlation)
    if matrix.eigenvalues[0] > LEAST_EIGENVALUE:
        return correlation
    return standardize(matrix.raised(LEAST_EIGENVALUE))[0]


def fit_table(sample: Sample, start: ParameterTable, names: list[str], starts: Starts) -> LinearFit:
    """Fit any table of one population by ML, MLR or WLSMV, from its starting values. `names` are those of its factors.

    The starting values are for items with a variance of about one. All items are divided by the same number to bring
    them there, so cells that are held equal are equal in the answers' own units. A fixed cell is in those
    units from the start. No estimator of the package needs this; it is the way in for new kinds of model.
    """
    unit = np.full(len(sample.scale), np.sqrt(np.mean(sample.scale**2)))
    table = start.with_unit_variances() if sample.polychoric else start.with_intercepts()
    table = _with_fixed_cells_divided(table, unit[0])
    lower = lower_bounds(table.cells, (sample.scale / unit)[None])
    objective = TableObjective(table.cells, [sample.fit_function(sample.mean, unit)], lower)
    estimate = optimize(objective, table.values, table.constraints, starts)
    table = replace(table, values=estimate.values)

    cells = table.cells
    moments = table.moments()
    members = cells.reach
    pattern = Factors.of(moments.reduced_loadings, np.eye(cells.n_factors), deepest_factor(members), members, names)
    factors = factors_of_table(moments, replace(pattern, general=bool(members[:, 0].all())))

    rough_basis = objective.rough_basis(table.values, table.constraints)
    rank = n_identified(objective, table.values, table.constraints, rough_basis)
    # `linear_fit` counts the uniquenesses, also of ordinal items, and adds the means itself.
    n_parameters = rank + cells.n_items if sample.polychoric else rank - cells.n_items
    batch = _as_batch(factors, moments, unit / sample.scale)
    batch.n_iter[0] = estimate.n_iter
    batch.converged[0] = estimate.converged
    fit = linear_fit(sample, batch, factors, n_parameters, starts.max_iter)
    model = replace(
        fit.model,
        oblique=bool(cells.factor_covariances.any()),
        links=cells.factor_covariances,
        second_order=standardized_second_order(moments),
    )
    fit = with_robust_test(replace(fit, model=model, constrained=table), sample)
    return fit.with_findings(after=model.findings() + _identification(fit, table, sample) + misfit(fit, sample))


def _with_fixed_cells_divided(table: ParameterTable, unit: float) -> ParameterTable:
    """The table for items that have been divided by `unit`, as far as its fixed cells go."""
    at = table.cells.at
    divisors = np.ones(table.cells.size)
    divisors[at.loadings.span] = unit
    divisors[at.residual_covariances.span] = unit**2
    divisors[at.residual_variances.span] = unit**2
    return replace(table, values=np.where(table.constraints.free, table.values, table.values / divisors))


def _as_batch(factors: Factors, moments: ImpliedMoments, unit: Array) -> FitBatch:
    """The solution as the batched optimizer would give it. `unit` (J,) is the table's, in the sample's deviations."""
    loadings, correlation, uniquenesses = factors.independent()
    scale = unit * np.sqrt(moments.covariance.diagonal())
    batch = FitBatch.guess((loadings * scale[:, None])[None], (uniquenesses * scale**2)[None])
    batch.correlation[0] = correlation
    batch.mean[0] = unit * moments.mean
    return batch


def _identification(fit: LinearFit, table: ParameterTable, sample: Sample) -> list[Finding]:
    """Findings on the parameters that are not identified, or weakly."""
    if not is_examinable(table):
        return []
    if sample.polychoric:
        errors = pairwise_errors(table, sample.sampling_variances.weights())
    else:
        errors = normal_errors(table, sample.n_samples)
    is_second_order = fit.model.second_order is not None
    return diagnostics.weak_identification(errors, sample.codebook.names, fit.model.factors.names, is_second_order)
