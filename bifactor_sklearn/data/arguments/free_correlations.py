"""Read the arguments that say what may correlate: `oblique` and `correlated_errors`."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Correlating, Label, Pairs
from ..answers.matching import item_named

MOST_ERROR_PAIRS = 1000


def _is_list(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping)


def _entries(name: str, value: object) -> list:
    return at_most(name, value, MOST_ERROR_PAIRS) if isinstance(value, Collection) else []


def correlating_sets(oblique: Correlating) -> list[list[Label]]:
    """Of an `oblique` that lists factors; none if it is a flag."""
    if isinstance(oblique, bool | np.bool_):
        return []
    entries = _entries("oblique", oblique)
    nested = [_is_list(entry) for entry in entries]
    if not _is_list(oblique) or (any(nested) != all(nested) and entries):
        raise ValueError(
            "oblique must be True or False, the names of the group factors that correlate, or several such lists; "
            f"got {oblique!r}."
        )
    return [_entries("oblique", entry) for entry in entries] if all(nested) else [entries]


def read_links(oblique: Correlating, factors: Sequence[str]) -> Array:
    """Marks (K, K), below the diagonal, for the free correlations. A numbered group goes by ``group_1`` and so on."""
    sets = np.zeros(len(factors), dtype=int)
    sets[1:] = isinstance(oblique, bool | np.bool_) and bool(oblique)
    for number, labels in enumerate(correlating_sets(oblique), 1):
        for label in labels:
            if str(label) == factors[0]:
                raise ValueError(
                    "oblique names the general factor, which in a bifactor model is uncorrelated with the groups. "
                    "Leave it out, or use CorrelatedFactors."
                )
            if str(label) not in factors:
                raise ValueError(
                    f"oblique names {label!r}, which is not a group factor. Those are "
                    f"{listing(map(repr, factors[1:])) or 'none'}."
                )
            if sets[factors.index(str(label))]:
                raise ValueError(
                    f"oblique names {label!r} twice. The factors of one list all correlate with each other, and lists "
                    "may not overlap: join them."
                )
            sets[factors.index(str(label))] = number
        if len(labels) < 2:
            raise ValueError(f"oblique lists {labels!r}, but it takes two factors to correlate. Name at least two.")
    return np.tril((sets[:, None] == sets) & (sets > 0), -1)


def error_pairs(correlated_errors: Pairs) -> list[list[Label]]:
    pairs = _entries("correlated_errors", correlated_errors)
    sound = _is_list(correlated_errors) and all(_is_list(pair) and len(pair) == 2 for pair in pairs)
    if correlated_errors is not None and not sound:
        raise ValueError(
            "correlated_errors must be a list of pairs of item names, such as [('q1', 'q2')]; got "
            f"{correlated_errors!r}."
        )
    return [list(pair) for pair in pairs]


def read_error_pairs(correlated_errors: Pairs, names: Sequence[str], observed: Array) -> Array:
    """Symmetric marks (J, J). `observed` says which pairs the data say anything of."""
    marks = np.zeros((len(names), len(names)), dtype=bool)
    for pair in error_pairs(correlated_errors):
        j, k = (names.index(item_named(label, names, "correlated_errors")) for label in pair)
        if j == k:
            raise ValueError(f"correlated_errors pairs {names[j]!r} with itself. Name two different items.")
        if not observed[j, k]:
            raise ValueError(
                f"correlated_errors pairs {names[j]!r} with {names[k]!r}, but the data say nothing of their "
                "correlation, so that of their errors is not identified. Leave the pair out."
            )
        marks[j, k] = marks[k, j] = True
    return marks
