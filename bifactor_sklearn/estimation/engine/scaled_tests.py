"""Test statistics that are not chi-square, and the scalings that bring them close to one.

When an estimate is not efficient, or its likelihood is not the true one, its statistic is distributed as a weighted sum
of squared normals. The weights are the eigenvalues of a matrix that is known as U Gamma. `mlr` and `wlsmv` each compute
its trace for their own test. Here is what is done with it, and the test of a difference between two nested models.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .basis import Basis
from .objective import Information


@dataclass(frozen=True)
class Scaling:
    """``statistic / scale + shift`` is about chi-square. A scale of NaN says that there is no test."""

    scale: float
    shift: float = 0.0

    @classmethod
    def to_mean(cls, df: float, trace: float) -> "Scaling":
        """Satorra and Bentler's scaling to the mean of a chi-square. `trace` is ``tr(U Gamma)``."""
        if df <= 0:
            return cls(1.0)
        return cls(trace / df if trace > 0 else np.nan)

    @classmethod
    def to_mean_and_variance(cls, df: float, trace: float, trace_of_square: float) -> "Scaling":
        """The scale and the shift that give both the mean and the variance of a chi-square.

        `trace` is ``tr(U Gamma)``, and `trace_of_square` is ``tr((U Gamma)^2)``. Then::

            scale = sqrt(trace_of_square / df)        shift = df - trace / scale

        This is lavaan's test "scaled.shifted". The statistic is divided by the scale, not multiplied.
        """
        if df <= 0:
            return cls(1.0)
        if not trace_of_square > 0:
            return cls(np.nan)
        scale = float(np.sqrt(trace_of_square / df))
        return cls(scale, float(df - trace / scale))

    def __call__(self, statistic: float) -> float:
        if not np.isfinite(self.scale):
            return np.nan
        return max(statistic / self.scale + self.shift, 0.0)


@dataclass(frozen=True, eq=False)
class RobustTest:
    """What MLR or WLSMV adds to a fit, while the rows are at hand."""

    information: Information  # for standard errors and difference tests
    scaling: Scaling
    baseline: float  # the scaled chi-square of unrelated items
    statistic: float | None = None  # WLSMV's own, unscaled; MLR's is the likelihood ratio

    @property
    def is_wlsmv(self) -> bool:
        return self.statistic is not None


@dataclass(frozen=True)
class DifferenceScaling:
    """The scaling of a difference between two statistics, with a sentence that names its source."""

    scaling: Scaling
    note: str


@dataclass(frozen=True)
class Difference:
    """How much worse a restricted model fits than a full one, on `df` degrees of freedom."""

    unscaled: float
    df: float
    scaled: DifferenceScaling | None = None  # under MLR and WLSMV

    @property
    def chi2(self) -> float:
        """The test statistic. A difference below zero can only come from where the optimizer stopped."""
        statistic = max(self.unscaled, 0.0)
        return statistic if self.scaled is None else self.scaled.scaling(statistic)


@dataclass(frozen=True, eq=False)
class Restriction:
    """The `information` at one point, with a basis of the directions in which the `full` model can move from there, and
    one of those that are `kept` by the restricted model."""

    information: Information
    full: Basis
    kept: Basis

    def traces(self) -> tuple[float, float]:
        """``tr(U Gamma)`` and ``tr((U Gamma)^2)`` for a difference, as in Satorra (2000).

        U Gamma is the meat within the directions that the restriction takes away.
        """
        meats = self.information.meats or self.information.breads
        in_full = self.full.express(meats)
        in_kept = self.kept.express(meats)
        between = self.full.express(meats, self.kept)
        trace = in_full.trace() - in_kept.trace()
        trace_of_square = in_full.squared_norm() - 2 * between.squared_norm() + in_kept.squared_norm()
        return trace, trace_of_square


def difference_scaling(
    restricted: RobustTest,
    restricted_df: float,
    full: RobustTest,
    full_df: float,
    restriction: Callable[[], Restriction],
) -> DifferenceScaling:
    """How to scale the difference between the unscaled statistics of a `restricted` model and a `full` one.

    `restriction` is called only if it is needed.
    """
    df = restricted_df - full_df
    if full.is_wlsmv:
        scaling = Scaling.to_mean_and_variance(df, *restriction().traces())
        return DifferenceScaling(scaling, "The difference is scaled and shifted as in Satorra (2000).")
    trace = restricted_df * restricted.scaling.scale - full_df * full.scaling.scale
    if trace > 0:
        note = "The difference is scaled as in Satorra and Bentler (2001)."
        return DifferenceScaling(Scaling.to_mean(df, trace), note)
    trace, _ = restriction().traces()
    note = "The usual scale was not positive, so that of Satorra (2000) was used."
    return DifferenceScaling(Scaling.to_mean(df, trace), note)
