"""Which columns of a text file hold codes such as 007 or +4930123456 in any row. As numbers they would be changed."""

import csv
from functools import cache

import numpy as np

from ...core.arrays import Array
from .cell_values import must_stay_text
from .lines import BLOCK_BYTES, cell_reader, lines_of

QUOTE = ord('"')
LINE_FEED = ord("\n")
# More digits than this are too long for a number anyway.
LONGEST_CODE = 40
SHORTEST_PHONE_NUMBER = 7


def columns_with_codes(content: bytes, start: int, separator: str) -> set[int]:
    """Return the positions of the columns that have such a code from the byte `start` on, where a row begins.

    The bytes are searched a block of whole rows at a time, and columns are counted only in blocks that have a code.
    """
    all_bytes = np.frombuffer(content, np.uint8)
    is_boundary = np.zeros(256, dtype=bool)
    is_boundary[list(f'{separator}\r\n" '.encode())] = True
    columns: set[int] = set()
    first_byte = start
    while start < len(content):
        end = _end_of_block(content, all_bytes, start)
        block = all_bytes[start:end]
        codes = _code_starts(block, is_boundary, has_plus=content.find(b"+", start, end) >= 0)
        if codes.size:
            found = _columns_at(block, codes, ord(separator), is_boundary)
            if found is None:
                return _columns_cell_by_cell(content, first_byte, separator)
            columns.update(found.tolist())
        start = end
    return columns


def _end_of_block(content: bytes, all_bytes: Array, start: int) -> int:
    """Return the end of a line about a block further on that is not within quotation marks."""
    end = content.find(b"\n", start + BLOCK_BYTES) + 1 or len(content)
    if content.find(b'"', start, end) < 0:
        return end
    n_quotes = int(np.count_nonzero(all_bytes[start:end] == QUOTE))
    while n_quotes % 2 and end < len(content):
        closing = content.find(b'"', end) + 1 or len(content)
        line_end = content.find(b"\n", closing) + 1 or len(content)
        n_quotes += content.count(b'"', end, line_end)
        end = line_end
    return end


def _is_digit(characters: Array) -> Array:
    return characters - np.uint8(ord("0")) < 10  # Smaller bytes wrap around.


def _code_starts(block: Array, is_boundary: Array, has_plus: bool) -> Array:
    """Return where a zero or a plus sign begins a run of digits that has a boundary at either end."""
    is_first = block[:-1] == ord("0")
    if has_plus:
        is_first |= block[:-1] == ord("+")
    is_digit = _is_digit(block)
    is_first &= is_digit[1:]
    if not is_first.any():
        return np.empty(0, dtype=int)
    is_first[1:] &= ~is_digit[:-2]
    starts = np.flatnonzero(is_first)
    starts = starts[is_boundary.take(block.take(starts - 1)) | (starts == 0)]
    ends = starts + 2
    is_digit = np.append(is_digit, False)
    for _ in range(LONGEST_CODE):
        goes_on = is_digit.take(ends)
        if not goes_on.any():
            break
        ends += goes_on
    ends_cell = (ends == len(block)) | is_boundary.take(block.take(ends, mode="clip"))
    is_long_enough = (block[starts] == ord("0")) | (ends - starts > SHORTEST_PHONE_NUMBER)
    return starts[ends_cell & is_long_enough]


def _columns_at(block: Array, positions: Array, separator: int, is_boundary: Array) -> Array | None:
    """Return the distinct columns of these `positions`, or None if a stray quotation mark prevents counting them."""
    quotes = np.flatnonzero(block == QUOTE)
    openings = quotes[::2]
    before_openings = block[openings[openings > 0] - 1]
    if len(quotes) % 2 or not is_boundary[before_openings].all():
        return None
    breaks = np.flatnonzero((block == LINE_FEED) | (block == ord("\r")))
    row_starts = np.append(0, breaks[np.searchsorted(quotes, breaks) % 2 == 0])
    own_row_starts = row_starts[np.searchsorted(row_starts, positions, "right") - 1]

    marks = _RunningCount(block == separator)
    n_quoted_before = np.append(0, np.cumsum(marks.before(quotes[1::2]) - marks.before(openings)))

    def n_separators_before(places: Array) -> Array:
        n_quotes = np.searchsorted(quotes, places)
        # A place within quotation marks counts as the opening one.
        is_quoted = n_quotes % 2 == 1
        places = places.copy()
        places[is_quoted] = quotes[n_quotes[is_quoted] - 1]
        return marks.before(places) - n_quoted_before[n_quotes // 2]

    return np.flatnonzero(np.bincount(n_separators_before(positions) - n_separators_before(own_row_starts)))


class _RunningCount:
    """How many of some flags are set before a position. Packing them into 16 bits makes the sum that much shorter."""

    def __init__(self, flags: Array) -> None:
        packed = np.packbits(flags, bitorder="little")
        self.words = np.append(packed, np.zeros(2 + len(packed) % 2, np.uint8)).view("<u2")
        self.n_before_word = np.append(0, np.cumsum(_bit_counts().take(self.words), dtype=np.uint32))

    def before(self, positions: Array) -> Array:
        word = positions >> 4
        lower_bits = (1 << (positions & 15)) - 1
        return self.n_before_word.take(word) + _bit_counts().take(self.words.take(word) & lower_bits)


@cache
def _bit_counts() -> Array:
    """Return the number of ones in each number of 16 bits."""
    return np.unpackbits(np.arange(2**16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(axis=1, dtype=np.uint8)


def _columns_cell_by_cell(content: bytes, start: int, separator: str) -> set[int]:
    columns: set[int] = set()
    try:
        for row in cell_reader(lines_of(content, start), separator):
            columns.update(j for j, cell in enumerate(row) if len(cell) > 1 and must_stay_text(cell.strip()))
    except csv.Error:
        pass  # Checking the lines will say which is at fault.
    return columns
