"""Limited-information fit: C2, which for binary items is M2.

The statistics compared with the model are each item's category proportions and the mean product of each pair's scores.
Their covariance needs moments of up to four items, which may lie in four groups. But given the general factor the
groups are independent, so every moment reduces to integrals over at most two dimensions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ...core.arrays import Array, blocks
from .items import Items, category_curves
from .parametrization import Parametrization
from .quadrature import Grid

MOST_STATISTICS = 6000


def score_moments(codes: Array, weights: Array, width: int) -> tuple[float, Array, Array]:
    """Of the complete rows: their total weight, category proportions (J, width) and mean products of scores (J, J)."""
    n_items = codes.shape[1]
    total, counts, products = 0.0, np.zeros((n_items, width)), np.zeros((n_items, n_items))
    for rows in blocks(len(codes), max(2**16 // n_items, 256)):
        whole = (codes[rows] >= 0).all(axis=1)
        block, weight = codes[rows][whole].astype(float), weights[rows][whole]
        total += weight.sum()
        counts += np.array([weight @ (block == category) for category in range(width)]).T
        products += block.T @ (block * weight[:, None])
    return float(total), counts / (total or 1.0), products / (total or 1.0)


@dataclass
class _Group:
    """One group's items on its nodes (..., group factor, general factor)."""

    members: Array
    weights: Array  # of the group factor's nodes
    coordinates: Array
    above: Array  # probabilities of the categories above the lowest (n, T, ...)
    densities: Array
    means: Array  # of the scores (n, ...)
    variances: Array


