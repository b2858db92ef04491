"""Bare clients of the bench, which share no code with it or with the drivers."""

import socket
import zlib
from contextlib import ExitStack

import numpy as np
import serial

FS_HZ = 48800
LSB_V = 5 / 4096
TIMEOUT_S = 20


def port_of(resource_name):
    return int(resource_name.split("::")[2])


class Client:
    def __init__(self, address):
        self._stack = ExitStack()
        if address.startswith("/"):
            self.wire = self._stack.enter_context(serial.Serial(address, timeout=TIMEOUT_S))
            return
        port = port_of(address) if "::" in address else int(address.rpartition(":")[2])
        link = self._stack.enter_context(socket.create_connection(("127.0.0.1", port), TIMEOUT_S))
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wire = self._stack.enter_context(link.makefile("rwb"))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def write(self, line):
        self.wire.write(line.encode() + b"\n")
        self.wire.flush()

    def ask(self, line):
        self.write(line)
        return self.wire.readline().decode().removesuffix("\n")

    def errors(self, line):
        """Send a line, and return the codes that it queued."""
        self.write(line)
        return list(iter(lambda: int(self.ask("SYST:ERR?").split(",")[0]), 0))

    def do(self, line):
        assert self.errors(line) == []

    def capture(self, points):
        """Return channels × points of codes, having checked the block's framing."""
        self.write(f"ACQ:POIN {points}\nACQ:DATA?")
        assert self.wire.read(1) == b"#"
        block = self.wire.read(int(self.wire.read(int(self.wire.read(1)))))
        assert self.wire.read(1) == b"\n"
        assert block[-4:] == zlib.crc32(block[:-4]).to_bytes(4, "little")
        return np.frombuffer(block[:-4], "<i2").reshape(points, -1).T.astype(int)


def phasors_v(codes, frequency_hz):
    """Return each channel's complex peak at a frequency with whole cycles in the record."""
    turns = frequency_hz / FS_HZ * np.arange(codes.shape[-1])
    return 2 * LSB_V * (codes * np.exp(-2j * np.pi * turns)).mean(axis=-1)


def db(ratio):
    return 20 * np.log10(np.abs(ratio))
