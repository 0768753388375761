"""Scales of which only the ends are worded, as in "Never", 2, 3, "Always"."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..answers.missing_codes import LONGEST_SCALE, MISSING_CODES, outlying
from .cell_values import Cells
from .coding import Coding, Key
from .export import Notes, normalized

# Which numbers lie next to which word is judged from this many rows.
CHECKED_ROWS = 5000
# The answers contradict the user's order if they do so by more than this many standard errors.
CLEAR_Z = 3.5
# Beside two words, these numbers may be codes for the same two answers.
CODES_OF_TWO_ANSWERS = frozenset({0.0, 1.0, 2.0})


def _numbers_between_words(items: list[Cells], coding: Coding) -> list[float]:
    """Return the run of whole numbers that most of the items with words have beside them, or none if there is none."""
    used = [coding.used_numbers(cells) for cells in items if cells.words]
    if 2 * sum(map(bool, used)) <= len(used):
        return []
    numbers = sorted(set().union(*used))
    likely_codes = MISSING_CODES.intersection(outlying(numbers))
    numbers = [number for number in numbers if number not in likely_codes]
    if not 0 < len(numbers) < LONGEST_SCALE or numbers[0] % 1 or (np.diff(numbers) != 1).any():
        return []
    # A scale begins at 0 or 1, or is symmetric about 0.
    return numbers if numbers[0] in (1, 2, -numbers[-1]) else []


def refuse_worded_ends(items: list[Cells], coding: Coding) -> None:
    """Ask which end is which, if the answers are two words with numbers between them and there is no `scale`."""
    words = {normalized(word): word for cells in items for word in cells.words}
    ends = [word for word in words.values() if not coding.is_missing(word)]
    if len(ends) == 1 and "none" in words:
        ends.insert(0, words["none"])
    middle = _numbers_between_words(items, coding) if len(ends) == 2 else []
    if middle:
        name = next(cells.name for cells in items if ends[1] in cells.words)
        raise ValueError(
            f"The answers to {name!r} and the other items are the numbers {middle[0]:g} to {middle[-1]:g} and two "
            f"words, whose order is never guessed. Name first the end that lies below {middle[0]:g}, with "
            f"scale={ends!r} or scale={ends[::-1]!r}."
        )


def with_middle_of_scale(items: list[Cells], coding: Coding, notes: Notes) -> Coding:
    """Complete a scale of two words with the numbers that the items have between them."""
    if len(coding.scale) != 2 or not all(isinstance(key, str) for key in coding.scale):
        return coding
    low, high = sorted(coding.scale, key=coding.scale.__getitem__)
    middle = _codes_between_labels(items, coding) or _numbers_between_words(items, coding)
    if not middle:
        return coding
    values = np.arange(min(middle) - 1, max(middle) + 2).tolist()
    if (coding.scale[low], coding.scale[high]) != (1, 2):  # A dict has given the ends other numbers than a list would.
        if coding.scale[high] - coding.scale[low] != len(middle) + 1:
            return coding
        values = (coding.scale[low] + np.arange(len(values))).tolist()
    scale: dict[Key, float] = dict(zip([low, *middle, high], values, strict=True))
    message = f"Only the ends of the scale are worded: {low!r} is {values[0]:g}, and {high!r} is {values[-1]:g}."
    if CODES_OF_TWO_ANSWERS.issuperset(middle):
        notes.warn(f"{message} The numbers were put between them. To confirm or change that, list them in scale=.")
    else:
        notes.add(message)
    return replace(coding, scale=scale)


def _codes_between_labels(items: list[Cells], coding: Coding) -> list[float]:
    """Return the unlabelled codes between those of the scale's two labels, from its low end, if all items agree."""
    values = {pair for cells in items for pair in coding.values_by_label(cells).items()}
    if len(values) != 2 or len({value for _, value in values}) != 2:
        return []
    low, high = (code for code, _ in sorted(values, key=lambda pair: pair[1]))
    if not 1 < abs(high - low) <= LONGEST_SCALE:
        return []
    middle: list[float] = np.arange(low, high, np.sign(high - low))[1:].tolist()
    labelled = any(code in cells.labels for cells in items for code in middle)
    used = any(not coding.used_numbers(cells).isdisjoint(middle) for cells in items)
    return middle if used and not labelled else []


def check_middle_of_scale(items: list[Cells], coding: Coding) -> None:
    """Refuse a scale that turns the items' ends and leaves the numbers between them as they were."""
    _check_labelled_ends(items, coding)
    _check_worded_ends(items, coding)


def _check_labelled_ends(items: list[Cells], coding: Coding) -> None:
    by_number = {key: value for key, value in coding.scale.items() if isinstance(key, float)}
    for cells in items:
        by_label = coding.values_by_label(cells)
        if len(by_label) != 2:
            continue
        first, last = sorted(by_label)
        middle = sorted(number for number in by_number if first < number < last)
        if len(middle) > 1 and (by_label[last] - by_label[first]) * (by_number[middle[-1]] - by_number[middle[0]]) < 0:
            raise ValueError(
                f"In {cells.name!r}, {cells.labels[first]!r} is {first:g} and {cells.labels[last]!r} is {last:g}, but "
                "scale has the numbers between them running the other way. Turn those in scale= too, or list only the "
                "two ends."
            )


def _check_worded_ends(items: list[Cells], coding: Coding) -> None:
    in_order = sorted(coding.scale, key=coding.scale.__getitem__)
    words = [key for key in in_order if isinstance(key, str)]
    middle = [f"{key:g}" for key in in_order if isinstance(key, float)]
    if len(middle) < 2 or words != [in_order[0], in_order[-1]]:
        return
    if _agreement_of_ends_and_middle(items, in_order) < -CLEAR_Z:
        turned = [repr(words[0]), *middle[::-1], repr(words[1])]
        raise ValueError(
            f"The answers show that {words[0]!r} lies next to {middle[-1]}, and not next to {middle[0]}. Pass "
            f"scale=[{', '.join(turned)}] or scale=[{', '.join(turned[::-1])}]."
        )


def _agreement_of_ends_and_middle(items: list[Cells], in_order: list[Key]) -> float:
    """Return a z statistic that is positive if people who give the last word also give the later numbers `in_order`.

    How two items' ends go together shows the sign of their relation, so reverse-keyed items count alike.
    """
    signs = {in_order[0]: -1.0, in_order[-1]: 1.0}
    numbers = in_order[1:-1]
    places: dict[Key | None, float] = dict(zip(numbers, np.linspace(-1, 1, len(numbers)).tolist(), strict=True))
    worded = [cells for cells in items if cells.words and not cells.labels]
    if len(worded) < 2:
        return 0.0
    ends = _centred(worded, [[signs.get(normalized(text), 0.0) for text in cells.texts] for cells in worded])
    middles = _centred(worded, [[places.get(value, 0.0) for value in cells.text_values] for cells in worded])
    relations = ends.T @ ends
    np.fill_diagonal(relations, 0)
    contributions = ((ends @ relations) * middles).sum(axis=1)
    spread = np.linalg.norm(contributions)
    return float(contributions.sum() / spread) if spread else 0.0


def _centred(items: list[Cells], scores: list[list[float]]) -> Array:
    """Return the first rows' scores (n, J) less their means, given one for each text of each item."""
    columns = [cells.by_row(np.array([*each, 0.0]))[:CHECKED_ROWS] for cells, each in zip(items, scores, strict=True)]
    values = np.column_stack(columns)
    return np.asarray(values - values.mean(axis=0))
