"""The answer scale that ordinal items share, and the items that lack part of it.

An item's levels are the distinct values that were observed for it. Shapes: J items, and m categories on the scale.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.arrays import Array
from ...core.findings import Finding, about, listing
from ...core.types import Label
from .answers import Answers
from .missing_codes import shared_values

# A category that an item lacks is put down to chance if the other items suggest no more respondents than this for it.
RARE_CATEGORY_COUNT = 10
# A cumulative proportion this close to 0 or 1 differs from it only by rounding.
PROPORTION_ROUNDING = 1e-9


def on_common_labels(answers: Answers) -> Answers:
    """Recode the items whose labels are part of the longest list of labels, in its order, by their positions in it."""
    longest = max(answers.labels.values(), key=len, default=[])
    partial_items = [j for j, labels in answers.labels.items() if _is_part_of(labels, longest)]
    if not partial_items:
        return answers
    values = answers.values.copy()
    levels = list(answers.levels)
    labels = dict(answers.labels)
    declared = dict(answers.declared)
    for j in partial_items:
        new_positions = [longest.index(label) + 1.0 for label in answers.labels[j]]
        # Positions count from 1, which leaves entry 0 for a missing answer.
        recoding = np.array([np.nan, *new_positions])
        column = recoding[np.nan_to_num(values[:, j]).astype(int)]
        values[:, j] = column
        levels[j] = np.unique(column[~np.isnan(column)])
        labels[j] = longest
        declared[j] = np.array(new_positions)
    return replace(answers, values=values, levels=levels, labels=labels, declared=declared)


def _is_part_of(labels: list[Label], longest: list[Label]) -> bool:
    """Say whether `labels` are some but not all of `longest`, in the same order."""
    return len(labels) < len(longest) and labels == [label for label in longest if label in labels]


def unused_categories(answers: Answers) -> list[Finding]:
    """Report the items whose thresholds do not line up with the others', as a category below their highest is empty."""
    scale = shared_values(answers.levels)
    unused_by_item = {}
    for j, item_levels in enumerate(answers.levels):
        if item_levels is None:
            continue
        used = item_levels.tolist()
        possible = _possible_values(used, answers.declared.get(j), scale)
        unused = [value for value in possible if value < used[-1] and value not in used]
        if unused:
            unused_by_item[answers.names[j]] = " or ".join(answers.describe_answer(j, value) for value in unused)
    if not unused_by_item:
        return []
    cases = listing(f"{answer} to {name}" for name, answer in unused_by_item.items())
    message = (
        f"Nobody answered {cases}. Such an item has fewer thresholds, and its later ones move to earlier columns of "
        "thresholds_ and intercepts_; read them against categories_."
    )
    return [Finding("unused_category", message, tuple(unused_by_item), "data")]


def _possible_values(used: list[float], declared: Array | None, scale: list[float]) -> list[float]:
    """Return the values that an item could have taken, or none if that is not known.

    They are those that its type declares, from the start of the shared `scale` on. Without such a type they are the
    shared scale, if the item keeps to it and uses more than half of it.
    """
    if declared is not None:
        return [value for value in declared.tolist() if not scale or scale[0] <= value]
    if set(used) <= set(scale) and 2 * len(used) > len(scale):
        return scale
    return []


