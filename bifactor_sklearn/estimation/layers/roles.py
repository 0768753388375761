"""What each factor of a sparse pattern is: a group, a domain above some groups, or a factor that crosses them.

There are J items, G groups and K factors. A set of items is a boolean mask (J,).
"""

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

    members: Array  # (J, K) which items belong to each factor
    groups: list[int]
    domains: list[int]
    crossing: list[int]

    @classmethod
    def of(cls, loadings: Array) -> "Roles":
        """Sort the factors. The groups are the finest that between them cover most items, with little overlap."""
        members = np.abs(loadings) >= MEMBER
        members[:, 0] = True
        sizes = members.sum(axis=0)
        large = [factor for factor in range(1, len(sizes)) if sizes[factor] >= MIN_GROUP_SIZE]
        finest = [factor for factor in large if not _has_part(members, factor, large)]
        groups = _best_cover(members, finest)
        others = [factor for factor in range(1, len(sizes)) if factor not in groups and sizes[factor] >= 2]
        domains = [factor for factor in others if is_domain(members[:, factor], members[:, groups])]
        crossing = [factor for factor in others if factor not in domains]
        return cls(members, groups, domains, crossing)

    def missing_groups(self) -> list[Array]:
        """Return the items with no group: a set for each domain and one outside them, if large enough for a group."""
        left_over = ~self.members[:, self.groups].any(axis=1)
        item_sets = []
        smallest_first = sorted(self.domains, key=lambda factor: self.members[:, factor].sum())
        for factor in [*smallest_first, 0]:
            items = left_over & self.members[:, factor]
            left_over &= ~items
            if items.sum() >= MIN_GROUP_SIZE:
                item_sets.append(items)
        return item_sets

    def missing_domain(self) -> Array | None:
        """Return the items (J,) outside all domains, if there are domains and those items fill two groups or more."""
        outside = self.members[:, self.domains].sum(axis=1) == 0
        groups = np.column_stack([self.members[:, self.groups], *self.missing_groups()])
        inside = shares_within(groups, outside) >= INSIDE
        if not self.domains or inside.sum() < 2:
            return None
        return groups[:, inside].sum(axis=1) > 0


def shares_within(item_sets: Array, items: Array) -> Array:
    """Return the share (n,) of each of the `item_sets` (J, n) that is among the `items` (J,)."""
    return item_sets[items].sum(axis=0) / np.maximum(item_sets.sum(axis=0), 1)


def is_domain(items: Array, groups: Array) -> bool:
    """Say whether the `items` (J,) take in whole `groups` (J, G), with few items from the groups that they do not."""
    in_whole_groups = groups[:, shares_within(groups, items) >= INSIDE].any(axis=1)
    from_other_groups = items & groups.any(axis=1) & ~in_whole_groups
    has_few_others = from_other_groups.sum() <= (1 - INSIDE) * items.sum()
    return bool(in_whole_groups.any() and items.mean() < NEARLY_ALL and has_few_others)


def _has_part(members: Array, factor: int, candidates: list[int]) -> bool:
    """Say whether one of the `candidates` lies inside the factor, and leaves enough of it for another group."""
    parts = members[:, candidates]
    inside = shares_within(parts, members[:, factor]) >= INSIDE
    remainders = (members[:, [factor]] & ~parts).sum(axis=0)
    return bool(np.any(inside & (remainders >= MIN_GROUP_SIZE)))


def _best_cover(members: Array, candidates: list[int]) -> list[int]:
    """Drop the `candidates` one at a time, for as long as that leaves more items in exactly one of them."""
    kept = list(candidates)
    while kept:
        item_sets = members[:, kept]
        factors_per_item = item_sets.sum(axis=1)
        # Dropping a factor leaves its items that had two factors with one, and those that had one with none.
        gains = item_sets[factors_per_item == 2].sum(axis=0) - item_sets[factors_per_item == 1].sum(axis=0)
        # A factor is also dropped if its items have, on average, one other factor or more.
        overlaps = (factors_per_item - 1) @ item_sets / item_sets.sum(axis=0)
        if gains.max() <= 0 and overlaps.max() < 1:
            break
        del kept[np.lexsort((overlaps, gains))[-1]]
    return kept
