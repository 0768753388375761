"""Read variables from outside the scale, and line their rows up with those of the answers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...core.types import Data, Vector
from .category_order import non_answer_labels
from .frames import NOT_A_NUMBER, Table, read_table
from .label_codes import codes_among_labels
from .labels import parse_number
from .outside_codes import codes_among_values, written

# An external variable must be known for at least this many respondents.
MIN_RESPONDENTS = 20


@dataclass(frozen=True, eq=False)
class CodedRows:
    """The rows in which an outside variable holds what is probably a code for no answer."""

    name: str  # of the variable
    codes: str  # as the user would type them
    rows: Array  # a mask over the rows that count


@dataclass(frozen=True, eq=False)
class OutsideVariables:
    """The outside variables as numbers, in the rows of X that count."""

    values: pd.DataFrame
    coded: list[CodedRows]
    findings: list[Finding]


def read_external(external: Data | Vector, X: Data, weights: Array) -> OutsideVariables:
    """Read the external variables, and look for codes for no answer in them.

    Rows are matched by index if both are pandas objects, and by position otherwise. `weights` has an entry for each row
    of X, which is zero for the rows that do not count.
    """
    findings: list[Finding] = []
    if isinstance(external, pd.Series):
        external = external.to_frame("external" if external.name is None else external.name)
    elif np.ndim(external) == 1:
        external = np.reshape(np.asarray(external), (-1, 1))
    if isinstance(external, pd.DataFrame) and isinstance(X, pd.DataFrame) and not external.index.equals(X.index):
        external, findings = _match_by_index(external, X.index)

    table = _read_numbers(external)
    if len(table.values) != len(weights):
        raise ValueError(
            f"external has {len(table.values):,} rows and X has {len(weights):,}. Give both an index to match them by, "
            "or the same rows in the same order."
        )
    if len(set(table.names)) < len(table.names):
        raise ValueError(f"external has two columns of one name among {listing(table.names)}. Give each its own.")
    for name, column in zip(table.names, table.values.T, strict=True):
        _check_column(name, column, weights)
    findings += non_answer_labels(table.set_aside, table.names)
    values = table.values[weights > 0]
    coded = [rows for j in range(len(table.names)) if (rows := _coded_rows(table, j, values[:, j]))]
    return OutsideVariables(pd.DataFrame(values, columns=table.names), coded, findings)


def _match_by_index(external: pd.DataFrame, index: pd.Index) -> tuple[pd.DataFrame, list[Finding]]:
    """Put the rows of `external` in the order of X's `index`, with NaN in those that it lacks."""
    if not external.index.is_unique:
        repeated = external.index[external.index.duplicated()]
        raise ValueError(
            f"external's index repeats {repeated[0]!r}, so its rows cannot be matched to X's. Keep one row for each "
            "respondent, or pass external.to_numpy() to match by position."
        )
    unmatched = ~index.isin(external.index)
    n_matched = len(index) - unmatched.sum()
    # Either table may be a small part of the other, but the matches must make up half of one of them.
    if n_matched < len(index) / 2 and n_matched < len(external) / 2:
        raise ValueError(
            f"Rows are matched by index, but most of external's ({listing(external.index[:3])}...) are not among X's "
            f"({listing(index[:3])}...). Give both the same IDs, or pass external.to_numpy() to match by position."
        )
    findings = []
    if unmatched.any():
        message = (
            f"{unmatched.sum():,} of X's rows, such as {index[unmatched.argmax()]!r}, are not in external's index, and "
            "count as gaps there. If one of the two was renumbered, the others are mismatched too."
        )
        findings.append(Finding("unmatched_rows", message, kind="data"))
    return external.reindex(index), findings


def _read_numbers(external: Data) -> Table:
    """Read the table. If a column holds text, the error gives advice that suits a covariate rather than an item."""
    try:
        return read_table(external)
    except ValueError as error:
        cause, not_a_number, _ = str(error).partition(NOT_A_NUMBER)
        advice = ""
        if not_a_number:
            advice = (
                f"{NOT_A_NUMBER} If its classes have an order, make it an ordered Categorical, as with "
                "column.cat.as_ordered(). If not, use pandas.get_dummies(column.dropna()), which leaves its gaps as "
                "gaps."
            )
        raise ValueError(f"In external: {cause}{advice}") from None


def _check_column(name: str, column: Array, weights: Array) -> None:
    """Refuse a variable that cannot be correlated with anything."""
    known = ~np.isnan(column) & (weights > 0)
    distinct = np.unique(column[known])
    if np.isinf(distinct).any():
        raise ValueError(f"Column {name!r} of external holds an infinity. Correct it, or set it to NaN.")
    n_respondents = weights[known].sum()
    if len(distinct) < 2 or n_respondents < MIN_RESPONDENTS:
        raise ValueError(
            f"Column {name!r} of external has {len(distinct)} distinct value(s) among {n_respondents:g} "
            f"respondents with answers; it needs to vary among at least {MIN_RESPONDENTS}. Drop it."
        )


def _coded_rows(table: Table, j: int, column: Array) -> CodedRows | None:
    """Find the likely codes in the `column` of the table's variable j, or return None if it has none."""
    if j in table.labels:
        # Ordered labels were read as their positions. The words for no answer among them are gaps already.
        labels = table.labels[j]
        numerals = [label for label in codes_among_labels(labels) if parse_number(label) is not None]
        numerals = [label for label in numerals if labels.index(label) + 1 in column]
        codes = [labels.index(label) + 1.0 for label in numerals]
        shown = listing(map(repr, numerals))
    else:
        codes = codes_among_values(column[~np.isnan(column)])
        shown = written(codes)
    if not codes:
        return None
    return CodedRows(table.names[j], shown, np.isin(column, codes))
