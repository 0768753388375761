"""Limited-information fit: C2, which for binary items is M2.

The statistics compared with the model are each item's category proportions and the mean product of each pair's scores.
Their covariance needs moments of up to four items, which may lie in four groups. But given the general factor the
groups are independent, so every moment reduces to integrals over at most two dimensions.

An item's score is its category number. There are J items with up to T + 1 categories, and S statistics. The general
factor has Q nodes and a group factor R.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...core.arrays import Array, blocks
from .items import TINY, Items, category_curves
from .parametrization import Parametrization
from .quadrature import Grid

# The covariance matrix of the statistics must fit in memory. This allows about 100 items.
MOST_STATISTICS = 6000
# The observed moments are added up over this many answers at a time, but never fewer than so many rows.
BLOCK_ANSWERS = 2**16
FEWEST_BLOCK_ROWS = 256
# Singular values of the Jacobian below this share of the largest do not count towards its rank.
RANK_TOL = 1e-6


class ScoreMoments(NamedTuple):
    """The observed moments of the complete rows."""

    n_complete: float  # their total weight
    proportions: Array  # (J, T + 1) in each category
    products: Array  # (J, J): the mean products of the scores


def score_moments(codes: Array, weights: Array, n_categories: int) -> ScoreMoments:
    """Compute the observed moments of the rows that have no missing answer. They are zero if there are none."""
    n_rows, n_items = codes.shape
    total_weight = 0.0
    counts = np.zeros((n_items, n_categories))
    products = np.zeros((n_items, n_items))
    for rows in blocks(n_rows, max(BLOCK_ANSWERS // n_items, FEWEST_BLOCK_ROWS)):
        complete = (codes[rows] >= 0).all(axis=1)
        scores = codes[rows][complete].astype(float)
        row_weights = weights[rows][complete]
        total_weight += row_weights.sum()
        counts += np.array([row_weights @ (scores == category) for category in range(n_categories)]).T
        products += scores.T @ (scores * row_weights[:, None])
    divisor = total_weight or 1.0
    return ScoreMoments(float(total_weight), counts / divisor, products / divisor)


@dataclass
class _Group:
    """The moments of one group's items given both factors."""

    members: Array
    weights: Array  # (R,) of the group factor's nodes
    coordinates: Array  # (2, R * Q)
    upper_probabilities: Array  # (members, T, R, Q), of the categories above the lowest
    densities: Array  # (members, T, R, Q)
    means: Array  # (members, R, Q), of the scores
    variances: Array  # (members, R, Q)


def _tabulate_group(items: Items, grid: Grid, group: int, members: Array, upper_scores: Array) -> _Group:
    _, weights = grid.group_axis(group)
    coordinates = grid.plane(group)
    predictor = items.slopes[members] @ coordinates
    probabilities, densities = category_curves(items.link, items.intercepts[members], predictor)
    shape = (len(members), -1, *grid.plane_shape(group))
    upper_probabilities = probabilities.reshape(shape)[:, 1:]
    means = np.einsum("jtab,t->jab", upper_probabilities, upper_scores)
    variances = np.einsum("jtab,t->jab", upper_probabilities, upper_scores**2) - means**2
    return _Group(members, weights, coordinates, upper_probabilities, densities.reshape(shape), means, variances)


