"""Read known item parameters."""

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
from .groups import check_group_limit, factor_names


@dataclass
class GivenItems:
    slopes: Array
    intercepts: Array
    groups: Array
    names: list[str]
    named: bool
    factor_names: list[str]
    levels: list[Array]
    labels: list[list[Label] | None]


def read_calibration(slopes: Matrix, intercepts: Matrix, categories: Categories) -> GivenItems:
    slopes = general_first(slopes.to_frame() if isinstance(slopes, pd.Series) else slopes)
    matrix = np.array(slopes, dtype=float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not matrix.size or np.isinf(matrix).any():
        raise ValueError("slopes must be a matrix of finite numbers, items by factors, with the general factor first.")
    matrix = np.nan_to_num(matrix)
    check_group_limit(matrix.shape[1] - 1)
    given_names, given_titles = _text(axis_labels(slopes, 0)), _text(axis_labels(slopes, 1))
    named, names = given_names is not None, given_names or default_names(len(matrix))
    titles = ["general", *given_titles[1:]] if given_titles else factor_names(matrix.shape[1] - 1)

    def refuse(chosen: Array | np.bool_, problem: str) -> None:
        if chosen.any():
            raise ValueError(problem.format(listing(np.array(names)[chosen])))

    check_general_first(matrix, titles, "slopes")
    loaded = matrix[:, 1:] != 0
    refuse(loaded.sum(axis=1) > 1, "slopes has {} on more than one group factor; a bifactor item has one at most.")
    if not loaded.any(axis=0).all():
        raise ValueError(
            f"slopes has no item on {listing(np.array(titles[1:])[~loaded.any(axis=0)])}. Drop that column."
        )
    rows_named = [str(label) for label in axis_labels(slopes, 0) or names]
    intercepts = by_item(intercepts, rows_named, "intercepts")
    rows = intercepts if isinstance(intercepts, list | tuple) else np.asarray(intercepts, dtype=float)
    if len(rows) != len(matrix):
        raise ValueError(f"intercepts has {len(rows)} rows, but slopes has {len(matrix)}: give one for each item.")
    steps = padded([np.atleast_1d(np.asarray(row, dtype=float)) for row in rows])
    sizes = np.isfinite(steps).sum(axis=1)
    steps, leading = steps[:, : sizes.max()], np.arange(steps.shape[1]) < sizes[:, None]
    refuse(
        (sizes == 0) | (np.isfinite(steps) != leading[:, : sizes.max()]).any(axis=1),
        "The intercepts of {} must be finite, with NaN only as padding at the end.",
    )
    refuse(
        (np.diff(steps, axis=1) >= 0).any(axis=1),
        "The intercepts of {} must fall along the row: they are for answering above each category. From thresholds or "
        "difficulties b with a slope a, take -a * b.",
    )

    if isinstance(categories, Mapping):
        categories = pd.Series({name: list(scale) for name, scale in categories.items()})
    scales = _scales(by_item(categories, rows_named, "categories"), sizes)
    if len(scales) != len(matrix):
        raise ValueError(f"categories has {len(scales)} entries, but there are {len(matrix)} items.")
    wrong = [len(scale) != size + 1 or len(set(scale)) < len(scale) for scale, size in zip(scales, sizes, strict=True)]
    refuse(np.array(wrong), "categories must give {} one distinct value more than it has intercepts.")
    numeric = [_is_rising(scale) for scale in scales]
    levels = [
        np.array(scale, dtype=float) if plain else np.arange(1.0, len(scale) + 1)
        for scale, plain in zip(scales, numeric, strict=True)
    ]
    labels = [None if plain else scale for scale, plain in zip(scales, numeric, strict=True)]
    groups = np.where(loaded.any(axis=1), loaded @ np.arange(1, matrix.shape[1]), -1)
    return GivenItems(matrix, steps, groups, names, named, titles, levels, labels)


def _text(labels: list[Label] | None) -> list[str] | None:
    words = [label for label in labels or [] if isinstance(label, str)]
    return words if words == labels else None


def _scales(categories: Categories, sizes: Array) -> list[list[Label]]:
    """Each item's answers, from one list for all or one for each."""
    if categories is None:
        return [list(range(size + 1)) for size in sizes]
    entries = at_most("categories", categories, MAX_ITEMS)
    lists = [entry for entry in entries if isinstance(entry, Collection) and not isinstance(entry, str | bytes)]
    if lists:
        return [at_most("categories", entry, MAX_ITEMS) for entry in lists]
    return [[entry for entry in entries if isinstance(entry, Hashable)]] * len(sizes)


def _is_rising(scale: list[Label]) -> bool:
    return all(isinstance(value, Real) for value in scale) and bool((np.diff(np.array(scale, dtype=float)) > 0).all())
