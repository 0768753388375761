"""What a summary shows, in order, with the notes that a reader of its tables needs."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .fit_section import fit_section
from .formats.content import BLANK, REVERSED_MARK, Cell, Row, Section, Table
from .reversed_factors import ATTRS_ENTRY, LEGEND, factor_labels
from .summary_errors import FACTORS_IN_ROWS

if TYPE_CHECKING:
    from .summary import Summary


class ReliabilityColumn(NamedTuple):
    heading: str
    meaning: str  # for the legend, or "" if the heading needs none


class PopulationTable(NamedTuple):
    title: str
    name_in_margins: str


RELIABILITY_COLUMNS = {
    "omega": ReliabilityColumn("omega", "the share of a score's variance that the factors explain"),
    "omega_hierarchical": ReliabilityColumn("omega hier.", "the share due to that row's factor alone"),
    "omega_observed": ReliabilityColumn("omega obs.", "omega of the sum of category numbers"),
    "omega_hierarchical_observed": ReliabilityColumn("omega hier. obs.", "omega hierarchical of that sum"),
    "alpha": ReliabilityColumn("alpha", "Cronbach's alpha"),
    "ecv": ReliabilityColumn("ECV", "the factor's share of all common variance"),
    "ecv_subscale": ReliabilityColumn("ECV subscale", "its share within its own items"),
    "h": ReliabilityColumn("H", "construct replicability"),
    "determinacy": ReliabilityColumn("determinacy", "the correlation of the factor with its scores"),
    "n_items": ReliabilityColumn("items", ""),
}
# The keys are the first level of the columns of `Summary.populations`.
POPULATION_TABLES = {
    "n": PopulationTable("Populations", ""),
    "means": PopulationTable("Factor means", "factor_means"),
    "first-order means": PopulationTable("First-order means", "first_order_means"),
    "variances": PopulationTable("Factor variances", "factor_variances"),
}
FACTORS_IN_COLUMNS = ("factor_correlation", "factor_means", "first_order_means", "factor_variances")


def sections(summary: "Summary") -> list[Section]:
    """Return the sections of a summary, from which any of the formats can be written."""
    shown = [
        _loadings_section(summary),
        *_other_parameter_sections(summary),
        fit_section(summary.fit, summary.n_samples),
        _reliability_section(summary),
    ]
    if summary.structure:
        shown.append(Section("Structure", paragraphs=list(summary.structure)))
    shown.append(_diagnostics_section(summary))
    labels = _labels_of_mentioned_items(summary, shown)
    if labels:
        shown.append(Section("Items named above", paragraphs=labels))
    return shown


def _has_general_factor(summary: "Summary") -> bool:
    # Without one, the total score has a row of its own in the reliability table.
    return len(summary.reliability) == len(summary.factor_correlation)


def _first_group_column(summary: "Summary") -> int:
    return 1 if _has_general_factor(summary) else 0


def _margin(summary: "Summary", table_name: str, row: object, column: object) -> tuple[float, ...]:
    """Return the standard error or the interval of one estimate, or () if it has neither."""
    return () if summary.margins is None else summary.margins.of(table_name, row, column)


def _item_label(summary: "Summary", item: str) -> str:
    labels = summary.labels or {}
    return labels.get(item, str(item))


def _factor_labels(summary: "Summary", factors: Iterable[str]) -> list[str]:
    """Return the factors' names, with a mark on those that are reversed."""
    return factor_labels(factors, summary.reliability.attrs.get(ATTRS_ENTRY, []), None)


def _reversed_legend(summary: "Summary", table: Table) -> list[str]:
    """Return the sentence that explains the mark of a reversed factor, if the table shows one."""
    reversed_factors = summary.reliability.attrs.get(ATTRS_ENTRY, [])
    marked_names = {name for name in _factor_labels(summary, reversed_factors) if name.endswith(REVERSED_MARK)}
    shown = [*table.header, *(row.label for row in table.rows)]
    return [LEGEND] if marked_names.intersection(shown) else []


