"""LaTeX that needs no package. A table too long or too wide for a page is cut into parts that each fit one."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from math import ceil

from .content import Cell, Row, Section, Table, width

ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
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
# The ems to a line in each size of type, on the narrowest usual page: an article's 345 by 550 points.
SIZES = {"small": 36.5, "footnotesize": 40.0, "scriptsize": 43.0}
LETTER, DIGIT, GAP, WIDEST_LABEL = 0.5, 0.45, 0.8, 17.0
MOST_LINES, WIDEST_HEADING = 36, 8


def as_latex(title: str, sections: list[Section]) -> str:
    parts = [_paragraph(title), r"\medskip"]
    for section in sections:
        if section.table is None:
            parts.append(rf"\noindent\textbf{{{_escape(section.title)}}}\par\nopagebreak")
        else:
            parts += _pages(section, section.table)
        parts += map(_paragraph, section.paragraphs)
        parts.append(r"\bigskip")
    return "\n\n".join(parts) + "\n"


def _escape(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    return "".join(ESCAPES.get(c, " " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c) for c in text)


def _paragraph(text: str) -> str:
    return rf"{{\noindent\small\sloppy {_escape(text)}\par}}"


def _pages(section: Section, table: Table) -> Iterator[str]:
    label = max(width(row.marked) for row in table.rows) * LETTER
    room, title = min(label, WIDEST_LABEL), section.title
    if table.narrower is not None and len(_layout(table, room)[2]) > 1:
        table = table.narrower
    sizes = table.margin_sizes()
    faint = "Italics" if any(sizes) else "In parentheses"
    whole = table.header
    table, size, parts = _layout(table, room)
    for columns in parts:
        shortened = [f"{table.header[k]} = {whole[k]}." for k in columns if table.header[k] != whole[k]]
        legend = " ".join([*shortened, *table.marks(faint), *section.legend])
        shown = [row for row in table.rows if row.heading or any(row.cells[k].number() for k in columns)]
        for rows in _row_sets(shown or table.rows, room):
            first = "l" if label <= room else rf"p{{{room:g}em}}"
            lines = [
                f"% {_escape(title)}",
                rf"\noindent\begin{{minipage}}{{\linewidth}}\small\textbf{{{_escape(title)}}}\par\smallskip",
                rf"\{size}\setlength{{\tabcolsep}}{{0.4em}}\renewcommand{{\arraystretch}}{{1.1}}",
                rf"\begin{{tabular}}{{{first}{''.join('r@{~}l' if sizes[k] else 'r' for k in columns)}}}",
                r"\hline",
                " & ".join(["", *(_heading(table.header[k], sizes[k]) for k in columns)]) + r" \\",
                r"\hline",
            ]
            for row in rows:
                if row.heading:
                    span = 1 + sum(2 if sizes[k] else 1 for k in columns)
                    lines.append(rf"\multicolumn{{{span}}}{{l}}{{\textbf{{{_escape(row.label)}}}}} \\")
                    continue
                name = _escape(row.marked) if label <= room else _wrapping(row.marked)
                lines.append(" & ".join([name, *(_cell(row.cells[k], sizes[k], any(sizes)) for k in columns)]) + r" \\")
            lines += [r"\hline", r"\end{tabular}"]
            if legend:
                lines.append(rf"\par\smallskip{{\footnotesize\raggedright\emph{{Note.}} {_escape(legend)}\par}}")
            yield "\n".join([*lines, r"\end{minipage}\par\medskip"])
            title = f"{section.title} (continued)"


def _layout(table: Table, label: float) -> tuple[Table, str, list[list[int]]]:
    """In the fewest parts side by side, at the cost of smaller type or abbreviated headings."""
    short = [f"{name[:6]}." if max(map(len, _heading_lines(name))) > WIDEST_HEADING else name for name in table.header]
    tables = [table, replace(table, header=short)] if len(set(short)) == len(short) else [table]
    layouts = [(each, size, _column_sets(each, line - label - GAP)) for size, line in SIZES.items() for each in tables]
    return min(layouts, key=lambda layout: len(layout[2]))


def _wrapping(text: str) -> str:
    """It may also break after the underscores and dots of a variable name."""
    return r"\leftskip=1em\rightskip=0pt plus 1fil\hspace*{-1em}" + _escape(text).replace(
        r"\_", r"\_\allowbreak{}"
    ).replace(".", r".\allowbreak{}")


def _heading_lines(name: str) -> list[str]:
    lines = [""]
    for word in re.findall(r"[^\s_]*[\s_]*", name):
        if lines[-1] and word and len(lines[-1]) + len(word.rstrip()) > WIDEST_HEADING:
            lines.append("")
        lines[-1] += word
    return [line.strip() for line in lines]


def _heading(name: str, size: int) -> str:
    lines = [_escape(line) for line in _heading_lines(name)]
    text = r"\begin{tabular}[b]{@{}c@{}}" + r"\\".join(lines) + r"\end{tabular}" if lines[1:] else lines[0]
    return rf"\multicolumn{{2}}{{c}}{{{text}}}" if size else text


def _cell(cell: Cell, size: int, italics: bool) -> str:
    number, beside = (_escape(text).replace("-", "$-$") for text in (cell.number(), cell.beside()))
    if cell.faint:
        number = rf"\textit{{{number}}}" if italics else f"({number})"
    return f"{number} & {beside}" if size else number


def _column_sets(table: Table, room: float) -> list[list[int]]:
    sets: list[list[int]] = [[]]
    used = 0.0
    for k, name in enumerate(table.header):
        cells = [row.cells[k] for row in table.rows]
        digits = max(len(cell.number()) + 2 * cell.faint for cell in cells) + max(len(cell.beside()) for cell in cells)
        needed = max(digits * DIGIT + 0.4, max(map(width, _heading_lines(name))) * LETTER) + GAP
        if sets[-1] and used + needed > room:
            sets.append([])
            used = 0.0
        sets[-1].append(k)
        used += needed
    return sets


def _row_sets(rows: list[Row], room: float) -> list[list[Row]]:
    """Of about equal height."""
    heights = [
        1 if width(row.marked) * LETTER <= room else ceil(width(row.marked) * LETTER / (room - 2)) for row in rows
    ]
    share = sum(heights) / ceil(sum(heights) / MOST_LINES)
    sets: dict[int, list[Row]] = {}
    above, part = 0, 0
    for row, height in zip(rows, heights, strict=True):
        if not sets or not sets[part][-1].heading:
            part = int(above / share)
        sets.setdefault(part, []).append(row)
        above += height
    return list(sets.values())
