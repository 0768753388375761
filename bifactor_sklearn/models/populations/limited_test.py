"""The limited-information test, C2 or M2, of the graded model in several populations."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.types import Label
from ...estimation.engine.basis import Basis
from ...estimation.engine.optimizer import Estimate
from ...estimation.graded.limited_information import Margins, whitened_margins
from ...estimation.graded.several_populations import GradedCells
from ...reporting.fit_indices import ChiSquare, FitTest
from ..common.evidence import GradedEvidence
from ..graded.graded_fit import SINGULAR, GradedFit, limited_note


def limited_test(parts: Sequence[GradedFit], labels: list[Label], estimate: Estimate, shares: Array) -> FitTest:
    """The test of an `estimate`, from each population's part of the fit and its share of the respondents.

    It is the sum of the squared whitened residuals of the margins, less what the parameters could still remove.
    """
    for label, part in zip(labels, parts, strict=True):
        obstacle = part.obstacle()
        if obstacle is not None:
            return FitTest(f"In population {label!r}: {obstacle.note}")
    name = parts[0].test_name
    cells = GradedCells(parts[0].model.parametrization())
    evidences = [part.evidence for part in parts if isinstance(part.evidence, GradedEvidence)]

    statistic = 0.0
    n_margins = 0
    n_pairs = 0
    informations = []
    gradients = np.empty(estimate.values.shape)
    srmrs = []
    bentler_srmrs = []
    for population, (part, evidence) in enumerate(zip(parts, evidences, strict=True)):
        values = estimate.values[population]
        margins = Margins(cells.items(values))
        jacobian = cells.pull_back(values, margins.jacobian())
        try:
            residuals, jacobian = whitened_margins(margins, jacobian, evidence.proportions, evidence.products)
        except np.linalg.LinAlgError:
            return FitTest(f"{name} is not defined: {SINGULAR}.")
        statistic += evidence.n_complete * float(residuals @ residuals)
        n_margins += margins.size
        n_pairs += len(margins.first)
        informations.append(evidence.n_complete * jacobian.T @ jacobian)
        gradients[population] = evidence.n_complete * residuals @ jacobian
        srmrs.append(part.srmr(margins))
        bentler_srmrs.append(part.srmr_bentler(margins))

    basis = Basis.of(estimate.constraints, informations)
    statistic -= float(np.sum(gradients * basis.solve(gradients)))
    n_complete = sum(evidence.n_complete for evidence in evidences)
    baseline = sum(evidence.baseline for evidence in evidences)
    chi_square = ChiSquare(statistic, baseline, n_pairs, n_complete / len(parts))
    note = limited_note(name, n_complete, sum(evidence.n_samples for evidence in evidences))
    df = n_margins - basis.rank
    return FitTest(note, df, float(shares @ srmrs), chi_square, srmr_bentler=float(shares @ bentler_srmrs))
