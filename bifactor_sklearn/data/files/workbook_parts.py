"""The parts of an xlsx archive: its sheets, its shared texts and its styles for dates.

openpyxl makes an object of every cell, filled or not, and loads all texts and styles first. So the XML is read here,
and openpyxl only says what a number format and a serial date mean.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable
from typing import IO
from xml.parsers import expat

from ...core.system import optional

BLOCK_BYTES = 2**16
# A tag or a cell that is longer than this is damage. Excel's own limit for a cell is 32,767 characters.
LONGEST_TEXT = 2**20
# So many XML elements are parsed in about a second. Each filled cell earns more, for itself and the gaps around it.
SPARE_ELEMENTS = 1_000_000
ELEMENTS_PER_FILLED_CELL = 100
# No cell that refers to a shared text takes fewer bytes.
SHORTEST_CELL_BYTES = 20
# What is in quotation marks, in brackets or escaped says nothing of the units that a number format shows.
FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.|am/pm')
LONGEST_FORMAT = 255


def damaged(cause: object) -> ValueError:
    return ValueError(f"The workbook is damaged or cut short ({cause}). Save it again as .xlsx.")


def cell_text(stored: str) -> str:
    """Undo the escape with which a workbook protects text that itself looks like an escape."""
    return stored.replace("_x005F_", "_")


class XmlStream:
    """Parses one part of the archive a block at a time, for a subclass that handles its tags without their prefixes.

    The text of the tags <v> and <t> is collected until it is taken, apart from that of phonetic guides.
    """

    def __init__(self, package: "Package", part: str) -> None:
        self.package = package
        self._part = part
        self._file: IO[bytes] | None = None
        self._is_finished = False
        self._n_bytes_parsed = 0
        self._text = ""
        self._collects_text = False
        self._in_phonetic_guide = False
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._on_start
        self._parser.EndElementHandler = self._on_end
        self._parser.CharacterDataHandler = self._on_text
        self._parser.StartDoctypeDeclHandler = self._on_document_type

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag."""

    def end(self, tag: str) -> None:
        """Handle a closing tag."""

    def prepare(self, block: bytes) -> bytes:
        """Return what is to be parsed of a block."""
        return block

    def take_text(self) -> str:
        text = self._text
        self._text = ""
        return text

    def advance(self) -> bool:
        """Parse the next block, and tell whether any is left."""
        if self._is_finished:
            return False
        self._file = self._file or self.package.archive.open(self._part)
        block = self._file.read(BLOCK_BYTES)
        self._is_finished = not block
        block = self.prepare(block)
        self._parser.Parse(block, self._is_finished)
        self._n_bytes_parsed += len(block)
        if max(self._n_bytes_parsed - self._parser.CurrentByteIndex, len(self._text)) > LONGEST_TEXT:
            raise damaged(f"a cell or a tag has more than {LONGEST_TEXT:,} characters")
        self.package.check_effort()
        return not self._is_finished

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        self.package.n_elements_left -= 1
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "v" or tag == "t":
            self._collects_text = not self._in_phonetic_guide
        elif tag == "rPh":
            self._in_phonetic_guide = True
        else:
            self.start(tag, attributes)

    def _on_end(self, tag: str) -> None:
        if self._collects_text:
            self._collects_text = False
            return
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "rPh":
            self._in_phonetic_guide = False
        else:
            self.end(tag)

    def _on_text(self, text: str) -> None:
        if self._collects_text:
            self._text += text

    def _on_document_type(self, *declaration: object) -> None:
        raise damaged("it declares a document type, which no spreadsheet program does")


class _Tags(XmlStream):
    """Hands each opening tag of a part to a function."""

    def __init__(self, package: "Package", part: str, handle: Callable[[str, dict[str, str]], None]) -> None:
        super().__init__(package, part)
        self._handle = handle

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._handle(tag, attributes)


class _SharedStrings(XmlStream):
    """The texts to which cells refer by number, as far as they have been read."""

    def __init__(self, package: "Package", part: str) -> None:
        super().__init__(package, part)
        self.strings: list[str] = []

    def end(self, tag: str) -> None:
        if tag == "si":
            self.strings.append(cell_text(self.take_text()))


