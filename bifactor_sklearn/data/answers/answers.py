"""The training data that every estimator starts from.

Shapes: n rows and J items.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, unique_rows
from ...core.findings import Finding, listing
from ...core.types import Data, Key, Label, Vector
from .categories import find_levels
from .frames import READER, Table, read_table, separator_hint
from .matching import read_key
from .overlap import Overlap
from .repeated_people import repeated_people
from .screening import screen, unlinked_forms
from .weights import check_row_order, examine_weights, read_weights

# Weights and repeated rows give the same moments only to within rounding, which a determined fit absorbs. With few
# rows the optimum is often not unique, and rounding would choose among the optima; scikit-learn's check of weights,
# on fewer rows than items, is such a case. So samples of up to this many rows are sorted and merged, which gives the
# same bits at no cost. A large one would have to be copied.
MAX_MERGED_ROWS = 256
# A square X is taken for a matrix if it is symmetric to within this, which allows for entries rounded in print.
SYMMETRY_TOLERANCE = 1e-3
# A message shows this many characters of a name that may be a whole misread line.
MAX_NAME_SHOWN = 80


@dataclass
class Answers:
    """The rows that count: those with a positive weight and at least one answer."""

    values: Array  # (n, J), with NaN for a missing answer
    weights: Array  # (n,) frequencies
    names: list[str]
    labels: dict[int, list[Label]]  # for each column of ordered labels, the labels whose positions from 1 it holds
    levels: list[Array | None]  # each column's distinct values; None where there are too many for an ordinal item
    overlap: Overlap | None  # the pairwise moments; None if no answer is missing
    declared: dict[int, Array]  # the values that a column's type allows, where it says
    key: Array | None  # (J,) -1 for a reverse-keyed item and 1 for the others, if the user has said which are
    design_effect: float  # how many times survey weights overstate the sample
    findings: list[Finding]

    @property
    def n_samples(self) -> float:
        """The sum of the weights, as an integer if it is whole."""
        total = float(self.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    def selective_gaps(self) -> bool:
        """Whether who answered what depends on the answers, which biases correlations taken pair by pair."""
        if self.overlap is None:
            return False
        return bool(self.overlap.predicts_missingness(self.design_effect).any())

    @property
    def has_heavy_missingness(self) -> bool:
        """Whether missing answers are so many or so selective that pairwise correlations are too poor to start from."""
        if self.overlap is None:
            return False
        return self.overlap.is_sparse() or self.selective_gaps

    def describe_answer(self, item: int, value: float) -> str:
        """Write a value of the item in this column for a message: as its quoted label, or as a number."""
        if item in self.labels:
            return repr(self.labels[item][int(value) - 1])
        return f"{value:g}"


class ColumnRanges(NamedTuple):
    """The range of each column's answers, which is NaN for a column with none."""

    low: Array  # (J,)
    high: Array  # (J,)
    has_missing: bool  # whether any answer at all is missing


def column_ranges(values: Array, names: list[str]) -> ColumnRanges:
    """Find the lowest and the highest value in each column of `values` (n, J). Infinities are refused."""
    # The plain minimum is NaN if an answer is missing, so it doubles as the test for that.
    low = values.min(axis=0)
    has_missing = bool(np.isnan(low).any())
    if has_missing:
        low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)

    infinite_columns = np.flatnonzero(np.isinf(low) | np.isinf(high))
    if len(infinite_columns):
        j = infinite_columns[0]
        row = np.flatnonzero(np.isinf(values[:, j]))[0]
        raise ValueError(
            f"Column {names[j]!r} holds {values[row, j]} in row {row}. Correct it, or set it to NaN for no answer."
        )
    return ColumnRanges(low, high, has_missing)


