"""SPSS and Stata files, which say what their codes mean and which of them are missing."""

import math
from pathlib import Path

import pandas as pd

from ...core.findings import listing
from ...core.system import optional
from ..answers.labels import parse_number
from .export import Export, Notes, check_size, trimmed

# pyreadstat's form for the codes that a column declares missing: from "lo" to "hi", both included.
MissingRange = dict[str, float | str]


def read_labelled(path: Path, program: str, encoding: str | None, notes: Notes) -> Export:
    """Read a file with its value labels and the wording of its questions. `program` is "SPSS" or "Stata"."""
    pyreadstat = optional("pyreadstat", f"Reading a file from {program}")
    read = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    try:
        _, metadata = read(str(path), metadataonly=True, encoding=encoding)
        check_size(metadata.number_rows or 0, metadata.number_columns)
        table, metadata = read(str(path), user_missing=program == "SPSS", encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise ValueError(
            f"The {program} file cannot be read: {error}. Export it again, or if its text is at fault pass encoding=."
        ) from None
    if table.empty:
        raise ValueError(f"The {program} file has no respondents.")
    notes.add(f"The file is from {program}; labelled answers keep their codes.")

    _blank_declared_codes(table, metadata.missing_ranges, notes)
    value_labels = {}
    for name, file_labels in metadata.variable_value_labels.items():
        value_labels[name] = _labels_of_valid_codes(file_labels, metadata.missing_ranges.get(name, []))
        # Codes that are text, such as "m" and "f", give way to their labels.
        if table[name].dtype.kind == "O" and not value_labels[name]:
            table[name] = table[name].replace(file_labels)
    wording = {name: trimmed(text) for name, text in metadata.column_names_to_labels.items() if text}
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
