"""The path diagram. Its coordinates are inches, so that every text has room."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_model import PopulationsModel
from ..estimators.access import fit_of
from ..estimators.base import BifactorEstimator
from .canvas import PLAIN, axes, extent, wrapped
from .rows import ItemRows

# The room for a number, for the paths to a factor, and for each further arc.
NUMBER, PATHS, ARC = 0.4, 1.5, 0.42
WHITE: dict[str, Any] = {"ha": "center", "va": "center", "bbox": {"fc": "white", "ec": "none", "pad": 0.5}}


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], value: float, color: str) -> None:
    style = {"color": color, "lw": 0.4 + 1.8 * abs(value), "ls": "--" if value < 0 else "-", "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "mutation_scale": 8, **style}, zorder=1)


def _arc(ax: Axes, x: float, ends: Array, reach: float, value: float, size: float) -> None:
    turn = np.linspace(0, np.pi, 60)
    ax.plot(x + reach * np.sin(turn), ends.mean() + np.ptp(ends) / 2 * np.cos(turn), color="0.55", lw=0.8, zorder=2)
    ax.text(x + reach, ends.mean(), f"{value:.2f}", fontsize=size - 1, **WHITE)


def _apart(wanted: Array, gap: float) -> Array:
    """Places near the wanted ones, in the same order and at least `gap` apart."""
    ranks, steps = np.argsort(wanted, kind="stable"), gap * np.arange(len(wanted))
    shifted, places = wanted[ranks] - steps, np.empty(len(wanted))
    places[ranks] = (np.maximum.accumulate(shifted) + np.minimum.accumulate(shifted[::-1])[::-1]) / 2 + steps
    return places


def _lanes(spans: Array) -> Array:
    """For arcs between pairs of places (n, 2): a lane each, from 0, with no two of a lane side by side."""
    lanes, low, high = np.full(len(spans), -1), spans.min(axis=1), spans.max(axis=1)
    for arc in np.argsort(high - low, kind="stable"):
        lanes[arc] = 1 + lanes[(low >= low[arc]) & (high <= high[arc])].max()
    return lanes


def draw_paths(model: BifactorEstimator, cutoff: float, labels: Labels, ax: Axes | None) -> Axes:
    rows, fitted = ItemRows.of(model, labels), fit_of(model).model
    factors, size = fitted.factors, rows.size
    fitted = fitted.base if isinstance(fitted, PopulationsModel) else fitted
    above = fitted.second_order if isinstance(fitted, LinearModel) and factors.n_groups else None
    shown = fitted.parameters() if isinstance(fitted, LinearModel) and above is not None else factors
    values, members = shown.loadings[rows.order], shown.members[rows.order]
    drawn = members | ((np.abs(values) >= cutoff) & (values != 0))
    names, first = wrapped(relabelled(factors.names, labels), 16), int(factors.general)
    colors = ["0.35"] * first + [f"C{k % 10}" for k in range(factors.n_groups)]
    on_left = factors.general and above is None

    y, (oval, n_lines) = rows.step * np.arange(len(values)), extent(names, 9)
    oval = oval / 2 + 0.12
    heights = np.array([y[own].mean() if own.any() else y[-1] for own in members.T])
    heights[first:] = _apart(heights[first:], 0.3 + 0.16 * n_lines)
    heights[:first] = heights[0] if members[:, 0].any() else y.mean()
    errors = np.eye(len(y)) if factors.errors is None else factors.errors[np.ix_(rows.order, rows.order)]
    pairs = np.argwhere(np.triu(errors, 1))
    phi, given = factors.correlation, factors.free is not None and not hasattr(model, "solutions_")
    links = np.argwhere(np.triu((np.abs(phi) >= (0 if given else cutoff)) & (phi != 0), 1))
    pair_lanes, link_lanes = _lanes(y[pairs]), _lanes(heights[links])

    half = rows.width / 2 + 0.1
    left = -half - (0.1 + ARC * (pair_lanes.max() + 1) if len(pairs) else 0)
    right = half + NUMBER * drawn[:, int(on_left) :].sum(axis=1).max()
    places = np.full(len(names), right + PATHS + oval)
    places[:first] = left - NUMBER - PATHS - oval if on_left else places[-1] + PATHS + 2 * oval
    low = places[0] - oval if on_left else left
    high = places.max() + oval + ARC * (link_lanes.max() + 1.5 if len(links) else 0) if factors.n_groups else half
    top, bottom = min(heights.min() - 0.3, -rows.step), max(heights.max() + 0.3, y[-1] + rows.step)
    ax = axes(ax, high - low + 0.3, bottom - top + 0.1)

    for row, name in enumerate(rows.names):
        box = y[row] + 0.44 * rows.step * np.array([-1, -1, 1, 1])
        ax.fill([-half, half, half, -half], box, fc="0.96", ec="0.4", lw=0.6)
        ax.text(0, y[row], name, ha="center", va="center", fontsize=size, **PLAIN)
        own = [k for k in np.argsort(-np.abs(values[row])).tolist() if drawn[row, k] and (k or not on_left)]
        for slot, k in enumerate([0, *own], -1) if on_left else enumerate(own):
            x, end = (left - NUMBER / 2, left - NUMBER) if slot < 0 else (half + NUMBER * (slot + 0.5), right)
            ax.text(x, y[row], f"{values[row, k]:.2f}", ha="center", va="center", fontsize=size - 0.5, color=colors[k])
            _arrow(ax, (places[k], heights[k]), (end, y[row]), values[row, k], colors[k])
    for k, name in enumerate(names):
        frame = {"boxstyle": "round,pad=0.45,rounding_size=0.9", "fc": "white", "ec": colors[k]}
        ax.text(places[k], heights[k], name, ha="center", va="center", fontsize=9, bbox=frame, zorder=4, **PLAIN)
    for k, value in enumerate([] if above is None else above.second_order, 1):
        _arrow(ax, (places[0], heights[0]), (places[k] + oval, heights[k]), value, colors[0])
        ax.text((places[0] + places[k] + oval) / 2, heights[[0, k]].mean(), f"{value:.2f}", fontsize=size, **WHITE)
    for pair, lane in zip(pairs, pair_lanes, strict=True):
        _arc(ax, -half, y[pair], -ARC * (lane + 0.7), errors[tuple(pair)], size)
    for link, lane in zip(links, link_lanes, strict=True):
        _arc(ax, places[-1], heights[link], oval + ARC * (lane + 0.7), phi[tuple(link)], size)
    ax.set(xlim=(low - 0.1, high + 0.1), ylim=(bottom, top))
    ax.set_axis_off()
    return ax
