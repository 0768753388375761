"""Import optional packages, and write a file without risk to the one that it replaces."""

import importlib
import os
import uuid
from pathlib import Path
from types import ModuleType


def optional(package: str, purpose: str) -> ModuleType:
    """Import an optional package. If it is not installed, the error says that `purpose` needs it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {package}, which is not installed. Run: pip install {package}") from error


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file atomically: if this fails, whatever was at `path` is still there.

    The content goes to a temporary file in the same folder, which then takes the target's permissions and its place.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
