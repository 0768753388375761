"""Marginal maximum likelihood, on quadrature that checks itself."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Array, inner
from .._workers import Workers
from ..linear.noise import Noise
from ..optimize import Minima, Preconditioner, Starts, minimize
from ..scoring.posterior import Posterior
from .items import LINKS, Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization
from .quadrature import MAX_NODES, Grid

# The grid and the preconditioner are renewed after at most this many steps, so slopes cannot outgrow either.
FIRST_STAGE, STAGE = 8, 40
DENSE_PARAMETERS = 1200
SHRINKAGE = 2.5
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
    noise: Noise  # with the polychoric correlations
    many_gaps: bool
    key: Array | None
    link: str
    rating_scale: bool
    n_quadrature: int | None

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

    @property
    def items(self) -> Items:
        return self.model.items(self.x)

    def _needed_grid(self) -> Grid:
        if self.data.n_quadrature is None:
            grid = Grid.for_items(self.items, self.level)
            return grid if self.level else replace(grid, counts=np.minimum(grid.counts, FIRST_NODES))
        return Grid(np.full(self.items.n_factors, self.data.n_quadrature))

    def _likelihood(self, grid: Grid) -> MarginalLikelihood:
        return MarginalLikelihood(self.data.codes, self.data.weights, self.items, grid, self.starts.workers)

    def advance(self, tol: float) -> "Calibration":
        """Climb until the gradient of the mean log-likelihood is below `tol`, on a grid that suits the slopes."""
        self.converged = False
        while self.n_iter < self.starts.max_iter:
            found = self._stage(tol, min(STAGE if self.n_iter else FIRST_STAGE, self.starts.max_iter - self.n_iter))
            self.x, self.n_iter = found.x[0], self.n_iter + max(int(found.n_iter[0]), 1)
            self.log_likelihood = float(-found.value[0] * self.data.weights.sum())
            self.starts.workers.say(
                f"step {self.n_iter}: log-likelihood {self.log_likelihood:.3f} on {self.grid.counts.tolist()} nodes"
            )
            needed = self._needed_grid()
            if (found.converged[0] or found.stalled[0]) and (needed.counts <= 1.1 * self.grid.counts).all():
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
            posterior = self._likelihood(reported).posterior(self.items)
            total = float(posterior.log_likelihood @ self.data.weights)
            other = self._likelihood(finer).posterior(self.items).log_likelihood @ self.data.weights if fixed else None
            error = abs(total - (self.log_likelihood if other is None else other))
            finest = self.level == FINEST_LEVEL or finer.counts.min() == MAX_NODES
            exhausted = finest or self.n_iter >= self.starts.max_iter
            if fixed or exhausted or error <= self.data.allowed_error:
                return Checked(reported, posterior, total, float(error))
            self.level, self.grid = self.level + 1, finer

    def _stage(self, tol: float, n_steps: int) -> Minima:
        likelihood, total = self._likelihood(self.grid), self.data.weights.sum()

        def objective(x: Array, starts: Array) -> tuple[Array, Array]:
            value, gradient = likelihood.gradient(self.model.items(x[0]))
            return np.array([-value / total]), -self.model.pull_back(x[0], gradient)[None] / total

        precondition = self._preconditioner()
        longest = 0.15 * np.sqrt(self.model.size)
        return minimize(
            objective,
            self.x[None],
            tol=tol,
            max_iter=n_steps,
            max_step=longest,
            precondition=precondition,
            memory=STAGE,
        )

    def _preconditioner(self) -> Preconditioner:
        """The inverse of the covariance of the rows' own gradients, from a sample of rows on a rough grid.

        That estimates the observed information, including the ridge between general and group loadings that slows EM.
        It is shrunk toward its item blocks, as far as the sample is small for its size.
        """
        size, data = self.model.size, self.data
        dense = size <= DENSE_PARAMETERS
        wanted = max(1200, 8 * size, len(data.codes) // 10) if dense else 500
        rows = slice(None, None, max(1, len(data.codes) // wanted))
        weights = data.weights[rows] / data.weights[rows].sum()
        rough = Grid(np.maximum(Grid.for_items(self.items, 0).counts * 3 // 5, 7), 4.0)
        information = np.zeros((size, size) if dense else size)
        likelihood = MarginalLikelihood(data.codes[rows], weights, self.items, rough, Workers())
        for part, gradients in likelihood.row_gradients(self.items):
            scores = self.model.pull_back(self.x, gradients) * np.sqrt(weights[part])[:, None]
            information += scores.T @ scores if dense else (scores * scores).sum(axis=0)
        if not dense:
            return lambda vectors, starts: vectors / (information + 1e-2)
        same_item = self.model.owners[:, None] == self.model.owners
        information[~same_item] /= 1 + SHRINKAGE * min(size / len(weights), 10.0)
        # On the bound a loading's gradient vanishes for every row, though the likelihood is curved there.
        loadings, _, _ = self.items.standardized()
        near_bound = np.r_[inner(loadings, loadings), 0.0][self.model.owners] ** 8
        factor = cho_factor(information + np.diag(1e-3 + 1e-2 * near_bound), check_finite=False)
        return lambda vectors, starts: cho_solve(factor, vectors.T, check_finite=False).T
