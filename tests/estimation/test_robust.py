"""MLR and WLSMV: their kernels against plain formulas, and their reach. test_rivals.py holds them against lavaan."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain import GAPPED, SURVEY, codes

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.statistics import influence
from bifactor_sklearn.estimation.statistics.polychoric import polychorics

WLSMV, MLR = {"method": "wlsmv", "correlation": "polychoric"}, {"method": "mlr", "correlation": "pearson"}
each_method = pytest.mark.parametrize("options", [WLSMV, MLR], ids=["wlsmv", "mlr"])


def test_influences_predict_how_the_estimates_vary():
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), (500, 1500))
    answers = np.digitize(latent, [0.0, 1.0]).astype(np.int8)
    answers[:, :500, 0] = -1
    found = [
        influence.Influence(each, np.ones(1500), polychorics(each, np.ones(1500), list("abc")), True)
        for each in answers
    ]
    estimates = np.array([each.estimates for each in found])
    assert_allclose(np.mean([each.variances for each in found], axis=0), estimates.var(axis=0), rtol=0.2)
    assert_allclose(found[0].correlation_times(np.eye(9)), np.corrcoef(estimates.T), atol=0.15)
    assert_allclose(found[0].squared_norm(), np.sum(found[0].correlation_times(np.eye(9)) ** 2))


def test_single_precision_changes_no_printed_digit(monkeypatch):
    data = make_bifactor(3000, n_group_factors=5, items_per_group=10, n_categories=4)
    model = bf.ConfirmatoryBifactor(data.item_groups, **WLSMV)
    single = model.fit(data.data).fit_statistics(), model.standard_errors().loadings
    monkeypatch.setattr(influence, "DOUBLE_PRECISION", 10**6)
    assert_allclose(single[0], model.fit(data.data).fit_statistics(), rtol=2e-5)
    assert_allclose(single[1], model.standard_errors().loadings, rtol=2e-5)


@each_method
@settings(max_examples=5)
@given(seed=st.integers(0, 99))
def test_weights_are_repeated_rows_in_any_order(options, seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 4, len(GAPPED))
    repeated = GAPPED.loc[GAPPED.index.repeat(weights)].sample(frac=1, random_state=seed)
    one = bf.SecondOrderFactors(SURVEY.item_groups, **options).fit(GAPPED, sample_weight=weights)
    other = bf.SecondOrderFactors(SURVEY.item_groups, **options).fit(repeated)
    assert_allclose(one.fit_statistics(), other.fit_statistics(), rtol=1e-4, atol=1e-8)
    assert_allclose(one.standard_errors().loadings, other.standard_errors().loadings, rtol=1e-3)
    indices = one.modification_indices(GAPPED, weights)["chi2"]
    assert_allclose(indices, other.modification_indices(repeated)["chi2"], rtol=1e-3, atol=1e-3)


@each_method
@pytest.mark.parametrize(
    "model",
    [
        bf.ExploratoryBifactor(3, rotation="slid", n_init=10),
        bf.SchmidLeiman(3, n_init=5),
        bf.ExactBifactorALM([0, 3], oblique=False, n_init=2),
        bf.ExactHierarchicalALM([0, 0, 0], n_init=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_linear_estimator_has_them(model, options):
    X = make_bifactor(3000, n_group_factors=3, items_per_group=5, n_categories=4, missing_rate=0.02).data
    statistics = model.set_params(**options).fit(X).fit_statistics()
    assert statistics["rmsea"] < 0.05 and statistics["chi2"] != statistics["chi2_unscaled"]
    errors = model.standard_errors().loadings.to_numpy()
    assert np.isfinite(errors).all() and 0.005 < np.median(errors[:, 0]) < 0.05
    if isinstance(model, bf.ExactBifactorALM):
        given = bf.ConfirmatoryBifactor(model.item_groups_, **options).fit(X)
        assert_allclose(statistics, given.fit_statistics(), rtol=1e-4)
        assert_allclose(model.selection_.loc[3, "chi2"], statistics["chi2"])


def test_rotated_errors_under_wlsmv_are_those_of_resampling():
    X = make_bifactor(2000, n_group_factors=3, items_per_group=4, n_categories=3).data
    model = bf.CorrelatedFactors(np.repeat(range(3), 4), cross_loadings=True, n_init=3, **WLSMV).fit(X)
    resampled = bf.bootstrap(model, X, 150).loadings["se"].to_numpy()
    assert_allclose(model.standard_errors().loadings.to_numpy().ravel(), resampled, rtol=0.25)


@each_method
def test_pairs_that_nobody_answered_are_left_out(options):
    X = make_bifactor(3000, n_group_factors=3, items_per_group=5, n_categories=5).data.astype(float)
    X.iloc[:1500, 0] = X.iloc[1500:, 7] = np.nan
    statistics = bf.ConfirmatoryBifactor(np.repeat(range(3), 5), **options).fit(X).fit_statistics()
    assert statistics["df"] == 105 - 1 - 30 and statistics["p_value"] > 0.001


def test_a_heywood_case_under_wlsmv_is_the_best_fit_on_the_bound():
    X = bf.datasets.load_icar().data.dropna()
    model = bf.ConfirmatoryBifactor(np.repeat(range(4), 4), **WLSMV).fit(X)
    assert "heywood" in codes(model) and abs(model.uniquenesses_.min() - 0.005) < 1e-4
    assert 73.43 < model.fit_statistics()["chi2_unscaled"] < 73.6  # lavaan has 73.43, with a uniqueness of -0.35


def test_a_negative_scale_for_a_difference_falls_back_on_satorras():
    small, large = (
        bf.rival_models(SURVEY.item_groups, **MLR)[name].fit(GAPPED) for name in ("second order", "bifactor")
    )
    usual = bf.likelihood_ratio_test(small, large)
    object.__setattr__(small._fit.robust.scaling, "scale", 0.1)
    other = bf.likelihood_ratio_test(small, large)
    assert "not positive" in other.attrs["note"] and abs(other["chi2"] / usual["chi2"] - 1) < 0.25


def test_sampling_weights_are_not_passed_over():
    weights = np.random.default_rng(0).lognormal(0, 0.6, len(GAPPED))
    assert "sampling_weights" in codes(
        bf.ConfirmatoryBifactor(**MLR).fit(GAPPED, sample_weight=weights / weights.mean())
    )


def test_what_makes_no_sense_is_refused_with_the_cure():
    wide = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (300, 151)).astype(float))
    for call, cure in [
        (lambda: bf.SchmidLeiman(method="wlsmv").fit(GAPPED), "correlation='polychoric'"),
        (lambda: bf.SchmidLeiman(method="mlr", correlation="polychoric").fit(GAPPED), "method='wlsmv'"),
        (lambda: bf.SchmidLeiman(**MLR).fit_covariance(GAPPED.cov(), 500), r"call fit\(X\)"),
        (lambda: bf.SchmidLeiman(**WLSMV).fit(wide), "limit for method='wlsmv' is 150"),
        (lambda: bf.SchmidLeiman(**MLR).fit(wide.mask(np.eye(300, 151) > 0)), "with missing answers is 150"),
        (lambda: bf.ConfirmatoryBifactor(correlation="polychoric").fit(GAPPED).standard_errors(), "method='wlsmv'"),
    ]:
        with pytest.raises(ValueError, match=cure):
            call()
    plain = bf.ConfirmatoryBifactor(correlation="polychoric").fit(GAPPED)
    assert "method='wlsmv'" in plain.fit_statistics().attrs["note"]
    fits = bf.ConfirmatoryBifactor().fit(GAPPED), bf.ConfirmatoryBifactor(SURVEY.item_groups, **MLR).fit(GAPPED)
    with pytest.raises(ValueError, match="different methods"):
        bf.likelihood_ratio_test(*fits)


def test_a_robust_modification_index_is_centered_in_a_heywood_case():
    """On a bound the model's own scores do not average zero. The figure is release 2's, from residualized scores."""
    X = bf.datasets.load_holzinger_swineford().data.iloc[:35, [0, 1, 3, 5, 6, 8, 9, 11, 12]]
    model = bf.CorrelatedFactors(list("aaabbbccc"), **MLR).fit(X)
    indices = model.modification_indices(X).set_index(["item", "other"])["chi2"]
    assert "heywood" in codes(model) and indices[X.columns[2], "c"] == pytest.approx(2.400, abs=1e-3)
