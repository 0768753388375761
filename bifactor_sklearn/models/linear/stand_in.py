"""A linear stand-in for any fit, by which the error in its loadings reaches what is computed from its scores.

Ordinal answers are recoded to be linear in the responses beneath them. They then follow the same factor model with
larger uniquenesses, whose sampling theory is the normal one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, SymmetricMatrix
from ...core.workers import Workers
from ...data.answers.categories import category_counts, edges, normal_thresholds
from ...estimation.engine.basis import Basis
from ...estimation.engine.builders import esem_table
from ...estimation.engine.normal_rows import NormalRows
from ...estimation.engine.table import ParameterTable
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.score_regression import Measurement
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import SALIENT
from ...estimation.statistics.bivariate import FAR
from ..common.factors import Factors
from ..common.fit import Fit
from ..common.model import Continuous, Model
from ..common.pattern_checks import table_of
from .linear_fit import LinearFit
from .linear_model import LinearModel
from .rotated_errors import rotation_jacobian


def _linear_answers(model: Model, values: Array, weights: Array) -> tuple[Array, Array]:
    """Answers (N, J) that regress on the standardized responses with a slope of one, and their variances (J,).

    An ordinal answer stands for the mean response in its category, over the share of the variance that those explain.
    """
    if isinstance(model.margins, Continuous):
        return (values - model.margins.mean) / model.margins.scale, np.ones(model.n_items)
    codes = model.codebook.encode(values, "nearest")
    counts = category_counts(codes, weights, model.margins.thresholds.shape[1] + 1)
    thresholds = np.clip(edges(normal_thresholds(counts)), -FAR, FAR)
    proportions = np.maximum(np.diff(ndtr(thresholds)), 1e-300)
    densities = np.exp(-thresholds * thresholds / 2) / np.sqrt(2 * np.pi)
    category_means = np.where(counts > 0, -np.diff(densities) / proportions, 0.0)
    explained = np.maximum((proportions * category_means**2).sum(axis=1), 1e-6)
    # A missing answer has the code -1, and so takes the last column.
    recoding = np.pad(category_means / explained[:, None], ((0, 0), (0, 1)), constant_values=np.nan)
    return recoding[np.arange(model.n_items), codes], 1 / explained


def stand_in_variances(model: Model, values: Array, weights: Array, n_samples: float) -> SamplingVariances:
    """The sampling variances of the correlations in `n_samples` rows with these categories and missing answers."""
    uniquenesses = model.factors.uniquenesses
    _, variances = _linear_answers(model, values, weights)
    share_answered = weights @ ~np.isnan(values) / weights.sum()
    inflation = (uniquenesses + variances - 1) / uniquenesses / np.maximum(share_answered, 1e-6)
    normal = SamplingVariances.normal(SymmetricMatrix(model.factors.implied()), n_samples)
    if np.allclose(inflation, 1):
        return normal
    return replace(normal, inflation=np.outer(inflation, inflation))


def assumed_pattern(factors: Factors) -> Array:
    """The loadings (J, K) that are taken to be free.

    A shrunken estimate has no exact zeros, and is taken for its groups with their salient cross-loadings.
    """
    return factors.members | (np.abs(factors.loadings) >= SALIENT)


def measurement(
    fit: Fit, values: Array, weights: Array, options: RotationOptions | None, workers: Workers
) -> Measurement:
    """How each of the rows `values` (N, J) moves the loadings. A structure that was learned or shrunk is taken as
    given.

    A rotated fit needs the `options` of its rotation.
    """
    model = fit.model
    answers, variances = _linear_answers(model, values, weights)
    factors = _with_item_variances(model.factors, variances)
    if isinstance(fit, LinearFit) and fit.model.unrotated is not None and options is not None:
        table = esem_table(fit.model.unrotated, factors.uniquenesses, factors.errors)
        rotation = rotation_jacobian(fit.model.unrotated, factors.loadings, fit.rerotation(options), workers)
        other_cells = ((0, 0), (0, 0), (0, table.cells.size - fit.model.unrotated.size))
        of_loadings = np.pad(rotation.loadings, other_cells)
        of_correlation = np.pad(rotation.correlation, other_cells)
    else:
        oblique = model.correlating if isinstance(model, LinearModel) and model.second_order is None else False
        table = table_of(replace(factors, free=assumed_pattern(factors), given=None, layers=None), oblique)
        of_loadings, of_correlation = _solution_jacobian(table)
    influences = _influences(table, answers, weights)
    return Measurement(table.moments(), factors.loadings, factors.correlation, of_loadings, of_correlation, influences)


def _with_item_variances(factors: Factors, variances: Array) -> Factors:
    """The same model for items whose `variances` (J,) exceed one by noise of their own."""
    uniquenesses = factors.uniquenesses + variances - 1
    residual_correlation = factors.errors
    if residual_correlation is not None:
        shares = factors.uniquenesses / uniquenesses
        residual_correlation = residual_correlation * np.sqrt(np.outer(shares, shares))
        np.fill_diagonal(residual_correlation, 1.0)
    return replace(factors, uniquenesses=uniquenesses, errors=residual_correlation)


def _solution_jacobian(table: ParameterTable) -> tuple[Array, Array]:
    """The derivatives of the loadings (J, K, n) and of the factors' correlations (K, K, n) in the table's cells."""
    cells = table.cells
    loadings = cells.at.loadings
    correlations = cells.at.factor_covariances
    of_loadings = np.zeros((cells.n_items, cells.n_factors, cells.size))
    of_loadings[loadings.rows, loadings.columns, loadings.places] = 1.0
    of_correlation = np.zeros((cells.n_factors, cells.n_factors, cells.size))
    of_correlation[correlations.rows, correlations.columns, correlations.places] = 1.0
    of_correlation[correlations.columns, correlations.rows, correlations.places] = 1.0
    return of_loadings, of_correlation


def _influences(table: ParameterTable, answers: Array, weights: Array) -> Array:
    """Each row's influence (N, n) on the estimates: its centered score times the inverse of the information."""
    moments = table.moments()
    jacobian = moments.jacobian()
    n_items = table.cells.n_items
    rows = NormalRows(answers, weights, np.zeros(n_items), np.ones(n_items), moments.covariance)
    information, _ = rows.information(jacobian, observed=False)
    directions = Basis.of(table.constraints, [information]).of_population(0)
    scores = np.empty((len(answers), table.cells.size))
    scores[rows.order] = np.vstack([block.covariance_scores(jacobian) for block in rows.blocks()])
    scores -= weights @ scores / weights.sum()
    return scores @ (directions @ directions.T)
