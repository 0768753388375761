"""What each column looks like, and whether that alone rules it out as an item."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..answers.column_names import ABOUT_THE_PERSON, BACKGROUND_NAME, ID_NAME
from ..answers.missing_codes import LONGEST_SCALE, MISSING_CODES, outlying
from .cell_values import Cells
from .coding import Coding
from .display_order import lists_orders, order_columns
from .export import Export, normalized

SAMPLE_ROWS = 2000
DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*")
NAME_IN_SERIES = re.compile(r"(?P<stem>.*?)([ _.]?\d+(_?r(ev)?|[a-z])?|\s*\[.*\])")
COPIED_TITLE = re.compile(r"(?P<title>.*\D)\.\d+")

# Three of the reasons for excluding a column, which the choice of the items treats apart from the rest.
CONSTANT = "constant"
ORDER = "orders of display, or ranks"
NAMED_AS_BACKGROUND = "named like a fact about the person, or a total"

# The remainder of twice an answer is 0 at whole and half points, and about 0.5 on average for continuous scores. On a
# rating scale its mean is at most this.
MOST_MEAN_REMAINDER = 0.1
# A value that is this much rarer than the commonest may be a typing error, and does not extend the scale.
RARE_VALUE_RATIO = 0.004
# A column with more distinct words than this counts as one of words, however many numbers it has.
MANY_WORDS = 50
# An item has no more distinct words than the longest scale and a few strays.
MOST_ANSWER_WORDS = LONGEST_SCALE + 3
# This many distinct words show what kind of text a column holds.
EXAMPLE_WORDS = 20
# Up to this many answers may all differ by chance.
MOST_UNTIED_ANSWERS = 10


@dataclass(eq=False)
class Column:
    """What a sample of a column's rows shows."""

    position: int  # in the file, from 0
    name: str
    numbers: Array  # without missing answers and likely codes for them
    words: frozenset[str] = frozenset()  # normalized; empty unless it is mostly words or has some of the user's scale
    exclusion: str = ""  # why it is no item, in the words of the notes; empty if it may be one
    shared_name: str = ""  # the name that it has in common with other columns, if any

    @cached_property
    def scale_range(self) -> tuple[float, float] | None:
        """The lowest and highest answer if they are those of a rating scale, and else None."""
        if not self.numbers.size or self.words:
            return None
        if 2 * (self.numbers % 0.5).mean() > MOST_MEAN_REMAINDER:
            return None
        values, counts = np.unique(self.numbers, return_counts=True)
        is_common = counts >= RARE_VALUE_RATIO * counts.max()
        is_whole_or_half = values % 0.5 == 0
        points = values[is_common & is_whole_or_half]
        if not 0 < len(points) <= LONGEST_SCALE:
            return None
        return float(points[0]), float(points[-1])

    @cached_property
    def stem(self) -> str | None:
        """What the name shares with the rest of a series: "phq" for "PHQ_3r", "how often" for "How often [tired]"."""
        match = NAME_IN_SERIES.fullmatch((self.shared_name or self.name).casefold())
        return match["stem"] if match else None

    @cached_property
    def n_values(self) -> int:
        """The number of distinct answers."""
        return len(np.unique(self.numbers)) + len(self.words)

    @property
    def content_could_be_item(self) -> bool:
        """Whether nothing speaks against it, or only a name like that of a background variable."""
        return self.exclusion in ("", NAMED_AS_BACKGROUND)

    def share_within(self, low: float, high: float) -> float:
        """Return the share of its numbers from `low` to `high`, both included."""
        if not self.numbers.size:
            return 0.0
        return float(np.mean((self.numbers >= low) & (self.numbers <= high)))


def describe_columns(export: Export, coding: Coding) -> list[Column]:
    """Describe every column of the file, from a random sample of its rows that is the same on every call."""
    sample = export.table
    if len(sample) > SAMPLE_ROWS:
        rows = np.random.default_rng(0).choice(len(sample), SAMPLE_ROWS, replace=False)
        sample = sample.iloc[np.sort(rows)]
    shared_names = _copied_titles(export.names) | export.shared_names
    columns = []
    possible_orders = {}
    for position, name in enumerate(export.names):
        cells = Cells.of(name, sample.iloc[:, position], export.value_labels.get(name, {}), export.decimal)
        column = _describe_column(position, cells, coding)
        column.shared_name = shared_names.get(name, "")
        columns.append(column)
        if column.content_could_be_item and column.numbers.size and not column.words:
            possible_orders[name] = cells.numbers
    orders = order_columns(possible_orders)
    for column in columns:
        if column.name in orders:
            column.exclusion = ORDER
    return columns


def _copied_titles(names: list[str]) -> dict[str, str]:
    """Return the title behind each name such as "How clear?.1", which pandas and R make of a repeated one."""
    known = set(names)
    matches = filter(None, map(COPIED_TITLE.fullmatch, names))
    return {match[0]: match["title"] for match in matches if match["title"] in known}


def _describe_column(position: int, cells: Cells, coding: Coding) -> Column:
    missing_codes = [*coding.labelled_missing_codes(cells), *coding.missing_codes]
    numbers = cells.numbers[~np.isin(cells.numbers, missing_codes)]
    numbers = numbers[np.isfinite(numbers)]
    distinct = np.unique(numbers).tolist()

    words = dict.fromkeys(word for word in cells.words if not coding.is_missing(word))
    example_words = list(words)[:EXAMPLE_WORDS]
    normalized_words = frozenset(map(normalized, words))
    entry_is_word = np.array([*(text in words for text in cells.texts), False])
    mostly_words = cells.by_row(entry_is_word).sum() > len(numbers) or len(words) > MANY_WORDS
    has_scale_words = not normalized_words.isdisjoint(coding.scale)

    if not distinct and not words:
        exclusion = "empty"
    elif mostly_words and all(map(DATE_OR_TIME.fullmatch, example_words)):
        exclusion = "dates or times"
    elif mostly_words and lists_orders(example_words):
        exclusion = ORDER
    elif ID_NAME.fullmatch(cells.name):
        exclusion = "IDs"
    elif len(distinct) == len(numbers) > MOST_UNTIED_ANSWERS and not (numbers % 1).any():
        exclusion = "whole numbers that never repeat"
    elif len(normalized_words) > MOST_ANSWER_WORDS and not has_scale_words:
        exclusion = "free text" if any(" " in word for word in example_words) else "IDs or names"
    elif len(distinct) + len(normalized_words) == 1:
        exclusion = CONSTANT
    elif _is_named_as_background(cells.name):
        exclusion = NAMED_AS_BACKGROUND
    else:
        exclusion = ""

    likely_codes = MISSING_CODES.intersection(outlying(distinct))
    answers = numbers[~np.isin(numbers, list(likely_codes))]
    answer_words = normalized_words if mostly_words or has_scale_words else frozenset()
    return Column(position, cells.name, answers, answer_words, exclusion)


def _is_named_as_background(name: str) -> bool:
    if BACKGROUND_NAME.fullmatch(name):
        return True
    # A longer name may be an item's wording, such as "I enjoy school".
    return len(name.split()) < 3 and ABOUT_THE_PERSON.fullmatch(name) is not None
