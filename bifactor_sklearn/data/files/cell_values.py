"""One column's cells as numbers, labelled codes and words."""

import re
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ..answers.frames import NUMERIC_KINDS
from ..answers.labels import parse_number
from ..answers.missing_codes import LONGEST_SCALE
from ..answers.missing_words import MISSING_IN_FILES, PYTHON_NONE
from .export import normalized, trimmed

# In "1,234" or "1.234" the mark may separate thousands or begin a fraction.
AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# In "12,345.50", "12.345,50" or "12 345,50" both marks are there, so the first separates thousands.
THOUSANDS_AND_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(\.\d{3})+,\d+|([ ']\d{3})+[.,]\d+)")
THOUSANDS_SEPARATOR = re.compile(r"[ ']|[.,](?=\d{3}[.,])")
# In a file these are words, though `parse_number` would take them for a missing answer or a number.
NOT_NUMBERS = (PYTHON_NONE.casefold(), "inf", "-inf", "infinity")

# These would be left as a mark for a missing answer once quotes and the decimal mark are dealt with. They are words, so
# that the user hears of them.
STRAY_MARKS = (",", "=", '"')

# The ways in which an answer carries its number. The first that matches counts.
CODED_ANSWER_PATTERNS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"(?P<code>-?\d+)\s*[-\N{EN DASH}\N{EM DASH}=:.)]\s*(?P<label>[^\d\s.,].*)",  # 1 - Never
        r"[(\[](?P<code>-?\d+)[)\]]\s*(?P<label>\D.*)",  # (1) Never
        r"(?P<code>-?\d+)\s*[(\[](?P<label>.*)[)\]]",  # 1 (Never)
        r"(?P<label>.*\D)\s*[(\[](?P<code>-?\d+)[)\]]",  # Never (1)
        r"(?P<code>-?\d+)\s+(?P<label>[A-Z].*)",  # 1 Never
        r"(?P<label>\D+?)(\s*[=:]\s*|\s+-\s+)(?P<code>-?\d+)",  # Never = 1
    )
]
# Where only the ends of a scale are worded, the bare numbers between them show that these carry their number too.
WORDED_END_PATTERNS = [
    re.compile(r"(?P<code>-?\d+)\s*(?P<label>[^\W\d]{2}\D*)"),  # 1 not at all
    re.compile(r"(?P<label>[^\W\d]{2}\D*?)\s*(?P<code>-?\d+)"),  # Not at all 1
]
# An answer such as "more than 5" is not the answer 5.
COMPARISON = re.compile(r".*\b(than|over|under|above|below)\b.*", re.IGNORECASE | re.DOTALL)
# A number that is more than this many points from the bare ones is no end of their scale.
FARTHEST_END = 4
# Before one of these, a number is an amount and no code.
UNIT = re.compile(r"(time|minute|hour|day|week|month|year)s?\b.*", re.IGNORECASE)
# Only so many of a column's words are tried as coded answers, since free text has thousands.
MOST_CODED_ANSWERS = 100


class CodedAnswer(NamedTuple):
    """The two parts of an answer such as "1 - Never"."""

    code: float
    label: str


def must_stay_text(text: str) -> bool:
    """Tell whether reading these digits as a number would change them, as with 007, a long ID or a phone number."""
    return re.fullmatch(r"0\d+|\d{16,}|\+\d{7,}|\d+[eE]\d+", text) is not None


def parse_cell(cell: object, decimal: str) -> float | None:
    """Return a file's cell as a float: NaN for a missing answer, and None for a word or a date.

    The decimal mark other than `decimal` is understood too, where it cannot separate thousands.
    """
    if isinstance(cell, date | time | timedelta):
        return None
    if not isinstance(cell, str):
        return parse_number(cell)
    written = normalized(cell)
    if written in STRAY_MARKS:
        return None
    text = written.removeprefix("=").strip("'\"")  # Spreadsheets protect text as ="1" or '1.
    if text in MISSING_IN_FILES:
        return np.nan
    if text in NOT_NUMBERS:
        return None
    if AMBIGUOUS_NUMBER.fullmatch(text) and decimal not in text:
        return None
    if THOUSANDS_AND_FRACTION.fullmatch(text):
        text = THOUSANDS_SEPARATOR.sub("", text)
    return parse_number(text.replace(",", "."))


