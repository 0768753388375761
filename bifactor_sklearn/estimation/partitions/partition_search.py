"""Search over partitions of the items, keeping a pool of the best distinct ones."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, unique_rows
from ...core.workers import Workers
from ...data.answers.matrices import make_definite
from ..linear.discrepancy import Discrepancy, WeightedLeastSquares
from ..linear.structure import FitBatch, PatternFitter
from .candidates import Proposer
from .sweeps import sweep
from .tree import Tree

POOL_SIZE = 12
# The best partitions soon all resemble each other, so the best of each neighbourhood this wide are bred from too.
NICHE_MOVES = 2
# Enough to rank partitions; only the ones reported are polished further.
RANKING_TOL = 2e-4
RANKING_ITER = 250
# Sweeps regress on the sample matrix, so it must be safely definite.
SWEEP_EIGENVALUE = 0.01


@dataclass(frozen=True)
class Effort:
    """The search stops after `patience` generations of `children` without a better partition, or twice as many."""

    children: int
    patience: int
    finalists: int


THOROUGH = Effort(children=64, patience=3, finalists=10)
QUICK = Effort(children=24, patience=1, finalists=4)


class PartitionSearch:
    """`pool` and `labels` hold the best distinct partitions met so far, best first, each fitted to the discrepancy.

    Sweeps by the normal likelihood propose; whatever the discrepancy, it alone decides.
    """

    def __init__(
        self, discrepancy: Discrepancy, tree: Tree, oblique: bool, min_size: int, rng: np.random.Generator
    ) -> None:
        self.discrepancy, self.tree, self.oblique, self.min_size, self.rng = discrepancy, tree, oblique, min_size, rng
        self.sample = make_definite(discrepancy.spectrum, SWEEP_EIGENVALUE)
        self.proposer = Proposer(self.sample, tree, min_size, rng)
        self.labels = np.empty((0, len(self.sample)), dtype=int)
        self.pool = FitBatch.guess(np.empty((0, len(self.sample), tree.n_factors)), np.empty(self.labels.shape))
        self.leaders = np.empty(0, dtype=int)
        self.visits: Counter[bytes] = Counter()
        self.polished: dict[bytes, float] = {}

    def counts(self) -> list[int]:
        """How many starts and children ended at each partition of the pool."""
        return [max(self.visits[key], 1) for key in self.keys(self.labels)]

    def keys(self, labels: Array) -> list[bytes]:
        return list(map(bytes, self.tree.keys(labels).astype(np.int16))) if len(labels) else []

    def _distinct(self, values: Array, labels: Array) -> Array:
        """Indices of the lowest fit of each partition, best first."""
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order])]
        return order[np.sort(unique_rows(self.tree.keys(labels[order]))[0])] if len(order) else order

    def _leaders(self, labels: Array) -> Array:
        """Of partitions ranked best first, those more than a few moves away from every better leader."""
        together = (labels[:, :, None] == labels[:, None, :]).reshape(len(labels), -1)
        one_move = 4 * (labels.shape[1] / len(self.tree.leaves) - 0.5)
        leaders: list[int] = []
        left: Array = np.arange(len(labels))
        while len(left) and len(leaders) < POOL_SIZE:
            leaders.append(left[0])
            left = left[(together[left] != together[left[0]]).sum(axis=1) > NICHE_MOVES * one_move]
        return np.array(leaders)

    def polish(self, fits: FitBatch, labels: Array, tol: float = RANKING_TOL, max_iter: int = RANKING_ITER) -> FitBatch:
        return PatternFitter(self.tree.membership[labels], self.oblique).fit(self.discrepancy, fits, tol, max_iter)

    def admit(self, fits: FitBatch, labels: Array, tol: float = RANKING_TOL, max_iter: int = RANKING_ITER) -> bool:
        """Fit these partitions and merge them into the pool; say whether one of them is a new best."""
        if not len(labels):
            return False
        fits = self.polish(fits, labels, tol, max_iter)
        self.polished.update(zip(self.keys(labels), fits.value, strict=True))
        improved = not len(self.labels) or fits.value.min() < self.pool.value[0] - 1e-5
        fits, labels = FitBatch.join([fits, self.pool]), np.vstack([labels, self.labels])
        order = self._distinct(fits.value, labels)
        leaders = self._leaders(labels[order])
        chosen = np.union1d(leaders, np.arange(min(POOL_SIZE, len(order))))
        kept, self.leaders = order[chosen], np.searchsorted(chosen, leaders)
        self.pool, self.labels = fits.take(kept), labels[kept]
        self._refill()
        return bool(improved)

    def adopt(self, ends: FitBatch, repair: bool) -> None:
        """Round end points of the augmented Lagrangian to exact zeros, and refit their partitions.

        Partitions with a group that is too small are repaired if asked, or if there are no others; else dropped.
        """
        labels = self.tree.nearest_labels(ends.loadings)
        valid = self.tree.sizes(labels).min(axis=1) >= self.min_size
        if valid.any() and not repair:
            ends, labels, valid = ends.take(valid), labels[valid], valid[valid]
        if not valid.all():
            labels = self.proposer.repair(labels)
            ends.put(~valid, self.proposer.parameters(labels[~valid], self.oblique))
        ends.loadings *= self.tree.membership[labels]
        self.visits.update(self.keys(labels))
        best = self._distinct(np.where(valid, ends.value, 1e9), labels)[: 2 * POOL_SIZE]
        self.admit(ends.take(best), labels[best])

    def refine(self, effort: Effort, workers: Workers | None = None) -> None:
        """Breed from the pool, and from clusterings of the items, until the best stops improving."""
        labels = self.proposer.seeds(effort.children)
        self._develop(self.proposer.parameters(labels, self.oblique), labels, effort)
        idle = generation = 0
        while generation < 20 + 3 * len(self.tree.leaves):
            # A best that is seldom met again is a sign of a rugged surface, which earns a longer search.
            # One that halves the discrepancy of every other needs only a short one.
            patience = effort.patience * (1 if self.counts()[0] >= effort.children // 6 else 2)
            unrivalled = len(self.labels) > 1 and self.pool.value[1] > 2 * self.pool.value[0] + 0.02
            if idle >= (1 if unrivalled else patience):
                break
            draws = self.rng.random(effort.children) ** 2
            parents = self.leaders[(len(self.leaders) * draws).astype(int)]
            parents[::3] = min(len(self.labels), POOL_SIZE) * draws[::3]
            labels = self.proposer.children(self.labels[parents])
            twice = slice(effort.children // 4)
            labels[twice] = self.proposer.children(labels[twice])
            improved = self._develop(self._inherit(parents, labels), labels, effort)
            improved = improved or (idle + 1 >= effort.patience and self._try_neighbours(effort))
            idle, generation = 0 if improved else idle + 1, generation + 1
            (workers or Workers()).say(
                f"partition search: generation {generation}, discrepancy {self.pool.value[0]:.6f}"
            )

    def develop_from(self, labels: Array) -> None:
        """Improve some good partitions (n, J) for one generation, in place of a search."""
        labels = self.proposer.repair(labels)
        self._develop(self.proposer.parameters(labels, self.oblique), labels, Effort(6, 0, 2))

    def finish(self, tol: float, max_iter: int) -> None:
        """Keep the best dozen, and polish them closely."""
        fits, labels = self.pool.take(slice(POOL_SIZE)), self.labels[:POOL_SIZE]
        self.pool, self.labels = fits.take(slice(0)), labels[:0]
        self.admit(fits, labels, tol, max_iter)

    def _inherit(self, parents: Array, labels: Array) -> FitBatch:
        """Fresh parameters for half the children; the others keep their parents' for the groups that did not change."""
        fits, old = self.proposer.parameters(labels, self.oblique), self.pool.take(parents)
        free = self.tree.membership[labels]
        intact = (free == self.tree.membership[self.labels[parents]]).all(axis=1)
        intact &= (self.rng.random(len(labels)) < 0.5)[:, None]
        kept = (intact[:, None, :] | ~free).all(axis=2)
        flip = np.sign(np.einsum("bj,bj->b", old.loadings[:, :, 0], fits.loadings[:, :, 0]))
        fits.loadings[:, :, 0] *= flip[:, None]
        fits.loadings[kept], fits.psi[kept] = old.loadings[kept], old.psi[kept]
        fits.correlation = np.where(intact[:, :, None] & intact[:, None, :], old.correlation, fits.correlation)
        return fits

    def _refill(self) -> None:
        """Give the sweeps the best model's own account of the pairs that nobody answered together."""
        if isinstance(self.discrepancy, WeightedLeastSquares):
            implied = self.pool.loadings[0] @ self.pool.correlation[0] @ self.pool.loadings[0].T
            filled = np.where(self.discrepancy.observed, self.discrepancy.sample, implied)
            self.sample = make_definite(SymmetricMatrix(filled), SWEEP_EIGENVALUE)

    def _develop(self, fits: FitBatch, labels: Array, effort: Effort) -> bool:
        """Move items for all, then again for the better third; polish the leaders that have not been seen before.

        Sweeps crawl along the ridge where general and group loadings trade off, so a few quasi-Newton steps come
        before each sweep, to move items from good parameters, and after it, to rank fairly. The unmoved partition
        stays in the race, since the best move from rough parameters can be a wrong one.
        """
        fits = self.polish(fits, labels, max_iter=18)
        for survivors in (effort.children // 3, effort.finalists):
            moved, moved_labels = fits.take(np.arange(len(labels))), labels.copy()
            for _ in range(2):
                sweep(self.sample, self.tree, moved, moved_labels, self.oblique, self.min_size)
            changed = (moved_labels != labels).any(axis=1)
            fits = FitBatch.join([fits.take(changed), self.polish(moved, moved_labels, max_iter=12)])
            keys = self.keys(labels := np.vstack([labels[changed], moved_labels]))
            known = np.array([self.polished.get(key, np.inf) for key in keys]) < fits.value + 1e-5
            ended = (np.arange(len(keys)) >= changed.sum()) & (known | (survivors == effort.finalists))
            self.visits.update(compress(keys, ended))
            order = self._distinct(np.where(known, np.inf, fits.value), labels)[:survivors]
            if not len(order):
                return False
            fits, labels = fits.take(order), labels[order]
        return self.admit(fits, labels)

    def neighbours(self, fit: FitBatch, labels: Array, most: int) -> tuple[FitBatch, Array]:
        """Starting values and labels for the cheapest moves of a single item from one fitted partition."""
        costs = sweep(self.sample, self.tree, fit.take([0]), labels[None].copy(), self.oblique, 0, move=False)[0]
        costs[np.arange(len(labels)), labels] = np.inf
        costs[self.tree.sizes(labels[None])[0, labels] <= self.min_size] = np.inf
        cheapest = np.argsort(costs, axis=None)[:most]
        items, leaves = np.divmod(cheapest[np.isfinite(costs.ravel()[cheapest])], costs.shape[1])
        moved = np.tile(labels, (len(items), 1))
        moved[np.arange(len(items)), items] = leaves
        fits = fit.take(np.zeros(len(moved), dtype=int))
        fits.loadings *= self.tree.membership[moved]
        if len(moved):
            sweep(self.sample, self.tree, fits, moved, self.oblique, 0, move=False)
        return fits, moved

    def _try_neighbours(self, effort: Effort) -> bool:
        """Refit the best partition's nearest rivals. These also show which items are in doubt."""
        fits, labels = self.neighbours(self.pool.take([0]), self.labels[0], 2 * effort.finalists)
        fresh = [index for index, key in enumerate(self.keys(labels)) if key not in self.polished]
        return self.admit(fits.take(fresh), labels[fresh])
