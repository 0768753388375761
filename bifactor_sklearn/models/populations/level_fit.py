"""From the estimate at a level of invariance to a fit: its degrees of freedom, its test and its findings."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...data.answers.population_column import of_population
from ...estimation.engine.basis import Basis
from ...estimation.engine.identification import n_identified
from ...estimation.engine.invariance import arbitrary_variances, reaches
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.standard_errors import SamplingCovariance
from ...estimation.engine.table import ParameterTable
from ...reporting import diagnostics
from ...reporting.misfit import misfit_by_residuals, misfit_by_test, misfit_of_ordinal_fit
from ..common.evidence import Evidence, LinearEvidence
from ..common.factors import Factors
from ..graded.calibrating import MOST_ITEMS_TESTED_IN_FIT
from ..linear.chi_square import robust_test
from ..linear.linear_model import LinearModel
from .factor_scales import populations_model
from .graded_problem import GradedProblem
from .influential_items import influential_items, suspect_items
from .linear_problem import LinearProblem
from .populations_fit import PopulationsFit
from .populations_model import PopulationsModel
from .problem import Problem

# What holds of the factors' direction and strength is said once, of the reference.
SAID_ONCE = ("arbitrary_direction", "doubtful_key", "weak_general_factor", "reverse_keyed")
# A factor's variance, over the reference's, is doubtful outside these limits.
LOWEST_RATIO = 0.02
HIGHEST_RATIO = 50.0


def populations_fit(
    problem: Problem, level: str, exempt: Array, place: int, estimate: Estimate | None = None
) -> PopulationsFit:
    """The fit at a `level`, with the `exempt` items (J,) free to differ. It is estimated unless an `estimate` is given.

    `place` is the position of the column of populations in X.
    """
    estimate = estimate or problem.solve(level, exempt)
    populations = problem.populations
    rough_informations = problem.objective.rough_informations(estimate.values)
    rough_basis = Basis.of(estimate.constraints, rough_informations)
    fit = PopulationsFit(
        model=populations_model(problem, estimate.values, level, place),
        evidence=Evidence(populations.pooled.n_samples, problem.evidences[populations.reference].fingerprint),
        evidences=problem.evidences,
        method=problem.method,
        level=level,
        free=[name for name, is_exempt in zip(populations.pooled.names, exempt, strict=True) if is_exempt],
        estimate=estimate,
        df=np.nan,
        n_parameters=n_identified(problem.objective, estimate.values, estimate.constraints, rough_basis),
        log_likelihood=None if problem.method == "wlsmv" else -estimate.objective,
        n_iter=estimate.n_iter,
        converged=estimate.converged,
        findings=populations.findings + problem.findings,
    )
    if isinstance(problem, LinearProblem):
        fit = _with_linear_test(fit, problem, rough_basis)
        fit = with_arbitrary_scales(fit, arbitrary_variances(problem.cells, level, exempt))

    findings = [] if estimate.converged else [diagnostics.not_converged("The model", problem.starts.max_iter)]
    findings += _findings_within_populations(fit.model)
    findings += _unidentified_factors(problem, fit, rough_basis)
    findings += _misfit(problem, fit)
    if reaches(level, "scalar"):
        suspects = suspect_items(problem, estimate, rough_informations, rough_basis) & ~exempt
        findings += _doubts_about_means(problem, fit, exempt, suspects)
    if reaches(level, "metric"):
        findings += _outnumbered_anchors(fit.model.factors, exempt)
    return fit.with_findings(after=findings)


def _with_linear_test(fit: PopulationsFit, problem: LinearProblem, rough_basis: Basis) -> PopulationsFit:
    """With the degrees of freedom, any robust test, and the sample means that SRMR needs."""
    cells = problem.cells
    is_ordinal = cells.at.thresholds.size > 0
    # Beside its correlations, a population has the items' thresholds, or else their means and variances.
    n_margins = cells.at.thresholds.size if is_ordinal else 2 * cells.n_items
    n_pairs = sum(evidence.n_pairs for evidence in fit.evidences if isinstance(evidence, LinearEvidence))
    df = n_pairs + len(fit.evidences) * n_margins - fit.n_parameters
    table = ParameterTable(cells, fit.estimate.values, fit.estimate.constraints)
    sample_means = None if is_ordinal else np.array([sample.mean for sample in problem.samples])
    return replace(
        fit,
        df=df,
        robust=robust_test(problem.samples, problem.objective, table, df, rough_basis),
        sample_means=sample_means,
    )


def with_arbitrary_scales(fit: PopulationsFit, is_arbitrary: Array) -> PopulationsFit:
    """With the variances withheld, and a note on why, for the factors (K,) whose scale is only a convention."""
    if not is_arbitrary.any():
        return fit
    names = np.array(fit.model.factors.names)[is_arbitrary].tolist()
    message = (
        f"The variances of {listing(names)} cannot be compared at the metric level, and are NaN. A factor takes its "
        "unit from items that are held equal and have three categories or more, and these have none. Their scores are "
        "on no common scale either. Use invariance='scalar', or GradedBifactorIRT."
    )
    fit = replace(fit, model=replace(fit.model, arbitrary_scales=is_arbitrary))
    return fit.with_findings(after=[Finding("arbitrary_variance", message, kind="note")])


def _findings_within_populations(model: PopulationsModel) -> list[Finding]:
    """What is doubtful about each population's own solution."""
    findings = []
    for population, within in enumerate(model.models):
        doubts = within.findings()
        if population != model.reference:
            doubts = [doubt for doubt in doubts if doubt.code not in SAID_ONCE]
        names = within.factors.names
        if isinstance(within, LinearModel) and within.second_order is not None:
            advice = "Give those items None in item_groups."
            doubts += diagnostics.second_order_heywood(within.second_order, within.codebook.names, names, advice)
        ratios = model.variances[population]
        extreme = [
            name for name, ratio in zip(names, ratios, strict=True) if ratio <= LOWEST_RATIO or ratio >= HIGHEST_RATIO
        ]
        if extreme:
            message = (
                f"The variance of {listing(extreme)} has all but vanished, here or in the reference. Its variance and "
                "mean cannot be compared; leave that group out, or free the items that differ."
            )
            doubts.append(Finding("vanishing_variance", message))
        findings += of_population(model.labels[population], doubts)
    return findings


