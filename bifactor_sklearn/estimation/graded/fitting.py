"""Marginal maximum likelihood, on quadrature that checks itself.

A quasi-Newton optimizer runs in stages. Between stages the grid is adapted to the slopes, and the preconditioner is
renewed. At the end the log-likelihood is compared with that on a finer grid. There are n rows and J items, with up to
T thresholds each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...core.arrays import Array, inner
from ...core.optimize import Minima, Preconditioner, Starts, minimize
from ..linear.sampling_variances import SamplingVariances
from ..scoring.posterior import Posterior
from .information import ITEM_RIDGE, complete_information, observed_information, rough_information
from .items import LINKS, Items
from .likelihood import MarginalLikelihood
from .parametrization import Parametrization
from .quadrature import MAX_NODES, Grid

# Starting loadings are shrunk to at most this communality.
START_COMMUNALITY = 0.85
# The grid and the preconditioner are renewed after at most this many steps, so slopes cannot outgrow either.
FIRST_STAGE_STEPS = 10
STAGE_STEPS = 20
# The longest step, as a root mean square over the free parameters.
MAX_STEP = 0.15

# The most parameters for which the preconditioner is a full matrix, and for which it may be the true Hessian.
MOST_DENSE_PARAMETERS = 4000
MOST_HESSIAN_PARAMETERS = 200
# A fit that has taken fewer steps than this is doing well on the rough information.
SLOW_STEPS = 4
# From this tolerance on, a fit is only for comparison, and the rough information takes it all the way.
ROUGH_TOL = 1e-3
# The least curvature that a step is scaled by, with the Hessian and with a diagonal preconditioner.
LOWEST_CURVATURE = 1e-4
DIAGONAL_DAMPING = 1e-2
# A Hessian that only scales steps may pass over nodes with less posterior weight than this.
NEGLIGIBLE_WEIGHT = 1e-5

FINEST_LEVEL = 4
# No factor gets more nodes than this until a check has shown that it needs them.
FIRST_NODES = 81
# A grid still suits slopes that call for this many times its nodes.
GRID_SLACK = 1.1
# A grid that the user chose is compared with one that has at least this many times its nodes.
CHECK_NODES_RATIO = 1.3
# Two grids may differ by this much in the log-likelihood, and in proportion more beyond so many rows.
ALLOWED_ERROR = 0.1
ALLOWED_ERROR_ROWS = 5000


@dataclass
class Responses:
    """Training answers and the choices that hold for every grouping tried on them."""

    codes: Array  # (n, J)
    weights: Array  # (n,)
    n_categories: Array  # (J,)
    thresholds: Array  # (J, T), from each item's category proportions
    sampling_variances: SamplingVariances  # with the polychoric correlations
    has_heavy_missingness: bool  # whether many answers are missing
    key: Array | None  # (J,) -1 for a reverse-keyed item and otherwise 1, if the user has said which are
    link: str
    rating_scale: bool
    n_quadrature: int | None  # nodes for each factor, or None to suit them to the slopes

    @cached_property
    def answered(self) -> Array:
        """The share (J,) of the respondents who answered each item."""
        answering = np.array([self.weights[column >= 0].sum() for column in self.codes.T])
        return answering / self.weights.sum()

    @property
    def allowed_error(self) -> float:
        """How far the log-likelihood may differ between the grid fitted on and the finer one reported from."""
        return ALLOWED_ERROR * max(1.0, float(self.weights.sum()) / ALLOWED_ERROR_ROWS)


@dataclass
class CheckedResult:
    """A fit's results on the grid that is reported."""

    grid: Grid
    posterior: Posterior
    log_likelihood: float
    quadrature_error: float  # how far the log-likelihood on the next coarser or finer grid lies from this one


