"""What a fit has to say about the data and about itself."""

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
_CATEGORIES = {"data": DataWarning, "fit": DoubtfulFitWarning, "convergence": NotConvergedWarning}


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
    level, frame = 1, sys._getframe()
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    for finding in findings:
        if finding.kind in _CATEGORIES and not _silent.get():
            warnings.warn(finding.message, _CATEGORIES[finding.kind], stacklevel=level)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Names for a message, cut short after `limit`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def about(code: str, names: Sequence[str], chosen: Any, message: str, kind: str = "fit") -> list[Finding]:
    """A finding on the items flagged in `chosen`, named in place of ``{items}``; none if no item is flagged."""
    items = tuple(name for name, flag in zip(names, chosen, strict=True) if flag)
    return [Finding(code, message.replace("{items}", listing(items)), items, kind)] if items else []


def reworded(finding: Finding, changes: Mapping[str, str], items: Collection[str]) -> Finding:
    """After factors were renamed. A name that could also be a plain word or an item is explained, not replaced."""
    if not changes:
        return finding
    names = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, sorted(changes, key=len, reverse=True)))})(?!\w)")
    unclear = [old for old in changes if old in items or not re.search(r"[_\d]", old)]
    message = names.sub(lambda found: found[0] if found[0] in unclear else changes[found[0]], finding.message)
    met = set(names.findall(finding.message)) - {"general"}
    notes = "".join(f" (The factor {old} is now {changes[old]}.)" for old in unclear if old in met)
    return replace(finding, message=message + notes)
