"""The standardized solution that every kind of model has.

There are J items and K factors. Any general factor comes first, and the group factors next. Any layers come last: these
are factors that overlap the groups, first the domains, which take in whole groups, and then the crossing factors, such
as a wording factor.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array, inner
from ...data.arguments.groups import factor_names
from ...estimation.layers.layout import Layers
from ...estimation.linear.correlated_parts import residual_factor_loadings
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import free_pattern
from ...estimation.partitions.tree import Tree
from ...estimation.rotation.solutions import Arrangement, largest_among
from ...reporting.proportionality import Proportionality, proportionality


@dataclass(frozen=True, eq=False)
class Factors:
    """The loadings Lambda, the factor correlations Phi and the uniquenesses psi of standardized items.

    Attributes
    ----------
    names
        The names of the K factors.
    loadings : (J, K)
    correlation : (K, K)
    uniquenesses : (J,)
    item_groups : (J,)
        Each item's column of the loadings, or -1 for an item with no group.
    free : (J, K) or None
        The loadings that are not held at zero. It is None after a rotation, where all are free.
    parents
        Each factor's parent, if the factors form a hierarchy.
    general
        Whether the first factor is a general one.
    errors : (J, J) or None
        The correlations of the residuals, if any are free.
    given : (J, K) or None
        The members of the groups toward which the factors were rotated.
    layers
        The items of the last factors, if those overlap the groups.
    """

    names: list[str]
    loadings: Array
    correlation: Array
    uniquenesses: Array
    item_groups: Array
    free: Array | None = None
    parents: tuple[int, ...] | None = None
    general: bool = True
    errors: Array | None = None
    given: Array | None = None
    layers: Layers | None = None

    @classmethod
    def of(
        cls,
        loadings: Array,
        correlation: Array,
        item_groups: Array,
        free: Array | None = None,
        names: list[str] | None = None,
    ) -> "Factors":
        """Return a solution with a general factor, and with the uniquenesses that give each item a variance of 1."""
        communalities = inner(loadings @ correlation, loadings)
        names = names or factor_names(loadings.shape[1] - 1)
        return cls(names, loadings, correlation, 1 - communalities, item_groups, free)

    @property
    def n_groups(self) -> int:
        """The number of factors besides any general one. Layers are counted too."""
        n_factors = self.loadings.shape[1]
        return n_factors - 1 if self.general else n_factors

    @property
    def n_domains(self) -> int:
        return 0 if self.layers is None else self.layers.domains.shape[1]

    @property
    def n_crossing(self) -> int:
        """How many of the last factors cross the groups, and so have no subscale."""
        return 0 if self.layers is None else self.layers.crossing.shape[1]

    @property
    def communalities(self) -> Array:
        return 1 - self.uniquenesses

    @property
    def members(self) -> Array:
        """Whether each item counts in each factor's score (J, K), which is the total score or a subscale."""
        if self.given is not None:
            return self.given
        if self.layers is not None:
            return np.hstack([self.without_layers().members, self.layers.members])
        if self.free is not None:
            return self.free
        return free_pattern(self.item_groups, self.loadings.shape[1])

    @property
    def listed_groups(self) -> Array:
        """The factor (J,) under which each item is listed, or -1.

        After a rotation toward given groups, it is the one of the item's given groups on which it loads most.
        """
        if self.given is None:
            return self.item_groups
        first_group = 1 if self.general else 0
        return largest_among(self.loadings, self.given, first_group)

    def groups_by_domain(self) -> dict[str, list[str]]:
        """Return, for each domain's name, the names of the groups that have most of their items in it."""
        members = self.members
        first_domain = self.without_layers().loadings.shape[1]
        group_members = members[:, 1:first_domain]
        group_sizes = group_members.sum(axis=0)
        groups = {}
        for domain in range(first_domain, first_domain + self.n_domains):
            n_in_domain = group_members[members[:, domain]].sum(axis=0)
            columns = 1 + np.flatnonzero(n_in_domain > group_sizes / 2)
            groups[self.names[domain]] = [self.names[k] for k in columns]
        return groups

    def without_layers(self) -> "Factors":
        """Return the general factor and the groups alone. The uniquenesses stay as they are."""
        if self.layers is None:
            return self
        n_kept = len(self.names) - self.layers.count
        return replace(
            self,
            names=self.names[:n_kept],
            loadings=self.loadings[:, :n_kept],
            correlation=self.correlation[:n_kept, :n_kept],
            layers=None,
        )

    def salient_members(self, salience: float) -> Array:
        """Mark the loadings (J, K) that are at least `salience` in size.

        A second factor on all items could not be told from the general one, so it goes without its weakest item.
        """
        sizes = np.abs(self.loadings)
        members = sizes >= salience
        if self.general:
            factors_on_all_items = 1 + np.flatnonzero(members[:, 1:].all(axis=0))
            weakest_items = sizes[:, factors_on_all_items].argmin(axis=0)
            members[weakest_items, factors_on_all_items] = False
        return members

    def composition(self) -> str:
        """Count the factors besides any general one by kind, as in "3 group factors and 1 crossing factor"."""
        if self.layers is None:
            kind = "group" if self.general else "correlated"
            return f"{self.n_groups} {kind} factors"
        counts = {
            "group factor": self.n_groups - self.layers.count,
            "domain": self.n_domains,
            "crossing factor": self.n_crossing,
        }
        phrases = []
        for kind, count in counts.items():
            if count:
                phrases.append(f"{count} {kind}s" if count > 1 else f"{count} {kind}")
        if len(phrases) == 1:
            return phrases[0]
        return f"{', '.join(phrases[:-1])} and {phrases[-1]}"

    def implied(self) -> Array:
        """Return Sigma = Lambda Phi Lambda' + Psi (J, J), where Psi is the residuals' covariance matrix.

        These are the model's correlations of the items or, for ordinal items, of the responses that underlie them.
        """
        common = self.loadings @ self.correlation @ self.loadings.T
        psi = self.uniquenesses
        if self.errors is None:
            return common + np.diag(psi)
        return common + self.errors * np.sqrt(np.outer(psi, psi))

    def independent(self) -> tuple[Array, Array, Array]:
        """Return the loadings, factor correlations and uniquenesses of the same model with independent residuals.

        Correlated residuals are expressed as further uncorrelated factors, which come after the model's own.
        """
        if self.errors is None:
            return self.loadings, self.correlation, self.uniquenesses
        residual_loadings, uniquenesses = residual_factor_loadings(self.errors, self.uniquenesses)
        loadings = np.hstack([self.loadings, residual_loadings])
        correlation = block_diag(self.correlation, np.eye(residual_loadings.shape[1]))
        return loadings, correlation, uniquenesses

    def proportionality(
        self, sampling_variances: SamplingVariances, among: Array | None = None
    ) -> Proportionality | None:
        """Test whether the general loadings are proportional to the group loadings.

        `among` (J,) marks the items to go by, which are all by default. Return None unless those have both a general
        factor and a group factor.
        """
        if not self.general or not self.n_groups:
            return None
        if among is None or among.all():
            return proportionality(self.loadings, self.correlation, self.free, sampling_variances)

        used_factors = self.members[among].any(axis=0)
        if used_factors.sum() < 2:
            return None
        cells = np.ix_(among, used_factors)
        return proportionality(
            self.loadings[cells],
            self.correlation[np.ix_(used_factors, used_factors)],
            self.members[cells],
            sampling_variances.among(among),
        )

    def align(self, loadings: Array) -> Arrangement:
        """Return the order and the signs that bring another solution's `loadings` (J, K) into line with these.

        Given groups, and the factors of a model with no general one, keep their order. A hierarchy's factors change
        places only as its tree allows. Otherwise the order is left to the matching.
        """
        if self.given is not None or not self.general:
            order = np.arange(len(self.names))
        elif self.parents is not None:
            similarity = np.abs(self.loadings.T @ loadings)
            order = Tree(self.parents).match(similarity)
        else:
            order = None
        return Arrangement.matching(loadings, self.loadings, order)
