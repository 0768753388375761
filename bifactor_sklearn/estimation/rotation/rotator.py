"""Minimize a criterion over rotations, from many starts."""

from functools import partial

import numpy as np

from ...core.arrays import Array, diagonal, inner, transpose
from ...core.checks import check_between, check_count, check_flag, draw_seed
from ...core.findings import Finding, announce
from ...core.optimize import Minima, Starts, group_optima, minimize, multistart
from ...core.types import Matrix, RandomState
from ...core.workers import Workers, one_blas_thread
from ...data.answers.frames import axis_labels, default_names
from .criteria import Bifactor, Criterion, CriterionLike, matched
from .geometry import Oblique, Orthogonal, random_turns
from .solutions import SALIENT, Arrangement, RotationResult, Solution, make_solution
from .symmetry import examine

# Two solutions are one when matched columns differ by less than this, in root mean square, relative to the loadings.
SAME_SOLUTION = 5e-3
# Fewer hits than this leave a fair chance that a better minimum was missed.
FEW_HITS = 5
MEMORY = 8


class Rotator:
    """One rotation problem: a loading matrix, a criterion and a geometry."""

    def __init__(
        self, unrotated: Array, criterion: CriterionLike, oblique: bool, normalize: bool = False, general: bool = False
    ) -> None:
        """With `general`, the first column is a general factor even if the criterion has a say in it."""
        n_factors = unrotated.shape[1]
        self.unrotated = unrotated
        self.symmetry = examine(criterion, *unrotated.shape)
        self.general = general or self.symmetry.ignores_first
        self.geometry = Oblique(n_factors, self.general) if oblique else Orthogonal(n_factors)
        lengths = np.linalg.norm(unrotated, axis=1, keepdims=True)
        self.weighted = unrotated / np.where(lengths > 1e-8 * lengths.max(), lengths, 1.0) if normalize else unrotated
        # The general column is never formed for a criterion that would only skip it.
        self.skip, self.criterion = 0, criterion
        if isinstance(criterion, Bifactor) and type(criterion).__call__ is Bifactor.__call__:
            self.skip, self.criterion = 1, criterion._for_groups()
        # Dividing by the gradient's usual size makes the tolerance independent of units.
        self.unit = 1.0
        _, gradients = self.objective(random_turns(np.random.default_rng(0), 8, n_factors), np.arange(8))
        self.unit = float(np.sqrt(inner(gradients, gradients).mean())) or 1.0

    def objective(self, turns: Array, starts: Array) -> tuple[Array, Array]:
        weights, correlation = self.geometry.frame(turns)
        # With the starts innermost in memory, the criterion's array operations run over long contiguous rows.
        loadings = self.weighted @ np.ascontiguousarray(weights[:, :, self.skip :].T)
        value, gradient = self.criterion(loadings.T)
        pulled = np.zeros(turns.shape)
        pulled[:, :, self.skip :] = (self.weighted.T @ np.ascontiguousarray(gradient.T)).T
        return value / self.unit, self.geometry.gradient(transpose(weights) @ pulled, correlation) / self.unit

    def descend(self, turns: Array, tol: float, max_iter: int) -> Minima:
        return minimize(
            self.objective, turns, tol=tol, max_iter=max_iter, move=self.geometry.move, max_step=0.9, memory=MEMORY
        )

    def outcome(self, turns: Array) -> tuple[Array, Array]:
        """Loadings and factor correlations."""
        weights, correlation = self.geometry.frame(turns)
        correlation = np.array(np.broadcast_to(correlation, turns.shape))
        if self.general:
            correlation[:, 0, :] = correlation[:, :, 0] = 0.0
        diagonal(correlation)[...] = 1.0
        return self.unrotated @ weights, correlation

    def follow(self, turn: Array) -> tuple[Array, Array]:
        """Loadings and correlations at the minimum next to `turn`, closely enough to differentiate."""
        loadings, correlation = self.outcome(self.descend(turn[None], 1e-12, 400).x)
        return loadings[0], correlation[0]

    def search(self, starts: Starts, cutoff: float = SALIENT) -> RotationResult:
        n_items, n_factors = self.unrotated.shape
        turns = random_turns(np.random.default_rng(starts.seed), starts.n_init, n_factors)
        block = int(np.clip(2**17 // (n_factors * (n_items + 2 * n_factors)), 8, 500))
        descend = partial(self.descend, tol=starts.tol, max_iter=starts.max_iter)
        found = multistart(descend, turns, block, starts.workers, "rotation")
        converged = bool(found.converged.any())
        found = found.take(found.converged if converged else [int(np.nanargmin(found.value))])
        loadings, correlations = self.outcome(found.x)
        allowed = SAME_SOLUTION**2 * np.mean(self.unrotated**2) * n_items * max(1.0, starts.tol / 1e-5)

        def same(leader: int, others: Array) -> Array:
            squares = np.einsum("bjk,bjk->bk", loadings[others], loadings[others])
            gaps = squares[:, None, :] + squares[0][:, None] - 2 * np.abs(loadings[leader].T @ loadings[others])
            fixed = np.arange(self.symmetry.fixed)
            nearest = gaps.min(axis=2)
            nearest[:, fixed] = gaps[:, fixed, fixed]
            return nearest.max(axis=1) < allowed

        optima = group_optima(found.value, same, max(1e-6, starts.tol))
        solutions = [
            self.solution(found.value[best] * self.unit, count, loadings[best], correlations[best], cutoff)
            for best, count in optima
        ]
        n_iter = int(found.n_iter[optima[0][0]]) + 1
        return RotationResult(**vars(solutions[0]), solutions=solutions, converged=converged, n_iter=n_iter)

    def solution(self, value: float, count: int, loadings: Array, correlation: Array, cutoff: float) -> Solution:
        arrangement = Arrangement.conventional(loadings, self.symmetry.fixed, self.symmetry.sign_free)
        arranged = arrangement.columns(loadings), arrangement.correlation(correlation)
        return make_solution(value, count, *arranged, cutoff, int(self.general))


def search_findings(result: RotationResult, starts: Starts) -> list[Finding]:
    """Whether the starts were enough, and converged."""
    reached = sum(solution.count for solution in result.solutions) if result.converged else 0
    findings = []
    if reached < starts.n_init / 2:
        message = (
            f"Only {reached} of {starts.n_init} rotation starts converged in max_iter={starts.max_iter} steps"
            f"{'' if reached else ', so the result is not a minimum'}. Raise max_iter, or try fewer factors."
        )
        findings.append(Finding("not_converged", message, kind="convergence"))
    if result.converged and result.count < FEW_HITS and (len(result.solutions) > 1 or starts.n_init < FEW_HITS):
        message = (
            f"The best rotation was reached by only {result.count} of {starts.n_init} starts, among "
            f"{len(result.solutions)} distinct minima, so a better one may have been missed. Raise n_init to "
            f"{max(10 * starts.n_init, 100)} or so."
        )
        findings.append(Finding("rare_optimum", message))
    return findings


def rotate(
    loadings: Matrix,
    criterion: Criterion,
    oblique: bool = False,
    n_init: int = 1000,
    *,
    normalize: bool = False,
    max_iter: int = 2000,
    tol: float = 1e-6,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> RotationResult:
    """Rotate a loading matrix from many random starts.

    Parameters
    ----------
    loadings : array-like of shape (n_items, n_factors)
        Loadings on uncorrelated factors.
    criterion : Criterion
    oblique : bool, default=False
        Let the factors correlate. Under a criterion that ignores the first column, such as `BiGeomin`, the first
        factor stays uncorrelated with the others.
    n_init : int, default=1000
        Number of random starts.
    normalize : bool, default=False
        Kaiser normalization: judge the rows at unit length. A row of zeros is left as it is.
    max_iter : int, default=2000
        Most evaluations of the criterion per start.
    tol : float, default=1e-6
        A start has converged when its gradient is this small, relative to its size at a random rotation.
    random_state : int, Generator, RandomState or None, default=0
    n_jobs : int, optional
        Blocks of starts to run at once. The result does not depend on it.
    verbose : bool, default=False

    Returns
    -------
    RotationResult
        The best solution's ``loadings``, ``factor_correlation`` and ``value``, with all of them in ``solutions``.
    """
    unrotated = np.array(loadings, dtype=float)
    if unrotated.ndim != 2 or not unrotated.size or not np.isfinite(unrotated).all():
        raise ValueError("loadings must be a matrix of finite numbers, items by factors; write 0 for a blank loading.")
    names = [str(label) for label in axis_labels(loadings, 0) or default_names(len(unrotated))]
    check_flag("oblique", oblique)
    check_flag("normalize", normalize)
    check_count("n_init", n_init)
    check_count("max_iter", max_iter)
    check_between("tol", tol)
    starts = Starts(n_init, max_iter, tol, draw_seed(random_state), Workers.within_fit(n_jobs, verbose))
    with one_blas_thread():
        result = Rotator(unrotated, matched(criterion, names), oblique, normalize).search(starts)
    announce(search_findings(result, starts))
    return result
