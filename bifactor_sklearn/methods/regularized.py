"""The regularized estimate: run from each start, keep the one with the best evidence, and report its posterior."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._findings import Finding
from .._types import GroupCount
from ..inputs.groups import Grouping, check_agreement
from ..linear.extraction import most_factors
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..linear.target import Target
from ..models.factors import Factors
from ..models.regularized_fit import SMALL, RegularizedFit, Shrinkage
from ..optimize import Starts
from ..partitions.profile import FAR, omega
from ..report import diagnostics
from ..rotation.solutions import Arrangement, Solution, make_solution
from ..shrinkage.posterior import Standardized, omega_interval
from ..shrinkage.propagation import Propagation
from ..shrinkage.starts import make_starts
from .counts import fit_linear_counts
from .linear import linear_fit, misfit

MOST_ITEMS, MOST_GROUPS = 400, 40
# Runs are compared at this tolerance, or after this many steps.
COMPARISON_TOL, COMPARISON_STEPS = 3e-3, 40
# In log-evidence: what correlated groups must gain, since they can take over the general factor; and a near tie.
CORRELATION_COST, EVIDENCE_TIE = 4.0, 2.0
# The prior chance that an item with a group is in the one that it was given.
TRUST = 0.8
SAME_SOLUTION, WIDE_INTERVAL = 0.05, 0.3


def check_size(n_items: int, n_groups: int) -> None:
    if n_items > MOST_ITEMS or n_groups > MOST_GROUPS:
        asked = f"{n_items:,} items" if n_items > MOST_ITEMS else f"n_group_factors={n_groups}"
        raise ValueError(
            f"RegularizedBifactor's limit is {MOST_ITEMS} items and {MOST_GROUPS} group factors; got {asked}. Use "
            "ExactBifactorALM(oblique='auto', allow_ungrouped=True) or SchmidLeiman, which take more."
        )


def fit_regularized(
    sample: Sample, count: GroupCount, grouping: Grouping | None, salience: float, starts: Starts
) -> RegularizedFit:
    """With given groups as a starting theory, or with `count` learned ones."""
    n_items = len(sample.scale)
    check_size(n_items, 0 if grouping is None else len(grouping.factor_names) - 1)
    if sample.noise.inflation is not None:  # The target then has error added, and needs no smoothing.
        sample.findings = [found for found in sample.findings if found.code != "smoothed"]
    if grouping is not None:
        check_agreement(count, grouping)
        fit = _fit(sample, len(grouping.factor_names) - 1, grouping, salience, starts)
        return fit.with_findings(before=grouping.findings)

    def method(n_groups: int) -> RegularizedFit:
        return _fit(sample, n_groups, None, salience, starts)

    most = min(most_factors(n_items), MOST_GROUPS) if most_factors(n_items) >= 2 else 0
    return fit_linear_counts(count, 1, most, sample, method, starts, lambda fit: -2 * fit.shrinkage.log_evidence)


def _runs(sample: Sample, n_groups: int, theory: Array | None, starts: Starts) -> list[Propagation]:
    """Best first, and only that one finished."""
    noise = sample.noise
    if noise.inflation is None:
        noise = replace(noise, correlation=sample.discrepancy.spectrum)  # smoothed, if it had to be
    affinity = np.ones((len(sample.scale), n_groups))
    if theory is not None and n_groups > 1:
        affinity[theory[:, None] == np.arange(1, n_groups + 1)] = (n_groups - 1) * TRUST / (1 - TRUST)
    affinity /= affinity.sum(axis=1, keepdims=True)
    starts.workers.say("finding starts")
    target, points = Target.of(noise), make_starts(noise, n_groups, theory, starts.seed)
    loosely = max(starts.tol, COMPARISON_TOL), min(starts.max_iter, COMPARISON_STEPS)
    tracked = starts.workers.track(points, len(points), "starts")
    runs = sorted((Propagation(target, each, affinity).advance(*loosely) for each in tracked), key=_merit, reverse=True)
    runs[0].advance(starts.tol, starts.max_iter)
    return runs


def _merit(run: Propagation) -> float:
    return run.log_evidence - (CORRELATION_COST if len(run.point.pairs) else 0.0)


def _fit(sample: Sample, n_groups: int, grouping: Grouping | None, salience: float, starts: Starts) -> RegularizedFit:
    runs = _runs(sample, n_groups, None if grouping is None else grouping.columns, starts)
    estimates = [Standardized(run) for run in runs]
    fixed = 1 if grouping is None else n_groups + 1
    arrangements = [Arrangement.conventional(sample.codebook.keyed(each.loadings), fixed) for each in estimates]
    solutions = _solutions(estimates, arrangements, salience)
    run, best = runs[0], solutions[0]
    names = None if grouping is None else grouping.factor_names
    factors = Factors.of(best.loadings.copy(), best.factor_correlation.copy(), best.item_groups.copy(), names=names)
    estimate = _on_the_rows(sample, factors, estimates[0])
    estimate.n_iter[0], estimate.converged[0] = run.n_iter, run.change <= starts.tol
    fit = linear_fit(sample, estimate, factors, run.n_parameters, starts.max_iter)
    model = replace(fit.model, oblique=bool(len(run.point.pairs)))
    key = model.scale().keys("auto")[0][:, 0]
    shrinkage = _shrinkage(estimates, arrangements[0], key, salience)

    advice = "Try fewer group factors."
    findings = model.findings() + diagnostics.salient_structure(
        solutions, 0, model.codebook.names, factors.names, advice
    )
    findings += misfit(fit, sample) + _undetermined(estimates, shrinkage, key, n_groups)
    findings += _two_groups(best, shrinkage)
    if grouping is not None:
        findings += diagnostics.moved_items(grouping.members, best.item_groups, model.codebook.names, factors.names)
    fit = replace(fit, model=model, solutions=solutions, findings=diagnostics.reconciled(fit.findings + findings))
    return RegularizedFit(**vars(fit), shrinkage=shrinkage)


def _solutions(estimates: list[Standardized], arrangements: list[Arrangement], salience: float) -> list[Solution]:
    """The distinct ends of the runs. A value is twice the log-evidence by which it trails the best, per respondent."""
    solutions: list[Solution] = []
    for estimate, arrangement in zip(estimates, arrangements, strict=True):
        loadings = arrangement.columns(estimate.loadings)
        gaps = [Arrangement.matching(loadings, each.loadings).columns(loadings) - each.loadings for each in solutions]
        if same := [index for index, gap in enumerate(gaps) if np.abs(gap).max() < SAME_SOLUTION]:
            solutions[same[0]] = replace(solutions[same[0]], count=solutions[same[0]].count + 1)
            continue
        behind = 2 * max(_merit(estimates[0].run) - _merit(estimate.run), 0.0) / estimate.run.target.n_samples
        solutions.append(make_solution(behind, 1, loadings, arrangement.correlation(estimate.correlation), salience))
    return solutions


def _on_the_rows(sample: Sample, factors: Factors, estimate: Standardized) -> Fits:
    """The standardized solution with means and variances, in the sample's units."""
    scales, mean = 1 / estimate.rescaling[:, 0], np.zeros(len(sample.scale))
    if sample.anchor is not None and sample.noise.correlation is not sample.correlation:
        scales, mean = sample.anchor.scales()[0], sample.anchor.mean[0]
    fits = Fits.guess((factors.loadings * scales[:, None])[None], (factors.uniquenesses * scales**2)[None])
    fits.correlation[0], fits.mean[0] = factors.correlation, mean
    return fits


