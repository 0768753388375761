"""Turn an array or a data frame into floats, with NaN for a missing answer."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import check_array

from ...core.arrays import Array
from ...core.types import Data, Label, Matrix
from .labels import is_ordered, non_answers, number, numerals, place_labels

MAX_ITEMS = 2000
NOT_A_NUMBER = ", which is not a number."
READER = " read_questionnaire(path) finds that out by itself."


@dataclass
class Table:
    """Answers as numbers. A column of ordered labels holds their positions, from 1, and its labels are kept."""

    values: Array
    names: list[str]
    labels: dict[int, list[Label]] = field(default_factory=dict)
    declared: dict[int, Array] = field(default_factory=dict)  # the values that an ordered Categorical allows
    set_aside: dict[int, list[Label]] = field(default_factory=dict)  # labels in use that were read as no answer


def default_names(n_items: int) -> list[str]:
    return [f"x{j}" for j in range(n_items)]


def read_table(X: Data, labels: Mapping[int, list[Label]] | None = None) -> Table:
    """Read X without copying it if it already holds floats. `labels` are those of an earlier fit, if there is one."""
    if issparse(X):
        raise TypeError("Sparse input is not supported: an absent entry could be a zero or a gap. Pass X.toarray().")
    if type(X).__name__ == "LazyFrame":
        raise TypeError("X is a lazy frame. Pass X.collect().")
    if type(X).__module__.partition(".")[0] == "polars" and hasattr(X, "get_columns"):
        columns = X.get_columns()
        _check_width(len(columns))
        X = pd.DataFrame({column.name: from_polars(column) for column in columns})
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, np.ma.MaskedArray):
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        if not isinstance(X, pd.Series):
            X = np.asarray(X)
        # Object dtype keeps text as it is, so that the reading below can name the cell at fault.
        X = check_array(X, dtype=object if X.dtype.kind in "US" else None, ensure_all_finite=False)
        _check_width(X.shape[1])
        if X.dtype.kind in "biuf" and not labels:
            return Table(X.astype(float, copy=False), default_names(X.shape[1]))
        X = pd.DataFrame(X, columns=default_names(X.shape[1]), dtype=X.dtype)
    if X.empty:
        raise ValueError(f"X has {X.shape[0]} rows and {X.shape[1]} columns: there is nothing to read.")
    _check_width(X.shape[1])
    names = [str(name) for name in X.columns.tolist()]
    if not labels and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(X.dtypes.tolist())):
        return Table(X.to_numpy(dtype=float), names)

    table = Table(np.empty(X.shape, order="F"), names)
    for j, (_, column) in enumerate(X.items()):
        try:
            if labels and j in labels:
                table.values[:, j] = place_labels(column, names[j], labels[j])
            elif is_ordered(column):
                _read_ordered(table, j, column, fitting=labels is None)
            else:
                table.values[:, j] = _numbers(column, names[j])
        except ValueError as error:
            hint = _layout_hint(X, names) if NOT_A_NUMBER in str(error) else ""
            raise ValueError(
                f"{str(error).partition(NOT_A_NUMBER)[0]}{NOT_A_NUMBER}{hint}" if hint else str(error)
            ) from None
    return table


def _check_width(n_items: int) -> None:
    if n_items > MAX_ITEMS:
        raise ValueError(
            f"X has {n_items:,} columns, and the limit is {MAX_ITEMS:,} items. Rows must be respondents and columns "
            "items: transpose X if it is the other way round, or select fewer items."
        )


def from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), list(column.dtype.categories), ordered=True)
    return column.to_numpy()


def _read_ordered(table: Table, j: int, column: pd.Series, fitting: bool) -> None:
    """An ordered Categorical, as its numbers if its order is theirs and else as the positions of its labels."""
    gaps = non_answers(column.cat.categories.tolist())
    if used := [label for label in gaps if number(label) is None and (column == label).any()]:
        table.set_aside[j] = used
    column = column.cat.remove_categories(gaps)
    scale = column.cat.categories.tolist()
    values = numerals(scale)
    if values is None and not fitting:
        raise ValueError(
            f"Column {table.names[j]!r} holds labels such as {scale[0]!r}, but the model knows it as numbers. Replace "
            "each label by its number."
        )
    if values is None:
        table.labels[j], values = scale, np.arange(1.0, len(scale) + 1)
    table.values[:, j], table.declared[j] = np.r_[values, np.nan][column.cat.codes.to_numpy()], np.sort(values)


def _numbers(column: pd.Series, name: str) -> Array:
    kind = column.dtype.kind
    if kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r} is complex.")
    if kind in "mM":
        raise ValueError(f"Column {name!r} holds dates or times, not answers. Drop it.")
    try:
        codes, cells = pd.factorize(column)
        numbers = [number(cell) for cell in cells]
    except TypeError:
        raise TypeError(
            f"Column {name!r} holds objects that are not answers: an argument must be a string or a real number."
        ) from None
    words = [cell for cell, value in zip(cells, numbers, strict=True) if value is None]
    if not words:
        return np.array([*numbers, np.nan])[codes]
    if re.fullmatch(r"\s*[-+]?[\d.]*,\d+\s*", str(words[0])):
        cure = "It looks like a decimal comma: read the file with read_questionnaire(path), or with decimal=','."
    elif len(words) < len(cells) / 2:
        cure = (
            "Correct it, or set it to NaN (missing= in read_questionnaire, na_values= in pandas) if it means no answer."
        )
    else:
        cure = (
            "If these are ordered answers, say their order with pandas.Categorical(column, categories=[lowest, ..., "
            "highest], ordered=True), or read the file with read_questionnaire(path, scale=[lowest, ..., highest]); if "
            "the column is not an item, drop it."
        )
    raise ValueError(f"Column {name[:80]!r} holds the text {str(words[0])[:80]!r}{NOT_A_NUMBER} {cure}")


def separator_hint(names: list[str]) -> str:
    if names[0].startswith("sep="):
        return " The first line only names the separator: read the file with skiprows=1 and that sep=."
    for separator in ";\t|":
        if separator in names[0] and len(names) <= 2:
            return (
                f" The whole header is in one column: read the file with sep={separator!r}, and decimal=',' if need be."
            )
    return ""


def _layout_hint(X: pd.DataFrame, names: list[str]) -> str:
    """A likelier cause than one bad cell, when the frame looks like a misread file."""
    first = [str(cell) for cell in X.iloc[: MAX_ITEMS + 1, 0]]
    if hint := separator_hint(names):
        return hint + READER
    if "\0" in "".join(names) or "\N{LATIN SMALL LETTER THORN}" in names[0][:2]:
        return " The file seems to be UTF-16: read it with encoding='utf-16'." + READER
    if len(names) > 1 and first == names[1:]:
        return " This looks like a correlation matrix: read it with index_col=0 and pass it to fit_covariance."
    if len(names) == 1 or sum(name.startswith("Unnamed: ") for name in names) > len(names) / 2:
        return (
            " The header seems to be below a title, or the separator wrong: read the file with skiprows=... or sep=..."
            + READER
        )
    words = X.iloc[:2].map(lambda cell: isinstance(cell, str) and number(cell) is None).mean(axis=1).tolist()
    if len(words) > 1 and words[0] == 1 and words[1] < 0.5:
        return " The first row is all text: if it is a second header, read the file with skiprows=[1]." + READER
    return ""


def axis_labels(matrix: Matrix, axis: int) -> list[Label] | None:
    """The labels of a frame's rows (0) or columns (1); None for any other matrix."""
    return list(matrix.axes[axis]) if isinstance(matrix, pd.DataFrame) else None
