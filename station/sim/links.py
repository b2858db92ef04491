"""The cables: loopback sockets and a pseudo-terminal. They carry bytes and know no protocol."""

import os
import select
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol

_LOOPBACK = "127.0.0.1"
_BUFFER_BYTES = 4096


class Stream(Protocol):
    """One client's connection. `recv` returns nothing, or either raises OSError, at its end."""

    def recv(self, size: int, /) -> bytes: ...

    def sendall(self, data: bytes, /) -> None: ...


class Instrument(Protocol):
    def converse(self, stream: Stream) -> None:
        """Serve one client until it leaves. Each client has its own thread."""


class Reader:
    """A stream's input, as lines or counted bytes. Both end early if the client leaves."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._pending = b""

    def lines(self) -> Iterator[bytes]:
        """Yield each line without its LF. One too long for any buffer loses its start."""
        while b"\n" in self._pending or self._fill(self._pending[-_BUFFER_BYTES:]):
            if b"\n" in self._pending:
                line, _, self._pending = self._pending.partition(b"\n")
                yield line

    def take(self, count: int) -> bytes:
        while len(self._pending) < count and self._fill(self._pending):
            pass
        data, self._pending = self._pending[:count], self._pending[count:]
        return data

    def _fill(self, kept: bytes) -> bool:
        data = self._stream.recv(_BUFFER_BYTES)
        self._pending = kept + data
        return bool(data)


@contextmanager
def open_link(kind: str, instrument: Instrument) -> Iterator[str]:
    """Serve `instrument` on a "serial", "socket", "visa" or "simulated" link. Yield its address."""
    with ExitStack() as stack:
        if kind == "serial" and (path := _try_terminal(stack, instrument)):
            yield path
        else:
            port = stack.enter_context(_listen(instrument))
            visa = f"TCPIP0::{_LOOPBACK}::{port}::SOCKET"
            scheme = "simulated" if kind == "simulated" else "socket"
            yield visa if kind == "visa" else f"{scheme}://{_LOOPBACK}:{port}"


def _converse(instrument: Instrument, stream: Stream) -> None:
    with suppress(OSError):
        instrument.converse(stream)


@contextmanager
def _listen(instrument: Instrument) -> Iterator[int]:
    clients: set[socket.socket] = set()

    def attend(client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            instrument.converse(client)
        clients.discard(client)

    def accept() -> None:
        while closing not in select.select([server, closing], [], [])[0]:
            with suppress(OSError):
                client, _ = server.accept()
                client.setblocking(True)
                clients.add(client)
                threading.Thread(target=attend, args=(client,), daemon=True).start()

    closing, closer = socket.socketpair()
    with closing, closer, socket.create_server((_LOOPBACK, 0)) as server:
        server.setblocking(False)
        thread = threading.Thread(target=accept, daemon=True)
        thread.start()
        try:
            yield server.getsockname()[1]
        finally:
            closer.close()
            thread.join()
            for client in clients.copy():
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)


class _Terminal:
    """The instrument's end of a pseudo-terminal, until `closing` can be read."""

    def __init__(self, descriptor: int, closing: socket.socket) -> None:
        self._descriptor = descriptor
        self._closing = closing.fileno()

    def recv(self, size: int, /) -> bytes:
        while self._closing not in select.select([self._descriptor, self._closing], [], [])[0]:
            with suppress(BlockingIOError):
                return os.read(self._descriptor, size)
        return b""

    def sendall(self, data: bytes, /) -> None:
        rest = memoryview(data)
        while rest:
            if select.select([self._closing], [self._descriptor], [])[0]:
                raise BrokenPipeError
            with suppress(BlockingIOError):
                rest = rest[os.write(self._descriptor, rest) :]


def _try_terminal(stack: ExitStack, instrument: Instrument) -> str | None:
    """Serve on a raw pseudo-terminal until `stack` closes. Return its path, if there is one."""
    if sys.platform == "win32":
        return None
    try:
        import tty

        ours, theirs = os.openpty()
    except (ImportError, AttributeError, OSError):
        return None
    stack.callback(os.close, ours)
    # Holding the client's end open keeps the port alive between clients, as a UART is.
    stack.callback(os.close, theirs)
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    closing, closer = map(stack.enter_context, socket.socketpair())
    stream = _Terminal(ours, closing)
    thread = threading.Thread(target=_converse, args=(instrument, stream), daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(closer.close)
    return os.ttyname(theirs)
