"""From a file as it was exported to answers that can be fitted."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ...core.checks import at_most, check_option
from ...core.findings import announce, listing
from ...core.types import Label, Missing, ScaleOfAnswers
from ..answers.categories import find_levels
from ..answers.frames import MAX_ITEMS
from ..answers.missing_codes import find_strays, shared_values
from .cells import Cells
from .coding import Coding
from .delimited import read_text
from .encodings import as_utf8
from .excel import read_workbook
from .export import MOST_BYTES, Expected, Export, Notes, empty_rows
from .item_columns import likely_items, named_columns
from .other_columns import check_identifiers, person_column
from .spss_stata import read_labelled

SCREENED_ROWS, RARE_ZERO = 20_000, 0.12
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed, as R's own files are too. Unpack it, or export it as CSV",
    b"%PDF": "a PDF. Export the answers as CSV",
}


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
    """Read answers from CSV or TSV, an xlsx workbook, SPSS (.sav) or Stata (.dta), with a row for each respondent.

    The format, encoding, separator, decimal mark and header are found from the content. A decision that could be wrong
    raises a `DataWarning`, and what cannot be decided is an error that names the argument to pass.

    Parameters
    ----------
    path : str or path
    items : list of column names, optional
        By default the largest set of columns on one answer scale.
    scale : list or dict, optional
        The answers from lowest to highest; words are then numbered from 1. Or a dict from each answer to its number.
        It is needed for words, unless they carry a number, as in "1 - Never". An answer outside it is an error.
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
        ``data``, a DataFrame of the items' answers as floats, with NaN for a gap; ``people``, the other columns of the
        same rows; ``item_text``, a Series of each item's wording, or its name if the file has none; and ``notes``, a
        list of every decision.
    """
    if isinstance(items, str):
        raise ValueError(f"items must be a list of column names; got the single text {items!r}.")
    wanted = [] if items is None else [str(item) for item in at_most("items", items, MAX_ITEMS)]
    if items is not None and not wanted:
        raise ValueError("items is empty. Name the items' columns, or leave it out to have them found.")
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    coding, notes = Coding.of(scale, missing), Notes()
    expected = Expected(wanted, [key for key in (*coding.scale, *coding.missing) if isinstance(key, str)])
    export = _read(Path(path).expanduser(), expected, sheet, encoding, decimal, notes)
    places = named_columns(wanted, export.names) if wanted else likely_items(export, coding, notes)
    names, answers = wanted or [export.names[j] for j in places], {}
    for name, j in zip(names, places, strict=True):
        labels = export.value_labels.get(export.names[j], {})
        answers[name] = coding.answers(Cells.of(name, export.table.iloc[:, j], labels, export.decimal))
        answers[name].setflags(write=True)  # It may be a view of the table, which no one else has.
    data = pd.DataFrame(answers, copy=False)
    coding.report(notes)
    _screen(data, notes)
    people = {
        name: person_column(
            name, export.table.iloc[:, j], export.value_labels.get(name, {}), export.decimal, coding, notes
        )
        for j, name in enumerate(export.names)
        if j not in places
    }
    others = pd.DataFrame(people, data.index, copy=False)
    check_identifiers(others, notes)
    wording = [export.wording.get(export.names[j]) or name for j, name in zip(places, names, strict=True)]
    notes.tell(f"Read {len(data):,} respondents, {len(names)} items and {len(people)} other column(s).")
    announce(notes.findings)
    return Bunch(
        data=data,
        people=others,
        item_text=pd.Series(wording, names),
        notes=[found.message for found in notes.findings],
    )


def _read(
    path: Path,
    expected: Expected,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    notes: Notes,
) -> Export:
    """The format is told by the file's first bytes, since extensions are often wrong."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError(f"{path} is not a file. Pass the path of the export itself.")
    if size > MOST_BYTES:
        raise ValueError(
            f"The file has {size:,} bytes, and the limit is {MOST_BYTES:,}. Export fewer columns or rows, or read it "
            "in parts with pandas."
        )
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, expected, sheet, notes)
    for mark, kind in FOREIGN.items():
        if start.startswith(mark):
            raise ValueError(f"The file is {kind}.")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook. Leave it out.")
    if start.startswith((b"$FL2", b"$FL3")):
        return read_labelled(path, "SPSS", encoding, notes)
    if start.startswith(b"<stata_dta>") or (start[:1] in b"hilnoqrs" and start[1:3] in (b"\1\1", b"\2\1")):
        return read_labelled(path, "Stata", encoding, notes)
    saved = path.read_bytes()
    content = as_utf8(saved, encoding, expected.items + expected.answers, notes)
    return read_text(content, path.resolve() if content is saved else None, expected, decimal, notes)


def _screen(data: pd.DataFrame, notes: Notes) -> None:
    """Values that were kept, but may not be answers."""
    names, head = list(data), data.head(SCREENED_ROWS).to_numpy()
    if empty := [repr(names[j]) for j in np.flatnonzero(np.isnan(head).all(axis=0)) if not data.iloc[:, j].count()]:
        notes.doubt(f"Nobody answered {listing(empty)}, so it cannot be fitted. Leave it out of items=.")
        return
    if blank := len(empty_rows(data)):
        notes.tell(f"{blank:,} respondent(s) answered no item. They are kept, count in no fit, and would score 0.")
    ends = np.nan_to_num([np.fmin.reduce(head, axis=0), np.fmax.reduce(head, axis=0)])
    answered = np.flatnonzero(ends[0] < ends[1])
    if len(answered) < 2:
        return
    head, ends = head[:, answered], ends[:, answered]
    levels = find_levels(head, ends[0], ends[1], has_gaps=True)
    zeros, ones = (head == 0).sum(), (head == 1).sum()
    if (
        ends.min() == 0
        and 0 < zeros < RARE_ZERO * ones
        and all(found is not None for found in levels)
        and ends.max() > 3
    ):
        notes.doubt(
            f"0 is far rarer than 1 among the answers ({zeros:,} against {ones:,}), and was kept as one of them. If it "
            "means no answer, pass missing=[0]."
        )
    strays = find_strays(head, np.ones(len(head)), [names[j] for j in answered], levels, shared_values(levels), ends)
    if strays:
        notes.doubt(
            f"Far from the other answers, or off their scale: {listing(f'{v} in {n!r}' for n, v in strays.items())}. "
            "Those were kept as answers; if they mean none, list them in missing=."
        )
