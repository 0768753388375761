"""Which rows at the top of a text file or a sheet are a title and which the header, and what the columns are called.

Answers are numbers, or words that many people gave. A header is a row with other text where the rows below have
answers. Rows are numbered from 0 here, and from 1 in messages.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np

from ...core.findings import listing
from ..answers.frames import default_names
from ..answers.missing_words import MISSING_IN_ANY_INPUT, MISSING_IN_FILES, means_no_answer
from .export import Expected, Notes, normalized

# A row's cells as trimmed text, with "" for an empty one.
Row = list[str]

NUMERAL = re.compile(r"[-+\N{MINUS SIGN}]?[.,]*\d[\d.,]*([eE][-+]?\d+)?")
# The layout is judged from the first HEAD_ROWS rows, and the user's items are looked for down to LAST_HEADER_ROW.
HEAD_ROWS = 300
LAST_HEADER_ROW = 50
# A text that recurs in this many different rows is an answer.
FEWEST_RECURRENCES = 3
# A column holds answers if more than this share of its cells are answers.
SHARE_OF_ANSWERS = 0.8
# A title may have this many rows that are as full as a respondent's. More are rows of answers.
MOST_FULL_TITLE_ROWS = 2
# Up to this many numbers may all differ without being IDs.
MOST_UNTIED_ANSWERS = 5
# The row of names has at least this share of the distinct cells that the header's most varied row has.
SHARE_DISTINCT = 0.8
# A text that stands above more columns than this, some of them side by side, is no item's wording.
MOST_COLUMNS_PER_WORDING = 2
# What survey tools write under every question.
FILLER = "Response"


@dataclass
class Header:
    names: list[str]  # blank where a column has none
    wording: list[str]  # each column's question; empty if the header has only one row
    end: int  # the number of rows before the first respondent
    replaced: dict[str, str] = field(default_factory=dict)  # the repeated name that each stand-in from another row had

    def shared_names(self, names: list[str], unique_names: list[str]) -> dict[str, str]:
        """Map the name of each column that was renamed, for sharing one with another, to the name that it shared."""
        pairs = zip(names, unique_names, strict=True)
        written = {unique: self.replaced.get(name, name) for name, unique in pairs if name}
        return {unique: name for unique, name in written.items() if unique != name}


def n_filled(row: Row) -> int:
    """Count the cells that are not empty."""
    return sum(map(bool, row))


def answer_cells(rows: list[Row], known_answers: list[str]) -> set[str]:
    """Return the cells that are numbers, missing answers or `known_answers`, or that recur in different rows."""
    distinct_rows = set(map(tuple, rows))
    n_rows_with = Counter(cell for row in distinct_rows for cell in set(row))
    known = {*known_answers, *MISSING_IN_FILES}
    return {
        cell
        for cell, count in n_rows_with.items()
        if count >= FEWEST_RECURRENCES
        or cell in MISSING_IN_ANY_INPUT
        or NUMERAL.fullmatch(cell)
        or normalized(cell) in known
    }


def n_named_items(row: Row, items: list[str]) -> int:
    """Count the user's items whose names are in this row."""
    if not items:
        return 0
    return len({normalized(cell) for cell in row} & {normalized(item) for item in items})


