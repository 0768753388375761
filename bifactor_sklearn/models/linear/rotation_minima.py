"""What a rotated fit remembers of its minima, so that it can adopt another and carry errors through to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...estimation.linear.schmid_leiman import SecondOrder, second_order_of
from ...estimation.partitions.omega_profile import FAR, OmegaRange, omega, total_key
from ...estimation.rotation.geometry import turn_of
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Arrangement, Solution, principal_axes
from ...reporting import diagnostics
from ..common.factors import Factors
from .linear_model import LinearModel

# From loadings near the unrotated ones to the adopted solution's loadings and correlations.
Rerotation: TypeAlias = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Minima:
    name: str  # of the criterion
    index: int = 0  # of the adopted solution
    findings: list[Finding] = field(default_factory=list)  # those of the fit's that hold for that solution alone


@dataclass(frozen=True, eq=False, kw_only=True)
class BifactorRotation(_Minima):
    """Or, to a target with no general factor, the rotation of ESEM."""

    oblique: bool
    signs: list[Array]  # for each solution, the reflections that the sign rule applied
    target: Array | None = None  # of SLiD, or of given groups
    orthogonal: Array | None = None  # beside an oblique rotation, the loadings of the orthogonal one

    def describe(self, solutions: list[Solution]) -> str:
        return (
            f"{'oblique' if self.oblique else 'orthogonal'} {self.name} rotation, minimum {self.index + 1} of "
            f"{len(solutions)}, reached by {solutions[self.index].count} starts"
        )

    def examine(self, model: LinearModel, solutions: list[Solution]) -> list[Finding]:
        advice = "Try RegularizedBifactor, which seldom collapses, rotation='slid' or fewer group factors."
        factors, codebook = model.factors, model.codebook
        findings = []
        if factors.given is not None:
            advice = "Leave that group out of item_groups, or try RegularizedBifactor with the same groups."
            findings += diagnostics.moved_items(
                factors.given, factors.item_groups, codebook.names, factors.names, factors.general
            )
        if factors.general:
            findings += diagnostics.salient_structure(solutions, self.index, codebook.names, factors.names, advice)
        if self.orthogonal is not None:
            # Every rotation fits exactly as well as every other.
            key = total_key(factors.implied(), codebook.key)
            own = float(omega(factors.loadings, factors.correlation, key))
            other = float(omega(self.orthogonal, np.eye(len(factors.names)), key))
            if abs(own - other) >= FAR:
                found = OmegaRange(own, min(own, other), max(own, other), other)
                findings.append(diagnostics.undetermined_general_factor(found))
        return findings

    def rerotation(self, unrotated: Array, factors: Factors, options: RotationOptions, method: str) -> Rerotation:
        if not options.rotates(factors.n_groups):
            return lambda loadings: (principal_axes(loadings) * self.signs[0], factors.correlation)
        # A target with signs of its own was met before the sign rule was applied.
        signs = Arrangement(np.arange(len(factors.names)), self.signs[self.index])
        turn = turn_of(unrotated, signs.columns(factors.loadings), signs.correlation(factors.correlation))

        def rerotate(loadings: Array) -> tuple[Array, Array]:
            rotated, correlation = options.bifactor_rotator(loadings, self.target).follow(turn)
            return signs.columns(rotated), signs.correlation(correlation)

        return rerotate


@dataclass(frozen=True, eq=False)
class FirstOrderMinimum:
    """One second-order factor only approximates the first-order correlations, so each has its own likelihood."""

    model: SecondOrder
    turn: Array | None  # None with no group factors
    log_likelihood: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstOrderRotation(_Minima):
    """The rotation behind Schmid-Leiman loadings."""

    minima: list[FirstOrderMinimum]
    max_iter: int

    @property
    def adopted(self) -> FirstOrderMinimum:
        return self.minima[self.index]

    def describe(self, solutions: list[Solution]) -> str:
        return f"{self.name} rotation of the first-order factors"

    def examine(self, model: LinearModel, solutions: list[Solution]) -> list[Finding]:
        items, factors, order = model.codebook.names, model.factors.names, self.adopted.model
        advice = "Try fewer group factors, or RegularizedBifactor."
        findings = diagnostics.salient_structure(solutions, self.index, items, factors, advice)
        if not order.converged:
            findings.append(diagnostics.not_converged("The second-order factor", self.max_iter))
        if model.factors.n_groups == 2:
            findings.append(diagnostics.two_first_order_factors())
        return findings + diagnostics.second_order_heywood(
            order, items, factors, "Try fewer group factors or another rotation."
        )

    def rerotation(self, unrotated: Array, factors: Factors, options: RotationOptions, method: str) -> Rerotation:
        turn = self.adopted.turn

        def rerotate(loadings: Array) -> tuple[Array, Array]:
            if turn is not None:
                rotated, correlation = options.first_order_rotator(loadings).follow(turn)
                loadings = second_order_of(rotated, correlation, options, method).proper()
            return factors.align(loadings).columns(loadings), factors.correlation

        return rerotate


Rotation: TypeAlias = BifactorRotation | FirstOrderRotation
