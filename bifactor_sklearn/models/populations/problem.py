"""What a kind of model must supply to be fitted in several populations, and that fit."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.optimize import Starts, minimize
from ...data.answers.population_column import Populations
from ...estimation.engine.basis import Basis
from ...estimation.engine.constraints import Estimate, Layout
from ...estimation.engine.robust import IRREGULAR, least_coverage
from ...reporting.proportionality import Proportionality
from ..common.evidence import GradedEvidence, LinearEvidence
from ..common.model import Model
from .tested import Derivatives, Tested

STAGE = 15


@dataclass(frozen=True, eq=False)
class Placed:
    """A population's model, standardized within it, and the means and standard deviations of its factors."""

    model: Model
    means: Array
    spreads: Array


class Problem(ABC):
    """Subclasses lay out one population's n parameters, and say which item `owners` each belongs to, or -1."""

    populations: Populations
    starts: Starts
    method: str
    levels: tuple[str, ...]
    evidences: list[LinearEvidence | GradedEvidence]
    findings: list[Finding]  # on the data, and on the model's structure
    owners: Array
    compared: Array  # the parameters in which an item that is free differs: its loadings, and intercept or thresholds
    lower: Array  # (P, n) bounds; minus infinity for none
    rounding = 1e-12
    scale_free = False  # whether multiplying those of an item by one number says the same as changing its error

    @abstractmethod
    def first_values(self, level: str) -> Array:
        """The usual start (P, n)."""

    def other_values(self, level: str, found: Estimate) -> Iterator[Array]:
        """Further starts, if what was `found` from the first leaves doubt."""
        return iter(())

    @abstractmethod
    def roles(self, level: str, free: Array, values: Array) -> Array:
        """With the `free` items exempt. What is fixed stays as it is in `values`."""

    def prepare(self, values: Array) -> bool:
        """Get ready for steps from these values, and say whether the objective changed on that account."""
        return False

    @abstractmethod
    def objective(self, g: int, values: Array) -> tuple[float, Array]:
        """Of population g, with its gradient."""

    @abstractmethod
    def rough_information(self, g: int, values: Array) -> Array:
        """Cheap, positive semidefinite, and flat exactly where the model is not identified."""

    def damping(self, values: Array) -> Array | float:
        """To add to that per respondent, for a step."""
        return 1e-7

    @abstractmethod
    def derivatives(self, values: Array, observed: bool = True) -> Derivatives:
        """For errors and tests. Where `observed` information is not asked for, the expected may stand in."""

    def regular_derivatives(self, found: Estimate, rough: Basis) -> tuple[Derivatives, Basis]:
        """With their basis. On a bound or a ridge the observed information may be all but singular, or indefinite, and
        the expected stands in."""
        derivatives = self.derivatives(found.values)
        relative = rough.blocks(derivatives.breads)
        if not relative.exceeds(IRREGULAR * self.coverage):
            derivatives = self.derivatives(found.values, observed=False)
        return derivatives, Basis(Layout(found.roles), derivatives.breads)

    @abstractmethod
    def proportionality(self, anchors: Array) -> Proportionality | None:
        """Of the `anchors`' loadings, as the correlations within populations give. A fit to the means would bend
        them."""

    @property
    def coverage(self) -> float:
        return min(map(least_coverage, self.populations.parts))

    @abstractmethod
    def tested(self, found: Estimate, df: float, rough: Basis) -> Tested: ...

    @abstractmethod
    def placed(self, values: Array) -> Placed: ...

    def finish(self, found: Estimate) -> Estimate:
        """Whatever remains once the best start is known."""
        return found

    def climb(self, values: Array, roles: Array) -> Estimate:
        """Quasi-Newton steps, preconditioned afresh every so often. A bounded parameter is its bound plus a square."""
        layout, sizes = Layout(roles), self.populations.sizes
        lower = np.full(layout.size, -np.inf)
        np.maximum.at(lower, layout.index, self.lower[layout.free])
        bounded, x, total = np.isfinite(lower), layout.pack(values, sizes), sizes.sum()
        x[bounded] = np.sqrt(np.maximum(x - lower, 1e-3))[bounded]
        places, n_iter = layout.total(np.ones(values.shape)), 0

        def at(point: Array) -> tuple[Array, Array]:
            natural = np.where(bounded, np.where(bounded, lower, 0.0) + point * point, point)
            return layout.unpack(natural, values), np.where(bounded, 2 * point, 1.0)

        def pulls(current: Array) -> tuple[float, Array]:
            parts, gradients = zip(*(self.objective(g, own) for g, own in enumerate(current)), strict=True)
            return sum(parts) / total, layout.total(np.array(gradients)) / total

        def objective(points: Array, starts: Array) -> tuple[Array, Array]:
            current, chain = at(points[0])
            value, gradient = pulls(current)
            return np.array([value]), (gradient * chain)[None]

        self.prepare(at(x)[0])
        while True:
            (current, chain), zeros = at(x), np.zeros(values.shape)
            # Near its bound a parameter's curvature is its slope's.
            bends = 2 * np.abs(pulls(current)[1]) * bounded / places if bounded.any() else np.zeros(layout.size)
            informations = [
                self.rough_information(g, own) / total * np.outer(factor, factor)
                + np.diag(bend + self.damping(own) * size / total)
                for g, (own, factor, bend, size) in enumerate(
                    zip(current, layout.unpack(chain, zeros), layout.unpack(bends, zeros), sizes, strict=True)
                )
            ]
            basis = Basis(layout, informations)

            def precondition(vectors: Array, starts: Array, basis: Basis = basis, zeros: Array = zeros) -> Array:
                return (layout.total(basis.solve(layout.unpack(vectors[0] / places, zeros))) / places)[None]

            found = minimize(
                objective,
                x[None],
                tol=self.starts.tol,
                max_iter=min(STAGE, self.starts.max_iter - n_iter),
                max_step=0.15 * np.sqrt(layout.size),
                precondition=precondition,
                rounding=self.rounding,
            )
            x, n_iter = found.x[0], n_iter + max(int(found.n_iter[0]), 1)
            self.starts.workers.say(f"step {n_iter}: objective {found.value[0] * total:.3f}")
            estimate = Estimate(at(x)[0], roles, float(found.value[0] * total), n_iter, bool(found.converged[0]))
            changed = self.prepare(estimate.values)
            if n_iter >= self.starts.max_iter or not np.isfinite(estimate.objective):
                return replace(estimate, converged=estimate.converged and not changed)
            if (found.converged[0] or found.stalled[0]) and not changed:
                return estimate

    def solve(self, level: str, free: Array, start: Array | None = None) -> Estimate:
        """The best fit at this level, or that from the given `start`."""
        values = self.first_values(level) if start is None else start
        best = self.climb(values, self.roles(level, free, values))
        for values in self.other_values(level, best) if start is None else ():
            found = self.climb(values, self.roles(level, free, values))
            if found.objective < best.objective - 1e-3 * (best.converged >= found.converged):
                best = found
        return self.finish(best)

    def rank(self, found: Estimate) -> tuple[int, Basis]:
        """How many parameters the data could determine, and the basis at the estimate. A flat direction counts against
        the model only if it is also there at values nearby."""
        layout = Layout(found.roles)
        basis = Basis(layout, [self.rough_information(g, own) for g, own in enumerate(found.values)])
        if basis.rank == layout.size:
            return basis.rank, basis
        shaken = layout.pack(found.values, self.populations.sizes) + np.random.default_rng(0).uniform(
            0, 0.1, layout.size
        )
        nearby = layout.unpack(shaken, found.values)
        return Basis(layout, [self.rough_information(g, own) for g, own in enumerate(nearby)]).rank, basis
