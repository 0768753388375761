"""The layout of figures that have a row for each item."""

from dataclasses import dataclass

from ...core.arrays import Array
from ...core.types import Labels
from ...data.answers.matching import relabelled
from ...estimation.rotation.solutions import by_group
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import extent, wrapped

TALLEST = 60


@dataclass(frozen=True, eq=False)
class ItemRows:
    """A model's items down the page, group by group. Lengths are in inches."""

    order: Array
    names: list[str]
    size: float  # of their text
    width: float
    step: float  # from one to the next

    @classmethod
    def of(cls, model: BifactorEstimator, labels: Labels) -> "ItemRows":
        fitted = fit_of(model).model
        order, size = by_group(fitted.factors.homes), 9 if fitted.n_items <= 30 else 7.5
        names = wrapped(relabelled([fitted.codebook.names[j] for j in order.tolist()], labels))
        width, n_lines = extent(names, size)
        step = max(0.3 if len(names) <= 30 else 0.19, 0.06 + n_lines * size / 62)
        return cls(order, names, size, width, min(step, TALLEST / len(names)))

    @property
    def height(self) -> float:
        return self.step * len(self.names)
