"""Two-way tables of the answers to pairs of ordinal items.

A stack of n tables has shape (n, m, m), where m, the `width`, is the most categories that any item has.
"""

import numpy as np

from ...core.arrays import Array, blocks, inner

# Rows are counted in blocks of about this many category indicators, but never in blocks of fewer rows than this.
BLOCK_INDICATORS = 2**19
FEWEST_BLOCK_ROWS = 512
# Stacks of tables are worked on in blocks of about this many cells, which keeps the temporaries small.
BLOCK_TABLE_CELLS = 2**15
# The respondents that are added to a table whose correlation would otherwise be 1 or -1.
CONTINUITY_CORRECTION = 0.5


def cross_tables(codes: Array, weights: Array, items: slice, width: int) -> Array:
    """Count the weighted tables of `items` against all items up to the last of them.

    `codes` (n_rows, n_items) holds category numbers; one outside ``range(width)`` is not counted. The result's axes
    are (category, item, the other item's category, other item).
    """
    unweighted = bool((weights == 1).all())
    counts = np.zeros((width * (items.stop - items.start), width * items.stop))
    block_size = max(BLOCK_INDICATORS // (items.stop * width), FEWEST_BLOCK_ROWS)
    for rows in blocks(len(codes), block_size):
        indicators = codes[rows, None, : items.stop] == np.arange(width, dtype=codes.dtype)[:, None]
        # Single precision counts a block exactly, and at twice the speed.
        right = indicators.astype(np.float32) if unweighted else indicators * np.sqrt(weights[rows])[:, None, None]
        left = right[:, :, items] if items.start else right
        counts += left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
    return counts.reshape(width, -1, width, items.stop)


def table_covariances(tables: Array, row_values: Array, column_values: Array) -> Array:
    """Compute the covariance (n,) in each table, or NaN for an empty one.

    `row_values` and `column_values` (n, m) are the values of the categories, padded with NaN.
    """
    row_values = np.nan_to_num(row_values - row_values[:, :1])
    column_values = np.nan_to_num(column_values - column_values[:, :1])
    totals = tables.sum(axis=(1, 2))
    totals = np.where(totals > 0, totals, np.nan)

    column_sums_by_row = (tables @ column_values[:, :, None])[:, :, 0]
    sum_of_products = inner(column_sums_by_row, row_values)
    sum_of_column_values = column_sums_by_row.sum(axis=1)
    sum_of_row_values = inner(tables.sum(axis=2), row_values)
    return (sum_of_products - sum_of_column_values * sum_of_row_values / totals) / totals


def has_constant_item(tables: Array) -> Array:
    """Say which tables (n,) have all their counts in one row or in one column."""
    n_used_columns = tables.any(axis=1).sum(axis=1)
    n_used_rows = tables.any(axis=2).sum(axis=1)
    return (n_used_columns < 2) | (n_used_rows < 2)


def correct_for_continuity(tables: Array, binary: Array) -> Array:
    """Add half a respondent, in place, to each table whose answers never disagree in order, and say which those were.

    Their likelihood would rise all the way to a correlation of 1 or -1. `binary` (n,) marks the 2 x 2 tables.
    """
    in_earlier_rows = tables.cumsum(axis=1)[:, :-1]
    above_and_left = in_earlier_rows.cumsum(axis=2)[:, :, :-1]
    above_and_right = in_earlier_rows[:, :, ::-1].cumsum(axis=2)[:, :, -2::-1]
    n_concordant = (above_and_left * tables[:, 1:, 1:]).sum(axis=(1, 2))
    n_discordant = (above_and_right * tables[:, 1:, :-1]).sum(axis=(1, 2))
    perfectly_ordered = (n_concordant == 0) != (n_discordant == 0)

    _correct_two_by_two(tables, np.flatnonzero(perfectly_ordered & binary))
    _correct_larger(tables, np.flatnonzero(perfectly_ordered & ~binary))
    return perfectly_ordered


def _correct_two_by_two(tables: Array, chosen: Array) -> None:
    """Move counts to the diagonal with the empty cell from the other one, which keeps the margins, as in lavaan."""
    counts = tables[chosen, :2, :2]
    least_on_diagonal = np.minimum(counts[:, 0, 0], counts[:, 1, 1])
    least_off_diagonal = np.minimum(counts[:, 0, 1], counts[:, 1, 0])
    amount = np.minimum(CONTINUITY_CORRECTION, (least_on_diagonal + least_off_diagonal) / 2)
    added_to_diagonal = amount * np.where(least_on_diagonal == 0, 1, -1)
    tables[chosen, :2, :2] += added_to_diagonal[:, None, None] * np.array([[1, -1], [-1, 1]])


def _correct_larger(tables: Array, chosen: Array) -> None:
    """Share the correction among a table's empty cells as independence would share it."""
    counts = tables[chosen]
    products_of_margins = counts.sum(axis=2, keepdims=True) * counts.sum(axis=1, keepdims=True)
    shares = np.where(counts == 0, products_of_margins, 0.0)
    tables[chosen] += CONTINUITY_CORRECTION * shares / shares.sum(axis=(1, 2), keepdims=True)
