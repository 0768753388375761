"""`pattern_` hands an explored structure to a confirmatory model."""

import numpy as np
import pytest
from plain import SURVEY, codes, crossed, omega_h, true_omega
from sklearn.exceptions import NotFittedError

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.models.common.factors import Factors

STRONG = make_bifactor(3000, n_group_factors=3, items_per_group=4, n_categories=4)


@pytest.mark.parametrize(
    "model",
    [
        bf.RegularizedBifactor(3),
        bf.SchmidLeiman(3),
        bf.ExploratoryBifactor(3, rotation="slid"),
        bf.ExactBifactorALM(3, oblique=False),
        bf.ExactHierarchicalALM((0, 0, 0)),
        bf.GradedBifactorIRT(3),
    ],
    ids=repr,
)
def test_the_pattern_lists_each_factors_salient_items(model):
    with pytest.raises(NotFittedError):
        _ = model.pattern_
    pattern = model.fit(STRONG.data).pattern_
    assert list(pattern) == model.factor_names_[1:]
    assert sorted(pattern.values()) == sorted(list(STRONG.data.columns[k : k + 4]) for k in (0, 4, 8))
    assert bf.ConfirmatoryBifactor(pattern).fit(STRONG.data).factor_names_ == model.factor_names_


def test_a_crossing_factor_is_confirmed_in_another_sample():
    first, second = (make_bifactor(2000, loadings=crossed(), random_state=seed).data for seed in (0, 1))
    confirmed = bf.ConfirmatoryBifactor(bf.RegularizedBifactor().fit(first).pattern_).fit(second)
    assert confirmed.fit_statistics()["cfi"] > 0.99
    assert omega_h(confirmed) == pytest.approx(true_omega(crossed()), abs=0.03)
    assert not codes(confirmed)


def test_the_pattern_follows_new_names_and_the_salience():
    model = bf.SchmidLeiman(3).fit(SURVEY.data).rename_factors({"group_1": "mood"})
    assert list(model.pattern_) == ["mood", "group_2", "group_3"]
    assert bf.SchmidLeiman(3, salience=0.9).fit(SURVEY.data).pattern_ == {}


def test_a_factor_on_all_items_goes_without_its_weakest():
    loadings = np.column_stack([np.full(4, 0.6), [0.3, -0.25, 0.3, -0.3]])
    members = Factors.of(loadings, np.eye(2), np.ones(4, dtype=int)).salient_members(0.2)
    assert members.T.tolist() == [[True] * 4, [True, False, True, True]]
