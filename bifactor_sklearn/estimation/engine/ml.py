"""Normal-theory maximum likelihood, the fit function of ML and of MLR.

The model is one of ``(answers - center) / unit``, where both are constants (J,) that keep the numbers near one. The
likelihood is that of the answers themselves.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, blocks, inner
from ..scoring.normal_density import LOG_TWO_PI
from ..statistics.sample_moments import EMStep
from .jacobian import MomentJacobian
from .moments import ImpliedMoments, MomentGradient
from .normal_rows import NormalRows, in_cells
from .objective import CandidateScores, FitFunction

# Score tests take the patterns of missing answers in blocks of about this many numbers,
TRACE_BLOCK = 2**18
# and the rows' scores in blocks of about this many.
SCORE_BLOCK = 2**20


def normal_information(moments: ImpliedMoments) -> Array:
    """Fisher's information (n, n) in one complete row: ``tr(inv(Sigma) dSigma inv(Sigma) dSigma) / 2`` plus
    ``dmu' inv(Sigma) dmu``."""
    precision = np.linalg.inv(moments.covariance)
    if not moments.cells.intercepts:
        return moments.covariance_jacobian().information(precision)
    jacobian = moments.jacobian()
    return in_cells(jacobian, jacobian.covariance.information(precision), None, precision)


