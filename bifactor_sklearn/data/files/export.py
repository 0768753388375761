"""A file's table before any of it is taken for answers, and the record of what was decided about it."""

import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding

MOST_BYTES, MOST_CELLS = 2**31, 250_000_000
INVISIBLE = dict.fromkeys(map(ord, "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{SOFT HYPHEN}"))
PLAIN_MARKS = str.maketrans(
    "\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "''---"
)


def trimmed(text: str) -> str:
    return text.strip() if text.isascii() else text.translate(INVISIBLE).strip()


def spelling(text: object) -> str:
    """What two ways of typing a name or an answer have in common."""
    plain = unicodedata.normalize("NFKC", trimmed(str(text))).translate(PLAIN_MARKS)
    return " ".join(plain.casefold().split())


@dataclass
class Notes:
    findings: list[Finding] = field(default_factory=list)

    def tell(self, message: str) -> None:
        self.findings.append(Finding("reading", message, kind="note"))

    def doubt(self, message: str) -> None:
        """A decision that might be wrong, and so is raised as a warning too."""
        if (finding := Finding("reading", message, kind="data")) not in self.findings:
            self.findings.append(finding)


@dataclass(frozen=True)
class Expected:
    """What the user says is in the file."""

    items: list[str]
    answers: list[str]  # with the labels for no answer


@dataclass
class Export:
    """`table` has a column for each of `names`, in order."""

    table: pd.DataFrame
    names: list[str]
    wording: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    decimal: str = "."


def check_size(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MOST_CELLS:
        raise ValueError(
            f"The file has {n_rows:,} rows and {n_columns:,} columns, and the limit is {MOST_CELLS:,} cells. Export "
            "fewer of them, or read it in parts with pandas."
        )


def empty_rows(table: pd.DataFrame) -> Array:
    """Their positions. Each column is looked at only where those before it are empty."""
    rows = np.flatnonzero(table.iloc[:, 0].isna())
    for j in range(1, table.shape[1]):
        if rows.size:
            rows = rows[table.iloc[rows, j].isna().to_numpy()]
    return rows
