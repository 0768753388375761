"""Linear models whose loadings are free on a pattern and zero off it, with the pattern given or learned."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, inner
from .._findings import Finding
from .._types import Auto
from ..inputs.groups import Grouping
from ..linear.exact import balance_pairs, check_degrees_of_freedom, deepest_factor, fit_pattern, free_pattern
from ..linear.sample import Sample
from ..linear.structure import Fits
from ..models.factors import Factors
from ..models.linear_fit import LinearFit
from ..optimize import Schedule, Starts
from ..partitions.learning import learn_partitions
from ..partitions.profile import omega_range, total_key
from ..partitions.tree import Tree
from ..report import diagnostics
from ..rotation.solutions import Arrangement, Solution, exact_solution
from .checks import examine_pattern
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
    found = learn_partitions(sample, tree, *options, replace(starts, n_init=n_init))

    def arranged(index: int) -> Factors:
        estimate = found.fits.take([index])
        return _arranged(sample, estimate, found.free[index], search.oblique, tree.order(estimate.standardized()[0]))

    solutions = [_solution(found.fits.value[i], count, arranged(i)) for i, count in enumerate(found.counts)]
    fit = _structured_fit(sample, found.fits.take([0]), arranged(0), search.oblique, True, starts)
    names = sample.codebook.names
    best = solutions[0]
    behind = [sample.chi_square(each.value - best.value, _implied(each), _implied(best)) for each in solutions]
    findings = diagnostics.near_ties(solutions, behind, names)
    findings += diagnostics.empty_groups(solutions[0], names, fit.model.factors.names)
    if found.counts[0] == 1 and len(found.counts) > 1:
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


def _implied(solution: Solution) -> Array:
    return solution.loadings @ solution.factor_correlation @ solution.loadings.T


def _structured_fit(
    sample: Sample, estimate: Fits, factors: Factors, oblique: bool, learned: bool, starts: Starts
) -> LinearFit:
    oblique, n_items = oblique and factors.n_groups > 1, len(sample.scale)
    examined = examine_pattern(sample.codebook, factors, sample.noise, oblique, learned)
    fit = linear_fit(sample, estimate, factors, examined.n_parameters + n_items, starts.max_iter)
    fit = replace(fit, model=replace(fit.model, oblique=oblique))
    findings = fit.model.findings() + examined.findings + misfit(fit, sample)
    if oblique:
        standardized = Fits.guess(factors.loadings[None], factors.uniquenesses[None])
        standardized.correlation[0] = factors.correlation
        key = total_key(factors.implied(), sample.codebook.key)
        seed = starts.seed if learned else None
        if found := omega_range(sample.noise, standardized, factors.members, key, fit.df, seed):
            findings.append(diagnostics.undetermined_general_factor(found))
    return fit.with_findings(after=diagnostics.reconciled(findings))
