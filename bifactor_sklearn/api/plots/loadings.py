"""Pictures of loading matrices."""

import numpy as np

from ...core.arrays import Array
from ...core.checks import check_count
from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from ...estimation.rotation.solutions import SALIENT
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import PLAIN, axes, extent, wrapped
from .path_diagram import draw_paths
from .rows import ItemRows


def _heatmap(ax: Axes, values: Array, rows: ItemRows) -> None:
    image = ax.imshow(
        np.ma.masked_equal(values, 0), cmap="RdBu", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"
    )
    ax.set_yticks(range(len(values)), rows.names, fontsize=rows.size, **PLAIN)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(
        image, ax=ax, label="Standardized loading", shrink=min(1.0, 4 / rows.height), ticks=[-1, -0.5, 0, 0.5, 1]
    )


def plot_loadings(
    model: BifactorEstimator, *, cutoff: float = SALIENT, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """A heatmap of the loadings, by group. Those of at least `cutoff` are written in; exact zeros are blank.

    `labels` maps the names of items or factors to the text to show.
    """
    rows = ItemRows.of(model, labels)
    values, names = model.loadings_[rows.order], wrapped(relabelled(model.factor_names_, labels), 20)
    ax = axes(ax, 1.8 + max(rows.width, 1.2) + 0.65 * len(names), rows.height + 0.9 + 0.7 * extent(names, 10)[0])
    _heatmap(ax, values, rows)
    ax.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor", **PLAIN)
    for row, column in np.argwhere((np.abs(values) >= cutoff) & (values != 0)):
        color = "white" if abs(values[row, column]) > 0.6 else "black"
        ax.text(column, row, f"{values[row, column]:.2f}", ha="center", va="center", color=color, fontsize=rows.size)
    return ax


def plot_path_diagram(
    model: BifactorEstimator, *, cutoff: float = SALIENT, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """The general factor on the left, the items, and the group factors on the right; or a second-order factor beyond.

    Paths are as wide as their loadings and dashed if negative, and each loading stands beside its item in its factor's
    colour. An item's path to another group than its own is drawn if it reaches `cutoff`, and so is a correlation
    between factors that were rotated or learned. `labels` maps the names of items or factors to the text to show.
    """
    return draw_paths(model, cutoff, labels, ax)


def plot_solutions(
    model: BifactorEstimator, *, n_solutions: int = 4, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """The best local minima side by side, aligned to the fitted model, with their values and counts.

    `labels` maps the names of items to the text to show.
    """
    rows = ItemRows.of(model, labels)
    check_count("n_solutions", n_solutions)
    if not hasattr(model, "solutions_"):
        raise ValueError(f"This {type(model).__name__} has no solutions_: its groups were given, not searched for.")
    solutions, factors = model.solutions_[:n_solutions], fit_of(model).model.factors
    width = len(factors.names)
    ax = axes(ax, 1.6 + max(rows.width, 1.0) + len(solutions) * max(1.7, 0.24 * (width + 1)), rows.height + 1.7)
    panels = [factors.align(s.loadings).columns(s.loadings)[rows.order] for s in solutions]
    _heatmap(ax, np.hstack([np.pad(panel, ((0, 0), (0, 1))) for panel in panels])[:, :-1], rows)
    places = np.arange(len(solutions))[:, None] * (width + 1) + np.arange(width)
    ticks = [*["g"][: factors.general], *map(str, range(1, factors.n_groups + 1))]
    ax.set_xticks(places.ravel(), ticks * len(solutions), fontsize=rows.size)
    ax.set_xlabel("General (g) and group factors" if factors.general else "Factors")
    top = ax.secondary_xaxis("top")
    titles = [_title(model, index) for index in range(len(solutions))]
    top.set_xticks(places.mean(axis=1), titles, fontsize=9)
    top.tick_params(length=0)
    top.spines["top"].set_visible(False)
    for text, solution in zip(top.get_xticklabels(), solutions, strict=True):
        text.set_color("firebrick" if solution.collapsed else "black")
    return ax


def _title(model: BifactorEstimator, index: int) -> str:
    """A rotation is judged by its criterion, and anything else by how far it trails the best on a chi-square scale."""
    solution, rotated = model.solutions_[index], hasattr(model, "criterion_")
    states = ["fitted"] if index == getattr(model, "solution_index_", 0) else []
    states += ["collapsed"] if solution.collapsed else []
    behind = model.n_samples_ * (solution.value - model.solutions_[0].value)
    penalized_evidence = f"criterion {solution.value:.5g}" if rotated else f"worse by {behind:.1f}" if index else "best"
    starts = "found once" if solution.count == 1 else f"found {solution.count} times"
    return "\n".join([f"Solution {index}", *([f"({', '.join(states)})"] if states else []), penalized_evidence, starts])
