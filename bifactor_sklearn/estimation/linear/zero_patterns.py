"""Patterns of exact zeros in the loadings of J items on K factors: what they can identify, and their fit.

A pattern is a mask `free` (J, K). Fitting one is the engine's fast path for a single population: many starts go through
the optimizer together.
"""

import numpy as np

from ...core.arrays import Array, inner, invert
from ...core.optimize import Preconditioner, Starts
from ..engine.builders import pattern_table
from ..engine.least_squares import weighted_squares_information
from ..engine.ml import normal_information
from .correlated_parts import Oblique, free_correlations_of, linked
from .discrepancy import LOWEST_UNIQUENESS, Discrepancy, MaximumLikelihood, WeightedLeastSquares, from_uniquenesses
from .pattern_fitter import FitBatch, PatternFitter
from .starting_values import cluster_starts, confirmatory_start, scattered_starts, with_residual_factors

# Further starts of a given pattern go only far enough to show whether they beat the first, and the best are finished.
SCOUTING_TOL = 3e-4
SCOUTING_STEPS = 150
FINISHED_RIVALS = 2
# Up to this many items, inverting the information for a first step costs less than the steps that it saves.
SCORING_ITEMS = 60
SCORING_RIDGE = 0.02
# A fit is clear of its bounds, and of a weak factor's local optima, if it has at least these.
CLEAR_LOADING = 0.1
CLEAR_UNIQUENESS = 0.05
CLEAR_GROUP_EIGENVALUE = 0.1
CLEAR_FACTOR_EIGENVALUE = 1e-3


