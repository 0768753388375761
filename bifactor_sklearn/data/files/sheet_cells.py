"""The filled cells of one sheet of a workbook, read from its XML as they are needed."""

import math
import re
from array import array
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

from .dates import LONGEST_DURATION_DAYS
from .export import trimmed
from .workbook_parts import Package, XmlStream, cell_text, damaged

LAST_COLUMN = 2**14  # that a sheet can have
LONGEST_INTEGER = 40  # in digits
DIGITS = "0123456789"
CELL_RANGE = re.compile(r"\$?([A-Z]+)\$?(\d+):\$?([A-Z]+)\$?(\d+)")

# Formatting leaves cells and rows without content, often millions of them, and cutting those out of the text is many
# times faster than parsing them. One is cut only if what follows does not count on it for its own position.
EMPTY_CELLS = rb'<:c [^<>/]*(?:/>|></:c>|><:v ?/></:c>)\s*(?=<:c r="|</:row>|<:c [^<>]* r=")'
EMPTY_ROWS = rb'<:row [^<>/]*(?:/>|>\s*</:row>)\s*(?=<:row r="|</:sheetData>|<:row [^<>]* r=")'
# Some programs write every tag with a prefix, which takes the place of the colons above.
TAG_PREFIX = re.compile(rb"<(\w+:)?worksheet\b")


class MergedRange(NamedTuple):
    """The first and last row and column of cells that are shown as one, counted from 0."""

    top: int
    left: int
    bottom: int
    right: int


@lru_cache(maxsize=LAST_COLUMN)
def column_position(letters: str) -> int:
    """Return 0 for column "A", 26 for "AA", and so on."""
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise damaged(f"{letters[:20]!r} is no column")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _number(text: str) -> float:
    """Return a stored number, as an int if it is written as one."""
    try:
        return int(text) if text.lstrip("-").isdecimal() and len(text) <= LONGEST_INTEGER else float(text)
    except ValueError:
        raise damaged(f"{text[:40]!r} stands where a number should") from None


class SheetCells(XmlStream):
    """A sheet's filled cells so far. The size that it declares is often wrong, and is not looked at.

    Attributes
    ----------
    rows, columns, values : for each filled cell its row and column, from 0, and its content.
    merged : the merged ranges, which are known only when the whole sheet has been read.
    n_uncalculated : the number of formulas with no stored result.
    n_odd_dates : the number of cells that are formatted as dates but can be none.
    long_times : the columns in which a time goes beyond one day.
    """

    def __init__(self, package: Package, part: str) -> None:
        super().__init__(package, part)
        self.rows = array("i")
        self.columns = array("i")
        self.values: list[object] = []
        self.merged: list[MergedRange] = []
        self.n_uncalculated = 0
        self.n_odd_dates = 0
        self.long_times: set[int] = set()
        self._row = -1
        self._column = -1
        self._cell: dict[str, str] = {}
        self._has_formula = False
        self._empty_elements: list[re.Pattern[bytes]] = []

    def read(self, n_rows: float = math.inf) -> None:
        """Go on until the first `n_rows` rows are complete, or by default to the end."""
        while self._row < n_rows and self.advance():
            pass

    def prepare(self, block: bytes) -> bytes:
        if not self._empty_elements:
            root = TAG_PREFIX.search(block)
            prefix = (root[1] or b"") if root else b""
            for pattern in (EMPTY_CELLS, EMPTY_ROWS):
                self._empty_elements.append(re.compile(re.sub(rb"(?<=[</]):", prefix, pattern)))
        for empty_element in self._empty_elements:
            block = empty_element.sub(b"", block)
        return block

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            reference = attributes.get("r")
            self._column = column_position(reference.rstrip(DIGITS)) if reference else self._column + 1
            self._cell = attributes
            self._has_formula = False
        elif tag == "row":
            self._row = int(_number(attributes["r"])) - 1 if "r" in attributes else self._row + 1
            self._column = -1
        elif tag == "f":
            self._has_formula = True
        elif tag == "mergeCell" and (corners := CELL_RANGE.fullmatch(attributes.get("ref", ""))):
            left, top, right, bottom = corners.groups()
            self.merged.append(
                MergedRange(int(top) - 1, column_position(left), int(bottom) - 1, column_position(right))
            )

    def end(self, tag: str) -> None:
        if tag != "c":
            return
        text = self.take_text()
        kind = self._cell.get("t", "n")
        if not text:
            # A formula whose result is an empty text has been calculated.
            self.n_uncalculated += self._has_formula and kind != "str"
            return
        value = self._value(text, kind)
        if value is None or (isinstance(value, str) and not trimmed(value)):
            return
        if self._row < 0:
            raise damaged("a cell is outside any row")
        self.rows.append(self._row)
        self.columns.append(self._column)
        self.values.append(value)
        self.package.count_filled_cell()

    def _value(self, text: str, kind: str) -> object:
        """Return a cell's content from its stored text and the letters for its type."""
        if kind == "n":
            number = _number(text)
            style = self._cell.get("s", "0")
            return self._date_or_time(number, style) if style in self.package.date_styles else number
        if kind == "s":
            return self.package.shared_string(int(_number(text)))
        if kind == "b":
            return bool(_number(text))
        if kind == "d":
            return self._written_date(text)
        return cell_text(text)

    def _written_date(self, text: str) -> object:
        """Return a date that is stored as text in the form of ISO 8601, or None if it is none."""
        try:
            return self.package.dates.from_ISO8601(text)
        except (OverflowError, ValueError):
            self.n_odd_dates += 1
            return None

    def _date_or_time(self, days: float, style: str) -> object:
        """Return a date, a time of day, a duration or None. A time of 26 hours is a duration, though shown as 2:00."""
        shown_as = self.package.date_styles[style]
        is_long_time = shown_as == "time" and not 0 <= days < 1 and abs(days) < LONGEST_DURATION_DAYS
        try:
            value = self.package.dates.from_excel(days, self.package.epoch, is_long_time or shown_as == "duration")
        except (OverflowError, ValueError):
            self.n_odd_dates += 1
            return None
        if isinstance(value, timedelta):
            self.long_times.add(self._column)
        return value
