"""Notice categories that are not in the order of the answers that they stand for.

Shapes use n for the number of respondents, J for items and C for the categories of the longest scale.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, correlation_of_centered
from ...core.findings import Finding, about, listing
from ...core.types import Label
from .missing_codes import LONGEST_SCALE

SAMPLE_ROWS = 1000
# A difference between two categories' mean rest scores counts if it is this many standard deviations of the rest
# score, and this many of its own standard errors.
MIN_DIFFERENCE = 0.4
MIN_Z = 4.5
# Every count is raised by this, so that an unused category has a mean of 0 and an enormous standard error.
EMPTY_COUNT = 1e-9
# Only a comparison with an unused category needs a difference as large as this.
UNREACHABLE_DIFFERENCE = 100
# This keeps a constant column from causing a division by zero.
TINY_NORM = 1e-12
# The answers bear out the order of a set of labels if more than this share of the items are monotone in it.
MONOTONE_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Trends:
    """How the mean rest score, a weighted sum of the other answers, changes along each item's categories.

    Each field is a boolean array (J,).
    """

    rises: Array  # it is clearly higher in some category than in an earlier one
    falls: Array  # it is clearly lower in some category than in an earlier one
    monotone: Array  # it never falls, however slightly

    @classmethod
    def of(cls, centered: Array, values: Array, correlation: Array, extremes: Array, rescore: bool) -> "Trends":
        """Find the trends in `values` (n, J), a sample of rows. Only whole numbers in a short range are tried.

        `centered` holds the same rows less their means, with zero for a missing answer, and `correlation` (J, J) is
        theirs. `extremes` (2, J) has each item's lowest and highest value.

        If all items may be in the wrong order, their answers say little as they stand. `rescore` then takes a second
        round, in which each category counts as the mean that the first gave it.
        """
        n_items = values.shape[1]
        ranges = extremes[1] - extremes[0]
        has_short_scale = ranges < LONGEST_SCALE
        n_categories = int(np.max(ranges, where=has_short_scale, initial=0)) + 1
        if n_categories < 3:
            return cls(*np.zeros((3, n_items), dtype=bool))

        rows = slice(None, None, math.ceil(len(values) / SAMPLE_ROWS))
        categories = values[rows] - extremes[0]
        # Each item has a bin for each category, and a last one for missing answers, fractions and long scales.
        bins_per_item = n_categories + 1
        is_category = (categories == np.floor(categories)) & has_short_scale
        bins = np.where(is_category, categories, n_categories).astype(int)
        bins += bins_per_item * np.arange(n_items)
        counts = np.bincount(bins.ravel(), minlength=n_items * bins_per_item) + EMPTY_COUNT

        means = _mean_rest_scores(centered[rows], correlation, bins, counts)
        if rescore:
            scores = np.where(is_category, means[bins], 0.0)
            means = _mean_rest_scores(scores, correlation_of_centered(scores), bins, counts)
        means = means.reshape(n_items, -1)[:, :n_categories]
        counts = counts.reshape(n_items, -1)[:, :n_categories]
        return cls._from_category_means(means, counts)

    @classmethod
    def _from_category_means(cls, means: Array, counts: Array) -> "Trends":
        """Compare each category with every later one, given their mean rest scores and counts, both (J, C)."""
        differences = np.triu(means[:, None, :] - means[:, :, None])
        standard_errors = np.sqrt(1 / counts[:, None, :] + 1 / counts[:, :, None])
        needed = np.maximum(MIN_DIFFERENCE, MIN_Z * standard_errors)
        both_used = needed < UNREACHABLE_DIFFERENCE
        falls_at_all = (differences < 0) & both_used
        return cls(
            rises=np.asarray((differences > needed).any(axis=(1, 2))),
            falls=np.asarray((differences < -needed).any(axis=(1, 2))),
            monotone=~np.asarray(falls_at_all.any(axis=(1, 2))),
        )


def _mean_rest_scores(centered: Array, correlation: Array, bins: Array, counts: Array) -> Array:
    """Return the mean standardized rest score in each bin, given the `bins` (n, J) of the answers and their `counts`.

    An item's rest score weights the other items by their correlations with it, so their keying does not matter.
    """
    norms = np.sqrt(np.einsum("nj,nj->j", centered, centered)) + TINY_NORM
    item_weights = (correlation - np.eye(len(norms))) / norms[:, None]
    rest_scores = centered @ item_weights
    rest_scores /= np.sqrt(np.einsum("nj,nj->j", rest_scores, rest_scores) / len(rest_scores)) + TINY_NORM
    return np.bincount(bins.ravel(), rest_scores.ravel(), len(counts)) / counts


def disordered_categories(trends: Trends, names: list[str], explained: set[str]) -> list[Finding]:
    """Report items along whose categories the rest score both rises and falls.

    `explained` names the items whose disorder another finding has accounted for.
    """
    disordered = trends.rises & trends.falls
    flagged = [is_disordered and name not in explained for name, is_disordered in zip(names, disordered, strict=True)]
    message = (
        "The categories of {items} seem out of order: people's other answers rise along them and also fall. Look for a "
        'code for "don\'t know" or "not applicable", which should be NaN, or for labels in the wrong order.'
    )
    return about("disordered_categories", names, flagged, message, "data")


def _is_merely_sorted(labels: list[Label]) -> bool:
    """Tell whether the labels are in the order of their text, and nothing in them makes that the right order.

    Rising numbers do, and so do leading letters such as those of "a) Never" and "b) Often".
    """
    words = [label for label in labels if isinstance(label, str)]
    if len(words) < len(labels) or words not in (sorted(words), sorted(words, key=str.casefold)):
        return False
    matches = [re.search(r"(?<!\w)-?\d+|\d+", word) for word in words]
    numbers = [float(match[0]) for match in matches if match]
    if len(numbers) == len(words):
        return numbers != sorted(numbers)
    lettered = all(re.match(r"\W*\w(\W|$)", word) and not word[0].isdigit() for word in words)
    return not lettered or bool(numbers)


def alphabetical_labels(labels: dict[int, list[Label]], names: list[str], trends: Trends) -> list[Finding]:
    """Report items whose labels are in alphabetical order, as in an ordered Categorical made without `categories=`.

    Words are rarely in that order by chance. One set of three words in six is, so those pass if the answers bear their
    order out.
    """
    n_labels = np.array([len(labels.get(j, ())) for j in range(len(names))])
    flagged = np.array([n_labels[j] > 2 and _is_merely_sorted(labels[j]) for j in range(len(names))])
    with_three_labels = flagged & (n_labels == 3)
    if with_three_labels.any() and trends.monotone[with_three_labels].mean() > MONOTONE_SHARE:
        flagged &= ~with_three_labels
    message = (
        "The labels of {items} are ordered alphabetically. If that is not the order of the answers, give it with "
        "pandas.Categorical(column, categories=[lowest, ..., highest], ordered=True)."
    )
    return about("alphabetical_labels", names, flagged, message, "data")


def non_answer_labels(set_aside: dict[int, list[Label]], names: list[str]) -> list[Finding]:
    """Report the labels that were read as missing answers, which `set_aside` lists by column."""
    distinct_labels = dict.fromkeys(label for labels in set_aside.values() for label in labels)
    message = (
        f"The label {listing(map(repr, distinct_labels))} of {{items}} is no point on the scale, so it was read as a "
        "missing answer. If it is one, replace the labels by numbers."
    )
    flagged = [j in set_aside for j in range(len(names))]
    return about("non_answer_label", names, flagged, message, "data")
