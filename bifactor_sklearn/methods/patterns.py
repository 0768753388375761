"""Linear models whose loadings are free on a given pattern and zero off it."""

from dataclasses import replace

import numpy as np

from .._arrays import Array, inner
from .._findings import Finding
from .._types import Auto
from ..inputs.groups import Grouping
from ..linear.exact import (
    balance_pairs,
    check_degrees_of_freedom,
    deepest_factor,
    fit_pattern,
    free_pattern,
)
from ..linear.sample import Sample
from ..linear.samples import second_opinion
from ..linear.structure import Fits
from ..models.factors import Factors
from ..models.linear_fit import LinearFit
from ..optimize import Starts
from ..partitions.profile import omega_range, total_key
from ..partitions.search import RANKING_ITER, RANKING_TOL
from ..report import diagnostics
from ..rotation.solutions import Arrangement
from .checks import examine_pattern
from .linear import linear_fit, misfit

MOST_STARTS = 24


def fit_confirmatory(
    sample: Sample, grouping: Grouping, oblique: bool, n_init: int | Auto, starts: Starts
) -> LinearFit:
    free = free_pattern(grouping.columns, len(grouping.factor_names))
    check_degrees_of_freedom(free, oblique)
    estimate = estimate_pattern(sample, free, oblique, n_init, starts)
    factors = replace(arranged(sample, estimate, free, oblique, np.arange(free.shape[1])), names=grouping.factor_names)
    return pattern_fit(sample, estimate, factors, oblique, False, starts).with_findings(before=grouping.findings)


def estimate_pattern(sample: Sample, free: Array, oblique: bool, n_init: int | Auto, starts: Starts) -> Fits:
    starts.workers.say("fitting the loadings")
    most = int(np.clip(2**16 // free.size, 2, MOST_STARTS)) if n_init == "auto" else n_init
    estimate = fit_pattern(sample.discrepancy, free, oblique, replace(starts, n_init=most), n_init == "auto")
    return sample.finish(estimate, free[None], oblique, starts.tol, starts.max_iter)


def arranged(sample: Sample, estimate: Fits, free: Array, oblique: bool, order: Array) -> Factors:
    """The standardized solution, with the factors in `order`."""
    loadings = estimate.standardized()[0]
    if not oblique or free.shape[1] < 3:
        balance_pairs(loadings, 1 - inner(loadings, loadings), free)
    arrangement, free = Arrangement.in_order(sample.codebook.keyed(loadings), order), free[:, order]
    correlation = arrangement.correlation(estimate.correlation[0])
    return Factors.of(arrangement.columns(loadings), correlation, deepest_factor(free), free)


def as_start(factors: Factors) -> Fits:
    start = Fits.guess(factors.loadings[None], factors.uniquenesses[None])
    start.correlation[0] = factors.correlation
    return start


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


def pattern_fit(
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
        if found := omega_range(sample.noise, as_start(factors), factors.members, key, fit.df, seed):
            findings.append(diagnostics.undetermined_general_factor(found))
    return fit.with_findings(after=diagnostics.reconciled(findings))
