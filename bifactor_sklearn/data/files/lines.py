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
from .header_rows import filled

if TYPE_CHECKING:
    from _csv import Reader

QUOTES = "A quotation mark may be left open, or a cell may be very long. Correct that line, or export the file again."


def lines_of(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")


def cell_reader(lines: Iterator[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def occurrences(content: bytes, character: str, start: int = 0) -> int:
    codes = np.frombuffer(content, np.uint8)[start:]
    return sum(int(np.count_nonzero(codes[part] == ord(character))) for part in blocks(len(codes), 2**18))


def is_regular(table: pd.DataFrame, n_named: int, content: bytes, start: int, separator: str) -> bool:
    """A quick proof that nothing is amiss in the `table` read from `start` on. pandas refuses a line that is too long,
    so if the separators add up, none is too short."""
    if table.iloc[:, n_named:].notna().any(axis=None):
        return False
    excess = occurrences(content, separator, start) - len(table) * (table.shape[1] - 1)
    if excess <= 0:
        return excess == 0
    likely_first = sorted(table, key=lambda j: separator not in "".join(map(str, table[j].head(100))))
    for column in (table[j] for j in likely_first):
        if excess > 0 and is_text(column):
            quoted = column[column.str.contains(separator, regex=False, na=False)]
            for text, count in quoted.value_counts().items():
                if "\n" in text and text.count(separator) >= n_named - 1:
                    return False
                excess -= count * text.count(separator)
    return excess == 0


def is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column, skipna=True) == "string"


@dataclass
class Lengths:
    """The numbers of the lines that do not match the header."""

    n_columns: int
    widest: int
    short: list[int] = field(default_factory=list)
    swallowing: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, content: bytes, separator: str, named: int, usual: int, before: int) -> "Lengths":
        """Most lines have the `usual` number of cells, and `before` lines precede the answers."""
        found, numbered = cls(named, max(named, usual)), islice(enumerate(lines_of(content), 1), before, None)
        ending = separator * (usual - named)
        for number, line in numbered:
            plain = line.count(separator) == usual - 1 and not line.count('"') % 2
            if plain and usual >= named and (not ending or line.rstrip("\r\n").endswith(ending)):
                continue
            try:
                row = next(cell_reader(chain([line], (more for _, more in numbered)), separator), [])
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
