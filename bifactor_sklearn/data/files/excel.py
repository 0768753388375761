"""Excel workbooks: which sheet holds the answers, and its cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

import pandas as pd

from ...core.checks import is_count
from ...core.findings import listing
from ...core.system import optional
from .export import Expected, Export, Notes, normalized, trimmed
from .header_rows import HEAD_ROWS, LAST_HEADER_ROW, Row, answer_cells, find_header, n_named_items
from .respondent_rows import keep_respondents

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

# This many bytes of XML are about seven million cells, which take a minute to read.
MOST_UNPACKED = 2**28
# The limit on rows times columns, empty cells included.
MOST_SHEET_CELLS = 20_000_000
# A sheet is no candidate if another has this many times as many answers in its first rows.
FAR_MORE_ANSWERS = 10
# The XML of a formula that is followed by no value, or by an empty one.
UNCALCULATED_FORMULA = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def read_workbook(path: Path, expected: Expected, sheet: str | int | None, notes: Notes) -> Export:
    """Read the respondents from the given sheet, or else from the only one that looks like answers."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_archive(archive)
            has_uncalculated_formulas = _has_uncalculated_formulas(archive)
        with _open_workbook(path, formulas_as_values=True) as book:
            title = _likely_sheet(book, expected, notes) if sheet is None else _named_sheet(book, sheet)
            rows = _all_rows(book[title])
        if has_uncalculated_formulas:
            with _open_workbook(path, formulas_as_values=False) as book:
                _report_formulas(rows, _all_rows(book[title]), notes)
    except (zipfile.BadZipFile, ParseError, KeyError, EOFError) as error:
        raise ValueError(f"The workbook is damaged or cut short ({error}). Save it again as .xlsx.") from None
    header = find_header(_as_text(rows[:HEAD_ROWS]), expected, notes)
    table = _as_table(rows[header.end :], width=max(map(len, rows)))
    return keep_respondents(table.infer_objects(), header, notes)


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse what is no workbook or is too large, before unpacking any of it."""
    parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise ValueError(
            "The file is an archive or another kind of document, not an xlsx workbook. Unpack it, or save it as "
            ".xlsx or CSV."
        )
    size = sum(part.file_size for part in parts)
    if size > MOST_UNPACKED:
        raise ValueError(
            f"The workbook unpacks to {size:,} bytes, and the limit is {MOST_UNPACKED:,}. Save the sheet as CSV, "
            "which may be larger and is read far faster."
        )


def _has_uncalculated_formulas(archive: zipfile.ZipFile) -> bool:
    sheets = [part for part in archive.infolist() if "worksheets/" in part.filename]
    return any(UNCALCULATED_FORMULA.search(archive.read(sheet)) for sheet in sheets)


@contextmanager
def _open_workbook(path: Path, formulas_as_values: bool) -> Iterator["Workbook"]:
    openpyxl = optional("openpyxl", "Reading a workbook")
    # Given a file and not a name, openpyxl does not judge it by its extension.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Its warnings are about styles.
        book = openpyxl.load_workbook(file, read_only=True, data_only=formulas_as_values, keep_links=False)
        with closing(book):
            yield book


def _iterate_rows(sheet: "Worksheet") -> Iterator[list[object]]:
    """Yield the sheet's rows, with None for a blank cell and without the blanks at their ends."""
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    for row in sheet.iter_rows(values_only=True):
        cells = [None if isinstance(cell, str) and not trimmed(cell) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        yield cells


def _all_rows(sheet: "Worksheet") -> list[list[object]]:
    """Return the sheet's rows down to the last that has content, and refuse a sheet that is too large."""
    rows = []
    width = 1
    for row in _iterate_rows(sheet):
        rows.append(row)
        width = max(width, len(row))
        if row and len(rows) * width > MOST_SHEET_CELLS:
            raise ValueError(
                f"Sheet {sheet.title!r} reaches row {len(rows):,} and column {width:,}, and the limit is "
                f"{MOST_SHEET_CELLS:,} cells. Delete any stray cell far from the table, or save the sheet as CSV."
            )
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _as_text(rows: list[list[object]]) -> list[Row]:
    return [["" if cell is None else trimmed(str(cell)) for cell in row] for row in rows]


def _as_table(rows: list[list[object]], width: int) -> pd.DataFrame:
    padded = [row + [None] * (width - len(row)) for row in rows]
    return pd.DataFrame(padded, columns=range(width), dtype=object)


def _named_sheet(book: "Workbook", sheet: str | int) -> str:
    """Return the title of the sheet that the user gave by name or by position."""
    titles = [worksheet.title for worksheet in book.worksheets]
    if is_count(sheet) and 0 <= sheet < len(titles):
        return titles[sheet]
    for title in titles:
        if isinstance(sheet, str) and normalized(title) == normalized(sheet):
            return title
    raise ValueError(f"sheet={sheet!r} is not in the workbook, whose sheets are {listing(map(repr, titles))}.")


def _likely_sheet(book: "Workbook", expected: Expected, notes: Notes) -> str:
    """Return the title of the sheet that names most of the user's items and, among those, has by far most answers."""
    titles = [worksheet.title for worksheet in book.worksheets]
    heads = {title: _as_text(list(islice(_iterate_rows(book[title]), HEAD_ROWS))) for title in titles}
    n_items = {title: _most_items_in_a_row(heads[title], expected.items) for title in titles}
    candidates = [title for title in titles if n_items[title] == max(n_items.values())]
    n_answers = {title: _n_answers(heads[title]) for title in candidates}
    likely = [title for title in candidates if n_answers[title] > max(n_answers.values()) / FAR_MORE_ANSWERS]
    if len(likely) > 1:
        raise ValueError(f"The sheets {listing(map(repr, likely))} all look like answers. Say which with sheet=.")
    chosen = likely[0] if likely else candidates[0]
    among = f" of {listing(map(repr, titles))}" if len(titles) > 1 else ""
    notes.add(f"Read sheet {chosen!r}{among}.")
    return chosen


def _most_items_in_a_row(rows: list[Row], items: list[str]) -> int:
    return max((n_named_items(row, items) for row in rows[:LAST_HEADER_ROW]), default=0)


def _n_answers(rows: list[Row]) -> int:
    answers = answer_cells(rows, [])
    return sum(cell in answers for row in rows for cell in row if cell)


def _report_formulas(values: list[list[object]], formulas: list[list[object]], notes: Notes) -> None:
    """Warn of the cells that have content when the sheet is read as `formulas`, but none as `values`."""
    n_written = sum(cell is not None for row in formulas for cell in row)
    n_with_value = sum(cell is not None for row in values for cell in row)
    n_lost = n_written - n_with_value
    if n_lost:
        notes.warn(
            f"{n_lost:,} cell(s) hold a formula with no stored result, and were read as empty. If they should not be, "
            "open the workbook in a spreadsheet program and save it."
        )
