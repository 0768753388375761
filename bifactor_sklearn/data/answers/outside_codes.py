"""Find codes for no answer in a numeric column that is not an item: an outside variable, or the weights.

Such a column shares no scale with others, so it is judged alone. An age of 99 or a count of 9 can be real, so a
customary code is reported only if the rest of its column makes it implausible.
"""

import re
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array

# The customary codes, as they are written without a sign: 7 to 9, 66, 777, 97, 9998, 99.9 and the like. Every whole
# number from -1 to -9 is one too.
CUSTOMARY_CODE = re.compile(r"[789]|([6-9])\1+|9+[5-8]|9+\.9+")
SMALLEST_CODE = 7
# Codes of nines alone are by far the commonest, so less evidence is asked of them.
ALL_NINES = re.compile(r"9+(\.9+)?")
# From this size up a code is seldom a real value. Those below it, such as 8 or 66, are ordinary counts and ages.
LARGE_CODE = 95

# Rows beyond a gap are too many if they would all miss the gap with less than this probability.
CHANCE_OF_NINES = 5e-3
CHANCE_OF_OTHER_CODES = 1e-4
# With this many rows at the last value, the next would not be empty by chance.
MANY_AT_END = 15
# A large code is one, however few gave it, at this many times the range of the other values from them.
RANGES_TO_NINES = 0.5
RANGES_TO_OTHER_CODES = 2
# A value that this many rows share may stand for a band, as in 0, 1, 2, 4, 8. The next may be twice as wide.
ROWS_IN_BAND = 5
BAND_GROWTH = 2
# Below a floor of zero, -1 is a code if the variable has this many other values. A short scale may well start at -1.
VALUES_ABOVE_FLOOR = 10

# A code among real values shows as a pile: at least so many rows, and so many times those of any value nearby.
PILE_ROWS = 8
PILE_RATIO = 5
N_NEIGHBOURS = 8
# People round large amounts to multiples of this, so piles there say nothing of how common a value should be.
ROUND_AMOUNT = 100


def _digits(value: float) -> str:
    # Seven digits are all that survive of a fraction that was stored in single precision.
    return f"{abs(value):.0f}" if value % 1 == 0 else f"{abs(value):.7g}"


def is_customary(value: float) -> bool:
    return value in range(-9, 0) or CUSTOMARY_CODE.fullmatch(_digits(value)) is not None


def is_nines(value: float) -> bool:
    return ALL_NINES.fullmatch(_digits(value)) is not None


def written(codes: Sequence[float]) -> str:
    """Write codes for a message, in full and as a list that Python accepts between brackets."""
    return ", ".join(("-" if code < 0 else "") + _digits(code) for code in codes)


def codes_among_values(column: Array) -> list[float]:
    """Return the likely codes for no answer, in rising order, among the finite values (n,) of a numeric variable."""
    distinct, counts = np.unique(column, return_counts=True)
    n_high = _n_codes_at_end(distinct, counts, sign=1)
    is_code = np.arange(len(distinct)) >= len(distinct) - n_high
    n_low = _n_codes_at_end(-distinct[~is_code][::-1], counts[~is_code][::-1], sign=-1)
    is_code[:n_low] = True
    codes = distinct[is_code].tolist()

    distinct = distinct[~is_code]
    counts = counts[~is_code]
    if _is_minus_one_below_floor(distinct, counts):
        codes.append(-1.0)
    return sorted(codes + _piled_codes(distinct, counts))


def _n_codes_at_end(distinct: Array, counts: Array, sign: int) -> int:
    """Count the codes at the top of the rising `distinct` values, each of which has its number of rows in `counts`.

    For the bottom of a variable, pass its values negated, and `sign` as -1.
    """
    start = len(distinct)
    while start > 1 and distinct[start - 1] > 0 and is_customary(sign * float(distinct[start - 1])):
        start -= 1
    for first in range(start, len(distinct)):
        if _starts_codes(distinct, counts, first, sign):
            return len(distinct) - first
    return 0


