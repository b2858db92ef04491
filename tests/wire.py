"""A tap on the cable between the station and an instrument, which can spoil what passes."""

import os
import re
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

TIMEOUT_S = 0.4
"""The fixture's `timeout_s` that the slow faults are sized for."""
_TOO_LONG_S = 1.2


def close_midway(send, reply):
    send(reply[: len(reply) // 2])
    raise ConnectionError


def silence(send, reply):
    pass


def late(send, reply):
    time.sleep(_TOO_LONG_S)
    send(reply)


def trickle(send, reply):
    """Never pause for as long as a timeout, and never finish."""
    for byte in reply.replace(b"\n", b" ")[:100].ljust(100):
        send(bytes([byte]))
        time.sleep(TIMEOUT_S / 8)


def short(send, reply):
    send(reply[: len(reply) // 2] + reply[len(reply) // 2 + 2 :])


def long(send, reply):
    send(reply[: len(reply) // 2] + b"\x07\x01" + reply[len(reply) // 2 :])


def garbled(send, reply):
    middle = len(reply) // 2
    send(reply[:middle] + bytes([reply[middle] ^ 0x84]) + reply[middle + 1 :])


def gigabytes(send, reply):
    send(b"#9999999999" + reply)


def twice(send, reply):
    send(reply + reply)


def says(text):
    return lambda send, reply: send(text + b"\n")


REPLY_FAULTS = (close_midway, silence, late, trickle, short, long, garbled, gigabytes, twice)


@dataclass
class Rule:
    pattern: bytes
    on_reply: object
    instead: bytes | None
    skip: int
    times: float


class Tap:
    """Listens in place of the SCPI instrument at `address`, one command a line."""

    def __init__(self, address):
        self._upstream = _socket_of(address)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.address = address.replace(str(self._upstream[1]), str(self.port))
        self.rules, self.heard, self.greeting, self.spoilt = [], [], b"", 0
        self._clients = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for link in (self._server, *self._clients):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def spoil(self, pattern, on_reply=None, *, instead=None, skip=0, times=1):
        """Spoil the reply to a matching command, or put `instead` in place of the match."""
        self.rules.append(Rule(pattern, on_reply, instead, skip, times))

    def as_serial_port(self):
        """Return the path of a pseudo-terminal, which vanishes if a fault closes the link."""
        import tty

        ours, theirs = os.openpty()
        tty.setraw(theirs)

        def attend():
            with (
                os.fdopen(theirs),
                os.fdopen(ours, "rb") as lines,
                os.fdopen(os.dup(ours), "wb") as out,
            ):
                self._relay(lines, lambda data: (out.write(data), out.flush()))

        threading.Thread(target=attend, daemon=True).start()
        return os.ttyname(theirs)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._server.accept()
                self._clients.add(client)
                threading.Thread(target=self._attend, args=(client,), daemon=True).start()

    def _attend(self, client):
        with client, client.makefile("rb") as lines:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._relay(lines, client.sendall)
        self._clients.discard(client)

    def _relay(self, lines, send):
        with (
            suppress(OSError),
            socket.create_connection(self._upstream, 10) as upstream,
            upstream.makefile("rb") as replies,
        ):
            upstream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            send(self.greeting)
            for line in lines:
                self.heard.append(line.decode().strip())
                rule = self._due(line)
                if rule and rule.instead is not None:
                    line = re.sub(rule.pattern, rule.instead, line)
                upstream.sendall(line)
                if b"?" in line:
                    reply = _read_reply(replies)
                    rule.on_reply(send, reply) if rule and rule.on_reply else send(reply)

    def _due(self, line):
        for rule in self.rules:
            if rule.times and re.search(rule.pattern, line):
                rule.skip -= 1
                if rule.skip < 0:
                    rule.times -= 1
                    self.spoilt += 1
                    return rule
        return None


def _read_reply(replies):
    reply = replies.read(1)
    if reply == b"#":
        reply += replies.read(1)
        reply += replies.read(int(reply[1:]))
        reply += replies.read(int(reply[2:]))
    return reply + replies.readline()


def ask(address, query):
    """Ask an instrument directly, as someone looking at its front panel would."""
    with socket.create_connection(_socket_of(address), 5) as link, link.makefile() as replies:
        link.sendall(f"{query}\n".encode())
        return replies.readline().strip()


def _socket_of(address):
    return "127.0.0.1", int(re.findall(r"\d+", address)[-1])
