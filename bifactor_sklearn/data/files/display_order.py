"""Columns that record the order in which questions were shown, or a ranking.

They look like ratings from 1 to k, one column at a time. Together they differ: no respondent has a number twice.
"""

import re
from collections import defaultdict
from itertools import compress

import numpy as np

from ...core.arrays import Array

# Qualtrics calls them "Q1_DO_3" or "FL_10_DO_Block1".
QUALTRICS_ORDER = re.compile(r"(?P<block>.+)_DO_.+")
# The columns of one order are looked for within this many columns of its first.
WIDEST_ORDER = 400
# Ratings nearly always tie within this many rows, which spares comparing the rest.
PREVIEW_ROWS = 40
# Two ratings tie in a fifth of the rows or more. So many rows without a tie are no accident.
FEWEST_ROWS = 20
FEWEST_ROWS_FOR_A_PAIR = 50
# Nor is it an accident that there is no tie where chance would give this many.
FEWEST_EXPECTED_TIES = 25
# The means of two columns of one order differ by at most this share of k. An age never ties with them either.
MOST_MEAN_DIFFERENCE = 0.5
# Someone who broke off may have seen only some of the positions.
SHARE_OF_WHOLE_ORDERS = 0.8


def lists_orders(texts: list[str]) -> bool:
    """Tell whether these distinct texts each list the same things in another order, as "3|1|2" and "2|3|1" do."""
    contents = {tuple(sorted(text.split("|"))) for text in texts}
    return len(texts) > 1 and len(contents) == 1 and "|" in texts[0]


def order_columns(columns: dict[str, Array]) -> set[str]:
    """Return the names of the columns that hold orders, given the numbers (n,) of each, with NaN for an empty cell."""
    if len(columns) < 2:
        return set()
    values = np.array(list(columns.values()))
    values[values < 0] = np.nan  # A code such as -99 means "not shown".
    named = _named_as_orders(dict(zip(columns, values, strict=True)))
    highest = np.fmax.reduce(values, axis=1)
    could_be_places = (highest > 1) & (highest <= WIDEST_ORDER) & ~(values > np.floor(values)).any(axis=1)
    names = list(compress(columns, could_be_places))
    values = values[could_be_places]
    is_order = np.zeros(len(names), dtype=bool)
    for first in range(len(names)):
        if not is_order[first]:
            members = _never_tied(values, first, is_order)
            is_order[members] = len(members) > 1 and _are_places(values[members])
    return named | {name for name, found in zip(names, is_order, strict=True) if found}


def _named_as_orders(columns: dict[str, Array]) -> set[str]:
    """Return the columns with Qualtrics' names for an order. Items such as "TO_DO_1" are told from them by ties."""
    blocks = defaultdict(list)
    for match in filter(None, map(QUALTRICS_ORDER.fullmatch, columns)):
        blocks[match["block"]].append(match[0])
    named: set[str] = set()
    for names in blocks.values():
        ordered = np.sort([columns[name] for name in names], axis=0)
        if len(names) > 1 and not (ordered[1:] == ordered[:-1]).any():
            named.update(names)
    return named


def _never_tied(values: Array, first: int, taken: Array) -> list[int]:
    """Return column `first` of `values` (J, n) and the later ones, not `taken` (J,), that never tie with each other."""
    later = np.arange(first + 1, min(first + WIDEST_ORDER, len(values)))
    tied_early = (values[later, :PREVIEW_ROWS] == values[first, :PREVIEW_ROWS]).any(axis=1)
    members = [first]
    seen = ~np.isnan(values[first])
    tolerance = MOST_MEAN_DIFFERENCE * values[first, seen].max()
    for j in later[~tied_early & ~taken[later]].tolist():
        beside_first = values[j, seen]
        if (beside_first == values[first, seen]).any() or np.isnan(beside_first).all():
            continue
        similar = abs(np.nanmean(beside_first) - values[first, seen].mean()) <= tolerance
        if similar and not (values[members] == values[j]).any():
            members.append(j)
    return members


def _are_places(values: Array) -> bool:
    """Tell whether columns without ties, `values` (k, n), are a whole order or part of one."""
    # On a scale with no middle, an item never ties with its reversed copy. So a pair must be a whole order.
    return _are_permutations(values) or (len(values) > 2 and _expected_ties(values) >= FEWEST_EXPECTED_TIES)


def _expected_ties(values: Array) -> float:
    """Return how often two of the columns in `values` (k, n) would tie in a row if they were independent."""
    counts = np.array(
        [np.bincount(column[~np.isnan(column)].astype(int), minlength=WIDEST_ORDER + 1) for column in values]
    )
    n_equal_pairs = (counts.sum(axis=0) ** 2 - (counts**2).sum(axis=0)).sum() / 2
    return float(n_equal_pairs / values.shape[1])


def _are_permutations(values: Array) -> bool:
    """Tell whether each respondent has the first so many places, from 0 or 1, in `values` (k, n) without ties."""
    n_shown = (~np.isnan(values)).sum(axis=0)
    informative = n_shown > 1
    if informative.sum() < (FEWEST_ROWS if len(values) > 2 else FEWEST_ROWS_FOR_A_PAIR):
        return False
    shown = values[:, informative]
    first_place = min(np.nanmin(shown), 1)
    is_whole = np.nanmax(shown, axis=0) == first_place + n_shown[informative] - 1
    return bool(is_whole.mean() >= SHARE_OF_WHOLE_ORDERS)
