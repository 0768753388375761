"""What is asked of every pattern of exact zeros, in a linear model or a graded one."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...data.answers.codebook import Codebook
from ...estimation.linear.correlated_parts import Oblique, links_of
from ...estimation.linear.identification import n_redundant, rough_errors
from ...estimation.linear.information import Tangents
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.linear.zero_patterns import lone_pairs, n_structure_parameters
from ...reporting import diagnostics
from .factors import Factors


@dataclass(frozen=True)
class PatternCheck:
    n_parameters: int  # the loadings and correlations that the items' correlations can determine
    findings: list[Finding]


def examine_pattern(
    codebook: Codebook,
    factors: Factors,
    sampling_variances: SamplingVariances,
    oblique: Oblique,
    learned: bool,
    known_spreads: bool = False,
    second_order: bool = False,
) -> PatternCheck:
    """See `rough_errors` for `known_spreads`, and `Tangents` for `second_order`."""
    names, free, loadings = codebook.names, factors.members, factors.loadings
    tangents = Tangents(
        loadings, factors.correlation, factors.uniquenesses, free, oblique, factors.errors, second_order
    )
    n_parameters = n_structure_parameters(free, oblique) + len(tangents.first)
    findings = diagnostics.two_item_groups(free, oblique, names, factors.names)
    if factors.general and _rests_on_conditions(free, oblique, learned):
        findings += diagnostics.identification_conditions(loadings, free, names)
    errors = rough_errors(tangents, sampling_variances, known_spreads)
    if errors is not None:
        # An uncorrelated pair of items has its own finding, and is counted as one parameter already.
        unexplained = replace(errors, loadings=np.where(lone_pairs(free, oblique), 0.0, errors.loadings))
        found = diagnostics.weak_identification(unexplained, names, factors.names, second_order)
        if any(each.code == "not_identified" for each in found):
            n_parameters = tangents.n_shared - n_redundant(tangents, sampling_variances.weights() > 0)
        findings += found
    spread = None if errors is None else errors.loadings
    if factors.general:
        findings += diagnostics.weak_membership(loadings, factors.item_groups, spread, names, learned)
    else:
        findings += diagnostics.weak_indicators(loadings, spread, names)
    return PatternCheck(n_parameters, findings)


def _rests_on_conditions(free: Array, oblique: Oblique, learned: bool) -> bool:
    """Those of Qiao, Chen and Ying are for separate groups that all correlate. Items known to have no group, as in an
    S-1 model, fix the general factor without them."""
    n_groups, memberships = free.shape[1] - 1, free[:, 1:].sum(axis=1)
    all_correlate = n_groups > 1 and links_of(oblique, n_groups + 1).sum() == n_groups * (n_groups - 1) // 2
    return bool(all_correlate and memberships.max() == 1 and (learned or np.sum(memberships == 0) < 2))
