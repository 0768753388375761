"""Which format a file is in, and so which reader takes it."""

from pathlib import Path

from .delimited import read_text
from .encodings import as_utf8
from .excel import read_workbook
from .export import MOST_BYTES, Expected, Export, Notes
from .portable import is_portable
from .r_formats import refuse_r_or_compressed
from .spss_stata import read_labelled, read_portable

# How the files of each format begin.
SIGNATURE_BYTES = 1024
ZIP_SIGNATURE = b"PK\x03\x04"  # An xlsx workbook is a zip archive.
SPSS_SIGNATURES = (b"$FL2", b"$FL3")
UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"%PDF": "a PDF. Export the answers as CSV",
}


def read_file(
    path: Path,
    expected: Expected,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
    notes: Notes,
) -> Export:
    """Read a file in the format that its first bytes show, since extensions are often wrong."""
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError(f"{path} is not a file. Pass the path of the export itself.")
    if size > MOST_BYTES:
        raise ValueError(
            f"The file has {size:,} bytes, and the limit is {MOST_BYTES:,}. Export fewer columns or rows, or read it "
            "in parts with pandas."
        )
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    if start.startswith(ZIP_SIGNATURE):
        return read_workbook(path, expected, sheet, notes)
    for signature, description in UNSUPPORTED_FORMATS.items():
        if start.startswith(signature):
            raise ValueError(f"The file is {description}.")
    refuse_r_or_compressed(path, start)
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook. Leave it out.")
    if start.startswith(SPSS_SIGNATURES):
        return read_labelled(path, "SPSS", encoding, notes)
    if _is_stata(start):
        return read_labelled(path, "Stata", encoding, notes)
    if is_portable(start):
        return read_portable(path, encoding, notes)
    saved = path.read_bytes()
    content = as_utf8(saved, encoding, expected.items + expected.answers, notes)
    unchanged_path = path.resolve() if content is saved else None
    return read_text(content, unchanged_path, expected, decimal, notes)


def _is_stata(start: bytes) -> bool:
    """Recognize Stata's tag, or the bytes for version, byte order and file type with which its older files begin."""
    if start.startswith(b"<stata_dta>"):
        return True
    return start[:1] in b"hilnoqrs" and start[1:3] in (b"\1\1", b"\2\1")
