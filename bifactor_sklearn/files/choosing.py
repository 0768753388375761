"""Which columns are the items: those that the user names, or the largest set on one answer scale."""

import difflib
import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._findings import listing
from ..inputs.codes import LONGEST_SCALE, MISSING_CODES, outlying
from ..inputs.screening import BACKGROUND_NAME, ID_NAME
from .cells import Cells
from .coding import Coding
from .export import Export, Notes, spelling

SAMPLE_ROWS = 2000
ABOUT_THE_PERSON = re.compile(
    r"(.*[ _.])?(age|sex|gender|educ?(ation)?|income|race|ethnicity|country|region|school|grade|class|cohort|site|group"
    r"|condition|status|progress|finished|consent|weight|total|sum|score|mean|latitude|longitude|month|day|date|time"
    r"|alter|geschlecht|edad|sexo|sexe|lastpage|seed)([ _.]?(level|group|years|yrs|score))?"
    r"|(age|total|sum|mean)[ _.].*|.*___.*",
    re.IGNORECASE,
)
NAMED = "named like a fact about the person, or a total"
# With fewer answers than this, an item often shows only part of its scale.
TELLING = 100
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*")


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


@dataclass(eq=False)
class _Column:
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


def _examine(place: int, cells: Cells, coding: Coding) -> _Column:
    numbers = cells.numbers[~np.isin(cells.numbers, [*coding.gap_codes(cells), *coding.missing_codes])]
    numbers, words = numbers[np.isfinite(numbers)], [word for word in cells.words if not coding.is_gap(word)]
    n_words = int(
        np.isin(np.asarray(cells.places), [j for j, text in enumerate(cells.texts) if text in {*words[:50]}]).sum()
    )
    distinct = np.unique(numbers).tolist()
    column = _Column(
        place, cells.name, numbers[~np.isin(numbers, [c for c in outlying(distinct) if c in MISSING_CODES])]
    )
    if words and (n_words > len(numbers) or len(words) > 50 or any(spelling(word) in coding.scale for word in words)):
        column.words = frozenset(map(spelling, words))
    untied = len(distinct) == len(numbers) > 10 and not (numbers % 1).any()
    if not distinct and not words:
        column.reason = "empty"
    elif words and all(DATE.fullmatch(word) for word in words[:20]) and column.words:
        column.reason = "dates or times"
    elif untied or ID_NAME.fullmatch(cells.name):
        column.reason = "IDs, or other numbers that never repeat"
    elif len(column.words) > LONGEST_SCALE + 3 and not column.words & set(coding.scale):
        column.reason = "free text" if any(" " in word for word in words[:20]) else "IDs or names"
    elif len(distinct) + len(set(map(spelling, words))) == 1:
        column.reason = "constant"
    return column


def likely_items(export: Export, coding: Coding, notes: Notes) -> list[int]:
    sample = export.table
    if len(sample) > SAMPLE_ROWS:
        sample = sample.iloc[np.sort(np.random.default_rng(0).choice(len(sample), SAMPLE_ROWS, replace=False))]
    columns = [
        _examine(j, Cells.of(name, sample.iloc[:, j], export.value_labels.get(name, {}), export.decimal), coding)
        for j, name in enumerate(export.names)
    ]
    candidates = [column for column in columns if not column.reason]
    for column in candidates:
        about = len(column.name.split()) < 3 and ABOUT_THE_PERSON.fullmatch(column.name)
        column.reason = NAMED if about or BACKGROUND_NAME.fullmatch(column.name) else ""
    if sum(not column.reason for column in candidates) >= 2:
        candidates = [column for column in candidates if not column.reason]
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


def _largest_family(columns: list[_Column], coding: Coding) -> tuple[list[_Column], str]:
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


def _share_within(column: _Column, low: float, high: float) -> float:
    return float(np.mean((column.numbers >= low) & (column.numbers <= high))) if column.numbers.size else 0.0


def _within(columns: list[_Column], low: float, high: float) -> list[_Column]:
    """An item need not show the whole scale, but two values of a longer one are a yes or no."""
    inside = [column for column in columns if not column.words and _share_within(column, low, high) > 0.9]
    return [column for column in inside if high - low < 2 or column.n_values > 2]


def _quoted(columns: list[_Column]) -> str:
    return listing(repr(column.name[:40]) for column in columns)


def _settled(family: list[_Column], columns: list[_Column], notes: Notes) -> list[_Column]:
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
        if each.reason in ("", NAMED) and (each.words <= shared if each.words else _share_within(each, low, high) > 0.9)
    }
    first, last = numbered[0].place, numbered[-1].place
    inside = range(first, last + 1)
    while not series and first - 1 in near and not columns[first - 1].reason:
        first -= 1
    while not series and last + 1 in near and not columns[last + 1].reason:
        last += 1

    def belongs(column: _Column) -> bool:
        if column in family or column.stem in series:
            return column.stem in series or column.place in inside
        return not series and first <= column.place <= last and (not column.reason or column.n_values > 2)

    items = [column for column in columns if (column in family or column.place in near) and belongs(column)]
    joined = [column for column in items if column not in family]
    plain = [
        each for each in joined if not each.reason and len(each.numbers) < TELLING and (series or each.place in inside)
    ]
    if unsure := [column for column in joined if column not in plain]:
        notes.doubt(
            f"Kept as items for their names or their place, though they differ from the rest: {_quoted(unsure)}. If "
            "that is wrong, pass items=."
        )
    rest = [column for column in columns if column not in items]
    akin = [
        each
        for each in rest
        if each.stem in series or (not series and each.place in inside and each.reason in ("", "constant"))
    ]
    if akin:
        notes.doubt(
            f"Set aside for their answers, though named or placed like the items: {_quoted(akin)}. If that is wrong, "
            "pass items=."
        )
    alike = [
        each
        for each in rest
        if each not in akin
        and not each.reason
        and (each in family or (not series and each.place in near and each.n_values > 2))
    ]
    if alike:
        notes.doubt(
            f"Set aside for their names or their place, though they could be on the items' scale: {_quoted(alike)}. If "
            "that is wrong, pass items=."
        )
    return items


def _report_the_rest(columns: list[_Column], items: set[int], notes: Notes) -> None:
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
