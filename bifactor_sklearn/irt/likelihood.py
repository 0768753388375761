"""The marginal likelihood by two-dimensional integration (Gibbons et al., equation 14), its gradient and posteriors.

Within a block of rows, each group's answers collapse to distinct patterns. The patterns' log-likelihoods on the
group's plane of nodes, and the expected counts that give the gradient, are then two matrix products. Only the general
factor's axis is handled per person.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._arrays import Array, blocks, unique_rows
from .._workers import Workers
from ..scoring.posterior import Posterior
from .items import Items, category_curves
from .quadrature import Grid

TINY = 1e-300
# Cells of likelihood tables held at once: for all rows if their patterns collapse that far, else for a block.
COLLAPSED_CELLS, BLOCK_CELLS = 2**22, 2**21
MOST_TASKS = 8


class _Plane:
    """One group's items on its plane of nodes."""

    def __init__(self, items: Items, grid: Grid, group: int, members: Array) -> None:
        self.group, self.members = group, members
        self.coordinates = grid.plane(group)
        self.nodes, weights = grid.group_axis(group)
        predictor = items.slopes[members] @ self.coordinates
        self.probabilities, self.densities = category_curves(items.link, items.intercepts[members], predictor)
        np.maximum(self.probabilities, TINY, out=self.probabilities)
        # The last row is the prior, which every pattern takes in.
        self.logs = np.empty((self.probabilities[..., 0].size + 1, predictor.shape[1]))
        np.log(self.probabilities.reshape(-1, predictor.shape[1]), out=self.logs[:-1])
        self.logs[-1] = np.repeat(np.log(weights), grid.counts[0])

    def gradient(self, counts: Array) -> Array:
        """In the items' parameters (n_items, 2 + T), from expected counts by item, category and node."""
        ratios = counts[:-1].reshape(self.probabilities.shape) / self.probabilities
        by_boundary = self.densities * np.diff(ratios, axis=1)
        return np.hstack([by_boundary.sum(axis=1) @ self.coordinates.T, by_boundary.sum(axis=2)])


class _Patterns:
    """The distinct answers to one group's items in a block of rows."""

    def __init__(self, codes: Array, width: int) -> None:
        first, self.index = unique_rows(codes)
        self.size = len(first)
        # One column for each category of each item, and one for the prior.
        chosen = (codes[first, :, None] == np.arange(width, dtype=codes.dtype)).reshape(self.size, -1)
        self.indicators = np.hstack([chosen, np.ones((self.size, 1), dtype=bool)])
        order = np.argsort(self.index, kind="stable")
        bounds = np.r_[0, np.cumsum(np.bincount(self.index))]
        self.totals = csr_array((np.ones(len(codes)), order, bounds), (self.size, len(codes)))


@dataclass
class _Joint:
    """For each of a group's patterns: its indicators, and its likelihood times the group's prior on the plane (up to
    `log_scale`), also summed over the group factor."""

    indicators: Array
    table: Array
    margin: Array
    log_scale: Array | float

    @classmethod
    def of(cls, plane: _Plane, patterns: _Patterns, space: Array, rescale: bool = False) -> "_Joint":
        indicators = patterns.indicators.astype(float)
        table = np.matmul(indicators, plane.logs, out=space[: patterns.size])
        table = table.reshape(patterns.size, len(plane.nodes), -1)
        log_scale: Array | float = 0.0
        if rescale := rescale or len(plane.members) > 60:
            log_scale = table.max(axis=1)
            table -= log_scale[:, None, :]
        margin = np.ones(len(plane.nodes)) @ np.exp(table, out=table)
        if not rescale and margin.max(axis=1).min() < 1e-150:
            return cls.of(plane, patterns, space, rescale=True)
        return cls(indicators, table, np.maximum(margin, TINY), log_scale)


