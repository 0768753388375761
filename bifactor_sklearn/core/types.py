"""The types of what users pass and get.

A type checker without pandas's stubs accepts anything where a frame may stand.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = object  # matplotlib is optional, and slow to import

# Respondents by items: an array, nested lists, or a pandas or polars frame.
Data: TypeAlias = ArrayLike | pd.DataFrame
# Items by items, or items by factors. A frame's labels name them.
Matrix: TypeAlias = ArrayLike | pd.DataFrame
# One value for each row, or for each item.
Vector: TypeAlias = ArrayLike | pd.Series
# A result that is a frame if the input was one, and an array otherwise.
Labelled: TypeAlias = Array | pd.DataFrame

# The name of a column, a group or an answer.
Label: TypeAlias = Hashable
# The text to show in place of some names.
Labels: TypeAlias = Mapping[Label, str] | pd.Series | None
Auto: TypeAlias = Literal["auto"]
# One number of group factors, or several to choose from.
GroupCount: TypeAlias = int | Collection[int] | Auto
# A label for each column, or the columns of each group.
ItemGroups: TypeAlias = Iterable[Label] | Mapping[Label, Iterable[Label]] | None
# Whether all group factors correlate, or the names of those that do, as one set or as several.
Correlating: TypeAlias = bool | Collection[Label] | Collection[Collection[Label]]
# Pairs of items.
Pairs: TypeAlias = Collection[Collection[Label]] | None
# The reverse-keyed items of the questionnaire; None if that is not known.
Key: TypeAlias = Iterable[Label] | None
# The items that are scored in reverse.
Reverse: TypeAlias = Iterable[Label] | Auto | Literal[False] | None
# The answers from lowest to highest, for all items or for each.
Categories: TypeAlias = Collection[Label] | Collection[Collection[Label]] | None
# The answers to a file's items from lowest to highest, or the number that each answer stands for.
ScaleOfAnswers: TypeAlias = Collection[Label] | Mapping[Label, float] | None
# The codes and labels that mean no answer.
Missing: TypeAlias = Iterable[Label] | str | float | None
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None


class Splitter(Protocol):
    """A cross-validation splitter, such as scikit-learn's ``KFold``."""

    def split(self, X: Data, y: None = None, groups: Vector | None = None) -> Iterable[tuple[Array, Array]]: ...


# A number of folds, a splitter, or the training rows and the test rows of each fold.
Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
