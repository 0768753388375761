"""Learning the tree of a hierarchical model."""

import numpy as np
import pytest
from plain import clusters, finding, item_sets, omega_h, true_omega

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.estimation.layers.shapes import Shape


def planted(spans, seed=0):
    """A factor on each span of items, with loadings far from proportional."""
    rng = np.random.default_rng(seed)
    loadings = np.zeros((spans[0][1], len(spans)))
    for factor, (start, end) in enumerate(spans):
        signs = rng.choice([-1, 1], end - start) if factor else 1
        loadings[start:end, factor] = signs * rng.uniform(0.6, 1.6, end - start)
    return loadings / np.sqrt(np.sum(loadings**2, axis=1, keepdims=True) + 1)


UNEVEN = planted([(0, 22), (0, 10), (10, 16), (16, 22), (0, 5), (5, 10)])
DEEP = planted([(0, 28), (0, 16), (16, 22), (22, 28), (0, 10), (10, 16), (0, 5), (5, 10)])


def test_a_shape_becomes_a_tree_and_loses_the_domains_that_a_merge_empties():
    shape = Shape(np.arange(5), (frozenset([0, 1]), frozenset([0, 1, 2])))
    assert shape.tree().parents == (0, 1, 2, 2, 1, 0, 0)
    assert shape.merged(frozenset([0, 1])).tree().parents == (0, 1, 1, 0, 0)
    assert shape.without(frozenset([0, 1, 2])).tree().parents == (0, 1, 1, 0, 0, 0)


@pytest.mark.parametrize("truth", [UNEVEN, DEEP], ids=["uneven", "deep"])
def test_depth_branching_and_membership_are_learned(truth):
    model = bf.ExactHierarchicalALM("auto", reverse=[]).fit(make_bifactor(2000, loadings=truth).data)
    assert item_sets(model.loadings_) == item_sets(truth)
    assert omega_h(model) == pytest.approx(true_omega(truth), abs=0.02)
    assert str(model.parents_) in finding(model, "automatic_count").message
    members = model.loadings_ != 0
    assert all(np.all(members[:, parent] >= members[:, child]) for child, parent in enumerate(model.parents_, 1))


@pytest.mark.parametrize(
    ("data", "options"), [({"n_categories": 4}, {"correlation": "polychoric"}), ({"missing_rate": 0.15}, {})], ids=str
)
def test_so_they_are_from_ordinal_and_incomplete_answers(data, options):
    X = make_bifactor(1500, loadings=UNEVEN, **data).data
    assert item_sets(bf.ExactHierarchicalALM("auto", **options).fit(X).loadings_) == item_sets(UNEVEN)


def test_flat_structures_stay_flat():
    assert bf.ExactHierarchicalALM("auto").fit(make_bifactor(1000, n_group_factors=4).data).parents_ == (0, 0, 0, 0)
    single = make_bifactor(500, loadings=clusters(0.6, np.zeros(9), 9)[:, :1]).data
    assert bf.ExactHierarchicalALM("auto").fit(single).parents_ == ()
    assert bf.ExactHierarchicalALM("auto").fit(single.iloc[:, :4]).parents_ == ()


def test_the_bootstrap_holds_the_learned_tree():
    X = make_bifactor(600, loadings=UNEVEN).data
    result = bf.bootstrap(bf.ExactHierarchicalALM("auto", n_init=2, reverse=[]).fit(X), X, 2)
    assert result.loading_samples.shape == (2, 22, 6)


def test_other_text_than_auto_is_refused():
    with pytest.raises(ValueError, match="Or pass 'auto'"):
        bf.ExactHierarchicalALM("learn").fit(make_bifactor(100).data)


def test_cross_loadings_are_no_domain():
    truth = clusters(np.linspace(0.4, 0.6, 20), np.tile([0.35, 0.6, 0.45, 0.55, 0.4], 4), 5)
    truth[[0, 5, 10, 15], [2, 3, 4, 1]] = 0.3
    assert bf.ExactHierarchicalALM("auto", n_init=2).fit(make_bifactor(2000, loadings=truth).data).parents_ == (0,) * 4
