"""Fisher scoring on the likelihood, in turn with expectation propagation on the priors.

Each cell's mixture prior is stood in for by a normal site, chosen so that the approximate posterior has the mean and
variance that the real prior would give it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.target import Target
from .curvature import Curvature
from .point import Point
from .priors import Tilted, Weights

PAIR_SCALE = 0.3
# The entries of gamma spread around their common size by the first of these, plus the second times that size.
GAMMA_SPREAD = 0.3, 0.25
# A uniqueness has a prior density in proportion to this power of its distance from its bound.
BARRIER = 3.0
# A site is never flatter than this, though a cell that may or may not be zero would call for it.
LOWEST_PRECISION = 2.0
LONGEST_STEP, LEAST_EIGENVALUE = 0.1, 0.01
MOST_DAMPING, LEAST_DAMPING = 0.7, 0.05
# The first steps keep the start's sites. The usual size of own loadings, which would trap items where they began, is
# learned only once the changes are this small or the steps this many.
SETTLING_STEPS, SETTLED, MOST_FREE_STEPS = 3, 0.02, 15
EM_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Start:
    point: Point  # on the scale of the correlations
    precisions: Array  # (J, K) of the first sites


class Propagation:
    """One run, from one start. It can be taken to a loose tolerance for comparison, and then further.

    After a step, `curvature`, `tilted`, `log_evidence` and `n_parameters` describe the point that it started from.
    """

    def __init__(self, target: Target, start: Start, affinity: Array) -> None:
        """See `Tilted` for `affinity`."""
        self.target, self.affinity, self.weights = target, affinity, Weights.first(affinity.shape[1])
        added = target.variances - 1
        self.floor = added + LOWEST_UNIQUENESS * target.variances
        self.point = replace(start.point, psi=np.maximum(start.point.psi + added, self.floor + 0.05))
        self.precisions, self.shifts = start.precisions, np.zeros(start.precisions.shape)
        self.n_iter, self.change, self.damping, self.learn_own = 0, np.inf, MOST_DAMPING, False
        self.last_miss = np.zeros(start.precisions.shape)

    def advance(self, tol: float, max_iter: int) -> "Propagation":
        """Until a full step would move no cell or uniqueness by more than `tol`, nor would the priors any cell."""
        while self.change > tol and self.n_iter < max_iter + SETTLING_STEPS:
            self.n_iter += 1
            step = self._newton()
            if self.n_iter > SETTLING_STEPS:
                self._propagate(step)
            self._move(step)
        return self

    def _border_prior(self) -> tuple[float, Array, Array]:
        """The log-density, gradient and precisions of the priors of psi, gamma and the pairs."""
        point = self.point
        size = np.abs(point.gamma).sum() / (len(point.gamma) + 0.5)
        spread, room = GAMMA_SPREAD[0] + GAMMA_SPREAD[1] * size, point.psi - self.floor
        # Each entry of gamma is near plus or minus that size.
        lean = size * point.gamma / spread**2
        offsets = np.concatenate([point.gamma - size * np.tanh(lean), point.pairs])
        normal = np.repeat([spread**-2, PAIR_SCALE**-2], [len(point.gamma), len(point.pairs)])
        squares = np.concatenate([point.gamma**2 + size**2, point.pairs**2])
        density = np.sum(np.log(normal) - normal * squares) / 2 + np.sum(np.logaddexp(lean, -lean) - np.log(2))
        gradient = np.concatenate([BARRIER / room, -normal * offsets])
        return density + BARRIER * np.log(room).sum(), gradient, np.concatenate([BARRIER / room**2, normal])

    def _newton(self) -> Point:
        """The step to the mean of the normal approximation."""
        point, n_samples, n_items = self.point, self.target.n_samples, len(self.floor)
        self.log_border, by_border, self.border_precisions = self._border_prior()
        self.curvature = curvature = Curvature(point, n_samples, self.precisions, self.border_precisions)
        loadings, groups, first_pair = point.loadings, point.cells[:, 1:], n_items + len(point.gamma)
        self.implied = point.implied()
        pull = n_samples * curvature.inverse @ self.target.residual(self.implied) @ curvature.inverse
        by_cell, onward = self.shifts - self.precisions * point.cells, pull @ loadings
        by_loading = onward @ point.correlation + by_cell[:, :1] * curvature.departure
        by_loading[:, 1:] += by_cell[:, 1:]
        by_border += np.concatenate([pull.diagonal() / 2, -by_cell[:, 0] @ groups, (loadings.T @ onward)[point.places]])
        cells, border = curvature.solve(by_loading, by_border)
        cells[:, 0] = cells @ curvature.departure - groups @ border[n_items:first_pair]
        return Point(cells, border[:n_items], border[n_items:first_pair], border[first_pair:])

    def _propagate(self, step: Point) -> None:
        """Learn the priors' weights from the cavities, and move the sites toward what those priors ask for."""
        curvature, mean = self.curvature, self.point.cells + step.cells
        self.variances = variances = np.maximum(curvature.cell_variances(), 1e-14)
        cavity_precisions = np.maximum(1 / variances - self.precisions, 1e-2)
        cavity_means = (mean / variances - self.shifts) / cavity_precisions
        self.tilted = Tilted(cavity_means, 1 / cavity_precisions, self.affinity)
        for _ in range(EM_ROUNDS):
            self.weights = self.tilted.update(self.weights, self.learn_own)
        first, spread = self.tilted.moments()

        # Each site, scaled to give its cavity the same evidence as the real prior does, and taken at the mean.
        sites = np.sum(cavity_precisions * (mean - cavity_means) ** 2 - np.log(cavity_precisions * variances)) / 2
        volume = (mean.size * np.log(2 * np.pi) - curvature.log_determinant) / 2
        likelihood = self.target.log_likelihood(self.implied, curvature.inverse)
        self.log_evidence = float(likelihood + self.tilted.log_evidence + sites + self.log_border + volume)
        from_priors = np.sum(self.precisions * variances) + self.border_precisions @ curvature.border.diagonal()
        self.n_parameters = float(mean.size + len(self.border_precisions) - from_priors)

        miss = first - self.point.cells
        change = max(np.abs(miss).max(), np.abs(step.cells).max(), np.abs(step.psi).max())
        self.change = change if self.learn_own else np.inf
        self.learn_own |= change < SETTLED or self.n_iter >= MOST_FREE_STEPS
        # A run that swings to and fro takes shorter steps.
        swings, self.last_miss = np.sum(miss * self.last_miss) < 0, miss
        self.damping = float(np.clip(self.damping * (0.7 if swings else 1.1), LEAST_DAMPING, MOST_DAMPING))
        precisions = np.maximum(1 / spread - cavity_precisions, LOWEST_PRECISION)
        shifts = first * (precisions + cavity_precisions) - cavity_means * cavity_precisions
        self.precisions = self.precisions + self.damping * (precisions - self.precisions)
        self.shifts = self.shifts + self.damping * (shifts - self.shifts)

    def _move(self, step: Point) -> None:
        """As far as the approximation can be trusted, and the model stays proper."""
        point = self.point
        reach = np.abs(np.concatenate([step.cells.ravel(), step.pairs, 0.3 * step.gamma, [1e-12]])).max()
        squeeze = max((-step.psi / (point.psi - self.floor)).max(), 1e-12)
        length = min(1.3 * self.damping, LONGEST_STEP / reach, 0.6 / squeeze)
        if len(point.pairs):
            lengths = length / 2.0 ** np.arange(30)
            tried = point.correlation + lengths[:, None, None] * (step.correlation - np.eye(len(point.gamma) + 1))
            length = lengths[np.linalg.eigvalsh(tried)[:, 0] > LEAST_EIGENVALUE].max(initial=0.0)
        self.point = point.moved(step, length)
