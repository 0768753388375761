"""An evolutionary search over partitions of the items, which keeps a pool of the best distinct ones.

A partition of the J items is a row of `labels`, which gives each item's leaf of the tree. A batch of n partitions,
`labels` (n, J), goes with a batch of n `fits`.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, unique_rows
from ...core.workers import Workers
from ...data.answers.matrices import make_definite
from ..linear.discrepancy import Discrepancy, WeightedLeastSquares
from ..linear.pattern_fitter import FitBatch, PatternFitter
from .candidates import Proposer
from .sweeps import sweep
from .tree import Tree

POOL_SIZE = 12
# The best partitions soon all resemble each other, so the best of each neighbourhood this wide are bred from too.
NICHE_MOVES = 2
# Enough to rank partitions; only the ones reported are polished further.
RANKING_TOL = 2e-4
RANKING_ITER = 250
# A discrepancy counts as lower than another only by this margin.
LEAST_IMPROVEMENT = 1e-5
# A repaired partition has not been fitted. This discrepancy ranks it after all that have.
UNFITTED_VALUE = 1e9
# Sweeps regress on the sample matrix, so it must be safely definite.
SWEEP_EIGENVALUE = 0.01
# A round of improvement has this many sweeps, between so many quasi-Newton steps.
N_SWEEPS = 2
STEPS_BEFORE_SWEEPS = 18
STEPS_AFTER_SWEEPS = 12
# No search has more generations than this, plus so many for each leaf.
BASE_GENERATIONS = 20
GENERATIONS_PER_LEAF = 3
# The best partition has no rival if every other has twice its discrepancy, and this much more.
UNRIVALLED_MARGIN = 0.02


@dataclass(frozen=True)
class Effort:
    """The search stops after `patience` generations of `children` without a better partition, or twice as many.

    In each generation, only the best few children, the `finalists`, are fitted closely.
    """

    children: int
    patience: int
    finalists: int


THOROUGH = Effort(children=64, patience=3, finalists=10)
QUICK = Effort(children=24, patience=1, finalists=4)
ONE_GENERATION = Effort(children=6, patience=0, finalists=2)


class PartitionSearch:
    """Searches for the partitions with the lowest discrepancy.

    Sweeps by the normal likelihood propose moves; whatever the discrepancy, it alone decides.

    Attributes
    ----------
    labels, pool : ndarray of shape (n, J), FitBatch
        The best distinct partitions met so far, best first, and their fits.
    niche_leaders : ndarray
        The places in the pool of the partitions that are the best of their neighbourhoods.
    visits : Counter
        How many starts and children ended at each partition, by its key.
    fitted_values : dict
        The discrepancy of each partition that has been fitted closely, by its key.
    """

    def __init__(
        self, discrepancy: Discrepancy, tree: Tree, oblique: bool, min_size: int, rng: np.random.Generator
    ) -> None:
        self.discrepancy = discrepancy
        self.tree = tree
        self.oblique = oblique
        self.min_size = min_size
        self.rng = rng
        self.sample = make_definite(discrepancy.spectrum, SWEEP_EIGENVALUE)
        self.proposer = Proposer(self.sample, tree, min_size, rng)
        n_items = len(self.sample)
        self.labels = np.empty((0, n_items), dtype=int)
        self.pool = FitBatch.guess(np.empty((0, n_items, tree.n_factors)), np.empty((0, n_items)))
        self.niche_leaders = np.empty(0, dtype=int)
        self.visits: Counter[bytes] = Counter()
        self.fitted_values: dict[bytes, float] = {}

    def counts(self) -> list[int]:
        """Return how many starts and children ended at each partition of the pool."""
        return [max(self.visits[key], 1) for key in self.keys(self.labels)]

    def keys(self, labels: Array) -> list[bytes]:
        """Return a key for each partition, which is shared by those that differ only by a symmetry of the tree."""
        if not len(labels):
            return []
        return list(map(bytes, self.tree.keys(labels).astype(np.int16)))

    def polish(self, fits: FitBatch, labels: Array, tol: float = RANKING_TOL, max_iter: int = RANKING_ITER) -> FitBatch:
        """Minimize the discrepancy of each partition, from the starting values in `fits`."""
        fitter = PatternFitter(self.tree.membership[labels], self.oblique)
        return fitter.fit(self.discrepancy, fits, tol, max_iter)

    def add(self, fits: FitBatch, labels: Array, tol: float = RANKING_TOL, max_iter: int = RANKING_ITER) -> bool:
        """Fit these partitions and merge them into the pool; say whether one of them is a new best."""
        if not len(labels):
            return False
        fits = self.polish(fits, labels, tol, max_iter)
        self.fitted_values.update(zip(self.keys(labels), fits.value, strict=True))
        improved = not len(self.labels) or fits.value.min() < self.pool.value[0] - LEAST_IMPROVEMENT

        fits = FitBatch.join([fits, self.pool])
        labels = np.vstack([labels, self.labels])
        ranking = self._rank_distinct(fits.value, labels)
        leader_ranks = self._find_niche_leaders(labels[ranking])
        kept_ranks = np.union1d(leader_ranks, np.arange(min(POOL_SIZE, len(ranking))))
        kept = ranking[kept_ranks]
        self.pool = fits.take(kept)
        self.labels = labels[kept]
        self.niche_leaders = np.searchsorted(kept_ranks, leader_ranks)
        self._impute_unobserved_pairs()
        return bool(improved)

    def add_end_points(self, end_points: FitBatch, repair: bool) -> None:
        """Round end points of the augmented Lagrangian to exact zeros, and refit their partitions.

        Partitions with a group that is too small are repaired if asked, or if there are no others; else dropped.
        """
        labels = self.tree.nearest_labels(end_points.loadings)
        valid = self.tree.sizes(labels).min(axis=1) >= self.min_size
        if valid.any() and not repair:
            end_points = end_points.take(valid)
            labels = labels[valid]
            valid = np.ones(len(labels), dtype=bool)
        if not valid.all():
            labels = self.proposer.repair(labels)
            end_points.put(~valid, self.proposer.parameters(labels[~valid], self.oblique))
        end_points.loadings *= self.tree.membership[labels]
        self.visits.update(self.keys(labels))
        values = np.where(valid, end_points.value, UNFITTED_VALUE)
        best = self._rank_distinct(values, labels)[: 2 * POOL_SIZE]
        self.add(end_points.take(best), labels[best])

    def refine(self, effort: Effort, workers: Workers | None = None) -> None:
        """Breed from the pool, and from clusterings of the items, until the best stops improving."""
        workers = workers or Workers()
        labels = self.proposer.initial_partitions(effort.children)
        self._improve(self.proposer.parameters(labels, self.oblique), labels, effort)
        idle_generations = 0
        most_generations = BASE_GENERATIONS + GENERATIONS_PER_LEAF * len(self.tree.leaves)
        for generation in range(1, most_generations + 1):
            if idle_generations >= self._patience(effort):
                break
            fits, labels = self._breed(effort.children)
            improved = self._improve(fits, labels, effort)
            if not improved and idle_generations + 1 >= effort.patience:
                improved = self._try_neighbours(effort)
            idle_generations = 0 if improved else idle_generations + 1
            workers.say(f"partition search: generation {generation}, discrepancy {self.pool.value[0]:.6f}")

    def improve_from(self, labels: Array) -> None:
        """Improve some good partitions (n, J) for one generation, in place of a search."""
        labels = self.proposer.repair(labels)
        self._improve(self.proposer.parameters(labels, self.oblique), labels, ONE_GENERATION)

    def finish(self, tol: float, max_iter: int) -> None:
        """Keep only the best `POOL_SIZE` partitions, and fit them closely."""
        fits = self.pool.take(slice(POOL_SIZE))
        labels = self.labels[:POOL_SIZE]
        self.pool = fits.take(slice(0))
        self.labels = labels[:0]
        self.add(fits, labels, tol, max_iter)

    def neighbours(self, fit: FitBatch, labels: Array, most: int) -> tuple[FitBatch, Array]:
        """Return starting values and labels (n, J) for the cheapest moves of one item from a fitted partition (J,)."""
        costs = sweep(self.sample, self.tree, fit.take([0]), labels[None].copy(), self.oblique, 0, move=False)[0]
        costs[np.arange(len(labels)), labels] = np.inf
        cannot_leave = self.tree.sizes(labels[None])[0, labels] <= self.min_size
        costs[cannot_leave] = np.inf
        cheapest = np.argsort(costs, axis=None)[:most]
        cheapest = cheapest[np.isfinite(costs.ravel()[cheapest])]
        items, leaves = np.divmod(cheapest, costs.shape[1])

        moved_labels = np.tile(labels, (len(items), 1))
        moved_labels[np.arange(len(items)), items] = leaves
        fits = fit.take(np.zeros(len(items), dtype=int))
        fits.loadings *= self.tree.membership[moved_labels]
        if len(items):
            sweep(self.sample, self.tree, fits, moved_labels, self.oblique, 0, move=False)
        return fits, moved_labels

    def _rank_distinct(self, values: Array, labels: Array) -> Array:
        """Return the index of the lowest finite value of each distinct partition, best first."""
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order])]
        if not len(order):
            return order
        first_copies, _ = unique_rows(self.tree.keys(labels[order]))
        return order[np.sort(first_copies)]

    def _find_niche_leaders(self, labels: Array) -> Array:
        """Among partitions ranked best first, find those more than a few moves away from every better leader."""
        together = (labels[:, :, None] == labels[:, None, :]).reshape(len(labels), -1)
        # An item that leaves one group of m items for another changes 2 (m - 1) + 2 m of those cells.
        mean_size = labels.shape[1] / len(self.tree.leaves)
        cells_per_move = 4 * (mean_size - 0.5)
        leaders: list[int] = []
        remaining: Array = np.arange(len(labels))
        while len(remaining) and len(leaders) < POOL_SIZE:
            leader = remaining[0]
            leaders.append(leader)
            distances = (together[remaining] != together[leader]).sum(axis=1)
            remaining = remaining[distances > NICHE_MOVES * cells_per_move]
        return np.array(leaders)

    def _impute_unobserved_pairs(self) -> None:
        """Give the sweeps the best model's correlations for the pairs of items that nobody answered together."""
        if isinstance(self.discrepancy, WeightedLeastSquares):
            implied = self.pool.loadings[0] @ self.pool.correlation[0] @ self.pool.loadings[0].T
            filled = np.where(self.discrepancy.observed, self.discrepancy.sample, implied)
            self.sample = make_definite(SymmetricMatrix(filled), SWEEP_EIGENVALUE)

    def _patience(self, effort: Effort) -> int:
        """Return how many generations without improvement end the search.

        A best partition that halves the discrepancy of every other needs only a short search. One that is seldom met
        again is a sign of a rugged surface, which earns a longer one.
        """
        if len(self.labels) > 1 and self.pool.value[1] > 2 * self.pool.value[0] + UNRIVALLED_MARGIN:
            return 1
        is_often_met = self.counts()[0] >= effort.children // 6
        return effort.patience if is_often_met else 2 * effort.patience

    def _breed(self, n_children: int) -> tuple[FitBatch, Array]:
        """Return starting values and labels for one generation of children."""
        # Squaring the draws favours the better parents. Every third is from the top of the pool, whatever its niche.
        quantiles = self.rng.random(n_children) ** 2
        parents = self.niche_leaders[(len(self.niche_leaders) * quantiles).astype(int)]
        parents[::3] = (min(len(self.labels), POOL_SIZE) * quantiles[::3]).astype(int)
        labels = self.proposer.children(self.labels[parents])
        changed_twice = slice(n_children // 4)
        labels[changed_twice] = self.proposer.children(labels[changed_twice])
        return self._inherit(parents, labels), labels

    def _inherit(self, parents: Array, labels: Array) -> FitBatch:
        """Draw fresh parameters for the children; half of them keep their parents' for groups that did not change."""
        fits = self.proposer.parameters(labels, self.oblique)
        parent_fits = self.pool.take(parents)
        free = self.tree.membership[labels]
        is_unchanged = (free == self.tree.membership[self.labels[parents]]).all(axis=1)
        inherits = self.rng.random(len(labels)) < 0.5
        kept_factors = is_unchanged & inherits[:, None]
        kept_items = (kept_factors[:, None, :] | ~free).all(axis=2)
        kept_pairs = kept_factors[:, :, None] & kept_factors[:, None, :]

        # The fresh general loadings must point the same way as the inherited ones.
        signs = np.sign(np.einsum("bj,bj->b", parent_fits.loadings[:, :, 0], fits.loadings[:, :, 0]))
        fits.loadings[:, :, 0] *= signs[:, None]
        fits.loadings[kept_items] = parent_fits.loadings[kept_items]
        fits.psi[kept_items] = parent_fits.psi[kept_items]
        fits.correlation = np.where(kept_pairs, parent_fits.correlation, fits.correlation)
        return fits

    def _improve(self, fits: FitBatch, labels: Array, effort: Effort) -> bool:
        """Move items in all partitions, then again in the better third, and add the best new ones to the pool.

        Sweeps crawl along the ridge where general and group loadings trade off, so a few quasi-Newton steps come
        before each sweep, to move items from good parameters, and after it, to rank fairly. The unmoved partition
        stays in the race, since the best move from rough parameters can be a wrong one.

        Returns whether there is a new best partition.
        """
        fits = self.polish(fits, labels, max_iter=STEPS_BEFORE_SWEEPS)
        for n_survivors in (effort.children // 3, effort.finalists):
            swept_fits, swept_labels = self._swept(fits, labels)
            changed = (swept_labels != labels).any(axis=1)
            fits = FitBatch.join([fits.take(changed), swept_fits])
            labels = np.vstack([labels[changed], swept_labels])

            keys = self.keys(labels)
            earlier_values = np.array([self.fitted_values.get(key, np.inf) for key in keys])
            is_known = earlier_values < fits.value + LEAST_IMPROVEMENT
            # A child ends, and counts as a visit, when it is swept to a known partition or only finalists go on.
            is_swept = np.arange(len(keys)) >= changed.sum()
            has_ended = is_swept & (is_known | (n_survivors == effort.finalists))
            self.visits.update(compress(keys, has_ended))

            survivors = self._rank_distinct(np.where(is_known, np.inf, fits.value), labels)[:n_survivors]
            if not len(survivors):
                return False
            fits = fits.take(survivors)
            labels = labels[survivors]
        return self.add(fits, labels)

    def _swept(self, fits: FitBatch, labels: Array) -> tuple[FitBatch, Array]:
        """Return copies of the fits and labels after the sweeps and the quasi-Newton steps that follow them."""
        fits = fits.take(np.arange(len(labels)))
        labels = labels.copy()
        for _ in range(N_SWEEPS):
            sweep(self.sample, self.tree, fits, labels, self.oblique, self.min_size)
        return self.polish(fits, labels, max_iter=STEPS_AFTER_SWEEPS), labels

    def _try_neighbours(self, effort: Effort) -> bool:
        """Refit the best partition's nearest rivals, and say if one beats it. They also show the items in doubt."""
        fits, labels = self.neighbours(self.pool.take([0]), self.labels[0], 2 * effort.finalists)
        untried = [index for index, key in enumerate(self.keys(labels)) if key not in self.fitted_values]
        return self.add(fits.take(untried), labels[untried])
