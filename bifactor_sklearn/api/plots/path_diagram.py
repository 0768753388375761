"""Draw a path diagram where `path_layout` has placed its parts. Coordinates are in inches."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.types import Axes, Labels
from ..estimators.base import BifactorEstimator
from .canvas import N_COLORS, PLAIN_TEXT, get_axes
from .path_layout import FACTOR_FONT_SIZE, LANE_WIDTH, NUMBER_WIDTH, PathLayout, PathModel, lay_out

GENERAL_COLOR = "0.35"
# Half the height of an item's box, as a share of its row.
BOX_HALF_HEIGHT = 0.44
# An arc peaks at this share of the way across its lane.
ARC_PEAK = 0.7
POINTS_PER_ARC = 60
# A path's line width in points: that of a loading of zero, and what a loading of 1 adds.
THINNEST_PATH = 0.4
THICKNESS_PER_LOADING = 1.8

CENTERED: dict[str, Any] = {"ha": "center", "va": "center"}
# A number that is printed on a line hides the line behind it.
ON_LINE: dict[str, Any] = {**CENTERED, "bbox": {"fc": "white", "ec": "none", "pad": 0.5}}


def draw_path_diagram(estimator: BifactorEstimator, cutoff: float, labels: Labels, ax: Axes | None) -> Axes:
    """Draw the diagram of a fitted estimator, and return its axes. The arguments are those of `plot_path_diagram`."""
    model = PathModel.of(estimator, cutoff, labels)
    layout = lay_out(model)
    bounds = layout.bounds
    ax = get_axes(ax, width=bounds.right - bounds.left + 0.3, height=bounds.bottom - bounds.top + 0.1)

    colors = [GENERAL_COLOR] if model.has_general else []
    colors += [f"C{group % N_COLORS}" for group in range(model.n_groups)]
    for row in range(len(model.rows.names)):
        _draw_item(ax, model, layout, row)
        _draw_item_paths(ax, model, layout, row, colors)
    _draw_factors(ax, model, layout, colors)
    _draw_second_order_paths(ax, model, layout)
    _draw_residual_correlations(ax, model, layout)
    _draw_factor_correlations(ax, model, layout)

    ax.set(xlim=(bounds.left - 0.1, bounds.right + 0.1), ylim=(bounds.bottom, bounds.top))
    ax.set_axis_off()
    return ax


def _draw_item(ax: Axes, model: PathModel, layout: PathLayout, row: int) -> None:
    y = layout.item_y[row]
    corners_x = layout.box_half_width * np.array([-1, 1, 1, -1])
    corners_y = y + BOX_HALF_HEIGHT * model.rows.row_height * np.array([-1, -1, 1, 1])
    ax.fill(corners_x, corners_y, fc="0.96", ec="0.4", lw=0.6)
    ax.text(0, y, model.rows.names[row], fontsize=model.rows.font_size, **CENTERED, **PLAIN_TEXT)


def _draw_item_paths(ax: Axes, model: PathModel, layout: PathLayout, row: int, colors: list[str]) -> None:
    """Draw the paths to one item, and print its loadings: the general one on its left, and the others on its right.

    Those on the right go outward from the largest to the smallest.
    """
    y = layout.item_y[row]
    loadings = model.loadings[row]
    font_size = model.rows.font_size - 0.5

    def draw_path(factor: int, number_x: float, arrowhead_x: float) -> None:
        ax.text(number_x, y, f"{loadings[factor]:.2f}", fontsize=font_size, color=colors[factor], **CENTERED)
        start = (layout.factor_x[factor], layout.factor_y[factor])
        _draw_arrow(ax, start, (arrowhead_x, y), loadings[factor], colors[factor])

    by_size = np.argsort(-np.abs(loadings)).tolist()
    factors_on_right = [factor for factor in by_size if model.has_path[row, factor]]
    if model.general_on_left:
        draw_path(0, layout.left_numbers_x - NUMBER_WIDTH / 2, layout.left_numbers_x - NUMBER_WIDTH)
        factors_on_right = [factor for factor in factors_on_right if factor != 0]
    for slot, factor in enumerate(factors_on_right):
        draw_path(factor, layout.box_half_width + NUMBER_WIDTH * (slot + 0.5), layout.right_paths_x)


def _draw_factors(ax: Axes, model: PathModel, layout: PathLayout, colors: list[str]) -> None:
    for name, x, y, color in zip(model.factor_names, layout.factor_x, layout.factor_y, colors, strict=True):
        oval = {"boxstyle": "round,pad=0.45,rounding_size=0.9", "fc": "white", "ec": color}
        # The oval lies on top of the paths and arcs, which start at its centre.
        ax.text(x, y, name, fontsize=FACTOR_FONT_SIZE, bbox=oval, zorder=4, **CENTERED, **PLAIN_TEXT)


def _draw_second_order_paths(ax: Axes, model: PathModel, layout: PathLayout) -> None:
    if model.second_order_loadings is None:
        return
    start_x = layout.factor_x[0]
    start_y = layout.factor_y[0]
    for factor, loading in enumerate(model.second_order_loadings, start=1):
        end_x = layout.factor_x[factor] + layout.oval_half_width
        end_y = layout.factor_y[factor]
        _draw_arrow(ax, (start_x, start_y), (end_x, end_y), loading, GENERAL_COLOR)
        middle_x = (start_x + end_x) / 2
        middle_y = (start_y + end_y) / 2
        ax.text(middle_x, middle_y, f"{loading:.2f}", fontsize=model.rows.font_size, **ON_LINE)


def _draw_residual_correlations(ax: Axes, model: PathModel, layout: PathLayout) -> None:
    """Draw an arc on the left of the items for each pair whose residuals correlate."""
    correlations = model.residual_correlations
    for pair, value, lane in zip(correlations.pairs, correlations.values, layout.residual_lanes, strict=True):
        reach = -LANE_WIDTH * (lane + ARC_PEAK)
        _draw_arc(ax, -layout.box_half_width, layout.item_y[pair], reach, value, model.rows.font_size)


def _draw_factor_correlations(ax: Axes, model: PathModel, layout: PathLayout) -> None:
    """Draw an arc on the right of the group factors for each of their correlations that is shown."""
    correlations = model.factor_correlations
    groups_x = layout.factor_x[-1]
    for pair, value, lane in zip(correlations.pairs, correlations.values, layout.factor_lanes, strict=True):
        reach = layout.oval_half_width + LANE_WIDTH * (lane + ARC_PEAK)
        _draw_arc(ax, groups_x, layout.factor_y[pair], reach, value, model.rows.font_size)


def _draw_arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], loading: float, color: str) -> None:
    arrow = {
        "arrowstyle": "-|>",
        "mutation_scale": 8,
        "color": color,
        "lw": THINNEST_PATH + THICKNESS_PER_LOADING * abs(loading),
        "ls": "--" if loading < 0 else "-",
        "shrinkA": 0,
        "shrinkB": 0,
    }
    ax.annotate("", end, start, arrowprops=arrow, zorder=1)


def _draw_arc(ax: Axes, x: float, ends_y: Array, reach: float, correlation: float, item_font_size: float) -> None:
    """Draw half an ellipse between the two heights `ends_y` at `x`, and print the correlation at its peak.

    The peak is `reach` to the right of `x`, or to the left if that is negative.
    """
    angles = np.linspace(0, np.pi, POINTS_PER_ARC)
    middle_y = ends_y.mean()
    half_height = np.ptp(ends_y) / 2
    ax.plot(x + reach * np.sin(angles), middle_y + half_height * np.cos(angles), color="0.55", lw=0.8, zorder=2)
    ax.text(x + reach, middle_y, f"{correlation:.2f}", fontsize=item_font_size - 1, **ON_LINE)
