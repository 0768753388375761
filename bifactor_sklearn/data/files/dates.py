"""Dates, times of day and durations, from the numbers that SPSS and Stata store for them."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...core.arrays import Array
from .export import Notes

SECONDS_PER_DAY = 86_400
MICROSECONDS_PER_SECOND = 1_000_000
# A value that is shown as hours and minutes, but is more days than this, is a date whose day is hidden.
LONGEST_DURATION_DAYS = 3650
# SPSS counts seconds from October 1582, so that a code such as 0 or 999 falls before the first of these dates.
FIRST_DATE = np.datetime64("1583-01-01", "s")
END_OF_DATES = np.datetime64("9999-12-31", "s") + np.timedelta64(1, "D")  # Python has no later ones.
SPSS_ORIGIN = np.datetime64("1582-10-14", "s")
STATA_ORIGIN = np.datetime64("1960-01-01", "s")


@dataclass(frozen=True)
class TimeFormat:
    """What a column's numbers count, and from when."""

    kind: Literal["date", "datetime", "time"]
    origin: np.datetime64
    unit_seconds: float


TIME_FORMATS = {
    "SPSS": {
        re.compile(r"[AEJS]?DATE\d*"): TimeFormat("date", SPSS_ORIGIN, 1),
        re.compile(r"(DATETIME|YMDHMS)[\d.]*"): TimeFormat("datetime", SPSS_ORIGIN, 1),
        re.compile(r"D?TIME[\d.]*"): TimeFormat("time", SPSS_ORIGIN, 1),
    },
    "Stata": {
        re.compile(r"%(d|td|tdD_m_Y|tdCCYY-NN-DD)"): TimeFormat("date", STATA_ORIGIN, SECONDS_PER_DAY),
        re.compile(r"%t[cC]"): TimeFormat("datetime", STATA_ORIGIN, 0.001),
        re.compile(r"%tcHH:MM(:SS)?"): TimeFormat("time", STATA_ORIGIN, 0.001),
    },
}


def time_format(display_format: str, program: str) -> TimeFormat | None:
    """Return what a format of "SPSS" or "Stata" says about a column's numbers, or None if they are plain ones."""
    for pattern, form in TIME_FORMATS[program].items():
        if pattern.fullmatch(display_format):
            return form
    return None


def as_dates_or_times(name: str, column: pd.Series, form: TimeFormat, notes: Notes) -> pd.Series:
    """Convert a column of numbers. One that can be no date or time becomes a missing value, with a warning.

    Times are times of day if all are within one day, and durations otherwise.
    """
    stored = column.to_numpy(dtype=float, na_value=np.nan)
    first = (FIRST_DATE - form.origin).astype(float)
    end = (END_OF_DATES - form.origin).astype(float)
    if form.kind == "time":
        first = -end
    is_possible = (stored >= first / form.unit_seconds) & (stored < end / form.unit_seconds)
    is_odd = ~is_possible & ~np.isnan(stored)
    if is_odd.any():
        row = int(np.argmax(is_odd))
        notes.warn(
            f"{name!r} holds {is_odd.sum():,} value(s) that cannot be a date or time, and were read as missing. The "
            f"first is {stored[row]:g}, for respondent {row + 1:,}. If that is not a missing code, correct the file."
        )
    seconds = np.where(is_possible, stored, 0) * form.unit_seconds
    if form.kind == "time":
        return _times_or_durations(seconds, is_possible)
    moments = form.origin + _as_durations(seconds)
    if form.kind == "date":
        return pd.Series(moments.astype("datetime64[D]").astype(object)).where(is_possible)
    return pd.Series(moments).where(is_possible)


def _times_or_durations(seconds: Array, is_present: Array) -> pd.Series:
    within_one_day = ((seconds >= 0) & (seconds < SECONDS_PER_DAY)).all()
    hides_dates = is_present.any() and np.median(seconds[is_present]) > LONGEST_DURATION_DAYS * SECONDS_PER_DAY
    if within_one_day or hides_dates:
        moments = STATA_ORIGIN + _as_durations(seconds % SECONDS_PER_DAY)  # Any midnight would do.
        return pd.Series(moments).dt.time.where(is_present)
    return pd.Series(_as_durations(seconds)).where(is_present)


def _as_durations(seconds: Array) -> Array:
    """Convert whole seconds and their fractions apart, since a float cannot hold centuries in microseconds."""
    whole, fraction = np.divmod(seconds, 1)
    microseconds = np.rint(fraction * MICROSECONDS_PER_SECOND)
    return whole.astype("timedelta64[s]") + microseconds.astype("timedelta64[us]")
