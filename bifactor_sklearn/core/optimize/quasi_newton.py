"""A quasi-Newton method (limited-memory BFGS with backtracking) that steps a whole batch of starts together.

Shapes: b is the number of starts in the batch, and n the number of parameters. For a step s from a point with the
gradient g, over which the gradient changes by y, the slope is g's and the curvature is s'y.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Batch, inner
from .inverse_hessian import LimitedMemoryBFGS, Preconditioner

Objective = Callable[[Array, Array], tuple[Array, Array]]

# A trial point is accepted if the objective falls by this share of what the slope predicts (Armijo's condition).
SUFFICIENT_DECREASE = 1e-4
# By default, values of the objective that differ by less than this, relative to their size, cannot be told apart.
ROUNDING = 1e-12
# On a parabola, a step ends lower if its curvature is under twice the size of its slope. This leaves a margin.
MAX_CURVATURE_TO_SLOPE = 1.8

# A refused step is cut to between these shares of its length.
MIN_BACKTRACKING_FACTOR = 0.1
MAX_BACKTRACKING_FACTOR = 0.5
# A start has stalled once backtracking leaves less than this share of the full step.
MIN_STEP_FRACTION = 1e-12

# A curvature under the first share of the expected one is raised to the second share by Powell's damping.
FLAT_CURVATURE = 1e-3
DAMPED_CURVATURE = 0.2

# With few starts, array calls cost more than arithmetic, so a longer memory comes free. By default there are as many
# secant pairs as fit in this many numbers, within these bounds.
MEMORY_CELLS = 2**15
MIN_MEMORY = 10
MAX_MEMORY = 30

# Finished starts stay in the batch until under this share is still running, which pays for copying the state.
MIN_RUNNING_SHARE = 0.9


@dataclass
class Minima(Batch):
    """Where each start ended. A start that neither converged nor stalled ran out of iterations."""

    x: Array  # (b, ...) the last accepted point
    value: Array  # (b,) the objective there
    n_iter: Array  # (b,)
    converged: Array  # (b,) whether the stopping rule was met
    stalled: Array  # (b,) whether no step, however short, was accepted

    @classmethod
    def at(cls, x: Array) -> "Minima":
        """Make a record of starts that have not moved from the points `x` yet."""
        n_starts = len(x)
        return cls(
            x=x.copy(),
            value=np.full(n_starts, np.inf),
            n_iter=np.zeros(n_starts, int),
            converged=np.zeros(n_starts, bool),
            stalled=np.zeros(n_starts, bool),
        )


def minimize(
    objective: Objective,
    x: Array,
    *,
    tol: float,
    max_iter: int,
    move: Callable[[Array, Array], Array] = np.add,
    max_step: float = 1.0,
    precondition: Preconditioner | None = None,
    memory: int | None = None,
    rounding: float = ROUNDING,
) -> Minima:
    """Minimize from every start at once.

    Each pass evaluates one trial point per start. A start whose trial is refused shortens its step on the next pass
    while the others go on, so no line search holds up the batch, and finished starts leave it.

    Parameters
    ----------
    objective : callable
        ``objective(x, starts)`` gives values (b,) and gradients (b, n) at the points `x` of the starts numbered
        `starts`. A value that is not finite makes the step back off.
    x : ndarray of shape (n_starts, ...)
        The starting points.
    tol : float
        A start has converged when its gradient is no longer than this.
    max_iter : int
        The largest number of trial points per start.
    move : callable
        ``move(x, step)`` gives the points that the steps (b, n) lead to. On a manifold, steps and gradients are in a
        frame that moves with `x`.
    max_step : float
        The length of the longest step.
    precondition : callable, optional
        ``precondition(vectors, starts)`` multiplies by an approximate inverse Hessian.
    memory : int, optional
        The number of secant pairs that are kept.
    rounding : float
        How far the objective's value can be trusted, relative to its size.
    """
    result = Minima.at(x)
    starts: Array = np.arange(len(x))
    with np.errstate(all="ignore"):
        value, gradient = objective(x, starts)
        memory = memory or int(np.clip(MEMORY_CELLS // gradient.size, MIN_MEMORY, MAX_MEMORY))
        inverse_hessian = LimitedMemoryBFGS(len(x), gradient.shape[1], memory, precondition)
        # The share of the full step to try next. It is zero where the objective is undefined, so that start stalls.
        step_fraction: Array = np.where(np.isfinite(value), 1.0, 0.0)
        running: Array = np.ones(len(x), dtype=bool)

        for iteration in range(max_iter + 1):
            # Record the starts that have finished.
            converged = (inner(gradient, gradient) <= tol * tol) & (step_fraction > 0)
            stalled = step_fraction < MIN_STEP_FRACTION
            done = running & (converged | stalled) if iteration < max_iter else running
            if done.any():
                n_iter = np.full(done.sum(), iteration)
                result.put(starts[done], Minima(x[done], value[done], n_iter, converged[done], stalled[done]))
                running = running & ~done
                if not running.any():
                    break
                if running.mean() < MIN_RUNNING_SHARE:
                    inverse_hessian.keep(running)
                    x = x[running]
                    value = value[running]
                    gradient = gradient[running]
                    step_fraction = step_fraction[running]
                    starts = starts[running]
                    running = running[running]

            # Try one quasi-Newton step, s = -step_size H g, from each point.
            direction = inverse_hessian.multiply(gradient, starts)
            full_step_size = np.minimum(1.0, max_step / np.sqrt(inner(direction, direction)))
            step_size = step_fraction * full_step_size
            step = -step_size[:, None] * direction
            slope = inner(gradient, step)
            trial = move(x, step)
            trial_value, trial_gradient = objective(trial, starts)
            gradient_change = trial_gradient - gradient
            curvature = inner(step, gradient_change)
            value_change = trial_value - value
            accepted = _is_acceptable(value, value_change, slope, curvature, rounding)

            # A start whose trial is refused stays where it was, and adds no secant pair.
            if accepted.all():
                step_fraction = np.ones(len(x))
            else:
                step_fraction = np.where(accepted, 1.0, step_fraction * _backtracking_factor(value_change, slope))
                refused = ~accepted
                if refused.all():
                    continue
                trial[refused] = x[refused]
                trial_value[refused] = value[refused]
                trial_gradient[refused] = gradient[refused]
                gradient_change[refused] = 0.0
                step[refused] = 0.0

            _damp_flat_pairs(gradient_change, curvature, gradient, step_size, slope, accepted)
            rho = np.where(accepted, 1 / curvature, 0.0)
            inverse_hessian.update(step, gradient_change, rho, starts)
            x = trial
            value = trial_value
            gradient = trial_gradient
    return result


def _is_acceptable(value: Array, value_change: Array, slope: Array, curvature: Array, rounding: float) -> Array:
    """Say for each start (b,) whether its trial point is lower than its current one, and by enough."""
    decreased = value_change <= SUFFICIENT_DECREASE * slope
    # Once values differ only by rounding, the slope at the trial point (slope + curvature) says whether it is lower.
    within_rounding = np.abs(value_change) <= rounding * (1 + np.abs(value))
    lower_by_slopes = within_rounding & (curvature < -MAX_CURVATURE_TO_SLOPE * slope)
    return (decreased | lower_by_slopes) & (slope < 0) & np.isfinite(value_change + curvature)


def _backtracking_factor(value_change: Array, slope: Array) -> Array:
    """Return the share (b,) of a refused step to try next, from the parabola through both values and the slope."""
    parabola_minimum = 0.5 * slope / (slope - value_change)
    # Unlike clip, fmax gives the bound for NaN, which is what an undefined trial point leads to.
    return np.fmin(np.fmax(parabola_minimum, MIN_BACKTRACKING_FACTOR), MAX_BACKTRACKING_FACTOR)


def _damp_flat_pairs(
    gradient_change: Array, curvature: Array, gradient: Array, step_size: Array, slope: Array, accepted: Array
) -> None:
    """Apply Powell's damping to `gradient_change` (b, n) and `curvature` (b,), in place.

    Where the surface is flat or concave, this keeps the update positive definite and lengthens the steps. With B the
    approximate Hessian, for which B s = -step_size g, it replaces y by theta y + (1 - theta) B s.
    """
    expected_curvature = -step_size * slope  # s' B s
    flat = accepted & (curvature < FLAT_CURVATURE * expected_curvature)
    if not flat.any():
        return
    expected = expected_curvature[flat]
    theta = ((1 - DAMPED_CURVATURE) * expected / (expected - curvature[flat]))[:, None]
    gradient_change[flat] = theta * gradient_change[flat] - (1 - theta) * step_size[flat, None] * gradient[flat]
    curvature[flat] = DAMPED_CURVATURE * expected
