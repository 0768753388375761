"""Tests of each item's equality over populations, against anchors that are purified."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ...core.arrays import Array, square_root
from ...estimation.engine.basis import Basis, Blocks, split
from ...estimation.engine.constraints import FIXED, Estimate, Layout
from ...reporting.fit_indices import holm
from ..common.model import Model
from .problem import Problem

ROUNDS, DRAWS = 12, 400
# A candidate direction with less than this share of its information left is one that the model already has.
ABSORBED = 1e-6
# Each factor keeps this many anchors, and the test half its items.
FEWEST_ANCHORS = 2


@dataclass(frozen=True, eq=False)
class Functioning:
    """By item. Effects are in answer units, and are those of the population where the item differs most."""

    chi2: Array
    df: Array
    effect: Array  # the mean size of the difference in expected answers from the reference's, at equal factors
    shift: Array  # its mean
    population: Array
    free: Array  # the items that were no anchors

    @property
    def p_value(self) -> Array:
        return np.where(self.df > 0, chdtrc(np.maximum(self.df, 1), self.chi2), np.nan)

    @property
    def p_adjusted(self) -> Array:
        return holm(self.p_value)


class _Examiner:
    """At one fit. An anchor gets the score test of freeing it, and a free item the Wald test of holding it."""

    def __init__(self, problem: Problem, found: Estimate, exact: bool) -> None:
        self.problem, self.values, self.reference = problem, found.values, problem.populations.reference
        self.others = [g for g in range(len(found.values)) if g != self.reference]
        # A parameter on its bound is not at a stationary point, so it stays there.
        found = replace(found, roles=np.where((found.values < problem.lower + 1e-4).any(axis=0), FIXED, found.roles))
        if exact and problem.method == "marginal likelihood":
            self.derivatives, self.basis = problem.regular_derivatives(found, problem.rank(found)[1])
        else:
            self.derivatives = problem.derivatives(found.values, observed=False)
            self.basis = Basis(Layout(found.roles), self.derivatives.breads)
        meats = self.derivatives.meats
        self.meat: Blocks | None = None if meats is None else self.basis.blocks(meats)
        problem.prepare(found.values)
        self.gradients = np.array([problem.objective(g, own)[1] for g, own in enumerate(found.values)])

    def score_test(self, places: Array) -> tuple[float, int, Array]:
        """With the values after one step toward the fit in which these parameters are each population's own."""
        basis, size, n = self.basis, len(places), len(self.others) * len(places)
        information, variance, score = np.zeros((n, n)), np.zeros((n, n)), np.empty(n)
        moves, through, mixed, usual = [], [], [], 0.0
        for place, g in enumerate(self.others):
            bread, span = self.derivatives.breads[g], slice(place * size, (place + 1) * size)
            move = np.eye(len(bread))[:, places] - basis.own[g] @ (bread[places] @ basis.own[g]).T
            information[span, span], score[span] = move.T @ bread @ move, self.gradients[g] @ move
            moves.append(move)
            through.append(bread[places] @ basis.shared[g])
            usual = max(usual, float(np.median(bread[places, places])))
            if self.derivatives.meats is not None:
                pulled = move.T @ self.derivatives.meats[g]
                variance[span, span] = pulled @ move
                mixed.append(pulled @ basis.shared[g])
        shared = np.vstack(through)
        information -= shared @ shared.T
        score -= shared @ sum(gradient @ each for gradient, each in zip(self.gradients, basis.shared, strict=True))
        regular = split(information, ABSORBED * usual)[0]
        whitened = score @ regular
        chi2, step = float(whitened @ whitened), -regular @ whitened
        if self.meat is not None and len(whitened):
            crossed = np.vstack(mixed) @ shared.T
            variance += shared @ self.meat.shared @ shared.T - crossed - crossed.T
            chi2 = float(whitened @ np.linalg.lstsq(regular.T @ variance @ regular, whitened, rcond=1e-10)[0])
        values = self.values - np.array([each @ (step @ shared) for each in basis.shared])
        for g, move, own in zip(self.others, moves, step.reshape(-1, size), strict=True):
            values[g] += move @ own
        return chi2, len(whitened), np.maximum(values, self.problem.lower)

    def wald_test(self, places: Array) -> tuple[float, int, Array]:
        base, chosen = self.values[self.reference, places], np.eye(self.values.shape[1])[places]
        kept = np.linalg.svd(base[None])[2][1:] if self.problem.scale_free else np.eye(len(places))
        jacobians = {g: np.zeros((len(self.others) * len(kept), chosen.shape[1])) for g in range(len(self.values))}
        contrasts = []
        for place, g in enumerate(self.others):
            own, span = self.values[g, places], slice(place * len(kept), (place + 1) * len(kept))
            ratio = np.linalg.norm(own) / np.linalg.norm(base) if self.problem.scale_free else 1.0
            contrasts.append(kept @ (own - ratio * base))
            jacobians[g][span], jacobians[self.reference][span] = kept @ chosen, -ratio * kept @ chosen
        covariance, contrast = self.basis.covariance(jacobians, self.meat), np.concatenate(contrasts)
        known = np.isfinite(covariance.diagonal())
        solved, _, df, _ = np.linalg.lstsq(covariance[np.ix_(known, known)], contrast[known], rcond=1e-12)
        return float(contrast[known] @ solved), int(df), self.values

    def effects(self, item: int, values: Array) -> Array:
        """The mean size and the mean of the difference from the reference (P, 2), over each population's factors."""
        base, effects = self.problem.placed(values[self.reference]), np.zeros((len(values), 2))
        half = np.random.default_rng(0).standard_normal((DRAWS // 2, len(base.means)))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        for g in self.others:
            own = self.problem.placed(values[g])
            draws = np.vstack([half, -half]) @ square_root(own.model.factors.correlation).T
            in_reference = (own.means + own.spreads * draws) / base.spreads
            differences = (
                own.model.expected_answers(draws)[:, item] - base.model.expected_answers(in_reference)[:, item]
            )
            effects[g] = np.abs(differences).mean(), differences.mean()
        return effects

    def table(self, free: Array) -> Functioning:
        rows = []
        for item, is_free in enumerate(free):
            places = np.flatnonzero(self.problem.compared & (self.problem.owners == item))
            chi2, df, values = self.wald_test(places) if is_free else self.score_test(places)
            effects = self.effects(item, values)
            worst = self.others[int(effects[self.others, 0].argmax())]
            rows.append((chi2 if df else np.nan, df, *effects[worst], worst))
        chi2s, dfs, sizes, shifts, populations = map(np.array, zip(*rows, strict=True))
        return Functioning(chi2s, dfs, sizes, shifts, populations, free)


def _next_free(found: Functioning, suspect: Array, model: Model) -> tuple[Array, bool]:
    """Suspects stay free, and the worst of the others join them: one a group at a time, since a biased anchor makes its
    neighbours look biased too. Also whether some had to be refused."""
    free, members, excess = found.free & suspect, model.factors.members, found.chi2 - found.df
    waiting = np.flatnonzero(suspect & ~found.free)
    groups: set[int] = set()
    refused = False
    for item in waiting[np.argsort(-excess[waiting])].tolist():
        group = int(model.factors.item_groups[item])
        if groups and (excess[item] < excess[waiting].max() / 2 or (group >= 0 and group in groups)):
            continue
        if 2 * (free.sum() + 1) > len(free) or (members[~free][:, members[item]].sum(axis=0) <= FEWEST_ANCHORS).any():
            refused = True
            continue
        free[item] = True
        groups.add(group)
    return free, refused


def purify(problem: Problem, first: Estimate, level: float, sizes: Array) -> tuple[Functioning, Estimate, bool]:
    """From the fit in which all items are anchors. An item is suspect if it is significant at this `level`, with an
    effect of at least its entry in `sizes`. Gives the last tests, their fit, and whether the anchors came clean."""
    free, found, seen, exact = np.zeros(len(sizes), dtype=bool), first, set(), problem.method != "marginal likelihood"
    model = problem.placed(first.values[0]).model
    for _ in problem.starts.workers.track(range(ROUNDS), ROUNDS, "purifying"):
        table = _Examiner(problem, found, exact).table(free)
        wanted, refused = _next_free(table, (table.p_adjusted < level) & (table.effect >= sizes), model)
        seen.add(free.tobytes())
        if wanted.tobytes() in seen:
            if exact:
                return table, found, not refused
            exact, seen = True, set()  # The rough information has found the anchors, and the observed tests them.
        else:
            free, found = wanted, refit(problem, found, wanted)
    return _Examiner(problem, found, True).table(free), found, False


def refit(problem: Problem, found: Estimate, free: Array) -> Estimate:
    """With other items free. Those that no longer are start again from the reference's values."""
    values, own = found.values.copy(), problem.compared & ~free[problem.owners]
    values[:, own] = values[problem.populations.reference, own]
    return problem.climb(values, problem.roles("scalar", free, values))
