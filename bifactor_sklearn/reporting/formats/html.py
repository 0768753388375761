"""A fragment of HTML that needs no style sheet, for a notebook, a browser or a word processor."""

import html

from .content import Cell, Row, Section, Table

RULE = "1px solid"
PADDING = "padding:0.15em 0.6em"


def as_html(title: str, sections: list[Section]) -> str:
    """Return the title and the sections as one ``div``, which MathJax is told to leave alone."""
    parts = [f"<p><strong>{_escape(title)}</strong></p>"]
    for section in sections:
        parts.append(f"<h4>{_escape(section.title)}</h4>")
        if section.table is not None:
            parts.append(_table(section.table))
            legend = " ".join([*section.table.notation_legend("Faint"), *section.legend])
            if legend:
                parts.append(f'<p style="font-size:smaller"><em>Note.</em> {_escape(legend)}</p>')
        parts += [f"<p>{_escape(text)}</p>" for text in section.paragraphs]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _escape(text: str) -> str:
    # A dollar sign gets an element of its own, so that a notebook does not take two of them for mathematics.
    return html.escape(text).replace("$", "<span>$</span>")


def _escape_number(text: str) -> str:
    return html.escape(text).replace("-", "&minus;")


def _table(table: Table) -> str:
    has_margins = [size > 0 for size in table.margin_sizes()]
    # The header goes in a `thead`, which a browser repeats on every printed page.
    head = _header_row(table.header, has_margins)
    body = "".join(_body_row(row, has_margins) for row in table.rows)
    return (
        f'<table style="border-collapse:collapse;border-top:{RULE};border-bottom:{RULE}">'
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def _header_row(header: list[str], has_margins: list[bool]) -> str:
    style = f"{PADDING};border-bottom:{RULE}"
    headings = [f'<th style="{style}"></th>']
    for name, has_margin in zip(header, has_margins, strict=True):
        span = 2 if has_margin else 1
        alignment = "center" if has_margin else "right"
        headings.append(f'<th scope="col" colspan="{span}" style="text-align:{alignment};{style}">{_escape(name)}</th>')
    return f"<tr>{''.join(headings)}</tr>"


def _body_row(row: Row, has_margins: list[bool]) -> str:
    label = f'<th scope="row" style="text-align:left;font-weight:normal;{PADDING}">{_escape(row.marked_label)}</th>'
    cells = "".join(_cell(cell, has_margin) for cell, has_margin in zip(row.cells, has_margins, strict=True))
    return f'<tr style="break-inside:avoid">{label}{cells}</tr>'


def _cell(cell: Cell, column_has_margins: bool) -> str:
    """Return a ``td`` for the number and, in a column with margins, a second one for its margin."""
    style = f"white-space:nowrap;{PADDING}"
    if cell.faint:
        style += ";opacity:0.5"
    number = f'<td style="text-align:right;{style}">{_escape_number(cell.number_text())}</td>'
    if not column_has_margins:
        return number
    margin = f'<td style="text-align:left;{style};padding-left:0">{_escape_number(cell.margin_text())}</td>'
    return number + margin
