"""The rivals of a bifactor model with the same groups: correlated factors, and a second-order factor above them."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import about
from ...core.optimize import Starts
from ...core.types import Auto
from ...data.arguments.groups import Grouping
from ...estimation.linear.pattern_fitter import FitBatch
from ...estimation.linear.sample import Sample
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.linear.specification import Specification
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Arrangement, largest_among
from ...reporting import diagnostics
from ..common.factors import Factors
from ..common.model import Continuous
from ..common.pattern_checks import examine_pattern
from .finishing import linear_fit, misfit, with_robust_test
from .given_pattern import estimate_pattern, fit_confirmatory
from .linear_fit import LinearFit
from .linear_model import LinearModel
from .rotated import fit_to_target

ESEM = RotationOptions("target", oblique=True, normalize=False, general=False)
TARGET_STARTS = 100


def fit_correlated(
    sample: Sample, grouping: Grouping, cross_loadings: bool, pairs: Array, n_init: int | Auto, starts: Starts
) -> LinearFit:
    """A factor for each group, all correlated; with `cross_loadings`, ESEM. `pairs` (J, J) marks correlated residuals.

    With no groups, or one, there is a single factor on all items, which is a general one.
    """
    names = grouping.factor_names[1:]
    if len(names) < 2:
        single = Grouping(grouping.members[:, :1], names or ["general"], [])
        return fit_confirmatory(sample, single, np.zeros((1, 1), dtype=bool), pairs, n_init, starts)

    is_ungrouped = grouping.members[:, 1:].sum(axis=1) == 0
    free = grouping.members[:, 1:] | is_ungrouped[:, None]
    message = (
        "With no general factor, an item with no group would load on nothing, so {items} may load on every factor, and "
        "count in every subscale. Give them a group, which two or more can form by themselves, or drop them."
    )
    findings = about("ungrouped_items", sample.codebook.names, is_ungrouped, message, "data")
    if cross_loadings:
        rotation_starts = replace(starts, n_init=TARGET_STARTS if n_init == "auto" else n_init)
        return fit_to_target(sample, Grouping(free, names, findings), ESEM, pairs, rotation_starts)

    every_correlation = np.tri(len(names), k=-1, dtype=bool)
    specification = Specification.of(free, every_correlation, pairs)
    estimate = estimate_pattern(sample, specification, n_init, starts)
    loadings, correlation, residual_correlation = specification.standardized(estimate)
    signs = Arrangement.in_order(sample.codebook.keyed(loadings), np.arange(len(names)))
    item_groups = largest_among(loadings, free, 0)
    factors = Factors.of(signs.columns(loadings), signs.correlation(correlation), item_groups, free, names)
    factors = replace(factors, general=False, errors=residual_correlation)
    return _finished(sample, estimate, factors, specification.links, None, starts).with_findings(before=findings)


def fit_second_order(sample: Sample, grouping: Grouping, pairs: Array, n_init: int | Auto, starts: Starts) -> LinearFit:
    """A factor for each group, and one above them, on which the items with no group load directly.

    The result is reported in its Schmid-Leiman form. `pairs` (J, J) marks correlated residuals.
    """
    members = grouping.members
    names = grouping.factor_names
    is_direct = ~members[:, 1:].any(axis=1)
    free = np.column_stack([is_direct, members[:, 1:]])
    links = np.zeros((len(names), len(names)), dtype=bool)
    # Two factors have just one correlation. So that is fitted, and their second-order loadings are made equal in size.
    has_two_factors = len(names) == 3 and not is_direct.any()
    if has_two_factors:
        links[2, 1] = True
    else:
        links[1:, 0] = True

    specification = Specification.of(free, links, pairs)
    estimate = estimate_pattern(sample, specification, n_init, starts)
    loadings, correlation, residual_correlation = specification.standardized(estimate)
    paths = correlation[0, 1:]
    if has_two_factors:
        paths = np.sqrt(abs(correlation[1, 2])) * np.array([1.0, np.sign(correlation[1, 2]) or 1.0])

    # From here on the first column has the general loadings of the Schmid-Leiman form.
    loadings[:, 0] += loadings[:, 1:] @ paths
    signs = Arrangement.in_order(sample.codebook.keyed(loadings), np.arange(len(names)))
    first_order_correlation = np.outer(paths, paths) + np.diag(1 - paths**2)
    second_order = SecondOrder(loadings[:, 1:], first_order_correlation, paths, True).arranged(signs)
    orthogonal = np.column_stack([signs.columns(loadings)[:, 0], second_order.orthogonalized()[:, 1:]])
    factors = Factors.of(orthogonal, np.eye(len(names)), largest_among(loadings, members), members, names)
    factors = replace(factors, errors=residual_correlation)
    fit = _finished(sample, estimate, factors, links, second_order, starts)

    advice = "Give those items None in item_groups, which puts them on the general factor itself."
    findings = diagnostics.second_order_heywood(second_order, sample.codebook.names, names, advice)
    if has_two_factors:
        findings.append(diagnostics.two_first_order_factors())
    return fit.with_findings(grouping.findings, findings)


def _finished(
    sample: Sample, estimate: FitBatch, factors: Factors, links: Array, second_order: SecondOrder | None, starts: Starts
) -> LinearFit:
    """The fit with its count of parameters, any robust test, and its findings. `links` marks the free correlations."""
    margins = Continuous(sample.mean, sample.scale)
    model = LinearModel(sample.codebook, factors, margins, links=links, second_order=second_order)
    check = examine_pattern(
        sample.codebook, model.parameters(), sample.sampling_variances, links, learned=False, table=model.table()
    )
    fit = linear_fit(sample, estimate, factors, check.n_parameters + len(sample.scale), starts.max_iter)
    fit = replace(fit, model=replace(model, margins=fit.model.margins))
    fit = with_robust_test(fit, sample)
    return fit.with_findings(after=fit.model.findings() + check.findings + misfit(fit, sample))
