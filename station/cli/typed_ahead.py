"""The keys that wait at a terminal, which were meant for no request that is still to come."""

import os
import select
import sys
from contextlib import suppress
from time import sleep

# A scanner's keys are closer together than this.
_LONGEST_GAP_S = 0.06


def discard_typed_ahead() -> str:
    """Discard the keys that wait, and return them without line ends.

    A scan that is under way is discarded to its end, or its rest would be a serial number.
    """
    keys = b""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            keys += msvcrt.getch()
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
