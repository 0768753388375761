"""Differential item functioning: each item's test and effect, against anchors that are purified round by round."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ...core.arrays import Array, square_root
from ...estimation.engine.equality_tests import EqualityTests, off_bounds
from ...estimation.engine.optimizer import Estimate
from ...reporting.fit_indices import holm
from ..common.factors import Factors
from .graded_problem import GradedProblem
from .problem import Problem

ROUNDS = 12
# The number of factor scores over which an effect is averaged.
DRAWS = 400
# Each factor keeps this many anchors, and the whole test half its items.
FEWEST_ANCHORS = 2


@dataclass(frozen=True, eq=False)
class Functioning:
    """Arrays (J,) by item. Effects are in the answers' units, and are those of the population that differs most."""

    chi2: Array
    df: Array
    effect: Array  # the mean size of the difference in expected answers from the reference's, at equal factors
    shift: Array  # the mean of that difference
    population: Array
    free: Array  # the items that were no anchors

    @property
    def p_value(self) -> Array:
        return np.where(self.df > 0, chdtrc(np.maximum(self.df, 1), self.chi2), np.nan)

    @property
    def p_adjusted(self) -> Array:
        return holm(self.p_value)


@dataclass(frozen=True, eq=False)
class Purified:
    """The last round's tests, the `estimate` that they came from, and whether no suspect was left among the anchors."""

    functioning: Functioning
    estimate: Estimate
    is_pure: bool


def purify(problem: Problem, first: Estimate, alpha: float, least_effects: Array) -> Purified:
    """Free the items that seem biased, starting from the `first` fit, in which all are anchors.

    An item is suspect if it is significant at `alpha`, with an effect of at least its entry in `least_effects` (J,).
    """
    estimate = first
    free = np.zeros(len(least_effects), dtype=bool)
    factors = problem.solution(first.values[0]).model.factors
    # The graded model's observed information is dear. So a rough one finds the anchors, and the observed tests them.
    is_graded = isinstance(problem, GradedProblem)
    is_final = not is_graded
    tried: set[bytes] = set()
    for _ in problem.starts.workers.track(range(ROUNDS), ROUNDS, "purifying"):
        functioning = _examine(problem, estimate, free, observed=is_graded and is_final)
        is_suspect = (functioning.p_adjusted < alpha) & (functioning.effect >= least_effects)
        next_free, any_refused = _next_free(functioning, is_suspect, factors)
        tried.add(free.tobytes())
        if next_free.tobytes() not in tried:
            free = next_free
            estimate = refit(problem, estimate, free)
        elif is_final:
            return Purified(functioning, estimate, is_pure=not any_refused)
        else:
            is_final = True
            tried = set()
    return Purified(_examine(problem, estimate, free, observed=is_graded), estimate, is_pure=False)


def refit(problem: Problem, estimate: Estimate, free: Array) -> Estimate:
    """The scalar fit with other items `free` (J,). Those that no longer are start from the reference's values."""
    values = estimate.values.copy()
    of_anchors = problem.compared & ~free[problem.owners]
    values[:, of_anchors] = values[problem.populations.reference, of_anchors]
    return problem.fit_from(values, "scalar", free)


def _examine(problem: Problem, estimate: Estimate, free: Array, observed: bool) -> Functioning:
    """An anchor gets the score test of freeing it, and a `free` item the Wald test of holding it equal."""
    objective = problem.objective
    if observed:
        rough_basis = objective.rough_basis(estimate.values, off_bounds(objective, estimate))
        information = objective.regular_information(estimate.values, rough_basis)
    else:
        information = objective.information(estimate.values, observed=False)
    tests = EqualityTests(objective, estimate, problem.populations.reference, information)
    chi2, effect, shift = np.empty((3, len(free)))
    df, population = np.empty((2, len(free)), dtype=int)
    for item, is_free in enumerate(free):
        cells = np.flatnonzero(problem.compared & (problem.owners == item))
        test = tests.wald_test(cells, problem.is_scale_free) if is_free else tests.score_test(cells)
        chi2[item] = test.chi2 if test.df else np.nan
        df[item] = test.df
        differences = _answer_differences(problem, test.values, item, tests.others)
        largest = int(np.abs(differences).mean(axis=1).argmax())
        population[item] = tests.others[largest]
        effect[item] = np.abs(differences[largest]).mean()
        shift[item] = differences[largest].mean()
    return Functioning(chi2, df, effect, shift, population, free)


def _answer_differences(problem: Problem, values: Array, item: int, others: list[int]) -> Array:
    """By how much an item's expected answer in each of the `others` exceeds the reference's, at equal factors.

    There is a row for each population, and a column for each of `DRAWS` scores from that population's factors.
    """
    reference = problem.solution(values[problem.populations.reference])
    standard_scores = _balanced_draws(len(reference.means))
    differences = np.empty((len(others), DRAWS))
    for row, population in enumerate(others):
        solution = problem.solution(values[population])
        scores = standard_scores @ square_root(solution.model.factors.correlation).T
        on_reference_scale = (solution.means + solution.scales * scores) / reference.scales
        expected = solution.model.expected_answers(scores)[:, item]
        differences[row] = expected - reference.model.expected_answers(on_reference_scale)[:, item]
    return differences


def _balanced_draws(n_factors: int) -> Array:
    """Normal draws (DRAWS, K), always the same, whose means are exactly zero and whose covariances are the identity."""
    half = np.random.default_rng(0).standard_normal((DRAWS // 2, n_factors))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])


def _next_free(functioning: Functioning, is_suspect: Array, factors: Factors) -> tuple[Array, bool]:
    """The items to free in the next round, and whether some suspect had to stay an anchor.

    Suspects that are free stay so, and the worst of the others join them. That is one of a group at a time, since a
    biased anchor makes its neighbours look biased too.
    """
    free = functioning.free & is_suspect
    excess = functioning.chi2 - functioning.df
    waiting = np.flatnonzero(is_suspect & ~functioning.free)
    groups_done: set[int] = set()
    any_refused = False
    for item in waiting[np.argsort(-excess[waiting])].tolist():
        group = int(factors.item_groups[item])
        is_minor = excess[item] < excess[waiting].max() / 2
        if groups_done and (is_minor or (group >= 0 and group in groups_done)):
            continue
        n_anchors = factors.members[~free][:, factors.members[item]].sum(axis=0)
        if 2 * (free.sum() + 1) > len(free) or np.any(n_anchors <= FEWEST_ANCHORS):
            any_refused = True
            continue
        free[item] = True
        groups_done.add(group)
    return free, any_refused
