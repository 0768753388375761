"""The nodes near each row's posterior, which on a long test are a small part of the grid.

A window is a run of the general factor's nodes and, at each of those, a run of every group factor's. The latter slide
along the ridge on which a higher general factor makes up for a lower group factor. Posteriors are log-concave, so a
window whose edges hold next to nothing has next to nothing outside it; any other is moved or widened.

There are n rows, and J items with up to m categories. G counts the groups of `Items.members`, so it includes the items
on the general factor only, if there are any. A window has 1 + G axes: the general factor's, and then each group's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, blocks
from .blocks import Block, GroupPart
from .dimension_reduction import BlockPosterior
from .items import TINY, Items, category_probabilities
from .quadrature import Grid, normal_rule

# Windows come in size classes. These are their widths, in multiples of what a typical posterior needs.
RELATIVE_WIDTHS = (1.15, 1.8)
# The size class after the last of those is the whole grid.
WHOLE_GRID = len(RELATIVE_WIDTHS)
# Windows start at multiples of this share of their width, so that many rows share one.
RELATIVE_STRIDE = 0.25

# Windows save time if a row would otherwise visit this many nodes, and some group has too many patterns to collapse.
FEWEST_NODES = 1500
FEWEST_PATTERNS = 20_000
# A window with this share of the grid's nodes might as well be all of it.
LARGEST_SHARE = 0.6

# The rows of one window are split into blocks of about this many cells, but into no more than one for so many rows.
BLOCK_CELLS = 2**20
ROWS_PER_BLOCK = 256
# The centers are guessed for this many answers at a time, which bounds the memory.
GUESSED_ANSWERS = 2**16

# The nodes on which each answer is matched with a normal measurement, and floors that keep the match finite.
MEASUREMENT_NODES = 61
LOWEST_PREDICTOR_STD = 1e-3
LOWEST_POSTERIOR_VARIANCE = 1e-3
LOWEST_PROBABILITY = 1e-12


class NormalMeasurements(NamedTuple):
    """For each answer, the measurement with normal error that would tell as much about the item's predictor.

    The arrays are (J, 1 + m): zeros for a missing answer, and then a column for each category.
    """

    probabilities: Array
    precisions: Array
    weighted_values: Array  # the measured value times its precision


class NormalPosterior(NamedTuple):
    """A normal approximation to each row's posterior."""

    means: Array  # (n, 1 + G)
    ridges: Array  # (n, G): how far each group factor falls as the general factor rises by one
    stds: Array  # (n, 1 + G): of the general factor, and of each group factor given the general


def _normal_measurements(items: Items) -> NormalMeasurements:
    """Match the posterior mean and variance of each item's predictor, given each single answer."""
    nodes, weights = normal_rule(MEASUREMENT_NODES)
    predictor_std = np.maximum(np.linalg.norm(items.slopes, axis=1, keepdims=True), LOWEST_PREDICTOR_STD)
    joint = category_probabilities(items.link, items.intercepts, predictor_std * nodes) * weights
    probabilities = joint.sum(axis=2)

    # These moments are those of the standardized predictor, whose prior has precision 1.
    mean = joint @ nodes / (probabilities + TINY)
    mean_square = joint @ nodes**2 / (probabilities + TINY)
    variance = np.clip(mean_square - mean**2, LOWEST_POSTERIOR_VARIANCE, 1.0)
    variance = np.where(probabilities > LOWEST_PROBABILITY, variance, 1.0)

    missing_first = ((0, 0), (1, 0))
    return NormalMeasurements(
        probabilities=np.pad(probabilities, missing_first),
        precisions=np.pad((1 / variance - 1) / predictor_std**2, missing_first),
        weighted_values=np.pad(mean / variance / predictor_std, missing_first),
    )


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def _total_nodes(counts: Array) -> int:
    """Count the nodes on all the groups' planes, from the numbers (1 + G,) on the axes."""
    return counts[0] * counts[1:].sum()