class Package:
    """An open workbook.

    Attributes
    ----------
    sheet_parts : the name of each worksheet's part in the archive, by its title.
    date_styles : "date", "time" or "duration", by the number of each style that shows one, as it is written in a cell.
    epoch : the day from which dates are counted.
    n_elements_left : how many more XML elements may be parsed, unless filled cells are found.
    """

    def __init__(self, archive: zipfile.ZipFile, workbook_part: str) -> None:
        optional("openpyxl", "Reading a workbook")
        self.dates = optional("openpyxl.utils.datetime", "Reading a workbook")
        self.archive = archive
        self.n_elements_left = SPARE_ELEMENTS
        self.epoch = self.dates.WINDOWS_EPOCH
        self.sheet_parts: dict[str, str] = {}
        self.date_styles: dict[str, str] = {}

        parts = self._related_parts(workbook_part)
        self._read_sheet_list(workbook_part, parts.get("worksheet", {}))
        for part in list(parts.get("styles", {}).values())[:1]:
            self._read_styles(part)
        strings_part = next(iter(parts.get("sharedStrings", {}).values()), "xl/sharedStrings.xml")
        self._shared = _SharedStrings(self, strings_part)
        # A sheet may use texts that come after all those of the other sheets, each of which takes two elements.
        n_sheet_bytes = sum(archive.getinfo(part).file_size for part in self.sheet_parts.values())
        self._n_spare_for_strings = 2 * n_sheet_bytes // SHORTEST_CELL_BYTES

    def count_filled_cell(self) -> None:
        self.n_elements_left += ELEMENTS_PER_FILLED_CELL

    def check_effort(self) -> None:
        if self.n_elements_left < 0:
            raise ValueError(
                f"The workbook has too many empty cells, styles or unused texts: the limit is {SPARE_ELEMENTS:,} "
                "beyond what its filled cells need. Copy the table's values to a new workbook, or save it as CSV."
            )

    def shared_string(self, number: int) -> str:
        """Return a shared text, and read no more of them than that takes."""
        strings = self._shared.strings
        while number >= len(strings):
            n_before = len(strings)
            has_more = self._shared.advance()
            refund = min(2 * (len(strings) - n_before), self._n_spare_for_strings)
            self._n_spare_for_strings -= refund
            self.n_elements_left += refund
            if not has_more:
                break
        if not 0 <= number < len(strings):
            raise damaged("a cell refers to a text that is not there")
        return strings[number]

    def _read_tags(self, part: str, handle: Callable[[str, dict[str, str]], None]) -> None:
        stream = _Tags(self, part, handle)
        while stream.advance():
            pass

    def _related_parts(self, workbook_part: str) -> dict[str, dict[str, str]]:
        """Return the names of the parts that the workbook refers to and has, by their kind and then by their ID."""
        folder, name = posixpath.split(workbook_part)
        present = set(self.archive.namelist())
        parts: dict[str, dict[str, str]] = {}

        def handle(tag: str, attributes: dict[str, str]) -> None:
            if tag == "Relationship":
                part = posixpath.normpath(posixpath.join(folder, attributes["Target"])).lstrip("/")
                kind = posixpath.basename(attributes["Type"])
                if part in present:
                    parts.setdefault(kind, {})[attributes["Id"]] = part

        self._read_tags(posixpath.join(folder, "_rels", f"{name}.rels"), handle)
        return parts

    def _read_sheet_list(self, workbook_part: str, worksheets: dict[str, str]) -> None:
        unclaimed = set(worksheets.values())

        def handle(tag: str, attributes: dict[str, str]) -> None:
            if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self.epoch = self.dates.MAC_EPOCH
            elif tag == "sheet":
                identifier = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                if worksheets.get(identifier) in unclaimed:
                    unclaimed.remove(worksheets[identifier])
                    self.sheet_parts[attributes["name"]] = worksheets[identifier]

        self._read_tags(workbook_part, handle)
        if not self.sheet_parts:
            raise damaged("it has no sheet with cells")

    def _read_styles(self, part: str) -> None:
        numbers = optional("openpyxl.styles.numbers", "Reading a workbook")
        formats = {str(number): code for number, code in numbers.BUILTIN_FORMATS.items()}
        style_formats: list[str] = []
        section = ""

        def handle(tag: str, attributes: dict[str, str]) -> None:
            nonlocal section
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif tag == "numFmt" and section == "numFmts":
                formats[attributes["numFmtId"]] = attributes.get("formatCode", "")[:LONGEST_FORMAT]
            elif tag == "xf" and section == "cellXfs":
                style_formats.append(attributes.get("numFmtId", "0"))

        self._read_tags(part, handle)
        shown_as = {}
        for number in formats.keys() & set(style_formats):
            code = formats[number]
            if numbers.is_date_format(code):
                shown_as[number] = "duration" if numbers.is_timedelta_format(code) else _date_or_time(code)
        self.date_styles = {
            str(style): shown_as[number] for style, number in enumerate(style_formats) if number in shown_as
        }


def _date_or_time(number_format: str) -> str:
    """Tell a format such as "h:mm" or "d hh:mm", which may show a duration, from one that shows a calendar's date."""
    units = FORMAT_LITERALS.sub("", number_format.lower())
    shows_clock = "h" in units or "s" in units
    shows_calendar = re.search(r"y|mmm|d[-/. ]+m|m[-/. ]+d", units)
    return "time" if shows_clock and not shows_calendar else "date"
