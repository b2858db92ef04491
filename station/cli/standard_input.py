"""Reading what an operator types or scans, or what a script sends in their place."""

import ctypes
import io
import os
import select
import sys
from contextlib import suppress
from time import sleep

from station.text import decode, wide_encoding

# A scanner's keys are closer together than this.
_LONGEST_GAP_S = 0.06


def is_terminal() -> bool:
    """Return whether someone can type. To Windows's `isatty`, NUL is a terminal too."""
    is_device = bool(sys.stdin and sys.stdin.isatty())
    if sys.platform == "win32" and is_device:
        import msvcrt

        handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno())), ctypes.c_ulong()
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(mode)))
    return is_device


def read_line() -> str:
    """Return the next line with its ending, or nothing at the end of the input.

    A file or a pipe does not say what its encoding is, and PowerShell writes UTF-16.
    """
    if not isinstance(stdin := sys.stdin, io.TextIOWrapper):
        return ""
    try:
        if stdin.isatty():
            return str(stdin.buffer.readline(), stdin.encoding, errors="replace")
        if _has_become_wide(stdin):
            return stdin.readline().lstrip("\ufeff")
        return decode(stdin.buffer.readline(), stdin.encoding)
    except OSError:
        return ""


def _has_become_wide(stdin: io.TextIOWrapper) -> bool:
    """Switch a stream to UTF-16 or UTF-32 if that comes next, and return whether it is in one."""
    if stdin.encoding.startswith(("utf-16", "utf-32")):
        return True
    encoding = isinstance(stdin.buffer, io.BufferedReader) and wide_encoding(stdin.buffer.peek())
    if encoding:
        stdin.reconfigure(encoding=encoding, errors="replace")
    return bool(encoding)


def discard_typed_ahead() -> str:
    """Discard the keys that wait, and return them without line ends.

    A scan that is under way is discarded to its end, or its rest would be a serial number.
    """
    keys = b""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            keys += msvcrt.getwch().encode(errors="replace")
            if not msvcrt.kbhit():
                sleep(_LONGEST_GAP_S)
    else:
        import termios
        import tty

        # A terminal that has hung up has nothing to discard, and the next read says so.
        with suppress(termios.error, OSError):
            terminal = sys.stdin.fileno()
            settings = termios.tcgetattr(terminal)
            # Otherwise a line cannot be read before it has ended.
            tty.setcbreak(terminal, termios.TCSANOW)
            try:
                while select.select([terminal], [], [], 0)[0] and (more := os.read(terminal, 4096)):
                    keys += more
                    sleep(_LONGEST_GAP_S)
            finally:
                termios.tcsetattr(terminal, termios.TCSANOW, settings)
    return " ".join(keys.decode(errors="replace").split())
