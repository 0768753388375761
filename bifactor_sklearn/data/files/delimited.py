"""CSV, TSV and the like: the separator, the decimal mark, and the table below the header.

The first rows are read with the csv module to learn the layout, and then all the answers with pandas. A row may take
several lines, since a quoted cell can hold line breaks.
"""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from ..answers.missing_words import MISSING_IN_ANY_INPUT, MISSING_WHEN_PARSING
from .cells import AMBIGUOUS_NUMBER, must_stay_text
from .export import Expected, Export, Notes, check_size, trimmed
from .header_rows import HEAD_ROWS, NUMERAL, Header, Row, find_header, n_filled
from .lines import QUOTING_ADVICE, IrregularLines, cell_reader, count_character, has_regular_lines, lines_of
from .respondent_rows import keep_respondents

# The separators and their names in notes. Of those that fit equally well, the first is taken.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# A first line such as "sep=;", which spreadsheets understand.
DECLARED_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
# The separator is judged from so many lines, and so many characters of each.
SEPARATOR_LINES = 60
SEPARATOR_CHARACTERS = 20_000
# A line is separated by spaces if more than this share of its words are numbers. In "1 - Never" half of them are.
SHARE_OF_NUMBERS = 0.65

# pandas miscounts the lines that it skips if they are not like these: not empty, and with every quotation closed.
PLAIN_LINES = re.compile(rb'(([^"\r\n]|"[^"\r\n]*")+\r?\n)*')
MOST_COLUMNS = 20_000
FRACTION = re.compile(r"[-+]?\d*(?P<mark>[.,])\d+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class _Body:
    """The part of a text file below the header, and how it is written."""

    content: bytes  # the whole file
    path: Path | None  # given if pandas can read the file itself and skip the header, which is faster
    first_byte: int
    n_lines_above: int
    first_rows: list[Row]
    separator: str
    decimal: str

    def parse(self, width: int) -> pd.DataFrame:
        """Read the rows into `width` columns, numbered from 0.

        A column whose first rows show codes such as 007 is kept as it was written, and so is NA among words.
        """
        missing_words = sorted(MISSING_WHEN_PARSING)
        na_values = {}
        dtypes = {}
        for j in range(width):
            cells = {row[j] for row in self.first_rows if j < len(row)}.difference(missing_words)
            is_numeric = all(map(NUMERAL.fullmatch, cells))
            na_values[j] = missing_words if is_numeric else [""]
            if is_numeric and any(map(must_stay_text, cells)):
                dtypes[j] = str

        source: Path | io.BytesIO
        if self.path is None:
            source = io.BytesIO(self.content)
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


def read_text(original: bytes, path: Path | None, expected: Expected, decimal: str | None, notes: Notes) -> Export:
    """Read the respondents from the UTF-8 text `original`. If `path` is given, that file has this very content."""
    content, separator = _find_separator(original, notes)
    rows, lines_before = _read_first_rows(content, separator)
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
    if content is not original or not one_line_per_row or not PLAIN_LINES.fullmatch(content[:first_byte]):
        path = None
    body = _Body(content, path, first_byte, n_lines_above, answer_rows, separator, decimal)
    table = _parse_and_check(body, header, notes)
    return keep_respondents(table, header, notes, decimal)


def _read_first_rows(content: bytes, separator: str) -> tuple[list[Row], list[int]]:
    """Return the first rows, and the number of lines before each and before the next. Refuse too large a file."""
    reader = cell_reader(lines_of(content), separator)
    rows = []
    lines_before = [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append([trimmed(cell) for cell in row])
            lines_before.append(reader.line_num)
    except csv.Error:
        raise ValueError(f"Line {lines_before[-1] + 1} cannot be read. {QUOTING_ADVICE}") from None
    width = max(map(len, rows), default=0)
    if width > MOST_COLUMNS:
        raise ValueError(
            f"The file has {width:,} columns, and the limit is {MOST_COLUMNS:,}. Rows must be respondents."
        )
    check_size(count_character(content, "\n"), max(map(n_filled, rows), default=0))
    return rows, lines_before


def _parse_and_check(body: _Body, header: Header, notes: Notes) -> pd.DataFrame:
    """Read the rows below the header. Its lines are checked one by one only if a quick count leaves doubt."""
    n_named = max((j + 1 for j, name in enumerate(header.names) if name), default=0)
    try:
        table = body.parse(width=max(n_named, *map(len, body.first_rows)))
    except pd.errors.ParserError:
        table = None
    if table is not None and has_regular_lines(table, n_named, body.content, body.first_byte, body.separator):
        return table

    width_counts = Counter(len(row) for row in body.first_rows if any(row))
    usual_width = width_counts.most_common(1)[0][0]
    irregular = IrregularLines.find(body.content, body.separator, n_named, usual_width, body.n_lines_above)
    irregular.report(notes)
    if table is not None:
        return table
    try:
        return body.parse(width=irregular.widest)
    except pd.errors.ParserError as error:
        cause = str(error).strip()
        raise ValueError(f"The rows below the header cannot be read ({cause}). {QUOTING_ADVICE}") from None


def _find_separator(content: bytes, notes: Notes) -> tuple[bytes, str]:
    """Return the content to read and its separator, the one that leaves most cells with no other separator in them.

    A line that names the separator is cut off, and spaces between columns are turned into tabs.
    """
    if declaration := DECLARED_SEPARATOR.match(content):
        separator = declaration[1].decode()
        notes.add(f"The first line names the separator, {separator!r}.")
        return content[declaration.end() :], separator

    lines = [line[:SEPARATOR_CHARACTERS] for line in islice(lines_of(content), SEPARATOR_LINES)]
    separator = max(SEPARATORS, key=lambda candidate: _n_clean_cells(lines, candidate))
    used_lines = [line for line in lines if line.strip()]
    if 2 * sum(map(_is_separated_by_spaces, used_lines)) > len(used_lines):
        notes.add("Columns are separated by spaces.")
        return _spaces_to_tabs(content), "\t"
    notes.add(f"Columns are separated by {SEPARATORS[separator]}.")
    return content, separator


def _n_clean_cells(lines: list[str], separator: str) -> int:
    """Count the cells that this separator splits off and that are numbers or hold no other separator."""
    rows = [next(cell_reader(iter([line]), separator), []) for line in lines]
    cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
    other_separators = set(SEPARATORS) - {separator}
    return sum(1 for cell in cells if other_separators.isdisjoint(cell) or NUMERAL.fullmatch(cell))


def _is_separated_by_spaces(line: str) -> bool:
    """Tell whether a line is mostly numbers between spaces, and any comma in it is a decimal one."""
    cells = line.split()
    if re.search(r"[\t;|]", line) or any("," in cell and not FRACTION.fullmatch(cell) for cell in cells):
        return False
    n_numbers = sum(1 for cell in cells if cell in MISSING_IN_ANY_INPUT or NUMERAL.fullmatch(cell))
    return n_numbers > max(1, SHARE_OF_NUMBERS * len(cells))


def _spaces_to_tabs(content: bytes) -> bytes:
    """Remove the spaces at either end of each line, and turn every other run outside quotation marks into a tab."""
    content = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", content)
    return re.sub(rb'("[^"]*")| +', lambda match: match[1] or b"\t", content)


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
