"""The regularized estimate of one layout with layers, and whether it bears that layout out.

There are J items and G groups. A `theory` (J,) is each item's given group, from 1, or -1 for none.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..layers.layout import Layers, Layout, crosses, group_members
from ..layers.roles import INSIDE, MEMBER
from ..linear.noise_adjusted import AdjustedMatrix
from ..rotation.solutions import SALIENT, group_sizes, salient_groups
from .estimates import Standardized
from .priors import Memberships
from .propagation import Propagation
from .runs import advance_for_comparison, group_chances
from .starting_points import layered_start

# An item's prior chance of a domain that its group is in, and of any other.
IN_DOMAIN = 0.97
OUTSIDE_DOMAIN = 0.01
# Its chance of a crossing factor is that factor's share of the items, up to this; and this if the key puts it there.
LARGEST_CHANCE = 0.9
# A run is given up if after this many steps its log-evidence trails by this much for each item.
TRIAL_STEPS = 2
HOPELESS = 2.5


@dataclass(frozen=True, eq=False)
class LayeredRun:
    """A run and its `layout`, which holds the standardized loadings of that run."""

    run: Propagation
    layout: Layout

    def hollow_groups(self) -> Array:
        """Mark the groups (G,) that have too few items to be one."""
        n_columns = 1 + self.layout.n_groups
        item_groups = salient_groups(self.layout.loadings[:, :n_columns], MEMBER)
        return group_sizes(item_groups, n_columns)[1:] < MIN_GROUP_SIZE

    def is_tidy(self) -> bool:
        """Say whether every group has its items, every domain is there, and every crossing factor still crosses."""
        groups = group_members(self.layout.loadings[:, : 1 + self.layout.n_groups], MEMBER)
        all_cross = all(crosses(items, groups) for items in self.layout.layers.crossing.T)
        return self._domains_hold() and all_cross and not self.hollow_groups().any()

    def _domains_hold(self) -> bool:
        """Say whether each domain is salient on its items, has few other items, and lies above two groups or more."""
        domains = self.layout.layers.domains
        first_domain = 1 + self.layout.n_groups
        on_domains = np.abs(self.layout.loadings[:, first_domain : first_domain + domains.shape[1]])
        sizes = domains.sum(axis=0)
        mean_loadings = np.sum(on_domains * domains, axis=0) / sizes
        n_outsiders = np.sum((on_domains >= MEMBER) & ~domains, axis=0)
        is_salient = mean_loadings >= SALIENT
        is_contained = n_outsiders <= (1 - INSIDE) * sizes
        has_groups = self.layout.groups_per_domain() >= 2
        return bool(np.all(is_salient & is_contained & has_groups))


def run_layout(
    target: AdjustedMatrix, layout: Layout, theory: Array | None, salience: float, to_beat: float, starts: Starts
) -> LayeredRun:
    """Fit the regularized model from a layout, far enough for a comparison with the log-evidence `to_beat`."""
    run = Propagation(target, layered_start(layout), _prior_memberships(layout, theory))
    run.advance(starts.tol, min(starts.max_iter, TRIAL_STEPS))
    n_items, n_factors = layout.loadings.shape
    if run.log_evidence > to_beat - HOPELESS * n_items:
        advance_for_comparison(run, starts)

    estimate = Standardized(run)
    first_crossing = n_factors - layout.layers.crossing.shape[1]
    crossing = np.abs(estimate.loadings[:, first_crossing:]) >= salience
    correlation = None if layout.correlation is None else estimate.correlation
    return LayeredRun(run, Layout(estimate.loadings, Layers(layout.layers.domains, crossing), correlation))


def _prior_memberships(layout: Layout, theory: Array | None) -> Memberships:
    n_items = len(layout.loadings)
    layers = layout.layers
    in_domains = np.where(layers.domains, IN_DOMAIN, OUTSIDE_DOMAIN)
    if layout.is_keyed:
        in_crossing = np.where(layers.crossing, LARGEST_CHANCE, 1 - LARGEST_CHANCE)
    else:
        item_shares = np.minimum(layers.crossing.mean(axis=0), LARGEST_CHANCE)
        in_crossing = np.tile(item_shares, (n_items, 1))
    return Memberships(group_chances(n_items, layout.n_groups, theory), np.hstack([in_domains, in_crossing]))
