"""The items as a model knows them: their names, labels and categories.

An answer has up to three forms. Its label is what the user wrote, if that is not a number. Its value is the number, or
the label's position from 1. Its code is the value's place, from 0, among the item's levels (its distinct values).

Shapes: n respondents, J items and K factors.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.checks import check_option
from ...core.findings import announce, listing
from ...core.types import Data, Label
from .answers import Answers, column_ranges
from .categories import MAX_CATEGORIES, UNKNOWN_POLICIES, encode, padded
from .frames import read_table


@dataclass(frozen=True, eq=False)
class Codebook:
    """What a model must remember of its items to read new answers, and to write answers in the user's terms."""

    names: list[str]
    labels: list[list[Label] | None]  # each item's labels from lowest to highest, or None if it is answered in numbers
    levels: list[Array] | None = None  # each item's values in rising order; None for continuous scores and matrices
    key: Array | None = None  # (J,) -1 for a reverse-keyed item and 1 for the others, if the user has said which are
    declared: list[Array | None] | None = None  # the values that each item's type allows, if any item's type says

    @classmethod
    def of(cls, answers: Answers, levels: list[Array] | None) -> "Codebook":
        """Make the codebook of the training answers."""
        labels = [answers.labels.get(j) for j in range(len(answers.names))]
        declared = [answers.declared.get(j) for j in range(len(answers.names))] if answers.declared else None
        return cls(list(answers.names), labels, levels, answers.key, declared)

    def keyed(self, loadings: Array) -> Array:
        """Return the loadings (J, K) that the items would have once recoded by the key.

        The factors take their signs from these.
        """
        return loadings if self.key is None else loadings * self.key[:, None]

    def ordinal_levels(self) -> list[Array]:
        """Return the levels, or raise an error if the items are not ordinal."""
        if self.levels is None:
            raise ValueError(
                f"Pattern probabilities need a model fitted to ordinal answers, with at most {MAX_CATEGORIES} "
                "categories an item. This one was fitted to continuous scores or to a matrix; compare such models by "
                "score()."
            )
        return self.levels

    def categories(self) -> list[Array]:
        """Return each item's levels, as the labels that they stand for if it has any."""
        categories = []
        for levels, labels in zip(self.ordinal_levels(), self.labels, strict=True):
            if labels is None:
                categories.append(levels)
            else:
                categories.append(np.array([labels[int(position) - 1] for position in levels], dtype=object))
        return categories

    def read(self, X: Data) -> Array:
        """Return the values (n, J) of new answers to these items, with NaN for a missing answer."""
        labels_by_column = {j: labels for j, labels in enumerate(self.labels) if labels is not None}
        table = read_table(X, labels_by_column)
        # scikit-learn checks names only if they are all strings, and not for every kind of frame.
        if table.names != self.names and sorted(table.names) == sorted(self.names):
            raise ValueError(
                f"X has the items in another order than in fit. Put them in this one: {listing(self.names)}."
            )
        column_ranges(table.values, self.names)  # refuses infinities
        return table.values

    def encode(self, values: Array, handle_unknown: str) -> Array:
        """Turn values (n, J) into codes, with -1 for a missing answer."""
        check_option("handle_unknown", handle_unknown, UNKNOWN_POLICIES)
        codes, findings = encode(values, self.ordinal_levels(), self.names, handle_unknown)
        announce(findings)
        return codes

    def decode(self, codes: Array) -> Array:
        """Turn the codes (n, J) of complete answers into values."""
        value_of_code = padded(self.ordinal_levels())
        return value_of_code[np.arange(len(self.names)), codes]

    def frame(self, values: Array) -> pd.DataFrame:
        """Return values (n, J) as a frame under the items' names. An item with labels gets the nearest label."""
        frame = pd.DataFrame(values, columns=self.names)
        for name, labels in zip(self.names, self.labels, strict=True):
            if labels is not None:
                positions = np.clip(frame[name].round(), 1, len(labels)).astype(int)
                frame[name] = pd.Categorical.from_codes(positions - 1, labels, ordered=True)
        return frame
