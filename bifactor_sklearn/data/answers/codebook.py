"""The items as a model knows them: their names, labels and categories."""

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
    """An item with `labels` is answered by their positions, from 1. `levels` are each item's values in rising order;
    continuous scores and matrices have none."""

    names: list[str]
    labels: list[list[Label] | None]
    levels: list[Array] | None = None
    key: Array | None = None  # minus one for a reverse-keyed item, if the user has said which are

    @classmethod
    def of(cls, answers: Answers, levels: list[Array] | None) -> "Codebook":
        labels = [answers.labels.get(j) for j in range(len(answers.names))]
        return cls(list(answers.names), labels, levels, answers.key)

    def keyed(self, loadings: Array) -> Array:
        """The loadings that the items would have once recoded by the key. The factors take their signs from these."""
        return loadings if self.key is None else loadings * self.key[:, None]

    def ordinal_levels(self) -> list[Array]:
        if self.levels is None:
            raise ValueError(
                f"Pattern probabilities need a model fitted to ordinal answers, with at most {MAX_CATEGORIES} "
                "categories an item. This one was fitted to continuous scores or to a matrix; compare such models by "
                "score()."
            )
        return self.levels

    def categories(self) -> list[Array]:
        """The levels, as the labels that they stand for where there are any."""
        return [
            found if labels is None else np.array([labels[int(place) - 1] for place in found], dtype=object)
            for found, labels in zip(self.ordinal_levels(), self.labels, strict=True)
        ]

    def read(self, X: Data) -> Array:
        """New answers to these items, as numbers."""
        table = read_table(X, {j: found for j, found in enumerate(self.labels) if found is not None})
        # scikit-learn checks names only if they are all strings, and not for every kind of frame.
        if table.names != self.names and sorted(table.names) == sorted(self.names):
            raise ValueError(
                f"X has the items in another order than in fit. Put them in this one: {listing(self.names)}."
            )
        column_ranges(table.values, self.names)
        return table.values

    def encode(self, values: Array, handle_unknown: str) -> Array:
        """Category numbers from 0, with -1 for no answer."""
        check_option("handle_unknown", handle_unknown, UNKNOWN_POLICIES)
        codes, findings = encode(values, self.ordinal_levels(), self.names, handle_unknown)
        announce(findings)
        return codes

    def decode(self, codes: Array) -> Array:
        return padded(self.ordinal_levels())[np.arange(len(self.names)), codes]

    def frame(self, values: Array) -> pd.DataFrame:
        """Answers under the items' names, and as labels where the items have them."""
        frame = pd.DataFrame(values, columns=self.names)
        for name, labels in zip(self.names, self.labels, strict=True):
            if labels is not None:
                codes = np.clip(frame[name].round(), 1, len(labels)).astype(int) - 1
                frame[name] = pd.Categorical.from_codes(codes, labels, ordered=True)
        return frame
