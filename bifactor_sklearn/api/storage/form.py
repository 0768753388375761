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
from ...estimation.engine.constraints import Estimate
from ...estimation.engine.sandwich import Robust, Sandwich, Scaling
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
from ...models.populations.tested import Derivatives, Tested
from ...models.regularized.regularized_fit import RegularizedFit, Shrinkage
from ...reporting.fit_indices import ChiSquare

# Raise this, and migrate, whenever a stored field changes its name or its meaning.
FORMAT_VERSION = 2
# The keys are stored, so they stay as they are when a class is renamed. Nothing else can be built from a file.
KINDS: dict[str, type] = {
    "bifactor rotation": BifactorRotation,
    "chi-square": ChiSquare,
    "codebook": Codebook,
    "continuous": Continuous,
    "derivatives": Derivatives,
    "estimate": Estimate,
    "evidence": Evidence,
    "factors": Factors,
    "fingerprint": Fingerprint,
    "first-order minimum": FirstOrderMinimum,
    "first-order rotation": FirstOrderRotation,
    "graded evidence": GradedEvidence,
    "graded fit": GradedFit,
    "graded model": GradedModel,
    "layers": Layers,
    "linear evidence": LinearEvidence,
    "linear fit": LinearFit,
    "linear model": LinearModel,
    "ordinal": Ordinal,
    "populations fit": PopulationsFit,
    "populations model": PopulationsModel,
    "regularized fit": RegularizedFit,
    "robust": Robust,
    "sandwich": Sandwich,
    "scaling": Scaling,
    "shrinkage": Shrinkage,
    "second order": SecondOrder,
    "tested": Tested,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


def _plain(value: Any) -> object:
    if type(value) in _NAMES:
        parts = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
        return {"kind": _NAMES[type(value)], **parts}
    return [_plain(entry) for entry in value] if isinstance(value, list) else value


def _built(plain: object) -> Any:
    if isinstance(plain, dict) and "kind" in plain:
        return KINDS[plain["kind"]](**{name: _built(part) for name, part in plain.items() if name != "kind"})
    return [_built(entry) for entry in plain] if isinstance(plain, list) else plain


def store(fit: Fit) -> dict[str, object]:
    return {"format_version": FORMAT_VERSION, "fit": _plain(fit)}


def restore(stored: Mapping[str, Any]) -> Fit:
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"The model is in format {stored['format_version']}, from a newer bifactor_sklearn; this one "
            f"({__version__}) reads up to format {FORMAT_VERSION}. Upgrade the package."
        )
    return _built(stored["fit"])
