"""What each column looks like, and whether that alone rules it out as an item."""

import re
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..answers.missing_codes import LONGEST_SCALE, MISSING_CODES, outlying
from ..answers.screening import BACKGROUND_NAME, ID_NAME
from .cells import Cells
from .coding import Coding
from .export import Export, spelling

SAMPLE_ROWS = 2000
ABOUT_THE_PERSON = re.compile(
    r"(.*[ _.])?(age|sex|gender|educ?(ation)?|income|race|ethnicity|country|region|school|grade|class|cohort|site|group"
    r"|condition|status|progress|finished|consent|weight|total|sum|score|mean|latitude|longitude|month|day|date|time"
    r"|alter|geschlecht|edad|sexo|sexe|lastpage|seed)([ _.]?(level|group|years|yrs|score))?"
    r"|(age|total|sum|mean)[ _.].*|.*___.*",
    re.IGNORECASE,
)
NAMED = "named like a fact about the person, or a total"
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*")


@dataclass(eq=False)
class Column:
    """What a sample of its rows shows. A column with a `reason` is no item."""

    place: int
    name: str
    numbers: Array  # without gaps and likely codes for them
    words: frozenset[str] = frozenset()  # if most answers are words
    reason: str = ""

    @property
    def span(self) -> tuple[float, float] | None:
        """The lowest and highest answer, if they are those of a rating scale."""
        if not self.numbers.size or self.words or (2 * self.numbers % 1).mean() > 0.1:
            return None
        values, counts = np.unique(self.numbers, return_counts=True)
        values = values[(counts >= 0.004 * counts.max()) & (2 * values % 1 == 0)]
        return (float(values[0]), float(values[-1])) if 0 < len(values) <= LONGEST_SCALE else None

    @property
    def stem(self) -> str | None:
        """Of a name in a series, such as "phq" of "PHQ_3r", or "how often" of "How often [tired]"."""
        found = re.fullmatch(r"(.*?)([ _.]?\d+(_?r(ev)?|[a-z])?|\s*\[.*\])", self.name.casefold())
        return found[1] if found else None

    @property
    def n_values(self) -> int:
        return len(np.unique(self.numbers)) + len(self.words)

    def share_within(self, low: float, high: float) -> float:
        return float(np.mean((self.numbers >= low) & (self.numbers <= high))) if self.numbers.size else 0.0


def examine(export: Export, coding: Coding) -> list[Column]:
    sample = export.table
    if len(sample) > SAMPLE_ROWS:
        sample = sample.iloc[np.sort(np.random.default_rng(0).choice(len(sample), SAMPLE_ROWS, replace=False))]
    return [
        _column(j, Cells.of(name, sample.iloc[:, j], export.value_labels.get(name, {}), export.decimal), coding)
        for j, name in enumerate(export.names)
    ]


def _column(place: int, cells: Cells, coding: Coding) -> Column:
    numbers = cells.numbers[~np.isin(cells.numbers, [*coding.gap_codes(cells), *coding.missing_codes])]
    numbers, words = numbers[np.isfinite(numbers)], dict.fromkeys(w for w in cells.words if not coding.is_gap(w))
    distinct, spellings = np.unique(numbers).tolist(), frozenset(map(spelling, words))
    n_words = cells.spread(np.array([*(text in words for text in cells.texts), False])).sum()
    worded, on_scale = n_words > len(numbers) or len(words) > 50, not spellings.isdisjoint(coding.scale)
    first, name = list(words)[:20], cells.name
    reasons = {
        "empty": not distinct and not words,
        "dates or times": worded and all(map(DATE.fullmatch, first)),
        "IDs": ID_NAME.fullmatch(name),
        "whole numbers that never repeat": len(distinct) == len(numbers) > 10 and not (numbers % 1).any(),
        "free text" if " " in "".join(first) else "IDs or names": len(spellings) > LONGEST_SCALE + 3 and not on_scale,
        "constant": len(distinct) + len(spellings) == 1,
        NAMED: BACKGROUND_NAME.fullmatch(name) or (len(name.split()) < 3 and ABOUT_THE_PERSON.fullmatch(name)),
    }
    answers = numbers[~np.isin(numbers, list(MISSING_CODES.intersection(outlying(distinct))))]
    reason = next((reason for reason, applies in reasons.items() if applies), "")
    return Column(place, name, answers, spellings if worded or on_scale else frozenset(), reason)
