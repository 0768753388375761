"""Plots of loading matrices. Lengths are in inches."""

import numpy as np

from ...core.arrays import Array
from ...core.checks import check_count
from ...core.types import Axes, Labels
from ...estimation.rotation.solutions import SALIENT
from ...reporting.formats.content import REVERSED_MARK
from ...reporting.reversed_factors import factor_labels
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import ALERT_COLOR, DEFAULT_FONT_SIZE, PLAIN_TEXT, get_axes, text_extent, wrap_labels
from .path_diagram import draw_path_diagram
from .rows import ItemRows

# The width of a factor's column: wide enough to print a loading in, or narrow where none is printed.
COLUMN_WIDTH = 0.65
NARROW_COLUMN_WIDTH = 0.24
# A solution's panel is at least this wide, to hold its title.
LEAST_PANEL_WIDTH = 1.7
MOST_COLORBAR_HEIGHT = 4
FACTOR_LINE_LENGTH = 20
# The cell of a loading larger than this is too dark for black text.
DARK_LOADING = 0.6


def plot_loadings(
    model: BifactorEstimator, *, cutoff: float = SALIENT, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """Plot the standardized loadings as a heatmap, with the items listed group by group.

    Loadings that are exactly zero are left blank.

    Parameters
    ----------
    model : fitted estimator
    cutoff : float, default=0.2
        Loadings of at least this absolute size are printed in their cells.
    labels : dict or Series, optional
        Maps the names of items or factors to the text to show.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    rows = ItemRows.of(model, labels)
    loadings = model.loadings_[rows.order]
    shown_names = factor_labels(model.factor_names_, fit_of(model).model.reversed_factors, labels)
    factor_names = wrap_labels(shown_names, FACTOR_LINE_LENGTH)
    # The factors' names are set at a slant, so they take up height in proportion to their length.
    names_height = 0.7 * text_extent(factor_names, DEFAULT_FONT_SIZE).width
    width = 1.8 + max(rows.name_width, 1.2) + COLUMN_WIDTH * len(factor_names)
    ax = get_axes(ax, width, height=rows.height + 0.9 + names_height)

    _draw_heatmap(ax, loadings, rows)
    ax.set_xticks(range(len(factor_names)), factor_names, rotation=40, ha="right", rotation_mode="anchor", **PLAIN_TEXT)
    is_printed = (np.abs(loadings) >= cutoff) & (loadings != 0)
    for row, column in np.argwhere(is_printed):
        loading = loadings[row, column]
        color = "white" if abs(loading) > DARK_LOADING else "black"
        ax.text(column, row, f"{loading:.2f}", ha="center", va="center", color=color, fontsize=rows.font_size)
    return ax


def plot_path_diagram(
    model: BifactorEstimator, *, cutoff: float = SALIENT, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """Draw the model as a path diagram, with its standardized estimates.

    The items run down the middle, with the general factor on their left and the group factors on their right. A
    second-order factor is drawn further right, beyond its first-order factors. The larger a loading, the thicker its
    path, and a negative one is dashed. Each loading is printed beside its item, in the colour of its factor.

    Parameters
    ----------
    model : fitted estimator
    cutoff : float, default=0.2
        A cross-loading, from a group factor other than the item's own, is drawn only if its absolute size reaches this.
        So is a correlation between factors that were rotated or learned from the data.
    labels : dict or Series, optional
        Maps the names of items or factors to the text to show.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    return draw_path_diagram(model, cutoff, labels, ax)


def plot_solutions(
    model: BifactorEstimator, *, n_solutions: int = 4, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """Plot the loadings of the best local minima side by side, as heatmaps.

    A rotation, or a search for the groups, can end in different solutions from different starts. Each is shown with its
    factors reordered and reflected to match the fitted model. Its title gives its rotation criterion, or else how much
    worse it is than the best on a chi-square scale, and the number of starts that reached it.

    Parameters
    ----------
    model : fitted estimator
        It must have ``solutions_``, which a confirmatory model does not.
    n_solutions : int, default=4
        The most solutions to show.
    labels : dict or Series, optional
        Maps the names of items to the text to show.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    rows = ItemRows.of(model, labels)
    check_count("n_solutions", n_solutions)
    if not hasattr(model, "solutions_"):
        raise ValueError(f"This {type(model).__name__} has no solutions_: its groups were given, not searched for.")
    solutions = model.solutions_[:n_solutions]
    factors = fit_of(model).model.factors
    n_factors = len(factors.names)
    # The panels make up one heatmap, in which a column of zeros leaves a blank between each and the next.
    columns_per_panel = n_factors + 1
    panel_width = max(LEAST_PANEL_WIDTH, NARROW_COLUMN_WIDTH * columns_per_panel)
    width = 1.6 + max(rows.name_width, 1.0) + len(solutions) * panel_width
    ax = get_axes(ax, width, height=rows.height + 1.7)

    blank_column = np.zeros((len(rows.order), 1))
    blocks = []
    for solution in solutions:
        aligned = factors.align(solution.loadings).columns(solution.loadings)
        blocks += [aligned[rows.order], blank_column]
    _draw_heatmap(ax, np.hstack(blocks[:-1]), rows)

    panel_starts = np.arange(len(solutions)) * columns_per_panel
    factor_columns = panel_starts[:, None] + np.arange(n_factors)
    tick_labels = ["g"] if factors.general else []
    tick_labels += [str(group) for group in range(1, factors.n_groups + 1)]
    ax.set_xticks(factor_columns.ravel(), tick_labels * len(solutions), fontsize=rows.font_size)
    caption = "General (g) and group factors" if factors.general else "Factors"
    ax.set_xlabel("\n".join([caption, *_reversed_columns(model, tick_labels, labels)]), **PLAIN_TEXT)
    _add_solution_titles(ax, model, centers=factor_columns.mean(axis=1))
    return ax


def _reversed_columns(model: BifactorEstimator, tick_labels: list[str], labels: Labels) -> list[str]:
    """Return a line such as "3: isolation (reversed)" for each marked factor, as the columns have only numbers."""
    shown_names = factor_labels(model.factor_names_, fit_of(model).model.reversed_factors, labels)
    columns = zip(tick_labels, shown_names, strict=True)
    return [f"{tick}: {name}" for tick, name in columns if name.endswith(REVERSED_MARK)]


def _draw_heatmap(ax: Axes, loadings: Array, rows: ItemRows) -> None:
    """Draw `loadings`, whose rows are already in the order of `rows`, with a colour bar. Exact zeros are blank."""
    nonzero = np.ma.masked_equal(loadings, 0)
    image = ax.imshow(nonzero, cmap="RdBu", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    ax.set_yticks(range(len(loadings)), rows.names, fontsize=rows.font_size, **PLAIN_TEXT)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    shrink = min(1.0, MOST_COLORBAR_HEIGHT / rows.height)
    ax.figure.colorbar(image, ax=ax, label="Standardized loading", shrink=shrink, ticks=[-1, -0.5, 0, 0.5, 1])


def _add_solution_titles(ax: Axes, model: BifactorEstimator, centers: Array) -> None:
    """Put a title above the panel at each of the `centers`, in red if its solution has collapsed."""
    top_axis = ax.secondary_xaxis("top")
    titles = [_solution_title(model, index) for index in range(len(centers))]
    top_axis.set_xticks(centers, titles, fontsize=9)
    top_axis.tick_params(length=0)
    top_axis.spines["top"].set_visible(False)
    for index, title in enumerate(top_axis.get_xticklabels()):
        title.set_color(ALERT_COLOR if model.solutions_[index].collapsed else "black")


def _solution_title(model: BifactorEstimator, index: int) -> str:
    """Return the title of one solution: its number, its state, how good it is and how often it was reached.

    A rotation is judged by its criterion, and anything else by how far it trails the best on a chi-square scale.
    """
    solution = model.solutions_[index]
    lines = [f"Solution {index}"]

    states = []
    if index == getattr(model, "solution_index_", 0):
        states.append("fitted")
    if solution.collapsed:
        states.append("collapsed")
    if states:
        lines.append(f"({', '.join(states)})")

    chi_square_difference = model.n_samples_ * (solution.value - model.solutions_[0].value)
    is_rotated = hasattr(model, "criterion_")
    if is_rotated:
        lines.append(f"criterion {solution.value:.5g}")
    elif index == 0:
        lines.append("best")
    else:
        lines.append(f"worse by {chi_square_difference:.1f}")

    lines.append("found once" if solution.count == 1 else f"found {solution.count} times")
    return "\n".join(lines)
