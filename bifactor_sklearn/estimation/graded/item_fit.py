"""S-X2: each item's answers among those with the same sum, against what the model expects of them."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, unique_rows
from .items import Items
from .summed_scores import Sums

# Cells are merged until they expect this many.
SPARSE = 2.0
# A sum needs rows that answered the same items. So many must have, and only the largest such forms are used.
FEWEST_ROWS, FEWEST_ITEMS, MOST_FORMS = 50, 3, 12


def forms(codes: Array, weights: Array) -> list[Array]:
    """The rows of each pattern of answered items that is common enough, the commonest first."""
    first, pattern = unique_rows(codes >= 0)
    sizes = np.bincount(pattern, weights) * ((codes[first] >= 0).sum(axis=1) >= FEWEST_ITEMS)
    order = np.argsort(-sizes, kind="stable")[:MOST_FORMS]
    return [np.flatnonzero(pattern == each) for each in order[sizes[order] >= max(FEWEST_ROWS, sizes.max() / 20)]]


def rest_tables(items: Items, codes: Array, weights: Array) -> Iterator[tuple[int, Array, Array]]:
    """For rows of one form: each item, and by its answer and the sum of the others, the counts and the
    probabilities."""
    totals = np.maximum(codes, 0).sum(axis=1, dtype=int)
    for item, chances in Sums(items, codes[0] >= 0, 0).with_rest():
        answers = codes[:, item].astype(int)
        counts = np.bincount(answers * chances.shape[1] + totals - answers, weights, chances.size)
        yield item, counts.reshape(chances.shape), chances


def _by_total(table: Array) -> Array:
    """From (answer, rest) to (total, answer)."""
    n_answers, n_rests = table.shape
    shifted = np.zeros((n_rests + n_answers - 1, n_answers))
    for answer, row in enumerate(table):
        shifted[answer : answer + n_rests, answer] = row
    return shifted


def _merged(observed: Array, expected: Array) -> list[tuple[float, float]]:
    """Neighbouring categories, joined until none is sparse."""
    cells: list[tuple[float, float]] = []
    seen = due = 0.0
    for count, mean in zip(observed.tolist(), expected.tolist(), strict=True):
        seen, due = seen + count, due + mean
        if due >= SPARSE:
            cells.append((seen, due))
            seen = due = 0.0
    return [*cells[:-1], (cells[-1][0] + seen, cells[-1][1] + due)] if cells else []


def pearson_statistic(counts: Array, chances: Array) -> tuple[float, int]:
    """With its free cells. Neighbouring sums are joined until they have two cells that are not sparse."""
    observed, chances = _by_total(counts), _by_total(chances)
    expected = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300) * observed.sum(axis=1, keepdims=True)
    rows, waiting = [], np.zeros((2, observed.shape[1]))
    for row in np.stack([observed, expected], axis=1)[observed.any(axis=1)]:
        waiting = waiting + row
        if len(_merged(*waiting)) > 1:
            rows.append(waiting)
            waiting = np.zeros(waiting.shape)
    if rows:
        rows[-1] = rows[-1] + waiting
    cells = [_merged(*row) for row in rows]
    return sum((seen - due) ** 2 / due for row in cells for seen, due in row), sum(len(row) - 1 for row in cells)
