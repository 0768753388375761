"""The marginal likelihood of many rows, its gradient, and the rows' posteriors.

The integrals themselves are in `dimension_reduction`. This module divides the rows into blocks that suit the test's
length, and adds up the blocks' results. There are n rows, J items with T intercepts each, and K factors.
"""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Array, blocks
from ...core.workers import Workers
from ..scoring.posterior import Posterior
from .blocks import Block, GroupPart
from .dimension_reduction import BlockPosterior, integrate_factors
from .items import Items
from .planes import Plane
from .quadrature import Grid
from .windows import WHOLE_GRID, Windows

# Up to this many rows form a single block, if their patterns collapse into tables of so many cells.
COLLAPSED_ROWS = 2**15
COLLAPSED_CELLS = 2**22
# Otherwise a block's tables have this many cells, unless that would leave it fewer than so many rows.
BLOCK_CELLS = 2**21
FEWEST_BLOCK_ROWS = 96

# Each task keeps its own expected counts. There are as many tasks as fit in this many cells, within these limits.
TASK_CELLS = 2**20
FEWEST_TASKS = 2
MOST_TASKS = 8

# The weight that a window's edges may hold in a fit, and in what is reported. What lies beyond is far less.
FITTING_EDGE_WEIGHT = 1e-3
SCORING_EDGE_WEIGHT = 1e-5
# With fewer rows than this, a fit would spend more on its windows than they save.
FEWEST_WINDOWED_ROWS = 500
# The root mean square change in probit slopes and intercepts that windows have room for.
STALE_CHANGE = 0.06

# Single precision does down to these tolerances: in windows, and in the small fits that have none, whose last digits
# cost little.
WINDOWED_SINGLE_TOL = 1e-5
WHOLE_GRID_SINGLE_TOL = 1e-4
# This floor on posterior weights keeps single precision clear of subnormal numbers, which are slow.
LOWEST_SINGLE_WEIGHT = 1e-12
# The relative rounding error of the log-likelihood in each precision.
SINGLE_ROUNDING = 1e-8
DOUBLE_ROUNDING = 1e-12


