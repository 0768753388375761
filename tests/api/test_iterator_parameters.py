"""A parameter that is given as an iterator behaves as the list of its values."""

import pytest
from numpy.testing import assert_allclose

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor

TRUTH = make_bifactor(400, items_per_group=4)
X = TRUTH.data.assign(item_1=-TRUTH.data["item_1"])
GROUPS = {name: list(X)[4 * k : 4 * k + 4] for k, name in enumerate("abc")}


def generator(values):
    yield from values


@pytest.mark.parametrize(
    ("make", "data"),
    [
        (lambda given: bf.CorrelatedFactors(given(TRUTH.item_groups), reverse=given(["item_1"])), X),
        (lambda given: bf.CorrelatedFactors({name: given(items) for name, items in GROUPS.items()}), X),
        (
            lambda given: bf.MultiGroupBifactor(bf.CorrelatedFactors(given(TRUTH.item_groups)), "g"),
            X.assign(g=["a", "b"] * 200),
        ),
    ],
)
def test_the_bootstrap_repeats_the_fit_before_and_after_saving(make, data, tmp_path):
    wanted = bf.bootstrap(make(list).fit(data), data, 4, random_state=0).loadings
    model = make(generator).fit(data)
    bf.save_model(model, tmp_path / "model.json")
    for each in (model, bf.load_model(tmp_path / "model.json")):
        assert_allclose(bf.bootstrap(each, data, 4, random_state=0).loadings, wanted)


def test_a_real_change_is_still_noticed():
    model = bf.CorrelatedFactors(GROUPS, reverse=iter(["item_1"])).fit(X)
    with pytest.raises(ValueError, match=r"changed since the fit \(reverse\)"):
        bf.bootstrap(model.set_params(reverse=iter(["item_2"])), X, 4)


def test_an_address_in_an_older_file_is_no_change():
    model = bf.CorrelatedFactors(GROUPS, reverse=["item_1"]).fit(X)
    wanted = bf.bootstrap(model, X, 4, random_state=0).loadings
    model._fit.settings["reverse"] = "<list_iterator object at 0x7f3a2c1b5d20>"
    assert_allclose(bf.bootstrap(model, X, 4, random_state=0).loadings, wanted)
