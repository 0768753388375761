"""A fragment of HTML that needs no style sheet, for a notebook, a browser or a word processor."""

import html

from .content import Cell, Section, Table

RULE, PADDING = "1px solid", "padding:0.15em 0.6em"


def as_html(title: str, sections: list[Section]) -> str:
    parts = [f"<p><strong>{_escape(title)}</strong></p>"]
    for section in sections:
        parts.append(f"<h4>{_escape(section.title)}</h4>")
        if section.table is not None:
            parts.append(_table(section.table))
            if legend := [*section.table.marks("Faint"), *section.legend]:
                parts.append(f'<p style="font-size:smaller"><em>Note.</em> {_escape(" ".join(legend))}</p>')
        parts += [f"<p>{_escape(text)}</p>" for text in section.paragraphs]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _escape(text: str) -> str:
    """A dollar sign gets an element of its own, so that a notebook does not take two of them for mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _table(table: Table) -> str:
    """A browser repeats the head on every printed page."""
    sizes, style = table.margin_sizes(), f"{PADDING};border-bottom:{RULE}"
    head = "".join(
        f'<th scope="col" colspan="{2 if size else 1}" style="text-align:{"center" if size else "right"};{style}">'
        f"{_escape(name)}</th>"
        for name, size in zip(table.header, sizes, strict=True)
    )
    body = "".join(
        f'<tr style="break-inside:avoid"><th scope="row" style="text-align:left;font-weight:normal;{PADDING}">'
        f"{_escape(row.marked)}</th>{''.join(map(_cell, row.cells, sizes))}</tr>"
        for row in table.rows
    )
    return (
        f'<table style="border-collapse:collapse;border-top:{RULE};border-bottom:{RULE}">'
        f'<thead><tr><th style="{style}"></th>{head}</tr></thead><tbody>{body}</tbody></table>'
    )


def _cell(cell: Cell, size: int) -> str:
    style = f"white-space:nowrap;{PADDING}{';opacity:0.5' if cell.faint else ''}"
    number = f'<td style="text-align:right;{style}">{_signed(cell.number())}</td>'
    return (
        f'{number}<td style="text-align:left;{style};padding-left:0">{_signed(cell.beside())}</td>' if size else number
    )


def _signed(text: str) -> str:
    return html.escape(text).replace("-", "&minus;")
