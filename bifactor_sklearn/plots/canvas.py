"""Axes, and labels that stay plain text."""

from collections.abc import Iterable
from typing import Any

from .._types import Axes, Label

# Item names may hold dollar signs and backslashes, which matplotlib would otherwise typeset.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_LABEL = 32


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """The given axes, or new ones of this size in inches."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib, which is not installed. Run: pip install matplotlib") from error
    return plt.subplots(figsize=(width, height), layout="constrained")[1] if ax is None else ax


def labels(names: Iterable[Label]) -> list[str]:
    texts = [str(name) for name in names]
    return [text if len(text) <= LONGEST_LABEL else f"{text[:20]}\N{HORIZONTAL ELLIPSIS}{text[-11:]}" for text in texts]


def legend(ax: Axes, lines: list[Any], names: Iterable[Label], **options: Any) -> None:
    box = ax.legend(lines, ["."] * len(lines), frameon=False, **options)
    for text, name in zip(box.get_texts(), labels(names), strict=True):
        text.set(text=name, **PLAIN)


def open_frame(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax
