"""Turn an array or a data frame into floats, with NaN for a missing answer.

Shapes use n for the number of respondents and J for items.
"""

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
from .labels import is_ordered, label_positions, non_answers, numeral_values, parse_number

MAX_ITEMS = 2000
NUMERIC_KINDS = "biuf"  # numpy's kinds of dtype for booleans, signed and unsigned integers, and floats
# Parts of messages. Callers look for the first in an error, to replace the advice that follows it.
NOT_A_NUMBER = ", which is not a number."
READER = " read_questionnaire(path) finds that out by itself."


@dataclass
class Table:
    """Answers as numbers, in `values` (n, J). The dicts are keyed by column.

    A column of ordered labels holds their positions, from 1, and its `labels` are kept.
    """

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
    if isinstance(X, pd.DataFrame):
        return _read_frame(X, labels)

    array = _as_matrix(X)
    names = default_names(array.shape[1])
    if array.dtype.kind in NUMERIC_KINDS and not labels:
        return Table(array.astype(float, copy=False), names)
    return _read_frame(pd.DataFrame(array, columns=names, dtype=array.dtype), labels)


def _as_matrix(X: Data) -> Array:
    """Return anything but a data frame as a two-dimensional array, with NaN for a masked entry."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    if not isinstance(X, pd.Series):
        X = np.asarray(X)
    # Object dtype keeps text as it is, so that a later error can name the cell at fault.
    holds_text = X.dtype.kind in "US"
    array = check_array(X, dtype=object if holds_text else None, ensure_all_finite=False)
    _check_width(array.shape[1])
    return array


def _read_frame(X: pd.DataFrame, labels: Mapping[int, list[Label]] | None) -> Table:
    if X.empty:
        raise ValueError(f"X has {X.shape[0]} rows and {X.shape[1]} columns: there is nothing to read.")
    _check_width(X.shape[1])
    names = [str(name) for name in X.columns.tolist()]
    dtypes = set(X.dtypes.tolist())
    if not labels and all(isinstance(dtype, np.dtype) and dtype.kind in NUMERIC_KINDS for dtype in dtypes):
        return Table(X.to_numpy(dtype=float), names)

    table = Table(np.empty(X.shape, order="F"), names)
    for j, (_, column) in enumerate(X.items()):
        try:
            if labels and j in labels:
                table.values[:, j] = label_positions(column, names[j], labels[j])
            elif is_ordered(column):
                _read_ordered(table, j, column, fitting=labels is None)
            else:
                table.values[:, j] = _read_numbers(column, names[j])
        except ValueError as error:
            raise ValueError(_with_layout_hint(str(error), X, names)) from None
    return table


def _check_width(n_items: int) -> None:
    if n_items > MAX_ITEMS:
        raise ValueError(
            f"X has {n_items:,} columns, and the limit is {MAX_ITEMS:,} items. Rows must be respondents and columns "
            "items: transpose X if it is the other way round, or select fewer items."
        )


def from_polars(column: Any) -> Any:
    """Convert a polars Series to an array, or to an ordered Categorical if it is an Enum."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), list(column.dtype.categories), ordered=True)
    return column.to_numpy()


def _read_ordered(table: Table, j: int, column: pd.Series, fitting: bool) -> None:
    """Fill column j of the table from an ordered Categorical.

    It is read as its numbers if its order is theirs, and else as the positions of its labels.
    """
    off_scale = non_answers(column.cat.categories.tolist())
    words_in_use = [label for label in off_scale if parse_number(label) is None and (column == label).any()]
    if words_in_use:
        table.set_aside[j] = words_in_use
    column = column.cat.remove_categories(off_scale)
    scale = column.cat.categories.tolist()
    values = numeral_values(scale)
    if values is None:
        if not fitting:
            raise ValueError(
                f"Column {table.names[j]!r} holds labels such as {scale[0]!r}, but the model knows it as numbers. "
                "Replace each label by its number."
            )
        table.labels[j] = scale
        values = np.arange(1.0, len(scale) + 1)
    # pandas gives an empty cell the code -1, which picks the NaN at the end.
    table.values[:, j] = np.r_[values, np.nan][column.cat.codes.to_numpy()]
    table.declared[j] = np.sort(values)


