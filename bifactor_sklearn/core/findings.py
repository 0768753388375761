"""Findings, which are what a fit has to say about the data and about itself, and the warnings that report them."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from sklearn.exceptions import ConvergenceWarning


class BifactorWarning(UserWarning):
    """Base class of this package's warnings."""


class DataWarning(BifactorWarning):
    """Something in the data looks like a mistake, or had to be adjusted."""


class DoubtfulFitWarning(BifactorWarning):
    """The fit ran, but something about it should change what is reported."""


class NotConvergedWarning(BifactorWarning, ConvergenceWarning):
    """An optimizer stopped short. Filters on scikit-learn's ``ConvergenceWarning`` catch it too."""


_silent = ContextVar("silent", default=False)
_WARNING_OF_KIND = {"data": DataWarning, "fit": DoubtfulFitWarning, "convergence": NotConvergedWarning}


@dataclass(frozen=True)
class Finding:
    """One entry of ``diagnostics_``.

    Attributes
    ----------
    code : str
        A stable identifier, such as ``"heywood"``.
    message : str
        What was found, in which items, and what to try.
    items : tuple of str
        The items concerned.
    kind : {"data", "fit", "convergence", "note"}
        All but notes are also raised as warnings.
    """

    code: str
    message: str
    items: tuple[str, ...] = ()
    kind: str = "fit"


@contextmanager
def silence() -> Iterator[None]:
    """Keep findings from being raised. Unlike a warnings filter, this affects the current thread alone."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def announce(findings: Iterable[Finding]) -> None:
    """Raise the findings as warnings that point at the caller's line outside this package."""
    package_folder = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stacklevel += 1
    for finding in findings:
        if finding.kind in _WARNING_OF_KIND and not _silent.get():
            warnings.warn(finding.message, _WARNING_OF_KIND[finding.kind], stacklevel=stacklevel)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Join names with commas for a message. Those after the first `limit` are only counted."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def about(code: str, names: Sequence[str], chosen: Any, message: str, kind: str = "fit") -> list[Finding]:
    """Return a list with one finding on the flagged items, or an empty list if no item is flagged.

    `chosen` has a flag for each of the `names`. The flagged names take the place of ``{items}`` in the message.
    """
    items = tuple(name for name, flagged in zip(names, chosen, strict=True) if flagged)
    if not items:
        return []
    return [Finding(code, message.replace("{items}", listing(items)), items, kind)]


def reworded(finding: Finding, changes: Mapping[str, str], items: Collection[str]) -> Finding:
    """Return the finding with its factors renamed by `changes`, which maps old names to new ones.

    An old name is ambiguous if it is also that of one of the `items`, or if it has no digit or underscore and so could
    be a plain word. Such a name stays in the message, and a note at the end gives the new one.
    """
    if not changes:
        return finding
    longest_first = sorted(changes, key=len, reverse=True)
    alternatives = "|".join(map(re.escape, longest_first))
    old_name_pattern = re.compile(rf"(?<!\w)({alternatives})(?!\w)")
    ambiguous = [old for old in changes if old in items or not re.search(r"[_\d]", old)]

    def new_name(match: re.Match[str]) -> str:
        old = match[0]
        return old if old in ambiguous else changes[old]

    message = old_name_pattern.sub(new_name, finding.message)
    # "The general factor" stays true whatever that factor is called, so it needs no note.
    mentioned = set(old_name_pattern.findall(finding.message)) - {"general"}
    notes = "".join(f" (The factor {old} is now {changes[old]}.)" for old in ambiguous if old in mentioned)
    return replace(finding, message=message + notes)
