"""What each factor of a sparse pattern is: a group, a domain above some groups, or a factor that crosses them."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MIN_GROUP_SIZE

# An item belongs to a factor if it loads at least this much on it.
MEMBER = 0.15
# A set of items lies inside another if this share of it does, and apart from it if no more than the rest does.
INSIDE = 0.75
# A factor with this share of all items is no domain.
NEARLY_ALL = 0.85


@dataclass(frozen=True, eq=False)
class Roles:
    """The columns of a loading matrix (J, K), sorted by role. Column 0 is the general factor and has no other."""

    members: Array  # (J, K)
    groups: list[int]
    domains: list[int]
    crossing: list[int]

    @classmethod
    def of(cls, loadings: Array) -> "Roles":
        """The groups are the finest factors that between them cover most items, with little overlap."""
        members = np.abs(loadings) >= MEMBER
        members[:, 0] = True
        sizes = members.sum(axis=0)
        large = [factor for factor in range(1, len(sizes)) if sizes[factor] >= MIN_GROUP_SIZE]
        finest = [factor for factor in large if not _has_part(members, factor, large)]
        groups = _best_cover(members, finest)
        others = [factor for factor in range(1, len(sizes)) if factor not in groups and sizes[factor] >= 2]
        domains = [factor for factor in others if is_domain(members[:, factor], members[:, groups])]
        return cls(members, groups, domains, [factor for factor in others if factor not in domains])

    def missing_groups(self) -> list[Array]:
        """Sets of items (J,) with no group, one for each domain and one outside them, if large enough to be a group."""
        left_over = ~self.members[:, self.groups].any(axis=1)
        item_sets = []
        for factor in [*sorted(self.domains, key=lambda factor: self.members[:, factor].sum()), 0]:
            items = left_over & self.members[:, factor]
            left_over &= ~items
            if items.sum() >= MIN_GROUP_SIZE:
                item_sets.append(items)
        return item_sets

    def missing_domain(self) -> Array | None:
        """The items (J,) outside all domains, if there are domains and those items fill two groups or more."""
        outside = self.members[:, self.domains].sum(axis=1) == 0
        groups = np.column_stack([self.members[:, self.groups], *self.missing_groups()])
        inside = shares_within(groups, outside) >= INSIDE
        if not self.domains or inside.sum() < 2:
            return None
        return groups[:, inside].sum(axis=1) > 0


def shares_within(item_sets: Array, items: Array) -> Array:
    """The share (n,) of each of the `item_sets` (J, n) that is among the `items` (J,)."""
    return item_sets[items].sum(axis=0) / np.maximum(item_sets.sum(axis=0), 1)


def is_domain(items: Array, groups: Array) -> bool:
    """Whether the `items` (J,) take in whole `groups` (J, G), with few items from the groups that they do not."""
    whole = groups[:, shares_within(groups, items) >= INSIDE].any(axis=1)
    strays = items & groups.any(axis=1) & ~whole
    return bool(whole.any() and items.mean() < NEARLY_ALL and strays.sum() <= (1 - INSIDE) * items.sum())


def _has_part(members: Array, factor: int, candidates: list[int]) -> bool:
    """Whether one of the `candidates` lies inside the factor, and leaves enough of it for another group."""
    parts = members[:, candidates]
    inside = shares_within(parts, members[:, factor]) >= INSIDE
    remainders = (members[:, [factor]] & ~parts).sum(axis=0)
    return bool(np.any(inside & (remainders >= MIN_GROUP_SIZE)))


def _best_cover(members: Array, candidates: list[int]) -> list[int]:
    """Drop the `candidates` one at a time, for as long as that leaves more items in exactly one of them."""
    family = list(candidates)
    while family:
        counts = members[:, family].sum(axis=1)
        gains = members[counts == 2][:, family].sum(axis=0) - members[counts == 1][:, family].sum(axis=0)
        crowding = (counts - 1) @ members[:, family] / members[:, family].sum(axis=0)
        if gains.max() <= 0 and crowding.max() < 1:
            break
        del family[np.lexsort((crowding, gains))[-1]]
    return family
