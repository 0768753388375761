"""A linear stand-in for any fit, by which the error in its loadings reaches what is computed from its scores."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, SymmetricMatrix
from ...core.workers import Workers
from ...data.answers.categories import category_counts, edges, normal_thresholds
from ...estimation.engine.normal_rows import NormalRows
from ...estimation.engine.sandwich import whitening
from ...estimation.engine.score_regression import Measurement
from ...estimation.linear.information import Tangents
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import SALIENT
from ...estimation.statistics.bivariate import FAR
from ..common.factors import Factors
from ..common.fit import Fit
from ..common.model import Continuous, Model
from .linear_errors import rotation_jacobian
from .linear_fit import LinearFit
from .linear_model import LinearModel


def _linear_answers(model: Model, values: Array, weights: Array) -> tuple[Array, Array]:
    """Answers that regress on the standardized responses with a slope of one, and their variances.

    An ordinal answer stands for the mean response in its category.
    """
    if isinstance(model.margins, Continuous):
        return (values - model.margins.mean) / model.margins.scale, np.ones(model.n_items)
    codes = model.codebook.encode(values, "nearest")
    counts = category_counts(codes, weights, model.margins.thresholds.shape[1] + 1)
    cuts = np.clip(edges(normal_thresholds(counts)), -FAR, FAR)
    shares = np.maximum(np.diff(ndtr(cuts)), 1e-300)
    means = -np.diff(np.exp(-cuts * cuts / 2)) / np.sqrt(2 * np.pi) / shares * (counts > 0)
    explained = np.maximum((shares * means**2).sum(axis=1, keepdims=True), 1e-6)
    table = np.pad(means / explained, ((0, 0), (0, 1)), constant_values=np.nan)
    return table[np.arange(model.n_items), codes], 1 / explained[:, 0]


def stand_in_variances(model: Model, values: Array, weights: Array, n_samples: float) -> SamplingVariances:
    """That of the correlations in `n_samples` rows with these gaps and these categories."""
    psi, answered = model.factors.uniquenesses, weights @ ~np.isnan(values) / weights.sum()
    coarse = (psi + _linear_answers(model, values, weights)[1] - 1) / psi / np.maximum(answered, 1e-6)
    sampling_variances = SamplingVariances.normal(SymmetricMatrix(model.factors.implied()), n_samples)
    return (
        sampling_variances
        if np.allclose(coarse, 1)
        else replace(sampling_variances, inflation=np.outer(coarse, coarse))
    )


def assumed_pattern(factors: Factors) -> Array:
    """A shrunken estimate has no exact zeros, and is taken for its groups with their salient cross-loadings."""
    return factors.members | (np.abs(factors.loadings) >= SALIENT)


def measurement(
    fit: Fit, values: Array, weights: Array, options: RotationOptions | None, workers: Workers
) -> Measurement:
    """Of these rows. A structure that was learned or shrunk is taken as given."""
    model, factors = fit.model, fit.model.factors
    answers, variances = _linear_answers(model, values, weights)
    psi, errors = factors.uniquenesses + variances - 1, factors.errors
    if errors is not None:
        errors = errors * np.sqrt(np.outer(factors.uniquenesses / psi, factors.uniquenesses / psi))
        np.fill_diagonal(errors, 1.0)
    if isinstance(fit, LinearFit) and fit.model.unrotated is not None and options is not None:
        unrotated = fit.model.unrotated
        tangents = Tangents(
            unrotated, np.eye(unrotated.shape[1]), psi, np.ones(unrotated.shape, dtype=bool), False, errors
        )
        jacobian = np.pad(
            rotation_jacobian(fit.model, fit.rerotation(options), workers),
            ((0, 0), (0, tangents.size - unrotated.size)),
        )
        by_loading, by_correlation, _ = np.split(jacobian, np.cumsum([factors.loadings.size, factors.correlation.size]))
        by_loading, by_correlation = (
            by_loading.reshape(*factors.loadings.shape, -1),
            by_correlation.reshape(*factors.correlation.shape, -1),
        )
    else:
        oblique = model.correlating if isinstance(model, LinearModel) and model.second_order is None else False
        tangents = Tangents(factors.loadings, factors.correlation, psi, assumed_pattern(factors), oblique, errors)
        changes = tangents.spread(np.eye(tangents.size))
        by_loading, by_correlation = (np.moveaxis(each, 0, -1) for each in (changes.loadings, changes.correlation))
    rows = NormalRows(answers, weights, np.zeros(len(psi)), np.ones(len(psi)), tangents.sigma)
    basis = whitening(rows.information(tangents, observed=False)[: tangents.size, : tangents.size])
    scores = np.empty((len(answers), tangents.size))
    scores[np.r_[rows.whole, rows.others]] = np.vstack(
        [block.scores(tangents)[:, : tangents.size] for block in rows.blocks()]
    )
    scores -= weights @ scores / weights.sum()
    return Measurement(
        tangents, factors.loadings, factors.correlation, by_loading, by_correlation, scores @ (basis @ basis.T)
    )
