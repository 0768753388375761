"""Read the arguments that say what the groups are: `n_group_factors`, `item_groups`, `parents` and factor names.

Shapes: J items and G group factors.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import at_most, is_auto, is_count
from ...core.findings import Finding, about, listing
from ...core.types import Auto, GroupCount, ItemGroups, Label
from ..answers.frames import MAX_ITEMS
from ..answers.matching import by_item, item_named

MAX_GROUPS = 100
# The fewest items that identify a learned group.
MIN_GROUP_SIZE = 3
# Lists are read up to these lengths, well past the real limits, so that a plain mistake gets a more telling message.
MAX_LISTED_COUNTS = 10 * MAX_GROUPS
MAX_LISTED_LABELS = 10 * MAX_ITEMS
# Tables of results use these names beside those of the factors.
RESERVED_NAMES = ("communality", "total")


@dataclass
class Grouping:
    """The items that belong to each factor, and the names of the factors."""

    members: Array  # a mask (J, 1 + G), whose first column is the general factor's and marks every item
    factor_names: list[str]
    findings: list[Finding]

    @property
    def columns(self) -> Array:
        """The column (J,) of each item's group factor, or -1 if it has none. Groups must not overlap."""
        return group_columns(self.members[:, 1:])


def group_columns(in_group: Array) -> Array:
    """Return each item's column (J,) of the loading matrix, or -1, from a mask (J, G) with at most one mark a row."""
    n_groups = in_group.shape[1]
    marked_column = in_group @ np.arange(1, n_groups + 1)
    return np.where(in_group.any(axis=1), marked_column, -1)


def factor_names(n_groups: int) -> list[str]:
    """Return the default names of the factors: "general", "group_1" and so on."""
    return ["general", *(f"group_{k}" for k in range(1, n_groups + 1))]


def check_group_limit(n_groups: int) -> None:
    if n_groups > MAX_GROUPS:
        raise ValueError(f"n_group_factors is {n_groups:,}, and the limit is {MAX_GROUPS} group factors.")


def read_counts(value: GroupCount) -> list[int]:
    """Return the numbers of group factors that `n_group_factors` asks for, in rising order. "auto" asks for none."""
    if is_auto(value):
        return []
    if isinstance(value, range) and value:
        check_group_limit(max(value[0], value[-1]))
    entries: Sequence[object] = [value]
    if isinstance(value, Collection) and not isinstance(value, str):
        entries = at_most("n_group_factors", value, MAX_LISTED_COUNTS)
    counts = [int(entry) for entry in entries if is_count(entry) and entry >= 0]
    if not counts or len(counts) < len(entries):
        raise ValueError(f"n_group_factors must be 'auto', an integer from 0 up or a sequence of them; got {value!r}.")
    check_group_limit(max(counts))
    return sorted(set(counts))


def check_agreement(count: GroupCount, grouping: Grouping) -> None:
    """Require `n_group_factors` to be "auto" or the number of groups that `item_groups` gave."""
    n_groups = len(grouping.factor_names) - 1
    counts = read_counts(count)
    if counts and counts != [n_groups]:
        raise ValueError(
            f"n_group_factors={count!r} disagrees with the {n_groups} groups of item_groups. Leave one of the two out."
        )


def read_parents(value: Iterable[int] | Auto) -> list[int] | None:
    """Return the tree of a hierarchical model, or None for "auto".

    Entry k is the parent of factor k + 1, and the general factor has the number 0.
    """
    if is_auto(value):
        return None
    parents = None
    if isinstance(value, Iterable) and not isinstance(value, str):
        parents = at_most("parents", value, MAX_ITEMS)
    if parents is None or not all(is_count(parent) and 0 <= parent <= k for k, parent in enumerate(parents)):
        raise ValueError(
            "parents[k] must be the parent of factor k + 1: 0 for the general factor, or the number of an earlier "
            f"factor. Or pass 'auto'; got {value!r}."
        )
    if len(parents) > MAX_GROUPS:
        raise ValueError(f"parents has {len(parents)} factors, and the limit is {MAX_GROUPS} group factors.")
    for parent in parents:
        if parents.count(parent) == 1:
            raise ValueError(
                f"parents gives factor {parent} a single child, which would have the same items and could not be "
                "told from it. Give it two or more children, or none."
            )
    return [int(parent) for parent in parents]


def read_item_groups(
    item_groups: ItemGroups, names: Sequence[str], overlapping: bool = False, general: bool = True
) -> Grouping:
    """Read `item_groups`, which is one label per column or a mapping from each group's name to its columns' names.

    In a mapping, groups may share items if `overlapping` is set. Groups that are labelled by numbers are put in rising
    order, and others keep the order in which they first appear. In a model with no `general` factor, the first column
    of the result stands for the total score.
    """
    items_of = _items_of_groups(item_groups, names, overlapping)
    labels = list(items_of)
    numbered = all(isinstance(label, Real) for label in labels)
    if numbered:
        rising = np.argsort(np.array(labels, dtype=float))
        labels = [labels[position] for position in rising]

    single_item_labels = [label for label in labels if len(items_of[label]) == 1]
    if single_item_labels and not general:
        raise ValueError(
            f"item_groups gives {listing(map(repr, single_item_labels))} a single item, and such a factor cannot be "
            "told from that item's own noise. Put the item in another group, or drop it."
        )
    labels = [label for label in labels if label not in single_item_labels]
    check_group_limit(len(labels))
    factors = _name_factors(labels, numbered, general)
    if general and any(len(items_of[label]) == len(names) for label in labels):
        raise ValueError(
            "item_groups puts every item in one group, which cannot be told from the general factor. Use at least two "
            "groups, or None for the items that load on the general factor only."
        )

    members = np.zeros((len(names), len(factors)), dtype=bool)
    members[:, 0] = True
    for k, label in enumerate(labels, 1):
        members[items_of[label], k] = True
    single_items = [items_of[label][0] for label in single_item_labels]
    return Grouping(members, factors, _single_item_findings(single_items, names))


