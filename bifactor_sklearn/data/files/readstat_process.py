"""Run pyreadstat in a process of its own, since some damaged files crash it and would take the user's session along.

This file imports nothing from the package, so that a new interpreter can run it without loading the rest.
"""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

# A process that is stuck in a damaged file ends after this long. Sound files are read a hundred times faster.
LEAST_SECONDS = 20
BYTES_PER_SECOND = 10_000
# If a file does not say how many rows it has, pyreadstat sets aside 800 kB for each column. So the rows of a file with
# more columns than this are counted first.
MOST_UNCOUNTED_COLUMNS = 100
# Where the header of an SPSS file has a small number that shows its byte order, and where the number of rows.
LAYOUT_CODE_BYTE = 64
ROW_COUNT_BYTE = 80
CHILD_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; import runpy; runpy.run_path(sys.argv[1], run_name='__main__')"


def read_in_child(path: Path, program: str, encoding: str | None, most_cells: int) -> dict[str, Any]:
    """Return the `table` and `metadata` of a file from "SPSS" or "Stata", with dates and times as numbers.

    If the file has more than `most_cells` cells, the result has only its `shape`. If it cannot be read, the result has
    only the `error`, as text.
    """
    request = (str(path), program, encoding, most_cells)
    # Forking spares the half second in which an interpreter starts, but is safe only on Linux and without threads.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    try:
        return _ask_fork(request) if can_fork else _ask_new_interpreter(request)
    except (EOFError, pickle.UnpicklingError):
        return {"error": "it is damaged, or too large for the memory"}


def _ask_fork(request: tuple[str, str, str | None, int]) -> dict[str, Any]:
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as replies:
        with open(writing_end, "wb") as output, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python counts the idle threads of libraries too.
            child = os.fork()
            if child == 0:
                try:
                    replies.close()
                    _reply(request, output)
                finally:
                    os._exit(0)
        try:
            return pickle.load(replies)
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # The system may have collected it already.
                os.kill(child, signal.SIGKILL)  # It is still reading if the user has interrupted.
                os.waitpid(child, 0)


def _ask_new_interpreter(request: tuple[str, str, str | None, int]) -> dict[str, Any]:
    command = [sys.executable, "-c", CHILD_PROGRAM, __file__, *map(str, sys.path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdin is not None and child.stdout is not None
        try:
            child.stdin.write(pickle.dumps(request))
            child.stdin.close()
            return pickle.load(child.stdout)
        finally:
            child.kill()


def _reply(request: tuple[str, str, str | None, int], output: IO[bytes]) -> None:
    """Read the file and write the result to `output`. This runs in the child."""
    faulthandler.disable()
    warnings.simplefilter("ignore")
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(LEAST_SECONDS + os.path.getsize(request[0]) // BYTES_PER_SECOND)
    try:
        result = _read(*request)
    except Exception as error:  # Damage raises errors of many kinds in pyreadstat.
        result = {"error": str(error) or type(error).__name__}
    pickle.dump(result, output, pickle.HIGHEST_PROTOCOL)
    output.flush()


def _read(path: str, program: str, encoding: str | None, most_cells: int) -> dict[str, Any]:
    import pyreadstat

    read: Any = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    options = {"encoding": encoding, "disable_datetime_conversion": True}
    _, metadata = read(path, metadataonly=True, **options)
    n_rows = metadata.number_rows
    n_columns = metadata.number_columns
    must_count = program == "SPSS" and n_rows is None
    if must_count and (n_columns > MOST_UNCOUNTED_COLUMNS or is_zipped(path)):
        first_column, _ = read(path, usecols=metadata.column_names[:1], **options)
        n_rows = len(first_column)
    if (n_rows or 0) * n_columns > most_cells:
        return {"shape": (n_rows, n_columns)}
    with ExitStack() as cleanup:
        if must_count and n_rows is not None:
            folder = cleanup.enter_context(tempfile.TemporaryDirectory())
            path = _copy_with_row_count(path, n_rows, folder)
        table, metadata = read(path, user_missing=program == "SPSS", **options)
    return {"table": table, "metadata": metadata}


def is_zipped(path: str | Path) -> bool:
    """Tell whether this is an SPSS file with zipped data (.zsav), which can hold many cells in a byte."""
    with open(path, "rb") as file:
        return file.read(4) == b"$FL3"


def _copy_with_row_count(path: str, n_rows: int, folder: str) -> str:
    """Write an SPSS file into the `folder` with the number of its rows in the header, and return the new path."""
    content = bytearray(Path(path).read_bytes())
    count = n_rows.to_bytes(4, "little" if content[LAYOUT_CODE_BYTE] else "big")
    content[ROW_COUNT_BYTE : ROW_COUNT_BYTE + len(count)] = count
    copy = Path(folder, "counted.sav")
    copy.write_bytes(content)
    return str(copy)


if __name__ == "__main__":
    _reply(pickle.load(sys.stdin.buffer), sys.stdout.buffer)
