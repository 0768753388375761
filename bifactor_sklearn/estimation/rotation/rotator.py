"""Minimize a criterion over rotations, from many starts.

There are J items, K factors and a batch of b rotation matrices (b, K, K), as they are defined in `geometry`.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array, diagonal, inner, transpose
from ...core.checks import check_between, check_count, check_flag, draw_seed
from ...core.findings import Finding, announce
from ...core.optimize import Minima, Starts, group_optima, minimize, multistart
from ...core.types import Matrix, RandomState
from ...core.workers import Workers, one_blas_thread
from ...data.answers.frames import axis_labels, default_names
from .criteria import Bifactor, Criterion, CriterionLike, match_to_items
from .geometry import Oblique, Orthogonal, random_rotations
from .solutions import SALIENT, Arrangement, RotationResult, Solution, make_solution
from .symmetry import examine_criterion

# Two solutions are one when matched columns differ by less than this, in root mean square, relative to the loadings.
SAME_SOLUTION = 5e-3
# With a tolerance looser than this the starts end further from their minimum, so they may differ by more.
LOOSE_TOL = 1e-5
# Starts are only compared if their values differ by less than this, or than the tolerance if that is larger.
SAME_VALUE = 1e-6
# If fewer starts than this reach the best minimum, there is a fair chance that a better one was missed.
FEW_HITS = 5

# The optimizer remembers this many steps, and takes none longer than this.
MEMORY = 8
MAX_STEP = 0.9
# With these settings a minimum is found closely enough to differentiate it numerically.
FOLLOW_TOL = 1e-12
FOLLOW_MAX_ITER = 400
# The gradient's usual size is measured at this many random rotations.
N_SCALING_ROTATIONS = 8
# Kaiser normalization leaves a row as it is if its length is no more than this share of the longest.
NEGLIGIBLE_ROW = 1e-8
# Starts are run in blocks of about this many numbers, within these limits on the starts in a block.
BLOCK_CELLS = 2**17
FEWEST_BLOCK_STARTS = 8
MOST_BLOCK_STARTS = 500


class Rotator:
    """One rotation problem: a loading matrix, a criterion and a geometry."""

    def __init__(
        self, unrotated: Array, criterion: CriterionLike, oblique: bool, normalize: bool = False, general: bool = False
    ) -> None:
        """With `general`, the first column is a general factor even if the criterion depends on it."""
        n_items, n_factors = unrotated.shape
        self.unrotated = unrotated
        self.normalized = _kaiser_normalized(unrotated) if normalize else unrotated
        self.symmetry = examine_criterion(criterion, n_items, n_factors)
        self.general = general or self.symmetry.ignores_first
        self.geometry = Oblique(n_factors, self.general) if oblique else Orthogonal(n_factors)

        # The general column is never formed for a criterion that would only skip it.
        if isinstance(criterion, Bifactor) and type(criterion).__call__ is Bifactor.__call__:
            self.first_column = 1
            self.criterion = criterion._for_groups()
        else:
            self.first_column = 0
            self.criterion = criterion

        # Dividing the criterion by its gradient's usual size makes the tolerance independent of units.
        self.scale = 1.0
        rotations = random_rotations(np.random.default_rng(0), N_SCALING_ROTATIONS, n_factors)
        _, gradients = self.objective(rotations, np.arange(N_SCALING_ROTATIONS))
        self.scale = float(np.sqrt(inner(gradients, gradients).mean())) or 1.0

    def objective(self, rotations: Array, starts: Array) -> tuple[Array, Array]:
        """Compute the scaled criterion (b,) and its gradients (b, n_coordinates) in the geometry's steps."""
        transforms, correlation = self.geometry.transform_and_correlation(rotations)
        # With the starts innermost in memory, the criterion's array operations run over long contiguous rows.
        loadings = (self.normalized @ np.ascontiguousarray(transforms[:, :, self.first_column :].T)).T
        value, by_loading = self.criterion(loadings)

        by_transform = np.zeros(rotations.shape)
        by_transform[:, :, self.first_column :] = (self.normalized.T @ np.ascontiguousarray(by_loading.T)).T
        loadings_by_gradient = transpose(transforms) @ by_transform
        gradient = self.geometry.gradient(loadings_by_gradient, correlation)
        return value / self.scale, gradient / self.scale

    def minimize_from(self, rotations: Array, tol: float, max_iter: int) -> Minima:
        """Minimize the criterion from each of the starting `rotations`."""
        return minimize(
            self.objective,
            rotations,
            tol=tol,
            max_iter=max_iter,
            move=self.geometry.move,
            max_step=MAX_STEP,
            memory=MEMORY,
        )

    def rotated(self, rotations: Array) -> tuple[Array, Array]:
        """Compute the loadings (b, J, K) and the factor correlations (b, K, K) under each rotation."""
        transforms, correlation = self.geometry.transform_and_correlation(rotations)
        correlation = np.array(np.broadcast_to(correlation, rotations.shape))
        if self.general:
            correlation[:, 0, :] = 0.0
            correlation[:, :, 0] = 0.0
        diagonal(correlation)[...] = 1.0
        return self.unrotated @ transforms, correlation

    def follow(self, rotation: Array) -> tuple[Array, Array]:
        """Find the loadings and correlations at the minimum next to `rotation`, closely enough to differentiate."""
        minimum = self.minimize_from(rotation[None], FOLLOW_TOL, FOLLOW_MAX_ITER)
        loadings, correlation = self.rotated(minimum.x)
        return loadings[0], correlation[0]

    def search(self, starts: Starts, cutoff: float = SALIENT) -> RotationResult:
        """Minimize from random rotations and collect the distinct minima. Loadings of `cutoff` or more are salient."""
        minima = self._run_starts(starts)
        converged = bool(minima.converged.any())
        kept = minima.converged if converged else [int(np.nanargmin(minima.value))]
        minima = minima.take(kept)

        loadings, correlations = self.rotated(minima.x)
        optima = self._distinct_optima(minima.value, loadings, starts.tol)
        solutions = [
            self._solution(minima.value[start] * self.scale, count, loadings[start], correlations[start], cutoff)
            for start, count in optima
        ]
        best_start, _ = optima[0]
        n_iter = int(minima.n_iter[best_start]) + 1
        return RotationResult(**vars(solutions[0]), solutions=solutions, converged=converged, n_iter=n_iter)

    def _run_starts(self, starts: Starts) -> Minima:
        n_items, n_factors = self.unrotated.shape
        rotations = random_rotations(np.random.default_rng(starts.seed), starts.n_init, n_factors)
        cells_per_start = n_factors * (n_items + 2 * n_factors)
        block_size = int(np.clip(BLOCK_CELLS // cells_per_start, FEWEST_BLOCK_STARTS, MOST_BLOCK_STARTS))
        solve = partial(self.minimize_from, tol=starts.tol, max_iter=starts.max_iter)
        return multistart(solve, rotations, block_size, starts.workers, "rotation")

    def _distinct_optima(self, values: Array, loadings: Array, tol: float) -> list[tuple[int, int]]:
        """Group the starts whose `loadings` (b, J, K) agree up to the order and signs of their columns.

        The optima are listed lowest first, each as the best start that reached it and the number that did.
        """
        n_items = len(self.unrotated)
        largest_distance = SAME_SOLUTION**2 * np.mean(self.unrotated**2) * n_items * max(1.0, tol / LOOSE_TOL)
        fixed = np.arange(self.symmetry.n_fixed)

        def same_solution(leader: int, candidates: Array) -> Array:
            sums_of_squares = np.einsum("bjk,bjk->bk", loadings[candidates], loadings[candidates])
            leader_sums_of_squares = sums_of_squares[0]  # The leader is the first of the candidates.
            products = loadings[leader].T @ loadings[candidates]
            # These are squared distances from each of the leader's columns to each of a candidate's, up to sign.
            distances = sums_of_squares[:, None, :] + leader_sums_of_squares[:, None] - 2 * np.abs(products)
            to_match = distances.min(axis=2)
            to_match[:, fixed] = distances[:, fixed, fixed]
            return to_match.max(axis=1) < largest_distance

        return group_optima(values, same_solution, max(SAME_VALUE, tol))

    def _solution(self, value: float, count: int, loadings: Array, correlation: Array, cutoff: float) -> Solution:
        """Record a minimum, with its factors in the conventional order and signs as far as the criterion allows."""
        arrangement = Arrangement.conventional(loadings, self.symmetry.n_fixed, self.symmetry.sign_free)
        first_group = 1 if self.general else 0
        return make_solution(
            value, count, arrangement.columns(loadings), arrangement.correlation(correlation), cutoff, first_group
        )


def _kaiser_normalized(loadings: Array) -> Array:
    """Scale the rows of the loadings to unit length, except for those that are all but zero."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings / np.where(lengths > NEGLIGIBLE_ROW * lengths.max(), lengths, 1.0)


def search_findings(result: RotationResult, starts: Starts) -> list[Finding]:
    """Report if under half of the starts converged, or if too few reached the best minimum to rely on it."""
    findings = []
    n_converged = sum(solution.count for solution in result.solutions) if result.converged else 0
    if n_converged < starts.n_init / 2:
        consequence = "" if n_converged else ", so the result is not a minimum"
        message = (
            f"Only {n_converged} of {starts.n_init} rotation starts converged in max_iter={starts.max_iter} steps"
            f"{consequence}. Raise max_iter, or try fewer factors."
        )
        findings.append(Finding("not_converged", message, kind="convergence"))

    other_minima_likely = len(result.solutions) > 1 or starts.n_init < FEW_HITS
    if result.converged and result.count < FEW_HITS and other_minima_likely:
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
    labels = axis_labels(loadings, 0) or default_names(len(unrotated))
    names = [str(label) for label in labels]
    check_flag("oblique", oblique)
    check_flag("normalize", normalize)
    check_count("n_init", n_init)
    check_count("max_iter", max_iter)
    check_between("tol", tol)

    starts = Starts(n_init, max_iter, tol, draw_seed(random_state), Workers.within_fit(n_jobs, verbose))
    with one_blas_thread():
        rotator = Rotator(unrotated, match_to_items(criterion, names), oblique, normalize)
        result = rotator.search(starts)
    announce(search_findings(result, starts))
    return result