class MarginalLikelihood:
    """Answers (n, J) as category numbers, with -1 for a missing one, prepared for one grouping and one grid.

    Windows are placed for the `items` given here, so the gradient holds near those. It is taken in single precision if
    it need come no closer to zero than `tol`.
    """

    def __init__(
        self, codes: Array, weights: Array, items: Items, grid: Grid, workers: Workers, tol: float = 0.0
    ) -> None:
        self.codes = codes
        self.weights = weights
        self.items = items
        self.grid = grid
        self.workers = workers
        self.tol = tol
        self.members = items.members()
        self._per_thread = threading.local()
        self._collapsed_parts: list[GroupPart] = []  # of all the rows, once they have been collapsed together

    def with_items(self, items: Items, grid: Grid, tol: float = 0.0) -> "MarginalLikelihood":
        """Prepare the same answers for other items and another grid. They need not be collapsed again."""
        other = MarginalLikelihood(self.codes, self.weights, items, grid, self.workers, tol)
        other._collapsed_parts = self._collapsed_parts
        return other

    def planes(self, items: Items) -> list[Plane]:
        """Tabulate each group's response functions on the grid."""
        return [Plane(items, self.grid, group, members) for group, members in self.members]

    def condition(self, planes: list[Plane], block: Block, single_precision: bool = False) -> BlockPosterior:
        """Compute the likelihood of a block's rows, and the posterior of the factors given their answers.

        The result's tables last only until the same thread's next call, which reuses their memory: fresh pages would
        cost as much as the arithmetic.
        """
        workspace = getattr(self._per_thread, "workspace", None)
        if workspace is None or len(workspace) < block.n_cells:
            workspace = np.empty(block.n_cells)
            self._per_thread.workspace = workspace
        if single_precision:
            workspace = workspace.view(np.float32)
        _, general_weights = self.grid.axis(0)
        return integrate_factors(planes, block, general_weights, workspace)

    # The log-likelihood and its gradient.

    def gradient(self, items: Items) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient (J, 2 + T) in the slopes and intercepts, from one E-step.

        The log-likelihood is the weighted sum of the rows' log P_i (Gibbons et al., 2007, equation 16).
        """
        planes = self.planes(items)
        task_results = self.workers.threaded(lambda task: self._e_step(planes, task), self.tasks(planes))
        log_likelihoods, counts_by_task = zip(*task_results, strict=True)
        gradient = np.empty(items.parameters.shape)
        for index, plane in enumerate(planes):
            first_counts, *other_counts = [counts[index] for counts in counts_by_task]
            gradient[plane.members] = plane.gradient(sum(other_counts, first_counts))
        return float(sum(log_likelihoods)), gradient

    def _e_step(self, planes: list[Plane], task: Sequence[Block]) -> tuple[float, list[Array]]:
        """Return the log-likelihood of these blocks, and their expected counts on each plane."""
        log_likelihood = 0.0
        counts = [plane.zero_counts() for plane in planes]
        for block in task:
            single_precision = self.uses_single_precision(block)
            integrated = self.condition(planes, block, single_precision)
            weights = self.weights[block.rows]
            log_likelihood += integrated.log_likelihood @ weights
            posterior = integrated.posterior
            if single_precision:
                posterior = np.maximum(posterior, LOWEST_SINGLE_WEIGHT)
            posterior = posterior * weights[:, None]
            for joint, group_counts in zip(integrated.joints, counts, strict=True):
                joint.add_expected_counts(group_counts, posterior)
        return log_likelihood, counts

    def tasks(self, planes: list[Plane]) -> list[Sequence[Block]]:
        """Deal the blocks out to tasks. Their number is fixed, so that the totals do not depend on `n_jobs`."""
        cells_per_task = sum(plane.log_terms.size for plane in planes)
        n_tasks = int(np.clip(TASK_CELLS // cells_per_task, FEWEST_TASKS, MOST_TASKS))
        return [self.blocks[start::n_tasks] for start in range(min(n_tasks, len(self.blocks)))]

    def uses_single_precision(self, block: Block) -> bool:
        tightest_tol = WINDOWED_SINGLE_TOL if block.windowed else WHOLE_GRID_SINGLE_TOL
        return self.tol >= tightest_tol

    @property
    def rounding(self) -> float:
        """The rounding error of the log-likelihood that `gradient` returns, relative to its size."""
        return SINGLE_ROUNDING if self.uses_single_precision(self.blocks[0]) else DOUBLE_ROUNDING

    def is_stale(self, items: Items) -> bool:
        """Say whether the windows must be placed again, because `items` are far from those they were placed for."""
        already_placed = "blocks" in vars(self)  # Reading the cached property would place them.
        if not (already_placed and self.blocks[0].windowed):
            return False
        present = np.isfinite(items.parameters)
        change = items.parameters[present] - self.items.parameters[present]
        return bool(np.mean(change**2) > (STALE_CHANGE * items.link.scale) ** 2)

    # Factor scores.

    def posterior(self) -> Posterior:
        """Return each row's log-likelihood, and the posterior means and standard deviations (n, K) of its factors."""
        planes = self.planes(self.items)
        result = self._empty_posterior()
        unscored = np.arange(len(self.codes))
        windows = Windows(self.items, self.grid, SCORING_EDGE_WEIGHT)
        if windows.worthwhile:
            _, size_classes = self._score_in_windows(windows, planes, result, single_precision=False)
            unscored = unscored[size_classes == WHOLE_GRID]

        def score(block: Block) -> None:
            self._score_block(planes, block, self.condition(planes, block), result)

        list(self.workers.threaded(score, self._whole_grid_blocks(unscored)))

        # A row with no answers has the prior as its posterior, exactly.
        unanswered = (self.codes < 0).all(axis=1)
        result.log_likelihood[unanswered] = 0.0
        result.means[unanswered] = 0.0
        result.stds[unanswered] = 1.0
        return result

    def _empty_posterior(self) -> Posterior:
        n_rows = len(self.codes)
        means, stds = np.empty((2, n_rows, self.items.n_factors))
        return Posterior(np.empty(n_rows), means, stds)

    def _score_block(self, planes: list[Plane], block: Block, integrated: BlockPosterior, result: Posterior) -> None:
        """Write a block's posterior means and standard deviations into `result`.

        For the general factor these are Gibbons et al.'s (2007) equations 17 and 18. The group factors' are analogous.
        """
        general_nodes, _ = self.grid.axis(0)
        visited = general_nodes[block.general_nodes]
        moments = np.empty((len(block.rows), 2, self.items.n_factors))
        moments[:, :, 0] = integrated.posterior @ np.column_stack([visited, visited**2])
        for plane, joint in zip(planes, integrated.joints, strict=True):
            if plane.group > 0:
                moments[:, :, plane.group] = joint.group_factor_moments(plane, integrated.posterior)
        means = moments[:, 0]
        mean_squares = moments[:, 1]
        stds = np.sqrt(np.maximum(mean_squares - means**2, 0.0))
        result.put(block.rows, Posterior(integrated.log_likelihood, means, stds))

    def _score_in_windows(
        self, windows: Windows, planes: list[Plane], result: Posterior, single_precision: bool
    ) -> tuple[Array, Array]:
        """Score each row into `result` in a window that holds its posterior, and return the centers and size classes.

        A row that spills is tried once more at its own mean, and then in the next size. Rows that are left for the
        whole grid have no valid score in `result`.
        """
        centers, size_classes = windows.guess(self.codes)
        # The factor on each of the windows' axes. Group 0 has none, and its mean counts as zero.
        axis_factors = np.array([0] + [group if group > 0 else -1 for group, _ in self.members])

        def score_and_find_spilled(block: Block) -> Array:
            integrated = self.condition(planes, block, single_precision)
            self._score_block(planes, block, integrated, result)
            return block.rows[windows.spilled(block, integrated)]

        pending = np.flatnonzero(size_classes < WHOLE_GRID)
        for attempt in range(1 + WHOLE_GRID):
            pending_blocks = list(self._windowed_blocks(windows, pending, centers, size_classes))
            no_rows = pending[:0]  # so that there is something to concatenate
            spilled = np.concatenate([no_rows, *self.workers.threaded(score_and_find_spilled, pending_blocks)])
            means = np.where(axis_factors >= 0, result.means[spilled][:, axis_factors], 0.0)
            centers[spilled] = windows.centers(means)
            growth = 0 if attempt == 0 else 1
            size_classes[spilled] = windows.usable(size_classes[spilled] + growth)
            pending = spilled[size_classes[spilled] < WHOLE_GRID]
        return centers, size_classes

    # The division of the rows into blocks.

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks that a fit passes over at each step."""
        if len(self.codes) < FEWEST_WINDOWED_ROWS:
            return self._whole_grid_blocks(np.arange(len(self.codes)))
        return self.place_rows(FITTING_EDGE_WEIGHT, single_precision=True)

    def place_rows(self, max_edge_weight: float = SCORING_EDGE_WEIGHT, single_precision: bool = False) -> list[Block]:
        """Divide all the rows into blocks: in windows, where the model calls for them and one holds the posterior."""
        rows = np.arange(len(self.codes))
        windows = Windows(self.items, self.grid, max_edge_weight)
        if not windows.worthwhile:
            return self._whole_grid_blocks(rows)
        centers, size_classes = self._score_in_windows(
            windows, self.planes(self.items), self._empty_posterior(), single_precision
        )
        in_windows = list(self._windowed_blocks(windows, rows, centers, size_classes))
        return in_windows + self._whole_grid_blocks(rows[size_classes == WHOLE_GRID])

    def _windowed_blocks(self, windows: Windows, rows: Array, centers: Array, size_classes: Array) -> Iterator[Block]:
        for size_class in range(WHOLE_GRID):
            in_class = rows[size_classes[rows] == size_class]
            yield from windows.blocks(self.codes, in_class, centers[in_class], size_class)

    def _whole_grid_blocks(self, rows: Array) -> list[Block]:
        """Divide these rows into blocks that visit every node."""
        shapes = [self.grid.plane_shape(group) for group, _ in self.members]
        if 0 < len(rows) <= COLLAPSED_ROWS:
            block = self._whole_grid_block(rows, shapes)
            if block.n_cells <= COLLAPSED_CELLS:
                return [block]
        cells_per_row = sum(n_group_nodes * n_general_nodes for n_group_nodes, n_general_nodes in shapes)
        rows_per_block = max(BLOCK_CELLS // cells_per_row, FEWEST_BLOCK_ROWS)
        return [self._whole_grid_block(rows[span], shapes) for span in blocks(len(rows), rows_per_block)]

    def _whole_grid_block(self, rows: Array, shapes: list[tuple[int, int]]) -> Block:
        parts = [part.on_plane(shape) for part, shape in zip(self._collapse(rows), shapes, strict=True)]
        return Block(rows, slice(None), parts)

    def _collapse(self, rows: Array) -> list[GroupPart]:
        """Merge equal patterns of answers within each group. The result for all the rows is kept for later grids."""
        all_rows = len(rows) == len(self.codes)
        if all_rows and self._collapsed_parts:
            return self._collapsed_parts
        codes = self.codes[rows]
        parts = [GroupPart.collapsed(codes[:, members], self.items.max_categories) for _, members in self.members]
        if all_rows:
            self._collapsed_parts = parts
        return parts