def _shrinkage(estimates: list[Standardized], arrangement: Arrangement, key: Array, salience: float) -> Shrinkage:
    estimate = estimates[0]
    loadings, correlation, uniquenesses = estimate.errors()
    chances, tilted = estimate.salience_probability(salience, loadings), estimate.run.tilted
    return Shrinkage(
        np.abs(arrangement.columns(loadings)),
        np.abs(arrangement.correlation(correlation)),
        uniquenesses,
        np.abs(arrangement.columns(chances)),
        omega_interval(estimates, key),
        *tilted.sizes(),
        n_salient_cross=float(np.sum(chances[:, 1:].sum(axis=1) - chances[:, 1:].max(axis=1, initial=0))),
        log_evidence=_merit(estimate.run),
    )


def _undetermined(estimates: list[Standardized], shrinkage: Shrinkage, key: Array, n_groups: int) -> list[Finding]:
    """If the interval is very wide, or another start ended at quite another omega with nearly the same evidence."""
    rivals = [each for each in estimates if _merit(each.run) > shrinkage.log_evidence - EVIDENCE_TIE]
    own, *others = (float(omega(each.loadings, each.correlation, key)) for each in rivals)
    lower, upper = shrinkage.omega_interval
    if not n_groups or (upper - lower < WIDE_INTERVAL and all(abs(other - own) < FAR for other in others)):
        return []
    if upper < 0.5 and max([own, *others]) < 0.5:  # It is weak whichever is right.
        return []
    message = (
        f"The strength of the general factor is undetermined. Omega hierarchical is {own:.2f} here, but values from "
        f"{min([lower, *others]):.2f} to {max([upper, *others]):.2f} are about as well supported. Report that range, "
        "and see solutions_."
    )
    return [Finding("undetermined_general_factor", message)]


def _two_groups(solution: Solution, shrinkage: Shrinkage) -> list[Finding]:
    """Only items with no group, or loadings out of proportion, can fix a general factor between two clusters."""
    anchored = np.sum(solution.item_groups < 0) >= 2 or shrinkage.departure >= SMALL
    if solution.loadings.shape[1] != 3 or solution.collapsed or anchored:
        return []
    message = (
        "With two groups and nearly proportional loadings, the data fix little but the correlation of the two "
        "clusters. Either could as well be the general factor itself, as n_group_factors=1 would have it. The split "
        "between general and group variance, and so omega hierarchical and its interval, rest on the prior that the "
        "two are about equally close to it."
    )
    return [Finding("two_group_factors", message)]
