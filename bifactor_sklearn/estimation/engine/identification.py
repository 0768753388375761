"""How many of a table's parameters the data could determine, and how well they determine each.

The number is the rank of the information. An estimate can lose rank by accident, as when a loading happens to be zero
or a variance runs off. So unless it is full, the rank is taken at generic values, where it is the same for every
sample.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from .basis import Basis
from .constraints import Constraints
from .least_squares import pair_information
from .ml import normal_information
from .objective import Information, Objective, random_values
from .standard_errors import SamplingCovariance
from .standardized import PerParameter, StandardizedSolution
from .table import ParameterTable

# The information matrix is examined during a fit only up to this many cells.
MOST_EXAMINED = 1500
FEWEST_ITEMS = 3


def n_identified(objective: Objective, values: Array, constraints: Constraints, rough_basis: Basis) -> int:
    """How many parameters the `objective` could determine. `rough_basis` is its basis at the estimates `values`."""
    if rough_basis.rank == constraints.parameters.size:
        return rough_basis.rank
    return objective.rough_basis(objective.generic_values(values, constraints), constraints).rank


def n_identified_by_pairs(table: ParameterTable, observed: Array) -> int:
    """How many parameters of one population's `table`, apart from the residual variances, its correlations could
    determine. `observed` (J, J) marks the pairs of items that were answered together."""
    table = table.with_unit_variances()
    generic = replace(table, values=random_values(table.cells, table.values, table.constraints))
    information = pair_information(generic.moments(), observed.astype(float))
    return Basis.of(table.constraints, [information]).rank


def is_examinable(table: ParameterTable) -> bool:
    """Whether the table is large enough to have an information matrix, and small enough for that to be cheap."""
    return table.cells.n_items >= FEWEST_ITEMS and table.cells.size <= MOST_EXAMINED


def normal_errors(table: ParameterTable, n_samples: float) -> PerParameter:
    """The standard errors of a standardized solution in complete normal rows, with NaN where it is not identified."""
    moments = table.moments()
    information = Information([n_samples * normal_information(moments)])
    covariance = SamplingCovariance.of(table.constraints, information)
    return StandardizedSolution(moments).standard_errors(covariance.delta_method())


def pairwise_errors(table: ParameterTable, weights: Array, n_margins: float = 0.0) -> PerParameter:
    """Rough standard errors of a standardized solution, with NaN where it is not identified.

    Those of the uniquenesses are not computed, and are left at zero.

    The correlations are taken to have independent errors, with the precisions in `weights` (J, J). If the items share
    their category steps, the margins also give the ratios of the uniquenesses; `n_margins` is then the sample size.
    """
    table = table.with_unit_variances()
    moments = table.moments()
    uniquenesses = moments.matrices.residual_covariance.diagonal()
    information = pair_information(moments, weights)
    if n_margins:
        of_log_uniquenesses = moments.covariance_jacobian().variances() / uniquenesses[:, None]
        of_log_ratios = of_log_uniquenesses - of_log_uniquenesses.mean(axis=0)
        information += of_log_ratios.T @ of_log_ratios * n_margins / 4

    covariance = SamplingCovariance.of(table.constraints, Information([information]))
    errors = covariance.standard_errors({0: np.eye(table.cells.size)})
    pairs = table.cells.at.residual_covariances
    errors[pairs.span] /= np.sqrt(uniquenesses[pairs.rows] * uniquenesses[pairs.columns])
    return PerParameter.of(table.cells, errors, np.zeros(len(uniquenesses)))
