"""The Schmid-Leiman orthogonalization (Mansolf and Reise, equations 10 to 16), and target rotation from it."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, inner, standardize
from ...core.optimize import Starts
from ..rotation.criteria import Quartimin, Target
from ..rotation.options import RotationOptions
from ..rotation.rotator import Rotator
from ..rotation.solutions import Arrangement
from .discrepancy import LOWEST_UNIQUENESS, make_discrepancy
from .extraction import extract

PROMAX_POWER = 4
TARGET_ROUNDS = 30
# The general factor's share of a first-order factor at which that keeps its ungrouped items, and all its items.
CLOSE, COINCIDING = 0.75, 0.95
# The first-order loading that makes an item a factor's own.
MARKER = 0.3


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """Correlated first-order factors, and their loadings on one second-order factor."""

    first_order: Array
    correlation: Array
    second_order: Array
    converged: bool

    @classmethod
    def fit(cls, first_order: Array, correlation: Array, method: str) -> "SecondOrder":
        if len(correlation) == 2:
            # Only the product of the two loadings is identified.
            size = np.sqrt(min(abs(correlation[0, 1]), 1 - LOWEST_UNIQUENESS))
            return cls(first_order, correlation, size * np.array([1.0, np.sign(correlation[0, 1])]), True)
        fit = extract(make_discrepancy(method, SymmetricMatrix(correlation)), 1, 1e-10, 500)
        loadings = fit.loadings[0, :, 0]
        return cls(first_order, correlation, loadings / np.sqrt(loadings**2 + fit.psi[0]), bool(fit.converged[0]))

    def orthogonalized(self) -> Array:
        """Equation 15."""
        return self.first_order @ np.column_stack([self.second_order, np.diag(np.sqrt(1 - self.second_order**2))])

    def proper(self) -> Array:
        """Orthogonalized loadings, with any row that the second-order misfit pushed past the bound brought back."""
        loadings = self.orthogonalized()
        excess = np.maximum(inner(loadings, loadings) / (1 - LOWEST_UNIQUENESS), 1.0)
        return loadings / np.sqrt(excess)[:, None]

    def subscales(self, salient: Array, salience: float) -> Array:
        """Each item's group, given those in which its orthogonalized loadings are `salient`.

        A first-order factor that nearly coincides with the general one leaves no salient group loadings, but its items
        are a subscale all the same.
        """
        sizes = np.abs(self.first_order)
        own = sizes.argmax(axis=1)
        shares = self.second_order[own] ** 2
        absorbed = np.where(salient < 0, shares > CLOSE, shares > COINCIDING)
        return np.where(absorbed & (sizes.max(axis=1) >= max(salience, MARKER)), own + 1, salient)

    def arranged(self, arrangement: Arrangement) -> "SecondOrder":
        """The same model, with the columns of its orthogonalized loadings in this arrangement."""
        groups = Arrangement(arrangement.order[1:] - 1, arrangement.signs[1:])
        second_order = arrangement.signs[0] * groups.columns(self.second_order)
        return SecondOrder(
            groups.columns(self.first_order), groups.correlation(self.correlation), second_order, self.converged
        )


def second_order_of(rotated: Array, correlation: Array, options: RotationOptions, method: str) -> SecondOrder:
    """From the outcome of ``options.first_order_rotator``."""
    if options.criterion == "promax":
        rotated, correlation = promax(rotated)
    return SecondOrder.fit(rotated, correlation, method)


def promax(varimax: Array) -> tuple[Array, Array]:
    """Loadings and correlations of the least-squares fit to the varimax loadings raised to a power."""
    turn = np.linalg.lstsq(varimax, varimax * np.abs(varimax) ** (PROMAX_POWER - 1), rcond=None)[0]
    correlation, scale = standardize(np.linalg.inv(turn.T @ turn + 1e-14 * np.eye(len(turn))))
    return varimax @ turn * scale, correlation


def gap_target(loadings: Array) -> Array:
    """A target with zeros for the small group loadings, and NaN elsewhere.

    With rows at unit length, each factor's cut-off is the mean gap between its sorted squared loadings. A column keeps
    its largest loading free, and as many zeros as identify the rotation.
    """
    n_items, n_factors = loadings.shape
    squares = loadings**2 / np.maximum((loadings**2).sum(axis=1, keepdims=True), 1e-12)
    ranks = squares.argsort(axis=0).argsort(axis=0)
    small = squares < np.ptp(squares, axis=0) / (n_items - 1)
    small = (small | (ranks < n_factors - 1)) & (ranks < n_items - 1)
    small[:, 0] = False
    return np.where(small, 0.0, np.nan)


def iterate_target(
    unrotated: Array, first_order: Array, method: str, options: RotationOptions, starts: Starts
) -> tuple[Array, bool]:
    """The target of SLiD, and whether it settled. `first_order` is an extraction with one factor fewer.

    Each rotation's own loadings give the next target. In a cycle, the target that was met most closely is kept.
    """
    brief = replace(starts, n_init=min(starts.n_init, 20), workers=replace(starts.workers, verbose=False))
    correlated = Rotator(first_order, Quartimin(), True, options.normalize).search(brief)
    target = gap_target(SecondOrder.fit(correlated.loadings, correlated.factor_correlation, method).orthogonalized())
    tried: dict[bytes, tuple[float, Array]] = {}
    while target.tobytes() not in tried and len(tried) < TARGET_ROUNDS:
        rotated = Rotator(unrotated, Target(target), options.oblique, options.normalize).search(brief)
        tried[target.tobytes()] = rotated.value, target[:, Arrangement.conventional(rotated.loadings).order]
        target = gap_target(rotated.loadings)
    settled = target.tobytes() in tried
    cycle = list(tried.values())[list(tried).index(target.tobytes()) if settled else 0 :]
    return min(cycle, key=lambda pair: pair[0])[1], settled
