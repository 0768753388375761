"""CSV, TSV and the like: the decimal mark, and the table below the header.

The first rows are read with the csv module to learn the layout, and then all the answers with pandas. A row may take
several lines, since a quoted cell can hold line breaks.
"""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..answers.missing_words import MISSING_WHEN_PARSING
from .cell_values import AMBIGUOUS_NUMBER, must_stay_text
from .export import Expected, Export, Notes, check_size, check_width, trimmed
from .header_rows import HEAD_ROWS, NUMERAL, Header, Row, find_header
from .leading_zeros import columns_with_codes
from .lines import QUOTING_ADVICE, IrregularLines, cell_reader, has_regular_lines, lines_of
from .padding import SPARE, Text, count_lines, filled_width, looks_padded, without_padding
from .respondent_rows import keep_respondents
from .separators import FRACTION, find_separator

# pandas miscounts the lines that it skips if they are not like these: not empty, and with every quotation closed.
PLAIN_LINES = re.compile(rb'(([^"\r\n]|"[^"\r\n]*")+\r?\n)*')
# Matching that pattern takes memory for every byte, so a longer header is not tried.
LONGEST_PLAIN_HEADER = 2**18
# Numbers of 16 digits and more lose the last of them as floats. To spare searching the items, they are not looked for
# in a column whose first rows stay below SMALLEST_ID.
SMALLEST_LONG_ID = 10**15
SMALLEST_ID = 100


@dataclass(frozen=True)
class _Body:
    """The part of a text file below the header, and how it is written."""

    text: Text  # the whole file
    n_lines: int  # of the whole file
    path: Path | None  # given if pandas can read the file itself and skip the header, which is faster
    first_byte: int
    n_lines_above: int
    first_rows: list[Row]
    separator: str
    decimal: str
    text_columns: set[int]  # those with codes such as 007 in any row

    def parse(self, width: int) -> pd.DataFrame:
        """Read the rows into `width` columns, numbered from 0.

        A column with codes such as 007 or very long IDs is kept as it was written, and so is NA among words.
        """
        check_width(width)
        # Every filled cell takes a character and a separator.
        check_size(self.n_lines, width, len(self.text.content) // 2)
        table = self._read_table(width)
        late_ids = {j for j in range(width) if _has_long_ids(table[j])}
        if late_ids:
            return replace(self, text_columns=self.text_columns | late_ids)._read_table(width)
        return table

    def _read_table(self, width: int) -> pd.DataFrame:
        missing_words = sorted(MISSING_WHEN_PARSING)
        na_values = {}
        dtypes = {}
        for j in range(width):
            cells = {row[j] for row in self.first_rows if j < len(row)}.difference(missing_words)
            is_numeric = all(map(NUMERAL.fullmatch, cells))
            na_values[j] = missing_words if is_numeric else [""]
            if j in self.text_columns or (is_numeric and any(map(must_stay_text, cells))):
                dtypes[j] = str

        source: Path | io.BytesIO
        if self.path is None:
            source = io.BytesIO(self.text.content)
            source.seek(self.first_byte)
            n_skipped = 0
        else:
            source = self.path
            n_skipped = self.n_lines_above
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                source,
                sep=self.separator,
                decimal="." if self.decimal == self.separator else self.decimal,
                compression=None,
                skiprows=n_skipped,
                header=None,
                names=range(width),
                skipinitialspace=True,
                skip_blank_lines=False,
                dtype=dtypes or None,
                keep_default_na=False,
                na_values=na_values,
            )


