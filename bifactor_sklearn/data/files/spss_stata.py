"""SPSS and Stata files, which say what their codes mean and which of them are missing."""

import math
from pathlib import Path

import pandas as pd

from ...core.findings import listing
from ...core.system import optional
from ..answers.labels import parse_number
from .dates import as_dates_or_times, time_format
from .export import Export, Notes, check_size, check_width, most_cells, trimmed
from .lines import holds_strings
from .portable import parse_portable
from .readstat_process import is_zipped, read_in_child
from .variables import MissingRange, Variables


def read_labelled(path: Path, program: str, encoding: str | None, notes: Notes) -> Export:
    """Read a file with its value labels and the wording of its questions. `program` is "SPSS" or "Stata"."""
    optional("pyreadstat", f"Reading a file from {program}")
    n_bytes = path.stat().st_size
    zipped = is_zipped(path)
    # Unless the file is zipped, every cell takes at least a byte. If it is, its bytes stand for the filled cells.
    allowed_cells = most_cells(n_bytes) if zipped else min(most_cells(n_bytes), n_bytes)
    result = read_in_child(path, program, encoding, allowed_cells)
    if "error" in result:
        raise ValueError(
            f"The {program} file cannot be read: {result['error']}. Export it again, or if its text is at fault pass "
            "encoding=."
        )
    if "shape" in result:
        n_rows, n_columns = result["shape"]
        if zipped or n_rows * n_columns <= n_bytes:
            check_size(n_rows, n_columns, n_bytes)
        raise ValueError(
            f"The {program} file claims {n_rows:,} rows and {n_columns:,} columns, but has only {n_bytes:,} bytes, so "
            "it is damaged or cut short. Export it again."
        )
    metadata = result["metadata"]
    variables = Variables(
        wording=metadata.column_names_to_labels,
        value_labels=metadata.variable_value_labels,
        missing_ranges=metadata.missing_ranges,
        formats=metadata.original_variable_types,
    )
    return _as_export(result["table"], variables, program, notes)


def read_portable(path: Path, encoding: str | None, notes: Notes) -> Export:
    """Read an SPSS portable file, with the same result as from a .sav file."""
    table, variables = parse_portable(path.read_bytes(), encoding, notes)
    return _as_export(table, variables, "SPSS", notes)


def _as_export(table: pd.DataFrame, variables: Variables, program: str, notes: Notes) -> Export:
    """Apply what the file says about its `variables` to the `table` of their stored values."""
    if table.empty:
        raise ValueError(f"The {program} file has no respondents.")
    if not all(isinstance(name, str) for name in table.columns):
        raise ValueError(f"The {program} file is damaged: a variable has no name. Export it again.")
    check_width(table.shape[1])
    notes.add(f"The file is from {program}; labelled answers keep their codes.")

    _blank_declared_codes(table, variables.missing_ranges, notes)
    time_names = set()
    for name, display_format in variables.formats.items():
        form = time_format(display_format or "", program)
        if form is not None and not holds_strings(table[name]):
            table[name] = as_dates_or_times(name, table[name], form, notes)
            time_names.add(name)
    value_labels = {}
    for name, file_labels in variables.value_labels.items():
        if name in time_names:
            continue
        value_labels[name] = _labels_of_valid_codes(file_labels, variables.missing_ranges.get(name, []))
        # Codes that are text, such as "m" and "f", give way to their labels.
        if table[name].dtype.kind == "O" and not value_labels[name]:
            table[name] = table[name].replace(file_labels)
    wording = {name: trimmed(text) for name, text in variables.wording.items() if text}
    return Export(table, list(table.columns), wording, value_labels)


def _blank_declared_codes(table: pd.DataFrame, missing_ranges: dict[str, list[MissingRange]], notes: Notes) -> None:
    """Replace the codes that the file declares missing by NaN, in place."""
    blanked = []
    for name, ranges in missing_ranges.items():
        column = table[name]
        in_each_range = [column.between(bounds["lo"], bounds["hi"]) for bounds in ranges]
        is_missing = pd.concat(in_each_range, axis=1).any(axis=1)
        if is_missing.any():
            codes = sorted(set(column[is_missing]))
            blanked.append(f"{name} ({listing(map(_format_code, codes))})")
        table[name] = column.mask(is_missing)
    if blanked:
        notes.add(f"Codes that the file declares missing are gaps: {listing(blanked)}.")


def _format_code(code: object) -> str:
    return f"{code:g}" if isinstance(code, float) else repr(code)


def _labels_of_valid_codes(file_labels: dict[float | str, str], ranges: list[MissingRange]) -> dict[float, str]:
    """Return the labels of the codes that are numbers and are not declared missing."""
    labels = {}
    for file_code, label in file_labels.items():
        code = parse_number(file_code)
        if code is None or math.isnan(code):
            continue
        if not any(_is_in_range(code, bounds) for bounds in ranges):
            labels[code] = trimmed(label)
    return labels


def _is_in_range(code: float, bounds: MissingRange) -> bool:
    low = parse_number(bounds["lo"])
    high = parse_number(bounds["hi"])
    return low is not None and high is not None and low <= code <= high
