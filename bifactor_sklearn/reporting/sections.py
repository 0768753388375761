"""What a summary shows, in order, with the notes that a reader of its tables needs."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .formats.content import Cell, Row, Section, Table

if TYPE_CHECKING:
    from .summary import Summary

# The heading of each column of reliability, and what it is.
INDICES = {
    "omega": ("omega", "the share of a score's variance that the factors explain"),
    "omega_hierarchical": ("omega hier.", "the share due to that row's factor alone"),
    "omega_observed": ("omega obs.", "omega of the sum of category numbers"),
    "omega_hierarchical_observed": ("omega hier. obs.", "omega hierarchical of that sum"),
    "alpha": ("alpha", "Cronbach's alpha"),
    "ecv": ("ECV", "the factor's share of all common variance"),
    "ecv_subscale": ("ECV subscale", "its share within its own items"),
    "h": ("H", "construct replicability"),
    "determinacy": ("determinacy", "the correlation of the factor with its scores"),
    "n_items": ("items", ""),
}
# The name of each statistic, and its digits.
STATISTICS = {
    "chi2": ("Chi-square", 1),
    "chi2_unscaled": ("Unscaled chi-square", 1),
    "df": ("Degrees of freedom", 0),
    "p_value": ("p", 3),
    "rmsea": ("RMSEA", 3),
    "rmsea_lower": ("RMSEA, lower 90% limit", 3),
    "rmsea_upper": ("RMSEA, upper 90% limit", 3),
    "cfi": ("CFI", 3),
    "tli": ("TLI", 3),
    "srmr": ("SRMR", 3),
    "log_likelihood": ("Log-likelihood", 1),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
}
# The title of each part of `populations`, and the table of its errors.
POPULATIONS = {
    "n": ("Populations", ""),
    "means": ("Factor means", "factor_means"),
    "first-order means": ("First-order means", "first_order_means"),
    "variances": ("Factor variances", "factor_variances"),
}


def sections(summary: "Summary") -> list[Section]:
    remarks = [f"{'Note' if f.kind == 'note' else 'Warning'}: {f.message}" for f in summary.diagnostics]
    found = [
        _loadings(summary),
        *_relations(summary),
        _fit(summary.fit, summary.n_samples),
        _reliability(summary),
        *([Section("Structure", paragraphs=list(summary.structure))] if summary.structure else []),
        Section("Diagnostics", paragraphs=remarks or ["Nothing doubtful was found."]),
    ]
    return found + _mentioned(summary, [summary.title, *(text for section in found for text in section.paragraphs)])


def _mentioned(summary: "Summary", texts: list[str]) -> list[Section]:
    """Notes call items by their names, which a table with labels does not show."""
    labels, whole = summary.labels or {}, " ".join(texts)
    lines = [
        f"{name}: {text}"
        for name, text in labels.items()
        if text != name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", whole)
    ]
    return [Section("Items named above", paragraphs=lines)] if lines else []


def _has_general(summary: "Summary") -> bool:
    return len(summary.reliability) == len(summary.factor_correlation)


def _margin(summary: "Summary", table: str, row: object, column: object) -> tuple[float, ...]:
    return () if summary.margins is None else summary.margins.of(table, row, column)


def _label(summary: "Summary", item: str) -> str:
    return (summary.labels or {}).get(item, str(item))


def _table(summary: "Summary", name: str, frame: pd.DataFrame) -> Table:
    digits = [0 if dtype.kind == "i" else 2 for dtype in frame.dtypes]
    rows = []
    for label, values in zip(frame.index, frame.to_numpy(dtype=float), strict=True):
        margins = [_margin(summary, name, label, column) for column in frame.columns]
        rows.append(Row(str(label), [Cell(v, d, margin=m) for v, d, m in zip(values, digits, margins, strict=True)]))
    return Table([str(column) for column in frame.columns], rows)


def _loadings(summary: "Summary") -> Section:
    loadings, reverse, rows = summary.loadings, summary.reliability.attrs.get("reversed", []), []
    for item, values in zip(loadings.index, loadings.to_numpy(), strict=True):
        cells = [
            Cell(value, 2, bool(abs(value) < summary.cutoff), _margin(summary, "loadings", item, factor))
            if value
            else Cell(np.nan)
            for factor, value in zip(loadings.columns[:-1], values[:-1], strict=True)
        ]
        rows.append(Row(_label(summary, item), [*cells, Cell(values[-1])], "(R)" if item in reverse else ""))
    legend = {
        "A blank is a loading fixed at zero.": (loadings.iloc[:, :-1] == 0).any(axis=None),
        "(R): reverse-keyed; its loadings are those of the answers as given.": bool(reverse),
    }
    table = Table([str(name) for name in loadings.columns], rows, f"under {summary.cutoff:g} in size")
    return Section(
        "Standardized loadings",
        replace(table, narrower=_by_group(table, int(_has_general(summary)))),
        [] if summary.margins is None else [summary.margins.note],
        [sentence for sentence, applies in legend.items() if applies],
    )


def _by_group(table: Table, first: int) -> Table | None:
    """With one column for all the groups, whose `first` column is given; None if an item loads on several."""
    rows, last = [], None
    for row in table.rows:
        own = [k for k in range(first, len(table.header) - 1) if not np.isnan(row.cells[k].value)]
        if len(own) > 1:
            return None
        if own != last:
            rows.append(Row(table.header[own[0]] if own else "No group", [Cell(np.nan)] * (first + 2), heading=True))
        rows.append(replace(row, cells=[*row.cells[:first], row.cells[own[0]] if own else Cell(np.nan), row.cells[-1]]))
        last = own
    return Table([*table.header[:first], "own factor", table.header[-1]], rows, table.faint)


def _relations(summary: "Summary") -> list[Section]:
    tables, phi, first = {}, summary.factor_correlation, int(_has_general(summary))
    if summary.second_order_loadings is not None:
        frame = summary.second_order_loadings.to_frame("general")
        tables["Second-order loadings"] = Table([phi.index[0]], _table(summary, "second_order_loadings", frame).rows)
    if np.count_nonzero(phi) > len(phi):
        title = "Correlations of the group factors" if first else "Correlations of the factors"
        tables[title] = _table(summary, "factor_correlation", phi.iloc[first:, first:])
    if summary.error_correlation is not None:
        names, values = summary.error_correlation.index, summary.error_correlation.to_numpy()
        rows = [
            Row(
                f"{_label(summary, names[j])} with {_label(summary, names[k])}",
                [Cell(values[j, k], margin=_margin(summary, "error_correlation", names[j], names[k]))],
            )
            for j, k in np.argwhere(np.triu(values, 1))
        ]
        tables["Correlated errors"] = Table(["correlation"], rows)
    if summary.populations is not None:
        for part in summary.populations.columns.unique(0):
            title, name = POPULATIONS[part]
            tables[title] = _table(summary, name, summary.populations[part])
    return [Section(title, table) for title, table in tables.items() if table.rows]


def _fit(fit: pd.Series, n_samples: float | None) -> Section:
    test = "Scaled chi-square" if "chi2_unscaled" in fit else "Chi-square"
    rows = [] if n_samples is None else [Row("N", [Cell(n_samples, 1 if n_samples % 1 else 0)])]
    for key, (name, digits) in STATISTICS.items():
        if not np.isnan(value := fit.get(key, np.nan)) and not (key == "df" and np.isnan(fit["chi2"])):
            digits = 1 if key == "df" and value % 1 else digits
            rows.append(Row(test if key == "chi2" else name, [Cell(value, digits, bound=key == "p_value")]))
    p_value = "p < 0.001" if fit["p_value"] < 0.001 else f"p = {fit['p_value']:.3f}"
    lines = [
        {"p_value": f"{test} {fit['chi2']:.1f} on {fit['df']:.0f} degrees of freedom, {p_value}"},
        {
            "rmsea": "RMSEA {rmsea:.3f} (90% interval {rmsea_lower:.3f} to {rmsea_upper:.3f})".format_map(fit),
            **{name: f"{name.upper()} {fit[name]:.3f}" for name in ("cfi", "tli", "srmr")},
        },
        {name: f"{STATISTICS[name][0]} {fit[name]:.1f}" for name in ("log_likelihood", "aic", "bic")},
    ]
    joined = [", ".join(text for name, text in line.items() if not np.isnan(fit[name])) for line in lines]
    brief = [line for line in joined if line]
    return Section("Fit", Table(["value"], rows) if rows else None, [fit.attrs["note"]], brief=brief)


def _reliability(summary: "Summary") -> Section:
    whole = summary.reliability
    shown = whole[[name for name in INDICES if name in whole]].dropna(axis=1, how="all")
    if "omega_observed" in shown and shown["omega"].equals(shown["omega_observed"]):
        shown = shown.loc[:, ~shown.columns.str.endswith("_observed")]
    table = Table([INDICES[name][0] for name in shown], _table(summary, "reliability", shown).rows)
    legend = "; ".join(" = ".join(INDICES[name]) for name in shown if INDICES[name][1])
    rows = "The first row is the total score, and the others are subscales."
    return Section("Reliability", table, [_reading(summary), whole.attrs["note"]], [rows, f"{legend}."])


def _reading(summary: "Summary") -> str:
    general = summary.reliability.iloc[0]
    form = "_observed" if "omega_observed" in general else ""
    if not _has_general(summary):
        return (
            f"The factors together explain {general['omega' + form]:.0%} of the variance of the total score. With "
            "no general factor, the model does not say how much of that is one trait."
        )
    return (
        f"The factors explain {general['omega' + form]:.0%} of the variance of the total score, and the general "
        f"factor alone {general['omega_hierarchical' + form]:.0%}. It carries {general['ecv']:.0%} of the items' "
        f"common variance, and {general['puc']:.0%} of their correlations are between items that share no group "
        "(PUC)."
    )
