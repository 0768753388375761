"""Exact structures as a constrained problem: Algorithm 1 of Qiao, Chen and Ying (2025), for any tree of factors."""

from functools import partial

import numpy as np

from ...core.arrays import Array, inner
from ...core.optimize import Schedule, Starts, augmented_lagrangian, multistart
from ..linear.discrepancy import Discrepancy, to_uniquenesses
from ..linear.structure import FitBatch, PatternFitter
from .tree import Tree

ROOT_TWO = np.sqrt(2.0)


class ExactProblem:
    """The discrepancy, subject to a zero product of each item's loadings on any two conflicting factors (eq. 3).

    The constraints are held as symmetric matrices, one for each item, divided by the root of two so that sums over
    them equal the paper's sums over unordered pairs.
    """

    def __init__(self, discrepancy: Discrepancy, tree: Tree, oblique: bool) -> None:
        self.discrepancy = discrepancy
        self.structure = PatternFitter(np.ones((1, len(discrepancy.sample), tree.n_factors), dtype=bool), oblique)
        self.conflicts = tree.conflicts.astype(float)

    def _loadings(self, x: Array) -> Array:
        return self.structure.loadings(x, np.arange(len(x)))

    def lagrangian(self, x: Array, multipliers: Array, penalty: Array) -> tuple[Array, Array]:
        """Equation 4."""
        value, gradient = self.structure.evaluate(self.discrepancy, x, np.arange(len(x)))
        flat = np.ascontiguousarray(x[:, : self.structure.n_loadings])
        rows = flat.reshape(-1, len(self.conflicts))
        linear = np.einsum("jrs,js->jr", multipliers.reshape(-1, *self.conflicts.shape), rows).reshape(flat.shape)
        cubic = ((rows * rows) @ self.conflicts).reshape(flat.shape) * flat
        value += inner(linear, flat) / ROOT_TWO + penalty / 4 * inner(cubic, flat)
        gradient[:, : flat.shape[1]] += ROOT_TWO * linear + penalty[:, None] * cubic
        return value, gradient

    def constraints(self, x: Array) -> Array:
        loadings = self._loadings(x)
        return (loadings[..., :, None] * loadings[..., None, :] * (self.conflicts / ROOT_TWO)).reshape(len(x), -1)

    def infeasibility(self, x: Array) -> Array:
        """In a bifactor model, the largest of the items' second-largest group loadings."""
        sizes = np.abs(self._loadings(x))
        return (np.minimum(sizes[..., :, None], sizes[..., None, :]) * self.conflicts).max(axis=(1, 2, 3))

    def estimates(self, x: Array) -> Array:
        estimates = x.copy()
        spread = slice(self.structure.n_loadings, self.structure.n_loadings + self.structure.n_items)
        estimates[:, spread] = to_uniquenesses(x[:, spread])
        return estimates


def run_alm(
    discrepancy: Discrepancy, tree: Tree, oblique: bool, schedule: Schedule, starts: Starts, rng: np.random.Generator
) -> FitBatch:
    """The method's end points from random starts. Their loadings are nearly, not exactly, zero off the structure."""
    problem = ExactProblem(discrepancy, tree, oblique)
    n_items, n_factors = len(discrepancy.sample), tree.n_factors
    loadings = rng.normal(0, 0.5 / np.sqrt(n_factors), (starts.n_init, n_items, n_factors))
    half = np.full((1, n_items), 0.5)
    loadings[:, :, 0] += discrepancy.best_factors(half, 1)[0, :, 0] * rng.uniform(0.4, 1, (starts.n_init, 1))
    x = problem.structure.pack(FitBatch.guess(loadings, np.repeat(half, starts.n_init, axis=0)))
    # The inner problems need only be solved as closely as the stopping rule will look.
    tol = 0.1 * min(schedule.parameter_tol, schedule.constraint_tol)
    solve = partial(augmented_lagrangian, problem, schedule=schedule, tol=tol, max_iter=starts.max_iter)
    block = int(np.clip(2**18 // (n_items * n_factors**2), 2, 32))
    return problem.structure.unpack(multistart(solve, x, block, starts.workers, "augmented Lagrangian"))
