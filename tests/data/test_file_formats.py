"""From bytes to a table: each format's own traps, files that are mostly empty, and files that are damaged."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import threading
import tracemalloc
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import bifactor_sklearn as bf
from bifactor_sklearn.data.files import leading_zeros, workbook_parts

pytestmark = pytest.mark.filterwarnings("error::bifactor_sklearn.BifactorWarning")

N = 40
ITEMS = [f"q{j}" for j in range(1, 7)]
ANSWERS = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (N, 6)), columns=ITEMS)
GAPS = ANSWERS.mask(np.random.default_rng(1).random((N, 6)) < 0.1)
CSV = GAPS.astype("Int64").to_csv(index=False, lineterminator="\n")
HEAD, *LINES = CSV.splitlines()
SHEET = "xl/worksheets/sheet1.xml"
SPSS_1990 = (datetime.date(1990, 1, 1) - datetime.date(1582, 10, 14)).days * 86400.0


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "answers"

    def reading(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bf.read_questionnaire(path, **options)

    return reading


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "answers"

    def saving(table, kind, **options):
        getattr(pyreadstat, f"write_{kind}")(table, str(path), **options)
        return path.read_bytes()

    return saving


def workbook(table=GAPS, merged=(), formats=None):
    book = openpyxl.Workbook()
    for row in [list(table), *table.astype(object).to_numpy().tolist()]:
        book.active.append([None if pd.isna(cell) else cell for cell in row])
    for cells in merged:
        book.active.merge_cells(cells)
    for letter, number_format in (formats or {}).items():
        for cell in book.active[letter][1:]:
            cell.number_format = number_format
    book.save(output := io.BytesIO())
    return output.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return output.getvalue()


def edited(content, old, new, part=SHEET):
    parts = parts_of(content)
    assert old.encode() in parts[part]
    return zipped(parts | {part: parts[part].replace(old.encode(), new.encode())})


def with_rows(rows):
    return edited(workbook(), "</sheetData>", "".join(rows) + "</sheetData>")


def with_merged(content, ranges):
    merges = "".join(f'<mergeCell ref="{cells}"/>' for cells in ranges)
    return edited(content, "</sheetData>", f"</sheetData><mergeCells>{merges}</mergeCells>")


def in_little_memory(read, content, **options):
    tracemalloc.start()
    try:
        found = read(content, **options)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    return found


# Text files

PADDED = {
    "commas after the last line": CSV.rstrip() + "," * 100_000 + "\n",
    "commas after the header": "\n".join([HEAD + "," * 100_000, *LINES]),
    "commas after every line": CSV.replace("\n", "," * 16_000 + "\r\n"),
    "spaces after every line": CSV.replace("\n", " " * 16_000 + "\n"),
    "a very long tail of spaces": CSV.rstrip() + " " * 1_000_000,
    "tabs after a line": "\n".join([HEAD, LINES[0] + "\t" * 9_000, *LINES[1:]]),
    "blank lines": CSV + "\n" * 2_000_000,
    "carriage returns": CSV.replace("\n", "\r") + "\r" * 2_000_000,
    "lines of commas": CSV + ",,,,,\r\n" * 500_000,
    "blank lines above": "\n" * 100_000 + CSV.replace(",", ";"),
    "blank lines between": CSV.replace("\n", "\n" * 50_000),
}


@pytest.mark.parametrize("name", PADDED)
def test_padding_takes_no_memory(name, read):
    assert_array_equal(in_little_memory(read, PADDED[name]).data, GAPS)


def test_lines_keep_their_numbers_and_cells_their_padding(read):
    text = "\n".join([HEAD, *LINES[:5], *[""] * 1000, *LINES[5:]]) + "\n"
    assert "Dropped 1,000 empty row(s)." in read(text).notes
    with pytest.raises(ValueError, match="Line 1,042 has more cells"):
        read(text + "1,2,3,4,5,1,2\n")
    remark = "well" + " \n" * 200 + "then"
    assert read(GAPS.assign(remark=[remark, *["no"] * 39]).to_csv(index=False)).people["remark"][0] == remark


def test_a_large_and_nearly_empty_text_is_refused(read):
    with pytest.raises(ValueError, match=r"nearly all.*5,000,000"):
        read(",".join(f"q{j}" for j in range(5000)) + "\n" + "1,2\n" * 20_000)
    with pytest.raises(ValueError, match="limit is 20,000"):
        read(CSV * 10 + "," * 100_000 + "x\n")


@pytest.mark.parametrize("code", ["007", "+4930123456", "12345678901234567"])
@pytest.mark.parametrize("remark", ["none", "yes, and\nno", 'a "b", c'])
@pytest.mark.parametrize("position", [0, 4, 7])
def test_a_late_code_stays_text(code, remark, position, read, monkeypatch):
    monkeypatch.setattr(leading_zeros, "BLOCK_BYTES", 500)
    table = pd.concat([ANSWERS] * 10, ignore_index=True)
    table.insert(0, "remark", remark)
    table.insert(position, "code", [*map(str, range(1000, 1398)), code, None])
    found = read(table.assign(age=30).to_csv(index=False), items=ITEMS)
    assert found.people["code"][[0, 398]].tolist() == ["1000", code]
    assert found.people["age"].dtype.kind == "i"


def test_an_infinite_number_is_no_long_id(read):
    found = read(GAPS.assign(ratio=[np.inf, *[2.5] * 39]).to_csv(index=False))
    assert found.people["ratio"][:2].tolist() == [np.inf, 2.5]


def test_a_late_code_beside_a_stray_quotation_mark(read):
    lines = [f"5'{i % 9}\",{1000 + i},{LINES[i % N]}" for i in range(400)]
    found = read("\n".join([f"height,code,{HEAD}", *lines, f"6',0042,{LINES[0]}"]), items=ITEMS)
    assert found.people["code"].iloc[-1] == "0042"


@pytest.mark.parametrize("declaration", ["sep= \n", '"sep= "\r\n', ""])
def test_single_spaces_enclose_empty_cells(declaration, read):
    table = GAPS.astype("Int64").assign(city="New York") if declaration else GAPS.astype("Int64")
    assert_array_equal(read(declaration + table.to_csv(index=False, sep=" ")).data, GAPS)


def test_declared_spaces_may_still_align_columns(read):
    table = ANSWERS.assign(identifier=np.arange(N) * 7)
    assert_array_equal(read("sep= \n" + table.to_string(index=False), items=ITEMS).data, ANSWERS)


def test_a_header_and_its_repeat_are_no_answers(read):
    with pytest.raises(ValueError, match="no answers"):
        read("name\nname\n")


# Workbooks


def test_empty_formatted_cells_and_a_false_size_take_no_memory(read):
    content = with_rows(f'<row r="{i}"><c r="XFD{i}" s="0"/></row>' for i in range(50, 50_000))
    content = edited(content, 'ref="A1:F41"', 'ref="A1:XFD1048576"')
    assert_array_equal(in_little_memory(read, content).data, GAPS)


def test_a_stray_cell_in_the_last_corner(read):
    found = in_little_memory(read, with_rows(['<row r="1048576"><c r="XFD1048576" t="str"><v>end</v></c></row>']))
    assert_array_equal(found.data, GAPS)


def test_cells_without_addresses_keep_their_places(read):
    content = with_rows(['<row><c r="A42" s="0"/><c><v>2</v></c><c s="0"/><c><v>4</v></c></row>'])
    assert_array_equal(read(content).data.iloc[-1], [np.nan, 2, np.nan, 4, np.nan, np.nan])


def test_shared_texts_are_read_as_far_as_they_are_used(read, monkeypatch):
    monkeypatch.setattr(workbook_parts, "SPARE_ELEMENTS", 20_000)
    first = "<si><r><t>Ky</t></r><r><t>oto</t></r><rPh><t>kyouto</t></rPh></si>"
    strings = f"<sst>{first}{'<si><t>unused</t></si>' * 100_000}</sst>".encode()
    parts = parts_of(workbook(GAPS.assign(city=777))) | {"xl/sharedStrings.xml": strings}
    assert set(read(edited(zipped(parts), 't="n"><v>777<', 't="s"><v>0<')).people["city"]) == {"Kyoto"}
    with pytest.raises(ValueError, match="unused texts: the limit is 20,000"):
        read(edited(zipped(parts), 't="n"><v>777<', 't="s"><v>99999<'))


def test_scattered_cells_and_too_many_sheets_are_refused(read):
    letter = openpyxl.utils.get_column_letter
    with pytest.raises(ValueError, match="nearly all"):
        read(with_rows(f'<row r="{i}"><c r="{letter(i)}{i}"><v>1</v></c></row>' for i in range(50, 5000)))
    book = openpyxl.load_workbook(io.BytesIO(workbook()))
    for _ in range(200):
        book.create_sheet()
    book.save(output := io.BytesIO())
    with pytest.raises(ValueError, match=r"201 sheets.*sheet="):
        read(output.getvalue())
    assert_array_equal(read(output.getvalue(), sheet=0).data, GAPS)


def test_merged_cells_hold_for_their_rows_and_add_none(read):
    schools = ["North"] * 15 + ["South"] * 25
    content = workbook(GAPS.assign(school=schools), merged=["G2:G16", "G17:G41"])
    assert read(content).people["school"].tolist() == schools
    found = in_little_memory(read, edited(content, "G17:G41", "G17:XFD1048576"))
    assert found.people["school"].tolist() == schools
    with pytest.raises(ValueError, match="overlap"):
        read(with_merged(workbook(ANSWERS), ["A2:A41"] * 100))


def test_a_cell_merged_across_questions_is_not_made_several_answers(read):
    with pytest.warns(bf.DataWarning, match="row 3 a cell is merged across"):
        found = read(workbook(ANSWERS, merged=["A3:C3"]))
    assert_array_equal(found.data.iloc[1, :3], [ANSWERS.iloc[1, 0], np.nan, np.nan])


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss", "mm:ss", 'd "days" hh:mm'])
def test_long_durations_in_a_workbook(number_format, read):
    hours = np.arange(N) * 3
    found = read(workbook(GAPS.assign(took=hours / 24), formats={"G": number_format}))
    assert found.people["took"].tolist() == [pd.Timedelta(hours=each) for each in hours]


def test_times_of_day_and_dates_in_a_workbook_stay_so(read):
    table = GAPS.assign(at=0.75, stamp=45_000.5, born=[1e9, *[45_000] * 39])
    with pytest.warns(bf.DataWarning, match="1 cell.*no date"):
        people = read(workbook(table, formats={"G": "h:mm", "H": "h:mm", "I": "d/m/yyyy"})).people
    assert people["at"][0] == datetime.time(18)
    assert people["stamp"][0] == datetime.datetime(2023, 3, 15, 12)
    assert people["born"][1] == datetime.datetime(2023, 3, 15)
    assert pd.isna(people["born"][0])


# SPSS, Stata and R


@pytest.mark.parametrize("kind", ["sav", "dta", "por"])
def test_dates_and_times_are_as_pyreadstat_gives_them(kind, read, saved, tmp_path):
    stamps = [datetime.datetime(1950, 5, 6, 7, 8, 9) + datetime.timedelta(i * 400, i * 999) for i in range(N - 1)]
    table = GAPS.assign(
        STAMP=[*stamps, None], DAY=[*(s.date() for s in stamps), None], AT=[*(s.time() for s in stamps), None]
    )
    (tmp_path / "a").write_bytes(saved(table.rename(columns=str.upper), kind))
    expected, _ = getattr(pyreadstat, f"read_{kind}")(str(tmp_path / "a"))
    people = read((tmp_path / "a").read_bytes()).people
    expected["STAMP"] = expected["STAMP"].dt.as_unit("us")  # Under pandas 2, pyreadstat counts nanoseconds.
    pd.testing.assert_frame_equal(people, expected[["STAMP", "DAY", "AT"]], check_dtype=False)
    assert people["DAY"][0] == datetime.date(1950, 5, 6)


@pytest.mark.parametrize("odd", [1e18, -1e12, 99999999999999.0])
@pytest.mark.parametrize(
    ("kind", "form", "usual"),
    [("sav", "DATE11", SPSS_1990), ("sav", "DATETIME20", SPSS_1990), ("dta", "%td", 10_958.0)],
)
def test_an_odd_date_is_a_missing_value(kind, form, usual, odd, read, saved):
    content = saved(GAPS.assign(born=[usual, odd, *[usual] * 38]), kind, variable_format={"born": form})
    with pytest.warns(bf.DataWarning, match="'born' holds 1 value.*respondent 2"):
        born = read(content).people["born"]
    assert pd.isna(born[1])
    assert set(map(pd.Timestamp, born.dropna())) == {pd.Timestamp("1990-01-01")}


def test_a_declared_code_among_dates_needs_no_warning(read, saved):
    table = GAPS.assign(born=[0, *[SPSS_1990] * 39])
    born = read(saved(table, "sav", variable_format={"born": "DATE11"}, missing_ranges={"born": [0]})).people["born"]
    assert born.dropna().tolist() == [datetime.date(1990, 1, 1)] * 39


@pytest.mark.parametrize(
    ("kind", "form", "unit"), [("sav", "TIME8", 1), ("sav", "DTIME11", 1), ("dta", "%tcHH:MM:SS", 1000)]
)
def test_long_durations(kind, form, unit, read, saved):
    seconds = np.arange(N) * 9000.5
    took = read(saved(GAPS.assign(took=seconds * unit), kind, variable_format={"took": form})).people["took"]
    assert_array_equal(took.dt.total_seconds(), seconds)


def with_row_count(sav, n_rows):
    return sav[:80] + struct.pack("<i", n_rows) + sav[84:]


def test_headers_that_claim_too_much(read, saved):
    with pytest.raises(ValueError, match=r"claims 30,000,000 rows.*damaged"):
        read(with_row_count(saved(GAPS, "sav"), 30_000_000))
    with pytest.raises(ValueError, match="30,000,000 rows"):
        read(with_row_count(saved(GAPS, "sav", compress=True), 30_000_000))
    with pytest.raises(ValueError, match="Stata file"):
        read(saved(GAPS, "dta", version=14).replace(b"<N>" + struct.pack("<i", N), b"<N>" + struct.pack("<i", 10**7)))


@pytest.mark.parametrize("options", [{}, {"row_compress": True}, {"compress": True}])
@pytest.mark.parametrize("n_blocks", [1, 20])
def test_an_spss_file_that_does_not_count_its_rows(n_blocks, options, read, saved):
    table = pd.concat([GAPS.add_prefix(f"b{i}") for i in range(n_blocks)], axis=1)
    assert_array_equal(read(with_row_count(saved(table, "sav", **options), -1)).data, table)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_file_that_crashes_pyreadstat_is_only_refused(n_threads, read, saved, monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: n_threads)
    sound = saved(GAPS.assign(sex="f"), "sav", variable_value_labels={"q1": {1: "Never"}})
    assert_array_equal(read(sound).data, GAPS)
    labels_for_first_variable = struct.pack("<3i", 4, 1, 1)
    assert labels_for_first_variable in sound
    with pytest.raises(ValueError, match="SPSS file cannot be read"):
        read(sound.replace(labels_for_first_variable, struct.pack("<3i", 4, 1, 7)).replace(b"SEX     ", bytes(8)))


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_portable_files(line_end, read, saved):
    weights = np.random.default_rng(2).normal(size=N) * 10.0 ** np.arange(-20, 20)
    table = GAPS.assign(weight=weights, city=["Rome", "New York"] * 20).rename(columns=str.upper)
    content = saved(table, "por", column_labels={"Q1": "How is your sleep?"})
    found = read(line_end.join(line.rstrip() for line in content.splitlines()), items=ITEMS)
    assert_array_equal(found.data, GAPS)
    np.testing.assert_allclose(found.people["WEIGHT"], weights, rtol=1e-13)
    assert found.people["CITY"].tolist() == table["CITY"].tolist()
    assert found.item_text["q1"] == "How is your sleep?"
    with pytest.raises(ValueError, match="cut short"):
        read(content[:-200])


def test_labels_and_missing_codes_of_a_portable_file(read, saved):
    banner = b"".join(saved(GAPS.rename(columns=str.upper), "por").splitlines())[:464]
    plain = b"5/1/0/5/1/0/"
    variables = b"70/1/A" + plain + b"89/70/1/B" + plain + b"9-1/A10/70/3/SEX" + plain + b"B7/9/"
    labels = b"D1/3/SEX3/1/4/Mann2/5/\xc9ts\xe9s9/4/None"
    stream = banner + b"A8/202401016/12000043/" + variables + labels + b"F1/2/1/9/-3/2/2/1+1/9/3/1.F/1/*.1/2/Z"
    content = b"\n".join(stream[i : i + 80] for i in range(0, len(stream), 80))
    found = read(content, items=["A", "B"], encoding="cp1252")
    assert_array_equal(found.data, [[1, 2], [np.nan, np.nan], [2, np.nan], [3, 1.5], [np.nan, 1]])
    assert found.people["SEX"].dropna().tolist() == ["Mann", "Étsés", "Mann", "Étsés"]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"X\n\0\0\0\3\0\4\2\2", r"\.rds.*write\.csv\(readRDS\('answers'\)"),
        (b"A\n3\n262658\n197888\n", r"\.rds"),
        (b"RDX3\nX\n\0\0\0\3", r"\.RData.*load\('answers'\).*write\.csv"),
        (b"RDA2\nA\n2\n", r"\.RData"),
    ],
)
def test_r_files_are_named_by_their_content(start, message, compress, read):
    with pytest.raises(ValueError, match=message):
        read(compress(start + bytes(100)))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_table_is_not_taken_for_r(compress, read):
    with pytest.raises(ValueError, match=r"compressed\. Unpack it"):
        read(compress(CSV.encode()))


# Any bytes give a result or a ValueError

FUZZ = settings(max_examples=40)
TOKENS = [b"", b"\0", b"\xff" * 4, b"\xff\xff\xff\x7f", b"\n", b"\r", b'"', b",", b" ", b"/", b"-", b"9" * 400]
TOKENS += [b"1e999", b"nan", b"True", b"Z", "²".encode(), b"\t", b";", b"007", b"0", b"1"]
PIECES = st.sampled_from(TOKENS) | st.binary(max_size=4)


def mutated(content, data):
    """Overwrite, insert or delete a few pieces."""
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    for piece in data.draw(st.lists(PIECES, min_size=1, max_size=3)):
        start = rng.integers(len(content) + 1)
        n_replaced = rng.choice([len(piece), 0, 1, len(content)], p=[0.7, 0.15, 0.1, 0.05])
        content = content[:start] + piece + content[start + n_replaced :]
    return content


def check_read_or_refused(read, content, data):
    items = data.draw(st.sampled_from([None, ITEMS[:2]]))
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.DataWarning)
        found = read(content, items=items)
        assert len(found.data) == len(found.people) > 0
        assert set(found.data.dtypes) == {np.dtype(float)}


@pytest.fixture(scope="module")
def sample(saved):
    table = GAPS.head(12).assign(sex=["m", "f"] * 6, born=datetime.date(1990, 1, 1), at=datetime.time(9))
    labels = {"variable_value_labels": {"q1": {1: "Never", 9: "Refused"}}, "column_labels": {"q2": "Tired?"}}
    return {
        "csv": table.to_csv(index=False).encode(),
        "xlsx": zipped(parts_of(workbook(table, merged=["G2:G3"])) | {"docProps/core.xml": b""}),
        "sav": saved(table, "sav", row_compress=True, missing_ranges={"q1": [9], "sex": ["x"]}, **labels),
        "zsav": saved(table, "sav", compress=True, **labels),
        "por": saved(table.rename(columns=str.upper), "por"),
        "dta": saved(table, "dta", **labels),
        "old dta": saved(table, "dta", version=10, **labels),
    }.get


@FUZZ
@given(
    start=st.sampled_from([b"", b"PK\3\4", b"$FL2", b"<stata_dta>", b"r\2\1", b"\x1f\x8b", b"\xff\xfe", b"sep= \n"]),
    rest=st.binary() | st.lists(PIECES, max_size=80).map(b"".join),
    data=st.data(),
)
def test_any_bytes(start, rest, data, read):
    check_read_or_refused(read, start + rest, data)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav", "zsav", "por", "dta", "old dta"])
@FUZZ
@given(data=st.data())
def test_mutated_files(kind, data, sample, read):
    check_read_or_refused(read, mutated(sample(kind), data), data)


@FUZZ
@given(data=st.data(), name=st.sampled_from([SHEET, SHEET, "xl/styles.xml", "xl/workbook.xml"]))
def test_mutated_parts_of_a_workbook(data, name, sample, read):
    parts = parts_of(sample("xlsx"))
    check_read_or_refused(read, zipped(parts | {name: mutated(parts[name], data)}), data)


@FUZZ
@given(data=st.data(), column=st.integers(0, 8), piece=PIECES, n_rows=st.integers(1, 13))
def test_odd_cells_in_a_sound_table(data, column, piece, n_rows, sample, read):
    rows = [line.split(b",") for line in sample("csv").splitlines()]
    for row in rows[-n_rows:]:
        row[column] = piece
    check_read_or_refused(read, b"\n".join(map(b",".join, rows)), data)