def read_answers(X: Data, sample_weight: Vector | None = None, reverse: Key = None, screened: bool = False) -> Answers:
    """Validate training data, refusing what cannot be fitted and noting what looks like a mistake.

    Rows that were `screened` as part of a larger table are not searched for odd codes again.
    """
    check_row_order(X, sample_weight)
    table = read_table(X)
    values = table.values
    names = table.names
    _check_item_names(names)
    _refuse_matrix(values)
    key = read_key(reverse, names)
    given_weights = read_weights(sample_weight, len(values))

    values, weights = _keep_rows(values, given_weights, given_weights > 0)
    low, high, has_missing = column_ranges(values, names)
    _refuse_empty_columns(np.isnan(low), names)
    has_complete_row = True
    if has_missing:
        n_answered = (~np.isnan(values)).sum(axis=1)
        has_answer = n_answered > 0
        values, weights = _keep_rows(values, weights, has_answer)
        # The empty rows may have been the only ones with missing answers.
        has_missing = bool(n_answered[has_answer].min() < len(names))
        has_complete_row = n_answered.max() == len(names)
    _check_sample_size(weights)
    _refuse_constant_columns(low, high, table)

    levels = find_levels(values, low, high, has_missing)
    design_effect, findings = examine_weights(values, weights, levels)
    if not screened:
        findings += screen(replace(table, values=values), weights, levels, np.array([low, high]))
        findings += repeated_people(X, table.values, names, given_weights)
    if not has_complete_row:
        findings += unlinked_forms(values, names)

    if len(values) <= MAX_MERGED_ROWS:
        values, weights = _merge_equal_rows(values, weights)
    return Answers(
        values=values,
        weights=weights,
        names=names,
        labels=table.labels,
        levels=levels,
        overlap=Overlap.of(values, weights) if has_missing else None,
        declared=table.declared,
        key=key,
        design_effect=design_effect,
        findings=findings,
    )


def _keep_rows(values: Array, weights: Array, kept: Array) -> tuple[Array, Array]:
    """Return the values and the weights of the rows marked in `kept`, without a copy if those are all."""
    if kept.all():
        return values, weights
    return values[kept], weights[kept]


def _merge_equal_rows(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct rows, in an order that depends on their content alone, and their summed weights."""
    # Rows are compared as bytes, so every NaN is given the same bits, and adding zero turns -0.0 into 0.0.
    comparable = np.where(np.isnan(values), np.nan, values + 0.0)
    first, inverse = unique_rows(comparable)
    return values[first], np.bincount(inverse, weights)


def _check_item_names(names: list[str]) -> None:
    """Require at least two items, each with a name of its own."""
    if len(names) < 2:
        hint = separator_hint(names) or " If it was read from a file, check sep= and skiprows=."
        raise ValueError(
            f"X has 1 feature(s), the column {names[0][:MAX_NAME_SHOWN]!r}; a factor model needs at least 2 items."
            f"{hint}{READER}"
        )
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise ValueError(f"More than one column is named {listing(repeated)}. Give each item its own name.")


def _refuse_matrix(values: Array) -> None:
    """Refuse a correlation or covariance matrix, or one triangle of it, that was passed in place of answers."""
    n_rows, n_columns = values.shape
    if n_rows != n_columns or n_rows < 3 or not (np.diag(values) > 0).all():
        return
    lower = np.tril(values, -1)
    mirrored_upper = np.triu(values, 1).T
    is_triangular = not np.nan_to_num(lower).any() or not np.nan_to_num(mirrored_upper).any()
    if is_triangular or np.allclose(lower, mirrored_upper, rtol=SYMMETRY_TOLERANCE, atol=SYMMETRY_TOLERANCE):
        raise ValueError(
            "X is square and symmetric or triangular, so it looks like a correlation or covariance matrix, not like "
            "respondents' answers. Use fit_covariance(X, n_samples=...) on a linear estimator."
        )


def _refuse_empty_columns(is_empty: Array, names: list[str]) -> None:
    if not is_empty.any():
        return
    empty = listing(repr(names[j]) for j in np.flatnonzero(is_empty))
    message = f"Column {empty} is empty: nobody answered it. Drop it, as with X.dropna(axis=1, how='all')."
    if is_empty[-1] and not names[-1].startswith("Unnamed"):
        message += " If the file's rows end in a separator, the columns have shifted: read it with index_col=False."
        message += READER
    raise ValueError(message)


def _check_sample_size(weights: Array) -> None:
    if weights.sum() < 2:
        raise ValueError(
            f"X has {len(weights)} sample(s) with answers, of total weight {weights.sum():g}; at least 2 are needed. "
            "Weights are frequencies, so they should add up to the number of respondents."
        )


def _refuse_constant_columns(low: Array, high: Array, table: Table) -> None:
    constant = []
    for j in np.flatnonzero(low == high).tolist():
        answer = table.labels[j][int(low[j]) - 1] if j in table.labels else f"{low[j]:g}"
        constant.append(f"{table.names[j]!r} (always {answer})")
    if constant:
        raise ValueError(
            f"Column {listing(constant)} is constant: with one observed category it says nothing of any factor. "
            "Drop it."
        )
