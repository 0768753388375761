"""Item response functions: P(answer above category t) = F(intercept[t] + slopes @ theta)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, inner


def _normal(z: Array) -> tuple[Array, Array]:
    return ndtr(-np.abs(z)), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _logistic(z: Array) -> tuple[Array, Array]:
    odds = np.exp(-np.abs(z))
    tail = odds / (1 + odds)
    return tail, tail * (1 - tail)


def _logistic_slope(z: Array) -> Array:
    return -np.tanh(z / 2)


@dataclass(frozen=True)
class Link:
    name: str
    tail_and_density: Callable[[Array], tuple[Array, Array]]  # the smaller tail, which loses no digits
    scale: float  # slopes over this are on the probit scale
    most_information: tuple[float, float]  # of a binary and of any item with unit slope
    density_slope: Callable[[Array], Array]  # the derivative of the density's logarithm


LINKS = {
    "probit": Link("probit", _normal, 1.0, (2 / np.pi, 1.0), np.negative),
    "logit": Link("logit", _logistic, 1.702, (1 / 4, 1 / 3), _logistic_slope),
}


def category_curves(link: Link, intercepts: Array, predictor: Array) -> tuple[Array, Array]:
    """Category probabilities (J, T + 1, n) and the densities (J, T, n) at their boundaries, for predictors (J, n).

    Intercepts (J, T) fall along each row and are padded with minus infinity, so absent categories get probability 0.
    """
    z = intercepts[:, :, None] + predictor[:, None, :]
    tail, density = link.tail_and_density(z)
    above = z > 0
    # F is `above` plus `small`. Differencing the two apart keeps far tails from cancelling against 1.
    small = np.where(above, -tail, tail)
    probabilities = np.empty((len(z), z.shape[1] + 1, z.shape[2]))
    probabilities[:, 0] = ~above[:, 0] - small[:, 0]
    probabilities[:, 1:-1] = (above[:, :-1] ^ above[:, 1:]) + (small[:, :-1] - small[:, 1:])
    probabilities[:, -1] = above[:, -1] + small[:, -1]
    return probabilities, density


@dataclass
class Items:
    """Item parameters in compact form.

    `parameters` (J, 2 + T) holds each item's slope on the general factor, its slope on its own group factor and its
    intercepts. `groups` (J,) is that group's number from 1, or -1.
    """

    parameters: Array
    groups: Array
    link: Link

    @classmethod
    def from_matrices(cls, slopes: Array, intercepts: Array, groups: Array, link: str) -> "Items":
        own = np.where(groups > 0, slopes[np.arange(len(groups)), groups], 0.0)
        return cls(np.column_stack([slopes[:, 0], own, np.nan_to_num(intercepts, nan=-np.inf)]), groups, LINKS[link])

    @property
    def slopes(self) -> Array:
        return self.parameters[:, :2]

    @property
    def intercepts(self) -> Array:
        return self.parameters[:, 2:]

    @property
    def n_factors(self) -> int:
        return max(int(self.groups.max()), 0) + 1

    def members(self) -> list[tuple[int, Array]]:
        """Each group's number and items. The items on the general factor only, if any, are group 0."""
        numbers = np.maximum(self.groups, 0)
        return [(int(number), np.flatnonzero(numbers == number)) for number in np.unique(numbers)]

    def widen(self, pairs: Array) -> Array:
        """Values for each item's two slopes (J, 2), set out by factor (J, 1 + G)."""
        wide = np.where(self.groups[:, None] == np.arange(self.n_factors), pairs[:, 1:], 0.0)
        wide[:, 0] = pairs[:, 0]
        return wide

    def standardized(self) -> tuple[Array, Array, Array]:
        """Loadings (J, 2), thresholds (J, T) and uniquenesses of the underlying responses (their equation 11)."""
        variance = self.link.scale**2 + inner(self.slopes, self.slopes)
        spread = np.sqrt(variance)[:, None]
        return self.slopes / spread, -self.intercepts / spread, self.link.scale**2 / variance
