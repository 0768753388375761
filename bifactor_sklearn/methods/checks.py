"""What is asked of every pattern of exact zeros, in a linear model or a graded one."""

from dataclasses import dataclass

import numpy as np

from .._findings import Finding
from ..inputs.codebook import Codebook
from ..linear.exact import n_structure_parameters
from ..linear.identification import loading_errors, n_redundant
from ..linear.information import Tangents
from ..linear.noise import Noise
from ..models.factors import Factors
from ..report import diagnostics


@dataclass(frozen=True)
class Examined:
    n_parameters: int  # the loadings and factor correlations that the items' correlations can determine
    findings: list[Finding]


def examine_pattern(
    codebook: Codebook, factors: Factors, noise: Noise, oblique: bool, learned: bool, known_spreads: bool = False
) -> Examined:
    """See `loading_errors` for `known_spreads`."""
    names, free = codebook.names, factors.members
    n_parameters = n_structure_parameters(free, oblique)
    findings = diagnostics.two_item_groups(free, oblique, names, factors.names)
    if oblique:
        findings += diagnostics.identification_conditions(factors.loadings, free, names)
    tangents = Tangents(factors.loadings, factors.correlation, factors.uniquenesses, free, oblique)
    errors = loading_errors(tangents, noise, known_spreads)
    if errors is not None:
        # An uncorrelated pair of items has its own finding, and is counted as one parameter already.
        unexplained = errors if oblique else errors[:, free.sum(axis=0) != 2]
        findings += diagnostics.weak_identification(unexplained, names)
        if np.isnan(unexplained).any():
            n_parameters = len(tangents.items) + len(tangents.rows) - n_redundant(free, oblique, noise.weights() > 0)
    findings += diagnostics.weak_membership(factors.loadings, factors.item_groups, errors, names, learned)
    return Examined(n_parameters, findings)
