"""The picture of differential item functioning."""

import numpy as np
import pandas as pd

from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from .canvas import PLAIN, axes, extent, open_frame, wrapped

MOST_MEANS = 24


def plot_differential_functioning(table: pd.DataFrame, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """The table of `differential_functioning`: each item's effect, and beside it how the flagged ones move the means.

    Of many populations, the means that move most are shown. `labels` maps names to the text to show.
    """
    if not isinstance(table, pd.DataFrame) or "effect_size" not in table or "factor_means" not in table.attrs:
        raise ValueError("plot_differential_functioning needs the DataFrame that differential_functioning returns.")
    means = pd.DataFrame(table.attrs["factor_means"])
    means = means.loc[means["change"].abs().nlargest(MOST_MEANS).index.sort_values()]
    names, size, rows = wrapped(relabelled(table.index, labels)), 9 if len(table) <= 30 else 7.5, np.arange(len(table))
    width, n_lines = extent(names, size)
    ax = axes(ax, 9 + width, 1.6 + max(len(table) * (0.08 + n_lines * size / 62), 0.3 * len(means)))
    ax.barh(rows, table["effect_size"], 0.7, color="0.75")
    flagged = ax.barh(rows, table["effect_size"].where(table["flagged"], 0.0), 0.7, color="firebrick")
    limits = table.index.map(table.attrs["min_effect"])
    (limit,) = ax.plot(limits, rows, "|", color="black", markersize=10)
    ax.set_yticks(rows, names, fontsize=size, **PLAIN)
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel="Difference in expected answer at equal factors")
    ax.legend(
        [flagged, limit],
        ["flagged", "smallest effect to flag"],
        frameon=False,
        ncols=2,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )

    side, places = _beside(ax), np.arange(len(means))
    side.axvline(0, color="0.8", lw=0.8)
    side.hlines(places, means["all_equal"], means["flagged_free"], color="0.5", lw=1)
    side.plot(means["all_equal"], places, "o", color="0.4", markerfacecolor="white", label="all items equal")
    side.plot(means["flagged_free"], places, "o", color="firebrick", markersize=4, label="flagged free")
    pairs = zip(relabelled(means["population"], labels), relabelled(means["factor"], labels), strict=True)
    side.yaxis.tick_right()
    side.set_yticks(places, wrapped(f"{population}: {factor}" for population, factor in pairs), fontsize=size, **PLAIN)
    side.set(ylim=(len(means) - 0.4, -0.6), xlabel="Factor mean, against the reference")
    side.spines[["top", "left"]].set_visible(False)
    side.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), handletextpad=0.1, columnspacing=0.8)
    return open_frame(ax)


def _beside(ax: Axes) -> Axes:
    """New axes in part of the room that these had."""
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((1.08, 0, 0.7, 1))
    halves = place.subgridspec(1, 2, width_ratios=[1, 0.7])
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])
