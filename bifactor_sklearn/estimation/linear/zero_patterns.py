"""Patterns of exact zeros: what they can identify, and their fit."""

import numpy as np

from ...core.arrays import Array, inner, invert
from ...core.optimize import Preconditioner, Starts
from .correlated_parts import Oblique, linked, links_of
from .discrepancy import LOWEST_UNIQUENESS, Discrepancy, MaximumLikelihood, WeightedLeastSquares, from_uniquenesses
from .information import Tangents
from .starting_values import cluster_starts, confirmatory_start, scattered_starts, with_errors
from .structure import FitBatch, PatternFitter

# Extra starts of a given pattern go only far enough to show whether they beat the first.
SCOUTING_TOL, SCOUTING_STEPS = 3e-4, 150
SCORING_ITEMS = 60


def most_groups(n_items: int, oblique: bool, min_size: int, allow_ungrouped: bool = False) -> int:
    """The most groups that can be filled and leave no negative degrees of freedom. A single one needs outsiders."""
    spare = n_items * (n_items + 1) // 2 - 3 * n_items
    most = n_items // min_size
    while most >= 2 and spare < (most * (most - 1) // 2 if oblique else 0):
        most -= 1
    return most if most >= 2 else int(allow_ungrouped and n_items >= max(min_size, 3) + 2)


def free_pattern(item_groups: Array, n_factors: int) -> Array:
    free = item_groups[:, None] == np.arange(n_factors)
    free[:, 0] = True
    return free


def deepest_factor(free: Array) -> Array:
    """Each item's last free column, which in a tree is its leaf; -1 if that is the general factor."""
    last = free.shape[1] - 1 - free[:, ::-1].argmax(axis=1)
    return np.where(last > 0, last, -1)


def lone_pairs(free: Array, oblique: Oblique) -> Array:
    """The uncorrelated factors with two items, which identify only the product of their loadings."""
    return (free.sum(axis=0) == 2) & ~linked(oblique, free.shape[1])


def n_structure_parameters(free: Array, oblique: Oblique) -> int:
    """Loadings and factor correlations."""
    return int(free.sum() + links_of(oblique, free.shape[1]).sum() - lone_pairs(free, oblique).sum())


def check_degrees_of_freedom(free: Array, oblique: Oblique) -> None:
    n_items, n_groups = len(free), free.shape[1] - 1
    n_pairs, needed = n_items * (n_items - 1) // 2, n_structure_parameters(free, oblique)
    if n_groups and needed > n_pairs:
        oblique = bool(np.any(oblique))
        raise ValueError(
            f"item_groups asks for {needed} loadings and factor correlations, but {n_items} items have only {n_pairs} "
            f"correlations to identify them. The largest number of groups that they can carry in full is "
            f"{most_groups(n_items, oblique, 2 if oblique else 3)}; put some items on the general factor only."
        )


def fit_pattern(
    discrepancy: Discrepancy,
    free: Array,
    oblique: Oblique,
    starts: Starts,
    adaptive: bool = False,
    errors: Array | None = None,
) -> FitBatch:
    """The best fit of one pattern (J, K). If `adaptive`, the other starts are run only when the first leaves doubt.

    `errors` is a pattern of error factors, which then follow the others in the result.
    """
    errors = np.empty((len(free), 0), dtype=bool) if errors is None else errors
    whole, general = np.hstack([free, errors]), free[:, 0].all()
    structure = PatternFitter(whole[None], links_of(oblique, free.shape[1]))
    sample, rng = discrepancy.sample, np.random.default_rng(starts.seed)
    first = confirmatory_start(sample, free, rng) if general else cluster_starts(sample, free, 1, rng)
    first = with_errors(first, sample, errors)
    precondition = None if structure.oblique else _inverse_information(discrepancy, first, whole)
    best = structure.fit(discrepancy, first, starts.tol, starts.max_iter, precondition)
    if starts.n_init == 1 or (adaptive and _is_clear(best, free)):
        return best
    others = (scattered_starts if general else cluster_starts)(sample, free, starts.n_init - 1, rng)
    others = with_errors(others, sample, errors)
    others = structure.fit(discrepancy, others, max(starts.tol, SCOUTING_TOL), min(starts.max_iter, SCOUTING_STEPS))
    rivals = np.argsort(others.value)[:2]
    rivals = rivals[others.value[rivals] < best.value[0] - 1e-7 * best.converged[0]]
    if not len(rivals):
        return best
    return FitBatch.join([best, structure.fit(discrepancy, others.take(rivals), starts.tol, starts.max_iter)]).best()


def _inverse_information(discrepancy: Discrepancy, start: FitBatch, free: Array) -> Preconditioner | None:
    """Makes the first step one of Fisher scoring, which halves the number that follow."""
    if len(free) > SCORING_ITEMS or not isinstance(discrepancy, MaximumLikelihood | WeightedLeastSquares):
        return None
    tangents = Tangents(start.loadings[0], start.correlation[0], start.psi[0], free, False)
    if isinstance(discrepancy, MaximumLikelihood):
        information = tangents.information(np.linalg.inv(tangents.sigma))
    else:
        information = tangents.cell_information(discrepancy.cells)
    chain = np.r_[np.ones(free.sum()), 2 * from_uniquenesses(start.psi[0])]
    inverse = invert(2 * information * np.outer(chain, chain) + 0.02 * np.eye(len(chain)))[0]
    return lambda vectors, starts: vectors @ inverse


def _is_clear(fit: FitBatch, free: Array) -> bool:
    """Whether every item loads on its group the way it does on the general factor, if any, well inside all bounds.

    Local optima arise where a group factor is weak enough to turn into a contrast or to settle on one item.
    """
    loadings, errors = np.split(fit.loadings[0], [free.shape[1]], axis=1)
    if free[:, 0].all():
        keyed = loadings * np.sign(loadings[:, :1])
        own, distinct = (keyed * np.sign(keyed.sum(axis=0)))[free], 0.1
    else:
        own, distinct = np.abs(loadings).max(axis=1), 1e-3
    return bool(
        fit.converged[0]
        and own.min() > 0.1
        and (fit.psi[0] + inner(errors, errors)).min() > 0.05
        and np.linalg.eigvalsh(fit.correlation[0])[0] > distinct
    )


def balance_pairs(loadings: Array, psi: Array, free: Array, oblique: Oblique) -> None:
    """Make the loadings of `lone_pairs` equal in size, as far as the bound on uniquenesses allows, in place and with
    the fit unchanged."""
    for k in np.flatnonzero(lone_pairs(free, oblique)):
        items = np.flatnonzero(free[:, k])
        old = loadings[items, k]
        product, room = abs(old.prod()), old**2 + np.maximum(psi[items] - LOWEST_UNIQUENESS, 0.0)
        first = np.clip(product, product**2 / room[1], room[0]) if product else 0.0
        loadings[items, k] = np.sign(old) * np.sqrt([first, product**2 / first if first else 0.0])
        psi[items] += old**2 - loadings[items, k] ** 2
