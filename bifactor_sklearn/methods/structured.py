"""Linear models whose loadings are free on a pattern and zero off it, with the pattern given or learned."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Array, inner
from .._findings import Finding
from .._types import Auto, GroupCount
from ..inputs.groups import Grouping
from ..linear.exact import (
    balance_pairs,
    check_degrees_of_freedom,
    deepest_factor,
    fit_pattern,
    free_pattern,
    most_groups,
)
from ..linear.sample import Sample
from ..linear.samples import second_opinion
from ..linear.structure import Fits, Structure
from ..models.factors import Factors
from ..models.linear_fit import LinearFit
from ..optimize import Schedule, Starts
from ..partitions.learning import learn_partitions, learn_ungrouped
from ..partitions.profile import omega_range, total_key
from ..partitions.search import RANKING_ITER, RANKING_TOL
from ..partitions.tree import Tree
from ..report import diagnostics
from ..report.diagnostics import INADMISSIBLE, NEAR_TIE
from ..rotation.solutions import Arrangement, Solution, exact_solution
from .checks import examine_pattern
from .counts import fit_linear_counts
from .linear import linear_fit, misfit

PAPER_STARTS, SEEDING_STARTS, MOST_STARTS = 50, 8, 24


@dataclass(frozen=True)
class Search:
    """How partitions are looked for."""

    oblique: bool
    n_init: int | Auto
    refine: bool
    min_size: int
    schedule: Schedule
    allow_ungrouped: bool = False


def fit_confirmatory(
    sample: Sample, grouping: Grouping, oblique: bool, n_init: int | Auto, starts: Starts
) -> LinearFit:
    free = free_pattern(grouping.columns, len(grouping.factor_names))
    check_degrees_of_freedom(free, oblique)
    estimate = _estimate(sample, free, oblique, n_init, starts)
    factors = replace(_arranged(sample, estimate, free, oblique, np.arange(free.shape[1])), names=grouping.factor_names)
    return _structured_fit(sample, estimate, factors, oblique, False, starts).with_findings(before=grouping.findings)


def fit_exact(sample: Sample, tree: Tree, search: Search, starts: Starts) -> LinearFit:
    """Learn each item's leaf of the tree."""
    if tree.n_factors == 1:
        free = np.ones((len(sample.scale), 1), dtype=bool)
        estimate = _estimate(sample, free, False, "auto", starts)
        factors = _arranged(sample, estimate, free, False, np.arange(1))
        fit = _structured_fit(sample, estimate, factors, False, False, starts)
        return replace(fit, solutions=[_solution(estimate.value[0], 1, factors)])

    n_init = (SEEDING_STARTS if search.refine else PAPER_STARTS) if search.n_init == "auto" else search.n_init
    options = search.oblique, search.min_size, search.refine, search.schedule
    n_groups = tree.n_factors - 1
    if n_groups == 1:
        found = learn_ungrouped(sample, 1, None, False, max(search.min_size, 3), starts)
    else:
        found = learn_partitions(sample, tree, *options, replace(starts, n_init=n_init))
        if search.allow_ungrouped:
            found = learn_ungrouped(sample, n_groups, found, search.oblique, search.min_size, starts)

    def arranged(index: int) -> Factors:
        estimate = found.fits.take([index])
        return _arranged(sample, estimate, found.free[index], search.oblique, tree.order(estimate.standardized()[0]))

    solutions = [_solution(found.fits.value[i], count, arranged(i)) for i, count in enumerate(found.counts)]
    fit = _structured_fit(sample, found.fits.take([0]), arranged(0), search.oblique, True, starts)
    names = sample.codebook.names
    findings = diagnostics.near_ties(solutions, found.behind.tolist(), names)
    findings += diagnostics.empty_groups(solutions[0], names, fit.model.factors.names)
    if n_groups > 1 and found.counts[0] == 1 and len(found.counts) > 1:
        message = (
            "The best partition was reached only once, so a better one may have been missed. Try other values of "
            f"random_state, a larger n_init{'' if search.refine else ' or refine=True'}."
        )
        findings.append(Finding("rare_optimum", message))
    if not found.feasible_share and not search.refine:
        message = (
            f"No start of the augmented Lagrangian converged in max_rounds={search.schedule.max_rounds}, so the groups "
            "come from rounding where it stopped. Raise max_rounds, or use refine=True."
        )
        findings.append(Finding("not_converged", message, kind="convergence"))
        fit = replace(fit, converged=False)
    return replace(fit, solutions=solutions).with_findings(after=findings)


def fit_exact_counts(sample: Sample, count: GroupCount, searches: list[Search], starts: Starts) -> LinearFit:
    """Flat structures. Given an uncorrelated search and a correlated one, the second must earn its place by BIC."""
    n_items = len(sample.scale)
    limits = [most_groups(n_items, each.oblique, each.min_size, each.allow_ungrouped) for each in searches]

    def method(n_groups: int) -> LinearFit:
        possible = [each for each, most in zip(searches, limits, strict=True) if n_groups <= most]
        fit = fit_exact(sample, Tree.flat(n_groups), possible[0], starts)
        if len(possible) < 2 or n_groups < 2:
            return fit
        # With items left out, correlations can stand in for a whole group of a second-order model at no cost in fit.
        # So there they must first earn their place among the uncorrelated groups.
        if possible[1].allow_ungrouped and _bic(sample, fit, correlate=True) > _bic(sample, fit):
            return fit
        correlated = fit_exact(sample, Tree.flat(n_groups), possible[1], starts)
        return correlated if _worth_correlating(sample, fit, correlated) else fit

    fewest, cost = (1, partial(_bic, sample)) if searches[0].allow_ungrouped else (2, None)
    return fit_linear_counts(count, fewest, max(limits), sample, method, starts, cost)


