"""Information about the item parameters (J, 2 + T), flattened: observed exactly, or expected roughly and at once."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, blocks, transpose
from ..engine.jacobian import CovarianceJacobian
from .blocks import Block, Joint
from .items import Items, category_curves
from .likelihood import MarginalLikelihood
from .planes import Plane
from .quadrature import Grid


def observed_information(likelihood: MarginalLikelihood, negligible: float = 1e-8) -> Array:
    """By Louis's identity, from one pass: the information had the factors been seen, less the posterior covariance of
    that score. Given the general factor the groups are independent, so between groups that is one matrix product.

    Nodes with a `negligible` posterior weight are passed over.
    """
    items = likelihood.items
    planes, (n_items, depth) = likelihood.planes(items), items.parameters.shape
    order = np.concatenate([plane.members for plane in planes])
    ends = np.cumsum([depth * len(plane.members) for plane in planes])
    spans = [slice(end - depth * len(plane.members), end) for plane, end in zip(planes, ends, strict=True)]

    def sums(task: Sequence[Block]) -> Array:
        information, between = np.zeros((2, n_items * depth, n_items * depth))
        counts = [np.zeros(plane.logs.shape[::-1]) for plane in planes]
        for block in task:
            found, weights = likelihood.condition(planes, block), likelihood.weights[block.rows]
            posterior, given = found.posterior, []
            for plane, joint, span, count in zip(planes, found.joints, spans, counts, strict=True):
                products, means = _within(plane, joint, posterior, weights, negligible)
                information[span, span] -= products * (1 - np.kron(np.eye(len(plane.members)), np.ones((depth, depth))))
                joint.add_counts(count, posterior * weights[:, None])
                given.append(means)
            for part in blocks(len(weights), 2**19 // (posterior.shape[1] * len(between)) + 16):
                rows, nodes = np.nonzero(posterior[part] > negligible)
                chances = posterior[part][rows, nodes]
                scores = np.hstack(
                    [
                        means[joint.part.index[part][rows], nodes]
                        for means, joint in zip(given, found.joints, strict=True)
                    ]
                )
                overall = csr_array((chances * np.sqrt(weights[part][rows]), (rows, np.arange(len(rows))))) @ scores
                scores *= np.sqrt(chances * weights[part][rows])[:, None]
                information += overall.T @ overall
                between += scores.T @ scores
        for plane, span, count in zip(planes, spans, counts, strict=True):
            between[span, span] = _block_diagonal(plane.bends(count))
        return information - between

    places = (np.argsort(order)[:, None] * depth + np.arange(depth)).ravel()
    return sum(likelihood.workers.threaded(sums, likelihood.tasks(planes)), np.zeros(1))[np.ix_(places, places)]


def _within(plane: Plane, joint: Joint, posterior: Array, weights: Array, negligible: float) -> tuple[Array, Array]:
    """The weighted sum of the products of a group's scores, and their means (columns, general nodes, P) given the
    general factor."""
    part, (n_items, width, _) = joint.part, plane.probabilities.shape
    given, (n_own, n_general) = (joint.table / joint.margin).transpose(2, 1, 0), part.shape
    reached, weighted = (part.by_column(each).T for each in (posterior, posterior * weights[:, None]))
    answers = np.arange(n_items) * (width + 1) + part.codes % np.int8(width + 1)
    table, size = plane.scores.reshape(-1, width + 1), n_items * (width + 1)
    products, means = np.zeros((size, size)), np.empty((part.size, n_general, size))
    for some in blocks(part.size, 2**20 // (n_own * n_general * size) + 4):
        columns, general, own = np.nonzero(given[some] * reached[some, :, None] > negligible)
        chances, nodes = given[some][columns, general, own], part.nodes(own * n_general + general, columns + some.start)
        scores = table.take(nodes[:, None] * size + answers[some][columns], axis=0).reshape(len(nodes), size)
        bounds = np.searchsorted(columns * n_general + general, np.arange(means[some, :, 0].size + 1))
        means[some] = (
            csr_array((chances, np.arange(len(nodes)), bounds), (len(bounds) - 1, len(nodes))) @ scores
        ).reshape(-1, n_general, size)
        scores *= np.sqrt(chances * weighted[some][columns, general])[:, None]
        products += scores.T @ scores
    return products, means


def _block_diagonal(matrices: Array) -> Array:
    n, depth, _ = matrices.shape
    whole = np.zeros((n, depth, n, depth))
    whole[np.arange(n), :, np.arange(n)] = matrices
    return whole.reshape(n * depth, -1)


def complete_information(items: Items, answered: Array) -> Array:
    """Each item's (J, 2 + T, 2 + T) per respondent had the factors been seen, if this share `answered` it."""
    nodes, weights = Grid(np.array([81]), 5.0).axis(0)
    length = np.maximum(np.linalg.norm(items.slopes, axis=1, keepdims=True), 1e-9)
    probabilities, densities = category_curves(items.link, items.intercepts, length * nodes)
    n_steps, axis = densities.shape[1], items.slopes / length
    signs = np.eye(n_steps + 1, n_steps, k=-1) - np.eye(n_steps + 1, n_steps)
    pulls = signs[:, :, None] * densities[:, None] / np.sqrt(probabilities + 1e-300)[:, :, None]
    plain, first, second = ((pulls * weights * nodes**power @ transpose(pulls)).sum(axis=1) for power in range(3))
    along, overall = axis[:, :, None] * axis[:, None, :], plain.sum(axis=(1, 2), keepdims=True)
    slopes = overall * np.eye(2) + (second.sum(axis=(1, 2), keepdims=True) - overall) * along
    crossed = axis[:, :, None] * first.sum(axis=1, keepdims=True)
    return answered[:, None, None] * np.block([[slopes, crossed], [transpose(crossed), plain]])


