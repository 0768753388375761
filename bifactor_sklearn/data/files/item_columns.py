"""Which columns are the items, if the user names none: the largest set on one answer scale."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ...core.findings import listing
from ..answers.column_names import OCCASION_WORDS, is_named
from .coding import Coding
from .columns import CONSTANT, ORDER, Column
from .export import Notes

# With fewer answers than this, an item often shows only part of its scale.
ENOUGH_ANSWERS = 100
# A column is on a scale if more than this share of its numbers are within its range.
SHARE_ON_SCALE = 0.9
# The items are named in series, such as q1, q2..., if at least this share of the columns on their scale are.
SHARE_IN_SERIES = 0.7
# Among test scores, a column with no more values than this is more likely a background variable.
FEW_VALUES = 7
# More columns than this on another scale may be a second questionnaire.
FEW_COLUMNS = 3


class ScaleGroup(NamedTuple):
    """Columns that share an answer scale."""

    columns: list[Column]
    description: str  # the scale, in words that follow "columns" in a note
    is_rating_scale: bool = True


def likely_items(columns: list[Column], coding: Coding, notes: Notes) -> list[int]:
    """Return the positions of the columns that seem to be the items, and note why each other column is not one."""
    candidates = [column for column in columns if not column.exclusion]
    if len(candidates) < 2:
        candidates = [column for column in columns if column.content_could_be_item]
    group = largest_scale_group(candidates, coding)
    ranks = [column for column in columns if column.exclusion == ORDER and not column.words]
    if len(group.columns) < 2 and ranks:
        notes.warn(
            f"{_quoted_names(ranks)} hold ranks, of which each respondent uses each once. Ranks correlate negatively "
            "whatever they measure, so a factor model does not suit them. If other columns are the items, pass items=."
        )
        for column in ranks:
            column.exclusion = ""
        group = largest_scale_group(ranks, coding)
    items = []
    if group.columns:
        layout = _Layout(group.columns, columns)
        items = [column for column in columns if layout.is_item(column)]
        _warn_of_doubtful_columns(layout, items, columns, notes)
    if len(items) < 2:
        raise ValueError(
            f"No two columns share {'that scale' if coding.scale else 'an answer scale'}, so the items cannot be told "
            f"from the rest. Name them with items=. The columns are {_quoted_names(columns)}."
        )

    shown = listing([item.name[:40] for item in items], 200)
    message = f"The items are the {len(items)} columns {group.description}: {shown}."
    if group.is_rating_scale:
        notes.add(message)
    else:
        notes.warn(f"{message} With no rating scale to go by, check that these are the ones, or pass items=.")
    _report_other_columns(columns, items, notes)
    return [item.position for item in items]


def largest_scale_group(columns: list[Column], coding: Coding) -> ScaleGroup:
    """Return the columns on the user's scale if there is one, and else the largest set on any one scale."""
    with_scale_words = _mostly_using(columns, set(coding.scale))
    points = [key for key in coding.scale if isinstance(key, float)]
    if with_scale_words:
        # Where only the ends are worded, an item at whose ends nobody answered has no words.
        if len(coding.scale) == 2 and all(column.numbers.size for column in with_scale_words):
            points = np.concatenate([column.numbers for column in with_scale_words]).tolist()
        between = _within_range(columns, min(points), max(points)) if points else []
        stems = {column.stem for column in with_scale_words}
        on_scale = {*with_scale_words, *(column for column in between if column.stem in stems)}
        return ScaleGroup([column for column in columns if column in on_scale], "on the given scale")
    if points and not coding.scale_has_words:
        return ScaleGroup(_within_range(columns, min(points), max(points)), "on the given scale")

    n_columns_using = Counter(word for column in columns for word in column.words)
    most_uses = max(n_columns_using.values(), default=0)
    common_words: set[str | float] = {word for word, count in n_columns_using.items() if 2 * count >= most_uses}
    largest = ScaleGroup(_mostly_using(columns, common_words), "with words for answers")

    ranges = [column.scale_range for column in columns]
    range_counts = Counter(scale_range for scale_range in ranges if scale_range is not None)
    if range_counts:
        low, high = range_counts.most_common(1)[0][0]
        rated = _within_range(columns, low, high)
        if len(rated) >= len(largest.columns):
            largest = ScaleGroup(rated, f"with answers from {low:g} to {high:g}")

    n_scores = sum(
        not column.words and scale_range is None for column, scale_range in zip(columns, ranges, strict=True)
    )
    if n_scores > len(largest.columns):
        scores = [column for column in columns if not column.words and column.n_values > FEW_VALUES]
        return ScaleGroup(scores, "of numbers", is_rating_scale=False)
    return largest


def _mostly_using(columns: list[Column], words: set[str | float]) -> list[Column]:
    """Return the columns that have more than half of their distinct words among these."""
    return [column for column in columns if 2 * len(column.words & words) > len(column.words)]


def _within_range(columns: list[Column], low: float, high: float) -> list[Column]:
    """Return the columns on the scale from `low` to `high`.

    An item need not show the whole scale, but a column with two values of a longer scale is a yes or no.
    """
    inside = [column for column in columns if not column.words and column.share_within(low, high) > SHARE_ON_SCALE]
    is_binary_scale = high - low < 2
    return [column for column in inside if is_binary_scale or column.n_values > 2]