def _frame_as_table(summary: "Summary", table_name: str, frame: pd.DataFrame) -> Table:
    """Return the frame's numbers, with the margins that the summary holds for them under `table_name`."""
    column_digits = [0 if dtype.kind == "i" else 2 for dtype in frame.dtypes]
    # A population may have the same name as a factor, so only the factors' own axes are marked.
    row_labels = _factor_labels(summary, frame.index) if table_name in FACTORS_IN_ROWS else list(map(str, frame.index))
    header = _factor_labels(summary, frame.columns) if table_name in FACTORS_IN_COLUMNS else list(map(str, frame))
    rows = []
    for label, row_label, values in zip(frame.index, row_labels, frame.to_numpy(dtype=float), strict=True):
        cells = []
        for column, value, digits in zip(frame.columns, values, column_digits, strict=True):
            cells.append(Cell(value, digits, margin=_margin(summary, table_name, label, column)))
        rows.append(Row(row_label, cells))
    return Table(header, rows)


def _loadings_section(summary: "Summary") -> Section:
    loadings = summary.loadings  # the last column holds the communalities
    reversed_items = summary.reliability.attrs.get("reversed", [])
    factors = loadings.columns[:-1]
    rows = []
    for item, values in zip(loadings.index, loadings.to_numpy(), strict=True):
        cells = [_loading_cell(summary, item, factor, values[k]) for k, factor in enumerate(factors)]
        cells.append(Cell(values[-1]))
        rows.append(Row(_item_label(summary, item), cells, mark="(R)" if item in reversed_items else ""))
    header = [*_factor_labels(summary, factors), str(loadings.columns[-1])]
    table = Table(header, rows, faint_meaning=f"under {summary.cutoff:g} in size")
    table = replace(table, narrower=_with_one_group_column(table, _first_group_column(summary)))

    legend = []
    if (loadings.iloc[:, :-1] == 0).any(axis=None):
        legend.append("A blank is a loading fixed at zero.")
    if reversed_items:
        legend.append("(R): reverse-keyed; its loadings are those of the answers as given.")
    legend += _reversed_legend(summary, table)
    paragraphs = [] if summary.margins is None else [summary.margins.note]
    return Section("Standardized loadings", table, paragraphs, legend)


def _loading_cell(summary: "Summary", item: str, factor: str, loading: float) -> Cell:
    if loading == 0:
        return BLANK
    is_small = bool(abs(loading) < summary.cutoff)
    return Cell(loading, faint=is_small, margin=_margin(summary, "loadings", item, factor))


def _with_one_group_column(table: Table, first_group: int) -> Table | None:
    """Return the table of loadings with one column for all the groups, and each group's name above its items.

    The groups' columns run from `first_group` up to the communalities. Return None if an item loads on several.
    """
    header = [*table.header[:first_group], "own factor", table.header[-1]]
    group_columns = range(first_group, len(table.header) - 1)
    rows = []
    previous_groups = None
    for row in table.rows:
        groups = [k for k in group_columns if not np.isnan(row.cells[k].value)]
        if len(groups) > 1:
            return None
        if groups != previous_groups:
            group_name = table.header[groups[0]] if groups else "No group"
            rows.append(Row(group_name, [BLANK] * len(header), is_heading=True))
        group_cell = row.cells[groups[0]] if groups else BLANK
        rows.append(replace(row, cells=[*row.cells[:first_group], group_cell, row.cells[-1]]))
        previous_groups = groups
    return Table(header, rows, table.faint_meaning)


