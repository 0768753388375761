"""SPSS portable files (.por): lines of 80 characters that hold a stream of numbers in base 30 and of counted texts.

pyreadstat is not used, since for this format it gives no missing codes, takes no encoding, and sets aside 800 kB for
every column.
"""

import math
import re

import pandas as pd

from .encodings import text_encoding
from .export import Notes, check_width
from .variables import MissingRange, Variables

LINE_LENGTH = 80
# A banner and a table of the character set come before the signature.
SIGNATURE = b"SPSSPORT"
SIGNATURE_BYTE = 456
# Spaces at the ends of lines may have been cut off in transfer. Restoring them makes no sound file this much longer.
MOST_GROWTH = 20

BASE = 30
# A number ends in a slash, and a missing one is a star and one more character.
NUMBER_FIELD = re.compile(rb" *(\*.|[-+.0-9A-T]{1,200}/)", re.DOTALL)
NUMBER_PARTS = re.compile(rb"(-?)([0-9A-T]*)\.?([0-9A-T]*)([-+][0-9A-T]{1,2})?/")
END_OF_DATA = re.compile(rb" *Z")
# Answers repeat, so each is converted only once. Test scores may not, and must not fill the memory.
MOST_REMEMBERED_NUMBERS = 100_000

TIME_FORMAT_NAMES = {20: "DATE", 21: "TIME", 22: "DATETIME", 23: "ADATE", 24: "JDATE", 25: "DTIME"}
TIME_FORMAT_NAMES |= {38: "EDATE", 39: "SDATE", 41: "YMDHMS"}
# Some versions of SPSS add this to the codes of those formats.
FORMAT_CODE_SHIFT = 82


def is_portable(start: bytes) -> bool:
    """Recognize a portable file by its first thousand bytes."""
    return _joined_lines(start).startswith(SIGNATURE, SIGNATURE_BYTE)


def parse_portable(content: bytes, encoding: str | None, notes: Notes) -> tuple[pd.DataFrame, Variables]:
    """Return the stored values of a portable file, and what it says about its variables."""
    content = content.rstrip()
    if LINE_LENGTH * max(content.count(b"\n"), content.count(b"\r")) > MOST_GROWTH * len(content):
        raise _damaged("most of its lines are empty")
    stream = _joined_lines(content)[SIGNATURE_BYTE + len(SIGNATURE) :]
    fields = _Fields(stream, text_encoding(stream, encoding, notes))
    dictionary = _Dictionary(fields)
    dictionary.read()
    return _read_rows(fields, dictionary.is_text), dictionary.variables


def _joined_lines(content: bytes) -> bytes:
    return b"".join(line.ljust(LINE_LENGTH) for line in content.splitlines())


def _damaged(cause: str) -> ValueError:
    return ValueError(f"The SPSS portable file is damaged or cut short: {cause}. Export it again, best as .sav.")


class _Fields:
    """Reads the fields of a portable file, one after another."""

    def __init__(self, stream: bytes, encoding: str) -> None:
        self.stream = stream
        self.encoding = encoding
        self.position = 0
        self.known_numbers: dict[bytes, float] = {}

    def tag(self) -> bytes:
        """Read the character that says what kind of record follows."""
        self.position += 1
        return self.stream[self.position - 1 : self.position]

    def number(self) -> float:
        match = NUMBER_FIELD.match(self.stream, self.position)
        if match is None:
            raise _damaged("a number is not where it should be")
        self.position = match.end()
        number = self.known_numbers.get(match[1])
        if number is None:
            number = _from_base_30(match[1])
            if len(self.known_numbers) < MOST_REMEMBERED_NUMBERS:
                self.known_numbers[match[1]] = number
        return number

    def count(self) -> int:
        number = self.number()
        if not number.is_integer() or number < 0:
            raise _damaged(f"{number:g} is given as a count")
        return int(number)

    def text(self) -> str:
        length = self.count()
        start = self.position
        self.position += length
        if self.position > len(self.stream):
            raise _damaged("a text runs past its end")
        return self.stream[start : self.position].decode(self.encoding, "replace").rstrip(" ")

    def value(self, is_text: bool) -> float | str:
        return self.text() if is_text else self.number()


