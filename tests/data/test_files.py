"""Every way of saving the same answers gives the same table, or a message that names the cause and the cure."""

import csv
import datetime
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bifactor_sklearn as bf
from bifactor_sklearn.data.files import excel as workbook
from bifactor_sklearn.data.files import export, formats

pytestmark = pytest.mark.filterwarnings("error::bifactor_sklearn.BifactorWarning")

N = 120
RNG = np.random.default_rng(0)
ITEMS = [f"q{j}" for j in range(1, 9)]
CLEAN = pd.DataFrame(RNG.integers(1, 5, (N, 8)).astype(float), columns=ITEMS).mask(RNG.random((N, 8)) < 0.05)
PEOPLE = pd.DataFrame(
    {"id": np.arange(N) + 101, "city": np.tile(["Malmö", "Zürich"], N // 2), "age": RNG.integers(18, 70, N)}
)
TABLE = PEOPLE.join(CLEAN.astype("Int64"))
SCALE = ["None", "Mild", "Moderate", "Severe"]
CSV = TABLE.to_csv(index=False, lineterminator="\n")
HEAD, *LINES = CSV.splitlines()


def worded(form=lambda number, word: word):
    return PEOPLE.join(CLEAN.map(lambda v: form(int(v), SCALE[int(v) - 1]), na_action="ignore"))


@pytest.fixture
def read(tmp_path):
    def reading(content, saved_as="utf-8", **options):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / "a.csv").write_bytes(content.encode(saved_as) if isinstance(content, str) else content)
        return bf.read_questionnaire(tmp_path / "a.csv", **options)

    return reading


def same(found):
    pd.testing.assert_frame_equal(found.data, CLEAN)
    assert found.people[list(PEOPLE)].to_dict("list") == PEOPLE.to_dict("list")
    return found


def joined(*lines):
    return "\n".join(lines) + "\n"


SPELLINGS = {
    "plain": CSV,
    "title": "Wave 2, exported 3 May\n\n" + CSV,
    "padded title": "Wave 2" + "," * 10 + "\nExported:,2024-05-03" + "," * 9 + "\n" + "," * 10 + "\n" + CSV,
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "bars": CSV.replace(",", "|"),
    "spaces": TABLE.to_string(index=False, na_rep="NA").replace("<NA>", "NA"),
    "stray spaces": CSV.replace(",", " , "),
    "hard spaces": CSV.replace(",", ",\N{NO-BREAK SPACE}"),
    "all quoted": TABLE.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "trailing on answers only": joined(HEAD, *(line + "," for line in LINES)),
    "trailing on the header only": joined(HEAD + ",", *LINES),
    "empty rows": joined(HEAD, "", *LINES[:50], ",,,,,,,,,,", "", " ", *LINES[50:], "", ",,,"),
    "old Mac": CSV.replace("\n", "\r"),
    "doubled returns": CSV.replace("\n", "\r\r\n"),
    "end mark": CSV + "\x1a",
    "footer": CSV + "\nEnd of report\nRows: 120\n",
    "joined files": joined(HEAD, *LINES[:60], HEAD, *LINES[60:]),
    "floats with commas": PEOPLE.join(CLEAN).to_csv(index=False, sep=";", decimal=","),
    "R's gaps": TABLE.to_csv(index=False, na_rep="NA"),
    "SPSS's gaps": TABLE.to_csv(index=False, na_rep="#NULL!"),
    "dashes": TABLE.to_csv(index=False, na_rep="-"),
    "an index": TABLE.to_csv(),
    "group labels": ",,,Mood,,,,Sleep,,,\n" + CSV,
    "wording above": joined(",".join(f"How about {name} lately?" for name in TABLE), HEAD, *LINES),
    "wording below": joined(HEAD, ",".join(f'"How about {name},\nlately?"' for name in TABLE), *LINES),
    "free text": TABLE.assign(remark=[f'Fine; "no", thanks {i}\nBye' for i in range(N)]).to_csv(index=False),
}


@pytest.mark.parametrize("items", [ITEMS, None], ids=["named", "found"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_text_file(name, items, read):
    same(read(SPELLINGS[name], items=items))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Wave 2; site 3, May\n", "# one\n# two\n\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.permutations(list(TABLE)),
)
def test_no_combination_matters(tmp_path_factory, separator, encoding, newline, title, quoting, order):
    path = tmp_path_factory.mktemp("files") / "export"
    text = title + TABLE[order].to_csv(index=False, sep=separator, quoting=quoting, lineterminator="\n")
    path.write_text(text, encoding, newline=newline)
    same(bf.read_questionnaire(path, ITEMS))


def test_a_code_page_is_guessed_aloud_or_found_from_the_users_words(read):
    with pytest.warns(bf.DataWarning, match="'Malmö'.*encoding="):
        same(read(CSV, "cp1252"))
    same(read(CSV, "cp850", encoding="cp850"))
    scale = ["нет", "редко", "часто", "всегда"]
    same_answers = read(worded(lambda number, _: scale[number - 1])[ITEMS], "cp1251", scale=scale).data
    pd.testing.assert_frame_equal(same_answers, CLEAN)


@pytest.mark.parametrize("form", ["{} - {}", "{}. {}", "{}={}", "({}) {}", "{} {}", "{1} ({0})", "{}: {}"])
def test_answers_that_carry_their_number(form, read):
    same(read(worded(form.format)))


def test_words_follow_the_scale_whatever_their_case(read):
    typed = worded().map(lambda cell: RNG.choice([cell.upper(), f" {cell} "]) if cell in SCALE else cell)
    same(read(typed, scale=SCALE))
    from_zero = read(typed, items=ITEMS, scale=dict(zip(SCALE, range(4), strict=True)))
    pd.testing.assert_frame_equal(from_zero.data, CLEAN - 1)
    ends = ["None", 2, 3, "Severe"]
    same(read(worded(lambda number, _: ends[number - 1]), scale=ends))


@pytest.mark.parametrize(
    "words",
    [
        SCALE,
        ["1 or 2", "3 or 4", "5 or 6", "7 to 9"],
        ["1-2 days", "3-4 days", "5-6 days", "7+ days"],
        ["3 Days", "2 Weeks", "1 Month", "5 Years"],
    ],
)
@pytest.mark.parametrize("items", [ITEMS, None])
def test_the_order_of_words_is_never_guessed(words, items, read):
    table = worded(lambda number, _: words[number - 1])
    with pytest.raises(ValueError, match=f"{words[0]}.*scale="):
        read(table, items=items)
    same(read(table, items=items, scale=words))


def test_a_scale_of_digits_and_words_numbers_every_item_alike(read):
    table = worded(lambda number, _: ["0", "1", "2", "3+"][number - 1]).replace({"q2": {"3+": "2"}})
    found = read(table, items=ITEMS, scale=["0", "1", "2", "3+"])
    pd.testing.assert_frame_equal(found.data, CLEAN.replace({"q2": {4: 3}}))


@pytest.mark.parametrize(("word", "value"), [("Extreme", 5), ("Refused", np.nan), ("-", np.nan)])
def test_a_first_respondent_with_one_rare_answer_is_no_header(word, value, read):
    table = worded()
    table.loc[0, ITEMS] = word
    found = read(table, scale=[*SCALE, "Extreme"], missing="Refused")
    assert_array_equal(found.data, np.vstack([np.full(8, value), CLEAN[1:]]))


def test_coded_answers_are_not_taken_for_columns_between_spaces(read):
    pd.testing.assert_frame_equal(read(worded("{} - {}".format).fillna("NA")[["id", *ITEMS]]).data, CLEAN)


@pytest.mark.parametrize("seed", range(8))
def test_items_with_sentences_for_names_survive_a_small_floored_sample(seed, read):
    names = ["I sleep well", "I am tired all the time", "I enjoy school", *(f"I feel {c}" for c in "abcdefghi")]
    answers = np.random.default_rng(seed).choice(4, (25, 12), p=[0.65, 0.22, 0.09, 0.04])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.DataWarning)
        assert list(read(PEOPLE.head(25).join(pd.DataFrame(answers, columns=names))).data) == names


def test_a_repeated_id_is_raised(read):
    with pytest.warns(bf.DataWarning, match="'id' repeats in 1 row.*101"):
        read(joined(HEAD, *LINES, LINES[0]))


def test_a_grid_under_its_question_is_named_by_its_items(read):
    rows = "id,city,age,How often?,,,,And how much?,,,", ",,," + ",".join(ITEMS)
    same(read(joined(*rows, *LINES)))


def test_the_answers_can_be_edited(read):
    found = read(CSV)
    found.data.iloc[0, 0], found.people.loc[0, "age"] = 9.0, 1
    assert found.data.iloc[0, 0] == 9 and found.people["age"][0] == 1


def test_a_last_respondent_with_a_name_and_no_answers_stays(read):
    table = CLEAN.reindex(range(N + 1)).assign(name=[*(f"Pupil{i}" for i in range(N)), "Mary Ann"])
    assert read(table).people["name"].iloc[-1] == "Mary Ann"


def test_a_rare_zero_may_be_no_answer(read):
    table = TABLE.copy()
    table.loc[:1, ITEMS] = 0
    with pytest.warns(bf.DataWarning, match=r"missing=\[0\]"):
        read(table)


def test_no_answer_is_a_gap_and_is_said_to_be(read):
    table = worded().fillna("Don't know")
    with pytest.warns(bf.DataWarning, match="Don't know.* no answer"):
        same(read(table, scale=SCALE))
    assert any("Don't know" in note for note in same(read(table, scale=SCALE, missing=["don't know"])).notes)
    assert read(table, scale=[*SCALE, "Don't know"]).data.max(axis=None) == 5
    with pytest.warns(bf.DataWarning, match="'None' was read as no answer.*scale="):
        same(read(TABLE.to_csv(index=False, na_rep="None")))
    with pytest.raises(ValueError, match=r"'q1' holds 'Moderate' for respondent \d+, which is not in scale"):
        read(worded(), scale=["None", "Mild", "Severe"])


def test_missing_codes_spare_real_values_of_other_columns(read):
    table = TABLE.fillna(150).assign(income=np.r_[-99, RNG.integers(10, 90, N - 1)])
    with pytest.warns(bf.DataWarning, match="150 in 'q1'.*missing="):
        read(table, items=ITEMS)
    found = same(read(table, missing=[150, -99]))
    assert 150 in found.people["id"].tolist() and found.people["income"].isna().tolist() == [True] + [False] * (N - 1)
    with pytest.raises(ValueError, match=r"holds 150 .*missing=\[150\]"):
        read(table, scale=range(1, 5), items=ITEMS)


def test_a_survey_tools_export(read):
    about = pd.DataFrame(
        {
            "StartDate": pd.date_range("2024-05-01", periods=N, freq="h").astype(str),
            "Status": 0,
            "Progress": RNG.choice([100, 100, 100, 40], N),
            "Duration (in seconds)": RNG.integers(60, 900, N),
            "Finished": RNG.choice(["True", "False"], N),
            "ResponseId": [f"R_{i:x}q" for i in range(N)],
            "postcode": [f"{i % 7:05d}" for i in range(N)],
            "gender": np.tile(["Female", "female ", "Male", "Female"], N // 4),
            "education": RNG.integers(1, 5, N),
        }
    )
    table = about.join(TABLE).assign(total=CLEAN.sum(axis=1)).astype(object)
    above = pd.DataFrame(
        [[f"What of {name}?" for name in table], [f'{{"ImportId":"{n}"}}' for n in table]], columns=table.columns
    )
    found = same(read(pd.concat([above, table])))
    assert found.item_text["q3"] == "What of q3?" and found.people["postcode"][1] == "00001"
    assert set(found.people["gender"]) == {"Female", "Male"}
    assert all(name in " ".join(found.notes) for name in about)


def test_what_is_unclear_among_the_columns_is_raised(read):
    with pytest.warns(bf.DataWarning, match="could be on the items' scale: 'religiosity'"):
        same(read(TABLE.assign(religiosity=RNG.integers(1, 5, N))))
    with pytest.warns(bf.DataWarning, match="4 more columns with answers from 0 to 10"):
        same(read(TABLE.assign(**{f"life{j}": RNG.integers(0, 11, N) for j in range(4)})))
    with pytest.warns(bf.DataWarning, match="Kept as items.*'q9'"):
        assert "q9" in read(TABLE.assign(q9=RNG.integers(1, 3, N))).data
    tests = bf.datasets.load_holzinger_swineford()
    with pytest.warns(bf.DataWarning, match="no rating scale"):
        assert_allclose(read(tests.people.join(tests.data)).data, tests.data)


def test_items_keep_the_users_order_and_spelling(read):
    found = read(CSV, items=["Q3", " q1"])
    assert list(found.data) == list(found.item_text) == ["Q3", " q1"] and "q2" in found.people
    assert_array_equal(found.data, CLEAN[["q3", "q1"]])


@pytest.mark.parametrize("income", ["12,345.50", "12.345,50", "12 345,50"])
def test_thousands_beside_a_decimal_mark(income, read):
    assert set(read(TABLE.assign(income=income)).people["income"]) == {12345.5}


def test_one_bad_byte_does_not_garble_the_rest(read):
    with pytest.warns(bf.DataWarning, match="UTF-8 but for 1 byte"):
        same(read(b"Wave \xe9\n" + CSV.encode()))


def test_files_with_no_header_or_a_numbered_one(read):
    with pytest.warns(bf.DataWarning, match="no header"):
        assert_array_equal(read(CLEAN.to_csv(index=False, header=False)).data, CLEAN)
    assert_array_equal(read(CLEAN.set_axis(range(1, 9), axis=1)).data, CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (joined(HEAD, *(f"r{i},{line}" for i, line in enumerate(LINES))), "row name"),
        (CSV + "Mean,,41.2" + ",2.5" * 8, "fractions.*summary"),
        (joined(HEAD, *(line.rstrip(",") for line in LINES)), "fewer cells"),
        (CSV + "N,,120" + ",114" * 8, "'N'.*summary"),
        (CSV + "\n,,41.2" + ",2.5" * 8 + "\nStd. Dev.,,9" + ",1" * 8, "summary"),
        (joined(HEAD, "Reversed?,," + ",0,1" * 4, *LINES), "'Reversed.*part of the header"),
        (joined(HEAD, ",,years" + "," * 8, *LINES), "'years'.*part of the header"),
    ],
    ids=["row names", "totals", "short lines", "counts", "means", "keys", "units"],
)
def test_doubtful_layouts_are_read_and_raised(text, message, read):
    with pytest.warns(bf.DataWarning, match=message):
        same(read(text))


def test_a_stray_quotation_mark_does_not_lose_rows_in_silence(read):
    lines = [
        line.replace("Malmö", '"Malmö') if i == 10 else line.replace("Malmö", 'Malmö"') if i == 14 else line
        for i, line in enumerate(LINES)
    ]
    with pytest.warns(bf.DataWarning, match="line 12 runs over"):
        read(joined(HEAD, *lines), items=ITEMS)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (joined(HEAD, *LINES[:9], "7,Rome, Italy,30" + ",2" * 8, *LINES[9:]), {}, "Line 11 has more cells"),
        (joined(HEAD, *LINES[:9], '7,"Rome,30' + ",2" * 8, *LINES[9:]), {}, "quotation mark"),
        (joined(*LINES[:9], HEAD, *LINES[9:]), {}, "rows of answers above"),
        (joined(HEAD, *LINES, "7,Rome,30,x" + ",2" * 7), {}, "'q1' holds 'x' for respondent 121.*missing="),
        (joined(HEAD, *LINES, '7,Rome,30,"1,250"' + ",2" * 7), {}, "decimal=','"),
        (CSV, {"items": ["q1", "q88"]}, "'q88'.*nearest is 'q8'"),
        (CSV, {"items": ["q1", "Q1"]}, "more than once"),
        (CSV, {"items": "q1"}, "list of column names"),
        (CSV, {"items": ["q1", "city"]}, "'city' are words"),
        (CSV, {"scale": "abc"}, "lowest to highest"),
        (CSV, {"scale": [1, 2, 3], "missing": [3]}, "both"),
        (CSV, {"sheet": 0}, "not a workbook"),
        (CSV, {"encoding": "ascii"}, "not ascii"),
        (CSV, {"encoding": "elvish"}, "not known"),
        ("", {}, "no answers"),
        (HEAD, {}, "no answers"),
        ("Dear colleague\nHere it is\nRegards\n", {}, "items="),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, r"\.xls"),
        (b"PK\x03\x04" + bytes(600), {}, "damaged"),
        (b"$FL2" + bytes(600), {}, "SPSS"),
        (bytes(range(256)) * 9, {}, "not text"),
    ],
    ids=lambda value: "" if isinstance(value, dict) or len(value) > 60 else None,
)
def test_refusals_name_the_cause(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_late_word_or_fraction_is_met_like_an_early_one(read):
    table = pd.concat([TABLE] * 1000, ignore_index=True).astype(object)
    table["id"] = table.index
    table.loc[len(table) - 2, ["q1", "q2", "age"]] = "Refused", "2,5", "n/a"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = read(table.to_csv(index=False, sep="\t"), missing="Refused")
    assert_array_equal(found.data.iloc[-2, :2], [np.nan, 2.5])
    assert_array_equal(found.data.head(N), CLEAN)
    assert found.people["age"].isna().sum() == 1


def book(path, **sheets):
    written = openpyxl.Workbook()
    written.remove(written.active)
    for title, rows in sheets.items():
        sheet = written.create_sheet(title)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    written.save(path)
    return path


ROWS = [list(TABLE), *TABLE.astype(object).to_numpy().tolist()]
CODEBOOK = [["name", "wording"], *([name, f"How about {name}?"] for name in ITEMS)]


@pytest.mark.parametrize("items", [ITEMS, None])
@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Wave 2"], ["Exported", datetime.date(2024, 5, 3)], [], *([None, *row] for row in ROWS), [], ["Source: us"]],
        [[cell if pd.isna(cell) else f" {cell}" for cell in row] for row in ROWS],
        [[*ROWS[0], "when"], *([*row, datetime.datetime(2024, 1, 1 + i % 9)] for i, row in enumerate(ROWS[1:]))],
    ],
    ids=["plain", "title and margin", "numbers as text", "dates"],
)
def test_workbooks(rows, items, tmp_path):
    same(bf.read_questionnaire(book(tmp_path / "a.xlsx", codebook=CODEBOOK, answers=rows, empty=[]), items))


