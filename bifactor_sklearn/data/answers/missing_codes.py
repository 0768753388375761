"""Values that do not belong on the answer scale, judged by the scale that the items share.

A gap in one column's values says little: on a floored scale the upper answers are rare, and some are skipped by chance.
A scale that really ends does so abruptly, and at the same place in all its items.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, listing

MISSING_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for code in (8, 9, 66, 77, 88, 97, 98, 99, 666, 777, 888, 997, 998, 999, 8888, 9998, 9999, 99999, 999999)
) | {-1, -2, -3, -4, -5, -6, -7}
# With this many people at a scale's last value, its next would not be empty by chance: in one item, and in all.
BUSY, BUSY_POOLED = 30, 15
# This many people beyond an empty value are no accident either.
HEAP = 8
# A value just off the scale is a slip if it is this rare beside its neighbour: in its item, and in all together.
SLIP, SLIP_POOLED = 0.05, 0.004
MOST_CODES, LONGEST_SCALE = 3, 12


def shared_values(levels: list[Array | None]) -> list[float]:
    """The answer scale of most items: the values that half of all columns use. Empty if there is no such scale."""
    columns = [found.tolist() for found in levels if found is not None]
    usage = Counter(value for found in columns for value in found)
    scale = {value for value, count in usage.items() if 2 * count >= len(levels)}
    on_scale = sum(2 * len(scale.intersection(found)) >= len(found) for found in columns)
    return sorted(scale) if 2 <= len(scale) <= LONGEST_SCALE and 3 * on_scale >= 2 * len(levels) else []


def stray_codes(
    values: Array, weights: Array, names: list[str], levels: list[Array | None], scale: list[float], ends: Array
) -> list[Finding]:
    strays = find_strays(values, weights, names, levels, scale, ends)
    if not strays:
        return []
    message = (
        f"Likely missing-value codes or typing errors: {listing(f'{n!r} holds {v}' for n, v in strays.items())}, far "
        "from the other answers or off their scale. They were fitted as real answers; if they are not, replace them "
        "with NaN, or list them in read_questionnaire's missing=."
    )
    return [Finding("missing_code", message, tuple(strays), "data")]


def find_strays(
    values: Array, weights: Array, names: list[str], levels: list[Array | None], scale: list[float], ends: Array
) -> dict[str, str]:
    """By column, as text. `scale` is that of `shared_values`, and `ends` (2, J) has each column's lowest and
    highest."""

    @cache
    def counts(value: float) -> Array:
        return weights @ (values == value)

    columns = [None if found is None else found.tolist() for found in levels]
    usage = Counter(value for found in columns for value in found or ())
    apart = cache(lambda distinct: {*outlying(list(distinct)), *_beyond_a_gap(distinct)})
    strays = {}
    for j, distinct in enumerate(columns):
        found: list[float] = []
        if distinct is not None:
            suspects = apart(tuple(distinct))
            body = [value for value in distinct if value not in suspects]
            found = [value for value in sorted(suspects) if _is_code(value, j, body, usage, counts)]
            if scale and body and (body[0] < scale[0] or body[-1] > scale[-1]):
                found += _slips(j, body, scale, counts)
        elif MISSING_CODES.intersection(ends[:, j].tolist()):
            distinct = np.unique(values[:, j][~np.isnan(values[:, j])]).tolist()
            found = outlying(distinct)
            # On a slider from zero, a negative code is close to the answers, but is the same in many columns.
            if distinct[0] < 0 <= distinct[1] and distinct[0] in MISSING_CODES and distinct[0] not in found:
                found += distinct[:1] if distinct[0] < -2 or np.mean(ends[0] == distinct[0]) > 0.5 else []
        if found:
            strays[names[j]] = " and ".join(f"{value:g}" for value in found)
    return strays


def _beyond_a_gap(distinct: tuple[float, ...]) -> list[float]:
    """The few whole numbers that lie outside the longest unbroken run, such as the 7 of 1, 2, 3, 4, 5, 7."""
    whole = [value for value in distinct if value % 1 == 0]
    runs: list[list[float]] = [whole[:1]]
    for value in whole[1:]:
        if value == runs[-1][-1] + 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    body = max(runs, key=len)
    outside = [value for value in whole if value not in body]
    plausible = len(outside) <= MOST_CODES and len(body) > max(len(outside) + 1, 2)

    def between(value: float) -> int:
        low, high = sorted([value, body[0] if value < body[0] else body[-1]])
        return sum(low < other < high and other % 1 != 0 for other in distinct)

    # Scores with fractions fill the gap between their whole numbers.
    return [value for value in outside if between(value) < 2] if plausible else []


def _is_code(value: float, j: int, body: list[float], usage: Counter[float], counts: Callable[[float], Array]) -> bool:
    """Whether the gap between a value and the `body` of its column is more than chance."""
    if len(body) < 2:
        return True
    edge = body[-1] if value > body[-1] else body[0]
    step = float(np.median(np.diff(body)) * np.sign(value - edge))
    if abs(value - edge) > LONGEST_SCALE * abs(step):
        return True
    last = edge
    while last + step in usage and last + step != value:
        last += step
    if last + step == value:  # Other items use every value in between.
        return bool(counts(edge)[j] >= BUSY or counts(value)[j] >= HEAP)
    far = abs(value - last) > 3 * abs(step) and value in MISSING_CODES
    return bool(far or counts(last).sum() >= BUSY_POOLED or counts(value).sum() >= HEAP)


def _slips(j: int, body: list[float], scale: list[float], counts: Callable[[float], Array]) -> list[float]:
    """Values next to the shared scale that hardly anyone gave, though many gave its end."""
    slips = []
    for value in body:
        edge = min(max(value, scale[0]), scale[-1])
        if value != edge and abs(value - edge) <= 2 * (scale[1] - scale[0]):
            own, neighbour = counts(value), counts(edge)
            if own[j] < SLIP * neighbour[j] and own.sum() < SLIP_POOLED * neighbour.sum():
                slips.append(value)
    return slips


def outlying(distinct: list[float]) -> list[float]:
    """Values at either end that stand apart: a little for a customary code, a long way for any other."""
    first, last = 0, len(distinct)
    while last - first > 2 and distinct[last - 1] > 0 and distinct[last - 1] in MISSING_CODES:
        last -= 1
    while last - first > 2 and distinct[first] < 0 and distinct[first] in MISSING_CODES:
        first += 1
    found: list[float] = []
    for end in range(last, len(distinct)):
        if distinct[end] - distinct[end - 1] >= max(2, 0.3 * (distinct[end - 1] - distinct[first])) and (
            distinct[end] - distinct[end - 1] > 1.5 * (distinct[end - 1] - distinct[end - 2])
        ):
            found += distinct[end:]
            break
    for start in range(first, 0, -1):
        if distinct[start] - distinct[start - 1] >= max(2, 0.3 * (distinct[last - 1] - distinct[start])) and (
            distinct[start] - distinct[start - 1] > 1.5 * (distinct[start + 1] - distinct[start])
        ):
            found += distinct[:start]
            break
    if not found and len(distinct) > 2:
        if distinct[-1] - distinct[-2] > 3 * (distinct[-2] - distinct[0]):
            found.append(distinct[-1])
        elif distinct[1] - distinct[0] > 3 * (distinct[-1] - distinct[1]):
            found.append(distinct[0])
    return found
