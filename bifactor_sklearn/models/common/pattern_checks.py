"""What is asked of every pattern of exact zeros, in a linear model or a graded one: is it identified, and how well?"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...data.answers.codebook import Codebook
from ...estimation.engine.builders import pattern_table
from ...estimation.engine.identification import is_examinable, n_identified_by_pairs, normal_errors, pairwise_errors
from ...estimation.engine.standardized import PerParameter
from ...estimation.engine.table import ParameterTable
from ...estimation.linear.correlated_parts import Oblique, free_correlations_of
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import lone_pairs, n_structure_parameters
from ...reporting import diagnostics
from .factors import Factors


@dataclass(frozen=True)
class PatternCheck:
    n_parameters: int  # the loadings and correlations that the items' correlations can determine
    findings: list[Finding]


def table_of(factors: Factors, oblique: Oblique) -> ParameterTable:
    """The parameter table of a standardized solution whose factors may correlate as `oblique` says."""
    free_correlations = free_correlations_of(oblique, factors.loadings.shape[1])
    return pattern_table(
        factors.loadings, factors.members, factors.uniquenesses, factors.correlation, free_correlations, factors.errors
    )


def rough_errors(
    table: ParameterTable, sampling_variances: SamplingVariances, known_spreads: bool = False
) -> PerParameter | None:
    """Standard errors that are cheap and allow for each pair's sampling variance, or None if they would not be cheap.

    They are NaN where the model is not identified. With `known_spreads`, as when the items share their category steps,
    the margins also give the ratios of the uniquenesses.
    """
    if not is_examinable(table):
        return None
    n_samples = sampling_variances.n_samples
    if sampling_variances.inflation is None:
        return normal_errors(table, n_samples)
    return pairwise_errors(table, sampling_variances.weights(), n_margins=n_samples if known_spreads else 0.0)


def examine_pattern(
    codebook: Codebook,
    factors: Factors,
    sampling_variances: SamplingVariances,
    oblique: Oblique,
    learned: bool,
    known_spreads: bool = False,
    table: ParameterTable | None = None,
) -> PatternCheck:
    """Count the parameters of a standardized solution, and say which are not identified or weak.

    `learned` says whether the pattern came from the data, and `known_spreads` is as in `rough_errors`. The parameter
    `table` is that of the factors' pattern unless another is given, as for a second-order model.
    """
    table = table or table_of(factors, oblique)
    names = codebook.names
    free = factors.members
    n_parameters = n_structure_parameters(free, oblique) + table.cells.at.residual_covariances.size
    findings = diagnostics.two_item_groups(free, oblique, names, factors.names)
    if factors.general and _rests_on_conditions(free, oblique, learned):
        findings += diagnostics.identification_conditions(factors.loadings, free, names)

    errors = rough_errors(table, sampling_variances, known_spreads)
    if errors is not None:
        # An uncorrelated pair of items has its own finding, and is counted as one parameter already.
        unexplained = replace(errors, loadings=np.where(lone_pairs(free, oblique), 0.0, errors.loadings))
        is_second_order = bool(table.cells.paths.any())
        doubts = diagnostics.weak_identification(unexplained, names, factors.names, is_second_order)
        if any(doubt.code == "not_identified" for doubt in doubts):
            n_parameters = n_identified_by_pairs(table, sampling_variances.weights() > 0)
        findings += doubts

    loading_errors = None if errors is None else errors.loadings
    if factors.general:
        findings += diagnostics.weak_membership(factors.loadings, factors.item_groups, loading_errors, names, learned)
    else:
        findings += diagnostics.weak_indicators(factors.loadings, loading_errors, names)
    return PatternCheck(n_parameters, findings)


def _rests_on_conditions(free: Array, oblique: Oblique, learned: bool) -> bool:
    """Whether identification rests on the conditions of Qiao, Chen and Ying: the groups are separate and all correlate.

    Items that are known to have no group, as in an S-1 model, fix the general factor without those conditions.
    """
    n_groups = free.shape[1] - 1
    n_memberships = free[:, 1:].sum(axis=1)
    n_correlations = free_correlations_of(oblique, n_groups + 1).sum()
    all_correlate = n_groups > 1 and n_correlations == n_groups * (n_groups - 1) // 2
    has_known_anchors = not learned and np.sum(n_memberships == 0) >= 2
    return bool(all_correlate and n_memberships.max() == 1 and not has_known_anchors)
