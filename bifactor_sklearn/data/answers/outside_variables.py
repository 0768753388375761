"""Read variables from outside the scale, and line their rows up with the answers'."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...core.types import Data, Vector
from .frames import NOT_A_NUMBER, read_table

FEWEST_ROWS = 20
MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)


def read_external(external: Data | Vector, X: Data, weights: Array) -> tuple[pd.DataFrame, list[Finding]]:
    """As numbers, with a row for each of X's. `weights` are zero for the rows that do not count."""
    findings: list[Finding] = []
    if isinstance(external, pd.Series):
        external = external.to_frame("external" if external.name is None else external.name)
    elif np.ndim(external) == 1:
        external = np.reshape(np.asarray(external), (-1, 1))
    if isinstance(external, pd.DataFrame) and isinstance(X, pd.DataFrame) and not external.index.equals(X.index):
        external, findings = _matched(external, X.index)
    try:
        table = read_table(external)
    except ValueError as error:
        cause, worded, _ = str(error).partition(NOT_A_NUMBER)
        cure = (
            f"{NOT_A_NUMBER} If its classes have an order, make it an ordered Categorical, as with "
            "column.cat.as_ordered(). If not, use pandas.get_dummies(column.dropna()), which leaves its gaps as gaps."
        )
        raise ValueError(f"In external: {cause}{cure if worded else ''}") from None
    if len(table.values) != len(weights):
        raise ValueError(
            f"external has {len(table.values):,} rows and X has {len(weights):,}. Give both an index to match them by, "
            "or the same rows in the same order."
        )
    if len(set(table.names)) < len(table.names):
        raise ValueError(f"external has two columns of one name among {listing(table.names)}. Give each its own.")
    for name, column in zip(table.names, table.values.T, strict=True):
        known = ~np.isnan(column) & (weights > 0)
        distinct = np.unique(column[known])
        if np.isinf(distinct).any():
            raise ValueError(f"Column {name!r} of external holds an infinity. Correct it, or set it to NaN.")
        if len(distinct) < 2 or weights[known].sum() < FEWEST_ROWS:
            raise ValueError(
                f"Column {name!r} of external has {len(distinct)} distinct value(s) among {weights[known].sum():g} "
                f"respondents with answers; it needs to vary among at least {FEWEST_ROWS}. Drop it."
            )
        findings += _codes(name, distinct)
    return pd.DataFrame(table.values, columns=table.names), findings


def _matched(external: pd.DataFrame, index: pd.Index) -> tuple[pd.DataFrame, list[Finding]]:
    if not external.index.is_unique:
        raise ValueError(
            f"external's index repeats {external.index[external.index.duplicated()][0]!r}, so its rows cannot be "
            "matched to X's. Keep one row for each respondent, or pass external.to_numpy() to match by position."
        )
    absent = ~index.isin(external.index)
    if absent.mean() > 0.5 and absent.sum() > len(index) - len(external) / 2:
        raise ValueError(
            f"Rows are matched by index, but most of external's ({listing(external.index[:3])}...) are not among X's "
            f"({listing(index[:3])}...). Give both the same IDs, or pass external.to_numpy() to match by position."
        )
    message = (
        f"{absent.sum():,} of X's rows, such as {index[absent.argmax()]!r}, are not in external's index, and count as "
        "gaps there. If one of the two was renumbered, the others are mismatched too."
    )
    return external.reindex(index), [Finding("unmatched_rows", message, kind="data")] if absent.any() else []


def _codes(name: str, distinct: Array) -> list[Finding]:
    """A usual code for no answer at one end, and far from all other values."""
    for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        if end in MISSING_CODES and len(rest) > 1 and np.abs(rest - end).min() > 2 * np.ptp(rest):
            message = (
                f"Column {name!r} of external holds {end:g}, far from its other values. If that means no "
                "answer, set it to NaN."
            )
            return [Finding("missing_code", message, kind="data")]
    return []
