"""Which parameters a fit was made with, so that a later change to them is noticed."""

import hashlib
from collections.abc import Collection, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ...models.common.fit import Fit

# These change no estimate, or in the case of the seed are taken from the fit.
HARMLESS = frozenset({"handle_unknown", "n_jobs", "verbose", "random_state"})


def _text(value: object) -> str:
    """The same for values that differ only as a model file changes them, such as a tuple or an array and a list."""
    if isinstance(value, str | range):
        return format(value)
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return "None"
    if isinstance(value, Real | np.bool_):
        return repr(float(value))
    if isinstance(value, BaseEstimator):
        parameters = {name: each for name, each in value.get_params(deep=False).items() if name not in HARMLESS}
        return f"{type(value).__name__}({_text(parameters)})"
    if isinstance(value, pd.Series | pd.DataFrame):
        return _text([value.index.tolist(), value.to_numpy()])
    if hasattr(value, "__array__"):
        return _text(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return _text(list(value.items()))
    if isinstance(value, Collection) and not isinstance(value, bytes):
        entries = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return f"[{', '.join(map(_text, entries))}]"
    return type(value).__name__ if callable(value) else str(value)


def settings(parameters: Mapping[str, object]) -> dict[str, str]:
    """A short text for each parameter that bears on the estimates."""
    texts = {name: _text(value) for name, value in parameters.items() if name not in HARMLESS}
    return {name: text if len(text) <= 40 else _digest(text) for name, text in texts.items()}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:20]


def changed_since(fit: Fit, estimator: BaseEstimator) -> list[str]:
    """The names of the estimator's parameters that are no longer what they were in the fit."""
    now = settings(estimator.get_params(deep=False))
    return [name for name, text in now.items() if fit.settings.get(name, text) != text]
