"""Files with a row for each person and item, and their reshaping to a row for each person.

In such a file two columns together identify a row, and one column holds all the answers. A wide file of several visits
has the first property too, but its answers are in many columns.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ..answers.column_names import ANSWER_WORDS, ITEM_WORDS, OCCASION_WORDS, PERSON_WORDS, PERSONAL_WORDS, is_named
from ..answers.frames import MAX_ITEMS
from .coding import Coding
from .columns import Column
from .export import Export, Notes, check_size, normalized
from .item_columns import largest_scale_group
from .row_keys import combined, is_constant_within, n_distinct, text_codes, value_text

# A long file has columns for the person, the item and the answer.
N_ROLES = 3
# A file with more columns than this is wide.
MOST_COLUMNS = 60
# So is one with more than this on one scale, unless its columns are named like those of a long file.
MOST_ON_ONE_SCALE = 5
FEWEST_ITEMS = 3
FEWEST_PEOPLE = 5
# Person and item identify the rows if this share of them differ. The rest are refused as duplicates.
SHARE_DISTINCT = 0.95
# With no names to go by, at least this share of all pairs of a person and an item must have a row...
SHARE_OF_PAIRS = 0.5
# ...and at most this many columns may be about the single answer, as the answer and its response time are.
MOST_MEASURES = 3


class Wide(NamedTuple):
    """A reshaped file, whose first `n_items` columns are the items."""

    export: Export
    n_items: int


@dataclass(frozen=True)
class _Roles:
    """The columns of a long file that say who answered, to what, and how."""

    respondent: list[Column]  # the person, and the occasion if there are several
    item: Column
    answer: Column


def as_wide(export: Export, columns: list[Column], items: list[str], coding: Coding, notes: Notes) -> Wide | None:
    """Reshape a file that has a row for each person and item, and return None for any other.

    `columns` describes the file's columns, and `items` are the user's names for the items, if any.
    """
    if not N_ROLES <= len(columns) <= MOST_COLUMNS or _is_plainly_wide(columns, coding):
        return None
    table = _LongTable(export, columns, items)
    roles = table.find_roles()
    return None if roles is None else table.reshape(roles, notes)


def _is_plainly_wide(columns: list[Column], coding: Coding) -> bool:
    """Tell whether the file has several columns of answers, which spares looking at all its rows."""
    if _named(columns, ANSWER_WORDS) and _named(columns, ITEM_WORDS):
        return False
    on_one_scale = largest_scale_group([column for column in columns if not column.exclusion], coding).columns
    in_series = Counter(column.stem for column in on_one_scale if column.stem is not None)
    return len(on_one_scale) > MOST_ON_ONE_SCALE or max(in_series.values(), default=0) >= FEWEST_ITEMS


def _named(columns: list[Column], words: re.Pattern[str]) -> list[Column]:
    return [column for column in columns if is_named(column.name, words)]


class _LongTable:
    """A file that may be long. `codes` has the number of each row's value (n,) in each column, and -1 for none."""

    def __init__(self, export: Export, columns: list[Column], items: list[str]) -> None:
        self.export = export
        self.columns = columns
        self.items = set(map(normalized, items))
        self.n_rows = len(export.table)
        self.codes = {column: text_codes(export.table.iloc[:, column.position]) for column in columns}
        self.n_values = {column: int(codes.max(initial=-1)) + 1 for column, codes in self.codes.items()}

    def find_roles(self) -> _Roles | None:
        """Try the likeliest columns for the item and the person first."""
        keys = [column for column in self.columns if self._could_be_key(column)]
        items = [column for column in keys if self.n_values[column] <= MAX_ITEMS]
        items = [column for column in items if self._is_surely_item(column) or not self._names_other_role(column)]
        people = [column for column in keys if self.n_values[column] >= FEWEST_PEOPLE]
        people = [column for column in people if not self._is_surely_item(column)]
        people = [column for column in people if not is_named(column.name, OCCASION_WORDS)]
        people.sort(key=lambda column: (not is_named(column.name, PERSON_WORDS), -self.n_values[column]))
        for item in sorted(items, key=self._rank_as_item):
            for person in people:
                respondent = self._respondent_columns(person, item) if person is not item else []
                answer = self._answer_column(respondent, item) if respondent else None
                if answer is not None:
                    return _Roles(respondent, item, answer)
        return None

    def _could_be_key(self, column: Column) -> bool:
        repeats = FEWEST_ITEMS <= self.n_values[column] <= self.n_rows / 2
        mostly_filled = (self.codes[column] >= 0).mean() >= SHARE_DISTINCT
        return bool(repeats and mostly_filled) and not is_named(column.name, ANSWER_WORDS)

    def _names_other_role(self, column: Column) -> bool:
        return any(is_named(column.name, words) for words in (OCCASION_WORDS, PERSON_WORDS, PERSONAL_WORDS))

    def _has_users_items(self, column: Column) -> bool:
        if not self.items or self.n_values[column] > MAX_ITEMS:
            return False
        return not self.items.isdisjoint(map(normalized, self._texts(column)))

    def _is_surely_item(self, column: Column) -> bool:
        return is_named(column.name, ITEM_WORDS) or self._has_users_items(column)

    def _rank_as_item(self, column: Column) -> tuple[bool, bool, bool, bool, int]:
        """Order the candidates for the item: a name goes before its wording, and before a trial's number."""
        is_wording = any(" " in word for word in column.words)
        is_number = not column.words
        is_unnamed = not is_named(column.name, ITEM_WORDS)
        return not self._has_users_items(column), is_unnamed, is_number, is_wording, self.n_values[column]

    def _texts(self, column: Column) -> list[str]:
        """Return the column's distinct values as text or by their labels, in the order of their codes."""
        codes, first_rows = np.unique(self.codes[column], return_index=True)
        labels = self.export.value_labels.get(column.name, {})
        values = self.export.table.iloc[first_rows[codes >= 0], column.position].tolist()
        texts = [labels.get(value) or value_text(value) for value in values]
        return texts if len(set(texts)) == len(texts) else list(map(value_text, values))

    def _key(self, columns: list[Column]) -> Array:
        return combined([self.codes[column] for column in columns])

    def _identify_rows(self, columns: list[Column]) -> bool:
        n_needed = SHARE_DISTINCT * self.n_rows
        n_possible = np.prod([self.n_values[column] for column in columns], dtype=float)
        return bool(n_possible >= n_needed) and n_distinct(self._key(columns)) >= n_needed

    def _respondent_columns(self, person: Column, item: Column) -> list[Column]:
        """Return the person's column, with the occasion's if that is needed to identify the rows, or else nothing."""
        share_of_pairs = self.n_rows / (self.n_values[person] * self.n_values[item])
        has_names = self._is_surely_item(item) and is_named(person.name, PERSON_WORDS)
        if share_of_pairs < SHARE_OF_PAIRS and not has_names:
            return []
        if not self._is_surely_item(item):
            more_people_than_items = self.n_values[person] > self.n_values[item] or is_named(person.name, PERSON_WORDS)
            return [person] if more_people_than_items and self._identify_rows([person, item]) else []
        if is_constant_within(self.codes[item], self.codes[person]):
            return []
        if n_distinct(self._key([person, item])) < self.n_rows:
            for occasion in _named(self.columns, OCCASION_WORDS):
                # A response time identifies the rows too, but no two answers share it.
                has_many_answers = n_distinct(self._key([person, occasion])) <= self.n_rows / FEWEST_ITEMS
                if has_many_answers and n_distinct(self._key([person, occasion, item])) == self.n_rows:
                    return [person, occasion]
        # With such names the file is long even if its rows repeat, which `reshape` then explains.
        is_long = has_names and _named(self.columns, ANSWER_WORDS)
        return [person] if is_long or self._identify_rows([person, item]) else []

    def _measures(self, respondent: list[Column], item: Column) -> list[Column]:
        """Return the columns that are neither about the respondent nor about the item."""
        keys = (self._key(respondent), self.codes[item])
        return [
            column for column in self.columns if not any(is_constant_within(self.codes[column], key) for key in keys)
        ]

    def _answer_column(self, respondent: list[Column], item: Column) -> Column | None:
        """Return the one column that holds the answers, or None if the file is not long after all."""
        measures = self._measures(respondent, item)
        named = _named(measures, ANSWER_WORDS)
        is_certain = self._is_surely_item(item)
        if len(measures) > MOST_MEASURES and not (is_certain and named):
            return None
        ratings = [
            column for column in measures if column.content_could_be_item and (column.words or column.scale_range)
        ]
        # The place at which an item was shown is no rating.
        ratings = [column for column in ratings if not self._identify_rows([*respondent, column])]
        if len(ratings) > MOST_MEASURES:
            return None
        candidates = (named or ratings or measures) if is_certain else ratings
        if is_certain and len(named) > 1:
            # The same answer may be there as a number and in words.
            if all(n_distinct(self._key([named[0], column])) == n_distinct(self._key([column])) for column in named):
                return min(named, key=lambda column: bool(column.words))
            raise ValueError(
                f"The file has a row for each person and item, but the answers could be in any of "
                f"{listing(repr(column.name) for column in named)}. Delete or rename those that are not the answers."
            )
        return candidates[0] if len(candidates) == 1 else None

    def reshape(self, roles: _Roles, notes: Notes) -> Wide:
        """Give each respondent a row and each item a column, and keep the columns that are about the respondent."""
        export = self.export
        rows = self._key(roles.respondent)
        item_codes = self.codes[roles.item]
        item_names = self._texts(roles.item)
        self._check_one_row_each(roles, rows, item_names)
        first_rows = np.unique(rows, return_index=True)[1]
        check_size(len(first_rows), len(item_names), n_filled=self.n_rows)
        source_rows = np.full((len(item_names), len(first_rows)), -1)
        source_rows[item_codes, rows] = np.arange(self.n_rows)

        answers = export.table.iloc[:, roles.answer.position].reset_index(drop=True)
        order = _item_order(item_names, source_rows)
        names = [item_names[j] for j in order]
        cells = [answers.reindex(source_rows[j]) for j in order]
        answer_labels = export.value_labels.get(roles.answer.name, {})
        value_labels = export.value_labels | dict.fromkeys(names, answer_labels)

        others = [column for column in self.columns if column not in (roles.item, roles.answer)]
        kept = [column for column in others if is_constant_within(self.codes[column], rows)]
        for column in kept:
            names.append(f"{column.name} (person)" if column.name in item_names else column.name)
            cells.append(export.table.iloc[:, column.position].groupby(rows).first())
        table = pd.DataFrame({j: column.reset_index(drop=True) for j, column in enumerate(cells)})

        dropped = [column for column in others if column not in kept]
        notes.warn(
            f"The file has a row for each person and item, and was reshaped to a row for each "
            f"{' and '.join(repr(column.name) for column in roles.respondent)}. The items are from "
            f"{roles.item.name!r}, and the answers from {roles.answer.name!r}. If that is wrong, reshape the file "
            "with pandas."
        )
        if dropped:
            notes.add(f"Dropped for differing between a person's rows: {listing(repr(each.name) for each in dropped)}.")
        wording = self._wording(dropped, roles.item, item_names)
        return Wide(Export(table, names, wording, value_labels, export.decimal), len(item_names))

    def _check_one_row_each(self, roles: _Roles, rows: Array, item_names: list[str]) -> None:
        """Refuse a row that names no person or no item, and a second row for the same person and item."""
        person = roles.respondent[0]
        start = "The file has a row for each person and item, but"
        for column in (person, roles.item):
            is_empty = self.codes[column] < 0
            if is_empty.any():
                raise ValueError(
                    f"{start} {column.name!r} is empty in {is_empty.sum():,} row(s), the first being row "
                    f"{is_empty.argmax() + 1} below the header. Fill them in, or delete them."
                )
        item_codes = self.codes[roles.item]
        is_repeat = pd.Series(combined([rows, item_codes])).duplicated().to_numpy()
        if is_repeat.any():
            row = is_repeat.argmax()
            who = self._texts(person)[self.codes[person][row]]
            raise ValueError(
                f"{start} {is_repeat.sum():,} row(s) repeat both, the first with {person.name!r} {who} and "
                f"{roles.item.name!r} {item_names[item_codes[row]]}. "
                "Keep one answer for each, or tell the occasions apart in a column named 'time'."
            )

    def _wording(self, columns: list[Column], item: Column, item_names: list[str]) -> dict[str, str]:
        """Return each item's wording, from the first of the `columns` that has a text of its own for every item."""
        for column in columns:
            if any(" " in word for word in column.words) and np.array_equal(self.codes[column], self.codes[item]):
                return dict(zip(item_names, self._texts(column), strict=True))
        return {}


def _item_order(names: list[str], source_rows: Array) -> list[int]:
    """Order the items as everyone's rows have them, or if those differ by name, with "q2" before "q10".

    `source_rows` (J, n) has the file's row for each item and respondent, or -1.
    """
    fullest = (source_rows >= 0).sum(axis=0).argmax()
    order = np.argsort(source_rows[:, fullest])
    ordered = source_rows[order]
    is_rising = (ordered < 0) | (ordered == np.maximum.accumulate(ordered))
    if is_rising.all() and (ordered[:, fullest] >= 0).all():
        return [int(j) for j in order]
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
    return sorted(range(len(names)), key=padded.__getitem__)
