"""The chi-square test of a linear model that was fitted by ML, MLR or WLSMV, in one population or several."""

from collections.abc import Sequence

import numpy as np

from ...estimation.engine.basis import Basis
from ...estimation.engine.mlr import mlr_test
from ...estimation.engine.objective import TableObjective
from ...estimation.engine.scaled_tests import RobustTest
from ...estimation.engine.table import ParameterTable
from ...estimation.engine.wlsmv import DiagonalLeastSquares, wlsmv_test
from ...estimation.linear.sample import Sample
from ...reporting.fit_indices import ChiSquare
from ..common.evidence import LinearEvidence

METHOD_NAMES = {
    "ml": "maximum likelihood",
    "uls": "unweighted least squares",
    "gls": "generalized least squares",
    "mlr": "robust maximum likelihood (MLR)",
    "wlsmv": "diagonally weighted least squares (WLSMV)",
}
TEST_NAMES = {
    "ml": "The chi-square is the normal-theory likelihood ratio against an unrestricted covariance matrix.",
    "gls": "The chi-square is the sample size times the generalized least squares discrepancy.",
    "uls": "The chi-square is Browne's residual-based statistic under normal theory.",
    "mlr": "The chi-square is the likelihood ratio with the Yuan-Bentler scaling, and RMSEA, CFI and TLI follow it.",
    "wlsmv": (
        "The chi-square is scaled and shifted, and RMSEA, CFI and TLI follow it. They are not on the scale of maximum "
        "likelihood's: CFI in particular runs higher, so read SRMR too."
    ),
}


def no_test(reason: str) -> str:
    return f"There is no chi-square test, RMSEA, CFI or TLI, because {reason}."


def robust_test(
    samples: Sequence[Sample],
    objective: TableObjective,
    table: ParameterTable,
    df: float,
    rough_basis: Basis | None = None,
) -> RobustTest | None:
    """The sandwich and the scaling of a fitted `table` under MLR or WLSMV, and None under any other method.

    MLR needs the objective's `rough_basis` at the estimates, and computes it unless it is given.
    """
    if not samples[0].robust:
        return None
    least_squares = [function for function in objective.functions if isinstance(function, DiagonalLeastSquares)]
    if least_squares:
        return wlsmv_test(least_squares, table, df)
    references = [sample.reference_models for sample in samples if sample.reference_models is not None]
    rough_basis = rough_basis or objective.rough_basis(table.values, table.constraints)
    return mlr_test(objective, table.values, rough_basis, df, references if len(references) == len(samples) else None)


def unscaled_statistic(
    evidences: Sequence[LinearEvidence], log_likelihood: float | None, robust: RobustTest | None
) -> float:
    """WLSMV's statistic as it is, or else the likelihood ratio against an unrestricted model of each population."""
    if robust is not None and robust.statistic is not None:
        return robust.statistic
    if log_likelihood is None:
        return np.nan
    return 2 * (sum(evidence.saturated for evidence in evidences) - log_likelihood)


def chi_square(
    evidences: Sequence[LinearEvidence], log_likelihood: float | None, robust: RobustTest | None
) -> ChiSquare | None:
    """The model's statistic beside that of unrelated items, or None if MLR's scaling is not defined.

    RMSEA is taken at the mean size of the populations, less one under WLSMV, as lavaan has it.
    """
    statistic = unscaled_statistic(evidences, log_likelihood, robust)
    n_pairs = sum(evidence.n_pairs for evidence in evidences)
    n_samples = float(np.mean([evidence.n_samples for evidence in evidences]))
    if robust is None:
        baseline = 2 * sum(evidence.saturated - evidence.baseline for evidence in evidences)
        return ChiSquare(statistic, baseline, n_pairs, n_samples)
    if np.isnan(robust.scaling.scale) or np.isnan(robust.baseline):
        return None
    if evidences[0].polychoric:
        n_samples -= 1
    return ChiSquare(robust.scaling(statistic), robust.baseline, n_pairs, n_samples)
