"""Several rows from one person are noticed, and stacked samples and resamples are not taken for them."""

import numpy as np
import pandas as pd
import pytest
from plain import codes

import bifactor_sklearn as bf
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.datasets import make_bifactor

FIRST, OTHERS = (make_bifactor(300, items_per_group=4, random_state=seed).data for seed in (0, 1))
SECOND = 0.6 * FIRST + 0.8 * OTHERS + 0.5
VISITS = pd.concat([FIRST, SECOND])
SAMPLES = pd.concat([FIRST, OTHERS])


def messages(X, weights=None):
    return [each.message for each in read_answers(X, weights).findings if each.code == "repeated_people"]


def by_total(X):
    return X.iloc[np.argsort(X.sum(axis=1).to_numpy())].reset_index(drop=True)


@pytest.mark.parametrize(
    ("X", "place"),
    [
        (VISITS, "X's index has only 300 different values in 600 rows"),
        (VISITS.sample(frac=1, random_state=0).rename(index="P{}".format), "X's index"),
        (VISITS.mask(np.random.default_rng(0).random(VISITS.shape) < 0.2), "X's index"),
        (pd.concat([FIRST, SECOND], keys=[1, 2], names=["visit", "who"]), "'who'"),
        (VISITS.reset_index(names="subject"), "Column 'subject'"),
        (SAMPLES.sort_index().rename_axis("study_id"), "'study_id'"),
        (pd.concat([FIRST, SECOND[:5]]).rename_axis("id"), "300 different values in 305 rows"),
    ],
)
def test_repeated_people_are_reported(X, place):
    (message,) = messages(X)
    assert place in message


@pytest.mark.parametrize(
    "X",
    [
        SAMPLES,
        SAMPLES.sort_index(),
        SAMPLES.rename_axis("id"),
        SAMPLES.sample(frac=1, replace=True, random_state=0),
        pd.concat([FIRST, OTHERS + 1], keys=["a", "b"]),
        pd.concat([by_total(FIRST), by_total(OTHERS)]),
        FIRST.rename_axis("id").sample(frac=1, replace=True, random_state=0).sort_index(),
        FIRST.set_axis(["f", "m"] * 150),
    ],
)
def test_stacked_samples_and_resamples_are_not(X):
    assert not messages(X)


def test_rows_without_weight_do_not_count():
    assert not messages(VISITS, np.repeat([1, 0], 300))


def test_occasions_as_populations_and_outside_variables():
    model = bf.ConfirmatoryBifactor()
    assert "repeated_people" in codes(bf.MultiGroupBifactor(model, "t").fit(VISITS.assign(t=np.repeat([1, 2], 300))))
    with pytest.warns(bf.DataWarning, match="same person"):
        bf.external_correlations(model.fit(FIRST), VISITS, OTHERS["item_1"])


def test_a_comparison_warns_unless_it_is_told_the_people(recwarn):
    models = {"one": bf.ConfirmatoryBifactor()}
    bf.compare_models(models, VISITS, cv=2, groups=VISITS.index)
    assert not [each for each in recwarn if "same person" in str(each.message)]
    with pytest.warns(bf.DataWarning, match="same person"):
        bf.compare_models(models, VISITS, cv=2)
