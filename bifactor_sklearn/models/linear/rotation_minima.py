"""What a rotated fit remembers of the local minima of its rotation.

With it the fit can adopt another minimum, and can carry the standard errors of the unrotated loadings through to the
adopted one. J is the number of items and K the number of extracted factors. Users' files hold these classes' fields.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...estimation.linear.schmid_leiman import SecondOrder, second_order_of
from ...estimation.partitions.omega_profile import FAR_OMEGA, OmegaRange, omega_hierarchical, total_key
from ...estimation.rotation.geometry import rotation_between
from ...estimation.rotation.options import RotationOptions
from ...estimation.rotation.solutions import Arrangement, Solution, principal_axes
from ...reporting import diagnostics
from ..common.factors import Factors
from .linear_model import LinearModel

# A function that takes loadings (J, K) near the unrotated ones, rotates them to the adopted minimum, and returns the
# loadings and factor correlations there. Its numerical derivative carries standard errors through the rotation.
Rerotation: TypeAlias = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class _RotationRecord:
    """The fields that both kinds of rotation have."""

    name: str  # the name of the criterion
    index: int = 0  # the position of the adopted solution among the fit's solutions
    findings: list[Finding] = field(default_factory=list)  # the fit's findings that hold for that solution alone


@dataclass(frozen=True, eq=False, kw_only=True)
class BifactorRotation(_RotationRecord):
    """A bifactor rotation, or the rotation of ESEM toward a target with no general factor."""

    oblique: bool
    signs: list[Array]  # for each solution, the reflections (K,) that the sign convention applied
    target: Array | None = None  # (J, K) the target that SLiD found, or that of the given groups
    orthogonal: Array | None = None  # (J, K) beside an oblique rotation, the loadings of the orthogonal one

    def describe(self, solutions: list[Solution]) -> str:
        """Name the rotation and its adopted minimum, for the summary."""
        kind = "oblique" if self.oblique else "orthogonal"
        return (
            f"{kind} {self.name} rotation, minimum {self.index + 1} of "
            f"{len(solutions)}, reached by {solutions[self.index].count} starts"
        )

    def examine(self, model: LinearModel, solutions: list[Solution]) -> list[Finding]:
        """Return the findings on the adopted solution, which is the one that `model` holds."""
        factors = model.factors
        item_names = model.codebook.names
        findings = []
        if factors.given is None:
            advice = "Try RegularizedBifactor, which seldom collapses, rotation='slid' or fewer group factors."
        else:
            advice = "Leave that group out of item_groups, or try RegularizedBifactor with the same groups."
            findings += diagnostics.moved_items(
                factors.given, factors.item_groups, item_names, factors.names, factors.general
            )
        if factors.general:
            findings += diagnostics.salient_structure(solutions, self.index, item_names, factors.names, advice)
        if self.orthogonal is not None:
            findings += _check_against_orthogonal(model, self.orthogonal)
        return findings

    def rerotation(self, unrotated: Array, factors: Factors, options: RotationOptions, method: str) -> Rerotation:
        """Return the function that rotates loadings near `unrotated` (J, K) to the adopted solution, `factors`."""
        if not options.rotates(factors.n_groups):
            return lambda loadings: (principal_axes(loadings) * self.signs[0], factors.correlation)

        # A target may have signs of its own, and was met before the sign convention was applied. So the reflection is
        # undone to find the rotation matrix, and applied again after each rotation.
        reflection = Arrangement(np.arange(len(factors.names)), self.signs[self.index])
        unreflected_loadings = reflection.columns(factors.loadings)
        unreflected_correlation = reflection.correlation(factors.correlation)
        rotation_matrix = rotation_between(unrotated, unreflected_loadings, unreflected_correlation)

        def rerotate(loadings: Array) -> tuple[Array, Array]:
            rotated, correlation = options.bifactor_rotator(loadings, self.target).follow(rotation_matrix)
            return reflection.columns(rotated), reflection.correlation(correlation)

        return rerotate


def _check_against_orthogonal(model: LinearModel, orthogonal_loadings: Array) -> list[Finding]:
    """Warn if the omega hierarchical of an oblique rotation is far from that of the orthogonal one.

    Every rotation fits exactly as well as every other, so the data cannot choose between the two values.
    """
    factors = model.factors
    key = total_key(factors.implied(), model.codebook.key)
    oblique_omega = float(omega_hierarchical(factors.loadings, factors.correlation, key))
    orthogonal_omega = float(omega_hierarchical(orthogonal_loadings, np.eye(len(factors.names)), key))
    if abs(oblique_omega - orthogonal_omega) >= FAR_OMEGA:
        lowest = min(oblique_omega, orthogonal_omega)
        highest = max(oblique_omega, orthogonal_omega)
        plausible_omegas = OmegaRange(oblique_omega, lowest, highest, orthogonal_omega)
        return [diagnostics.undetermined_general_factor(plausible_omegas)]
    return []


@dataclass(frozen=True, eq=False)
class FirstOrderMinimum:
    """One minimum of the first-order rotation, with the second-order model that was fitted to it.

    One second-order factor only approximates the first-order correlations, so each minimum has its own likelihood.
    """

    model: SecondOrder
    turn: Array | None  # (K, K) the rotation matrix; None with no group factors
    log_likelihood: float | None  # None for ordinal answers


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstOrderRotation(_RotationRecord):
    """The rotation of correlated first-order factors that lies behind Schmid-Leiman loadings."""

    minima: list[FirstOrderMinimum]  # in the order of the fit's solutions
    max_iter: int  # quoted if the second-order factor did not converge

    @property
    def adopted(self) -> FirstOrderMinimum:
        return self.minima[self.index]

    def describe(self, solutions: list[Solution]) -> str:
        """Name the rotation, for the summary."""
        return f"{self.name} rotation of the first-order factors"

    def examine(self, model: LinearModel, solutions: list[Solution]) -> list[Finding]:
        """Return the findings on the adopted solution, which is the one that `model` holds."""
        item_names = model.codebook.names
        factor_names = model.factors.names
        second_order = self.adopted.model
        findings = diagnostics.salient_structure(
            solutions, self.index, item_names, factor_names, "Try fewer group factors, or RegularizedBifactor."
        )
        if not second_order.converged:
            findings.append(diagnostics.not_converged("The second-order factor", self.max_iter))
        if model.factors.n_groups == 2:
            findings.append(diagnostics.two_first_order_factors())
        return findings + diagnostics.second_order_heywood(
            second_order, item_names, factor_names, "Try fewer group factors or another rotation."
        )

    def rerotation(self, unrotated: Array, factors: Factors, options: RotationOptions, method: str) -> Rerotation:
        """Return the function that takes loadings near `unrotated` (J, K) to the adopted solution, `factors`.

        It repeats the first-order rotation, the second-order fit by `method` and the orthogonalization.
        """
        rotation_matrix = self.adopted.turn

        def rerotate(loadings: Array) -> tuple[Array, Array]:
            if rotation_matrix is not None:
                rotated, correlation = options.first_order_rotator(loadings).follow(rotation_matrix)
                loadings = second_order_of(rotated, correlation, options, method).proper()
            return factors.align(loadings).columns(loadings), factors.correlation

        return rerotate


Rotation: TypeAlias = BifactorRotation | FirstOrderRotation
