"""Cells that hold text: numerals, ordered labels, and labels that are no answer at all."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ...core.types import Label

MISSING_WORDS = frozenset({"", ".", "NA", "N/A", "n/a", "na", "#N/A", "<NA>", "NaN", "nan", "None", "NULL", "null"})
TRUTH_WORDS = {"true": 1.0, "false": 0.0}

# Value labels for no answer, wherever they stand among the categories.
NO_ANSWER = re.compile(
    r"|n[./]? ?a|#n/a|<na>|nan|null|(system |user )?missing( value| data)?|no (answer|response|reply)|skip(ped)?"
    r"|not (answered|asked|stated|ascertained|available)|refus(ed|al)( to answer)?|declined?( to (answer|state|say))?"
    r"|(i )?(would |'d )?(prefer|rather|choose) not( to)? (say|answer|respond)|keine angabe|verweigert|sans réponse"
    r"|refus|no contesta|geen antwoord"
)
# These can be the middle of a scale, or the end of one that asks how much people know or how far something applies.
UNSURE = re.compile(
    r"(i )?(do ?n[o']?t|did ?n[o']?t) know|dk|unknown|(un|not )sure|undecided|(can'?t|cannot) (say|choose|decide|tell)"
    r"|no opinion|not applicable|inapplicable|iap|does ?n[o']?t apply"
    r"|weiss nicht|(je )?ne sais pas|no sabe|no sé|weet niet"
)
SCALE_WORDS = ("know", "sure", "appl", "decide", "opinion")


def number(cell: Any) -> float | None:
    """The cell as a float; None for text that is not a number."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return float(cell)
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    if text in MISSING_WORDS:
        return np.nan
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return TRUTH_WORDS.get(text.lower())


def _phrases(label: Label) -> list[str]:
    """A label in lower case without its code and punctuation, split where it joins several, as in "DK/Refused"."""
    text = str(label).casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    text = re.sub(r"^\W*\d+\W+(?=\w)|\(vol\w*\.?\)", "", text).replace("n/a", "na")
    return [part.strip(" .!()[]") for part in re.split(r"/|,| or ", text)]


def means_no_answer(label: Label, unsure_too: bool) -> bool:
    if not isinstance(label, str):
        return False
    return all(NO_ANSWER.fullmatch(part) or (unsure_too and UNSURE.fullmatch(part)) for part in _phrases(label))


def non_answers(categories: list[Label]) -> list[Label]:
    """The categories that are no point on the scale, such as "Refused", or "Don't know" at either end."""
    scale = [label for label in categories if not means_no_answer(label, False)]
    plain = " ".join(str(label).casefold() for label in scale if not means_no_answer(label, True))

    def off_scale(label: Label) -> bool:
        asked_about = any(word in plain and word in str(label).casefold() for word in SCALE_WORDS)
        return means_no_answer(label, True) and not asked_about

    for end in (-1, 0):
        while scale and off_scale(scale[end]):
            scale.pop(end)
    if len(scale) > 1 and scale[-1] == "None" and numerals(scale[:-1]) is not None:
        scale.pop()
    return [label for label in categories if label not in scale]


def numerals(categories: list[Label]) -> Array | None:
    """The numbers that the categories stand for, if they rise or were merely sorted as text, with "10" before "2"."""
    try:
        numbers = np.array([number(label) for label in categories], dtype=float)
    except TypeError:
        return None
    if np.isnan(numbers).any():
        return None
    as_text = categories == sorted(label for label in categories if isinstance(label, str))
    merely_sorted = as_text and len(set(numbers)) == len(numbers)
    return numbers if merely_sorted or (np.diff(numbers) > 0).all() else None


def place_labels(column: pd.Series, name: str, labels: list[Label]) -> Array:
    """Positions of the column's labels among `labels`. A new label of an ordered Categorical falls between them."""
    codes, cells = pd.factorize(column)
    place = {label: float(position) for position, label in enumerate(labels, 1)}
    # A model file keeps a label such as a date as its text.
    place |= {cell: place[str(cell)] for cell in cells if cell not in place and str(cell) in place}
    gaps = {cell for cell in cells if cell not in place and means_no_answer(cell, True)}
    if is_ordered(column):
        order = column.cat.categories.tolist()
        gaps = {label for label in non_answers(order) if label not in place}
        order = [label for label in order if label not in gaps]
        known = [(rank, place[label]) for rank, label in enumerate(order) if label in place]
        if known and (np.diff([position for _, position in known]) > 0).all():
            ranks, positions = zip(*[(-1, known[0][1] - 1), *known, (len(order), known[-1][1] + 1)], strict=True)
            place = dict(zip(order, np.interp(np.arange(len(order)), ranks, positions), strict=True))
    place |= dict.fromkeys(gaps, np.nan)
    unknown = [cell for cell in cells if cell not in place]
    if unknown:
        raise ValueError(
            f"Column {name!r} holds {unknown[0]!r}, but the model knows it by the labels {listing(labels)}. Use those "
            "labels, or an ordered Categorical that places the new one among them."
        )
    return np.array([*(place[cell] for cell in cells), np.nan])[codes]


def is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
