"""Read the weights of the rows. They are taken as frequencies, which survey weights are not."""

import numpy as np
import pandas as pd

from ...core.arrays import Array, unique_rows
from ...core.findings import Finding
from ...core.types import Data, Vector

MAX_RESPONDENTS = 10**15
# Survey weights are reported as overstating the sample if their mean is this or more.
INFLATED_MEAN_WEIGHT = 1.5
# Whole numbers pass for frequencies if their mean is under this, or if more than this share of them are 1.
MAX_MEAN_FREQUENCY = 5
MIN_SHARE_OF_ONES = 0.3


def read_weights(sample_weight: Vector | None, n_rows: int) -> Array:
    """Return a finite weight (n_rows,) of zero or more for each row. One number counts for every row; None means 1."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("sample_weight must hold numbers, one for each row of X.") from None
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows: give one weight a row.")
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        row = np.flatnonzero(~valid)[0]
        raise ValueError(
            f"sample_weight is {weights[row]} in row {row}. Weights are frequencies: finite and not negative."
        )
    if weights.sum() > MAX_RESPONDENTS:
        raise ValueError(f"sample_weight adds up to {weights.sum():g}, and the limit is {MAX_RESPONDENTS:g}. Scale it.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so no row counts. Give some rows a positive weight.")
    return weights


def check_row_order(X: Data, by_row: Vector | None, name: str = "sample_weight") -> None:
    """Refuse a Series that has X's rows in another order. Weights and clusters go by position, so that is a mistake."""
    if not (isinstance(X, pd.DataFrame) and isinstance(by_row, pd.Series)):
        return
    if len(X.index) != len(by_row.index) or X.index.equals(by_row.index):
        return
    if X.index.is_unique and X.index.isin(by_row.index).all():
        raise ValueError(
            f"{name} has X's rows in another order. Pass {name}.loc[X.index] to match them by label, or "
            f"{name}.to_numpy() to match them by position."
        )


def examine_weights(values: Array, weights: Array, levels: list[Array | None]) -> tuple[float, list[Finding]]:
    """Return the design effect of the weights, and a finding if they look like population weights.

    The design effect is how many times the sum of the weights w overstates Kish's effective sample size, which comes to
    sum(w^2) / sum(w). It is at least 1, and is 1 for weights that look like frequencies.
    """
    if _look_like_frequencies(weights) or _is_table_of_patterns(values, levels):
        return 1.0, []
    design_effect = max(float(weights @ weights / weights.sum()), 1.0)
    if weights.mean() < INFLATED_MEAN_WEIGHT:
        return design_effect, []
    message = (
        f"sample_weight adds up to {weights.sum():,.0f} over {len(values):,} rows, and looks like population weights. "
        "It is taken as frequencies, so tests, errors and BIC treat that sum as the sample size and are far too sure. "
        "Pass sample_weight / sample_weight.mean(), unless each row really stands for that many respondents."
    )
    return design_effect, [Finding("population_weights", message, kind="data")]


def _look_like_frequencies(weights: Array) -> bool:
    """Say whether the weights are whole numbers that are small on average or often 1."""
    if weights.min() == 1 == weights.max():
        return True
    if (weights % 1).any():
        return False
    return bool(weights.mean() < MAX_MEAN_FREQUENCY or np.mean(weights == 1) > MIN_SHARE_OF_ONES)


def _is_table_of_patterns(values: Array, levels: list[Array | None]) -> bool:
    """Say whether the rows are distinct and half or more of the possible answer patterns, as in a frequency table."""
    log_n_patterns = 0.0
    for item_levels in levels:
        if item_levels is None:
            return False
        log_n_patterns += np.log(len(item_levels))
    if log_n_patterns > np.log(2 * len(values)):
        return False
    distinct_rows, _ = unique_rows(values)
    return len(distinct_rows) == len(values)
