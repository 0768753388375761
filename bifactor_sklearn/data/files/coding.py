"""Turn a column's cells into answers, by the user's scale and missing codes and by the file's own labels."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Label, Missing, ScaleOfAnswers
from ..answers.categories import MAX_CATEGORIES
from ..answers.labels import non_answers
from ..answers.missing_words import PYTHON_NONE, means_no_answer
from .cell_values import AMBIGUOUS_NUMBER, Cells, parse_cell
from .export import Notes, normalized

# The most entries that `scale` or `missing` may have, which is enough for a scale from 0 to 1000.
LONGEST_LIST = 1001

# An answer in the form in which it is looked up: a float if it is a number, and else its normalized text.
Key = str | float


class MissingLabel(NamedTuple):
    """A word or code that was read as a missing answer."""

    text: str
    requested: bool  # whether the user listed it in `missing`


@dataclass
class Coding:
    """The user's `scale` and `missing`, and a record of what has been read as missing so far."""

    scale: dict[Key, float]  # the number of each answer
    missing: set[Key]
    is_shuffled: bool = False  # whether the scale is a list of numbers that neither rise nor fall
    columns_with: dict[MissingLabel, list[str]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, scale: ScaleOfAnswers, missing: Missing) -> "Coding":
        """Check and convert these two arguments of `read_questionnaire`."""
        answers = _listed_answers(scale)
        numbered_scale = {} if scale is None else _numbered_scale(scale, answers)
        missing_keys = _missing_keys(missing)
        in_both = [answer for answer in answers if _key(answer) in missing_keys]
        if in_both:
            raise ValueError(f"{listing(map(repr, in_both))} is in both scale and missing. Leave it out of one.")
        numbers = [key for key in numbered_scale if isinstance(key, float)]
        is_list_of_numbers = len(numbers) == len(answers) and not isinstance(scale, Mapping)
        is_monotonic = numbers in (sorted(numbers), sorted(numbers, reverse=True))
        return cls(numbered_scale, missing_keys, is_shuffled=is_list_of_numbers and not is_monotonic)

    @property
    def scale_has_words(self) -> bool:
        return any(isinstance(key, str) for key in self.scale)

    @property
    def missing_codes(self) -> list[float]:
        """The numbers among the user's `missing`."""
        return [code for code in self.missing if isinstance(code, float)]

    def is_missing(self, word: str) -> bool:
        """Tell whether a word means no answer, by the user's list or by custom. No word of the scale does."""
        key = normalized(word)
        if key in self.scale:
            return False
        return key in self.missing or _is_none(word) or means_no_answer(word, unsure_too=True)

    def values_by_label(self, cells: Cells) -> dict[float, float]:
        """Return the scale's number for each of the column's codes whose label is on the scale."""
        keys = {code: normalized(label) for code, label in cells.labels.items()}
        return {code: self.scale[key] for code, key in keys.items() if key in self.scale}

    def labelled_missing_codes(self, cells: Cells) -> dict[float, str]:
        """Return the column's codes whose labels mean no answer, with those labels.

        Whether "Not sure" means that depends on its place among the other answers.
        """
        if not cells.labels:
            return {}
        requested = {code: label for code, label in cells.labels.items() if normalized(label) in self.missing}

        # Codes without a label are answers too, and the extreme ones show where the scale ends.
        numbers = cells.entries
        accounted_for = np.isin(numbers, [*cells.labels, *self.missing_codes])
        unlabelled = numbers[~accounted_for & ~np.isnan(numbers)]
        extremes = [unlabelled.min(), unlabelled.max()] if unlabelled.size else []
        all_labels = dict.fromkeys(extremes, "an answer") | cells.labels

        remaining = {
            code: label for code, label in all_labels.items() if code not in requested and code not in self.missing
        }
        off_scale = non_answers([remaining[code] for code in sorted(remaining)])
        customary = {
            code: label
            for code, label in remaining.items()
            if label in off_scale and normalized(label) not in self.scale
        }
        return requested | customary

    def used_numbers(self, cells: Cells) -> set[float]:
        """Return the distinct numbers in a column, without the codes for a missing answer."""
        numbers = np.unique(cells.entries)
        return set(numbers[np.isfinite(numbers)].tolist()) - {*self.missing_codes, *self.labelled_missing_codes(cells)}

    def answers(self, cells: Cells) -> Array:
        """Return an item's answer in each row as a float, with NaN for a missing answer."""
        self._check_words(cells)
        # A text that is on the scale takes its number from there, whatever number it may carry.
        scale_values = [self.scale.get(normalized(text)) for text in cells.texts]
        has_scale_words = any(value is not None for value in scale_values)
        other_values = [
            value if scale_value is None else None
            for value, scale_value in zip(cells.text_values, scale_values, strict=True)
        ]
        entries = self._without_missing_codes(replace(cells, text_values=other_values))
        if np.isinf(entries).any():
            respondent = cells.by_row(np.isinf(entries)).argmax() + 1
            raise ValueError(f"Column {cells.name!r} is infinite for respondent {respondent}. Correct it.")
        if self.scale:
            entries = self._recode_numbers(entries, cells, has_scale_words)
        if has_scale_words:
            word_entries = replace(cells, text_values=scale_values).entries
            entries = np.fmax(entries, word_entries)  # Of each pair, at least one is NaN.
        return cells.by_row(entries)

    def _check_words(self, cells: Cells) -> None:
        """Refuse a word that is neither on the scale nor a missing answer, and record those that are missing."""
        for word in cells.words:
            key = normalized(word)
            if key in self.scale:
                continue
            if not self.is_missing(word):
                raise ValueError(self._unknown_word_message(cells, word))
            self.columns_with[MissingLabel(word, key in self.missing)].append(cells.name)

    def _without_missing_codes(self, cells: Cells) -> Array:
        """Return the column's entries with NaN in place of the missing codes, and record those that it used."""
        entries = cells.entries
        user_codes = {code: f"{code:g}" for code in self.missing_codes}
        for code, label in (self.labelled_missing_codes(cells) | user_codes).items():
            has_code = entries == code
            if has_code.any():
                requested = code in user_codes or normalized(label) in self.missing
                self.columns_with[MissingLabel(label, requested)].append(cells.name)
                entries = np.where(has_code, np.nan, entries)
        return entries

    def _recode_numbers(self, entries: Array, cells: Cells, has_scale_words: bool) -> Array:
        """Give each number the value that the scale has for it or for its label, and refuse one that has none."""
        by_number = {key: value for key, value in self.scale.items() if isinstance(key, float)}
        new_values = by_number | self.values_by_label(cells)
        if not new_values and not has_scale_words:
            return entries  # A scale of words alone says nothing of a column that has none of them.
        answered = ~np.isnan(entries)
        off_scale = answered & ~np.isin(entries, list(new_values))
        if off_scale.any():
            raise ValueError(_off_scale_message(cells, float(entries[off_scale.argmax()])))
        if not new_values:
            return entries
        # Every answer is one of the codes, so the interpolation is a fast look-up.
        codes = sorted(new_values)
        recoded = np.interp(entries, codes, [new_values[code] for code in codes])
        return np.where(answered, recoded, np.nan)

    def _unknown_word_message(self, cells: Cells, word: str) -> str:
        start = f"Column {cells.name!r} holds {word[:60]!r} for respondent {cells.first_respondent(word)}"
        if AMBIGUOUS_NUMBER.fullmatch(word):
            mark = word[-4]
            return f"{start}, which could be thousands or a fraction. Pass decimal={mark!r} if it is a fraction."
        # Among other words, "None" is likely to be an answer.
        answer_words = {normalized(text): text for text in cells.words if not self.is_missing(text) or _is_none(text)}
        if len(answer_words) > MAX_CATEGORIES:
            return f"{start}, and too many other texts to be an item. Leave it out of items=."
        mostly_numbers = np.count_nonzero(~np.isnan(cells.numbers)) > len(cells.numbers) / 2
        if self.scale_has_words or mostly_numbers:
            wanted = "in scale" if self.scale_has_words else "a number"
            return (
                f"{start}, which is not {wanted}. If it means no answer, pass "
                f"missing=[{word[:60]!r}]; if it is an answer, give its place with scale=; or correct it."
            )
        shown = listing(map(repr, sorted(answer_words.values())), MAX_CATEGORIES)
        return (
            f"The answers to {cells.name!r} are words: {shown}. "
            "Their order is never guessed. List all the answers from lowest to highest with scale=[...], and any that "
            "mean no answer with missing=[...]."
        )

    def report(self, notes: Notes) -> None:
        """Note what was read as a missing answer, with a warning wherever the user had not asked for that."""
        for label, names in self.columns_with.items():
            message = f"{label.text!r} was read as no answer in {listing(dict.fromkeys(names), 6)}."
            if label.requested:
                notes.add(message)
            else:
                notes.warn(f"{message} If it is an answer, put it in scale=; if not, missing= silences this.")