class Margins:
    """The model's moments of the S statistics.

    The indicators of the categories above the lowest come first, and then the products of the pairs of items
    ``first[p] > second[p]``. `expected` (S,) holds their means, and `given_general` (S, Q) their means at each node of
    the general factor.
    """

    def __init__(self, items: Items) -> None:
        self.items = items
        self.present = np.isfinite(items.intercepts)  # (J, T): the upper categories that each item has
        n_items, n_boundaries = self.present.shape
        self.upper_scores = np.arange(1.0, n_boundaries + 1)

        # Where each statistic lies among the S.
        self.first, self.second = np.tril_indices(n_items, -1)
        self.n_indicators = int(self.present.sum())
        self.size = self.n_indicators + len(self.first)
        self.indicator_index = np.cumsum(self.present).reshape(self.present.shape) - 1
        self.pair_index = np.zeros((n_items, n_items), dtype=int)
        self.pair_index[self.first, self.second] = np.arange(self.n_indicators, self.size)
        self.pair_index[self.second, self.first] = np.arange(self.n_indicators, self.size)

        grid = Grid.for_items(items, 1)
        _, self.weights = grid.axis(0)
        self.groups = [
            _tabulate_group(items, grid, group, members, self.upper_scores) for group, members in items.members()
        ]

        # The moments given the general factor. A product with a group's weights integrates its factor out.
        self.means = np.empty((n_items, len(self.weights)))
        proportions = np.empty((n_items, n_boundaries, len(self.weights)))
        for group in self.groups:
            self.means[group.members] = group.weights @ group.means
            proportions[group.members] = group.weights @ group.upper_probabilities
        self.products = self._products_given_general()
        self.given_general = np.vstack([proportions[self.present], self.products[self.first, self.second]])
        self.expected = self.given_general @ self.weights

    def _products_given_general(self) -> Array:
        """Return the scores' mean products (J, J, Q). Items of different groups are independent at each node."""
        products = self.means[:, None] * self.means
        for group in self.groups:
            within = np.einsum("jab,kab->jkb", group.means * group.weights[:, None], group.means)
            mean_squares = np.einsum("jjb->jb", within)  # a writable view of the diagonal
            mean_squares += group.weights @ group.variances
            products[np.ix_(group.members, group.members)] = within
        return products

    def score_covariance(self) -> Array:
        """Return the covariance matrix (J, J) of the items' scores."""
        means = self.means @ self.weights
        return self.products @ self.weights - np.outer(means, means)

    def covariance(self) -> Array:
        """Return the covariance matrix (S, S) of one respondent's statistics.

        It is the covariance of their means given the general factor, plus the mean of their covariance given it.
        """
        centered = (self.given_general - self.expected[:, None]) * np.sqrt(self.weights)
        covariance = centered @ centered.T
        self._add_spanning_pairs(covariance)
        for group in self.groups:
            self._add_group(covariance, group)
        return covariance

    def _add_spanning_pairs(self, covariance: Array) -> None:
        """Add the mean covariance, given the general factor, among the pairs whose items are in different groups.

        Two such pairs never put three items in one group, so second moments suffice. Given the general factor,
        ``Cov(ab, cd) = E[ac] E[bd] + E[ad] E[bc] - 2 E[ab] E[cd]``.
        """
        groups = self.items.group_numbers
        n_items = len(groups)
        spanning = np.flatnonzero(groups[self.first] != groups[self.second])
        first = self.first[spanning]
        second = self.second[spanning]
        statistics = self.n_indicators + spanning
        weighted_products = self.products.reshape(-1, len(self.weights)) * self.weights
        for item in np.unique(first):
            rows = first == item
            partners = second[rows, None]
            # With a for this item, pairings[c, b, d] is the mean of E[ac] E[bd] over the general factor.
            pairings = (self.products[item] @ weighted_products.T).reshape(n_items, n_items, -1)
            block = pairings[first, partners, second] + pairings[second, partners, first]
            block -= 2 * (self.given_general[statistics[rows]] * self.weights) @ self.given_general[statistics].T
            covariance[np.ix_(statistics[rows], statistics)] += block

    def _add_group(self, covariance: Array, group: _Group) -> None:
        """Add the mean covariances, given the general factor, that involve the statistics within one group."""
        statistics, within, with_scores = self._within_group(group)
        covariance[np.ix_(statistics, statistics)] += within
        # In a pair of a member and an outsider, the outsider is independent of the group and enters by its mean.
        outsiders = np.setdiff1d(np.arange(len(self.means)), group.members)
        with_pairs = (with_scores @ (self.means[outsiders] * self.weights).T).reshape(len(statistics), -1)
        pairs = self.pair_index[np.ix_(group.members, outsiders)].ravel()
        covariance[np.ix_(statistics, pairs)] += with_pairs
        covariance[np.ix_(pairs, statistics)] += with_pairs.T

    def _within_group(self, group: _Group) -> tuple[Array, Array, Array]:
        """Return the covariances, given the general factor, of the s statistics that involve one group's items only.

        The results are the statistics' positions (s,), their covariance (s, s) averaged over the general factor, and
        their covariances (s, members, Q) with the members' scores.
        """
        members = group.members
        present = self.present[members]
        first, second = np.tril_indices(len(members), -1)
        statistics = np.r_[self.indicator_index[members][present], self.pair_index[members[first], members[second]]]
        plane_weights = np.outer(group.weights, self.weights)
        flat_weights = plane_weights.ravel()

        # The part that the group factor causes.
        given_both = np.concatenate([group.upper_probabilities[present], group.means[first] * group.means[second]])
        centered = given_both - self.given_general[statistics, None]
        flat_centered = centered.reshape(len(statistics), -1)
        within = (flat_centered * flat_weights) @ flat_centered.T
        with_scores = np.einsum("sab,jab->sjb", centered, group.means * group.weights[:, None], optimize=True)

        # What is left is each item's variation given both factors, shared by the statistics that the item is part of.
        local_index = np.zeros(self.size, dtype=int)
        local_index[statistics] = np.arange(len(statistics))
        for member, item in enumerate(members):
            categories = present[member]
            indicators = local_index[self.indicator_index[item][categories]]
            pairs = local_index[self.pair_index[item, np.delete(members, member)]]
            probabilities = group.upper_probabilities[member][categories]
            partner_means = np.delete(group.means, member, axis=0)
            variance = group.variances[member]
            # The indicator of category t has covariance P_t (t - mean) with its item's score.
            indicator_with_score = probabilities * (self.upper_scores[categories, None, None] - group.means[member])
            with_scores[indicators, member] += group.weights @ indicator_with_score
            with_scores[pairs, member] += group.weights @ (partner_means * variance)

            probabilities = probabilities.reshape(len(indicators), -1)
            partner_means = partner_means.reshape(len(pairs), len(flat_weights))
            multinomial = np.diag(probabilities @ flat_weights) - (probabilities * flat_weights) @ probabilities.T
            indicator_with_pair = (indicator_with_score * plane_weights).reshape(len(indicators), -1) @ partner_means.T
            within[np.ix_(indicators, indicators)] += multinomial
            within[np.ix_(indicators, pairs)] += indicator_with_pair
            within[np.ix_(pairs, indicators)] += indicator_with_pair.T
            within[np.ix_(pairs, pairs)] += (partner_means * (variance * plane_weights).ravel()) @ partner_means.T

        # The variance of a product also has the product of its two items' variances.
        pairs = np.arange(len(statistics) - len(first), len(statistics))
        within[pairs, pairs] += (group.variances[first] * group.variances[second] * plane_weights).sum(axis=(1, 2))
        return statistics, within, with_scores

    def jacobian(self) -> Array:
        """Return the derivatives (S, J, 2 + T) of the expected statistics in the item parameters."""
        n_items, n_boundaries = self.present.shape
        jacobian = np.zeros((self.size, n_items, 2 + n_boundaries))
        for group in self.groups:
            plane_weights = np.outer(group.weights, self.weights)
            # Every item's mean score on this group's plane. An outsider's depends on the general factor alone.
            means = np.repeat(self.means[:, None], len(group.weights), axis=1)
            means[group.members] = group.means
            means = means.reshape(n_items, -1)
            for item, item_densities in zip(group.members, group.densities, strict=True):
                densities = (item_densities * plane_weights).reshape(n_boundaries, -1)
                # A score is the number of boundaries passed, so its derivative sums the boundaries' densities.
                score_derivatives = np.vstack([densities.sum(axis=0) * group.coordinates, densities])
                partners = np.arange(n_items) != item
                jacobian[self.pair_index[item, partners], item] = means[partners] @ score_derivatives.T

                boundary_derivatives = np.hstack([densities @ group.coordinates.T, np.diag(densities.sum(axis=1))])
                category_derivatives = -np.diff(boundary_derivatives, axis=0, append=0.0)
                categories = self.present[item]
                jacobian[self.indicator_index[item][categories], item] = category_derivatives[categories]
        return jacobian


