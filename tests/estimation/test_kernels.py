"""Each fast kernel of the ordinal models beside a plain twin, on extreme patterns, steep items and many gaps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import logistic, norm

import bifactor_sklearn as bf
from bifactor_sklearn.core.workers import Workers
from bifactor_sklearn.estimation.graded import likelihood as module
from bifactor_sklearn.estimation.graded.curves import draw_codes
from bifactor_sklearn.estimation.graded.information import observed_information
from bifactor_sklearn.estimation.graded.items import Items
from bifactor_sklearn.estimation.graded.likelihood import MarginalLikelihood
from bifactor_sklearn.estimation.graded.quadrature import Grid
from bifactor_sklearn.estimation.graded.windows import Windows
from bifactor_sklearn.estimation.scoring.answer_probabilities import LogProbabilityTable
from bifactor_sklearn.estimation.scoring.pattern_probability import pattern_posterior

GROUPS = np.r_[np.repeat([1, 2], 16), -1, -1]
each_test = pytest.mark.parametrize(("link", "steep"), [("probit", 1), ("logit", 1), ("probit", 4), ("logit", 4)])


def long_test(link, steep, n_rows=120):
    """With rows that are all lowest, all highest, split between the groups, random, mostly gaps and empty."""
    rng = np.random.default_rng(0)
    slopes = np.column_stack([rng.uniform(0.7, 1.3, 34), (GROUPS[:, None] == [1, 2]) * rng.uniform(0.4, 0.9, (34, 1))])
    scale = np.where(np.isin(np.arange(34), [0, 5, 20]), steep, 1)[:, None] * (1.7 if link == "logit" else 1)
    slopes[3] *= -1
    items = Items.from_matrices(
        scale * slopes, scale * (rng.normal(0, 0.4, (34, 1)) + np.linspace(1.8, -1.8, 4)), GROUPS, link
    )
    codes = draw_codes(items, n_rows, rng).astype(np.int8)
    codes[:4] = [np.zeros(34), np.full(34, 4), 4 * (GROUPS == 1), np.full(34, -1)]
    codes[4:14] = rng.integers(0, 5, (10, 34))
    codes[14:54][rng.random((40, 34)) < np.linspace(0.1, 0.97, 40)[:, None]] = -1
    return items, codes


def log_cells(distribution, low, high):
    flip = low + high > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    upper = distribution.logcdf(high)
    return upper + np.log(-np.expm1(distribution.logcdf(low) - upper))


def plain_posterior(items, codes, grid, link):
    """Row by row, on every node of every plane: log-likelihoods, and means of the general and the two group factors."""
    general, prior = grid.axis(0)
    cuts = np.pad(
        np.pad(items.intercepts, ((0, 0), (1, 0)), constant_values=1e3), ((0, 0), (0, 1)), constant_values=-1e3
    )
    distribution, total, given = {"probit": norm, "logit": logistic}[link], np.log(prior), []
    for group in (1, 2, -1):
        own, weights = grid.axis(group) if group > 0 else (np.zeros(1), np.ones(1))
        logs = np.zeros((len(codes), len(general), len(own))) + np.log(weights)
        for j in np.flatnonzero(items.groups == group):
            z = cuts[j][:, None, None] + items.slopes[j, 0] * general[:, None] + items.slopes[j, 1] * own
            logs[codes[:, j] >= 0] += log_cells(distribution, z[1:], z[:-1])[codes[codes[:, j] >= 0, j]]
        margin = logsumexp(logs, axis=2)
        total = total + margin
        given.append(np.exp(logs - margin[:, :, None]) @ own)
    level = logsumexp(total, axis=1)
    posterior = np.exp(total - level[:, None])
    return level, np.column_stack([(posterior * each).sum(axis=1) for each in (general, *given[:2])])


@each_test
def test_windows_give_the_posterior_of_the_whole_grid(link, steep):
    items, codes = long_test(link, steep)
    grid = Grid.for_items(items, 1)
    assert Windows(items, grid, module.SCORING_EDGE_WEIGHT).worthwhile
    found = MarginalLikelihood(codes, np.ones(len(codes)), items, grid, Workers()).posterior()
    logs, means = plain_posterior(items, codes, grid, link)
    assert_allclose(found.log_likelihood, logs, atol=2e-5)
    assert_allclose(found.means, means, atol=2e-5)
    alone = MarginalLikelihood(codes[5:30:4], np.empty(0), items, grid, Workers()).posterior()
    assert_allclose(alone.means, found.means[5:30:4], atol=1e-12)


@each_test
@pytest.mark.parametrize("tol", [0.0, 1e-4], ids=["double", "single"])
def test_a_fit_in_windows_has_the_plain_value_and_slope(link, steep, tol):
    items, codes = long_test(link, steep, 600)
    grid, rng = Grid.for_items(items, 1), np.random.default_rng(1)
    weights, direction = rng.uniform(0.5, 2, 600), rng.normal(size=items.parameters.shape)
    direction[GROUPS < 0, 1] = 0
    likelihood = MarginalLikelihood(codes, weights, items, grid, Workers(), tol)
    value, gradient = likelihood.gradient(items)
    assert likelihood.blocks[0].windowed and likelihood.uses_single_precision(likelihood.blocks[0]) == bool(tol)
    down, up = (
        weights @ plain_posterior(replace(items, parameters=items.parameters + h * direction), codes, grid, link)[0]
        for h in (-1e-6, 1e-6)
    )
    assert value == pytest.approx((down + up) / 2, abs=0.05)
    assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-6, abs=1e-3 * np.linalg.norm(gradient))


@each_test
def test_the_information_in_windows_is_the_gradients_slope(link, steep):
    items, codes = long_test(link, steep)
    grid, direction = Grid.for_items(items, 1), np.random.default_rng(1).normal(size=items.parameters.shape)
    direction[GROUPS < 0, 1] = 0
    likelihood = MarginalLikelihood(codes, np.ones(len(codes)), items, grid, Workers())
    assert likelihood.place_rows()[0].windowed and not likelihood.blocks[0].windowed
    down, up = (
        likelihood.gradient(replace(items, parameters=items.parameters + h * direction))[1] for h in (-1e-5, 1e-5)
    )
    wanted = (down - up).ravel() / 2e-5
    found = observed_information(likelihood).reshape(wanted.size, -1) @ direction.ravel()
    assert_allclose(found, wanted, atol=2e-3 * np.abs(wanted).max())


def test_the_table_of_cells_equals_the_normal_distribution():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(5, 3)) * np.array([0.01, 0.5, 1, 2, 4])[:, None]
    cuts = np.column_stack([np.full(5, -40), np.sort(rng.normal(0, 1.5, (5, 3))), np.full(5, 40)])
    codes, draws = rng.integers(-1, 4, (60, 5)), rng.normal(size=(60, 3, 50))
    low, high = (cuts[np.arange(5), np.maximum(codes, 0) + k][:, :, None] - slopes @ draws for k in (0, 1))
    wanted = np.where(codes[:, :, None] >= 0, log_cells(norm, low, high), 0).sum(axis=1)
    table = LogProbabilityTable(cuts, np.linalg.norm(slopes, axis=1))
    assert_allclose(table.log_likelihood(codes, slopes, draws), wanted, rtol=2e-6, atol=1e-5)
    assert np.isfinite(table.log_likelihood(codes, slopes, 50 * draws)).all()


def test_the_two_integrals_of_a_polychoric_fit_agree():
    survey = bf.datasets.make_bifactor(800, n_group_factors=3, items_per_group=5, n_categories=4, missing_rate=0.2)
    model = bf.ConfirmatoryBifactor(survey.item_groups, correlation="polychoric").fit(survey.data)
    rows = survey.data.head(100)
    codes = (rows - rows.min().min()).fillna(-1).to_numpy(dtype=int)
    drawn = pattern_posterior(
        codes, model.thresholds_, model.loadings_, np.eye(4), model.uniquenesses_, Workers(), 8192
    )
    assert_allclose(model.score_samples(rows), drawn.log_likelihood, atol=2e-3)
    assert_allclose(model.transform(rows), drawn.means, atol=3e-3)
