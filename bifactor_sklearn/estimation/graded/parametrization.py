"""Free parameters for the optimizer, and the item parameters that they stand for.

Loadings and thresholds are used instead of slopes and intercepts. A slope that runs away does so along a nearly flat
valley, but its loading reaches the bound briskly. Intercepts stay ordered because their increments are exponentials.

There are J items with up to T thresholds each. Three sets of parameters occur:

- The item parameters are the table (J, 2 + T) of `Items`: two slopes and the intercepts.
- The free parameters `x` are the optimizer's, and may take any real values.
- The model's parameters are as many as the free ones, but on the scale of the item parameters: the slopes, the
  intercepts and, in the rating scale model, the shared steps. Standard errors and tests are based on these.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, inner
from .items import Items, Link

ITEM_MODELS = ("graded", "rating_scale")

# Caps an item's combined slope at 7 (probit) or 11.9 (logit).
LOWEST_UNIQUENESS = 0.02
MAX_LOADING_LENGTH = np.sqrt(1 - LOWEST_UNIQUENESS)
# A uniqueness below this multiple of the lowest counts as being on the bound.
BOUND_MARGIN = 1.05

# These keep the direction of an item's two loadings defined when both are zero.
LOWEST_LENGTH = 1e-12
LOWEST_SQUARED_ANGLE = 1e-20
# Starting values stay off the bound, where the gradient vanishes, and keep their thresholds apart.
HIGHEST_START_SINE = 0.999
LOWEST_START_INCREMENT = 1e-3
# No item counts with a higher communality than this in the starting values of the shared steps.
HIGHEST_STEP_COMMUNALITY = 0.8

DIFFERENCE_STEP = 1e-6
# Every parameter gets the first damping. The second is multiplied by a high power of the item's communality, and so
# matters only near the bound.
BASE_DAMPING = 1e-4
BOUND_DAMPING = 1e-2
BOUND_DAMPING_POWER = 8


def _from_increments(first: Array, log_increments: Array) -> Array:
    """Build increasing values along the last axis, from the first one and the logarithms of the increments."""
    rises = np.cumsum(np.exp(log_increments), axis=-1)
    return first + np.concatenate([np.zeros_like(first), rises], axis=-1)


def _suffix_sums(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class _Unpacked(NamedTuple):
    """The quantities on the way from the free parameters to the item parameters."""

    table: Array  # (J, 2 + T): the angles v, the first threshold and the log increments
    angle: Array  # (J, 1): |v|
    length: Array  # (J, 1): the length of the item's two loadings, which is the root of its communality
    response_std: Array  # (J, 1): the standard deviation of the underlying response; slopes are loadings times this
    thresholds: Array  # (J, T), or (J, 1) in the rating scale model


class Parametrization:
    """Samejima's graded model, or with `rating_scale` Muraki's: one intercept an item, and shared steps summing to 0.

    The free vector holds the `free` cells of a table (J, 2 + T) of two angles, a first threshold and log increments,
    and then the log increments of the shared steps. The angles v give loadings ``MAX_LOADING_LENGTH * sin|v| v / |v|``.
    """

    def __init__(self, groups: Array, n_categories: Array, link: Link, rating_scale: bool) -> None:
        self.groups = groups
        self.link = link
        self.rating_scale = rating_scale
        n_items = len(groups)
        n_boundaries = int(n_categories.max()) - 1
        self.present = np.arange(n_boundaries) < n_categories[:, None] - 1  # (J, T): the thresholds that an item has
        self.free = np.column_stack([np.ones(n_items, dtype=bool), groups > 0, self.present])
        n_shared = 0
        if rating_scale:
            self.free[:, 3:] = False
            n_shared = n_boundaries - 1
        self.n_unshared = int(self.free.sum())  # the number of parameters that belong to a single item
        self.size = self.n_unshared + n_shared
        free_items, _ = np.nonzero(self.free)
        self.owners = np.r_[free_items, np.full(n_shared, n_items)]  # each parameter's item, or J for a shared step

    def pack(self, loadings: Array, thresholds: Array) -> Array:
        """Return the free parameters for loadings (J, 2) inside the bound and increasing thresholds (J, T)."""
        length = np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), LOWEST_LENGTH)
        sine = np.minimum(length / MAX_LOADING_LENGTH, HIGHEST_START_SINE)
        angles = loadings / length * np.arcsin(sine)
        increments = np.diff(np.where(self.present, thresholds, 0.0), axis=1)
        increments = np.maximum(increments, LOWEST_START_INCREMENT)
        table = np.column_stack([angles, thresholds[:, 0], np.log(increments)])
        if not self.rating_scale:
            return table[self.free]
        table[:, 2] = thresholds.mean(axis=1)
        response_std = 1 / np.sqrt(1 - np.minimum(length**2, HIGHEST_STEP_COMMUNALITY))
        shared_increments = (increments * response_std).mean(axis=0)
        return np.r_[table[self.free], np.log(shared_increments)]

    def _unpack(self, x: Array) -> _Unpacked:
        table = np.zeros(self.free.shape)
        table[self.free] = x[: self.n_unshared]
        angles = table[:, :2]
        angle = np.sqrt(inner(angles, angles) + LOWEST_SQUARED_ANGLE)[:, None]
        length = MAX_LOADING_LENGTH * np.sin(angle)
        response_std = self.link.scale / np.sqrt(1 - length**2)
        first_threshold = table[:, 2:3]
        thresholds = first_threshold if self.rating_scale else _from_increments(first_threshold, table[:, 3:])
        return _Unpacked(table, angle, length, response_std, thresholds)

    def items(self, x: Array) -> Items:
        """Return the slopes and intercepts that the free parameters stand for."""
        table, angle, length, response_std, thresholds = self._unpack(x)
        slopes = response_std * length / angle * table[:, :2]
        intercepts = -response_std * thresholds
        if self.rating_scale:
            steps = _from_increments(np.zeros(1), x[self.n_unshared :])
            intercepts = intercepts - self.link.scale * (steps - steps.mean())
        intercepts = np.where(self.present, intercepts, -np.inf)
        return Items(np.hstack([slopes, intercepts]), self.groups, self.link)

    def pull_back(self, x: Array, gradient: Array) -> Array:
        """Convert gradients (..., J, 2 + T) in the item parameters into gradients (..., size) in the free ones.

        This is the chain rule through `items` at `x`. A name ``by_y`` is the derivative with respect to y.
        """
        table, angle, length, response_std, thresholds = self._unpack(x)
        by_slope = gradient[..., :2]
        by_intercept = gradient[..., 2:]
        by_table = np.empty(gradient.shape)

        # Along their direction, the angles change the loadings' length, and with it the scale of slopes and
        # intercepts alike. Across it, they only rotate the slopes.
        direction = table[:, :2] / angle
        radial = inner(by_slope, direction)[..., None]
        by_response_std = radial * length - (by_intercept * thresholds).sum(axis=-1, keepdims=True)
        by_length = response_std * (radial + by_response_std * length / (1 - length**2))
        by_angle = by_length * MAX_LOADING_LENGTH * np.cos(angle)
        rotation_rate = response_std * length / angle
        by_table[..., :2] = by_angle * direction + rotation_rate * (by_slope - radial * direction)

        # The first threshold and each increment move all the thresholds from there on.
        by_table[..., 2:] = -response_std * _suffix_sums(by_intercept)
        by_table[..., 3:] *= np.exp(table[:, 3:])

        by_parameter = [by_table[..., self.free]]
        if self.rating_scale:
            by_step = by_intercept.sum(axis=-2)
            by_uncentered_step = by_step - by_step.mean(axis=-1, keepdims=True)
            by_increment = -self.link.scale * _suffix_sums(by_uncentered_step)[..., 1:]
            by_parameter.append(by_increment * np.exp(x[self.n_unshared :]))
        return np.concatenate(by_parameter, axis=-1)

    def transform_information(self, x: Array | None, information: Array) -> Array:
        """Convert an information matrix over the flattened item parameters into one (size, size) over the free ones.

        With no `x` the result is over the model's parameters. Either way it is ``D' information D`` for the Jacobian D.
        """
        chain_rule = self.contract if x is None else partial(self.pull_back, x)
        one_sided = chain_rule(information.reshape(-1, *self.free.shape))
        return chain_rule(one_sided.T.reshape(-1, *self.free.shape))

    def curvature(self, x: Array, gradient: Array) -> Array:
        """Return the term (size, size) that the curvature of `items` adds to a function's Hessian in `x`.

        `gradient` (J, 2 + T) is the function's, in the item parameters. The term is taken within items, by finite
        differences that move one column of the table for all the items at once. The shared steps get zeros.
        """
        _, free_columns = np.nonzero(self.free)
        columns = np.r_[free_columns, np.full(self.size - self.n_unshared, -1)]
        at_x = self.pull_back(x, gradient)
        hessian = np.zeros((self.size, self.size))
        for column in range(columns.max() + 1):
            moved = columns == column
            perturbed = np.where(moved, x + DIFFERENCE_STEP, x)
            change = (self.pull_back(perturbed, gradient) - at_x) / DIFFERENCE_STEP
            same_item = self.owners[:, None] == self.owners[moved]
            hessian[:, moved] = np.where(same_item, change[:, None], 0.0)
        return (hessian + hessian.T) / 2

    def damping(self, x: Array) -> Array:
        """Return what to add (size,) to the diagonal of an information matrix over the free parameters.

        On the bound a loading's gradient vanishes for every row, though the likelihood is curved there.
        """
        loadings = self.items(x).standardized().loadings
        communalities = np.r_[inner(loadings, loadings), 0.0]  # The zero is for the shared steps.
        return BASE_DAMPING + BOUND_DAMPING * communalities[self.owners] ** BOUND_DAMPING_POWER

    def contract(self, gradient: Array) -> Array:
        """Convert gradients (..., J, 2 + T) in the item parameters into gradients (..., size) in the model's.

        The model's parameters have no bound, and the map from them is linear: see `direction`.
        """
        if not self.rating_scale:
            return gradient[..., self.free]
        by_intercept = gradient[..., 2:]
        by_item = gradient.copy()
        by_item[..., 2] = by_intercept.sum(axis=-1)
        by_step = by_intercept.sum(axis=-2)
        return np.concatenate([by_item[..., self.free], by_step[..., 1:] - by_step[..., :1]], axis=-1)

    def direction(self, index: int) -> Array:
        """Return the change (J, 2 + T) in the item parameters for a unit step in one of the model's parameters."""
        change = np.zeros(self.free.shape)
        if index >= self.n_unshared:
            # The steps sum to zero, so the first one falls as any other rises.
            change[:, 2] = -1.0
            change[:, 3 + index - self.n_unshared] = 1.0
            return change
        item, column = np.argwhere(self.free)[index]
        if self.rating_scale and column == 2:
            change[item, 2:] = 1.0
        else:
            change[item, column] = 1.0
        return change


def on_bound(items: Items) -> Array:
    """Mark the items (J,) whose slopes have run to the bound."""
    return items.standardized().uniquenesses < BOUND_MARGIN * LOWEST_UNIQUENESS
