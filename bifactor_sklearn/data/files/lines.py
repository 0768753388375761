"""Whether each line of a text file has a cell for each column. pandas would pad a short one in silence."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.arrays import blocks
from ...core.findings import listing
from .export import Notes
from .header_rows import n_filled

if TYPE_CHECKING:
    from _csv import Reader

    from .padding import Text

QUOTING_ADVICE = (
    "A quotation mark may be left open, or a cell may be very long. Correct that line, or export the file again."
)
# Characters are counted in blocks of this many bytes, which keeps the temporary arrays small.
BLOCK_BYTES = 2**18
# The columns that hold the separator in so many first rows are searched for it first.
PREVIEW_ROWS = 100
# A short line with no more cells than this is a remark, and not a respondent who lost a cell.
MOST_CELLS_IN_REMARK = 2


def lines_of(content: bytes, start: int = 0) -> Iterator[str]:
    """Iterate over the lines of UTF-8 text from the byte `start` on, with their line endings as they are."""
    stream = io.BytesIO(content)
    stream.seek(start)
    return io.TextIOWrapper(stream, "utf-8", "replace", newline="")


def cell_reader(lines: Iterator[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def count_character(content: bytes, character: str, start: int = 0) -> int:
    """Count an ASCII character from the byte `start` on."""
    codes = np.frombuffer(content, np.uint8)[start:]
    return sum(int(np.count_nonzero(codes[block] == ord(character))) for block in blocks(len(codes), BLOCK_BYTES))


def has_regular_lines(table: pd.DataFrame, n_named: int, content: bytes, start: int, separator: str) -> bool:
    """Try a quick proof that every line of the `table`, read from the byte `start` on, has the right number of cells.

    The header names `n_named` columns. pandas refuses a line that is too long, so if the separators add up, none is
    too short. False means only that the lines have to be checked one by one.
    """
    if table.iloc[:, n_named:].notna().any(axis=None):
        return False
    n_between_cells = len(table) * (table.shape[1] - 1)
    n_unexplained = count_character(content, separator, start) - n_between_cells
    if n_unexplained <= 0:
        return n_unexplained == 0

    def lacks_separator_at_top(j: int) -> bool:
        return separator not in "".join(map(str, table[j].head(PREVIEW_ROWS)))

    # The other separators must be inside quoted cells.
    for j in sorted(table, key=lacks_separator_at_top):
        if n_unexplained <= 0:
            break
        column = table[j]
        if not holds_strings(column):
            continue
        with_separator = column[column.str.contains(separator, regex=False, na=False)]
        for text, count in with_separator.value_counts().items():
            if _runs_over_rows(text, separator, n_named):
                return False
            n_unexplained -= count * text.count(separator)
    return n_unexplained == 0


def holds_strings(column: pd.Series) -> bool:
    """Tell whether all the cells that are not empty are strings."""
    return pd.api.types.infer_dtype(column, skipna=True) == "string"


def _runs_over_rows(cell: str, separator: str, n_columns: int) -> bool:
    """Tell whether a cell seems to hold whole rows, as it does after a stray quotation mark."""
    return "\n" in cell and cell.count(separator) >= n_columns - 1


@dataclass
class IrregularLines:
    """The lines that do not match the header, by their numbers from 1."""

    n_columns: int  # the number that the header names
    widest: int  # the most cells on any line
    too_short: list[int] = field(default_factory=list)
    running_over: list[int] = field(default_factory=list)  # those with a quoted cell that seems to hold other rows

    @classmethod
    def find(cls, text: "Text", separator: str, n_named: int, usual_width: int, n_skipped: int) -> "IrregularLines":
        """Check each line after the first `n_skipped`, and refuse one that has content beyond the named columns.

        Most lines have `usual_width` cells.
        """
        irregular = cls(n_named, max(n_named, usual_width))
        numbered_lines = islice(enumerate(lines_of(text.content), 1), n_skipped, None)
        usual_ending = separator * (usual_width - n_named)
        for number, line in numbered_lines:
            # For speed, a line is split only if a count of its separators and quotation marks leaves doubt.
            looks_usual = line.count(separator) == usual_width - 1 and line.count('"') % 2 == 0
            if looks_usual and usual_width == n_named:
                continue
            if looks_usual and usual_width > n_named and line.rstrip("\r\n").endswith(usual_ending):
                continue
            number = text.line_in_file(number)
            # A quoted cell may go on in later lines, which the reader then takes from the same iterator.
            later_lines = (later_line for _, later_line in numbered_lines)
            try:
                row = next(cell_reader(chain([line], later_lines), separator), [])
            except csv.Error:
                raise ValueError(f"Line {number:,} cannot be read. {QUOTING_ADVICE}") from None
            irregular._check_row(row, number, separator)
        return irregular

    def _check_row(self, row: list[str], number: int, separator: str) -> None:
        self.widest = max(self.widest, len(row))
        extra_cells = [cell for cell in row[self.n_columns :] if cell.strip()]
        if extra_cells:
            raise ValueError(
                f"Line {number:,} has more cells than the {self.n_columns} that the header names, and ends in "
                f"{extra_cells[-1][:40]!r}. If a cell holds {separator!r} without quotation marks, the answers after "
                "it have shifted: correct that line. If the last column has no name, give it one."
            )
        if len(row) < self.n_columns and n_filled(row) > MOST_CELLS_IN_REMARK:
            self.too_short.append(number)
        # The test for a line break is repeated here to spare most cells the call.
        if any("\n" in cell and _runs_over_rows(cell, separator, self.n_columns) for cell in row):
            self.running_over.append(number)

    def report(self, notes: Notes) -> None:
        if self.too_short:
            notes.warn(
                f"Line {listing(self.too_short, 5)} has fewer cells than the header, so its last columns were taken to "
                "be empty. If a cell was lost earlier in the line, or the file is cut short, correct it."
            )
        if self.running_over:
            notes.warn(
                f"A quoted cell on line {listing(self.running_over, 5)} runs over what look like other rows. If its "
                "quotation mark is a stray one, those respondents were lost: remove it."
            )
