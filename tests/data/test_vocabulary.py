"""The words that mean no answer, and the names that mean an ID, in each place where they are met."""

import numpy as np
import pandas as pd
import pytest

import bifactor_sklearn as bf
from bifactor_sklearn.data.answers.column_names import BACKGROUND_NAME, ID_NAME, RESPONDENT_ID_NAME
from bifactor_sklearn.data.answers.frames import read_table
from bifactor_sklearn.data.answers.missing_words import EXPORT_MARKS, SOFTWARE_MARKS

N = 60
ITEMS = ["q1", "q2", "q3", "q4"]
ANSWERS = pd.DataFrame(np.random.default_rng(0).integers(1, 5, (N, 4)), columns=ITEMS)


@pytest.fixture
def read(tmp_path):
    def reading(table, **options):
        table.to_csv(tmp_path / "a.csv", index=False)
        return bf.read_questionnaire(tmp_path / "a.csv", **options)

    return reading


def ending_in(mark):
    """A table whose last row has this mark as an answer, as a group's label and as free text."""
    table = ANSWERS.astype(object).assign(site=["north", "south"] * (N // 2), remark=[f"text {i}" for i in range(N)])
    table.loc[N - 1, ["q2", "site", "remark"]] = mark
    return table


def as_ordered_labels(mark):
    labels = ["low", mark, "high"]
    return read_table(pd.DataFrame({"q": pd.Categorical(labels, labels, ordered=True)})).values[:, 0]


@pytest.mark.filterwarnings("error::bifactor_sklearn.BifactorWarning")
@pytest.mark.parametrize("mark", sorted(SOFTWARE_MARKS))
def test_a_software_mark_is_missing_everywhere_but_in_free_text(mark, read):
    table = ending_in(mark)
    assert np.isnan(read_table(table[ITEMS]).values[-1, 1])
    np.testing.assert_array_equal(as_ordered_labels(mark), [1, np.nan, 2])
    result = read(table, items=ITEMS)
    assert np.isnan(result.data["q2"].iloc[-1])
    assert pd.isna(result.people["site"].iloc[-1])
    assert pd.isna(result.people["remark"].iloc[-1]) == (mark in ("", "NA"))


@pytest.mark.filterwarnings("error::bifactor_sklearn.BifactorWarning")
@pytest.mark.parametrize("mark", sorted(EXPORT_MARKS))
def test_an_export_mark_is_missing_only_among_the_numbers_of_a_file(mark, read):
    table = ending_in(mark)
    result = read(table, items=ITEMS)
    assert np.isnan(result.data["q2"].iloc[-1])
    assert result.people["site"].iloc[-1] == mark
    with pytest.raises(ValueError, match="not a number"):
        read_table(table[ITEMS])


def test_none_is_missing_among_numbers_but_may_be_a_label(read):
    table = ending_in("None")
    assert np.isnan(read_table(table[ITEMS]).values[-1, 1])
    np.testing.assert_array_equal(as_ordered_labels("None"), [1, 2, 3])
    with pytest.warns(bf.DataWarning, match="'None' was read as no answer"):
        assert read(table, items=ITEMS).people["site"].iloc[-1] == "None"


@pytest.mark.parametrize(
    ("names", "likely_id", "one_per_respondent", "warns_by_name_alone"),
    [
        (["ID", "subject_no", "CaseNr", "Participant number", "userid", "record_id"], True, True, True),
        (["school_id", "row number"], True, False, True),
        (["subject", "Case"], True, True, False),
        (["Unnamed: 0", "row", "stress index"], True, False, False),
        (["person", "ResponseId", "response_no"], False, True, False),
        (["age", "Gender"], False, False, True),
        (["q1", "afraid", "number", "no"], False, False, False),
    ],
)
def test_names_of_ids(names, likely_id, one_per_respondent, warns_by_name_alone):
    for name in names:
        assert bool(ID_NAME.fullmatch(name)) == likely_id, name
        assert bool(RESPONDENT_ID_NAME.fullmatch(name)) == one_per_respondent, name
        assert bool(BACKGROUND_NAME.fullmatch(name)) == warns_by_name_alone, name


def test_a_numbered_respondent_is_set_aside_as_an_id_and_checked_for_repeats(read):
    with pytest.warns(bf.DataWarning, match="'subject_number' repeats in 1 row"):
        result = read(ANSWERS.assign(subject_number=[1, *range(1, N)]))
    assert "Set aside as IDs: 'subject_number'." in result.notes
