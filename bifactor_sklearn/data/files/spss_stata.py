"""SPSS and Stata files, which say what their codes mean and which of them are missing."""

from pathlib import Path

import pandas as pd

from ...core.findings import listing
from ...core.system import optional
from ..answers.labels import number
from .export import Export, Notes, check_size, trimmed


def read_labelled(path: Path, program: str, encoding: str | None, notes: Notes) -> Export:
    """`program` is "SPSS" or "Stata"."""
    pyreadstat = optional("pyreadstat", f"Reading a file from {program}")
    read = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    try:
        about = read(str(path), metadataonly=True, encoding=encoding)[1]
        check_size(about.number_rows or 0, about.number_columns)
        table, about = read(str(path), user_missing=program == "SPSS", encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise ValueError(
            f"The {program} file cannot be read: {error}. Export it again, or if its text is at fault pass encoding=."
        ) from None
    if table.empty:
        raise ValueError(f"The {program} file has no respondents.")
    notes.tell(f"The file is from {program}; labelled answers keep their codes.")
    labels = {name: _by_code(found) for name, found in about.variable_value_labels.items()}
    blanked = []
    for name, ranges in about.missing_ranges.items():
        gaps = pd.concat([table[name].between(each["lo"], each["hi"]) for each in ranges], axis=1).any(axis=1)
        if gaps.any():
            blanked.append(f"{name} ({listing(_plain(code) for code in sorted(set(table[name][gaps])))})")
        table[name] = table[name].mask(gaps)
        spans = [(number(each["lo"]), number(each["hi"])) for each in ranges]
        labels[name] = {
            code: label
            for code, label in labels.get(name, {}).items()
            if not any(low is not None and high is not None and low <= code <= high for low, high in spans)
        }
    for name, found in about.variable_value_labels.items():
        if table[name].dtype.kind == "O" and not labels[name]:
            table[name] = table[name].replace(found)
    if blanked:
        notes.tell(f"Codes that the file declares missing are gaps: {listing(blanked)}.")
    wording = {name: trimmed(text) for name, text in about.column_names_to_labels.items() if text}
    return Export(table, list(table.columns), wording, labels)


def _plain(code: object) -> str:
    return f"{code:g}" if isinstance(code, float) else repr(code)


def _by_code(labels: dict[float | str, str]) -> dict[float, str]:
    codes = {number(code): trimmed(label) for code, label in labels.items()}
    return {code: label for code, label in codes.items() if code is not None and code == code}
