"""Read the known item parameters of a graded response model.

Shapes: J items, K factors of which the general factor is the first, and at most m categories an item.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Categories, Label, Matrix
from ..answers.categories import padded
from ..answers.frames import MAX_ITEMS, axis_labels, default_names
from ..answers.matching import by_item, check_general_first, general_first
from .groups import check_group_limit, factor_names, group_columns


@dataclass
class GivenItems:
    """Item parameters that the user gave, checked and matched to each other."""

    slopes: Array  # (J, K)
    intercepts: Array  # (J, m - 1), falling along each row and padded with NaN
    groups: Array  # (J,) the column of each item's group factor, or -1 if it has none
    names: list[str]
    named: bool  # whether the user named the items
    factor_names: list[str]
    levels: list[Array]  # the numbers that stand for each item's categories, in rising order
    labels: list[list[Label] | None]  # each item's categories, unless they are those very numbers


def read_calibration(slopes: Matrix, intercepts: Matrix, categories: Categories) -> GivenItems:
    """Check the slopes, the intercepts and the categories of the items, and match them by label or by position."""
    if isinstance(slopes, pd.Series):
        slopes = slopes.to_frame()
    slopes = general_first(slopes)
    slope_matrix = _slope_matrix(slopes)
    n_items, n_factors = slope_matrix.shape

    row_labels = axis_labels(slopes, 0)
    given_names = _if_all_text(row_labels)
    names = given_names or default_names(n_items)
    column_names = _if_all_text(axis_labels(slopes, 1))
    factors = ["general", *column_names[1:]] if column_names else factor_names(n_factors - 1)
    check_general_first(slope_matrix, factors, "slopes")
    groups = _read_groups(slope_matrix, names, factors)

    # Labels that are not text do not name the items, but the other arguments are still matched by them.
    row_keys = [str(label) for label in row_labels or names]
    intercept_matrix = _read_intercepts(by_item(intercepts, row_keys, "intercepts"), names)
    n_intercepts = np.isfinite(intercept_matrix).sum(axis=1)
    if isinstance(categories, Mapping):
        categories = pd.Series({name: list(scale) for name, scale in categories.items()})
    scales = _read_scales(by_item(categories, row_keys, "categories"), n_intercepts)
    _check_scales(scales, n_intercepts, names)
    levels, labels = _levels_and_labels(scales)

    return GivenItems(
        slopes=slope_matrix,
        intercepts=intercept_matrix,
        groups=groups,
        names=names,
        named=given_names is not None,
        factor_names=factors,
        levels=levels,
        labels=labels,
    )


def _refuse_items(flagged: Array | np.bool_, names: list[str], message: str) -> None:
    """Raise an error if any item is flagged, with the names of those items in place of ``{items}`` in the message."""
    if flagged.any():
        raise ValueError(message.format(items=listing(np.array(names)[flagged])))


def _if_all_text(labels: list[Label] | None) -> list[str] | None:
    """Return the labels if all are strings, and None otherwise."""
    if labels is None:
        return None
    strings = [label for label in labels if isinstance(label, str)]
    return strings if len(strings) == len(labels) else None


def _slope_matrix(slopes: Matrix) -> Array:
    """Return the slopes as a matrix (J, K), in which a blank is zero. A vector holds the slopes of one factor."""
    matrix = np.array(slopes, dtype=float)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or not matrix.size or np.isinf(matrix).any():
        raise ValueError("slopes must be a matrix of finite numbers, items by factors, with the general factor first.")
    check_group_limit(matrix.shape[1] - 1)
    return np.nan_to_num(matrix)


def _read_groups(slopes: Array, names: list[str], factors: list[str]) -> Array:
    """Return the column (J,) of each item's group factor, or -1, if the slopes have a bifactor pattern."""
    in_group = slopes[:, 1:] != 0
    in_several = in_group.sum(axis=1) > 1
    _refuse_items(
        in_several, names, "slopes has {items} on more than one group factor; a bifactor item has one at most."
    )
    empty = ~in_group.any(axis=0)
    if empty.any():
        raise ValueError(f"slopes has no item on {listing(np.array(factors[1:])[empty])}. Drop that column.")
    return group_columns(in_group)


def _read_intercepts(intercepts: Matrix, names: list[str]) -> Array:
    """Return the intercepts as a matrix (J, m - 1) that is padded with NaN. The given rows may differ in length."""
    rows = intercepts if isinstance(intercepts, list | tuple) else np.asarray(intercepts, dtype=float)
    if len(rows) != len(names):
        raise ValueError(f"intercepts has {len(rows)} rows, but slopes has {len(names)}: give one for each item.")
    matrix = padded([np.atleast_1d(np.asarray(row, dtype=float)) for row in rows])
    n_finite = np.isfinite(matrix).sum(axis=1)
    width = n_finite.max()
    matrix = matrix[:, :width]

    should_be_finite = np.arange(width) < n_finite[:, None]
    badly_padded = (np.isfinite(matrix) != should_be_finite).any(axis=1)
    _refuse_items(
        (n_finite == 0) | badly_padded,
        names,
        "The intercepts of {items} must be finite, with NaN only as padding at the end.",
    )
    not_falling = (np.diff(matrix, axis=1) >= 0).any(axis=1)
    _refuse_items(
        not_falling,
        names,
        "The intercepts of {items} must fall along the row: they are for answering above each category. From "
        "thresholds or difficulties b with a slope a, take -a * b.",
    )
    return matrix


def _read_scales(categories: Categories, n_intercepts: Array) -> list[list[Label]]:
    """Return each item's categories, from one list for all items or one for each. By default they count from 0."""
    if categories is None:
        return [list(range(count + 1)) for count in n_intercepts]
    entries = at_most("categories", categories, MAX_ITEMS)
    item_scales = [entry for entry in entries if isinstance(entry, Collection) and not isinstance(entry, str | bytes)]
    if item_scales:
        return [at_most("categories", scale, MAX_ITEMS) for scale in item_scales]
    common_scale = [entry for entry in entries if isinstance(entry, Hashable)]
    return [common_scale] * len(n_intercepts)


def _check_scales(scales: list[list[Label]], n_intercepts: Array, names: list[str]) -> None:
    if len(scales) != len(names):
        raise ValueError(f"categories has {len(scales)} entries, but there are {len(names)} items.")
    mismatched = [
        len(scale) != count + 1 or len(set(scale)) < len(scale)
        for scale, count in zip(scales, n_intercepts, strict=True)
    ]
    _refuse_items(
        np.array(mismatched), names, "categories must give {items} one distinct value more than it has intercepts."
    )


def _levels_and_labels(scales: list[list[Label]]) -> tuple[list[Array], list[list[Label] | None]]:
    """Let rising numbers stand for themselves. Any other categories are labels, with their positions from 1."""
    levels: list[Array] = []
    labels: list[list[Label] | None] = []
    for scale in scales:
        if _is_rising_numbers(scale):
            levels.append(np.array(scale, dtype=float))
            labels.append(None)
        else:
            levels.append(np.arange(1.0, len(scale) + 1))
            labels.append(scale)
    return levels, labels


def _is_rising_numbers(scale: list[Label]) -> bool:
    if not all(isinstance(value, Real) for value in scale):
        return False
    return bool((np.diff(np.array(scale, dtype=float)) > 0).all())
