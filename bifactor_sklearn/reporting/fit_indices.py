"""Fit indices: RMSEA, CFI and TLI from a model's chi-square, and AIC and BIC from its log-likelihood.

N is the number of respondents, and df the degrees of freedom. The baseline is the model of independent items.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, chndtr, ndtr

from ..core.arrays import Array

STATISTIC_NAMES = [
    "chi2",
    "df",
    "p_value",
    "rmsea",
    "rmsea_lower",
    "rmsea_upper",
    "cfi",
    "tli",
    "srmr",
    "log_likelihood",
    "aic",
    "bic",
]
# Above this value, the noncentral chi-square distribution is replaced by a normal with the same mean and variance.
NORMAL_APPROXIMATION_FROM = 1e5


def information_criteria(log_likelihood: float, n_parameters: float, n_samples: float) -> tuple[float, float]:
    """Return AIC = 2 q - 2 log L and BIC = q log N - 2 log L, for q parameters."""
    aic = 2 * n_parameters - 2 * log_likelihood
    bic = n_parameters * np.log(n_samples) - 2 * log_likelihood
    return float(aic), float(bic)


def rmsea(noncentrality: float, df: float, n_samples: float) -> float:
    """Return the root mean square error of approximation, RMSEA = sqrt(noncentrality / (df N)).

    The point estimate of the noncentrality is max(chi2 - df, 0).
    """
    return np.sqrt(noncentrality / (df * n_samples))


def rmsea_interval(chi2: float, df: float, n_samples: float) -> tuple[float, float]:
    """Return RMSEA's 90% interval, from the noncentralities that make `chi2` the 95th and the 5th percentile."""
    lower = rmsea(_noncentrality_with(0.95, chi2, df), df, n_samples)
    upper = rmsea(_noncentrality_with(0.05, chi2, df), df, n_samples)
    return lower, upper


def _noncentrality_with(probability: float, chi2: float, df: float) -> float:
    """Return the noncentrality of the distribution that has this `probability` below `chi2`, or 0 if none has."""

    def excess_probability(noncentrality: float) -> float:
        if chi2 > NORMAL_APPROXIMATION_FROM:
            standard_deviation = np.sqrt(2 * df + 4 * noncentrality)
            return ndtr((chi2 - df - noncentrality) / standard_deviation) - probability
        return chndtr(chi2, df, noncentrality) - probability

    # The probability falls as the noncentrality grows, and is next to nothing five standard deviations above chi2.
    if excess_probability(0.0) > 0:
        upper_bracket = chi2 + 10 * np.sqrt(chi2) + 20
        return brentq(excess_probability, 0.0, upper_bracket)
    return 0.0


def cfi(chi2: float, df: float, baseline: float, baseline_df: float) -> float:
    """Return the comparative fit index, which is 1 if the chi-square is at most its degrees of freedom.

    CFI = 1 - (chi2 - df) / max(baseline - baseline_df, chi2 - df)
    """
    noncentrality = max(chi2 - df, 0.0)
    if noncentrality == 0:
        return 1.0
    return 1 - noncentrality / max(baseline - baseline_df, noncentrality)


def tli(chi2: float, df: float, baseline: float, baseline_df: float) -> float:
    """Return the Tucker-Lewis index, or NaN if the baseline's chi-square is at most its degrees of freedom.

    TLI = (baseline / baseline_df - chi2 / df) / (baseline / baseline_df - 1)
    """
    baseline_ratio = baseline / baseline_df
    if baseline_ratio > 1:
        return (baseline_ratio - chi2 / df) / (baseline_ratio - 1)
    return np.nan


def chi_square_indices(
    chi2: float, df: float, baseline: float, baseline_df: float, n_samples: float
) -> dict[str, float]:
    """Return the test, RMSEA with its 90% interval, CFI and TLI by name, in lavaan's conventions.

    A model with no degrees of freedom gets only its chi-square.
    """
    chi2 = max(chi2, 0.0)
    if df <= 0:
        return {"chi2": chi2}
    rmsea_lower, rmsea_upper = rmsea_interval(chi2, df, n_samples)
    return {
        "chi2": chi2,
        "p_value": chdtrc(df, chi2),
        "rmsea": rmsea(max(chi2 - df, 0.0), df, n_samples),
        "rmsea_lower": rmsea_lower,
        "rmsea_upper": rmsea_upper,
        "cfi": cfi(chi2, df, baseline, baseline_df),
        "tli": tli(chi2, df, baseline, baseline_df),
    }


def holm(p_values: Array) -> Array:
    """Return the p-values adjusted for multiple testing by Holm's method. A NaN stays, and does not count as a test.

    Of n tests, the smallest p-value is multiplied by n, the next by n - 1, and so on. None may then be below an
    earlier one, or above 1.
    """
    n_tests = np.isfinite(p_values).sum()
    ascending = np.argsort(p_values)[:n_tests]
    multiplied = p_values[ascending] * np.arange(n_tests, 0, -1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[ascending] = np.minimum(np.maximum.accumulate(multiplied), 1.0)
    return adjusted


def root_mean_square(residuals: Array) -> float:
    """Return sqrt(mean(residuals^2)), leaving out NaN. For standardized residuals, this is the SRMR."""
    return float(np.sqrt(np.nanmean(residuals**2)))


def bentler_srmr(residuals: Array) -> float:
    """Return the customary SRMR: the root mean square of `residuals` (J, J) over one triangle and the diagonal.

    A residual correlation of an item with itself is 0, and counts. It is NaN if no pair of items has a residual.
    """
    if not np.isfinite(residuals[np.tril_indices(len(residuals), -1)]).any():
        return np.nan
    return root_mean_square(residuals[np.tril_indices(len(residuals))])


@dataclass(frozen=True)
class ChiSquare:
    """A model's chi-square `value`, with the same statistic for the baseline, from `n_samples` respondents."""

    value: float
    baseline: float
    baseline_df: float
    n_samples: float


@dataclass(frozen=True)
class FitTest:
    """How a model compares with its data. The note says what the statistic is, or why there is none.

    For ordinal items `srmr` is over the pairs alone, while `srmr_bentler` counts the diagonal too. For continuous
    items they are the same.
    """

    note: str
    df: float = np.nan
    srmr: float = np.nan
    chi_square: ChiSquare | None = None
    unscaled: float | None = None  # the statistic before a robust method scaled it
    srmr_bentler: float = np.nan

    def table(self) -> pd.Series:
        """Return all the statistics, with NaN for those that are not defined, and with the note in ``attrs``."""
        values = {"df": self.df, "srmr": self.srmr}
        chi2 = self.chi_square
        if chi2 is not None:
            values |= chi_square_indices(chi2.value, self.df, chi2.baseline, chi2.baseline_df, chi2.n_samples)
        table = pd.Series([values.get(name, np.nan) for name in STATISTIC_NAMES], STATISTIC_NAMES, dtype=float)
        if self.unscaled is not None:
            table["chi2_unscaled"] = max(self.unscaled, 0.0)
        table["srmr_bentler"] = self.srmr_bentler
        table.attrs["note"] = self.note
        return table
