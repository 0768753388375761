"""Find out by trial whether a criterion is sound, and which reorderings and sign flips leave it unchanged."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .criteria import CriterionLike


@dataclass(frozen=True)
class Symmetry:
    """What a criterion does not care about."""

    ignores_first: bool  # the first column is a general factor
    fixed: int  # this many leading columns keep their places; the rest can be permuted
    sign_free: Array  # which columns can be reflected


def examine(criterion: CriterionLike, n_items: int, n_factors: int) -> Symmetry:
    """Try the criterion on a random matrix, refusing it if its shapes or its gradient are wrong."""
    if not callable(criterion) or isinstance(criterion, type):
        raise ValueError(
            f"A rotation criterion must be an object such as BiGeomin() or Quartimin(); got {criterion!r}."
        )
    point, direction = np.random.default_rng(0).uniform(-0.7, 0.7, (2, n_items, n_factors))
    columns, h = np.arange(n_factors), 1e-6
    trials = [point, point + h * direction, point - h * direction, np.roll(point, 1, axis=1)]
    trials.append(point[:, np.r_[0, np.roll(columns[1:], 1)]])
    stack = np.concatenate([trials, point * (1 - 2 * np.eye(n_factors))[:, None, :]])
    problem = (
        f"{criterion!r} must take loadings of shape (..., n_items, n_factors) and return values of shape (...) and "
        "gradients shaped like the loadings. Sum over axis=(-2, -1), not over the whole array."
    )
    try:
        values, gradients = criterion(stack)
    except (TypeError, IndexError) as error:
        raise ValueError(problem) from error
    if np.shape(values) != stack.shape[:1] or np.shape(gradients) != stack.shape:
        raise ValueError(problem)
    numeric, claimed = (values[1] - values[2]) / (2 * h), np.sum(gradients[0] * direction)
    if not abs(numeric - claimed) <= 1e-4 * np.abs(gradients[0] * direction).sum() + 1e-8 * abs(values[0]):
        raise ValueError(
            f"The gradient of {criterion!r} does not match its value: along one direction it gives {claimed:.6g} where "
            f"finite differences give {numeric:.6g}. Check it for a missing constant."
        )
    same = np.isclose(values, values[0], rtol=1e-10, atol=0)
    ignores_first = n_factors > 1 and not gradients[0][:, 0].any()
    fixed = 0 if same[3] and same[4] and not ignores_first else 1 if same[4] else n_factors
    return Symmetry(ignores_first, fixed, same[5:])
