"""Whatever comes with labels is matched by them or refused. It is never taken by position."""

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

GENERAL_NAME = re.compile(r"g|gen|general([ _.-]?factor)?|g[ _.-]?factor", re.IGNORECASE)
UNNAMED = (
    " X has no column names, as happens after a Pipeline step: call set_output(transform='pandas') on the Pipeline."
)


def unnamed_hint(names: Sequence[str]) -> str:
    return UNNAMED if list(names) == default_names(len(names)) else ""


def by_item(given: T, names: Sequence[str], what: str) -> T:
    """A Series or a frame with its rows in the order of the items. Anything else has no labels and is left as it is.

    An index of rising integers is only a count of the rows, unless the items are named by those very numbers.
    """
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    labels = [str(label) for label in given.index.tolist()]
    if given.index.dtype.kind in "iu" and not set(names) <= set(labels):
        if given.index.is_monotonic_increasing:
            return given
        labels = [f"x{label}" for label in labels] if unnamed_hint(names) else labels
    if labels == list(names):
        return given
    if absent := [name for name in names if name not in labels]:
        raise ValueError(
            f"{what} is labelled {listing(labels, 4)}, and has no entry for {listing(map(repr, absent), 4)}. Its "
            f"labels must be the items' names; its .to_numpy() would be matched by position.{unnamed_hint(names)}"
        )
    if repeated := [name for name in names if labels.count(name) > 1]:
        raise ValueError(f"{what} has more than one entry for {listing(map(repr, repeated))}. Keep one.")
    return given.iloc[[labels.index(name) for name in names]]


def item_named(label: Label, names: Sequence[str], what: str) -> str:
    """The item that a label refers to. Unnamed columns are x0, x1... and may be given by their positions."""
    for name in (str(label), f"x{label}"):
        if name in names:
            return name
    columns = listing(map(repr, names))
    raise ValueError(f"{what} names {label!r}, which is not a column. The columns are {columns}.{unnamed_hint(names)}")


def read_key(reverse: Key, names: Sequence[str]) -> Array | None:
    """Minus one for each of the items named in `reverse`, and one for the others."""
    if reverse is None:
        return None
    if isinstance(reverse, str | Mapping) or not isinstance(reverse, Iterable):
        raise ValueError(f"reverse must be a list of the reverse-keyed items' names, or [] for none; got {reverse!r}.")
    chosen = {item_named(label, names, "reverse") for label in at_most("reverse", reverse, MAX_ITEMS)}
    return np.array([-1.0 if name in chosen else 1.0 for name in names])


def general_first(given: T) -> T:
    """A frame of loadings, slopes or targets with the column that is named as the general factor moved to the front.

    A lone "g" is not believed if there is an "f" too, since the groups may then be lettered.
    """
    if not isinstance(given, pd.DataFrame):
        return given
    labels = [str(label).strip().casefold() for label in given.columns]
    named = [
        k for k, label in enumerate(labels) if GENERAL_NAME.fullmatch(label) and not (label == "g" and "f" in labels)
    ]
    first = max(named, key=lambda k: len(labels[k]), default=0)
    return given.iloc[:, [first, *(k for k in range(len(labels)) if k != first)]]


def check_general_first(loadings: Array, factors: Sequence[str], what: str) -> None:
    """Refuse a first column that is mostly empty when another is full."""
    filled = (loadings != 0).mean(axis=0)
    if filled[0] <= 0.5 and filled.max() > 0.9:
        raise ValueError(
            f"The first column of {what} is taken for the general factor, but half of it or more is zero, while "
            f"{factors[filled.argmax()]!r} (column {filled.argmax()}) is full. Put the general factor first, or "
            "name its column 'general'."
        )


def relabelled(names: Iterable[Label], labels: Labels) -> list[str]:
    """The names, with the user's labels in place of those that have one."""
    if labels is not None and not isinstance(labels, Mapping | pd.Series):
        raise ValueError(
            f"labels must be a dict or a Series from names to the text to show; got {type(labels).__name__}."
        )
    given = {} if labels is None else {str(name): text for name, text in labels.items() if not pd.isna(text)}
    return [str(given.get(str(name), name)) or str(name) for name in names]
