"""Standard errors from the observed information, by the delta method. There are J items with up to T thresholds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, delta_method_errors
from ...core.workers import Workers
from .information import observed_information
from .items import Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization, on_bound
from .quadrature import Grid

DIFFERENCE_STEP = 1e-7


class ItemStandardErrors(NamedTuple):
    """The standard errors of the item parameters and of their standardized forms."""

    slopes: Array  # (J, 2)
    intercepts: Array  # (J, T)
    loadings: Array  # (J, 2)
    thresholds: Array  # (J, T)
    uniquenesses: Array  # (J,)


def _estimates(items: Items) -> Array:
    """Flatten, item by item, all that gets a standard error. The order within an item is `ItemStandardErrors`'."""
    loadings, thresholds, uniquenesses = items.standardized()
    table = np.column_stack([items.parameters, loadings, thresholds, uniquenesses])
    return np.where(np.isfinite(table), table, 0.0).ravel()


def _jacobian(items: Items, model: Parametrization, parameters: Array) -> Array:
    """Differentiate `_estimates` in these of the model's parameters, by forward differences."""
    perturbed_estimates = []
    for index in parameters.tolist():
        perturbed = replace(items, parameters=items.parameters + DIFFERENCE_STEP * model.direction(index))
        perturbed_estimates.append(_estimates(perturbed))
    return (np.array(perturbed_estimates) - _estimates(items)).T / DIFFERENCE_STEP


def standard_errors(
    codes: Array, weights: Array, items: Items, model: Parametrization, workers: Workers
) -> ItemStandardErrors:
    """Compute the standard errors of `items`, which are the estimates from these answers.

    An item on the slope bound is not at a stationary point: its slopes are held fixed, and its own standard errors
    are NaN.
    """
    bounded = on_bound(items)
    held = np.zeros(model.free.shape)
    held[bounded, :2] = 1.0
    estimated = np.flatnonzero(model.contract(held) == 0)

    likelihood = MarginalLikelihood(codes, weights, items, Grid.for_items(items, 0), workers)
    information = model.transform_information(None, observed_information(likelihood))[np.ix_(estimated, estimated)]
    jacobian = _jacobian(items, model, estimated)
    n_items, n_boundaries = model.present.shape
    table = delta_method_errors((information + information.T) / 2, jacobian).reshape(n_items, -1)
    table[bounded] = np.nan

    column_ends = np.cumsum([2, n_boundaries, 2, n_boundaries])
    slopes, intercepts, loadings, thresholds, uniquenesses = np.split(table, column_ends, axis=1)
    intercepts[~model.present] = np.nan
    thresholds[~model.present] = np.nan
    return ItemStandardErrors(slopes, intercepts, loadings, thresholds, uniquenesses[:, 0])
