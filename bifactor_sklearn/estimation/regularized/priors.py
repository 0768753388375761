"""The mixture priors of the coefficients, and the posterior that they give with normal evidence on each.

An item has one group of its own, or none. Its primary loading, the one on that group, has a broad prior. Its other
group loadings, and its departure from proportionality, each come from a mixture of normals around zero, whose weights
are learned from all the items. An item with no group has a wide prior on its general loading instead.

An item may also belong to any number of layers, such as a domain or a wording factor. Its loading on a layer has the
prior of a primary loading if it does, and that of a cross-loading if it does not.

A single group factor can be rotated into the general one, which would make any ungrouped items proportional. So there
proportionality is not rewarded, and the zeros alone fix the split.

There are J items, G groups, L layers and K = 1 + G + L factors, and a mixture has C components.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, inner

# The standard deviation of a prior that says little about a standardized loading.
WIDE = 0.6


@dataclass(frozen=True, eq=False)
class Mixture:
    """The means and standard deviations (C,) of normal components, and pseudo-counts that keep weights off zero."""

    means: Array
    scales: Array
    pseudo_counts: Array | float

    def weights(self, counts: Array | float = 0.0) -> Array:
        """Estimate the weights (C,) from the expected `counts` of coefficients in each component."""
        totals = counts + np.full(len(self.scales), self.pseudo_counts)
        return totals / totals.sum()


CROSS = Mixture(means=np.zeros(5), scales=np.array([0.004, 0.03, 0.06, 0.12, 0.3]), pseudo_counts=0.15)
DEPARTURE = Mixture(
    means=np.zeros(6),
    scales=np.array([0.004, 0.04, 0.08, 0.16, 0.3, WIDE]),
    pseudo_counts=np.array([0.5, 0.5, 0.5, 0.5, 0.4, 0.1]),
)
# Loadings of the usual size, of either sign, and any others.
PRIMARY = Mixture(means=np.array([-0.45, 0.0, 0.45]), scales=np.array([0.18, WIDE, 0.18]), pseudo_counts=1.0)
GENERAL = Mixture(means=np.zeros(1), scales=np.array([WIDE]), pseudo_counts=1.0)
# The share of items with no group is estimated with a few imagined items added. This many of them have no group:
# among several groups, and beside a single one.
PSEUDO_ITEMS = 2
PSEUDO_UNGROUPED = 0.15
PSEUDO_UNGROUPED_BESIDE_ONE = 1.0
# That share starts at these values, in the same two cases.
FIRST_UNGROUPED = 0.1
FIRST_UNGROUPED_BESIDE_ONE = 0.5


@dataclass(frozen=True, eq=False)
class Weights:
    """What is learned of the priors: the weights of each mixture, and the share of items with no group."""

    cross: Array
    departure: Array
    primary: Array
    ungrouped: float

    @classmethod
    def first(cls, n_groups: int) -> "Weights":
        """Return the weights that a run starts with. Primary loadings then have only their wide component."""
        wide_only = np.array([0.0, 1.0, 0.0])
        if n_groups > 1:
            return cls(CROSS.weights(), DEPARTURE.weights(), wide_only, FIRST_UNGROUPED)
        return cls(CROSS.weights(), GENERAL.weights(), wide_only, FIRST_UNGROUPED_BESIDE_ONE)


@dataclass(frozen=True, eq=False)
class Memberships:
    """Each item's prior chance of each of the `groups` (J, G), if it has one, and of each of the `layers` (J, L)."""

    groups: Array
    layers: Array


