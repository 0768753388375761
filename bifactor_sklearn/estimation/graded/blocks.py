"""Blocks of rows, and their likelihood on the nodes that they visit (Gibbons et al., equation 14).

A group's answers are columns of indicators, so their log-likelihoods on the nodes are a matrix product, and the
expected counts that give the gradient are another. On the whole plane, equal patterns share a column. In windows,
the columns are sorted into bins that visit the same nodes.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, unique_rows
from .planes import TINY, Plane

# In single precision no node is let fall further than this below the likeliest, in logarithms.
FAINTEST = -50.0


class Part:
    """One group's answers in a block. Each column visits `shape` nodes: the group factor's by the general's."""

    def __init__(self, codes: Array, index: Array, width: int, shape: tuple[int, int]) -> None:
        """`codes` are those of the columns, and `index` is each row's column."""
        self.codes, self.index, self.shape, self.size = codes, index, shape, len(codes)
        self.indicators = np.ones((codes.shape[1] * width + 1, self.size), dtype=bool)
        chosen = self.indicators[:-1].reshape(-1, width, self.size)
        np.equal(np.ascontiguousarray(codes.T)[:, None, :], np.arange(width, dtype=codes.dtype)[:, None], out=chosen)
        self.order = np.argsort(index, kind="stable")
        self.merge: csr_array | None = None
        self.bins: list[tuple[slice, Array]] = []  # columns, and the nodes that they visit; none on the whole plane

    @classmethod
    def whole(cls, codes: Array, width: int) -> "Part":
        first, index = unique_rows(codes)
        part = cls(codes[first], index, width, (0, 0))
        bounds = np.r_[0, np.cumsum(np.bincount(index))]
        part.merge = csr_array((np.ones(len(codes)), part.order, bounds), (part.size, len(codes)))
        return part

    @classmethod
    def windowed(cls, codes: Array, width: int, places: Array, nodes: Array) -> "Part":
        """Row i visits ``nodes[places[i]]``, a matrix of node numbers."""
        order = np.argsort(places, kind="stable")
        part = cls(codes[order], np.argsort(order), width, (nodes.shape[1], nodes.shape[2]))
        used, starts = np.unique(places[order], return_index=True)
        spans = zip(starts.tolist(), [*starts[1:].tolist(), len(order)], used, strict=True)
        part.bins = [(slice(start, stop), nodes[place].ravel()) for start, stop, place in spans]
        return part

    def on(self, shape: tuple[int, int]) -> "Part":
        """On a whole plane of this shape."""
        part = copy(self)
        part.shape = shape
        return part

    def by_column(self, by_row: Array) -> Array:
        """Sums (general nodes, columns) of values (rows, general nodes)."""
        return (by_row.take(self.order, axis=0) if self.merge is None else self.merge @ by_row).T

    def nodes(self, cells: Array, columns: Array) -> Array:
        """The numbers of the nodes at these places of these columns' tables."""
        if not self.bins:
            return cells
        owners = np.searchsorted([span.stop for span, _ in self.bins], columns, side="right")
        return np.array([nodes for _, nodes in self.bins])[owners, cells]


