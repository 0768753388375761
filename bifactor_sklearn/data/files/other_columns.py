"""The columns that are not items: kept as they were, apart from missing values, stray spaces and letter case."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ..answers.column_names import ID_NAME
from ..answers.missing_codes import MISSING_CODES, outlying
from ..answers.missing_words import (
    MISSING_AMONG_LABELS,
    MISSING_IN_FREE_TEXT,
    PYTHON_NONE,
    means_no_answer,
    states_no_position,
)
from .cell_values import Cells, must_stay_text
from .coding import Coding
from .export import Notes, normalized, trimmed
from .lines import holds_strings

# A column with more distinct texts than this is free text or IDs, and not the labels of groups.
MOST_LABELS = 300
# Most columns show what they hold within this many rows, which spares parsing the rest.
PREVIEW_ROWS = 1000
LARGEST_EXACT_INTEGER = 2**53  # that a float can hold


def person_column(
    name: str, column: pd.Series, labels: dict[float, str], decimal: str, coding: Coding, notes: Notes
) -> pd.Series:
    """Tidy a column that is no item, as numbers, as text, or as a Categorical of its value `labels`."""
    if column.dtype.kind in "bmM":  # booleans, durations and dates
        return column
    if column.dtype.kind not in "iuf":
        for part in (column.head(PREVIEW_ROWS), column):
            cells = Cells.of(name, part, {}, decimal)
            if _should_stay_text(cells, coding):
                if cells.words and 2 * np.isfinite(cells.numbers).sum() > part.count():
                    notes.add(f"{name!r} is mostly numbers, but was kept as text for {cells.words[0][:40]!r}.")
                return _tidy_text(name, column, coding, notes)
        if cells.words:
            notes.add(f"{listing(map(repr, cells.words))} in {name!r} was read as a gap.")
            _warn_of_none_for_zero(cells, coding, notes)
        column = pd.Series(cells.numbers)
    return _tidy_numbers(name, column, labels, coding, notes)


def _should_stay_text(cells: Cells, coding: Coding) -> bool:
    """Tell whether anything would be lost as numbers. Among numbers, a word such as "Refused" is a missing value."""
    has_numbers = np.isfinite(cells.numbers).any()
    words = cells.words
    if words and not (has_numbers and all(map(coding.is_missing, words))):
        return True
    if any(states_no_position(word) and normalized(word) not in coding.missing for word in words):
        return True
    has_coded_answers = bool(cells.labels)
    return has_coded_answers or any(
        must_stay_text(text) or text.casefold() in ("true", "false") for text in cells.texts
    )


def _warn_of_none_for_zero(cells: Cells, coding: Coding, notes: Notes) -> None:
    """Warn if "None" was read as missing in a column whose numbers begin at 1, as a count of children may."""
    none = normalized(PYTHON_NONE)
    if none in map(normalized, cells.words) and none not in coding.missing and np.nanmin(cells.numbers) == 1:
        notes.warn(
            f"'None' in {cells.name!r} was read as a missing value. If it means 0, write that in the file; if not, "
            "missing=['None'] silences this."
        )


def _tidy_text(name: str, column: pd.Series, coding: Coding, notes: Notes) -> pd.Series:
    """Strip the spaces from a column of text, and give each label one spelling if there are few of them."""
    if not holds_strings(column):
        if not any(isinstance(cell, str) for cell in column):
            return column
        column = column.map(str, na_action="ignore")
    if column.head(PREVIEW_ROWS).nunique() <= MOST_LABELS and not ID_NAME.fullmatch(name):
        indices, distinct_cells = pd.factorize(column)
        if len(distinct_cells) <= min(MOST_LABELS, len(column) / 2):
            counts = np.bincount(indices[indices >= 0], minlength=len(distinct_cells))
            texts = _unify_spellings(name, [trimmed(cell) for cell in distinct_cells], counts, coding, notes)
            # pandas gives an empty cell the index -1, which picks the NaN at the end.
            return pd.Series([*texts, np.nan]).take(indices).reset_index(drop=True)
    stripped = column.str.strip()
    return stripped.mask(stripped.isin(MISSING_IN_FREE_TEXT))


def _unify_spellings(name: str, texts: list[str], counts: Array, coding: Coding, notes: Notes) -> list[str | None]:
    """Return each text as it was most often typed, or None if it is missing.

    Thus "female" and "Female" are one population. `counts` says how many rows hold each text.
    """
    spellings: dict[str, list[str]] = defaultdict(list)  # by normalized label, with the commonest first
    for index in np.argsort(-counts, kind="stable"):
        text = texts[index]
        if text and text not in spellings[normalized(text)]:
            spellings[normalized(text)].append(text)

    missing = {key for key in spellings if key in coding.missing or key in MISSING_AMONG_LABELS}
    if missing:
        notes.add(f"{listing(repr(spellings[key][0]) for key in sorted(missing))} in {name!r} was read as a gap.")
    joined = [" = ".join(map(repr, variants)) for variants in spellings.values() if len(variants) > 1]
    if joined:
        notes.add(f"Spellings in {name!r} were made one: {listing(joined)}.")
    commonest = {key: variants[0] for key, variants in spellings.items() if key not in missing}
    return [commonest.get(normalized(text)) if text else None for text in texts]


def _tidy_numbers(name: str, column: pd.Series, labels: dict[float, str], coding: Coding, notes: Notes) -> pd.Series:
    """Blank the missing codes. Then give the value labels if every code has one, or integers if nothing is lost."""
    column = _without_missing_codes(name, column, labels, coding, notes)
    present = column.dropna()
    if labels and len(present) and present.isin(list(labels)).all():
        used_labels = {code: labels[code] for code in sorted(set(present))}
        shown = listing(f"{code:g} = {label}" for code, label in used_labels.items())
        notes.add(f"{name!r} holds its value labels: {shown}.")
        categories = list(dict.fromkeys(used_labels.values()))
        return column.map(used_labels).astype(pd.CategoricalDtype(categories))
    complete_floats = column.dtype.kind == "f" and len(present) == len(column)
    if complete_floats and (column % 1 == 0).all() and column.abs().max() < LARGEST_EXACT_INTEGER:
        return column.astype("int64")
    return column


def _without_missing_codes(
    name: str, column: pd.Series, labels: dict[float, str], coding: Coding, notes: Notes
) -> pd.Series:
    """Blank the codes whose labels mean no answer, and those of the user's that cannot be real values here."""
    codes: list[float] = []
    if labels:
        codes += _labelled_missing_codes(Cells(name, column.to_numpy(dtype=float), labels), coding, notes)
    codes += _implausible_user_codes(name, column, codes, coding, notes)
    used = [code for code in codes if (column == code).any()]
    if not used:
        return column
    shown = [f"{code:g} ({labels[code]})" if code in labels else f"{code:g}" for code in used]
    notes.add(f"{listing(shown)} in {name!r} was read as a gap.")
    return column.mask(column.isin(used))


