"""The columns that the user names as the items, where names may differ in spelling or be shared by several columns."""

import difflib
from collections import Counter, defaultdict

from ...core.findings import listing
from .coding import Coding
from .columns import Column, describe_columns
from .export import Export, Notes, normalized


def named_columns(items: list[str], export: Export, coding: Coding, notes: Notes) -> list[int]:
    """Return the position of each item among the file's columns, from whose names it may differ in case and spaces.

    A name that the file has several times may be listed as often, for all those columns in order.
    """
    names = export.names
    matches = _matching_columns(items, export)
    absent = [item for item, candidates in matches.items() if not candidates]
    if absent:
        nearest = difflib.get_close_matches(absent[0], [name for name in names if name not in items], 1)
        suggestion = f"; the nearest is {nearest[0]!r}" if nearest else ""
        raise ValueError(
            f"items names {listing(map(repr, absent), 6)}, but the file has no such column{suggestion}. "
            f"Its columns are {listing(repr(name[:40]) for name in names)}."
        )

    n_listed = Counter(items)
    unclear = [item for item, candidates in matches.items() if len(candidates) > n_listed[item]]
    if unclear:
        columns = describe_columns(export, coding)
        certain = [columns[j] for item, candidates in matches.items() if item not in unclear for j in candidates]
        for item in unclear:
            candidates = [columns[j] for j in matches[item]]
            matches[item] = _choose_columns(item, candidates, n_listed[item], certain, notes)

    n_taken: Counter[str] = Counter()
    positions = []
    for item in items:
        positions.append(matches[item][n_taken[item] % len(matches[item])])
        n_taken[item] += 1
    repeated = [names[j] for j, count in Counter(positions).items() if count > 1]
    if repeated:
        raise ValueError(f"items names {listing(map(repr, repeated))} more than once. Name each item once.")
    return positions


def _matching_columns(items: list[str], export: Export) -> dict[str, list[int]]:
    """Return the positions of the columns that each item's name could mean, by their own name or a shared one."""
    listed = set(items)
    exact = defaultdict(list)
    loose = defaultdict(list)
    for j, name in enumerate(export.names):
        aliases = {name} if name in listed else {name, export.shared_names.get(name, name)}
        for alias in aliases:
            exact[alias].append(j)
        for alias in set(map(normalized, aliases)):
            loose[alias].append(j)
    return {item: exact[item] or loose[normalized(item)] for item in items}


def _choose_columns(
    item: str, candidates: list[Column], n_wanted: int, certain: list[Column], notes: Notes
) -> list[int]:
    """Choose among the columns that share a name, preferring those with the answers of the `certain` items."""
    known_answers = set().union(*map(_distinct_answers, certain))

    def is_unlike_items(column: Column) -> bool:
        answers = _distinct_answers(column)
        return bool(certain) and not (len(answers) > 1 and answers <= known_answers)

    chosen = sorted(candidates, key=is_unlike_items)[:n_wanted]
    shown = listing(f"column {column.position + 1} ({column.name[:60]!r})" for column in candidates)
    taken = listing(column.position + 1 for column in chosen)
    notes.warn(
        f"items names {item!r}, which could be any of these: {shown}. Column {taken} was taken. For another, list it "
        "in items= by the name shown here."
    )
    return sorted(column.position for column in chosen)


def _distinct_answers(column: Column) -> set[float | str]:
    return {*column.numbers.tolist(), *column.words}
