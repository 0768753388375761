"""Which rows below the header are respondents, and which are empty, a repeat of the header, or a footer."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ..answers.missing_words import MISSING_IN_ANY_INPUT
from .export import Export, Notes, empty_rows, normalized
from .header_rows import NUMERAL, Header

SUMMARY_LABEL = re.compile(
    r"\b(totals?|sums?|summe|means?|averages?|avg|median|sd|std|stdev|dev|deviation|variance|count|min|max|mittelwert"
    r"|gesamt|moyenne|media|promedio)\b|^[mn]$"
)
# A label as short as "Max" or "M" may be a respondent's name or sex.
LONGEST_AMBIGUOUS_LABEL = 3
LONGEST_FOOTER = 20
# A row at the end is compared with up to this many at the top.
REFERENCE_ROWS = 100
# A column is known to hold whole numbers once it has shown this many.
FEWEST_WHOLE_NUMBERS = 5
# A repeat of the header is recognized in the last so many columns that have a name.
COMPARED_COLUMNS = 5


def keep_respondents(
    table: pd.DataFrame,
    header: Header,
    notes: Notes,
    decimal: str = ".",
    n_rows_cut: int = 0,
    positions: Sequence[int] | None = None,
) -> Export:
    """Drop the rows that are no one's answers and the columns with neither name nor content, and name the rest.

    `table` holds the rows below the header, in columns that are numbered from 0. If the reader has left out what was
    empty, `n_rows_cut` counts those rows, and `positions` has the place of each remaining column in the file.
    """
    width = table.shape[1]
    positions = positions or range(width)
    header_names = (header.names + [""] * width)[:width]
    is_respondent = _find_respondents(table, header_names, n_rows_cut, notes)

    kept_columns = [j for j, name in enumerate(header_names) if name or table[j][is_respondent].notna().any()]
    n_dropped = positions[-1] + 1 - len(kept_columns)
    if n_dropped:
        notes.add(f"Dropped {n_dropped} column(s) with no name and no content.")
        table = table[kept_columns]
    if not is_respondent.all():
        table = table[is_respondent].reset_index(drop=True)

    names = _unique_names([header_names[j] or f"Unnamed: {positions[j]}" for j in kept_columns], notes)
    wording = {name: header.wording[j] for name, j in zip(names, kept_columns, strict=True) if j < len(header.wording)}
    shared_names = header.shared_names([header_names[j] for j in kept_columns], names)
    return Export(table, names, wording, decimal=decimal, shared_names=shared_names)


def _find_respondents(table: pd.DataFrame, names: list[str], n_rows_cut: int, notes: Notes) -> Array:
    """Return a boolean for each row, which is true for a respondent."""
    is_respondent = np.ones(len(table), dtype=bool)
    is_respondent[empty_rows(table)] = False
    # Those at the very end are not worth a note.
    n_empty = n_rows_cut + int((~np.trim_zeros(is_respondent, "b")).sum())
    if n_empty:
        notes.add(f"Dropped {n_empty:,} empty row(s).")

    is_repeat = _repeats_of_header(table, names)
    if is_repeat.any():
        notes.add(f"Dropped {is_repeat.sum():,} repeat(s) of the header.")
    is_respondent &= ~is_repeat

    is_respondent[_footer_rows(table, np.flatnonzero(is_respondent), notes)] = False
    if not is_respondent.any():
        raise ValueError("The file has a header, but no answers below it.")
    return is_respondent


def _unique_names(names: list[str], notes: Notes) -> list[str]:
    """Rename the later copies of a name to "name.1", "name.2" and so on, avoiding any name that the file has."""
    unique: dict[str, None] = {}
    last_copies = dict.fromkeys(names, 0)
    for name in names:
        new_name = name
        while new_name in unique or (new_name != name and new_name in last_copies):
            last_copies[name] += 1
            new_name = f"{name}.{last_copies[name]}"
        unique[new_name] = None
    renamed = [new for old, new in zip(names, unique, strict=True) if old != new]
    if renamed:
        notes.warn(f"Some columns have the same name. The later ones are now {listing(map(repr, renamed))}.")
    return list(unique)


def _repeats_of_header(table: pd.DataFrame, names: list[str]) -> Array:
    """Return a boolean for each row, which is true if it repeats the header, as where files were joined end to end."""
    named_columns = [(column, name) for (_, column), name in zip(table.items(), names, strict=True) if name]
    compared = named_columns[-COMPARED_COLUMNS:]
    # A column that held its own name would have been read as text.
    if not compared or any(column.dtype.kind != "O" for column, _ in compared):
        return np.zeros(len(table), dtype=bool)
    last_column, last_name = compared[-1]
    is_repeat = last_column.isin([last_name]).to_numpy(copy=True)
    n_matches = np.sum([column[is_repeat].isin([name]) for column, name in compared], axis=0)
    is_repeat[is_repeat] = 2 * n_matches > len(compared)
    return is_repeat


def _footer_rows(table: pd.DataFrame, rows: Array, notes: Notes) -> list[int]:
    """Return the last of these `rows`, for as long as each is a remark or sums up the others."""
    if not rows.size:
        return []
    reference = table.iloc[rows[: min(REFERENCE_ROWS, len(rows) // 2 + 1)]]
    numbers = reference.apply(pd.to_numeric, errors="coerce")
    is_whole = (numbers.fillna(0) % 1 == 0).all() & (numbers.count() >= FEWEST_WHOLE_NUMBERS)
    whole_columns = numbers.columns[is_whole]

    lower_half = rows[len(rows) // 2 :]
    footer = []
    for row in reversed(lower_half[-LONGEST_FOOTER:].tolist()):
        cells = table.iloc[row].dropna()
        if not _note_if_footer(cells, reference, whole_columns, notes):
            break
        footer.append(row)
    return footer


def _note_if_footer(cells: pd.Series, reference: pd.DataFrame, whole_columns: pd.Index, notes: Notes) -> bool:
    """Tell whether a row, given by its filled `cells`, is a summary or a remark, and if so note why it is dropped."""
    numbers = pd.to_numeric(cells.reindex(whole_columns).astype(str).str.replace(",", "."), errors="coerce")
    n_fractions = (numbers % 1 > 0).sum()
    if n_fractions > 1 and 2 * n_fractions > len(whole_columns):
        notes.warn("A row at the end has fractions under whole numbers, so it was taken for a summary and dropped.")
        return True

    label = str(cells.iloc[0]).strip()
    cells_above = [str(cell).strip() for cell in reference[cells.index[0]].dropna()]
    if NUMERAL.fullmatch(label) or label in MISSING_IN_ANY_INPUT or label in cells_above:
        return False
    unlike_its_column = _is_unlike(label, cells_above)
    mentions_summary = SUMMARY_LABEL.search(normalized(label))
    clearly_names_summary = SUMMARY_LABEL.fullmatch(normalized(label)) and len(label) > LONGEST_AMBIGUOUS_LABEL
    if clearly_names_summary or (mentions_summary and unlike_its_column):
        notes.warn(f"A row at the end is labelled {label[:40]!r}, so it was taken for a summary and dropped.")
        return True
    nearly_empty = len(cells) <= min(2, reference.shape[1] / 2)
    if unlike_its_column and nearly_empty:
        notes.add(f"Skipped below the table: {label[:60]!r}.")
        return True
    return False


def _is_unlike(text: str, cells_above: list[str]) -> bool:
    """Tell whether at most half of the cells above are text of the same kind. A phrase is unlike a name."""
    similar = [cell for cell in cells_above if not NUMERAL.fullmatch(cell)]
    if _is_phrase(text):
        similar = [cell for cell in similar if _is_phrase(cell)]
    return 2 * len(similar) <= len(cells_above)


def _is_phrase(text: str) -> bool:
    return ":" in text or "#" in text or len(text.split()) > 2