def _name_factors(labels: list[Label], numbered: bool, general: bool) -> list[str]:
    """Return the names of the general factor, or of the total score in its place, and of the groups."""
    if general:
        first_name = "general"
        owner = "the general factor's; use None for an item that belongs to no group"
    else:
        first_name = "total"
        owner = "the total score's"
    group_names = factor_names(len(labels))[1:] if numbered else [str(label) for label in labels]
    factors = [first_name, *group_names]
    if len(set(factors)) < len(factors):
        raise ValueError(f"item_groups gives two factors one name among {listing(factors)}. {first_name!r} is {owner}.")
    return factors


def _single_item_findings(single_items: list[int], names: Sequence[str]) -> list[Finding]:
    message = (
        "A group of one item cannot be told from that item's own noise, so {items} was given no factor for it. Pass "
        "None as its label, or leave the group out, to say so."
    )
    return about("single_item_group", names, np.isin(np.arange(len(names)), single_items), message)


def _items_of_groups(item_groups: ItemGroups, names: Sequence[str], overlapping: bool) -> dict[Label, list[int]]:
    """Return the positions of each group's items, with the groups in order of first appearance."""
    if item_groups is None:
        return {}
    if isinstance(item_groups, Mapping):
        return _items_from_mapping(item_groups, names, overlapping)
    if isinstance(item_groups, str | set) or not isinstance(item_groups, Iterable):
        raise ValueError(
            f"item_groups must be one label per column or {{group name: [column names]}}; got {item_groups!r}."
        )
    return _items_from_labels(item_groups, names)


def _items_from_labels(item_groups: Iterable[Label], names: Sequence[str]) -> dict[Label, list[int]]:
    """Read one label per column, in which a missing value or -1 means that the item has no group."""
    labels = at_most("item_groups", by_item(item_groups, names, "item_groups"), MAX_LISTED_LABELS)
    if not all(label is None or pd.api.types.is_scalar(label) for label in labels):
        raise ValueError("item_groups holds lists. Give one label per column, or {group name: [column names]}.")
    if len(labels) != len(names):
        raise ValueError(f"item_groups has {len(labels)} labels, but X has {len(names)} columns: give one for each.")
    items_of: dict[Label, list[int]] = {}
    for j, label in enumerate(labels):
        has_no_group = pd.isna(label) or label == -1
        if not has_no_group:
            items_of.setdefault(label, []).append(j)
    return items_of


def _items_from_mapping(
    item_groups: Mapping[Label, Iterable[Label]], names: Sequence[str], overlapping: bool
) -> dict[Label, list[int]]:
    """Read a mapping from each group's name to its columns' names."""
    items_of: dict[Label, list[int]] = {}
    latest_group_of: dict[str, Label] = {}
    for group, members in item_groups.items():
        argument = f"item_groups[{group!r}]"
        is_list = isinstance(members, Iterable) and not isinstance(members, str)
        listed = at_most(argument, members, MAX_ITEMS) if is_list else []
        if not listed:
            raise ValueError(f"{argument} must be a list of column names; got {members!r}.")
        for member in listed:
            name = item_named(member, names, argument)
            if name in latest_group_of:
                earlier_group = latest_group_of[name]
                if earlier_group == group:
                    raise ValueError(f"{argument} lists {name!r} twice. Was another item meant?")
                if not overlapping:
                    raise ValueError(
                        f"item_groups puts {name!r} in {earlier_group!r} and in {group!r}; here an item has one group. "
                        "ConfirmatoryBifactor allows several."
                    )
            latest_group_of[name] = group
            items_of.setdefault(group, []).append(names.index(name))
    return items_of


def new_factor_names(changes: Mapping[str, str], names: list[str]) -> list[str]:
    """Return the factors' `names` after the `changes`, which map old names to new ones."""
    if not isinstance(changes, Mapping):
        raise ValueError(
            f"names must be a dict from old names to new, as in {{{names[-1]!r}: 'mood'}}; got {changes!r}."
        )
    unknown = [repr(old) for old in changes if old not in names]
    if unknown:
        all_factors = listing(map(repr, names), 1 + MAX_GROUPS)
        raise ValueError(f"There is no factor {listing(unknown)}. The factors are {all_factors}.")
    for new in changes.values():
        if not isinstance(new, str) or not new.strip() or new in RESERVED_NAMES:
            raise ValueError(f"{new!r} cannot name a factor. Use text, other than 'communality' and 'total'.")
    renamed = [str(changes.get(name, name)) for name in names]
    repeated = sorted({repr(name) for name in renamed if renamed.count(name) > 1})
    if repeated:
        raise ValueError(f"More than one factor would be named {listing(repeated)}. Give each its own name.")
    return renamed