class _Components:
    """The posterior under each component of a mixture, given normal evidence with a `mean` and a `variance` (...).

    `means` and `variances` (..., C) are its moments. `likelihoods` (..., C) are the components' marginal likelihoods,
    divided by the largest, whose logarithm (...) is `largest_log_likelihood`.
    """

    def __init__(self, mixture: Mixture, mean: Array, variance: Array) -> None:
        prior_variance = mixture.scales**2
        total_variance = variance[..., None] + prior_variance
        offset = mean[..., None] - mixture.means
        log_likelihoods = -(offset**2 / total_variance + np.log(2 * np.pi * total_variance)) / 2
        self.largest_log_likelihood = log_likelihoods.max(axis=-1)
        self.likelihoods = np.exp(log_likelihoods - self.largest_log_likelihood[..., None]) + 1e-300
        self.means = mixture.means + offset * prior_variance / total_variance
        self.variances = variance[..., None] * prior_variance / total_variance

    def weigh(self, weights: Array) -> tuple[Array, Array]:
        """Return the log-evidence (...) of the mixture with these `weights`, and each component's share (..., C)."""
        evidence = self.likelihoods @ weights
        log_evidence = np.log(evidence) + self.largest_log_likelihood
        return log_evidence, self.likelihoods * weights / evidence[..., None]

    def second_moments(self) -> Array:
        return self.means**2 + self.variances

    def root_mean_square(self, shares: Array) -> float:
        """Return the expected root mean square of the coefficients, with the components weighted by their `shares`."""
        return float(np.sqrt(np.sum(shares * self.second_moments()) / (shares.sum() + 1e-9)))

    def chance_beyond(self, limits: Array) -> Array:
        """Return the chance (..., C), under each component, that the coefficient exceeds the `limits` in size."""
        standard_deviations = np.sqrt(self.variances)
        above = ndtr((self.means - limits[..., None]) / standard_deviations)
        below = ndtr((-self.means - limits[..., None]) / standard_deviations)
        return above + below


