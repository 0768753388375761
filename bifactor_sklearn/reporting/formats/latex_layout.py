"""How a table is cut into parts that each fit a page of LaTeX.

LaTeX is not run here, so widths are estimated from the numbers of characters. They are all in ems.
"""

import re
from dataclasses import dataclass, replace
from math import ceil

from .content import REVERSED_MARK, Row, Table, display_width

# The width of a line in each size of type, on the narrowest usual page: an article's 345 by 550 points.
LINE_WIDTHS = {"small": 36.5, "footnotesize": 40.0, "scriptsize": 43.0}
MOST_LINES_PER_PAGE = 36
LETTER_WIDTH = 0.5
DIGIT_WIDTH = 0.45
# Added to a column's numbers, for characters such as the minus sign that are wider than a digit.
NUMBER_ALLOWANCE = 0.4
COLUMN_GAP = 0.8
# A row's label is wrapped if it is wider than this. Each of its lines then loses some room to indent and ragged edge.
WIDEST_LABEL = 17.0
WRAPPING_LOSS = 2
# In characters: a column's heading is broken into lines this long, and an abbreviation keeps this many.
HEADING_LINE_LENGTH = 8
ABBREVIATION_LENGTH = 6
SHORT_REVERSED_MARK = "(rev.)"


@dataclass(frozen=True)
class Layout:
    """A way to set a table, with its columns divided among as many parts as the width of the page requires."""

    table: Table
    header: list[str]  # the table's own, or with abbreviations
    type_size: str  # the name of a LaTeX command
    column_sets: list[list[int]]  # the columns of each part
    label_width: float
    wraps_labels: bool


def choose_layout(table: Table) -> Layout:
    """Return the layout with the fewest sets of columns. A table that needs several gives way to its narrower form."""
    widest_label = max(_label_width(row) for row in table.rows)
    layout = _with_fewest_column_sets(table, widest_label)
    if table.narrower is not None and len(layout.column_sets) > 1:
        return _with_fewest_column_sets(table.narrower, widest_label)
    return layout


def _label_width(row: Row) -> float:
    return display_width(row.marked_label) * LETTER_WIDTH


def _with_fewest_column_sets(table: Table, widest_label: float) -> Layout:
    """Try each size of type with whole and with abbreviated headings. Ties go to larger type, then whole headings."""
    headers = [table.header]
    abbreviated = [_abbreviated(name) for name in table.header]
    if len(set(abbreviated)) == len(abbreviated):
        headers.append(abbreviated)

    label_width = min(widest_label, WIDEST_LABEL)
    wraps_labels = widest_label > WIDEST_LABEL
    layouts = []
    for type_size, line_width in LINE_WIDTHS.items():
        room = line_width - label_width - COLUMN_GAP
        for header in headers:
            column_sets = _column_sets(replace(table, header=header), room)
            layouts.append(Layout(table, header, type_size, column_sets, label_width, wraps_labels))
    return min(layouts, key=lambda layout: len(layout.column_sets))


def _abbreviated(heading: str) -> str:
    """Shorten a heading if it has a word that is too long for a line. A reversed factor stays marked."""
    if heading.endswith(f" {REVERSED_MARK}"):
        name = heading.removesuffix(f" {REVERSED_MARK}")
        return f"{_abbreviated(name)} {SHORT_REVERSED_MARK}"
    longest_line = max(len(line) for line in heading_lines(heading))
    return f"{heading[:ABBREVIATION_LENGTH]}." if longest_line > HEADING_LINE_LENGTH else heading


def heading_lines(heading: str) -> list[str]:
    """Break a column's heading into short lines, after its spaces and underscores."""
    words_with_separators = re.findall(r"[^\s_]*[\s_]*", heading)
    lines = [""]
    for word in words_with_separators:
        if lines[-1] and word and len(lines[-1]) + len(word.rstrip()) > HEADING_LINE_LENGTH:
            lines.append("")
        lines[-1] += word
    return [line.strip() for line in lines]


def _column_width(table: Table, k: int) -> float:
    """Return the room that a column needs for its numbers and margins or for its heading, and for the gap beside it."""
    cells = table.column(k)
    number_length = max(len(cell.number_text()) + (len("()") if cell.faint else 0) for cell in cells)
    margin_length = max(len(cell.margin_text()) for cell in cells)
    numbers_width = (number_length + margin_length) * DIGIT_WIDTH + NUMBER_ALLOWANCE
    heading_width = max(display_width(line) for line in heading_lines(table.header[k])) * LETTER_WIDTH
    return max(numbers_width, heading_width) + COLUMN_GAP


def _column_sets(table: Table, room: float) -> list[list[int]]:
    """Divide the columns, in order, into sets that fit the `room`. A set has at least one column, however wide."""
    column_sets: list[list[int]] = [[]]
    used = 0.0
    for k in range(len(table.header)):
        needed = _column_width(table, k)
        if column_sets[-1] and used + needed > room:
            column_sets.append([])
            used = 0.0
        column_sets[-1].append(k)
        used += needed
    return column_sets


def _n_lines(row: Row, label_width: float) -> int:
    # A heading spans all the columns, so it is never wrapped to the width of the labels.
    if row.is_heading or _label_width(row) <= label_width:
        return 1
    return ceil(_label_width(row) / (label_width - WRAPPING_LOSS))


def split_into_pages(rows: list[Row], label_width: float) -> list[list[Row]]:
    """Divide the rows into pages of about equal height. A heading stays on the page of the row that follows it."""
    heights = [_n_lines(row, label_width) for row in rows]
    n_pages = ceil(sum(heights) / MOST_LINES_PER_PAGE)
    lines_per_page = sum(heights) / n_pages

    pages: dict[int, list[Row]] = {}
    page = 0
    lines_above = 0
    follows_heading = False
    for row, height in zip(rows, heights, strict=True):
        if not follows_heading:
            page = int(lines_above / lines_per_page)
        pages.setdefault(page, []).append(row)
        lines_above += height
        follows_heading = row.is_heading
    return list(pages.values())