def _bic(sample: Sample, fit: LinearFit, correlate: bool = False) -> float:
    """Up to a constant, with the structure refitted to the chi-square that allows for the sample's noise."""
    (discrepancy, n_samples), factors = sample.noise.discrepancy(), fit.model.factors
    structure = Structure(factors.members[None], fit.model.oblique or correlate)
    value = structure.fit(discrepancy, _as_start(factors), RANKING_TOL, RANKING_ITER).value[0]
    n_parameters = fit.n_parameters + correlate * factors.n_groups * (factors.n_groups - 1) / 2
    return float(n_samples * value + n_parameters * np.log(sample.noise.n_samples))


def _worth_correlating(sample: Sample, plain: LinearFit, correlated: LinearFit) -> bool:
    """BIC must be clearly lower, and not by way of a degenerate solution."""
    old, new = ({found.code for found in fit.findings} for fit in (plain, correlated))
    if new & set(INADMISSIBLE) or "collapsed_factor" in new - old:
        return False
    return _bic(sample, correlated) < _bic(sample, plain) - NEAR_TIE


def _as_start(factors: Factors) -> Fits:
    start = Fits.guess(factors.loadings[None], factors.uniquenesses[None])
    start.correlation[0] = factors.correlation
    return start


def fit_hierarchy(sample: Sample, tree: Tree, search: Search, starts: Starts) -> LinearFit:
    n_items = len(sample.scale)
    needed = max(len(tree.leaves) * search.min_size, 2 * tree.paths.shape[1] + 1)
    if tree.n_factors > 1 and n_items < needed:
        raise ValueError(
            f"parents describes a tree that needs at least {needed} items, but there are {n_items}; they can fill "
            f"at most {n_items // search.min_size} leaves."
        )
    fit = fit_exact(sample, tree, search, starts)
    return replace(fit, model=replace(fit.model, factors=replace(fit.model.factors, parents=tree.parents)))


def _estimate(sample: Sample, free: Array, oblique: bool, n_init: int | Auto, starts: Starts) -> Fits:
    starts.workers.say("fitting the loadings")
    most = int(np.clip(2**16 // free.size, 2, MOST_STARTS)) if n_init == "auto" else n_init
    estimate = fit_pattern(sample.discrepancy, free, oblique, replace(starts, n_init=most), n_init == "auto")
    return sample.finish(estimate, free[None], oblique, starts.tol, starts.max_iter)


def _arranged(sample: Sample, estimate: Fits, free: Array, oblique: bool, order: Array) -> Factors:
    """The standardized solution, with the factors in `order`."""
    loadings = estimate.standardized()[0]
    if not oblique or free.shape[1] < 3:
        balance_pairs(loadings, 1 - inner(loadings, loadings), free)
    arrangement, free = Arrangement.in_order(sample.codebook.keyed(loadings), order), free[:, order]
    correlation = arrangement.correlation(estimate.correlation[0])
    return Factors.of(arrangement.columns(loadings), correlation, deepest_factor(free), free)


def _solution(value: float, count: int, factors: Factors) -> Solution:
    return exact_solution(value, count, factors.loadings, factors.correlation, factors.item_groups)


def _confirmed(
    findings: list[Finding], sample: Sample, factors: Factors, oblique: bool, learned: bool
) -> list[Finding]:
    """Pearson correlations understate the loadings of very easy or hard items, so their polychorics must agree that
    a membership is weak."""
    others = [found for found in findings if found.code != "weak_membership"]
    if len(others) == len(findings) or (noise := second_opinion(sample)) is None:
        return findings
    fit = fit_pattern(noise.discrepancy()[0], factors.members, oblique, Starts(1, RANKING_ITER, RANKING_TOL))
    latent = Factors.of(fit.standardized()[0], fit.correlation[0], factors.item_groups, factors.free, factors.names)
    again = examine_pattern(sample.codebook, latent, noise, oblique, learned).findings
    agreed = {item for found in again if found.code == "weak_membership" for item in found.items}
    (weak,) = (found for found in findings if found.code == "weak_membership")
    flags = [name in agreed and name in weak.items for name in sample.codebook.names]
    return others + diagnostics.weak_members(np.array(flags), sample.codebook.names, learned)


def _structured_fit(
    sample: Sample, estimate: Fits, factors: Factors, oblique: bool, learned: bool, starts: Starts
) -> LinearFit:
    oblique, n_items = oblique and factors.n_groups > 1, len(sample.scale)
    examined = examine_pattern(sample.codebook, factors, sample.noise, oblique, learned)
    fit = linear_fit(sample, estimate, factors, examined.n_parameters + n_items, starts.max_iter)
    fit = replace(fit, model=replace(fit.model, oblique=oblique))
    findings = fit.model.findings() + _confirmed(examined.findings, sample, factors, oblique, learned)
    findings += misfit(fit, sample)
    if oblique:
        key = total_key(factors.implied(), sample.codebook.key)
        seed = starts.seed if learned else None
        if found := omega_range(sample.noise, _as_start(factors), factors.members, key, fit.df, seed):
            findings.append(diagnostics.undetermined_general_factor(found))
    return fit.with_findings(after=diagnostics.reconciled(findings))
