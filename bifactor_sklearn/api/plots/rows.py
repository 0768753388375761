"""The layout of figures that have a row for each item. Lengths are in inches, and font sizes in points."""

from dataclasses import dataclass

from ...core.arrays import Array
from ...core.types import Labels
from ...data.answers.matching import relabelled
from ...estimation.rotation.solutions import by_group
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import text_extent, text_height, wrap_labels

# With more items than this, the rows are set closer together and in smaller type.
MANY_ITEMS = 30
FONT_SIZE = 9
SMALL_FONT_SIZE = 7.5
ROW_HEIGHT = 0.3
SMALL_ROW_HEIGHT = 0.19
# A row grows to hold a name of several lines, with this much to spare.
ROW_PADDING = 0.06
# Beyond this height in all, the rows are squeezed instead.
MOST_HEIGHT = 60


def item_font_size(n_items: int) -> float:
    return FONT_SIZE if n_items <= MANY_ITEMS else SMALL_FONT_SIZE


@dataclass(frozen=True, eq=False)
class ItemRows:
    """A model's items, laid out down the page group by group."""

    order: Array  # the position in the model of each row's item
    names: list[str]  # the wrapped label of each row
    font_size: float
    name_width: float  # the width of the widest label
    row_height: float

    @classmethod
    def of(cls, model: BifactorEstimator, labels: Labels) -> "ItemRows":
        """Lay out the items of a fitted model. `labels` maps their names to the text to show."""
        fitted = fit_of(model).model
        order = by_group(fitted.factors.listed_groups)
        item_names = [fitted.codebook.names[item] for item in order.tolist()]
        names = wrap_labels(relabelled(item_names, labels))
        font_size = item_font_size(fitted.n_items)
        extent = text_extent(names, font_size)
        usual_height = ROW_HEIGHT if fitted.n_items <= MANY_ITEMS else SMALL_ROW_HEIGHT
        row_height = max(usual_height, ROW_PADDING + text_height(extent.n_lines, font_size))
        row_height = min(row_height, MOST_HEIGHT / len(names))
        return cls(order, names, font_size, extent.width, row_height)

    @property
    def height(self) -> float:
        """The height of all the rows together."""
        return self.row_height * len(self.names)