def _other_parameter_sections(summary: "Summary") -> list[Section]:
    """Return a section for each table of parameters that the model has besides its loadings."""
    phi = summary.factor_correlation
    tables = {}
    if summary.second_order_loadings is not None:
        # The margins are held under "general", while the heading is that factor's present name.
        frame = summary.second_order_loadings.to_frame("general")
        rows = _frame_as_table(summary, "second_order_loadings", frame).rows
        tables["Second-order loadings"] = Table([phi.index[0]], rows)

    factors_correlate = np.count_nonzero(phi) > len(phi)
    if factors_correlate:
        title = "Correlations of the group factors" if _has_general_factor(summary) else "Correlations of the factors"
        first_group = _first_group_column(summary)
        tables[title] = _frame_as_table(summary, "factor_correlation", phi.iloc[first_group:, first_group:])

    if summary.error_correlation is not None:
        tables["Correlated errors"] = _residual_correlation_table(summary, summary.error_correlation)

    if summary.populations is not None:
        for part in summary.populations.columns.unique(0):
            title, table_name = POPULATION_TABLES[part]
            tables[title] = _frame_as_table(summary, table_name, summary.populations[part])
    return [
        Section(title, table, legend=_reversed_legend(summary, table)) for title, table in tables.items() if table.rows
    ]


def _residual_correlation_table(summary: "Summary", correlations: pd.DataFrame) -> Table:
    """Return a table with a row for each pair of items whose residuals correlate."""
    items = correlations.index
    values = correlations.to_numpy()
    rows = []
    for j, k in np.argwhere(np.triu(values, 1)):
        label = f"{_item_label(summary, items[j])} with {_item_label(summary, items[k])}"
        margin = _margin(summary, "error_correlation", items[j], items[k])
        rows.append(Row(label, [Cell(values[j, k], margin=margin)]))
    return Table(["correlation"], rows)


def _reliability_section(summary: "Summary") -> Section:
    reliability = summary.reliability
    shown = reliability[[name for name in RELIABILITY_COLUMNS if name in reliability]].dropna(axis=1, how="all")
    # For raw scores the omegas are the observed ones already, and are shown only once.
    if "omega_observed" in shown and shown["omega"].equals(shown["omega_observed"]):
        shown = shown.loc[:, ~shown.columns.str.endswith("_observed")]

    columns = [RELIABILITY_COLUMNS[name] for name in shown]
    header = [column.heading for column in columns]
    table = Table(header, _frame_as_table(summary, "reliability", shown).rows)
    meanings = "; ".join(f"{column.heading} = {column.meaning}" for column in columns if column.meaning)
    legend = ["The first row is the total score, and the others are subscales.", f"{meanings}."]
    paragraphs = [_interpret_total_score(summary), reliability.attrs["note"]]
    return Section("Reliability", table, paragraphs, legend)


def _interpret_total_score(summary: "Summary") -> str:
    """Put the total score's indices into words. For ordinal items, the omegas are those of the observed sum."""
    total_score = summary.reliability.iloc[0]
    suffix = "_observed" if "omega_observed" in total_score else ""
    omega = total_score["omega" + suffix]
    if not _has_general_factor(summary):
        return (
            f"The factors together explain {omega:.0%} of the variance of the total score. With no general factor, "
            "the model does not say how much of that is one trait."
        )
    omega_hierarchical = total_score["omega_hierarchical" + suffix]
    return (
        f"The factors explain {omega:.0%} of the variance of the total score, and the general factor alone "
        f"{omega_hierarchical:.0%}. It carries {total_score['ecv']:.0%} of the items' common variance, and "
        f"{total_score['puc']:.0%} of their correlations are between items that share no group (PUC)."
    )


def _diagnostics_section(summary: "Summary") -> Section:
    paragraphs = []
    for finding in summary.diagnostics:
        severity = "Note" if finding.kind == "note" else "Warning"
        paragraphs.append(f"{severity}: {finding.message}")
    return Section("Diagnostics", paragraphs=paragraphs or ["Nothing doubtful was found."])


def _labels_of_mentioned_items(summary: "Summary", shown: list[Section]) -> list[str]:
    """Return a line "name: label" for each labelled item that the title or a paragraph mentions.

    Paragraphs call items by their names, which a table with labels does not show.
    """
    texts = [summary.title]
    for section in shown:
        texts += section.paragraphs
    whole_text = " ".join(texts)

    lines = []
    for name, label in (summary.labels or {}).items():
        if label != name and _has_word(whole_text, name):
            lines.append(f"{name}: {label}")
    return lines


def _has_word(text: str, word: str) -> bool:
    return re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text) is not None
