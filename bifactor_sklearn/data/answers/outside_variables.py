"""Read variables from outside the scale, and line their rows up with those of the answers."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...core.types import Data, Vector
from .frames import NOT_A_NUMBER, Table, read_table

# An external variable must be known for at least this many respondents.
MIN_RESPONDENTS = 20
# These values often stand for no answer. One is reported if it lies this many times the range of all the other values
# away from them.
USUAL_MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)
MISSING_CODE_DISTANCE = 2


def read_external(external: Data | Vector, X: Data, weights: Array) -> tuple[pd.DataFrame, list[Finding]]:
    """Return the external variables as numbers, with a row for each row of X, and findings on them.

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
        findings += _examine_column(name, column, weights)
    return pd.DataFrame(table.values, columns=table.names), findings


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


def _examine_column(name: str, column: Array, weights: Array) -> list[Finding]:
    """Refuse a variable that cannot be correlated with anything, and report what may be a code for no answer."""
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
    return _missing_code_findings(name, distinct)


def _missing_code_findings(name: str, distinct: Array) -> list[Finding]:
    """Report a usual code for no answer that is at one end of the sorted `distinct` values, and far from the others."""
    for end in (0, -1):
        extreme = distinct[end]
        others = np.delete(distinct, end)
        if extreme not in USUAL_MISSING_CODES or len(others) < 2:
            continue
        distance = np.abs(others - extreme).min()
        if distance > MISSING_CODE_DISTANCE * np.ptp(others):
            message = (
                f"Column {name!r} of external holds {extreme:g}, far from its other values. If that means no "
                "answer, set it to NaN."
            )
            return [Finding("missing_code", message, kind="data")]
    return []
