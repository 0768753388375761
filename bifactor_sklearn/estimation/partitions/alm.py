"""Exact structures as a constrained problem: Algorithm 1 of Qiao, Chen and Ying (2025), for any tree of factors.

There are J items, K factors and a batch of b starts. A row of `x` holds one start's parameters as `PatternFitter`
packs them: all J K loadings first, then those of the uniquenesses and of any factor correlations.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array, inner
from ...core.optimize import Schedule, Starts, augmented_lagrangian, multistart
from ..linear.discrepancy import Discrepancy, to_uniquenesses
from ..linear.pattern_fitter import FitBatch, PatternFitter
from .tree import Tree

ROOT_TWO = np.sqrt(2.0)
START_UNIQUENESS = 0.5
# An item's random starting loadings have about this length.
START_LENGTH = 0.5
# To its general loading is added a random share, in this range, of its loading in a one-factor model.
START_GENERAL_SHARES = (0.4, 1.0)
# The inner problems need only be solved as closely as the stopping rule will look, so to this share of its tolerance.
INNER_TOL_SHARE = 0.1
# Starts are solved together in blocks of about this many constraints, within these limits on the number of starts.
BLOCK_CONSTRAINTS = 2**18
SMALLEST_BLOCK = 2
LARGEST_BLOCK = 32


class ExactProblem:
    """The discrepancy, subject to a zero product of each item's loadings on any two conflicting factors (equation 3).

    The constraints are held as symmetric matrices, one for each item, divided by the root of two so that sums over
    them equal the paper's sums over unordered pairs.
    """

    def __init__(self, discrepancy: Discrepancy, tree: Tree, oblique: bool) -> None:
        all_free = np.ones((1, len(discrepancy.sample), tree.n_factors), dtype=bool)
        self.discrepancy = discrepancy
        self.structure = PatternFitter(all_free, oblique)
        self.conflicts = tree.conflicts.astype(float)

    def _loadings(self, x: Array) -> Array:
        return self.structure.loadings(x, np.arange(len(x)))

    def lagrangian(self, x: Array, multipliers: Array, penalty: Array) -> tuple[Array, Array]:
        """Return the augmented Lagrangian (b,) of the paper's equation 4, and its gradient in `x`.

        It is ``discrepancy + multipliers . constraints + penalty / 2 * |constraints|^2``, for `multipliers` (b, J K K)
        and a `penalty` (b,). The constraints themselves are never formed.
        """
        value, gradient = self.structure.evaluate(self.discrepancy, x, np.arange(len(x)))
        n_loadings = self.structure.n_loadings
        loadings = np.ascontiguousarray(x[:, :n_loadings])  # (b, J K)
        item_loadings = loadings.reshape(-1, len(self.conflicts))  # (b J, K)
        item_multipliers = multipliers.reshape(-1, *self.conflicts.shape)  # (b J, K, K)
        # The multipliers' term is quadratic in the loadings and the penalty's is quartic, so each follows from its
        # gradient, which is linear or cubic.
        linear = np.einsum("jrs,js->jr", item_multipliers, item_loadings).reshape(loadings.shape)
        cubic = ((item_loadings * item_loadings) @ self.conflicts).reshape(loadings.shape) * loadings
        value += inner(linear, loadings) / ROOT_TWO + penalty / 4 * inner(cubic, loadings)
        gradient[:, :n_loadings] += ROOT_TWO * linear + penalty[:, None] * cubic
        return value, gradient

    def constraints(self, x: Array) -> Array:
        """Return the products (b, J K K) of each item's loadings on conflicting factors, over the root of two."""
        loadings = self._loadings(x)
        products = loadings[..., :, None] * loadings[..., None, :] * (self.conflicts / ROOT_TWO)
        return products.reshape(len(x), -1)

    def infeasibility(self, x: Array) -> Array:
        """Return the largest size (b,) of the smaller of an item's loadings on two conflicting factors.

        In a bifactor model, that is the largest of the items' second-largest group loadings.
        """
        sizes = np.abs(self._loadings(x))
        return (np.minimum(sizes[..., :, None], sizes[..., None, :]) * self.conflicts).max(axis=(1, 2, 3))

    def estimates(self, x: Array) -> Array:
        """Return `x` with the uniquenesses in place of the parameters that stand for them, for the stopping rule."""
        n_loadings = self.structure.n_loadings
        uniqueness_columns = slice(n_loadings, n_loadings + self.structure.n_items)
        estimates = x.copy()
        estimates[:, uniqueness_columns] = to_uniquenesses(x[:, uniqueness_columns])
        return estimates


def run_alm(
    discrepancy: Discrepancy, tree: Tree, oblique: bool, schedule: Schedule, starts: Starts, rng: np.random.Generator
) -> FitBatch:
    """Run the augmented Lagrangian method from random starts, and return its end points.

    Their loadings are nearly, not exactly, zero off the structure.
    """
    problem = ExactProblem(discrepancy, tree, oblique)
    x = problem.structure.pack(_random_starts(discrepancy, tree.n_factors, starts.n_init, rng))
    tol = INNER_TOL_SHARE * min(schedule.parameter_tol, schedule.constraint_tol)
    solve = partial(augmented_lagrangian, problem, schedule=schedule, tol=tol, max_iter=starts.max_iter)
    n_constraints = len(discrepancy.sample) * tree.n_factors**2
    block_size = int(np.clip(BLOCK_CONSTRAINTS // n_constraints, SMALLEST_BLOCK, LARGEST_BLOCK))
    minima = multistart(solve, x, block_size, starts.workers, "augmented Lagrangian")
    return problem.structure.unpack(minima)


def _random_starts(discrepancy: Discrepancy, n_factors: int, n_starts: int, rng: np.random.Generator) -> FitBatch:
    n_items = len(discrepancy.sample)
    loadings = rng.normal(0, START_LENGTH / np.sqrt(n_factors), (n_starts, n_items, n_factors))
    uniquenesses = np.full((1, n_items), START_UNIQUENESS)
    one_factor = discrepancy.best_factors(uniquenesses, 1)[0, :, 0]
    loadings[:, :, 0] += one_factor * rng.uniform(*START_GENERAL_SHARES, (n_starts, 1))
    return FitBatch.guess(loadings, np.repeat(uniquenesses, n_starts, axis=0))
