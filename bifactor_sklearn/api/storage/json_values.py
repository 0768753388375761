"""Encode Python values as strict JSON, and decode them again.

Lists and finite scalars stand for themselves. Most other values become a JSON object whose entry "type" says what
they were. Only the types listed here can ever be built from a file.
"""

import math
from collections.abc import Iterable, Mapping
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ... import rotation
from ...core.findings import Finding
from ...estimation.rotation.solutions import Solution

# Classes that are stored by their fields.
RECORDS = {"Finding": Finding, "Solution": Solution}
# The built-in rotation criteria, which are stored by their parameters.
CRITERIA = {
    name: getattr(rotation, name)
    for name in ("BiGeomin", "BiQuartimin", "Bifactor", "CrawfordFerguson", "Entropy", "Geomin", "Quartimin", "Target")
}
# The stored dtype for each kind of numpy array. An array of any other kind is stored as "object".
DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


class NotEncodable(TypeError):
    """The value is code, such as a function or a user's own criterion, which a model file cannot hold."""


def encode(value: Any) -> Any:
    """Return the value in a form that `json.dumps` can write without NaN or Infinity.

    A collection of a type that is not listed becomes a list. Any other label, such as a date, becomes the text by which
    it is matched later.
    """
    # Scalars of other libraries become Python's own. This stays inline, since it runs for every entry of every array.
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, int | float):
        value = float(value)
    if isinstance(value, Enum):
        value = value.value if isinstance(value, str | int) else str(value)
    if value is pd.NA:
        value = None

    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(entry) for entry in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "values": encode(list(value))}
    if isinstance(value, range):
        return {"type": "range", "values": [value.start, value.stop, value.step]}
    if isinstance(value, pd.Interval):
        return {"type": "interval", "values": encode([value.left, value.right, value.closed])}
    if isinstance(value, Mapping):
        # Pairs, because the keys of a JSON object could only be text.
        return {"type": "dict", "values": [encode([key, entry]) for key, entry in value.items()]}
    if isinstance(value, pd.Series):
        return {"type": "series", "index": encode(value.index.tolist()), "values": encode(value.tolist())}
    if isinstance(value, pd.DataFrame):
        return _encode_frame(value)
    if hasattr(value, "__array__"):
        return _encode_array(np.asarray(value))
    return _encode_object(value)


def encode_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Encode each value of a mapping from names, which becomes a plain JSON object."""
    return {name: encode(value) for name, value in fields.items()}


def _encode_frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "type": "frame",
        "index": encode(frame.index.tolist()),
        "name": encode(frame.index.name),
        "columns": encode(frame.to_dict("list")),
    }


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    return {
        "type": "array",
        "dtype": DTYPES.get(array.dtype.kind, "object"),
        "shape": list(array.shape),
        "values": encode(array.ravel().tolist()),
    }


def _encode_object(value: Any) -> Any:
    """Encode one of the package's own classes, or else any other collection or label."""
    class_name = type(value).__name__
    if RECORDS.get(class_name) is type(value):
        return {"type": class_name, "fields": encode_fields(vars(value))}
    if CRITERIA.get(class_name) is type(value):
        return {"type": class_name, "fields": encode_fields(value.get_params(deep=False))}
    if callable(value):
        raise NotEncodable(f"{value!r} is code, which cannot be saved as JSON.")
    if isinstance(value, set | frozenset):
        return encode(sorted(value, key=str))
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return encode(list(value))
    return str(value)


def decode(encoded: Any) -> Any:
    """Return the value that `encode` turned into this JSON. An unknown "type" raises KeyError."""
    if isinstance(encoded, list):
        return [decode(entry) for entry in encoded]
    if not isinstance(encoded, dict):
        return encoded

    kind = encoded["type"]
    values = decode(encoded.get("values"))
    if kind == "float":
        return float(encoded["value"])
    if kind == "tuple":
        return tuple(values)
    if kind == "dict":
        return dict(values)
    if kind == "range":
        return range(*values)
    if kind == "interval":
        return pd.Interval(*values)
    if kind == "array" and encoded["dtype"] in (*DTYPES.values(), "object"):
        flat = np.fromiter(values, encoded["dtype"], len(values))
        return flat.reshape(encoded["shape"])
    if kind == "series":
        return pd.Series(values, index=decode(encoded["index"]))
    if kind == "frame":
        columns = decode(encoded["columns"])
        index = pd.Index(decode(encoded["index"]), name=decode(encoded["name"]))
        return pd.DataFrame(columns, index=index)
    cls = (RECORDS | CRITERIA)[kind]
    return cls(**decode_fields(encoded["fields"]))


def decode_fields(encoded: Mapping[str, Any]) -> dict[str, Any]:
    """Return the mapping that `encode_fields` turned into this JSON object."""
    return {name: decode(value) for name, value in encoded.items()}
