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
from .items import TINY, Items
from .planes import Plane
from .quadrature import Grid
from .scores import SCORING_ROWS, scoring_likelihood

N_SIMULATED = 4000
FEWEST_ANSWERS = 3
# Numbers of answers that differ by less than this factor fall in one band, and share a distribution.
BAND_RATIO = 1.2
# A row with no answers has no variance to divide by.
LOWEST_VARIANCE = 1e-12
# A gamma distribution has a positive skewness. With this little it is practically normal.
LOWEST_SKEWNESS = 0.01
# The simulation cannot tell p-values apart that are closer to 1 than this.
HIGHEST_P_VALUE = 1 - 0.5 / N_SIMULATED


def _lz_terms(plane: Plane) -> tuple[Array, Array]:
    """Return each answer's ``E[log P] - log P`` at each node, and its item's variance of log P there.

    Both are laid out like `Plane.log_terms`, with zeros in the last row.
    """
    log_probabilities = plane.log_terms[:-1].reshape(plane.probabilities.shape)
    expected = (plane.probabilities * log_probabilities).sum(axis=1, keepdims=True)
    shortfall = expected - log_probabilities
    variance = (plane.probabilities * shortfall**2).sum(axis=1, keepdims=True)

    def as_terms(table: Array) -> Array:
        by_answer = table.reshape(-1, table.shape[-1])
        return np.pad(by_answer, ((0, 1), (0, 0)))

    return as_terms(shortfall), as_terms(np.broadcast_to(variance, shortfall.shape))


def _misfit_statistics(codes: Array, items: Items, workers: Workers) -> Array:
    """Return each row's lz with its sign reversed, so that it is high for answers that are unlikely."""
    grid = Grid.for_items(items, 0)
    shortfalls = np.zeros(len(codes))
    variances = np.zeros(len(codes))
    for span in blocks(len(codes), SCORING_ROWS):
        likelihood = scoring_likelihood(codes[span], items, grid, workers)
        planes = likelihood.planes(items)
        terms = [_lz_terms(plane) for plane in planes]
        for block in likelihood.place_rows():
            integrated = likelihood.condition(planes, block)
            rows = span.start + block.rows
            for joint, (shortfall_terms, variance_terms) in zip(integrated.joints, terms, strict=True):
                shortfalls[rows] += joint.posterior_mean(shortfall_terms, integrated.posterior)
                variances[rows] += joint.posterior_mean(variance_terms, integrated.posterior)
    return shortfalls / np.sqrt(np.maximum(variances, LOWEST_VARIANCE))


def _simulate_respondents(items: Items, n_answers: int) -> Array:
    """Simulate the codes of respondents who each answer a random `n_answers` of the items. The seed is fixed."""
    rng = np.random.default_rng(0)
    codes = draw_codes(items, N_SIMULATED, rng).astype(np.int8)
    random_order = rng.random(codes.shape).argsort(axis=1)
    codes[random_order >= n_answers] = -1
    return codes


def _upper_tail(statistics: Array, simulated: Array) -> Array:
    """Return p-values from the shifted gamma distribution with the simulated mean, standard deviation and skewness."""
    mean = simulated.mean()
    std = simulated.std()
    skewness = float(np.mean(((simulated - mean) / std) ** 3))
    shape = 4 / max(skewness, LOWEST_SKEWNESS) ** 2
    gamma_values = shape + np.sqrt(shape) * (statistics - mean) / std
    return gammaincc(shape, np.maximum(gamma_values, 0.0))


def person_fit(codes: Array, items: Items, workers: Workers) -> tuple[Array, Array]:
    """Return each row's normal deviate, which is negative for misfit, and its p-value. Too few answers give NaN."""
    n_rows, n_items = codes.shape
    n_answered = (codes >= 0).sum(axis=1)
    testable = n_answered >= FEWEST_ANSWERS
    statistics = _misfit_statistics(codes, items, workers)

    # The rows in band b answered about n_items / BAND_RATIO**b items.
    bands = np.round(np.log(n_items / np.maximum(n_answered, 1)) / np.log(BAND_RATIO)).astype(int)
    p_values = np.full(n_rows, np.nan)
    for band in np.unique(bands[testable]):
        n_answers = max(round(n_items / BAND_RATIO**band), FEWEST_ANSWERS)
        simulated = _misfit_statistics(_simulate_respondents(items, n_answers), items, workers)
        rows = testable & (bands == band)
        p_values[rows] = _upper_tail(statistics[rows], simulated)
    return ndtri(np.clip(p_values, TINY, HIGHEST_P_VALUE)), p_values
