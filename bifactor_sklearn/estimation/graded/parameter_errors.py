"""Standard errors from the observed information."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, delta_errors
from ...core.workers import Workers
from .information import observed_information
from .items import Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization, on_bound
from .quadrature import Grid

STEP = 1e-7


def _outputs(items: Items) -> Array:
    loadings, thresholds, uniquenesses = items.standardized()
    table = np.column_stack([items.parameters, loadings, thresholds, uniquenesses])
    return np.where(np.isfinite(table), table, 0.0).ravel()


def standard_errors(
    codes: Array, weights: Array, items: Items, model: Parametrization, workers: Workers
) -> list[Array]:
    """Of the slopes (J, 2), intercepts, loadings (J, 2), thresholds and uniquenesses.

    An item on the slope bound is not at a stationary point: its slopes are held fixed, and its own errors are NaN.
    """
    likelihood = MarginalLikelihood(codes, weights, items, Grid.for_items(items, 0), workers)
    held = np.zeros(model.free.shape)
    held[on_bound(items), :2] = 1.0
    kept = np.flatnonzero(model.contract(held) == 0)
    information = model.pulled_information(None, observed_information(likelihood))[np.ix_(kept, kept)]
    moved = (replace(items, parameters=items.parameters + STEP * model.direction(index)) for index in kept.tolist())
    jacobian = (np.array([_outputs(each) for each in moved]) - _outputs(items)).T / STEP
    errors = delta_errors((information + information.T) / 2, jacobian).reshape(len(held), -1)
    errors[on_bound(items)] = np.nan
    width = model.present.shape[1]
    slopes, intercepts, loadings, thresholds, uniquenesses = np.split(errors, np.cumsum([2, width, 2, width]), axis=1)
    intercepts[~model.present] = thresholds[~model.present] = np.nan
    return [slopes, intercepts, loadings, thresholds, uniquenesses[:, 0]]
