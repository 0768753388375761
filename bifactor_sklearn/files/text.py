"""CSV, TSV and the like: the separator, the decimal mark, and lines of the wrong length."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TYPE_CHECKING

import pandas as pd

from .._findings import listing
from ..inputs.labels import MISSING_WORDS
from .cells import GROUPED, is_code
from .export import Expected, Export, Notes, check_size, trimmed
from .layout import HEAD_ROWS, NUMERAL, Header, filled, find_header, respondents

if TYPE_CHECKING:
    from _csv import Reader

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
WIDEST = 20_000
FRACTION = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")
QUOTES = "A quotation mark may be left open, or a cell may be very long. Correct that line, or export the file again."


def read_text(content: bytes, expected: Expected, decimal: str | None, notes: Notes) -> Export:
    """`content` is UTF-8."""
    content, separator = _separator(content, notes)
    reader, rows, ends = _reader(_lines(content), separator), [], [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append([trimmed(cell) for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        raise ValueError(f"Line {ends[-1] + 1} cannot be read. {QUOTES}") from None
    if (width := max(map(len, rows), default=0)) > WIDEST:
        raise ValueError(f"The file has {width:,} columns, and the limit is {WIDEST:,}. Rows must be respondents.")
    check_size(content.count(b"\n"), max(map(filled, rows), default=0))
    header = find_header(rows, expected, notes)
    body = content[sum(len(line.encode()) for line in islice(_lines(content), ends[header.end])) :]
    if not body.strip():
        raise ValueError("The file has a header, but no answers below it.")
    written, rows = len(rows[header.end - 1]) if header.end else len(header.names), rows[header.end :]
    _name_the_row_names(header, written, rows, notes)
    usual = Counter(len(row) for row in rows if any(row)).most_common(1) or [(written, 0)]
    lengths = _Lengths.of(body, separator, header, max(usual[0][0], 1), ends[header.end])
    lengths.report(notes)
    decimal = decimal or _decimal_mark(rows, separator)
    if decimal == ",":
        notes.tell("The decimal mark is a comma.")
    return respondents(_table(body, separator, decimal, lengths.widest, rows), header, notes, decimal)


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")


def _reader(lines: Iterator[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(content: bytes, notes: Notes) -> tuple[bytes, str]:
    """The one that leaves the most cells with no other separator in them. Spaces are turned into tabs."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', content, re.IGNORECASE):
        notes.tell(f"The first line names the separator, {declared[1].decode()!r}.")
        return content[declared.end() :], declared[1].decode()
    head = [line[:20_000] for line in islice(_lines(content), 60)]

    def clean_cells(separator: str) -> int:
        rows = [next(_reader(iter([line]), separator), []) for line in head]
        others = set(SEPARATORS) - {separator}
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        return sum(bool(others.isdisjoint(cell) or NUMERAL.fullmatch(cell)) for cell in cells)

    separator = max(SEPARATORS, key=clean_cells)
    lines = [line for line in head if line.strip()]
    if 2 * sum(map(_is_spaced, lines)) > len(lines):
        notes.tell("Columns are separated by spaces.")
        content = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", content)
        return re.sub(rb'("[^"]*")| +', lambda found: found[1] or b"\t", content), "\t"
    notes.tell(f"Columns are separated by {SEPARATORS[separator]}.")
    return content, separator


def _is_spaced(line: str) -> bool:
    """Whether it has numbers between spaces, and any comma is a decimal one."""
    cells = line.split()
    separated = re.search(r"[\t;|]", line) or any("," in cell and not FRACTION.fullmatch(cell) for cell in cells)
    return not separated and sum(bool(NUMERAL.fullmatch(cell)) for cell in cells) > 1


