"""Match arguments to the items and the factors by name.

Whatever comes with labels is matched by them or refused. It is never taken by position. In this module, `what` is the
name of the argument, for use in messages. Shapes: J items and K factors.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import Key, Label, Labels
from .frames import MAX_ITEMS, default_names

T = TypeVar("T")

GENERAL_FACTOR_NAME = re.compile(r"g|gen|general([ _.-]?factor)?|g[ _.-]?factor", re.IGNORECASE)
# A column of loadings is sparse if at most the first share of it is nonzero, and full if over the second share is.
SPARSE_COLUMN = 0.5
FULL_COLUMN = 0.9


def _has_default_names(names: Sequence[str]) -> bool:
    return list(names) == default_names(len(names))


def _unnamed_hint(names: Sequence[str]) -> str:
    """Return a sentence to add to an error message if the items have no names, and an empty string if they do."""
    if not _has_default_names(names):
        return ""
    return (
        " X has no column names, as happens after a Pipeline step: call set_output(transform='pandas') on the Pipeline."
    )


def by_item(given: T, names: Sequence[str], what: str) -> T:
    """Return a Series or a frame with its rows in the order of the items. Anything else has no labels, and is kept.

    An index of rising integers is only a count of the rows, unless the items are named by those very numbers. Integers
    in another order are the positions of items that have no names.
    """
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    labels = [str(label) for label in given.index.tolist()]
    has_integer_index = given.index.dtype.kind in "iu"
    if has_integer_index and not set(names) <= set(labels):
        if given.index.is_monotonic_increasing:
            return given
        if _has_default_names(names):
            labels = [f"x{label}" for label in labels]
    if labels == list(names):
        return given

    absent = [repr(name) for name in names if name not in labels]
    if absent:
        raise ValueError(
            f"{what} is labelled {listing(labels, limit=4)}, and has no entry for {listing(absent, limit=4)}. Its "
            f"labels must be the items' names; its .to_numpy() would be matched by position.{_unnamed_hint(names)}"
        )
    repeated = [repr(name) for name in names if labels.count(name) > 1]
    if repeated:
        raise ValueError(f"{what} has more than one entry for {listing(repeated)}. Keep one.")
    return given.iloc[[labels.index(name) for name in names]]


def item_named(label: Label, names: Sequence[str], what: str) -> str:
    """Return the name of the item that a label refers to. The unnamed columns x0, x1... may be given by position."""
    for name in (str(label), f"x{label}"):
        if name in names:
            return name
    columns = listing(map(repr, names))
    raise ValueError(f"{what} names {label!r}, which is not a column. The columns are {columns}.{_unnamed_hint(names)}")


def read_key(reverse: Key, names: Sequence[str]) -> Array | None:
    """Return the key (J,), which is -1 for the items named in `reverse` and 1 for the others, or None if not given."""
    if reverse is None:
        return None
    if isinstance(reverse, str | Mapping) or not isinstance(reverse, Iterable):
        raise ValueError(f"reverse must be a list of the reverse-keyed items' names, or [] for none; got {reverse!r}.")
    labels = at_most("reverse", reverse, MAX_ITEMS)
    reverse_keyed = {item_named(label, names, "reverse") for label in labels}
    return np.array([-1.0 if name in reverse_keyed else 1.0 for name in names])


def general_first(given: T) -> T:
    """Move the column that is named as the general factor to the front of a frame of loadings, slopes or targets.

    If several names could mean the general factor, the longest is taken. Anything but a frame is left as it is.
    """
    if not isinstance(given, pd.DataFrame):
        return given
    labels = [str(label).strip().casefold() for label in given.columns]
    candidates = [k for k, label in enumerate(labels) if GENERAL_FACTOR_NAME.fullmatch(label)]
    if "f" in labels:
        # The groups may be lettered, so a lone "g" is not believed.
        candidates = [k for k in candidates if labels[k] != "g"]
    general = max(candidates, key=lambda k: len(labels[k]), default=0)
    others = [k for k in range(len(labels)) if k != general]
    return given.iloc[:, [general, *others]]


def check_general_first(loadings: Array, factors: Sequence[str], what: str) -> None:
    """Refuse loadings (J, K) whose first column is sparse while another, likely the general factor, is full."""
    share_nonzero = (loadings != 0).mean(axis=0)
    fullest = share_nonzero.argmax()
    if share_nonzero[0] <= SPARSE_COLUMN and share_nonzero[fullest] > FULL_COLUMN:
        raise ValueError(
            f"The first column of {what} is taken for the general factor, but half of it or more is zero, while "
            f"{factors[fullest]!r} (column {fullest}) is full. Put the general factor first, or name its column "
            "'general'."
        )


def relabelled(names: Iterable[Label], labels: Labels) -> list[str]:
    """Return the names as text, with the user's label in place of each name that has one that is not blank."""
    if labels is None:
        return [str(name) for name in names]
    if not isinstance(labels, Mapping | pd.Series):
        raise ValueError(
            f"labels must be a dict or a Series from names to the text to show; got {type(labels).__name__}."
        )
    text_of = {str(name): text for name, text in labels.items() if not pd.isna(text)}
    return [str(text_of.get(str(name), "")) or str(name) for name in names]
