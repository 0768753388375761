"""Columns as keys that group the rows. A key (n,) numbers each row's group from 0, in order of first appearance."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from .export import trimmed


def value_text(value: object) -> str:
    """Return a cell as text, which is the same for 1, 1.0 and " 1"."""
    return str(value).removesuffix(".0") if isinstance(value, float) else trimmed(str(value))


def value_codes(column: pd.Series) -> Array:
    """Return the key of a column's values, with -1 for an empty cell."""
    return np.asarray(pd.factorize(column)[0])


def text_codes(column: pd.Series) -> Array:
    """Return the key of a column that has not been tidied, in which 1 and " 1" are one value."""
    codes, values = pd.factorize(column)
    if column.dtype.kind != "O" or len(values) == len(column):
        return np.asarray(codes)
    texts = pd.Series([value_text(value) or None for value in values.tolist()], dtype=object)
    return np.append(pd.factorize(texts)[0], -1)[codes]


def combined(keys: list[Array]) -> Array:
    """Return the key of the groups of rows that agree in all these keys. An empty cell counts as a value."""
    result = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        result = pd.factorize(result * (key.max(initial=0) + 2) + key + 1)[0]
    return result


def n_distinct(key: Array) -> int:
    """Count the groups of a key."""
    return int(key.max(initial=-1)) + 1


def n_tied_pairs(key: Array) -> float:
    """Count the pairs of rows that are in the same group."""
    sizes = np.bincount(key[key >= 0]).astype(float)
    return float(sizes @ (sizes - 1) / 2)


def is_constant_within(values: Array, key: Array) -> bool:
    """Tell whether each group of `key` has at most one of the `values`, which are a key too. Empty cells may be any."""
    filled = values >= 0
    one_value = np.zeros(key.max(initial=0) + 2, dtype=values.dtype)
    one_value[key[filled]] = values[filled]
    return bool((one_value[key[filled]] == values[filled]).all())
