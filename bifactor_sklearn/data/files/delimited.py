"""CSV, TSV and the like: the separator, the decimal mark, and lines of the wrong length."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from ..answers.labels import MISSING_WORDS
from .cells import GROUPED, is_code
from .export import Expected, Export, Notes, check_size, trimmed
from .header_rows import HEAD_ROWS, NUMERAL, Header, filled, find_header, respondents
from .lines import QUOTES, Lengths, cell_reader, is_regular, lines_of, occurrences

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# pandas miscounts the lines that it skips if they are not like these.
PLAIN_LINES = re.compile(rb'(([^"\r\n]|"[^"\r\n]*")+\r?\n)*')
WIDEST = 20_000
FRACTION = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")


def read_text(original: bytes, path: Path | None, expected: Expected, decimal: str | None, notes: Notes) -> Export:
    """`original` is UTF-8, and is the very content of `path` if that is given. pandas reads a path faster."""
    content, separator = _separator(original, notes)
    reader, rows, ends = cell_reader(lines_of(content), separator), [], [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append([trimmed(cell) for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        raise ValueError(f"Line {ends[-1] + 1} cannot be read. {QUOTES}") from None
    if (width := max(map(len, rows), default=0)) > WIDEST:
        raise ValueError(f"The file has {width:,} columns, and the limit is {WIDEST:,}. Rows must be respondents.")
    check_size(occurrences(content, "\n"), max(map(filled, rows), default=0))
    header = find_header(rows, expected, notes)
    before = ends[header.end]
    start = sum(len(line.encode()) for line in islice(lines_of(content), before))
    written, rows = len(rows[header.end - 1]) if header.end else len(header.names), rows[header.end :]
    if not any(map(any, rows)):
        raise ValueError("The file has a header, but no answers below it.")
    _name_the_row_names(header, written, rows, notes)
    decimal = decimal or _decimal_mark(rows, separator)
    if decimal == ",":
        notes.tell("The decimal mark is a comma.")

    def table_of(width: int) -> pd.DataFrame:
        if path is not None and content is original and before == header.end and PLAIN_LINES.fullmatch(content[:start]):
            return _table(path, before, separator, decimal, width, rows)
        source = io.BytesIO(content)
        source.seek(start)
        return _table(source, 0, separator, decimal, width, rows)

    named = max((j + 1 for j, name in enumerate(header.names) if name), default=0)
    try:
        table = table_of(max(named, *map(len, rows)))
    except pd.errors.ParserError:
        table = None
    if table is None or not is_regular(table, named, content, start, separator):
        usual = Counter(len(row) for row in rows if any(row)).most_common(1)[0][0]
        lengths = Lengths.of(content, separator, named, usual, before)
        lengths.report(notes)
        try:
            table = table_of(lengths.widest) if table is None else table
        except pd.errors.ParserError as error:
            raise ValueError(f"The rows below the header cannot be read ({str(error).strip()}). {QUOTES}") from None
    return respondents(table, header, notes, decimal)


def _separator(content: bytes, notes: Notes) -> tuple[bytes, str]:
    """The one that leaves the most cells with no other separator in them. Spaces are turned into tabs."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', content, re.IGNORECASE):
        notes.tell(f"The first line names the separator, {declared[1].decode()!r}.")
        return content[declared.end() :], declared[1].decode()
    head = [line[:20_000] for line in islice(lines_of(content), 60)]

    def clean_cells(separator: str) -> int:
        rows = [next(cell_reader(iter([line]), separator), []) for line in head]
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
    """Whether it is mostly numbers between spaces, and any comma is a decimal one."""
    cells = line.split()
    separated = re.search(r"[\t;|]", line) or any("," in cell and not FRACTION.fullmatch(cell) for cell in cells)
    n_numbers = sum(cell in MISSING_WORDS or bool(NUMERAL.fullmatch(cell)) for cell in cells)
    return not separated and n_numbers > max(1, 0.65 * len(cells))


def _name_the_row_names(header: Header, written: int, rows: list[list[str]], notes: Notes) -> None:
    """R writes a first column that has no place in the header."""
    rows = [row for row in rows if any(row)]
    longer = all(len(row) == written + 1 for row in rows) and any(row[-1] for row in rows)
    if longer and len({row[0] for row in rows}) == len(rows):
        notes.doubt("Every row has one cell more than the header. The first was taken for a row name, as R writes it.")
        header.names, header.wording = ["row", *header.names[:written]], ["", *header.wording]


def _decimal_mark(rows: list[list[str]], separator: str) -> str:
    """A number such as 1,234 could have either, and does not count."""
    fractions = [FRACTION.fullmatch(cell) for row in rows for cell in row if not GROUPED.fullmatch(cell)]
    marks = Counter(found[1] for found in fractions if found)
    if marks[","] == marks["."]:
        return "," if separator == ";" and any(GROUPED.fullmatch(cell) for row in rows for cell in row) else "."
    return "," if marks[","] > marks["."] else "."


def _table(
    source: Path | io.BytesIO, skipped: int, separator: str, decimal: str, width: int, head: list[list[str]]
) -> pd.DataFrame:
    """Columns that show codes such as 007 in the `head` are kept as they were written, and so is NA among words."""
    gaps = sorted(MISSING_WORDS - {"None"})
    cells = [{row[j] for row in head if j < len(row)}.difference(gaps) for j in range(width)]
    texts = {j for j in range(width) if not all(map(NUMERAL.fullmatch, cells[j]))}
    codes = [j for j in range(width) if j not in texts and any(map(is_code, cells[j]))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(
            source,
            sep=separator,
            decimal="." if decimal == separator else decimal,
            compression=None,
            skiprows=skipped,
            header=None,
            names=range(width),
            skipinitialspace=True,
            skip_blank_lines=False,
            dtype=dict.fromkeys(codes, str) or None,
            keep_default_na=False,
            na_values={j: [""] if j in texts else gaps for j in range(width)},
        )
