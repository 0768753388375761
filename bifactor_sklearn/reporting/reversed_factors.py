"""Factors that run against their own items, and how reports say so.

Every factor points the way of the user's key. So a group factor whose items are reverse-keyed rises as the answers to
them fall, and if it is named for those items, as "isolation" may be in a scale of well-being, it means the opposite of
its name. There are J items and K factors, and a `key` (J,) is -1 for a reverse-keyed item and 1 for any other.
"""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.findings import Finding, about, listing
from ..core.types import Label, Labels
from ..data.answers.matching import relabelled
from .formats.content import REVERSED_MARK

REVERSED_FACTOR = "reversed_factor"
# The entry of a table's ``attrs`` that lists the reversed factors. A table with none has no such entry.
ATTRS_ENTRY = "reversed_factors"
# A reversed factor has at least so many reversed items for each of its others. A scale that is nearer to balance is
# named for its keyed direction, whichever wording happens to have an item more.
REVERSED_PER_FORWARD_ITEM = 2
# The names that factors get by default. They have no meaning, and so no opposite.
NUMBERED_NAME = re.compile(r"(group|domain|crossing)_\d+")
LEGEND = f"{REVERSED_MARK}: high scores on the factor go with low answers to its reverse-keyed items."


def runs_against_items(loadings: Array, members: Array, key: Array) -> Array:
    """Mark the factors (K,) whose `members` (J, K) are mostly reverse-keyed, and load negatively as they were given."""
    reversed_members = members & (key[:, None] < 0)
    n_reversed = reversed_members.sum(axis=0)
    n_forward = members.sum(axis=0) - n_reversed
    mostly_reversed = (n_reversed > 0) & (n_reversed >= REVERSED_PER_FORWARD_ITEM * n_forward)
    # A first-order factor that coincides with the second-order one has Schmid-Leiman loadings of zero, and counts too.
    return mostly_reversed & ((loadings * reversed_members).sum(axis=0) <= 0)


def with_meaning(factors: Iterable[str]) -> list[str]:
    """Return those of the `factors` that the user has named."""
    return [name for name in factors if not NUMBERED_NAME.fullmatch(str(name))]


def marked(name: Label, reversed_factors: Collection[str]) -> str:
    """Return a factor's name as reports show it."""
    return factor_labels([name], reversed_factors, None)[0]


def factor_labels(factors: Iterable[Label], reversed_factors: Collection[str], labels: Labels) -> list[str]:
    """Return the text to show for each factor: its name or the user's label, with a mark if it is reversed.

    A numbered factor is marked only if a label gives it a meaning.
    """
    names = list(factors)
    texts = []
    for name, text in zip(names, relabelled(names, labels), strict=True):
        needs_mark = name in reversed_factors and not NUMBERED_NAME.fullmatch(text) and not text.endswith(REVERSED_MARK)
        texts.append(f"{text} {REVERSED_MARK}" if needs_mark else text)
    return texts


def annotated(table: pd.DataFrame, reversed_factors: Sequence[str]) -> pd.DataFrame:
    """Record any reversed factors in the ``attrs`` of a table that has their plain names, and return the table."""
    if not reversed_factors:
        return table
    table.attrs[ATTRS_ENTRY] = list(reversed_factors)
    shown = ", ".join(factor_labels(reversed_factors, reversed_factors, None))
    sentence = f"High scores on {shown} go with low answers to the reverse-keyed items."
    table.attrs["note"] = f"{table.attrs.get('note', '')} {sentence}".strip()
    return table


def reversed_factor_findings(
    reversed_factors: Sequence[str], reversed_members: Array, factors: Sequence[str], items: Sequence[str]
) -> list[Finding]:
    """Warn of the reversed factors that have names. A numbered one misleads nobody, so the tables' notes do for it.

    `reversed_members` (J, K) marks the reverse-keyed `items` of each of the `factors`.
    """
    named = with_meaning(reversed_factors)
    of_named = reversed_members[:, np.isin(factors, named)].any(axis=1)
    message = (
        f"All or most items of {listing(named)} are in reverse=, so high scores there go with low answers to "
        "{items}. A factor that is named for those items means the opposite of its name: change the sign of its "
        "scores, means and correlations, or report it under the opposite name. Summaries and figures show "
        f"{listing(factor_labels(named, named, None))}; attributes, scores and other tables keep the plain name."
    )
    return about(REVERSED_FACTOR, items, of_named, message, "data")
