"""The regularized estimate of one layout with layers, and whether it bears that layout out."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..layers.layout import Layers, Layout, crosses
from ..layers.roles import INSIDE, MEMBER
from ..linear.noise_adjusted import AdjustedMatrix
from ..linear.zero_patterns import free_pattern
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
    """A run and its `layout`, whose loadings are the run's own, standardized."""

    run: Propagation
    layout: Layout

    def hollow_groups(self) -> Array:
        """Which groups (G,) have too few items to be one."""
        n_columns = 1 + self.layout.n_groups
        homes = salient_groups(self.layout.loadings[:, :n_columns], MEMBER)
        return group_sizes(homes, n_columns)[1:] < MIN_GROUP_SIZE

    def is_tidy(self) -> bool:
        """Whether every group has its items, every domain is there, and every crossing factor still crosses."""
        loadings = self.layout.loadings
        layers = self.layout.layers
        n_columns = 1 + self.layout.n_groups
        groups = free_pattern(salient_groups(loadings[:, :n_columns], MEMBER), n_columns)[:, 1:]
        on_domains = np.abs(loadings[:, n_columns : n_columns + layers.domains.shape[1]])
        sizes = layers.domains.sum(axis=0)
        mean_loadings = np.sum(on_domains * layers.domains, axis=0) / sizes
        n_strays = np.sum((on_domains >= MEMBER) & ~layers.domains, axis=0)
        domains_hold = np.all((mean_loadings >= SALIENT) & (n_strays <= (1 - INSIDE) * sizes))
        domains_hold &= np.all(self.layout.groups_per_domain() >= 2)
        all_cross = all(crosses(items, groups) for items in layers.crossing.T)
        return bool(domains_hold and all_cross and not self.hollow_groups().any())


def run_layout(
    target: AdjustedMatrix, layout: Layout, theory: Array | None, salience: float, to_beat: float, starts: Starts
) -> LayeredRun:
    """Run far enough for a comparison with the log-evidence `to_beat`. `theory` is each item's given group, or -1."""
    n_items = len(layout.loadings)
    layers = layout.layers
    in_domains = np.where(layers.domains, IN_DOMAIN, OUTSIDE_DOMAIN)
    in_crossing = np.tile(np.minimum(layers.crossing.mean(axis=0), LARGEST_CHANCE), (n_items, 1))
    if layout.is_keyed:
        in_crossing = np.where(layers.crossing, LARGEST_CHANCE, 1 - LARGEST_CHANCE)
    memberships = Memberships(group_chances(n_items, layout.n_groups, theory), np.hstack([in_domains, in_crossing]))
    run = Propagation(target, layered_start(layout), memberships)
    run.advance(starts.tol, min(starts.max_iter, TRIAL_STEPS))
    if run.log_evidence > to_beat - HOPELESS * n_items:
        advance_for_comparison(run, starts)
    estimate = Standardized(run)
    first_crossing = layout.loadings.shape[1] - layers.crossing.shape[1]
    crossing = np.abs(estimate.loadings[:, first_crossing:]) >= salience
    correlation = None if layout.correlation is None else estimate.correlation
    return LayeredRun(run, Layout(estimate.loadings, Layers(layers.domains, crossing), correlation))