class Tilted:
    """The tilted distribution of expectation propagation: each coefficient's real prior times its cavity.

    The cavity is a normal summary of everything else, with a `mean` and a `variance` (J, K). The choice of each item's
    group is summed out.

    Attributes
    ----------
    membership : ndarray of shape (J, K)
        The posterior chance that an item has no group, then that of each group, then that of each layer.
    cross_shares, primary_shares : ndarrays of shape (J, G + L, C)
        The chance that a loading is of that kind and comes from that component.
    departure_shares : ndarray of shape (J, C)
        The chance that an item has a group and that its departure comes from that component.
    log_evidence : float
        The logarithm of the normalizing constant. Like the others, it is set by `update`.
    """

    def __init__(self, mean: Array, variance: Array, memberships: Memberships) -> None:
        self.memberships = memberships
        self.n_groups = memberships.groups.shape[1]
        self.has_several_groups = self.n_groups > 1
        self.cross = _Components(CROSS, mean[:, 1:], variance[:, 1:])
        self.primary = _Components(PRIMARY, mean[:, 1:], variance[:, 1:])
        self.general = _Components(GENERAL, mean[:, 0], variance[:, 0])
        self.departure = _Components(DEPARTURE, mean[:, 0], variance[:, 0]) if self.has_several_groups else self.general

    def update(self, weights: Weights, learn_primary: bool) -> Weights:
        """Do one round of EM: take the posterior under these weights, and return the weights that it suggests."""
        self._expect(weights)
        return self._maximize(weights, learn_primary)

    def _expect(self, weights: Weights) -> None:
        log_as_cross, cross_shares = self.cross.weigh(weights.cross)
        log_as_primary, primary_shares = self.primary.weigh(weights.primary)
        log_departure, departure_shares = self.departure.weigh(weights.departure)
        # The evidence for each membership is relative to that with all loadings taken as cross-loadings.
        group_log_ratios, layer_log_ratios = np.hsplit(log_as_primary - log_as_cross, [self.n_groups])
        group_chances, group_log_evidence = self._group_posterior(group_log_ratios, log_departure, weights.ungrouped)
        layer_chances, layer_log_evidence = self._layer_posterior(layer_log_ratios)

        self.membership = np.hstack([group_chances, layer_chances])
        self.log_evidence = float(group_log_evidence + log_as_cross.sum() + layer_log_evidence)
        self.cross_shares = cross_shares * (1 - self.membership[:, 1:, None])
        self.primary_shares = primary_shares * self.membership[:, 1:, None]
        self.departure_shares = departure_shares * (1 - self.membership[:, :1])

    def _group_posterior(self, log_ratios: Array, log_departure: Array, ungrouped: float) -> tuple[Array, float]:
        """Return each item's chances (J, 1 + G) of no group and of each group, and the log-evidence of all items."""
        log_ungrouped = np.log(ungrouped) if self.n_groups else 0.0
        log_grouped = log_departure + np.log1p(-ungrouped)
        log_joint = np.empty((len(log_ratios), 1 + self.n_groups))
        # The general prior has one component, so its largest log-likelihood is its log-evidence.
        log_joint[:, 0] = self.general.largest_log_likelihood + log_ungrouped
        log_joint[:, 1:] = log_ratios + np.log(self.memberships.groups) + log_grouped[:, None]
        largest = log_joint.max(axis=1, keepdims=True)
        joint = np.exp(log_joint - largest)
        total = joint.sum(axis=1, keepdims=True)
        return joint / total, np.sum(np.log(total) + largest)

    def _layer_posterior(self, log_ratios: Array) -> tuple[Array, float]:
        """Return each item's chance (J, L) of belonging to each layer, and the log-evidence of all items."""
        log_member = log_ratios + np.log(self.memberships.layers)
        log_either = np.logaddexp(log_member, np.log1p(-self.memberships.layers))
        return np.exp(log_member - log_either), log_either.sum()

    def _maximize(self, weights: Weights, learn_primary: bool) -> Weights:
        cross = CROSS.weights(self.cross_shares.sum(axis=(0, 1)))
        primary = weights.primary
        if learn_primary:
            counts = self.primary_shares[:, : self.n_groups].sum(axis=(0, 1))
            # Both signs get one weight, so that reversing an item changes nothing.
            primary = PRIMARY.weights((counts + counts[::-1]) / 2)
        if self.has_several_groups:
            departure = DEPARTURE.weights(self.departure_shares.sum(axis=0))
            pseudo_ungrouped = PSEUDO_UNGROUPED
        else:
            departure = weights.departure
            pseudo_ungrouped = PSEUDO_UNGROUPED_BESIDE_ONE
        ungrouped = (self.membership[:, 0].sum() + pseudo_ungrouped) / (len(self.membership) + PSEUDO_ITEMS)
        return Weights(cross, departure, primary, ungrouped)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means and variances (J, K) of the coefficients. They are kept, so ask only after the last `update`."""
        means = np.zeros(self.membership.shape)
        second_moments = np.zeros(self.membership.shape)
        parts: list[tuple[slice | int, _Components, Array]] = [
            (slice(1, None), self.cross, self.cross_shares),
            (slice(1, None), self.primary, self.primary_shares),
            (0, self.departure, self.departure_shares),
            (0, self.general, self.membership[:, :1]),
        ]
        for columns, components, shares in parts:
            means[:, columns] += inner(shares, components.means)
            second_moments[:, columns] += inner(shares, components.second_moments())
        return means, np.maximum(second_moments - means**2, 1e-12)

    def salient(self, limits: Array) -> Array:
        """Return the chance (J, G + L) that each loading but the general exceeds its item's limit (J, 1) in size."""
        as_cross = inner(self.cross_shares, self.cross.chance_beyond(limits))
        as_primary = inner(self.primary_shares, self.primary.chance_beyond(limits))
        return as_cross + as_primary

    def typical_departure(self) -> float:
        """Return the expected root mean square of the departures from proportionality."""
        return self.departure.root_mean_square(self.departure_shares)

    def typical_cross_loading(self) -> float:
        """Return the expected root mean square of the cross-loadings."""
        return self.cross.root_mean_square(self.cross_shares)
