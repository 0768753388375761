"""Sparse patterns: their fit against plain formulas, the roles of their factors, and the search for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import clusters, correlations, crossed, item_sets, nested, numeric_gradient, same_groups

from bifactor_sklearn.core.arrays import SymmetricMatrix
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.layers import sparse
from bifactor_sklearn.estimation.layers.domains import cluster_groups
from bifactor_sklearn.estimation.layers.layout import tidy_layout
from bifactor_sklearn.estimation.layers.proposals import Proposals, capped
from bifactor_sklearn.estimation.layers.roles import Roles
from bifactor_sklearn.estimation.linear.noise_adjusted import AdjustedMatrix
from bifactor_sklearn.estimation.linear.sampling_variances import SamplingVariances


def sampled(loadings, n_samples=1000):
    return make_bifactor(n_samples, loadings=loadings).data.corr().to_numpy()


def test_the_gradient_and_the_information_are_those_of_the_deviance():
    loadings = crossed(size=3)
    free = loadings != 0
    start = np.r_[loadings[free], 1 - np.sum(loadings**2, axis=1)]

    def at(x, matrix):
        filled = np.zeros(free.shape)
        filled[free] = x[: free.sum()]
        return sparse._Evaluation(AdjustedMatrix(matrix, 400), free, filled, x[free.sum() :])

    def gradient(x, matrix):
        by_loading, by_uniqueness = at(x, matrix).gradient()
        return np.r_[by_loading[free], by_uniqueness]

    noisy = sampled(loadings, 400)
    assert_allclose(
        gradient(start, noisy), numeric_gradient(lambda x: -at(x, noisy).fit.deviance / 2, start), atol=1e-4
    )
    exact = correlations(loadings)
    hessian = [(gradient(start + h, exact) - gradient(start - h, exact)) / 2e-6 for h in 1e-6 * np.eye(len(start))]
    assert_allclose(at(start, exact).information(), -np.array(hessian), atol=1e-3)


def test_a_modification_index_is_near_the_drop_in_deviance():
    truth = crossed()
    truth[0, 2] = 0.15
    target = AdjustedMatrix(correlations(truth), 1000)
    without = sparse.fit_sparse(target, crossed() != 0, truth)
    tests = sparse.loading_tests(target, without)
    drop = without.deviance - sparse.fit_sparse(target, truth != 0, truth).deviance
    assert np.where(without.free, 0, tests.chi_square).argmax() == 2
    assert tests.chi_square[0, 2] == pytest.approx(drop, rel=0.15)
    assert tests.values[0, 2] == pytest.approx(0.15, abs=0.02)


def test_roles_do_not_depend_on_the_order_or_the_size_of_the_factors():
    methods = np.column_stack([np.tile([0.6, 0, 0], 8), np.tile([0, 0.6, 0], 8)])
    flat = clusters(0.5, np.full(24, 0.3), 6)
    roles = Roles.of(np.column_stack([flat[:, 0], methods, flat[:, 1:]]))
    assert (roles.groups, roles.domains, roles.crossing) == ([3, 4, 5, 6], [], [1, 2])
    roles = Roles.of(nested())
    assert (roles.groups, roles.domains, roles.crossing) == (list(range(1, 10)), [10, 11, 12], [])


def test_a_layout_restores_an_absorbed_group_and_needs_a_layer():
    assert item_sets(tidy_layout(np.delete(crossed(), 1, axis=1)).loadings) == item_sets(crossed())
    with_cross_loading = crossed()[:, :-1]
    with_cross_loading[0, 2] = 0.3
    assert tidy_layout(with_cross_loading) is None


def test_groups_are_clustered_only_where_they_have_domains():
    labels = np.array([0, 1, 2, 0, 1, 2, 0])
    sizes = np.linspace(0.5, 0.7, 7)
    assert same_groups(cluster_groups(correlations(np.column_stack([sizes, 0.55 * np.eye(3)[labels]]))), labels)
    assert cluster_groups(correlations(sizes[:, None])) is None


@pytest.mark.parametrize("truth", [crossed(), nested()], ids=["wording", "domains"])
def test_the_planted_layers_are_proposed(truth):
    proposals = Proposals(SamplingVariances.normal(SymmetricMatrix(sampled(truth)), 1000), 12, 0)
    planted = item_sets(truth[:, 4:] if truth.shape[1] == 5 else truth[:, 10:])
    assert planted in [item_sets(layout.layers.members) for layout in proposals.layouts(proposals.patterns)]


def test_a_sample_is_capped_by_what_it_is_worth():
    matrix = SymmetricMatrix(np.eye(4))
    assert capped(SamplingVariances.normal(matrix, 5000), 1000).n_samples == 1000
    assert capped(SamplingVariances(matrix, 5000, np.ones(4), np.full((4, 4), 3.0)), 1000).n_samples == 3000
    assert capped(SamplingVariances.normal(matrix, 300), 1000).n_samples == 300
