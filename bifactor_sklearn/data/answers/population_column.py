"""Read the column that says which population each row is from, and divide the answers by it.

Shapes: n rows, J items and P populations.
"""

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
from .label_codes import codes_among_labels
from .weights import check_row_order, read_weights

MAX_POPULATIONS = 100
# A population with fewer respondents than this is refused.
MIN_POPULATION_SIZE = 20
# A population with fewer respondents than this gets a warning.
SMALL_POPULATION_SIZE = 100


def split_column(X: Data, by: Label) -> tuple[pd.DataFrame, pd.Series]:
    """Return the items of X, and apart from them its column of populations. For an array, `by` is a position."""
    if hasattr(X, "get_columns"):
        frame = pd.DataFrame({column.name: from_polars(column) for column in X.get_columns()})
    elif isinstance(X, pd.DataFrame):
        frame = pd.DataFrame(X, copy=False)
    else:
        frame, by = _name_columns(X, by)

    column_names = list(frame.columns)
    if not pd.api.types.is_hashable(by):
        raise ValueError("by must be the name of X's column of populations. Add them to X, as with X.assign(sex=sex).")
    if column_names.count(by) != 1:
        raise ValueError(
            f"by={by!r} must name one column of X, which holds each row's population beside the items. The columns are "
            f"{listing(map(repr, column_names))}."
        )
    column = frame[by]
    is_blank = (column.astype(object) == "").fillna(False).to_numpy(dtype=bool)
    missing = column.isna().to_numpy() | is_blank
    if missing.any():
        raise ValueError(
            f"Column {by!r} gives no population for {missing.sum():,} row(s), the first being row {missing.argmax()}. "
            f"Drop them, as with X.dropna(subset={by!r}), or give them a population."
        )
    return frame.drop(columns=by), column


def _name_columns(X: Data, position: Label) -> tuple[pd.DataFrame, str]:
    """Return an array or nested lists as a frame with the default names, and the name of the column at `position`."""
    if np.ndim(X) != 2 or not (is_count(position) and -np.shape(X)[1] <= position < np.shape(X)[1]):
        raise ValueError(
            f"X has no column names, so by must be the position of its column of populations; got {position!r}. After "
            "a Pipeline step, call set_output(transform='pandas') on the Pipeline."
        )
    # Nested lists are read as objects, so that populations given as text do not turn the answers into text too.
    dtype = None if hasattr(X, "dtype") else object
    frame = pd.DataFrame(np.asarray(X, dtype=dtype))
    frame.columns = default_names(frame.shape[1])
    return frame, frame.columns[position]


def population_numbers(column: pd.Series, labels: list[Label]) -> Array:
    """Return each row's place (n,) among the `labels` of a fit's populations."""
    codes, distinct = pd.factorize(column)
    # A model file may have kept a label only as its text.
    label_texts = [str(label) for label in labels]
    places = []
    unknown = []
    for label in distinct.tolist():
        if label in labels:
            places.append(labels.index(label))
        elif str(label) in label_texts:
            places.append(label_texts.index(str(label)))
        else:
            unknown.append(repr(label))
    if unknown:
        raise ValueError(
            f"Column {column.name!r} holds {listing(unknown)}, but the model knows only the populations "
            f"{listing(map(repr, labels))}. Correct or drop those rows, or fit the model again with them."
        )
    return np.array(places)[codes]


