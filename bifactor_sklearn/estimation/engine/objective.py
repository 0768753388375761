"""What is minimized: a sum, over the populations, of how far the model is from each one's sample."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .basis import Basis
from .cells import Cells
from .constraints import Constraints
from .jacobian import MomentJacobian
from .moments import ImpliedMoments

# If the observed information is under this share of the expected in some direction, the fit is not a regular optimum.
IRREGULAR = 0.01
# It keeps a step finite along a flat direction.
RIDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Information:
    """The two parts of a sandwich, with a matrix (n, n) for each population.

    The bread is the Hessian of the objective, and the meat the sampling covariance of its gradient. Under maximum
    likelihood they are the same, and `meats` is None.
    """

    breads: list[Array]
    meats: list[Array] | None = None


@dataclass(frozen=True, eq=False)
class CandidateScores:
    """What a score test needs to know of C cells that could be freed, beside the n cells of the model."""

    gradient: Array  # (C,) of the objective
    bread: Array  # (C,) the diagonal of the expected Hessian
    crossed_bread: Array  # (C, n)
    meat: Array | None = None  # (C,) the variance of the gradient, unless that is the bread
    crossed_meat: Array | None = None  # (C, n)
    n_uncentered: float = np.inf  # the number of rows, if the meat is a sum over their scores that is not centered


class FitFunction(ABC):
    """How far the moments that a model implies are from one population's sample.

    It is minus a log-likelihood, or half a weighted sum of squares. So twice a difference in it is a test statistic,
    which under MLR and WLSMV has still to be scaled.
    """

    n_samples: float
    coverage = 1.0  # the smallest share of the respondents who answered an item

    @abstractmethod
    def value_and_gradient(self, moments: ImpliedMoments) -> tuple[float, Array]:
        """The function, and its gradient (n,) in the cells."""

    @abstractmethod
    def rough_information(self, moments: ImpliedMoments) -> Array:
        """A cheap stand-in (n, n) for the Hessian: positive semidefinite, and flat where the model is not
        identified."""

    @abstractmethod
    def sandwich(self, moments: ImpliedMoments, observed: bool) -> tuple[Array, Array | None]:
        """The bread and, unless it is the same, the meat (n, n). The bread is the expected Hessian, or if asked for and
        the method has one, the `observed`."""

    @abstractmethod
    def candidate_scores(self, moments: ImpliedMoments, candidates: MomentJacobian) -> CandidateScores:
        """For cells that are held at zero, and would move the moments as their Jacobian `candidates` says."""


class Objective(ABC):
    """A function of the values (P, n) of a table, which the optimizer, the errors and the tests all work from."""

    sizes: Array  # (P,) of the populations' samples
    lower: Array  # (P, n) bounds on the cells; minus infinity for none
    coverage = 1.0  # the smallest share of a population's respondents who answered an item
    rounding = 1e-12  # changes in the objective per respondent that are smaller than this are noise

    @abstractmethod
    def value_and_gradient(self, population: int, values: Array) -> tuple[float, Array]:
        """One population's part at its `values` (n,), with the gradient (n,)."""

    @abstractmethod
    def rough_information(self, population: int, values: Array) -> Array:
        """A cheap stand-in (n, n) for the Hessian: positive semidefinite, and flat where the model is not
        identified."""

    @abstractmethod
    def information(self, values: Array, observed: bool = True) -> Information:
        """The sandwich at `values` (P, n), for standard errors and tests. Its bread is `observed`, or else expected."""

    @abstractmethod
    def generic_values(self, values: Array, constraints: Constraints) -> Array:
        """Other values (P, n) under the same `constraints`, at which no direction is flat by an accident of the
        estimate."""

    def prepare(self, values: Array) -> bool:
        """Get ready for steps from `values` (P, n), and say whether the objective has changed on that account."""
        return False

    def damping(self, values: Array) -> Array | float:
        """What to add to the diagonal of the information per respondent for a step from one population's `values`."""
        return RIDGE

    def gradients(self, values: Array) -> Array:
        """The gradient (P, n) in every population's cells."""
        return np.array([self.value_and_gradient(population, row)[1] for population, row in enumerate(values)])

    def rough_informations(self, values: Array) -> list[Array]:
        return [self.rough_information(population, row) for population, row in enumerate(values)]

    def rough_basis(self, values: Array, constraints: Constraints) -> Basis:
        return Basis.of(constraints, self.rough_informations(values))

    def regular_information(self, values: Array, rough_basis: Basis) -> Information:
        """The observed information if the `values` are a regular optimum, and otherwise the expected.

        On a bound or a ridge the observed one may be singular or indefinite, which would make any result arbitrary.
        """
        information = self.information(values)
        if rough_basis.express(information.breads).exceeds(IRREGULAR * self.coverage):
            return information
        return self.information(values, observed=False)


class TableObjective(Objective):
    """The objective of a linear model with these `cells`, from a fit function for each population."""

    def __init__(self, cells: Cells, functions: Sequence[FitFunction], lower: Array | None = None) -> None:
        self.cells = cells
        self.functions = functions
        self.sizes = np.array([function.n_samples for function in functions])
        self.coverage = min(function.coverage for function in functions)
        self.lower = np.full((len(functions), cells.size), -np.inf) if lower is None else lower

    def value_and_gradient(self, population: int, values: Array) -> tuple[float, Array]:
        return self.functions[population].value_and_gradient(ImpliedMoments(self.cells, values))

    def rough_information(self, population: int, values: Array) -> Array:
        return self.functions[population].rough_information(ImpliedMoments(self.cells, values))

    def information(self, values: Array, observed: bool = True) -> Information:
        breads = []
        meats = []
        for function, row in zip(self.functions, values, strict=True):
            bread, meat = function.sandwich(ImpliedMoments(self.cells, row), observed)
            breads.append(bread)
            if meat is not None:
                meats.append(meat)
        return Information(breads, meats or None)

    def generic_values(self, values: Array, constraints: Constraints) -> Array:
        return random_values(self.cells, values, constraints)


def random_values(cells: Cells, values: Array, constraints: Constraints) -> Array:
    """The `values` (P, n) drawn at random, from sizes that are usual and admissible.

    Only cells that are fixed for another reason than scale keep theirs.
    """
    at = cells.at
    rng = np.random.default_rng(0)
    drawn = rng.uniform(0.2, 0.7, values.shape) * rng.choice([-1, 1], values.shape)
    for variances in (at.factor_variances, at.residual_variances):
        drawn[:, variances.span] = 0.5 + np.abs(drawn[:, variances.span])
    # A matrix is positive definite if no row's covariances add up to its variance.
    for covariances in (at.factor_covariances, at.residual_covariances):
        if covariances.size:
            most_partners = np.bincount(np.concatenate([covariances.rows, covariances.columns])).max()
            drawn[:, covariances.span] /= most_partners
    is_arbitrary = constraints.free | constraints.sets_scale
    return np.where(is_arbitrary, drawn.ravel()[constraints.labels], values)
