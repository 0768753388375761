"""Migrate an estimator that was stored in format 1.

Pickles and model files of that format both hold the estimator's public attributes, and a dict named `_record` with
whatever else the fit needed. The keys that are read here are fixed by those files.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr

from ...data.answers.categories import edges
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...estimation.linear.sample import POLYCHORIC
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.linear.zero_patterns import free_pattern
from ...estimation.rotation.options import RotationOptions
from ...models.common.evidence import GradedEvidence, LinearEvidence
from ...models.common.factors import Factors
from ...models.common.fit import Fit
from ...models.common.model import Continuous, Ordinal
from ...models.graded.graded_fit import GradedFit
from ...models.graded.graded_model import GradedModel
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.linear.rotation_minima import BifactorRotation, FirstOrderMinimum, FirstOrderRotation, Rotation

RECORD = "_record"
# An estimator's parameters and attributes, by name.
State: TypeAlias = Mapping[str, Any]


def migrate(state: State) -> Fit:
    """Build the fit of an estimator from its parameters and attributes in format 1."""
    record = state[RECORD]
    codebook = Codebook(state["item_names_"], record["labels"], record["levels"])
    factors = Factors(
        names=state["factor_names_"],
        loadings=state["loadings_"],
        correlation=state["factor_correlation_"],
        uniquenesses=state["uniquenesses_"],
        item_groups=state["item_groups_"],
    )
    shared_fields = {
        "n_parameters": state["n_parameters_"],
        "findings": state["diagnostics_"],
        "log_likelihood": state.get("log_likelihood_"),
        "n_iter": state.get("n_iter_"),
        "converged": state.get("converged_"),
        "solutions": state.get("solutions_"),
        "selection": state.get("selection_"),
        "seed": record["seed"],
        "migrated": True,
    }
    if _is_graded(state):
        return GradedFit(
            model=_graded_model(state, codebook, factors),
            evidence=_graded_evidence(state),
            marginal_reliability=state.get("marginal_reliability_"),
            **shared_fields,
        )
    return LinearFit(
        model=_linear_model(state, codebook, factors),
        evidence=_linear_evidence(state),
        method=record["method"],
        df=record["df"],
        rotation=_rotation(state),
        **shared_fields,
    )


def recorded_parameters(state: State) -> dict[str, str]:
    """Return the few parameters for which format 1 shows the value that they had at the time of the fit."""
    record = state[RECORD]
    if _is_graded(state):
        item_model = "rating_scale" if record["rating_scale"] else "graded"
        return {"link": record["link"], "item_model": item_model}
    correlation = "pearson" if state["likelihood_"] == "density" else "polychoric"
    return {"method": record["method"], "correlation": correlation}


def _is_graded(state: State) -> bool:
    """Tell an item response model from a linear one: only its record has a link function."""
    return "link" in state[RECORD]


def _graded_model(state: State, codebook: Codebook, factors: Factors) -> GradedModel:
    record = state[RECORD]
    free = free_pattern(factors.item_groups, factors.n_groups + 1)
    return GradedModel(
        codebook,
        replace(factors, free=free),
        Ordinal(state["thresholds_"]),
        slopes=state["slopes_"],
        intercepts=state["intercepts_"],
        link=record["link"],
        rating_scale=record["rating_scale"],
        n_quadrature=state["n_quadrature_"],
    )


def _graded_evidence(state: State) -> GradedEvidence | None:
    """Return what the fit kept of its data, or None for a model that was built from known parameters."""
    record = state[RECORD]
    if "moments" not in record:
        return None
    n_samples = state["n_samples_"]
    fingerprint = Fingerprint.of_counts(record["counts"], n_samples)
    return GradedEvidence(n_samples, fingerprint, record["counts"], *record["moments"])


def _linear_model(state: State, codebook: Codebook, factors: Factors) -> LinearModel:
    record = state[RECORD]
    margins: Continuous | Ordinal
    if state["likelihood_"] == "pattern":
        margins = Ordinal(state["thresholds_"])
    else:
        margins = Continuous(state["mean_"], state["scale_"], record.get("means_assumed", False))
    return LinearModel(
        codebook,
        replace(factors, free=record.get("free"), parents=record.get("parents")),
        margins,
        oblique=record.get("oblique", False),
        unrotated=state.get("unrotated_loadings_"),
    )


def _linear_evidence(state: State) -> LinearEvidence:
    record = state[RECORD]
    return LinearEvidence(
        state["n_samples_"],
        _linear_fingerprint(state),
        correlation=state["sample_correlation_"],
        scale=record["sample_scale"],
        polychoric=record["untestable"] == POLYCHORIC,
        has_gaps=record["has_gaps"],
        saturated=record["saturated"],
        baseline=record["baseline"],
        untestable=record["untestable"],
    )


def _linear_fingerprint(state: State) -> Fingerprint:
    """Recover as much of the data's fingerprint as format 1 allows. The other parts are None."""
    record = state[RECORD]
    if state["likelihood_"] == "pattern":
        cumulative_proportions = ndtr(edges(state["thresholds_"]))
        category_proportions = np.diff(cumulative_proportions, axis=1)
        return replace(Fingerprint.of_counts(category_proportions, 1.0), baseline=None)
    if record["has_gaps"]:
        return Fingerprint(baseline=record["baseline"] / state["n_samples_"], mean=None, pairs=None)
    return Fingerprint.of_moments(state["mean_"], record["sample_scale"], state["sample_correlation_"])


def _rotation(state: State) -> Rotation | None:
    """Return the rotation with all its minima, or None if the model was not rotated."""
    record = state[RECORD]
    if "solution_index_" not in state:
        return None

    # The findings about the adopted solution come right after those that hold for every solution.
    start = record["n_lasting_findings"]
    stop = start + record["n_adopted_findings"]
    shared_fields = {
        "name": RotationOptions(state["rotation"], oblique=False, normalize=False).name,
        "index": state["solution_index_"],
        "findings": state["diagnostics_"][start:stop],
    }
    if "signs" in record:
        return BifactorRotation(
            oblique=state["oblique"], signs=record["signs"], target=state.get("target_"), **shared_fields
        )
    minima = [_first_order_minimum(stored) for stored in record["orders"]]
    return FirstOrderRotation(minima=minima, max_iter=state["max_iter"], **shared_fields)


def _first_order_minimum(stored: Mapping[str, Any]) -> FirstOrderMinimum:
    model = SecondOrder(stored["first_order"], stored["correlation"], stored["second_order"], stored["converged"])
    return FirstOrderMinimum(model, stored.get("turn"), stored.get("log_likelihood"))