def test_two_sheets_of_answers_need_a_choice(tmp_path):
    path = book(tmp_path / "a.xlsx", before=ROWS[:40], after=ROWS)
    with pytest.raises(ValueError, match=r"'before', 'after'.*sheet="):
        bf.read_questionnaire(path, ITEMS)
    with pytest.raises(ValueError, match="sheets are 'before', 'after'"):
        bf.read_questionnaire(path, sheet=2)
    same(bf.read_questionnaire(path, sheet="After"))
    same(bf.read_questionnaire(path, sheet=1))


def test_a_formula_with_no_result_is_not_a_silent_gap(tmp_path):
    with pytest.warns(bf.DataWarning, match=r"1 cell.*formula"):
        bf.read_questionnaire(book(tmp_path / "a.xlsx", data=[*ROWS, [1, "Rome", 30, "=1+1", *[2] * 7]]))


def test_what_is_too_large_is_refused_before_it_is_read(tmp_path, monkeypatch, read):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(10_000))
    monkeypatch.setattr(workbook, "MOST_UNPACKED", 9999)
    with pytest.raises(ValueError, match=r"unpacks to 10,000 bytes.*CSV"):
        bf.read_questionnaire(tmp_path / "a.xlsx")
    monkeypatch.setattr(export, "MOST_CELLS", 100)
    with pytest.raises(ValueError, match="limit is 100 cells"):
        read(CSV)
    monkeypatch.setattr(formats, "MOST_BYTES", 100)
    with pytest.raises(ValueError, match="bytes, and the limit"):
        read(CSV)


