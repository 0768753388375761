"""LaTeX that needs no package. A table too long or too wide for a page is written in parts; see `latex_layout`."""

import unicodedata

from .content import Cell, Row, Section, Table
from .latex_layout import Layout, choose_layout, heading_lines, split_into_pages

ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
}
# Unicode's categories of control characters, line separators and paragraph separators. These become spaces.
UNPRINTABLE_CATEGORIES = ("Cc", "Zl", "Zp")
HANGING_INDENT = r"\leftskip=1em\rightskip=0pt plus 1fil\hspace*{-1em}"


def as_latex(title: str, sections: list[Section]) -> str:
    """Return the title and the sections as LaTeX for the body of a document."""
    parts = [_paragraph(title), r"\medskip"]
    for section in sections:
        if section.table is None:
            parts.append(rf"\noindent\textbf{{{_escape(section.title)}}}\par\nopagebreak")
        else:
            parts += _table_parts(section, section.table)
        parts += [_paragraph(text) for text in section.paragraphs]
        parts.append(r"\bigskip")
    return "\n\n".join(parts) + "\n"


def _escape(text: str) -> str:
    escaped = []
    for character in unicodedata.normalize("NFC", text):
        if unicodedata.category(character) in UNPRINTABLE_CATEGORIES:
            escaped.append(" ")
        else:
            escaped.append(ESCAPES.get(character, character))
    return "".join(escaped)


def _escape_number(text: str) -> str:
    return _escape(text).replace("-", "$-$")


def _paragraph(text: str) -> str:
    return rf"{{\noindent\small\sloppy {_escape(text)}\par}}"


def _table_parts(section: Section, table: Table) -> list[str]:
    """Return the section's table as one or more minipages, each with a title and a legend."""
    layout = choose_layout(table)
    parts: list[str] = []
    for columns in layout.column_sets:
        legend = _legend(section, layout, columns)
        for rows in split_into_pages(_rows_to_show(layout.table, columns), layout.label_width):
            title = f"{section.title} (continued)" if parts else section.title
            parts.append(_minipage(title, layout.type_size, _tabular(layout, columns, rows), legend))
    return parts


def _rows_to_show(table: Table, columns: list[int]) -> list[Row]:
    """Leave out the rows that are blank in all these columns, unless that would leave none."""
    rows = [row for row in table.rows if row.is_heading or any(row.cells[k].number_text() for k in columns)]
    return rows or table.rows


def _faint_is_italic(table: Table) -> bool:
    """Return whether faint cells are in italics. They are in parentheses, unless the table has margins too."""
    return any(table.margin_sizes())


def _legend(section: Section, layout: Layout, columns: list[int]) -> str:
    table = layout.table
    abbreviations = [f"{layout.header[k]} = {table.header[k]}." for k in columns if layout.header[k] != table.header[k]]
    faint_style = "Italics" if _faint_is_italic(table) else "In parentheses"
    return " ".join([*abbreviations, *table.notation_legend(faint_style), *section.legend])


def _minipage(title: str, type_size: str, tabular: str, legend: str) -> str:
    lines = [
        f"% {_escape(title)}",
        rf"\noindent\begin{{minipage}}{{\linewidth}}\small\textbf{{{_escape(title)}}}\par\smallskip",
        rf"\{type_size}\setlength{{\tabcolsep}}{{0.4em}}\renewcommand{{\arraystretch}}{{1.1}}",
        tabular,
    ]
    if legend:
        lines.append(rf"\par\smallskip{{\footnotesize\raggedright\emph{{Note.}} {_escape(legend)}\par}}")
    lines.append(r"\end{minipage}\par\medskip")
    return "\n".join(lines)


def _tabular(layout: Layout, columns: list[int], rows: list[Row]) -> str:
    """Return the ``tabular`` environment for these columns and rows. A column with margins takes two of LaTeX's."""
    has_margins = [size > 0 for size in layout.table.margin_sizes()]
    italic = _faint_is_italic(layout.table)
    label_format = rf"p{{{layout.label_width:g}em}}" if layout.wraps_labels else "l"
    number_formats = "".join("r@{~}l" if has_margins[k] else "r" for k in columns)
    n_latex_columns = 1 + sum(2 if has_margins[k] else 1 for k in columns)
    headings = [_heading(layout.header[k], has_margins[k]) for k in columns]

    lines = [rf"\begin{{tabular}}{{{label_format}{number_formats}}}", r"\hline", _line(["", *headings]), r"\hline"]
    for row in rows:
        if row.is_heading:
            lines.append(_line([rf"\multicolumn{{{n_latex_columns}}}{{l}}{{\textbf{{{_escape(row.label)}}}}}"]))
        else:
            label = _wrapping_label(row.marked_label) if layout.wraps_labels else _escape(row.marked_label)
            cells = [_cell(row.cells[k], has_margins[k], italic) for k in columns]
            lines.append(_line([label, *cells]))
    lines += [r"\hline", r"\end{tabular}"]
    return "\n".join(lines)


def _line(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"


def _wrapping_label(label: str) -> str:
    """Return a label with a hanging indent, which may also break after the underscores and dots of a variable name."""
    text = _escape(label)
    text = text.replace(r"\_", r"\_\allowbreak{}")
    text = text.replace(".", r".\allowbreak{}")
    return HANGING_INDENT + text


def _heading(name: str, column_has_margins: bool) -> str:
    lines = [_escape(line) for line in heading_lines(name)]
    text = r"\\".join(lines)
    if len(lines) > 1:
        text = r"\begin{tabular}[b]{@{}c@{}}" + text + r"\end{tabular}"
    return rf"\multicolumn{{2}}{{c}}{{{text}}}" if column_has_margins else text


def _cell(cell: Cell, column_has_margins: bool, faint_is_italic: bool) -> str:
    number = _escape_number(cell.number_text())
    if cell.faint:
        number = rf"\textit{{{number}}}" if faint_is_italic else f"({number})"
    if not column_has_margins:
        return number
    return f"{number} & {_escape_number(cell.margin_text())}"