def _from_base_30(field: bytes) -> float:
    """Return the nearest float to a field such as b"-1.F+2/", which is -(1 + 15/30) * 30**2."""
    if field.startswith(b"*"):
        return math.nan
    match = NUMBER_PARTS.fullmatch(field)
    if match is None or not (match[2] or match[3]):
        raise _damaged(f"{field[:40].decode()!r} is no number")
    sign, whole, fraction, exponent = match.groups()
    digits = int(sign + whole + fraction, BASE)
    power = int(exponent or b"0", BASE) - len(fraction)
    try:
        return float(digits * BASE**power) if power >= 0 else digits / BASE**-power
    except OverflowError:
        return -math.inf if sign else math.inf


class _Dictionary:
    """The records that come before the data.

    Attributes
    ----------
    is_text : for each variable's name, in the order of the columns, whether its values are texts.
    variables : what the records say about them.
    """

    def __init__(self, fields: _Fields) -> None:
        self.fields = fields
        self.is_text: dict[str, bool] = {}
        self.variables = Variables()

    def read(self) -> None:
        fields = self.fields
        fields.tag()  # the version of the format
        fields.text()  # the date of writing
        fields.text()  # and its time
        name = None
        while (tag := fields.tag()) != b"F":
            if tag in (b"1", b"2", b"3", b"6"):  # the program, the author, a further name, the variable of weights
                fields.text()
            elif tag in (b"4", b"5"):  # the number of variables, and of digits
                fields.count()
            elif tag == b"7":
                name = self._read_variable()
            elif tag in (b"8", b"9", b"A", b"B") and name is not None:
                self.variables.missing_ranges.setdefault(name, []).append(self._read_missing_range(tag, name))
            elif tag == b"C" and name is not None:
                self.variables.wording[name] = fields.text()
            elif tag == b"D":
                self._read_value_labels()
            elif tag == b"E":  # lines of comments
                for _ in range(fields.count()):
                    fields.text()
            else:
                raise _damaged("the description of its variables breaks off")
        if not self.is_text:
            raise _damaged("it has no variables")

    def _read_variable(self) -> str:
        """Read a variable's width, name and formats, and return its name."""
        width = self.fields.count()
        name = self.fields.text()
        format_code = self.fields.count()
        for _ in range(5):  # The width and decimals with which it is shown, and the format in which it is written.
            self.fields.count()
        if not name or name in self.is_text:
            raise _damaged(f"the name {name!r} is empty or is there twice")
        self.is_text[name] = width > 0
        check_width(len(self.is_text))
        if format_code > FORMAT_CODE_SHIFT:
            format_code -= FORMAT_CODE_SHIFT
        self.variables.formats[name] = TIME_FORMAT_NAMES.get(format_code)
        return name

    def _read_missing_range(self, tag: bytes, name: str) -> MissingRange:
        if tag == b"8":
            code = self.fields.value(self.is_text[name])
            return {"lo": code, "hi": code}
        if self.is_text[name]:
            raise _damaged(f"{name!r} is text, but has a range of missing numbers")
        low = -math.inf if tag == b"9" else self.fields.number()
        high = math.inf if tag == b"A" else self.fields.number()
        return {"lo": low, "hi": high}

    def _read_value_labels(self) -> None:
        """Read the names of some variables, and the labels that they share."""
        names = [self.fields.text() for _ in range(self.fields.count())]
        kinds = {self.is_text.get(name) for name in names}
        if kinds not in ({True}, {False}):
            raise _damaged("its value labels do not match its variables")
        labels = {}
        for _ in range(self.fields.count()):
            code = self.fields.value(self.is_text[names[0]])
            labels[code] = self.fields.text()
        for name in names:
            self.variables.value_labels.setdefault(name, {}).update(labels)


def _read_rows(fields: _Fields, is_text: dict[str, bool]) -> pd.DataFrame:
    """Read the values up to the mark for the end of the data."""
    readers = [fields.text if column_is_text else fields.number for column_is_text in is_text.values()]
    values: list[float | str] = []
    while not END_OF_DATA.match(fields.stream, fields.position):
        values += [read() for read in readers]
    return pd.DataFrame({name: values[j :: len(readers)] for j, name in enumerate(is_text)})