def test_spss_and_stata(tmp_path):
    labels = dict.fromkeys(ITEMS, dict(enumerate(SCALE, 1)) | {8: "Don't know"}) | {
        "sex": {1: "m", 2: "f", 9: "Refused"}
    }
    table = PEOPLE.join(CLEAN.fillna(8)).assign(sex=np.tile([2, 1, 9], N // 3))
    wording = {"q1": "How is your sleep?"}
    options = {"variable_value_labels": labels, "column_labels": wording}
    pyreadstat.write_sav(
        table, str(tmp_path / "a.sav"), missing_ranges={name: [{"lo": 7, "hi": 9}] for name in ITEMS}, **options
    )
    pyreadstat.write_dta(table, str(tmp_path / "a.dta"), **options)
    with pytest.warns(bf.DataWarning, match="Don't know"):
        undeclared = bf.read_questionnaire(tmp_path / "a.dta")
    for found in (
        bf.read_questionnaire(tmp_path / "a.sav"),
        undeclared,
        bf.read_questionnaire(tmp_path / "a.dta", missing=[8]),
    ):
        assert same(found).item_text[["q1", "q2"]].tolist() == [wording["q1"], "q2"]
        assert found.people["sex"].cat.categories.tolist() == ["m", "f"] and found.people["sex"].count() == 80
    pd.testing.assert_frame_equal(bf.read_questionnaire(tmp_path / "a.sav", scale=SCALE[::-1]).data, 5 - CLEAN)


def test_not_sure_in_the_middle_of_a_scale_is_an_answer(tmp_path):
    pyreadstat.write_sav(
        TABLE.astype(dict.fromkeys(ITEMS, float)),
        str(tmp_path / "a.sav"),
        variable_value_labels={name: {3: "Not sure"} for name in ITEMS},
    )
    same(bf.read_questionnaire(tmp_path / "a.sav"))


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    path = book(tmp_path / "a.xlsx", data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        bf.read_questionnaire(path)


@pytest.mark.parametrize(
    "text", [CSV.replace(",", ";"), "Wave 2" + "," * 10 + "\n" + CSV, worded()[ITEMS].to_csv(index=False)], ids=range(3)
)
def test_fit_points_here_from_a_misread_frame(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match="read_questionnaire"):
        bf.SchmidLeiman(2).fit(pd.read_csv(tmp_path / "a.csv"))
