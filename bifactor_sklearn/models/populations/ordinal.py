"""WLSMV in several populations. The model's thresholds and covariances are standardized to meet the sample's."""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import Estimate
from ...estimation.engine.sandwich import Scaling
from ...estimation.statistics.influence import Influence
from ...reporting.fit_indices import ChiSquare
from .linear_problem import LinearProblem
from .moments import Moments
from .tested import Derivatives, Tested

# Each population has a matrix with a row for each pair of items. This many cells in all take two gigabytes.
MOST_CELLS = 5 * 10**8


def check_ordinal_size(n_items: int, n_populations: int) -> None:
    if n_populations * (n_items * (n_items + 7) // 2) ** 2 > MOST_CELLS:
        most = max(size for size in range(n_items) if n_populations * (size * (size + 7) // 2) ** 2 <= MOST_CELLS)
        raise ValueError(
            f"With {n_populations} populations, the limit for method='wlsmv' is {most} items; got {n_items}. Use "
            "GradedBifactorIRT, or fewer populations at a time."
        )


class OrdinalProblem(LinearProblem):
    @cached_property
    def _influences(self) -> list[Influence]:
        return [sample.influence for sample in self.samples if sample.influence is not None]

    @cached_property
    def _n_thresholds(self) -> int:
        return int(self.parameters.present.sum())

    def _weights(self, g: int) -> Array:
        """The statistic has N - 1 where the variances have N."""
        return (1 - 1 / self.populations.sizes[g]) / self._influences[g].variances

    def _implied(self, g: int, values: Array, found: Moments) -> tuple[Array, Array]:
        """The thresholds and correlations, and what each was divided by."""
        first, second, cut = self._influences[g].first, self._influences[g].second, self._n_thresholds
        scale = np.sqrt(found.sigma.diagonal())
        raw, divisors = found.sigma[first, second], scale[first] * scale[second]
        raw[:cut], divisors[:cut] = (
            values[self.parameters.at["thresholds"]] - found.mean[first[:cut]],
            scale[first[:cut]],
        )
        return raw / divisors, divisors

    def objective(self, g: int, values: Array) -> tuple[float, Array]:
        found, influence, cut, size = (
            self.parameters.moments(values),
            self._influences[g],
            self._n_thresholds,
            len(self.unit),
        )
        first, second, (implied, divisors) = influence.first, influence.second, self._implied(g, values, found)
        residuals = implied - influence.estimates
        pulls = self._weights(g) * residuals
        by_raw, by_sigma = pulls / divisors, np.zeros((size, size))
        by_sigma[first[cut:], second[cut:]] = by_sigma[second[cut:], first[cut:]] = by_raw[cut:] / 2
        shrunk = np.bincount(first, pulls * implied, size) + np.bincount(second[cut:], (pulls * implied)[cut:], size)
        np.fill_diagonal(by_sigma, -shrunk / (2 * found.sigma.diagonal()))
        by_mean = -np.bincount(first[:cut], by_raw[:cut], size)
        return float(pulls @ residuals / 2), self.parameters.gradient(found, by_mean, by_sigma, by_raw[:cut])

    def _jacobian(self, g: int, values: Array) -> Array:
        """Of the implied statistics times the roots of their weights."""
        found, influence, cut = self.parameters.moments(values), self._influences[g], self._n_thresholds
        first, second, (implied, divisors) = influence.first, influence.second, self._implied(g, values, found)
        (directions, shift), jacobian = self.parameters.directions(found), np.zeros((len(first), len(values)))
        jacobian[:cut], jacobian[cut:, : directions.size] = (
            -shift[first[:cut]],
            directions.entries(first[cut:], second[cut:]),
        )
        jacobian[:cut, self.parameters.at["thresholds"]] = np.eye(cut)
        jacobian /= divisors[:, None]
        stretch = directions.left * directions.right / found.sigma.diagonal()[:, None]
        stretches = stretch[first] + stretch[second] * (np.arange(len(first)) >= cut)[:, None]
        jacobian[:, : directions.size] -= implied[:, None] * stretches
        return jacobian * np.sqrt(self._weights(g))[:, None]

    def rough_information(self, g: int, values: Array) -> Array:
        jacobian = self._jacobian(g, values)
        return jacobian.T @ jacobian

    def _spread(self, values: Array) -> tuple[Derivatives, list[Array]]:
        """With, for each population, the square of its statistics' correlation matrix between its Jacobians."""
        breads, meats, spreads = [], [], []
        for g, own in enumerate(values):
            jacobian = self._jacobian(g, own)
            spread = self._influences[g].correlation_times(jacobian)
            breads.append(jacobian.T @ jacobian)
            meats.append(jacobian.T @ spread)
            spreads.append(spread.T @ spread)
        return Derivatives(breads, meats), spreads

    def derivatives(self, values: Array, observed: bool = True) -> Derivatives:
        return self._spread(values)[0]

    def tested(self, found: Estimate, df: float, rough: Basis) -> Tested:
        (derivatives, spreads), influences, cut = self._spread(found.values), self._influences, self._n_thresholds
        explained, size = rough.blocks(derivatives.meats or []), sum(len(each.estimates) for each in influences)
        squares = (
            sum(each.squared_norm() for each in influences)
            - 2 * rough.blocks(spreads).trace()
            + explained.squared_norm()
        )
        scaling, n_pairs = Scaling.of_moments(df, size - explained.trace(), squares), size - cut * len(influences)
        unrelated = sum(float(self._weights(g)[cut:] @ each.estimates[cut:] ** 2) for g, each in enumerate(influences))
        baseline = Scaling.of_moments(n_pairs, n_pairs, sum(each.squared_norm(cut) for each in influences))(unrelated)
        scaled = ChiSquare(scaling(2 * found.objective), baseline, n_pairs, self.populations.sizes.mean() - 1)
        return Tested(df, None, scaled, 2 * found.objective, scaling, derivatives)
