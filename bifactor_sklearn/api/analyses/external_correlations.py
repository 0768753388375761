"""Relations of the factors to variables outside the scale.

Each variable is regressed on the factors' posterior means. Its coefficients b are then those on the factors themselves,
and its correlations with them are Phi @ b, where Phi holds the factors' correlations.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import Array
from ...core.checks import check_between
from ...core.findings import Finding, announce, listing, silence
from ...core.types import Data, Vector
from ...core.workers import one_blas_thread
from ...data.answers.outside_variables import MIN_RESPONDENTS, CodedRows, read_external
from ...data.answers.repeated_people import repeated_people
from ...data.answers.weights import codes_in_weights
from ...estimation.linear.score_regression import Relation, relation
from ...models.common.factors import Factors
from ...models.common.fit import Fit
from ...models.common.model import Scoring
from ...models.linear.linear_fit import LinearFit
from ...models.linear.stand_in import assumed_pattern, measurement, stand_in_variances
from ...models.populations.populations_fit import PopulationsFit
from ...reporting.diagnostics import IRREGULAR_FIT_CODES
from ..estimators.access import fit_of, read_weighted, scoring_of, unfrozen
from ..estimators.base import BifactorEstimator
from ..estimators.linear_base import LinearEstimator

# The findings on a model that also cast doubt on the relations of its factors.
DOUBTFUL_CODES = (*IRREGULAR_FIT_CODES, "collapsed_factor", "undetermined_general_factor", "poor_fit")
# Singular values of the loadings under this count as zero.
RANK_TOL = 1e-6
# Known item parameters have no sampling error, so they are treated as estimates from a sample of this size.
SIZE_FOR_KNOWN_PARAMETERS = 1e9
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
    """Correlate outside variables with the latent factors, without the bias of correlating them with factor scores.

    Factor scores are unreliable, and the score of one factor is contaminated by the others. So correlations with
    scores can be too small, too large or of the wrong sign. This function estimates the correlations with the factors
    themselves. The measurement model is held as it was fitted, so the outside variables do not change what the factors
    measure, as they can when both are fitted in one structural equation model.

    Parameters
    ----------
    model : fitted estimator
        The measurement model, for one population.
    X : array-like or data frame of shape (n_samples, n_items)
        The answers to the items. These are usually the data that the model was fitted to.
    external : data frame, Series or array
        The outside variables, as numbers, with NaN for a missing value. If both it and X have an index, their rows are
        matched by that index. A likely code for no answer, such as -99, gets a warning and is used as it is.
    confidence : float, default=0.95
        The level of the intervals.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights: the number of respondents that each row of X stands for.

    Returns
    -------
    DataFrame
        A row for each variable and factor. The columns are:

        - ``correlation``: the correlation of the variable with the factor.
        - ``se``: its standard error, which allows for the loadings having been estimated.
        - ``lower`` and ``upper``: the limits of its confidence interval.
        - ``coefficient``: the standardized coefficient in the regression of the variable on all the factors. For
          uncorrelated factors it equals the correlation.
        - ``n``: the number of respondents who have a value of the variable.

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
    fit = fit_of(model)
    scoring = scoring_of(model)
    if isinstance(fit, PopulationsFit):
        raise ValueError(
            "external_correlations takes a model of one population. Fit the estimator to each population's rows, or to "
            "all if the items are invariant."
        )
    check_between("confidence", confidence, 0, 1)
    values, weights = read_weighted(model, X, sample_weight)
    outside = read_external(external, X, weights)
    variables = outside.values
    findings = outside.findings + codes_in_weights(weights) + repeated_people(X, values, model.item_names_, weights)
    has_weight = weights > 0
    values = values[has_weight]
    weights = weights[has_weight]

    with one_blas_thread():
        scores = fit.model.posterior(values, scoring).means
        relations = _regress_on_factors(model, scoring, values, scores, variables, weights)
        for coded in outside.coded:
            findings.append(_code_finding(coded, variables[coded.name].to_numpy(), scores, fit.model.factors, weights))
        findings += _check_proportional_loadings(fit, values, weights)
    findings += _check_doubtful_model(fit)
    findings += _check_explained_variance(variables.columns, relations)
    table = _relations_table(relations, fit.model.factors, variables, weights, confidence)
    announce(findings + fit.model.reversed_factor_findings())
    return fit.model.annotated(table)


def _has_full_rank(factors: Factors) -> bool:
    """Return whether the columns of the loadings are independent. If not, the relations are not identified."""
    return bool(np.linalg.matrix_rank(factors.loadings, RANK_TOL) == len(factors.names))


