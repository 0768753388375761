"""Curves of an item response model."""

from collections.abc import Iterable

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ...core.arrays import Array
from ...core.checks import is_count
from ...core.findings import listing
from ...core.types import Axes, Data, Label, Labels, Vector
from ...data.answers.matching import relabelled
from ...models.graded.item_tables import item_by_rest
from ..estimators.access import read_weighted, scoring_of, unfrozen
from ..estimators.graded_irt import GradedBifactorIRT
from .canvas import PLAIN, axes, extent, legend, open_frame, wrapped

THETA = np.linspace(-4, 4, 161)
LEGEND_LINES = 48
DASHES = ["-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (3, 4))]
OUTSIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


def _positions(model: GradedBifactorIRT, items: Iterable[Label]) -> list[int]:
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
            known = listing(names)
            raise ValueError(f"{item!r} is neither the name nor the position of an item. The items are {known}.")
    return positions


def plot_category_curves(
    model: GradedBifactorIRT, item: Label, *, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """The probability of each category of one item (a name or a position), with its group factor averaged out.

    `labels` maps the names of items to the text to show.
    """
    (j,) = _positions(model, [item])
    ax, categories = axes(ax), model.categories_[j]
    lines = ax.plot(THETA, model.category_probabilities(THETA)[:, j, : len(categories)])
    legend(ax, lines, [f"{c:g}" if isinstance(c, float) else c for c in categories], title="Answer", **OUTSIDE)
    ax.set_title(wrapped(relabelled([model.item_names_[j]], labels), 50)[0], **PLAIN)
    ax.set(xlabel="General factor", ylabel="Probability", ylim=(0, 1), xlim=THETA[[0, -1]])
    return open_frame(ax)


def plot_information(
    model: GradedBifactorIRT,
    items: Label | Iterable[Label] | None = None,
    *,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Information about the general factor: that of the whole test, or of each of `items` (names or positions).

    `labels` maps the names of items to the text to show.
    """
    if isinstance(items, str) or not isinstance(items, Iterable):
        items = [] if items is None else [items]
    chosen = _positions(model, items)
    if chosen:
        # The legend gets its own room beside the curves, in as many columns as its lines need.
        names = relabelled([model.item_names_[j] for j in chosen], labels)
        width, n_lines = extent(wrapped(names), 8)
        n_columns = -(-len(chosen) * n_lines // LEGEND_LINES)
        n_rows = -(-len(chosen) // n_columns)
        ax = axes(ax, 6.0 + n_columns * (width + 0.7), max(4.2, 0.6 + n_rows * (0.06 + 0.13 * n_lines)))
        lines = ax.plot(THETA, model.item_information(THETA)[:, chosen])
        for index, line in enumerate(lines):
            line.set(color=f"C{index % 10}", linestyle=DASHES[index // 10 % len(DASHES)])
        legend(ax, lines, names, fontsize=8, ncols=n_columns, handlelength=3, **OUTSIDE)
    else:
        ax = axes(ax)
        ax.plot(THETA, model.test_information(THETA))
    ax.set(xlabel="General factor", ylabel="Item information" if chosen else "Test information", xlim=THETA[[0, -1]])
    ax.set_ylim(bottom=0)
    return open_frame(ax)


def plot_item_fit(
    model: GradedBifactorIRT,
    X: Data,
    item: Label,
    *,
    sample_weight: Vector | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """One item's mean answer against the model's, in bands of the sum of the other items, with 95% limits of chance.

    It uses the rows that `item_fit` would. `labels` maps the names of items to the text to show.
    """
    (j,) = _positions(model, [item])
    fit = unfrozen(model)._fitted()
    counts, expected = item_by_rest(fit, j, *read_weighted(model, X, sample_weight), scoring_of(model))
    people, answers = counts.sum(axis=0), fit.model.codebook.ordinal_levels()[j]
    bands = ((np.cumsum(people) - people / 2) / people.sum() * np.clip(people.sum() // 60, 3, 15)).astype(int)

    def means(totals: Array) -> Array:
        sizes = np.bincount(bands, people)
        return np.bincount(bands, totals)[sizes > 0] / sizes[sizes > 0]

    places, due = means(people * np.arange(len(people))), answers @ expected
    variances = means(answers**2 @ expected - due**2 / np.maximum(people, 1e-12))
    margin = 1.96 * np.sqrt(variances / np.bincount(bands, people)[np.bincount(bands, people) > 0])
    ax = axes(ax)
    chance = ax.fill_between(places, means(due) - margin, means(due) + margin, color="C0", alpha=0.2, lw=0)
    lines = ax.plot(places, means(due), color="C0") + ax.plot(
        places, means(answers @ counts), "o", color="black", markersize=4
    )
    legend(ax, [lines[1], lines[0], chance], ["observed", "expected", "95% of samples"])
    ax.set_title(wrapped(relabelled([model.item_names_[j]], labels), 50)[0], **PLAIN)
    ax.set(
        xlabel=f"Sum of the other items ({people.sum():,.0f} respondents)", ylabel="Mean answer", ylim=answers[[0, -1]]
    )
    return open_frame(ax)