class _Head:
    """The first rows of a file, and what they show.

    Attributes
    ----------
    rows : the rows, all of one length.
    used : the numbers of the rows that are not empty.
    answers : the cells that look like answers.
    lower_columns : each column's cells in the lower half of the used rows, which is taken to be below any header.
    answer_columns : the positions of the columns that hold answers there.
    full : the numbers of the rows that have content in most answer columns, or all used rows if none has.
    header_like : the numbers of the rows that have other text than answers in most answer columns.
    """

    def __init__(self, rows: list[Row], known_answers: list[str]) -> None:
        self.used = [number for number, row in enumerate(rows) if any(row)]
        if len(self.used) < 2:
            raise ValueError("The file has no answers: it is empty, or has only one row.")
        width = max(j + 1 for row in rows for j, cell in enumerate(row) if cell)
        self.rows = [(row + [""] * width)[:width] for row in rows]
        self.answers = answer_cells(self.rows, known_answers)

        lower_half = [self.rows[number] for number in self.used[len(self.used) // 2 :]]
        self.lower_columns = list(zip(*lower_half, strict=True))
        self.answer_columns = [j for j, cells in enumerate(self.lower_columns) if self._holds_answers(cells)]
        self.full = [number for number in self.used if self._is_full(number)] or self.used
        self.header_like = {number for number in self.used if self._is_header_like(number)}

    def _holds_answers(self, cells: tuple[str, ...]) -> bool:
        return any(cells) and sum(cell in self.answers for cell in cells) / len(cells) > SHARE_OF_ANSWERS

    def _in_answer_columns(self, number: int) -> list[str]:
        row = self.rows[number]
        return [row[j] for j in self.answer_columns]

    def _is_full(self, number: int) -> bool:
        return 2 * n_filled(self._in_answer_columns(number)) > len(self.answer_columns)

    def _is_header_like(self, number: int) -> bool:
        texts = [cell for cell in self._in_answer_columns(number) if cell not in self.answers]
        mostly_text = 2 * len(texts) > len(self.answer_columns)
        # One rare answer throughout is still someone's answer.
        varied = 2 * len(set(texts)) > len(texts)
        return mostly_text and (varied or FILLER in texts or self._repeats_titles(number, texts))

    def _repeats_titles(self, number: int, texts: list[str]) -> bool:
        """Tell whether a row's `texts` are a few titles that return in each section, and that no row below has."""
        titles = {text for text in texts if not means_no_answer(text, unsure_too=True)}
        if number > LAST_HEADER_ROW or len(titles) < 2 or _runs_on(texts):
            return False
        # A file that was joined from two has the header again.
        return all(titles.isdisjoint(row) for row in self.rows[number + 1 :] if row != self.rows[number])

    def find_a_header_row(self, items: list[str]) -> int | None:
        """Return the number of a row that belongs to the header, or None if the file has no header.

        That is the row that names most of the user's items, or else the first that looks like a header.
        """
        best = max(self.used[:LAST_HEADER_ROW], key=lambda number: n_named_items(self.rows[number], items))
        n_needed = 1 if len(items) == 1 else 2
        if n_named_items(self.rows[best], items) >= n_needed:
            return best
        if self.header_like:
            return min(self.header_like)
        return self.full[0] if self._could_be_names(self.full[0]) else None

    def _could_be_names(self, number: int) -> bool:
        """Tell whether a row numbers the items, is all text above numbers, or has distinct cells, not all answers."""
        cells = self._in_answer_columns(number) or self.rows[number]
        numbers = [int(cell) for cell in cells if cell.isdecimal()]
        mostly_numbers = len(numbers) > 2 and 2 * len(numbers) > len(cells)
        if mostly_numbers and set(np.diff(numbers)) == {1}:
            return True
        is_text = [cell not in self.answers for cell in cells]
        if all(is_text) and not all(means_no_answer(cell, unsure_too=True) for cell in cells):
            return len(set(cells)) == len(cells) or self._has_numbers_for_answers()
        return any(is_text) and len(set(cells)) == len(cells)

    def _has_numbers_for_answers(self) -> bool:
        n_numeric = sum(_holds_only_numerals(self.lower_columns[j]) for j in self.answer_columns)
        return 2 * n_numeric > len(self.answer_columns)

    def header_around(self, number: int) -> list[int]:
        """Return the numbers of this row and of the header-like rows that adjoin it. Empty rows are passed over."""
        first = last = self.used.index(number)
        while first > 0 and self.used[first - 1] in self.header_like:
            first -= 1
        while last + 1 < len(self.used) and self.used[last + 1] in self.header_like:
            last += 1
        return self.used[first : last + 1]

    def is_remark(self, number: int) -> bool:
        """Tell whether a row gives units, keys or numbers for the columns: it has only text, or a word for its ID."""
        row = self.rows[number]
        numeric_columns = [j for j, cells in enumerate(self.lower_columns) if _holds_only_numerals(cells)]
        text_above_numbers = [
            j for j in numeric_columns if row[j] not in self.answers and not means_no_answer(row[j], unsure_too=True)
        ]
        if text_above_numbers and not any(cell in self.answers for cell in row if cell):
            return True
        first_column = self.lower_columns[0]
        first_holds_ids = len(set(first_column)) == len(first_column) > MOST_UNTIED_ANSWERS
        return first_holds_ids and 0 in text_above_numbers and not re.search(r"\d", row[0])


def _runs_on(row: Row) -> bool:
    """Tell whether half or more of a row's texts repeat the one before, as a section's title does over its columns."""
    n_repeats = sum(bool(cell) and cell == before for before, cell in pairwise(row))
    return 2 * (n_repeats + 1) > n_filled(row)


def _holds_only_numerals(cells: tuple[str, ...]) -> bool:
    return any(cells) and all(NUMERAL.fullmatch(cell) for cell in cells if cell)


def find_header(rows: list[Row], expected: Expected, notes: Notes) -> Header:
    """Find the columns' names and wording, and where the respondents begin, from the first `rows` of a file."""
    head = _Head(rows, expected.answers)
    rows = head.rows
    header_row = head.find_a_header_row(expected.items)
    if header_row is None:
        first_respondent = head.full[0]
        _note_title(rows[:first_respondent], notes)
        notes.warn("The file has no header, since its first row looks like answers. The columns are x0, x1...")
        return Header(default_names(len(rows[0])), [], first_respondent)

    numbers = head.header_around(header_row)
    top = numbers[0]
    if sum(number < top for number in head.full) > MOST_FULL_TITLE_ROWS:
        raise ValueError(
            f"Row {top + 1} looks like the header, but there are rows of answers above it. Move the header to "
            "the top, and keep one table in the file."
        )
    _note_title(rows[:top], notes)
    row_above = rows[top - 1] if top > 0 else []
    header = [rows[number] for number in numbers]
    written = _row_of_names(header, expected.items)
    names, wording = _names_and_wording(header, written, row_above, notes)
    replaced = _replaced_names(written, names, notes)
    bottom = _skip_remarks(head, numbers[-1], notes)
    return Header(names, wording, bottom + 1, replaced)


def _note_title(rows: list[Row], notes: Notes) -> None:
    lines = [" ".join(filter(None, row)) for row in rows if any(row)]
    if lines:
        notes.add(f"Skipped above the table: {listing((repr(line[:60]) for line in lines), 5)}.")


def _skip_remarks(head: _Head, bottom: int, notes: Notes) -> int:
    """Extend the header from row `bottom` over any remarks below it, and return the number of its last row."""
    below = [number for number in head.used if number > bottom]
    for number in below[:-1]:  # At least one row is left for a respondent.
        if not head.is_remark(number):
            break
        text = next(cell for cell in head.rows[number] if cell not in head.answers)
        notes.warn(f"Row {number + 1} has the text {text[:40]!r} above numbers, and was taken for part of the header.")
        bottom = number
    return bottom


def _names_and_wording(header: list[Row], names: Row, row_above: Row, notes: Notes) -> tuple[Row, Row]:
    """Return each column's name and wording, from the rows of a header, its row of `names`, and the row above it."""
    if len(header) > 1:
        notes.add(f"The header has {len(header)} rows, and the names are in number {header.index(names) + 1} of them.")
    # Some survey tools add a row of JSON, such as {"ImportId":"QID1"}.
    other_rows = [row for row in header if row is not names and not any(cell.startswith('{"') for cell in row)]
    wordiest = max(other_rows, key=_median_length, default=[])
    counts = Counter(wordiest)
    spanning = {text for text, following in pairwise(wordiest) if text == following} | {FILLER}
    no_wording = {text for text in spanning if counts[text] > MOST_COLUMNS_PER_WORDING}
    wording = ["" if text in no_wording else text for text in wordiest]

    for row in other_rows:
        names = _complete_names(names, row)
    if n_filled(row_above) > 1:
        names = _complete_names(names, row_above)
    return names, wording


def _replaced_names(written: Row, names: Row, notes: Notes) -> dict[str, str]:
    """Map each of the `names` that stands in for a repeated one of those `written` to that one, and report them."""
    counts = Counter(written)
    pairs = zip(written, names, strict=True)
    replaced = {new: old for old, new in pairs if old and new != old and counts[old] > 1 and FILLER not in old}
    if replaced:
        shown = listing(f"{new[:60]!r} (was {old[:40]!r})" for new, old in replaced.items())
        # A phrase such as "Other (please specify)" may well return, but a tag such as "Q3" was meant to be unique.
        report = notes.add if all(" " in old for old in replaced.values()) else notes.warn
        report(f"Some columns have the same name, and are now called by another row of the header: {shown}.")
    return replaced


def _row_of_names(header: list[Row], items: list[str]) -> Row:
    """Choose the header's row that holds the names.

    In order of importance, it names most of the user's items, tells the columns apart, and has mostly single words. Of
    several rows of single words the first is taken, and of several rows of phrases the one with the shortest.
    """
    most_distinct = max(len(set(row)) for row in header)

    def preference(row: Row) -> tuple[int, bool, bool, float]:
        tells_columns_apart = len(set(row)) >= SHARE_DISTINCT * most_distinct
        n_phrases = sum(" " in cell or "{" in cell for cell in row)
        single_words = 2 * n_phrases < n_filled(row)
        tie_break = header.index(row) if single_words else _median_length(row)
        return n_named_items(row, items), tells_columns_apart, single_words, -tie_break

    return max(header, key=preference)


def _median_length(row: Row) -> float:
    return median([len(cell) for cell in row if cell])


def _complete_names(names: Row, other_row: Row) -> Row:
    """Take a blank or repeated name from another row of the header, wherever that one tells the columns apart."""
    name_counts = Counter(names)
    other_counts = Counter(other_row)
    completed = []
    for j, (name, other) in enumerate(zip(names, other_row, strict=True)):
        # The first item of a grid has the grid's question above it, and the next has a blank.
        starts_a_grid = j + 1 < len(names) and not names[j + 1] and bool(other_row[j + 1])
        needs_a_name = not name or name_counts[name] > 1 or starts_a_grid
        other_is_unique = bool(other) and other_counts[other] == 1
        completed.append(other if needs_a_name and other_is_unique else name)
    return completed
