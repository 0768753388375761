"""Blocks of rows, with their answers laid out for the matrix products of `dimension_reduction`.

A group's answers are columns of indicators, so their log-likelihoods on the nodes are a matrix product, and the
expected counts that give the gradient are another. On the whole plane, rows with equal answers share a column. In
windows (see `windows`) each row has a column, and the columns are sorted into bins that visit the same nodes.

A block has n rows, and a group's part of it C columns. A column visits R nodes of the group factor at each of Q nodes
of the general factor.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, unique_rows


class GroupPart:
    """One group's answers in a block of rows.

    `codes` (C, items) are the columns' answers, `index` (n,) is each row's column, and `shape` is (R, Q).
    """

    def __init__(self, codes: Array, index: Array, n_categories: int, shape: tuple[int, int]) -> None:
        self.codes = codes
        self.index = index
        self.shape = shape
        self.n_columns = len(codes)
        self.indicators = _indicators(codes, n_categories)
        self.rows_by_column = np.argsort(index, kind="stable")
        # On the whole plane only: the matrix (C, n) that adds up the rows of each column.
        self.row_adder: csr_array | None = None
        # In windows only: runs of columns, each with the numbers (R * Q,) of the nodes that it visits.
        self.bins: list[tuple[slice, Array]] = []

    @classmethod
    def collapsed(cls, codes: Array, n_categories: int) -> "GroupPart":
        """Give each distinct pattern of answers one column. The part has no nodes until `on_plane` gives it some."""
        first_rows, index = unique_rows(codes)
        part = cls(codes[first_rows], index, n_categories, (0, 0))
        n_rows = len(codes)
        column_starts = np.r_[0, np.cumsum(np.bincount(index))]
        part.row_adder = csr_array((np.ones(n_rows), part.rows_by_column, column_starts), (part.n_columns, n_rows))
        return part

    @classmethod
    def windowed(cls, codes: Array, n_categories: int, window_of_row: Array, window_nodes: Array) -> "GroupPart":
        """Give each row a column. Row i visits ``window_nodes[window_of_row[i]]``, a matrix (R, Q) of node numbers."""
        order = np.argsort(window_of_row, kind="stable")
        _, n_group_nodes, n_general_nodes = window_nodes.shape
        part = cls(codes[order], np.argsort(order), n_categories, (n_group_nodes, n_general_nodes))
        windows, first_columns = np.unique(window_of_row[order], return_index=True)
        starts = first_columns.tolist()
        stops = [*starts[1:], len(order)]
        for window, start, stop in zip(windows, starts, stops, strict=True):
            part.bins.append((slice(start, stop), window_nodes[window].ravel()))
        return part

    def on_plane(self, shape: tuple[int, int]) -> "GroupPart":
        """Return the same answers, without copying them, for a whole plane of this shape."""
        part = copy(self)
        part.shape = shape
        return part

    @property
    def n_cells(self) -> int:
        """The size R * Q * C of the table of the columns' likelihoods."""
        return self.shape[0] * self.shape[1] * self.n_columns

    def sum_by_column(self, by_row: Array) -> Array:
        """Add up values (n, Q) over the rows of each column, giving (Q, C)."""
        if self.row_adder is None:
            return by_row.take(self.rows_by_column, axis=0).T
        return (self.row_adder @ by_row).T

    def nodes(self, cells: Array, columns: Array) -> Array:
        """Translate positions among the R * Q nodes that these columns visit into node numbers of the whole plane."""
        if not self.bins:
            return cells
        bin_stops = [bin_columns.stop for bin_columns, _ in self.bins]
        bin_of_column = np.searchsorted(bin_stops, columns, side="right")
        nodes_by_bin = np.array([nodes for _, nodes in self.bins])
        return nodes_by_bin[bin_of_column, cells]

    def first_nodes(self) -> Array:
        """Return the number of the lowest node that a column visits at each general node. It broadcasts to (Q, C)."""
        return self.nodes(np.arange(self.shape[1])[:, None], np.arange(self.n_columns))


def _indicators(codes: Array, n_categories: int) -> Array:
    """Code answers (C, items) as indicators (items * categories + 1, C) of the rows of `Plane.log_terms`.

    A missing answer matches no category, and so drops out of the likelihood. The last row is true for every column,
    and picks the quadrature weights.
    """
    n_columns, n_items = codes.shape
    indicators = np.ones((n_items * n_categories + 1, n_columns), dtype=bool)
    by_category = indicators[:-1].reshape(-1, n_categories, n_columns)
    categories = np.arange(n_categories, dtype=codes.dtype)
    np.equal(np.ascontiguousarray(codes.T)[:, None, :], categories[:, None], out=by_category)
    return indicators


@dataclass(frozen=True, eq=False)
class Block:
    """Rows whose likelihoods are computed together."""

    rows: Array  # (n,) their numbers in the data
    general_nodes: slice  # the general factor's nodes that they visit
    parts: list[GroupPart]  # one for each group

    @property
    def windowed(self) -> bool:
        return bool(self.parts[0].bins)

    @property
    def n_cells(self) -> int:
        """The total size of the groups' tables."""
        return sum(part.n_cells for part in self.parts)
