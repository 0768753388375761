"""What all the figures share: their axes, and labels that are wrapped, measured and kept as plain text.

Lengths are in inches, and font sizes in points.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.types import Axes, Label

if TYPE_CHECKING:
    from matplotlib.artist import Artist

# Item names may hold dollar signs and backslashes, which matplotlib would otherwise typeset.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# The colour of whatever is flagged, degenerate or a cut-off.
ALERT_COLOR = "firebrick"
# The number of colours in matplotlib's default cycle, "C0" to "C9".
N_COLORS = 10
# A 95% interval reaches this many standard errors to either side.
Z_95 = 1.96

DEFAULT_WIDTH = 6.4
DEFAULT_HEIGHT = 4.2
# The size of matplotlib's tick labels, unless a figure sets its own.
DEFAULT_FONT_SIZE = 10
# Roughly the width of a character for each point of font size, and the font size at which a line is an inch high.
CHARACTER_WIDTH_PER_POINT = 0.0079
POINTS_PER_INCH_OF_LINE = 62

CHARACTERS_PER_LINE = 32
MOST_LINES = 4
# Lines break between words, so a text needs this many characters more than half its length to fit on two lines.
WRAPPING_SLACK = 6


class TextExtent(NamedTuple):
    """The room that the largest of several texts needs."""

    width: float
    n_lines: int


def get_axes(ax: Axes | None, width: float = DEFAULT_WIDTH, height: float = DEFAULT_HEIGHT) -> Axes:
    """Return the given axes or, if there are none, those of a new figure of this size."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib, which is not installed. Run: pip install matplotlib") from error
    if ax is not None:
        return ax
    _, new_axes = plt.subplots(figsize=(width, height), layout="constrained")
    return new_axes


def wrap_labels(names: Iterable[Label], line_length: int = CHARACTERS_PER_LINE) -> list[str]:
    """Break each name into lines of about `line_length` characters.

    The lines are made up to twice as long where that saves the longest name a third line. They break between words,
    and after the underscores, dots, slashes and hyphens of a long variable name.
    """
    texts = [" ".join(str(name).split()) for name in names]
    longest = max(map(len, texts), default=0)
    length_for_two_lines = longest / 2 + WRAPPING_SLACK
    line_length = int(np.clip(length_for_two_lines, line_length, 2 * line_length))
    return [_wrap(text, line_length) for text in texts]


def _wrap(text: str, line_length: int) -> str:
    """Break one text into lines, and end it with an ellipsis if it needs more than `MOST_LINES`."""
    # A word takes the separators that follow it. One that is longer than a line is cut into pieces.
    words = re.findall(rf"[^ _./-]{{0,{line_length}}}[ _./-]*", text)
    lines = [""]
    for word in words:
        if lines[-1] and len(lines[-1]) + len(word.rstrip()) > line_length:
            lines.append("")
        lines[-1] += word
    ellipsis = " \N{HORIZONTAL ELLIPSIS}" if len(lines) > MOST_LINES else ""
    return "\n".join(line.rstrip() for line in lines[:MOST_LINES]) + ellipsis


def text_extent(texts: Iterable[str], font_size: float) -> TextExtent:
    """Estimate the width of the widest of the texts, and count the lines of the tallest."""
    lines_by_text = [text.split("\n") for text in texts]
    n_characters = max(len(line) for lines in lines_by_text for line in lines)
    n_lines = max(len(lines) for lines in lines_by_text)
    return TextExtent(n_characters * font_size * CHARACTER_WIDTH_PER_POINT, n_lines)


def text_height(n_lines: int, font_size: float) -> float:
    return n_lines * font_size / POINTS_PER_INCH_OF_LINE


def add_legend(ax: Axes, artists: Iterable["Artist"], names: Iterable[Label], **options: Any) -> None:
    """Add a legend with no frame, whose names are wrapped and shown as plain text."""
    handles = list(artists)
    # The names are set afterwards, because matplotlib may leave out an entry whose label starts with an underscore.
    legend = ax.legend(handles, ["."] * len(handles), frameon=False, **options)
    for text, name in zip(legend.get_texts(), wrap_labels(names), strict=True):
        text.set(text=name, **PLAIN_TEXT)


def open_frame(ax: Axes) -> Axes:
    """Hide the top and right sides of the frame, and return the axes."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax
