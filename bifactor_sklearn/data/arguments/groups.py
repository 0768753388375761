"""Read the arguments that say what the groups are: `n_group_factors` and `item_groups`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import at_most, is_count
from ...core.findings import Finding, about, listing
from ...core.types import Auto, GroupCount, ItemGroups, Label
from ..answers.frames import MAX_ITEMS
from ..answers.matching import by_item, item_named

MAX_GROUPS = 100
# The fewest items that identify a learned group.
MIN_GROUP_SIZE = 3


@dataclass
class Grouping:
    """The items (J, 1 + G) of the general factor, which are all, and of each group, and the names of the factors."""

    members: Array
    factor_names: list[str]
    findings: list[Finding]

    @property
    def columns(self) -> Array:
        """Each item's column of the loading matrix, if it has one group at most; -1 for the general factor only."""
        groups = self.members[:, 1:] @ np.arange(1, self.members.shape[1])
        return np.where(groups > 0, groups, -1)


def factor_names(n_groups: int) -> list[str]:
    return ["general", *(f"group_{k}" for k in range(1, n_groups + 1))]


def check_group_limit(n_groups: int) -> None:
    if n_groups > MAX_GROUPS:
        raise ValueError(f"n_group_factors is {n_groups:,}, and the limit is {MAX_GROUPS} group factors.")


def read_counts(value: GroupCount) -> list[int]:
    """The numbers asked for, in rising order; none for "auto"."""
    if isinstance(value, str) and value == "auto":
        return []
    given: Sequence[object] = [value]
    if isinstance(value, range) and value:
        check_group_limit(max(value[0], value[-1]))
    if isinstance(value, Collection) and not isinstance(value, str):
        given = at_most("n_group_factors", value, 10 * MAX_GROUPS)
    counts = [int(count) for count in given if is_count(count) and count >= 0]
    if not counts or len(counts) < len(given):
        raise ValueError(f"n_group_factors must be 'auto', an integer from 0 up or a sequence of them; got {value!r}.")
    check_group_limit(max(counts))
    return sorted(set(counts))


def check_agreement(count: GroupCount, grouping: Grouping) -> None:
    n_groups = len(grouping.factor_names) - 1
    if read_counts(count) not in ([], [n_groups]):
        raise ValueError(
            f"n_group_factors={count!r} disagrees with the {n_groups} groups of item_groups. Leave one of the two out."
        )


