"""Running the bench: as a child of the station, or in this process."""

import json
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from subprocess import Popen
from typing import IO, Any, Self

from station.children import start_child
from station.errors import StationError
from station.sim.faults import check_fault
from station.sim.options import BenchOptions

_REPLY_TIMEOUT_S = 30.0
_EXIT_TIMEOUT_S = 2.0


class VirtualBench:
    """A bench in a child process, which ends when its standard input does.

    So it cannot outlive the station, however that dies. The pipe carries only what an operator's
    hands would do, and nothing that the model knows comes back.
    """

    def __init__(self, options: BenchOptions) -> None:
        self.options = options
        self.addresses: dict[str, str] = {}
        self._child: Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._requests = 0

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()

    def start(self) -> None:
        """Return once the instruments listen, with a good board in the fixture."""
        if self._child is not None:
            return
        try:
            self._child = start_child("station.sim")
        except OSError as error:
            raise StationError(
                f"the virtual bench could not start: {error}. Check that {sys.executable} runs."
            ) from error
        try:
            self._replies = queue.SimpleQueue()
            pipe = (self._child.stdout, self._replies)
            threading.Thread(target=_forward_lines, args=pipe, daemon=True).start()
            self.addresses = self._ask(options=asdict(self.options))["addresses"]
        except BaseException:
            self.stop()
            raise

    def load_board(self, serial: str, faults: Sequence[str] = (), site: int = 1) -> None:
        """Swap the board in the fixture for a freshly powered one. Links stay open."""
        for fault in faults:
            check_fault(fault, self.options.channels, self.options.board)
        self._ask(serial=serial, faults=list(faults), site=site)

    def stop(self) -> None:
        child, self._child, self.addresses = self._child, None, {}
        if child is None or child.stdin is None:
            return
        with suppress(OSError):
            child.stdin.close()
        try:
            child.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()

    def _ask(self, **request: object) -> dict[str, Any]:
        if self._child is None or self._child.stdin is None:
            raise StationError("the virtual bench is not running. Start it first.")
        # Numbered, so that the reply to an interrupted request is not taken for this one's.
        self._requests += 1
        try:
            self._child.stdin.write(json.dumps({"id": self._requests, **request}).encode() + b"\n")
            self._child.stdin.flush()
            while line := self._replies.get(timeout=_REPLY_TIMEOUT_S):
                reply: dict[str, Any] = json.loads(line) if line.startswith(b'{"id"') else {}
                if reply.get("id") != self._requests:
                    continue
                if "error" in reply:
                    raise StationError(reply["error"])
                return reply
        except queue.Empty:
            raise StationError(
                f"the virtual bench did not answer within {_REPLY_TIMEOUT_S:g} s. "
                "Check that the computer is not overloaded, and run the command again."
            ) from None
        except OSError:
            pass
        self.stop()
        raise StationError(
            "the virtual bench has stopped. See any message from it above, "
            "and run the command again."
        )


def _forward_lines(pipe: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    """Give a pipe a timeout, which Windows has no other way to do. An empty line marks its end."""
    with pipe:
        for line in pipe:
            lines.put(line)
    lines.put(b"")


def serve(
    options: BenchOptions,
    serial: str,
    faults: Sequence[str],
    on_ready: Callable[[dict[str, str]], None],
) -> None:
    """Serve one board until Ctrl-C, Ctrl-Break or SIGTERM. Call it from the main thread."""
    from station.sim.bench import BenchServer  # Loads NumPy.

    # A plain list, since a handler that takes a lock can deadlock the thread it interrupts.
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _frame: received.append(caught))
        for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM))
    }
    try:
        with BenchServer(options) as bench:
            bench.load_board(serial, faults)
            on_ready(dict(bench.addresses))
            while not received:
                time.sleep(0.05)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
