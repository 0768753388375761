"""Cells of a sheet that are merged. A workbook stores their value once, in the first of them."""

import numpy as np

from ...core.arrays import Array
from ...core.findings import listing
from .export import Notes
from .sheet_cells import MergedRange
from .workbook_parts import damaged


def fill_merged(
    grid: Array, rows: Array, columns: Array, merged: list[MergedRange], names: list[str], notes: Notes
) -> None:
    """Repeat the value of each merged range down its first column, in place.

    `grid` (n_rows, n_columns) holds the cells below the header, with None for an empty one. `rows` and `columns` are
    their places in the sheet, in rising order. The rows are only those with content, so that a range adds no one.

    A value is not repeated sideways: what is written across several questions is a remark more often than an answer.
    """
    row_indices = {row: i for i, row in enumerate(rows.tolist())}
    column_indices = {column: j for j, column in enumerate(columns.tolist())}
    filled_names: dict[str, None] = {}
    rows_with_spans = []
    n_covered = 0
    for top, left, bottom, right in merged:
        i = row_indices.get(top)
        j = column_indices.get(left)
        if i is None or j is None or grid[i, j] is None:
            continue
        below = grid[i + 1 : np.searchsorted(rows, bottom, "right"), j]
        n_covered += len(below)
        if n_covered > grid.size:
            raise damaged("its merged cells overlap")
        is_empty = np.equal(below, np.array(None))
        if is_empty.any():
            below[is_empty] = grid[i, j]
            filled_names[names[j] or f"Unnamed: {left}"] = None
        end = np.searchsorted(columns, right, "right")
        # A row that holds nothing else is a heading or a remark.
        if any(names[j + 1 : end]) and np.not_equal(grid[i], np.array(None)).sum() > 1:
            rows_with_spans.append(top + 1)
    if filled_names:
        notes.add(f"Merged cells in {listing(map(repr, filled_names))} give their value to every row that they cover.")
    if rows_with_spans:
        notes.warn(
            f"In row {listing(sorted(set(rows_with_spans)), 5)} a cell is merged across several columns. Its value was "
            "given to the first of them alone. If it holds for all, unmerge the cell and fill in each."
        )