class Calibration:
    """The fit of one grouping. It can be taken to a loose tolerance for comparison, and then further.

    `groups` (J,) are numbered as in `Items`, and `loadings` (J, 2) are starting values.
    """

    def __init__(self, data: Responses, groups: Array, loadings: Array, starts: Starts) -> None:
        self.data = data
        self.starts = starts
        self.model = Parametrization(groups, data.n_categories, LINKS[data.link], data.rating_scale)
        shrinkage = np.sqrt(np.maximum(inner(loadings, loadings) / START_COMMUNALITY, 1.0))
        self.x = self.model.pack(loadings / shrinkage[:, None], data.thresholds)
        self.n_iter = 0
        self.converged = False
        self.log_likelihood = -np.inf
        self.level = 0  # how fine the grid is; see `Grid.for_items`
        self.grid = self._needed_grid()
        self._latest_likelihood = MarginalLikelihood(data.codes, data.weights, self.items, self.grid, starts.workers)
        self._kept_preconditioner: Preconditioner | None = None  # from a stage that converged

    @property
    def items(self) -> Items:
        """The current estimates."""
        return self.model.items(self.x)

    def advance(self, tol: float) -> "Calibration":
        """Optimize until the gradient of the mean log-likelihood is below `tol`, on a grid that suits the slopes."""
        self.converged = False
        while self.n_iter < self.starts.max_iter:
            likelihood = self._likelihood(self.grid, tol)
            stage = self._run_stage(likelihood, tol)
            self.x = stage.x[0]
            self.n_iter += max(int(stage.n_iter[0]), 1)
            self.log_likelihood = float(-stage.value[0] * self.data.weights.sum())
            self.starts.workers.say(
                f"step {self.n_iter}: log-likelihood {self.log_likelihood:.3f} on {self.grid.counts.tolist()} nodes"
            )
            needed = self._needed_grid()
            fine_enough = (needed.counts <= GRID_SLACK * self.grid.counts).all()
            stopped = stage.converged[0] or stage.stalled[0]
            if stopped and fine_enough and not likelihood.is_stale(self.items):
                self.converged = bool(stage.converged[0])
                break
            self.grid = needed
        return self

    def finish(self) -> CheckedResult:
        """Converge, and compare with a finer grid; while the two disagree, go on from the finer one.

        A grid that the user chose is compared too, but is never left.
        """
        while True:
            self.advance(self.starts.tol)
            finer = Grid.for_items(self.items, self.level + 1)
            if self.data.n_quadrature is not None:
                return self._check_fixed_grid(finer)
            posterior, log_likelihood = self._evaluate(finer)
            error = abs(log_likelihood - self.log_likelihood)
            finest = self.level == FINEST_LEVEL or finer.counts.min() == MAX_NODES
            out_of_steps = self.n_iter >= self.starts.max_iter
            if finest or out_of_steps or error <= self.data.allowed_error:
                return CheckedResult(finer, posterior, log_likelihood, error)
            self.level += 1
            self.grid = finer

    def _check_fixed_grid(self, finer: Grid) -> CheckedResult:
        fewest_nodes = np.ceil(self.grid.counts * CHECK_NODES_RATIO).astype(int)
        finer = replace(finer, counts=np.maximum(finer.counts, fewest_nodes))
        posterior, log_likelihood = self._evaluate(self.grid)
        _, finer_log_likelihood = self._evaluate(finer)
        return CheckedResult(self.grid, posterior, log_likelihood, abs(log_likelihood - finer_log_likelihood))

    def _evaluate(self, grid: Grid) -> tuple[Posterior, float]:
        """Return the rows' posteriors and the log-likelihood on this grid, at the current estimates."""
        posterior = self._likelihood(grid).posterior()
        return posterior, float(posterior.log_likelihood @ self.data.weights)

    def _needed_grid(self) -> Grid:
        if self.data.n_quadrature is not None:
            return Grid(np.full(self.items.n_factors, self.data.n_quadrature))
        grid = Grid.for_items(self.items, self.level)
        if self.level == 0:
            return replace(grid, counts=np.minimum(grid.counts, FIRST_NODES))
        return grid

    def _likelihood(self, grid: Grid, tol: float = 0.0) -> MarginalLikelihood:
        """Prepare the answers for the current estimates, reusing the patterns that the latest likelihood collapsed."""
        self._latest_likelihood = self._latest_likelihood.with_items(self.items, grid, tol)
        return self._latest_likelihood

    def _run_stage(self, likelihood: MarginalLikelihood, tol: float) -> Minima:
        """Minimize minus the mean log-likelihood for a limited number of steps, on one grid."""
        short_stage = self.n_iter == 0 and tol < ROUGH_TOL
        stage_steps = FIRST_STAGE_STEPS if short_stage else STAGE_STEPS
        total_weight = self.data.weights.sum()
        start_value, start_gradient = likelihood.gradient(self.items)

        def objective(points: Array, starts: Array) -> tuple[Array, Array]:
            x = points[0]  # The optimizer works on batches, and this one has a single member.
            if np.array_equal(x, self.x):
                value = start_value
                gradient = start_gradient
            else:
                value, gradient = likelihood.gradient(self.model.items(x))
            return np.array([-value / total_weight]), -self.model.pull_back(x, gradient)[None] / total_weight

        precondition = self._kept_preconditioner or self._preconditioner(likelihood, start_gradient / total_weight, tol)
        stage = minimize(
            objective,
            self.x[None],
            tol=tol,
            max_iter=min(stage_steps, self.starts.max_iter - self.n_iter),
            max_step=MAX_STEP * np.sqrt(self.model.size),
            precondition=precondition,
            memory=STAGE_STEPS,
            rounding=likelihood.rounding,
        )
        fully_converged = stage.converged[0] and tol <= self.starts.tol
        self._kept_preconditioner = precondition if fully_converged else None
        # A fresh likelihood takes the place of this one, whose tables are no longer needed.
        self._latest_likelihood = likelihood.with_items(self.items, self.grid)
        return stage

    def _preconditioner(self, likelihood: MarginalLikelihood, mean_gradient: Array, tol: float) -> Preconditioner:
        """Choose the approximate inverse Hessian that scales the steps of a stage.

        The rough information, or on a very long test the diagonal of the complete-data one, brings a long test to
        convergence within the first stage. A short one that needs more gets the true Hessian.
        """
        if self.model.size > MOST_DENSE_PARAMETERS:
            return self._diagonal_preconditioner()
        if self.n_iter >= SLOW_STEPS and self.model.size <= MOST_HESSIAN_PARAMETERS and tol < ROUGH_TOL:
            return self._hessian_preconditioner(likelihood, mean_gradient)
        return self._rough_preconditioner()

    def _diagonal_preconditioner(self) -> Preconditioner:
        per_item = self.model.free.shape[1]
        roots = np.linalg.cholesky(complete_information(self.items, self.data.answered) + ITEM_RIDGE * np.eye(per_item))
        # For information L L' and Jacobian D, the diagonal of D' L L' D holds the sums of squares of L' D.
        diagonal = (self.model.pull_back(self.x, roots.transpose(2, 0, 1)) ** 2).sum(axis=0)
        return lambda vectors, starts: vectors / (diagonal + DIAGONAL_DAMPING)

    def _hessian_preconditioner(self, likelihood: MarginalLikelihood, mean_gradient: Array) -> Preconditioner:
        observed = self.model.transform_information(self.x, observed_information(likelihood, NEGLIGIBLE_WEIGHT))
        hessian = observed / self.data.weights.sum() - self.model.curvature(self.x, mean_gradient)
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        # Away from the optimum the Hessian may be indefinite. Absolute values keep each step going downhill.
        curvatures = np.maximum(np.abs(eigenvalues), LOWEST_CURVATURE)
        inverse = (eigenvectors / curvatures) @ eigenvectors.T
        return lambda vectors, starts: vectors @ inverse

    def _rough_preconditioner(self) -> Preconditioner:
        information = self.model.transform_information(self.x, rough_information(self.items, self.data.answered))
        factor = cho_factor(information + np.diag(self.model.damping(self.x)), check_finite=False)
        return lambda vectors, starts: cho_solve(factor, vectors.T, check_finite=False).T
