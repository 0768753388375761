"""Wording factors, pairs and domains in the regularized estimate, against planted truth."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import clusters, codes, crossed, finding, gap, item_sets, nested, omega_h, true_omega

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

WORDED = make_bifactor(1500, loadings=crossed()).data
WORDED_ITEMS = list(WORDED.columns[2::3])


@pytest.fixture(scope="module")
def worded():
    return bf.RegularizedBifactor().fit(WORDED)


def test_a_wording_factor_is_found_beside_the_general_one(worded):
    assert worded.factor_names_ == ["general", "group_1", "group_2", "group_3", "crossing_1"]
    assert gap(worded.loadings_, crossed()) < 0.15
    assert omega_h(worded) == pytest.approx(true_omega(crossed()), abs=0.03)
    assert worded.omega_interval_[0] < true_omega(crossed()) < worded.omega_interval_[1]
    assert codes(worded) == {"automatic_count", "crossing_factor"}
    assert list(finding(worded, "crossing_factor").items) == WORDED_ITEMS
    assert finding(worded, "crossing_factor").kind == "note"


def test_a_crossing_factor_counts_against_omega_and_is_no_subscale(worded):
    table = worded.reliability()
    sums = worded.loadings_.sum(axis=0)
    assert table.loc["general", "omega_hierarchical"] == pytest.approx(
        sums[0] ** 2 / (sums @ sums + worded.uniquenesses_.sum())
    )
    assert table.loc["crossing_1", ["omega", "omega_hierarchical", "alpha"]].isna().all()
    assert table["ecv"].sum() == pytest.approx(1)
    assert set(worded.item_groups_) == {1, 2, 3}
    assert "3 group factors and 1 crossing factor" in worded.summary().title


def test_a_layered_model_is_stored_whole(worded, tmp_path):
    bf.save_model(worded, tmp_path / "model.json")
    for copy in (bf.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(worded))):
        assert str(copy.summary()) == str(worded.summary())
        assert_array_equal(copy.transform(WORDED), worded.transform(WORDED))


@settings(max_examples=3)
@given(st.permutations(range(18)))
def test_the_order_of_the_items_changes_nothing(worded, order):
    model = bf.RegularizedBifactor().fit(WORDED.iloc[:, order])
    assert gap(model.loadings_, worded.loadings_[order]) < 0.01


@pytest.mark.parametrize("key", [None, WORDED_ITEMS], ids=["found", "given"])
def test_wording_on_reversed_items_is_said_to_match_the_key(key):
    X = WORDED.assign(**{name: -WORDED[name] for name in WORDED_ITEMS})
    model = bf.RegularizedBifactor(reverse=key).fit(X)
    expected = "match the reverse key" if key else "match the items that load negatively"
    assert expected in finding(model, "crossing_factor").message
    assert omega_h(model) == pytest.approx(true_omega(crossed()), abs=0.03)


def test_acquiescence_is_fitted_as_wording_and_its_own_omega_is_given():
    signs = np.tile([1, -1], 12)
    keyed = np.column_stack([crossed(4)[:, :-1], 0.22 * signs])
    X = make_bifactor(2000, loadings=keyed).data * signs
    message = finding(bf.RegularizedBifactor(reverse=list(X.columns[1::2])).fit(X), "crossing_factor").message
    assert "Acquiescence" in message
    assert float(message.split("up to ")[1][:4]) == pytest.approx(true_omega(keyed), abs=0.03)


def test_a_given_count_includes_the_crossing_factor(worded):
    assert_allclose(bf.RegularizedBifactor(4).fit(WORDED).loadings_, worded.loadings_, atol=0.005)
    assert bf.RegularizedBifactor([2, 3, 4]).fit(WORDED).factor_names_ == worded.factor_names_


def test_given_groups_keep_their_names_and_order_beside_a_crossing_factor():
    groups = {"c": list(WORDED.columns[12:]), "crossing_1": list(WORDED.columns[:6]), "b": list(WORDED.columns[6:12])}
    model = bf.RegularizedBifactor(item_groups=groups).fit(WORDED)
    assert model.factor_names_ == ["general", "c", "crossing_1", "b", "crossing_2"]
    assert_array_equal(model.item_groups_, np.repeat([2, 3, 1], 6))
    assert "moved_items" not in codes(model)


def test_near_duplicates_are_a_pair():
    truth = crossed(wording=0)
    truth[[5, 8], -1] = 0.45
    model = bf.RegularizedBifactor().fit(make_bifactor(1500, loadings=truth).data)
    assert finding(model, "crossing_factor").items == ("item_6", "item_9")
    assert "pair" in finding(model, "crossing_factor").message
    assert codes(model) == {"automatic_count", "crossing_factor"}


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_within_a_group_is_found_beside_one_across_groups(seed):
    """The first bends its group's factor toward itself, so that no residual points to it."""
    pairs = np.zeros((18, 2))
    pairs[[0, 1], 0] = pairs[[5, 8], 1] = 0.45
    truth = np.column_stack([crossed()[:, :-1], pairs])
    model = bf.RegularizedBifactor().fit(make_bifactor(1000, loadings=truth, random_state=seed).data)
    named = {note.items for note in model.diagnostics_ if note.code == "crossing_factor"}
    assert named == {("item_1", "item_2"), ("item_6", "item_9")}
    assert omega_h(model) == pytest.approx(true_omega(truth), abs=0.04)


