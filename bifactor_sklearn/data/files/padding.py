"""Blank lines and tails of separators or spaces in a text file, which are cut out before pandas makes cells of them.

Ordinary files have none to speak of. So a quick look comes first, and only a file that fails it is rewritten.
"""

import csv
import re
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from .export import check_width
from .header_rows import HEAD_ROWS
from .lines import cell_reader, count_character, lines_of

# A tail of this many characters beyond the table's width is let be, and so are this many blank lines in a row.
SPARE = 20
# The quick look is at no more places than this, evenly spread over the file.
MOST_WINDOWS = 2**14


@dataclass(frozen=True)
class Text:
    """The content of a text file, and where blank lines were cut out of it."""

    content: bytes
    cut_before: list[int] = field(default_factory=list)  # the line after each cut, by its number here from 1
    n_cut_so_far: list[int] = field(default_factory=list)  # the lines that are gone, up to and with each cut

    def n_cut_above(self, number: int) -> int:
        """Count the lines that were cut out above the one that now has this number."""
        n_cuts = bisect_right(self.cut_before, number)
        return self.n_cut_so_far[n_cuts - 1] if n_cuts else 0

    def line_in_file(self, number: int) -> int:
        return number + self.n_cut_above(number)


def count_lines(content: bytes) -> int:
    """Count the line breaks, which on old Macintoshes are carriage returns alone."""
    n_line_feeds = count_character(content, "\n")
    first_return = content.find(b"\r")
    if first_return < 0 or content.startswith(b"\r\n", first_return):
        return n_line_feeds
    return max(n_line_feeds, count_character(content, "\r"))


def filled_width(content: bytes, separator: str) -> int:
    """Return the number of columns up to the last that has content in the first rows."""
    padding = _padding_characters(separator)
    start = re.match(b"[%s]*" % re.escape(padding), content)
    assert start is not None  # The pattern matches the empty text too.
    first_line = max(content.rfind(b"\n", 0, start.end()), content.rfind(b"\r", 0, start.end())) + 1
    lines = [line.rstrip(padding.decode()) + "\n" for line in islice(lines_of(content, first_line), HEAD_ROWS)]
    width = 1
    try:
        for row in cell_reader((_checked(line, separator) for line in lines), separator):
            width = max(width, len(row))
    except csv.Error:
        pass  # Reading the first rows will say which line is at fault.
    check_width(width)
    return width


def _checked(line: str, separator: str) -> str:
    """Refuse a line without quotation marks before it is split into far too many cells."""
    if '"' not in line:
        check_width(line.count(separator) + 1)
    return line


def looks_padded(content: bytes, separator: str, width: int, n_lines: int) -> bool:
    """Tell whether a table of this `width` has many blank lines, or a long run of padding anywhere.

    Windows that are longer than two rows of empty cells are followed byte by byte, until each has shown content.
    """
    if n_lines * width > 2 * len(content):
        return True
    is_padding = np.zeros(256, dtype=bool)
    is_padding[list(_padding_characters(separator))] = True
    window = 2 * (width + SPARE)
    all_bytes = np.frombuffer(content, np.uint8)
    starts = np.arange(0, len(content) - window + 1, max(window, len(content) // MOST_WINDOWS))
    for offset in range(window):
        starts = starts[is_padding[all_bytes[starts + offset]]]
        if not starts.size:
            return False
    return True


def without_padding(content: bytes, separator: str, width: int) -> Text:
    """Cut the long tails of lines back to the table's `width`, and cut out long runs of blank lines."""
    padding_run = re.compile(b"[%s]{%d,}" % (re.escape(_padding_characters(separator)), SPARE))
    mark = separator.encode()
    pieces = []
    cut_before = []
    n_cut_so_far = []
    n_cut = 0
    n_lines_kept = 0
    n_quotes = 0
    counted_to = 0
    copied_to = 0
    for run in padding_run.finditer(content):
        start, end = run.span()
        n_quotes += content.count(b'"', counted_to, start)
        counted_to = end
        if n_quotes % 2:
            continue
        n_breaks = _count_breaks(content, start, end)
        if end < len(content):
            # What follows the last line break is the beginning of the next row.
            end = max(content.rfind(b"\n", start, end), content.rfind(b"\r", start, end), start - 1) + 1
            check_width(content.count(mark, end, run.end()))
        if end == start:
            continue
        n_lines_kept += _count_breaks(content, copied_to, start)
        pieces.append(content[copied_to:start])
        pieces.append(_short_tail(pieces[-1], content, start, end, mark, width))
        copied_to = end
        n_breaks_kept = n_breaks if n_breaks <= SPARE else 1
        pieces.append(b"\n" * n_breaks_kept)
        n_lines_kept += n_breaks_kept
        if n_breaks_kept < n_breaks and end < len(content):
            n_cut += n_breaks - n_breaks_kept
            cut_before.append(n_lines_kept + 1)
            n_cut_so_far.append(n_cut)
    pieces.append(content[copied_to:])
    return Text(b"".join(pieces), cut_before, n_cut_so_far)


def _short_tail(before: bytes, content: bytes, start: int, end: int, mark: bytes, width: int) -> bytes:
    """Return as many of the separators from the byte `start` to the end of its line as stand between columns."""
    breaks = [content.find(character, start, end) for character in (b"\n", b"\r")]
    line_end = min((position for position in breaks if position >= 0), default=end)
    line = before[max(before.rfind(b"\n"), before.rfind(b"\r")) + 1 :]
    # Separators within quotation marks belong to a cell. If one began on an earlier line, too few are counted here.
    parts = line.split(b'"')
    n_in_line = sum(part.count(mark) for part in parts[::-2])
    return mark * min(content.count(mark, start, line_end), max(width - 1 - n_in_line, 0))


def _count_breaks(content: bytes, start: int, end: int) -> int:
    n_pairs = content.count(b"\r\n", start, end)
    return content.count(b"\n", start, end) + content.count(b"\r", start, end) - n_pairs


def _padding_characters(separator: str) -> bytes:
    return separator.encode() + b" \t\r\n"