@contextmanager
def in_population(label: Label) -> Iterator[None]:
    """Make any ValueError that is raised inside say which population it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In population {label!r}: {error}") from None


def of_population(label: Label, findings: list[Finding]) -> list[Finding]:
    """Return the findings with messages that say which population they are about."""
    return [replace(finding, message=f"In population {label!r}: {finding.message}") for finding in findings]


@dataclass(frozen=True, eq=False)
class Populations:
    """The training answers of several populations, together and apart."""

    by: Label  # the name or the position of the column of populations
    labels: list[Label]  # sorted
    reference: int  # the place of the reference population among the labels
    pooled: Answers
    parts: list[Answers]  # in the order of the labels
    findings: list[Finding]

    @property
    def sizes(self) -> Array:
        """The weighted number of respondents (P,) in each population."""
        return np.array([part.n_samples for part in self.parts], dtype=float)


def read_populations(
    X: Data, by: Label, reference: Label, sample_weight: Vector | None, reverse: Key, ordinal: bool
) -> Populations:
    """Read the answers of all populations together and of each alone.

    If `reference` is None, it is the first population whose label does not stand for no answer. If the items are
    `ordinal`, every population must use the same categories.
    """
    check_row_order(X, sample_weight)
    items, column = split_column(X, by)
    weights = read_weights(sample_weight, len(column))
    counted = weights > 0
    population_of_row, labels = _number_populations(column, counted)
    if reference is not None and reference not in labels:
        raise ValueError(f"reference={reference!r} is not among the populations, {listing(map(repr, labels))}.")

    pooled = read_answers(items, weights, reverse)
    # The pooled answers have dropped and merged rows, so the values are read again in the rows of X.
    values = read_table(items).values
    is_empty_row = np.isnan(values).all(axis=1)
    respondents_in_row = np.where(is_empty_row, 0.0, weights)
    sizes = np.bincount(population_of_row[counted], respondents_in_row[counted])
    codes = codes_among_labels(labels)

    parts = []
    with _naming_codes(codes, column.name):
        _refuse_tiny_populations(labels, sizes, column.name, len(pooled.names))
        for number, label in enumerate(labels):
            rows = population_of_row == number
            with in_population(label):
                parts.append(_read_part(values[rows], weights[rows], pooled, ordinal))
    findings = pooled.findings + _code_findings(codes, labels, sizes, column.name)
    findings += _small_population_findings(labels, sizes)
    if reference is None:
        reference = next((label for label in labels if label not in codes), labels[0])
    return Populations(by, labels, labels.index(reference), pooled, parts, findings)


def _advice_on_codes(codes: list[Label], column_name: Label) -> str:
    return f"Unless you mean to study them, drop those rows, as with X[~X[{column_name!r}].isin({codes!r})]."


@contextmanager
def _naming_codes(codes: list[Label], column_name: Label) -> Iterator[None]:
    """Add the labels that stand for no answer to any ValueError raised inside, since their few rows often cause it."""
    try:
        yield
    except ValueError as error:
        if not codes:
            raise
        raise ValueError(
            f"{error} Note that {listing(map(repr, codes))} in column {column_name!r} seems to stand for no answer. "
            f"{_advice_on_codes(codes, column_name)}"
        ) from None


def _code_findings(codes: list[Label], labels: list[Label], sizes: Array, column_name: Label) -> list[Finding]:
    if not codes:
        return []
    n_respondents = sum(sizes[labels.index(code)] for code in codes)
    message = (
        f"Column {column_name!r} holds {listing(map(repr, codes))} for {n_respondents:,.0f} respondents, which seems "
        "to stand for no answer. It was fitted as a population of its own, so it enters every test and every "
        f"parameter that is held equal. {_advice_on_codes(codes, column_name)}"
    )
    return [Finding("missing_code", message, kind="data")]


def _number_populations(column: pd.Series, counted: Array) -> tuple[Array, list[Label]]:
    """Return each row's place (n,) among the sorted populations, or -1 if it is not `counted`, and their labels."""
    codes, labels = pd.factorize(column[counted], sort=True)
    if not 2 <= len(labels) <= MAX_POPULATIONS:
        if len(labels) < 2:
            advice = "Use the estimator alone."
        else:
            advice = "Merge some, or cut a continuous variable into bands."
        raise ValueError(
            f"Column {column.name!r} holds {len(labels):,} population(s); there must be at least 2, and the limit is "
            f"{MAX_POPULATIONS}. {advice}"
        )
    population_of_row = np.full(len(column), -1)
    population_of_row[counted] = codes
    return population_of_row, labels.tolist()


def _populations_under(limit: int, labels: list[Label], sizes: Array) -> list[str]:
    """Describe, for a message, the populations that have fewer respondents than `limit`."""
    return [f"{label!r} ({size:g})" for label, size in zip(labels, sizes, strict=True) if size < limit]


def _refuse_tiny_populations(labels: list[Label], sizes: Array, column_name: Label, n_items: int) -> None:
    # With no more respondents than items, a covariance matrix is singular.
    min_size = max(MIN_POPULATION_SIZE, n_items + 1)
    tiny = _populations_under(min_size, labels, sizes)
    if tiny:
        raise ValueError(
            f"Column {column_name!r} has too few respondents in {listing(tiny)}: a population needs at least "
            f"{min_size}. Drop those rows, or merge them with another population; a misspelt label counts as one of "
            "its own."
        )


def _small_population_findings(labels: list[Label], sizes: Array) -> list[Finding]:
    small = _populations_under(SMALL_POPULATION_SIZE, labels, sizes)
    if not small:
        return []
    message = (
        f"There are under {SMALL_POPULATION_SIZE} respondents in {listing(small)}. Tests of invariance then miss much "
        "and run high, and a population's own estimates are unstable. Merge or drop small populations if you can."
    )
    return [Finding("small_population", message, kind="data")]


def _read_part(values: Array, weights: Array, pooled: Answers, ordinal: bool) -> Answers:
    """Read the rows of one population, which takes its names, labels and key from the pooled answers."""
    frame = pd.DataFrame(values, columns=pooled.names, copy=False)
    part = read_answers(frame, weights, screened=True)
    if ordinal:
        _check_all_categories_used(part, pooled)
    return replace(part, labels=pooled.labels, declared=pooled.declared, key=pooled.key)


def _check_all_categories_used(part: Answers, pooled: Answers) -> None:
    unused = []
    for j, (part_levels, pooled_levels) in enumerate(zip(part.levels, pooled.levels, strict=True)):
        if part_levels is None or pooled_levels is None:
            continue
        for value in np.setdiff1d(pooled_levels, part_levels):
            unused.append(f"{pooled.describe_answer(j, value)} to {pooled.names[j]!r}")
    if unused:
        # The message follows "In population ...:", so it starts in lower case.
        raise ValueError(
            f"nobody gave the answer {listing(unused, limit=40)}, though others did, so the thresholds cannot be "
            "compared. Merge such a category with its neighbour in all rows, or merge populations."
        )
