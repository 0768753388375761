"""Linear models whose pattern of exact zeros is learned."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Schedule, Starts
from ...core.types import Auto, GroupCount
from ...estimation.layers.tree_search import learn_shape
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.linear.specification import Specification
from ...estimation.linear.structure import PatternFitter
from ...estimation.linear.zero_patterns import most_groups
from ...estimation.partitions.exact_structure import learn_partitions, learn_ungrouped
from ...estimation.partitions.partition_search import RANKING_ITER, RANKING_TOL
from ...estimation.partitions.tree import Tree
from ...estimation.rotation.solutions import Solution, exact_solution
from ...reporting import diagnostics
from ...reporting.diagnostics import INADMISSIBLE, NEAR_TIE
from ..common.factors import Factors
from .confirmatory import arranged, as_start, estimate_pattern, pattern_fit
from .group_counts import fit_linear_counts
from .linear_fit import LinearFit

PAPER_STARTS, SEEDING_STARTS = 50, 8


@dataclass(frozen=True)
class Search:
    """How partitions are looked for."""

    oblique: bool
    n_init: int | Auto
    refine: bool
    min_size: int
    schedule: Schedule
    allow_ungrouped: bool = False


def fit_exact(sample: Sample, tree: Tree, search: Search, starts: Starts, known: Array | None = None) -> LinearFit:
    """Learn each item's leaf of the tree. `known` (J,) is a good guess at it."""
    if tree.n_factors == 1:
        single = Specification.of(np.ones((len(sample.scale), 1), dtype=bool), False)
        estimate = estimate_pattern(sample, single, "auto", starts)
        factors = arranged(sample, estimate, single, np.arange(1))
        fit = pattern_fit(sample, estimate, factors, single, False, starts)
        return replace(fit, solutions=[_solution(estimate.value[0], 1, factors)])

    n_init = (SEEDING_STARTS if search.refine else PAPER_STARTS) if search.n_init == "auto" else search.n_init
    options = search.oblique, search.min_size, search.refine, search.schedule
    n_groups = tree.n_factors - 1
    if n_groups == 1:
        found = learn_ungrouped(sample, 1, None, False, max(search.min_size, 3), starts)
    else:
        found = learn_partitions(sample, tree, *options, replace(starts, n_init=n_init), known)
        if search.allow_ungrouped:
            found = learn_ungrouped(sample, n_groups, found, search.oblique, search.min_size, starts)

    def solved(index: int) -> Factors:
        estimate = found.fits.take([index])
        specification = Specification.of(found.free[index], search.oblique)
        return arranged(sample, estimate, specification, tree.order(estimate.standardized()[0]))

    solutions = [_solution(found.fits.value[i], count, solved(i)) for i, count in enumerate(found.counts)]
    best = solved(0)
    fit = pattern_fit(sample, found.fits.take([0]), best, Specification.of(best.members, search.oblique), True, starts)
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
    (discrepancy, n_samples), factors = sample.sampling_variances.discrepancy(), fit.model.factors
    structure = PatternFitter(factors.members[None], fit.model.oblique or correlate)
    value = structure.fit(discrepancy, as_start(factors), RANKING_TOL, RANKING_ITER).value[0]
    n_parameters = fit.n_parameters + correlate * factors.n_groups * (factors.n_groups - 1) / 2
    return float(n_samples * value + n_parameters * np.log(sample.sampling_variances.n_samples))


def _worth_correlating(sample: Sample, plain: LinearFit, correlated: LinearFit) -> bool:
    """BIC must be clearly lower, and not by way of a degenerate solution."""
    old, new = ({found.code for found in fit.findings} for fit in (plain, correlated))
    if new & set(INADMISSIBLE) or "collapsed_factor" in new - old:
        return False
    return _bic(sample, correlated) < _bic(sample, plain) - NEAR_TIE


def learn_hierarchy(sample: Sample, search: Search, starts: Starts) -> LinearFit:
    """Learn the tree too. That of coarse items comes from their polychorics, where difficulty makes no factors."""
    starts.workers.say("learning the tree")
    shape = None
    if sample.n_samples > len(sample.scale):
        shape = learn_shape(polychorics_if_coarse(sample) or sample.sampling_variances, search.min_size, starts.seed)
    tree = Tree([]) if shape is None else shape.tree()
    fit = fit_hierarchy(sample, tree, search, starts, None if shape is None else shape.labels)
    message = (
        f"parents='auto' chose {tree.parents}: {tree.describe()}. It was the best of the trees that the "
        "correlations suggested. Pass another as parents to compare its BIC."
    )
    return fit.with_findings(before=[Finding("automatic_count", message, kind="note")])


def fit_hierarchy(sample: Sample, tree: Tree, search: Search, starts: Starts, known: Array | None = None) -> LinearFit:
    n_items = len(sample.scale)
    needed = max(len(tree.leaves) * search.min_size, 2 * tree.paths.shape[1] + 1)
    if tree.n_factors > 1 and n_items < needed:
        raise ValueError(
            f"parents describes a tree that needs at least {needed} items, but there are {n_items}; they can fill "
            f"at most {n_items // search.min_size} leaves."
        )
    fit = fit_exact(sample, tree, search, starts, known)
    return replace(fit, model=replace(fit.model, factors=replace(fit.model.factors, parents=tree.parents)))


def _solution(value: float, count: int, factors: Factors) -> Solution:
    return exact_solution(value, count, factors.loadings, factors.correlation, factors.item_groups)
