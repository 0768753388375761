"""Score tests of the loadings and error correlations that a model holds at zero, one at a time.

A candidate's score is freed of what the model's own parameters could absorb. Its square over its variance is the test,
and the score over its information is the estimate that freeing it would roughly give.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, blocks
from ..linear.information import Directions, Tangents
from ..statistics.influence import Influence
from .normal_rows import NormalRows
from .robust import whitened_jacobian, whitened_residuals
from .sandwich import whitening

# A candidate with less than this share of its information left would not be identified.
ABSORBED = 1e-6


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """NaN for a candidate that would not be identified."""

    chi2: Array
    change: Array

    @classmethod
    def of(cls, score: Array, information: Array, left: Array, variance: Array) -> "ScoreTests":
        """`left` is the information that the model's own parameters leave."""
        identified = (left > ABSORBED * information) & (variance > 0)
        return cls(score**2 / np.where(identified, variance, np.nan), score / np.where(identified, left, np.nan))


def least_squares_tests(influence: Influence, tangents: Tangents, candidates: Directions) -> ScoreTests:
    jacobian, residuals = whitened_jacobian(influence, tangents), whitened_residuals(influence, tangents.sigma)
    axes = jacobian @ whitening(jacobian.T @ jacobian)
    score, information, left, variance = np.empty((4, candidates.size))
    for part in blocks(candidates.size, 2**22 // len(residuals)):
        moves = _some(candidates, part).entries(influence.first, influence.second)
        moves /= np.sqrt(influence.variances)[:, None]
        information[part] = (moves * moves).sum(axis=0)
        moves -= axes @ (axes.T @ moves)
        score[part], left[part] = residuals @ moves, (moves * moves).sum(axis=0)
        variance[part] = (moves * influence.correlation_times(moves)).sum(axis=0)
    return ScoreTests.of(score, information, left, variance)


def likelihood_tests(
    tangents: Tangents,
    candidates: Directions,
    gradient: Array,
    patterns: Iterable[tuple[Array, Array]],
    rows: NormalRows | None,
) -> ScoreTests:
    """From the `gradient` of minus the log-likelihood in Sigma, and each pattern's precision matrix and weight, in
    stacks. With `rows`, the variance is that of their scores rather than the information."""
    own, crossed = np.zeros((tangents.size, tangents.size)), np.zeros((candidates.size, tangents.size))
    information = np.zeros(candidates.size)
    for precisions, counts in patterns:
        for part in blocks(len(counts), 2**18 // crossed.size):
            some, halves = precisions[part], counts[part, None, None] * precisions[part] / 2
            own += tangents.traces(some, tangents, halves)
            crossed += candidates.traces(some, tangents, halves)
            information += counts[part] @ _own_information(candidates, some)
    basis = whitening(own)
    absorbed = crossed @ basis
    left, regression = information - (absorbed * absorbed).sum(axis=1), basis @ absorbed.T
    score = -2 * (candidates.along(gradient) - tangents.along(gradient) @ regression)
    if rows is None:
        return ScoreTests.of(score, information, left, left)
    variance = np.zeros(candidates.size)
    for block in rows.blocks():
        fitted = block.scores(tangents)[:, : tangents.size]
        for part in blocks(candidates.size, 2**20 // len(fitted)):
            scores = block.scores(_some(candidates, part))[:, : part.stop - part.start] - fitted @ regression[:, part]
            variance[part] += block.weights @ scores**2
    return ScoreTests.of(score, information, left, variance - score**2 / rows.weights.sum())


def share_left(tangents: Tangents, candidates: Directions) -> Array:
    """Of each candidate's information in complete normal rows, once the model's own parameters are estimated."""
    precision = np.linalg.inv(tangents.sigma)[None]
    basis, shares = whitening(tangents.information(precision[0])), np.empty(candidates.size)
    for part in blocks(candidates.size, 2**20 // tangents.size):
        some = _some(candidates, part)
        absorbed = some.traces(precision, tangents, precision / 2) @ basis
        shares[part] = 1 - (absorbed * absorbed).sum(axis=1) / _own_information(some, precision)[0]
    return shares


def _own_information(directions: Directions, precisions: Array) -> Array:
    """The diagonal of `Directions.information`, for a stack."""
    left, right = (Directions(side, side).along(precisions) for side in (directions.left, directions.right))
    return left * right + directions.along(precisions) ** 2


def _some(directions: Directions, part: slice) -> Directions:
    return Directions(directions.left[:, part], directions.right[:, part])
