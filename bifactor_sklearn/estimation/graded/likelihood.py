"""The marginal likelihood of many rows, its gradient and the posteriors, from blocks that suit the test's length."""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Array, blocks
from ...core.workers import Workers
from ..scoring.posterior import Posterior
from .blocks import Block, Conditioned, Part
from .items import Items
from .planes import Plane
from .quadrature import Grid
from .windows import WHOLE_GRID, Windows

# Cells of likelihood tables held at once: for all rows if their patterns collapse that far, else for a block.
COLLAPSED_CELLS, BLOCK_CELLS = 2**22, 2**21
MOST_TASKS = 8
# The weight that a window's edges may hold in a fit, and in what is reported. What lies beyond is far less.
FITTING_SPILL, SCORING_SPILL = 1e-3, 1e-5
# Single precision does down to these tolerances: in windows, and in the small fits that have none, whose last digits
# cost little.
WINDOWED_TOL, SINGLE_TOL = 1e-5, 1e-4
# With fewer rows than this, a fit would spend more on its windows than they save.
FEWEST_WINDOWED = 500
# The root mean square change in probit slopes and intercepts that windows have room for.
STALE = 0.06


class MarginalLikelihood:
    """Answers (n, J) as category numbers, with -1 for none, prepared for one grouping and one grid.

    Windows are placed for the `items` given here, so the gradient holds near those. It is taken in single precision if
    it need come no closer to zero than `tol`.
    """

    def __init__(
        self, codes: Array, weights: Array, items: Items, grid: Grid, workers: Workers, tol: float = 0.0
    ) -> None:
        self.codes, self.weights, self.items, self.grid, self.workers = codes, weights, items, grid, workers
        self.members, self.width, self.tol = items.members(), items.intercepts.shape[1] + 1, tol
        self.local = threading.local()
        self.collapsed: list[Part] = []  # all the rows, once they have been collapsed together

    def moved(self, items: Items, grid: Grid, tol: float = 0.0) -> "MarginalLikelihood":
        """The same answers for other items and another grid. They need not be collapsed again."""
        other = MarginalLikelihood(self.codes, self.weights, items, grid, self.workers, tol)
        other.collapsed = self.collapsed
        return other

    def planes(self, items: Items) -> list[Plane]:
        return [Plane(items, self.grid, group, members) for group, members in self.members]

    def condition(self, planes: list[Plane], block: Block, single: bool = False) -> Conditioned:
        """The tables last until the same thread's next call: fresh pages would cost as much as the arithmetic."""
        if len(getattr(self.local, "space", ())) < block.cells:
            self.local.space = np.empty(block.cells)
        space = self.local.space.view(np.float32) if single else self.local.space
        return block.condition(planes, self.grid.axis(0)[1], space)

    def _whole_blocks(self, rows: Array) -> list[Block]:
        shapes = [(len(self.grid.group_axis(group)[0]), int(self.grid.counts[0])) for group, _ in self.members]

        def collapsed(some: Array) -> Block:
            everyone, answers = len(some) == len(self.codes), self.codes[some]
            parts = self.collapsed if everyone else []
            parts = parts or [Part.whole(answers[:, own], self.width) for _, own in self.members]
            self.collapsed = parts if everyone else self.collapsed
            return Block(some, slice(None), [part.on(shape) for part, shape in zip(parts, shapes, strict=True)])

        if 0 < len(rows) <= 2**15 and (block := collapsed(rows)).cells <= COLLAPSED_CELLS:
            return [block]
        size = max(BLOCK_CELLS // sum(first * second for first, second in shapes), 96)
        return [collapsed(rows[part]) for part in blocks(len(rows), size)]

    def _score(self, planes: list[Plane], block: Block, found: Conditioned, result: Posterior) -> None:
        """Equations 17 and 18, and their like for the group factors."""
        general, moments = self.grid.axis(0)[0][block.general], np.empty((len(block.rows), 2, self.items.n_factors))
        moments[:, :, 0] = found.posterior @ np.column_stack([general, general**2])
        for plane, joint in zip(planes, found.joints, strict=True):
            if plane.group:
                moments[:, :, plane.group] = joint.moments(plane, found.posterior)
        stds = np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2, 0.0))
        result.put(block.rows, Posterior(found.logs, moments[:, 0], stds))

    def _settle(self, windows: Windows, planes: list[Plane], result: Posterior, single: bool) -> tuple[Array, Array]:
        """Score each row in a window that holds its posterior, and give their centers and sizes. A row that spills
        is tried once more at its own mean, then in the next size; those left for the whole grid are not scored."""
        centers, sizes = windows.guess(self.codes)
        numbers = np.array([0, *(group or -1 for group, _ in self.members)])
        left = np.flatnonzero(sizes < WHOLE_GRID)

        def attempt(block: Block) -> Array:
            found = self.condition(planes, block, single)
            self._score(planes, block, found, result)
            return block.rows[windows.spilled(block, found)]

        for growth in (0, *[1] * WHOLE_GRID):
            tried = list(self._windowed_blocks(windows, left, centers, sizes))
            left = np.concatenate([left[:0], *self.workers.threaded(attempt, tried)])
            centers[left] = windows.centers(result.means[left][:, numbers] * (numbers >= 0))
            sizes[left] = windows.usable(sizes[left] + growth)
            left = left[sizes[left] < WHOLE_GRID]
        return centers, sizes

    def _windowed_blocks(self, windows: Windows, rows: Array, centers: Array, sizes: Array) -> Iterator[Block]:
        for size in range(WHOLE_GRID):
            chosen = rows[sizes[rows] == size]
            yield from windows.blocks(self.codes, chosen, centers[chosen], size)

    def _blank(self) -> Posterior:
        return Posterior(np.empty(len(self.codes)), *np.empty((2, len(self.codes), self.items.n_factors)))

    def posterior(self) -> Posterior:
        planes, result, rows = self.planes(self.items), self._blank(), np.arange(len(self.codes))
        if (windows := Windows(self.items, self.grid, SCORING_SPILL)).pay:
            rows = rows[self._settle(windows, planes, result, False)[1] == WHOLE_GRID]

        def score(block: Block) -> None:
            self._score(planes, block, self.condition(planes, block), result)

        list(self.workers.threaded(score, self._whole_blocks(rows)))
        empty = (self.codes < 0).all(axis=1)
        result.log_likelihood[empty], result.means[empty], result.stds[empty] = 0.0, 0.0, 1.0
        return result

    def placed(self, spill: float = SCORING_SPILL, single: bool = False) -> list[Block]:
        """All the rows, each in a window if the model calls for windows and one holds its posterior."""
        rows = np.arange(len(self.codes))
        if not (windows := Windows(self.items, self.grid, spill)).pay:
            return self._whole_blocks(rows)
        centers, sizes = self._settle(windows, self.planes(self.items), self._blank(), single)
        return [*self._windowed_blocks(windows, rows, centers, sizes), *self._whole_blocks(rows[sizes == WHOLE_GRID])]

    @cached_property
    def blocks(self) -> list[Block]:
        """Those of a fit."""
        few = len(self.codes) < FEWEST_WINDOWED
        return self._whole_blocks(np.arange(len(self.codes))) if few else self.placed(FITTING_SPILL, True)

    @property
    def rounding(self) -> float:
        """Of the value, relative to its size."""
        return 1e-8 if self.single(self.blocks[0]) else 1e-12

    def single(self, block: Block) -> bool:
        return self.tol >= (WINDOWED_TOL if block.windowed else SINGLE_TOL)

    def is_stale(self, items: Items) -> bool:
        """Whether these are so far from the items that the windows were placed for that they must be placed again."""
        present = np.isfinite(items.parameters)
        change = items.parameters[present] - self.items.parameters[present]
        return (
            "blocks" in vars(self)
            and self.blocks[0].windowed
            and bool(np.mean(change**2) > (STALE * items.link.scale) ** 2)
        )

    def tasks(self, planes: list[Plane]) -> list[Sequence[Block]]:
        """Each keeps its own sums. Their number is fixed, so that the totals do not depend on `n_jobs`."""
        n_tasks = int(np.clip(2**20 // sum(plane.logs.size for plane in planes), 2, MOST_TASKS))
        return [self.blocks[start::n_tasks] for start in range(min(n_tasks, len(self.blocks)))]

    def gradient(self, items: Items) -> tuple[float, Array]:
        """The log-likelihood, and its gradient (J, 2 + T) from one E-step."""
        planes = self.planes(items)

        def expect(task: Sequence[Block]) -> tuple[float, list[Array]]:
            value, counts = 0.0, [np.zeros(plane.logs.shape[::-1]) for plane in planes]
            for block in task:
                found, weights = self.condition(planes, block, self.single(block)), self.weights[block.rows]
                value += found.logs @ weights
                # The floor keeps single precision clear of subnormal numbers, which are slow.
                posterior = (np.maximum(found.posterior, 1e-12) if self.single(block) else found.posterior) * weights[
                    :, None
                ]
                for count, joint in zip(counts, found.joints, strict=True):
                    joint.add_counts(count, posterior)
            return value, counts

        values, counts = zip(*self.workers.threaded(expect, self.tasks(planes)), strict=True)
        gradient = np.empty(items.parameters.shape)
        for plane, (first, *others) in zip(planes, zip(*counts, strict=True), strict=True):
            gradient[plane.members] = plane.gradient(sum(others, first))
        return float(sum(values)), gradient