def _is_none(word: str) -> bool:
    return normalized(word) == normalized(PYTHON_NONE)


def _key(answer: Label) -> Key:
    if isinstance(answer, np.floating):
        answer = float(str(answer))  # As a float32, 99.9 is not the file's 99.9.
    value = float(answer) if isinstance(answer, Real) else parse_cell(str(answer), ".")
    if value is None or np.isnan(value):
        return normalized(answer)
    return value


def _listed_answers(scale: ScaleOfAnswers) -> list[Label]:
    if scale is None:
        return []
    if isinstance(scale, str | set | frozenset) or not isinstance(scale, Collection):
        raise ValueError(f"scale must list the answers from lowest to highest, or map each to a number; got {scale!r}.")
    return at_most("scale", scale, LONGEST_LIST)


def _numbered_scale(scale: ScaleOfAnswers, answers: list[Label]) -> dict[Key, float]:
    """Give each of the scale's `answers` its number.

    That is the number in a dict. In a list, rising numbers stay as they are, falling ones are reflected, and anything
    else is numbered from 1.
    """
    keys = [_key(answer) for answer in answers]
    if len(keys) < 2 or len(set(keys)) < len(keys):
        raise ValueError(f"scale needs two or more answers, all different; got {listing(map(repr, answers))}.")
    if isinstance(scale, Mapping):
        if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in scale.values()):
            raise ValueError("As a dict, scale maps each answer to its number, as in {'Never': 0, 'Often': 1}.")
        return {key: float(value) for key, value in zip(keys, scale.values(), strict=True)}
    numbers = [key for key in keys if isinstance(key, float)]
    if keys == sorted(numbers):
        return {number: number for number in numbers}
    if keys == sorted(numbers, reverse=True):
        return {number: numbers[0] + numbers[-1] - number for number in numbers}
    return {key: float(rank) for rank, key in enumerate(keys, 1)}


def _missing_keys(missing: Missing) -> set[Key]:
    if missing is None:
        return set()
    if isinstance(missing, np.ndarray):
        missing = missing.flat
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        return {_key(missing)}
    return {_key(code) for code in at_most("missing", missing, LONGEST_LIST)}


def _off_scale_message(cells: Cells, value: float) -> str:
    label = f" ({cells.labels[value]!r})" if value in cells.labels else ""
    respondent = (cells.numbers == value).argmax() + 1
    return (
        f"Column {cells.name!r} holds {value:g}{label} for respondent {respondent}, which is not in scale. If it means "
        f"no answer, pass missing=[{value:g}]; otherwise add it to scale=, or correct it."
    )
