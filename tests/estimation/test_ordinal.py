"""Polychoric correlations, and pattern probabilities of the linear models."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import GAPPED, REFERENCE, SURVEY, full_grid
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import ndtr
from scipy.stats import norm

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_conspiracist_beliefs, load_icar, make_bifactor
from bifactor_sklearn.estimation.statistics import polychoric


def from_table(table):
    table = np.array(table)
    return bf.polychoric_correlation(np.argwhere(table >= 0), sample_weight=table.ravel())[0, 1]


def slow_polychoric(table):
    table = np.array(table)
    rows, columns = (np.clip(norm.ppf(np.r_[0, np.cumsum(table.sum(axis=a))] / table.sum()), -9, 9) for a in (1, 0))

    def deviance(rho):
        def density(x, k):
            low, high = (columns[k : k + 2] - rho * x) / np.sqrt(1 - rho**2)
            return np.exp(-x * x / 2) * (ndtr(-low) - ndtr(-high) if low > 0 else ndtr(high) - ndtr(low))

        cells = np.argwhere(table > 0)
        return -sum(table[j, k] * np.log(quad(density, *rows[j : j + 2], (k,), epsabs=0)[0]) for j, k in cells)

    return minimize_scalar(deviance, bounds=(-0.985, 0.985), options={"xatol": 1e-8}).x


@pytest.mark.parametrize(("name", "load"), [("gcbs15", load_conspiracist_beliefs), ("icar16", load_icar)])
def test_matches_lavaan(name, load):
    found = bf.polychoric_correlation(load().data.dropna())
    assert_allclose(found, REFERENCE["polychoric"][name], atol=1e-6)
    assert list(found.index) == load().feature_names


BANDED = [[100, 30, 0, 0, 1], [30, 400, 60, 0, 0], [0, 60, 640, 60, 0], [0, 0, 60, 400, 30], [0, 0, 0, 30, 100]]


@pytest.mark.parametrize(
    "table",
    [
        [[25, 25], [25, 25]],
        [[9990, 4], [5, 1]],
        [[40, 9, 0], [12, 30, 22]],
        [[400, 29], [31, 380]],
        BANDED,
        [[100, 30, 0, 1, 0], *BANDED[1:]],
    ],
    ids=["independent", "extreme split", "empty cell", "high", "corner outlier", "edge outlier"],
)
def test_maximizes_the_likelihood_of_the_table(table):
    wanted = slow_polychoric(table)
    assert_allclose([from_table(table), from_table(np.transpose(table)), -from_table(table[::-1])], wanted, atol=2e-6)


def test_tables_that_would_give_one_are_corrected_and_named():
    with pytest.warns(bf.DataWarning, match="x0 with x1"):
        assert_allclose(from_table([[40, 0], [10, 20]]), slow_polychoric([[39.5, 0.5], [10.5, 19.5]]), atol=1e-6)
    with pytest.warns(bf.DataWarning, match="too sparse"):
        assert -0.9 < from_table([[400, 30, 10], [30, 0, 0], [10, 0, 0]]) < 0


def test_gaps_are_pairwise_and_wide_tables_are_split():
    truth = make_bifactor(8000, n_categories=3, missing_rate=0.4)
    wanted = truth.loadings @ truth.loadings.T + np.diag(truth.uniquenesses)
    assert np.abs(bf.polychoric_correlation(truth.data) - wanted).max().max() < 0.08
    wide = make_bifactor(400, n_group_factors=2, items_per_group=60, n_categories=20).data
    assert wide.shape[1] ** 2 * 20**2 > polychoric.TABLE_CELLS
    assert_allclose(
        bf.polychoric_correlation(wide).iloc[::17, ::17], bf.polychoric_correlation(wide.iloc[:, ::17]), atol=1e-9
    )


def test_smoothing_is_announced():
    X = make_bifactor(40, items_per_group=8, n_categories=2).data
    with pytest.warns(bf.DataWarning, match="smooth=True"):
        assert np.linalg.eigvalsh(bf.polychoric_correlation(X))[0] < 0
    with pytest.warns(bf.DataWarning, match="largest change"):
        assert np.linalg.eigvalsh(bf.polychoric_correlation(X, smooth=True))[0] > 0


def test_no_normal_theory_on_polychorics():
    model = bf.ConfirmatoryBifactor(SURVEY.item_groups, correlation="polychoric").fit(GAPPED)
    with pytest.warns(bf.DoubtfulFitWarning, match="do not hold for polychoric"):
        assert list(model.fit_statistics().dropna().index) == ["df", "srmr", "srmr_bentler"]
    for call, message in [(model.standard_errors, "bootstrap"), (model.bic, r"bic\(X\)")]:
        with pytest.raises(ValueError, match=message):
            call()
    from_matrix = bf.ConfirmatoryBifactor().fit_covariance(bf.polychoric_correlation(GAPPED), 500)
    assert np.isnan(from_matrix.fit_statistics()["chi2"])
    assert not hasattr(model, "log_likelihood_") and model.n_parameters_ == 12 * (2 + 3)
    assert_allclose(model.bic(GAPPED), 60 * np.log(500) - 2 * model.score_samples(GAPPED).sum())


@pytest.mark.parametrize("correlation", ["pearson", "polychoric"])
def test_oblique_pattern_probabilities_equal_the_full_integral(correlation):
    X = make_bifactor(3000, n_group_factors=2, n_categories=3, group_correlation=0.4, missing_rate=0.1).data
    model = bf.ConfirmatoryBifactor([1] * 4 + [2] * 4 + [-1] * 2, oblique=True, correlation=correlation).fit(X**2)
    cuts = (
        model.thresholds_
        if correlation == "polychoric"
        else (np.array([0.5, 2.5]) - model.mean_[:, None]) / model.scale_[:, None]
    )
    root, unique = np.linalg.cholesky(model.factor_correlation_), np.sqrt(model.uniquenesses_)[:, None]
    logs, means, stds = full_grid(model.loadings_ @ root / unique, -cuts / unique, X[:60], "probit")
    assert_allclose(bf.pattern_log_likelihood(model, X[:60] ** 2), logs.mean(), atol=3e-4)
    if correlation == "polychoric":
        assert_allclose(model.score_samples(X[:60] ** 2), logs, atol=3e-3)
        assert_allclose(model.transform(X[:60] ** 2), means @ root.T, atol=0.01)
        assert_allclose(model.posterior_std(X[:60] ** 2)["general"], stds[:, 0], atol=0.02)


def test_errors_cancel_over_rows_and_rotation_changes_nothing():
    survey = load_conspiracist_beliefs()
    model = bf.ConfirmatoryBifactor(survey.item_groups, correlation="polychoric").fit(survey.data)
    unique = np.sqrt(model.uniquenesses_)[:, None]
    exact = bf.GradedBifactorIRT.from_parameters(model.loadings_ / unique, -model.thresholds_ / unique, link="probit")
    assert abs(model.score_samples(survey.data).sum() - exact.score_samples(survey.data.to_numpy()).sum()) < 1.5
    first, second = (
        bf.ExploratoryBifactor(3, oblique=o, correlation="polychoric", n_init=5).fit(GAPPED) for o in (False, True)
    )
    assert_allclose(first.score_samples(GAPPED), second.score_samples(GAPPED), atol=1e-7)


def test_probabilities_sum_to_one_and_samples_follow_them():
    X = make_bifactor(4000, items_per_group=3, n_categories=2).data.to_numpy()
    model = bf.SchmidLeiman(3, correlation="polychoric").fit(X)
    patterns = np.array(list(itertools.product([0, 1], repeat=9)))
    probabilities = np.exp(model.score_samples(patterns))
    assert_allclose(probabilities.sum(), 1, atol=5e-4)
    assert_allclose(np.cov(model.sample(100_000, 0).T), np.cov(patterns.T, aweights=probabilities, ddof=0), atol=0.004)
    assert_allclose(
        model.inverse_transform(np.zeros((1, 4)))[0], norm.sf(model.thresholds_[:, 0] / model.uniquenesses_**0.5)
    )


def test_continuous_scores_have_no_pattern_probability():
    X = make_bifactor(200).data
    with pytest.raises(ValueError, match="continuous"):
        bf.pattern_log_likelihood(bf.SchmidLeiman(3).fit(X), X)
