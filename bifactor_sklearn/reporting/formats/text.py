"""Plain text, for a terminal."""

import textwrap

from .content import Cell, Section, Table, display_width

LINE_WIDTH = 100


def as_text(title: str, sections: list[Section]) -> str:
    """Return the title and the sections, with their paragraphs wrapped and their tables aligned."""
    parts = [textwrap.fill(title, LINE_WIDTH)]
    parts += [_section(section) for section in sections]
    return "\n\n".join(parts)


def _section(section: Section) -> str:
    table = section.table
    heading = section.title
    body = section.plain_text
    paragraphs = section.paragraphs
    if table is not None and not section.plain_text:
        # Faint values are put in parentheses, unless those could be taken for standard errors.
        has_margins = any(table.margin_sizes())
        body = [_table(table, parenthesize_faint=not has_margins)]
        if has_margins:
            paragraphs = [" ".join(table.notation_legend(None)), *paragraphs]
        elif table.faint_meaning:
            heading += f" (in parentheses: {table.faint_meaning})"
    underline = "-" * len(heading)
    wrapped = [textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ") for text in paragraphs]
    return "\n".join([heading, underline, *body, *wrapped])


def _table(table: Table, parenthesize_faint: bool) -> str:
    columns = [_label_column(table)]
    for k, name in enumerate(table.header):
        columns.append(_number_column(name, table.column(k), parenthesize_faint))
    lines = [" ".join(entries).rstrip() for entries in zip(*columns, strict=True)]
    return "\n".join(lines)


def _label_column(table: Table) -> list[str]:
    """Return an empty heading and the rows' labels, aligned on the left."""
    labels = ["", *(row.label.replace("\n", " ") for row in table.rows)]
    column_width = max(map(display_width, labels)) + 1
    return [label + " " * (column_width - display_width(label)) for label in labels]


def _number_column(name: str, cells: list[Cell], parenthesize_faint: bool) -> list[str]:
    """Return the heading and the cells, aligned on the right.

    A space follows each plain number, so that its digits line up with those of a number in parentheses.
    """
    margin_width = max(len(cell.margin_text()) for cell in cells)
    entries = [f"{name} "]
    for cell in cells:
        if cell.faint and parenthesize_faint:
            entry = f"({cell.number_text()})"
        else:
            entry = f"{cell.number_text()} {cell.margin_text().ljust(margin_width)}"
        if margin_width:
            entry += " "
        entries.append(entry)
    column_width = max(map(display_width, entries))
    return [" " * (column_width - display_width(entry)) + entry for entry in entries]
