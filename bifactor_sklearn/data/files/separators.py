"""What separates the columns of a text file."""

import re
from collections import Counter
from itertools import islice

from ..answers.missing_words import MISSING_IN_ANY_INPUT
from .export import Notes
from .header_rows import HEAD_ROWS, NUMERAL
from .lines import cell_reader, lines_of

# The separators and their names in notes. Of those that fit equally well, the first is taken.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# A first line such as "sep=;", which spreadsheets understand.
DECLARED_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
# The separator is judged from so many lines, and so many characters of each.
SEPARATOR_LINES = 60
SEPARATOR_CHARACTERS = 20_000
# A line is separated by spaces if more than this share of its words are numbers. In "1 - Never" half of them are.
SHARE_OF_NUMBERS = 0.65
FRACTION = re.compile(r"[-+]?\d*(?P<mark>[.,])\d+([eE][-+]?\d+)?")
# A line's tail of separators and spaces says nothing about the table if it is longer than this.
LONGEST_TAIL = 100
LEADING_BLANK_LINES = re.compile(rb"[ \t,;|\r\n]*[\r\n]|")


def find_separator(content: bytes, notes: Notes) -> tuple[bytes, str]:
    """Return the content to read and its separator, the one that leaves most cells with no other separator in them.

    A line that names the separator is cut off, and spaces between columns are turned into tabs.
    """
    if declaration := DECLARED_SEPARATOR.match(content):
        separator = declaration[1].decode()
        notes.add(f"The first line names the separator, {separator!r}.")
        content = content[declaration.end() :]
        if separator == " ":
            return _spaces_to_tabs(content, is_declared=True), "\t"
        return content, separator

    lines = [_without_long_tail(line) for line in _first_lines(content, SEPARATOR_LINES)]
    separator = max(SEPARATORS, key=lambda candidate: _n_clean_cells(lines, candidate))
    used_lines = [line for line in lines if line.strip()]
    if 2 * sum(map(_is_separated_by_spaces, used_lines)) > len(used_lines):
        notes.add("Columns are separated by spaces.")
        return _spaces_to_tabs(content, is_declared=False), "\t"
    notes.add(f"Columns are separated by {SEPARATORS[separator]}.")
    return content, separator


def _first_lines(content: bytes, n_lines: int) -> list[str]:
    """Return the beginnings of the first lines, from the first that is not blank."""
    blank = LEADING_BLANK_LINES.match(content)
    assert blank is not None  # The pattern matches the empty text too.
    return [line[:SEPARATOR_CHARACTERS] for line in islice(lines_of(content, blank.end()), n_lines)]


def _without_long_tail(line: str) -> str:
    stripped = line.rstrip(" \t,;|\r\n")
    return stripped if len(line) - len(stripped) > LONGEST_TAIL else line


def _n_clean_cells(lines: list[str], separator: str) -> int:
    """Count the cells that this separator splits off and that are numbers or hold no other separator."""
    rows = [next(cell_reader(iter([line]), separator), []) for line in lines]
    cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
    other_separators = set(SEPARATORS) - {separator}
    return sum(1 for cell in cells if other_separators.isdisjoint(cell) or NUMERAL.fullmatch(cell))


def _is_separated_by_spaces(line: str) -> bool:
    """Tell whether a line is mostly numbers between spaces, and any comma in it is a decimal one."""
    cells = line.split()
    if re.search(r"[\t;|]", line) or any("," in cell and not FRACTION.fullmatch(cell) for cell in cells):
        return False
    n_numbers = sum(1 for cell in cells if cell in MISSING_IN_ANY_INPUT or NUMERAL.fullmatch(cell))
    return n_numbers > max(1, SHARE_OF_NUMBERS * len(cells))


def _spaces_to_tabs(content: bytes, is_declared: bool) -> bytes:
    """Turn the spaces between columns into tabs.

    Two spaces in a row may enclose an empty cell, or only align the columns. That reading is taken which gives more of
    the first lines one length. If both do equally well, a space that `is_declared` the separator always ends a cell.
    """
    head = "".join(line.rstrip("\r\n") + "\n" for line in _first_lines(content, HEAD_ROWS)).encode()
    n_even_by_space = _n_lines_of_usual_length(_each_space_to_tab(head))
    n_even_by_run = _n_lines_of_usual_length(_each_run_to_tab(head))
    if n_even_by_space > n_even_by_run or (is_declared and n_even_by_space == n_even_by_run):
        return _each_space_to_tab(content)
    return _each_run_to_tab(content)


def _each_space_to_tab(content: bytes) -> bytes:
    """Turn every space outside quotation marks into a tab."""
    parts = content.split(b'"')
    parts[::2] = [part.replace(b" ", b"\t") for part in parts[::2]]
    return b'"'.join(parts)


def _each_run_to_tab(content: bytes) -> bytes:
    """Remove the spaces at either end of each line, and turn every other run outside quotation marks into a tab."""
    content = re.sub(rb"(?m)^ +| (?<!  ) *(?=\r?$)", b"", content)
    return re.sub(rb'("[^"]*")| +', lambda match: match[1] or b"\t", content)


def _n_lines_of_usual_length(content: bytes) -> int:
    """Count the lines that are not blank and have the commonest number of tabs."""
    lengths = Counter(line.count(b"\t") for line in content.splitlines() if line.strip())
    return max(lengths.values(), default=0)
