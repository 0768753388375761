"""The distribution of the sum of the category numbers, by Cai's (2015) recursion.

A group's items are convolved at each node of its plane, its factor is integrated out, and the groups are then convolved
at each node of the general factor.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ...core.arrays import Array
from .items import Items, category_curves
from .quadrature import Grid


def turned(items: Items, reverse: Array) -> Items:
    """With the categories of the marked items in the opposite order."""
    parameters = items.parameters.copy()
    for j in np.flatnonzero(reverse):
        steps = 2 + np.isfinite(items.intercepts[j]).sum()
        parameters[j, :steps] = -np.r_[parameters[j, :2], parameters[j, steps - 1 : 1 : -1]]
    return replace(items, parameters=parameters)


def _convolve(first: Array, second: Array) -> Array:
    """Of distributions along the first axis."""
    short, long = sorted([first, second], key=len)
    total = np.zeros((len(long) + len(short) - 1, *long.shape[1:]))
    for shift, chances in enumerate(short):
        total[shift : shift + len(long)] += chances * long
    return total


def _without_each(parts: list[Array], others: Array) -> Iterator[Array]:
    """For each part in turn, the `others` convolved with all the rest. Halving makes that n log n steps."""
    if len(parts) == 1:
        yield others
        return
    half = len(parts) // 2
    yield from _without_each(parts[:half], reduce(_convolve, parts[half:], others))
    yield from _without_each(parts[half:], reduce(_convolve, parts[:half], others))


class Sums:
    """Over the `chosen` items."""

    def __init__(self, items: Items, chosen: Array, level: int) -> None:
        grid = Grid.for_items(items, level)
        self.nodes, self.weights = grid.axis(0)
        self.groups = []
        for group, members in items.members():
            if len(members := members[chosen[members]]):
                own = grid.group_axis(group)[1]
                curves = category_curves(
                    items.link, items.intercepts[members], items.slopes[members] @ grid.plane(group)
                )[0]
                sizes = 1 + np.isfinite(items.intercepts[members]).sum(axis=1)
                shaped = [each[:size].reshape(size, len(own), -1) for each, size in zip(curves, sizes, strict=True)]
                self.groups.append((members, shaped, own))
        self.by_group = [own @ reduce(_convolve, curves) for _, curves, own in self.groups]

    def given_general(self) -> Array:
        """The probability (sums, nodes) of each sum at each of the general factor's nodes."""
        return reduce(_convolve, self.by_group)

    def with_rest(self) -> Iterator[tuple[int, Array]]:
        """Each item, and the probability (categories, sums) of each of its answers with each sum of the others."""
        elsewhere = _without_each(self.by_group, self.weights[None])
        for (members, curves, own), others in zip(self.groups, elsewhere, strict=True):
            rests = _without_each(curves, np.broadcast_to(own[:, None], (1, *curves[0].shape[1:])))
            for item, chances, rest in zip(members.tolist(), curves, rests, strict=True):
                within = (chances.transpose(2, 0, 1) @ rest.transpose(2, 1, 0)).transpose(1, 2, 0)
                pairs = np.add.outer(np.arange(len(rest)), np.arange(len(others))).ravel()
                yield item, np.array([np.bincount(pairs, (each @ others.T).ravel()) for each in within])


def score_moments_by_sum(items: Items) -> tuple[Array, Array, Array]:
    """Each sum's probability, and the posterior mean and standard deviation of the general factor given it."""
    sums = Sums(items, np.ones(len(items.groups), dtype=bool), 1)
    joint = sums.given_general() * sums.weights
    chances = joint.sum(axis=1)
    posterior = joint / np.where(chances > 0, chances, np.nan)[:, None]
    mean = posterior @ sums.nodes
    return chances, mean, np.sqrt(np.maximum(posterior @ sums.nodes**2 - mean**2, 0.0))
