"""The summary's section on model fit: a table of the statistics, and the same in a few lines for plain text."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .formats.content import Cell, Row, Section, Table


class Statistic(NamedTuple):
    label: str
    digits: int


STATISTICS = {
    "chi2": Statistic("Chi-square", 1),
    "chi2_unscaled": Statistic("Unscaled chi-square", 1),
    "df": Statistic("Degrees of freedom", 0),
    "p_value": Statistic("p", 3),
    "rmsea": Statistic("RMSEA", 3),
    "rmsea_lower": Statistic("RMSEA, lower 90% limit", 3),
    "rmsea_upper": Statistic("RMSEA, upper 90% limit", 3),
    "cfi": Statistic("CFI", 3),
    "tli": Statistic("TLI", 3),
    "srmr": Statistic("SRMR", 3),
    "srmr_bentler": Statistic("Bentler's SRMR", 3),
    "log_likelihood": Statistic("Log-likelihood", 1),
    "aic": Statistic("AIC", 1),
    "bic": Statistic("BIC", 1),
}


def fit_section(fit: pd.Series, n_samples: float | None) -> Section:
    """Return the section for the statistics in `fit`, leaving out those that are NaN."""
    if fit.get("srmr_bentler") == fit["srmr"]:
        # For continuous items the two are one statistic.
        fit = fit.drop("srmr_bentler")
    rows = _rows(fit, n_samples)
    table = Table(["value"], rows) if rows else None
    return Section("Fit", table, paragraphs=[fit.attrs["note"]], plain_text=_plain_text(fit))


def _chi_square_label(fit: pd.Series) -> str:
    return "Scaled chi-square" if "chi2_unscaled" in fit else "Chi-square"


def _count_cell(count: float) -> Cell:
    """Show a count without decimals, unless weights or shrinkage have made it fractional."""
    return Cell(count, digits=1 if count % 1 else 0)


def _rows(fit: pd.Series, n_samples: float | None) -> list[Row]:
    rows = []
    if n_samples is not None:
        rows.append(Row("N", [_count_cell(n_samples)]))
    for name, statistic in STATISTICS.items():
        value = fit.get(name, np.nan)
        if np.isnan(value):
            continue
        if name == "df":
            # Degrees of freedom are shown only beside a chi-square.
            if not np.isnan(fit["chi2"]):
                rows.append(Row(statistic.label, [_count_cell(value)]))
        else:
            label = _chi_square_label(fit) if name == "chi2" else statistic.label
            rows.append(Row(label, [Cell(value, statistic.digits, is_p_value=name == "p_value")]))
    return rows


def _plain_text(fit: pd.Series) -> list[str]:
    """Return up to three lines: the test, the fit indices, and the log-likelihood with its information criteria."""
    test = []
    if not np.isnan(fit["p_value"]):
        test.append(f"{_chi_square_label(fit)} {fit['chi2']:.1f} on {fit['df']:.0f} degrees of freedom")
        test.append("p < 0.001" if fit["p_value"] < 0.001 else f"p = {fit['p_value']:.3f}")

    indices = []
    if not np.isnan(fit["rmsea"]):
        indices.append(f"RMSEA {fit['rmsea']:.3f} (90% interval {fit['rmsea_lower']:.3f} to {fit['rmsea_upper']:.3f})")
    indices += _labelled_values(fit, ["cfi", "tli", "srmr", "srmr_bentler"])

    likelihood = _labelled_values(fit, ["log_likelihood", "aic", "bic"])
    return [", ".join(phrases) for phrases in (test, indices, likelihood) if phrases]


def _labelled_values(fit: pd.Series, names: list[str]) -> list[str]:
    phrases = []
    for name in names:
        if not np.isnan(fit.get(name, np.nan)):
            label, digits = STATISTICS[name]
            phrases.append(f"{label} {fit[name]:.{digits}f}")
    return phrases
