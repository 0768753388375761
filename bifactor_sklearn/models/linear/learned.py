"""Linear models whose pattern of exact zeros is learned from the data.

The items are partitioned among the leaves of a tree of factors. A bifactor model is the flat tree, whose leaves are its
group factors. J is the number of items.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Schedule, Starts
from ...core.types import Auto, GroupCount
from ...estimation.layers.tree_search import learn_shape
from ...estimation.linear.pattern_fitter import PatternFitter
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.linear.specification import Specification
from ...estimation.linear.zero_patterns import most_groups
from ...estimation.partitions.exact_structure import Partitions, learn_partitions, learn_ungrouped
from ...estimation.partitions.partition_search import RANKING_ITER, RANKING_TOL
from ...estimation.partitions.tree import Tree
from ...estimation.rotation.solutions import Solution, exact_solution
from ...reporting import diagnostics
from ...reporting.diagnostics import INADMISSIBLE, NEAR_TIE
from ..common.factors import Factors
from .given_pattern import as_start, bifactor_pattern_fit, estimate_pattern, standardized_factors
from .group_counts import fit_linear_chosen_count
from .linear_fit import LinearFit

# Starts of the augmented Lagrangian with n_init="auto": when it runs alone, as in Qiao, Chen and Ying's paper, and
# when it only seeds the search that refines its partitions.
PAPER_STARTS = 50
SEEDING_STARTS = 8
# An uncorrelated group factor needs this many items to identify its loadings.
FEWEST_ITEMS_OF_SINGLE_GROUP = 3


@dataclass(frozen=True)
class Search:
    """The settings of a search for the best partition of the items."""

    oblique: bool  # whether the group factors may correlate
    n_init: int | Auto  # starts of the augmented Lagrangian
    refine: bool  # whether its partitions are then improved by merging, splitting and moving items
    min_size: int  # the fewest items in a group
    schedule: Schedule  # the rounds of the augmented Lagrangian
    allow_ungrouped: bool = False  # whether an item may load on the general factor alone

    @property
    def n_starts(self) -> int:
        """The number of starts that `n_init` stands for."""
        if self.n_init != "auto":
            return self.n_init
        return SEEDING_STARTS if self.refine else PAPER_STARTS


def fit_exact(
    sample: Sample, tree: Tree, search: Search, starts: Starts, guessed_leaves: Array | None = None
) -> LinearFit:
    """Learn which leaf of the tree each item belongs to, and fit that pattern.

    `guessed_leaves` (J,) is a good guess at the answer, which competes with the partitions that the search finds.
    """
    if tree.n_factors == 1:
        return _fit_general_factor_alone(sample, starts)

    partitions = _search_partitions(sample, tree, search, starts, guessed_leaves)

    def factors_of_partition(index: int) -> Factors:
        estimate = partitions.fits.take([index])
        specification = Specification.of(partitions.free[index], search.oblique)
        order = tree.order(estimate.standardized()[0])
        return standardized_factors(sample, estimate, specification, order)

    solutions = [
        _solution(partitions.fits.value[index], count, factors_of_partition(index))
        for index, count in enumerate(partitions.counts)
    ]
    best_factors = factors_of_partition(0)
    best_specification = Specification.of(best_factors.members, search.oblique)
    fit = bifactor_pattern_fit(
        sample, partitions.fits.take([0]), best_factors, best_specification, starts, learned=True
    )

    item_names = sample.codebook.names
    findings = diagnostics.near_ties(solutions, partitions.behind.tolist(), item_names)
    findings += diagnostics.empty_groups(solutions[0], item_names, fit.model.factors.names)
    n_groups = tree.n_factors - 1
    if n_groups > 1 and partitions.counts[0] == 1 and len(partitions.counts) > 1:
        findings.append(_rare_optimum_finding(search))
    if partitions.feasible_share == 0 and not search.refine:
        findings.append(_no_start_converged_finding(search))
        fit = replace(fit, converged=False)
    return replace(fit, solutions=solutions).with_findings(after=findings)


def _fit_general_factor_alone(sample: Sample, starts: Starts) -> LinearFit:
    n_items = len(sample.scale)
    specification = Specification.of(np.ones((n_items, 1), dtype=bool), False)
    estimate = estimate_pattern(sample, specification, "auto", starts)
    factors = standardized_factors(sample, estimate, specification, order=np.arange(1))
    fit = bifactor_pattern_fit(sample, estimate, factors, specification, starts, learned=False)
    return replace(fit, solutions=[_solution(estimate.value[0], 1, factors)])


def _search_partitions(
    sample: Sample, tree: Tree, search: Search, starts: Starts, guessed_leaves: Array | None
) -> Partitions:
    """Return the best distinct partitions of the items, with their fits, best first."""
    n_groups = tree.n_factors - 1
    if n_groups == 1:
        # A single group can be told from the general factor only if some items are left out of it.
        min_size = max(search.min_size, FEWEST_ITEMS_OF_SINGLE_GROUP)
        return learn_ungrouped(sample, 1, None, False, min_size, starts)
    search_starts = replace(starts, n_init=search.n_starts)
    partitions = learn_partitions(
        sample, tree, search.oblique, search.min_size, search.refine, search.schedule, search_starts, guessed_leaves
    )
    if search.allow_ungrouped:
        partitions = learn_ungrouped(sample, n_groups, partitions, search.oblique, search.min_size, starts)
    return partitions


def _solution(discrepancy: float, n_times_reached: int, factors: Factors) -> Solution:
    return exact_solution(discrepancy, n_times_reached, factors.loadings, factors.correlation, factors.item_groups)


def _rare_optimum_finding(search: Search) -> Finding:
    further_advice = "" if search.refine else " or refine=True"
    message = (
        "The best partition was reached only once, so a better one may have been missed. Try other values of "
        f"random_state, a larger n_init{further_advice}."
    )
    return Finding("rare_optimum", message)


def _no_start_converged_finding(search: Search) -> Finding:
    message = (
        f"No start of the augmented Lagrangian converged in max_rounds={search.schedule.max_rounds}, so the groups "
        "come from rounding where it stopped. Raise max_rounds, or use refine=True."
    )
    return Finding("not_converged", message, kind="convergence")


def fit_exact_chosen_count(sample: Sample, count: GroupCount, searches: list[Search], starts: Starts) -> LinearFit:
    """Learn a bifactor pattern, with the number of groups that `count` gives or leaves to be chosen.

    `searches` holds one search, or an uncorrelated one followed by a correlated one. The correlated structure is then
    kept only if BIC prefers it.
    """
    n_items = len(sample.scale)
    limits = [most_groups(n_items, search.oblique, search.min_size, search.allow_ungrouped) for search in searches]

    def fit_with_count(n_groups: int) -> LinearFit:
        identified = [search for search, limit in zip(searches, limits, strict=True) if n_groups <= limit]
        fit = fit_exact(sample, Tree.flat(n_groups), identified[0], starts)
        if len(identified) < 2 or n_groups < 2:
            return fit
        correlated_search = identified[1]
        # With items left out, correlations can stand in for a whole group of a second-order model at no cost in fit.
        # So in that case they must first lower BIC when added to the groups of the uncorrelated structure.
        if correlated_search.allow_ungrouped and _bic(sample, fit, add_correlations=True) > _bic(sample, fit):
            return fit
        correlated_fit = fit_exact(sample, Tree.flat(n_groups), correlated_search, starts)
        return correlated_fit if _is_worth_correlating(sample, fit, correlated_fit) else fit

    if searches[0].allow_ungrouped:
        return fit_linear_chosen_count(
            count, 1, max(limits), sample, fit_with_count, starts, cost=partial(_bic, sample)
        )
    return fit_linear_chosen_count(count, 2, max(limits), sample, fit_with_count, starts)


def _bic(sample: Sample, fit: LinearFit, add_correlations: bool = False) -> float:
    """Return chi-square + n_parameters * log(N) for the pattern of `fit`, which is its BIC up to a constant.

    The pattern is refitted to the chi-square that allows for the sampling variances of the correlations. With
    `add_correlations`, the group factors of an uncorrelated fit are freed to correlate.
    """
    discrepancy, effective_size = sample.sampling_variances.discrepancy()
    factors = fit.model.factors
    fitter = PatternFitter(factors.members[None], fit.model.oblique or add_correlations)
    refit = fitter.fit(discrepancy, as_start(factors), RANKING_TOL, RANKING_ITER)
    chi_square = effective_size * refit.value[0]
    n_added = factors.n_groups * (factors.n_groups - 1) / 2 if add_correlations else 0
    n_parameters = fit.n_parameters + n_added
    return float(chi_square + n_parameters * np.log(sample.sampling_variances.n_samples))


def _is_worth_correlating(sample: Sample, uncorrelated: LinearFit, correlated: LinearFit) -> bool:
    """Return whether the correlated fit has a clearly lower BIC, and not by way of a degenerate solution."""
    uncorrelated_codes = {finding.code for finding in uncorrelated.findings}
    correlated_codes = {finding.code for finding in correlated.findings}
    is_inadmissible = not correlated_codes.isdisjoint(INADMISSIBLE)
    has_newly_collapsed = "collapsed_factor" in correlated_codes - uncorrelated_codes
    if is_inadmissible or has_newly_collapsed:
        return False
    return _bic(sample, correlated) < _bic(sample, uncorrelated) - NEAR_TIE


def learn_hierarchy(sample: Sample, search: Search, starts: Starts) -> LinearFit:
    """Learn the tree of factors, and then the items of its leaves.

    The tree of binary or skewed items is learned from their polychorics, in which items of like difficulty do not
    form factors. With no more respondents than items, the tree is the general factor alone.
    """
    starts.workers.say("learning the tree")
    n_items = len(sample.scale)
    shape = None
    if sample.n_samples > n_items:
        sampling_variances = polychorics_if_coarse(sample) or sample.sampling_variances
        shape = learn_shape(sampling_variances, search.min_size, starts.seed)
    if shape is None:
        tree = Tree([])
        guessed_leaves = None
    else:
        tree = shape.tree()
        guessed_leaves = shape.labels
    fit = fit_hierarchy(sample, tree, search, starts, guessed_leaves)
    message = (
        f"parents='auto' chose {tree.parents}: {tree.describe()}. It was the best of the trees that the "
        "correlations suggested. Pass another as parents to compare its BIC."
    )
    return fit.with_findings(before=[Finding("automatic_count", message, kind="note")])


def fit_hierarchy(
    sample: Sample, tree: Tree, search: Search, starts: Starts, guessed_leaves: Array | None = None
) -> LinearFit:
    """Learn the items of each leaf of a given tree, and record the tree in the fit.

    `guessed_leaves` (J,) is a good guess at each item's leaf. A tree that needs more items than there are is refused.
    """
    n_items = len(sample.scale)
    n_levels = tree.paths.shape[1]
    n_needed = max(len(tree.leaves) * search.min_size, 2 * n_levels + 1)
    if tree.n_factors > 1 and n_items < n_needed:
        raise ValueError(
            f"parents describes a tree that needs at least {n_needed} items, but there are {n_items}; they can fill "
            f"at most {n_items // search.min_size} leaves."
        )
    fit = fit_exact(sample, tree, search, starts, guessed_leaves)
    factors = replace(fit.model.factors, parents=tree.parents)
    return replace(fit, model=replace(fit.model, factors=factors))
