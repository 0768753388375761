import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import GAPPED, SURVEY, codes, gap, implied, numeric_gradient, same_groups
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.linear.fiml import FullInformation
from bifactor_sklearn.estimation.statistics.sample_moments import saturated_moments


def row_logs(values, mean, covariance):
    seen = ~np.isnan(values)
    return np.array(
        [multivariate_normal.logpdf(r[s], mean[s], covariance[np.ix_(s, s)]) for r, s in zip(values, seen, strict=True)]
    )


def test_rows_are_scored_from_their_own_items():
    model, values = bf.ExactBifactorALM(3, n_init=2).fit(GAPPED), GAPPED.to_numpy()
    sigma = implied(model)
    logs = row_logs(values, model.mean_, sigma * np.outer(model.scale_, model.scale_))
    assert_allclose(model.score_samples(GAPPED), logs)
    assert_allclose(model.log_likelihood_, logs.sum())
    for row, score, std in zip(
        values[:20], model.transform(GAPPED), model.posterior_std(GAPPED).to_numpy(), strict=False
    ):
        seen = ~np.isnan(row)
        structure = (model.loadings_ @ model.factor_correlation_)[seen]
        weights = np.linalg.solve(sigma[np.ix_(seen, seen)], structure)
        assert_allclose(score, ((row - model.mean_) / model.scale_)[seen] @ weights)
        assert_allclose(std**2, 1 - np.diag(structure.T @ weights))


def test_gradients_of_the_full_information_deviance():
    rng = np.random.default_rng(0)
    deviance = FullInformation(GAPPED.to_numpy()[:60] - 1.5, rng.uniform(1, 2, 60))
    point = [rng.normal(0, 0.4, (1, 12, 3)), rng.uniform(0.3, 1, (1, 12)), rng.normal(0, 0.2, (1, 12))]
    for i, gradient in enumerate(deviance(*point)[1:]):
        numeric = numeric_gradient(lambda x, i=i: deviance(*point[:i], x, *point[i + 1 :])[0][0], point[i])
        assert_allclose(gradient, numeric, atol=1e-6)


def test_saturated_moments_maximize_the_likelihood():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 2)) @ [[1, 0.6], [0, 0.8]]
    values[values[:, 0] > 0.4, 1] = values[:3, 0] = np.nan
    values = values[~np.isnan(values).all(axis=1)]

    def covariance(x):
        root = np.array([[x[2], 0], [x[3], x[4]]])
        return root @ root.T

    best = minimize(lambda x: -row_logs(values, x[:2], covariance(x)).sum(), [0, 0, 1, 0, 1]).x
    found = saturated_moments(values, np.ones(len(values)), np.eye(3, 2, -1))
    assert found.converged
    assert_allclose(np.vstack([found.mean, found.covariance]), np.vstack([best[:2], covariance(best)]), atol=1e-3)


def test_gaps_that_depend_on_other_answers_leave_no_bias():
    truth = make_bifactor(20_000, items_per_group=4)
    X = truth.data.copy()
    X.loc[X["item_12"] > 0, ["item_1", "item_5"]] = np.nan
    model = bf.ConfirmatoryBifactor(truth.item_groups).fit(X)
    assert gap(model.loadings_, truth.loadings) < 0.04 and np.abs(model.mean_).max() < 0.04
    assert X["item_1"].mean() < -0.2
    with pytest.raises(ValueError, match=r"standard_errors\(X\)"):
        model.standard_errors()


@pytest.mark.parametrize(
    ("model", "n_categories"),
    [
        (bf.ExactBifactorALM(3, oblique=False), None),
        (bf.GradedBifactorIRT(3), 4),
        (bf.ConfirmatoryBifactor(SURVEY.item_groups, method="uls"), None),
        (bf.ConfirmatoryBifactor(SURVEY.item_groups, correlation="polychoric"), 4),
    ],
    ids=["exact", "irt", "least squares", "polychoric"],
)
def test_two_forms_linked_by_an_anchor(model, n_categories):
    """Nobody answers both of the first two groups, and no guess at those correlations may bias the fit."""
    truth = make_bifactor(60_000, items_per_group=4, n_categories=n_categories)
    X = truth.data.to_numpy(dtype=float, copy=True)
    X[::2, :4] = X[1::2, 4:8] = np.nan
    model.fit(X)
    assert same_groups(model.item_groups_, truth.item_groups) and gap(model.loadings_, truth.loadings) < 0.06
    if not isinstance(model, bf.GradedBifactorIRT):
        assert "unpaired_items" in codes(model) and model.residual_correlations().isna().sum().sum() == 32
        assert model.fit_statistics()["df"] == 42 - 16


@pytest.mark.parametrize(
    "model", [bf.GradedBifactorIRT(0), bf.ExploratoryBifactor(3, n_init=5, max_iter=50)], ids=["irt", "rotation"]
)
def test_forms_with_no_link_are_named(model):
    X = SURVEY.data.astype(float)
    X.iloc[::2, ::2] = X.iloc[1::2, 1::2] = np.nan
    with pytest.warns(bf.DataWarning, match="Nobody who answered item_2, item_4"):
        model.fit(X)
    assert ("not_identified" in codes(model)) == isinstance(model, bf.ExploratoryBifactor)


def test_an_uneven_tree_keeps_its_zeros_when_rows_are_incomplete():
    rng = np.random.default_rng(0)
    members = np.array([[1, 1, 0, 1, 0], [1, 1, 0, 0, 1], [1, 0, 1, 0, 0]]).repeat(5, axis=0)
    truth = members * rng.uniform(0.3, 0.55, members.shape) * np.c_[np.ones(15), rng.choice([-1, 1], (15, 4))]
    X = bf.datasets.make_bifactor(1500, loadings=truth, missing_rate=0.15).data
    model = bf.ExactHierarchicalALM((0, 0, 1, 1)).fit(X)
    assert model.converged_
    assert all(np.count_nonzero(solution.loadings, axis=1).max() == 3 for solution in model.solutions_)
