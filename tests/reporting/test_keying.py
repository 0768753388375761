"""The direction of factors, and the keys of sum scores."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import SURVEY, clusters, codes, finding, same_groups

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

X, GROUPS = SURVEY.data, SURVEY.item_groups
MAKERS = {
    "rotation": lambda **more: bf.ExploratoryBifactor(3, n_init=20, oblique=True, **more),
    "one factor": lambda **more: bf.ExploratoryBifactor(0, **more),
    "schmid-leiman": lambda **more: bf.SchmidLeiman(3, n_init=5, **more),
    "exact": lambda **more: bf.ExactBifactorALM(3, n_init=2, oblique=False, **more),
    "confirmatory": lambda **more: bf.ConfirmatoryBifactor(GROUPS, oblique=True, **more),
    "regularized": lambda **more: bf.RegularizedBifactor(3, **more),
    "graded": lambda **more: bf.GradedBifactorIRT(item_groups=GROUPS, **more),
}


def recoded(items):
    return X.assign(**{item: 3 - X[item] for item in items})


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@given(chosen=st.lists(st.sampled_from(list(X)), min_size=5, unique=True))
def test_a_key_gives_the_scores_and_reliability_of_the_recoded_answers(make, chosen):
    clean, model = make(reverse=[]).fit(X), make(reverse=chosen).fit(recoded(chosen))
    assert_allclose(model.transform(recoded(chosen)), clean.transform(X), atol=5e-3)
    assert_allclose(model.reliability(), clean.reliability(), atol=2e-3)
    assert set(model.reliability().attrs["reversed"]) == set(chosen)
    assert not codes(model) & {"arbitrary_direction", "doubtful_key"}
    if hasattr(model, "second_order_loadings_"):
        assert_allclose(model.second_order_loadings_, clean.second_order_loadings_, atol=1e-3)


@pytest.mark.parametrize("name", ["rotation", "one factor", "schmid-leiman"])
def test_errors_follow_a_keyed_rotation(name):
    chosen = list(X)[:9]
    model = MAKERS[name](reverse=chosen).fit(recoded(chosen))
    assert_allclose(model.standard_errors().loadings, MAKERS[name]().fit(X).standard_errors().loadings, atol=2e-3)


@pytest.mark.parametrize("name", ["schmid-leiman", "confirmatory", "graded"])
def test_arbitrary_directions_and_contradicted_keys_are_named(name):
    assert "general" in finding(MAKERS[name]().fit(recoded(X.columns[::2])), "arbitrary_direction").message
    message = finding(MAKERS[name]().fit(recoded(["item_2", "item_3"])), "arbitrary_direction").message
    assert "group_" in message and "general" not in message
    assert "arbitrary_direction" not in codes(MAKERS[name]().fit(recoded(["item_2", "item_6"])))
    assert finding(MAKERS[name](reverse=["item_2"]).fit(X), "doubtful_key").items == ("item_2",)


def test_every_table_says_what_it_reversed():
    answers = recoded(["item_2"])
    model = bf.ConfirmatoryBifactor(GROUPS, reverse=["item_2"]).fit(answers)
    result, summary = bf.bootstrap(model, answers, 2), model.summary()
    for table in (model.reliability(), model.reliability(by="item"), summary.reliability, result.reliability):
        assert table.attrs["reversed"] == ["item_2"]
    for text in (str(summary), summary.to_html(), summary.to_latex().replace("\\_", "_"), repr(result)):
        assert "Scored in reverse: item_2." in " ".join(text.split())
    assert "No item was scored in reverse" in model.reliability(reverse=False).attrs["note"]


def test_only_clear_evidence_reverses_an_item():
    def reversed_items(loadings, phi=None):
        return bf.bifactor_indices(loadings, phi).attrs["reversed"]

    assert reversed_items(clusters(np.repeat([0.3, -0.12, -0.05], 4), np.full(12, 0.6), 4)) == []
    assert reversed_items(np.c_[[0.7, 0.6, 0.5, -0.1]]) == [] and reversed_items(np.c_[[0.7, 0.6, 0.5, -0.3]]) == ["x3"]
    assert reversed_items(clusters([-0.05, *[0.5] * 7], [-0.6, *[0.5] * 7], 4)) == ["x0"]
    phi = np.array([[1, 0, 0], [0, 1, 0.7], [0, 0.7, 1]])
    assert reversed_items(clusters(np.repeat([0.3, -0.3], 4), np.full(8, 0.7), 4), phi) == []


def test_indices_honour_labels():
    names = ["general", "a", "b", "c"]
    frame, phi = pd.DataFrame(SURVEY.loadings * 0.9, X.columns, names), pd.DataFrame(np.eye(4), names, names)
    phi.loc["a", "b"] = phi.loc["b", "a"] = 0.4
    wanted, order = bf.bifactor_indices(frame, phi), ["c", "a", "general", "b"]
    for given_phi in (phi, phi.loc[order, order[::-1]], phi.loc[order, order].to_numpy()):
        assert_allclose(bf.bifactor_indices(frame[order].assign(h2=0.5), given_phi).loc[names], wanted)
    summary = bf.ConfirmatoryBifactor(GROUPS, oblique=True).fit(X).summary()
    assert_allclose(
        bf.bifactor_indices(summary.loadings, summary.factor_correlation), summary.reliability.drop(columns="alpha")
    )
    with pytest.raises(ValueError, match="Put the general factor first"):
        bf.bifactor_indices(frame[order].to_numpy())
    with pytest.raises(ValueError, match="factor_correlation is labelled"):
        bf.bifactor_indices(frame, phi.rename(index={"a": "z"}))


def test_a_schmid_leiman_subscale_keeps_its_items_when_its_factor_is_the_general_one():
    gamma = np.repeat([0.999, 0.7, 0.6, 0.7], 4)
    truth = make_bifactor(3000, loadings=clusters(0.7 * gamma, 0.7 * np.sqrt(1 - gamma**2), 4))
    model = bf.SchmidLeiman(4).fit(truth.data)
    assert same_groups(model.item_groups_, np.arange(16) // 4) and model.item_groups_.min() > 0
    assert_array_equal(model.reliability()["n_items"], [16, 4, 4, 4, 4])
    assert_allclose(model.reliability()["omega"].iloc[-1], 2.8**2 / (2.8**2 + 4 * 0.51), atol=0.02)
    assert "group_4" in finding(model, "collapsed_factor").message