def _regress_on_factors(
    model: BifactorEstimator, scoring: Scoring, values: Array, scores: Array, variables: pd.DataFrame, weights: Array
) -> list[Relation]:
    """Return the relation of each of the `variables` to the factors, from the same rows' answers and factor scores."""
    fit = fit_of(model)
    factors = fit.model.factors
    rotation_options = model._rotation() if isinstance(model, LinearEstimator) else None

    # Estimated item parameters add to the standard errors. A model of known parameters has no evidence, and adds none.
    measurement_model = None
    if fit.evidence is not None and _has_full_rank(factors):
        with silence():
            measurement_model = measurement(fit, values, weights, rotation_options, scoring.workers)
    # If they were estimated from another sample, their part is scaled by that sample's size relative to this one's.
    training_size_ratio = None
    if fit.evidence is not None and not fit.was_fitted_to(values, weights):
        training_size_ratio = fit.evidence.n_samples / weights.sum()

    return [
        relation(
            scores, factors.correlation, variables[name].to_numpy(), weights, measurement_model, training_size_ratio
        )
        for name in variables
    ]


def _relations_table(
    relations: list[Relation], factors: Factors, variables: pd.DataFrame, weights: Array, confidence: float
) -> pd.DataFrame:
    """Return the table of `external_correlations`, with Wald intervals that are cut off at -1 and 1."""
    correlations = np.ravel([regression.correlations for regression in relations])
    if _has_full_rank(factors):
        standard_errors = np.ravel([regression.errors for regression in relations])
    else:
        standard_errors = np.full(len(correlations), np.nan)
    margin = ndtri((1 + confidence) / 2) * standard_errors
    n_respondents = weights @ variables.notna().to_numpy()
    columns = {
        "correlation": correlations,
        "se": standard_errors,
        "lower": np.clip(correlations - margin, -1, 1),
        "upper": np.clip(correlations + margin, -1, 1),
        "coefficient": np.ravel([regression.coefficients for regression in relations]),
        "n": np.repeat(n_respondents, len(factors.names)),
    }
    index = pd.MultiIndex.from_product([variables.columns, factors.names], names=["variable", "factor"])
    table = pd.DataFrame(columns, index=index)
    table.attrs["note"] = NOTE
    return table


def _code_finding(coded: CodedRows, variable: Array, scores: Array, factors: Factors, weights: Array) -> Finding:
    """Warn of likely codes in a `variable` (n,), and give the correlation that they change most."""
    without_codes = np.where(coded.rows, np.nan, variable)
    is_left = ~np.isnan(without_codes)
    if weights[is_left].sum() < MIN_RESPONDENTS or np.ptp(variable[is_left]) == 0:
        effect = "the correlations show little but who has it"
    else:
        as_given = relation(scores, factors.correlation, variable, weights, None, None).correlations
        corrected = relation(scores, factors.correlation, without_codes, weights, None, None).correlations
        k = np.abs(as_given - corrected).argmax()
        effect = (
            f"the correlation with {factors.names[k]} is {as_given[k]:.2f}, against {corrected[k]:.2f} without those "
            "rows"
        )
    message = (
        f"Column {coded.name!r} of external holds {coded.codes} in {coded.rows.sum():,} row(s), which looks like a "
        f"code for no answer. It was taken as a real value, so {effect}. If it is a code, set it to NaN, as with "
        f"column.mask(column.isin([{coded.codes}]))."
    )
    return Finding("missing_code", message, kind="data")


def _check_proportional_loadings(fit: Fit, values: Array, weights: Array) -> list[Finding]:
    """Warn if the general and group loadings are so nearly proportional that the relations are hardly identified.

    Known item parameters have no sampling error of their own, so only exact proportionality counts against them.
    """
    n_samples = SIZE_FOR_KNOWN_PARAMETERS if fit.evidence is None else fit.evidence.n_samples
    with silence():
        sampling_variances = stand_in_variances(fit.model, values, weights, n_samples)
    factors = fit.model.factors
    is_rotated = isinstance(fit, LinearFit) and fit.rotation is not None
    if not is_rotated:
        factors = replace(factors, free=assumed_pattern(factors))
    proportionality = factors.proportionality(sampling_variances)
    if proportionality is None:
        return []
    advice = "The correlations of CorrelatedFactors with the same groups are identified."
    return proportionality.findings("outside relations", advice)


def _check_doubtful_model(fit: Fit) -> list[Finding]:
    codes = [finding.code for finding in fit.findings if finding.code in DOUBTFUL_CODES]
    if not codes:
        return []
    message = (
        f"The model itself is doubtful ({listing(dict.fromkeys(codes))}), and so are its factors' relations and "
        "their errors. See its summary()."
    )
    return [Finding("irregular_errors", message)]


def _check_explained_variance(names: pd.Index, relations: list[Relation]) -> list[Finding]:
    """Warn of the variables whose R-squared on the factors exceeds 1."""
    improper = []
    for name, regression in zip(names, relations, strict=True):
        r_squared = regression.coefficients @ regression.correlations
        if r_squared > 1:
            improper.append(name)
    if not improper:
        return []
    message = (
        f"The factors would explain more than all the variance of {listing(improper)}. It shares more with the "
        "items than the factors do, as a sum of those items would, or a factor is too weak to relate to anything."
    )
    return [Finding("improper_relation", message)]
