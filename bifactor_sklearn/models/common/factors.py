"""The standardized solution that every kind of model has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array, inner
from ...data.arguments.groups import factor_names
from ...estimation.layers.layout import Layers
from ...estimation.linear.correlated_parts import error_factors
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import free_pattern
from ...estimation.partitions.tree import Tree
from ...estimation.rotation.solutions import Arrangement, largest_among
from ...reporting.proportionality import Proportionality, proportionality


@dataclass(frozen=True, eq=False)
class Factors:
    names: list[str]
    loadings: Array  # (J, K)
    correlation: Array  # (K, K)
    uniquenesses: Array
    item_groups: Array  # each item's column of the loadings, or -1
    free: Array | None = None  # (J, K) the loadings that are not held at zero; None after a rotation, where all are
    parents: tuple[int, ...] | None = None  # of a hierarchy
    general: bool = True  # whether the first factor is a general one
    errors: Array | None = None  # (J, J) the errors' correlations, if any are free
    given: Array | None = None  # (J, K) the groups toward which the factors were rotated
    layers: Layers | None = None  # the items of the last factors, if those overlap the groups

    @classmethod
    def of(
        cls,
        loadings: Array,
        correlation: Array,
        item_groups: Array,
        free: Array | None = None,
        names: list[str] | None = None,
    ) -> "Factors":
        uniquenesses = 1 - inner(loadings @ correlation, loadings)
        return cls(names or factor_names(loadings.shape[1] - 1), loadings, correlation, uniquenesses, item_groups, free)

    @property
    def n_groups(self) -> int:
        return self.loadings.shape[1] - self.general

    @property
    def communalities(self) -> Array:
        return 1 - self.uniquenesses

    @property
    def members(self) -> Array:
        """The items (J, K) of each factor's score: the total or a subscale."""
        if self.given is not None:
            return self.given
        if self.layers is not None:
            return np.hstack([self.without_layers().members, self.layers.members])
        return free_pattern(self.item_groups, self.loadings.shape[1]) if self.free is None else self.free

    @property
    def n_domains(self) -> int:
        return 0 if self.layers is None else self.layers.domains.shape[1]

    def groups_by_domain(self) -> dict[str, list[str]]:
        """The names of the groups that have most of their items in each domain."""
        first = self.without_layers().loadings.shape[1]
        groups = self.members[:, 1:first]
        inside = {}
        for domain in range(first, first + self.n_domains):
            is_inside = groups[self.members[:, domain]].sum(axis=0) > groups.sum(axis=0) / 2
            inside[self.names[domain]] = [self.names[1 + group] for group in np.flatnonzero(is_inside)]
        return inside

    @property
    def n_crossing(self) -> int:
        """How many of the last factors cross the groups, and so have no subscale."""
        return 0 if self.layers is None else self.layers.crossing.shape[1]

    def without_layers(self) -> "Factors":
        """The general factor and the groups alone. The uniquenesses stay as they are."""
        if self.layers is None:
            return self
        kept = len(self.names) - self.layers.count
        return replace(
            self,
            names=self.names[:kept],
            loadings=self.loadings[:, :kept],
            correlation=self.correlation[:kept, :kept],
            layers=None,
        )

    def salient_members(self, salience: float) -> Array:
        """The items (J, K) that load at least this much on each factor.

        A second factor on all items could not be told from the general one, so it goes without its weakest item.
        """
        sizes = np.abs(self.loadings)
        members = sizes >= salience
        if self.general:
            on_all = 1 + np.flatnonzero(members[:, 1:].all(axis=0))
            members[sizes[:, on_all].argmin(axis=0), on_all] = False
        return members

    def composition(self) -> str:
        """The factors beside any general one, counted by kind, as in "3 group factors and 1 crossing factor"."""
        if self.layers is None:
            return f"{self.n_groups} {'group' if self.general else 'correlated'} factors"
        counts = {
            "group factor": self.n_groups - self.layers.count,
            "domain": self.n_domains,
            "crossing factor": self.n_crossing,
        }
        *first, last = (f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)
        return f"{', '.join(first)} and {last}" if first else last

    @property
    def homes(self) -> Array:
        """The group under which each item is listed."""
        return self.item_groups if self.given is None else largest_among(self.loadings, self.given, self.general)

    def implied(self) -> Array:
        """The correlations of the items, or of the responses that underlie them."""
        common, psi = self.loadings @ self.correlation @ self.loadings.T, self.uniquenesses
        return common + (np.diag(psi) if self.errors is None else self.errors * np.sqrt(np.outer(psi, psi)))

    def independent(self) -> tuple[Array, Array, Array]:
        """Loadings, factor correlations and uniquenesses of the same model with no correlated errors, but with further
        factors after its own."""
        if self.errors is None:
            return self.loadings, self.correlation, self.uniquenesses
        further, psi = error_factors(self.errors, self.uniquenesses)
        return np.hstack([self.loadings, further]), block_diag(self.correlation, np.eye(further.shape[1])), psi

    def proportionality(
        self, sampling_variances: SamplingVariances, among: Array | None = None
    ) -> Proportionality | None:
        """None unless there are both a general factor and group factors. `among` marks the items to go by."""
        if not self.general or not self.n_groups:
            return None
        if among is not None and not among.all():
            used = self.members[among].any(axis=0)
            if used.sum() < 2:
                return None
            cells = np.ix_(among, used)
            return proportionality(
                self.loadings[cells],
                self.correlation[np.ix_(used, used)],
                self.members[cells],
                sampling_variances.among(among),
            )
        return proportionality(self.loadings, self.correlation, self.free, sampling_variances)

    def align(self, loadings: Array) -> Arrangement:
        """How to bring the factors of another solution into line with these."""
        order = None if self.parents is None else Tree(self.parents).match(np.abs(self.loadings.T @ loadings))
        if self.given is not None or not self.general:
            order = np.arange(len(self.names))
        return Arrangement.matching(loadings, self.loadings, order)
