"""Plots of an item response model: category curves, information and item fit. Lengths are in inches."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ...core.arrays import Array
from ...core.checks import is_count
from ...core.findings import listing
from ...core.types import Axes, Data, Label, Labels, Vector
from ...data.answers.matching import relabelled
from ...models.graded.item_tables import ItemByRest, item_by_rest
from ..estimators.access import read_weighted, scoring_of, unfrozen
from ..estimators.graded_irt import GradedBifactorIRT
from .canvas import (
    DEFAULT_HEIGHT,
    N_COLORS,
    PLAIN_TEXT,
    Z_95,
    add_legend,
    get_axes,
    open_frame,
    text_extent,
    wrap_labels,
)

# The values of the general factor at which curves are drawn.
THETA = np.linspace(-4, 4, 161)
THETA_LIMITS = (THETA[0], THETA[-1])
TITLE_LINE_LENGTH = 50

LEGEND_BESIDE_AXES = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
LEGEND_FONT_SIZE = 8
LINES_PER_LEGEND_COLUMN = 48
# Each time the colours run out, the curves go on in the next of these styles.
LINE_STYLES = ["-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (3, 4))]

# Rest scores are pooled into bands of about this many respondents, within these limits on the number of bands.
RESPONDENTS_PER_BAND = 60
FEWEST_BANDS = 3
MOST_BANDS = 15
# This stands in for the count of a rest score that nobody has, to avoid dividing by zero.
TINY_COUNT = 1e-12


def plot_category_curves(
    model: GradedBifactorIRT, item: Label, *, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """Plot the probability of each answer to one item against the general factor.

    The probabilities are averaged over the item's group factor.

    Parameters
    ----------
    model : fitted GradedBifactorIRT
    item : str or int
        The name of the item, or its position counted from 0.
    labels : dict or Series, optional
        Maps the names of items to the text to show, such as their wording.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    (position,) = _item_positions(model, [item])
    ax = get_axes(ax)
    categories = model.categories_[position]
    probabilities = model.category_probabilities(THETA)[:, position, : len(categories)]
    curves = ax.plot(THETA, probabilities)
    names = [f"{category:g}" if isinstance(category, float) else category for category in categories]
    add_legend(ax, curves, names, title="Answer", **LEGEND_BESIDE_AXES)
    _set_item_title(ax, model.item_names_[position], labels)
    ax.set(xlabel="General factor", ylabel="Probability", ylim=(0, 1), xlim=THETA_LIMITS)
    return open_frame(ax)


