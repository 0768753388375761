"""Errors and scaled tests of an estimate that is not efficient, or whose likelihood is not the true one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, delta_errors

# Eigenvalues of an information matrix under this share of its usual diagonal entry are taken for zero.
FLAT = 1e-9


@dataclass(frozen=True)
class Scaling:
    """``statistic / scale + shift`` is about chi-square. A scale of NaN says that there is no test."""

    scale: float
    shift: float = 0.0

    @classmethod
    def of_moments(cls, df: float, trace: float, squares: float) -> "Scaling":
        """For a weighted sum of squared normals, whose weights have this sum and this sum of squares. The result has
        the mean and the variance of a chi-square."""
        if df <= 0 or not squares > 0:
            return cls(1.0)
        scale = float(np.sqrt(squares / df))
        return cls(scale, float(df - trace / scale))

    @classmethod
    def of_mean(cls, df: float, trace: float) -> "Scaling":
        """The result has the mean of a chi-square."""
        if df <= 0:
            return cls(1.0)
        return cls(trace / df if trace > 0 else np.nan)

    def __call__(self, statistic: float) -> float:
        return max(statistic / self.scale + self.shift, 0.0) if np.isfinite(self.scale) else np.nan


def difference_scaling(
    df: float, trace: float | None, restriction: Callable[[], tuple[float, float]]
) -> tuple[Scaling, str]:
    """For the difference of two statistics, with its name. MLR has the difference of their `trace`s; WLSMV has not, and
    goes by the `restriction`, as MLR does if that is not positive."""
    if trace is None:
        return Scaling.of_moments(df, *restriction()), "The difference is scaled and shifted as in Satorra (2000)."
    if trace > 0:
        return Scaling.of_mean(df, trace), "The difference is scaled as in Satorra and Bentler (2001)."
    return Scaling.of_mean(
        df, restriction()[0]
    ), "The usual scale was not positive, so that of Satorra (2000) was used."


def whitening(information: Array, rank: int | None = None) -> Array:
    """Columns (P, rank) that span the directions that are not flat, and make the information the identity."""
    values, vectors = np.linalg.eigh(information)
    regular = values > FLAT * np.median(information.diagonal())
    if rank is not None:
        regular[: max(len(values) - rank, 0)] = False
    return vectors[:, regular] / np.sqrt(values[regular])


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The curvature of the whole sample's objective in the parameters, and the covariance of its gradient."""

    bread: Array
    meat: Array

    def errors(self, jacobian: Array) -> Array:
        return delta_errors(self.bread, jacobian, self.meat)

    def restriction(self, kept: Array, df: int) -> tuple[float, float]:
        """The sum and the sum of squares of the weights in the statistic for `df` restrictions, which leave the
        parameters free to move along the columns of `kept`."""
        basis = whitening(self.bread)
        lost = basis @ np.linalg.svd(basis.T @ self.bread @ kept)[0][:, -df:]
        weights = lost.T @ self.meat @ lost
        return float(np.trace(weights)), float(np.sum(weights * weights))


@dataclass(frozen=True, eq=False)
class Robust:
    """What MLR or WLSMV adds to a fit."""

    sandwich: Sandwich
    scaling: Scaling
    baseline: float  # the scaled chi-square of unrelated items
    statistic: float | None = None  # WLSMV's own, unscaled; MLR's is the likelihood ratio
