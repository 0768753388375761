"""The priors of an item's cells, and what they make of the evidence on each.

An item has one group of its own, or none. Its loading on that group has a broad prior. Its other group loadings, and
its departure from proportionality, each come from a mixture of normals around zero, whose weights are learned from
all the items. An item with no group has a wide prior on its general loading instead.

An item may also belong to any number of layers, such as a domain or a wording factor. Its loading on a layer has the
broad prior if it does, and that of a cross-loading if it does not.

A single group factor can be turned into the general one, which would make any ungrouped items proportional. So there
proportionality is not rewarded, and the zeros alone fix the split.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, inner

WIDE = 0.6


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal components, and the imagined cases in each that keep its weight off zero."""

    means: Array
    scales: Array
    imagined: Array | float

    def weights(self, counts: Array | float = 0.0) -> Array:
        totals = counts + np.full(len(self.scales), self.imagined)
        return totals / totals.sum()


CROSS = Mixture(np.zeros(5), np.array([0.004, 0.03, 0.06, 0.12, 0.3]), 0.15)
DEPARTURE = Mixture(
    np.zeros(6), np.array([0.004, 0.04, 0.08, 0.16, 0.3, WIDE]), np.array([0.5, 0.5, 0.5, 0.5, 0.4, 0.1])
)
# Loadings of the usual size, of either sign, and any others.
OWN = Mixture(np.array([-0.45, 0.0, 0.45]), np.array([0.18, WIDE, 0.18]), 1.0)
GENERAL = Mixture(np.zeros(1), np.array([WIDE]), 1.0)
# Of two imagined items, this many have no group: among several groups, and beside a single one.
IMAGINED_UNGROUPED, IMAGINED_BESIDE_ONE = 0.15, 1.0


@dataclass(frozen=True, eq=False)
class Weights:
    """What is learned of the priors: the weights of each mixture, and the share of items with no group."""

    cross: Array
    departure: Array
    own: Array
    ungrouped: float

    @classmethod
    def first(cls, n_groups: int) -> "Weights":
        departure, ungrouped = (DEPARTURE, 0.1) if n_groups > 1 else (GENERAL, 0.5)
        return cls(CROSS.weights(), departure.weights(), np.array([0.0, 1.0, 0.0]), ungrouped)


@dataclass(frozen=True, eq=False)
class Memberships:
    """Each item's prior chance of each of the `groups` (J, G), if it has one, and of each of the `layers` (J, L)."""

    groups: Array
    layers: Array


class _Components:
    """A mixture's components (last axis), each met with normal evidence of a given mean and variance."""

    def __init__(self, mixture: Mixture, mean: Array, variance: Array) -> None:
        prior = mixture.scales**2
        total, offset = variance[..., None] + prior, mean[..., None] - mixture.means
        logs = -(offset**2 / total + np.log(2 * np.pi * total)) / 2
        self.peak = logs.max(axis=-1)
        self.likelihoods = np.exp(logs - self.peak[..., None]) + 1e-300
        self.means, self.variances = mixture.means + offset * prior / total, variance[..., None] * prior / total

    def weigh(self, weights: Array) -> tuple[Array, Array]:
        """The log-evidence for the mixture, and each component's share of it."""
        total = self.likelihoods @ weights
        return np.log(total) + self.peak, self.likelihoods * weights / total[..., None]

    def beyond(self, limits: Array) -> Array:
        """Each component's chance of being larger in size than the limits."""
        spread = np.sqrt(self.variances)
        return ndtr((self.means - limits[..., None]) / spread) + ndtr((-self.means - limits[..., None]) / spread)


class Tilted:
    """Each cell's posterior, from its prior and from a normal summary (the cavity) of everything else."""

    def __init__(self, mean: Array, variance: Array, memberships: Memberships) -> None:
        self.cross, self.own = (_Components(each, mean[:, 1:], variance[:, 1:]) for each in (CROSS, OWN))
        self.n_groups = memberships.groups.shape[1]
        self.several = self.n_groups > 1
        self.general = _Components(GENERAL, mean[:, 0], variance[:, 0])
        self.departure = _Components(DEPARTURE, mean[:, 0], variance[:, 0]) if self.several else self.general
        self.memberships = memberships

    def update(self, weights: Weights, learn_own: bool) -> Weights:
        """One round of EM: the posterior under these weights, and the weights that it suggests."""
        (cross, cross_shares), (own, own_shares) = self.cross.weigh(weights.cross), self.own.weigh(weights.own)
        departure, departure_shares = self.departure.weigh(weights.departure)
        by_group, by_layer = np.hsplit(own - cross, [self.n_groups])
        logs = np.empty((len(own), 1 + self.n_groups))
        logs[:, 0] = self.general.peak + (np.log(weights.ungrouped) if self.n_groups else 0.0)
        logs[:, 1:] = by_group + np.log(self.memberships.groups) + (departure + np.log1p(-weights.ungrouped))[:, None]
        peak = logs.max(axis=1, keepdims=True)
        chances = np.exp(logs - peak)
        total = chances.sum(axis=1, keepdims=True)
        inside = by_layer + np.log(self.memberships.layers)
        either = np.logaddexp(inside, np.log1p(-self.memberships.layers))
        self.membership = np.hstack([chances / total, np.exp(inside - either)])  # (J, 1 + G + L), with no group first
        self.log_evidence = float(np.sum(np.log(total) + peak) + cross.sum() + either.sum())
        self.cross_shares = cross_shares * (1 - self.membership[:, 1:, None])
        self.own_shares = own_shares * self.membership[:, 1:, None]
        self.departure_shares = departure_shares * (1 - self.membership[:, :1])
        own_counts = self.own_shares[:, : self.n_groups].sum(axis=(0, 1))
        imagined = IMAGINED_UNGROUPED if self.several else IMAGINED_BESIDE_ONE
        return Weights(
            CROSS.weights(self.cross_shares.sum(axis=(0, 1))),
            DEPARTURE.weights(self.departure_shares.sum(axis=0)) if self.several else weights.departure,
            # Both signs get one weight, so that reversing an item changes nothing.
            OWN.weights((own_counts + own_counts[::-1]) / 2) if learn_own else weights.own,
            (self.membership[:, 0].sum() + imagined) / (len(own) + 2),
        )

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Means and variances (J, K). They are kept, so ask only after the last `update`."""
        first, second = np.zeros((2, *self.membership.shape))
        for columns, components, shares in [
            (slice(1, None), self.cross, self.cross_shares),
            (slice(1, None), self.own, self.own_shares),
            (0, self.departure, self.departure_shares),
            (0, self.general, self.membership[:, :1]),
        ]:
            first[:, columns] += inner(shares, components.means)
            second[:, columns] += inner(shares, components.means**2 + components.variances)
        return first, np.maximum(second - first**2, 1e-12)

    def salient(self, limits: Array) -> Array:
        """The chance (J, G + L) that each loading but the general one exceeds its item's limit (J, 1) in size."""
        return inner(self.cross_shares, self.cross.beyond(limits)) + inner(self.own_shares, self.own.beyond(limits))

    def sizes(self) -> tuple[float, float]:
        """The expected root mean square of the departures from proportionality, and of the cross-loadings."""

        def typical(components: _Components, shares: Array) -> float:
            return float(np.sqrt(np.sum(shares * (components.means**2 + components.variances)) / (shares.sum() + 1e-9)))

        return typical(self.departure, self.departure_shares), typical(self.cross, self.cross_shares)
