"""Weights of rows. They are taken as frequencies, which survey weights are not."""

import numpy as np
import pandas as pd

from ...core.arrays import Array, unique_rows
from ...core.findings import Finding
from ...core.types import Data, Vector

# Survey weights that stand for more than this many people a row overstate the sample; whole numbers get more rope.
INFLATED, INFLATED_WHOLE = 1.5, 5
MOST_RESPONDENTS = 10**15


def read_weights(sample_weight: Vector | None, n_rows: int) -> Array:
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
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        raise ValueError(
            f"sample_weight is {weights[bad[0]]} in row {bad[0]}. Weights are frequencies: finite and not negative."
        )
    if weights.sum() > MOST_RESPONDENTS:
        raise ValueError(
            f"sample_weight adds up to {weights.sum():g}, and the limit is {MOST_RESPONDENTS:g}. Scale it."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so no row counts. Give some rows a positive weight.")
    return weights


def check_row_order(X: Data, by_row: Vector | None, name: str = "sample_weight") -> None:
    """Weights and clusters go by position, so a Series of X's own rows in another order is surely a mistake."""
    if isinstance(X, pd.DataFrame) and isinstance(by_row, pd.Series):
        rows, given = X.index, by_row.index
        if len(rows) == len(given) and not rows.equals(given) and rows.is_unique and rows.isin(given).all():
            raise ValueError(
                f"{name} has X's rows in another order. Pass {name}.loc[X.index] to match them by label, or "
                f"{name}.to_numpy() to match them by position."
            )


def examine_weights(values: Array, weights: Array, levels: list[Array | None]) -> tuple[float, list[Finding]]:
    """How many times the weights' sum overstates what the rows know (by Kish's effective size), and a finding if much.

    It is 1 for frequencies. Those are whole numbers and many of them 1, unless the rows list most patterns.
    """
    if weights.min() == 1 == weights.max():
        return 1.0, []
    whole = not (weights % 1).any()
    if whole and (weights.mean() < INFLATED_WHOLE or np.mean(weights == 1) > 0.3):
        return 1.0, []
    log_patterns = sum(np.inf if found is None else np.log(len(found)) for found in levels)
    if log_patterns <= np.log(2 * len(values)) and len(unique_rows(values)[0]) == len(values):
        return 1.0, []
    overstated = max(float(weights @ weights / weights.sum()), 1.0)
    if weights.mean() < INFLATED:
        return overstated, []
    message = (
        f"sample_weight adds up to {weights.sum():,.0f} over {len(values):,} rows, and looks like population weights. "
        "It is taken as frequencies, so tests, errors and BIC treat that sum as the sample size and are far too sure. "
        "Pass sample_weight / sample_weight.mean(), unless each row really stands for that many respondents."
    )
    return overstated, [Finding("population_weights", message, kind="data")]
