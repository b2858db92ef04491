"""Running the user's program, which may hang, flood its output, or start others."""

import os
import re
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

from station.text import decode, wide_encoding

_POLL_S = 0.05
_CHUNK_BYTES = 65536
_KEPT_BYTES = 2000
_SHOWN_CHARACTERS = 200

_IS_WINDOWS = sys.platform == "win32"
_BATCH_ENDINGS = (".bat", ".cmd")
_PROGRAM_ENDINGS = (".com", ".exe", *_BATCH_ENDINGS) if _IS_WINDOWS else ()
# A console's programs write in one of Windows's two code pages, and other programs in the other.
_CODE_PAGES = ("oem", "ansi") if _IS_WINDOWS else (sys.getfilesystemencoding(),)
# cmd.exe neither splits such a word nor obeys any of it.
_PLAIN_WORD = re.compile(r"[\w#$*+./:?@\\-]+")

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
        assert process.stderr
        # Kept apart, since output that was buffered may arrive after the reason for a failure.
        output, errors = _OutputTail(process.stdout), _OutputTail(process.stderr)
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
        last_line = errors.last_line() or output.last_line()
        return f'it {ending}, saying "{last_line}"' if last_line else f"it {ending}"

    def _start(self, given: bytes) -> subprocess.Popen[bytes]:
        program = self._find(self.command[0])
        command: str | list[str] = [program, *self.command[1:]]
        # Otherwise a Python script's message would lose what the code page lacks.
        environment = {"PYTHONIOENCODING": "utf-8", **os.environ}
        if _IS_WINDOWS and program.lower().endswith(_BATCH_ENDINGS) and Path(program).is_file():
            # No quoting protects a %, but cmd.exe does not expand a variable's value again.
            environment["STATION_HANDOFF"] = _batch_line(command)
            command = f'"{os.getenv("COMSPEC", "cmd.exe")}" /d /v:off /s /c "%STATION_HANDOFF%"'
        # Unlike a pipe, a file cannot block us if it is never read, nor be cut short if we die.
        with TemporaryFile() as stdin:
            stdin.write(given)
            stdin.seek(0)
            return subprocess.Popen(
                command,
                env=environment,
                cwd=self.folder,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
                **_OWN_GROUP,
            )

    def _find(self, name: str) -> str:
        """Look in the fixture's folder, where Windows would not, and then along the PATH."""
        for ending in (*_PROGRAM_ENDINGS, ""):
            if (local := self.folder / f"{name}{ending}").is_file():
                return str(local)
        return str(self.folder / name) if Path(name).name != name else shutil.which(name) or name

    def _wait(
        self, process: subprocess.Popen[bytes], check_cancelled: Callable[[], None]
    ) -> int | None:
        deadline = perf_counter() + self.timeout_s
        while perf_counter() < deadline:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(_POLL_S)
            check_cancelled()
        return process.poll()


def _batch_line(words: Sequence[str]) -> str:
    """Quote a batch file and its arguments, so that cmd.exe takes `&` and the like for text."""
    return " ".join(
        word if _PLAIN_WORD.fullmatch(word) else '"' + word.replace('"', '""') + '"'
        for word in words
    )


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
        kept = self._kept
        if not wide_encoding(kept):
            # Earlier lines may be cut short, or be another program's, in another encoding.
            kept = kept.rstrip().rpartition(b"\n")[2]
        # The wrong code page turns letters into signs.
        readings = (decode(kept, code_page) for code_page in _CODE_PAGES)
        text = max(readings, key=lambda reading: sum(map(str.isalpha, reading)))
        lines = text.strip().splitlines() or [""]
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
