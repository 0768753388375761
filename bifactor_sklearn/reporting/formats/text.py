"""Plain text, for a terminal."""

import textwrap

from .content import Cell, Section, Table, width

WIDTH = 100


def as_text(title: str, sections: list[Section]) -> str:
    parts = [textwrap.fill(title, WIDTH)]
    for section in sections:
        table, heading, lines = section.table, section.title, list(section.brief)
        notes = section.paragraphs
        if table is not None and not section.brief:
            lines = [_grid(table)]
            if any(table.margin_sizes()):
                notes = [" ".join(table.marks(None)), *notes]
            elif table.faint:
                heading += f" (in parentheses: {table.faint})"
        wrapped = [textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in notes]
        parts.append("\n".join([heading, "-" * len(heading), *lines, *wrapped]))
    return "\n\n".join(parts)


def _grid(table: Table) -> str:
    """Small values are in parentheses, unless those are needed for errors."""
    plain = not any(table.margin_sizes())
    columns = [_column(name, [row.cells[k] for row in table.rows], plain) for k, name in enumerate(table.header)]
    labels = ["", *(" ".join(row.label.split("\n")) for row in table.rows)]
    widest = max(map(width, labels))
    padded = [label + " " * (widest + 1 - width(label)) for label in labels]
    return "\n".join(" ".join(line).rstrip() for line in zip(padded, *columns, strict=True))


def _column(name: str, cells: list[Cell], plain: bool) -> list[str]:
    beside = max(len(cell.beside()) for cell in cells)
    texts = [f"({c.number()})" if c.faint and plain else f"{c.number()} {c.beside():{beside or ''}}" for c in cells]
    texts = [f"{name} ", *(f"{text} " if beside else text for text in texts)]
    widest = max(map(width, texts))
    return [" " * (widest - width(text)) + text for text in texts]
