"""Signals and a keyboard for a process on Windows, where both come through its console.

`InConsole` gives the process a console with no window. Run as a program, this module does what
only a process on that console can do.
"""

import ctypes
import os
import runpy
import signal
import struct
import subprocess
import sys
import threading
from unittest import mock

if sys.platform == "win32":
    import msvcrt
    from _winapi import CreatePipe
    from ctypes import wintypes

    STOP_SIGNALS = (signal.SIGINT, signal.SIGBREAK)
else:
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

WINDOW_CLOSED = "window closed"
"""For `InConsole.send_signal`: the event that Python has no signal for."""

# From Microsoft's wincon.h, winnt.h and winuser.h.
_CTRL_C, _CTRL_BREAK, _CTRL_CLOSE = 0, 1, 2
_KEY_EVENT, _VK_RETURN, _PROCESS_ALL_ACCESS = 1, 0x0D, 0x1FFFFF
# A POSIX terminal's Enter and end of input, as they are typed on Windows.
_WINDOWS_KEYS = str.maketrans({"\n": "\r", "\x04": "\x1a\r"})
# As on Linux. Windows's 4 KB would block a station whose results the test reads only at the end.
_PIPE_BYTES = 2**16
_THIS_PROGRAM = [sys.executable, "-P", __file__]


class InConsole(subprocess.Popen):
    """With `typed`, what is written to `python -m MODULE ...` reaches it as keys."""

    def __init__(self, command, *, typed=False, **options):
        if typed:
            command = [*_THIS_PROGRAM, "type", *command[command.index("-m") + 1 :]]
        with mock.patch("_winapi.CreatePipe", side_effect=lambda *_: CreatePipe(None, _PIPE_BYTES)):
            super().__init__(command, creationflags=subprocess.CREATE_NO_WINDOW, **options)

    def send_signal(self, number):
        events = {signal.SIGINT: _CTRL_C, signal.SIGBREAK: _CTRL_BREAK, WINDOW_CLOSED: _CTRL_CLOSE}
        command = [*_THIS_PROGRAM, "signal", str(self.pid), str(events[number])]
        subprocess.run(command, check=True, timeout=60, creationflags=subprocess.DETACHED_PROCESS)


def signal_group(process, number):
    """Signal a process that has a session of its own, and its children too, as a key does."""
    if sys.platform == "win32":
        process.send_signal(number)
    else:
        os.killpg(process.pid, number)


def _kernel():
    def checked(result, _function, arguments):
        if not result:
            raise ctypes.WinError()
        return result

    kernel = ctypes.WinDLL("kernel32")
    kernel.OpenProcess.restype = wintypes.HANDLE
    for name in ("AttachConsole", "GenerateConsoleCtrlEvent", "WriteConsoleInputW"):
        getattr(kernel, name).errcheck = checked
    return kernel


def _signal(pid, event):
    """Give the event to every process on the console of this one, as a key or a click does."""
    kernel = _kernel()
    kernel.FreeConsole()
    kernel.AttachConsole(pid)
    if event == _CTRL_C:
        kernel.SetConsoleCtrlHandler(None, True)
        kernel.GenerateConsoleCtrlEvent(event, 0)
        return
    # Wine 8 can generate no other event. Windows delivers each by a new thread at this routine.
    routine = ctypes.WinDLL("kernelbase").CtrlRoutine
    pids = (wintypes.DWORD * 64)()
    for each in set(pids[: kernel.GetConsoleProcessList(pids, len(pids))]) - {os.getpid()}:
        process = wintypes.HANDLE(kernel.OpenProcess(_PROCESS_ALL_ACCESS, False, each))
        kernel.CreateRemoteThread(process, None, None, routine, wintypes.LPVOID(event), 0, None)


def _type(pipe):
    kernel, console = _kernel(), wintypes.HANDLE(msvcrt.get_osfhandle(0))
    while keys := os.read(pipe, 4096).decode().translate(_WINDOWS_KEYS):
        presses = [(is_down, _VK_RETURN * (key == "\r"), key) for key in keys for is_down in (1, 0)]
        records = b"".join(
            struct.pack("<HxxiHHHHI", _KEY_EVENT, is_down, 1, code, 0, ord(key), 0)
            for is_down, code, key in presses
        )
        kernel.WriteConsoleInputW(console, records, len(presses), ctypes.byref(wintypes.DWORD()))


def _run_at_keyboard(module, *arguments):
    """Run a module that reads the console, and type there what comes on standard input."""
    pipe = os.dup(0)
    os.dup2(os.open("CONIN$", os.O_RDWR), 0)
    sys.stdin = open(0, encoding="utf-8", closefd=False)  # noqa: SIM115
    threading.Thread(target=_type, args=(pipe,), daemon=True).start()
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    if sys.argv[1] == "signal":
        _signal(*map(int, sys.argv[2:]))
    else:
        _run_at_keyboard(*sys.argv[2:])
