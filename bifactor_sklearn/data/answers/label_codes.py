"""Find codes and words for no answer among the labels of populations or clusters."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from ...core.types import Label
from .labels import parse_number
from .missing_words import EXPORT_MARKS, means_no_answer
from .outside_codes import LARGE_CODE, SMALLEST_CODE, is_customary, is_nines

# A label is a code if it is this many times the largest of the others.
LABEL_RATIO_OF_NINES = 1.5
LABEL_RATIO_OF_OTHER_CODES = 5
# From this size up, nines are a code among larger labels too, unless another label is within this share of them.
LONG_NINES = 999
NEARBY_LABEL_SHARE = 0.1
# Codes up to this lie close to ordinary labels, so they are judged by the gap before them.
LAST_DIGIT = 9
# These are answers in their own right to a question about the person, such as how they will vote.
REAL_UNCERTAINTY = re.compile(r"undecided|sure|opinion|decide", re.IGNORECASE)
# "NA" and "DK" are also North America and Denmark.
PLACE_CODE = re.compile(r"[A-Z]{2}")


def codes_among_labels(labels: Sequence[Label]) -> list[Label]:
    """Return those of the distinct labels, of populations or clusters, that are codes or words for no answer."""
    numbers = {label: parse_number(label) for label in labels if isinstance(label, str | Real)}
    finite: dict[Label, float] = {
        label: number for label, number in numbers.items() if number is not None and np.isfinite(number)
    }
    codes = _codes_among_numbered_labels(sorted(set(finite.values())))
    words = [label for label in labels if isinstance(label, str) and label not in finite]
    unanswered = _words_for_no_answer(words)
    return [label for label in labels if finite.get(label) in codes or label in unanswered]


def _words_for_no_answer(words: list[str]) -> set[str]:
    unanswered = set()
    for word in words:
        is_mark = word.strip() in EXPORT_MARKS and "+" not in words
        if is_mark or means_no_answer(word, unsure_too=REAL_UNCERTAINTY.search(word) is None):
            unanswered.add(word)
    others = [word for word in words if word not in unanswered]
    are_places = 2 * sum(PLACE_CODE.fullmatch(word) is not None for word in others) > len(others)
    return {word for word in unanswered if not (are_places and PLACE_CODE.fullmatch(word))}


def _codes_among_numbered_labels(numbers: list[float]) -> set[float]:
    """Return the codes among the rising numbers. Labels have no distribution, so only the numbering is looked at."""
    negative = [number for number in numbers if number < 0]
    others = [number for number in numbers if number >= 0]
    codes = set()
    for k, number in enumerate(others):
        if is_customary(number) and _breaks_numbering(others, k):
            codes.add(number)
            codes.update(filter(is_customary, others[k:]))
            break
    others = [number for number in others if number not in codes]

    # Negative labels are real in a contrast, such as -1 and 1, and in a numbering that runs on through zero.
    is_contrast = bool(others) and -others[-1] in negative
    next_real = others[0] if others else 0.0
    for number in reversed(negative):
        is_in_contrast = is_contrast and number >= -others[-1]
        is_beside_real = next_real - number <= 1 or _runs_on_below(number, negative)
        if is_in_contrast or is_beside_real or not is_customary(number):
            next_real = number
        elif number <= -SMALLEST_CODE or (next_real >= 0 and len(others) > 1):
            codes.add(number)
    return codes


def _runs_on_below(number: float, negative: list[float]) -> bool:
    """Say whether the labels count down from this one without a break to a number that is no customary code."""
    while number - 1 in negative:
        number -= 1
    return not is_customary(number)


def _breaks_numbering(numbers: list[float], k: int) -> bool:
    """Say whether the customary code at position k of the rising, non-negative labels does not belong with the rest."""
    code = numbers[k]
    below = numbers[:k]
    above = [number for number in numbers[k:] if not is_customary(number)]
    if is_nines(code) and code >= LONG_NINES:
        return all(abs(number - code) > NEARBY_LABEL_SHARE * code for number in below + above)
    if above:
        return False
    if not below:
        # The other labels, if any, are words.
        return len(numbers) == 1 and code >= LARGE_CODE
    if code <= LAST_DIGIT:
        # School grades such as 3, 6 and 9 are told from codes by the others not counting up from 0 or 1.
        counts_up = len(below) > 1 and below[0] <= 1 and below[-1] - below[0] == len(below) - 1
        return counts_up and code - below[-1] > (1 if is_nines(code) else 2)
    return code > (LABEL_RATIO_OF_NINES if is_nines(code) else LABEL_RATIO_OF_OTHER_CODES) * below[-1]
