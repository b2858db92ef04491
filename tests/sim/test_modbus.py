"""The Modbus emulator, as libmodbus's `mbpoll` sees it."""

import re
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from station.sim.instruments import modbus
from tests.sim.served import command, exchange
from tests.support import needs_pty, program

LINKS = ["socket", pytest.param("serial", marks=needs_pty)]


@contextmanager
def module(link, board="reference", level_v=-1.25, paced=False):
    with BenchServer(BenchOptions(board=board, daq="modbus", link=link, paced=paced)) as bench:
        command(bench, "generator", f"OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS {level_v};:OUTP ON")
        yield bench


def mbpoll(bench, *arguments):
    """Return the values that it prints, or else its complaint."""
    address = bench.addresses["daq"]
    if address.startswith("socket://"):
        link = ["-m", "tcp", "-p", address.rpartition(":")[2], "127.0.0.1"]
    else:
        link = ["-m", "rtu", "-P", "none", "-b", "115200", address]
    done = subprocess.run(
        [program("mbpoll"), "-1", *arguments, *link], capture_output=True, text=True, timeout=20
    )
    return [
        int(each) for each in re.findall(r"^\[\d+\]:.*?(-?\d+)\)?$", done.stdout, re.M)
    ] or done.stderr


@pytest.mark.parametrize("link", LINKS)
def test_mbpoll_reads_each_channel_and_is_refused_what_is_not_there(link):
    with module(link) as bench:
        # A quarter of the 5 V range of 12 signed bits, in input and in holding registers.
        assert mbpoll(bench, "-t", "3", "-c", "8") == pytest.approx([-1024] * 8, abs=20)
        assert mbpoll(bench, "-t", "4", "-r", "8") == pytest.approx([-1024], abs=20)
        assert "Illegal data address" in mbpoll(bench, "-t", "3", "-r", "8", "-c", "2")
        assert "Illegal function" in mbpoll(bench, "-t", "0")
        assert "timed out" in mbpoll(bench, "-t", "3", "-a", "2", "-o", "0.05")


def test_a_wide_code_takes_two_registers_with_the_high_word_first():
    with module("socket", board="audio") as bench:
        words = mbpoll(bench, "-t", "3:int", "-B", "-c", "2")
    # The inputs block DC, which leaves their offset and noise.
    assert all(0 < abs(each) < 2**16 for each in words)


def test_a_paced_module_holds_a_scan_until_the_next_is_done(monkeypatch):
    request = bytes.fromhex("0001 0000 0006 01 04 0000 0004")
    clock = SimpleNamespace(perf_counter=lambda: 100.0)
    monkeypatch.setattr(modbus, "time", clock)
    with module("visa", board="audio", paced=True) as bench:
        first = exchange(bench, request)
        assert exchange(bench, request) == first
        clock.perf_counter = lambda: 100.001
        assert exchange(bench, request) != first