@dataclass
class Joint:
    """Each column's likelihood times the group's prior (group nodes, general nodes, columns), up to `log_scale`, and
    its sum over the group factor."""

    part: Part
    indicators: Array
    table: Array
    margin: Array
    log_scale: Array | float

    @classmethod
    def of(cls, plane: Plane, part: Part, space: Array, rescale: bool = False) -> "Joint":
        """The table goes in `space`, and has its precision."""
        indicators, single = part.indicators.astype(space.dtype), space.dtype == np.float32
        flat = space[: part.shape[0] * part.shape[1] * part.size].reshape(-1, part.size)
        if not part.bins:
            np.matmul(plane.logs.T.astype(space.dtype, copy=False), indicators, out=flat)
        for columns, nodes in part.bins:
            np.matmul(plane.by_node(space.dtype.type).take(nodes, axis=0), indicators[:, columns], out=flat[:, columns])
        table = flat.reshape(*part.shape, part.size)
        log_scale: Array | float = 0.0
        if rescale := rescale or single or len(plane.members) > 60:
            log_scale = table.max(axis=0)
            table -= log_scale
        if single:
            np.maximum(table, FAINTEST, out=table)
        margin = (np.ones(len(table), space.dtype) @ np.exp(table, out=table).reshape(len(table), -1)).reshape(
            table.shape[1:]
        )
        if not rescale and margin.max(axis=0).min() < 1e-150:
            return cls.of(plane, part, space, rescale=True)
        return cls(part, indicators, table, margin if rescale else np.maximum(margin, TINY), log_scale)

    def add_counts(self, counts: Array, posterior: Array) -> None:
        """To `counts` (nodes, rows of the plane's logs), from the rows' weights on the general factor's nodes. This
        uses the table up."""
        self.table *= (self.part.by_column(posterior) / self.margin).astype(self.table.dtype, order="C")
        flat = self.table.reshape(-1, self.part.size)
        if not self.part.bins:
            counts += flat @ self.indicators.T
        for columns, nodes in self.part.bins:
            counts[nodes] += flat[:, columns] @ self.indicators[:, columns].T

    def expect(self, terms: Array, posterior: Array) -> Array:
        """Each row's posterior mean of the sum of its answers' `terms`, which are set out like the plane's logs."""
        sums = np.empty((len(self.table) * len(self.margin), self.part.size))
        for columns, nodes in self.part.bins or [(slice(None), np.arange(len(sums)))]:
            sums[:, columns] = terms.T[nodes] @ self.indicators[:, columns]
        given = (sums.reshape(self.table.shape) * self.table).sum(axis=0) / self.margin
        return (given.T[self.part.index] * posterior).sum(axis=1)

    def moments(self, plane: Plane, posterior: Array) -> Array:
        """Each row's posterior mean and mean square (n, 2) of the group factor."""
        own, (n_own, n_general) = plane.coordinates[1], self.part.shape
        # A window is a run of equally spaced nodes, so only its first one differs from column to column.
        steps = plane.own_nodes[:n_own] - own[0]
        first, second = (np.array([steps, steps**2]) @ self.table.reshape(n_own, -1)).reshape(
            2, n_general, -1
        ) / self.margin
        start = own[self.part.nodes(np.arange(n_general)[:, None], np.arange(self.part.size))]
        given = np.array([first + start, second + (2 * first + start) * start])
        return np.einsum("nmq,nq->nm", np.ascontiguousarray(given.transpose(2, 0, 1))[self.part.index], posterior)


@dataclass(frozen=True, eq=False)
class Block:
    rows: Array
    general: slice  # the general factor's nodes that they visit
    parts: list[Part]

    @property
    def windowed(self) -> bool:
        return bool(self.parts[0].bins)

    @property
    def cells(self) -> int:
        return sum(part.shape[0] * part.shape[1] * part.size for part in self.parts)

    def condition(self, planes: list[Plane], prior: Array, space: Array) -> "Conditioned":
        """`prior` is the general factor's, and `space` has room for the tables."""
        joints, posterior = [], np.tile(np.log(prior[self.general]), (len(self.rows), 1))
        for plane, part in zip(planes, self.parts, strict=True):
            joints.append(joint := Joint.of(plane, part, space))
            space = space[joint.table.size :]
            posterior += np.ascontiguousarray((np.log(joint.margin) + joint.log_scale).T).take(part.index, axis=0)
        peak = posterior.max(axis=1, keepdims=True)
        posterior -= peak
        total = np.exp(posterior, out=posterior).sum(axis=1, keepdims=True)
        posterior /= total
        return Conditioned(joints, (np.log(total) + peak)[:, 0], posterior)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """Each group's tables, and each row's log-likelihood and posterior on the general factor's nodes."""

    joints: list[Joint]
    logs: Array
    posterior: Array
