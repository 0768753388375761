"""The JSON document of a model file: its header, its checksum, its size limit and the checks for damage.

The document is ``{"format": ..., "format_version": ..., "written_by": ..., "sha256": ..., "model": content}``. What
the content means is left to the caller.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

from ..._version import __version__
from ...core.system import write_atomically
from .form import FORMAT_VERSION

FilePath: TypeAlias = str | os.PathLike[str]

FORMAT_NAME = "bifactor_sklearn model"
# A model of 2,000 items takes about a tenth of this.
MAX_FILE_BYTES = 2**30
# A file that does not name the format within this many bytes is of another kind, and not worth reading to its end.
FIRST_READ_BYTES = 2**24
# A file that was written here names the format within this many bytes.
HEADER_BYTES = 100
# Pickles of protocol 2 and later begin with this byte.
PICKLE_START = b"\x80"


def checksum(content: object) -> str:
    """Return the SHA-256 digest of JSON content. It depends neither on white space nor on the order of the keys."""
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def write_model_file(path: FilePath, content: dict[str, Any]) -> None:
    """Write JSON content under a header. If the call fails, whatever was at `path` is untouched."""
    document = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": checksum(content),
        "model": content,
    }
    text = json.dumps(document, allow_nan=False) + "\n"
    if len(text) > MAX_FILE_BYTES:
        raise ValueError(
            f"The model would take {len(text):,} bytes, and the limit for a model file is {MAX_FILE_BYTES:,}. Keep "
            "fewer minima, as with model.solutions_ = model.solutions_[:10], or use pickle."
        )
    write_atomically(path, text.encode())


def read_model_file(path: FilePath) -> Any:
    """Return the JSON content of a model file.

    A ValueError says why if the file is too large, cut short, not a model, from a newer format, or altered.
    """
    document = _parse_json(_read_bytes(path), path)
    if not isinstance(document, dict) or document.get("format") != FORMAT_NAME:
        raise ValueError(_not_a_model_message(path))

    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} is in format {version}, from a newer bifactor_sklearn ({document.get('written_by')}); this one "
            f"({__version__}) reads up to format {FORMAT_VERSION}. Upgrade the package."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise damaged_file_error(path)

    content = document.get("model")
    if document.get("sha256") != checksum(content):
        raise damaged_file_error(path)
    return content


def damaged_file_error(path: FilePath) -> ValueError:
    """Return the exception for a file that is valid JSON but does not hold what was saved."""
    return ValueError(
        f"{path} is damaged or was edited: it does not hold the model that was saved. Copy or save it again."
    )


def _not_a_model_message(path: FilePath) -> str:
    return f"{path} is not a model written by bifactor_sklearn.save_model."


def _read_bytes(path: FilePath) -> bytes:
    """Read the whole file, or only its beginning if that shows it to be of another kind."""
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > MAX_FILE_BYTES:
            raise ValueError(f"{path} has {size:,} bytes, and the limit for a model file is {MAX_FILE_BYTES:,}.")
        raw = file.read(FIRST_READ_BYTES)
        if FORMAT_NAME.encode() in raw:
            raw += file.read()
    return raw


def _parse_json(raw: bytes, path: FilePath) -> object:
    try:
        return json.loads(raw)
    except (ValueError, RecursionError):
        raise ValueError(_invalid_json_message(raw, path)) from None


def _invalid_json_message(raw: bytes, path: FilePath) -> str:
    """Say what a file that is not valid JSON seems to be, judging by its first bytes."""
    expected_start = f'{{"format": "{FORMAT_NAME}"'.encode()
    names_the_format = FORMAT_NAME.encode() in raw[:HEADER_BYTES]
    ends_within_the_header = expected_start.startswith(raw)
    if names_the_format or ends_within_the_header:
        return f"{path} is truncated or damaged: its JSON is incomplete. Copy or save it again."
    if raw.startswith(PICKLE_START):
        return f"{_not_a_model_message(path)} It looks like a pickle."
    return _not_a_model_message(path)
