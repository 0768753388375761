"""Standard errors of a linear fit: from its parameters to the quantities that it reports."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array, inner
from ...core.workers import Workers
from ...estimation.linear.information import Spread, Tangents
from .linear_model import LinearModel
from .rotation_minima import Rerotation

STEP = 1e-5
# From the Jacobian of some quantities in the parameters of `Tangents` to their standard errors.
DeltaMethod: TypeAlias = Callable[[Array], Array]


def plain_errors(tangents: Tangents, delta: DeltaMethod) -> Spread:
    return tangents.spread(delta(tangents.standardizing_jacobian()))


def rotation_jacobian(model: LinearModel, rerotate: Rerotation, workers: Workers) -> Array:
    """Of the rotated loadings, correlations and uniquenesses in the unrotated loadings, by differences."""
    unrotated, adopted = model.parameters().loadings, model.factors.loadings

    def outputs(loadings: Array) -> Array:
        rotated, correlation = rerotate(loadings)
        return np.r_[rotated.ravel(), correlation.ravel(), 1 - inner(rotated @ correlation, rotated)]

    center = outputs(unrotated)
    if np.abs(center[: adopted.size] - adopted.ravel()).max() > 0.01:
        raise ValueError(
            "The loadings are not at a minimum of this estimator's rotation: it did not converge, or its "
            "parameters were changed after fitting. Fit it again."
        )
    cells = workers.track(range(unrotated.size), unrotated.size, "standard errors")
    steps = (STEP * (np.arange(unrotated.size) == cell).reshape(unrotated.shape) for cell in cells)
    return np.array([outputs(unrotated + step) - center for step in steps]).T / STEP


def rotated_errors(model: LinearModel, tangents: Tangents, by_loading: Array, delta: DeltaMethod) -> Spread:
    """`by_loading` is the `rotation_jacobian`."""
    unrotated, adopted = tangents.loadings, model.factors.loadings
    own = tangents.standardizing_jacobian()
    errors = delta(np.vstack([by_loading @ own[: unrotated.size], own[unrotated.size :]]))
    loadings, correlation, uniquenesses, rest = np.split(
        errors, np.cumsum([adopted.size, adopted.shape[1] ** 2, len(adopted)])
    )
    by_pair = tangents.spread(np.r_[np.zeros(unrotated.size), rest]).errors
    return Spread(loadings.reshape(adopted.shape), correlation.reshape(adopted.shape[1], -1), by_pair, uniquenesses)


def second_order_errors(tangents: Tangents, delta: DeltaMethod) -> tuple[Spread, Array, Array]:
    """Of the Schmid-Leiman form, of the first-order loadings and of the second-order ones."""
    own, first, through = tangents.standardizing_jacobian(), tangents.loadings, tangents.phi[0]
    items, factors, n_links = tangents.items, tangents.factors, len(tangents.rows)
    by_first, by_through = own[: len(items)], np.zeros((len(through), tangents.size))
    by_through[tangents.rows] = own[len(items) : len(items) + n_links]
    if n_links < len(through) - 1:
        # Two loadings that were made equal in size share the change in their product.
        by_through[1:] = np.outer([1.0, np.sign(through[1] * through[2])], by_through[1]) / 2
    general = first @ by_through
    np.add.at(general, items, through[factors, None] * by_first)
    rest = np.sqrt(np.maximum(1 - through**2, 1e-12))[factors, None]
    group = rest * by_first - (first[items, factors] * through[factors])[:, None] / rest * by_through[factors]
    jacobians = [own, general, group * (rest > 1e-3), by_through[1:]]
    ends = np.cumsum([len(each) for each in jacobians[:-1]])
    direct, of_general, of_group, of_through = np.split(delta(np.vstack(jacobians)), ends)
    loadings, spread = np.zeros(first.shape), tangents.spread(direct)
    loadings[items, factors] = np.where(rest[:, 0] > 1e-3, of_group, np.nan)
    loadings[:, 0] = of_general
    return (
        replace(spread, loadings=loadings, correlation=np.zeros(tangents.phi.shape)),
        spread.loadings[:, 1:],
        of_through,
    )
