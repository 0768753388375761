"""Read the column that says which population each row is from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import is_count
from ...core.findings import Finding, listing
from ...core.types import Data, Key, Label, Vector
from .answers import Answers, read_answers
from .frames import default_names, from_polars, read_table
from .weights import check_row_order, read_weights

MOST_POPULATIONS = 100
# Under the first a population is refused, and under the second it gets a warning.
TINY, SMALL = 20, 100


def split_column(X: Data, by: Label) -> tuple[pd.DataFrame, pd.Series]:
    """The items, and the column `by`, which in an array is a position."""
    if hasattr(X, "get_columns"):
        X = pd.DataFrame({column.name: from_polars(column) for column in X.get_columns()})
    frame = X
    if not isinstance(X, pd.DataFrame):
        if np.ndim(X) != 2 or not (is_count(by) and -np.shape(X)[1] <= by < np.shape(X)[1]):
            raise ValueError(
                f"X has no column names, so by must be the position of its column of populations; got {by!r}. After a "
                "Pipeline step, call set_output(transform='pandas') on the Pipeline."
            )
        frame = pd.DataFrame(np.asarray(X, dtype=None if hasattr(X, "dtype") else object))
        frame.columns = default_names(frame.shape[1])
        by = frame.columns[by]
    labels = list(getattr(frame, "columns", []))
    if not pd.api.types.is_hashable(by):
        raise ValueError("by must be the name of X's column of populations. Add them to X, as with X.assign(sex=sex).")
    if labels.count(by) != 1:
        raise ValueError(
            f"by={by!r} must name one column of X, which holds each row's population beside the items. The columns are "
            f"{listing(map(repr, labels))}."
        )
    table = pd.DataFrame(frame, copy=False)
    column = table[by]
    missing = column.isna().to_numpy() | (column.astype(object) == "").fillna(False).to_numpy(dtype=bool)
    if missing.any():
        raise ValueError(
            f"Column {by!r} gives no population for {missing.sum():,} row(s), the first being row {missing.argmax()}. "
            f"Drop them, as with X.dropna(subset={by!r}), or give them a population."
        )
    return table.drop(columns=by), column


def population_numbers(column: pd.Series, labels: list[Label]) -> Array:
    """Each row's place among the `labels` of a fit. A model file may have kept a label only as its text."""
    codes, found = pd.factorize(column)
    texts = [str(label) for label in labels]
    places = [
        labels.index(each) if each in labels else texts.index(str(each)) if str(each) in texts else -1
        for each in found.tolist()
    ]
    if unknown := [repr(label) for label, place in zip(found.tolist(), places, strict=True) if place < 0]:
        raise ValueError(
            f"Column {column.name!r} holds {listing(unknown)}, but the model knows only the populations "
            f"{listing(map(repr, labels))}. Correct or drop those rows, or fit the model again with them."
        )
    return np.array(places)[codes]


@contextmanager
def in_population(label: Label) -> Iterator[None]:
    """Errors inside say which population they are about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In population {label!r}: {error}") from None


def of_population(label: Label, findings: list[Finding]) -> list[Finding]:
    return [replace(found, message=f"In population {label!r}: {found.message}") for found in findings]


@dataclass(frozen=True, eq=False)
class Populations:
    """Training answers, together and apart."""

    by: Label
    labels: list[Label]
    reference: int
    pooled: Answers
    parts: list[Answers]
    findings: list[Finding]

    @property
    def sizes(self) -> Array:
        return np.array([part.n_samples for part in self.parts], dtype=float)


def read_populations(
    X: Data, by: Label, reference: Label, sample_weight: Vector | None, reverse: Key, ordinal: bool
) -> Populations:
    """`ordinal` items must use the same categories in all."""
    check_row_order(X, sample_weight)
    items, column = split_column(X, by)
    weights = read_weights(sample_weight, len(column))
    numbers, labels = _sorted(column, weights > 0)
    if reference is not None and reference not in labels:
        raise ValueError(f"reference={reference!r} is not among the populations, {listing(map(repr, labels))}.")
    pooled, values = read_answers(items, weights, reverse), read_table(items).values
    sizes = np.bincount(numbers[weights > 0], (weights * ~np.isnan(values).all(axis=1))[weights > 0])
    least = max(TINY, len(pooled.names) + 1)
    if tiny := [f"{label!r} ({size:g})" for label, size in zip(labels, sizes, strict=True) if size < least]:
        raise ValueError(
            f"Column {column.name!r} has too few respondents in {listing(tiny)}: a population needs at least {least}. "
            "Drop those rows, or merge them with another population; a misspelt label counts as one of its own."
        )
    parts = []
    for number, label in enumerate(labels):
        rows = numbers == number
        with in_population(label):
            own = read_answers(
                pd.DataFrame(values[rows], columns=pooled.names, copy=False), weights[rows], screened=True
            )
            if ordinal:
                _check_categories(own, pooled)
        parts.append(replace(own, labels=pooled.labels, declared=pooled.declared, key=pooled.key))
    findings = list(pooled.findings)
    if small := [f"{label!r} ({size:g})" for label, size in zip(labels, sizes, strict=True) if size < SMALL]:
        message = (
            f"There are under {SMALL} respondents in {listing(small)}. Tests of invariance then miss much and run "
            "high, and a population's own estimates are unstable. Merge or drop small populations if you can."
        )
        findings.append(Finding("small_population", message, kind="data"))
    return Populations(by, labels, 0 if reference is None else labels.index(reference), pooled, parts, findings)


def _sorted(column: pd.Series, counted: Array) -> tuple[Array, list[Label]]:
    numbers = np.full(len(column), -1)
    numbers[counted], found = pd.factorize(column[counted], sort=True)
    if not 2 <= len(found) <= MOST_POPULATIONS:
        cure = "Use the estimator alone." if len(found) < 2 else "Merge some, or cut a continuous variable into bands."
        raise ValueError(
            f"Column {column.name!r} holds {len(found):,} population(s); there must be at least 2, and the limit is "
            f"{MOST_POPULATIONS}. {cure}"
        )
    return numbers, found.tolist()


def _check_categories(own: Answers, pooled: Answers) -> None:
    absent = []
    for j, (used, every) in enumerate(zip(own.levels, pooled.levels, strict=True)):
        for value in [] if used is None or every is None else np.setdiff1d(every, used):
            shown = repr(pooled.labels[j][int(value) - 1]) if j in pooled.labels else f"{value:g}"
            absent.append(f"{shown} to {pooled.names[j]!r}")
    if absent:
        raise ValueError(
            f"nobody gave the answer {listing(absent, 40)}, though others did, so the thresholds cannot be compared. "
            "Merge such a category with its neighbour in all rows, or merge populations."
        )
