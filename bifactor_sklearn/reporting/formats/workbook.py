"""An Excel workbook, with a sheet for each table. Numbers keep their precision, and text is never a formula.

Rows and columns of a sheet count from 1. Widths are in characters, and heights in points. openpyxl is optional, so it
is imported only where it is used.
"""

import io
import re
from typing import TYPE_CHECKING

import numpy as np

from ...core.system import optional
from .content import Cell, Row, Section, Table, display_width

if TYPE_CHECKING:
    from openpyxl.cell import Cell as SheetCell
    from openpyxl.worksheet.worksheet import Worksheet

# The XML of a workbook cannot hold these characters.
UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel's limits: the length of a sheet's name, and the length from which it cannot show a cell in the text format.
LONGEST_SHEET_NAME = 31
TEXT_FORMAT_LIMIT = 255
WIDEST_LABEL_COLUMN = 60
NARROWEST_NUMBER_COLUMN = 11
WIDEST_NUMBER_COLUMN = 20
NOTES_SHEET_WIDTH = 110
NARROWEST_NOTE = 80
LINE_HEIGHT = 15
GREY = "FF808080"


def as_workbook(title: str, sections: list[Section], margin_headings: tuple[str, ...]) -> bytes:
    """Return the contents of an .xlsx file. Sections without a table share a last sheet, "Notes".

    `margin_headings` name the numbers that stand beside an estimate, such as ("lower", "upper").
    """
    book = optional("openpyxl", "Writing a workbook").Workbook()
    book.remove(book.active)
    for section in sections:
        if section.table is not None:
            sheet = book.create_sheet(section.title.replace("the ", "")[:LONGEST_SHEET_NAME])
            _write_table(sheet, section.table, margin_headings)
            notation = section.table.notation_legend("Grey", brackets=False)
            _write_notes(sheet, [*notation, *section.legend, *section.paragraphs, title], sheet.max_row + 2)
    _write_notes_sheet(book.create_sheet("Notes"), title, sections)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _write_notes_sheet(sheet: "Worksheet", title: str, sections: list[Section]) -> None:
    sheet.column_dimensions["A"].width = NOTES_SHEET_WIDTH
    _write_notes(sheet, [title], 1)
    for section in sections:
        if section.table is None:
            _write_text(sheet.cell(sheet.max_row + 2, 1), section.title, bold=True)
            _write_notes(sheet, section.paragraphs, sheet.max_row + 1)


def _write_table(sheet: "Worksheet", table: Table, margin_headings: tuple[str, ...]) -> None:
    """Write the header in the first row and the labels in the first column. Margins get columns of their own."""
    margin_sizes = table.margin_sizes()
    header = []
    for name, margin_size in zip(table.header, margin_sizes, strict=True):
        header.append(name)
        header += [f"{name} {heading}" for heading in margin_headings[:margin_size]]
    for column, name in enumerate(header, 2):
        target = sheet.cell(1, column)
        _write_text(target, name, bold=True, align="right")
        width = max(display_width(name) + 2, NARROWEST_NUMBER_COLUMN)
        sheet.column_dimensions[target.column_letter].width = min(width, WIDEST_NUMBER_COLUMN)

    for row_number, row in enumerate(table.rows, 2):
        _write_row(sheet, row_number, row, margin_sizes)
    widest_label = max(display_width(row.label) for row in table.rows)
    sheet.column_dimensions["A"].width = min(widest_label + 3, WIDEST_LABEL_COLUMN)
    sheet.freeze_panes = "B2"
    sheet.print_title_rows = "1:1"


def _write_row(sheet: "Worksheet", row_number: int, row: Row, margin_sizes: list[int]) -> None:
    _write_text(sheet.cell(row_number, 1), row.label)
    column = 2
    for cell, margin_size in zip(row.cells, margin_sizes, strict=True):
        _write_number(sheet.cell(row_number, column), cell.value, cell)
        for offset, value in enumerate(cell.margin, 1):
            target = sheet.cell(row_number, column + offset)
            _write_number(target, value, cell)
            if np.isnan(value):
                _write_text(target, "n/a", align="right")
        column += 1 + margin_size
    if row.mark:
        _write_text(sheet.cell(row_number, column), row.mark)


def _write_notes(sheet: "Worksheet", notes: list[str], first_row: int) -> None:
    """Write each note in a row of its own, across enough merged columns and with enough height to be read."""
    n_columns = 0
    merged_width = 0.0
    while merged_width < NARROWEST_NOTE:
        n_columns += 1
        column_letter = sheet.cell(first_row, n_columns).column_letter
        merged_width += sheet.column_dimensions[column_letter].width
    for row_number, text in enumerate(notes, first_row):
        _write_text(sheet.cell(row_number, 1), text)
        if n_columns > 1:
            sheet.merge_cells(start_row=row_number, end_row=row_number, start_column=1, end_column=n_columns)
        n_lines = 1 + display_width(text) // int(merged_width)
        sheet.row_dimensions[row_number].height = LINE_HEIGHT * n_lines


def _write_text(target: "SheetCell", text: str, bold: bool = False, align: str = "left") -> None:
    from openpyxl.styles import Alignment, Font

    target.value = UNPRINTABLE.sub(" ", text)
    target.data_type = "s"  # a string, even if it starts with "="
    target.number_format = "@" if len(text) < TEXT_FORMAT_LIMIT else "General"
    target.font = Font(bold=bold)
    target.alignment = Alignment(align, "top", wrap_text=True)


def _write_number(target: "SheetCell", value: float, cell: Cell) -> None:
    """Write the cell's own value, or a number from its margin, in the cell's style."""
    from openpyxl.styles import Font

    target.value = float(value) if np.isfinite(value) else None
    number_format = f"{0:.{cell.digits}f}"  # such as "0.00"
    if cell.is_p_value:
        number_format = f'[<{cell.smallest_shown}]"< {cell.smallest_shown}";{number_format}'
    target.number_format = number_format
    target.font = Font(color=GREY if cell.faint else None)
