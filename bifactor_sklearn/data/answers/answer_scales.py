"""The answer scale that ordinal items share, and the items that lack part of it."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.arrays import Array
from ...core.findings import Finding, about, listing
from .answers import Answers
from .missing_codes import shared_values

# A category that an item lacks is put down to chance if the other items suggest fewer respondents than this for it.
RARE = 10


def on_common_labels(answers: Answers) -> Answers:
    """Where an item's labels are some of those of another, in the same order, give it that one's positions."""
    longest = max(answers.labels.values(), key=len, default=[])
    partial = [
        j
        for j, labels in answers.labels.items()
        if len(labels) < len(longest) and labels == [label for label in longest if label in labels]
    ]
    if not partial:
        return answers
    values, levels, declared = answers.values.copy(), list(answers.levels), dict(answers.declared)
    for j in partial:
        positions = np.array([np.nan, *(longest.index(label) + 1.0 for label in answers.labels[j])])
        values[:, j] = positions[np.nan_to_num(values[:, j]).astype(int)]
        levels[j], declared[j] = np.unique(values[:, j][~np.isnan(values[:, j])]), positions[1:]
    labels = answers.labels | dict.fromkeys(partial, longest)
    return replace(answers, values=values, levels=levels, labels=labels, declared=declared)


def unused_categories(answers: Answers) -> list[Finding]:
    """Items whose thresholds do not line up with the others', since a category below their highest went unused."""
    scale, skipped = shared_values(answers.levels), {}
    for j, found in enumerate(answers.levels):
        used = [] if found is None else found.tolist()
        if j in answers.declared:
            allowed = [value for value in answers.declared[j].tolist() if not scale or scale[0] <= value]
        else:
            allowed = scale if set(used) <= set(scale) and 2 * len(used) > len(scale) else []
        if unused := [value for value in allowed if used and value < used[-1] and value not in used]:
            labels = answers.labels.get(j)
            skipped[answers.names[j]] = " or ".join(repr(labels[int(v) - 1]) if labels else f"{v:g}" for v in unused)
    if not skipped:
        return []
    message = (
        f"Nobody answered {listing(f'{answer} to {name}' for name, answer in skipped.items())}. Such an item has fewer "
        "thresholds, and its later ones move to earlier columns of thresholds_ and intercepts_; read them against "
        "categories_."
    )
    return [Finding("unused_category", message, tuple(skipped), "data")]


def rating_scale(answers: Answers, levels: list[Array]) -> tuple[list[Array], list[Finding]]:
    """Levels of equal number for all items. An item that merely misses a category is lent the others' scale."""
    sizes, scale = np.array([len(found) for found in levels]), np.unique(np.concatenate(levels))
    declared = [j in answers.declared and set(scale) <= set(answers.declared[j]) for j in range(len(levels))]
    if (sizes == sizes[0]).all() and (len(scale) == sizes[0] or not all(declared)):
        scales = [tuple(found) for found in levels]
        usual_scale = max(scales, key=scales.count)
        message = (
            "The rating scale model needs the same categories for every item, but {items} has other values than the "
            "rest. Categories were matched in order; if the scales really differ, use item_model='graded'."
        )
        return levels, about("unequal_categories", answers.names, [s != usual_scale for s in scales], message, "data")
    if not all(declared) and (len(scale) > sizes.max() or not _missed_by_chance(answers, scale, sizes, declared)):
        usual = np.bincount(sizes).argmax()
        odd = listing(f"{name} has {size}" for name, size in zip(answers.names, sizes, strict=True) if size != usual)
        raise ValueError(
            f"The rating scale model needs every item to have the same categories. Most have {usual}, but {odd}. Use "
            "item_model='graded', or recode those items. If they do share the scale, declare it with "
            "X.astype(pandas.CategoricalDtype([lowest, ..., highest], ordered=True))."
        )
    message = (
        f"The rating scale model needs the same categories for every item, and {{items}} did not show all of "
        f"{listing(f'{value:g}' for value in scale)}. The absent ones were taken to be possible but unobserved."
    )
    return [scale] * len(levels), about("unequal_categories", answers.names, sizes < len(scale), message, "data")


def _missed_by_chance(answers: Answers, scale: Array, sizes: Array, declared: list[bool]) -> bool:
    """Whether every empty category would be rare anyway: on the usual thresholds, or on those moved to suit it."""
    counts = np.array([answers.weights @ (answers.values == value) for value in scale]).T
    totals = counts.sum(axis=1, keepdims=True)
    below = np.clip(np.cumsum(counts, axis=1)[:, :-1] / totals, 0.0, 1.0)
    inner = (below > 1e-9) & (below < 1 - 1e-9)
    cuts = ndtri(np.clip(below, 0.5 / totals, 1 - 0.5 / totals))
    usual = np.median(cuts, axis=0)
    shifts = ((cuts - usual) * inner).sum(axis=1, keepdims=True) / inner.sum(axis=1, keepdims=True)
    shares = [np.diff(ndtr(usual + shift), axis=1, prepend=0, append=1) for shift in (shifts, 0 * shifts)]
    unlikely = (counts == 0) & (totals * np.minimum(*shares) > RARE)
    return bool(np.median(sizes) > len(scale) - 2 and not unlikely[~np.array(declared)].any())