def _unidentified_factors(problem: Problem, fit: PopulationsFit, rough_basis: Basis) -> list[Finding]:
    """A finding if other means or variances of the factors would fit as well, for want of items that are held equal."""
    if not fit.free or not reaches(fit.level, "metric"):
        return []
    covariance = SamplingCovariance(rough_basis)
    of_factors = fit.estimate.constraints.free & (problem.owners < 0)
    unidentified = []
    for population, label in enumerate(fit.model.labels):
        jacobian = np.eye(len(problem.owners))[of_factors[population]]
        if population != fit.model.reference and covariance.is_unidentified({population: jacobian}).any():
            unidentified.append(repr(label))
    if not unidentified:
        return []
    message = (
        f"The means or variances of some factors are not identified in {listing(unidentified)}: with "
        f"{listing(fit.free)} free, too few items are held equal. Keep at least two in each group, whose loadings are "
        "not proportional."
    )
    return [Finding("not_identified", message, tuple(fit.free))]


def _misfit(problem: Problem, fit: PopulationsFit) -> list[Finding]:
    """A finding if the model fits too badly. The graded model's test is dear, and waits unless residuals are
    suspect."""
    n_items = fit.model.n_items
    design_effect = max(answers.design_effect for answers in problem.populations.parts)
    if not isinstance(problem, GradedProblem):
        return misfit_by_test(fit.test(), n_items, fit.model.likelihood == "density", design_effect)
    test_once = cache(fit.test)
    for label, sample, model in zip(fit.model.labels, problem.samples, fit.model.models, strict=True):
        sampling_variances = sample.responses.sampling_variances
        implied = model.factors.implied()
        df = np.triu(sampling_variances.weights() > 0, 1).sum()
        if not reaches(fit.level, "metric"):
            df -= model.factors.members.sum()
        findings = misfit_by_residuals(sampling_variances, implied, df)
        if findings and n_items <= MOST_ITEMS_TESTED_IN_FIT:
            test = test_once()
            of_all = misfit_by_test(test, n_items, False, design_effect)
            if of_all:
                return of_all
            findings = misfit_of_ordinal_fit(test, sampling_variances, implied, df, design_effect)
        if findings:
            return of_population(label, findings)
    return []


def _doubts_about_means(problem: Problem, fit: PopulationsFit, exempt: Array, suspects: Array) -> list[Finding]:
    """If the means are weakly identified anyway, any item would move them, and that is not said as well."""
    findings = _weakly_identified_means(problem, fit.model, exempt)
    has_identified_means = not findings or fit.model.first_order_table is not None
    if has_identified_means and fit.converged and suspects.any():
        findings += influential_items(problem, fit, exempt, suspects)
    return findings


def _weakly_identified_means(problem: Problem, model: PopulationsModel, exempt: Array) -> list[Finding]:
    """A finding if the loadings are so nearly proportional that general and group means can trade places."""
    proportionality = problem.proportionality(~exempt)
    if proportionality is None:
        return []
    instead = "Compare the means of CorrelatedFactors instead."
    if model.first_order_table is not None:
        instead = "first_order_means_ are identified."
    return proportionality.findings("means", instead, " of the items that are held equal" if exempt.any() else "")


def _outnumbered_anchors(factors: Factors, exempt: Array) -> list[Finding]:
    """A finding on the factors that have half or more of their items exempt. A pair counts as three items."""
    n_exempt = factors.members[exempt].sum(axis=0)
    sizes = np.maximum(factors.members.sum(axis=0), 3)
    outnumbered = [name for name, count, size in zip(factors.names, n_exempt, sizes, strict=True) if 2 * count >= size]
    if not outnumbered:
        return []
    message = (
        f"Half or more of the items of {listing(outnumbered)} are free. The others could as well be the biased ones, "
        "which would give other means, of the general factor too. Compare populations only if theory vouches for the "
        "items that are held equal, and show how the means change with that choice."
    )
    return [Finding("impure_anchors", message)]
