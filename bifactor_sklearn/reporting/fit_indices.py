"""Fit indices from a model's chi-square and that of independent items."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, chndtr, ndtr

from ..core.arrays import Array

NAMES = [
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


def information_criteria(log_likelihood: float, n_parameters: float, n_samples: float) -> tuple[float, float]:
    """AIC and BIC."""
    return float(2 * n_parameters - 2 * log_likelihood), float(n_parameters * np.log(n_samples) - 2 * log_likelihood)


def _noncentrality(chi2: float, df: float, probability: float) -> float:
    """The noncentrality that puts `probability` below `chi2`, or 0 if none does."""

    def excess(value: float) -> float:
        if chi2 > 1e5:
            return ndtr((chi2 - df - value) / np.sqrt(2 * df + 4 * value)) - probability
        return chndtr(chi2, df, value) - probability

    return brentq(excess, 0.0, chi2 + 10 * np.sqrt(chi2) + 20) if excess(0.0) > 0 else 0.0


def chi_square_indices(
    chi2: float, df: float, baseline: float, baseline_df: float, n_samples: float
) -> dict[str, float]:
    """The test, RMSEA with its 90% interval, CFI and TLI, in lavaan's conventions."""
    chi2 = max(chi2, 0.0)
    if df <= 0:
        return {"chi2": chi2}
    excess = max(chi2 - df, 0.0)
    limits = np.array([excess, _noncentrality(chi2, df, 0.95), _noncentrality(chi2, df, 0.05)])
    rmsea, lower, upper = np.sqrt(limits / (df * n_samples))
    ratio = baseline / baseline_df
    return {
        "chi2": chi2,
        "p_value": chdtrc(df, chi2),
        "rmsea": rmsea,
        "rmsea_lower": lower,
        "rmsea_upper": upper,
        "cfi": 1 - excess / max(baseline - baseline_df, excess) if excess else 1.0,
        "tli": (ratio - chi2 / df) / (ratio - 1) if ratio > 1 else np.nan,
    }


def holm(p_values: Array) -> Array:
    """Adjusted for their number, which leaves out any NaN."""
    adjusted, order = np.full(len(p_values), np.nan), np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def root_mean_square(residuals: Array) -> float:
    return float(np.sqrt(np.nanmean(residuals**2)))


@dataclass(frozen=True)
class ChiSquare:
    """A model's statistic beside that of unrelated items, from `n_samples` respondents."""

    value: float
    baseline: float
    baseline_df: float
    n_samples: float


@dataclass(frozen=True)
class FitTest:
    """How a model compares with its data. The note says what the statistic is, or why there is none."""

    note: str
    df: float = np.nan
    srmr: float = np.nan
    chi_square: ChiSquare | None = None
    unscaled: float | None = None  # the statistic before a robust method scaled it

    def table(self) -> pd.Series:
        """All the statistics, NaN where they are not defined, with the note in ``attrs``."""
        values = {"df": self.df, "srmr": self.srmr}
        if (chi2 := self.chi_square) is not None:
            values |= chi_square_indices(chi2.value, self.df, chi2.baseline, chi2.baseline_df, chi2.n_samples)
        table = pd.Series([values.get(name, np.nan) for name in NAMES], NAMES, dtype=float)
        if self.unscaled is not None:
            table["chi2_unscaled"] = max(self.unscaled, 0.0)
        table.attrs["note"] = self.note
        return table
