"""The migration from format 1, whose pickles and files both hold the public attributes and a dict named `_record`."""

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
    """The fit of an estimator with these parameters and attributes. Its record shows which kind it is."""
    record = state[RECORD]
    codebook = Codebook(state["item_names_"], record["labels"], record["levels"])
    solution = (state[name] for name in ("loadings_", "factor_correlation_", "uniquenesses_", "item_groups_"))
    factors = Factors(state["factor_names_"], *solution)
    common = {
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
    if "link" in record:
        model, reliability = _graded_model(state, codebook, factors), state.get("marginal_reliability_")
        return GradedFit(model=model, evidence=_graded_evidence(state), marginal_reliability=reliability, **common)
    return LinearFit(
        model=_linear_model(state, codebook, factors),
        evidence=_linear_evidence(state),
        method=record["method"],
        df=record["df"],
        rotation=_rotation(state),
        **common,
    )


def recorded_parameters(state: State) -> dict[str, str]:
    """The few parameters whose values in the fit the record shows."""
    record = state[RECORD]
    if "link" in record:
        return {"link": record["link"], "item_model": "rating_scale" if record["rating_scale"] else "graded"}
    return {"method": record["method"], "correlation": "pearson" if state["likelihood_"] == "density" else "polychoric"}


def _graded_model(state: State, codebook: Codebook, factors: Factors) -> GradedModel:
    return GradedModel(
        codebook,
        replace(factors, free=free_pattern(factors.item_groups, factors.n_groups + 1)),
        Ordinal(state["thresholds_"]),
        slopes=state["slopes_"],
        intercepts=state["intercepts_"],
        link=state[RECORD]["link"],
        rating_scale=state[RECORD]["rating_scale"],
        n_quadrature=state["n_quadrature_"],
    )


def _graded_evidence(state: State) -> GradedEvidence | None:
    record = state[RECORD]
    if "moments" not in record:
        return None
    fingerprint = Fingerprint.of_counts(record["counts"], state["n_samples_"])
    return GradedEvidence(state["n_samples_"], fingerprint, record["counts"], *record["moments"])


def _linear_model(state: State, codebook: Codebook, factors: Factors) -> LinearModel:
    record = state[RECORD]
    margins: Continuous | Ordinal
    if state["likelihood_"] == "pattern":
        margins = Ordinal(state["thresholds_"])
    else:
        margins = Continuous(state["mean_"], state["scale_"], record.get("means_assumed", False))
    factors = replace(factors, free=record.get("free"), parents=record.get("parents"))
    return LinearModel(codebook, factors, margins, record.get("oblique", False), state.get("unrotated_loadings_"))


def _linear_evidence(state: State) -> LinearEvidence:
    record, n_samples = state[RECORD], state["n_samples_"]
    if state["likelihood_"] == "pattern":
        shares = np.diff(ndtr(edges(state["thresholds_"])), axis=1)
        fingerprint = replace(Fingerprint.of_counts(shares, 1.0), baseline=None)
    elif record["has_gaps"]:
        fingerprint = Fingerprint(record["baseline"] / n_samples, None, None)
    else:
        fingerprint = Fingerprint.of_moments(state["mean_"], record["sample_scale"], state["sample_correlation_"])
    return LinearEvidence(
        n_samples,
        fingerprint,
        correlation=state["sample_correlation_"],
        scale=record["sample_scale"],
        polychoric=record["untestable"] == POLYCHORIC,
        has_gaps=record["has_gaps"],
        saturated=record["saturated"],
        baseline=record["baseline"],
        untestable=record["untestable"],
    )


def _rotation(state: State) -> Rotation | None:
    record = state[RECORD]
    if "solution_index_" not in state:
        return None
    first = record["n_lasting_findings"]
    common = {
        "name": RotationOptions(state["rotation"], False, False).name,
        "index": state["solution_index_"],
        "findings": state["diagnostics_"][first : first + record["n_adopted_findings"]],
    }
    if "signs" in record:
        return BifactorRotation(oblique=state["oblique"], signs=record["signs"], target=state.get("target_"), **common)
    minima = []
    for order in record["orders"]:
        model = SecondOrder(order["first_order"], order["correlation"], order["second_order"], order["converged"])
        minima.append(FirstOrderMinimum(model, order.get("turn"), order.get("log_likelihood")))
    return FirstOrderRotation(minima=minima, max_iter=state["max_iter"], **common)
