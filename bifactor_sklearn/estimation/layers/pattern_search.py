"""A greedy search for the pattern of uncorrelated factors with the lowest cost.

The cost is the deviance plus a price for each factor and each loading, as in BIC. Under BIC itself, the general factor
would absorb a group whenever their loadings are nearly proportional, since that saves the group's parameters. So the
loadings that every questionnaire is expected to have are cheap: an item's first, and those on a domain above it.

There are J items and K factors, the first of them general.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.arrays import Array
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.noise_adjusted import AdjustedMatrix
from . import moves
from .roles import INSIDE, MEMBER, NEARLY_ALL
from .sparse import MOST_STEPS, SparseFit, fit_sparse, loading_tests

# In units of deviance. Any other loading costs BIC's log N, plus a surcharge for having been searched for.
FIRST_LOADING_PRICE = -2.0
DOMAIN_LOADING_PRICE = 2.0
SURCHARGE = 2.0
FACTOR_PRICE = 10.0
# All the moves of a round are fitted for a few steps, and the best are pursued.
RANKING_STEPS = 3
PURSUED = 2
MOST_REVISIONS = 10
MOST_ROUNDS = 60
LARGEST_NEW_LOADING = 0.3
# A move must lower the cost by this much, and a single loading is changed only if it promises this much.
LEAST_MOVE_GAIN = 1.0
LEAST_LOADING_GAIN = 0.5

Move = Callable[[AdjustedMatrix, SparseFit], Iterator[Array]]
ROUNDS: tuple[tuple[Move, ...], ...] = (
    (moves.new_factors,),
    (moves.plane_rotations, moves.complements),
    (moves.completions,),
    (moves.removals,),
)


class PatternSearch:
    """Searches the patterns of a `target` that have at most `most_factors` factors, counting the general one."""

    def __init__(self, target: AdjustedMatrix, most_factors: int) -> None:
        self.target = target
        self.most_factors = most_factors
        self.loading_price = float(np.log(target.n_samples)) + SURCHARGE

    def cost(self, fit: SparseFit) -> float:
        """Return the deviance plus the prices of the pattern's factors and loadings."""
        members = np.abs(fit.loadings[:, 1:]) >= MEMBER
        n_first = np.count_nonzero(members.any(axis=1))
        n_on_domains = np.count_nonzero(members & (members @ _nesting(members)))
        n_others = np.count_nonzero(fit.free[:, 1:]) - n_first - n_on_domains
        for_loadings = FIRST_LOADING_PRICE * n_first + DOMAIN_LOADING_PRICE * n_on_domains
        for_loadings += self.loading_price * n_others
        return float(fit.deviance + for_loadings + FACTOR_PRICE * fit.n_factors)

    def fit(self, start: Array, max_steps: int = MOST_STEPS) -> SparseFit:
        """Fit the pattern of the `start` loadings (J, K), without any factor that has fewer than two items."""
        free = start != 0
        free[:, 0] = True
        kept = free.sum(axis=0) >= 2
        return fit_sparse(self.target, free[:, kept], start[:, kept], max_steps)

    def run(self, start: Array) -> SparseFit:
        """Go from the `start` loadings (J, K) to a pattern that no move improves."""
        best = self.revise(self.fit(start))
        idle_rounds = 0
        for round_number in range(MOST_ROUNDS):
            improved = self._improve(best, ROUNDS[round_number % len(ROUNDS)])
            idle_rounds = idle_rounds + 1 if improved is best else 0
            best = improved
            if idle_rounds == len(ROUNDS):
                break
        return best

    def revise(self, best: SparseFit) -> SparseFit:
        """Free and fix single loadings for as long as that lowers the cost."""
        for _ in range(MOST_REVISIONS):
            revised = self._toggle_loadings(best)
            if revised is best:
                break
            best = revised
        return best

    def _improve(self, best: SparseFit, kinds: tuple[Move, ...]) -> SparseFit:
        """Return a cheaper pattern that one of these `kinds` of move leads to, or else `best` itself."""
        starts = [start for move in kinds for start in move(self.target, best)]
        tried = [self.fit(start, RANKING_STEPS) for start in starts if start.shape[1] <= self.most_factors]
        for fit in sorted(tried, key=self.cost)[:PURSUED]:
            revised = self.revise(self.fit(fit.loadings))
            if self.cost(revised) < self.cost(best) - LEAST_MOVE_GAIN:
                return revised
        return best

    def _prices(self, fit: SparseFit, values: Array) -> Array:
        """Return what each loading (J, K) would cost at these `values`, with the others as they are."""
        members = np.abs(fit.loadings[:, 1:]) >= MEMBER
        nesting = _nesting(members)
        is_nested = members @ (nesting | nesting.T)
        prices = np.where(is_nested, DOMAIN_LOADING_PRICE, self.loading_price)
        n_other_factors = members.sum(axis=1, keepdims=True) - members
        prices[n_other_factors == 0] = FIRST_LOADING_PRICE
        prices[np.abs(values[:, 1:]) < MEMBER] = self.loading_price
        return np.column_stack([np.zeros(len(prices)), prices])

    def _toggle_loadings(self, best: SparseFit) -> SparseFit:
        """Free or fix the most promising loading of each item at once; if that fails, of ever fewer items."""
        tests = loading_tests(self.target, best)
        surplus = tests.chi_square - self._prices(best, tests.values)
        gains = np.where(best.free, -surplus, surplus)
        gains[:, 0] = 0.0
        factors = gains.argmax(axis=1)
        gains = gains.max(axis=1)
        toggled = np.where(best.free, 0.0, np.clip(tests.values, -LARGEST_NEW_LOADING, LARGEST_NEW_LOADING))
        items = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > LEAST_LOADING_GAIN)]
        while len(items):
            start = best.loadings.copy()
            start[items, factors[items]] = toggled[items, factors[items]]
            fit = self.fit(start)
            if self.cost(fit) < self.cost(best):
                return fit
            items = items[: (len(items) + 2) // 4]
        return best


def _nesting(members: Array) -> Array:
    """Mark (n, n) where the row's factor is a group inside the column's domain, from n factors' `members` (J, n)."""
    sizes = members.sum(axis=0)[:, None]
    shared = members.T.astype(float) @ members
    is_inside = (sizes >= MIN_GROUP_SIZE) & (shared >= INSIDE * sizes)
    has_room = (sizes.T - shared >= MIN_GROUP_SIZE) & (NEARLY_ALL * len(members) > sizes.T)
    return is_inside & has_room
