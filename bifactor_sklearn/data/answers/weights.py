"""Read the weights of the rows. They are taken as frequencies, which survey weights are not."""

import numpy as np
import pandas as pd

from ...core.arrays import Array, unique_rows
from ...core.findings import Finding
from ...core.types import Data, Vector
from .outside_codes import LARGE_CODE, codes_among_values, written

MAX_RESPONDENTS = 10**15
# Survey weights are reported as overstating the sample if their mean is this or more.
INFLATED_MEAN_WEIGHT = 1.5
# Whole numbers pass for frequencies if their mean is under this, or if more than this share of them are 1.
MAX_MEAN_FREQUENCY = 5
MIN_SHARE_OF_ONES = 0.3
# In a frequency table, the largest count is taken to be less than this many times the next.
MAX_LEAD_OF_TOP_COUNT = 10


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
            f"sample_weight is {weights[row]} in row {row}. Weights are frequencies: finite and not negative. "
            "If that marks a missing weight, set it to 0, which leaves the row out."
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
    """Return the design effect of the weights, and a finding if they hold codes or look like population weights.

    The design effect is how many times the sum of the weights w overstates Kish's effective sample size, which comes to
    sum(w^2) / sum(w). It is at least 1, and is 1 for weights that look like frequencies.
    """
    code_findings = codes_in_weights(weights)
    if _look_like_frequencies(weights) or _is_table_of_patterns(values, levels):
        return 1.0, code_findings
    design_effect = max(float(weights @ weights / weights.sum()), 1.0)
    # Codes inflate the sum too, and rescaling the weights would hide them rather than cure them.
    if code_findings or weights.mean() < INFLATED_MEAN_WEIGHT:
        return design_effect, code_findings
    message = (
        f"sample_weight adds up to {weights.sum():,.0f} over {len(values):,} rows, and looks like population weights. "
        "It is taken as frequencies, so tests, errors and BIC treat that sum as the sample size and are far too sure. "
        "Pass sample_weight / sample_weight.mean(), unless each row really stands for that many respondents."
    )
    return design_effect, [Finding("population_weights", message, kind="data")]


def codes_in_weights(weights: Array) -> list[Finding]:
    """Report weights (n,) such as 999 that probably stand for a missing weight. An 8 or a 9 is too ordinary."""
    if weights.max() < LARGE_CODE:
        return []
    codes = [code for code in codes_among_values(weights[weights > 0]) if code >= LARGE_CODE]
    is_code = np.isin(weights, codes)
    # The count of the commonest pattern in a frequency table stands far above the rest, and may be any number.
    if not codes or (is_code.sum() == 1 and _is_top_of_counts(weights)):
        return []
    message = (
        f"sample_weight holds {written(codes)} in {is_code.sum():,} row(s), which looks like a code for a missing "
        f"weight. It was taken as a real one, so those rows carry {weights[is_code].sum() / weights.sum():.0%} of all "
        "the weight. If it is a code, set it to 0, which leaves the rows out."
    )
    return [Finding("missing_code", message, kind="data")]


def _is_top_of_counts(weights: Array) -> bool:
    """Say whether the weights are whole numbers, the largest of which is within reach of the next."""
    second, largest = np.sort(weights)[-2:]
    return bool(not (weights % 1).any() and largest < MAX_LEAD_OF_TOP_COUNT * second)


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