def rough_information(items: Items, answered: Array) -> Array:
    """Per respondent, with no pass over the rows.

    What is lost by not seeing the factors is taken from the linear model whose items are as informative. It falls on
    each item's two slopes and the common shift of its intercepts, and includes the ridge between the general and the
    group slopes that slows EM.
    """
    complete, n_items = complete_information(items, answered), len(answered)
    embedding = np.eye(3)[np.minimum(np.arange(complete.shape[1]), 2)]
    linear = embedding.T @ complete @ embedding + 1e-9 * np.eye(3)
    slopes, precisions, identity = items.widen(items.slopes), linear[:, 2, 2], np.eye(n_items)
    inverse = np.linalg.inv(slopes @ slopes.T + np.diag(1 / precisions))
    partners = np.stack([np.tile(slopes[:, :1], n_items), slopes[:, items.groups] * (items.groups > 0)], axis=2)
    seen = CovarianceJacobian(np.repeat(identity, 2, axis=1), partners.reshape(n_items, -1)).information(inverse)
    covariance = np.zeros((n_items, 3, n_items, 3))
    covariance[:, :2, :, :2] = np.linalg.inv(seen + 1e-3 * np.diag(np.repeat(precisions, 2))).reshape(
        n_items, 2, n_items, 2
    )
    covariance[:, 2, :, 2] = slopes @ slopes.T + np.diag(1 / precisions)
    covariance = covariance.reshape(3 * n_items, -1) + _block_diagonal(
        np.linalg.inv(linear) - np.eye(3) / precisions[:, None, None] * np.array([0.999, 0.999, 1.0])
    )
    lost = (_block_diagonal(linear) - np.linalg.inv(covariance)).reshape(n_items, 3, -1)
    carried = complete @ embedding @ np.linalg.inv(linear)
    half = (carried @ lost).reshape(-1, 3 * n_items).T.reshape(n_items, 3, -1)
    return _block_diagonal(complete) - (carried @ half).reshape(half.shape[2], -1)
