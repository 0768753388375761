"""Notice categories that are not in the order of the answers that they stand for."""

import re
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, correlation_of
from ...core.findings import Finding, about, listing
from ...core.types import Label
from .missing_codes import LONGEST_SCALE

ROWS = 1000
# A step between categories counts if it is this many standard deviations of the other answers, and this many errors.
STEP, SURE = 0.4, 4.5


@dataclass(frozen=True, eq=False)
class Trends:
    """Whether people's other answers rise from one category of an item to some later one, and whether they fall."""

    rises: Array
    falls: Array
    steady: Array  # every category's mean is above the one before, however slightly

    @classmethod
    def of(cls, centered: Array, values: Array, correlation: Array, ends: Array, rescore: bool) -> "Trends":
        """From a sample of rows, also `centered` with gaps at zero. Only whole numbers in a short range are tried.

        If all items may be in the wrong order, their answers say little as they stand. `rescore` then takes a second
        round, in which each category counts as the mean that the first gave it.
        """
        n_items = values.shape[1]
        short = ends[1] - ends[0] < LONGEST_SCALE
        width = int(np.max(ends[1] - ends[0], where=short, initial=0)) + 1
        if width < 3:
            return cls(*np.zeros((3, n_items), dtype=bool))
        rows = slice(None, None, -(-len(values) // ROWS))
        centered, places = centered[rows], values[rows] - ends[0]
        cells = np.where((places == np.floor(places)) & short, places, width).astype(int)
        cells += (width + 1) * np.arange(n_items)
        counts = np.bincount(cells.ravel(), minlength=n_items * (width + 1)) + 1e-9
        means = _means_of_others(centered, correlation, cells, counts)
        if rescore:
            scores = np.where(cells % (width + 1) < width, means[cells], 0.0)
            means = _means_of_others(scores, correlation_of(scores), cells, counts)
        means, counts = (each.reshape(n_items, -1)[:, :width] for each in (means, counts))
        steps = np.triu(means[:, None, :] - means[:, :, None])
        needed = np.maximum(STEP, SURE * np.sqrt(1 / counts[:, None, :] + 1 / counts[:, :, None]))
        falls_at_all = (steps < 0) & (needed < 100)  # An unused category has no say.
        rises, falls, unsteady = np.asarray(np.any([steps > needed, steps < -needed, falls_at_all], axis=(2, 3)))
        return cls(rises, falls, ~unsteady)

    @property
    def turns(self) -> Array:
        return self.rises & self.falls


def _means_of_others(centered: Array, correlation: Array, cells: Array, counts: Array) -> Array:
    """In each category of each item. The others are weighted by their correlations with it, so keys do not matter."""
    spread = np.sqrt(np.einsum("nj,nj->j", centered, centered)) + 1e-12
    others = centered @ ((correlation - np.eye(len(spread))) / spread[:, None])
    others /= np.sqrt(np.einsum("nj,nj->j", others, others) / len(others)) + 1e-12
    return np.bincount(cells.ravel(), others.ravel(), len(counts)) / counts


def disordered_categories(trends: Trends, names: list[str], explained: set[str]) -> list[Finding]:
    """`explained` are the items whose disorder another finding has accounted for."""
    message = (
        "The categories of {items} seem out of order: people's other answers rise along them and also fall. Look for a "
        'code for "don\'t know" or "not applicable", which should be NaN, or for labels in the wrong order.'
    )
    flagged = [turns and name not in explained for name, turns in zip(names, trends.turns, strict=True)]
    return about("disordered_categories", names, flagged, message, "data")


def _is_merely_sorted(labels: list[Label]) -> bool:
    """Whether the labels are in the order of their text, and no rising numbers in them make that the right one."""
    words = [label for label in labels if isinstance(label, str)]
    if len(words) < len(labels) or words not in (sorted(words), sorted(words, key=str.casefold)):
        return False
    numbers = [float(found[0]) for word in words if (found := re.search(r"(?<!\w)-?\d+|\d+", word))]
    if len(numbers) == len(words):
        return numbers != sorted(numbers)
    return not all(re.match(r"\W*\w(\W|$)", word) and not word[0].isdigit() for word in words) or bool(numbers)


def alphabetical_labels(labels: dict[int, list[Label]], names: list[str], trends: Trends) -> list[Finding]:
    """An ordered Categorical made without `categories=` is in alphabetical order, which words rarely are by chance.

    One set of three words in six is, so those pass if the answers bear their order out.
    """
    flagged = np.array([len(labels.get(j, ())) > 2 and _is_merely_sorted(labels[j]) for j in range(len(names))])
    three = flagged & [len(labels.get(j, ())) == 3 for j in range(len(names))]
    if three.any() and trends.steady[three].mean() > 0.75:
        flagged &= ~three
    message = (
        "The labels of {items} are ordered alphabetically. If that is not the order of the answers, give it with "
        "pandas.Categorical(column, categories=[lowest, ..., highest], ordered=True)."
    )
    return about("alphabetical_labels", names, flagged, message, "data")


def non_answer_labels(set_aside: dict[int, list[Label]], names: list[str]) -> list[Finding]:
    labels = listing(map(repr, dict.fromkeys(label for found in set_aside.values() for label in found)))
    message = (
        f"The label {labels} of {{items}} is no point on the scale, so it was read as a missing answer. If it is one, "
        "replace the labels by numbers."
    )
    return about("non_answer_label", names, [j in set_aside for j in range(len(names))], message, "data")
