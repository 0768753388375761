"""Notice that several rows are from one person, as when the visits of a study are stacked.

A label that repeats proves nothing: frames that were stacked repeat their row numbers, and a resample repeats whole
rows. So rows with one label count as one person's if their answers differ and yet are alike.

Shapes: n rows, J items and m pairs of rows.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.types import Data
from .column_names import ID_NAME, RESPONDENT_ID_NAME

# With fewer distinct labels than this, they name conditions or occasions rather than people.
FEWEST_PEOPLE = 10
# Likeness is judged on at least and at most this many pairs of rows.
FEWEST_PAIRS = 20
MOST_PAIRS = 2000
# Rows are alike if the items' mean correlation within pairs is this high, which is low for a retest, and is this many
# standard errors above zero.
MIN_RETEST_CORRELATION = 0.15
MIN_STANDARD_ERRORS = 4
# A file in long form has a person's rows together: more than this share of its repeats follow directly.
SHARE_TOGETHER = 0.5


def repeated_people(X: Data, values: Array, names: list[str], weights: Array) -> list[Finding]:
    """Report an index of X, or a column of IDs in it, by which several rows are one person's.

    `values` (n, J) holds X as numbers, and `names` its columns. Rows whose `weights` (n,) are zero do not count.
    """
    if not isinstance(X, pd.DataFrame):
        return []
    id_columns = [j for j, name in enumerate(names) if _names_an_id(name)]
    for place, labels in _repeating_labels(X.index, values, names, id_columns):
        rows = np.flatnonzero((weights > 0) & labels.notna())
        people, distinct = pd.factorize(labels[rows])
        if not FEWEST_PEOPLE <= len(distinct) < len(rows):
            continue
        first_rows, last_rows = _pairs_of_rows(people)
        first = np.delete(values[rows[first_rows]], id_columns, axis=1)
        last = np.delete(values[rows[last_rows]], id_columns, axis=1)
        differ = (np.abs(first - last) > 0).any(axis=1)
        if not differ.any():
            continue
        can_be_judged = differ.sum() >= FEWEST_PAIRS
        n_together = np.sum(people[1:] == people[:-1])
        is_long_form = n_together > SHARE_TOGETHER * (len(rows) - len(distinct))
        is_known_by_name = _names_an_id(str(labels.name)) and (is_long_form or not can_be_judged)
        if is_known_by_name or (can_be_judged and _are_alike(first[differ], last[differ])):
            message = (
                f"{place} has only {len(distinct):,} different values in {len(rows):,} rows, so some rows seem to be "
                "from the same person. Every row was counted as an independent respondent, which makes standard "
                "errors and tests wrong. Keep one row for each person, or analyse one occasion at a time. If the rows "
                "are different people, give each its own label."
            )
            return [Finding("repeated_people", message, kind="data")]
    return []


def _names_an_id(name: str) -> bool:
    # Of the likely IDs, an "index" or a "row" is a score or a row number.
    is_explicit = name.casefold().endswith("id") and ID_NAME.fullmatch(name) is not None
    return is_explicit or RESPONDENT_ID_NAME.fullmatch(name) is not None


def _repeating_labels(
    index: pd.Index, values: Array, names: list[str], id_columns: list[int]
) -> Iterator[tuple[str, pd.Index]]:
    """Yield each level of the index and each column of IDs in which a label repeats, after its name for a message."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    for level in levels:
        if not level.is_unique:
            yield "X's index" if level.name is None else f"X's index {level.name!r}", level
    for j in id_columns:
        column = pd.Index(values[:, j], name=names[j])
        if not column.is_unique:
            yield f"Column {names[j]!r}", column


def _pairs_of_rows(people: Array) -> tuple[Array, Array]:
    """Return the first and the last row (m,) of the people who have several, from each row's person (n,)."""
    rows = np.arange(len(people))
    first = np.full(people.max() + 1, len(people))
    last = np.zeros_like(first)
    np.minimum.at(first, people, rows)
    np.maximum.at(last, people, rows)
    repeated = np.flatnonzero(first < last)[:MOST_PAIRS]
    return first[repeated], last[repeated]


def _are_alike(first: Array, last: Array) -> bool:
    """Say whether each row of `first` (m, J) resembles its own row of `last` more than the row after that one.

    Neighbouring rows are the yardstick because frames that were sorted in the same way are alike row by row, too.
    """
    first = _standardized(first)
    last = _standardized(last)
    products = first * (last - np.roll(last, -1, axis=0))
    likeness = products.mean(axis=1)
    standard_error = likeness.std(ddof=1) / np.sqrt(len(likeness))
    return bool(likeness.mean() > max(MIN_RETEST_CORRELATION, MIN_STANDARD_ERRORS * standard_error))


def _standardized(rows: Array) -> Array:
    """Give each column of `rows` (m, J) the mean 0 and the variance 1, with missing answers at the mean."""
    answers = np.ma.masked_invalid(rows)
    centered = (answers - answers.mean(axis=0)).filled(0.0)
    deviations = centered.std(axis=0)
    return centered / np.where(deviations > 0, deviations, 1.0)
