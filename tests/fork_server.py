"""Start `python -m station` and the virtual bench without their imports, which take a second.

A server does the imports once, and forks a process for each start. That process has its own
memory, streams, folder, environment, signals and exit status, as a new Python would. This is
for Linux only: elsewhere, `popen` starts a new Python.
"""

import atexit
import gc
import importlib
import io
import json
import os
import runpy
import select
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache

_PYTHON = sys.executable
_STREAMS = ("stdin", "stdout", "stderr")
_IMPORTS = {
    "station": [
        *("station.cli.app", "station.cli.verdicts", "station.api", "station.learning.learner"),
        *("station.web.app", "station.web.server", "alembic.command", "pyvisa_py"),
    ],
    "station.bench.workers": ["station.steps.catalog"],
    "station.sim": ["station.sim.bench", "numpy.fft", "numpy.random"],
}


def popen(command, **options):
    """Stand in for `subprocess.Popen`, on a command of the form `python [-P] -m MODULE ...`."""
    can_fork = sys.platform == "linux" and command[0] == _PYTHON
    return (_Forked if can_fork else subprocess.Popen)(command, **options)


class _Forked(subprocess.Popen):
    """The process is no child of ours, so its ID and its exit status come over a socket."""

    def __init__(self, command, *, env, start_new_session=False, **options):
        is_apart = start_new_session or options.pop("process_group", None) == 0
        self._request = {"command": command, "env": env, "new_session": is_apart}
        super().__init__(command, **options)

    def _execute_child(self, _command, _program, _preexec, _close, _pass, cwd, *others):
        pipes = others[4:10]
        stdin, _, _, stdout, _, stderr = pipes
        streams = [ours if fd == -1 else fd for ours, fd in enumerate((stdin, stdout, stderr))]
        # Python reads these as it starts, so other values need another server.
        settings = frozenset(
            each for each in self._request["env"].items() if each[0].startswith("PYTHON")
        )
        server = _server(self.args[self.args.index("-m") + 1], settings)
        self._link, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            request = json.dumps(self._request | {"cwd": os.path.realpath(cwd or ".")})
            socket.send_fds(server, [request.encode()], [theirs.fileno(), *streams])
        self._close_pipe_fds(*pipes)
        self.pid = int(self._link.recv(32))

    def poll(self):
        return self._wait_for_status(0)

    def wait(self, timeout=None):
        if self._wait_for_status(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def _wait_for_status(self, timeout):
        if self.returncode is None and select.select([self._link], [], [], timeout)[0]:
            with self._link:
                self.returncode = int(self._link.recv(32))
        return self.returncode


@cache
def _server(module, settings):
    """Return the socket of a new server, which ends when that closes."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    environment = {name: text for name, text in os.environ.items() if not name.startswith("PYTHON")}
    with theirs:
        command = [_PYTHON, "-P", __file__, module]
        server = subprocess.Popen(command, stdin=theirs, env=environment | dict(settings))
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


def _serve(module):
    """Return the request, in each process that is forked for one."""
    for name in _IMPORTS[module]:
        # The process that needs a missing extra says so itself.
        with suppress(ImportError):
            importlib.import_module(name)
    # Otherwise the garbage collector touches every page, and each fork has to copy them all.
    gc.freeze()
    requests = socket.socket(fileno=os.dup(0))
    while True:
        request, descriptors, _, _ = socket.recv_fds(requests, 2**18, 4)
        if not request:
            sys.exit()
        if os.fork() == 0:
            requests.close()
            _fork_and_report(*descriptors)
            return json.loads(request)
        for each in descriptors:
            os.close(each)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def _fork_and_report(link, *streams):
    """Return in a new process that has these streams. This one stays to report its end."""
    if pid := os.fork():
        try:
            for each in streams:
                os.close(each)
            os.write(link, b"%d" % pid)
            os.write(link, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.close(link)
    for standard, (name, each) in enumerate(zip(_STREAMS, streams, strict=True)):
        os.dup2(each, standard)
        os.close(each)
        # The old object remembers what it was open on, such as whether that can seek.
        old = getattr(sys, name)
        buffering = 0 if old.write_through and name != "stdin" else -1
        binary = os.fdopen(standard, f"{old.mode}b", buffering, closefd=False)
        new = io.TextIOWrapper(binary, old.encoding, old.errors, write_through=old.write_through)
        new.reconfigure(line_buffering=name == "stderr" or new.isatty())
        setattr(sys, name, new)


def _run(module, command, env, cwd, new_session):
    if new_session:
        os.setsid()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    if "-P" not in command:
        sys.path.insert(0, cwd)
    sys.argv = command[command.index(module) :]
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _run(sys.argv[1], **_serve(sys.argv[1]))
