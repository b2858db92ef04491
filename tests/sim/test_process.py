"""The bench's life as a process."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from station.errors import StationError
from station.sim import BenchOptions, VirtualBench
from station.sim.links import open_link
from tests.console import STOP_SIGNALS, InConsole, signal_group
from tests.sim.clients import TIMEOUT_S, Client
from tests.support import ROOT

pytestmark = pytest.mark.system
each_signal = pytest.mark.parametrize("number", STOP_SIGNALS[:2], ids=lambda each: each.name)

STATION = """
import json, signal, sys
from station.sim import BenchOptions, VirtualBench
bench = VirtualBench(BenchOptions())
bench.start()
assert "numpy" not in sys.modules
for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM)):
    signal.signal(number, lambda *_: None)
print(json.dumps(bench.addresses), flush=True)
for line in sys.stdin:
    bench.load_board(line)
    print("loaded", flush=True)
"""
SERVER = """
import json
from station.sim import BenchOptions, serve
serve(BenchOptions(), "SN1", ["ch0 offset 1.25"], lambda at: print(json.dumps(at), flush=True))
print("returned")
"""


@contextmanager
def python(script, stdin=subprocess.PIPE):
    with (InConsole if sys.platform == "win32" else subprocess.Popen)(
        [sys.executable, "-c", script],
        cwd=ROOT,
        stdin=stdin,
        stdout=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
    ) as process:
        try:
            yield process, json.loads(process.stdout.readline())
        finally:
            process.kill()


@each_signal
def test_the_bench_survives_a_signal_but_not_its_station(number):
    with python(STATION) as (station, addresses), Client(addresses["generator"]) as generator:
        signal_group(station, number)
        station.stdin.write(b"SN1\n")
        assert station.stdout.readline().splitlines() == [b"loaded"]
        assert generator.ask("*OPC?") == "1"
        station.kill()
        assert generator.wire.read() == b""


@each_signal
def test_serve_runs_without_input_until_a_signal(number):
    with python(SERVER, subprocess.DEVNULL) as (server, addresses), Client(addresses["daq"]) as daq:
        assert daq.capture(64)[0].mean() == pytest.approx(1024, abs=4)
        daq.write("ACQ:POIN 65536\nACQ:DATA?")
        assert daq.wire.read(1) == b"#"
        server.send_signal(number)
        assert server.communicate(timeout=TIMEOUT_S)[0].splitlines() == [b"returned"]
        assert server.returncode == 0


def test_a_stray_package_is_ignored_and_the_seed_picks_the_board(tmp_path, monkeypatch, daq):
    (tmp_path / "station").mkdir()
    (tmp_path / "station" / "__init__.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    expected = daq.capture(64)
    for seed in (0, 1):
        options = BenchOptions(paced=False, seed=seed)
        with VirtualBench(options) as bench, Client(bench.addresses["daq"]) as other:
            bench.load_board("SN1")
            assert (other.capture(64) == expected).all() == (seed == 0)


def test_a_dead_bench_is_a_station_error():
    with VirtualBench(BenchOptions()) as bench:
        bench._child.kill()
        with pytest.raises(StationError, match="has stopped"):
            bench.load_board("SN1")
        with pytest.raises(StationError, match="not running"):
            bench.load_board("SN1")


def test_a_bench_that_cannot_start_is_a_station_error(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with pytest.raises(StationError, match="could not start"):
        VirtualBench(BenchOptions()).start()


def test_a_wrong_fault_leaves_the_bench_running(bench, daq):
    with pytest.raises(ValueError, match="no channel 'ch9'"):
        bench.load_board("SN2", ["ch9 dead"])
    assert daq.ask("ACQ:BITS?") == "12"


def test_a_serial_link_is_a_socket_where_there_is_no_pty(monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    with open_link("serial", None) as address:
        assert address.startswith("socket://127.0.0.1:")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"generator": "keysight"}, "Did you mean 'keysight-33500'"),
        ({"daq": "x"}, "Choose from: scpi-board"),
        ({"link": "seriall"}, "Did you mean 'serial'"),
        ({"channels": 65}, "from 1 to 64"),
        ({"paced": "no"}, "true or false"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_wrong_options_are_refused_with_the_cure(options, advice):
    with pytest.raises(ValueError, match=advice):
        BenchOptions(**options)
