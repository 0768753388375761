"""What every format is written from."""

import unicodedata
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Cell:
    """A number, or NaN for a blank. Its `margin` is a standard error, the limits of an interval, or nothing."""

    value: float
    digits: int = 2
    faint: bool = False
    margin: tuple[float, ...] = ()
    bound: bool = False  # whether a value that rounds to zero is shown as under the last digit

    def number(self) -> str:
        if self.bound and self.value < 10**-self.digits:
            return f"< {10**-self.digits:.{self.digits}f}"
        return _rounded(self.value, self.digits)

    def beside(self) -> str:
        shown = ", ".join(_rounded(each, self.digits) or "n/a" for each in self.margin)
        return f"[{shown}]" if len(self.margin) == 2 else f"({shown})" if self.margin else ""


def _rounded(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[Cell]
    mark: str = ""
    heading: bool = False  # of the rows that follow; its cells are blank

    @property
    def marked(self) -> str:
        return f"{self.label} {self.mark}" if self.mark else self.label


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    faint: str = ""  # what faint cells are
    narrower: "Table | None" = None  # the same content in fewer columns, for a page that is too narrow

    def margin_sizes(self) -> list[int]:
        """How many numbers stand beside each column's own."""
        return [max((len(row.cells[k].margin) for row in self.rows), default=0) for k in range(len(self.header))]

    def marks(self, faint: str | None, brackets: bool = True) -> list[str]:
        """A sentence for each mark in the table. `faint` says how this format shows such cells, if it does."""
        sizes, cells = self.margin_sizes(), [cell for row in self.rows for cell in row.cells]
        sentences = {
            f"{faint}: {self.faint}.": faint is not None and any(cell.faint for cell in cells),
            "Standard errors are in parentheses.": brackets and 1 in sizes,
            "Intervals are in brackets.": brackets and 2 in sizes,
            "n/a: the data do not determine it.": any(np.isnan(each) for cell in cells for each in cell.margin),
        }
        return [sentence for sentence, applies in sentences.items() if applies]


@dataclass(frozen=True)
class Section:
    """`legend` explains the table's marks and headings, and `brief` stands for the table in plain text."""

    title: str
    table: Table | None = None
    paragraphs: list[str] = field(default_factory=list)
    legend: list[str] = field(default_factory=list)
    brief: list[str] = field(default_factory=list)


def width(text: str) -> int:
    """In the columns of a terminal."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
