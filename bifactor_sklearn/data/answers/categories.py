"""The ordered categories of ordinal items.

An item's levels are its distinct values in rising order. An answer's code is its place among them, from 0, and is -1
for a missing answer. Shapes: n respondents, J items, and at most m categories an item.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import Array, blocks
from ...core.findings import Finding, listing

MAX_CATEGORIES = 30
# What `handle_unknown` may ask for.
UNKNOWN_POLICIES = ("nearest", "missing", "error")
# So many rows are enough to show that a continuous column has too many values, without reading the rest.
HEAD_ROWS = 1000
# The whole numbers below this each have a bit in an unsigned 16-bit mask.
MASK_BITS = 16
# Rows are taken in blocks of about this many answers, which keeps temporary arrays small.
BLOCK_CELLS = 2**16
# A value is a known level if it is within this share of the smallest distance between the item's levels.
LEVEL_TOLERANCE = 1e-5


def find_levels(values: Array, low: Array, high: Array, has_gaps: bool) -> list[Array | None]:
    """Return the levels of each column of `values` (n, J), or None where they are more than an ordinal item may have.

    `low` and `high` (J,) are the columns' lowest and highest values, and `has_gaps` says whether any answer is missing.
    """
    integer_levels = _small_integer_levels(values, low, high, has_gaps)
    if integer_levels is not None:
        return [_if_ordinal(item_levels) for item_levels in integer_levels]

    sorted_head = np.sort(values[:HEAD_ROWS], axis=0)
    n_rises = (np.diff(sorted_head, axis=0) > 0).sum(axis=0)
    levels: list[Array | None] = [None] * values.shape[1]
    for j in np.flatnonzero(n_rises < MAX_CATEGORIES):
        ordered = sorted_head[:, j] if len(values) <= HEAD_ROWS else np.sort(pd.unique(values[:, j]))
        # NaN is sorted last and is greater than nothing, so it is dropped along with the repeats.
        is_new = np.concatenate([[True], ordered[1:] > ordered[:-1]])
        levels[j] = _if_ordinal(ordered[is_new])
    return levels


def _if_ordinal(item_levels: Array) -> Array | None:
    return item_levels if len(item_levels) <= MAX_CATEGORIES else None


def _small_integer_levels(values: Array, low: Array, high: Array, has_missing: bool) -> list[Array] | None:
    """Find the levels in one pass if all values are whole numbers from 0 to 15, as is usual. Otherwise return None.

    Each value sets one bit in its column's mask.
    """
    if low.min() < 0 or high.max() > MASK_BITS - 1:
        return None
    n_items = values.shape[1]
    masks = np.zeros(n_items, dtype=np.uint16)
    for rows in blocks(len(values), BLOCK_CELLS // n_items):
        block = values[rows]
        if has_missing:
            block = np.fmax(block, low)  # a missing answer becomes the column's lowest value, which adds no level
        integers = block.astype(np.int32)
        if (integers != block).any():
            return None
        masks |= np.bitwise_or.reduce(np.uint16(1) << integers.astype(np.uint16), axis=0)
    return [_set_bits(mask) for mask in masks.tolist()]


def _set_bits(mask: int) -> Array:
    return np.array([bit for bit in range(MASK_BITS) if (mask >> bit) & 1], dtype=float)


def require_ordinal(levels: Sequence[Array | None], names: Sequence[str]) -> list[Array]:
    """Return the levels if every item has them, and refuse the items with too many distinct values otherwise."""
    continuous = [repr(name) for name, item_levels in zip(names, levels, strict=True) if item_levels is None]
    if continuous:
        raise ValueError(
            f"Column {listing(continuous)} has more than {MAX_CATEGORIES} distinct values, the limit for an ordinal "
            "item. Drop it if it is an ID or a total, round or bin it, or use a linear estimator with "
            "correlation='pearson'."
        )
    return [item_levels for item_levels in levels if item_levels is not None]


def encode(
    values: Array, levels: Sequence[Array], names: Sequence[str], handle_unknown: str = "error"
) -> tuple[Array, list[Finding]]:
    """Return the codes (n, J) of the values (n, J), and any finding on them.

    `handle_unknown` says what becomes of a value that is not among its item's levels: an "error", a "missing" answer,
    or the "nearest" level with a finding.
    """
    codes = np.empty(values.shape, dtype=np.int8)
    unknown_by_item = {}
    for j, known in enumerate(levels):
        column = np.ascontiguousarray(values[:, j])
        # The code of the nearest level is the number of midpoints between levels that lie below the value.
        midpoints = (known[1:, None] + known[:-1, None]) / 2
        nearest = (column > midpoints).sum(axis=0, dtype=np.int8)
        is_unknown = np.abs(known[nearest] - column) > LEVEL_TOLERANCE * np.diff(known).min()
        if is_unknown.any():
            examples = listing((f"{value:g}" for value in np.unique(column[is_unknown])), limit=3)
            unknown_by_item[names[j]] = f"{examples} (known: {known[0]:g} to {known[-1]:g})"
            if handle_unknown == "missing":
                nearest[is_unknown] = -1
        nearest[np.isnan(column)] = -1
        codes[:, j] = nearest
    if not unknown_by_item or handle_unknown == "missing":
        return codes, []

    cases = listing(f"{name!r} holds {examples}" for name, examples in unknown_by_item.items())
    problem = f"Categories that the model does not know: {cases}."
    if handle_unknown == "error":
        raise ValueError(
            f"{problem} Check the coding (with from_parameters, its categories=). If it is right, set handle_unknown "
            "to 'nearest' or 'missing'."
        )
    message = f"{problem} Each was scored as the nearest known category; handle_unknown='missing' would skip them."
    return codes, [Finding("unknown_category", message, tuple(unknown_by_item), "data")]


def category_counts(codes: Array, weights: Array, width: int) -> Array:
    """Return the weighted counts (J, width) of each item's categories, from the codes (n, J) and the weights (n,)."""
    # Adding one puts the missing answers in bin 0, which is dropped.
    return np.array([np.bincount(column + 1, weights, width + 1)[1:] for column in codes.T])


