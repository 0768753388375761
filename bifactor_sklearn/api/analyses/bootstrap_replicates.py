"""One replicate of the bootstrap: resample the respondents, refit the model, and align it to the estimate.

The "estimate" is the fit to the data as they were given. n is the number of rows, J that of items and K that of
factors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ...core.arrays import Array
from ...estimation.rotation.solutions import Arrangement
from ...models.common.factors import Factors
from ...models.common.fit import Fit
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_fit import PopulationsFit
from ...models.populations.populations_model import PopulationsModel
from ...models.regularized.regularized_fit import RegularizedFit
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .pattern_scorer import quiet_fit


@dataclass(frozen=True, eq=False)
class Resampling:
    """What all the replicates of one bootstrap have in common."""

    template: BifactorEstimator  # the unfitted estimator, of which each replicate fits a copy
    estimate: Fit
    answers: pd.DataFrame  # (n, J) as numbers; with several populations, a further column says which each row is in
    weights: Array  # (n,) the frequencies of the rows
    strata: Array  # (n,) respondents are resampled within each of these
    keys: Array  # (J, K) the estimate's weight, +1 or -1, for each item of the total score and of each subscale
    raw: bool  # whether reliability is that of sums of raw answers rather than of standardized ones


@dataclass
class Replicate:
    """The estimates from one resample, with the factors in the order and signs of the estimate's."""

    loadings: Array  # (J, K)
    factor_correlation: Array  # (K, K)
    reliability: Array  # the values of the table of `reliability_indices`
    stayed_in_group: Array  # (J,) whether each item is in the same group as in the estimate
    finding_codes: list[str]  # the codes of its doubtful findings, each once
    optional_estimates: dict[str, Array]  # the values from `optional_estimates`, by the name of their table


class LabelledEstimates(NamedTuple):
    """A vector of estimates, and the labels of their rows in a table."""

    values: Array
    labels: pd.Index


def plan_resampling(estimator: BifactorEstimator, values: Array, weights: Array, keys: Array, raw: bool) -> Resampling:
    """Gather what is needed to repeat the fit of `estimator` on resamples of its rows, `values`."""
    estimate = fit_of(estimator)
    answers = pd.DataFrame(estimate.model.answers(values), columns=estimator.item_names_, copy=False)
    template = _unfitted_template(estimator, estimate)
    if isinstance(estimate, PopulationsFit):
        strata = values[:, -1]
        # This name is longer than any item's, so it cannot clash with one.
        population_column = "".join(estimator.item_names_) + " population"
        answers = answers.assign(**{population_column: strata})
        template.set_params(by=population_column, reference=estimate.model.reference)
    else:
        strata = np.zeros(len(values))
    return Resampling(template, estimate, answers, weights, strata, keys, raw)


def _unfitted_template(estimator: BifactorEstimator, estimate: Fit) -> BifactorEstimator:
    """Return an unfitted copy that has the estimate's seed, and its number of group factors or its tree."""
    template = clone(estimator)
    template._parameter_holder().set_params(random_state=estimate.seed)
    if "n_group_factors" in template.get_params() and _holds_number_of_factors(template, estimate):
        template.set_params(n_group_factors=estimate.model.factors.n_groups)
    if "parents" in template.get_params():
        template.set_params(parents=estimate.model.factors.parents)
    return template


def _holds_number_of_factors(estimator: BifactorEstimator, estimate: Fit) -> bool:
    """Return whether replicates are to be told the estimate's number of factors.

    Given groups fix that number already, unless layers may be added to them. Domains are found reliably only by
    counting the groups first, so the replicates of an estimate with domains count for themselves.
    """
    factors = estimate.model.factors
    if getattr(estimator, "item_groups", None) is None:
        return factors.n_domains == 0
    return isinstance(estimate, RegularizedFit) and factors.layers is None


