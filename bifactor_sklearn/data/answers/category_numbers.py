"""What each answer counts for in a sum score: its place, from 0, on the scale that its item was answered on.

A model knows only the categories that somebody chose. Where those are part of a longer scale that other items show,
the item is taken to share that scale, unless it looks as if it had a shorter one of its own. There are J items, and a
scale is a tuple of its points from lowest to highest, which are numbers or labels.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding, about, listing
from .codebook import Codebook

Points: TypeAlias = tuple[Any, ...]

# If fewer than this share of the answers are in an item's end category, it is no surprise that none lie beyond it.
RARE_END_SHARE = 0.05
# Nor does an empty category raise doubt, in a small sample, if its neighbour has fewer respondents than this.
RARE_END_COUNT = 10
# If a whole group of at least this many items lacks the same end of the scale, that is no accident.
FEWEST_SUBSCALE_ITEMS = 3
# The numbers at which scales begin, unless they are symmetric about zero.
USUAL_ORIGINS = (0, 1)


class ItemScale(NamedTuple):
    """The scale that an item is taken to have, and whether the answers leave either of its ends in doubt."""

    points: Points
    doubtful_bottom: bool = False
    doubtful_top: bool = False


@dataclass(frozen=True, eq=False)
class CategoryNumbers:
    """Each item's scale, and the places on it of the categories that the model knows."""

    scales: list[ItemScale]
    numbers: list[Array]  # for each item, one for each of its levels

    @property
    def highest(self) -> Array:
        """The number (J,) of the top of each item's scale."""
        return np.array([len(scale.points) - 1 for scale in self.scales])

    def keyed(self, reverse: Array) -> list[Array]:
        """Return the rising numbers of each item's categories, once those marked in `reverse` (J,) count backward."""
        items = zip(self.numbers, self.highest, reverse, strict=True)
        return [highest - numbers[::-1] if backward else numbers for numbers, highest, backward in items]

    def describe(self, names: list[str]) -> str:
        """Say what the answers count for, in a sentence for each scale."""
        items_of: dict[Points, list[str]] = {}
        for name, scale in zip(names, self.scales, strict=True):
            items_of.setdefault(scale.points, []).append(name)
        sentences = []
        for points, items in items_of.items():
            where = f" to {', '.join(items)}" if len(items_of) > 1 else ""
            sentences.append(f"The answers {_written(points)}{where} count as 0 to {len(points) - 1}.")
        return " ".join(sentences)

    def findings(self, names: list[str], reverse: Array) -> list[Finding]:
        """Warn of the items whose scale is in doubt at the end from which they are counted."""
        doubtful = []
        assumed = []
        for scale, backward in zip(self.scales, reverse, strict=True):
            doubtful.append(scale.doubtful_top if backward else scale.doubtful_bottom)
            if doubtful[-1]:
                assumed.append(f"({_written(scale.points)})")
        message = (
            "The answers do not show for certain which categories {items} had, and sums depend on that. They were "
            f"taken to be {listing(dict.fromkeys(assumed))}. If that is wrong, make each item an ordered Categorical "
            "with all its categories, as in pandas.CategoricalDtype([1, 2, 3, 4, 5], ordered=True), and fit again."
        )
        return about("assumed_scale", names, doubtful, message, "data")


def category_numbers(codebook: Codebook, end_shares: Array, item_groups: Array, n_samples: float) -> CategoryNumbers:
    """Place each item's categories on its scale.

    `end_shares` (J, 2) are the shares of the answers in each item's lowest and highest known category, and
    `item_groups` (J,) has each item's group, or -1. `n_samples` decides only what is in doubt, and may be infinite.
    """
    levels = codebook.ordinal_levels()
    declared = codebook.declared or [None] * len(levels)
    shown: list[Points] = []
    for item_levels, labels, allowed in zip(levels, codebook.labels, declared, strict=True):
        values = item_levels if allowed is None else _without_stray_ends(allowed, item_levels)
        shown.append(tuple(labels or values.tolist()))
    is_labelled = np.array([labels is not None for labels in codebook.labels])
    is_declared = np.array([allowed is not None for allowed in declared])
    evidence = _ScaleEvidence(shown, is_labelled, end_shares, item_groups, n_samples)

    scale_of: dict[tuple[Points, bool], ItemScale] = {}
    scales = []
    numbers = []
    for j, categories in enumerate(codebook.categories()):
        kind = (shown[j], bool(is_declared[j]))
        if kind not in scale_of:
            scale_of[kind] = evidence.labelled_scale(shown[j]) if is_labelled[j] else evidence.numeric_scale(*kind)
        scales.append(scale_of[kind])
        numbers.append(np.array([scale_of[kind].points.index(category) for category in categories.tolist()]))
    return CategoryNumbers(scales, numbers)


def _written(points: Points) -> str:
    return ", ".join(f"{point:g}" if isinstance(point, float) else str(point) for point in points)


def _without_stray_ends(declared: Array, levels: Array) -> Array:
    """Drop the `declared` values that nobody chose and that lie apart from the scale, as a missing code of 9 does."""
    declared = np.union1d(declared, levels)
    is_within = (declared >= levels[0]) & (declared <= levels[-1])
    is_apart = np.diff(declared) > 2 * np.diff(declared[is_within]).max()
    stretch = np.r_[0, np.cumsum(is_apart)]
    return declared[stretch == stretch[is_within][0]]


def _is_evenly_spaced(points: Points) -> bool:
    steps = np.diff(points)
    return bool(np.allclose(steps, steps[0]))


def _has_usual_origin(points: Points) -> bool:
    return points[0] in USUAL_ORIGINS or points[0] == -points[-1]