def normal_thresholds(counts: Array) -> Array:
    """Return the normal quantiles (J, m - 1) of the cumulative proportions of the counts (J, m), padded with NaN."""
    count_below = np.cumsum(counts, axis=1)[:, :-1]
    count_above = np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]
    # The quantile is taken in the smaller tail, where it is precise and the same for a reversed item.
    tail_quantiles = ndtri(np.minimum(count_below, count_above) / (count_below + count_above))
    thresholds = np.where(count_below <= count_above, tail_quantiles, -tail_quantiles)
    return np.where(count_above > 0, thresholds, np.nan)


def padded(rows: Sequence[Array]) -> Array:
    """Return rows of unequal length as one array, filled out with NaN."""
    width = max(len(row) for row in rows)
    table = np.full((len(rows), width), np.nan)
    for table_row, row in zip(table, rows, strict=True):
        table_row[: len(row)] = row
    return table


def edges(thresholds: Array) -> Array:
    """Return the bounds (J, m + 1) of the categories, from thresholds (J, m - 1) that are padded with NaN.

    Category t lies between columns t and t + 1. The outer bounds and the padding are infinite.
    """
    inner_bounds = np.nan_to_num(thresholds, nan=np.inf)
    return np.pad(inner_bounds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))


def within_range(
    values: Array, low: Array, high: Array, names: Sequence[str], handle_unknown: str
) -> tuple[Array, list[Finding]]:
    """Deal with the values (n, J) outside the range from `low` to `high` (J,), for scores that take them as numbers.

    By `handle_unknown`, such a value is an "error" or a "missing" answer. Otherwise it is kept, with a finding.
    """
    outside = (values < low) | (values > high)
    if not outside.any():
        return values, []
    if handle_unknown == "missing":
        return np.where(outside, np.nan, values), []

    columns = np.flatnonzero(outside.any(axis=0)).tolist()
    cases = []
    for j in columns:
        first_outside = values[outside[:, j], j][0]
        cases.append(f"{names[j]!r} holds {first_outside:g}")
    problem = (
        f"Answers outside the range of the training data: {listing(cases)}. Check their coding, and for missing-value "
        "codes."
    )
    if handle_unknown == "error":
        raise ValueError(problem)
    message = f"{problem} They were scored as they are; handle_unknown='missing' would skip them."
    return values, [Finding("out_of_range", message, tuple(names[j] for j in columns), "data")]


def category_variances(counts: Array, levels: Array) -> Array:
    """Return the items' variances (J,), from their category counts (J, m) and their levels (J, m) padded with NaN."""
    proportions = counts / counts.sum(axis=1, keepdims=True)
    # Measuring from the lowest level keeps the difference of the two moments precise.
    values = np.nan_to_num(levels - levels[:, :1])
    mean = (proportions * values).sum(axis=1)
    mean_square = (proportions * values**2).sum(axis=1)
    return mean_square - mean**2
