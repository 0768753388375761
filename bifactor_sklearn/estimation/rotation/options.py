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
    Geomin,
    Quartimin,
    RotationLike,
    Target,
    matched,
)
from .rotator import Rotator
from .solutions import SALIENT
from .symmetry import examine

BIFACTOR = {"bi-geomin": BiGeomin(), "bi-quartimin": BiQuartimin()}
FIRST_ORDER = {"quartimin": Quartimin(), "geomin": Geomin(), "promax": CrawfordFerguson("varimax")}


@dataclass(frozen=True, eq=False)
class RotationOptions:
    """The criterion may be the user's own code, so fits do not hold these; the estimator passes them when needed."""

    criterion: RotationLike
    oblique: bool
    normalize: bool
    salience: float = SALIENT
    general: bool = True  # False turns a rotation to a target into plain ESEM

    @property
    def name(self) -> str:
        return self.criterion if isinstance(self.criterion, str) else type(self.criterion).__name__

    def for_items(self, names: Sequence[str]) -> "RotationOptions":
        return self if isinstance(self.criterion, str) else replace(self, criterion=matched(self.criterion, names))

    def rotates(self, n_groups: int) -> bool:
        """Only a target can tell a single group factor from the general factor."""
        aimed = isinstance(self.criterion, Target) or self.criterion == "target"
        return n_groups > 1 or (n_groups == 1 and aimed and self.general)

    def bifactor_rotator(self, unrotated: Array, target: Array | None) -> Rotator:
        """`target` is given, or found by "slid". A criterion with no general factor of its own gets the groups."""
        criterion = self.criterion
        if isinstance(criterion, str):
            criterion = BIFACTOR[criterion] if target is None else Target(target)
        elif isinstance(criterion, Target):
            for_groups = np.shape(criterion.matrix)[1:] == (unrotated.shape[1] - 1,)
            criterion = Bifactor(criterion) if for_groups else criterion
        elif not isinstance(criterion, Bifactor) and examine(criterion, *unrotated.shape).fixed == 0:
            criterion = Bifactor(criterion)
        return Rotator(unrotated, criterion, self.oblique, self.normalize, self.general)

    def first_order_rotator(self, unrotated: Array) -> Rotator:
        """Oblique, except that promax starts from the orthogonal varimax."""
        criterion = FIRST_ORDER[self.criterion] if isinstance(self.criterion, str) else self.criterion
        rotator = Rotator(unrotated, criterion, self.criterion != "promax", self.normalize)
        if rotator.general:
            raise ValueError(
                f"rotation={self.criterion!r} leaves room for a general factor, but Schmid-Leiman rotates correlated "
                "first-order factors. Use a criterion such as Quartimin() or Geomin(), or ExploratoryBifactor."
            )
        return rotator
