"""Values as strict JSON and back. Only the types listed here can ever be built from a file."""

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

RECORDS = {"Finding": Finding, "Solution": Solution}
CRITERIA = {
    name: getattr(rotation, name)
    for name in ("BiGeomin", "BiQuartimin", "Bifactor", "CrawfordFerguson", "Entropy", "Geomin", "Quartimin", "Target")
}
DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


class NotEncodable(TypeError):
    """Code, for which the format has no place."""


def _fields(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def encode(value: Any) -> Any:
    """Lists and scalars stand for themselves; most else is an object with a ``type``.

    Any other collection becomes a list, and any other label, such as a date, the text by which it is matched later.
    """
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
        return {"type": "dict", "values": [encode([key, entry]) for key, entry in value.items()]}
    if hasattr(value, "__array__") and not isinstance(value, pd.Series | pd.DataFrame):
        array = np.asarray(value)
        dtype = DTYPES.get(array.dtype.kind, "object")
        return {"type": "array", "dtype": dtype, "shape": list(array.shape), "values": encode(array.ravel().tolist())}
    if isinstance(value, pd.Series):
        return {"type": "series", **_fields({"index": value.index.tolist(), "values": value.tolist()})}
    if isinstance(value, pd.DataFrame):
        parts = {"index": value.index.tolist(), "name": value.index.name, "columns": value.to_dict("list")}
        return {"type": "frame", **_fields(parts)}
    name = type(value).__name__
    if RECORDS.get(name) is type(value):
        return {"type": name, "fields": _fields(vars(value))}
    if CRITERIA.get(name) is type(value):
        return {"type": name, "fields": _fields(value.get_params(deep=False))}
    if callable(value):
        raise NotEncodable(f"{value!r} is code, which cannot be saved as JSON.")
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return encode(sorted(value, key=str) if isinstance(value, set | frozenset) else list(value))
    return str(value)


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    kind, values = value["type"], decode(value.get("values"))
    if kind == "float":
        return float(value["value"])
    if kind in ("tuple", "dict"):
        return tuple(values) if kind == "tuple" else dict(values)
    if kind in ("range", "interval"):
        return range(*values) if kind == "range" else pd.Interval(*values)
    if kind == "array" and value["dtype"] in (*DTYPES.values(), "object"):
        return np.fromiter(values, value["dtype"], len(values)).reshape(value["shape"])
    if kind == "series":
        return pd.Series(values, decode(value["index"]))
    if kind == "frame":
        return pd.DataFrame(decode(value["columns"]), pd.Index(decode(value["index"]), name=decode(value["name"])))
    return (RECORDS | CRITERIA)[kind](**{name: decode(entry) for name, entry in value["fields"].items()})
