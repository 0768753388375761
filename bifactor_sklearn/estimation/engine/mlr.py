"""MLR: the likelihood ratio of `ml`, with Yuan and Bentler's scaling for answers that are not normal.

For any model, ``tr(inv(bread) meat)`` would be its number of parameters if the answers were normal. The scale of the
test is the difference of that trace between the saturated model and the fitted one, over the degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .basis import Basis
from .objective import Objective
from .scaled_tests import RobustTest, Scaling


@dataclass(frozen=True)
class ReferenceModels:
    """The two models of one population that every other is compared with: the saturated one, and unrelated items.

    `traces` computes their ``tr(inv(bread) meat)``.
    """

    saturated_trace: float
    baseline_trace: float
    baseline_ratio: float  # the likelihood ratio between the two
    baseline_df: int


def mlr_test(
    objective: Objective, values: Array, rough_basis: Basis, df: float, references: Sequence[ReferenceModels] | None
) -> RobustTest:
    """The sandwich and the scaling at the estimates `values` (P, n).

    There is a reference for each population, or None if a saturated model has no maximum. There is then no test.
    """
    information = objective.regular_information(values, rough_basis)
    if references is None:
        return RobustTest(information, Scaling(np.nan), baseline=np.nan)

    basis = rough_basis.of_other_information(information.breads)
    model_trace = basis.express(information.meats or information.breads).trace()
    saturated_trace = sum(reference.saturated_trace for reference in references)
    scaling = Scaling.to_mean(df, saturated_trace - model_trace)

    baseline_trace = sum(reference.baseline_trace for reference in references)
    baseline_df = sum(reference.baseline_df for reference in references)
    baseline_ratio = sum(reference.baseline_ratio for reference in references)
    baseline_scaling = Scaling.to_mean(baseline_df, saturated_trace - baseline_trace)
    return RobustTest(information, scaling, baseline_scaling(baseline_ratio))