def _starts_codes(distinct: Array, counts: Array, first: int, sign: int) -> bool:
    """Say whether the customary codes from position `first` on stand too far above the other values to be real."""
    code = distinct[first]
    others = distinct[:first]
    is_large = code >= LARGE_CODE
    # Codes come in runs, such as 97, 98 and 99, which are judged together. A run from 7 may skip a number.
    widest_step = 2 if code >= SMALLEST_CODE else 1
    stop = first + 1
    while stop < len(distinct) and distinct[stop] - distinct[stop - 1] <= widest_step:
        stop += 1
    last_of_run = distinct[stop - 1]
    has_nines = is_nines(last_of_run)

    is_bipolar_scale = last_of_run == -others[0] and not is_large
    # A 7 with no other code is more likely every day of the week.
    is_lone_seven = sign > 0 and distinct[-1] == SMALLEST_CODE
    if is_bipolar_scale or is_lone_seven or (len(others) < 2 and not is_large):
        return False
    gap = code - others[-1]
    is_only_negative = sign < 0 and others[-1] <= 0
    if is_only_negative and code >= SMALLEST_CODE:
        return True
    n_steps = gap / _step_at_end(distinct[: first + 1], counts[first - 1])
    # A real value may be the next step, and among fractions it may be the next whole number.
    is_next_whole_number = gap <= 1 and not is_only_negative
    if n_steps < 2 or is_next_whole_number:
        return False
    if is_large and gap > (RANGES_TO_NINES if has_nines else RANGES_TO_OTHER_CODES) * np.ptp(others):
        return True
    if has_nines and counts[first - 1] >= MANY_AT_END:
        return True
    # A tail thins out, so a real value beyond the others is at least as likely in each step of the gap as on a code.
    run_length = stop - first
    chance_of_one_row = run_length / (run_length + n_steps - 1)
    n_rows = counts[first:stop].sum()
    if has_nines:
        return bool(chance_of_one_row**n_rows < CHANCE_OF_NINES)
    # Some value has to be the highest, so the first row on an ordinary number is no evidence.
    return bool(chance_of_one_row ** (n_rows - 1) < CHANCE_OF_OTHER_CODES)


def _step_at_end(distinct: Array, n_at_end: int) -> float:
    """Return the step to expect up to the last of the rising values, from the one before, which has `n_at_end` rows."""
    steps = np.diff(distinct)
    if len(steps) == 1:
        return 1.0
    # Whole numbers go in ones, unless all are on a coarser grid, as 3, 6 and 9 are.
    smallest_step = steps.min()
    is_on_grid = not (steps % smallest_step).any()
    resolution = smallest_step if is_on_grid else min(smallest_step, 1.0)
    last_step = steps[-2]
    if n_at_end >= ROWS_IN_BAND and last_step > resolution:
        return float(BAND_GROWTH * last_step)
    return float(resolution)


def _is_minus_one_below_floor(distinct: Array, counts: Array) -> bool:
    """Say whether -1 is the only negative value of a long variable whose commonest value is zero, as in a count."""
    if len(distinct) <= VALUES_ABOVE_FLOOR:
        return False
    return bool(distinct[0] == -1 and distinct[1] == 0 and counts[1] > counts[2:].max())


def _piled_codes(distinct: Array, counts: Array) -> list[float]:
    """Return the large codes that far more rows have than any value near them, such as 9999 among incomes."""
    if len(distinct) <= N_NEIGHBOURS:
        return []
    is_round = (distinct % ROUND_AMOUNT == 0) & (np.abs(distinct) > ROUND_AMOUNT)
    piles = np.flatnonzero((counts >= PILE_ROWS) & (np.abs(distinct) >= LARGE_CODE) & ~is_round)
    # 95 to 98 are passed over, since 95 is a round number and the others are common where a scale ends at 100.
    suspects = [k for k in piles if is_nines(distinct[k]) or abs(distinct[k]) > ROUND_AMOUNT]
    suspects = [k for k in suspects if is_customary(float(distinct[k]))]
    usual_counts = np.where(is_round, 1, counts)
    usual_counts[suspects] = 1
    codes = []
    for k in suspects:
        neighbours = usual_counts[max(k - N_NEIGHBOURS // 2, 0) : k + N_NEIGHBOURS // 2 + 1]
        if counts[k] >= PILE_RATIO * neighbours.max():
            codes.append(float(distinct[k]))
    return codes
