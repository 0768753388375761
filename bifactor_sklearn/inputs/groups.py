"""Read the arguments that say what the groups are: `n_group_factors` and `item_groups`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from .._arrays import Array
from .._findings import Finding, about, listing
from .._types import GroupCount, ItemGroups, Label
from .matching import by_item, item_named
from .parameters import at_most, is_count
from .table import MAX_ITEMS

MAX_GROUPS = 100
# The fewest items that identify a learned group.
MIN_GROUP_SIZE = 3


@dataclass
class Grouping:
    """Each item's column of the loading matrix (-1 for the general factor only) and the names of the factors."""

    columns: Array
    factor_names: list[str]
    findings: list[Finding]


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


def read_parents(value: Iterable[int]) -> list[int]:
    """The tree of a hierarchical model."""
    parents = at_most("parents", value, MAX_ITEMS) if isinstance(value, Iterable) else [-1]
    if not all(is_count(parent) and 0 <= parent <= k for k, parent in enumerate(parents)):
        raise ValueError(
            "parents[k] must be the parent of factor k + 1: 0 for the general factor, or the number of an earlier "
            f"factor; got {value!r}."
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


def read_item_groups(item_groups: ItemGroups, names: Sequence[str]) -> Grouping:
    """One label per column, or a mapping from group name to column names."""
    labels, order = _labels(item_groups, names)
    numeric = all(isinstance(label, Real) for label in order)
    if numeric:
        order = [order[place] for place in np.argsort(np.array(order, dtype=float))]
    alone = [label for label in order if labels.count(label) == 1]
    order = [label for label in order if label not in alone]
    check_group_limit(len(order))
    titles = factor_names(len(order)) if numeric else ["general", *map(str, order)]
    if len(set(titles)) < len(titles):
        raise ValueError(
            f"item_groups gives two factors one name among {listing(titles)}. 'general' is the general factor's; use "
            "None for an item that belongs to no group."
        )
    if len(order) == 1 and labels.count(order[0]) == len(names):
        raise ValueError(
            "item_groups puts every item in one group, which cannot be told from the general factor. Use at least two "
            "groups, or None for the items that load on the general factor only."
        )
    columns = np.array([order.index(label) + 1 if label in order else -1 for label in labels])
    message = (
        "A group of one item cannot be told from that item's own noise, so {items} was given the general factor only. "
        "Pass None as its label to say so."
    )
    return Grouping(columns, titles, about("single_item_group", names, [label in alone for label in labels], message))


def _labels(item_groups: ItemGroups, names: Sequence[str]) -> tuple[list[Label], list[Label]]:
    """Each item's label or None, and the distinct labels in order of first appearance."""
    if item_groups is None:
        return [None] * len(names), []
    if isinstance(item_groups, Mapping):
        return _labels_from_members(item_groups, names), list(item_groups)
    if isinstance(item_groups, str) or not isinstance(item_groups, Iterable) or isinstance(item_groups, set):
        raise ValueError(
            f"item_groups must be one label per column or {{group name: [column names]}}; got {item_groups!r}."
        )
    given = at_most("item_groups", by_item(item_groups, names, "item_groups"), 10 * MAX_ITEMS)
    if not all(label is None or pd.api.types.is_scalar(label) for label in given):
        raise ValueError("item_groups holds lists. Give one label per column, or {group name: [column names]}.")
    if len(given) != len(names):
        raise ValueError(f"item_groups has {len(given)} labels, but X has {len(names)} columns: give one for each.")
    labels = [None if pd.isna(label) or label == -1 else label for label in given]
    return labels, [label for label in dict.fromkeys(labels) if label is not None]


def _labels_from_members(groups: Mapping[Label, Iterable[Label]], names: Sequence[str]) -> list[Label]:
    labels: dict[str, Label] = dict.fromkeys(names)
    for group, members in groups.items():
        listed = isinstance(members, Iterable) and not isinstance(members, str)
        items = at_most(f"item_groups[{group!r}]", members, MAX_ITEMS) if listed else []
        if not items:
            raise ValueError(f"item_groups[{group!r}] must be a list of column names; got {members!r}.")
        for member in items:
            name = item_named(member, names, f"item_groups[{group!r}]")
            if labels[name] is not None:
                raise ValueError(
                    f"item_groups puts {name!r} in {labels[name]!r} and in {group!r}; an item has one group."
                )
            labels[name] = group
    return list(labels.values())
