"""One population's linear model as a vector, and the means and covariances that it implies.

The items are ``intercepts + loadings @ paths @ factors + errors``. `paths` is the identity, but for a second-order
factor's loadings in its first column. Those are constants, which set the scales of the first-order factors.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...data.answers.codebook import Codebook
from ...estimation.engine.constraints import FIXED, OWN, SHARED, reaches
from ...estimation.linear.information import Directions
from ...estimation.linear.schmid_leiman import SecondOrder
from ..common.model import Continuous, Ordinal
from ..linear.linear_model import LinearModel

PARTS = ("loadings", "variances", "links", "pairs", "uniquenesses", "intercepts", "means", "paths", "thresholds")
LOWEST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Moments:
    paths: Array
    total: Array  # loadings @ paths
    factors: Array  # their covariances
    factor_means: Array
    errors: Array  # their covariances
    mean: Array
    sigma: Array


class LinearParameters:
    """For models with the structure of `template`, and thresholds where `present` (J, m - 1) says."""

    def __init__(self, template: LinearModel, present: Array) -> None:
        own, self.template, self.present = template.parameters(), template, present
        tangents, (self.n_items, self.n_factors) = template.tangents(), own.loadings.shape
        self.second_order = template.second_order is not None and self.n_factors > 1
        self.items, self.factors, self.first, self.second = (
            tangents.items,
            tangents.factors,
            tangents.first,
            tangents.second,
        )
        self.rows, self.columns = np.nonzero(tangents.links & (not self.second_order))
        self.members = own.members
        counts = [len(self.items), self.n_factors, len(self.rows), len(self.first), self.n_items, self.n_items]
        ends = np.cumsum([0, *counts, self.n_factors, self.n_factors, present.sum()]).tolist()
        self.at = {name: slice(*ends[place : place + 2]) for place, name in enumerate(PARTS)}
        self.size, self.owners = ends[-1], np.full(ends[-1], -1)
        self.owners[self.at["loadings"]], self.owners[self.at["thresholds"]] = self.items, np.nonzero(present)[0]
        self.owners[self.at["uniquenesses"]] = self.owners[self.at["intercepts"]] = np.arange(self.n_items)

    @property
    def ordinal(self) -> bool:
        return bool(self.present.any())

    @property
    def means_confounded(self) -> bool:
        """Whether a second-order factor's mean cannot be told from those of the factors beneath it."""
        return self.second_order and not self.members[:, 0].any()

    def vector(self, model: LinearModel, mean: Array, scale: Array, thresholds: Array) -> Array:
        """Of a standardized model, for items with this mean and scale."""
        own, values = model.parameters(), np.zeros(self.size)
        spread = scale * np.sqrt(own.uniquenesses)
        values[self.at["loadings"]] = (own.loadings * scale[:, None])[self.items, self.factors]
        values[self.at["variances"]], values[self.at["links"]] = 1.0, own.correlation[self.rows, self.columns]
        if self.second_order:
            paths = np.where(own.correlation[0] < 0, -1, 1) * np.maximum(np.abs(own.correlation[0]), 0.05)
            values[self.at["paths"]][1:], values[self.at["variances"]][1:] = paths[1:], 1 - paths[1:] ** 2
        if own.errors is not None:
            values[self.at["pairs"]] = (own.errors * np.outer(spread, spread))[self.first, self.second]
        values[self.at["uniquenesses"]], values[self.at["intercepts"]] = spread**2, mean
        values[self.at["thresholds"]] = thresholds[self.present]
        return values

    def moments(self, values: Array) -> Moments:
        at, paths, loadings = self.at, np.eye(self.n_factors), np.zeros((self.n_items, self.n_factors))
        loadings[self.items, self.factors], paths[1:, 0] = values[at["loadings"]], values[at["paths"]][1:]
        factors, errors = np.diag(values[at["variances"]]), np.diag(values[at["uniquenesses"]])
        factors[self.rows, self.columns] = factors[self.columns, self.rows] = values[at["links"]]
        errors[self.first, self.second] = errors[self.second, self.first] = values[at["pairs"]]
        total, means = loadings @ paths, values[at["means"]]
        return Moments(
            paths,
            total,
            factors,
            means,
            errors,
            values[at["intercepts"]] + total @ means,
            total @ factors @ total.T + errors,
        )

    def gradient(self, found: Moments, by_mean: Array, by_sigma: Array, by_threshold: Array | float = 0.0) -> Array:
        at, gradient, pulled = self.at, np.zeros(self.size), by_sigma @ found.total
        by_loading = (2 * pulled @ found.factors + np.outer(by_mean, found.factor_means)) @ found.paths.T
        by_factor = found.total.T @ pulled
        gradient[at["loadings"]], gradient[at["variances"]] = by_loading[self.items, self.factors], by_factor.diagonal()
        gradient[at["links"]], gradient[at["pairs"]] = (
            2 * by_factor[self.rows, self.columns],
            2 * by_sigma[self.first, self.second],
        )
        gradient[at["uniquenesses"]], gradient[at["intercepts"]] = by_sigma.diagonal(), by_mean
        gradient[at["means"]], gradient[at["thresholds"]] = by_mean @ found.total, by_threshold
        return gradient

    def directions(self, found: Moments) -> tuple[Directions, Array]:
        """The derivatives of Sigma in the parameters that bear on it, which come first, and of the means (J, n)."""
        identity, total = np.eye(self.n_items), found.total
        structure = total @ found.factors @ found.paths.T
        left = [identity[:, self.items], total / 2, total[:, self.rows], identity[:, self.first], identity / 2]
        right = [structure[:, self.factors], total, total[:, self.columns], identity[:, self.second], identity]
        shift = np.zeros((self.n_items, self.size))
        shift[:, self.at["loadings"]] = left[0] * (found.paths @ found.factor_means)[self.factors]
        shift[:, self.at["intercepts"]], shift[:, self.at["means"]] = identity, total
        return Directions(np.hstack(left), np.hstack(right)), shift

    def curvature(self, found: Moments, by_mean: Array, by_sigma: Array) -> Array:
        """As `Tangents.curvature`."""
        at, hessian = self.at, np.zeros((self.size, self.size))
        pulled, paths = (by_sigma @ found.total)[self.items].T, found.paths[self.factors].T
        hessian[at["variances"], at["loadings"]] = 2 * pulled * paths
        hessian[at["links"], at["loadings"]] = 2 * (
            pulled[self.rows] * paths[self.columns] + pulled[self.columns] * paths[self.rows]
        )
        hessian[at["means"], at["loadings"]] = by_mean[self.items] * paths
        hessian[at["loadings"], at["loadings"]] = by_sigma[np.ix_(self.items, self.items)] * (
            paths.T @ found.factors @ paths
        )
        return hessian + hessian.T

    def roles(self, level: str, free: Array, reference: int, values: Array) -> Array:
        """Ordinal items follow Wu and Estabrook (2016). Each one's scale is set by fixing its largest loading, which
        unlike a fixed uniqueness stays regular in a Heywood case."""
        at, roles = self.at, np.full(values.shape, OWN)
        others, held = np.arange(len(values)) != reference, (self.owners >= 0) & ~free[self.owners]

        def share(part: str) -> None:
            roles[:, at[part]][:, held[at[part]]] = SHARED

        metric, scalar = reaches(level, "metric"), reaches(level, "scalar")
        roles[:, at["paths"]] = roles[:, at["means"]] = FIXED
        roles[:, at["variances"]][np.ix_(~others | (not metric), self._scaling())] = FIXED
        if metric:
            share("loadings")
        if scalar:
            roles[others, at["means"].start + self.means_confounded : at["means"].stop] = OWN
            share("intercepts")
        if level == "strict":
            share("uniquenesses")
        if not self.ordinal:
            return roles
        graded = ~free & (self.present.sum(axis=1) > 1)
        roles[:, at["intercepts"]] = FIXED
        if level != "configural":
            share("thresholds")
        if level in ("thresholds", "metric"):
            roles[:, at["intercepts"]][np.ix_(others, ~free)] = OWN
        for g, sizes in enumerate(np.abs(values[[reference] * len(values) if metric else slice(None), at["loadings"]])):
            table = np.zeros(self.members.shape)
            table[self.items, self.factors] = 1 + sizes
            marker = table.argmax(axis=1)[self.items] == self.factors
            set_by_thresholds = graded & (level == "thresholds") & others[g]
            roles[g, at["loadings"]][marker & ~set_by_thresholds[self.items] & ~(free & metric)[self.items]] = FIXED
        roles[:, at["uniquenesses"]][:, free & metric] = FIXED
        if level == "metric":
            roles[:, at["variances"]][:, self._unscaled(graded)] = FIXED
        return roles

    def _scaling(self) -> Array:
        """The factors whose variance sets their scale. Two beneath a second-order factor need one more constraint."""
        first = np.arange(self.n_factors) < 1 + (self.means_confounded and self.n_factors == 3)
        return first | (not self.second_order)

    def _unscaled(self, graded: Array) -> Array:
        """Binary items with intercepts of their own say nothing of scale. So of factors that only such items join, the
        first keeps its variance."""
        members = self.members | (np.arange(self.n_factors) == 0) & self.second_order
        joined = np.linalg.matrix_power(members.T @ members, self.n_factors)
        return ~(joined @ members[graded].any(axis=0)) & (joined.argmax(axis=1) == np.arange(self.n_factors))

    def model(self, values: Array, codebook: Codebook, center: Array, unit: Array) -> LinearModel:
        """Standardized within the population. The items were ``(answers - center) / unit``."""
        found, template = self.moments(values), self.template
        scale, (correlation, spreads) = np.sqrt(found.sigma.diagonal()), standardize(found.factors)
        loadings, errors = found.total * spreads / scale[:, None], None
        if len(self.first):
            errors = np.where(template.tangents().errors != 0, _proper(standardize(found.errors)[0]), 0.0)
        factors = replace(
            template.factors,
            loadings=loadings,
            correlation=_proper(correlation),
            uniquenesses=found.errors.diagonal() / scale**2,
            errors=errors,
        )
        margins: Continuous | Ordinal = Continuous(center + unit * found.mean, unit * scale)
        if self.ordinal:
            thresholds = np.full(self.present.shape, np.nan)
            thresholds[self.present] = values[self.at["thresholds"]]
            margins = Ordinal((thresholds - found.mean[:, None]) / scale[:, None])
        order = template.second_order
        if self.second_order:
            first, sizes = standardize(found.paths @ found.factors @ found.paths.T)
            order = SecondOrder((found.total * sizes / scale[:, None])[:, 1:], first[1:, 1:], first[0, 1:], True)
        return replace(template, codebook=codebook, factors=factors, margins=margins, second_order=order)


def _proper(correlation: Array) -> Array:
    """Covariances have no bounds here. An improper matrix is brought to the edge, where it draws a finding."""
    if (
        np.count_nonzero(correlation) == len(correlation)
        or (matrix := SymmetricMatrix(correlation)).eigenvalues[0] > 1e-4
    ):
        return correlation
    return standardize(matrix.raised(1e-4))[0]
