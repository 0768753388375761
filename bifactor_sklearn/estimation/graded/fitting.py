"""Marginal maximum likelihood, on quadrature that checks itself."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...core.arrays import Array, inner
from ...core.optimize import Minima, Preconditioner, Starts, minimize
from ..linear.sampling_variances import SamplingVariances
from ..scoring.posterior import Posterior
from .information import complete_information, observed_information, rough_information
from .items import LINKS, Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization
from .quadrature import MAX_NODES, Grid

# The grid and the preconditioner are renewed after at most this many steps, so slopes cannot outgrow either.
FIRST_STAGE, STAGE = 10, 20
DENSE_PARAMETERS, EXACT_PARAMETERS = 4000, 200
# A fit that has taken fewer steps than this is doing well on the rough information.
SLOW = 4
# From this tolerance on, a fit is only for comparison, and the rough information takes it all the way.
ROUGH_TOL = 1e-3
# The least curvature that a step is scaled by.
FLAT = 1e-4
FINEST_LEVEL = 4
# No factor gets more nodes than this until a check has shown that it needs them.
FIRST_NODES = 81
START_COMMUNALITY = 0.85


@dataclass
class Responses:
    """Training answers and the choices that hold for every grouping tried on them."""

    codes: Array
    weights: Array
    n_categories: Array
    thresholds: Array  # from the margins
    sampling_variances: SamplingVariances  # with the polychoric correlations
    many_gaps: bool
    key: Array | None
    link: str
    rating_scale: bool
    n_quadrature: int | None

    @cached_property
    def answered(self) -> Array:
        """The share of the respondents who answered each item."""
        return np.array([self.weights[column >= 0].sum() for column in self.codes.T]) / self.weights.sum()

    @property
    def allowed_error(self) -> float:
        """In the log-likelihood, between the grid fitted on and the finer one reported from."""
        return 0.1 * max(1.0, float(self.weights.sum()) / 5000)


@dataclass
class Checked:
    """Results on the reported grid, and how far the log-likelihood on the next coarser or finer one lies from them."""

    grid: Grid
    posterior: Posterior
    log_likelihood: float
    error: float


class Calibration:
    """The fit of one grouping. It can be taken to a loose tolerance for comparison, and then further."""

    def __init__(self, data: Responses, groups: Array, loadings: Array, starts: Starts) -> None:
        """`loadings` (J, 2) are starting values."""
        self.data, self.starts = data, starts
        self.model = Parametrization(groups, data.n_categories, LINKS[data.link], data.rating_scale)
        loadings = loadings / np.sqrt(np.maximum(inner(loadings, loadings) / START_COMMUNALITY, 1.0))[:, None]
        self.x = self.model.pack(loadings, data.thresholds)
        self.level, self.n_iter, self.converged, self.log_likelihood = 0, 0, False, -np.inf
        self.grid = self._needed_grid()
        self.latest = MarginalLikelihood(data.codes, data.weights, self.items, self.grid, starts.workers)
        self.precondition: Preconditioner | None = None  # kept from a stage that converged

    @property
    def items(self) -> Items:
        return self.model.items(self.x)

    def _needed_grid(self) -> Grid:
        if self.data.n_quadrature is None:
            grid = Grid.for_items(self.items, self.level)
            return grid if self.level else replace(grid, counts=np.minimum(grid.counts, FIRST_NODES))
        return Grid(np.full(self.items.n_factors, self.data.n_quadrature))

    def _likelihood(self, grid: Grid, tol: float = 0.0) -> MarginalLikelihood:
        self.latest = self.latest.moved(self.items, grid, tol)
        return self.latest

    def advance(self, tol: float) -> "Calibration":
        """Climb until the gradient of the mean log-likelihood is below `tol`, on a grid that suits the slopes."""
        self.converged = False
        while self.n_iter < self.starts.max_iter:
            likelihood = self._likelihood(self.grid, tol)
            n_steps = min(STAGE if self.n_iter or tol >= ROUGH_TOL else FIRST_STAGE, self.starts.max_iter - self.n_iter)
            found = self._stage(likelihood, tol, n_steps)
            self.x, self.n_iter = found.x[0], self.n_iter + max(int(found.n_iter[0]), 1)
            self.log_likelihood = float(-found.value[0] * self.data.weights.sum())
            self.starts.workers.say(
                f"step {self.n_iter}: log-likelihood {self.log_likelihood:.3f} on {self.grid.counts.tolist()} nodes"
            )
            needed = self._needed_grid()
            suited = (needed.counts <= 1.1 * self.grid.counts).all() and not likelihood.is_stale(self.items)
            if (found.converged[0] or found.stalled[0]) and suited:
                self.converged = bool(found.converged[0])
                break
            self.grid = needed
        return self

    def finish(self) -> Checked:
        """Converge, and compare with a finer grid; while the two disagree, go on from the finer one."""
        while True:
            self.advance(self.starts.tol)
            fixed = self.data.n_quadrature is not None
            finer = Grid.for_items(self.items, self.level + 1)
            if fixed:
                finer.counts = np.maximum(finer.counts, np.ceil(self.grid.counts * 1.3).astype(int))
            reported = self.grid if fixed else finer
            posterior = self._likelihood(reported).posterior()
            total = float(posterior.log_likelihood @ self.data.weights)
            other = self._likelihood(finer).posterior().log_likelihood @ self.data.weights if fixed else None
            error = abs(total - (self.log_likelihood if other is None else other))
            finest = self.level == FINEST_LEVEL or finer.counts.min() == MAX_NODES
            exhausted = finest or self.n_iter >= self.starts.max_iter
            if fixed or exhausted or error <= self.data.allowed_error:
                return Checked(reported, posterior, total, float(error))
            self.level, self.grid = self.level + 1, finer

    def _stage(self, likelihood: MarginalLikelihood, tol: float, n_steps: int) -> Minima:
        total = self.data.weights.sum()
        value, gradient = likelihood.gradient(self.items)

        def objective(x: Array, starts: Array) -> tuple[Array, Array]:
            found = (value, gradient) if np.array_equal(x[0], self.x) else likelihood.gradient(self.model.items(x[0]))
            return np.array([-found[0] / total]), -self.model.pull_back(x[0], found[1])[None] / total

        precondition = self.precondition or self._preconditioner(likelihood, gradient / total, tol)
        found = minimize(
            objective,
            self.x[None],
            tol=tol,
            max_iter=n_steps,
            max_step=0.15 * np.sqrt(self.model.size),
            precondition=precondition,
            memory=STAGE,
            rounding=likelihood.rounding,
        )
        self.precondition = precondition if found.converged[0] and tol <= self.starts.tol else None
        self.latest = likelihood.moved(self.items, self.grid)  # Its tables are no longer needed.
        return found

    def _preconditioner(self, likelihood: MarginalLikelihood, gradient: Array, tol: float) -> Preconditioner:
        """The inverse of a rough information matrix, or on a very long test of each item's own.

        That brings a long test home within the first stage. A short one that needs more gets the true Hessian.
        """
        model, answered = self.model, self.data.answered
        if model.size > DENSE_PARAMETERS:
            rows = np.linalg.cholesky(complete_information(self.items, answered) + 1e-9 * np.eye(model.free.shape[1]))
            diagonal = (model.pull_back(self.x, rows.transpose(2, 0, 1)) ** 2).sum(axis=0)
            return lambda vectors, starts: vectors / (diagonal + 1e-2)
        if self.n_iter >= SLOW and model.size <= EXACT_PARAMETERS and tol < ROUGH_TOL:
            observed = (
                model.pulled_information(self.x, observed_information(likelihood, 1e-5)) / self.data.weights.sum()
            )
            values, vectors = np.linalg.eigh(observed - model.curvature(self.x, gradient))
            inverse = vectors / np.maximum(np.abs(values), FLAT) @ vectors.T
            return lambda vectors, starts: vectors @ inverse
        information = model.pulled_information(self.x, rough_information(self.items, answered))
        factor = cho_factor(information + np.diag(model.damping(self.x)), check_finite=False)
        return lambda vectors, starts: cho_solve(factor, vectors.T, check_finite=False).T
