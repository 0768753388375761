"""Name the items of a covariance matrix whose rows and columns are labelled differently, as they often are in print.

Rows in another order than the columns would leave a matrix neither symmetric nor triangular, and that is checked
elsewhere. So the labels need not prove the order. They are refused only if they contradict it.
"""

import re
from functools import lru_cache
from string import ascii_lowercase

import numpy as np
from scipy.sparse.csgraph import connected_components

from .frames import MAX_ITEMS

# Each pattern captures the number in a label.
BARE_NUMBER = r"(\d+)"
NUMBERED_VARIABLE = r"\W*(?:[vx]|var|item|test)?[ _]?(\d+)\W*"  # as in "(3)", "V3" or "item 3"
NUMBER_BEFORE_NAME = r"\W*(\d+)\W+\w"  # as in "3. Vocabulary"
# A label that names nothing: a number, or what pandas makes of an empty cell.
PLACEHOLDER = rf"{NUMBERED_VARIABLE}|Unnamed: \d+|nan|\s*"


def item_names(rows: list[str], columns: list[str]) -> list[str]:
    """Return the fuller of the two sets of labels, or refuse them if they put the items in different orders."""
    are_equal = [row.strip() for row in rows] == [column.strip() for column in columns]
    if are_equal or _is_numbering(rows, BARE_NUMBER):
        return columns
    if _stands_for(columns, rows):
        return rows
    if _stands_for(rows, columns):
        return columns
    misplaced = _labels_found_elsewhere(rows, columns) or _labels_changing_places(rows, columns)
    misplaced = misplaced or _numbers_out_of_order(columns) or _numbers_out_of_order(rows)
    if misplaced:
        j = misplaced[0]
        raise ValueError(
            f"cov is mislabelled: row {rows[j]!r} stands where column {columns[j]!r} does. Rows and columns must name "
            "the same items in the same order, as in cov.loc[cov.columns]. If only the labels are wrong, set "
            "cov.columns = cov.index."
        )
    return max(rows, columns, key=_fullness)


def check_diagonal_is_there(rows: list[str], columns: list[str]) -> None:
    """Refuse a triangle whose rows are labelled one item later or earlier than its columns."""
    # pandas numbers an unlabelled axis from 0, which is one behind any numbering from 1.
    if "0" in (rows[0], columns[0]):
        return
    n_in_place = sum(map(_could_be_one_item, rows, columns))
    n_rows_ahead = sum(map(_could_be_one_item, rows, columns[1:]))
    n_columns_ahead = sum(map(_could_be_one_item, rows[1:], columns))
    if max(n_rows_ahead, n_columns_ahead) > max(n_in_place, len(rows) / 2):
        raise ValueError(
            f"cov seems to be a triangle without its diagonal: its rows start at {rows[0]!r} and its columns at "
            f"{columns[0]!r}. Give every item a row and a column, with 1 on the diagonal of a correlation matrix."
        )


def _fullness(labels: list[str]) -> tuple[int, int]:
    """Rank a set of labels as names: first by how many items they tell apart, and then by their letters."""
    names = {label for label in labels if not re.fullmatch(PLACEHOLDER, label, re.IGNORECASE)}
    return len(names), sum(len(_letters_in(name)) for name in names)


def _labels_found_elsewhere(rows: list[str], columns: list[str]) -> list[int]:
    """Return the positions of the columns that have the very label of another row than their own."""
    row_labels = {row.strip() for row in rows}
    differing = [j for j, column in enumerate(columns) if column.strip() != rows[j].strip()]
    return [j for j in differing if columns[j].strip() in row_labels]


def _labels_changing_places(rows: list[str], columns: list[str]) -> list[int]:
    """Return the positions of labels that do not suit their own places, but would if they were exchanged.

    A loose abbreviation often suits some other item by chance. So only labels that form a closed cycle count.
    """
    if _is_lettering(rows) or _is_lettering(columns):
        return []
    misfits = [j for j, column in enumerate(columns) if not _could_be_one_item(rows[j], column)]
    if not misfits:
        return []
    suits = np.array([[_could_be_one_item(rows[j], columns[k]) for k in misfits] for j in misfits])
    _, components = connected_components(suits, connection="strong")
    is_in_cycle = np.bincount(components)[components] > 1
    return np.array(misfits)[is_in_cycle].tolist()


def _numbers_out_of_order(labels: list[str]) -> list[int]:
    """Return the positions of the misplaced labels, if all they do is number the items from 1."""
    matches = [re.fullmatch(NUMBERED_VARIABLE, label, re.IGNORECASE) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    if sorted(numbers) != list(range(1, len(labels) + 1)):
        return []
    return [j for j, number in enumerate(numbers) if number != j + 1]


def _is_lettering(labels: list[str]) -> bool:
    return [_letters_in(label) for label in labels] == list(ascii_lowercase[: len(labels)])


def _could_be_one_item(row: str, column: str) -> bool:
    return _abbreviates(column, row) or _abbreviates(row, column)


def _stands_for(short_labels: list[str], full_labels: list[str]) -> bool:
    """Say whether the short labels number the full ones, or abbreviate them one by one.

    A short label that is the full label of another item shows that the two are merely in different orders.
    """
    matches = [re.match(NUMBER_BEFORE_NAME, label) for label in full_labels]
    leading_numbers = [int(match[1]) for match in matches if match]
    are_in_order = leading_numbers == sorted(leading_numbers)
    if _is_numbering(short_labels, NUMBERED_VARIABLE) and set(short_labels).isdisjoint(full_labels) and are_in_order:
        return True
    differing = [(short, full) for short, full in zip(short_labels, full_labels, strict=True) if short != full]
    return all(_abbreviates(short, full) and short not in full_labels for short, full in differing)


def _is_numbering(labels: list[str], pattern: str) -> bool:
    """Say whether every label matches the pattern, and their numbers rise."""
    matches = [re.fullmatch(pattern, label, re.IGNORECASE) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    return len(numbers) == len(labels) and numbers == sorted(set(numbers))


def _abbreviates(short: str, full: str) -> bool:
    """Say whether `short` has some of the letters of `full` in order, starting with its first, and no other numbers."""
    if not _numbers_in(short) <= _numbers_in(full):
        return False
    short_letters = _letters_in(short)
    full_letters = _letters_in(full)
    if not full_letters.startswith(short_letters[:1]):
        return False
    # Each search uses up the iterator as far as its match, so the letters must come in order.
    remaining = iter(full_letters)
    return all(letter in remaining for letter in short_letters)


@lru_cache(2 * MAX_ITEMS)  # Every row may be compared with every column.
def _numbers_in(label: str) -> frozenset[str]:
    return frozenset(re.findall(r"\d+", label))


@lru_cache(2 * MAX_ITEMS)
def _letters_in(label: str) -> str:
    return re.sub(r"[\W\d_]", "", label.casefold())
