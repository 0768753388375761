"""Standard errors or bootstrap intervals, lined up with the tables of a summary.

A margin is what a summary shows beside an estimate: its standard error, or the two limits of its interval.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .error_records import BootstrapResult, StandardErrors
from .omega import is_score_reliability

# What the user may pass as ``summary(errors=...)``.
Errors: TypeAlias = StandardErrors | BootstrapResult | None
# One table's margins, by the labels of the row and of the column.
MarginsByCell: TypeAlias = dict[tuple[str, str], tuple[float, ...]]
# From each factor's name in a record to its present name.
Renaming: TypeAlias = dict[str, str]

# The tables that both kinds of record may have.
SHARED_TABLES = (
    "loadings",
    "factor_correlation",
    "second_order_loadings",
    "error_correlation",
    "factor_means",
    "factor_variances",
    "first_order_means",
)
FACTORS_IN_ROWS = ("factor_correlation", "second_order_loadings", "reliability")
NO_FACTORS_IN_COLUMNS = ("error_correlation", "second_order_loadings", "reliability")
# A record's estimates are the summary's own if they differ by no more than this.
LOADING_TOLERANCE = 1e-6
RELIABILITY_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Margins:
    """The margins of a summary's `tables`, with a heading for each of a margin's numbers and a note on their source."""

    tables: dict[str, MarginsByCell]
    headings: tuple[str, ...]
    note: str

    def of(self, table: str, row: object, column: object) -> tuple[float, ...]:
        """Return the margin of one estimate, or () if it has none. A correlation may be asked for either way round."""
        cells = self.tables.get(table, {})
        cell = (str(row), str(column))
        if cell not in cells and table.endswith("correlation"):
            cell = (str(column), str(row))
        return cells.get(cell, ())


def read_margins(errors: Errors, loadings: pd.DataFrame, reliability: pd.DataFrame) -> Margins | None:
    """Return the margins in the user's record, for a summary with these `loadings` and this `reliability`.

    The record is recognized by its estimates, so the factors may have been renamed since it was made.
    """
    if errors is None:
        return None
    if not isinstance(errors, StandardErrors | BootstrapResult):
        raise TypeError(
            f"errors must be the result of standard_errors() or of bootstrap(); got {type(errors).__name__}."
        )
    recorded = _recorded_loadings(errors)
    same_layout = recorded.shape == loadings.shape and recorded.index.equals(loadings.index)
    if not same_layout or not np.allclose(recorded, loadings, atol=LOADING_TOLERANCE):
        raise ValueError(
            "errors are not of this fit: they belong to other loadings. Compute them from this model, and for several "
            "populations from the one that is shown."
        )
    renaming = dict(zip(recorded.columns, loadings.columns, strict=True))
    if isinstance(errors, StandardErrors):
        return _standard_error_margins(errors, renaming)
    return _bootstrap_margins(errors, reliability, renaming)


def _recorded_loadings(record: StandardErrors | BootstrapResult) -> pd.DataFrame:
    """Return the estimated loadings, items by factors, that a record belongs to. They are NaN if it does not say."""
    if isinstance(record, StandardErrors):
        return record.loadings * np.nan if record.estimates is None else record.estimates
    items = record.loadings.index.unique(0)
    factors = record.loadings.index.unique(1)
    estimates = record.loadings["estimate"].to_numpy().reshape(len(items), -1)
    return pd.DataFrame(estimates, items, factors)


def _standard_error_margins(record: StandardErrors, renaming: Renaming) -> Margins:
    tables = {name: _standard_errors_by_cell(name, getattr(record, name), renaming) for name in SHARED_TABLES}
    uncapitalized_note = record.note[:1].lower() + record.note[1:]
    return Margins(tables, ("SE",), f"Standard errors: {uncapitalized_note}")


def _bootstrap_margins(record: BootstrapResult, reliability: pd.DataFrame, renaming: Renaming) -> Margins:
    tables = {name: _intervals_by_cell(name, getattr(record, name), renaming) for name in SHARED_TABLES}
    tables["reliability"] = _reliability_intervals(record.reliability, reliability, renaming)
    failed = f", of which {record.n_failed} failed" if record.n_failed else ""
    note = (
        f"Intervals: {record.confidence:.0%} bootstrap, from {record.n_resamples:,} resamples{failed}. "
        "They are percentile intervals, corrected for bias in the case of reliability."
    )
    if not tables["reliability"]:
        note += " Reliability has none here, because the bootstrap had another scale= or reverse= than this summary."
    return Margins(tables, ("lower", "upper"), note)


def _present_labels(table_name: str, row: object, column: object, renaming: Renaming) -> tuple[str, str]:
    """Return the labels of a cell, with the present name for any that is a factor's."""
    row_label = str(row)
    if table_name in FACTORS_IN_ROWS:
        row_label = renaming.get(row_label, row_label)
    column_label = str(column)
    if table_name not in NO_FACTORS_IN_COLUMNS:
        column_label = renaming.get(column_label, column_label)
    return row_label, column_label


def _standard_errors_by_cell(
    table_name: str, table: pd.DataFrame | pd.Series | None, renaming: Renaming
) -> MarginsByCell:
    """Return a table's standard errors, except the zeros of its fixed parameters."""
    if table is None:
        return {}
    frame = table.to_frame("general") if isinstance(table, pd.Series) else table
    values = frame.to_numpy()
    margins: MarginsByCell = {}
    for j, k in np.argwhere(values != 0):
        cell = _present_labels(table_name, frame.index[j], frame.columns[k], renaming)
        margins[cell] = (values[j, k],)
    return margins


def _intervals_by_cell(table_name: str, table: pd.DataFrame | None, renaming: Renaming) -> MarginsByCell:
    """Return a bootstrap table's intervals, except those with no width, which belong to fixed parameters."""
    if table is None:
        return {}
    margins: MarginsByCell = {}
    for labels, lower, upper in table[["lower", "upper"]].itertuples(name=None):
        if upper > lower:
            # Second-order loadings are indexed by their factor alone.
            row, column = labels if isinstance(labels, tuple) else (labels, "general")
            cell = _present_labels(table_name, row, column, renaming)
            margins[cell] = (lower, upper)
    return margins


def _reliability_intervals(resampled: pd.DataFrame, shown: pd.DataFrame, renaming: Renaming) -> MarginsByCell:
    """Return the intervals of the omegas and alphas whose estimates are the ones shown.

    With another key or scale than the summary's, the bootstrap has resampled other quantities.
    """

    def is_shown(factor: str, index: str, estimate: float) -> bool:
        if not is_score_reliability(index):
            return False
        shown_value = shown.loc[renaming.get(factor, factor), index]
        return bool(np.isclose(shown_value, estimate, rtol=0, atol=RELIABILITY_TOLERANCE))

    wanted = [is_shown(factor, index, estimate) for (factor, index), estimate in resampled["estimate"].items()]
    return _intervals_by_cell("reliability", resampled[wanted], renaming)
