"""Score tests of a correlation between two items' errors, for every pair.

A row's score is the posterior mean of the product of the two answers' pulls on their predictors. Between groups that
needs only each pull's mean given the general factor.
"""

import numpy as np

from ...core.arrays import Array, blocks, transpose
from ..engine.builders import pattern_table
from ..engine.score_tests import candidate_cells, shares_left
from ..linear.zero_patterns import free_pattern
from .information import complete_information
from .items import Items
from .likelihood import MarginalLikelihood

# A pair with less than this share of its information left is one whose dependence the slopes absorb.
ABSORBED = 1e-3
FEWEST_PAIRED = 20


def dependence_scores(likelihood: MarginalLikelihood) -> tuple[Array, Array]:
    """The sums (J, J) of the rows' scores and of their squares."""
    planes, n_items = likelihood.planes(likelihood.items), likelihood.codes.shape[1]
    order = np.concatenate([plane.members for plane in planes])
    predictor_scores = [plane.predictor_scores() for plane in planes]
    total, squares = np.zeros((2, n_items, n_items))
    for block in likelihood.place_rows():
        found = likelihood.condition(planes, block)
        for rows in blocks(
            len(block.rows), 2**20 // (n_items * max(n_items, *(np.prod(part.shape) for part in block.parts))) + 8
        ):
            posterior, means, within = found.posterior[rows], [], []
            for table, joint in zip(predictor_scores, found.joints, strict=True):
                columns = joint.part.index[rows]
                given = (joint.table[:, :, columns] / joint.margin[:, columns]).transpose(2, 0, 1)
                nodes = joint.part.nodes(np.arange(given[0].size), columns[:, None])
                answers = np.arange(table.shape[1]) * table.shape[2] + joint.part.codes[columns] % np.int8(
                    table.shape[2]
                )
                own = table.take(nodes[..., None] * table[0].size + answers[:, None, :])
                weighted = own.reshape(*given.shape, -1) * given[..., None]
                means.append(weighted.sum(axis=1))
                within.append(transpose((weighted * posterior[:, None, :, None]).reshape(own.shape)) @ own)
            joined = np.concatenate(means, axis=2)
            scores, start = transpose(joined * posterior[:, :, None]) @ joined, 0
            for own in within:
                scores[:, start : start + own.shape[1], start : start + own.shape[1]] = own
                start += own.shape[1]
            weights = likelihood.weights[block.rows[rows]]
            total += np.tensordot(weights, scores, 1)
            squares += np.tensordot(weights, scores * scores, 1)
    back = np.ix_(*[np.argsort(order)] * 2)
    return total[back], squares[back]


def estimation_shares(items: Items, answered: Array) -> Array:
    """How much of each score's variance (J, J) is left once the slopes are estimated, by the linear model whose items
    are as informative."""
    n_items, slopes = len(answered), items.widen(items.slopes)
    psi = 1 / np.maximum(complete_information(items, np.maximum(answered, 1e-6))[:, 2:, 2:].sum(axis=(1, 2)), 1e-9)
    scale = np.sqrt(psi + (slopes**2).sum(axis=1))
    free = free_pattern(items.groups, items.n_factors)
    table = pattern_table(slopes / scale[:, None], free, psi / scale**2)
    pairs = np.triu(np.ones((n_items, n_items), dtype=bool), 1)
    shares = np.zeros((n_items, n_items))
    shares[pairs] = shares_left(table, candidate_cells(table.cells, np.zeros_like(free), pairs))
    return shares + shares.T


def dependence(likelihood: MarginalLikelihood, estimated: bool) -> Array:
    """Standard normal under the model. `estimated` says whether its parameters come from these rows."""
    seen, weights = (likelihood.codes >= 0).astype(np.float32), likelihood.weights
    paired = seen.T * weights @ seen
    total, squares = dependence_scores(likelihood)
    shares = (
        estimation_shares(likelihood.items, paired.diagonal() / weights.sum()) if estimated else 1 - np.eye(len(total))
    )
    variances = np.maximum(squares - total**2 / np.maximum(paired, 1.0), 1e-300) * np.maximum(shares, ABSORBED)
    statistics = np.where(shares > ABSORBED, total / np.sqrt(variances), 0.0)
    return np.where((paired < FEWEST_PAIRED) & (shares > 0), np.nan, (statistics + statistics.T) / 2)
