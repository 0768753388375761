"""MLR and WLSMV, for any linear model of one sample, from the directions in which its parameters move the matrix."""

import numpy as np

from ...core.arrays import Array
from ...data.answers.answers import Answers
from ..linear.information import Tangents
from ..linear.sample import Sample
from ..statistics.influence import Influence
from .normal_rows import NormalRows, without_means
from .sandwich import Robust, Sandwich, Scaling, whitening
from .traces import baseline_trace, saturated_trace

# If the observed information is under this share of the expected in some direction, the fit is not a regular maximum.
IRREGULAR = 0.01


def whitened_jacobian(influence: Influence, tangents: Tangents) -> Array:
    """Of the correlations over their standard errors, in the shared parameters."""
    jacobian = tangents.entries(influence.first, influence.second)[:, : tangents.n_shared]
    return jacobian / np.sqrt(influence.variances)[:, None]


def whitened_residuals(influence: Influence, implied: Array) -> Array:
    return (influence.estimates - implied[influence.first, influence.second]) / np.sqrt(influence.variances)


def weighted_squares(influence: Influence, tangents: Tangents, n_samples: float, df: float) -> Robust:
    """The scaled and shifted test of diagonally weighted least squares."""
    jacobian, size = whitened_jacobian(influence, tangents), len(influence.estimates)
    spread = influence.correlation_times(jacobian)
    sandwich = Sandwich(jacobian.T @ jacobian, jacobian.T @ spread)
    basis = whitening(sandwich.bread, size - int(df))
    explained = basis.T @ sandwich.meat @ basis
    squares = influence.squared_norm() - 2 * np.sum((spread @ basis) ** 2) + np.sum(explained**2)
    statistic, baseline = (
        float(np.sum(whitened_residuals(influence, implied) ** 2)) * (n_samples - 1) / n_samples
        for implied in (tangents.sigma, np.eye(len(tangents.psi)))
    )
    baseline = Scaling.of_moments(size, size, influence.squared_norm())(baseline)
    return Robust(sandwich, Scaling.of_moments(df, size - np.trace(explained), squares), baseline, statistic)


def observed_information(rows: NormalRows, tangents: Tangents) -> Array:
    """Minus the Hessian of the log-likelihood, in the parameters and the means."""
    information = rows.information(tangents, observed=True)
    information[: tangents.size, : tangents.size] += tangents.curvature(rows.gradient())
    return information


def robust_likelihood(sample: Sample, answers: Answers, rows: NormalRows, tangents: Tangents, df: float) -> Robust:
    """Huber-White errors, and the likelihood ratio scaled by a difference of traces. `rows` are under the model."""
    size, n_items = tangents.size, len(tangents.psi)
    n_moments = int(np.tril(sample.observed).sum())
    complete = sample.n_samples * tangents.information(np.linalg.inv(tangents.sigma))
    basis = whitening(complete, n_moments - int(df))
    information, products = observed_information(rows, tangents), rows.score_products(tangents)
    reduction = without_means(information, size)
    bread = reduction @ information[:, :size]
    if np.linalg.eigvalsh(basis.T @ bread @ basis)[0] < IRREGULAR * least_coverage(answers):
        # On a bound or a ridge the Hessian may be singular or indefinite, which would make the scale anything.
        information = rows.information(tangents, observed=False)
        reduction, bread = without_means(information, size), information[:size, :size]
    sandwich = Sandwich(bread, reduction @ products @ reduction.T)
    basis = basis @ whitening(basis.T @ bread @ basis)
    of_means = np.trace(np.linalg.solve(information[size:, size:], products[size:, size:]))
    own = np.sum(basis * (sandwich.meat @ basis)) + of_means
    if sample.untestable:
        return Robust(sandwich, Scaling(np.nan), np.nan)
    saturated = unrestricted_trace(sample, answers)
    baseline = Scaling.of_mean(n_moments - n_items, saturated - baseline_trace(answers.values, answers.weights))
    ratio = sample.n_samples * (sample.baseline - sample.saturated)
    return Robust(sandwich, Scaling.of_mean(df, saturated - own), baseline(ratio))


def unrestricted_trace(sample: Sample, answers: Answers) -> float:
    if sample.trace is None:
        rows = NormalRows(answers.values, answers.weights, sample.mean, sample.scale, sample.correlation.matrix)
        sample.trace = saturated_trace(rows, sample.observed)
    return sample.trace


def least_coverage(answers: Answers) -> float:
    """The smallest share of the respondents who answered an item."""
    return 1.0 if answers.overlap is None else float(np.diag(answers.overlap.counts).min() / answers.n_samples)
