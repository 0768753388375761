"""Score tests of local dependence: of a correlation between the residuals of two items, for every pair of J items.

Let d_j be the derivative of the log-probability of the answer to item j in that item's predictor. A row's score for the
pair j, k is the posterior mean of ``d_j d_k``. Two items of different groups are independent given the general factor,
so for them it needs only the mean of each d given that factor.

A run of n rows visits Q nodes of the general factor, and R nodes of each group factor.
"""

import numpy as np

from ...core.arrays import Array, blocks, transpose
from ..engine.builders import pattern_table
from ..engine.score_tests import candidate_cells, shares_left
from ..linear.zero_patterns import free_pattern
from .dimension_reduction import JointTable
from .information import complete_information
from .items import TINY, Items
from .likelihood import MarginalLikelihood

# A pair with less than this share of its information left is one whose dependence the slopes absorb.
ABSORBED = 1e-3
# A pair that fewer people answered together has no test.
FEWEST_PAIRED = 20
# To bound the memory, rows are taken in runs that fill this many cells, and so many rows more.
RUN_CELLS = 2**20
EXTRA_ROWS = 8


def dependence(likelihood: MarginalLikelihood, estimated: bool) -> Array:
    """The statistics (J, J), which are standard normal under the model, and NaN for a pair with too few answers.

    `estimated` says whether the model's parameters come from these same rows.
    """
    is_answered = (likelihood.codes >= 0).astype(np.float32)
    n_paired = is_answered.T * likelihood.weights @ is_answered
    totals, squares = dependence_scores(likelihood)
    if estimated:
        shares = estimation_shares(likelihood.items, n_paired.diagonal() / likelihood.weights.sum())
    else:
        shares = 1 - np.eye(len(totals))
    centered_squares = np.maximum(squares - totals**2 / np.maximum(n_paired, 1.0), TINY)
    variances = centered_squares * np.maximum(shares, ABSORBED)
    statistics = np.where(shares > ABSORBED, totals / np.sqrt(variances), 0.0)
    return np.where((n_paired < FEWEST_PAIRED) & (shares > 0), np.nan, (statistics + statistics.T) / 2)


def dependence_scores(likelihood: MarginalLikelihood) -> tuple[Array, Array]:
    """The weighted sums (J, J) of the rows' scores and of their squares."""
    n_items = likelihood.codes.shape[1]
    planes = likelihood.planes(likelihood.items)
    derivatives = [plane.predictor_scores() for plane in planes]
    totals, squares = np.zeros((2, n_items, n_items))
    for block in likelihood.place_rows():
        conditioned = likelihood.condition(planes, block)
        most_nodes = max(part.shape[0] * part.shape[1] for part in block.parts)
        for rows in blocks(len(block.rows), RUN_CELLS // (n_items * max(n_items, most_nodes)) + EXTRA_ROWS):
            scores = _row_scores(derivatives, conditioned.joints, conditioned.posterior[rows], rows)
            weights = likelihood.weights[block.rows[rows]]
            totals += np.tensordot(weights, scores, 1)
            squares += np.tensordot(weights, scores * scores, 1)

    # So far the items have been in the order of their groups.
    places = np.argsort(np.concatenate([plane.members for plane in planes]))
    return totals[np.ix_(places, places)], squares[np.ix_(places, places)]


def _row_scores(derivatives: list[Array], joints: list[JointTable], posterior: Array, rows: slice) -> Array:
    """The scores (n, J, J) of some `rows` of a block, whose `posterior` (n, Q) is that of the general factor."""
    means_given_general = []
    within_groups = []
    for of_group, joint in zip(derivatives, joints, strict=True):
        columns = joint.part.index[rows]
        given_general = (joint.table[:, :, columns] / joint.margin[:, columns]).transpose(2, 0, 1)  # (n, R, Q)
        at_nodes = _derivatives_at_nodes(of_group, joint, columns)
        weighted = at_nodes.reshape(*given_general.shape, -1) * given_general[..., None]
        means_given_general.append(weighted.sum(axis=1))
        by_posterior = (weighted * posterior[:, None, :, None]).reshape(at_nodes.shape)
        within_groups.append(transpose(by_posterior) @ at_nodes)

    means = np.concatenate(means_given_general, axis=2)
    scores = transpose(means * posterior[:, :, None]) @ means
    start = 0
    for within in within_groups:
        items = slice(start, start + within.shape[1])
        scores[:, items, items] = within
        start = items.stop
    return scores


def _derivatives_at_nodes(derivatives: Array, joint: JointTable, columns: Array) -> Array:
    """The d (n, R Q, items) of the answers in these `columns`, from one group's `derivatives` (nodes, items,
    answers)."""
    _, n_items, n_answers = derivatives.shape
    n_group_nodes, n_general_nodes = joint.part.shape
    nodes = joint.part.nodes(np.arange(n_group_nodes * n_general_nodes), columns[:, None])
    # A missing answer has the code -1, which wraps around to the last place.
    answers = np.arange(n_items) * n_answers + joint.part.codes[columns] % np.int8(n_answers)
    return derivatives.take(nodes[..., None] * (n_items * n_answers) + answers[:, None, :])


def estimation_shares(items: Items, answered: Array) -> Array:
    """How much of each score's variance (J, J) is left once the slopes are estimated.

    That is taken from the linear model whose items are as informative. `answered` (J,) is each item's share of answers.
    """
    n_items = len(answered)
    slopes = items.widen(items.slopes)
    of_intercepts = complete_information(items, np.maximum(answered, 1e-6))[:, 2:, 2:]
    residual_variances = 1 / np.maximum(of_intercepts.sum(axis=(1, 2)), 1e-9)
    scale = np.sqrt(residual_variances + (slopes**2).sum(axis=1))
    free = free_pattern(items.groups, items.n_factors)
    table = pattern_table(slopes / scale[:, None], free, residual_variances / scale**2)
    pairs = np.triu(np.ones((n_items, n_items), dtype=bool), 1)
    shares = np.zeros((n_items, n_items))
    shares[pairs] = shares_left(table, candidate_cells(table.cells, np.zeros_like(free), pairs))
    return shares + shares.T
