"""The ordered categories of ordinal items."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import Array, blocks
from ...core.findings import Finding, listing

MAX_CATEGORIES = 30
UNKNOWN_POLICIES = ("nearest", "missing", "error")
HEAD_ROWS = 1000


def find_levels(values: Array, low: Array, high: Array, has_gaps: bool) -> list[Array | None]:
    """Each column's sorted distinct values, or None where there are more than an ordinal item may have."""
    small_integers = _integer_levels(values, low, high, has_gaps)
    if small_integers is not None:
        return [found if len(found) <= MAX_CATEGORIES else None for found in small_integers]
    head = np.sort(values[:HEAD_ROWS], axis=0)
    levels: list[Array | None] = [None] * values.shape[1]
    for j in np.flatnonzero((np.diff(head, axis=0) > 0).sum(axis=0) < MAX_CATEGORIES):
        found = head[:, j] if len(values) <= HEAD_ROWS else np.sort(pd.unique(values[:, j]))
        found = found[np.concatenate([[True], found[1:] > found[:-1]])]
        levels[j] = found if len(found) <= MAX_CATEGORIES else None
    return levels


def _integer_levels(values: Array, low: Array, high: Array, has_gaps: bool) -> list[Array] | None:
    """The usual case in one pass: each value from 0 to 15 sets one bit of its column's mask."""
    if low.min() < 0 or high.max() > 15:
        return None
    seen = np.zeros(values.shape[1], dtype=np.uint16)
    for rows in blocks(len(values), 2**16 // values.shape[1]):
        block = np.fmax(values[rows], low) if has_gaps else values[rows]
        whole = block.astype(np.int32)
        if (whole != block).any():
            return None
        seen |= np.bitwise_or.reduce(np.uint16(1) << whole.astype(np.uint16), axis=0)
    return [np.array([value for value in range(16) if mask >> value & 1], dtype=float) for mask in seen.tolist()]


def require_ordinal(levels: Sequence[Array | None], names: Sequence[str]) -> list[Array]:
    many = [repr(name) for name, found in zip(names, levels, strict=True) if found is None]
    if many:
        raise ValueError(
            f"Column {listing(many)} has more than {MAX_CATEGORIES} distinct values, the limit for an ordinal item. "
            "Drop it if it is an ID or a total, round or bin it, or use a linear estimator with correlation='pearson'."
        )
    return [found for found in levels if found is not None]


def encode(
    values: Array, levels: Sequence[Array], names: Sequence[str], handle_unknown: str = "error"
) -> tuple[Array, list[Finding]]:
    """Category numbers from 0, with -1 for no answer, and a finding if some values were not among the levels."""
    codes = np.empty(values.shape, dtype=np.int8)
    unknown = {}
    for j, known in enumerate(levels):
        column = np.ascontiguousarray(values[:, j])
        nearest = (column > (known[1:, None] + known[:-1, None]) / 2).sum(axis=0, dtype=np.int8)
        strange = np.abs(known[nearest] - column) > 1e-5 * np.diff(known).min()
        if strange.any():
            shown = listing((f"{value:g}" for value in np.unique(column[strange])), 3)
            unknown[names[j]] = f"{shown} (known: {known[0]:g} to {known[-1]:g})"
            if handle_unknown == "missing":
                nearest[strange] = -1
        nearest[np.isnan(column)] = -1
        codes[:, j] = nearest
    if not unknown or handle_unknown == "missing":
        return codes, []
    cases = listing(f"{name!r} holds {shown}" for name, shown in unknown.items())
    found = f"Categories that the model does not know: {cases}."
    if handle_unknown == "error":
        raise ValueError(
            f"{found} Check the coding (with from_parameters, its categories=). If it is right, set handle_unknown to "
            "'nearest' or 'missing'."
        )
    message = f"{found} Each was scored as the nearest known category; handle_unknown='missing' would skip them."
    return codes, [Finding("unknown_category", message, tuple(unknown), "data")]


def category_counts(codes: Array, weights: Array, width: int) -> Array:
    """Weighted counts (n_items, width) of each item's categories."""
    return np.array([np.bincount(column + 1, weights, width + 1)[1:] for column in codes.T])


def normal_thresholds(counts: Array) -> Array:
    """Normal quantiles (n_items, width - 1) that cut off the observed proportions, padded with NaN."""
    below = np.cumsum(counts, axis=1)[:, :-1]
    above = np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]
    tail = ndtri(np.minimum(below, above) / (below + above))
    return np.where(above > 0, np.where(below <= above, tail, -tail), np.nan)


def padded(rows: Sequence[Array]) -> Array:
    """Rows of unequal length as one array, filled out with NaN."""
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def edges(thresholds: Array) -> Array:
    """Padded thresholds with open ends added: category t lies between ``edges[:, t]`` and ``edges[:, t + 1]``."""
    return np.pad(np.nan_to_num(thresholds, nan=np.inf), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))


def within_range(
    values: Array, low: Array, high: Array, names: Sequence[str], handle_unknown: str
) -> tuple[Array, list[Finding]]:
    """For scores that take answers as plain numbers: deal with those outside the range that the model expects."""
    outside = (values < low) | (values > high)
    if not outside.any():
        return values, []
    if handle_unknown == "missing":
        return np.where(outside, np.nan, values), []
    columns = np.flatnonzero(outside.any(axis=0)).tolist()
    shown = listing(f"{names[j]!r} holds {values[outside[:, j], j][0]:g}" for j in columns)
    found = f"Answers outside the range of the training data: {shown}. Check their coding, and for missing-value codes."
    if handle_unknown == "error":
        raise ValueError(found)
    message = f"{found} They were scored as they are; handle_unknown='missing' would skip them."
    return values, [Finding("out_of_range", message, tuple(names[j] for j in columns), "data")]


def category_variances(counts: Array, levels: Array) -> Array:
    """Of items whose categories have these weights and values (J, m), the latter padded with NaN."""
    shares, values = counts / counts.sum(axis=1, keepdims=True), np.nan_to_num(levels - levels[:, :1])
    return (shares * values**2).sum(axis=1) - (shares * values).sum(axis=1) ** 2