class MarginalLikelihood:
    """Answers (n, J) as category numbers, with -1 for none, prepared for one grouping and one grid."""

    def __init__(self, codes: Array, weights: Array, items: Items, grid: Grid, workers: Workers) -> None:
        self.codes, self.weights, self.grid, self.workers = codes, weights, grid, workers
        self.members, self.width = items.members(), items.intercepts.shape[1] + 1
        nodes = np.array([grid.plane(group).shape[1] for group, _ in self.members])
        self.blocks = [self._collapse(slice(0, len(codes)))] if len(codes) <= 2**15 else []
        if not self.blocks or nodes @ [patterns.size for patterns in self.blocks[0][1]] > COLLAPSED_CELLS:
            size = max(BLOCK_CELLS // int(nodes.sum()), 96)
            self.blocks = [self._collapse(rows) for rows in blocks(len(codes), size)]
        most = np.max([[patterns.size for patterns in groups] for _, groups in self.blocks], axis=0)
        self.shapes, self.local = list(zip(most, nodes, strict=True)), threading.local()
        # Each task keeps its own expected counts. Their number is fixed, so the sums do not depend on n_jobs.
        cells = sum(n * len(members) for n, (_, members) in zip(nodes, self.members, strict=True))
        n_tasks = int(np.clip(2**23 // (cells * items.parameters.shape[1]), 2, MOST_TASKS))
        self.tasks = [self.blocks[part] for part in blocks(len(self.blocks), -(-len(self.blocks) // n_tasks))]

    def _collapse(self, rows: slice) -> tuple[slice, list[_Patterns]]:
        return rows, [_Patterns(self.codes[rows, members], self.width) for _, members in self.members]

    def _planes(self, items: Items) -> list[_Plane]:
        return [_Plane(items, self.grid, group, members) for group, members in self.members]

    def _condition(self, planes: list[_Plane], groups: list[_Patterns]) -> tuple[list[_Joint], Array, Array]:
        """Each group's tables, then each row's log-likelihood and its posterior on the general factor's nodes."""
        # The tables go in the same memory each time: fresh pages would cost as much as the arithmetic.
        if not hasattr(self.local, "spaces"):
            self.local.spaces = [np.empty(shape) for shape in self.shapes]
        joints = [_Joint.of(*parts) for parts in zip(planes, groups, self.local.spaces, strict=True)]
        posterior = np.tile(np.log(self.grid.axis(0)[1]), (len(groups[0].index), 1))
        for joint, patterns in zip(joints, groups, strict=True):
            posterior += (np.log(joint.margin) + joint.log_scale).take(patterns.index, axis=0)
        peak = posterior.max(axis=1, keepdims=True)
        posterior -= peak
        total = np.exp(posterior, out=posterior).sum(axis=1, keepdims=True)
        posterior /= total
        return joints, (np.log(total) + peak)[:, 0], posterior

    def gradient(self, items: Items) -> tuple[float, Array]:
        """The log-likelihood, and its gradient (J, 2 + T) from one E-step."""
        planes = self._planes(items)

        def expect(task: list[tuple[slice, list[_Patterns]]]) -> tuple[float, Array]:
            value, counts = 0.0, [np.zeros(plane.logs.shape) for plane in planes]
            for rows, groups in task:
                joints, logs, posterior = self._condition(planes, groups)
                value += logs @ self.weights[rows]
                posterior *= self.weights[rows, None]
                for count, joint, patterns in zip(counts, joints, groups, strict=True):
                    joint.table *= (patterns.totals @ posterior / joint.margin)[:, None, :]
                    count += joint.indicators.T @ joint.table.reshape(len(joint.table), -1)
            gradient = np.empty(items.parameters.shape)
            for plane, count in zip(planes, counts, strict=True):
                gradient[plane.members] = plane.gradient(count)
            return value, gradient

        values, gradients = zip(*self.workers.threaded(expect, self.tasks), strict=True)
        return float(sum(values)), np.sum(gradients, axis=0)

    def posterior(self, items: Items) -> Posterior:
        """Equations 17 and 18, and their like for the group factors."""
        planes, general = self._planes(items), self.grid.axis(0)[0]
        result = Posterior(np.empty(len(self.codes)), *np.empty((2, len(self.codes), items.n_factors)))

        def score(task: list[tuple[slice, list[_Patterns]]]) -> None:
            for rows, groups in task:
                joints, result.log_likelihood[rows], posterior = self._condition(planes, groups)
                moments = np.empty((len(posterior), 2, items.n_factors))
                moments[:, :, 0] = posterior @ np.column_stack([general, general**2])
                for plane, joint, patterns in zip(planes, joints, groups, strict=True):
                    if plane.group:
                        given = np.array([plane.nodes, plane.nodes**2]) @ joint.table / joint.margin[:, None, :]
                        moments[:, :, plane.group] = np.einsum("nmq,nq->nm", given[patterns.index], posterior)
                result.means[rows] = moments[:, 0]
                result.stds[rows] = np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2, 0.0))

        list(self.workers.threaded(score, self.tasks))
        empty = (self.codes < 0).all(axis=1)
        result.log_likelihood[empty], result.means[empty], result.stds[empty] = 0.0, 0.0, 1.0
        return result

    def row_gradients(self, items: Items) -> Iterator[tuple[slice, Array]]:
        """Block by block, the gradient (n, J, 2 + T) of each row's own log-likelihood."""
        planes = self._planes(items)
        width = items.parameters.shape[1] - 1
        # For each category: the pull on the two slopes, on the intercept below it and on the one above it.
        pulls = []
        for plane in planes:
            framed = np.pad(plane.densities, ((0, 0), (1, 1), (0, 0)))
            below, above = framed[:, :-1] / plane.probabilities, -framed[:, 1:] / plane.probabilities
            stacked = np.stack([*((below + above) * axis for axis in plane.coordinates), below, above], axis=2)
            pulls.append(stacked.reshape(-1, stacked.shape[-1]).T)
        for rows, groups in self.blocks:
            joints, _, posterior = self._condition(planes, groups)
            codes = self.codes[rows]
            chosen = np.zeros((*codes.shape, 4))
            for plane, pull, joint, patterns in zip(planes, pulls, joints, groups, strict=True):
                for part in blocks(len(codes), BLOCK_CELLS // max(pull.shape)):
                    index = patterns.index[part]
                    weights = joint.table[index] * (posterior[part] / joint.margin[index])[:, None, :]
                    every = (weights.reshape(len(index), -1) @ pull).reshape(len(index), -1, width, 4)
                    answered = np.take_along_axis(every, codes[part, plane.members, None, None], 2)
                    chosen[part, plane.members] = answered[:, :, 0]
            chosen *= (codes >= 0)[:, :, None]
            boundary = np.arange(width - 1)
            just_above, just_below = codes[:, :, None] == boundary + 1, codes[:, :, None] == boundary
            by_intercept = chosen[:, :, 2:3] * just_above + chosen[:, :, 3:] * just_below
            yield rows, np.concatenate([chosen[:, :, :2], by_intercept], axis=2)
