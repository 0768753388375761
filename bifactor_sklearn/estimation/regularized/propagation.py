"""Fisher scoring on the likelihood, in turn with expectation propagation on the priors.

Each cell's mixture prior is stood in for by a normal site, chosen so that the approximate posterior has the mean and
variance that the real prior would give it.

Where a cell may or may not be zero, as on a ridge or with no general factor, the sites can circle for ever. A run that
makes no headway therefore averages its sites over a stretch of steps, and finishes with them held there.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.noise_adjusted import AdjustedMatrix
from .parameters import Point
from .precision import Curvature
from .priors import Memberships, Tilted, Weights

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
# With more than this many factors, and once the changes are this small, each curvature serves this many more steps.
MANY_FACTORS = 10
CHEAP_FROM = 0.05
CHEAP_STEPS = 3
# A run makes no headway if its largest change in a stretch of this many steps is this share of that in the one before.
STRETCH = 40
NO_HEADWAY = 0.5
# A step that would take the groups' correlations below this eigenvalue goes along that bound instead.
EIGENVALUE_BOUND = 0.03


@dataclass(frozen=True, eq=False)
class Start:
    point: Point  # on the scale of the correlations
    precisions: Array  # (J, K) of the first sites


@dataclass(frozen=True, eq=False)
class _Cavity:
    """A normal summary of all the evidence on each cell (J, K) but its own prior."""

    means: Array
    precisions: Array


@dataclass(eq=False)
class _Stretch:
    """The sums of the sites over some steps, and the largest change in those steps and in the stretch before."""

    largest_before: float = np.inf
    largest_change: float = 0.0
    n_steps: int = 0
    precisions: Array = field(default_factory=lambda: np.zeros(()))
    shifts: Array = field(default_factory=lambda: np.zeros(()))

    def add(self, precisions: Array, shifts: Array, change: float) -> None:
        self.n_steps += 1
        self.precisions = self.precisions + precisions
        self.shifts = self.shifts + shifts
        self.largest_change = max(self.largest_change, change)


class Propagation:
    """One run, from one start. It can be taken to a loose tolerance for comparison, and then further.

    After a step, `curvature`, `tilted`, `log_evidence` and `n_parameters` describe the point that it started from.
    """

    def __init__(self, target: AdjustedMatrix, start: Start, memberships: Memberships) -> None:
        self.target = target
        self.memberships = memberships
        self.weights = Weights.first(memberships.groups.shape[1])
        added = target.variances - 1
        self.floor = added + LOWEST_UNIQUENESS * target.variances
        self.point = replace(start.point, psi=np.maximum(start.point.psi + added, self.floor + 0.05))
        self.precisions, self.shifts = start.precisions, np.zeros(start.precisions.shape)
        self.n_iter, self.change, self.damping, self.learn_own = 0, np.inf, MOST_DAMPING, False
        self.last_miss = np.zeros(start.precisions.shape)
        self.stretch = _Stretch()
        self.is_held = False

    def advance(self, tol: float, max_iter: int) -> "Propagation":
        """Until a full step would move no cell or uniqueness by more than `tol`, nor would the priors any cell."""
        while self.change > tol and self.n_iter < max_iter + SETTLING_STEPS:
            self.n_iter += 1
            self._linearize()
            step = self._newton()
            if self.n_iter > SETTLING_STEPS:
                cavity = self._tilt(step)
                self._assess(step, cavity)
                # Only the means move in these steps, so the curvature, which is dear, still holds.
                is_dear = self.point.cells.shape[1] > MANY_FACTORS
                for _ in range(CHEAP_STEPS if is_dear and tol < self.change < CHEAP_FROM else 0):
                    self._update_sites(cavity, self.precisions)
                    self._move(step)
                    step = self._newton()
                    cavity = self._tilt(step)
                spread = self.tilted.moments[1]
                self._update_sites(cavity, np.maximum(1 / spread - cavity.precisions, LOWEST_PRECISION))
                self._hold_if_circling()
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

    def _linearize(self) -> None:
        """Take the normal approximation at the present point."""
        self.log_border, _, self.border_precisions = self._border_prior()
        self.curvature = Curvature(self.point, self.target.n_samples, self.precisions, self.border_precisions)
        self.implied = self.point.implied()
        if self.n_iter > SETTLING_STEPS:
            self.variances = np.maximum(self.curvature.cell_variances(), 1e-14)

    def _newton(self) -> Point:
        """The step to the mean of the normal approximation."""
        point = self.point
        loadings = point.loadings
        n_items = len(loadings)
        first_pair = n_items + len(point.gamma)
        implied = point.implied()
        inverse = self.curvature.inverse if point is self.curvature.point else np.linalg.inv(implied)
        by_covariance = self.target.n_samples * inverse @ self.target.residual(implied) @ inverse
        by_cell = self.shifts - self.precisions * point.cells
        onward = by_covariance @ loadings
        by_loading = onward @ point.correlation + by_cell[:, :1] * point.departure
        by_loading[:, 1:] += by_cell[:, 1:]
        by_psi = by_covariance.diagonal() / 2
        by_gamma = -by_cell[:, 0] @ point.groups
        by_pair = (loadings.T @ onward)[point.places]
        by_border = self._border_prior()[1] + np.concatenate([by_psi, by_gamma, by_pair])

        cells, border = self.curvature.solve(by_loading, by_border)
        if len(point.pairs):
            cells, border = self._along_bound(cells, border)
        psi, gamma, pairs = np.split(border, [n_items, first_pair])
        cells[:, 0] = cells @ point.departure - point.groups @ gamma
        return Point(cells, psi, gamma, pairs)

    def _along_bound(self, loadings: Array, border: Array) -> tuple[Array, Array]:
        """The nearest step, by the curvature, that to first order keeps the least eigenvalue above its bound."""
        point = self.point
        values, vectors = np.linalg.eigh(point.correlation)
        rows, columns = point.places
        slope = np.zeros(len(border))
        slope[-len(rows) :] = 2 * vectors[rows, 0] * vectors[columns, 0]
        shortfall = EIGENVALUE_BOUND - values[0] - slope @ border
        if values[0] > 2 * EIGENVALUE_BOUND or shortfall <= 0:
            return loadings, border
        by_loading, by_border = self.curvature.solve(np.zeros(loadings.shape), slope)
        multiplier = shortfall / (slope @ by_border)
        return loadings + multiplier * by_loading, border + multiplier * by_border

    def _tilt(self, step: Point) -> _Cavity:
        """Take each site out of the approximation, put the real prior in its place, and learn that prior's weights."""
        mean = self.point.cells + step.cells
        precisions = np.maximum(1 / self.variances - self.precisions, 1e-2)
        cavity = _Cavity((mean / self.variances - self.shifts) / precisions, precisions)
        self.tilted = Tilted(cavity.means, 1 / cavity.precisions, self.memberships)
        for _ in range(EM_ROUNDS):
            self.weights = self.tilted.update(self.weights, self.learn_own)
        return cavity

    def _assess(self, step: Point, cavity: _Cavity) -> None:
        """Record the evidence, the effective number of parameters, and how far the run is from rest."""
        curvature = self.curvature
        mean = self.point.cells + step.cells
        # Each site, scaled to give its cavity the same evidence as the real prior does, and taken at the mean.
        sites = np.sum(cavity.precisions * (mean - cavity.means) ** 2 - np.log(cavity.precisions * self.variances)) / 2
        volume = (mean.size * np.log(2 * np.pi) - curvature.log_determinant) / 2
        likelihood = self.target.log_likelihood(self.implied, curvature.inverse)
        self.log_evidence = float(likelihood + self.tilted.log_evidence + sites + self.log_border + volume)
        from_priors = np.sum(self.precisions * self.variances) + self.border_precisions @ curvature.border.diagonal()
        self.n_parameters = float(mean.size + len(self.border_precisions) - from_priors)

        miss = step.cells if self.is_held else self.tilted.moments[0] - self.point.cells
        change = max(np.abs(miss).max(), np.abs(step.cells).max(), np.abs(step.psi).max())
        self.change = change if self.learn_own else np.inf
        self.learn_own |= change < SETTLED or self.n_iter >= MOST_FREE_STEPS
        # A run that swings to and fro takes shorter steps.
        swings = np.sum(miss * self.last_miss) < 0
        self.last_miss = miss
        self.damping = float(np.clip(self.damping * (0.7 if swings else 1.1), LEAST_DAMPING, MOST_DAMPING))

    def _update_sites(self, cavity: _Cavity, precisions: Array) -> None:
        """Move part of the way to the sites with these `precisions` (J, K) that give the real priors' means."""
        if self.is_held:
            return
        shifts = self.tilted.moments[0] * (precisions + cavity.precisions) - cavity.means * cavity.precisions
        self.precisions = self.precisions + self.damping * (precisions - self.precisions)
        self.shifts = self.shifts + self.damping * (shifts - self.shifts)

    def _hold_if_circling(self) -> None:
        stretch = self.stretch
        stretch.add(self.precisions, self.shifts, self.change)
        if self.is_held or stretch.n_steps < STRETCH:
            return
        if stretch.largest_change > NO_HEADWAY * stretch.largest_before:
            self.precisions = stretch.precisions / STRETCH
            self.shifts = stretch.shifts / STRETCH
            self.is_held = True
        self.stretch = _Stretch(largest_before=stretch.largest_change)

    def _move(self, step: Point) -> None:
        """As far as the approximation can be trusted, and the model stays proper."""
        point = self.point
        reach = np.abs(np.concatenate([step.cells.ravel(), step.pairs, 0.3 * step.gamma, [1e-12]])).max()
        squeeze = max((-step.psi / (point.psi - self.floor)).max(), 1e-12)
        length = min(1.3 * self.damping, LONGEST_STEP / reach, 0.6 / squeeze)
        if len(point.pairs):
            lengths = length / 2.0 ** np.arange(30)
            tried = point.correlation + lengths[:, None, None] * (step.correlation - np.eye(point.cells.shape[1]))
            length = lengths[np.linalg.eigvalsh(tried)[:, 0] > LEAST_EIGENVALUE].max(initial=0.0)
        self.point = point.moved(step, length)
