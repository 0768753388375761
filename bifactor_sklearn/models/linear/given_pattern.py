"""Linear models whose loadings are free on a given pattern and zero off it.

J is the number of items and K the number of factors, the general one included.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.arguments.groups import Grouping
from ...estimation.linear.correlated_parts import free_correlations_of
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.linear.specification import Specification
from ...estimation.linear.zero_patterns import deepest_factor, fit_pattern
from ...estimation.partitions.omega_profile import omega_range, total_key
from ...estimation.partitions.partition_search import RANKING_ITER, RANKING_TOL
from ...estimation.rotation.solutions import Arrangement, largest_among
from ...reporting import diagnostics
from ...reporting.layer_findings import with_rival
from ..common.factors import Factors
from ..common.pattern_checks import examine_pattern
from .finishing import linear_fit, misfit, with_robust_test
from .linear_fit import LinearFit

# With n_init="auto", larger models get fewer starts: as many as hold this many loadings in all, within these limits.
LOADINGS_IN_ALL_STARTS = 2**16
FEWEST_STARTS = 2
MOST_STARTS = 24


def fit_confirmatory(
    sample: Sample, grouping: Grouping, links: Array, pairs: Array, n_init: int | Auto, starts: Starts
) -> LinearFit:
    """Fit the bifactor model of the given groups.

    `links` (K, K) marks the factors that may correlate, and `pairs` (J, J) the items whose residuals may.
    """
    specification = Specification.of(grouping.members, links, pairs)
    estimate = estimate_pattern(sample, specification, n_init, starts)
    factors = standardized_factors(sample, estimate, specification, order=np.arange(len(links)))
    item_groups = largest_among(factors.loadings, grouping.members)
    factors = replace(factors, names=grouping.factor_names, item_groups=item_groups)
    fit = bifactor_pattern_fit(sample, estimate, factors, specification, starts, learned=False)
    return fit.with_findings(before=grouping.findings)


def estimate_pattern(sample: Sample, specification: Specification, n_init: int | Auto, starts: Starts) -> FitBatch:
    """Estimate the free parameters of `specification`, and return the best of the starts as a batch of one.

    With ``n_init="auto"``, further starts are run only if the first leaves doubt.
    """
    specification.check_count()
    starts.workers.say("fitting the loadings")
    # This pattern includes the further factors that stand for correlated residuals.
    whole_pattern = specification.whole
    if n_init == "auto":
        n_starts = int(np.clip(LOADINGS_IN_ALL_STARTS // whole_pattern.size, FEWEST_STARTS, MOST_STARTS))
    else:
        n_starts = n_init
    adaptive = n_init == "auto"
    estimate = fit_pattern(
        sample.discrepancy,
        specification.free,
        specification.links,
        replace(starts, n_init=n_starts),
        adaptive,
        specification.errors,
    )
    return sample.finish(estimate, whole_pattern[None], specification.links, starts.tol, starts.max_iter)


def standardized_factors(sample: Sample, estimate: FitBatch, specification: Specification, order: Array) -> Factors:
    """Return the standardized solution of `estimate`, with its factors in `order` (K,).

    Each factor is reflected so that its loadings, with those of reverse-keyed items negated, sum to zero or more.
    """
    loadings, correlation, residual_correlation = specification.standardized(estimate)
    arrangement = Arrangement.in_order(sample.codebook.keyed(loadings), order)
    free = specification.free[:, order]
    factors = Factors.of(
        arrangement.columns(loadings), arrangement.correlation(correlation), deepest_factor(free), free
    )
    return replace(factors, errors=residual_correlation)


def as_start(factors: Factors) -> FitBatch:
    """Turn a standardized solution into starting values for the optimizer, as a batch of one."""
    start = FitBatch.guess(factors.loadings[None], factors.uniquenesses[None])
    start.correlation[0] = factors.correlation
    return start


def bifactor_pattern_fit(
    sample: Sample, estimate: FitBatch, factors: Factors, specification: Specification, starts: Starts, *, learned: bool
) -> LinearFit:
    """Complete the estimate of a bifactor pattern with its parameter count, its test and its findings.

    `factors` is the standardized solution of `estimate`. `learned` says whether the pattern was found in these data
    rather than given by the user.
    """
    links = specification.links
    n_items = len(sample.scale)
    check = examine_pattern(sample.codebook, factors, sample.sampling_variances, links, learned)
    fit = linear_fit(sample, estimate, factors, check.n_parameters + n_items, starts.max_iter)

    oblique = bool(links.any())
    only_some_correlate = oblique and (links != free_correlations_of(True, len(links))).any()
    model = replace(fit.model, oblique=oblique, links=links if only_some_correlate else None)
    fit = with_robust_test(replace(fit, model=model), sample)

    findings = [
        *model.findings(),
        *_confirm_weak_memberships(check.findings, sample, factors, links, learned),
        *misfit(fit, sample),
    ]
    if oblique:
        search_seed = starts.seed if learned else None
        findings += _check_general_factor(sample, estimate, factors, specification, fit.df, search_seed)
    findings = with_rival(findings, factors.loadings, factors.correlation, sample.codebook.key)
    return fit.with_findings(after=findings)


def _confirm_weak_memberships(
    findings: list[Finding], sample: Sample, factors: Factors, links: Array, learned: bool
) -> list[Finding]:
    """Return the findings, with "weak_membership" narrowed to the items that are weak in the polychorics too.

    Pearson correlations understate the loadings of very easy or hard items, so their polychorics must agree that a
    membership is weak. The findings of any other kind of fit are returned as they are.
    """
    weak_items = _weak_items(findings)
    if not weak_items:
        return findings
    polychorics = polychorics_if_coarse(sample)
    if polychorics is None:
        return findings

    discrepancy, _ = polychorics.discrepancy()
    refit = fit_pattern(discrepancy, factors.members, links, Starts(1, RANKING_ITER, RANKING_TOL))
    polychoric_factors = Factors.of(
        refit.standardized()[0], refit.correlation[0], factors.item_groups, factors.free, factors.names
    )
    polychoric_check = examine_pattern(sample.codebook, polychoric_factors, polychorics, links, learned)
    weak_in_both = weak_items & _weak_items(polychoric_check.findings)

    names = sample.codebook.names
    is_weak = np.array([name in weak_in_both for name in names])
    other_findings = [finding for finding in findings if finding.code != "weak_membership"]
    return other_findings + diagnostics.weak_members(is_weak, names, learned)


def _weak_items(findings: list[Finding]) -> set[str]:
    return {item for finding in findings if finding.code == "weak_membership" for item in finding.items}


def _check_general_factor(
    sample: Sample,
    estimate: FitBatch,
    factors: Factors,
    specification: Specification,
    df: float,
    search_seed: int | None,
) -> list[Finding]:
    """Warn if, with correlated group factors, a quite different omega hierarchical fits about as well.

    Learned groups come with a `search_seed`, with which uncorrelated groups are learned for comparison.
    """
    links = specification.links
    key = total_key(factors.implied(), sample.codebook.key)
    start = as_start(factors)
    if factors.errors is not None:
        residual_factor_loadings = estimate.standardized()[:, :, len(links) :]
        start = start.widened(residual_factor_loadings)
    whole_pattern = np.hstack([factors.members, specification.errors])
    plausible_omegas = omega_range(sample.sampling_variances, start, whole_pattern, links, key, df, search_seed)
    if plausible_omegas is None:
        return []
    return [diagnostics.undetermined_general_factor(plausible_omegas)]