def fit_replicate(resampling: Resampling, seed: np.random.SeedSequence) -> Replicate | str:
    """Fit the model to one resample, and return its estimates, or else the reason why it failed."""
    frequencies = _draw_frequencies(resampling.weights, resampling.strata, np.random.default_rng(seed))
    try:
        fit = fit_of(quiet_fit(resampling.template, resampling.answers, frequencies))
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error)
    if not fit.converged:
        return "The fit did not converge."

    fit = _adopt_nearest_minimum(fit, resampling.estimate)
    factors = fit.model.factors
    estimated_factors = resampling.estimate.model.factors
    if _has_other_layers(factors, estimated_factors):
        return f"The resample has other layers than the estimate's {estimated_factors.composition()}."

    arrangement = estimated_factors.align(factors.loadings)
    loadings = arrangement.columns(factors.loadings)
    correlation = arrangement.correlation(factors.correlation)
    # The subscales are those of the estimate, so that every replicate describes the same scores.
    scale = replace(fit.scale(), loadings=loadings, phi=correlation, members=estimated_factors.members)
    reliability = reliability_indices(scale.by_factor(resampling.keys, resampling.raw))
    codes = [finding.code for finding in fit.findings if finding.kind == "fit"]
    return Replicate(
        loadings=loadings,
        factor_correlation=correlation,
        reliability=reliability.to_numpy(),
        stayed_in_group=arrangement.groups(factors.item_groups) == estimated_factors.item_groups,
        finding_codes=list(dict.fromkeys(codes)),
        optional_estimates={name: table.values for name, table in optional_estimates(fit, arrangement).items()},
    )


def _draw_frequencies(weights: Array, strata: Array, rng: np.random.Generator) -> Array:
    """Draw respondents with replacement within each stratum, and return how often (n,) each row was drawn."""
    frequencies = np.zeros(len(weights), dtype=int)
    for stratum in np.unique(strata):
        in_stratum = strata == stratum
        stratum_weights = weights[in_stratum]
        n_respondents = stratum_weights.sum()
        frequencies[in_stratum] = rng.multinomial(round(n_respondents), stratum_weights / n_respondents)
    return frequencies


def _adopt_nearest_minimum(fit: Fit, estimate: Fit) -> Fit:
    """If the estimate is not the lowest minimum of its rotation, move the replicate's fit to its minimum nearest to it.

    Nearness is the sum of squared differences between the aligned loadings. Any other fit is returned as it is.
    """
    adopted_another = isinstance(estimate, LinearFit) and estimate.rotation is not None and estimate.rotation.index > 0
    if not adopted_another or not isinstance(fit, LinearFit) or fit.solutions is None:
        return fit
    factors = estimate.model.factors
    aligned = np.array([factors.align(solution.loadings).columns(solution.loadings) for solution in fit.solutions])
    distances = np.sum((aligned - factors.loadings) ** 2, axis=(1, 2))
    return fit.adopt(int(distances.argmin()))


def _has_other_layers(factors: Factors, estimated_factors: Factors) -> bool:
    """Return whether a replicate's `factors` cannot be matched one to one with those of the estimate."""
    return len(factors.names) != len(estimated_factors.names) or factors.n_domains != estimated_factors.n_domains


def reliability_indices(table: pd.DataFrame) -> pd.DataFrame:
    """Return a reliability table without the columns that depend on the subscales alone, and so never vary."""
    return table.drop(columns=["puc", "n_items"])


def optional_estimates(fit: Fit, arrangement: Arrangement) -> dict[str, LabelledEstimates]:
    """Return the estimates that only some models have, by the name of their table in `BootstrapResult`.

    The factors are first put in the order and signs of `arrangement`.
    """
    model = fit.model
    factor_names = model.factors.names
    tables = {}
    if isinstance(model, PopulationsModel):
        labels = pd.MultiIndex.from_product([model.labels, factor_names], names=["population", "factor"])
        means = arrangement.columns(model.means).ravel()
        variances = model.variances[:, arrangement.order].ravel()
        tables["factor_means"] = LabelledEstimates(means, labels)
        tables["factor_variances"] = LabelledEstimates(variances, labels)
        if model.first_order_table is not None:
            of_groups = Arrangement(arrangement.order[1:] - 1, arrangement.signs[1:])
            means = of_groups.columns(model.first_order_table.to_numpy()).ravel()
            labels = pd.MultiIndex.from_product([model.labels, factor_names[1:]], names=["population", "factor"])
            tables["first_order_means"] = LabelledEstimates(means, labels)
        model = model.base
    if isinstance(model, LinearModel) and model.second_order is not None and model.factors.n_groups:
        loadings = model.second_order.arranged(arrangement).second_order
        tables["second_order_loadings"] = LabelledEstimates(loadings, pd.Index(factor_names[1:], name="factor"))
    residual_correlation = model.factors.errors
    if residual_correlation is not None:
        first, second = np.nonzero(np.triu(residual_correlation, 1))
        item_names = np.array(model.codebook.names, dtype=object)
        labels = pd.MultiIndex.from_arrays([item_names[first], item_names[second]], names=["item", "other"])
        tables["error_correlation"] = LabelledEstimates(residual_correlation[first, second], labels)
    return tables
