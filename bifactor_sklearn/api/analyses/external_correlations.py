"""Relations of the factors to variables outside the scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import Array
from ...core.checks import check_between
from ...core.findings import Finding, announce, listing, silence
from ...core.types import Data, Vector
from ...core.workers import one_blas_thread
from ...data.answers.outside_variables import read_external
from ...estimation.engine.score_regression import relation
from ...models.common.fit import Fit
from ...models.linear.linear_fit import LinearFit
from ...models.linear.stand_in import assumed_pattern, measurement, stand_in_variances
from ...models.populations.populations_fit import PopulationsFit
from ...reporting.diagnostics import UNSOUND_ERRORS
from ..estimators.access import fit_of, read_weighted, scoring_of, unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.linear_base import LinearEstimator

DOUBTFUL = (*UNSOUND_ERRORS, "collapsed_factor", "undetermined_general_factor", "poor_fit")
INSTEAD = "The correlations of CorrelatedFactors with the same groups are identified."
NOTE = (
    "Correlations are with the factors themselves, and coefficients are standardized ones on all factors at once. Both "
    "assume that a variable is related to the items only through the factors."
)


def external_correlations(
    model: BifactorEstimator,
    X: Data,
    external: Data | Vector,
    *,
    confidence: float = 0.95,
    sample_weight: Vector | None = None,
) -> pd.DataFrame:
    """Correlate outside variables with the factors, free of the bias of correlating them with factor scores.

    Scores are unreliable, and those of different factors are mixed with each other, so their correlations can be too
    small, too large or of the wrong sign. The model is held as fitted, so the variables do not change what it measures.

    Parameters
    ----------
    model : fitted estimator
    X : array-like or data frame of shape (n_samples, n_items)
        Usually the training data.
    external : data frame, Series or array
        Numbers, with NaN for a gap. If both it and X have an index, rows are matched by that.
    confidence : float, default=0.95
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies of X's rows.

    Returns
    -------
    DataFrame
        By variable and factor: ``correlation``, its ``se``, which allows for the estimated loadings, ``lower`` and
        ``upper``; the standardized ``coefficient`` in the variable's regression on all factors, which for uncorrelated
        ones is the correlation; and ``n``, the respondents who have the variable.

    Examples
    --------
    >>> from bifactor_sklearn import CorrelatedFactors, external_correlations
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> X = tests.data.iloc[:, :19]
    >>> table = external_correlations(CorrelatedFactors(tests.item_groups[:19]).fit(X), X, tests.people["age_months"])
    >>> print(table["correlation"].round(1).iloc[1:3].tolist())
    [-0.2, 0.2]
    """
    model = unfrozen(model)
    if not isinstance(model, BifactorEstimator):
        raise TypeError(
            f"Expected a fitted bifactor estimator; got {type(model).__name__}. Of a Pipeline, pass the last step."
        )
    fit, scoring = fit_of(model), scoring_of(model)
    if isinstance(fit, PopulationsFit):
        raise ValueError(
            "external_correlations takes a model of one population. Fit the estimator to each population's rows, or to "
            "all if the items are invariant."
        )
    check_between("confidence", confidence, 0, 1)
    values, weights = read_weighted(model, X, sample_weight)
    outside, findings = read_external(external, X, weights)
    values, outside, weights = values[weights > 0], outside[weights > 0], weights[weights > 0]
    factors = fit.model.factors
    with one_blas_thread():
        scores = fit.model.posterior(values, scoring).means
        identified = np.linalg.matrix_rank(factors.loadings, 1e-6) == len(factors.names)
        options = model._rotation() if isinstance(model, LinearEstimator) else None
        with silence():
            measured = (
                measurement(fit, values, weights, options, scoring.workers) if identified and fit.evidence else None
            )
        training = (
            None
            if fit.evidence is None or fit.was_fitted_to(values, weights)
            else fit.evidence.n_samples / weights.sum()
        )
        relations = [
            relation(scores, factors.correlation, outside[name].to_numpy(), weights, measured, training)
            for name in outside
        ]
        findings += _doubts(fit, values, weights)
    correlations, errors = (
        np.ravel([each.correlations for each in relations]),
        np.ravel([each.errors for each in relations]),
    )
    errors = errors if identified else np.full(len(errors), np.nan)
    margin = ndtri((1 + confidence) / 2) * errors
    columns = {
        "correlation": correlations,
        "se": errors,
        "lower": np.clip(correlations - margin, -1, 1),
        "upper": np.clip(correlations + margin, -1, 1),
        "coefficient": np.ravel([each.coefficients for each in relations]),
        "n": np.repeat(weights @ outside.notna().to_numpy(), len(factors.names)),
    }
    table = pd.DataFrame(
        columns, pd.MultiIndex.from_product([outside.columns, factors.names], names=["variable", "factor"])
    )
    table.attrs["note"] = NOTE
    if improper := [
        name for name, each in zip(outside, relations, strict=True) if each.coefficients @ each.correlations > 1
    ]:
        message = (
            f"The factors would explain more than all the variance of {listing(improper)}. It shares more with the "
            "items than the factors do, as a sum of those items would, or a factor is too weak to relate to anything."
        )
        findings.append(Finding("improper_relation", message))
    announce(findings)
    return table


def _doubts(fit: Fit, values: Array, weights: Array) -> list[Finding]:
    """Known item parameters have no error of their own, so only exact proportionality counts against them."""
    with silence():
        sampling_variances = stand_in_variances(
            fit.model, values, weights, 1e9 if fit.evidence is None else fit.evidence.n_samples
        )
    rotated, factors = isinstance(fit, LinearFit) and fit.rotation is not None, fit.model.factors
    ratio = (factors if rotated else replace(factors, free=assumed_pattern(factors))).proportionality(
        sampling_variances
    )
    findings = [] if ratio is None else ratio.findings("outside relations", INSTEAD)
    if codes := [found.code for found in fit.findings if found.code in DOUBTFUL]:
        message = (
            f"The model itself is doubtful ({listing(dict.fromkeys(codes))}), and so are its factors' relations and "
            "their errors. See its summary()."
        )
        findings.append(Finding("irregular_errors", message))
    return findings
