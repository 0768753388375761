"""One quasi-Newton loop that steps a whole batch of starts together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Batch, inner
from .inverse_hessian import Curvature, Preconditioner

Objective = Callable[[Array, Array], tuple[Array, Array]]

SUFFICIENT_DECREASE = 1e-4
ROUNDING = 1e-12
SHORTEST_STEP = 1e-12


@dataclass
class Minima(Batch):
    """Where each start ended. A start that neither converged nor stalled ran out of iterations."""

    x: Array
    value: Array
    n_iter: Array
    converged: Array
    stalled: Array

    @classmethod
    def at(cls, x: Array) -> "Minima":
        """A record of starts that have not moved yet."""
        n = len(x)
        return cls(x.copy(), np.full(n, np.inf), np.zeros(n, int), np.zeros(n, bool), np.zeros(n, bool))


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
    tol : float
        A start has converged when its gradient is no longer than this.
    max_iter : int
        Most trial points per start.
    move : callable
        ``move(x, step)`` for steps (b, n). On a manifold, steps and gradients are in a frame that moves with `x`.
    max_step : float
        Longest step.
    precondition : callable, optional
        ``precondition(vectors, starts)`` multiplies by an approximate inverse Hessian.
    memory : int, optional
        Secant pairs kept.
    rounding : float
        How far the objective's value can be trusted, relative to its size.
    """
    result = Minima.at(x)
    starts: Array = np.arange(len(x))
    with np.errstate(all="ignore"):
        value, gradient = objective(x, starts)
        # With few starts, array calls cost more than arithmetic, so a longer memory comes free.
        memory = memory or int(np.clip(2**15 // gradient.size, 10, 30))
        curvature = Curvature(len(x), gradient.shape[1], memory, precondition)
        length: Array = np.where(np.isfinite(value), 1.0, 0.0)
        running: Array = np.ones(len(x), dtype=bool)

        for iteration in range(max_iter + 1):
            converged = (inner(gradient, gradient) <= tol * tol) & (length > 0)
            stalled = length < SHORTEST_STEP
            done = running & (converged | stalled) if iteration < max_iter else running
            if done.any():
                counts = np.full(done.sum(), iteration)
                result.put(starts[done], Minima(x[done], value[done], counts, converged[done], stalled[done]))
                running = running & ~done
                if not running.any():
                    break
                # Finished starts ride along until there are enough of them to pay for copying the state.
                if running.mean() < 0.9:
                    curvature.keep(running)
                    state = x, value, gradient, length, starts, running
                    x, value, gradient, length, starts, running = (array[running] for array in state)

            direction = curvature.solve(gradient, starts)
            stretch = length * np.minimum(1.0, max_step / np.sqrt(inner(direction, direction)))
            step = -stretch[:, None] * direction
            slope = inner(gradient, step)
            trial = move(x, step)
            trial_value, trial_gradient = objective(trial, starts)
            change = trial_gradient - gradient
            bend = inner(step, change)
            rise = trial_value - value
            # Once values differ only by rounding, the slope at the trial point says whether it is lower.
            level = (np.abs(rise) <= rounding * (1 + np.abs(value))) & (bend < -1.8 * slope)
            accepted = ((rise <= SUFFICIENT_DECREASE * slope) | level) & (slope < 0) & np.isfinite(rise + bend)

            if accepted.all():
                length = np.ones(len(x))
            else:
                refused = ~accepted
                shrink = np.fmin(np.fmax(0.5 * slope / (slope - rise), 0.1), 0.5)
                length = np.where(accepted, 1.0, length * shrink)
                if refused.all():
                    continue
                trial[refused], trial_value[refused] = x[refused], value[refused]
                trial_gradient[refused], change[refused], step[refused] = gradient[refused], 0.0, 0.0

            # Where the surface is flat or concave, Powell's damping keeps the update definite and lengthens the steps.
            expected = -stretch * slope
            flat = accepted & (bend < 1e-3 * expected)
            if flat.any():
                share = (0.8 * expected[flat] / (expected[flat] - bend[flat]))[:, None]
                change[flat] = share * change[flat] - (1 - share) * stretch[flat, None] * gradient[flat]
                bend[flat] = 0.2 * expected[flat]
            curvature.update(step, change, np.where(accepted, 1 / bend, 0.0), starts)
            x, value, gradient = trial, trial_value, trial_gradient
    return result