def _name_the_row_names(header: Header, written: int, rows: list[list[str]], notes: Notes) -> None:
    """R writes a first column that has no place in the header."""
    rows = [row for row in rows if any(row)]
    longer = all(len(row) == written + 1 for row in rows) and any(row[-1] for row in rows)
    if longer and len({row[0] for row in rows}) == len(rows):
        notes.doubt("Every row has one cell more than the header. The first was taken for a row name, as R writes it.")
        header.names, header.wording = ["row", *header.names[:written]], ["", *header.wording]


@dataclass
class _Lengths:
    """The numbers of the lines that do not match the header. pandas would pad the short ones in silence."""

    n_columns: int
    widest: int
    short: list[int] = field(default_factory=list)
    swallowing: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, body: bytes, separator: str, header: Header, usual: int, before: int) -> "_Lengths":
        """Most lines have the `usual` number of cells, and `before` lines precede the body."""
        named = max((j + 1 for j, name in enumerate(header.names) if name), default=0)
        found, numbered = cls(named, max(named, usual)), enumerate(_lines(body), before + 1)
        ending = separator * (usual - named)
        for number, line in numbered:
            plain = line.count(separator) == usual - 1 and not line.count('"') % 2
            if plain and usual >= named and (not ending or line.rstrip("\r\n").endswith(ending)):
                continue
            try:
                row = next(_reader(chain([line], (more for _, more in numbered)), separator), [])
            except csv.Error:
                raise ValueError(f"Line {number:,} cannot be read. {QUOTES}") from None
            found._count(row, number, separator)
        return found

    def _count(self, row: list[str], number: int, separator: str) -> None:
        self.widest = max(self.widest, len(row))
        if extra := [cell for cell in row[self.n_columns :] if cell.strip()]:
            raise ValueError(
                f"Line {number:,} has more cells than the {self.n_columns} that the header names, and ends in "
                f"{extra[-1][:40]!r}. If a cell holds {separator!r} without quotation marks, the answers after it have "
                "shifted: correct that line. If the last column has no name, give it one."
            )
        if len(row) < self.n_columns and filled(row) > 2:
            self.short.append(number)
        if any("\n" in cell and cell.count(separator) >= self.n_columns - 1 for cell in row):
            self.swallowing.append(number)

    def report(self, notes: Notes) -> None:
        if self.short:
            notes.doubt(
                f"Line {listing(self.short, 5)} has fewer cells than the header, so its last columns were taken to be "
                "empty. If a cell was lost earlier in the line, or the file is cut short, correct it."
            )
        if self.swallowing:
            notes.doubt(
                f"A quoted cell on line {listing(self.swallowing, 5)} runs over what look like other rows. If its "
                "quotation mark is a stray one, those respondents were lost: remove it."
            )


def _decimal_mark(rows: list[list[str]], separator: str) -> str:
    """A number such as 1,234 could have either, and does not count."""
    fractions = [FRACTION.fullmatch(cell) for row in rows for cell in row if not GROUPED.fullmatch(cell)]
    marks = Counter(found[1] for found in fractions if found)
    if marks[","] == marks["."]:
        return "," if separator == ";" and any(GROUPED.fullmatch(cell) for row in rows for cell in row) else "."
    return "," if marks[","] > marks["."] else "."


def _table(body: bytes, separator: str, decimal: str, width: int, head: list[list[str]]) -> pd.DataFrame:
    """Columns that show text or codes such as 007 in the `head` are kept as they were written."""
    gaps = sorted(MISSING_WORDS - {"None"})
    cells = [{row[j] for row in head if j < len(row)}.difference(gaps) for j in range(width)]
    texts = {j for j in range(width) if any(is_code(cell) or not NUMERAL.fullmatch(cell) for cell in cells[j])}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(body),
                sep=separator,
                decimal="." if decimal == separator else decimal,
                header=None,
                names=range(width),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                dtype=dict.fromkeys(texts, object),
                keep_default_na=False,
                na_values={j: [""] if j in texts else gaps for j in range(width)},
            )
    except pd.errors.ParserError as error:
        raise ValueError(f"The rows below the header cannot be read ({str(error).strip()}). {QUOTES}") from None
