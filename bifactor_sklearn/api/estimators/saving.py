"""Save a fitted estimator to a model file, and load it again.

The content of a file is the estimator's class name, its parameters, its `set_output` choice and its fitted state. The
document around that content is the business of `storage.model_file`.
"""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ...core.findings import Finding, announce
from ..storage import format_1
from ..storage.json_values import NotEncodable, decode_fields, encode, encode_fields
from ..storage.model_file import damaged_file_error, read_model_file, write_model_file
from .access import fit_of, unfrozen
from .attributes import is_fitted_attribute
from .base import BifactorEstimator
from .confirmatory import ConfirmatoryBifactor
from .correlated import CorrelatedFactors
from .exact import ExactBifactorALM
from .exploratory import ExploratoryBifactor
from .graded_irt import GradedBifactorIRT
from .hierarchical import ExactHierarchicalALM
from .multigroup import MultiGroupBifactor
from .regularized import RegularizedBifactor
from .schmid_leiman import SchmidLeiman
from .second_order import SecondOrderFactors

# The estimators that can be saved, and the only ones that can be built from a file.
ESTIMATORS = {
    cls.__name__: cls
    for cls in (
        ConfirmatoryBifactor,
        CorrelatedFactors,
        ExactBifactorALM,
        ExactHierarchicalALM,
        ExploratoryBifactor,
        GradedBifactorIRT,
        MultiGroupBifactor,
        RegularizedBifactor,
        SchmidLeiman,
        SecondOrderFactors,
    )
}


def save_model(model: BifactorEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to a JSON file that every later release can open.

    The file holds the parameters, the estimates and summary moments of the data. It holds no respondent's answers.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package. From a Pipeline or a search, pass the bifactor step or ``best_estimator_``.
    path : str or path-like
        Where to write. The file appears whole or not at all: if the call fails, whatever was there is untouched.

    See Also
    --------
    load_model : Read the file again.
    """
    model = unfrozen(model)
    content = _encode_estimator(model, fitted=model)
    content["output"] = getattr(model, "_sklearn_output_config", {}).get("transform")
    fitted_state = {name: value for name, value in model.__getstate__().items() if is_fitted_attribute(name)}
    content["state"] = encode_fields(fitted_state)
    write_model_file(path, content)


def load_model(path: str | os.PathLike[str]) -> BifactorEstimator:
    """Read a fitted estimator from a file written by `save_model`. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    estimator
        The fitted estimator, of the class that was saved.

    Raises
    ------
    ValueError
        If the file is cut short, was altered, is not a model, or is in a newer format than this release reads.
    """
    content = read_model_file(path)
    try:
        return _decode_fitted_estimator(content)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged_file_error(path) from error


def _encode_estimator(estimator: BifactorEstimator, fitted: BifactorEstimator) -> dict[str, Any]:
    """Return the class name and the parameters of `estimator` as JSON.

    `fitted` holds the fit. It is either `estimator` itself or the `MultiGroupBifactor` around it.
    """
    class_name = type(estimator).__name__
    if ESTIMATORS.get(class_name) is not type(estimator):
        raise TypeError(
            f"save_model takes one of {', '.join(ESTIMATORS)}; got {class_name}. Of a Pipeline or a search, save the "
            "bifactor step or best_estimator_."
        )
    check_is_fitted(fitted)

    parameters = estimator.get_params(deep=False)
    if isinstance(estimator, MultiGroupBifactor):
        inner = parameters.pop("estimator")
        return {
            "estimator": class_name,
            "parameters": encode_fields(parameters),
            "inner": _encode_estimator(inner, fitted),
        }
    return {"estimator": class_name, "parameters": encode_fields(_storable_parameters(parameters, fitted))}


def _storable_parameters(parameters: dict[str, Any], fitted: BifactorEstimator) -> dict[str, Any]:
    """Return the parameters, with a stand-in for each value that a file cannot hold."""
    storable = dict(parameters)
    if isinstance(parameters["random_state"], np.random.RandomState | np.random.Generator):
        storable["random_state"] = fit_of(fitted).seed

    # The fit used up any iterator, so its values are recovered from the results.
    if isinstance(parameters.get("item_groups"), Iterator):
        columns = fit_of(fitted).model.factors.listed_groups
        storable["item_groups"] = [fitted.factor_names_[column] if column >= 0 else None for column in columns]
    if isinstance(parameters["reverse"], Iterator):
        storable["reverse"] = fitted.reliability().attrs["reversed"]

    if callable(parameters.get("rotation")):
        storable["rotation"] = _storable_criterion(parameters["rotation"])
    return storable


def _storable_criterion(criterion: object) -> object:
    """Return a built-in rotation criterion as it is. For a user's own, warn and return only its name."""
    try:
        encode(criterion)
    except NotEncodable:
        name = type(criterion).__name__
        message = (
            f"The criterion {name} is code, so only its name was saved. The loaded model scores and reports as usual; "
            "to refit it or get standard errors, call set_params(rotation=...) first."
        )
        announce([Finding("criterion_not_saved", message)])
        return name
    return criterion


def _decode_unfitted_estimator(content: Any) -> BifactorEstimator:
    parameters = decode_fields(content["parameters"])
    inner = {}
    if "inner" in content:
        inner["estimator"] = _decode_unfitted_estimator(content["inner"])
    return ESTIMATORS[content["estimator"]](**parameters, **inner)


def _decode_fitted_estimator(content: Any) -> BifactorEstimator:
    model = _decode_unfitted_estimator(content)
    fitted_state = decode_fields(content["state"])
    if not all(is_fitted_attribute(name) or name == format_1.RECORD for name in fitted_state):
        raise ValueError("The state holds something other than fitted attributes.")
    # A file's state is the fitted part of a pickle's state, so it is restored, or migrated, in the same way.
    model.__setstate__(vars(model) | fitted_state)
    return model.set_output(transform=content["output"])
