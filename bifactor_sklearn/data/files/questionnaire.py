"""From a file as it was exported to answers that can be fitted."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ...core.arrays import Array
from ...core.checks import at_most, check_option
from ...core.findings import announce, listing
from ...core.types import Label, Missing, ScaleOfAnswers
from ..answers.categories import find_levels
from ..answers.frames import MAX_ITEMS
from ..answers.missing_codes import find_strays, shared_values
from .coding import Coding
from .columns import describe_columns
from .export import Expected, Export, Notes, empty_rows
from .formats import read_file
from .header_rows import n_named_items
from .item_answers import item_answers
from .item_columns import likely_items
from .long_format import as_wide
from .named_items import named_columns
from .other_columns import person_column
from .repeated_visits import check_repeated_people

# Values that may not be answers are looked for in this many rows.
SCREENED_ROWS = 20_000
# On a scale that goes beyond SHORT_SCALE_END, 0 may be a missing code if it is given less than this often for each 1.
RARE_ZERO = 0.12
SHORT_SCALE_END = 3


def read_questionnaire(
    path: str | os.PathLike[str],
    items: Iterable[Label] | None = None,
    scale: ScaleOfAnswers = None,
    missing: Missing = None,
    sheet: str | int | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Bunch:
    """Read answers from CSV or TSV, an xlsx workbook, SPSS (.sav, .por) or Stata (.dta).

    The format, encoding, separator, decimal mark and header are found from the content. A decision that could be wrong
    raises a `DataWarning`, and what cannot be decided is an error that names the argument to pass. A file with a row
    for each person and item is reshaped.

    Parameters
    ----------
    path : str or path
    items : list of column names, optional
        By default the largest set of columns on one answer scale.
    scale : list or dict, optional
        The answers from lowest to highest; words are then numbered from 1, and falling numbers are reflected. Or a dict
        from each answer to its number. It is needed for words, unless they carry a number, as in "1 - Never". Where
        only the ends are worded, those two suffice. An answer outside it is an error.
    missing : list of codes and labels, optional
        Those that mean no answer, such as ``[-99, "Refused"]``.
    sheet : str or int, optional
        Of a workbook, by name or by position from 0. By default the only one that looks like answers.
    encoding : str, optional
        For a file that is neither Unicode nor Western European.
    decimal : {".", ","}, optional
        For a text file in which that is unclear.

    Returns
    -------
    Bunch
        ``data``, a DataFrame of the items' answers as floats, with NaN for a missing answer; ``people``, the other
        columns of the same rows; ``item_text``, a Series of each item's wording, or its name if the file has none; and
        ``notes``, a list of every decision.
    """
    item_names = _check_items(items)
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    coding = Coding.of(scale, missing)
    expected_words = [key for key in (*coding.scale, *coding.missing) if isinstance(key, str)]
    notes = Notes()
    export = read_file(Path(path).expanduser(), Expected(item_names, expected_words), sheet, encoding, decimal, notes)

    export, positions = _find_items(export, item_names, coding, notes)
    # A title that the user lists once for each section cannot name all of those columns.
    if not item_names or len(set(item_names)) < len(item_names):
        item_names = [export.names[j] for j in positions]
    data = item_answers(export, item_names, positions, coding, notes)
    coding.report(notes)
    _screen_answers(data, notes)
    people = _other_columns(export, positions, data.index, coding, notes)
    check_repeated_people(people, data, notes)
    wording = [export.wording.get(export.names[j]) or name for j, name in zip(positions, item_names, strict=True)]

    notes.add(f"Read {len(data):,} respondents, {len(item_names)} items and {people.shape[1]} other column(s).")
    announce(notes.findings)
    return Bunch(
        data=data,
        people=people,
        item_text=pd.Series(wording, item_names),
        notes=[finding.message for finding in notes.findings],
    )


def _check_items(items: Iterable[Label] | None) -> list[str]:
    """Return the names of the user's items, or an empty list if they are to be found."""
    if items is None:
        return []
    if isinstance(items, str):
        raise ValueError(f"items must be a list of column names; got the single text {items!r}.")
    names = [str(item) for item in at_most("items", items, MAX_ITEMS)]
    if not names:
        raise ValueError("items is empty. Name the items' columns, or leave it out to have them found.")
    return names


def _find_items(export: Export, item_names: list[str], coding: Coding, notes: Notes) -> tuple[Export, list[int]]:
    """Return the table with a column for each item, which a long one is reshaped to have, and the items' positions."""
    if item_names:
        if not n_named_items([*export.names, *export.shared_names.values()], item_names):
            wide = as_wide(export, describe_columns(export, coding), item_names, coding, notes)
            export = export if wide is None else wide.export
        return export, named_columns(item_names, export, coding, notes)
    columns = describe_columns(export, coding)
    wide = as_wide(export, columns, [], coding, notes)
    if wide is not None:
        export = wide.export
        columns = describe_columns(export, coding)[: wide.n_items]
    return export, likely_items(columns, coding, notes)


def _other_columns(
    export: Export, item_positions: list[int], index: pd.Index, coding: Coding, notes: Notes
) -> pd.DataFrame:
    columns = {}
    for j, name in enumerate(export.names):
        if j not in item_positions:
            labels = export.value_labels.get(name, {})
            columns[name] = person_column(name, export.table.iloc[:, j], labels, export.decimal, coding, notes)
    return pd.DataFrame(columns, index, copy=False)


def _screen_answers(data: pd.DataFrame, notes: Notes) -> None:
    """Report items and respondents without answers, and values that were kept but may not be answers."""
    names = list(data)
    head = data.head(SCREENED_ROWS).to_numpy()
    empty_at_top = np.flatnonzero(np.isnan(head).all(axis=0))
    unanswered = [repr(names[j]) for j in empty_at_top if not data.iloc[:, j].count()]
    if unanswered:
        notes.warn(f"Nobody answered {listing(unanswered)}, so it cannot be fitted. Leave it out of items=.")
        return
    n_blank = len(empty_rows(data))
    if n_blank:
        notes.add(f"{n_blank:,} respondent(s) answered no item. They are kept, count in no fit, and would score 0.")

    extremes = np.nan_to_num([np.fmin.reduce(head, axis=0), np.fmax.reduce(head, axis=0)])
    varying = np.flatnonzero(extremes[0] < extremes[1])
    if len(varying) < 2:
        return
    head = head[:, varying]
    extremes = extremes[:, varying]
    names = [names[j] for j in varying]
    levels = find_levels(head, extremes[0], extremes[1], has_gaps=True)
    if all(distinct is not None for distinct in levels):
        _warn_of_rare_zero(head, extremes, notes)
    strays = find_strays(head, np.ones(len(head)), names, levels, shared_values(levels), extremes)
    if strays:
        examples = listing(f"{shown} in {name!r}" for name, shown in strays.items())
        notes.warn(
            f"Far from the other answers, or off their scale: {examples}. "
            "Those were kept as answers; if they mean none, list them in missing=."
        )


def _warn_of_rare_zero(answers: Array, extremes: Array, notes: Notes) -> None:
    """Warn if the scale seems to begin at 1, with 0 for no answer. `extremes` has each item's lowest and highest."""
    if extremes.min() != 0 or extremes.max() <= SHORT_SCALE_END:
        return
    n_zeros = (answers == 0).sum()
    n_ones = (answers == 1).sum()
    if 0 < n_zeros < RARE_ZERO * n_ones:
        notes.warn(
            f"0 is far rarer than 1 among the answers ({n_zeros:,} against {n_ones:,}), and was kept as one of them. "
            "If it means no answer, pass missing=[0]."
        )
