"""Which rows of a text file or a sheet are a title, the header, respondents or a footer.

Answers are numbers, or words that many people gave. A header is a row with other text where the rows below have
answers.
"""

import re
from collections import Counter
from dataclasses import dataclass
from statistics import median

import numpy as np
import pandas as pd

from .._findings import listing
from ..inputs.labels import MISSING_WORDS
from ..inputs.table import default_names
from .export import Export, Notes, spelling

HEAD_ROWS, LAST_ROWS = 300, 20
NUMERAL = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
TOTALS = re.compile(
    r"((grand|column) )?(totals?|sum|summe|means?|average|avg|median|sd|std|stdev|count|min|max|mittelwert|gesamt"
    r"|moyenne|media|promedio):?"
)


@dataclass
class Header:
    names: list[str]  # blank where a column has none
    wording: list[str]
    end: int  # the number of rows before the first respondent


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def answer_cells(rows: list[list[str]]) -> set[str]:
    """The cells that are numbers, gaps, or text that recurs in different rows."""
    usage = Counter(cell for row in set(map(tuple, rows)) for cell in set(row))
    return {cell for cell, count in usage.items() if count > 2 or cell in MISSING_WORDS or NUMERAL.fullmatch(cell)}


def named_items(row: list[str], items: list[str]) -> int:
    return len({spelling(cell) for cell in row} & {spelling(item) for item in items}) if items else 0


def find_header(rows: list[list[str]], items: list[str], notes: Notes) -> Header:
    """From the first `rows`, whose cells are trimmed."""
    used = [number for number, row in enumerate(rows) if any(row)]
    if len(used) < 2:
        raise ValueError("The file has no answers: it is empty, or has only one row.")
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    answers, columns = answer_cells(rows), list(zip(*(rows[number] for number in used[len(used) // 2 :]), strict=True))
    regular = [j for j, cells in enumerate(columns) if any(cells) and np.mean([c in answers for c in cells]) > 0.8]
    wordy = {n for n in used if 2 * sum(rows[n][j] not in answers for j in regular) > len(regular)}
    full = [n for n in used if 2 * sum(bool(rows[n][j]) for j in regular) > len(regular)] or used
    lead = max(used[:50], key=lambda n: named_items(rows[n], items))
    if named_items(rows[lead], items) < min(2, len(items) or 2):
        lead = min(wordy, default=full[0])
        if not wordy and not _could_be_names(rows[lead], regular or list(range(width)), answers):
            _tell_above(rows[:lead], notes)
            notes.doubt("The file has no header, since its first row looks like answers. The columns are x0, x1...")
            return Header(default_names(max(j + 1 for j in range(width) if any(row[j] for row in rows))), [], lead)
    first = last = used.index(lead)
    while first and used[first - 1] in wordy:
        first -= 1
    while last + 1 < len(used) and used[last + 1] in wordy:
        last += 1
    numeric = [j for j in regular if all(NUMERAL.fullmatch(cell) for cell in columns[j] if cell)]
    below = rows[used[last + 1]] if last + 1 < len(used) else []
    units = below and not any(cell in answers for cell in below if cell) and any(below[j] for j in numeric)
    if units:
        notes.doubt(
            f"Row {used[last + 1] + 1} has only text, such as {max(below)!r}, and was taken for part of the header."
        )
    if sum(n < used[first] for n in full) > 2:
        raise ValueError(
            f"Row {used[first] + 1} looks like the header, but there are rows of answers above it. Move the header to "
            "the top, and keep one table in the file."
        )
    block = [rows[n] for n in used[first : last + 1]]
    names = max(block, key=lambda row: (named_items(row, items), _distinct(row, block), -_length(row)))
    _tell_above(rows[: used[first]], notes)
    others = [row for row in block if row is not names and not any(cell.startswith('{"') for cell in row)]
    if len(block) > 1:
        notes.tell(f"The header has {len(block)} rows; the names are in row {rows.index(names) + 1}.")
    above = rows[used[first] - 1] if used[first] else []
    names = _completed(names, others + ([above] if filled(above) > 1 else []))
    return Header(names, max(others, key=_length) if others else [], used[last + bool(units)] + 1)


def _length(row: list[str]) -> float:
    return median([len(cell) for cell in row if cell])


def _distinct(row: list[str], block: list[list[str]]) -> bool:
    return len(set(row)) >= 0.8 * max(len(set(each)) for each in block)


def _could_be_names(row: list[str], regular: list[int], answers: set[str]) -> bool:
    """Items may be named by their numbers, which then rise."""
    cells = [row[j] for j in regular]
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    numbered = len(numbers) > 2 and 2 * len(numbers) > len(cells) and set(np.diff(numbers)) == {1}
    return numbered or (any(cell not in answers for cell in cells) and len(set(cells)) == len(cells))


def _completed(names: list[str], others: list[list[str]]) -> list[str]:
    """A blank or repeated name is taken from another row of the header, if that one tells the columns apart."""
    for other in others:
        usage, theirs = Counter(names), Counter(other)
        names = [
            spare if (not name or usage[name] > 1) and spare and theirs[spare] == 1 else name
            for name, spare in zip(names, other, strict=True)
        ]
    return names


def _tell_above(rows: list[list[str]], notes: Notes) -> None:
    if texts := [repr(" ".join(filter(None, row))[:60]) for row in rows if any(row)]:
        notes.tell(f"Skipped above the table: {listing(texts, 5)}.")


def respondents(table: pd.DataFrame, header: Header, notes: Notes, decimal: str = ".") -> Export:
    """The rows below the header, without those that are no one's answers and the columns that are nothing at all."""
    given = (header.names + [""] * table.shape[1])[: table.shape[1]]
    present = table.notna().to_numpy()
    keep = present.any(axis=1)
    if empty := int((~np.trim_zeros(keep, "b")).sum()):
        notes.tell(f"Dropped {empty:,} empty row(s).")
    if (repeated := _repeated_headers(table, given)).any():
        notes.tell(f"Dropped {repeated.sum():,} repeat(s) of the header.")
    keep &= ~repeated
    keep[_footer(table, np.flatnonzero(keep), notes)] = False
    if not keep.any():
        raise ValueError("The file has a header, but no answers below it.")
    kept = [j for j, name in enumerate(given) if name or present[keep, j].any()]
    if len(kept) < len(given):
        notes.tell(f"Dropped {len(given) - len(kept)} column(s) with no name and no content.")
    table, names = table[kept], _unique([given[j] or f"Unnamed: {j}" for j in kept], notes)
    wording = {name: header.wording[j] for name, j in zip(names, kept, strict=True) if j < len(header.wording)}
    return Export(table if keep.all() else table[keep].reset_index(drop=True), names, wording, decimal=decimal)


def _unique(names: list[str], notes: Notes) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        free, copy = name, 0
        while free in unique or (copy and free in names):
            copy += 1
            free = f"{name}.{copy}"
        unique[free] = None
    if renamed := [new for old, new in zip(names, unique, strict=True) if old != new]:
        notes.doubt(f"Some columns have the same name. The later ones are now {listing(map(repr, renamed))}.")
    return list(unique)


def _repeated_headers(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """As where files were joined end to end."""
    named = [(column, name) for (_, column), name in zip(table.items(), names, strict=True) if name][-5:]
    if not named or any(column.dtype.kind != "O" for column, _ in named):
        return np.zeros(len(table), dtype=bool)
    return 2 * np.sum([column.isin([name]) for column, name in named], axis=0) > len(named)


def _footer(table: pd.DataFrame, rows: np.ndarray, notes: Notes) -> list[int]:
    """The last rows, while each is a remark or is labelled as a total."""
    found = []
    for row in rows[: -LAST_ROWS - 1 : -1].tolist():
        cells = table.iloc[row].dropna()
        text = str(cells.iloc[0]).strip()
        above = [str(cell).strip() for cell in table[cells.index[0]].iloc[rows[rows < row][:100]].dropna()]
        if NUMERAL.fullmatch(text) or text in MISSING_WORDS or text in above:
            break
        alike = [not NUMERAL.fullmatch(cell) and _is_phrase(cell) >= _is_phrase(text) for cell in above]
        unlike = 2 * sum(alike) <= len(alike)
        if TOTALS.fullmatch(spelling(text)) and (unlike or len(text) > 3):
            notes.doubt(f"A row at the end is labelled {text!r}, so it was taken for a summary and dropped.")
        elif unlike and len(cells) <= min(2, table.shape[1] / 2):
            notes.tell(f"Skipped below the table: {text[:60]!r}.")
        else:
            break
        found.append(row)
    return found


def _is_phrase(text: str) -> bool:
    return any(mark in text for mark in " :#")
