"""Model files: versioned, checked and written atomically."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._version import __version__
from ...core.findings import Finding, announce
from ...core.system import write_whole
from ..storage import format_1
from ..storage.form import FORMAT_VERSION
from ..storage.json_values import NotEncodable, decode, encode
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

FORMAT = "bifactor_sklearn model"
# A model of 2,000 items takes about a tenth of this.
MOST_BYTES = 2**30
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


def _checksum(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _described(model: BifactorEstimator, owner: BifactorEstimator) -> dict[str, Any]:
    """The class and the parameters of `owner`, which is the fitted `model` or the estimator inside it."""
    name = type(owner).__name__
    if ESTIMATORS.get(name) is not type(owner):
        raise TypeError(
            f"save_model takes one of {', '.join(ESTIMATORS)}; got {name}. Of a Pipeline or a search, save the "
            "bifactor step or best_estimator_."
        )
    check_is_fitted(model)
    if not isinstance(owner, MultiGroupBifactor):
        return {"estimator": name, "parameters": _parameters(model, owner.get_params(deep=False))}
    own = {key: encode(value) for key, value in owner.get_params(deep=False).items() if key != "estimator"}
    return {"estimator": name, "parameters": own, "inner": _described(model, owner.estimator)}


def _unfitted(content: Any) -> BifactorEstimator:
    parameters = {name: decode(value) for name, value in content["parameters"].items()}
    inner = {"estimator": _unfitted(content["inner"])} if "inner" in content else {}
    return ESTIMATORS[content["estimator"]](**parameters, **inner)


def _parameters(model: BifactorEstimator, parameters: dict[str, Any]) -> dict[str, Any]:
    if isinstance(parameters["random_state"], np.random.RandomState | np.random.Generator):
        parameters["random_state"] = fit_of(model).seed
    if isinstance(parameters.get("item_groups"), Iterator):  # The fit used it up.
        parameters["item_groups"] = [
            model.factor_names_[k] if k >= 0 else None for k in fit_of(model).model.factors.homes
        ]
    if isinstance(parameters["reverse"], Iterator):
        parameters["reverse"] = model.reliability().attrs["reversed"]
    if callable(parameters.get("rotation")):
        try:
            encode(parameters["rotation"])
        except NotEncodable:
            parameters["rotation"] = type(parameters["rotation"]).__name__
            message = (
                f"The criterion {parameters['rotation']} is code, so only its name was saved. The loaded model scores "
                "and reports as usual; to refit it or get standard errors, call set_params(rotation=...) first."
            )
            announce([Finding("criterion_not_saved", message)])
    return {name: encode(value) for name, value in parameters.items()}


def save_model(model: BifactorEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator as JSON that every later release can open.

    The file holds parameters, estimates and summary moments, and no respondent's answers. It appears whole or not at
    all: if the call fails, whatever was at `path` is untouched.
    """
    model = unfrozen(model)
    content = _described(model, model) | {
        "output": getattr(model, "_sklearn_output_config", {}).get("transform"),
        "state": {key: encode(value) for key, value in model.__getstate__().items() if is_fitted_attribute(key)},
    }
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(content),
    }
    text = json.dumps(header | {"model": content}, allow_nan=False) + "\n"
    if len(text) > MOST_BYTES:
        raise ValueError(
            f"The model would take {len(text):,} bytes, and the limit for a model file is {MOST_BYTES:,}. Keep fewer "
            "minima, as with model.solutions_ = model.solutions_[:10], or use pickle."
        )
    write_whole(path, text.encode())


def load_model(path: str | os.PathLike[str]) -> BifactorEstimator:
    """Read a file written by `save_model`. No code in it is run.

    Raises
    ------
    ValueError
        If the file is cut short, altered, not a model, or from a newer format.
    """
    foreign = f"{path} is not a model written by bifactor_sklearn.save_model."
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > MOST_BYTES:
            raise ValueError(f"{path} has {size:,} bytes, and the limit for a model file is {MOST_BYTES:,}.")
        raw = file.read(2**24)
        if FORMAT.encode() in raw:  # A long file of some other kind is not worth reading to its end.
            raw += file.read()
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        start = f'{{"format": "{FORMAT}"'.encode()
        if FORMAT.encode() in raw[:100] or start.startswith(raw):
            raise ValueError(
                f"{path} is truncated or damaged: its JSON is incomplete. Copy or save it again."
            ) from None
        raise ValueError(f"{foreign} It looks like a pickle." if raw.startswith(b"\x80") else foreign) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(foreign)
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} is in format {version}, from a newer bifactor_sklearn ({document.get('written_by')}); this one "
            f"({__version__}) reads up to format {FORMAT_VERSION}. Upgrade the package."
        )
    damaged = f"{path} is damaged or was edited: it does not hold the model that was saved. Copy or save it again."
    content = document.get("model")
    if version not in range(1, FORMAT_VERSION + 1) or document.get("sha256") != _checksum(content):
        raise ValueError(damaged)
    try:
        return _build(content)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(damaged) from error


def _build(content: Any) -> BifactorEstimator:
    """The file's state is the fitted part of a pickle's, so it is restored, or migrated, in the same way."""
    model = _unfitted(content)
    state = {name: decode(value) for name, value in content["state"].items()}
    if not all(is_fitted_attribute(name) or name == format_1.RECORD for name in state):
        raise ValueError("The state holds something other than fitted attributes.")
    model.__setstate__(vars(model) | state)
    return model.set_output(transform=content["output"])