class Windows:
    """The windows for one model on one grid. Their sizes depend on the model alone, and a row's place on that row.

    A row's center (1 + G,) is in node numbers: the general factor's, and each group factor's where the general is 0.
    `max_edge_weight` is the most posterior weight that a window's edges may hold.
    """

    def __init__(self, items: Items, grid: Grid, max_edge_weight: float) -> None:
        self.members = items.members()
        self.max_edge_weight = max_edge_weight
        self.n_categories = items.max_categories
        self.slopes = items.slopes
        groups = [group for group, _ in self.members]
        self.membership = np.array([items.group_numbers == group for group in groups], dtype=float).T  # (J, G)
        group_counts = [grid.plane_shape(group)[0] for group in groups]
        self.counts = np.array([grid.counts[0], *group_counts])
        self.spacings = 2 * grid.half_width / np.maximum(self.counts - 1, 1)

        # The shape of the windows is that of a typical row's posterior, wherever its mean may be.
        self.measurements = _normal_measurements(items)
        mean_precisions = (self.measurements.probabilities * self.measurements.precisions).sum(axis=1)[None]
        typical = self._normal_posterior(mean_precisions, np.zeros_like(mean_precisions))
        self.typical_stds = typical.stds[0]
        self.ridges = np.r_[0.0, typical.ridges[0]]

        # A normal density falls to a share w of its peak at sqrt(-2 log w) standard deviations to either side.
        needed_width = 2 * np.sqrt(-2 * np.log(max_edge_weight)) * self.typical_stds / self.spacings
        self.strides: list[Array] = []  # for each size class, in nodes (1 + G,)
        self.widths: list[Array] = []
        for relative_width in RELATIVE_WIDTHS:
            stride = np.maximum(np.round(RELATIVE_STRIDE * relative_width * needed_width), 1).astype(int)
            width = np.ceil(relative_width * needed_width).astype(int) + stride + 1
            self.strides.append(stride)
            self.widths.append(np.minimum(width, self.counts))

        n_nodes = _total_nodes(self.counts)
        self.small_enough = [_total_nodes(width) < LARGEST_SHARE * n_nodes for width in self.widths]
        log_n_patterns = np.log(items.n_categories) @ self.membership
        many_patterns = log_n_patterns.max() > np.log(FEWEST_PATTERNS)
        self.worthwhile = bool(self.small_enough[0] and n_nodes > FEWEST_NODES and many_patterns)

    def _normal_posterior(self, precisions: Array, weighted_values: Array) -> NormalPosterior:
        """Return the rows' posteriors if their answers were normal measurements (n, J) of the items' predictors.

        The precision matrix links each group factor to the general factor alone, so the groups are eliminated first.
        """
        general_slopes, group_slopes = self.slopes.T
        group_precision = 1 + (precisions * group_slopes**2) @ self.membership
        ridges = (precisions * group_slopes * general_slopes) @ self.membership / group_precision
        group_totals = (weighted_values * group_slopes) @ self.membership

        lost_precision = (ridges**2 * group_precision).sum(axis=1)
        general_precision = (1 + precisions @ general_slopes**2 - lost_precision)[:, None]
        general_total = weighted_values @ general_slopes - (ridges * group_totals).sum(axis=1)
        general_mean = general_total[:, None] / general_precision
        group_means = group_totals / group_precision - ridges * general_mean
        return NormalPosterior(
            means=np.hstack([general_mean, group_means]),
            ridges=ridges,
            stds=np.hstack([general_precision, group_precision]) ** -0.5,
        )

    def centers(self, means: Array) -> Array:
        """Convert posterior means (n, 1 + G) into the centers of windows."""
        at_general_zero = means + self.ridges * means[:, :1]
        return at_general_zero / self.spacings + (self.counts - 1) / 2

    def guess(self, codes: Array) -> tuple[Array, Array]:
        """Guess each row's center (n, 1 + G) and size class (n,) from the normal approximation to its posterior."""
        n_rows, n_items = codes.shape
        centers = np.empty((n_rows, len(self.counts)))
        size_classes = np.empty(n_rows, dtype=int)
        # This is where each item's category 0 lies in the flattened tables of measurements.
        offsets = (self.n_categories + 1) * np.arange(n_items) + 1
        for rows in blocks(n_rows, GUESSED_ANSWERS // n_items):
            answers = codes[rows] + offsets
            approximation = self._normal_posterior(
                self.measurements.precisions.take(answers), self.measurements.weighted_values.take(answers)
            )
            centers[rows] = self.centers(approximation.means)
            relative_width = (approximation.stds / self.typical_stds).max(axis=1)
            size_classes[rows] = np.searchsorted(np.array(RELATIVE_WIDTHS), relative_width)
        return centers, self.usable(size_classes)

    def usable(self, size_classes: Array) -> Array:
        """Replace each size class that is most of the grid by the whole grid."""
        small_enough = np.array([*self.small_enough, False])
        return np.where(small_enough[np.minimum(size_classes, WHOLE_GRID)], size_classes, WHOLE_GRID)

    def blocks(self, codes: Array, rows: Array, centers: Array, size_class: int) -> Iterator[Block]:
        """Put these `rows` of `codes` in windows of one size class around their `centers`, and yield them in blocks.

        The rows of a block visit the same nodes of the general factor.
        """
        width = self.widths[size_class]
        stride = self.strides[size_class]
        starts = np.round((centers - (width - 1) / 2) / stride).astype(int) * stride
        starts[:, 0] = np.clip(starts[:, 0], 0, self.counts[0] - width[0])
        shifts = self._ridge_shifts()
        for general_start in np.unique(starts[:, 0]).tolist():
            in_window = np.flatnonzero(starts[:, 0] == general_start)
            general_nodes = slice(general_start, general_start + width[0])
            n_blocks = min(
                _divide_rounding_up(len(in_window) * _total_nodes(width), BLOCK_CELLS),
                _divide_rounding_up(len(in_window), ROWS_PER_BLOCK),
            )
            for in_block in np.array_split(in_window, n_blocks):
                parts = self._parts(codes[rows[in_block]], starts[in_block], width, general_nodes, shifts)
                yield Block(rows[in_block], general_nodes, parts)

    def _ridge_shifts(self) -> Array:
        """Return by how many nodes each axis's window slides down at each general node, as (1 + G, general nodes)."""
        n_general_nodes = self.counts[0]
        general_values = self.spacings[0] * (np.arange(n_general_nodes) - (n_general_nodes - 1) / 2)
        return np.round(np.outer(self.ridges / self.spacings, general_values)).astype(int)

    def _parts(self, codes: Array, starts: Array, width: Array, general_nodes: slice, shifts: Array) -> list[GroupPart]:
        """Lay out each group's answers for one block, whose windows begin at `starts` (n, 1 + G) before they slide."""
        general = np.arange(general_nodes.start, general_nodes.stop)
        parts = []
        for axis, (_, members) in enumerate(self.members, 1):
            distinct_starts, window_of_row = np.unique(starts[:, axis], return_inverse=True)
            last_start = self.counts[axis] - width[axis]
            shifted_starts = np.clip(distinct_starts[:, None] - shifts[axis, general], 0, last_start)
            group_nodes = shifted_starts[:, None, :] + np.arange(width[axis])[:, None]
            window_nodes = group_nodes * self.counts[0] + general
            parts.append(GroupPart.windowed(codes[:, members], self.n_categories, window_of_row, window_nodes))
        return parts

    def spilled(self, block: Block, integrated: BlockPosterior) -> Array:
        """Mark the rows (n,) with too much posterior weight on the edges of their window. The grid's do not count."""
        posterior = integrated.posterior
        n_general_nodes = self.counts[0]
        edge_weight = np.zeros(len(posterior))
        if block.general_nodes.start > 0:
            edge_weight += posterior[:, 0]
        if block.general_nodes.stop < n_general_nodes:
            edge_weight += posterior[:, -1]
        for joint, n_group_nodes in zip(integrated.joints, self.counts[1:], strict=True):
            part = joint.part
            starts = part.first_nodes() // n_general_nodes
            lower_edge = np.where(starts > 0, joint.table[0], 0)
            upper_edge = np.where(starts + part.shape[0] < n_group_nodes, joint.table[-1], 0)
            given_general = (lower_edge + upper_edge) / joint.margin
            edge_weight = np.maximum(edge_weight, (given_general.T[part.index] * posterior).sum(axis=1))
        return edge_weight > self.max_edge_weight
