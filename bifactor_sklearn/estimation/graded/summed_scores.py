"""The distribution of the sum of the category numbers, by Cai's (2015) recursion.

A group's items are convolved at each node of its plane, its factor is integrated out, and the groups are then convolved
at each node of the general factor. The group factor has R nodes and the general factor Q.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .items import Items, category_probabilities
from .quadrature import Grid


def reverse_categories(items: Items, reverse: Array) -> Items:
    """Return the same model with the categories of the items marked in `reverse` (J,) in the opposite order."""
    parameters = items.parameters.copy()
    for item in np.flatnonzero(reverse):
        n_boundaries = np.isfinite(items.intercepts[item]).sum()
        intercepts = items.intercepts[item, :n_boundaries]
        parameters[item, :2] = -items.slopes[item]
        parameters[item, 2 : 2 + n_boundaries] = -intercepts[::-1]
    return replace(items, parameters=parameters)


def _convolve(first: Array, second: Array) -> Array:
    """Return the distribution of the sum of two independent scores, whose values run along the first axis."""
    short, long = sorted([first, second], key=len)
    total = np.zeros((len(long) + len(short) - 1, *long.shape[1:]))
    for score, probability in enumerate(short):
        total[score : score + len(long)] += probability * long
    return total


def _convolve_all_but_one(distributions: list[Array], start: Array) -> Iterator[Array]:
    """For each distribution in turn, yield `start` convolved with all the others. Halving makes that n log n steps."""
    if len(distributions) == 1:
        yield start
        return
    half = len(distributions) // 2
    first_half = distributions[:half]
    second_half = distributions[half:]
    yield from _convolve_all_but_one(first_half, reduce(_convolve, second_half, start))
    yield from _convolve_all_but_one(second_half, reduce(_convolve, first_half, start))


class _Group(NamedTuple):
    """One group's items on its plane."""

    members: Array
    probabilities: list[Array]  # for each item: (its categories, R, Q)
    weights: Array  # (R,) of the group factor's nodes


def _by_number(probabilities: Array, numbers: Array) -> Array:
    """Put the probabilities (categories, R, Q) in the rows of the categories' rising `numbers`, with zeros between."""
    spread = np.zeros((numbers[-1] + 1, *probabilities.shape[1:]))
    spread[numbers] = probabilities
    return spread


def _tabulate_group(items: Items, grid: Grid, group: int, members: Array, numbers: list[Array] | None) -> _Group:
    _, weights = grid.group_axis(group)
    padded = category_probabilities(items.link, items.intercepts[members], items.slopes[members] @ grid.plane(group))
    probabilities = []
    for item_probabilities, n_categories in zip(padded, items.n_categories[members], strict=True):
        probabilities.append(item_probabilities[:n_categories].reshape(n_categories, len(weights), -1))
    if numbers is not None:
        probabilities = [_by_number(each, numbers[item]) for item, each in zip(members, probabilities, strict=True)]
    return _Group(members, probabilities, weights)


class SumDistribution:
    """The distribution of the sum over the items marked in `included` (J,), on a grid of this `level` of fineness.

    `numbers` has what each category of each item counts for, in rising order. By default that is 0, 1, 2 and so on.
    """

    def __init__(self, items: Items, included: Array, level: int, numbers: list[Array] | None = None) -> None:
        grid = Grid.for_items(items, level)
        self.nodes, self.weights = grid.axis(0)
        self.groups = []
        for group, all_members in items.members():
            members = all_members[included[all_members]]
            if len(members):
                self.groups.append(_tabulate_group(items, grid, group, members, numbers))
        # The distribution (sums, Q) of each group's sum given the general factor. The product with the weights
        # integrates the group factor out.
        self.group_sums = [group.weights @ reduce(_convolve, group.probabilities) for group in self.groups]

    def given_general(self) -> Array:
        """Return the probability (sums, Q) of each sum at each of the general factor's nodes."""
        return reduce(_convolve, self.group_sums)

    def joint_with_rest_scores(self) -> Iterator[tuple[int, Array]]:
        """Yield each item, and the probability (categories, sums) of each answer to it with each sum of the others."""
        # Each convolution starts from its factor's weights, so that a plain sum over the nodes integrates it out.
        sums_of_other_groups = _convolve_all_but_one(self.group_sums, self.weights[None])
        for group, other_groups in zip(self.groups, sums_of_other_groups, strict=True):
            plane_shape = group.probabilities[0].shape[1:]
            group_weights = np.broadcast_to(group.weights[:, None], (1, *plane_shape))
            sums_of_other_members = _convolve_all_but_one(group.probabilities, group_weights)
            members = zip(group.members.tolist(), group.probabilities, sums_of_other_members, strict=True)
            for item, probabilities, other_members in members:
                yield item, _joint_with_rest_score(probabilities, other_members, other_groups)


def _joint_with_rest_score(probabilities: Array, other_members: Array, other_groups: Array) -> Array:
    """Integrate both factors out of the probability of one item's answer and the sum of all the other items.

    `probabilities` (categories, R, Q) are the item's. `other_members` (sums, R, Q) is the distribution of the rest of
    its group times the group factor's weights, and `other_groups` (sums, Q) that of the remaining items times the
    general factor's.
    """
    # The matrix product sums over the group factor, and leaves (categories, sums within the group, Q).
    given_general = (probabilities.transpose(2, 0, 1) @ other_members.transpose(2, 1, 0)).transpose(1, 2, 0)
    rest_scores = np.add.outer(np.arange(len(other_members)), np.arange(len(other_groups))).ravel()
    by_answer = []
    for within_group in given_general:
        by_pair_of_sums = within_group @ other_groups.T
        by_answer.append(np.bincount(rest_scores, by_pair_of_sums.ravel()))
    return np.array(by_answer)


def score_moments_by_sum(items: Items, numbers: list[Array]) -> tuple[Array, Array, Array]:
    """Return each sum's probability, and the posterior mean and standard deviation of the general factor given it.

    The sums are those of the categories' `numbers`, from 0 up. One that cannot occur has NaN for its moments.
    """
    distribution = SumDistribution(items, included=np.ones(len(items.groups), dtype=bool), level=1, numbers=numbers)
    joint = distribution.given_general() * distribution.weights
    probabilities = joint.sum(axis=1)
    posterior = joint / np.where(probabilities > 0, probabilities, np.nan)[:, None]
    means = posterior @ distribution.nodes
    variances = posterior @ distribution.nodes**2 - means**2
    return probabilities, means, np.sqrt(np.maximum(variances, 0.0))
