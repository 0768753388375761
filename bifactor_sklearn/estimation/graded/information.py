"""Information matrices of the item parameters: the observed one exactly, and the expected one roughly and at once.

There are J items with 2 + T parameters each: two slopes and T intercepts. The matrices are over those parameters
flattened item by item. A score is the gradient of the log-probability of answers if the factors were known.
A block has n rows, and a group's part of it C columns that visit R by Q nodes (see `blocks`).
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, blocks, transpose
from ..engine.jacobian import CovarianceJacobian
from .blocks import Block
from .dimension_reduction import BlockPosterior, JointTable
from .items import TINY, Items, category_curves
from .likelihood import MarginalLikelihood
from .planes import Plane
from .quadrature import COARSE_HALF_WIDTH, normal_rule

# To bound the memory, scores are gathered for a few rows or columns at a time: as many as fill so many cells, and so
# many more.
BETWEEN_CELLS = 2**19
BETWEEN_EXTRA_ROWS = 16
WITHIN_CELLS = 2**20
WITHIN_EXTRA_COLUMNS = 4

# The nodes of the one-dimensional integral in an item's complete-data information.
COMPLETE_NODES = 81
# This floor gives an item whose slopes are zero a direction of zeros rather than of NaN.
LOWEST_SLOPE = 1e-9
# Added to the diagonal of an item's information, this makes it invertible.
ITEM_RIDGE = 1e-9
# The same for the slopes of the linear model, not all of which need be identified; relative to the item's precision.
SLOPE_RIDGE = 1e-3
# The shares of a linear item's complete-data variances, for two slopes and a shift, that a graded item's replace.
# They fall short of 1 for the slopes to keep the result invertible.
REPLACED_SHARES = np.array([0.999, 0.999, 1.0])


def observed_information(likelihood: MarginalLikelihood, negligible: float = 1e-8) -> Array:
    """Return minus the Hessian of the marginal log-likelihood, by Louis's identity, from one pass over the rows.

    That is the information had the factors been seen, less the posterior covariance of the score s. With expectations
    over a row's posterior, and P an answer's probability, the row contributes::

        E[s] E[s]' - E[s s']        between two items
        E[s] E[s]' - E[P'' / P]     within an item, where E[s s'] cancels against the complete-data information

    Given the general factor the groups are independent, so between groups E[s s'] needs only the scores' means given
    the general factor, and is one matrix product. Nodes with a `negligible` posterior weight are passed over.
    """
    planes = likelihood.planes(likelihood.items)

    def task_information(task: Sequence[Block]) -> Array:
        return _information_of_blocks(likelihood, planes, task, negligible)

    by_group = sum(likelihood.workers.threaded(task_information, likelihood.tasks(planes)), np.zeros(1))

    per_item = likelihood.items.parameters.shape[1]
    item_order = np.concatenate([plane.members for plane in planes])
    positions = (np.argsort(item_order)[:, None] * per_item + np.arange(per_item)).ravel()
    return by_group[np.ix_(positions, positions)]


def _information_of_blocks(
    likelihood: MarginalLikelihood, planes: list[Plane], task: Sequence[Block], negligible: float
) -> Array:
    """Return the observed information in these blocks, with the items in the order of their groups."""
    n_items, per_item = likelihood.items.parameters.shape
    spans = _group_spans(planes, per_item)
    information, between_groups = np.zeros((2, n_items * per_item, n_items * per_item))
    counts = [plane.zero_counts() for plane in planes]
    for block in task:
        integrated = likelihood.condition(planes, block)
        posterior = integrated.posterior
        weights = likelihood.weights[block.rows]
        mean_scores = []
        for plane, joint, span, group_counts in zip(planes, integrated.joints, spans, counts, strict=True):
            products, group_means = _group_score_moments(plane, joint, posterior, weights, negligible)
            different_items = 1 - np.kron(np.eye(len(plane.members)), np.ones((per_item, per_item)))
            information[span, span] -= products * different_items
            mean_scores.append(group_means)
            joint.add_expected_counts(group_counts, posterior * weights[:, None])  # last, as it overwrites the table
        _add_mean_score_products(information, between_groups, integrated, mean_scores, weights, negligible)

    # Within a group, E[s s'] of two items has been subtracted already. What remains there is E[P'' / P] of each item.
    for plane, span, group_counts in zip(planes, spans, counts, strict=True):
        between_groups[span, span] = _block_diagonal(plane.probability_hessians(group_counts))
    return information - between_groups


def _group_spans(planes: list[Plane], per_item: int) -> list[slice]:
    """Return where each group's parameters lie, when the items are in the order of their groups."""
    spans = []
    start = 0
    for plane in planes:
        stop = start + per_item * len(plane.members)
        spans.append(slice(start, stop))
        start = stop
    return spans


def _group_score_moments(
    plane: Plane, joint: JointTable, posterior: Array, weights: Array, negligible: float
) -> tuple[Array, Array]:
    """Return two moments of the scores s of one group's P parameters.

    The first is the weighted sum over the rows of E[s s'], (P, P). The second is E[s | general factor], (C, Q, P).
    """
    part = joint.part
    n_group_nodes, n_general_nodes = part.shape
    group_posterior = (joint.table / joint.margin).transpose(2, 1, 0)  # (C, Q, R)
    general_posterior = part.sum_by_column(posterior).T  # (C, Q)
    weighted_posterior = part.sum_by_column(posterior * weights[:, None]).T

    # The table has a row for each node, item and answer. The remainder sends a missing answer to its item's last row.
    _, n_items, n_answers, per_item = plane.scores.shape
    score_table = plane.scores.reshape(-1, per_item)
    answer_rows = np.arange(n_items) * n_answers + part.codes % np.int8(n_answers)
    rows_per_node = n_items * n_answers

    n_parameters = n_items * per_item
    products = np.zeros((n_parameters, n_parameters))
    means = np.empty((part.n_columns, n_general_nodes, n_parameters))
    columns_at_once = WITHIN_CELLS // (n_group_nodes * n_general_nodes * n_parameters) + WITHIN_EXTRA_COLUMNS
    for span in blocks(part.n_columns, columns_at_once):
        # Each cell that matters is a column, a node of the general factor and a node of the group factor.
        columns, general, group = np.nonzero(group_posterior[span] * general_posterior[span, :, None] > negligible)
        n_cells = len(columns)
        cell_weights = group_posterior[span][columns, general, group]
        nodes = part.nodes(group * n_general_nodes + general, columns + span.start)
        scores = score_table.take(nodes[:, None] * rows_per_node + answer_rows[span][columns], axis=0)
        scores = scores.reshape(n_cells, n_parameters)

        # A sparse matrix averages over the group factor, for each column and general node.
        n_means = (span.stop - span.start) * n_general_nodes
        first_cells = np.searchsorted(columns * n_general_nodes + general, np.arange(n_means + 1))
        averaging = csr_array((cell_weights, np.arange(n_cells), first_cells), (n_means, n_cells))
        means[span] = (averaging @ scores).reshape(-1, n_general_nodes, n_parameters)

        scores *= np.sqrt(cell_weights * weighted_posterior[span][columns, general])[:, None]
        products += scores.T @ scores
    return products, means


def _add_mean_score_products(
    information: Array,
    between_groups: Array,
    integrated: BlockPosterior,
    mean_scores: list[Array],
    weights: Array,
    negligible: float,
) -> None:
    """Add the rows' weighted E[s] E[s]' to `information`, and their E[m m'] to `between_groups`, in place.

    Here m = E[s | general factor], which `mean_scores` holds for each group as (C, Q, P).
    """
    n_general_nodes = integrated.posterior.shape[1]
    rows_at_once = BETWEEN_CELLS // (n_general_nodes * len(information)) + BETWEEN_EXTRA_ROWS
    for span in blocks(len(weights), rows_at_once):
        posterior = integrated.posterior[span]
        rows, nodes = np.nonzero(posterior > negligible)
        node_weights = posterior[rows, nodes]
        row_weights = weights[span][rows]
        groups = zip(mean_scores, integrated.joints, strict=True)
        scores = np.hstack([means[joint.part.index[span][rows], nodes] for means, joint in groups])

        averaging = csr_array((node_weights * np.sqrt(row_weights), (rows, np.arange(len(rows)))))
        row_scores = averaging @ scores
        information += row_scores.T @ row_scores

        scores *= np.sqrt(node_weights * row_weights)[:, None]
        between_groups += scores.T @ scores


def _block_diagonal(matrices: Array) -> Array:
    n_blocks, size, _ = matrices.shape
    whole = np.zeros((n_blocks, size, n_blocks, size))
    whole[np.arange(n_blocks), :, np.arange(n_blocks)] = matrices
    return whole.reshape(n_blocks * size, -1)


def complete_information(items: Items, answered: Array) -> Array:
    """Return each item's expected information (J, 2 + T, 2 + T) per respondent, had the factors been seen.

    `answered` (J,) is the share of the respondents who answered each item. An item depends on its two factors only
    through their standard normal combination u in the direction of its slopes, so the integral has one dimension.
    """
    nodes, weights = normal_rule(COMPLETE_NODES, COARSE_HALF_WIDTH)
    slope_length = np.maximum(np.linalg.norm(items.slopes, axis=1, keepdims=True), LOWEST_SLOPE)
    direction = items.slopes / slope_length
    probabilities, densities = category_curves(items.link, items.intercepts, slope_length * nodes)

    # Each category's derivatives in the intercepts, over the root of its probability: (J, T + 1, T, nodes).
    n_boundaries = densities.shape[1]
    signs = np.eye(n_boundaries + 1, n_boundaries, k=-1) - np.eye(n_boundaries + 1, n_boundaries)
    derivatives = signs[:, :, None] * densities[:, None] / np.sqrt(probabilities + TINY)[:, :, None]

    def moment(power: int) -> Array:
        """Return the mean (J, T, T) of ``u**power`` times the information about the intercepts at u."""
        return ((derivatives * weights * nodes**power) @ transpose(derivatives)).sum(axis=1)

    intercept_block = moment(0)
    cross_block = direction[:, :, None] * moment(1).sum(axis=1, keepdims=True)
    # Across the direction of the slopes, the factors are independent of u and have variance 1.
    across = intercept_block.sum(axis=(1, 2), keepdims=True)
    along = moment(2).sum(axis=(1, 2), keepdims=True)
    projection = direction[:, :, None] * direction[:, None, :]
    slope_block = across * np.eye(2) + (along - across) * projection
    information = np.block([[slope_block, cross_block], [transpose(cross_block), intercept_block]])
    return answered[:, None, None] * information


def rough_information(items: Items, answered: Array) -> Array:
    """Approximate the expected information per respondent, with no pass over the rows.

    It is the complete-data information less what is lost by not seeing the factors. The loss is taken from the linear
    model whose items are as informative. It falls on each item's two slopes and the common shift of its intercepts,
    and includes the ridge between the general and the group slopes that slows EM.
    """
    n_items, per_item = items.parameters.shape
    complete = complete_information(items, answered)
    # This (2 + T, 3) matrix maps the two slopes and the shift to an item's parameters.
    embedding = np.eye(3)[np.minimum(np.arange(per_item), 2)]
    reduced = embedding.T @ complete @ embedding + ITEM_RIDGE * np.eye(3)
    covariance = _slope_and_shift_covariance(items, reduced)
    lost = (_block_diagonal(reduced) - np.linalg.inv(covariance)).reshape(n_items, 3, -1)

    # The regression of an item's scores on those of its slopes and shift carries the loss over to all its parameters.
    # It is applied from the left and then from the right.
    regression = complete @ embedding @ np.linalg.inv(reduced)
    one_sided = (regression @ lost).reshape(-1, 3 * n_items).T.reshape(n_items, 3, -1)
    return _block_diagonal(complete) - (regression @ one_sided).reshape(n_items * per_item, -1)


def _slope_and_shift_covariance(items: Items, reduced: Array) -> Array:
    """Approximate the covariance (3 J, 3 J) of the estimated slopes and shifts, for one respondent.

    `reduced` (J, 3, 3) is their complete-data information. The result is their covariance in the linear model whose
    items are as informative, plus what a graded item's complete-data covariance exceeds a linear item's by.
    """
    n_items = len(reduced)
    slopes = items.widen(items.slopes)
    precisions = reduced[:, 2, 2]
    implied = slopes @ slopes.T + np.diag(1 / precisions)
    inverse = np.linalg.inv(implied)

    # A slope moves its item's row and column of the implied covariance by the column of slopes on the same factor.
    identity = np.eye(n_items)
    general_columns = np.tile(slopes[:, :1], n_items)
    group_columns = np.where(items.groups > 0, slopes[:, items.groups], 0.0)
    partners = np.stack([general_columns, group_columns], axis=2)
    # This is the information (2 J, 2 J) about the slopes when only the answers are seen.
    seen = CovarianceJacobian(np.repeat(identity, 2, axis=1), partners.reshape(n_items, -1)).information(inverse)
    slope_covariance = np.linalg.inv(seen + SLOPE_RIDGE * np.diag(np.repeat(precisions, 2)))

    covariance = np.zeros((n_items, 3, n_items, 3))
    covariance[:, :2, :, :2] = slope_covariance.reshape(n_items, 2, n_items, 2)
    covariance[:, 2, :, 2] = implied
    excess = np.linalg.inv(reduced) - np.eye(3) / precisions[:, None, None] * REPLACED_SHARES
    return covariance.reshape(3 * n_items, -1) + _block_diagonal(excess)
