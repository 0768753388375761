"""What an estimator's parameters ask of a rotation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from .criteria import (
    Bifactor,
    BiGeomin,
    BiQuartimin,
    CrawfordFerguson,
    CriterionLike,
    Geomin,
    Quartimin,
    RotationLike,
    Target,
    match_to_items,
)
from .rotator import Rotator
from .solutions import SALIENT
from .symmetry import examine_criterion

# The criteria that can be asked for by name. Promax starts from varimax.
BIFACTOR = {"bi-geomin": BiGeomin(), "bi-quartimin": BiQuartimin()}
FIRST_ORDER = {"quartimin": Quartimin(), "geomin": Geomin(), "promax": CrawfordFerguson("varimax")}


@dataclass(frozen=True, eq=False)
class RotationOptions:
    """The settings of a rotation.

    The criterion may be the user's own code, so fits do not hold these settings. The estimator passes them when needed.
    """

    criterion: RotationLike
    oblique: bool
    normalize: bool
    salience: float = SALIENT
    general: bool = True  # False turns a rotation to a target into plain ESEM

    @property
    def name(self) -> str:
        """The name by which the criterion was asked for, or else the name of its class."""
        return self.criterion if isinstance(self.criterion, str) else type(self.criterion).__name__

    def for_items(self, names: Sequence[str]) -> "RotationOptions":
        """Return these settings with the rows of a labelled target, if there is one, in the order of these items."""
        if isinstance(self.criterion, str):
            return self
        return replace(self, criterion=match_to_items(self.criterion, names))

    def rotates(self, n_groups: int) -> bool:
        """Say whether there is anything to rotate. Only a target can tell a single group factor from the general."""
        if n_groups == 1:
            has_target = isinstance(self.criterion, Target) or self.criterion == "target"
            return has_target and self.general
        return n_groups > 1

    def bifactor_rotator(self, unrotated: Array, target: Array | None) -> Rotator:
        """Set up the rotation of the `unrotated` loadings (n_items, n_factors) to a general factor and group factors.

        `target` serves a criterion that was asked for by name, and is either given or found by "slid".
        """
        criterion = self._bifactor_criterion(unrotated, target)
        return Rotator(unrotated, criterion, self.oblique, self.normalize, self.general)

    def _bifactor_criterion(self, unrotated: Array, target: Array | None) -> CriterionLike:
        """Resolve the criterion. One that has no place for a general factor is applied to the group factors alone."""
        n_items, n_factors = unrotated.shape
        criterion = self.criterion
        if isinstance(criterion, str):
            return BIFACTOR[criterion] if target is None else Target(target)
        if isinstance(criterion, Target):
            covers_only_groups = np.shape(criterion.matrix)[1:] == (n_factors - 1,)
            return Bifactor(criterion) if covers_only_groups else criterion
        if isinstance(criterion, Bifactor):
            return criterion
        treats_columns_alike = examine_criterion(criterion, n_items, n_factors).n_fixed == 0
        return Bifactor(criterion) if treats_columns_alike else criterion

    def first_order_rotator(self, unrotated: Array) -> Rotator:
        """Set up the rotation to first-order factors. It is oblique, except that promax starts from varimax."""
        criterion = FIRST_ORDER[self.criterion] if isinstance(self.criterion, str) else self.criterion
        oblique = self.criterion != "promax"
        rotator = Rotator(unrotated, criterion, oblique, self.normalize)
        if rotator.general:
            raise ValueError(
                f"rotation={self.criterion!r} leaves room for a general factor, but Schmid-Leiman rotates correlated "
                "first-order factors. Use a criterion such as Quartimin() or Geomin(), or ExploratoryBifactor."
            )
        return rotator