def _labelled_missing_codes(cells: Cells, coding: Coding, notes: Notes) -> list[float]:
    """Return the codes whose labels mean no answer in a background variable.

    Its categories need not form a scale, so "Undecided" is one of them. So is "Don't know" if it is numbered along with
    the rest. In a column that stays numbers, such a code would be taken for an amount, and is missing.
    """
    off_scale = coding.labelled_missing_codes(cells)
    unsure = {
        code: label
        for code, label in off_scale.items()
        if normalized(label) not in coding.missing and not means_no_answer(label, unsure_too=False)
    }
    present = np.unique(cells.numbers[~np.isnan(cells.numbers)]).tolist()
    if not set(present) <= {*cells.labels, *coding.missing_codes}:
        lost = [repr(label) for code, label in unsure.items() if states_no_position(label) and code in present]
        if lost:
            notes.warn(
                f"{listing(lost)} in {cells.name!r} was read as a missing value, since the column's other codes are "
                "numbers without labels. To keep it as a category, label them all; missing= silences this."
            )
        return list(off_scale)

    def is_category(code: float) -> bool:
        numbered_along = code > 0 and code not in MISSING_CODES and code - 1 in cells.labels
        return code in unsure and (numbered_along or states_no_position(unsure[code]))

    return [code for code in off_scale if not is_category(code)]


def _implausible_user_codes(
    name: str, column: pd.Series, labelled_codes: list[float], coding: Coding, notes: Notes
) -> list[float]:
    """Return those of the user's missing codes that stand apart in this column, and warn of any that is unclear.

    The user's codes are meant for the items, and 99 may be someone's age or ID.
    """
    user_codes = [code for code in coding.missing_codes if (column == code).any()]
    if not user_codes:
        return []
    distinct = np.unique(column.dropna()).tolist()
    outliers = outlying(distinct)
    no_other_negatives = min(set(distinct) - set(user_codes), default=0) >= 0
    implausible = [code for code in user_codes if code in outliers or (code < 0 and no_other_negatives)]

    kept = [code for code in user_codes if code not in labelled_codes and code not in implausible]
    unclear = [code for code in kept if code in (distinct[0], distinct[-1])]
    # A column in which no value repeats holds IDs.
    if unclear and len(distinct) < column.count():
        notes.warn(
            f"{name!r} holds {listing(f'{code:g}' for code in unclear)}, which could be a real value there and was "
            "kept. If it is a missing code, replace it in people."
        )
    return implausible