def test_the_key_finds_wording_in_a_scale_with_no_groups():
    truth = np.column_stack([np.linspace(0.5, 0.7, 10), np.tile([0, 0.4], 5)])
    X = make_bifactor(300, loadings=truth).data * np.tile([1, -1], 5)
    model = bf.RegularizedBifactor(reverse=list(X.columns[1::2])).fit(X)
    assert "revers" in finding(model, "crossing_factor").message
    assert omega_h(model) == pytest.approx(true_omega(truth), abs=0.05)


def test_easy_and_hard_binary_items_are_no_crossing_factor():
    latent = make_bifactor(3000, loadings=clusters(0.7, np.linspace(0.3, 0.5, 18), 6)).data
    model = bf.RegularizedBifactor().fit((latent > np.tile([-1.2, 1.2], 9)).astype(int))
    assert "crossing_factor" not in codes(model)


def test_domains_get_factors_of_their_own():
    model = bf.RegularizedBifactor().fit(make_bifactor(2000, loadings=nested()).data)
    assert model.factor_names_[-3:] == ["domain_1", "domain_2", "domain_3"]
    assert item_sets(np.abs(model.loadings_[:, -3:]) > 0.15) == item_sets(nested()[:, -3:])
    assert omega_h(model) == pytest.approx(true_omega(nested()), abs=0.03)
    assert "parents='auto'" in " ".join(model.summary().structure)
    for domain, items in zip(model.factor_names_[-3:], np.abs(model.loadings_[:, -3:]).T > 0.15, strict=True):
        groups = ", ".join(model.factor_names_[group] for group in np.unique(model.item_groups_[items]))
        assert f"{domain} holds {groups}" in " ".join(model.summary().structure)


def test_the_interval_allows_for_domains_that_a_given_count_has_no_room_for():
    model = bf.RegularizedBifactor(9).fit(make_bifactor(2000, loadings=nested()).data)
    assert model.n_group_factors_ == 9
    assert model.omega_interval_[0] < true_omega(nested()) < model.omega_interval_[1]
    assert "parents='auto'" in " ".join(model.summary().structure)


def test_resamples_add_no_layer_to_given_groups():
    """The wording is so faint that only some resamples would show it."""
    X = make_bifactor(500, loadings=crossed(wording=0.27), random_state=1).data
    model = bf.RegularizedBifactor(item_groups=np.arange(18) // 6).fit(X)
    assert model.n_group_factors_ == 3
    assert bf.bootstrap(model, X, 4).n_failed == 0


def test_resamples_find_the_domains_again():
    X = make_bifactor(2000, loadings=nested()).data
    result = bf.bootstrap(bf.RegularizedBifactor(), X, 2)
    assert result.n_failed == 0
    assert gap(*result.loading_samples) < 0.3
