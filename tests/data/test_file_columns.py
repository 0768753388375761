"""What `read_questionnaire` makes of a table's columns. Each file is written from answers that must come back."""

import csv

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import bifactor_sklearn as bf

pytestmark = pytest.mark.filterwarnings("error::bifactor_sklearn.BifactorWarning")

N = 150
ITEMS = [f"x{j}" for j in range(1, 13)]
WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]
FALLING = dict(enumerate(WORDS[::-1], 1))
ENDS = {1: "Never", 5: "Always"}


def ratings(n=N, seed=0, lasting=0.0):
    """Answers from 1 to 5 on one factor. `lasting` is what a row has in common with others."""
    rng = np.random.default_rng(seed)
    values = 0.7 * rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, 12)) + lasting
    return pd.DataFrame(np.digitize(values, [-1.2, -0.4, 0.4, 1.2]) + 1, columns=ITEMS)


X = ratings()


@pytest.fixture
def read(tmp_path):
    def reading(table, headers=None, **options):
        with open(tmp_path / "a.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([*(headers or [list(table)]), *table.astype(object).fillna("").to_numpy()])
        return bf.read_questionnaire(tmp_path / "a.csv", **options)

    return reading


@pytest.fixture
def read_spss(tmp_path):
    def reading(table, labels, **options):
        pyreadstat.write_sav(table.astype(float), str(tmp_path / "a.sav"), variable_value_labels=labels)
        return bf.read_questionnaire(tmp_path / "a.sav", **options)

    return reading


# scale= and missing=


@pytest.mark.parametrize("items", [ITEMS, None])
def test_an_unlabelled_item_is_turned_with_the_rest(items, read_spss, read):
    labels = dict.fromkeys(ITEMS[:11], FALLING)
    with pytest.warns(bf.DataWarning, match="'x12'.*1 became 5"):
        assert_array_equal(read_spss(X, labels, items=items, scale=WORDS).data, 6 - X)
    assert_array_equal(read_spss(X, labels, items=items, scale=WORDS[::-1]).data, X)
    coded = X.map(lambda code: f"{code} - {FALLING[code]}").assign(x12=X["x12"])
    with pytest.warns(bf.DataWarning, match="'x12'"):
        assert_array_equal(read(coded, items=items, scale=WORDS).data, 6 - X)


@pytest.mark.parametrize(
    "others", [{"x12": dict(enumerate("abcde", 1))}, {"x1": dict(enumerate(WORDS, 1))}], ids=["own labels", "two ways"]
)
def test_an_item_that_the_scale_cannot_reach_is_named(others, read_spss):
    with pytest.warns(bf.DataWarning, match="No word of scale=.*'x12'"):
        found = read_spss(X, dict.fromkeys(ITEMS[:11], FALLING) | others, items=ITEMS, scale=WORDS)
    assert_array_equal(found.data[["x2", "x12"]], np.c_[6 - X["x2"], X["x12"]])


def test_an_item_in_numbers_among_items_in_words(read):
    table = X.map(FALLING.get).assign(x12=X["x12"])
    with pytest.warns(bf.DataWarning, match="No word of scale=.*'x12'"):
        read(table, items=ITEMS, scale=WORDS)
    both = {word: 6 - code for code, word in FALLING.items()} | {code: 6 - code for code in FALLING}
    assert_array_equal(read(table, items=ITEMS, scale=both).data, 6 - X)


def test_numbers_follow_the_order_of_the_scale(read):
    assert_array_equal(read(X, scale=[5, 4, 3, 2, 1]).data, 6 - X)
    assert_array_equal(read(X - 1, scale=np.arange(5)[::-1]).data, 5 - X)
    assert_array_equal(read(X - 3, scale=range(2, -3, -1)).data, 3 - X)
    codes = [1, 2, 6, 3, 4]
    with pytest.warns(bf.DataWarning, match="neither rise nor fall.*6 became 3"):
        assert_array_equal(read(X.map(lambda answer: codes[answer - 1]), scale=codes).data, X)


@pytest.mark.parametrize(
    ("code", "missing"),
    [
        (-9, np.int64(-9)),
        (9, np.array(9)),
        (9, np.array([9, 8])),
        (9.9, np.float32(9.9)),
        (9, pd.Series([9], dtype="i1")),
    ],
)
def test_numpy_numbers_as_missing_codes(code, missing, read):
    assert_array_equal(read(X.astype(float).replace(3, code), missing=missing).data, X.replace(3, np.nan))


def test_a_lone_comma_is_not_missing_in_silence(read):
    table = X.astype(object)
    table.loc[7, "x2"] = ","
    with pytest.warns(bf.DataWarning, match="',' was read as no answer in x2"):
        read(table)
    assert read(table, missing=",").data.isna().sum().to_dict() == dict.fromkeys(ITEMS, 0) | {"x2": 1}
    table.loc[7, "x2"] = '"'
    with pytest.raises(ValueError, match=r"'x2' holds '\"' for respondent 8"):
        read(table)


# Only the ends are worded.

NO_ENDS_IN_X4 = X.assign(x4=X["x4"].clip(2, 4), x7=6 - X["x7"], x8=6 - X["x8"])


def with_ends(low, high):
    return NO_ENDS_IN_X4.astype(object).replace({1: low, 5: high})


@pytest.mark.parametrize(
    "ends",
    [("1 Not at all", "5 Very"), ("1 not at all", "5 very"), ("Not at all\n1", "Very5"), ("1 Überhaupt", "5 Äußerst")],
)
def test_ends_that_carry_their_number(ends, read):
    assert_array_equal(read(with_ends(*ends)).data, NO_ENDS_IN_X4)


@pytest.mark.parametrize("end", ["more than 5", "5 times", "about 3"])
def test_an_amount_is_no_end(end, read):
    with pytest.raises(ValueError, match=end):
        read(with_ends(1, end))


@pytest.mark.parametrize("scale", [["Never", 2, 3, 4, "Always"], ["Never", "Always"], {"Never": 1, "Always": 5}])
def test_ends_in_words(scale, read, read_spss):
    assert_array_equal(read(with_ends("Never", "Always"), scale=scale).data, NO_ENDS_IN_X4)
    assert_array_equal(read_spss(X, dict.fromkeys(ITEMS, ENDS), scale=scale).data, X)


def test_ends_are_not_guessed_nor_turned_without_the_middle(read, read_spss):
    table = with_ends("Never", "Always")
    with pytest.raises(ValueError, match=r"numbers 2 to 4.*scale=\['Never', 'Always'\]"):
        read(table)
    for scale in (["Always", "Never"], ["Always", 2, 3, 4, "Never"]):
        with pytest.raises(ValueError, match=r"scale=\['always', 4, 3, 2, 'never'\]"):
            read(table, scale=scale)
    assert_array_equal(read(table, scale=["Always", 4, 3, 2, "Never"]).data, 6 - NO_ENDS_IN_X4)
    labels = dict.fromkeys(ITEMS, ENDS)
    assert_array_equal(read_spss(X, labels, scale=["Always", "Never"]).data, 6 - X)
    with pytest.raises(ValueError, match="running the other way"):
        read_spss(X, labels, scale=["Always", 2, 3, 4, "Never"])


def test_a_number_among_yes_and_no_is_no_middle(read):
    table = X.map(lambda answer: ["No", "No", 1, "Yes", "Yes"][answer - 1])
    with pytest.raises(ValueError, match=r"holds 1 .*not in scale"):
        read(table, scale={"No": 0, "Yes": 1})
    with pytest.warns(bf.DataWarning, match="put between them"):
        read(table, scale=["No", "Yes"])


# Background variables


@pytest.mark.parametrize(
    ("code", "label", "is_kept"),
    [
        (3, "Undecided", True),
        (9, "Undecided", True),
        (3, "Not sure", True),
        (9, "Don't know", False),
        (3, "Refused", False),
    ],
)
def test_a_background_category(code, label, is_kept, read_spss):
    table = X.assign(vote=np.tile([1, 2, code], N // 3))
    labels = {"vote": {1: "Left", 2: "Right", code: label}}
    vote = read_spss(table, labels, items=ITEMS).people["vote"]
    assert vote.value_counts().to_dict() == dict.fromkeys(["Left", "Right", label][: 2 + is_kept], N // 3)
    assert read_spss(table, labels, items=ITEMS, missing=label).people["vote"].count() == 2 * N // 3


def test_undecided_and_none_among_numbers(read, read_spss):
    planned = np.tile(["1", "2", "Undecided"], N // 3)
    assert_array_equal(read(X.assign(planned=planned), items=ITEMS).people["planned"], planned)
    with pytest.warns(bf.DataWarning, match="'Undecided' in 'planned'"):
        read_spss(X.assign(planned=np.tile([1, 2, 9], N // 3)), {"planned": {9: "Undecided"}}, items=ITEMS)
    with pytest.warns(bf.DataWarning, match="'None' in 'children'"):
        read(X.assign(children=np.tile(["None", "1", "2"], N // 3)), items=ITEMS)


# Orders of display


def shuffled(n, k, seed):
    return np.argsort(np.random.default_rng(seed).random((n, k)), axis=1) + 1


@pytest.mark.parametrize(("name", "n"), [("Q{}_DO_{}", N), ("Q{}_DO_{}", 15), ("position{}_{}", N), ("x{}{}", N)])
@pytest.mark.parametrize("k", [3, 4, 12])
def test_orders_of_display_are_no_items(name, n, k, read, recwarn):
    table = X.head(n).copy()
    for block in range(12 // k):
        table[[name.format(block + 2, j) for j in range(k)]] = shuffled(n, k, block)
    assert_array_equal(read(table).data, X.head(n))


def test_orders_between_the_items_of_a_subset_and_in_one_cell(read):
    order = shuffled(N, 12, 0)
    shown = X.where(order <= 5)
    columns = {}
    for j, name in enumerate(ITEMS):
        columns[name] = shown[name]
        columns[f"{name} shown"] = np.where(order[:, j] <= 5, order[:, j], np.nan)
    columns["blocks"] = ["|".join(map(str, row)) for row in shuffled(N, 3, 1)]
    found = read(pd.DataFrame(columns))
    assert_array_equal(found.data, shown)
    assert any("orders of display" in note and "'blocks'" in note for note in found.notes)


def test_part_of_an_order_and_a_reversed_copy(read):
    table = X.join(pd.DataFrame(shuffled(N, 5, 0)[:, :4]).add_prefix("place"))
    assert_array_equal(read(table).data, X)
    four_points = X.clip(upper=4)
    assert read(four_points.assign(x1r=5 - four_points["x1"])).data.shape == (N, 13)


def test_items_are_not_taken_for_orders_and_ranks_alone_are_read(read):
    assert_array_equal(read(X.add_prefix("TO_DO_")).data, X)
    ranks = pd.DataFrame(shuffled(N, 6, 0), columns=ITEMS[:6])
    with pytest.warns(bf.DataWarning, match="hold ranks"):
        assert_array_equal(read(ranks).data, ranks)


# Names that repeat


@pytest.mark.parametrize("n_titles", [1, 2, 3, 4, 6])
def test_titles_that_return_in_each_section(n_titles, read):
    titles = [f"How {word}?" for word in ["clear", "fair", "useful", "kind", "quick", "warm"][:n_titles]] * (
        12 // n_titles
    )
    for items in (None, titles):
        with pytest.warns(bf.DataWarning, match="same name"):
            assert_array_equal(read(X, [titles], items=items).data, X)
    if n_titles > 1:
        with pytest.warns(bf.DataWarning, match="same name"):
            assert_array_equal(read(X.map(FALLING.get), [titles], scale=WORDS).data, 6 - X)
        assert read(X, [ITEMS, titles]).item_text.tolist() == titles


@pytest.mark.parametrize("n_header_rows", [1, 2])
@pytest.mark.parametrize("place", [0, 12])
def test_a_tag_that_is_there_twice(n_header_rows, place, read):
    table = X.copy()
    table.insert(place, "x3", np.arange(N) % 37, allow_duplicates=True)
    headers = [list(table), [f"A statement about topic {letter}" for letter in "abcdefghijklm"]][:n_header_rows]
    with pytest.warns(bf.DataWarning) as caught:
        found = read(table, headers, items=ITEMS)
        assert_array_equal(read(table, headers).data, X)
    assert any("items names 'x3', which could be" in str(warning.message) for warning in caught)
    pd.testing.assert_frame_equal(found.data, X.astype(float))
    assert_array_equal(found.people.iloc[:, 0], np.arange(N) % 37)


# Long files

PEOPLE = pd.DataFrame({"id": np.arange(N) + 100, "age": np.arange(N) % 40 + 20, "schooling": np.arange(N) % 5 + 1})
LONG = PEOPLE.join(X).melt(list(PEOPLE), var_name="item", value_name="response")
BY_PERSON = LONG.sort_values("id", kind="stable")


@pytest.mark.parametrize("items", [ITEMS, None])
@pytest.mark.parametrize(
    "table",
    [
        LONG,
        BY_PERSON,
        LONG.sample(frac=1, random_state=0),
        BY_PERSON.rename(columns={"item": "what", "response": "given"}),
        BY_PERSON.assign(trial=shuffled(N, 12, 0).ravel(), rt=np.random.default_rng(0).integers(300, 900, len(LONG))),
        BY_PERSON.assign(wording="I agree with " + BY_PERSON["item"]),
    ],
    ids=["by item", "by person", "shuffled", "other names", "trials", "wording"],
)
def test_a_long_file_is_reshaped(table, items, read):
    with pytest.warns(bf.DataWarning, match="reshaped to a row for each 'id'"):
        found = read(table, items=items)
    order = found.people["id"].argsort()
    pd.testing.assert_frame_equal(found.data.iloc[order].reset_index(drop=True), X.astype(float))
    pd.testing.assert_frame_equal(found.people.iloc[order].reset_index(drop=True), PEOPLE)
    assert found.item_text["x2"] == ("I agree with x2" if "wording" in table else "x2")


def test_a_long_file_of_words_with_absent_rows_and_numbered_items(read):
    table = LONG.assign(item=LONG["item"].str[1:], response=LONG["response"].map(FALLING))[LONG["response"] != 3]
    with pytest.warns(bf.DataWarning, match="reshaped"):
        found = read(table.sort_values("id", kind="stable"), scale=WORDS)
    assert_array_equal(found.data, (6 - X).replace(3, np.nan))


def test_a_long_file_with_two_occasions_or_duplicates(read):
    later = ratings(seed=1)
    second = PEOPLE.join(later).melt(list(PEOPLE), var_name="item", value_name="response")
    with pytest.warns(bf.DataWarning) as caught:
        found = read(pd.concat([LONG.assign(wave=1), second.assign(wave=2)]))
    assert_array_equal(found.data, pd.concat([X, later]))
    assert any("same people" in str(warning.message) for warning in caught)
    for extra in (LONG.head(1), second):
        with pytest.raises(ValueError, match="repeat both, the first with 'id' 100 and 'item' x1"):
            read(pd.concat([LONG, extra]))


@pytest.mark.parametrize("n_items", [2, 3, 4])
def test_a_short_scale_at_several_visits_is_not_long(n_items, read):
    table = ratings(3 * N)[ITEMS[:n_items]].assign(code=np.repeat(np.arange(N), 3), stage=["a", "b", "c"] * N)
    with pytest.warns(bf.DataWarning, match="same people"):
        assert read(table).data.shape == (3 * N, n_items)


@pytest.mark.parametrize("about", [{"name": np.repeat(np.arange(N), 3) + 500}, {"question": ["a", "b", "c"] * N}])
def test_a_wide_file_with_the_names_of_a_long_one(about, read):
    answers = ratings(3 * N)
    table = answers.assign(id=np.repeat(np.arange(N), 3), score=answers.sum(axis=1), **about)
    with pytest.warns(bf.DataWarning, match="same people"):
        assert_array_equal(read(table).data, answers)


# The same people again


def visits(n_visits, lasting=0.0):
    rng = np.random.default_rng(5)
    traits = lasting * rng.normal(size=(N, 12))
    codes = rng.choice(10**6, N, replace=False)
    return pd.concat(
        [ratings(N, seed, traits).assign(code=codes, k=seed) for seed in range(n_visits)], ignore_index=True
    )


def with_dropout(table):
    return table.sample(frac=0.7, random_state=0)


@pytest.mark.parametrize(
    "table",
    [
        visits(3),
        with_dropout(visits(3)),
        visits(2).head(N + 25),
        visits(14).rename(columns={"k": "day"}),
        visits(8).assign(k=lambda table: "week_" + table["k"].astype(str), code=lambda table: table["code"].map(hex)),
        visits(2).drop(columns="k"),
        with_dropout(visits(3, lasting=1.0)).drop(columns="k"),
        with_dropout(visits(3)).drop(columns="k").assign(sex=lambda table: table["code"] % 2),
    ],
    ids=["three", "dropout", "a few return", "diary", "named values", "two rows each", "alike", "same sex"],
)
def test_the_same_people_are_found_under_any_name(table, read):
    with pytest.warns(bf.DataWarning, match="'code' repeats.*same people"):
        read(table, items=ITEMS)


def in_clusters(size):
    n = 600
    rng = np.random.default_rng(size)
    shared = np.repeat(0.4 * rng.normal(size=(n // size, 1)), size, axis=0)
    return ratings(n, 1, shared).assign(code=np.arange(n) // size, k=np.arange(n) % size, sex=rng.integers(0, 2, n))


@pytest.mark.parametrize(
    "table",
    [
        in_clusters(20),
        in_clusters(20).drop(columns="sex").assign(wave=np.arange(600) % 2),
        in_clusters(20).assign(sex=lambda table: table["code"] % 2),
        in_clusters(3),
        in_clusters(3).drop(columns="sex").rename(columns={"code": "SchoolID"}),
        in_clusters(2).drop(columns="sex").rename(columns={"k": "twin"}),
        X.assign(code=np.arange(N) % 50, study=np.arange(N) // 50),
        X.assign(scored=X.sum(axis=1), seconds=np.random.default_rng(0).integers(60, 200, N), wave=np.arange(N) % 3),
    ],
    ids=[
        "classes",
        "two waves",
        "single-sex classes",
        "triads",
        "small schools",
        "twins",
        "numbered by study",
        "totals and durations",
    ],
)
def test_clusters_and_chance_repeats_are_no_people(table, read):
    assert not any("repeats" in note for note in read(table, items=ITEMS).notes)


@pytest.mark.filterwarnings("ignore::bifactor_sklearn.BifactorWarning")
@pytest.mark.parametrize("name", ["phase", "round", "T"])
def test_an_occasion_beside_the_items_is_no_item(read, name):
    answers = X.set_axis([f"feel_{letter}{letter}x" for letter in "abcdefghijkl"], axis=1)
    table = pd.concat([pd.Series(np.resize([1, 2], N), name=name), answers], axis=1)
    assert_array_equal(read(table).data, X)
