"""The columns that are not items: kept as they were, apart from gaps, stray spaces and letter case."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ...core.findings import listing
from ..answers.missing_codes import outlying
from ..answers.screening import ID_NAME
from .cells import Cells, is_code
from .coding import Coding
from .export import Notes, spelling, trimmed
from .lines import is_text

MOST_LABELS, HEAD_ROWS = 300, 1000
PERSON_ID = re.compile(r"(?i)id|(case|subject|respondent|response|participant|person|record|user)[ _.]?(id|no|nr)?")


def person_column(
    name: str, column: pd.Series, labels: dict[float, str], decimal: str, coding: Coding, notes: Notes
) -> pd.Series:
    if column.dtype.kind in "bmM":
        return column
    if column.dtype.kind not in "iuf":
        for part in (column.head(HEAD_ROWS), column):
            cells = Cells.of(name, part, {}, decimal)
            if _is_text(cells, coding):
                if cells.words and 2 * np.isfinite(cells.numbers).sum() > part.count():
                    notes.tell(f"{name!r} is mostly numbers, but was kept as text for {cells.words[0][:40]!r}.")
                return _text(name, column, coding, notes)
        if cells.words:
            notes.tell(f"{listing(map(repr, cells.words))} in {name!r} was read as a gap.")
        column = pd.Series(cells.numbers)
    column = _without_codes(name, column, labels, coding, notes)
    seen = column.dropna()
    if labels and len(seen) and seen.isin(list(labels)).all():
        used = {code: labels[code] for code in sorted(set(seen))}
        notes.tell(
            f"{name!r} holds its value labels: {listing(f'{code:g} = {label}' for code, label in used.items())}."
        )
        return column.map(used).astype(pd.CategoricalDtype(list(dict.fromkeys(used.values()))))
    whole = (
        column.dtype.kind == "f" and len(seen) == len(column) and (column % 1 == 0).all() and column.abs().max() < 2**53
    )
    return column.astype("int64") if whole else column


def _is_text(cells: Cells, coding: Coding) -> bool:
    numbers = np.isfinite(cells.numbers).any()
    if any(not (numbers and coding.is_gap(word)) for word in cells.words):
        return True
    return bool(cells.labels) or any(is_code(text) or text.casefold() in ("true", "false") for text in cells.texts)


def _text(name: str, column: pd.Series, coding: Coding, notes: Notes) -> pd.Series:
    if not is_text(column):
        if not any(isinstance(cell, str) for cell in column):
            return column
        column = column.map(str, na_action="ignore")
    if column.head(HEAD_ROWS).nunique() <= MOST_LABELS and not ID_NAME.fullmatch(name):
        places, cells = pd.factorize(column)
        if len(cells) <= min(MOST_LABELS, len(column) / 2):
            counts = np.bincount(places[places >= 0], minlength=len(cells))
            texts = _one_spelling(name, [trimmed(cell) or None for cell in cells], counts, coding, notes)
            return pd.Series([*texts, np.nan]).take(places).reset_index(drop=True)
    stripped = column.str.strip()
    return stripped.mask(stripped.isin(["", "NA"]))


def _one_spelling(name: str, texts: list[object], counts: np.ndarray, coding: Coding, notes: Notes) -> list[object]:
    """Each label as it was most often typed, so that "female" and "Female" are one population."""
    spellings: dict[str, list[object]] = defaultdict(list)
    for j in np.argsort(-counts, kind="stable"):
        if texts[j] is not None and texts[j] not in spellings[spelling(texts[j])]:
            spellings[spelling(texts[j])].append(texts[j])
    gaps = {key for key in spellings if key in coding.missing or key in ("na", "n/a", "#n/a", "nan", "null", ".")}
    if gaps:
        notes.tell(f"{listing(repr(spellings[key][0]) for key in sorted(gaps))} in {name!r} was read as a gap.")
    if joined := [" = ".join(map(repr, found)) for found in spellings.values() if len(found) > 1]:
        notes.tell(f"Spellings in {name!r} were made one: {listing(joined)}.")
    return [None if text is None or spelling(text) in gaps else spellings[spelling(text)][0] for text in texts]


def _without_codes(name: str, column: pd.Series, labels: dict[float, str], coding: Coding, notes: Notes) -> pd.Series:
    """The user's missing codes are meant for the items, and 99 may be someone's age or ID."""
    codes = list(coding.gap_codes(Cells(name, column.to_numpy(dtype=float), labels))) if labels else []
    if asked := [code for code in coding.missing_codes if (column == code).any()]:
        distinct = np.unique(column.dropna()).tolist()
        apart = outlying(distinct)
        codes += [code for code in asked if code in apart or code < 0 <= min(set(distinct) - set(asked), default=0)]
        unsure = [code for code in asked if code not in codes and code in (distinct[0], distinct[-1])]
        if unsure and len(distinct) < column.count():
            notes.doubt(
                f"{name!r} holds {listing(f'{code:g}' for code in unsure)}, which could be a real value there and was "
                "kept. If it is a missing code, replace it in people."
            )
    if used := [code for code in codes if (column == code).any()]:
        shown = [f"{code:g} ({labels[code]})" if code in labels else f"{code:g}" for code in used]
        notes.tell(f"{listing(shown)} in {name!r} was read as a gap.")
    return column.mask(column.isin(used)) if used else column


def check_identifiers(people: pd.DataFrame, notes: Notes) -> None:
    """Merging by an ID that repeats would multiply the rows. One with few values names a site or a form."""
    for name in filter(PERSON_ID.fullmatch, people.columns):
        known = people[name].dropna()
        repeats = known.duplicated()
        if 0 < repeats.sum() < 0.9 * len(known):
            notes.doubt(
                f"{name!r} repeats in {repeats.sum():,} row(s), the first time with {known[repeats].iloc[0]}. If it "
                "should name one respondent, remove the duplicates, and do not merge by it as it is."
            )
