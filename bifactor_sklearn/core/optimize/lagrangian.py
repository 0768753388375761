"""The augmented Lagrangian method for equality constraints, over a batch of starts.

It follows Algorithm 1 of Qiao, Chen and Ying (2025). Shapes: b starts, m constraints and p watched parameters.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from .quasi_newton import Minima, minimize

# Past this the inner problem is too ill-conditioned to move, and a start gains more from a restart.
LARGEST_PENALTY = 1e10
# There are no more restarts once this share of the starts has converged.
ENOUGH_CONVERGED = 0.5
# The number of secant pairs that each inner minimization keeps.
INNER_MEMORY = 6


class Constrained(Protocol):
    """A loss with equality constraints."""

    def lagrangian(self, x: Array, multipliers: Array, penalty: Array) -> tuple[Array, Array]:
        """Return the value and the gradient of ``loss + multipliers . constraints + penalty / 2 * |constraints|^2``."""

    def constraints(self, x: Array) -> Array:
        """Return the constraint functions (b, m), which are zero at a feasible point."""

    def infeasibility(self, x: Array) -> Array:
        """Return how far (b,) each point is from feasible, in the units of the stopping rule."""

    def estimates(self, x: Array) -> Array:
        """Return the parameters (b, p) whose change the stopping rule watches."""


@dataclass(frozen=True)
class Schedule:
    """The constants of the method, with their symbols in Algorithm 1 of Qiao, Chen and Ying (2025)."""

    initial_penalty: float = 1.0  # c(0)
    penalty_growth: float = 10.0  # c_sigma
    required_decrease: float = 0.25  # c_theta
    parameter_tol: float = 1e-2  # delta_1
    constraint_tol: float = 1e-2  # delta_2
    max_rounds: int = 100  # T_max
    max_restarts: int = 3


def augmented_lagrangian(problem: Constrained, x: Array, schedule: Schedule, *, tol: float, max_iter: int) -> Minima:
    """Run every start in `x` to a feasible point; `tol` and `max_iter` bound each inner minimization.

    While fewer than half the starts have converged, the rest restart from where they stopped with fresh multipliers.
    The result's ``n_iter`` counts outer rounds and its ``value`` is the loss alone.
    """
    result = Minima.at(x)
    for _ in range(1 + schedule.max_restarts):
        unconverged = np.flatnonzero(~result.converged)
        _run_rounds(problem, result, unconverged, schedule, tol, max_iter)
        if result.converged.mean() >= ENOUGH_CONVERGED:
            break
    no_multipliers = np.zeros_like(problem.constraints(result.x))
    no_penalty = np.zeros(len(x))
    result.value, _ = problem.lagrangian(result.x, no_multipliers, no_penalty)
    return result


def _run_rounds(
    problem: Constrained, result: Minima, rows: Array, schedule: Schedule, tol: float, max_iter: int
) -> None:
    """Run the outer rounds for the starts in `rows` of `result`, and write their progress back into it.

    A round minimizes the augmented Lagrangian, and then updates the multipliers and the penalty.
    """
    x = result.x[rows]
    constraints = problem.constraints(x)
    violation = np.linalg.norm(constraints, axis=1)
    multipliers = np.zeros_like(constraints)
    penalty = np.full(len(x), float(schedule.initial_penalty))

    def objective(points: Array, starts: Array) -> tuple[Array, Array]:
        # While the batch is whole, a slice spares the copies that indexing would make.
        in_batch = slice(None) if len(starts) == len(penalty) else starts
        return problem.lagrangian(points, multipliers[in_batch], penalty[in_batch])

    for _ in range(schedule.max_rounds):
        previous_estimates = problem.estimates(x)
        previous_violation = violation
        x = minimize(objective, x, tol=tol, max_iter=max_iter, memory=INNER_MEMORY).x
        constraints = problem.constraints(x)
        violation = np.linalg.norm(constraints, axis=1)

        multipliers += penalty[:, None] * constraints  # equation 5
        too_little_decrease = violation > schedule.required_decrease * previous_violation
        penalty[too_little_decrease] *= schedule.penalty_growth  # equation 6

        rms_change = np.sqrt(np.mean((problem.estimates(x) - previous_estimates) ** 2, axis=1))
        feasible = problem.infeasibility(x) < schedule.constraint_tol
        converged = (rms_change < schedule.parameter_tol) & feasible
        result.x[rows] = x
        result.converged[rows] = converged
        result.n_iter[rows] += 1

        running = ~converged & (penalty <= LARGEST_PENALTY)
        if not running.any():
            return
        rows = rows[running]
        x = x[running]
        violation = violation[running]
        multipliers = multipliers[running]
        penalty = penalty[running]
