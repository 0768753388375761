"""S-X2: each item's answers among those with the same sum, against what the model expects of them.

A sum is comparable only among rows that answered the same items. Such a set of rows is called a form. An item's rest
score is the sum of the other items' category numbers.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, unique_rows
from .items import TINY, Items
from .summed_scores import SumDistribution

# Cells are merged until they expect this many.
LOWEST_EXPECTED = 2.0
# A form needs this many rows and items, and only so many of the largest forms are used.
FEWEST_ROWS = 50
FEWEST_ITEMS = 3
MOST_FORMS = 12
# Nor is a form used if the largest has more than this many times its rows.
LARGEST_SIZE_RATIO = 20


def common_forms(codes: Array, weights: Array) -> list[Array]:
    """List the row numbers of each form that is common enough, the commonest first."""
    first_rows, form_of_row = unique_rows(codes >= 0)
    n_answered = (codes[first_rows] >= 0).sum(axis=1)
    sizes = np.where(n_answered >= FEWEST_ITEMS, np.bincount(form_of_row, weights), 0.0)
    largest = np.argsort(-sizes, kind="stable")[:MOST_FORMS]
    smallest_size = max(FEWEST_ROWS, sizes.max() / LARGEST_SIZE_RATIO)
    return [np.flatnonzero(form_of_row == form) for form in largest if sizes[form] >= smallest_size]


def rest_tables(items: Items, codes: Array, weights: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each item of one form, with its observed counts and its model probabilities, both (answer, rest score)."""
    totals = np.maximum(codes, 0).sum(axis=1, dtype=int)
    distribution = SumDistribution(items, included=codes[0] >= 0, level=0)
    for item, probabilities in distribution.joint_with_rest_scores():
        answers = codes[:, item].astype(int)
        rest_scores = totals - answers
        cells = answers * probabilities.shape[1] + rest_scores
        counts = np.bincount(cells, weights, probabilities.size)
        yield item, counts.reshape(probabilities.shape), probabilities


def _by_total(table: Array) -> Array:
    """Rearrange a table (answer, rest score) as (total score, answer)."""
    n_answers, n_rest_scores = table.shape
    by_total = np.zeros((n_rest_scores + n_answers - 1, n_answers))
    for answer, row in enumerate(table):
        by_total[answer : answer + n_rest_scores, answer] = row
    return by_total


def _merge_categories(counts: Array) -> list[tuple[float, float]]:
    """Join neighbouring categories until none is sparse, and list each cell's observed and expected count.

    `counts` (2, categories) holds the observed and then the expected counts. What is left over joins the last cell.
    """
    cells: list[tuple[float, float]] = []
    observed = 0.0
    expected = 0.0
    for category_observed, category_expected in counts.T.tolist():
        observed += category_observed
        expected += category_expected
        if expected >= LOWEST_EXPECTED:
            cells.append((observed, expected))
            observed = 0.0
            expected = 0.0
    if cells:
        last_observed, last_expected = cells[-1]
        cells[-1] = (last_observed + observed, last_expected + expected)
    return cells


def _merge_totals(observed: Array, expected: Array) -> list[Array]:
    """Join neighbouring rows of two tables (total score, answer) until they have two cells that are not sparse.

    Each resulting score group is an array (2, categories) of observed and expected counts. What is left over joins
    the last group.
    """
    score_groups = []
    pending = np.zeros((2, observed.shape[1]))
    occurs = observed.any(axis=1)
    for counts in np.stack([observed, expected], axis=1)[occurs]:
        pending = pending + counts
        if len(_merge_categories(pending)) > 1:
            score_groups.append(pending)
            pending = np.zeros(pending.shape)
    if score_groups:
        score_groups[-1] = score_groups[-1] + pending
    return score_groups


def pearson_statistic(counts: Array, probabilities: Array) -> tuple[float, int]:
    """Return S-X2 and its number of free cells, from one item's counts and probabilities (answer, rest score).

    The statistic is the sum of (O - E)^2 / E, where E is the number of people with a total score times the model's
    probability of the answer given that total. Each score group has one free cell fewer than it has cells.
    """
    observed = _by_total(counts)
    joint = _by_total(probabilities)
    given_total = joint / np.maximum(joint.sum(axis=1, keepdims=True), TINY)
    expected = given_total * observed.sum(axis=1, keepdims=True)

    terms = []
    n_free_cells = 0
    for score_group in _merge_totals(observed, expected):
        cells = _merge_categories(score_group)
        terms += [(cell_observed - cell_expected) ** 2 / cell_expected for cell_observed, cell_expected in cells]
        n_free_cells += len(cells) - 1
    return sum(terms), n_free_cells
