"""Tests of whether some cells are equal in all populations, from one fit.

If the fit holds them equal, it is a score test of freeing them. If it leaves them free, it is a Wald test.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array
from .basis import Basis, whitening
from .constraints import Constraints
from .objective import Information, Objective
from .optimizer import Estimate
from .standard_errors import SamplingCovariance

# A direction with less than this share of its information left is one that the model already has.
ABSORBED = 1e-6
# A cell this near its bound is on it.
ON_BOUND = 1e-4


@dataclass(frozen=True, eq=False)
class EqualityTest:
    chi2: float
    df: int
    values: Array  # (P, n) with the cells free to differ: as they were estimated, or after one step toward that


def off_bounds(objective: Objective, estimate: Estimate) -> Constraints:
    """The estimate's constraints, with each cell that is on its bound in some population fixed in all.

    Such a cell is not at a stationary point, so a test must keep it where it is.
    """
    n_on_bound = np.sum(estimate.values < objective.lower + ON_BOUND, axis=0)
    return estimate.constraints.fix(n_on_bound > 0)


class EqualityTests:
    """The tests at one `estimate`, of each population against the `reference`, from the `information` there.

    They are robust if that has a meat.
    """

    def __init__(self, objective: Objective, estimate: Estimate, reference: int, information: Information) -> None:
        self.values = estimate.values
        self.lower = objective.lower
        self.reference = reference
        self.others = [population for population in range(len(self.values)) if population != reference]
        self.information = information
        self.basis = Basis.of(off_bounds(objective, estimate), information.breads)
        self.covariance = SamplingCovariance(self.basis, information.meats)
        objective.prepare(self.values)
        self.gradients = objective.gradients(self.values)

    def score_test(self, positions: Array) -> EqualityTest:
        """The test of giving each population its own values in the cells at these `positions`.

        The candidates are those cells in every population but the reference. Each is first freed of what its own
        population's parameters can absorb, and then all together of what the shared ones can.
        """
        basis = self.basis
        breads = self.information.breads
        directions = {population: self._beyond_specific(population, positions) for population in self.others}
        information = block_diag(*(moves.T @ breads[population] @ moves for population, moves in directions.items()))
        gradient = np.concatenate([self.gradients[population] @ moves for population, moves in directions.items()])

        # The regression of the candidates' scores on the whitened scores of the shared parameters.
        coefficients = np.vstack(
            [breads[population][positions] @ basis.shared[population] for population in self.others]
        )
        shared_gradient = sum(row @ shared for row, shared in zip(self.gradients, basis.shared, strict=True))
        information -= coefficients @ coefficients.T
        gradient -= coefficients @ shared_gradient

        typical = max(float(np.median(breads[population][positions, positions])) for population in self.others)
        regular, _ = whitening(information, ABSORBED * typical)
        whitened = gradient @ regular
        chi2 = float(whitened @ whitened)
        variance = self._gradient_covariance(directions, coefficients)
        if variance is not None and len(whitened):
            chi2 = float(whitened @ np.linalg.lstsq(regular.T @ variance @ regular, whitened, rcond=1e-10)[0])

        step = -regular @ whitened
        values = self.values - np.array([shared @ (step @ coefficients) for shared in basis.shared])
        for population, changes in zip(self.others, step.reshape(-1, len(positions)), strict=True):
            values[population] += directions[population] @ changes
        return EqualityTest(chi2, len(whitened), np.maximum(values, self.lower))

    def _beyond_specific(self, population: int, positions: Array) -> Array:
        """The directions (n, c) in which the cells at these `positions` move while the population's own parameters
        absorb what they can."""
        bread = self.information.breads[population]
        specific = self.basis.specific[population]
        return np.eye(len(bread))[:, positions] - specific @ (bread[positions] @ specific).T

    def _gradient_covariance(self, directions: dict[int, Array], coefficients: Array) -> Array | None:
        """The robust covariance of the candidates' net scores, or None under maximum likelihood."""
        meats = self.information.meats
        if meats is None or self.covariance.meat is None:
            return None
        within = []
        with_shared = []
        for population, moves in directions.items():
            by_cell = moves.T @ meats[population]
            within.append(by_cell @ moves)
            with_shared.append(by_cell @ self.basis.shared[population])
        crossed = np.vstack(with_shared) @ coefficients.T
        return block_diag(*within) + coefficients @ self.covariance.meat.shared @ coefficients.T - crossed - crossed.T

    def wald_test(self, positions: Array, up_to_scale: bool) -> EqualityTest:
        """The test that the cells at these `positions` are equal or, `up_to_scale`, proportional."""
        in_reference = self.values[self.reference, positions]
        contrasts = np.eye(len(positions))
        if up_to_scale:
            contrasts = np.linalg.svd(in_reference[None])[2][1:]  # at right angles to the reference's values
        of_cells = contrasts @ np.eye(self.values.shape[1])[positions]

        shape = (len(self.others) * len(contrasts), self.values.shape[1])
        jacobians = {population: np.zeros(shape) for population in range(len(self.values))}
        differences = np.empty(shape[0])
        for place, population in enumerate(self.others):
            rows = slice(place * len(contrasts), (place + 1) * len(contrasts))
            in_population = self.values[population, positions]
            ratio = np.linalg.norm(in_population) / np.linalg.norm(in_reference) if up_to_scale else 1.0
            differences[rows] = contrasts @ (in_population - ratio * in_reference)
            jacobians[population][rows] = of_cells
            jacobians[self.reference][rows] = -ratio * of_cells

        covariance = self.covariance.covariance(jacobians)
        is_identified = np.isfinite(covariance.diagonal())
        differences = differences[is_identified]
        solved, _, df, _ = np.linalg.lstsq(covariance[np.ix_(is_identified, is_identified)], differences, rcond=1e-12)
        return EqualityTest(float(differences @ solved), int(df), self.values)
