"""The answers to all the items on one scale, where what some of them show settles how the others are read."""

from dataclasses import replace

import pandas as pd

from ...core.findings import listing
from .cell_values import Cells
from .coding import Coding
from .export import Export, Notes, normalized
from .worded_ends import check_middle_of_scale, refuse_worded_ends, with_middle_of_scale


def item_answers(export: Export, names: list[str], positions: list[int], coding: Coding, notes: Notes) -> pd.DataFrame:
    """Return the answers in the columns at these `positions` as floats, under these `names`."""
    items = []
    for name, j in zip(names, positions, strict=True):
        labels = export.value_labels.get(export.names[j], {})
        items.append(Cells.of(name, export.table.iloc[:, j], labels, export.decimal))

    if coding.scale_has_words:
        coding = with_middle_of_scale(items, coding, notes)
        check_middle_of_scale(items, coding)
        items = _lend_labels(items, coding, notes)
    elif coding.scale:
        _report_new_numbers(coding, notes)
    else:
        refuse_worded_ends(items, coding)

    answers = {}
    while items:  # Each is let go once it is read, to save memory.
        cells = items.pop(0)
        answers[cells.name] = coding.answers(cells)
        answers[cells.name].setflags(write=True)  # It may be a view of the table, which no one else has.
    return pd.DataFrame(answers, copy=False)


def _report_new_numbers(coding: Coding, notes: Notes) -> None:
    """Note how a scale of numbers changes them, with a warning if they may have been listed in no order at all."""
    if all(number == value for number, value in coding.scale.items()):
        return
    changes = listing(f"{number:g} became {value:g}" for number, value in coding.scale.items())
    if coding.is_shuffled:
        notes.warn(
            f"The numbers in scale= neither rise nor fall, and were taken in your order: {changes}. If they are only "
            "the allowed answers, sort them; a dict silences this."
        )
    else:
        notes.add(f"By scale=, {changes}.")


def _has_scale_words(cells: Cells, coding: Coding) -> bool:
    return any(normalized(text) in coding.scale for text in cells.words)


def _lend_labels(items: list[Cells], coding: Coding, notes: Notes) -> list[Cells]:
    """Give an unlabelled item the labels that the others agree on, so that the scale recodes all of them alike.

    Warn of any item that keeps its numbers while the others get new ones.
    """
    labelled = [cells for cells in items if coding.values_by_label(cells)]
    worded = [cells for cells in items if _has_scale_words(cells, coding)]
    reached = {cells.name for cells in labelled + worded}
    recodings = {pair for cells in labelled for pair in coding.values_by_label(cells).items()}
    is_recoded = any(code != value for code, value in recodings)
    labels = {code: cells.labels[code] for cells in labelled for code in coding.values_by_label(cells)}
    others_agree = len(labels) == len(recodings)
    listed_numbers = {key for key in coding.scale if isinstance(key, float)}

    result = []
    borrowers = []
    untouched = []
    for cells in items:
        numbers = set() if cells.name in reached else coding.used_numbers(cells) - listed_numbers
        has_own_labels = not set(cells.labels) <= {*coding.labelled_missing_codes(cells), *coding.missing_codes}
        if numbers and others_agree and numbers <= set(labels) and not has_own_labels:
            cells = replace(cells, labels=labels | cells.labels)
            borrowers.append(repr(cells.name))
        elif numbers and not listed_numbers:
            untouched.append(repr(cells.name))
        result.append(cells)

    if borrowers and is_recoded:
        changes = listing(f"{code:g} became {value:g}" for code, value in sorted(recodings))
        notes.warn(
            f"No answer to {listing(borrowers)} has a label, but the codes are those of the other items, and were "
            f"recoded like theirs: {changes}. If they run the other way, turn them back in data."
        )
    if untouched and (is_recoded or worded or not labelled):
        notes.warn(
            f"No word of scale= is among the answers or labels of {listing(untouched)}, so the numbers there are as in "
            "the file. Check that they run in the direction of your scale. To recode them, give scale= as a dict."
        )
    return result
