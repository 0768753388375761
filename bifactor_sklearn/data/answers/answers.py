"""The training data that every estimator starts from."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, unique_rows
from ...core.findings import Finding, listing
from ...core.types import Data, Key, Label, Vector
from .categories import find_levels
from .frames import READER, read_table, separator_hint
from .matching import read_key
from .overlap import Overlap
from .screening import screen, unlinked_forms
from .weights import check_row_order, examine_weights, read_weights

# Weights and repeated rows give the same moments only to within rounding, which a determined fit absorbs. With few
# rows the optimum is often not unique, and rounding would choose among the optima; scikit-learn's check of weights,
# on fewer rows than items, is such a case. So small samples are sorted and merged, which gives the same bits at no
# cost. A large one would have to be copied.
CANONICAL_ROWS = 256


@dataclass
class Answers:
    """The rows that count: those with a positive weight and at least one answer."""

    values: Array
    weights: Array
    names: list[str]
    labels: dict[int, list[Label]]
    levels: list[Array | None]  # each column's distinct values; None where there are too many for an ordinal item
    overlap: Overlap | None  # None if there are no gaps
    declared: dict[int, Array]  # the values that a column's type allows, where it says
    key: Array | None  # minus one for a reverse-keyed item, if the user has said which are
    design_effect: float  # how many times survey weights overstate the sample
    findings: list[Finding]

    @property
    def n_samples(self) -> float:
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    def selective_gaps(self) -> bool:
        """Whether who answered what depends on the answers, which biases correlations taken pair by pair."""
        return self.overlap is not None and bool(self.overlap.selected(self.design_effect).any())

    @property
    def many_gaps(self) -> bool:
        """Whether such correlations are too poor a start to rest on."""
        return self.overlap is not None and (self.overlap.is_sparse() or self.selective_gaps)


def column_ranges(values: Array, names: list[str]) -> tuple[Array, Array, bool]:
    """Each column's lowest and highest value, and whether any answer is missing. Infinities are refused."""
    low = values.min(axis=0)
    has_gaps = bool(np.isnan(low).any())
    if has_gaps:
        low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    for j in np.flatnonzero(np.isinf(low) | np.isinf(high)):
        row = np.flatnonzero(np.isinf(values[:, j]))[0]
        raise ValueError(
            f"Column {names[j]!r} holds {values[row, j]} in row {row}. Correct it, or set it to NaN for no answer."
        )
    return low, high, has_gaps


def read_answers(X: Data, sample_weight: Vector | None = None, reverse: Key = None, screened: bool = False) -> Answers:
    """Validate training data, refusing what cannot be fitted and noting what looks like a mistake.

    Rows that were `screened` as part of a larger table are not searched for odd codes again.
    """
    check_row_order(X, sample_weight)
    table = read_table(X)
    values, names = table.values, table.names
    if len(names) < 2:
        raise ValueError(
            f"X has 1 feature(s), the column {names[0][:80]!r}; a factor model needs at least 2 items."
            + (separator_hint(names) or " If it was read from a file, check sep= and skiprows=.")
            + READER
        )
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise ValueError(f"More than one column is named {listing(repeated)}. Give each item its own name.")
    _refuse_matrix(values)
    key = read_key(reverse, names)
    weights = read_weights(sample_weight, len(values))
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    low, high, has_gaps = column_ranges(values, names)
    if np.isnan(low).any():
        empty = listing(repr(names[j]) for j in np.flatnonzero(np.isnan(low)))
        shifted = " If the file's rows end in a separator, the columns have shifted: read it with index_col=False."
        hint = shifted + READER if np.isnan(low[-1]) and not names[-1].startswith("Unnamed") else ""
        cure = "Drop it, as with X.dropna(axis=1, how='all')."
        raise ValueError(f"Column {empty} is empty: nobody answered it. {cure}{hint}")
    if has_gaps:
        answered = (~np.isnan(values)).sum(axis=1)
        if not answered.all():
            values, weights = values[answered > 0], weights[answered > 0]
        has_gaps = bool(answered[answered > 0].min() < len(names))
    if weights.sum() < 2:
        raise ValueError(
            f"X has {len(values)} sample(s) with answers, of total weight {weights.sum():g}; at least 2 are needed. "
            "Weights are frequencies, so they should add up to the number of respondents."
        )
    if (low == high).any():
        shown = [
            f"{names[j]!r} (always {table.labels[j][int(low[j]) - 1] if j in table.labels else format(low[j], 'g')})"
            for j in np.flatnonzero(low == high).tolist()
        ]
        raise ValueError(
            f"Column {listing(shown)} is constant: with one observed category it says nothing of any factor. Drop it."
        )
    levels = find_levels(values, low, high, has_gaps)
    design_effect, findings = examine_weights(values, weights, levels)
    if not screened:
        findings += screen(replace(table, values=values), weights, levels, np.array([low, high]))
    if has_gaps and answered.max() < len(names):
        findings += unlinked_forms(values, names)
    if len(values) <= CANONICAL_ROWS:
        first, inverse = unique_rows(np.where(np.isnan(values), np.nan, values + 0.0))
        values, weights = values[first], np.bincount(inverse, weights)
    overlap = Overlap.of(values, weights) if has_gaps else None
    return Answers(values, weights, names, table.labels, levels, overlap, table.declared, key, design_effect, findings)


def _refuse_matrix(values: Array) -> None:
    if values.shape[0] != values.shape[1] or len(values) < 3 or not (np.diag(values) > 0).all():
        return
    below, above = np.tril(values, -1), np.triu(values, 1).T
    triangle = not np.nan_to_num(below).any() or not np.nan_to_num(above).any()
    if triangle or np.allclose(below, above, rtol=1e-3, atol=1e-3):
        raise ValueError(
            "X is square and symmetric or triangular, so it looks like a correlation or covariance matrix, not like "
            "respondents' answers. Use fit_covariance(X, n_samples=...) on a linear estimator."
        )