class Margins:
    """The model's moments. Indicators of the upper categories come first, then the pairs j > k."""

    def __init__(self, items: Items) -> None:
        self.items, self.present = items, np.isfinite(items.intercepts)
        grid = Grid.for_items(items, 1)
        self.weights = grid.axis(0)[1]
        n_items, width = self.present.shape
        self.scores = np.arange(1.0, width + 1)
        self.first, self.second = np.tril_indices(n_items, -1)
        self.n_single = int(self.present.sum())
        self.size = self.n_single + len(self.first)
        self.single = np.cumsum(self.present).reshape(self.present.shape) - 1
        self.pair = np.zeros((n_items, n_items), dtype=int)
        self.pair[self.first, self.second] = self.pair[self.second, self.first] = np.arange(self.n_single, self.size)

        # Given the general factor: the scores' means (J, q), their mean products (J, J, q) and the proportions.
        self.groups: list[_Group] = []
        self.means, above = np.empty((n_items, len(self.weights))), np.empty((n_items, width, len(self.weights)))
        for number, members in items.members():
            weights, plane = grid.group_axis(number)[1], grid.plane(number)
            curves = category_curves(items.link, items.intercepts[members], items.slopes[members] @ plane)
            shape = len(members), -1, len(weights), len(self.weights)
            probabilities, densities = (curve.reshape(shape) for curve in curves)
            means = np.einsum("jtab,t->jab", probabilities[:, 1:], self.scores)
            variances = np.einsum("jtab,t->jab", probabilities[:, 1:], self.scores**2) - means**2
            self.groups.append(_Group(members, weights, plane, probabilities[:, 1:], densities, means, variances))
            self.means[members], above[members] = weights @ means, weights @ probabilities[:, 1:]
        self.products = self.means[:, None] * self.means
        for group in self.groups:
            within = np.einsum("jab,kab->jkb", group.means * group.weights[:, None], group.means)
            np.einsum("jjb->jb", within)[...] += group.weights @ group.variances
            self.products[np.ix_(group.members, group.members)] = within
        self.given = np.vstack([above[self.present], self.products[self.first, self.second]])
        self.expected = self.given @ self.weights

    def score_covariance(self) -> Array:
        mean = self.means @ self.weights
        return self.products @ self.weights - np.outer(mean, mean)

    def covariance(self) -> Array:
        """Of one respondent's statistics: between values of the general factor, plus the mean within them."""
        centered = (self.given - self.expected[:, None]) * np.sqrt(self.weights)
        total = centered @ centered.T
        numbers = np.maximum(self.items.groups, 0)
        across = np.flatnonzero(numbers[self.first] != numbers[self.second])
        j, k, places = self.first[across], self.second[across], self.n_single + across
        # Two pairs that each span two groups never put three items in one group, so second moments suffice.
        flat = self.products.reshape(-1, len(self.weights)) * self.weights
        for item in np.unique(j):
            rows = j == item
            fourth = (self.products[item] @ flat.T).reshape(len(numbers), len(numbers), -1)
            block = fourth[j, k[rows, None], k] + fourth[k, k[rows, None], j]
            block -= 2 * (self.given[places[rows]] * self.weights) @ self.given[places].T
            total[np.ix_(places[rows], places)] += block
        for group in self.groups:
            own, within, with_scores = self._within(group)
            total[np.ix_(own, own)] += within
            others = np.setdiff1d(np.arange(len(numbers)), group.members)
            crossed = (with_scores @ (self.means[others] * self.weights).T).reshape(len(own), -1)
            pairs = self.pair[np.ix_(group.members, others)].ravel()
            total[np.ix_(own, pairs)] += crossed
            total[np.ix_(pairs, own)] += crossed.T
        return total

    def _within(self, group: _Group) -> tuple[Array, Array, Array]:
        """The places of a group's own statistics, their mean covariance given the general factor, and their
        covariances (statistic, member, q) with the members' scores given the general factor."""
        members, present = group.members, self.present[group.members]
        first, second = np.tril_indices(len(members), -1)
        own = np.r_[self.single[members][present], self.pair[members[first], members[second]]]
        weights = np.outer(group.weights, self.weights)
        statistics = np.concatenate([group.above[present], group.means[first] * group.means[second]])
        centered = statistics - self.given[own, None]
        flat = centered.reshape(len(own), -1)
        within = flat * weights.ravel() @ flat.T
        with_scores = np.einsum("sab,jab->sjb", centered, group.means * group.weights[:, None], optimize=True)
        # What is left is each item's own noise, shared by the statistics that the item is part of.
        order = np.zeros(self.size, dtype=int)
        order[own] = np.arange(len(own))
        for index, item in enumerate(members):
            singles, pairs = order[self.single[item][present[index]]], order[self.pair[item, np.delete(members, index)]]
            above, partners = group.above[index][present[index]], np.delete(group.means, index, axis=0)
            with_score = above * (self.scores[present[index], None, None] - group.means[index])
            with_scores[singles, index] += group.weights @ with_score
            with_scores[pairs, index] += group.weights @ (partners * group.variances[index])
            above, partners = above.reshape(len(above), -1), partners.reshape(len(partners), weights.size)
            mixed = (with_score * weights).reshape(len(above), -1) @ partners.T
            within[np.ix_(singles, singles)] += np.diag(above @ weights.ravel()) - above * weights.ravel() @ above.T
            within[np.ix_(singles, pairs)] += mixed
            within[np.ix_(pairs, singles)] += mixed.T
            within[np.ix_(pairs, pairs)] += partners * (group.variances[index] * weights).ravel() @ partners.T
        both = np.arange(len(own) - len(first), len(own))
        within[both, both] += (group.variances[first] * group.variances[second] * weights).sum(axis=(1, 2))
        return own, within, with_scores

    def jacobian(self) -> Array:
        """Derivatives (statistic, J, 2 + T) of the expected statistics in the item parameters."""
        n_items, width = self.present.shape
        jacobian = np.zeros((self.size, n_items, 2 + width))
        for group in self.groups:
            partners = np.repeat(self.means[:, None], len(group.weights), axis=1)
            partners[group.members] = group.means
            partners = partners.reshape(n_items, -1)
            for item, density in zip(group.members, group.densities, strict=True):
                density = (density * np.outer(group.weights, self.weights)).reshape(width, -1)
                # A score is the number of boundaries passed, so its derivative sums the boundaries' densities.
                by_score = np.vstack([density.sum(axis=0) * group.coordinates, density])
                others = np.arange(n_items) != item
                jacobian[self.pair[item, others], item] = partners[others] @ by_score.T
                by_boundary = np.hstack([density @ group.coordinates.T, np.diag(density.sum(axis=1))])
                by_category = -np.diff(by_boundary, axis=0, append=0.0)
                jacobian[self.single[item][self.present[item]], item] = by_category[self.present[item]]
        return jacobian


def whitened_margins(margins: Margins, jacobian: Array, proportions: Array, products: Array) -> tuple[Array, Array]:
    """The residuals and their `jacobian` over one respondent's spread. Raises LinAlgError if that is singular."""
    observed = np.r_[proportions[:, 1:][margins.present], products[margins.first, margins.second]]
    root = np.linalg.cholesky(margins.covariance())
    return solve_triangular(root, observed - margins.expected, lower=True), solve_triangular(root, jacobian, lower=True)


def limited_information(
    margins: Margins, model: Parametrization, proportions: Array, products: Array
) -> tuple[float, int]:
    """The statistic per respondent and its degrees of freedom."""
    residual, tangents = whitened_margins(margins, model.contract(margins.jacobian()), proportions, products)
    tangents /= np.linalg.norm(tangents, axis=0) + 1e-300
    step, _, rank, _ = np.linalg.lstsq(tangents, residual, rcond=1e-6)
    return float(np.sum((residual - tangents @ step) ** 2)), margins.size - int(rank)
