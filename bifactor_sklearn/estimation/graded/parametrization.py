"""Free parameters for the optimizer, and the item parameters that they stand for.

Loadings and thresholds are used instead of slopes and intercepts. A slope that runs away does so along a nearly flat
valley, but its loading reaches the bound briskly. Intercepts stay ordered because their gaps are exponentials.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array, inner
from .items import Items, Link

# Caps an item's combined slope at 7 (probit) or 11.9 (logit).
LOWEST_UNIQUENESS = 0.02
RADIUS = np.sqrt(1 - LOWEST_UNIQUENESS)
ITEM_MODELS = ("graded", "rating_scale")


def _from_gaps(first: Array, log_gaps: Array) -> Array:
    return first + np.concatenate([np.zeros_like(first), np.cumsum(np.exp(log_gaps), axis=-1)], axis=-1)


def _suffix_sums(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class Parametrization:
    """Samejima's graded model, or with `rating_scale` Muraki's: one intercept an item, and shared steps summing to 0.

    The free vector holds the `free` cells of a table (J, 2 + T) of two angles, a first threshold and log gaps, then
    the log gaps of the shared steps. The angles v give loadings ``RADIUS * sin|v| * v / |v|``.
    """

    def __init__(self, groups: Array, n_categories: Array, link: Link, rating_scale: bool) -> None:
        self.groups, self.link, self.rating_scale = groups, link, rating_scale
        self.present = np.arange(n_categories.max() - 1) < n_categories[:, None] - 1
        self.free = np.column_stack([np.ones(len(groups), dtype=bool), groups > 0, self.present])
        self.free[:, 3:] &= not rating_scale
        self.n_own = int(self.free.sum())
        self.size = self.n_own + (self.present.shape[1] - 1 if rating_scale else 0)
        self.owners = np.r_[np.nonzero(self.free)[0], np.full(self.size - self.n_own, len(groups))]

    def pack(self, loadings: Array, thresholds: Array) -> Array:
        """From loadings (J, 2) inside the bound and increasing thresholds (J, T)."""
        length = np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-12)
        angles = loadings / length * np.arcsin(np.minimum(length / RADIUS, 0.999))
        gaps = np.maximum(np.diff(np.where(self.present, thresholds, 0.0), axis=1), 1e-3)
        table = np.column_stack([angles, thresholds[:, 0], np.log(gaps)])
        if not self.rating_scale:
            return table[self.free]
        table[:, 2] = thresholds.mean(axis=1)
        stretch = 1 / np.sqrt(1 - np.minimum(length**2, 0.8))
        return np.r_[table[self.free], np.log((gaps * stretch).mean(axis=0))]

    def _expand(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        table = np.zeros(self.free.shape)
        table[self.free] = x[: self.n_own]
        angle = np.sqrt(inner(table[:, :2], table[:, :2]) + 1e-20)[:, None]
        length = RADIUS * np.sin(angle)
        stretch = self.link.scale / np.sqrt(1 - length**2)
        thresholds = table[:, 2:3] if self.rating_scale else _from_gaps(table[:, 2:3], table[:, 3:])
        return table, angle, length, stretch, thresholds

    def items(self, x: Array) -> Items:
        table, angle, length, stretch, thresholds = self._expand(x)
        intercepts = -stretch * thresholds
        if self.rating_scale:
            steps = _from_gaps(np.zeros(1), x[self.n_own :])
            intercepts = intercepts - self.link.scale * (steps - steps.mean())
        slopes = stretch * length / angle * table[:, :2]
        return Items(np.hstack([slopes, np.where(self.present, intercepts, -np.inf)]), self.groups, self.link)

    def pull_back(self, x: Array, gradient: Array) -> Array:
        """Gradients (..., J, 2 + T) in the item parameters as gradients (..., size) in the free ones."""
        table, angle, length, stretch, thresholds = self._expand(x)
        direction = table[:, :2] / angle
        by_slope, by_intercept = gradient[..., :2], gradient[..., 2:]
        radial = inner(by_slope, direction)[..., None]
        by_stretch = radial * length - (by_intercept * thresholds).sum(axis=-1, keepdims=True)
        by_angle = stretch * (radial + by_stretch * length / (1 - length**2)) * RADIUS * np.cos(angle)
        pulled = np.empty(gradient.shape)
        pulled[..., :2] = by_angle * direction + stretch * length / angle * (by_slope - radial * direction)
        pulled[..., 2:] = -stretch * _suffix_sums(by_intercept)
        pulled[..., 3:] *= np.exp(table[:, 3:])
        by_step = by_intercept.sum(axis=-2)
        by_gap = -self.link.scale * _suffix_sums(by_step - by_step.mean(axis=-1, keepdims=True))[..., 1:]
        shared = by_gap * np.exp(x[self.n_own :]) if self.rating_scale else by_gap[..., :0]
        return np.concatenate([pulled[..., self.free], shared], axis=-1)

    def pulled_information(self, x: Array | None, information: Array) -> Array:
        """A matrix over the flattened item parameters as one over the free ones or, with no `x`, the model's own."""
        pull = self.contract if x is None else partial(self.pull_back, x)
        return pull(pull(information.reshape(-1, *self.free.shape)).T.reshape(-1, *self.free.shape))

    def curvature(self, x: Array, gradient: Array) -> Array:
        """What a function with this `gradient` in the item parameters adds to its Hessian in the free ones, because the
        map between them is curved. It is taken within items, for all of them at once."""
        columns = np.r_[np.nonzero(self.free)[1], np.full(self.size - self.n_own, -1)]
        center, hessian = self.pull_back(x, gradient), np.zeros((self.size, self.size))
        for column in range(columns.max() + 1):
            change = (self.pull_back(x + 1e-6 * (columns == column), gradient) - center) / 1e-6
            hessian[:, columns == column] = change[:, None] * (self.owners[:, None] == self.owners[columns == column])
        return (hessian + hessian.T) / 2

    def damping(self, x: Array) -> Array:
        """To add to such a matrix's diagonal. On the bound a loading's gradient vanishes for every row, though the
        likelihood is curved there."""
        loadings = self.items(x).standardized()[0]
        return 1e-4 + 1e-2 * np.r_[inner(loadings, loadings), 0.0][self.owners] ** 8

    def contract(self, gradient: Array) -> Array:
        """Like `pull_back`, but to the model's own parameters: slopes, intercepts and shared steps, with no bound."""
        if not self.rating_scale:
            return gradient[..., self.free]
        own = gradient.copy()
        own[..., 2] = gradient[..., 2:].sum(axis=-1)
        by_step = gradient[..., 2:].sum(axis=-2)
        return np.concatenate([own[..., self.free], by_step[..., 1:] - by_step[..., :1]], axis=-1)

    def direction(self, index: int) -> Array:
        """The change (J, 2 + T) in the item parameters for a unit step in one of the model's own."""
        change = np.zeros(self.free.shape)
        if index >= self.n_own:
            change[:, 2], change[:, 3 + index - self.n_own] = -1.0, 1.0
            return change
        item, column = np.argwhere(self.free)[index]
        change[item, column : None if self.rating_scale and column == 2 else column + 1] = 1.0
        return change


def on_bound(items: Items) -> Array:
    """Which items' slopes have run to the bound."""
    return items.standardized()[2] < 1.05 * LOWEST_UNIQUENESS
