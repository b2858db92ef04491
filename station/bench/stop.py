"""Stop a test at a point where that is safe."""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter, sleep

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_POLL_S = 0.05
# Windows numbers Ctrl-C and Ctrl-Break below this, and log-off and shut-down above.
_CONSOLE_CLOSED = 2


class Stop:
    """A request to stop, which surfaces as KeyboardInterrupt only where the sequencer allows.

    So a signal never cuts into switching the output off, or into a commit.
    """

    def __init__(self) -> None:
        self.reason: str | None = None
        self.signalled = False
        self._at_once = False
        self._handles_signals = False
        self._signal_number: int | None = None

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason

    def withdraw(self) -> None:
        """Let the next board be tested, unless a signal has asked the whole program to stop."""
        if not self.signalled:
            self.reason = None

    def check(self) -> None:
        if self.reason:
            raise KeyboardInterrupt

    def wait(self, duration_s: float) -> None:
        deadline = perf_counter() + duration_s
        self.check()
        while (left_s := deadline - perf_counter()) > 0:
            sleep(min(left_s, _POLL_S))
            self.check()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal cut a long wait short, which it can only on the main thread."""
        if threading.current_thread() is not threading.main_thread():
            self.check()
            yield
            return
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False

    @contextmanager
    def deferring_signals(self) -> Iterator[None]:
        """Turn a signal into a stop, and pass it on to the program once the block has ended."""
        if self._handles_signals or threading.current_thread() is not threading.main_thread():
            yield
            return
        try:
            with self.on_signals():
                yield
        finally:
            number, self._signal_number, self.signalled = self._signal_number, None, False
            self.withdraw()
            if number is not None:
                signal.raise_signal(number)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn every signal into a stop, for a program that ends when one comes."""
        numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
        # Under nohup, a hang-up is to be ignored.
        previous = {
            number: signal.signal(number, self._handle)
            for number in numbers
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
        }
        self._handles_signals = True
        try:
            with self._holding_windows_console():
                yield
        finally:
            self._handles_signals = False
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextmanager
    def _holding_windows_console(self) -> Iterator[None]:
        """Turn the closing of the console window into a stop, and delay it until the block ends.

        Windows ends a program as soon as the handler of that event returns.
        """
        if sys.platform == "win32":
            done = threading.Event()

            def hold(event: int) -> bool:
                if event >= _CONSOLE_CLOSED:
                    self.signalled = True
                    self.request("stopped by the closing of its window")
                    done.wait()
                return False

            handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(hold)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
            try:
                yield
            finally:
                done.set()
                ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
        else:
            yield

    def _handle(self, number: int, _frame: object) -> None:
        self.signalled, self._signal_number = True, number
        self.request(f"stopped by {signal.Signals(number).name}")
        if self._at_once:
            self._at_once = False
            raise KeyboardInterrupt
