"""What a path diagram shows, and where each part of it goes.

Coordinates are in inches, so that every text has room. The items' boxes are centred on x = 0, and y grows down the page
from the first item. J is the number of items and K that of factors. Arrays list the items in the order of their rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.types import Labels
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_model import PopulationsModel
from ...reporting.reversed_factors import factor_labels
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import text_extent, wrap_labels
from .rows import ItemRows

# The horizontal room for a printed loading, for the paths from a factor to its items, and for each lane of arcs.
NUMBER_WIDTH = 0.4
PATH_LENGTH = 1.5
LANE_WIDTH = 0.42
# The room between a name and the side of its box or oval.
BOX_PADDING = 0.1
OVAL_PADDING = 0.12
# An oval needs this much room above and below its centre, and each line of the names adds to the distance between two.
OVAL_CLEARANCE = 0.3
OVAL_LINE_HEIGHT = 0.16
FACTOR_FONT_SIZE = 9
FACTOR_LINE_LENGTH = 16


class Correlations(NamedTuple):
    """The correlations that are drawn as arcs."""

    pairs: Array  # (n, 2) the positions of the two items, or of the two factors
    values: Array  # (n,)

    @classmethod
    def among(cls, matrix: Array, is_drawn: Array) -> "Correlations":
        """Collect the entries above the diagonal of `matrix` that `is_drawn` marks."""
        pairs = np.argwhere(np.triu(is_drawn, 1))
        return cls(pairs, matrix[pairs[:, 0], pairs[:, 1]])


@dataclass(frozen=True, eq=False)
class PathModel:
    """The items, factors and estimates that a diagram shows."""

    rows: ItemRows
    factor_names: list[str]  # wrapped
    has_general: bool  # whether the first factor is a general or a second-order one
    loadings: Array  # (J, K); in a second-order model, those on the first-order factors
    members: Array  # (J, K) the items that belong to each factor
    has_path: Array  # (J, K) the loadings that are drawn
    second_order_loadings: Array | None  # (K - 1,)
    residual_correlations: Correlations
    factor_correlations: Correlations

    @classmethod
    def of(cls, estimator: BifactorEstimator, cutoff: float, labels: Labels) -> "PathModel":
        """Collect what to draw of a fitted estimator. The arguments are those of `plot_path_diagram`."""
        rows = ItemRows.of(estimator, labels)
        model = fit_of(estimator).model
        factors = model.factors
        factor_names = factor_labels(factors.names, model.reversed_factors, labels)
        if isinstance(model, PopulationsModel):
            model = model.base
        if isinstance(model, LinearModel) and model.second_order is not None and factors.n_groups:
            # `factors` holds the Schmid-Leiman form, but the diagram shows the model as it was fitted.
            drawn_factors = model.parameters()
            second_order_loadings = model.second_order.second_order
        else:
            drawn_factors = factors
            second_order_loadings = None
        loadings = drawn_factors.loadings[rows.order]
        members = drawn_factors.members[rows.order]
        is_salient = (np.abs(loadings) >= cutoff) & (loadings != 0)

        residuals = np.eye(len(loadings)) if factors.errors is None else factors.errors[np.ix_(rows.order, rows.order)]
        # A correlation that the user asked for is drawn however small it is.
        is_confirmatory = factors.free is not None and not hasattr(estimator, "solutions_")
        smallest_correlation = 0 if is_confirmatory else cutoff
        has_arc = (np.abs(factors.correlation) >= smallest_correlation) & (factors.correlation != 0)
        return cls(
            rows=rows,
            factor_names=wrap_labels(factor_names, FACTOR_LINE_LENGTH),
            has_general=factors.general,
            loadings=loadings,
            members=members,
            has_path=members | is_salient,
            second_order_loadings=second_order_loadings,
            residual_correlations=Correlations.among(residuals, residuals != 0),
            factor_correlations=Correlations.among(factors.correlation, has_arc),
        )

    @property
    def first_group(self) -> int:
        """The position of the first group factor."""
        return 1 if self.has_general else 0

    @property
    def n_groups(self) -> int:
        return len(self.factor_names) - self.first_group

    @property
    def general_on_left(self) -> bool:
        """Whether a general factor is drawn to the left of the items. A second-order one is drawn on the far right."""
        return self.has_general and self.second_order_loadings is None


class Bounds(NamedTuple):
    """The edges of all that is drawn."""

    left: float
    right: float
    top: float
    bottom: float


@dataclass(frozen=True, eq=False)
class PathLayout:
    """The coordinates of the parts of a diagram."""

    item_y: Array  # (J,)
    box_half_width: float
    factor_x: Array  # (K,)
    factor_y: Array  # (K,)
    oval_half_width: float
    left_numbers_x: float  # the general loadings are printed just left of this, beyond any arcs between items
    right_paths_x: float  # the paths from the right end here, beyond the printed loadings
    residual_lanes: Array  # for each arc between items, its lane; 0 is the nearest to the boxes
    factor_lanes: Array  # for each arc between factors, its lane; 0 is the nearest to the ovals
    bounds: Bounds


def lay_out(model: PathModel) -> PathLayout:
    """Place the parts of a diagram.

    From left to right they are: the general factor, its loadings, the arcs between items, the items, their other
    loadings, the group factors, and then the arcs between those or a second-order factor.
    """
    rows = model.rows
    name_extent = text_extent(model.factor_names, FACTOR_FONT_SIZE)
    box_half_width = rows.name_width / 2 + BOX_PADDING
    oval_half_width = name_extent.width / 2 + OVAL_PADDING

    item_y = rows.row_height * np.arange(len(rows.names))
    factor_y = _factor_heights(model, item_y, least_distance=OVAL_CLEARANCE + OVAL_LINE_HEIGHT * name_extent.n_lines)
    residual_lanes = _assign_lanes(item_y[model.residual_correlations.pairs])
    factor_lanes = _assign_lanes(factor_y[model.factor_correlations.pairs])

    left_numbers_x = -box_half_width
    if len(residual_lanes):
        left_numbers_x -= BOX_PADDING + LANE_WIDTH * (residual_lanes.max() + 1)
    paths_from_right = model.has_path[:, 1:] if model.general_on_left else model.has_path
    right_paths_x = box_half_width + NUMBER_WIDTH * paths_from_right.sum(axis=1).max()

    groups_x = right_paths_x + PATH_LENGTH + oval_half_width
    factor_x = np.full(len(model.factor_names), groups_x)
    if model.general_on_left:
        factor_x[0] = left_numbers_x - NUMBER_WIDTH - PATH_LENGTH - oval_half_width
    elif model.has_general:
        factor_x[0] = groups_x + PATH_LENGTH + 2 * oval_half_width

    left = factor_x[0] - oval_half_width if model.general_on_left else left_numbers_x
    right = factor_x.max() + oval_half_width if model.n_groups else box_half_width
    if len(factor_lanes):
        # Half a lane more holds the number on the outermost arc.
        right += LANE_WIDTH * (factor_lanes.max() + 1.5)
    top = min(factor_y.min() - OVAL_CLEARANCE, -rows.row_height)
    bottom = max(factor_y.max() + OVAL_CLEARANCE, item_y[-1] + rows.row_height)
    return PathLayout(
        item_y=item_y,
        box_half_width=box_half_width,
        factor_x=factor_x,
        factor_y=factor_y,
        oval_half_width=oval_half_width,
        left_numbers_x=left_numbers_x,
        right_paths_x=right_paths_x,
        residual_lanes=residual_lanes,
        factor_lanes=factor_lanes,
        bounds=Bounds(left, right, top, bottom),
    )


def _factor_heights(model: PathModel, item_y: Array, least_distance: float) -> Array:
    """Return the y (K,) of each factor: level with the middle of its items, but with the group factors kept apart.

    A group factor with no items goes to the bottom, and a second-order factor with none to the middle.
    """
    factor_y = np.array([item_y[members].mean() if members.any() else item_y[-1] for members in model.members.T])
    groups = slice(model.first_group, None)
    factor_y[groups] = _move_apart(factor_y[groups], least_distance)
    if model.has_general and not model.members[:, 0].any():
        factor_y[0] = item_y.mean()
    return factor_y


def _move_apart(wanted: Array, least_distance: float) -> Array:
    """Return positions near the `wanted` ones, in the same order and at least `least_distance` apart."""
    order = np.argsort(wanted, kind="stable")
    # Once these offsets are taken out, the positions are far enough apart if they never decrease.
    offsets = least_distance * np.arange(len(wanted))
    shifted = wanted[order] - offsets
    pushed_forward = np.maximum.accumulate(shifted)
    pushed_back = np.minimum.accumulate(shifted[::-1])[::-1]
    positions = np.empty(len(wanted))
    positions[order] = (pushed_forward + pushed_back) / 2 + offsets
    return positions


def _assign_lanes(ends: Array) -> Array:
    """Return a lane (n,), counted from 0, for each arc between the pairs of positions in `ends` (n, 2).

    The shortest arcs are placed first, and each goes one lane beyond all those that it encloses.
    """
    starts = ends.min(axis=1)
    stops = ends.max(axis=1)
    lanes = np.full(len(ends), -1)
    for arc in np.argsort(stops - starts, kind="stable"):
        is_enclosed = (starts >= starts[arc]) & (stops <= stops[arc])
        lanes[arc] = 1 + lanes[is_enclosed].max()
    return lanes