def plot_information(
    model: GradedBifactorIRT,
    items: Label | Iterable[Label] | None = None,
    *,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the information about the general factor that the whole test gives, or that each of some items gives.

    Parameters
    ----------
    model : fitted GradedBifactorIRT
    items : str, int or a list of them, optional
        The names of the items, or their positions counted from 0. Each gets a curve of its own. By default the one
        curve is that of the whole test.
    labels : dict or Series, optional
        Maps the names of items to the text to show, such as their wording.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if items is None:
        items = []
    elif isinstance(items, str) or not isinstance(items, Iterable):
        items = [items]
    positions = _item_positions(model, items)
    if positions:
        ax = _draw_item_information(model, positions, labels, ax)
        ylabel = "Item information"
    else:
        ax = get_axes(ax)
        ax.plot(THETA, model.test_information(THETA))
        ylabel = "Test information"
    ax.set(xlabel="General factor", ylabel=ylabel, xlim=THETA_LIMITS)
    ax.set_ylim(bottom=0)
    return open_frame(ax)


def _draw_item_information(model: GradedBifactorIRT, positions: list[int], labels: Labels, ax: Axes | None) -> Axes:
    """Draw a curve for each item. The legend gets its own room beside them, in as many columns as its lines need."""
    names = relabelled([model.item_names_[position] for position in positions], labels)
    extent = text_extent(wrap_labels(names), LEGEND_FONT_SIZE)
    n_columns = math.ceil(len(names) * extent.n_lines / LINES_PER_LEGEND_COLUMN)
    n_rows = math.ceil(len(names) / n_columns)
    # An entry of the legend is a stretch of its curve, and its name.
    entry_width = extent.width + 0.7
    entry_height = 0.06 + 0.13 * extent.n_lines
    ax = get_axes(ax, width=6.0 + n_columns * entry_width, height=max(DEFAULT_HEIGHT, 0.6 + n_rows * entry_height))

    curves = ax.plot(THETA, model.item_information(THETA)[:, positions])
    for index, curve in enumerate(curves):
        style, color = divmod(index, N_COLORS)
        curve.set(color=f"C{color}", linestyle=LINE_STYLES[style % len(LINE_STYLES)])
    add_legend(ax, curves, names, fontsize=LEGEND_FONT_SIZE, ncols=n_columns, handlelength=3, **LEGEND_BESIDE_AXES)
    return ax


def plot_item_fit(
    model: GradedBifactorIRT,
    X: Data,
    item: Label,
    *,
    sample_weight: Vector | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one item's observed mean answer, and the mean that the model expects, against the sum of the other items.

    Respondents with similar sums are pooled into bands. Dots show each band's observed mean, and the line its expected
    mean. If the model is right, a dot falls within the shaded limits in 95% of samples. The plot uses the rows that the
    model's `item_fit` would.

    Parameters
    ----------
    model : fitted GradedBifactorIRT
    X : array-like or data frame of shape (n_samples, n_items)
        The answers, with a row for each respondent.
    item : str or int
        The name of the item, or its position counted from 0.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights: the number of respondents that each row stands for.
    labels : dict or Series, optional
        Maps the names of items to the text to show, such as their wording.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    (position,) = _item_positions(model, [item])
    fit = unfrozen(model)._fitted()
    values, weights = read_weighted(model, X, sample_weight)
    by_rest = item_by_rest(fit, position, values, weights, scoring_of(model))
    answer_values = fit.model.codebook.ordinal_levels()[position]
    bands = _rest_score_bands(by_rest, answer_values)

    ax = get_axes(ax)
    lower = bands.expected_mean - Z_95 * bands.standard_error
    upper = bands.expected_mean + Z_95 * bands.standard_error
    shading = ax.fill_between(bands.rest_score, lower, upper, color="C0", alpha=0.2, lw=0)
    (expected_line,) = ax.plot(bands.rest_score, bands.expected_mean, color="C0")
    (observed_dots,) = ax.plot(bands.rest_score, bands.observed_mean, "o", color="black", markersize=4)
    add_legend(ax, [observed_dots, expected_line, shading], ["observed", "expected", "95% of samples"])
    _set_item_title(ax, model.item_names_[position], labels)
    xlabel = f"Sum of the other items ({bands.n_respondents:,.0f} respondents)"
    ax.set(xlabel=xlabel, ylabel="Mean answer", ylim=answer_values[[0, -1]])
    return open_frame(ax)


class _Bands(NamedTuple):
    """Bands of the rest score, which is the sum of the other items. Each array has an entry for each band."""

    rest_score: Array  # the band's mean rest score
    observed_mean: Array  # its mean answer to the item
    expected_mean: Array  # the mean answer that the model expects
    standard_error: Array  # the standard error of the observed mean, if the model is right
    n_respondents: float  # in all the bands


def _rest_score_bands(by_rest: ItemByRest, answer_values: Array) -> _Bands:
    """Pool the rest scores into bands of about equal size, and compute the mean answers in those that are not empty.

    The counts have a row for each of the item's `answer_values`, and a column for each rest score from 0 up.
    """
    observed_counts = by_rest.observed
    expected_counts = by_rest.expected
    n_by_score = observed_counts.sum(axis=0)
    n_respondents = n_by_score.sum()
    n_bands = np.clip(n_respondents // RESPONDENTS_PER_BAND, FEWEST_BANDS, MOST_BANDS)
    percentile_ranks = (np.cumsum(n_by_score) - n_by_score / 2) / n_respondents
    band_of_score = (percentile_ranks * n_bands).astype(int)
    n_by_band = np.bincount(band_of_score, n_by_score)
    is_filled = n_by_band > 0
    n_by_band = n_by_band[is_filled]

    def mean_by_band(totals_by_score: Array) -> Array:
        return np.bincount(band_of_score, totals_by_score)[is_filled] / n_by_band

    expected_totals = answer_values @ expected_counts
    # The expected sum of squared deviations from the mean answer, among those who have each rest score.
    sums_of_squares = answer_values**2 @ expected_counts - expected_totals**2 / np.maximum(n_by_score, TINY_COUNT)
    return _Bands(
        rest_score=mean_by_band(by_rest.rest_totals),
        observed_mean=mean_by_band(answer_values @ observed_counts),
        expected_mean=mean_by_band(expected_totals),
        standard_error=np.sqrt(mean_by_band(sums_of_squares) / n_by_band),
        n_respondents=n_respondents,
    )


def _item_positions(model: GradedBifactorIRT, items: Iterable[Label]) -> list[int]:
    """Check that `model` is a fitted graded model, and return the positions of items given by name or by position."""
    if not isinstance(unfrozen(model), GradedBifactorIRT):
        raise TypeError(f"Item curves need a GradedBifactorIRT; got {type(model).__name__}.")
    check_is_fitted(model)
    names = model.item_names_
    positions = []
    for item in items:
        if str(item) in names:
            positions.append(names.index(str(item)))
        elif is_count(item) and 0 <= item < len(names):
            positions.append(item)
        else:
            raise ValueError(
                f"{item!r} is neither the name nor the position of an item. The items are {listing(names)}."
            )
    return positions


def _set_item_title(ax: Axes, item_name: str, labels: Labels) -> None:
    (title,) = wrap_labels(relabelled([item_name], labels), TITLE_LINE_LENGTH)
    ax.set_title(title, **PLAIN_TEXT)
