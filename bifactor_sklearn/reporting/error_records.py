"""The records of a model's standard errors and of its bootstrap."""

from dataclasses import dataclass, field

import pandas as pd

from ..core.arrays import Array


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
    estimates : DataFrame
        The loadings whose standard errors these are.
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
    estimates: pd.DataFrame | None = None

    def __repr__(self) -> str:
        tables = {"loadings": self.loadings, "factor means": self.factor_means}
        lines = []
        for name, table in tables.items():
            if table is not None:
                lines.append(f"Standard errors of the {name}")
                lines.append(table.round(3).to_string())
        lines.append(self.note)
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The result of `bootstrap`. Its tables have the columns ``estimate``, ``se``, ``lower`` and ``upper``.

    Attributes
    ----------
    loadings : DataFrame
        By item and factor.
    factor_correlation : DataFrame
        By pair of factors; empty for uncorrelated ones.
    reliability : DataFrame
        By factor and index. The subscales and reversed items are those of the estimate.
    group_stability : Series
        How often each item stayed in its group.
    loading_samples : ndarray of shape (n_resamples - n_failed, n_items, n_factors)
    confidence : float
    n_resamples, n_failed : int
    failures : dict
        How many replicates failed for each reason. They are left out of everything else.
    findings : dict
        How many of the others had each doubtful finding, such as ``"heywood"``.
    second_order_loadings, error_correlation : DataFrame or None
        By factor, and by pair of items, if the model has them.
    factor_means, factor_variances, first_order_means : DataFrame or None
        For `MultiGroupBifactor`, by population and factor. The other tables are the reference's. Means that the data do
        not determine have no interval.
    """

    loadings: pd.DataFrame
    factor_correlation: pd.DataFrame
    reliability: pd.DataFrame
    group_stability: pd.Series
    loading_samples: Array = field(repr=False)
    confidence: float
    n_resamples: int
    n_failed: int
    failures: dict[str, int]
    findings: dict[str, int]
    second_order_loadings: pd.DataFrame | None = None
    error_correlation: pd.DataFrame | None = None
    factor_means: pd.DataFrame | None = None
    factor_variances: pd.DataFrame | None = None
    first_order_means: pd.DataFrame | None = None

    def __repr__(self) -> str:
        first_factor = self.reliability.index[0][0]
        total_score = self.reliability.loc[first_factor]
        return (
            f"{self.confidence:.0%} intervals from {self.n_resamples} resamples, of which {self.n_failed} failed.\n"
            f"{total_score.round(3).to_string()}\n"
            f"{self.reliability.attrs.get('note', '')}\n"
            "See also .loadings, .reliability and .group_stability."
        )
