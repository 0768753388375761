"""Fit a level of invariance, and say what is doubtful about it."""

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...data.answers.population_column import of_population
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import FIXED, Estimate, reaches
from ...reporting import diagnostics
from ...reporting.misfit import misfit_by_residuals, misfit_by_test
from ..common.evidence import Evidence, LinearEvidence
from ..common.factors import Factors
from ..linear.linear_model import LinearModel
from .factor_scales import populations_model
from .graded_problem import GradedProblem
from .linear_problem import LinearProblem
from .populations_fit import PopulationsFit
from .problem import Problem

# What holds of the factors' direction and strength is said once, of the reference.
ONCE = ("arbitrary_direction", "doubtful_key", "weak_general_factor", "reverse_keyed")
VANISHED, SWOLLEN = 0.02, 50.0


def populations_fit(
    problem: Problem, level: str, free: Array, place: int, found: Estimate | None = None
) -> PopulationsFit:
    """`place` is that of X's column of populations. The estimate is sought unless one was `found`."""
    found = found or problem.solve(level, free)
    populations, names = problem.populations, problem.populations.pooled.names
    model, (n_parameters, rough) = populations_model(problem, found.values, level, place), problem.rank(found)
    per_item = (
        2 * len(names)
        if model.likelihood == "density"
        else sum(len(each) - 1 for each in model.codebook.ordinal_levels())
    )
    n_moments = sum(each.n_pairs + per_item for each in problem.evidences if isinstance(each, LinearEvidence))
    tested = problem.tested(found, n_moments - n_parameters, rough)
    pearson = isinstance(problem, LinearProblem) and model.likelihood == "density"
    fit = PopulationsFit(
        model=model,
        evidence=Evidence(populations.pooled.n_samples, problem.evidences[populations.reference].fingerprint),
        evidences=problem.evidences,
        method=problem.method,
        level=level,
        free=[name for name, flag in zip(names, free, strict=True) if flag],
        estimate=found,
        tested=tested,
        sample_means=np.array([each.mean for each in problem.samples])
        if isinstance(problem, LinearProblem) and pearson
        else None,
        n_parameters=n_parameters,
        log_likelihood=tested.log_likelihood,
        n_iter=found.n_iter,
        converged=found.converged,
        findings=populations.findings + problem.findings,
    )
    findings = [] if found.converged else [diagnostics.not_converged("The model", problem.starts.max_iter)]
    findings += _own_findings(fit) + _unknown_scales(problem, fit, rough) + _misfit(problem, fit)
    if reaches(level, "scalar") and (ratio := problem.proportionality(~free)) is not None:
        instead = (
            "first_order_means_ are identified."
            if model.first_order_table is not None
            else "Compare the means of CorrelatedFactors instead."
        )
        findings += ratio.findings("means", instead, " of the items that are held equal" if free.any() else "")
    if reaches(level, "metric"):
        findings += _outnumbered(model.factors, free)
    return fit.with_findings(after=findings)


def _outnumbered(factors: Factors, free: Array) -> list[Finding]:
    counts, sizes = factors.members[free].sum(axis=0), np.maximum(factors.members.sum(axis=0), 3)
    thin = [name for name, flag in zip(factors.names, 2 * counts >= sizes, strict=True) if flag]
    message = (
        f"Half or more of the items of {listing(thin)} are free. The others could as well be the biased ones, which "
        "would give other means, of the general factor too. Compare populations only if theory vouches for the items "
        "that are held equal, and show how the means change with that choice."
    )
    return [Finding("impure_anchors", message)] if thin else []


def _own_findings(fit: PopulationsFit) -> list[Finding]:
    model, findings = fit.model, []
    for g, (label, own) in enumerate(zip(model.labels, model.models, strict=True)):
        doubts = [found for found in own.findings() if g == model.reference or found.code not in ONCE]
        if isinstance(own, LinearModel) and own.second_order is not None:
            advice = "Give those items None in item_groups."
            doubts += diagnostics.second_order_heywood(own.second_order, own.codebook.names, own.factors.names, advice)
        variances = model.spreads[g] ** 2
        if extreme := [
            name for name, ratio in zip(own.factors.names, variances, strict=True) if not VANISHED < ratio < SWOLLEN
        ]:
            message = (
                f"The variance of {listing(extreme)} has all but vanished, here or in the reference. Its variance and "
                "mean cannot be compared; leave that group out, or free the items that differ."
            )
            doubts.append(Finding("vanishing_variance", message))
        findings += of_population(label, doubts)
    return findings


def _unknown_scales(problem: Problem, fit: PopulationsFit, rough: Basis) -> list[Finding]:
    """Factors whose means or variances other values would fit as well, for want of items that are held equal."""
    roles, unknown = fit.estimate.roles, []
    for g, label in enumerate(fit.model.labels):
        places = np.flatnonzero((problem.owners < 0) & (roles[g] != FIXED))
        if g != fit.model.reference and np.isnan(rough.variances({g: np.eye(roles.shape[1])[places]}, None)).any():
            unknown.append(repr(label))
    if not unknown or not fit.free or not reaches(fit.level, "metric"):
        return []
    message = (
        f"The means or variances of some factors are not identified in {listing(unknown)}: with {listing(fit.free)} "
        "free, too few items are held equal. Keep at least two in each group, whose loadings are not proportional."
    )
    return [Finding("not_identified", message, tuple(fit.free))]


def _misfit(problem: Problem, fit: PopulationsFit) -> list[Finding]:
    """The graded model's test waits until it is asked for, so it is judged by its worst population's residuals."""
    if not isinstance(problem, GradedProblem):
        effect = max(answers.design_effect for answers in problem.populations.parts)
        return misfit_by_test(fit.test(), fit.model.n_items, fit.model.likelihood == "density", effect)
    for label, sample, own in zip(fit.model.labels, problem.samples, fit.model.models, strict=True):
        sampling_variances = sample.responses.sampling_variances
        df = (
            np.triu(sampling_variances.weights() > 0, 1).sum()
            - (not reaches(fit.level, "metric")) * own.factors.members.sum()
        )
        if found := misfit_by_residuals(sampling_variances, own.factors.implied(), df):
            return of_population(label, found)
    return []