def _read_numbers(column: pd.Series, name: str) -> Array:
    """Return a column of numbers or numerals as floats, and refuse anything else."""
    kind = column.dtype.kind
    if kind in NUMERIC_KINDS:
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r} is complex.")
    if kind in "mM":
        raise ValueError(f"Column {name!r} holds dates or times, not answers. Drop it.")
    try:
        codes, cells = pd.factorize(column)
        numbers = [parse_number(cell) for cell in cells]
    except TypeError:
        raise TypeError(
            f"Column {name!r} holds objects that are not answers: an argument must be a string or a real number."
        ) from None
    words = [str(cell) for cell, value in zip(cells, numbers, strict=True) if value is None]
    if words:
        advice = _advice_on_words(words, len(cells))
        raise ValueError(f"Column {name[:80]!r} holds the text {words[0][:80]!r}{NOT_A_NUMBER} {advice}")
    return np.array([*numbers, np.nan])[codes]


def _advice_on_words(words: list[str], n_distinct_cells: int) -> str:
    if re.fullmatch(r"\s*[-+]?[\d.]*,\d+\s*", words[0]):
        return "It looks like a decimal comma: read the file with read_questionnaire(path), or with decimal=','."
    if len(words) < n_distinct_cells / 2:
        return (
            "Correct it, or set it to NaN (missing= in read_questionnaire, na_values= in pandas) if it means no answer."
        )
    return (
        "If these are ordered answers, say their order with pandas.Categorical(column, categories=[lowest, ..., "
        "highest], ordered=True), or read the file with read_questionnaire(path, scale=[lowest, ..., highest]); if "
        "the column is not an item, drop it."
    )


def separator_hint(names: list[str]) -> str:
    """Return advice if the column names show that a file was read with the wrong separator, and else ""."""
    if names[0].startswith("sep="):
        return " The first line only names the separator: read the file with skiprows=1 and that sep=."
    for separator in ";\t|":
        if separator in names[0] and len(names) <= 2:
            return (
                f" The whole header is in one column: read the file with sep={separator!r}, and decimal=',' if need be."
            )
    return ""


def _with_layout_hint(message: str, X: pd.DataFrame, names: list[str]) -> str:
    """Replace the advice on a cell that is not a number, if the whole frame looks like a misread file."""
    if NOT_A_NUMBER not in message:
        return message
    hint = _layout_hint(X, names)
    if not hint:
        return message
    complaint = message.partition(NOT_A_NUMBER)[0]
    return complaint + NOT_A_NUMBER + hint


def _layout_hint(X: pd.DataFrame, names: list[str]) -> str:
    """Return a likelier cause than one bad cell if the frame looks like a misread file, and else ""."""
    if hint := separator_hint(names):
        return hint + READER
    # Read as Western European, the byte-order mark of UTF-16 has a thorn in it.
    if "\0" in "".join(names) or "\N{LATIN SMALL LETTER THORN}" in names[0][:2]:
        return " The file seems to be UTF-16: read it with encoding='utf-16'." + READER
    first_column = [str(cell) for cell in X.iloc[: MAX_ITEMS + 1, 0]]
    if len(names) > 1 and first_column == names[1:]:
        return " This looks like a correlation matrix: read it with index_col=0 and pass it to fit_covariance."
    n_unnamed = sum(name.startswith("Unnamed: ") for name in names)
    if len(names) == 1 or n_unnamed > len(names) / 2:
        return (
            " The header seems to be below a title, or the separator wrong: read the file with skiprows=... or sep=..."
            + READER
        )
    is_word = X.iloc[:2].map(lambda cell: isinstance(cell, str) and parse_number(cell) is None)
    word_shares = is_word.mean(axis=1).tolist()
    if len(word_shares) > 1 and word_shares[0] == 1 and word_shares[1] < 0.5:
        return " The first row is all text: if it is a second header, read the file with skiprows=[1]." + READER
    return ""


def axis_labels(matrix: Matrix, axis: int) -> list[Label] | None:
    """Return the labels of a frame's rows (axis 0) or columns (axis 1), and None for any other matrix."""
    return list(matrix.axes[axis]) if isinstance(matrix, pd.DataFrame) else None
