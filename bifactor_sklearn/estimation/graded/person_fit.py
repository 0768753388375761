"""How unlikely a person's answers are for someone at that person's level.

The statistic is the posterior mean of the answers' log-likelihood less its expectation, over the root of the posterior
mean of its variance: lz, with the factors averaged over rather than plugged in. Estimating them still narrows it, the
more so the fewer the answers, so its distribution is taken from simulated respondents with about as many.
"""

import numpy as np
from scipy.special import gammaincc, ndtri

from ...core.arrays import Array, blocks
from ...core.workers import Workers
from .curves import draw_codes
from .items import Items
from .likelihood import MarginalLikelihood
from .quadrature import Grid
from .scores import SCORING_ROWS

SIMULATED, FEWEST_ANSWERS = 4000, 3
# Numbers of answers that differ by less than this factor share a distribution.
RUNG = 1.2


def _statistics(codes: Array, items: Items, workers: Workers) -> Array:
    """High for answers that are unlikely."""
    sums, grid = np.zeros((2, len(codes))), Grid.for_items(items, 0)
    for rows in blocks(len(codes), SCORING_ROWS):
        likelihood = MarginalLikelihood(codes[rows], np.empty(0), items, grid, workers)
        planes, terms = likelihood.planes(items), []
        for plane in planes:
            logs = plane.logs[:-1].reshape(plane.probabilities.shape)
            surprise = (plane.probabilities * logs).sum(axis=1, keepdims=True) - logs
            variance = np.broadcast_to((plane.probabilities * surprise**2).sum(axis=1, keepdims=True), logs.shape)
            terms.append(
                [np.pad(each.reshape(-1, plane.logs.shape[1]), ((0, 1), (0, 0))) for each in (surprise, variance)]
            )
        for block in likelihood.placed():
            found = likelihood.condition(planes, block)
            for joint, own in zip(found.joints, terms, strict=True):
                sums[:, rows.start + block.rows] += [joint.expect(each, found.posterior) for each in own]
    return sums[0] / np.sqrt(np.maximum(sums[1], 1e-12))


def _upper_tail(statistics: Array, simulated: Array) -> Array:
    """By the gamma distribution with the simulated mean, spread and skew."""
    standard = (simulated - simulated.mean()) / simulated.std()
    shape = 4 / max(float(np.mean(standard**3)), 0.01) ** 2
    return gammaincc(shape, np.maximum(shape + np.sqrt(shape) * (statistics - simulated.mean()) / simulated.std(), 0.0))


def person_fit(codes: Array, items: Items, workers: Workers) -> tuple[Array, Array]:
    """Each row's normal deviate, which is negative for misfit, and its p-value. NaN with too few answers."""
    n_items, answered = codes.shape[1], (codes >= 0).sum(axis=1)
    statistics, p_values = _statistics(codes, items, workers), np.full(len(codes), np.nan)
    rungs = np.round(np.log(n_items / np.maximum(answered, 1)) / np.log(RUNG)).astype(int)
    for rung in np.unique(rungs[answered >= FEWEST_ANSWERS]):
        rng = np.random.default_rng(0)
        simulated = draw_codes(items, SIMULATED, rng).astype(np.int8)
        simulated[rng.random(simulated.shape).argsort(axis=1) >= max(round(n_items / RUNG**rung), FEWEST_ANSWERS)] = -1
        rows = (rungs == rung) & (answered >= FEWEST_ANSWERS)
        p_values[rows] = _upper_tail(statistics[rows], _statistics(simulated, items, workers))
    return ndtri(np.clip(p_values, 1e-300, 1 - 0.5 / SIMULATED)), p_values
