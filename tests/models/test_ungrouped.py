"""Learned structures that may leave items out, and correlations only where the data ask for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import clusters, codes, same_groups

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

MAKERS = {
    "uncorrelated": lambda n: bf.ExactBifactorALM(n, allow_ungrouped=True, oblique=False, n_init=2),
    "auto": lambda n: bf.ExactBifactorALM(n, allow_ungrouped=True, oblique="auto", n_init=2),
    "polychoric": lambda n: bf.ExactBifactorALM(n, allow_ungrouped=True, oblique=False, correlation="polychoric"),
    "graded": lambda n: bf.GradedBifactorIRT(n, allow_ungrouped=True),
}
each_model = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
THREE = make_bifactor(1, items_per_group=5).loadings
THREE[[0, 7, 14], 1:] = 0
ONE = np.column_stack([np.linspace(0.5, 0.7, 10), np.tile([0, 0.5], 5) * (np.arange(10) < 8)])


def check(model, truth):
    assert same_groups(model.item_groups_, truth.item_groups)
    assert_array_equal(model.item_groups_ < 0, truth.item_groups < 0)
    assert not codes(model) & {"weak_membership", "collapsed_factor", "rare_optimum"}


@each_model
def test_items_with_no_group_are_left_out(make):
    truth = make_bifactor(2500, loadings=THREE, n_categories=5, missing_rate=0.01)
    model = make(3).fit(truth.data)
    check(model, truth)
    assert_array_equal(model.reliability()["n_items"], [15, 4, 4, 4])
    if isinstance(model, bf.GradedBifactorIRT):
        given = bf.GradedBifactorIRT(item_groups=truth.item_groups).fit(truth.data)
    else:
        given = bf.ConfirmatoryBifactor(truth.item_groups, correlation=model.correlation).fit(truth.data)
    assert model.n_parameters_ == given.n_parameters_
    assert_allclose(model.communalities_, given.communalities_, atol=1e-3)


@each_model
@pytest.mark.parametrize("count", [1, "auto", (0, 1, 2)])
def test_a_single_wording_factor(make, count):
    truth = make_bifactor(2500, loadings=ONE, n_categories=5)
    check(make(count).fit(truth.data), truth)


def test_a_full_partition_stays_as_it_is():
    truth = make_bifactor(1500)
    full = bf.ExactBifactorALM(3, oblique=False).fit(truth.data)
    assert_allclose(MAKERS["uncorrelated"](3).fit(truth.data).loadings_, full.loadings_, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "uls"}, {"correlation": "polychoric"}], ids=str)
def test_groups_correlate_only_if_bic_asks_for_it(options):
    phi = np.eye(4)
    phi[1, 2] = phi[2, 1] = 0.6
    phi[1, 3] = phi[3, 1] = -0.4
    loadings = make_bifactor(1).loadings
    correlated = make_bifactor(3000, loadings=loadings @ np.linalg.cholesky(phi), n_categories=5).data
    second_order = make_bifactor(3000, loadings=clusters(0.6, np.full(15, 0.45), 5), n_categories=5).data
    for X, oblique in [(correlated, True), (second_order, False)]:
        wanted = bf.ExactBifactorALM(3, oblique=oblique, n_init=2, **options).fit(X)
        assert_array_equal(
            bf.ExactBifactorALM(3, oblique="auto", n_init=2, **options).fit(X).loadings_, wanted.loadings_
        )


def test_auto_tries_one_group_in_place_of_two():
    X = make_bifactor(500, loadings=np.column_stack([np.full(12, 0.6), (np.arange(12) < 4) * 0.5])).data
    assert bf.ExactBifactorALM(allow_ungrouped=True).fit(X).n_group_factors_ == 1


@pytest.mark.parametrize("seed", range(4))
def test_second_order_data_do_not_buy_correlations_with_a_collapsed_group(seed):
    loadings = np.column_stack([np.full(12, 0.55), np.kron(np.eye(3), np.full((4, 1), 0.45))])
    model = MAKERS["auto"](3).fit(make_bifactor(500, loadings=loadings, random_state=seed).data)
    assert_array_equal(model.factor_correlation_, np.eye(4))


def test_real_correlations_are_kept_when_items_may_be_left_out():
    phi = np.eye(4)
    phi[1, 2] = phi[2, 1] = 0.5
    model = MAKERS["auto"](3).fit(make_bifactor(3000, loadings=THREE @ np.linalg.cholesky(phi)).data)
    assert_allclose(np.triu(model.factor_correlation_, 1).max(), 0.5, atol=0.1)
