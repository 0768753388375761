"""Read the arguments that say what may correlate: `oblique` for factors, and `correlated_errors` for residuals.

Shapes: J items, and K factors of which the general factor is the first.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Correlating, Label, Pairs
from ..answers.matching import item_named

# The most pairs of items, or names of factors, that one list may hold.
MAX_ENTRIES = 1000
# The set number of a factor that correlates with no other.
NO_SET = 0


def _is_list(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping)


def _entries(name: str, value: object) -> list:
    """Return the entries of the argument `name`, or none if it is not a collection."""
    return at_most(name, value, MAX_ENTRIES) if isinstance(value, Collection) else []


def correlating_sets(oblique: Correlating) -> list[list[Label]]:
    """Return the sets of factors that `oblique` lists. True and False list none."""
    if isinstance(oblique, bool | np.bool_):
        return []
    entries = _entries("oblique", oblique)
    is_set = [_is_list(entry) for entry in entries]
    mixes_names_and_sets = any(is_set) and not all(is_set)
    if not _is_list(oblique) or mixes_names_and_sets:
        raise ValueError(
            "oblique must be True or False, the names of the group factors that correlate, or several such lists; "
            f"got {oblique!r}."
        )
    if all(is_set):
        return [_entries("oblique", entry) for entry in entries]
    return [entries]


def read_free_correlations(oblique: Correlating, factors: Sequence[str]) -> Array:
    """Return a mask (K, K) that marks the free factor correlations, below the diagonal.

    In `oblique`, numbered groups go by the names ``group_1`` and so on.
    """
    set_of_factor = np.full(len(factors), NO_SET)
    if isinstance(oblique, bool | np.bool_) and oblique:
        set_of_factor[1:] = 1
    for set_number, labels in enumerate(correlating_sets(oblique), 1):
        for label in labels:
            k = _group_factor_position(label, factors)
            if set_of_factor[k] != NO_SET:
                raise ValueError(
                    f"oblique names {label!r} twice. The factors of one list all correlate with each other, and lists "
                    "may not overlap: join them."
                )
            set_of_factor[k] = set_number
        if len(labels) < 2:
            raise ValueError(f"oblique lists {labels!r}, but it takes two factors to correlate. Name at least two.")
    in_same_set = (set_of_factor[:, None] == set_of_factor) & (set_of_factor != NO_SET)
    return np.tril(in_same_set, -1)


def _group_factor_position(label: Label, factors: Sequence[str]) -> int:
    name = str(label)
    if name == factors[0]:
        raise ValueError(
            "oblique names the general factor, which in a bifactor model is uncorrelated with the groups. "
            "Leave it out, or use CorrelatedFactors."
        )
    if name not in factors:
        group_factors = listing(map(repr, factors[1:])) or "none"
        raise ValueError(f"oblique names {label!r}, which is not a group factor. Those are {group_factors}.")
    return factors.index(name)


def error_pairs(correlated_errors: Pairs) -> list[list[Label]]:
    """Return the pairs of items in `correlated_errors`, checked for their form but not against the data."""
    if correlated_errors is None:
        return []
    pairs = _entries("correlated_errors", correlated_errors)
    is_list_of_pairs = _is_list(correlated_errors) and all(_is_list(pair) and len(pair) == 2 for pair in pairs)
    if not is_list_of_pairs:
        raise ValueError(
            "correlated_errors must be a list of pairs of item names, such as [('q1', 'q2')]; got "
            f"{correlated_errors!r}."
        )
    return [list(pair) for pair in pairs]


def read_error_pairs(correlated_errors: Pairs, names: Sequence[str], observed: Array) -> Array:
    """Return a symmetric mask (J, J) that marks the free residual correlations.

    `observed` (J, J) marks the pairs of items whose correlation the data say anything of.
    """
    free = np.zeros((len(names), len(names)), dtype=bool)
    for first, second in error_pairs(correlated_errors):
        j = names.index(item_named(first, names, "correlated_errors"))
        k = names.index(item_named(second, names, "correlated_errors"))
        if j == k:
            raise ValueError(f"correlated_errors pairs {names[j]!r} with itself. Name two different items.")
        if not observed[j, k]:
            raise ValueError(
                f"correlated_errors pairs {names[j]!r} with {names[k]!r}, but the data say nothing of their "
                "correlation, so that of their errors is not identified. Leave the pair out."
            )
        free[j, k] = True
        free[k, j] = True
    return free
