"""Linear models whose loadings are free on a given pattern and zero off it."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.arguments.groups import Grouping
from ...estimation.linear.correlated_parts import links_of
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.linear.specification import Specification
from ...estimation.linear.structure import FitBatch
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

MOST_STARTS = 24


def fit_confirmatory(
    sample: Sample, grouping: Grouping, links: Array, pairs: Array, n_init: int | Auto, starts: Starts
) -> LinearFit:
    """`links` and `pairs` mark the factors and the errors that may correlate."""
    specification = Specification.of(grouping.members, links, pairs)
    estimate = estimate_pattern(sample, specification, n_init, starts)
    factors = arranged(sample, estimate, specification, np.arange(len(links)))
    homes = largest_among(factors.loadings, grouping.members)
    factors = replace(factors, names=grouping.factor_names, item_groups=homes)
    return pattern_fit(sample, estimate, factors, specification, False, starts).with_findings(before=grouping.findings)


def estimate_pattern(sample: Sample, specification: Specification, n_init: int | Auto, starts: Starts) -> FitBatch:
    specification.check_count()
    starts.workers.say("fitting the loadings")
    free, links, whole = specification.free, specification.links, specification.whole
    most = int(np.clip(2**16 // whole.size, 2, MOST_STARTS)) if n_init == "auto" else n_init
    several = replace(starts, n_init=most)
    estimate = fit_pattern(sample.discrepancy, free, links, several, n_init == "auto", specification.errors)
    return sample.finish(estimate, whole[None], links, starts.tol, starts.max_iter)


def arranged(sample: Sample, estimate: FitBatch, specification: Specification, order: Array) -> Factors:
    """The standardized solution, with the factors in `order`."""
    loadings, correlation, errors = specification.standardized(estimate)
    arrangement, free = Arrangement.in_order(sample.codebook.keyed(loadings), order), specification.free[:, order]
    factors = Factors.of(
        arrangement.columns(loadings), arrangement.correlation(correlation), deepest_factor(free), free
    )
    return replace(factors, errors=errors)


def as_start(factors: Factors) -> FitBatch:
    start = FitBatch.guess(factors.loadings[None], factors.uniquenesses[None])
    start.correlation[0] = factors.correlation
    return start


def _confirmed(findings: list[Finding], sample: Sample, factors: Factors, links: Array, learned: bool) -> list[Finding]:
    """Pearson correlations understate the loadings of very easy or hard items, so their polychorics must agree that
    a membership is weak."""
    others = [found for found in findings if found.code != "weak_membership"]
    if len(others) == len(findings) or (sampling_variances := polychorics_if_coarse(sample)) is None:
        return findings
    fit = fit_pattern(sampling_variances.discrepancy()[0], factors.members, links, Starts(1, RANKING_ITER, RANKING_TOL))
    latent = Factors.of(fit.standardized()[0], fit.correlation[0], factors.item_groups, factors.free, factors.names)
    again = examine_pattern(sample.codebook, latent, sampling_variances, links, learned).findings
    agreed = {item for found in again if found.code == "weak_membership" for item in found.items}
    (weak,) = (found for found in findings if found.code == "weak_membership")
    flags = [name in agreed and name in weak.items for name in sample.codebook.names]
    return others + diagnostics.weak_members(np.array(flags), sample.codebook.names, learned)


def pattern_fit(
    sample: Sample, estimate: FitBatch, factors: Factors, specification: Specification, learned: bool, starts: Starts
) -> LinearFit:
    """Of a bifactor pattern."""
    links, n_items = specification.links, len(sample.scale)
    examined = examine_pattern(sample.codebook, factors, sample.sampling_variances, links, learned)
    fit = linear_fit(sample, estimate, factors, examined.n_parameters + n_items, starts.max_iter)
    chosen = links.any() and (links != links_of(True, len(links))).any()
    model = replace(fit.model, oblique=bool(links.any()), links=links if chosen else None)
    fit = with_robust_test(replace(fit, model=model), sample)
    findings = model.findings() + _confirmed(examined.findings, sample, factors, links, learned) + misfit(fit, sample)
    if links.any():
        key, seed = total_key(factors.implied(), sample.codebook.key), starts.seed if learned else None
        start = as_start(factors)
        if factors.errors is not None:
            further = estimate.standardized()[:, :, len(links) :]
            start = start.widened(further)
        whole = np.hstack([factors.members, specification.errors])
        if found := omega_range(sample.sampling_variances, start, whole, links, key, fit.df, seed):
            findings.append(diagnostics.undetermined_general_factor(found))
    return fit.with_findings(after=with_rival(findings, factors.loadings, factors.correlation, sample.codebook.key))