class NormalLikelihood(FitFunction):
    """Minus the log-likelihood. For complete rows with the mean m and the covariance S, that is::

    N / 2 * (J log(2 pi) + log|Sigma| + tr(inv(Sigma) S) + (m - mu)' inv(Sigma) (m - mu))
    """

    @abstractmethod
    def _deviance_and_moments(self, moments: ImpliedMoments) -> tuple[float, Array, Array]:
        """Minus twice the log-likelihood, and the sample's mean and covariance.

        With missing answers those are the expected ones of an EM step, at which the gradient of the complete-data
        likelihood is that of the observed data's.
        """

    def _value_and_moment_gradient(self, moments: ImpliedMoments) -> tuple[float, MomentGradient]:
        deviance, mean, covariance = self._deviance_and_moments(moments)
        precision = np.linalg.inv(moments.covariance)
        offset = mean - moments.mean
        excess = moments.covariance - covariance - np.outer(offset, offset)
        by_mean = -self.n_samples * (precision @ offset)
        by_covariance = self.n_samples / 2 * (precision @ excess @ precision)
        return deviance / 2, MomentGradient(by_mean, by_covariance)

    def value_and_gradient(self, moments: ImpliedMoments) -> tuple[float, Array]:
        try:
            value, gradient = self._value_and_moment_gradient(moments)
        except np.linalg.LinAlgError:  # Sigma is not positive definite, so the optimizer must step back.
            return np.inf, np.zeros(moments.cells.size)
        return value, moments.gradient(gradient)

    def rough_information(self, moments: ImpliedMoments) -> Array:
        return self.n_samples * normal_information(moments)

    def _expected_scores(
        self, moments: ImpliedMoments, candidates: MomentJacobian, patterns: Iterable[tuple[Array, Array]]
    ) -> CandidateScores:
        """With the expected information, from stacks of the `patterns` of missing answers: each one's precision matrix
        (b, J, J) and its weight (b,)."""
        model = moments.jacobian()
        bread = np.zeros(candidates.size)
        crossed = np.zeros((candidates.size, model.covariance.size))
        of_means = np.zeros(moments.covariance.shape)
        for precisions, counts in patterns:
            of_means += np.tensordot(counts, precisions, 1)
            for part in blocks(len(counts), TRACE_BLOCK // crossed.size):
                halves = counts[part, None, None] * precisions[part] / 2
                bread += counts[part] @ candidates.covariance.information_diagonal(precisions[part])
                crossed += candidates.covariance.traces(precisions[part], model.covariance, halves)

        _, outer = self._value_and_moment_gradient(moments)
        gradient = 2 * candidates.covariance.half_traces(outer.covariance)
        crossed = model.padded(crossed)
        if candidates.mean.any():
            weighted_means = candidates.mean.T @ of_means
            gradient += outer.mean @ candidates.mean
            bread += inner(weighted_means, candidates.mean.T)
            crossed += weighted_means @ model.mean
        return CandidateScores(gradient, bread, crossed)


class MomentLikelihood(NormalLikelihood):
    """The likelihood of complete rows, from their `mean` and `covariance` in the model's units alone."""

    def __init__(self, n_samples: float, mean: Array, covariance: Array, unit: Array) -> None:
        self.n_samples = n_samples
        self.mean = mean
        self.covariance = covariance
        self.constant = float(np.sum(LOG_TWO_PI + 2 * np.log(unit)))

    def _deviance_and_moments(self, moments: ImpliedMoments) -> tuple[float, Array, Array]:
        log_determinant = 2 * np.log(np.linalg.cholesky(moments.covariance).diagonal()).sum()
        offset = self.mean - moments.mean
        products = self.covariance + np.outer(offset, offset)
        trace = np.trace(np.linalg.solve(moments.covariance, products))
        return self.n_samples * (self.constant + log_determinant + trace), self.mean, self.covariance

    def sandwich(self, moments: ImpliedMoments, observed: bool) -> tuple[Array, None]:
        """Always the expected information, as is customary for complete rows."""
        return self.rough_information(moments), None

    def candidate_scores(self, moments: ImpliedMoments, candidates: MomentJacobian) -> CandidateScores:
        one_pattern = (np.linalg.inv(moments.covariance)[None], np.array([self.n_samples]))
        return self._expected_scores(moments, candidates, [one_pattern])


class RowLikelihood(NormalLikelihood):
    """The full-information likelihood of weighted rows `values` (N, J), with NaN for a missing answer.

    If it is `robust`, as for MLR, the covariance of its gradient is estimated from the rows' scores (Huber-White).
    """

    def __init__(self, values: Array, weights: Array, center: Array, unit: Array, robust: bool) -> None:
        self.values = values
        self.weights = weights
        self.center = center
        self.unit = unit
        self.robust = robust
        self.n_samples = float(weights.sum())
        is_missing = np.isnan(values)
        incomplete = is_missing.any(axis=1)
        self.n_answers = self.n_samples - weights[incomplete] @ is_missing[incomplete]
        self.coverage = float(self.n_answers.min() / self.n_samples)

    @cached_property
    def _em_step(self) -> EMStep:
        return EMStep((self.values - self.center) / self.unit, self.weights)

    def _deviance_and_moments(self, moments: ImpliedMoments) -> tuple[float, Array, Array]:
        deviance, expected = self._em_step(np.vstack([moments.mean, moments.covariance]))
        constant = self.n_answers @ (LOG_TWO_PI + 2 * np.log(self.unit))
        return deviance + constant, expected[0], expected[1:]

    def _rows(self, moments: ImpliedMoments) -> NormalRows:
        mean = self.center + self.unit * moments.mean
        return NormalRows(self.values, self.weights, mean, self.unit, moments.covariance)

    def sandwich(self, moments: ImpliedMoments, observed: bool) -> tuple[Array, Array | None]:
        rows = self._rows(moments)
        jacobian = moments.jacobian()
        bread, gradient = rows.information(jacobian, observed)
        if observed:
            bread += moments.curvature(gradient)
        return bread, rows.score_products(jacobian) if self.robust else None

    def candidate_scores(self, moments: ImpliedMoments, candidates: MomentJacobian) -> CandidateScores:
        rows = self._rows(moments)
        patterns = ((block.precisions, block.counts) for block in rows.blocks())
        expected = self._expected_scores(moments, candidates, patterns)
        if not self.robust:
            return expected

        model = moments.jacobian()
        squares = np.zeros(candidates.size)
        crossed_meat = np.zeros((candidates.size, model.size))
        for block in rows.blocks():
            model_scores = block.scores(model) * block.weights[:, None]
            for part in blocks(candidates.size, SCORE_BLOCK // len(model_scores)):
                scores = block.scores(candidates.of_cells(part))
                squares[part] += block.weights @ scores**2
                crossed_meat[part] += scores.T @ model_scores
        return replace(expected, meat=squares, crossed_meat=crossed_meat, n_uncentered=self.n_samples)
