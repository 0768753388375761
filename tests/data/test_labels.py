"""Labels and codes that are not what they seem, and labelled arguments."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain import codes, finding
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bifactor_sklearn as bf
from bifactor_sklearn.data.answers.answers import read_answers
from bifactor_sklearn.datasets import make_bifactor
from bifactor_sklearn.rotation import Bifactor, Target, rotate

TRUTH = make_bifactor(1000, items_per_group=4)
LATENT, GROUPS, CFA = TRUTH.data, TRUTH.item_groups, bf.ConfirmatoryBifactor
AGREE = ["strongly disagree", "disagree", "neutral", "agree", "strongly agree"]
UNSURE = np.random.default_rng(0).random(LATENT.shape) < 0.06


def likert(latent):
    return latent.apply(lambda item: 1.0 + np.searchsorted([-1.3, -0.5, 0.3, 1.1], item))


def labelled(numbers, labels, order=None):
    text = numbers.map(lambda value: labels[int(value) - 1])
    return text.astype(pd.CategoricalDtype(order or labels, ordered=True))


def found_in(data, **options):
    return {each.code: each.items for each in read_answers(data, **options).findings}


X = likert(LATENT)


@pytest.mark.parametrize(
    "label", ["Don\u2019t know", "8. DK/Refused", "N/A", "Not applicable", "Prefer not to say", "NA"]
)
@pytest.mark.parametrize("first", [False, True])
def test_a_label_for_no_answer_is_a_gap(label, first):
    answers = labelled(X.mask(UNSURE, 6), [*AGREE, label], [label, *AGREE] if first else None)
    model, clean = CFA(GROUPS).fit(answers), CFA(GROUPS).fit(X.mask(UNSURE))
    assert_allclose(model.loadings_, clean.loadings_, atol=1e-9)
    assert codes(model) == (set() if label in ("NA", "N/A") else {"non_answer_label"})
    for later in (answers, answers.astype(object)):
        assert_allclose(model.transform(later), clean.transform(X.mask(UNSURE)), atol=1e-8)


@pytest.mark.parametrize(
    "labels",
    [
        ["no", "probably not", "don't know", "probably", "yes"],
        ["not sure", "a little sure", "fairly sure", "very sure", "certain"],
        ["does not apply", "hardly applies", "partly applies", "mostly applies", "fully applies"],
        ["None", "Mild", "Moderate", "Severe", "Extreme"],
        ["None", "1", "2", "3", "4"],
        ["A", "B", "C", "D", "E"],
        ["1 - never", "2 - seldom", "3 - sometimes", "4 - often", "5 - always"],
    ],
    ids=lambda labels: labels[0],
)
def test_real_answers_are_kept_in_peace(labels):
    answers = read_answers(labelled(X, labels))
    assert_array_equal(answers.values, X)
    assert not answers.findings


def test_numerals_that_were_sorted_as_text_are_read_as_numbers():
    numbers = (2.5 * LATENT + 5).round().clip(-1, 10).mask(UNSURE) + 0.0
    text = numbers.map(lambda value: "NA" if np.isnan(value) else f"{value:.0f}")
    assert_array_equal(read_answers(text.astype(pd.CategoricalDtype(ordered=True))).values, numbers)


@pytest.mark.parametrize(
    ("labels", "order", "code"),
    [
        (["low", "medium", "high"], ["high", "low", "medium"], "alphabetical_labels"),
        (["never", "Sometimes", "often"], ["never", "often", "Sometimes"], "alphabetical_labels"),
        (["2 days", "5 days", "10 days"], ["10 days", "2 days", "5 days"], "alphabetical_labels"),
        (["never", "sometimes", "always"], ["sometimes", "always", "never"], "disordered_categories"),
        (["mild", "moderate", "severe"], None, None),
    ],
)
def test_labels_in_the_wrong_order(labels, order, code):
    assert list(found_in(labelled(X.clip(2, 4) - 1, labels, order))) == ([code] if code else [])


@pytest.mark.parametrize(
    ("answers", "code", "n_items"),
    [
        (X.mask(UNSURE, 7), "missing_code", 12),
        (X.mask(UNSURE, 8), "missing_code", 12),
        (X.mask(UNSURE, -1), "missing_code", 12),
        (X.assign(item_3=X["item_3"].mask(X.index == 5, 7)), "missing_code", 1),
        (X.assign(item_3=X["item_3"].mask(X.index == 5, 6)), "missing_code", 1),
        (X.assign(item_3=X["item_3"].mask(X.index < 3, 0)), "missing_code", 1),
        (
            X.assign(item_1=(2 * LATENT["item_1"] + 5).round().clip(0, 10), item_3=X["item_3"].mask(X.index < 3, 9)),
            "missing_code",
            1,
        ),
        ((20 * LATENT + 50).round().clip(0, 100).mask(UNSURE, -1), "missing_code", 12),
        (X.mask(UNSURE, 6), "disordered_categories", 10),
        (X.mask(UNSURE, 0), "disordered_categories", 10),
        (X.assign(subject=np.arange(1000) % 180), "not_an_item", 1),
        (X.assign(v13=18 + np.arange(1000) % 47), "not_an_item", 1),
        (X.assign(Gender=1 + np.arange(1000) % 2), "not_an_item", 1),
        (LATENT.assign(age=18 + np.arange(1000) % 47), "not_an_item", 1),
    ],
    ids=range(14),
)
def test_what_is_off_the_shared_scale_is_named(answers, code, n_items):
    found = found_in(answers)
    assert list(found) == [code] and n_items <= len(found[code]) <= n_items + 2 * (n_items > 1)


@given(seed=st.integers(0, 999), n=st.sampled_from([100, 300, 1000]), floor=st.sampled_from([-2, -1, 0]))
def test_floored_and_mixed_scales_raise_no_alarm(seed, n, floor):
    latent = make_bifactor(n, items_per_group=4, random_state=seed).data
    assert not found_in((2.6 * latent + floor).round().clip(0, 10))
    seven = (1.5 * latent["item_2"] + 4).round().clip(1, 7)
    assert not found_in(
        likert(latent).assign(item_1=latent["item_1"] > 0, item_2=seven).rename(columns={"item_3": "sex"})
    )


def test_the_rating_scale_model_takes_an_easy_item():
    easy = likert(LATENT.assign(item_1=LATENT["item_1"] + 2.2))
    rating = bf.GradedBifactorIRT(item_groups=GROUPS, item_model="rating_scale")
    assert easy["item_1"].min() == 2 and list(rating.fit(easy).categories_[0]) == [1, 2, 3, 4, 5]
    assert abs(rating.thresholds_[0].mean() - (-0.1 - 2.2)) < 0.25
    wanted = rating.intercepts_
    own_labels = labelled(easy, AGREE).apply(lambda item: item.cat.remove_unused_categories())
    assert_allclose(rating.fit(own_labels).intercepts_, wanted, atol=1e-6)
    assert list(rating.categories_[0]) == AGREE
    truncated = X.assign(item_1=X["item_1"].clip(upper=3))
    with pytest.raises(ValueError, match=r"item_1 has 3.*CategoricalDtype"):
        rating.fit(truncated)
    assert len(rating.fit(truncated.astype(pd.CategoricalDtype(range(1, 6), ordered=True))).categories_[0]) == 5


@pytest.mark.parametrize("model", [bf.GradedBifactorIRT(0), CFA(correlation="polychoric")], ids=["graded", "linear"])
def test_an_unused_category_is_named_if_it_shifts_thresholds(model):
    answers = X.assign(
        item_1=X["item_1"].clip(lower=2), item_2=X["item_2"].replace(3, 2), item_3=X["item_3"].clip(upper=4)
    )
    assert finding(model.fit(answers), "unused_category").items == ("item_1", "item_2")
    assert "'neutral' to item_2" in finding(model.fit(labelled(answers, AGREE)), "unused_category").message


def test_labelled_groups_and_targets_are_matched_or_refused():
    groups = pd.Series(GROUPS, X.columns).sort_index()
    target = pd.DataFrame(np.where(TRUTH.loadings == 0, 0, np.nan), X.columns, ["general", "a", "b", "c"])
    wanted = bf.ExploratoryBifactor(3, rotation=Target(target.to_numpy()), n_init=5).fit(X)
    shuffled = target.sort_index()[["a", "b", "c", "general"]]
    for criterion in (Target(shuffled), Bifactor(Target(shuffled.iloc[:, :3]))):
        model = bf.ExploratoryBifactor(3, rotation=criterion, n_init=5).fit(X)
        assert_allclose(model.loadings_, wanted.loadings_, atol=1e-4)
    assert_allclose(model.standard_errors().loadings, wanted.standard_errors().loadings, atol=1e-3)
    unrotated = pd.DataFrame(wanted.unrotated_loadings_, X.columns)
    assert_allclose(rotate(unrotated, Target(shuffled), n_init=5).loadings, wanted.loadings_, atol=1e-4)
    for model in (CFA(groups), bf.ExploratoryBifactor(3, rotation=Target(shuffled)), CFA(reverse=["item_1"])):
        with pytest.raises(ValueError, match="set_output"):
            make_pipeline(StandardScaler(), model).fit(X)
    with pytest.raises(ValueError, match=r"item_groups is labelled.*no entry for 'item_1'"):
        CFA(groups.rename({"item_1": "Item 1"})).fit(X)
    shuffled_rows = pd.Series(GROUPS).sample(frac=1, random_state=0)
    assert_array_equal(CFA(shuffled_rows).fit(X.to_numpy()).item_groups_, GROUPS)
    with pytest.raises(ValueError, match="by position"):
        CFA(shuffled_rows).fit(X)
    with pytest.raises(ValueError, match="mean is labelled"):
        CFA().fit_covariance(X.cov().to_numpy(), 1000, X.mean())
    with pytest.raises(ValueError, match="another's place"):
        wanted.inverse_transform(pd.DataFrame(np.eye(4), columns=["group_1", "general", "b", "c"]))


def test_known_parameters_are_matched_by_label():
    slopes = pd.DataFrame(TRUTH.loadings, X.columns, ["general", "a", "b", "c"])
    intercepts = pd.DataFrame(np.linspace(-1, 1, 12)[:, None] + [1.5, 0.5, -0.5, -1.5], X.columns)
    wanted = bf.GradedBifactorIRT.from_parameters(slopes, intercepts, link="probit", categories=range(1, 6))
    categories = dict.fromkeys(X.columns[::-1], range(1, 6))
    mixed = slopes[["a", "b", "general", "c"]], intercepts.sort_index()
    model = bf.GradedBifactorIRT.from_parameters(*mixed, link="probit", categories=categories)
    assert_array_equal(model.transform(X), wanted.transform(X))
    assert bf.GradedBifactorIRT.from_parameters(slopes["general"], mixed[1], link="probit").item_names_ == list(X)
    with pytest.raises(ValueError, match="intercepts is labelled"):
        bf.GradedBifactorIRT.from_parameters(slopes.to_numpy(), mixed[1], link="probit")


NAMES = ["Sentences", "Vocabulary", "Completion", "First letters"]


@pytest.mark.parametrize(
    ("rows", "columns", "accepted"),
    [
        (NAMES, range(1, 5), True),
        (NAMES, ["(1)", "(2)", "(3)", "(4)"], True),
        ([f"Item {j}" for j in range(1, 5)], NAMES, True),
        (NAMES, ["V1", "V2", "V3", "V4"], True),
        (NAMES, ["Sntnc", "Vocab.", "Cmplt", "FL"], True),
        (["Sent", "Voc", "Comp", "First"], NAMES, True),
        (NAMES, ["Vocab.", "Sntnc", "Cmplt", "FL"], False),
        (NAMES, [2, 1, 3, 4], False),
        (["x1", "x10", "x2", "x3"], ["x1", "x2", "x3", "x10"], False),
        (["2. b", "1. a", "3. c", "4. d"], range(1, 5), False),
    ],
)
def test_a_published_matrix_whose_columns_number_or_abbreviate_its_rows(rows, columns, accepted):
    matrix = pd.DataFrame(X.iloc[:, :4].corr().to_numpy(), rows, columns)
    if accepted:
        model = CFA().fit_covariance(matrix, 1000)
        assert model.item_names_ == list(model.feature_names_in_) == NAMES
    else:
        with pytest.raises(ValueError, match="mislabelled"):
            CFA().fit_covariance(matrix, 1000)
