"""Convert between an estimator's attributes and the state that a pickle or a model file holds.

The state has the fit in its stored form, which names no private module, in place of the attributes that come from it.
"""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator

from ...models.common.fit import Fit
from ..storage import format_1
from ..storage.form import restore, store
from .attributes import public_attributes
from .settings import record_settings


def state_with_stored_fit(attributes: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
    """Return the state of a fitted estimator that has these attributes."""
    from_fit = public_attributes(fit)
    state = {name: value for name, value in attributes.items() if name not in from_fit}
    state["_fit"] = store(fit)
    return state


def state_with_defaults(cls: type[BaseEstimator], state: Mapping[str, Any]) -> dict[str, Any]:
    """Add the default of each constructor parameter that the state lacks, as that of an older release may."""
    parameters = inspect.signature(cls.__init__).parameters
    defaults = {
        name: parameter.default for name, parameter in parameters.items() if parameter.default is not parameter.empty
    }
    return defaults | dict(state)


def fit_from_state(estimator: BaseEstimator, state: Mapping[str, Any]) -> Fit | None:
    """Return the fit that a state of any format holds, or None. The estimator must have its parameters already."""
    if format_1.RECORD in state:
        parameters_at_fit = estimator.get_params(deep=False) | format_1.recorded_parameters(state)
        return replace(format_1.migrate(state), settings=record_settings(parameters_at_fit))
    if "_fit" in state:
        return restore(state["_fit"])
    return None
