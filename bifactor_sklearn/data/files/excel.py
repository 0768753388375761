"""Excel workbooks: which sheet, and its cells."""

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
from .export import Expected, Export, Notes, spelling, trimmed
from .header_rows import HEAD_ROWS, answer_cells, find_header, named_items, respondents

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

# About seven million cells, which take a minute to read.
MOST_UNPACKED, MOST_SHEET_CELLS = 2**28, 20_000_000
UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def read_workbook(path: Path, expected: Expected, sheet: str | int | None, notes: Notes) -> Export:
    try:
        has_bare_formulas = _inspect(path)
        with _opened(path, values=True) as book:
            title = _choose(book, expected, sheet, notes)
            rows = _all_rows(book[title])
        if has_bare_formulas:
            with _opened(path, values=False) as book:
                _report_formulas(rows, _all_rows(book[title]), notes)
    except (zipfile.BadZipFile, ParseError, KeyError, EOFError) as error:
        raise ValueError(f"The workbook is damaged or cut short ({error}). Save it again as .xlsx.") from None
    header = find_header(_as_text(rows[:HEAD_ROWS]), expected, notes)
    width = max(map(len, rows))
    table = pd.DataFrame(
        [row + [None] * (width - len(row)) for row in rows[header.end :]], columns=range(width), dtype=object
    )
    return respondents(table.infer_objects(), header, notes)


def _inspect(path: Path) -> bool:
    """Refuse what is no workbook or too large, before unpacking it. Whether some formula has no stored result."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise ValueError(
                "The file is an archive or another kind of document, not an xlsx workbook. Unpack it, or save it as "
                ".xlsx or CSV."
            )
        if (size := sum(part.file_size for part in parts)) > MOST_UNPACKED:
            raise ValueError(
                f"The workbook unpacks to {size:,} bytes, and the limit is {MOST_UNPACKED:,}. Save the sheet as CSV, "
                "which may be larger and is read far faster."
            )
        return any(UNCALCULATED.search(archive.read(part)) for part in parts if "worksheets/" in part.filename)


@contextmanager
def _opened(path: Path, values: bool) -> Iterator["Workbook"]:
    """Given a file and not a name, openpyxl does not judge it by its extension. Its warnings are of styles."""
    openpyxl = optional("openpyxl", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)) as book:
            yield book


def _rows(sheet: "Worksheet") -> Iterator[list[object]]:
    """Without their trailing blanks. The size that a sheet declares is often wrong, and is not used."""
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        cells = [None if isinstance(cell, str) and not trimmed(cell) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        yield cells


def _all_rows(sheet: "Worksheet") -> list[list[object]]:
    rows, width = [], 1
    for row in _rows(sheet):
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


def _as_text(rows: list[list[object]]) -> list[list[str]]:
    return [["" if cell is None else trimmed(str(cell)) for cell in row] for row in rows]


def _choose(book: "Workbook", expected: Expected, sheet: str | int | None, notes: Notes) -> str:
    titles = [each.title for each in book.worksheets]
    if sheet is not None:
        if is_count(sheet) and 0 <= sheet < len(titles):
            return titles[sheet]
        for title in titles:
            if isinstance(sheet, str) and spelling(title) == spelling(sheet):
                return title
        raise ValueError(f"sheet={sheet!r} is not in the workbook, whose sheets are {listing(map(repr, titles))}.")
    heads = {title: _as_text(list(islice(_rows(book[title]), HEAD_ROWS))) for title in titles}
    matches = {
        title: max((named_items(row, expected.items) for row in rows[:50]), default=0) for title, rows in heads.items()
    }
    sizes = {title: _n_answers(rows) for title, rows in heads.items() if matches[title] == max(matches.values())}
    likely = [title for title, size in sizes.items() if size > max(sizes.values()) / 10] or list(sizes)[:1]
    if len(likely) > 1:
        raise ValueError(f"The sheets {listing(map(repr, likely))} all look like answers. Say which with sheet=.")
    notes.tell(f"Read sheet {likely[0]!r}" + (f" of {listing(map(repr, titles))}." if titles[1:] else "."))
    return likely[0]


def _n_answers(rows: list[list[str]]) -> int:
    answers = answer_cells(rows, [])
    return sum(cell in answers for row in rows for cell in row if cell)


def _report_formulas(values: list[list[object]], formulas: list[list[object]], notes: Notes) -> None:
    lost = sum(cell is not None for row in formulas for cell in row)
    lost -= sum(cell is not None for row in values for cell in row)
    if lost:
        notes.doubt(
            f"{lost:,} cell(s) hold a formula with no stored result, and were read as empty. If they should not be, "
            "open the workbook in a spreadsheet program and save it."
        )
