"""Turn a column's cells into answers, by the user's scale and missing codes and by the file's own labels."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Label, Missing, ScaleOfAnswers
from ..answers.categories import MAX_CATEGORIES
from ..answers.labels import means_no_answer, non_answers
from .cells import GROUPED, Cells, to_number
from .export import Notes, spelling

LONGEST_LIST = 1001


def _key(answer: Label) -> str | float:
    value = float(answer) if isinstance(answer, Real) else to_number(str(answer), ".")
    return spelling(answer) if value is None or np.isnan(value) else value


@dataclass
class Coding:
    """Words are kept by their `spelling`, and numbers as floats."""

    scale: dict[str | float, float]
    missing: set[str | float]
    blanked: dict[tuple[str, bool], list[str]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, scale: ScaleOfAnswers, missing: Missing) -> "Coding":
        if scale is not None and (isinstance(scale, str | set | frozenset) or not isinstance(scale, Collection)):
            raise ValueError(
                f"scale must list the answers from lowest to highest, or map each to a number; got {scale!r}."
            )
        answers = [] if scale is None else at_most("scale", scale, LONGEST_LIST)
        keys = [_key(answer) for answer in answers]
        if scale is not None and (len(keys) < 2 or len(set(keys)) < len(keys)):
            raise ValueError(f"scale needs two or more answers, all different; got {listing(map(repr, answers))}.")
        if isinstance(scale, Mapping):
            if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in scale.values()):
                raise ValueError("As a dict, scale maps each answer to its number, as in {'Never': 0, 'Often': 1}.")
            values = [float(value) for value in scale.values()]
        else:
            numbers = [key for key in keys if isinstance(key, float)]
            values = numbers if len(numbers) == len(keys) else [float(place + 1) for place in range(len(keys))]
        codes = [] if missing is None else [missing] if isinstance(missing, str | int | float) else missing
        gaps = {_key(code) for code in at_most("missing", codes, LONGEST_LIST)}
        if both := [answer for answer, key in zip(answers, keys, strict=True) if key in gaps]:
            raise ValueError(f"{listing(map(repr, both))} is in both scale and missing. Leave it out of one.")
        return cls(dict(zip(keys, values, strict=True)), gaps)

    @property
    def has_words(self) -> bool:
        return any(isinstance(key, str) for key in self.scale)

    @property
    def missing_codes(self) -> list[float]:
        return [code for code in self.missing if isinstance(code, float)]

    def is_gap(self, word: str) -> bool:
        key = spelling(word)
        return key not in self.scale and (key in self.missing or key == "none" or means_no_answer(word, True))

    def gap_codes(self, cells: Cells) -> dict[float, str]:
        """The labelled codes that are no answer. Whether "Not sure" is one depends on its place among the others."""
        if not cells.labels:
            return {}
        given = {code: label for code, label in cells.labels.items() if spelling(label) in self.missing}
        numbers = cells.entries
        rest = numbers[~np.isin(numbers, [*cells.labels, *self.missing_codes]) & ~np.isnan(numbers)]
        ends = dict.fromkeys([rest.min(), rest.max()] if rest.size else [], "an answer")
        others = {code: label for code, label in (ends | cells.labels).items() if code not in {*given, *self.missing}}
        off = non_answers([others[code] for code in sorted(others)])
        return given | {
            code: label for code, label in others.items() if label in off and spelling(label) not in self.scale
        }

    def answers(self, cells: Cells) -> Array:
        """An item's answers."""
        worded = [spelling(text) in self.scale for text in cells.texts]
        for word in cells.words:
            if spelling(word) not in self.scale:
                if not self.is_gap(word):
                    raise ValueError(self._unknown_word(cells, word))
                self.blanked[word, spelling(word) in self.missing].append(cells.name)
        plain = replace(cells, values=[None if on else value for on, value in zip(worded, cells.values, strict=True)])
        numbers = plain.entries
        named = {code: f"{code:g}" for code in self.missing_codes}
        for code, label in (self.gap_codes(plain) | named).items():
            if (gaps := numbers == code).any():
                self.blanked[label, code in named or spelling(label) in self.missing].append(cells.name)
                numbers = np.where(gaps, np.nan, numbers)
        if np.isinf(numbers).any():
            raise ValueError(
                f"Column {cells.name!r} is infinite for respondent {cells.spread(np.isinf(numbers)).argmax() + 1}. "
                "Correct it."
            )
        if self.scale:
            numbers = self._on_scale(numbers, cells, any(worded))
        if any(worded):
            numbers = np.fmax(
                numbers, replace(cells, values=[self.scale.get(spelling(text)) for text in cells.texts]).entries
            )
        return cells.spread(numbers)

    def _on_scale(self, numbers: Array, cells: Cells, worded: bool) -> Array:
        """A scale of words alone says nothing of a column that has none of them."""
        by_label = {
            code: self.scale[spelling(label)] for code, label in cells.labels.items() if spelling(label) in self.scale
        }
        known = {key: value for key, value in self.scale.items() if isinstance(key, float)} | by_label
        if not known and not worded:
            return numbers
        present = ~np.isnan(numbers)
        if (off := present & ~np.isin(numbers, list(known))).any():
            value = float(numbers[off.argmax()])
            label = f" ({cells.labels[value]!r})" if value in cells.labels else ""
            raise ValueError(
                f"Column {cells.name!r} holds {value:g}{label} for respondent {(cells.numbers == value).argmax() + 1}, "
                "which is not in "
                f"scale. If it means no answer, pass missing=[{value:g}]; otherwise add it to scale=, or correct it."
            )
        codes = sorted(known)
        return (
            np.where(present, np.interp(numbers, codes, [known[code] for code in codes]), np.nan) if known else numbers
        )

    def _unknown_word(self, cells: Cells, word: str) -> str:
        start = f"Column {cells.name!r} holds {word[:60]!r} for respondent {cells.first_row(word)}"
        words = {spelling(each): each for each in cells.words if not self.is_gap(each) or spelling(each) == "none"}
        if GROUPED.fullmatch(word):
            return f"{start}, which could be thousands or a fraction. Pass decimal={word[-4]!r} if it is a fraction."
        if len(words) > MAX_CATEGORIES:
            return f"{start}, and too many other texts to be an item. Leave it out of items=."
        if self.has_words or np.count_nonzero(~np.isnan(cells.numbers)) > len(cells.numbers) / 2:
            return (
                f"{start}, which is not {'in scale' if self.has_words else 'a number'}. If it means no answer, pass "
                f"missing=[{word[:60]!r}]; if it is an answer, give its place with scale=; or correct it."
            )
        return (
            f"The answers to {cells.name!r} are words: {listing(map(repr, sorted(words.values())), MAX_CATEGORIES)}. "
            "Their order is never guessed. List all the answers from lowest to highest with scale=[...], and any that "
            "mean no answer with missing=[...]."
        )

    def report(self, notes: Notes) -> None:
        for (label, asked), names in self.blanked.items():
            message = f"{label!r} was read as no answer in {listing(dict.fromkeys(names), 6)}."
            if asked:
                notes.tell(message)
            else:
                notes.doubt(f"{message} If it is an answer, put it in scale=; if not, missing= silences this.")
