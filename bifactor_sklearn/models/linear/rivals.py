"""The rivals of a bifactor model with the same groups: correlated factors, and a second-order factor above them."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import about
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.arguments.groups import Grouping
from ...estimation.linear.sample import Sample
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.linear.specification import Specification
from ...estimation.linear.structure import FitBatch
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Arrangement, largest_among
from ...reporting import diagnostics
from ..common.factors import Factors
from ..common.model import Continuous
from ..common.pattern_checks import examine_pattern
from .confirmatory import estimate_pattern, fit_confirmatory
from .finishing import linear_fit, misfit, with_robust_test
from .linear_fit import LinearFit
from .linear_model import LinearModel
from .rotated import fit_to_target

ESEM = RotationOptions("target", oblique=True, normalize=False, general=False)
TARGET_STARTS = 100


def fit_correlated(
    sample: Sample, grouping: Grouping, cross_loadings: bool, pairs: Array, n_init: int | Auto, starts: Starts
) -> LinearFit:
    """With no groups, or one, there is a single factor on all items, which is a general one."""
    names, free = grouping.factor_names[1:], grouping.members[:, 1:]
    if len(names) < 2:
        single = Grouping(grouping.members[:, :1], names or ["general"], [])
        return fit_confirmatory(sample, single, np.zeros((1, 1), dtype=bool), pairs, n_init, starts)
    ungrouped = free.sum(axis=1) == 0
    free = free | ungrouped[:, None]
    message = (
        "With no general factor, an item with no group would load on nothing, so {items} may load on every factor, and "
        "count in every subscale. Give them a group, which two or more can form by themselves, or drop them."
    )
    findings = about("ungrouped_items", sample.codebook.names, ungrouped, message, "data")
    if cross_loadings:
        several = replace(starts, n_init=TARGET_STARTS if n_init == "auto" else n_init)
        return fit_to_target(sample, Grouping(free, names, findings), ESEM, pairs, several)
    specification = Specification.of(free, np.tri(len(names), k=-1, dtype=bool), pairs)
    estimate = estimate_pattern(sample, specification, n_init, starts)
    loadings, correlation, errors = specification.standardized(estimate)
    arrangement = Arrangement.in_order(sample.codebook.keyed(loadings), np.arange(len(names)))
    homes = largest_among(loadings, free, 0)
    factors = Factors.of(arrangement.columns(loadings), arrangement.correlation(correlation), homes, free, names)
    factors = replace(factors, general=False, errors=errors)
    return _finished(sample, estimate, factors, specification.links, None, starts).with_findings(before=findings)


def fit_second_order(sample: Sample, grouping: Grouping, pairs: Array, n_init: int | Auto, starts: Starts) -> LinearFit:
    """Items with no group load on the second-order factor itself."""
    members, names = grouping.members, grouping.factor_names
    direct, links = ~members[:, 1:].any(axis=1), np.zeros((len(names), len(names)), dtype=bool)
    links[1:, 0] = True
    specification = Specification.of(np.column_stack([direct, members[:, 1:]]), links, pairs)
    # Two factors give one correlation, so one of their loadings is held while the other is examined.
    tied, held = len(names) == 3 and not direct.any(), links & (np.arange(len(names)) == 1)[:, None]
    estimate = estimate_pattern(
        sample, replace(specification, links=_pair(links)) if tied else specification, n_init, starts
    )
    loadings, correlation, errors = specification.standardized(estimate)
    through = correlation[0, 1:]
    if tied:
        through = np.sqrt(abs(correlation[1, 2])) * np.array([1.0, np.sign(correlation[1, 2]) or 1.0])
    loadings[:, 0] += loadings[:, 1:] @ through
    signs = Arrangement.in_order(sample.codebook.keyed(loadings), np.arange(len(names)))
    order = SecondOrder(loadings[:, 1:], np.outer(through, through) + np.diag(1 - through**2), through, True).arranged(
        signs
    )
    orthogonal = np.column_stack([signs.columns(loadings)[:, 0], order.orthogonalized()[:, 1:]])
    factors = Factors.of(orthogonal, np.eye(len(names)), largest_among(loadings, members), members, names)
    fit = _finished(sample, estimate, replace(factors, errors=errors), held if tied else links, order, starts)
    advice = "Give those items None in item_groups, which puts them on the general factor itself."
    findings = diagnostics.second_order_heywood(order, sample.codebook.names, names, advice)
    return fit.with_findings(grouping.findings, findings + ([diagnostics.two_first_order_factors()] if tied else []))


def _pair(links: Array) -> Array:
    """The one correlation of two first-order factors."""
    return np.tril(np.outer(links[:, 0], links[:, 0]), -1)


def _finished(
    sample: Sample, estimate: FitBatch, factors: Factors, links: Array, order: SecondOrder | None, starts: Starts
) -> LinearFit:
    def completed(model: LinearModel) -> LinearModel:
        return replace(model, links=links, second_order=order)

    bare = completed(LinearModel(sample.codebook, factors, Continuous(sample.mean, sample.scale)))
    examined = examine_pattern(
        sample.codebook, bare.parameters(), sample.sampling_variances, links, False, second_order=order is not None
    )
    fit = linear_fit(sample, estimate, factors, examined.n_parameters + len(sample.scale), starts.max_iter)
    fit = with_robust_test(replace(fit, model=completed(fit.model)), sample)
    return fit.with_findings(after=fit.model.findings() + examined.findings + misfit(fit, sample))
