"""A fit as dicts, lists, arrays and public classes, so that nothing stored names a private module.

Each value becomes a dict of its fields, with its kind under "kind". A field that is absent takes its default, so a new
field with a default needs no migration.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..._version import __version__
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...estimation.engine.cells import Cells
from ...estimation.engine.constraints import Constraints
from ...estimation.engine.objective import Information
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.scaled_tests import RobustTest, Scaling
from ...estimation.engine.table import ParameterTable
from ...estimation.layers.layout import Layers
from ...estimation.linear.schmid_leiman import SecondOrder
from ...models.common.evidence import Evidence, GradedEvidence, LinearEvidence
from ...models.common.factors import Factors
from ...models.common.fit import Fit
from ...models.common.model import Continuous, Ordinal
from ...models.graded.graded_fit import GradedFit
from ...models.graded.graded_model import GradedModel
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.linear.rotation_minima import BifactorRotation, FirstOrderMinimum, FirstOrderRotation
from ...models.populations.populations_fit import PopulationsFit
from ...models.populations.populations_model import PopulationsModel
from ...models.regularized.regularized_fit import RegularizedFit, Shrinkage
from . import format_2

# Raise this, and migrate, whenever a stored field changes its name or its meaning.
FORMAT_VERSION = 3
# The keys are stored, so they stay as they are when a class is renamed. Nothing else can be built from a file.
KINDS: dict[str, type] = {
    "bifactor rotation": BifactorRotation,
    "cells": Cells,
    "codebook": Codebook,
    "constraints": Constraints,
    "continuous": Continuous,
    "estimate": Estimate,
    "evidence": Evidence,
    "factors": Factors,
    "fingerprint": Fingerprint,
    "first-order minimum": FirstOrderMinimum,
    "first-order rotation": FirstOrderRotation,
    "graded evidence": GradedEvidence,
    "graded fit": GradedFit,
    "graded model": GradedModel,
    "information": Information,
    "layers": Layers,
    "linear evidence": LinearEvidence,
    "linear fit": LinearFit,
    "linear model": LinearModel,
    "ordinal": Ordinal,
    "parameter table": ParameterTable,
    "populations fit": PopulationsFit,
    "populations model": PopulationsModel,
    "regularized fit": RegularizedFit,
    "robust test": RobustTest,
    "scaling": Scaling,
    "shrinkage": Shrinkage,
    "second order": SecondOrder,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


def _plain(value: Any) -> object:
    """The value with every stored kind in it replaced by a dict."""
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if type(value) not in _NAMES:
        return value
    parts = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return {"kind": _NAMES[type(value)], **parts}


def _built(plain: object) -> Any:
    """The value that `_plain` was given."""
    if isinstance(plain, list):
        return [_built(entry) for entry in plain]
    if not isinstance(plain, dict) or "kind" not in plain:
        return plain
    parts = {name: _built(part) for name, part in plain.items() if name != "kind"}
    return KINDS[plain["kind"]](**parts)


def store(fit: Fit) -> dict[str, object]:
    """The fit in the current format."""
    return {"format_version": FORMAT_VERSION, "fit": _plain(fit)}


def restore(stored: Mapping[str, Any]) -> Fit:
    """The fit that `store` was given, by this release or an earlier one. Format 1 has `format_1.migrate` instead."""
    version = stored["format_version"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"The model is in format {version}, from a newer bifactor_sklearn; this one "
            f"({__version__}) reads up to format {FORMAT_VERSION}. Upgrade the package."
        )
    if version == 2:
        return format_2.migrate(stored["fit"], _built)
    return _built(stored["fit"])
