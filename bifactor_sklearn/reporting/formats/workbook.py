"""An Excel workbook, with a sheet for each table. Numbers keep their precision, and text is never a formula."""

import io
import re
from typing import TYPE_CHECKING

import numpy as np

from ...core.system import optional
from .content import Cell, Section, Table, width

if TYPE_CHECKING:
    from openpyxl.cell import Cell as Place
    from openpyxl.worksheet.worksheet import Worksheet

UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
WIDEST, NOTES_WIDTH, LINE_HEIGHT = 60, 110, 15


def as_workbook(title: str, sections: list[Section], margins: tuple[str, ...]) -> bytes:
    """`margins` names the numbers that stand beside an estimate."""
    book = optional("openpyxl", "Writing a workbook").Workbook()
    book.remove(book.active)
    for section in sections:
        if section.table is not None:
            sheet = book.create_sheet(section.title.replace("the ", "")[:31])
            _table(sheet, section.table, margins)
            notes = [*section.table.marks("Grey", brackets=False), *section.legend, *section.paragraphs, title]
            _notes(sheet, notes, sheet.max_row + 2)
    sheet = book.create_sheet("Notes")
    sheet.column_dimensions["A"].width = NOTES_WIDTH
    _notes(sheet, [title], 1)
    for section in sections:
        if section.table is None:
            _text(sheet.cell(sheet.max_row + 2, 1), section.title, bold=True)
            _notes(sheet, section.paragraphs, sheet.max_row + 1)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _text(place: "Place", text: str, bold: bool = False, align: str = "left") -> None:
    from openpyxl.styles import Alignment, Font

    place.value = UNPRINTABLE.sub(" ", text)
    place.data_type, place.number_format = "s", "@" if len(text) < 255 else "General"
    place.font, place.alignment = Font(bold=bold), Alignment(align, "top", wrap_text=True)


def _number(place: "Place", value: float, cell: Cell) -> None:
    from openpyxl.styles import Font

    place.value = float(value) if np.isfinite(value) else None
    place.number_format = f"{0:.{cell.digits}f}"
    if cell.bound:
        place.number_format = f'[<{10**-cell.digits}]"< {10**-cell.digits}";{place.number_format}'
    place.font = Font(color="FF808080" if cell.faint else None)


def _table(sheet: "Worksheet", table: Table, margins: tuple[str, ...]) -> None:
    sizes = table.margin_sizes()
    header = [
        each
        for name, size in zip(table.header, sizes, strict=True)
        for each in (name, *(f"{name} {m}" for m in margins[:size]))
    ]
    for k, name in enumerate(header, 2):
        _text(sheet.cell(1, k), name, bold=True, align="right")
        sheet.column_dimensions[sheet.cell(1, k).column_letter].width = min(max(width(name) + 2, 11), 20)
    for j, row in enumerate(table.rows, 2):
        _text(sheet.cell(j, 1), row.label)
        k = 2
        for cell, size in zip(row.cells, sizes, strict=True):
            for offset, value in enumerate([cell.value, *cell.margin]):
                _number(sheet.cell(j, k + offset), value, cell)
                if offset and np.isnan(value):
                    _text(sheet.cell(j, k + offset), "n/a", align="right")
            k += 1 + size
        if row.mark:
            _text(sheet.cell(j, k), row.mark)
    sheet.column_dimensions["A"].width = min(max(width(row.label) for row in table.rows) + 3, WIDEST)
    sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"


def _notes(sheet: "Worksheet", notes: list[str], first: int) -> None:
    """Each across enough columns to be read."""
    n_columns, room = 0, 0.0
    while room < NOTES_WIDTH - 30:
        n_columns += 1
        room += sheet.column_dimensions[sheet.cell(first, n_columns).column_letter].width
    for row, text in enumerate(notes, first):
        _text(sheet.cell(row, 1), text)
        if n_columns > 1:
            sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=n_columns)
        sheet.row_dimensions[row].height = LINE_HEIGHT * (1 + width(text) // int(room))
