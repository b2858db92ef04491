"""The `station` command: parse, call, show.

A command imports what needs NumPy, pydantic or the database only when it runs, so that
`station --help` loads none of them.
"""

import io
import os
import sys

from station.errors import InputError, StationError, plugin_fault


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(130)


def _run() -> None:
    # The arrays are small, and BLAS threads that spin between them starve the instruments' I/O.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a file or a pipe in a code page that lacks σ and Ω.
            is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            # A verdict must not be lost to a character that cannot be shown.
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="replace")

    from station.cli.app import parser
    from station.cli.output import Status, tell

    try:
        parser()(prog_name="station", windows_expand_args=False)
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(Status.WRONG_INPUT)
    except (StationError, OSError, MemoryError) as error:
        tell(f"Error: {str(error) or 'out of memory'}")
        sys.exit(Status.ERROR)
    except Exception as error:
        if fault := plugin_fault(error):
            tell(f"Error: {fault}.")
        else:
            sys.excepthook(*sys.exc_info())
        # Python's own status for a crash is 1, which a script would read as a failed board.
        sys.exit(Status.ERROR)