@dataclass(frozen=True, eq=False)
class _ScaleEvidence:
    """What the items show of their scales. The last three fields are as in `category_numbers`."""

    shown: list[Points]  # each item's declared categories, or else those that were chosen
    is_labelled: Array  # (J,)
    end_shares: Array
    item_groups: Array
    n_samples: float

    def labelled_scale(self, labels: Points) -> ItemScale:
        """Return the scale of the items with these labels: a longer list that has them in order, if more items do."""
        if self._fill_a_subscale(labels):
            return ItemScale(labels)
        for longer in sorted(dict.fromkeys(self.shown), key=len, reverse=True):
            has_labels = len(longer) > len(labels) and labels == tuple(label for label in longer if label in labels)
            if has_labels and self.shown.count(longer) >= self.shown.count(labels):
                return ItemScale(longer, doubtful_bottom=True, doubtful_top=True)
        return ItemScale(labels)

    def numeric_scale(self, values: Points, is_declared: bool) -> ItemScale:
        """Return the scale of the items that show these values: the shortest longer one that they can be part of."""
        if is_declared and _has_usual_origin(values) and _is_evenly_spaced(values):
            return ItemScale(values)
        longer_scales = self._longer_scales(values)
        for longer in longer_scales:
            if self._can_be_part(values, longer):
                return self._as_part(values, longer)

        if is_declared:
            return ItemScale(values)
        # Whole numbers that begin at 2 or skip a value may be a scale with a category that nobody chose in any item.
        is_counting = np.diff(values).min() == 1
        if is_counting and not (_has_usual_origin(values) and _is_evenly_spaced(values)):
            return ItemScale(values, doubtful_bottom=True, doubtful_top=True)
        # An item with no more than half of a scale's points, such as a binary one, is plainly of another kind.
        rivals = [longer for longer in longer_scales if longer in self.shown and len(longer) < 2 * len(values)]
        doubtful_bottom = any(longer[0] < values[0] for longer in rivals)
        doubtful_top = any(longer[-1] > values[-1] for longer in rivals)
        return ItemScale(values, doubtful_bottom, doubtful_top)

    def _as_part(self, values: Points, longer: Points) -> ItemScale:
        """Return the scale of items whose `values` are part of a `longer` scale, which may itself be part of one."""
        whole = self.numeric_scale(longer, is_declared=False) if longer in self.shown else ItemScale(longer)
        is_usual = longer in self.shown and self._n_items_on(longer) >= self.shown.count(values)
        is_evident = is_usual & (
            self._largest_end_shares(values) < max(RARE_END_SHARE, RARE_END_COUNT / self.n_samples)
        )
        if longer in self.shown and not _has_usual_origin(values):
            is_evident[:] = True
        return ItemScale(
            whole.points,
            doubtful_bottom=whole.doubtful_bottom or (longer[0] < values[0] and not is_evident[0]),
            doubtful_top=whole.doubtful_top or (longer[-1] > values[-1] and not is_evident[1]),
        )

    def _numeric_scales(self) -> list[Points]:
        return [points for points, has_labels in zip(self.shown, self.is_labelled, strict=True) if not has_labels]

    def _longer_scales(self, values: Points) -> list[Points]:
        """List the scales that have these values and more, the shortest first and then the commonest.

        They are those of other items, and that of all items together. One with uneven steps must be as common as the
        `values` are, since its odd value may be a typing error or a missing code.
        """
        numeric_scales = self._numeric_scales()
        all_values = tuple(sorted(set().union(*numeric_scales)))
        longer_scales = []
        for points in dict.fromkeys([*numeric_scales, all_values]):
            if set(values) < set(points):
                is_common = self.shown.count(points) >= self.shown.count(values)
                if is_common or _is_evenly_spaced(points):
                    longer_scales.append(points)
        return sorted(longer_scales, key=lambda points: (len(points), -self.shown.count(points), points))

    def _can_be_part(self, values: Points, longer: Points) -> bool:
        """Say whether items that show these `values` may have been answered on the `longer` scale.

        They were if no scale begins as they do. Otherwise each end that they lack must lie beyond a rare category, or
        be a single category that the items, as a minority and not as a whole subscale, happened to miss.
        """
        if not _has_usual_origin(values):
            return True
        n_lacking = np.array([longer.index(values[0]), len(longer) - 1 - longer.index(values[-1])])
        is_minority = self._n_items_on(longer) >= self.shown.count(values)
        most_lacking = 1 if is_minority and not self._fill_a_subscale(values) else 0
        is_rare = self._largest_end_shares(values) < RARE_END_SHARE
        return bool(((n_lacking <= most_lacking) | is_rare).all())

    def _n_items_on(self, scale: Points) -> int:
        """Count the items that show this scale, or a part of it that could not be a scale of its own."""
        return sum(
            points == scale or (set(points) < set(scale) and not _has_usual_origin(points))
            for points in self._numeric_scales()
        )

    def _items_showing(self, points: Points) -> Array:
        return np.array([item_points == points for item_points in self.shown])

    def _largest_end_shares(self, points: Points) -> Array:
        """Return the largest shares (2,) of the lowest and of the highest category in items that show these points."""
        return self.end_shares[self._items_showing(points)].max(axis=0)

    def _fill_a_subscale(self, points: Points) -> bool:
        """Say whether all the items of some group show these points."""
        showing = self._items_showing(points)
        for group in np.unique(self.item_groups[showing & (self.item_groups >= 0)]):
            in_group = self.item_groups == group
            if in_group.sum() >= FEWEST_SUBSCALE_ITEMS and showing[in_group].all():
                return True
        return False
