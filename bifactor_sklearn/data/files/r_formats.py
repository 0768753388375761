"""R's own files, which are not read but are named, with the lines of R that export them. Most are compressed."""

import importlib
import re
from pathlib import Path

# How each compressed format begins, by the module of the standard library that unpacks it.
COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9]1AY&SY"),
    "lzma": re.compile(rb"\xfd7zXZ\0"),
    "compression.zstd": re.compile(rb"\x28\xb5\x2f\xfd"),
}
# save() writes a tag and a version. saveRDS() writes a letter for binary or text, and the versions of the format and R.
WORKSPACE = re.compile(rb"RD[ABX][23]\r?\n[ABX]\r?\n")
SINGLE_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
SIGNATURE_BYTES = 32


def refuse_r_or_compressed(path: Path, start: bytes) -> None:
    """Raise an error if the file, which begins with the bytes `start`, is one of R's or is compressed."""
    module = next((name for name, signature in COMPRESSIONS.items() if signature.match(start)), None)
    if module is not None:
        start = _unpacked_start(path, module)
    # The extension counts only if the content cannot be seen.
    is_opaque = module is not None and not start
    extension = path.name.rpartition(".")[2].casefold() if is_opaque else ""
    if WORKSPACE.match(start) or extension in ("rda", "rdata"):
        raise ValueError(
            "The file is an R workspace (.rda or .RData), which is not read. In R, run "
            f"print(load({path.name!r})) to see the name of the table, and then "
            'write.csv(that_name, "answers.csv", row.names = FALSE).'
        )
    if SINGLE_OBJECT.match(start) or extension == "rds":
        raise ValueError(
            "The file is an R object (.rds), which is not read. Export it as CSV in R: "
            f'write.csv(readRDS({path.name!r}), "answers.csv", row.names = FALSE).'
        )
    if module is not None:
        raise ValueError("The file is compressed. Unpack it, or export it as CSV.")


def _unpacked_start(path: Path, module: str) -> bytes:
    """Return the first bytes of a compressed file, or none if it is damaged or this Python lacks the `module`."""
    try:
        with importlib.import_module(module).open(path, "rb") as file:
            return file.read(SIGNATURE_BYTES)
    except Exception:  # Each module has errors of its own.
        return b""
