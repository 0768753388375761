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

from ...core.findings import listing
from ..answers.frames import default_names
from ..answers.labels import MISSING_WORDS, means_no_answer
from .cells import GAPS
from .export import Expected, Export, Notes, empty_rows, spelling

HEAD_ROWS, LAST_ROWS = 300, 20
NUMERAL = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
TOTALS = re.compile(
    r"\b(totals?|sums?|summe|means?|averages?|avg|median|sd|std|stdev|dev|deviation|variance|count|min|max|mittelwert"
    r"|gesamt|moyenne|media|promedio)\b|^[mn]$"
)


@dataclass
class Header:
    names: list[str]  # blank where a column has none
    wording: list[str]
    end: int  # the number of rows before the first respondent


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def answer_cells(rows: list[list[str]], known: list[str]) -> set[str]:
    """The cells that are numbers, gaps or `known` words, or that recur in different rows."""
    usage, words = Counter(cell for row in set(map(tuple, rows)) for cell in set(row)), {*known, *GAPS}
    return {
        cell
        for cell, count in usage.items()
        if count > 2 or cell in MISSING_WORDS or NUMERAL.fullmatch(cell) or spelling(cell) in words
    }


def named_items(row: list[str], items: list[str]) -> int:
    return len({spelling(cell) for cell in row} & {spelling(item) for item in items}) if items else 0


class _Head:
    """The first rows, by their numbers from 0: those that are `used`, those that are `full`, and the `wordy` ones."""

    def __init__(self, rows: list[list[str]], known: list[str]) -> None:
        self.used = used = [number for number, row in enumerate(rows) if any(row)]
        if len(used) < 2:
            raise ValueError("The file has no answers: it is empty, or has only one row.")
        width = max(j + 1 for row in rows for j, cell in enumerate(row) if cell)
        self.rows = rows = [(row + [""] * width)[:width] for row in rows]
        self.answers = answers = answer_cells(rows, known)
        self.columns = list(zip(*(rows[number] for number in used[len(used) // 2 :]), strict=True))
        shares = [np.mean([cell in answers for cell in cells]) * any(cells) for cells in self.columns]
        self.regular = regular = [j for j, share in enumerate(shares) if share > 0.8]
        self.full = [n for n in used if 2 * sum(bool(rows[n][j]) for j in regular) > len(regular)] or used
        self.wordy = {n for n in used if self._is_wordy([rows[n][j] for j in regular])}

    def _is_wordy(self, cells: list[str]) -> bool:
        """One rare answer throughout is still someone's answer."""
        texts = [cell for cell in cells if cell not in self.answers]
        return 2 * len(texts) > len(cells) and (2 * len(set(texts)) > len(texts) or "Response" in texts)

    def is_remark(self, number: int) -> bool:
        """Whether a row gives units, keys or numbers for the columns: it has only text, or a word for its ID."""
        row = self.rows[number]
        numeric = [
            j for j, cells in enumerate(self.columns) if any(cells) and all(map(NUMERAL.fullmatch, filter(None, cells)))
        ]
        worded = [j for j in numeric if row[j] not in self.answers and not means_no_answer(row[j], True)]
        if worded and not any(cell in self.answers for cell in row if cell):
            return True
        return 0 in worded and not re.search(r"\d", row[0]) and len(set(self.columns[0])) == len(self.columns[0]) > 5


def find_header(rows: list[list[str]], expected: Expected, notes: Notes) -> Header:
    """From the first `rows`, whose cells are trimmed."""
    head, items = _Head(rows, expected.answers), expected.items
    rows, used = head.rows, head.used
    lead = max(used[:50], key=lambda n: named_items(rows[n], items))
    if named_items(rows[lead], items) < min(2, len(items) or 2):
        lead = min(head.wordy, default=head.full[0])
        if not head.wordy and not _could_be_names(rows[lead], head.regular or list(range(len(rows[0]))), head.answers):
            _tell_above(rows[:lead], notes)
            notes.doubt("The file has no header, since its first row looks like answers. The columns are x0, x1...")
            return Header(default_names(len(rows[0])), [], lead)
    first = last = used.index(lead)
    while first and used[first - 1] in head.wordy:
        first -= 1
    while last + 1 < len(used) and used[last + 1] in head.wordy:
        last += 1
    if sum(n < used[first] for n in head.full) > 2:
        raise ValueError(
            f"Row {used[first] + 1} looks like the header, but there are rows of answers above it. Move the header to "
            "the top, and keep one table in the file."
        )
    _tell_above(rows[: used[first]], notes)
    above = rows[used[first] - 1] if used[first] else []
    names, wording = _names([rows[n] for n in used[first : last + 1]], above, items, notes)
    while last + 2 < len(used) and head.is_remark(used[last + 1]):
        last += 1
        text = next(cell for cell in rows[used[last]] if cell not in head.answers)
        notes.doubt(
            f"Row {used[last] + 1} has the text {text[:40]!r} above numbers, and was taken for part of the header."
        )
    return Header(names, wording, used[last] + 1)


def _names(block: list[list[str]], above: list[str], items: list[str], notes: Notes) -> tuple[list[str], list[str]]:
    """Each column's name and wording, from the rows of a header."""

    def penalized_evidence(row: list[str]) -> tuple[int, bool, bool, float]:
        terse = 2 * sum(" " in cell or "{" in cell for cell in row) < filled(row)
        return named_items(row, items), _distinct(row, block), terse, -block.index(row) if terse else -_length(row)

    names = max(block, key=penalized_evidence)
    others = [row for row in block if row is not names and not any(cell.startswith('{"') for cell in row)]
    if len(block) > 1:
        notes.tell(f"The header has {len(block)} rows, and the names are in number {block.index(names) + 1} of them.")
    wording = max(others, key=_length) if others else []
    return _completed(names, others + ([above] if filled(above) > 1 else [])), [
        text if wording.count(text) < 3 else "" for text in wording
    ]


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
        # The first item of a grid has the grid's question above it, and the next has a blank.
        leads = [not after and bool(beside) for after, beside in zip([*names[1:], ""], [*other[1:], ""], strict=True)]
        names = [
            spare if (not name or usage[name] > 1 or lead) and spare and theirs[spare] == 1 else name
            for name, spare, lead in zip(names, other, leads, strict=True)
        ]
    return names


def _tell_above(rows: list[list[str]], notes: Notes) -> None:
    if texts := [repr(" ".join(filter(None, row))[:60]) for row in rows if any(row)]:
        notes.tell(f"Skipped above the table: {listing(texts, 5)}.")


def respondents(table: pd.DataFrame, header: Header, notes: Notes, decimal: str = ".") -> Export:
    """The rows below the header, without those that are no one's answers and the columns that are nothing at all."""
    given = (header.names + [""] * table.shape[1])[: table.shape[1]]
    keep = np.ones(len(table), dtype=bool)
    keep[empty_rows(table)] = False
    if empty := int((~np.trim_zeros(keep, "b")).sum()):
        notes.tell(f"Dropped {empty:,} empty row(s).")
    if (repeated := _repeated_headers(table, given)).any():
        notes.tell(f"Dropped {repeated.sum():,} repeat(s) of the header.")
    keep &= ~repeated
    keep[_footer(table, np.flatnonzero(keep), notes)] = False
    if not keep.any():
        raise ValueError("The file has a header, but no answers below it.")
    kept = [j for j, name in enumerate(given) if name or table[j][keep].notna().any()]
    if len(kept) < len(given):
        notes.tell(f"Dropped {len(given) - len(kept)} column(s) with no name and no content.")
    table, names = (
        table if len(kept) == len(given) else table[kept],
        _unique([given[j] or f"Unnamed: {j}" for j in kept], notes),
    )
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
    repeated = named[-1][0].isin([named[-1][1]]).to_numpy(copy=True)
    repeated[repeated] = 2 * np.sum([column[repeated].isin([name]) for column, name in named], axis=0) > len(named)
    return repeated


def _footer(table: pd.DataFrame, rows: np.ndarray, notes: Notes) -> list[int]:
    """The last rows, while each is a remark or sums up the others."""
    found, head = [], table.iloc[rows[: min(100, len(rows) // 2 + 1)]]
    numbers = head.apply(pd.to_numeric, errors="coerce")
    whole = numbers.columns[(numbers.fillna(0) % 1 == 0).all() & (numbers.count() > 4)]
    for row in rows[: max(-LAST_ROWS, -len(rows) // 2) - 1 : -1].tolist():
        cells = table.iloc[row].dropna()
        text, above = str(cells.iloc[0]).strip(), [str(cell).strip() for cell in head[cells.index[0]].dropna()]
        labelled = not (NUMERAL.fullmatch(text) or text in MISSING_WORDS or text in above)
        alike = [not NUMERAL.fullmatch(cell) and _is_phrase(cell) >= _is_phrase(text) for cell in above]
        unlike = labelled and 2 * sum(alike) <= len(alike)
        own = pd.to_numeric(cells.reindex(whole).astype(str).str.replace(",", "."), errors="coerce")
        if 2 * (own % 1 > 0).sum() > max(len(whole), 2):
            notes.doubt(
                "A row at the end has fractions under whole numbers, so it was taken for a summary and dropped."
            )
        elif (
            labelled
            and TOTALS.search(spelling(text))
            and (unlike or (TOTALS.fullmatch(spelling(text)) and len(text) > 3))
        ):
            notes.doubt(f"A row at the end is labelled {text[:40]!r}, so it was taken for a summary and dropped.")
        elif unlike and len(cells) <= min(2, table.shape[1] / 2):
            notes.tell(f"Skipped below the table: {text[:60]!r}.")
        else:
            break
        found.append(row)
    return found


def _is_phrase(text: str) -> bool:
    return ":" in text or "#" in text or len(text.split()) > 2
