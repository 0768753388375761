"""Item response functions: P(answer above category t) = F(intercept[t] + slopes @ theta).

F is the normal or the logistic distribution function, and ``slopes @ theta`` is called the item's predictor. There are
J items and G group factors. An item has at most T + 1 categories, with T boundaries between them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, inner

# A floor for probabilities, so that their logarithms and reciprocals are finite.
TINY = 1e-300


def _normal_tail_and_density(z: Array) -> tuple[Array, Array]:
    tail = ndtr(-np.abs(z))
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return tail, density


def _logistic_tail_and_density(z: Array) -> tuple[Array, Array]:
    odds = np.exp(-np.abs(z))
    tail = odds / (1 + odds)
    density = tail * (1 - tail)
    return tail, density


def _logistic_log_density_slope(z: Array) -> Array:
    return -np.tanh(z / 2)


@dataclass(frozen=True)
class Link:
    """The distribution function F of the item response functions."""

    name: str
    tail_and_density: Callable[[Array], tuple[Array, Array]]  # the smaller tail F(-|z|), which loses no digits, and F'
    log_density_slope: Callable[[Array], Array]  # the derivative of log F'
    scale: float  # slopes divided by this are on the probit scale
    max_binary_information: float  # the most Fisher information that a binary item with unit slope can have
    max_graded_information: float  # the same for an item with any number of categories


LINKS = {
    "probit": Link(
        name="probit",
        tail_and_density=_normal_tail_and_density,
        log_density_slope=np.negative,
        scale=1.0,
        max_binary_information=2 / np.pi,
        max_graded_information=1.0,
    ),
    "logit": Link(
        name="logit",
        tail_and_density=_logistic_tail_and_density,
        log_density_slope=_logistic_log_density_slope,
        scale=1.702,
        max_binary_information=1 / 4,
        max_graded_information=1 / 3,
    ),
}


def category_curves(link: Link, intercepts: Array, predictor: Array) -> tuple[Array, Array]:
    """Return category probabilities (J, T + 1, n) and the densities (J, T, n) at their boundaries.

    With z[t] = intercept[t] + predictor, category t has probability F(z[t - 1]) - F(z[t]), where the first term is 1
    for the lowest category and the second is 0 for the highest. `predictor` is (J, n). The `intercepts` (J, T) fall
    along each row and are padded with minus infinity, so absent categories get probability 0.
    """
    z = intercepts[:, :, None] + predictor[:, None, :]
    tail, density = link.tail_and_density(z)
    # F(z) = step + remainder, with a step of 0 or 1. Differencing the two apart keeps far tails from cancelling
    # against 1. The steps stay booleans for speed: 1 - step is ~step, and the difference of two steps is their xor.
    step = z > 0
    remainder = np.where(step, -tail, tail)
    n_items, n_boundaries, n_points = z.shape
    probabilities = np.empty((n_items, n_boundaries + 1, n_points))
    probabilities[:, 0] = ~step[:, 0] - remainder[:, 0]
    probabilities[:, 1:-1] = (step[:, :-1] ^ step[:, 1:]) + (remainder[:, :-1] - remainder[:, 1:])
    probabilities[:, -1] = step[:, -1] + remainder[:, -1]
    return probabilities, density


def category_probabilities(link: Link, intercepts: Array, predictor: Array) -> Array:
    """Return the category probabilities (J, T + 1, n) for intercepts (J, T) and predictors (J, n)."""
    return category_curves(link, intercepts, predictor)[0]


def category_derivatives(densities: Array) -> Array:
    """Return the derivatives (J, T + 1, n) of the category probabilities in the predictor: F'(z[t - 1]) - F'(z[t])."""
    return -np.diff(np.pad(densities, ((0, 0), (1, 1), (0, 0))), axis=1)


def pad_for_missing(table: Array) -> Array:
    """Append a category of zeros to a table (item, category, node). A missing answer's code of -1 picks it."""
    return np.pad(table, ((0, 0), (0, 1), (0, 0)))


class StandardizedItems(NamedTuple):
    """The item parameters as a factor model of underlying responses with unit variance."""

    loadings: Array  # (J, 2)
    thresholds: Array  # (J, T)
    uniquenesses: Array  # (J,)


@dataclass
class Items:
    """Item parameters in compact form.

    `parameters` (J, 2 + T) holds each item's slope on the general factor, its slope on its group factor and its
    intercepts. `groups` (J,) is that group's number from 1, or -1 for an item on the general factor only.
    """

    parameters: Array
    groups: Array
    link: Link

    @classmethod
    def from_matrices(cls, slopes: Array, intercepts: Array, groups: Array, link: str) -> "Items":
        """Build the compact form from slopes (J, 1 + G) and from intercepts (J, T) that are padded with NaN."""
        group_slopes = np.where(groups > 0, slopes[np.arange(len(groups)), groups], 0.0)
        padded_intercepts = np.nan_to_num(intercepts, nan=-np.inf)
        parameters = np.column_stack([slopes[:, 0], group_slopes, padded_intercepts])
        return cls(parameters, groups, LINKS[link])

    @property
    def slopes(self) -> Array:
        """Each item's slopes (J, 2) on the general factor and on its group factor."""
        return self.parameters[:, :2]

    @property
    def intercepts(self) -> Array:
        """The intercepts (J, T), padded with minus infinity."""
        return self.parameters[:, 2:]

    @property
    def n_factors(self) -> int:
        return max(int(self.groups.max()), 0) + 1

    @property
    def n_categories(self) -> Array:
        """Each item's number of categories (J,)."""
        return 1 + np.isfinite(self.intercepts).sum(axis=1)

    @property
    def max_categories(self) -> int:
        """The number of categories, T + 1, that every item is padded to."""
        return self.intercepts.shape[1] + 1

    @property
    def group_numbers(self) -> Array:
        """Each item's group (J,), with the items on the general factor only counted as group 0."""
        return np.maximum(self.groups, 0)

    def members(self) -> list[tuple[int, Array]]:
        """List each group's number and items. The items on the general factor only, if any, are group 0."""
        numbers = self.group_numbers
        return [(int(number), np.flatnonzero(numbers == number)) for number in np.unique(numbers)]

    def widen(self, pairs: Array) -> Array:
        """Set out values for each item's two slopes (J, 2) by factor (J, 1 + G), with zeros elsewhere."""
        in_group = self.groups[:, None] == np.arange(self.n_factors)
        by_factor = np.where(in_group, pairs[:, 1:], 0.0)
        by_factor[:, 0] = pairs[:, 0]
        return by_factor

    def standardized(self) -> StandardizedItems:
        """Convert to loadings, thresholds and uniquenesses (Gibbons et al., 2007, below equation 11).

        The underlying response has variance ``link.scale**2 + |slopes|**2``. The loadings are the slopes over its root,
        and the thresholds are minus the intercepts over the same.
        """
        variance = self.link.scale**2 + inner(self.slopes, self.slopes)
        std = np.sqrt(variance)[:, None]
        return StandardizedItems(
            loadings=self.slopes / std,
            thresholds=-self.intercepts / std,
            uniquenesses=self.link.scale**2 / variance,
        )