def whitened_margins(margins: Margins, jacobian: Array, proportions: Array, products: Array) -> tuple[Array, Array]:
    """Return the residuals (S,) and the `jacobian` (S, parameters), transformed to have the identity as covariance.

    Both are multiplied by the inverse Cholesky factor of one respondent's covariance. If that is singular, LinAlgError
    is raised. `proportions` and `products` are the observed ones of `score_moments`.
    """
    observed = np.r_[proportions[:, 1:][margins.present], products[margins.first, margins.second]]
    root = np.linalg.cholesky(margins.covariance())
    residuals = solve_triangular(root, observed - margins.expected, lower=True)
    return residuals, solve_triangular(root, jacobian, lower=True)


def limited_information(
    margins: Margins, model: Parametrization, proportions: Array, products: Array
) -> tuple[float, int]:
    """Return C2 per respondent, and its degrees of freedom.

    For residuals e with covariance V and Jacobian D, it is ``e' (V^-1 - V^-1 D (D' V^-1 D)^-1 D' V^-1) e``: the sum of
    squares that is left when the whitened residuals are regressed on the whitened Jacobian. The degrees of freedom are
    S less the rank of D.
    """
    residuals, jacobian = whitened_margins(margins, model.contract(margins.jacobian()), proportions, products)
    jacobian /= np.linalg.norm(jacobian, axis=0) + TINY
    coefficients, _, rank, _ = np.linalg.lstsq(jacobian, residuals, rcond=RANK_TOL)
    unexplained = residuals - jacobian @ coefficients
    return float(np.sum(unexplained**2)), margins.size - int(rank)
