"""The augmented Lagrangian method for equality constraints, over a batch of starts."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from .quasi_newton import Minima, minimize


class Constrained(Protocol):
    """A loss with equality constraints."""

    def lagrangian(self, x: Array, multipliers: Array, penalty: Array) -> tuple[Array, Array]:
        """Value and gradient of ``loss + multipliers . constraints + penalty / 2 * |constraints|^2``."""

    def constraints(self, x: Array) -> Array:
        """The constraint functions (b, m), which are zero at a feasible point."""

    def infeasibility(self, x: Array) -> Array:
        """How far each point is from feasible, in the units of the stopping rule."""

    def estimates(self, x: Array) -> Array:
        """The parameters (b, p) whose change the stopping rule watches."""


@dataclass(frozen=True)
class Schedule:
    """Constants of the method, with the symbols of Algorithm 1 in Qiao, Chen and Ying (2025)."""

    initial_penalty: float = 1.0  # c(0)
    penalty_growth: float = 10.0  # c_sigma
    required_decrease: float = 0.25  # c_theta
    parameter_tol: float = 1e-2  # delta_1
    constraint_tol: float = 1e-2  # delta_2
    max_rounds: int = 100  # T_max
    max_restarts: int = 3


# Past this the inner problem is too ill-conditioned to move, and a start gains more from a restart.
LARGEST_PENALTY = 1e10


def augmented_lagrangian(problem: Constrained, x: Array, schedule: Schedule, *, tol: float, max_iter: int) -> Minima:
    """Run every start to a feasible point; `tol` and `max_iter` bound each inner minimization.

    While fewer than half the starts have converged, the rest restart from where they stopped with fresh multipliers.
    The result's ``n_iter`` counts outer rounds and its ``value`` is the loss alone.
    """
    result = Minima.at(x)
    for _ in range(1 + schedule.max_restarts):
        _run_rounds(problem, result, np.flatnonzero(~result.converged), schedule, tol, max_iter)
        if result.converged.mean() >= 0.5:
            break
    result.value = problem.lagrangian(result.x, np.zeros_like(problem.constraints(result.x)), np.zeros(len(x)))[0]
    return result


def _run_rounds(problem: Constrained, result: Minima, rows: Array, schedule: Schedule, tol: float, limit: int) -> None:
    x = result.x[rows]
    constraints = problem.constraints(x)
    violation = np.linalg.norm(constraints, axis=1)
    multipliers, penalty = np.zeros_like(constraints), np.full(len(x), float(schedule.initial_penalty))

    def objective(points: Array, starts: Array) -> tuple[Array, Array]:
        chosen = slice(None) if len(starts) == len(penalty) else starts
        return problem.lagrangian(points, multipliers[chosen], penalty[chosen])

    for _ in range(schedule.max_rounds):
        before, previous_violation = problem.estimates(x), violation
        x = minimize(objective, x, tol=tol, max_iter=limit, memory=6).x
        constraints = problem.constraints(x)
        violation = np.linalg.norm(constraints, axis=1)
        multipliers += penalty[:, None] * constraints  # equation 5
        penalty[violation > schedule.required_decrease * previous_violation] *= schedule.penalty_growth  # equation 6
        moved = np.sqrt(np.mean((problem.estimates(x) - before) ** 2, axis=1))
        settled = (moved < schedule.parameter_tol) & (problem.infeasibility(x) < schedule.constraint_tol)
        result.x[rows], result.converged[rows] = x, settled
        result.n_iter[rows] += 1
        going = ~settled & (penalty <= LARGEST_PENALTY)
        if not going.any():
            return
        rows, x, violation, multipliers, penalty = (a[going] for a in (rows, x, violation, multipliers, penalty))
