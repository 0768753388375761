"""Standard errors or intervals, lined up with the tables of a summary."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .error_records import BootstrapResult, StandardErrors

Errors: TypeAlias = StandardErrors | BootstrapResult | None
ByCell: TypeAlias = dict[tuple[str, str], tuple[float, ...]]
# The tables that both kinds of record may have.
TABLES = (
    "loadings",
    "factor_correlation",
    "second_order_loadings",
    "error_correlation",
    "factor_means",
    "factor_variances",
)


@dataclass(frozen=True, eq=False)
class Margins:
    """For each table, by row and column, a standard error or the two limits of an interval."""

    tables: dict[str, ByCell]
    headings: tuple[str, ...]
    note: str

    def of(self, table: str, row: object, column: object) -> tuple[float, ...]:
        found = self.tables.get(table, {})
        mirrored = found.get((str(column), str(row)), ()) if table.endswith("correlation") else ()
        return found.get((str(row), str(column)), mirrored)


def read_margins(errors: Errors, loadings: pd.DataFrame, reliability: pd.DataFrame) -> Margins | None:
    """The record is recognized by its estimates, so the factors may have been renamed since it was made."""
    if errors is None:
        return None
    if not isinstance(errors, StandardErrors | BootstrapResult):
        raise TypeError(
            f"errors must be the result of standard_errors() or of bootstrap(); got {type(errors).__name__}."
        )
    if isinstance(errors, StandardErrors):
        theirs = errors.loadings * np.nan if errors.estimates is None else errors.estimates
    else:
        items, factors = (errors.loadings.index.unique(level) for level in (0, 1))
        theirs = pd.DataFrame(errors.loadings["estimate"].to_numpy().reshape(len(items), -1), items, factors)
    if (
        theirs.shape != loadings.shape
        or not theirs.index.equals(loadings.index)
        or not np.allclose(theirs, loadings, atol=1e-6)
    ):
        raise ValueError(
            "errors are not of this fit: they belong to other loadings. Compute them from this model, and for several "
            "populations from the one that is shown."
        )
    names = dict(zip(theirs.columns, loadings.columns, strict=True))
    if isinstance(errors, StandardErrors):
        tables = {name: _cells(name, getattr(errors, name), names) for name in (*TABLES, "first_order_means")}
        return Margins(tables, ("SE",), f"Standard errors: {errors.note[:1].lower()}{errors.note[1:]}")
    tables = {name: _intervals(name, getattr(errors, name), names) for name in TABLES}
    tables["reliability"] = _same_reliability(errors.reliability, reliability, names)
    failed = f", of which {errors.n_failed} failed" if errors.n_failed else ""
    note = (
        f"Intervals: {errors.confidence:.0%} bootstrap, from {errors.n_resamples:,} resamples{failed}. "
        "They are percentile intervals, corrected for bias in the case of reliability."
    )
    if not tables["reliability"]:
        note += " Reliability has none here, because the bootstrap had another scale= or reverse= than this summary."
    return Margins(tables, ("lower", "upper"), note)


def _place(table: str, row: object, column: object, names: dict[str, str]) -> tuple[str, str]:
    """With the factors' present names."""
    by_factor = table in ("factor_correlation", "second_order_loadings", "reliability")
    of_factors = table not in ("error_correlation", "second_order_loadings", "reliability")
    first, second = str(row), str(column)
    return names.get(first, first) if by_factor else first, names.get(second, second) if of_factors else second


def _cells(name: str, table: pd.DataFrame | pd.Series | None, names: dict[str, str]) -> ByCell:
    """A fixed parameter has none."""
    if table is None:
        return {}
    frame = table.to_frame("general") if isinstance(table, pd.Series) else table
    values = frame.to_numpy()
    return {_place(name, frame.index[j], frame.columns[k], names): (values[j, k],) for j, k in np.argwhere(values != 0)}


def _intervals(name: str, table: pd.DataFrame | None, names: dict[str, str]) -> ByCell:
    found: ByCell = {}
    for place, lower, upper in [] if table is None else table[["lower", "upper"]].itertuples(name=None):
        row, column = place if isinstance(place, tuple) else (place, "general")
        if upper > lower:
            found[_place(name, row, column, names)] = lower, upper
    return found


def _same_reliability(resampled: pd.DataFrame, shown: pd.DataFrame, names: dict[str, str]) -> ByCell:
    """Of the omegas and alphas that are the same quantities as those shown, with the same key and scale."""
    wanted = [
        (column == "alpha" or column.startswith("omega"))
        and np.isclose(shown.loc[names.get(row, row), column], value, 0, 1e-10)
        for (row, column), value in resampled["estimate"].items()
    ]
    return _intervals("reliability", resampled[wanted], names)