@dataclass(frozen=True)
class Cells:
    """One column of a file, in one of two forms.

    A numeric column is kept as it is, in `numeric`. Any other is kept as its distinct `texts`, so that each is parsed
    only once, and `text_indices` says which of them each row holds, with -1 for an empty cell.

    Code that serves both forms works on `entries`, and calls `by_row` on the result.
    """

    name: str
    numeric: Array
    labels: dict[float, str] = field(default_factory=dict)  # the label of each code
    texts: list[str] = field(default_factory=list)
    text_values: list[float | None] = field(default_factory=list)  # the number of each text, or None for a word
    text_indices: Array | None = None

    @classmethod
    def of(cls, name: str, column: pd.Series, labels: dict[float, str], decimal: str) -> "Cells":
        """Parse a column. The labels of answers like "1 - Never" are added to the file's value `labels`."""
        if column.dtype.kind in NUMERIC_KINDS:
            return cls(name, column.astype(float).to_numpy(), labels)
        text_indices, distinct_cells = pd.factorize(column)
        texts = [trimmed(str(cell)) for cell in distinct_cells]
        values = [parse_cell(cell, decimal) for cell in distinct_cells]
        words = [text for text, value in zip(texts, values, strict=True) if value is None]
        coded = _coded_answers(words) | _worded_ends(words, values)
        values = [coded[text].code if text in coded else value for text, value in zip(texts, values, strict=True)]
        labels = labels | {answer.code: answer.label for answer in coded.values()}
        return cls(name, np.empty(0), labels, texts, values, text_indices)

    @property
    def entries(self) -> Array:
        """The numbers of a numeric column, or else one for each text and a last one for the empty cell.

        NaN stands for missing answers and words alike.
        """
        if self.text_indices is None:
            return self.numeric
        return np.array([*self.text_values, None], dtype=float)

    def by_row(self, entries: Array) -> Array:
        """Expand an array with an element for each of `entries` to one with an element for each row."""
        return entries if self.text_indices is None else entries[self.text_indices]

    @cached_property
    def numbers(self) -> Array:
        """The number in each row, with NaN for missing answers and words alike."""
        return self.by_row(self.entries)

    @property
    def words(self) -> list[str]:
        """The distinct texts that are neither numbers nor marks for a missing answer."""
        return [text for text, value in zip(self.texts, self.text_values, strict=True) if value is None]

    def first_respondent(self, text: str) -> int:
        """Return the first row that holds this text, counting from 1."""
        return int(np.argmax(self.text_indices == self.texts.index(text))) + 1


def _coded_answers(words: list[str]) -> dict[str, CodedAnswer]:
    """Split the words that carry a number, such as "1 - Never".

    None is split if one code has two labels, or if a label is a unit of time: "2 Weeks" and "2 Days" are amounts.
    """
    coded = {}
    for word in words[:MOST_CODED_ANSWERS]:
        if answer := _split_answer(word, CODED_ANSWER_PATTERNS):
            coded[word] = answer
    pairs = {(code, normalized(label)) for code, label in coded.values()}
    one_label_per_code = len(pairs) == len({code for code, _ in pairs})
    has_units = any(UNIT.fullmatch(label) for _, label in pairs)
    return coded if one_label_per_code and not has_units else {}


def _worded_ends(words: list[str], values: list[float | None]) -> dict[str, CodedAnswer]:
    """Split words such as "1 not at all" and "Very much 7", if they lie just beyond the column's other `values`."""
    if not 0 < len(words) <= MOST_CODED_ANSWERS:
        return {}
    points = [value for value in values if value is not None and abs(value) < LONGEST_SCALE]
    if not points:
        return {}
    ends = {}
    for word in words:
        answer = _split_answer(word, WORDED_END_PATTERNS)
        if answer is None or _split_answer(word, CODED_ANSWER_PATTERNS):
            continue
        distance = min(abs(answer.code - point) for point in points)
        is_amount = UNIT.fullmatch(answer.label) or COMPARISON.fullmatch(answer.label)
        is_inside = answer.code - 1 in points and answer.code + 1 in points
        if is_amount or is_inside or not 0 < distance <= FARTHEST_END:
            return {}
        ends[word] = answer
    codes = {answer.code for answer in ends.values()}
    labels = {normalized(answer.label) for answer in ends.values()}
    return ends if len(codes) == len(labels) <= 2 else {}


def _split_answer(word: str, patterns: list[re.Pattern[str]]) -> CodedAnswer | None:
    """Return the word's number and label by the first of the `patterns` that matches, or None if none does."""
    for pattern in patterns:
        if match := pattern.fullmatch(word):
            return CodedAnswer(float(match["code"]), match["label"].strip())
    return None