def _has_long_ids(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    numbers = column.to_numpy()
    if np.fmax.reduce(numbers[:HEAD_ROWS], initial=np.nan) < SMALLEST_ID:
        return False
    return bool(SMALLEST_LONG_ID <= np.fmax.reduce(numbers, initial=0) < np.inf)


def read_text(original: bytes, path: Path | None, expected: Expected, decimal: str | None, notes: Notes) -> Export:
    """Read the respondents from the UTF-8 text `original`. If `path` is given, that file has this very content."""
    content, separator = find_separator(original, notes)
    text, n_lines = _measure(content, separator)
    content = text.content
    rows, lines_before = _read_first_rows(text, separator)
    header = find_header(rows, expected, notes)
    answer_rows = rows[header.end :]
    if not any(map(any, answer_rows)):
        raise ValueError("The file has a header, but no answers below it.")
    header_width = len(rows[header.end - 1]) if header.end else len(header.names)
    _allow_for_row_names(header, header_width, answer_rows, notes)
    decimal = decimal or _decimal_mark(answer_rows, separator)
    if decimal == ",":
        notes.add("The decimal mark is a comma.")

    n_lines_above = lines_before[header.end]
    first_byte = sum(len(line.encode()) for line in islice(lines_of(content), n_lines_above))
    one_line_per_row = n_lines_above == header.end
    is_plain_header = first_byte <= LONGEST_PLAIN_HEADER and PLAIN_LINES.fullmatch(content[:first_byte])
    if content is not original or not one_line_per_row or not is_plain_header:
        path = None
    body = _Body(
        text=text,
        n_lines=n_lines,
        path=path,
        first_byte=first_byte,
        n_lines_above=n_lines_above,
        first_rows=answer_rows,
        separator=separator,
        decimal=decimal,
        text_columns=columns_with_codes(content, first_byte, separator),
    )
    table = _parse_and_check(body, header, notes)
    n_rows_cut = text.n_cut_above(n_lines + 1) - text.n_cut_above(n_lines_above)
    return keep_respondents(table, header, notes, decimal, n_rows_cut)


def _measure(content: bytes, separator: str) -> tuple[Text, int]:
    """Return the text without any padding, and the number of its lines. Refuse too large a table."""
    width = filled_width(content, separator)
    text = Text(content)
    n_lines = count_lines(content)
    if looks_padded(content, separator, width, n_lines):
        text = without_padding(content, separator, width)
        n_lines = count_lines(text.content)
    check_size(n_lines, width, len(text.content) // 2)
    return text, n_lines


def _read_first_rows(text: Text, separator: str) -> tuple[list[Row], list[int]]:
    """Return the first rows, and the number of lines before each and before the next."""
    reader = cell_reader(lines_of(text.content), separator)
    rows = []
    lines_before = [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            check_width(len(row))
            rows.append([trimmed(cell) for cell in row])
            lines_before.append(reader.line_num)
    except csv.Error:
        raise ValueError(f"Line {text.line_in_file(lines_before[-1] + 1)} cannot be read. {QUOTING_ADVICE}") from None
    return rows, lines_before


def _parse_and_check(body: _Body, header: Header, notes: Notes) -> pd.DataFrame:
    """Read the rows below the header. Its lines are checked one by one only if a quick count leaves doubt."""
    n_named = max((j + 1 for j, name in enumerate(header.names) if name), default=0)
    try:
        table = body.parse(width=max(n_named, *map(len, body.first_rows)))
    except pd.errors.ParserError:
        table = None
    if table is not None and has_regular_lines(table, n_named, body.text.content, body.first_byte, body.separator):
        return table

    width_counts = Counter(len(row) for row in body.first_rows if any(row))
    usual_width = width_counts.most_common(1)[0][0]
    irregular = IrregularLines.find(body.text, body.separator, n_named, usual_width, body.n_lines_above)
    irregular.report(notes)
    if table is not None:
        return table
    if irregular.widest > max(n_named, usual_width) + SPARE:
        body = _without_tails(body, n_named)
        irregular = IrregularLines.find(body.text, body.separator, n_named, usual_width, body.n_lines_above)
    try:
        return body.parse(width=irregular.widest)
    except pd.errors.ParserError as error:
        cause = str(error).strip()
        raise ValueError(f"The rows below the header cannot be read ({cause}). {QUOTING_ADVICE}") from None


def _without_tails(body: _Body, width: int) -> _Body:
    """Cut off the tails that the quick look has missed, since pandas would make every row as long as the longest."""
    content = body.text.content
    rows = without_padding(content[body.first_byte :], body.separator, width).content
    return replace(body, text=Text(content[: body.first_byte] + rows), path=None)


def _allow_for_row_names(header: Header, header_width: int, rows: list[Row], notes: Notes) -> None:
    """Add a first column to the `header` if the rows begin with names for which it has no cell, as R writes them."""
    rows = [row for row in rows if any(row)]
    one_cell_more = all(len(row) == header_width + 1 for row in rows)
    last_cell_used = any(row[-1] for row in rows)
    first_cells_differ = len({row[0] for row in rows}) == len(rows)
    if one_cell_more and last_cell_used and first_cells_differ:
        notes.warn("Every row has one cell more than the header. The first was taken for a row name, as R writes it.")
        header.names = ["row", *header.names[:header_width]]
        header.wording = ["", *header.wording]


def _decimal_mark(rows: list[Row], separator: str) -> str:
    """Return the mark that most fractions have. A number such as 1,234 could have either, and does not count."""
    cells = [cell for row in rows for cell in row]
    fractions = [FRACTION.fullmatch(cell) for cell in cells if not AMBIGUOUS_NUMBER.fullmatch(cell)]
    marks = Counter(fraction["mark"] for fraction in fractions if fraction)
    if marks[","] != marks["."]:
        return "," if marks[","] > marks["."] else "."
    # Semicolons are the usual separator where the decimal mark is a comma.
    if separator == ";" and any(map(AMBIGUOUS_NUMBER.fullmatch, cells)):
        return ","
    return "."
