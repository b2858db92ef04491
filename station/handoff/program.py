"""Running the user's program, which may hang, flood its output, or start others."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from time import perf_counter, sleep
from typing import IO, Any

_POLL_S = 0.05
_CHUNK_BYTES = 65536
_KEPT_BYTES = 2000
_SHOWN_CHARACTERS = 200

# In a group of its own, it is spared the operator's Ctrl-C and can be ended with its children.
_OWN_GROUP: dict[str, Any]
if sys.platform == "win32":
    _OWN_GROUP = {
        "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    }
else:
    _OWN_GROUP = {"start_new_session": True}


@dataclass(frozen=True)
class Program:
    command: Sequence[str]
    folder: Path
    timeout_s: float

    def run(self, given: bytes, check_cancelled: Callable[[], None]) -> str | None:
        """Run it with `given` on its input. Return why it failed, or None if it succeeded."""
        try:
            process = self._start(given)
        except OSError as error:
            return f"{self.command[0]} cannot be started: {error.strerror}. Check handoff.command"
        assert process.stdout
        output = _OutputTail(process.stdout)
        try:
            status = self._wait(process, check_cancelled)
        finally:
            if process.poll() is None:
                _kill_with_children(process)
        if status == 0:
            return None
        ending = f"ended with status {status}"
        if status is None:
            ending = f"was stopped after {self.timeout_s:g} s"
        last_line = output.last_line()
        return f'it {ending}, saying "{last_line}"' if last_line else f"it {ending}"

    def _start(self, given: bytes) -> subprocess.Popen[bytes]:
        name, *arguments = self.command
        # Windows would not look for the program in the folder that it is to run in.
        local = self.folder / name
        is_local = local.is_file() or Path(name).name != name
        program = str(local) if is_local else shutil.which(name) or name
        # Unlike a pipe, a file cannot block us if it is never read, nor be cut short if we die.
        with TemporaryFile() as stdin:
            stdin.write(given)
            stdin.seek(0)
            return subprocess.Popen(
                [program, *arguments],
                cwd=self.folder,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                **_OWN_GROUP,
            )

    def _wait(
        self, process: subprocess.Popen[bytes], check_cancelled: Callable[[], None]
    ) -> int | None:
        deadline = perf_counter() + self.timeout_s
        while perf_counter() < deadline:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(_POLL_S)
            check_cancelled()
        return process.poll()


class _OutputTail:
    """Drains a pipe, and keeps the end of what came through it."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._kept = b""
        self._thread = threading.Thread(target=self._drain, args=(pipe,), daemon=True)
        self._thread.start()

    def _drain(self, pipe: IO[bytes]) -> None:
        with pipe:
            while chunk := pipe.read(_CHUNK_BYTES):
                self._kept = (self._kept + chunk)[-_KEPT_BYTES:]
                # A flood must not take the processor from the test.
                sleep(0.002)

    def last_line(self) -> str:
        # A child that it left running may hold the pipe open.
        self._thread.join(0.5)
        lines = self._kept.decode(errors="replace").strip().splitlines() or [""]
        return "".join(filter(str.isprintable, lines[-1])).strip()[:_SHOWN_CHARACTERS]


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, capture_output=True, timeout=5, **_OWN_GROUP)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    with suppress(OSError, subprocess.TimeoutExpired):
        process.kill()
        process.wait(1)
