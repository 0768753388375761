"""What a kind of model must supply to be fitted in several populations, and the search for its best fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts
from ...data.answers.population_column import Populations
from ...estimation.engine.constraints import Constraints
from ...estimation.engine.objective import Objective
from ...estimation.engine.optimizer import Estimate, optimize
from ...estimation.engine.standard_errors import DeltaMethod
from ...estimation.engine.standardized import PerParameter
from ...reporting.proportionality import Proportionality
from ..common.evidence import GradedEvidence, LinearEvidence
from ..common.model import Model

# Another start must lower the objective by this much to replace a fit that converged as well.
IMPROVEMENT = 1e-3
STEP = 1e-6


@dataclass(frozen=True, eq=False)
class PopulationSolution:
    """One population's `model`, standardized within it, and the `means` and the standard deviations, `scales` (K,), of
    its factors on the scale that the populations share."""

    model: Model
    means: Array
    scales: Array


class Problem(ABC):
    """The populations' samples, and the table of a model for them at any level of invariance."""

    populations: Populations
    starts: Starts
    method: str
    levels: tuple[str, ...]  # of invariance, that this kind of model has
    evidences: list[LinearEvidence | GradedEvidence]
    findings: list[Finding]  # on the data, and on the model's structure
    objective: Objective
    owners: Array  # (n,) the item that each cell belongs to, or -1
    compared: Array  # (n,) the cells in which a biased item differs: its loadings, and its intercept or thresholds
    is_scale_free = False  # whether multiplying those of an item by one number only changes its residual variance

    @abstractmethod
    def first_values(self, level: str) -> Array:
        """The usual starting values (P, n)."""

    def other_values(self, level: str, estimate: Estimate) -> Iterator[Array]:
        """Further starting values, if the `estimate` from the first leaves doubt."""
        return iter(())

    @abstractmethod
    def constraints(self, level: str, exempt: Array, values: Array) -> Constraints:
        """The constraints of a `level` for these starting `values`, with the `exempt` items (J,) free to differ."""

    @abstractmethod
    def solution(self, values: Array) -> PopulationSolution:
        """The model that one population's `values` (n,) stand for."""

    @abstractmethod
    def standardized_errors(self, values: Array, free: Array, delta_method: DeltaMethod) -> PerParameter:
        """The standard errors of that model's standardized solution. `free` (n,) marks the cells that are estimated."""

    @abstractmethod
    def proportionality(self, anchors: Array) -> Proportionality | None:
        """How nearly the general loadings of the `anchors` (J,) are proportional to their group loadings.

        That is judged by the correlations within populations, since a fit to the means would distort the loadings.
        """

    def finish(self, estimate: Estimate) -> Estimate:
        """Whatever remains to be done once the best start is known."""
        return estimate

    def fit_from(self, values: Array, level: str, exempt: Array) -> Estimate:
        """The minimum that is nearest to the starting `values` (P, n)."""
        return optimize(self.objective, values, self.constraints(level, exempt, values), self.starts)

    def solve(self, level: str, exempt: Array, start: Array | None = None) -> Estimate:
        """The best fit at a `level` with the `exempt` items free to differ, or the fit from the given `start`."""
        if start is not None:
            return self.finish(self.fit_from(start, level, exempt))
        best = self.fit_from(self.first_values(level), level, exempt)
        for values in self.other_values(level, best):
            estimate = self.fit_from(values, level, exempt)
            margin = 0.0 if estimate.converged and not best.converged else IMPROVEMENT
            if estimate.objective < best.objective - margin:
                best = estimate
        return self.finish(best)


def numerical_jacobian(function: Callable[[Array], Array], values: Array, moving: Array) -> Array:
    """The Jacobian (q, n) of a function of one population's `values`, by forward differences in the `moving` cells."""
    center = function(values)
    jacobian = np.zeros((len(center), len(values)))
    for cell in np.flatnonzero(moving):
        perturbed = values.copy()
        perturbed[cell] += STEP
        jacobian[:, cell] = (function(perturbed) - center) / STEP
    return jacobian
