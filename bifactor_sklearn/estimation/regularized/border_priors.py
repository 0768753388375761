"""The priors of the n parameters in the border: the uniquenesses, gamma and the correlations of the groups."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .parameters import Point

# A uniqueness has a prior density in proportion to this power of its distance from its bound.
BARRIER_POWER = 3.0
# Each entry of gamma is normal around plus or minus their common size, with a standard deviation of the first of
# these plus the second times that size.
GAMMA_BASE_SCALE = 0.3
GAMMA_RELATIVE_SCALE = 0.25
# The common size is their mean size, with this many imagined entries of zero added.
GAMMA_PSEUDO_COUNT = 0.5
# Each correlation is normal around zero with this standard deviation.
CORRELATION_SCALE = 0.3


class BorderPrior(NamedTuple):
    """The log-density up to a constant, its gradient (n,), and the precisions (n,) that stand for its curvature."""

    log_density: float
    gradient: Array
    precisions: Array


def border_prior(point: Point, lowest_psi: Array) -> BorderPrior:
    """Evaluate the priors at a point, for uniquenesses with these lower bounds. Gamma's common size counts as given."""
    gamma = point.gamma
    correlations = point.group_correlations
    common_size = np.abs(gamma).sum() / (len(gamma) + GAMMA_PSEUDO_COUNT)
    gamma_scale = GAMMA_BASE_SCALE + GAMMA_RELATIVE_SCALE * common_size
    # An even mixture of N(m, s^2) and N(-m, s^2) has a density in proportion to
    # exp(-(x^2 + m^2) / (2 s^2)) cosh(m x / s^2) / s.
    cosh_argument = common_size * gamma / gamma_scale**2
    log_cosh = np.logaddexp(cosh_argument, -cosh_argument) - np.log(2)

    normal_precisions = np.repeat([gamma_scale**-2, CORRELATION_SCALE**-2], [len(gamma), len(correlations)])
    squares = np.concatenate([gamma**2 + common_size**2, correlations**2])
    deviations = np.concatenate([gamma - common_size * np.tanh(cosh_argument), correlations])
    normal_log_density = np.sum(np.log(normal_precisions) - normal_precisions * squares) / 2 + np.sum(log_cosh)

    above_bound = point.psi - lowest_psi
    return BorderPrior(
        log_density=normal_log_density + BARRIER_POWER * np.log(above_bound).sum(),
        gradient=np.concatenate([BARRIER_POWER / above_bound, -normal_precisions * deviations]),
        precisions=np.concatenate([BARRIER_POWER / above_bound**2, normal_precisions]),
    )
