"""The nodes near each row's own posterior, which on a long test are a small part of the grid.

A window is a run of the general factor's nodes and, at each of those, a run of every group factor's. The latter slide
along the ridge on which a higher general factor makes up for a lower group factor. Posteriors are log-concave, so a
window whose edges hold next to nothing has next to nothing outside it; any other is moved or widened.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, blocks
from .blocks import Block, Conditioned, Part
from .items import Items, category_curves
from .quadrature import Grid

# Each size of window, in multiples of the first. After those comes the whole grid.
STRETCHES = (1.15, 1.8)
WHOLE_GRID = len(STRETCHES)
# Windows pay if a row would otherwise visit this many nodes, and some group has too many patterns to collapse.
FEWEST_NODES, FEWEST_PATTERNS = 1500, 20_000
LARGEST_SHARE = 0.6
WINDOW_CELLS = 2**20


class Windows:
    """Their sizes depend on the model alone, and a row's place on that row alone.

    A row's center (1 + G,) is in node numbers: the general factor's, and each group factor's where the general is 0.
    """

    def __init__(self, items: Items, grid: Grid, spill: float) -> None:
        """`spill` is the most that the edges may hold."""
        self.members, self.spill, self.width = items.members(), spill, items.intercepts.shape[1] + 1
        self.counts = np.array([grid.counts[0], *(len(grid.group_axis(group)[0]) for group, _ in self.members)])
        self.spacings = 2 * grid.half_width / np.maximum(self.counts - 1, 1)
        self.slopes = items.slopes
        self.belongs = np.array([np.maximum(items.groups, 0) == group for group, _ in self.members], dtype=float).T
        chances, self.precisions, self.pulls = _sites(items)
        usual = (chances * self.precisions).sum(axis=1)[None]
        _, ridges, self.spreads = (each[0] for each in self._normal(usual, usual))
        self.ridges = np.r_[0.0, ridges]
        reach = 2 * np.sqrt(-2 * np.log(spill)) * self.spreads / self.spacings
        self.strides = [np.maximum(np.round(0.25 * stretch * reach), 1).astype(int) for stretch in STRETCHES]
        self.sizes = [
            np.minimum(np.ceil(stretch * reach).astype(int) + stride + 1, self.counts)
            for stretch, stride in zip(STRETCHES, self.strides, strict=True)
        ]
        n_nodes = self.counts[0] * self.counts[1:].sum()
        self.small = [size[0] * size[1:].sum() < LARGEST_SHARE * n_nodes for size in self.sizes]
        log_patterns = np.log(1 + np.isfinite(items.intercepts).sum(axis=1)) @ self.belongs
        self.pay = bool(self.small[0] and n_nodes > FEWEST_NODES and log_patterns.max() > np.log(FEWEST_PATTERNS))

    def _normal(self, precisions: Array, pulls: Array) -> tuple[Array, Array, Array]:
        """If each answer were a normal measurement of its item's predictor: the rows' posterior means, how far each
        group factor falls as the general rises, and the spread of the general factor and of the others given it."""
        general, own = self.slopes.T
        within = 1 + (precisions * own**2) @ self.belongs
        ridges, toward = (precisions * own * general) @ self.belongs / within, (pulls * own) @ self.belongs
        overall = (1 + precisions @ general**2 - (ridges**2 * within).sum(axis=1))[:, None]
        mean = (pulls @ general - (ridges * toward).sum(axis=1))[:, None] / overall
        return np.hstack([mean, toward / within - ridges * mean]), ridges, np.hstack([overall, within]) ** -0.5

    def centers(self, means: Array) -> Array:
        """From posterior means of the general factor and of each of `members`."""
        return (means + self.ridges * means[:, :1]) / self.spacings + (self.counts - 1) / 2

    def guess(self, codes: Array) -> tuple[Array, Array]:
        """Each row's center, and which size it is likely to need."""
        centers, sizes = np.empty((len(codes), len(self.counts))), np.empty(len(codes), dtype=int)
        offsets = (self.width + 1) * np.arange(codes.shape[1]) + 1
        for rows in blocks(len(codes), 2**16 // codes.shape[1]):
            answers = codes[rows] + offsets
            means, _, spreads = self._normal(self.precisions.take(answers), self.pulls.take(answers))
            centers[rows] = self.centers(means)
            sizes[rows] = np.searchsorted(np.array(STRETCHES), (spreads / self.spreads).max(axis=1))
        return centers, self.usable(sizes)

    def usable(self, sizes: Array) -> Array:
        """A window that is most of the grid might as well be all of it."""
        return np.where(np.array([*self.small, False])[np.minimum(sizes, WHOLE_GRID)], sizes, WHOLE_GRID)

    def blocks(self, codes: Array, rows: Array, centers: Array, which: int) -> Iterator[Block]:
        """Of these rows, with these centers, in windows of one of the sizes."""
        size, stride = self.sizes[which], self.strides[which]
        corners = np.round((centers - (size - 1) / 2) / stride).astype(int) * stride
        corners[:, 0] = np.clip(corners[:, 0], 0, self.counts[0] - size[0])
        slides = np.round(
            np.outer(
                self.ridges / self.spacings, self.spacings[0] * (np.arange(self.counts[0]) - (self.counts[0] - 1) / 2)
            )
        )
        for first in np.unique(corners[:, 0]).tolist():
            chosen, general = np.flatnonzero(corners[:, 0] == first), np.arange(first, first + size[0])
            n_blocks = -(-len(chosen) * size[0] * size[1:].sum() // WINDOW_CELLS)
            for some in np.array_split(chosen, min(n_blocks, -(-len(chosen) // 256))):
                answers, parts = codes[rows[some]], []
                for k, (_, members) in enumerate(self.members, 1):
                    used, places = np.unique(corners[some, k], return_inverse=True)
                    starts = np.clip(used[:, None] - slides[k, general].astype(int), 0, self.counts[k] - size[k])
                    nodes = (starts[:, None, :] + np.arange(size[k])[:, None]) * self.counts[0] + general
                    parts.append(Part.windowed(answers[:, members], self.width, places, nodes))
                yield Block(rows[some], slice(first, first + size[0]), parts)

    def spilled(self, block: Block, found: Conditioned) -> Array:
        """Which of a block's rows have weight on an edge that is not the grid's own."""
        posterior, n_general = found.posterior, self.counts[0]
        worst = posterior[:, 0] * (block.general.start > 0) + posterior[:, -1] * (block.general.stop < n_general)
        for joint, count in zip(found.joints, self.counts[1:], strict=True):
            part = joint.part
            starts = part.nodes(np.arange(part.shape[1])[:, None], np.arange(part.size)) // n_general
            edges = joint.table[0] * (starts > 0) + joint.table[-1] * (starts + part.shape[0] < count)
            worst = np.maximum(worst, ((edges / joint.margin).T[part.index] * posterior).sum(axis=1))
        return worst > self.spill


def _sites(items: Items) -> tuple[Array, Array, Array]:
    """For no answer and then each category (J, 1 + m): its probability, and the precision and the pull of the normal
    measurement that would tell as much of the item's predictor."""
    nodes, weights = Grid(np.array([61])).axis(0)
    spread = np.maximum(np.linalg.norm(items.slopes, axis=1, keepdims=True), 1e-3)
    joint = category_curves(items.link, items.intercepts, spread * nodes)[0] * weights
    chances = joint.sum(axis=2)
    mean = joint @ nodes / (chances + 1e-300)
    variance = np.where(chances > 1e-12, np.clip(joint @ nodes**2 / (chances + 1e-300) - mean**2, 1e-3, 1.0), 1.0)
    padding = (0, 0), (1, 0)
    return (
        np.pad(chances, padding),
        np.pad((1 / variance - 1) / spread**2, padding),
        np.pad(mean / variance / spread, padding),
    )
