"""The plot of differential item functioning. Lengths are in inches."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from ...reporting.reversed_factors import ATTRS_ENTRY, factor_labels
from .canvas import ALERT_COLOR, PLAIN_TEXT, get_axes, open_frame, text_extent, text_height, wrap_labels
from .rows import item_font_size

# The most factor means that the right panel shows, and the height of each one's row.
MOST_MEANS = 24
MEAN_ROW_HEIGHT = 0.3
# The width of the right panel as a share of the left one's.
MEANS_PANEL_WIDTH = 0.7
# The thickness of a bar as a share of its row.
BAR_THICKNESS = 0.7
LEGEND_ABOVE_AXES: dict[str, Any] = {"frameon": False, "ncols": 2, "loc": "lower left", "bbox_to_anchor": (0, 1)}


def plot_differential_functioning(table: pd.DataFrame, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot each item's differential functioning, and how freeing the flagged items changes the factor means.

    The left panel has a bar for each item's effect size, in red if the item is flagged, and a mark at the smallest
    effect that would be flagged. The right panel shows each factor mean twice: with all items held equal across the
    populations, and with the flagged items free. If there are many populations, only the 24 means that change most are
    shown.

    Parameters
    ----------
    table : DataFrame
        The result of `differential_functioning`.
    labels : dict or Series, optional
        Maps the names of items, populations or factors to the text to show.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        Those of the left panel.
    """
    if not isinstance(table, pd.DataFrame) or "effect_size" not in table or "factor_means" not in table.attrs:
        raise ValueError("plot_differential_functioning needs the DataFrame that differential_functioning returns.")
    means = pd.DataFrame(table.attrs["factor_means"])
    most_changed = means["change"].abs().nlargest(MOST_MEANS).index
    means = means.loc[most_changed.sort_values()]
    means["factor"] = factor_labels(means["factor"], table.attrs.get(ATTRS_ENTRY, []), labels)

    item_names = wrap_labels(relabelled(table.index, labels))
    font_size = item_font_size(len(table))
    extent = text_extent(item_names, font_size)
    item_row_height = 0.08 + text_height(extent.n_lines, font_size)
    panel_height = max(len(table) * item_row_height, MEAN_ROW_HEIGHT * len(means))
    ax = get_axes(ax, width=9 + extent.width, height=1.6 + panel_height)

    _draw_effects(ax, table, item_names, font_size)
    _draw_means(_add_axes_beside(ax), means, labels, font_size)
    return open_frame(ax)


def _draw_effects(ax: Axes, table: pd.DataFrame, item_names: list[str], font_size: float) -> None:
    rows = np.arange(len(table))
    ax.barh(rows, table["effect_size"], BAR_THICKNESS, color="0.75")
    flagged_effects = table["effect_size"].where(table["flagged"], 0.0)
    flagged_bars = ax.barh(rows, flagged_effects, BAR_THICKNESS, color=ALERT_COLOR)
    smallest_effects = table.index.map(table.attrs["min_effect"])
    (cutoff_marks,) = ax.plot(smallest_effects, rows, "|", color="black", markersize=10)
    ax.set_yticks(rows, item_names, fontsize=font_size, **PLAIN_TEXT)
    ax.set(ylim=_top_down_limits(len(table)), xlabel="Difference in expected answer at equal factors")
    ax.legend([flagged_bars, cutoff_marks], ["flagged", "smallest effect to flag"], **LEGEND_ABOVE_AXES)


def _draw_means(ax: Axes, means: pd.DataFrame, labels: Labels, font_size: float) -> None:
    rows = np.arange(len(means))
    ax.axvline(0, color="0.8", lw=0.8)
    ax.hlines(rows, means["all_equal"], means["flagged_free"], color="0.5", lw=1)
    ax.plot(means["all_equal"], rows, "o", color="0.4", markerfacecolor="white", label="all items equal")
    ax.plot(means["flagged_free"], rows, "o", color=ALERT_COLOR, markersize=4, label="flagged free")

    populations = relabelled(means["population"], labels)
    names = [f"{population}: {factor}" for population, factor in zip(populations, means["factor"], strict=True)]
    ax.yaxis.tick_right()
    ax.set_yticks(rows, wrap_labels(names), fontsize=font_size, **PLAIN_TEXT)
    ax.set(ylim=_top_down_limits(len(means)), xlabel="Factor mean, against the reference")
    ax.spines[["top", "left"]].set_visible(False)
    ax.legend(handletextpad=0.1, columnspacing=0.8, **LEGEND_ABOVE_AXES)


def _top_down_limits(n_rows: int) -> tuple[float, float]:
    """Return limits for the y axis that put row 0 at the top, with 0.6 of a row to spare at either end."""
    return n_rows - 0.4, -0.6


def _add_axes_beside(ax: Axes) -> Axes:
    """Add and return axes to the right of `ax`. If that is part of a grid, the two share the room that it had."""
    cell = ax.get_subplotspec()
    if cell is None:
        return ax.inset_axes((1.08, 0, MEANS_PANEL_WIDTH, 1))
    panels = cell.subgridspec(1, 2, width_ratios=[1, MEANS_PANEL_WIDTH])
    ax.set_subplotspec(panels[0])
    return ax.figure.add_subplot(panels[1])
