"""Excel workbooks: which sheet holds the answers, and its cells."""

import zipfile
import zlib
from datetime import datetime, time, timedelta
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import is_count
from ...core.findings import listing
from .export import Expected, Export, Notes, check_size, check_width, normalized, trimmed
from .header_rows import HEAD_ROWS, LAST_HEADER_ROW, Row, answer_cells, find_header, n_named_items
from .merged_cells import fill_merged
from .respondent_rows import keep_respondents
from .sheet_cells import SheetCells
from .workbook_parts import Package, damaged

# This many bytes of XML are about seven million cells, which take a minute to read.
MOST_UNPACKED = 2**28
# Among more sheets than this the user has to name the one with the answers.
MOST_SHEETS_SEARCHED = 200
# A sheet is no candidate if another has this many times as many answers in its first rows.
FAR_MORE_ANSWERS = 10
# Up to this many empty columns keep their places, as margins do. More lie between the table and a stray cell.
MOST_EMPTY_COLUMNS = 50
# What zipfile and the XML parser raise for damaged content. The last two are for encryption and unknown compression.
ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    ExpatError,
    LookupError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    NotImplementedError,
)


def read_workbook(path: Path, expected: Expected, sheet: str | int | None, notes: Notes) -> Export:
    """Read the respondents from the given sheet, or else from the only one that looks like answers."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                package = Package(archive, _check_archive(archive))
                cells = _likely_sheet(package, expected, notes) if sheet is None else _named_sheet(package, sheet)
                cells.read()
        except ARCHIVE_ERRORS as error:
            raise damaged(error) from None
    _report_unread_cells(cells, notes)

    columns = _used_columns(np.asarray(cells.columns))
    check_width(len(columns))
    rows = np.unique(cells.rows)
    check_size(len(rows), len(columns), len(cells.values))
    header = find_header(_first_rows(cells, columns), expected, notes)
    grid = np.full((len(rows), len(columns)), None)
    grid[np.searchsorted(rows, cells.rows), np.searchsorted(columns, cells.columns)] = np.array(cells.values, object)
    grid = grid[np.searchsorted(rows, header.end) :]
    rows = rows[rows >= header.end]
    if not rows.size:
        raise ValueError("The file has a header, but no answers below it.")

    names = (header.names + [""] * len(columns))[: len(columns)]
    fill_merged(grid, rows, columns, cells.merged, names, notes)
    for j in np.searchsorted(columns, sorted(cells.long_times)):
        grid[:, j] = [_as_duration(cell) if isinstance(cell, time) else cell for cell in grid[:, j]]
    table = pd.DataFrame(grid, dtype=object).infer_objects()
    n_empty_rows = int(rows[-1]) + 1 - header.end - len(rows)
    return keep_respondents(table, header, notes, n_rows_cut=n_empty_rows, positions=columns.tolist())


def _used_columns(filled_columns: Array) -> Array:
    """Return the columns up to the last with content, or only those with content if very many have none."""
    columns = np.unique(filled_columns)
    width = int(columns.max(initial=-1)) + 1
    return np.arange(width) if width - len(columns) <= MOST_EMPTY_COLUMNS else columns


def _first_rows(cells: SheetCells, columns: Array | None = None) -> list[Row]:
    """Return the first rows of a sheet as text, in these `columns` or else in those that they use."""
    cells.read(HEAD_ROWS)
    in_head = np.flatnonzero(np.array(cells.rows) < HEAD_ROWS)
    head_rows = np.array(cells.rows)[in_head]
    head_columns = np.array(cells.columns)[in_head]
    if columns is None:
        columns = np.unique(head_columns)
    rows: list[Row] = [[] for _ in range(head_rows.max(initial=-1) + 1)]
    for index, i, j in zip(in_head, head_rows, np.searchsorted(columns, head_columns), strict=True):
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = trimmed(str(cells.values[index]))
    return rows


def _as_duration(time_of_day: time) -> timedelta:
    return datetime.combine(datetime.min, time_of_day) - datetime.min


def _check_archive(archive: zipfile.ZipFile) -> str:
    """Return the name of the workbook's main part. Refuse what is none or is too large, before unpacking any of it."""
    parts = archive.infolist()
    main_parts = [part.filename for part in parts if part.filename.endswith("workbook.xml")]
    if not main_parts:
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
    return min(main_parts, key=len)


def _named_sheet(package: Package, sheet: str | int) -> SheetCells:
    """Return the sheet that the user gave by name or by position."""
    titles = list(package.sheet_parts)
    if is_count(sheet) and 0 <= sheet < len(titles):
        return SheetCells(package, package.sheet_parts[titles[sheet]])
    for title in titles:
        if isinstance(sheet, str) and normalized(title) == normalized(sheet):
            return SheetCells(package, package.sheet_parts[title])
    raise ValueError(f"sheet={sheet!r} is not in the workbook, whose sheets are {listing(map(repr, titles))}.")


def _likely_sheet(package: Package, expected: Expected, notes: Notes) -> SheetCells:
    """Return the sheet that names most of the user's items and, among those, has by far most answers."""
    titles = list(package.sheet_parts)
    if len(titles) > MOST_SHEETS_SEARCHED:
        raise ValueError(
            f"The workbook has {len(titles):,} sheets, and the limit for finding the answers among them is "
            f"{MOST_SHEETS_SEARCHED}. Say which with sheet=."
        )
    sheets = {title: SheetCells(package, part) for title, part in package.sheet_parts.items()}
    heads = {title: _first_rows(cells) for title, cells in sheets.items()}
    n_items = {title: _most_items_in_a_row(heads[title], expected.items) for title in titles}
    candidates = [title for title in titles if n_items[title] == max(n_items.values())]
    n_answers = {title: _n_answers(heads[title]) for title in candidates}
    likely = [title for title in candidates if n_answers[title] > max(n_answers.values()) / FAR_MORE_ANSWERS]
    if len(likely) > 1:
        raise ValueError(f"The sheets {listing(map(repr, likely))} all look like answers. Say which with sheet=.")
    chosen = likely[0] if likely else candidates[0]
    among = f" of {listing(map(repr, titles))}" if len(titles) > 1 else ""
    notes.add(f"Read sheet {chosen!r}{among}.")
    return sheets[chosen]


def _most_items_in_a_row(rows: list[Row], items: list[str]) -> int:
    return max((n_named_items(row, items) for row in rows[:LAST_HEADER_ROW]), default=0)


def _n_answers(rows: list[Row]) -> int:
    answers = answer_cells(rows, [])
    return sum(cell in answers for row in rows for cell in row if cell)


def _report_unread_cells(cells: SheetCells, notes: Notes) -> None:
    if cells.n_uncalculated:
        notes.warn(
            f"{cells.n_uncalculated:,} cell(s) hold a formula with no stored result, and were read as empty. If they "
            "should not be, open the workbook in a spreadsheet program and save it."
        )
    if cells.n_odd_dates:
        notes.warn(
            f"{cells.n_odd_dates:,} cell(s) are formatted as dates but hold a number that can be no date, and were "
            "read as missing. If those are not missing codes, correct them or their format."
        )
