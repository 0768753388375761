"""Pictures of loading matrices."""

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._types import Axes
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from ..inputs.parameters import check_count
from ..rotation.solutions import SALIENT, by_group
from .canvas import PLAIN, axes, labels


def _rows(model: BifactorEstimator) -> tuple[Array, float, float]:
    """Items in the order of their groups, the figure's height and the size of its text."""
    check_is_fitted(model)
    n_items = len(model.item_names_)
    return (
        by_group(model.item_groups_),
        min(1.6 + (0.3 if n_items <= 30 else 0.19) * n_items, 40),
        9 if n_items <= 30 else 7.5,
    )


def _heatmap(ax: Axes, values: Array, names: list[str], size: float) -> None:
    image = ax.imshow(
        np.ma.masked_equal(values, 0), cmap="RdBu", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"
    )
    ax.set_yticks(range(len(names)), labels(names), fontsize=size, **PLAIN)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(
        image, ax=ax, label="Standardized loading", shrink=min(1.0, 15 / len(names)), ticks=[-1, -0.5, 0, 0.5, 1]
    )


def plot_loadings(model: BifactorEstimator, *, cutoff: float = SALIENT, ax: Axes | None = None) -> Axes:
    """A heatmap of the loadings, by group. Those of at least `cutoff` are written in; exact zeros are blank."""
    order, height, size = _rows(model)
    values = model.loadings_[order]
    ax = axes(ax, 3 + 0.65 * values.shape[1], height)
    _heatmap(ax, values, [model.item_names_[j] for j in order], size)
    names = labels(model.factor_names_)
    ax.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor", **PLAIN)
    for row, column in np.argwhere((np.abs(values) >= cutoff) & (values != 0)):
        color = "white" if abs(values[row, column]) > 0.6 else "black"
        ax.text(column, row, f"{values[row, column]:.2f}", ha="center", va="center", color=color, fontsize=size)
    return ax


def plot_solutions(model: BifactorEstimator, *, n_solutions: int = 4, ax: Axes | None = None) -> Axes:
    """The best local minima side by side, aligned to the fitted model, with their values and counts."""
    order, height, size = _rows(model)
    check_count("n_solutions", n_solutions)
    if not hasattr(model, "solutions_"):
        raise ValueError(f"This {type(model).__name__} has no solutions_: its groups were given, not searched for.")
    solutions, width = model.solutions_[:n_solutions], len(model.factor_names_)
    ax = axes(ax, 2.6 + len(solutions) * max(1.5, 0.24 * (width + 1)), height + 0.6)
    factors = fit_of(model).model.factors
    panels = [factors.align(s.loadings).columns(s.loadings)[order] for s in solutions]
    _heatmap(
        ax,
        np.hstack([np.pad(panel, ((0, 0), (0, 1))) for panel in panels])[:, :-1],
        [model.item_names_[j] for j in order],
        size,
    )
    places = np.arange(len(solutions))[:, None] * (width + 1) + np.arange(width)
    ax.set_xticks(places.ravel(), ["g", *map(str, range(1, width))] * len(solutions), fontsize=size)
    ax.set_xlabel("General (g) and group factors")
    for index, (solution, columns) in enumerate(zip(solutions, places, strict=True)):
        state = ", collapsed" if solution.collapsed else ""
        title = f"solutions_[{index}]\nvalue {solution.value:.5g}\ncount {solution.count}{state}"
        color = "firebrick" if solution.collapsed else "black"
        ax.text(columns.mean(), -0.7, title, ha="center", va="bottom", fontsize=9, color=color)
    return ax


def plot_path_diagram(model: BifactorEstimator, *, cutoff: float = SALIENT, ax: Axes | None = None) -> Axes:
    """The general factor on the left, the items, and the group factors on the right.

    Paths are as wide as their loadings and dashed if negative. An item's path to another group than its own is drawn
    if it reaches `cutoff`, and so is a correlation between group factors.
    """
    order, height, size = _rows(model)
    ax = axes(ax, 8.5, height)
    values, members = model.loadings_[order], fit_of(model).model.factors.members[order]
    n_items, n_factors = values.shape
    rows, names = np.arange(n_items), labels(model.item_names_[j] for j in order)
    half = 0.03 + 0.0058 * max(map(len, names)) * size / 9
    heights = np.array([rows[members[:, k]].mean() if members[:, k].any() else n_items - 1.0 for k in range(n_factors)])
    gap = min(1.6, n_items / n_factors)
    ranks = np.argsort(heights[1:], kind="stable") + 1
    heights[ranks] = np.maximum.accumulate(heights[ranks] - gap * np.arange(len(ranks))) + gap * np.arange(len(ranks))
    places = np.where(np.arange(n_factors) == 0, -0.46, 0.44)
    for row, name in zip(rows, names, strict=True):
        ax.fill([-half, half, half, -half], row + np.array([-0.42, -0.42, 0.42, 0.42]), fc="0.96", ec="0.4", lw=0.6)
        ax.text(0, float(row), name, ha="center", va="center", fontsize=size, **PLAIN)
    for row, k in np.argwhere(members | (np.abs(values) >= cutoff)):
        value, side = values[row, k], np.sign(places[k])
        color = "0.35" if k == 0 else f"C{(k - 1) % 10}"
        style = {
            "color": color,
            "lw": 0.4 + 1.8 * abs(value),
            "ls": "--" if value < 0 else "-",
            "shrinkA": 0,
            "shrinkB": 0,
        }
        end = side * (half + 0.075)
        ax.annotate(
            "",
            (end, row),
            (places[k], heights[k]),
            arrowprops={"arrowstyle": "-|>", "mutation_scale": 8, **style},
            zorder=1,
        )
        if k == 0 or k == model.item_groups_[order[row]]:
            ax.text(
                side * (half + 0.038), row, f"{value:.2f}", ha="center", va="center", fontsize=size - 0.5, color=color
            )
        else:
            spot = end + 0.3 * (places[k] - end), row + 0.3 * (heights[k] - row)
            ax.text(
                *spot,
                f"{value:.2f}",
                fontsize=size - 1.5,
                color=color,
                ha="center",
                va="center",
                bbox={"fc": "white", "ec": "none", "pad": 0.5},
            )
    for k, name in enumerate(labels(model.factor_names_)):
        oval = {
            "boxstyle": "round,pad=0.45,rounding_size=0.9",
            "fc": "white",
            "ec": "0.35" if k == 0 else f"C{(k - 1) % 10}",
        }
        ax.text(places[k], heights[k], name, ha="center", va="center", fontsize=9, bbox=oval, zorder=4, **PLAIN)
    turn = np.linspace(0, np.pi, 40)
    phi = model.factor_correlation_
    for k, other in np.argwhere((np.abs(np.triu(phi, 1)) >= cutoff) & (phi != 0)):
        middle, radius = (heights[k] + heights[other]) / 2, abs(heights[k] - heights[other]) / 2
        reach = 0.06 + 0.4 * radius / n_items
        ax.plot(0.47 + reach * np.sin(turn), middle + radius * np.cos(turn), color="0.6", lw=0.8, zorder=2)
        ax.text(
            0.47 + reach,
            middle,
            f"{phi[k, other]:.2f}",
            fontsize=size - 1,
            ha="center",
            va="center",
            bbox={"fc": "white", "ec": "none", "pad": 0.5},
        )
    ax.set(xlim=(-0.56, 0.72 if np.triu(phi, 1).any() else 0.58), ylim=(max(n_items - 0.3, heights.max() + 0.8), -0.7))
    ax.set_axis_off()
    return ax
