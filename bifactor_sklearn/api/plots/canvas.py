"""Axes, and labels that stay plain text."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.types import Axes, Label

# Item names may hold dollar signs and backslashes, which matplotlib would otherwise typeset.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
LINE, MOST_LINES = 32, 4


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """The given axes, or new ones of this size in inches."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib, which is not installed. Run: pip install matplotlib") from error
    return plt.subplots(figsize=(width, height), layout="constrained")[1] if ax is None else ax


def wrapped(names: Iterable[Label], width: int = LINE) -> list[str]:
    """On lines of about `width` characters, or wider ones where that saves a third line. Lines break between words,
    and after the underscores and dots of a long variable name."""
    texts = [" ".join(str(name).split()) for name in names]
    width = int(np.clip(max(map(len, texts), default=0) / 2 + 6, width, 2 * width))
    return [_wrap(text, width) for text in texts]


def _wrap(text: str, width: int) -> str:
    lines = [""]
    for word in re.findall(rf"[^ _./-]{{0,{width}}}[ _./-]*", text):
        if lines[-1] and len(lines[-1]) + len(word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    rest = " \N{HORIZONTAL ELLIPSIS}" if len(lines) > MOST_LINES else ""
    return "\n".join(line.rstrip() for line in lines[:MOST_LINES]) + rest


def extent(texts: Iterable[str], size: float) -> tuple[float, int]:
    """Roughly the width in inches of the widest text at this font size, and the most lines in one."""
    lines = [text.split("\n") for text in texts]
    return max(len(line) for each in lines for line in each) * size * 0.0079, max(map(len, lines))


def legend(ax: Axes, lines: list[Any], names: Iterable[Label], **options: Any) -> None:
    box = ax.legend(lines, ["."] * len(lines), frameon=False, **options)
    for text, name in zip(box.get_texts(), wrapped(names), strict=True):
        text.set(text=name, **PLAIN)


def open_frame(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax
