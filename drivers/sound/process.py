"""The station's end of the process that holds a card."""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

from drivers.sound.devices import CardError

# On Windows, a signal cannot cut a wait short.
_POLL_S = 0.05
_ENDING_S = 3.0
_ENDED = CardError("ended the process that drives it. Check that it is plugged in, and its driver")


class CardProcess:
    def __init__(self) -> None:
        search_path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "drivers.sound.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the station alone, which then silences the card in good order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._replies = SimpleQueue[Any]()
        threading.Thread(target=_listen, args=(self._process, self._replies), daemon=True).start()
        self.end = weakref.finalize(self, _end, self._process)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, method: str, arguments: tuple[Any, ...], allowed_s: float) -> Any:
        """Return what a method of `Card` gives, or a `CardError`."""
        assert self._process.stdin
        deadline_s = perf_counter() + allowed_s
        try:
            with suppress(OSError):
                pickle.dump((method, arguments), self._process.stdin)
                self._process.stdin.flush()
            while perf_counter() < deadline_s:
                with suppress(Empty):
                    return self._replies.get(timeout=_POLL_S)
        except BaseException:
            # The reply is still on its way, and would answer the next call.
            self.end()
            raise
        self.end()
        return CardError(f"gave no answer within {allowed_s:.0f} s. Unplug it and plug it in again")


def _listen(process: subprocess.Popen[bytes], replies: SimpleQueue[Any]) -> None:
    assert process.stdout
    with process.stdout, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(process.stdout))
    process.wait()
    replies.put(_ENDED)


def _end(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()
    try:
        process.wait(_ENDING_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