def rating_scale(answers: Answers, levels: list[Array]) -> tuple[list[Array], list[Finding]]:
    """Return equally many levels for every item, as the rating scale model needs, and findings on what that took.

    An item that merely lacks a category is given the scale of all items together. Scales that really differ in length
    are refused.
    """
    n_levels = np.array([len(item_levels) for item_levels in levels])
    scale = np.unique(np.concatenate(levels))
    declares_scale = [j in answers.declared and set(scale) <= set(answers.declared[j]) for j in range(len(levels))]
    all_declare_scale = all(declares_scale)

    equally_many = (n_levels == n_levels[0]).all()
    if equally_many and (len(scale) == n_levels[0] or not all_declare_scale):
        return levels, _other_values_findings(levels, answers.names)

    if not all_declare_scale:
        some_item_uses_all = len(scale) <= n_levels.max()
        if not (some_item_uses_all and _missed_by_chance(answers, scale, n_levels, declares_scale)):
            raise ValueError(_unequal_scales_message(n_levels, answers.names))
    message = (
        f"The rating scale model needs the same categories for every item, and {{items}} did not show all of "
        f"{listing(f'{value:g}' for value in scale)}. The absent ones were taken to be possible but unobserved."
    )
    findings = about("unequal_categories", answers.names, n_levels < len(scale), message, "data")
    return [scale] * len(levels), findings


def _other_values_findings(levels: list[Array], names: list[str]) -> list[Finding]:
    """Report the items whose levels are as many as the others' but are not the most common ones."""
    scales = [tuple(item_levels) for item_levels in levels]
    most_common = max(scales, key=scales.count)
    differs = [scale != most_common for scale in scales]
    message = (
        "The rating scale model needs the same categories for every item, but {items} has other values than the "
        "rest. Categories were matched in order; if the scales really differ, use item_model='graded'."
    )
    return about("unequal_categories", names, differs, message, "data")


def _unequal_scales_message(n_levels: Array, names: list[str]) -> str:
    most_common = np.bincount(n_levels).argmax()
    exceptions = [f"{name} has {count}" for name, count in zip(names, n_levels, strict=True) if count != most_common]
    return (
        f"The rating scale model needs every item to have the same categories. Most have {most_common}, but "
        f"{listing(exceptions)}. Use item_model='graded', or recode those items. If they do share the scale, declare "
        "it with X.astype(pandas.CategoricalDtype([lowest, ..., highest], ordered=True))."
    )


def _missed_by_chance(answers: Answers, scale: Array, n_levels: Array, declares_scale: list[bool]) -> bool:
    """Say whether the median item lacks under two categories, and every empty category would be rare anyway.

    Items whose type declares the whole scale may lack any category.
    """
    counts = np.array([answers.weights @ (answers.values == value) for value in scale]).T
    surprisingly_empty = (counts == 0) & (_expected_counts(counts) > RARE_CATEGORY_COUNT)
    undeclared = ~np.array(declares_scale)
    most_are_nearly_complete = np.median(n_levels) > len(scale) - 2
    return bool(most_are_nearly_complete and not surprisingly_empty[undeclared].any())


def _expected_counts(counts: Array) -> Array:
    """Return the counts (J, m) that the other items suggest for each item's categories, from those observed (J, m).

    Each is the smaller of two predictions: from the median thresholds over the items, and from those thresholds moved
    together to suit the item.
    """
    totals = counts.sum(axis=1, keepdims=True)
    cumulative = np.clip(np.cumsum(counts, axis=1)[:, :-1] / totals, 0.0, 1.0)
    # Half a respondent at either end keeps every threshold finite.
    thresholds = ndtri(np.clip(cumulative, 0.5 / totals, 1 - 0.5 / totals))
    median_thresholds = np.median(thresholds, axis=0)

    # An item's shift is its mean deviation over the thresholds that have answers on both sides.
    estimable = (cumulative > PROPORTION_ROUNDING) & (cumulative < 1 - PROPORTION_ROUNDING)
    deviations = (thresholds - median_thresholds) * estimable
    item_shifts = deviations.sum(axis=1, keepdims=True) / estimable.sum(axis=1, keepdims=True)

    shifted = _category_probabilities(median_thresholds + item_shifts)
    unshifted = _category_probabilities(median_thresholds)
    return totals * np.minimum(shifted, unshifted)


def _category_probabilities(thresholds: Array) -> Array:
    """Return the standard normal probabilities (..., m) of the categories that the thresholds (..., m - 1) cut off."""
    return np.diff(ndtr(thresholds), axis=-1, prepend=0, append=1)
