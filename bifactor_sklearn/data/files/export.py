"""A file's table before any of it is taken for answers, and the record of what was decided about it."""

import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding

# Larger files are refused, so that a wrong path or a stray cell cannot exhaust the memory.
MOST_BYTES = 2**31
MOST_CELLS = 250_000_000
MOST_COLUMNS = 20_000
# An empty cell takes as much memory as a filled one. So a table with more cells than SMALL_TABLE_CELLS may have only
# so many for each that is filled.
SMALL_TABLE_CELLS = 5_000_000
MOST_CELLS_PER_FILLED = 50

# Tables for str.translate. The first deletes characters, and the second turns typographic marks into ASCII.
INVISIBLE = dict.fromkeys(map(ord, "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{SOFT HYPHEN}"))
PLAIN_MARKS = str.maketrans(
    "\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "''---"
)


def trimmed(text: str) -> str:
    """Remove invisible characters, and white space at either end."""
    return text.strip() if text.isascii() else text.translate(INVISIBLE).strip()


def normalized(text: object) -> str:
    """Return the form in which names and answers are compared: in lower case, with single spaces and plain marks."""
    plain = unicodedata.normalize("NFKC", trimmed(str(text))).translate(PLAIN_MARKS)
    return " ".join(plain.casefold().split())


@dataclass
class Notes:
    """The decisions that were taken in reading a file, in order."""

    findings: list[Finding] = field(default_factory=list)

    def add(self, message: str) -> None:
        """Record a decision that needs no attention."""
        self.findings.append(Finding("reading", message, kind="note"))

    def warn(self, message: str) -> None:
        """Record, once, a decision that might be wrong. It is raised as a warning when the file has been read."""
        finding = Finding("reading", message, kind="data")
        if finding not in self.findings:
            self.findings.append(finding)


@dataclass(frozen=True)
class Expected:
    """What the user says is in the file."""

    items: list[str]  # the names of the items
    answers: list[str]  # the normalized words of `scale` and `missing`


@dataclass
class Export:
    """A file's respondents and what it says about its columns. `table` has a column for each of `names`, in order."""

    table: pd.DataFrame
    names: list[str]
    wording: dict[str, str] = field(default_factory=dict)  # the question that was asked, by name
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)  # the label of each code, by name
    decimal: str = "."
    shared_names: dict[str, str] = field(default_factory=dict)  # the header's name of each column that was renamed


def most_cells(n_filled: int) -> int:
    """Return the most cells that a table may have if `n_filled` of them have content."""
    return min(MOST_CELLS, max(SMALL_TABLE_CELLS, MOST_CELLS_PER_FILLED * n_filled))


def check_width(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"The file has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. Rows must be respondents; delete "
            "any stray cell far from the table."
        )


def check_size(n_rows: int, n_columns: int, n_filled: int) -> None:
    """Refuse a table that is too large, or large and nearly empty. At most `n_filled` of its cells have content."""
    if n_rows * n_columns > MOST_CELLS:
        raise ValueError(
            f"The file has {n_rows:,} rows and {n_columns:,} columns, and the limit is {MOST_CELLS:,} cells. Export "
            "fewer of them, or read it in parts with pandas."
        )
    if n_rows * n_columns > most_cells(n_filled):
        raise ValueError(
            f"The file spans {n_rows:,} rows and {n_columns:,} columns, but nearly all of those cells are empty. The "
            f"limit is {SMALL_TABLE_CELLS:,} cells unless 1 in {MOST_CELLS_PER_FILLED} is filled. Delete any stray "
            "cells and unused columns, or export the table again."
        )


def empty_rows(table: pd.DataFrame) -> Array:
    """Return the positions of the rows that have no content."""
    rows = np.flatnonzero(table.iloc[:, 0].isna())
    # For speed, each column is looked at only where those before it are empty.
    for j in range(1, table.shape[1]):
        if not rows.size:
            break
        rows = rows[table.iloc[rows, j].isna().to_numpy()]
    return rows