class _Layout:
    """How the columns on the items' scale are named and placed, which settles what their answers leave open.

    Items are either named in series or stand side by side.

    Attributes
    ----------
    on_scale : the columns that share the scale.
    near_scale : the columns whose answers could be on it, give or take a point at either end.
    series : the stems of the items' names, or nothing if too few are named in series.
    block : the positions from the first column on the scale to the last, counting only those of a series if any.
    wider_block : the block with the adjoining columns that are near the scale. It is used only without a series.
    """

    def __init__(self, on_scale: list[Column], columns: list[Column]) -> None:
        self.on_scale = set(on_scale)
        self.near_scale = _near_scale(on_scale, columns)
        self.series = _series(on_scale)
        anchors = [column for column in on_scale if column.stem in self.series] or on_scale
        first = anchors[0].position
        last = anchors[-1].position
        self.block = range(first, last + 1)

        could_adjoin = {column.position for column in self.near_scale if not column.exclusion}
        while first - 1 in could_adjoin:
            first -= 1
        while last + 1 in could_adjoin:
            last += 1
        self.wider_block = range(first, last + 1)

    def is_named_or_placed_like_item(self, column: Column) -> bool:
        return column.stem in self.series if self.series else column.position in self.block

    def is_item(self, column: Column) -> bool:
        if column not in self.on_scale and column not in self.near_scale:
            return False
        if self.series:
            return column.stem in self.series or (column in self.on_scale and column.position in self.block)
        if column in self.on_scale:
            return True
        if column.position not in self.block and is_named(column.name, OCCASION_WORDS):
            return False
        return column.position in self.wider_block and (not column.exclusion or column.n_values > 2)

    def has_answers_like_item(self, column: Column) -> bool:
        if column in self.on_scale:
            return True
        return not self.series and column in self.near_scale and column.n_values > 2


def _series(on_scale: list[Column]) -> set[str]:
    """Return the stems that several of these columns share, or none if too few of the columns have such a stem."""
    stem_counts = Counter(column.stem for column in on_scale)
    series = {stem for stem, count in stem_counts.items() if stem is not None and count > 1}
    n_in_series = sum(stem_counts[stem] for stem in series)
    return series if n_in_series >= SHARE_IN_SERIES * len(on_scale) else set()


def _near_scale(on_scale: list[Column], columns: list[Column]) -> set[Column]:
    """Return the columns that use no other words than those `on_scale`, or numbers within a point of theirs."""
    numbers = np.concatenate([column.numbers for column in on_scale])
    words = {word for column in on_scale for word in column.words}
    # On a scale of words alone this range is empty.
    low = numbers.min(initial=np.inf) - 1
    high = numbers.max(initial=-np.inf) + 1

    def is_near(column: Column) -> bool:
        if column.words:
            return column.words <= words
        return column.share_within(low, high) > SHARE_ON_SCALE

    return {column for column in columns if column.content_could_be_item and is_near(column)}


def _warn_of_doubtful_columns(layout: _Layout, items: list[Column], columns: list[Column], notes: Notes) -> None:
    """Warn of the columns whose answers point one way and whose name or position points the other."""
    kept = []
    set_aside_for_answers = []
    set_aside_for_layout = []
    for column in columns:
        fits_layout = layout.is_named_or_placed_like_item(column)
        if column in items:
            too_few_to_tell = fits_layout and not column.exclusion and len(column.numbers) < ENOUGH_ANSWERS
            if column not in layout.on_scale and not too_few_to_tell:
                kept.append(column)
        elif fits_layout:
            if layout.series or column.exclusion in ("", CONSTANT):
                set_aside_for_answers.append(column)
        elif not column.exclusion and layout.has_answers_like_item(column):
            set_aside_for_layout.append(column)

    for decision, doubtful in [
        ("Kept as items for their names or their place, though they differ from the rest", kept),
        ("Set aside for their answers, though named or placed like the items", set_aside_for_answers),
        ("Set aside for their names or their place, though they could be on the items' scale", set_aside_for_layout),
    ]:
        if doubtful:
            notes.warn(f"{decision}: {_quoted_names(doubtful)}. If that is wrong, pass items=.")


def _report_other_columns(columns: list[Column], items: list[Column], notes: Notes) -> None:
    """Note why each other column was set aside, and warn if several of them look like another questionnaire."""
    item_positions = {item.position for item in items}
    others = [column for column in columns if column.position not in item_positions]
    names_by_reason = defaultdict(list)
    for column in others:
        names_by_reason[column.exclusion or "unlike the items"].append(repr(column.name[:40]))
    for reason, names in names_by_reason.items():
        notes.add(f"Set aside as {reason}: {listing(names, 200)}.")

    item_stems = {item.stem for item in items} - {None}
    candidates = [column for column in others if not column.exclusion and column.stem not in item_stems]
    group = largest_scale_group(candidates, Coding(scale={}, missing=set()))
    if len(group.columns) > FEW_COLUMNS:
        notes.warn(
            f"{len(group.columns)} more columns {group.description} were set aside: "
            f"{_quoted_names(group.columns)}. To have those as items, pass items=."
        )


def _quoted_names(columns: list[Column]) -> str:
    return listing(repr(column.name[:40]) for column in columns)
