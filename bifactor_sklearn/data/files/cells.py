"""One column's cells as numbers, labelled codes and words."""

import re
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ..answers.labels import number
from .export import spelling, trimmed

GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousands separator or a decimal mark
IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(\.\d{3})+,\d+|([ ']\d{3})+[.,]\d+)")
# How spreadsheets and people mark a gap, besides the words that every input knows.
GAPS = {"na", "n/a", "nan", "null", "#n/a", "#null!", "#div/0!", "#value!", "#num!", "-", "--", "---", "?", "\\n"}
CODED = [
    re.compile(r"(?P<code>-?\d+)\s*[-\N{EN DASH}\N{EM DASH}=:.)]\s*(?P<label>[^\d\s.,].*)", re.DOTALL),
    re.compile(r"[(\[](?P<code>-?\d+)[)\]]\s*(?P<label>\D.*)", re.DOTALL),
    re.compile(r"(?P<code>-?\d+)\s*[(\[](?P<label>.*)[)\]]", re.DOTALL),
    re.compile(r"(?P<label>.*\D)\s*[(\[](?P<code>-?\d+)[)\]]", re.DOTALL),
    re.compile(r"(?P<code>-?\d+)\s+(?P<label>[A-Z].*)", re.DOTALL),
    re.compile(r"(?P<label>\D+?)(\s*[=:]\s*|\s+-\s+)(?P<code>-?\d+)", re.DOTALL),
]


def is_code(text: str) -> bool:
    """Digits that would be changed by reading them as a number."""
    return re.fullmatch(r"0\d+|\d{16,}|\+\d{7,}|\d+[eE]\d+", text) is not None


def to_number(cell: object, decimal: str) -> float | None:
    """NaN for a gap, and None for a word. The other decimal mark is understood where it cannot mark thousands."""
    if isinstance(cell, date | time | timedelta):
        return None
    if not isinstance(cell, str):
        return number(cell)
    text = spelling(cell).removeprefix("=").strip("'\"")
    if text in GAPS:
        return np.nan
    if text in ("none", "inf", "-inf", "infinity") or (GROUPED.fullmatch(text) and decimal not in text):
        return None
    if IN_THOUSANDS.fullmatch(text):
        text = re.sub(r"[ ']|[.,](?=\d{3}[.,])", "", text)
    return number(text.replace(",", "."))


@dataclass(frozen=True)
class Cells:
    """Either `plain` numbers, or `places` that say which of `texts` each cell was, with -1 for an empty one."""

    name: str
    plain: Array
    labels: dict[float, str] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    values: list[float | None] = field(default_factory=list)  # of each text; None for a word
    places: Array | None = None

    @classmethod
    def of(cls, name: str, column: pd.Series, labels: dict[float, str], decimal: str) -> "Cells":
        if column.dtype.kind in "biuf":
            return cls(name, column.astype(float).to_numpy(), labels)
        places, cells = pd.factorize(column)
        texts, values = [trimmed(str(cell)) for cell in cells], [to_number(cell, decimal) for cell in cells]
        coded = _coded([text for text, value in zip(texts, values, strict=True) if value is None])
        values = [coded[text][0] if text in coded else value for text, value in zip(texts, values, strict=True)]
        return cls(name, np.empty(0), labels | dict(coded.values()), texts, values, places)

    @property
    def entries(self) -> Array:
        """The numbers of its texts, or else of its cells. NaN stands for gaps and words alike."""
        return self.plain if self.places is None else np.array([*self.values, None], dtype=float)

    def spread(self, entries: Array) -> Array:
        """From one for each entry to one for each cell."""
        return entries if self.places is None else entries[self.places]

    @cached_property
    def numbers(self) -> Array:
        return self.spread(self.entries)

    @property
    def words(self) -> list[str]:
        return [text for text, value in zip(self.texts, self.values, strict=True) if value is None]

    def first_row(self, text: str) -> int:
        """Counting respondents from 1."""
        return int(np.argmax(self.places == self.texts.index(text))) + 1


def _coded(words: list[str]) -> dict[str, tuple[float, str]]:
    """The code and label of answers such as "1 - Never"; none if one code has two labels, as in "2 Weeks", "2 Days"."""
    found = {}
    for word in words[:100]:
        if match := next(filter(None, (pattern.fullmatch(word) for pattern in CODED)), None):
            found[word] = float(match["code"]), match["label"].strip()
    pairs = {(code, spelling(label)) for code, label in found.values()}
    one_to_one = len(pairs) == len({code for code, _ in pairs})
    units = any(re.fullmatch(r"(?i)(time|minute|hour|day|week|month|year)s?\b.*", label) for _, label in pairs)
    return found if one_to_one and not units else {}
