"""The cells, rows, tables and sections from which every format is written.

A cell's margin is what stands beside its number: a standard error, the two limits of an interval, or nothing.
"""

import unicodedata
from dataclasses import dataclass, field

import numpy as np

# How many numbers there are in each kind of margin.
STANDARD_ERROR_SIZE = 1
INTERVAL_SIZE = 2
# This follows the name of a factor that runs against its own items.
REVERSED_MARK = "(reversed)"


@dataclass(frozen=True)
class Cell:
    """A number, or NaN for a blank."""

    value: float
    digits: int = 2
    faint: bool = False  # whether it is played down, as a small loading is
    margin: tuple[float, ...] = ()
    is_p_value: bool = False  # if so, a tiny value is shown as "< 0.001" rather than as zero

    @property
    def smallest_shown(self) -> float:
        """One unit in the last digit."""
        return 10**-self.digits

    def number_text(self) -> str:
        if self.is_p_value and self.value < self.smallest_shown:
            return f"< {self.smallest_shown:.{self.digits}f}"
        return _rounded(self.value, self.digits)

    def margin_text(self) -> str:
        """Return a standard error in parentheses, an interval in brackets, or "" if there is neither."""
        if not self.margin:
            return ""
        numbers = ", ".join(_rounded(value, self.digits) or "n/a" for value in self.margin)
        return f"[{numbers}]" if len(self.margin) == INTERVAL_SIZE else f"({numbers})"


BLANK = Cell(np.nan)


def _rounded(value: float, digits: int) -> str:
    if np.isnan(value):
        return ""
    rounded = round(value, digits) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{digits}f}"


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[Cell]
    mark: str = ""  # follows the label, as "(R)" does for a reversed item
    is_heading: bool = False  # if so, it names the rows that follow, and its cells are blank

    @property
    def marked_label(self) -> str:
        return f"{self.label} {self.mark}" if self.mark else self.label


@dataclass(frozen=True)
class Table:
    """Rows of cells. The `header` names the columns of cells; the column of row labels has no name."""

    header: list[str]
    rows: list[Row]
    faint_meaning: str = ""  # what the faint cells have in common, for the legend
    narrower: "Table | None" = None  # the same content in fewer columns, for a page that is too narrow

    def column(self, k: int) -> list[Cell]:
        return [row.cells[k] for row in self.rows]

    def margin_sizes(self) -> list[int]:
        """Return how many numbers there are in the margins of each column, which is 0 if it has no margins."""
        return [max((len(cell.margin) for cell in self.column(k)), default=0) for k in range(len(self.header))]

    def notation_legend(self, faint_style: str | None, brackets: bool = True) -> list[str]:
        """Return a sentence for each notation that occurs in the table.

        `faint_style` names the way that the format shows faint cells, or is None if it does not set them apart.
        `brackets` says whether the format puts margins in parentheses and brackets.
        """
        margin_sizes = self.margin_sizes()
        cells = [cell for row in self.rows for cell in row.cells]
        sentences = []
        if faint_style is not None and any(cell.faint for cell in cells):
            sentences.append(f"{faint_style}: {self.faint_meaning}.")
        if brackets and STANDARD_ERROR_SIZE in margin_sizes:
            sentences.append("Standard errors are in parentheses.")
        if brackets and INTERVAL_SIZE in margin_sizes:
            sentences.append("Intervals are in brackets.")
        if any(np.isnan(value) for cell in cells for value in cell.margin):
            sentences.append("n/a: the data do not determine it.")
        return sentences


@dataclass(frozen=True)
class Section:
    """A title, followed by a table, by paragraphs, or by both."""

    title: str
    table: Table | None = None
    paragraphs: list[str] = field(default_factory=list)
    legend: list[str] = field(default_factory=list)  # sentences that explain the table's marks and headings
    plain_text: list[str] = field(default_factory=list)  # lines that take the table's place in plain text


def display_width(text: str) -> int:
    """Return how many columns of a terminal the text fills: none for an accent, two for a wide East Asian character."""
    width = 0
    for character in text:
        if not unicodedata.combining(character):
            is_wide = unicodedata.east_asian_width(character) in ("W", "F")
            width += 2 if is_wide else 1
    return width
