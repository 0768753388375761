"""Standard errors of a rotated solution, by the delta method through the rotation.

The rotated solution is a smooth function of the unrotated loadings for as long as it stays at the same minimum. That
function is differentiated numerically.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, inner
from ...core.workers import Workers
from ...estimation.engine.standard_errors import DeltaMethod
from ...estimation.engine.standardized import PerParameter, StandardizedSolution
from .rotation_minima import Rerotation

STEP = 1e-5
# If rotating again moves a loading by more than this, the fit was not at a minimum.
SAME_MINIMUM = 0.01


@dataclass(frozen=True, eq=False)
class RotationJacobian:
    """The derivatives of a rotated solution in the L unrotated loadings, which are taken row by row."""

    loadings: Array  # (J, K, L)
    correlation: Array  # (K, K, L)
    uniquenesses: Array  # (J, L)


def rotation_jacobian(unrotated: Array, adopted: Array, rerotate: Rerotation, workers: Workers) -> RotationJacobian:
    """By forward differences. `rerotate` takes the `unrotated` loadings to the `adopted` ones (J, K)."""
    n_items, n_factors = adopted.shape

    def solution(loadings: Array) -> Array:
        rotated, correlation = rerotate(loadings)
        uniquenesses = 1 - inner(rotated @ correlation, rotated)
        return np.concatenate([rotated.ravel(), correlation.ravel(), uniquenesses])

    center = solution(unrotated)
    if np.abs(center[: adopted.size] - adopted.ravel()).max() > SAME_MINIMUM:
        raise ValueError(
            "The loadings are not at a minimum of this estimator's rotation: it did not converge, or its "
            "parameters were changed after fitting. Fit it again."
        )
    jacobian = np.empty((len(center), unrotated.size))
    for cell in workers.track(range(unrotated.size), unrotated.size, "standard errors"):
        perturbed = unrotated.copy()
        perturbed.flat[cell] += STEP
        jacobian[:, cell] = (solution(perturbed) - center) / STEP
    loadings, correlation, uniquenesses = np.split(jacobian, [adopted.size, adopted.size + n_factors**2])
    return RotationJacobian(
        loadings.reshape(n_items, n_factors, -1), correlation.reshape(n_factors, n_factors, -1), uniquenesses
    )


def rotated_errors(
    unrotated: StandardizedSolution, jacobian: RotationJacobian, delta_method: DeltaMethod
) -> PerParameter:
    """The standard errors of the solution that has this `jacobian` in the loadings of the `unrotated` one."""
    at = unrotated.cells.at
    of_unrotated = unrotated.jacobian[at.loadings.span]

    def errors_of(by_loading: Array) -> Array:
        errors = delta_method(by_loading.reshape(-1, len(of_unrotated)) @ of_unrotated)
        return errors.reshape(by_loading.shape[:-1])

    # The rotation leaves the correlations of the residuals as they are.
    of_cells = np.zeros(len(unrotated.values))
    of_cells[at.residual_covariances.span] = delta_method(unrotated.jacobian[at.residual_covariances.span])
    return PerParameter(
        errors_of(jacobian.loadings),
        errors_of(jacobian.correlation),
        unrotated.per_parameter(of_cells).residual_correlation,
        errors_of(jacobian.uniquenesses),
    )