def most_groups(n_items: int, oblique: bool, min_size: int, allow_ungrouped: bool = False) -> int:
    """The most groups of `min_size` items that leave no negative degrees of freedom.

    A single group can be told from the general factor only if some items are outside it.
    """
    # Each item has two loadings and a uniqueness.
    spare = n_items * (n_items + 1) // 2 - 3 * n_items
    for n_groups in range(n_items // min_size, 1, -1):
        n_correlations = n_groups * (n_groups - 1) // 2 if oblique else 0
        if n_correlations <= spare:
            return n_groups
    return int(allow_ungrouped and n_items >= max(min_size, 3) + 2)


def free_pattern(item_groups: Array, n_factors: int) -> Array:
    """The bifactor pattern (J, K) for each item's column in `item_groups` (J,), which is -1 if it has no group."""
    free = item_groups[:, None] == np.arange(n_factors)
    free[:, 0] = True
    return free


def deepest_factor(free: Array) -> Array:
    """Each item's last free column (J,), which in a tree is its leaf; -1 if that is the general factor."""
    last = free.shape[1] - 1 - free[:, ::-1].argmax(axis=1)
    return np.where(last > 0, last, -1)


def lone_pairs(free: Array, oblique: Oblique) -> Array:
    """The uncorrelated factors (K,) with two items, which identify only the product of their loadings."""
    return (free.sum(axis=0) == 2) & ~linked(oblique, free.shape[1])


def n_structure_parameters(free: Array, oblique: Oblique) -> int:
    """The number of loadings and factor correlations, where the two loadings of each of the `lone_pairs` are one."""
    return int(free.sum() + free_correlations_of(oblique, free.shape[1]).sum() - lone_pairs(free, oblique).sum())


def check_degrees_of_freedom(free: Array, oblique: Oblique) -> None:
    """Refuse a bifactor pattern that has more parameters than its items have correlations."""
    n_items, n_factors = free.shape
    n_pairs = n_items * (n_items - 1) // 2
    needed = n_structure_parameters(free, oblique)
    if n_factors > 1 and needed > n_pairs:
        is_oblique = bool(np.any(oblique))
        most = most_groups(n_items, is_oblique, min_size=2 if is_oblique else 3)
        raise ValueError(
            f"item_groups asks for {needed} loadings and factor correlations, but {n_items} items have only {n_pairs} "
            f"correlations to identify them. The largest number of groups that they can carry in full is "
            f"{most}; put some items on the general factor only."
        )


def fit_pattern(
    discrepancy: Discrepancy,
    free: Array,
    oblique: Oblique,
    starts: Starts,
    adaptive: bool = False,
    errors: Array | None = None,
) -> FitBatch:
    """The best fit of one pattern, as a batch of one. If `adaptive`, further starts run only if the first leaves doubt.

    `errors` (J, E) is the pattern of any factors that stand for correlated residuals. They follow the others in the
    result.
    """
    if errors is None:
        errors = np.empty((len(free), 0), dtype=bool)
    whole = np.hstack([free, errors])
    has_general = free[:, 0].all()
    fitter = PatternFitter(whole[None], free_correlations_of(oblique, free.shape[1]))
    sample = discrepancy.sample
    rng = np.random.default_rng(starts.seed)

    first = confirmatory_start(sample, free, rng) if has_general else cluster_starts(sample, free, 1, rng)
    first = with_residual_factors(first, sample, errors)
    precondition = None if fitter.oblique else _inverse_information(discrepancy, first, whole)
    best = fitter.fit(discrepancy, first, starts.tol, starts.max_iter, precondition)
    if starts.n_init == 1 or (adaptive and _is_clear(best, free)):
        return best

    draw_starts = scattered_starts if has_general else cluster_starts
    others = with_residual_factors(draw_starts(sample, free, starts.n_init - 1, rng), sample, errors)
    others = fitter.fit(discrepancy, others, max(starts.tol, SCOUTING_TOL), min(starts.max_iter, SCOUTING_STEPS))
    to_beat = best.value[0] - 1e-7 if best.converged[0] else best.value[0]
    rivals = np.argsort(others.value)[:FINISHED_RIVALS]
    rivals = rivals[others.value[rivals] < to_beat]
    if not len(rivals):
        return best
    finished = fitter.fit(discrepancy, others.take(rivals), starts.tol, starts.max_iter)
    return FitBatch.join([best, finished]).best()


def _inverse_information(discrepancy: Discrepancy, start: FitBatch, free: Array) -> Preconditioner | None:
    """A preconditioner that makes the first step one of Fisher scoring, which halves the number that follow."""
    if len(free) > SCORING_ITEMS or not isinstance(discrepancy, MaximumLikelihood | WeightedLeastSquares):
        return None
    moments = pattern_table(start.loadings[0], free, start.psi[0]).moments()
    if isinstance(discrepancy, MaximumLikelihood):
        information = normal_information(moments)
    else:
        information = weighted_squares_information(moments, discrepancy.cells)
    # The optimizer moves the loadings themselves, and the square roots of the uniquenesses.
    slopes = np.concatenate([np.ones(free.sum()), 2 * from_uniquenesses(start.psi[0])])
    hessian = 2 * information * np.outer(slopes, slopes)
    inverse, _ = invert(hessian + SCORING_RIDGE * np.eye(len(slopes)))
    return lambda gradients, _: gradients @ inverse


def _is_clear(fit: FitBatch, free: Array) -> bool:
    """Whether every item loads on its group the way it does on the general factor, if any, well inside all bounds.

    Local optima arise where a group factor is weak enough to turn into a contrast or to settle on one item.
    """
    loadings, on_residual_factors = np.split(fit.loadings[0], [free.shape[1]], axis=1)
    if free[:, 0].all():
        keyed = loadings * np.sign(loadings[:, :1])
        aligned = keyed * np.sign(keyed.sum(axis=0))
        weakest_loading = aligned[free].min()
        least_eigenvalue = CLEAR_GROUP_EIGENVALUE
    else:
        weakest_loading = np.abs(loadings).max(axis=1).min()
        least_eigenvalue = CLEAR_FACTOR_EIGENVALUE
    uniquenesses = fit.psi[0] + inner(on_residual_factors, on_residual_factors)
    return bool(
        fit.converged[0]
        and weakest_loading > CLEAR_LOADING
        and uniquenesses.min() > CLEAR_UNIQUENESS
        and np.linalg.eigvalsh(fit.correlation[0])[0] > least_eigenvalue
    )


def balance_pairs(loadings: Array, psi: Array, free: Array, oblique: Oblique) -> None:
    """Make the two loadings of each of the `lone_pairs` equal in size, as far as the bound on uniquenesses allows.

    The `loadings` (J, K) and the uniquenesses `psi` (J,) are changed in place, and the fit stays as it is.
    """
    for factor in np.flatnonzero(lone_pairs(free, oblique)):
        items = np.flatnonzero(free[:, factor])
        old = loadings[items, factor]
        product = abs(old.prod())
        squares = np.zeros(2)
        if product:
            largest_squares = old**2 + np.maximum(psi[items] - LOWEST_UNIQUENESS, 0.0)
            squares[0] = np.clip(product, product**2 / largest_squares[1], largest_squares[0])
            squares[1] = product**2 / squares[0]
        loadings[items, factor] = np.sign(old) * np.sqrt(squares)
        psi[items] += old**2 - loadings[items, factor] ** 2
