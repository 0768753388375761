"""Cells that hold text: numerals, ordered labels, and labels that are no answer at all."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ...core.types import Label
from .missing_words import MISSING_IN_ANY_INPUT, PYTHON_NONE, SCALE_WORDS, means_no_answer

TRUTH_WORDS = {"true": 1.0, "false": 0.0}


def parse_number(cell: Any) -> float | None:
    """Return the cell as a float: NaN for a missing answer, and None for text that is not a number."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return float(cell)
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    if text in MISSING_IN_ANY_INPUT:
        return np.nan
    if "_" in text:  # Python would read "1_2" as twelve.
        return None
    try:
        return float(text)
    except ValueError:
        return TRUTH_WORDS.get(text.lower())


def non_answers(categories: list[Label]) -> list[Label]:
    """Return the ordered categories that are no point on the scale: "Refused", or "Don't know" at either end."""
    scale = [label for label in categories if not means_no_answer(label, unsure_too=False)]
    definite_answers = " ".join(str(label).casefold() for label in scale if not means_no_answer(label, unsure_too=True))

    def is_off_scale(label: Label) -> bool:
        asked_about = any(word in definite_answers and word in str(label).casefold() for word in SCALE_WORDS)
        return means_no_answer(label, unsure_too=True) and not asked_about

    for end in (-1, 0):
        while scale and is_off_scale(scale[end]):
            scale.pop(end)
    # "None" is often the lowest answer, but after numerals it is Python's None turned into text.
    if len(scale) > 1 and scale[-1] == PYTHON_NONE and numeral_values(scale[:-1]) is not None:
        scale.pop()
    return [label for label in categories if label not in scale]


def numeral_values(categories: list[Label]) -> Array | None:
    """Return the numbers that ordered categories stand for, or None if they have to be treated as labels.

    They count as numbers if they rise, or if they were merely sorted as text, with "10" before "2".
    """
    try:
        numbers = np.array([parse_number(label) for label in categories], dtype=float)
    except TypeError:
        return None
    if np.isnan(numbers).any():
        return None
    in_text_order = categories == sorted(label for label in categories if isinstance(label, str))
    merely_sorted = in_text_order and len(set(numbers)) == len(numbers)
    rising = (np.diff(numbers) > 0).all()
    return numbers if merely_sorted or rising else None


def label_positions(column: pd.Series, name: str, labels: list[Label]) -> Array:
    """Return the position, from 1, of each of the column's cells among the `labels` of an earlier fit.

    A missing answer is NaN. A new label of an ordered Categorical falls between the known ones.
    """
    codes, cells = pd.factorize(column)
    positions = {label: float(position) for position, label in enumerate(labels, 1)}
    # A model file keeps a label such as a date as its text.
    positions |= {cell: positions[str(cell)] for cell in cells if cell not in positions and str(cell) in positions}
    if is_ordered(column):
        categories = column.cat.categories.tolist()
        missing = {label for label in non_answers(categories) if label not in positions}
        scale = [label for label in categories if label not in missing]
        positions = _interpolate_new_labels(scale, positions)
    else:
        missing = {cell for cell in cells if cell not in positions and means_no_answer(cell, unsure_too=True)}
    positions |= dict.fromkeys(missing, np.nan)
    unknown = [cell for cell in cells if cell not in positions]
    if unknown:
        raise ValueError(
            f"Column {name!r} holds {unknown[0]!r}, but the model knows it by the labels {listing(labels)}. Use those "
            "labels, or an ordered Categorical that places the new one among them."
        )
    # pandas gives an empty cell the code -1, which picks the NaN at the end.
    return np.array([*(positions[cell] for cell in cells), np.nan])[codes]


def _interpolate_new_labels(scale: list[Label], positions: dict[Label, float]) -> dict[Label, float]:
    """Give a position to every label of `scale`, provided that it has the known labels in their known order."""
    known_ranks = [rank for rank, label in enumerate(scale) if label in positions]
    known_positions = [positions[scale[rank]] for rank in known_ranks]
    if not known_ranks or not (np.diff(known_positions) > 0).all():
        return positions
    # New labels beyond either end stay within one step of it.
    outer_ranks = [-1, *known_ranks, len(scale)]
    outer_positions = [known_positions[0] - 1, *known_positions, known_positions[-1] + 1]
    interpolated = np.interp(np.arange(len(scale)), outer_ranks, outer_positions)
    return dict(zip(scale, interpolated, strict=True))


def is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