def read_parents(value: Iterable[int] | Auto) -> list[int] | None:
    """The tree of a hierarchical model; None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    parents = (
        at_most("parents", value, MAX_ITEMS) if isinstance(value, Iterable) and not isinstance(value, str) else [-1]
    )
    if not all(is_count(parent) and 0 <= parent <= k for k, parent in enumerate(parents)):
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
    """One label per column, or a mapping from group name to column names, in which groups may be `overlapping`.

    In a model with no `general` factor, the first column stands for the total score.
    """
    groups = _members(item_groups, names, overlapping)
    order = list(groups)
    numeric = all(isinstance(label, Real) for label in order)
    if numeric:
        order = [order[place] for place in np.argsort(np.array(order, dtype=float))]
    alone = [label for label in order if len(groups[label]) == 1]
    if alone and not general:
        raise ValueError(
            f"item_groups gives {listing(map(repr, alone))} a single item, and such a factor cannot be told from that "
            "item's own noise. Put the item in another group, or drop it."
        )
    order = [label for label in order if label not in alone]
    check_group_limit(len(order))
    titles = factor_names(len(order)) if numeric else ["general", *map(str, order)]
    titles[0] = "general" if general else "total"
    if len(set(titles)) < len(titles):
        taken = (
            "the general factor's; use None for an item that belongs to no group" if general else "the total score's"
        )
        raise ValueError(f"item_groups gives two factors one name among {listing(titles)}. {titles[0]!r} is {taken}.")
    if general and any(len(groups[label]) == len(names) for label in order):
        raise ValueError(
            "item_groups puts every item in one group, which cannot be told from the general factor. Use at least two "
            "groups, or None for the items that load on the general factor only."
        )
    members = np.zeros((len(names), len(titles)), dtype=bool)
    members[:, 0] = True
    for k, label in enumerate(order, 1):
        members[groups[label], k] = True
    message = (
        "A group of one item cannot be told from that item's own noise, so {items} was given no factor for it. Pass "
        "None as its label, or leave the group out, to say so."
    )
    lone = np.isin(np.arange(len(names)), [groups[label][0] for label in alone])
    return Grouping(members, titles, about("single_item_group", names, lone, message))


def _members(item_groups: ItemGroups, names: Sequence[str], overlapping: bool) -> dict[Label, list[int]]:
    """The positions of each group's items, with the groups in order of first appearance."""
    if item_groups is None:
        return {}
    if isinstance(item_groups, Mapping):
        return _listed_members(item_groups, names, overlapping)
    if isinstance(item_groups, str) or not isinstance(item_groups, Iterable) or isinstance(item_groups, set):
        raise ValueError(
            f"item_groups must be one label per column or {{group name: [column names]}}; got {item_groups!r}."
        )
    given = at_most("item_groups", by_item(item_groups, names, "item_groups"), 10 * MAX_ITEMS)
    if not all(label is None or pd.api.types.is_scalar(label) for label in given):
        raise ValueError("item_groups holds lists. Give one label per column, or {group name: [column names]}.")
    if len(given) != len(names):
        raise ValueError(f"item_groups has {len(given)} labels, but X has {len(names)} columns: give one for each.")
    groups: dict[Label, list[int]] = {}
    for j, label in enumerate(given):
        if not (pd.isna(label) or label == -1):
            groups.setdefault(label, []).append(j)
    return groups


def _listed_members(
    given: Mapping[Label, Iterable[Label]], names: Sequence[str], overlapping: bool
) -> dict[Label, list[int]]:
    groups: dict[Label, list[int]] = {}
    homes: dict[str, Label] = {}
    for group, members in given.items():
        listed = isinstance(members, Iterable) and not isinstance(members, str)
        items = at_most(f"item_groups[{group!r}]", members, MAX_ITEMS) if listed else []
        if not items:
            raise ValueError(f"item_groups[{group!r}] must be a list of column names; got {members!r}.")
        for member in items:
            name = item_named(member, names, f"item_groups[{group!r}]")
            if name in homes and homes[name] == group:
                raise ValueError(f"item_groups[{group!r}] lists {name!r} twice. Was another item meant?")
            if name in homes and not overlapping:
                raise ValueError(
                    f"item_groups puts {name!r} in {homes[name]!r} and in {group!r}; here an item has one group. "
                    "ConfirmatoryBifactor allows several."
                )
            homes[name] = group
            groups.setdefault(group, []).append(names.index(name))
    return groups


def new_factor_names(changes: Mapping[str, str], names: list[str]) -> list[str]:
    if not isinstance(changes, Mapping):
        raise ValueError(
            f"names must be a dict from old names to new, as in {{{names[-1]!r}: 'mood'}}; got {changes!r}."
        )
    if unknown := [repr(old) for old in changes if old not in names]:
        raise ValueError(f"There is no factor {listing(unknown)}. The factors are {listing(map(repr, names), 101)}.")
    for new in changes.values():
        if not isinstance(new, str) or not new.strip() or new in ("communality", "total"):
            raise ValueError(f"{new!r} cannot name a factor. Use text, other than 'communality' and 'total'.")
    renamed = [str(changes.get(name, name)) for name in names]
    if repeated := sorted({repr(name) for name in renamed if renamed.count(name) > 1}):
        raise ValueError(f"More than one factor would be named {listing(repeated)}. Give each its own name.")
    return renamed
