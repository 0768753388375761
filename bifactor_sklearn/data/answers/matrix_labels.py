"""Name the items of a covariance matrix whose rows and columns are labelled differently, as they often are in print."""

import re

# Each pattern captures the number in a label.
BARE_NUMBER = r"(\d+)"
NUMBERED_VARIABLE = r"\W*(?:[vx]|var|item|test)?[ _]?(\d+)\W*"  # as in "(3)", "V3" or "item 3"
NUMBER_BEFORE_NAME = r"\W*(\d+)\W+\w"  # as in "3. Vocabulary"


def item_names(rows: list[str], columns: list[str]) -> list[str]:
    """Return the fuller of the two sets of labels, if the other numbers or abbreviates it. Otherwise refuse them."""
    are_equal = [row.strip() for row in rows] == [column.strip() for column in columns]
    if are_equal or _is_numbering(rows, BARE_NUMBER):
        return columns
    if _stands_for(columns, rows):
        return rows
    if _stands_for(rows, columns):
        return columns
    mismatches = [(row, column) for row, column in zip(rows, columns, strict=True) if row.strip() != column.strip()]
    row, column = mismatches[0]
    raise ValueError(
        f"cov is mislabelled: row {row!r} stands where column {column!r} does. Rows and columns must name the same "
        "items in the same order, as in cov.loc[cov.columns]."
    )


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


def _numbers_in(label: str) -> set[str]:
    return set(re.findall(r"\d+", label))


def _letters_in(label: str) -> str:
    return re.sub(r"[\W\d_]", "", label.casefold())
