"""The record of a model's standard errors."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Standard errors, labelled and shaped like the fitted attributes of the same names.

    A fixed parameter has 0, and one that the data do not identify has NaN.

    Attributes
    ----------
    loadings, factor_correlation : DataFrame
    uniquenesses : Series
    note : str
        How they were computed, and what they take as given.
    slopes, intercepts, thresholds : DataFrame or None
        For item response models.
    error_correlation : DataFrame or None
        For linear models.
    first_order_loadings : DataFrame or None
    second_order_loadings : Series or None
        For `SecondOrderFactors`.
    factor_means, factor_variances, first_order_means : DataFrame or None
        For `MultiGroupBifactor`.
    """

    loadings: pd.DataFrame
    factor_correlation: pd.DataFrame
    uniquenesses: pd.Series
    note: str
    slopes: pd.DataFrame | None = None
    intercepts: pd.DataFrame | None = None
    thresholds: pd.DataFrame | None = None
    error_correlation: pd.DataFrame | None = None
    first_order_loadings: pd.DataFrame | None = None
    second_order_loadings: pd.Series | None = None
    factor_means: pd.DataFrame | None = None
    factor_variances: pd.DataFrame | None = None
    first_order_means: pd.DataFrame | None = None

    def __repr__(self) -> str:
        tables = {"loadings": self.loadings, "factor means": self.factor_means}
        shown = [
            f"Standard errors of the {name}\n{table.round(3).to_string()}"
            for name, table in tables.items()
            if table is not None
        ]
        return "\n".join([*shown, self.note])
