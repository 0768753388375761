"""Values that do not belong on the answer scale, judged by the scale that the items share.

An unused value in one column says little: on a floored scale the upper answers are rare, and some are skipped by
chance. A scale that really ends does so abruptly, and at the same place in all its items.

Shapes use n for the number of respondents and J for items. `levels` has each column's sorted distinct values, or None
where there are more than an ordinal item may have.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, listing

# The numbers that are customary as codes for a missing answer.
MISSING_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for code in (8, 9, 66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999, 999999)
) | {-1, -2, -3, -4, -5, -6, -7}
LONGEST_SCALE = 12  # the most points that a rating scale is taken to have
MOST_CODES = 3  # the most missing codes that one column is taken to use

# With this many people at a scale's last value, its next would not be empty by chance: in one item, and in all.
MANY_AT_END = 30
MANY_AT_END_POOLED = 15
# This many people beyond an unused value are no accident either.
MANY_BEYOND_END = 8
# A customary code that is more than this many steps off the scale is one, however few gave it.
FAR_STEPS = 3

# A value at most TYPO_STEPS off the scale is a typing error if it is this rare beside the scale's end: in its item, and
# in all together.
TYPO_STEPS = 2
TYPO_RATIO = 0.05
TYPO_RATIO_POOLED = 0.004

# A customary code stands apart if its distance from the answers is at least CODE_DISTANCE and this share of their
# range, and more than this many of their last steps.
CODE_DISTANCE = 2
CODE_SHARE_OF_RANGE = 0.3
CODE_STEPS = 1.5
# Any other value must be more than this many times their range away.
OUTLIER_RANGES = 3

# A function from a value to the weighted number of respondents who gave it in each column, (J,).
CountsOf = Callable[[float], Array]


def shared_values(levels: list[Array | None]) -> list[float]:
    """Return the answer scale of most items: the values that at least half of all columns use.

    The list is empty if there is no such scale: two thirds of the columns must have half of their values on it.
    """
    n_items = len(levels)
    columns = [distinct.tolist() for distinct in levels if distinct is not None]
    n_columns_using = Counter(value for distinct in columns for value in distinct)
    scale = {value for value, count in n_columns_using.items() if 2 * count >= n_items}
    n_on_scale = sum(2 * len(scale.intersection(distinct)) >= len(distinct) for distinct in columns)
    if 2 <= len(scale) <= LONGEST_SCALE and 3 * n_on_scale >= 2 * n_items:
        return sorted(scale)
    return []


def stray_codes(
    values: Array, weights: Array, names: list[str], levels: list[Array | None], scale: list[float], extremes: Array
) -> list[Finding]:
    """Report likely missing codes and typing errors among `values` (n, J). See `find_strays` for the arguments."""
    strays = find_strays(values, weights, names, levels, scale, extremes)
    if not strays:
        return []
    examples = listing(f"{name!r} holds {shown}" for name, shown in strays.items())
    message = (
        f"Likely missing-value codes or typing errors: {examples}, far "
        "from the other answers or off their scale. They were fitted as real answers; if they are not, replace them "
        "with NaN, or list them in read_questionnaire's missing=."
    )
    return [Finding("missing_code", message, tuple(strays), "data")]


def find_strays(
    values: Array, weights: Array, names: list[str], levels: list[Array | None], scale: list[float], extremes: Array
) -> dict[str, str]:
    """Return the likely missing codes and typing errors in `values` (n, J), as text such as "7 and 99" by column name.

    `weights` (n,) are the respondents', `scale` comes from `shared_values`, and `extremes` (2, J) has each column's
    lowest and highest value.
    """

    @cache
    def counts_of(value: float) -> Array:
        return weights @ (values == value)

    @cache  # Most columns have the same values.
    def suspects_among(distinct: tuple[float, ...]) -> set[float]:
        return {*outlying(list(distinct)), *_outside_longest_run(distinct)}

    columns = [None if distinct is None else distinct.tolist() for distinct in levels]
    used_anywhere = {value for distinct in columns for value in distinct or ()}
    strays_by_name = {}
    for j, distinct in enumerate(columns):
        if distinct is None:
            strays = _codes_in_continuous_column(values, j, extremes)
        else:
            suspects = suspects_among(tuple(distinct))
            answers = [value for value in distinct if value not in suspects]
            strays = [value for value in sorted(suspects) if _is_code(value, j, answers, used_anywhere, counts_of)]
            if scale and answers and (answers[0] < scale[0] or answers[-1] > scale[-1]):
                strays += _typing_errors(j, answers, scale, counts_of)
        if strays:
            strays_by_name[names[j]] = " and ".join(f"{value:g}" for value in strays)
    return strays_by_name


def _codes_in_continuous_column(values: Array, j: int, extremes: Array) -> list[float]:
    """Return the likely codes in column j, which is searched only if one of its extremes is a customary code."""
    if not MISSING_CODES.intersection(extremes[:, j].tolist()):
        return []
    column = values[:, j]
    distinct = np.unique(column[~np.isnan(column)]).tolist()
    codes = outlying(distinct)
    lowest = distinct[0]
    # On a slider from zero, a negative code is close to the answers, but is the same in many columns.
    is_only_negative = lowest < 0 <= distinct[1]
    if is_only_negative and lowest in MISSING_CODES and lowest not in codes:
        lowest_in_most_columns = np.mean(extremes[0] == lowest) > 0.5
        if lowest < -CODE_DISTANCE or lowest_in_most_columns:
            codes.append(lowest)
    return codes


def _outside_longest_run(distinct: tuple[float, ...]) -> list[float]:
    """Return the few whole numbers that lie outside the longest unbroken run, such as the 7 of 1, 2, 3, 4, 5, 7."""
    whole_numbers = [value for value in distinct if value % 1 == 0]
    runs: list[list[float]] = [whole_numbers[:1]]
    for value in whole_numbers[1:]:
        if value == runs[-1][-1] + 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    longest = max(runs, key=len)
    outside = [value for value in whole_numbers if value not in longest]
    if len(outside) > MOST_CODES or len(longest) <= max(len(outside) + 1, 2):
        return []

    def n_fractions_between(value: float) -> int:
        nearest_end = longest[0] if value < longest[0] else longest[-1]
        low, high = sorted([value, nearest_end])
        return sum(low < other < high and other % 1 != 0 for other in distinct)

    # Scores with fractions fill the space between their whole numbers.
    return [value for value in outside if n_fractions_between(value) < 2]


def _is_code(value: float, j: int, answers: list[float], used_anywhere: set[float], counts_of: CountsOf) -> bool:
    """Tell whether the distance between a value and the other distinct `answers` of column j is more than chance."""
    if len(answers) < 2:
        return True
    end_of_item = answers[-1] if value > answers[-1] else answers[0]
    step = float(np.median(np.diff(answers)) * np.sign(value - end_of_item))
    if abs(value - end_of_item) > LONGEST_SCALE * abs(step):
        return True
    end_of_scale = end_of_item
    while end_of_scale + step in used_anywhere and end_of_scale + step != value:
        end_of_scale += step
    if end_of_scale + step == value:  # Other items use every value in between.
        return bool(counts_of(end_of_item)[j] >= MANY_AT_END or counts_of(value)[j] >= MANY_BEYOND_END)
    if abs(value - end_of_scale) > FAR_STEPS * abs(step) and value in MISSING_CODES:
        return True
    return bool(counts_of(end_of_scale).sum() >= MANY_AT_END_POOLED or counts_of(value).sum() >= MANY_BEYOND_END)


def _typing_errors(j: int, answers: list[float], scale: list[float], counts_of: CountsOf) -> list[float]:
    """Return the values of column j next to the shared scale that hardly anyone gave, though many gave its end."""
    step = scale[1] - scale[0]
    typing_errors = []
    for value in answers:
        nearest_on_scale = min(max(value, scale[0]), scale[-1])
        if value == nearest_on_scale or abs(value - nearest_on_scale) > TYPO_STEPS * step:
            continue
        at_value = counts_of(value)
        at_end = counts_of(nearest_on_scale)
        if at_value[j] < TYPO_RATIO * at_end[j] and at_value.sum() < TYPO_RATIO_POOLED * at_end.sum():
            typing_errors.append(value)
    return typing_errors


def outlying(distinct: list[float]) -> list[float]:
    """Return those of the sorted values that stand apart at either end.

    A customary code need only be a little apart, and any other value must be a long way off.
    """
    # distinct[start:stop] is what remains without the customary codes at either end.
    start = 0
    stop = len(distinct)
    while stop - start > 2 and distinct[stop - 1] > 0 and distinct[stop - 1] in MISSING_CODES:
        stop -= 1
    while stop - start > 2 and distinct[start] < 0 and distinct[start] in MISSING_CODES:
        start += 1

    codes: list[float] = []
    for k in range(stop, len(distinct)):
        highest = distinct[k - 1]
        if _stands_apart(distinct[k] - highest, highest - distinct[start], highest - distinct[k - 2]):
            codes += distinct[k:]
            break
    for k in range(start, 0, -1):
        lowest = distinct[k]
        if _stands_apart(lowest - distinct[k - 1], distinct[stop - 1] - lowest, distinct[k + 1] - lowest):
            codes += distinct[:k]
            break
    if codes or len(distinct) <= 2:
        return codes

    if distinct[-1] - distinct[-2] > OUTLIER_RANGES * (distinct[-2] - distinct[0]):
        return [distinct[-1]]
    if distinct[1] - distinct[0] > OUTLIER_RANGES * (distinct[-1] - distinct[1]):
        return [distinct[0]]
    return []


def _stands_apart(distance: float, answer_range: float, last_step: float) -> bool:
    return distance >= max(CODE_DISTANCE, CODE_SHARE_OF_RANGE * answer_range) and distance > CODE_STEPS * last_step
