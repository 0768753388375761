"""Which columns are the items: those that the user names, or the largest set on one answer scale."""

import difflib
from collections import Counter, defaultdict

import numpy as np

from ...core.findings import listing
from .coding import Coding
from .columns import NAMED, Column, examine
from .export import Export, Notes, spelling

# With fewer answers than this, an item often shows only part of its scale.
TELLING = 100


def named_columns(items: list[str], names: list[str]) -> list[int]:
    """Where the items are. A name may differ from its column's in case and spaces."""
    exact, loose = {name: j for j, name in enumerate(names)}, defaultdict(list)
    for j, name in enumerate(names):
        loose[spelling(name)].append(j)
    found = [[exact[item]] if item in exact else loose[spelling(item)] for item in items]
    if absent := [item for item, places in zip(items, found, strict=True) if len(places) != 1]:
        near = difflib.get_close_matches(absent[0], [name for name in names if name not in items], 1)
        raise ValueError(
            f"items names {listing(map(repr, absent), 6)}, but the file has no such column"
            + (f"; the nearest is {near[0]!r}." if near else ".")
            + f" Its columns are {listing(repr(name[:40]) for name in names)}."
        )
    places = [each[0] for each in found]
    if repeated := [names[j] for j, count in Counter(places).items() if count > 1]:
        raise ValueError(f"items names {listing(map(repr, repeated))} more than once. Name each item once.")
    return places


def likely_items(export: Export, coding: Coding, notes: Notes) -> list[int]:
    columns = examine(export, coding)
    candidates = [column for column in columns if not column.reason]
    if len(candidates) < 2:
        candidates = [column for column in columns if column.reason in ("", NAMED)]
    family, scale = _largest_family(candidates, coding)
    items = _settled(family, columns, notes) if family else []
    if len(items) < 2:
        raise ValueError(
            f"No two columns share {'that scale' if coding.scale else 'an answer scale'}, so the items cannot be told "
            "from the rest. Name them with items=. The columns are "
            f"{listing(repr(name[:40]) for name in export.names)}."
        )
    message = f"The items are the {len(items)} columns {scale}: {listing([each.name[:40] for each in items], 200)}."
    if scale.startswith("of"):
        notes.doubt(f"{message} With no rating scale to go by, check that these are the ones, or pass items=.")
    else:
        notes.tell(message)
    _report_the_rest(columns, {column.place for column in items}, notes)
    return [column.place for column in items]


def _largest_family(columns: list[Column], coding: Coding) -> tuple[list[Column], str]:
    """The columns on one scale, and that scale in words."""
    worded = [column for column in columns if 2 * len(column.words & set(coding.scale)) > len(column.words)]
    if worded:
        return worded, "on the given scale"
    spans = {column.place: column.span for column in columns}
    usual = Counter(span for span in spans.values() if span is not None)
    if given := [key for key in coding.scale if isinstance(key, float) and not coding.has_words]:
        return _within(columns, min(given), max(given)), "on the given scale"
    options = [
        (_within(columns, *span), f"with answers from {span[0]:g} to {span[1]:g}") for span, _ in usual.most_common(1)
    ]
    usage = Counter(word for column in columns for word in column.words)
    shared = {word for word, count in usage.items() if 2 * count >= max(usage.values())}
    options.append(
        ([each for each in columns if 2 * len(each.words & shared) > len(each.words)], "with words for answers")
    )
    scores = [each for each in columns if not each.words and spans[each.place] is None]
    if 2 * len(scores) > len(options[0][0]) + len(scores) and len(scores) > len(options[-1][0]):
        rest = [each for each in columns if not each.words and each.n_values > 7]
        return rest, "of numbers"
    return max(options, key=lambda option: len(option[0]))


def _within(columns: list[Column], low: float, high: float) -> list[Column]:
    """An item need not show the whole scale, but two values of a longer one are a yes or no."""
    inside = [column for column in columns if not column.words and column.share_within(low, high) > 0.9]
    return [column for column in inside if high - low < 2 or column.n_values > 2]


def _quoted(columns: list[Column]) -> str:
    return listing(repr(column.name[:40]) for column in columns)


def _settled(family: list[Column], columns: list[Column], notes: Notes) -> list[Column]:
    """Items are named in a series or stand side by side, which settles what their answers leave open."""
    stems = Counter(column.stem for column in family)
    series = {stem for stem, count in stems.items() if stem is not None and count > 1}
    numbered = [column for column in family if column.stem in series]
    if len(numbered) < 0.7 * len(family):
        series, numbered = set(), family
    answers, shared = np.concatenate([each.numbers for each in family]), set().union(*(each.words for each in family))
    low, high = (answers.min() - 1, answers.max() + 1) if answers.size else (np.inf, np.inf)
    near = {
        each.place
        for each in columns
        if each.reason in ("", NAMED) and (each.words <= shared if each.words else each.share_within(low, high) > 0.9)
    }
    first, last = numbered[0].place, numbered[-1].place
    inside = range(first, last + 1)
    while not series and first - 1 in near and not columns[first - 1].reason:
        first -= 1
    while not series and last + 1 in near and not columns[last + 1].reason:
        last += 1

    def placed(column: Column) -> bool:
        return column.stem in series if series else column.place in inside

    def could_be(column: Column) -> bool:
        return not series and column.place in near and column.n_values > 2

    def belongs(column: Column) -> bool:
        if column in family or column.stem in series:
            return column.stem in series or column.place in inside
        return not series and first <= column.place <= last and (not column.reason or column.n_values > 2)

    items = [column for column in columns if (column in family or column.place in near) and belongs(column)]
    for doubt, test in {
        "Kept as items for their names or their place, though they differ from the rest": lambda each: (
            each in items and each not in family and (each.reason or len(each.numbers) >= TELLING or not placed(each))
        ),
        "Set aside for their answers, though named or placed like the items": lambda each: (
            each not in items and placed(each) and (series or each.reason in ("", "constant"))
        ),
        "Set aside for their names or their place, though they could be on the items' scale": lambda each: (
            each not in items and not placed(each) and not each.reason and (each in family or could_be(each))
        ),
    }.items():
        if doubtful := list(filter(test, columns)):
            notes.doubt(f"{doubt}: {_quoted(doubtful)}. If that is wrong, pass items=.")
    return items


def _report_the_rest(columns: list[Column], items: set[int], notes: Notes) -> None:
    rest, reasons = [column for column in columns if column.place not in items], defaultdict(list)
    for column in rest:
        reasons[column.reason or "unlike the items"].append(repr(column.name[:40]))
    for reason, names in reasons.items():
        notes.tell(f"Set aside as {reason}: {listing(names, 200)}.")
    stems = {column.stem for column in columns if column.place in items} - {None}
    other = _largest_family(
        [column for column in rest if not column.reason and column.stem not in stems], Coding({}, set())
    )
    if len(other[0]) > 3:
        notes.doubt(
            f"{len(other[0])} more columns {other[1]} were set aside: "
            f"{_quoted(other[0])}. To have those as items, pass items=."
        )
