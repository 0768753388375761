"""Record the parameters that a fit was made with, so that a later change to them is noticed.

The records are stored with the fit, so the text of a given value has to stay the same from release to release.
"""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ...core.checks import at_most
from ...data.arguments.groups import MAX_LISTED_LABELS
from ...models.common.fit import Fit

# These parameters change no estimate or, in the case of the seed, are taken from the fit itself.
UNRECORDED_PARAMETERS = frozenset({"handle_unknown", "n_jobs", "verbose", "random_state"})
# To keep the record short, a longer text is replaced by the first characters of its hash.
MAX_TEXT_LENGTH = 40
DIGEST_LENGTH = 20
# These parameters may be given as iterators.
ITERABLE_PARAMETERS = ("item_groups", "reverse", "parents")
# Older fits recorded an iterator by its place in memory, which says nothing of its values.
ADDRESS = re.compile(r"<.* at 0x[0-9a-fA-F]+>")


def unroll_iterators(estimator: BaseEstimator) -> None:
    """Replace each parameter that is an iterator, or a mapping to iterators, by lists of the same values.

    A fit would use an iterator up, and leave nothing to record, to save or to fit again with.
    """
    for name in ITERABLE_PARAMETERS:
        value = getattr(estimator, name, None)
        if isinstance(value, Iterator):
            setattr(estimator, name, _unrolled(name, value))
        elif isinstance(value, Mapping) and any(isinstance(entry, Iterator) for entry in value.values()):
            setattr(estimator, name, {key: _unrolled(name, entry) for key, entry in value.items()})


def _unrolled(name: str, value: object) -> object:
    return at_most(name, value, MAX_LISTED_LABELS) if isinstance(value, Iterator) else value


def record_settings(parameters: Mapping[str, object]) -> dict[str, str]:
    """Return a short text for each parameter that bears on the estimates."""
    return {name: _shortened(_as_text(value)) for name, value in _recorded_only(parameters).items()}


def changed_since(fit: Fit, estimator: BaseEstimator) -> list[str]:
    """Return the names of the estimator's parameters that are no longer what they were in the fit.

    A parameter that the fit did not record counts as unchanged.
    """
    parameters = estimator.get_params(deep=False)
    changed = []
    for name, text in record_settings(parameters).items():
        recorded = fit.settings.get(name, text)
        # A model file holds the values of such an iterator, but a pickle holds it used up.
        was_restored = ADDRESS.fullmatch(recorded) and not isinstance(parameters[name], Iterator)
        if recorded != text and not was_restored:
            changed.append(name)
    return changed


def _recorded_only(parameters: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in parameters.items() if name not in UNRECORDED_PARAMETERS}


def _as_text(value: object) -> str:
    """Write a parameter's value as text that is the same before and after a trip through a model file.

    For example a tuple, an array and a list with the same entries all give the same text.
    """
    if isinstance(value, str | range):
        return format(value)
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return "None"
    if isinstance(value, Real | np.bool_):
        return repr(float(value))
    if isinstance(value, BaseEstimator):
        parameters = _recorded_only(value.get_params(deep=False))
        return f"{type(value).__name__}({_as_text(parameters)})"
    if isinstance(value, pd.Series | pd.DataFrame):
        return _as_text([value.index.tolist(), value.to_numpy()])
    if hasattr(value, "__array__"):
        return _as_text(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return _as_text(list(value.items()))
    if isinstance(value, set | frozenset):
        return _as_text(sorted(value, key=str))
    if isinstance(value, Collection) and not isinstance(value, bytes):
        entries = ", ".join(map(_as_text, value))
        return f"[{entries}]"
    if callable(value):
        return type(value).__name__
    return str(value)


def _shortened(text: str) -> str:
    if len(text) <= MAX_TEXT_LENGTH:
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return digest[:DIGEST_LENGTH]
