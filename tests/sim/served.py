"""A bench on threads of this process, and whole conversations with it."""

import socket
from contextlib import contextmanager

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import TIMEOUT_S, Client, port_of


def exchange(bench, sent):
    """Send bytes to the board, and return all that it answers."""
    with socket.create_connection(
        ("127.0.0.1", port_of(bench.addresses["daq"])), TIMEOUT_S
    ) as link:
        link.sendall(sent)
        link.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: link.recv(65536), b""))


def command(bench, role, line):
    with Client(bench.addresses[role]) as client:
        client.do(line)


@contextmanager
def serving(board, *faults, level_v=1.0, **options):
    with BenchServer(BenchOptions(board=board, link="visa", paced=False, **options)) as bench:
        bench.load_board("SN1", faults)
        command(bench, "generator", f"OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS {level_v};:OUTP ON")
        yield bench
