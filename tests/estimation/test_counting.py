"""Counting many groups, where partitions come from a rotation and from their neighbours instead of fresh searches."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from plain import clusters, correlations, same_groups
from scipy.cluster.hierarchy import cut_tree, linkage

from bifactor_sklearn.core.arrays import SymmetricMatrix
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.linear.sampling_variances import SamplingVariances
from bifactor_sklearn.estimation.partitions.candidates import Proposer, _cut_dendrogram
from bifactor_sklearn.estimation.partitions.counting import count_groups
from bifactor_sklearn.estimation.partitions.tree import Tree


@given(st.integers(0, 1000), st.integers(1, 9))
def test_a_dendrogram_is_cut_as_scipy_cuts_it(seed, n_clusters):
    merges = linkage(np.random.default_rng(seed).normal(size=(15, 3)), "ward")
    assert_array_equal(_cut_dendrogram(merges, n_clusters), cut_tree(merges, n_clusters)[:, 0])


def test_a_partition_is_resized_by_splitting_its_loosest_group_or_merging_its_closest():
    matrix = correlations(clusters(0.5, np.full(16, 0.5), 4))
    truth = np.arange(16) // 4
    proposer = Proposer(matrix, Tree.flat(4), 3, np.random.default_rng(0))
    assert same_groups(proposer.resized(np.minimum(truth, 2), 1)[0], truth)
    assert same_groups(proposer.resized(np.where(np.arange(16) < 2, 4, truth), 1)[0], truth)


@pytest.mark.parametrize(("n_samples", "linked"), [(500, 0.0), (5000, 0.5)])
def test_many_groups_are_counted_whether_or_not_uncorrelated_ones_fit(n_samples, linked):
    rng = np.random.default_rng(1)
    loadings = clusters(rng.uniform(0.3, 0.5, 48), rng.uniform(0.5, 0.7, 48), 4)
    phi = np.eye(13)
    phi[1:, 1:] += np.kron(np.eye(6), [[0, linked], [linked, 0]])
    X = make_bifactor(n_samples, loadings=loadings @ np.linalg.cholesky(phi)).data
    assert count_groups(SamplingVariances.normal(SymmetricMatrix(X.corr().to_numpy()), n_samples), 16, 0) == 12
