from unittest.mock import Mock

import numpy as np
import pytest

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import FS_HZ, Client, phasors_v

POINTS = 1024
TONE_HZ = FS_HZ * 41 / POINTS


@pytest.fixture(scope="module")
def bench():
    with BenchServer(BenchOptions(daq="keysight-u2300", paced=False)) as bench:
        yield bench


@pytest.fixture
def daq(bench):
    with Client(bench.addresses["daq"]) as client:
        client.do(f"*RST;*CLS;ACQ:SRAT {FS_HZ};POIN {POINTS}")
        yield client


def drive(bench, settings):
    with Client(bench.addresses["generator"]) as generator:
        generator.do(f"*RST;OUTP:LOAD INF;:ROSC:SOUR EXT;:{settings};:OUTP ON")


def words(daq, *inputs):
    daq.do(f"ROUT:SCAN (@{','.join(map(str, inputs))});:DIG")
    while daq.ask("WAV:COMP?") == "NO":
        pass
    daq.write("WAV:DATA?")
    length = 2 * len(inputs) * POINTS
    assert daq.wire.read(10) == b"#8%08d" % length
    data = daq.wire.read(length)
    assert daq.ask("*OPC?") == "1", "nothing follows a block"
    return np.frombuffer(data, "<i2").reshape(POINTS, -1).T


@pytest.mark.parametrize(("burst", "step_s"), [("OFF", 1 / (4 * FS_HZ)), ("ON", 1e-6)])
def test_each_input_of_the_scan_is_converted_later_than_the_last(bench, daq, burst, step_s):
    """Reversing the scan cancels the filters' own phases, and doubles the multiplexer's."""
    drive(bench, f"FREQ {TONE_HZ};:VOLT 4")
    daq.do(f"ROUT:CHAN:RANG 2.5,(@101:104);:ACQ:BURS {burst}")
    forwards = phasors_v(words(daq, 101, 102, 103, 104), TONE_HZ)
    backwards = phasors_v(words(daq, 104, 103, 102, 101), TONE_HZ)[::-1]
    ratios = forwards / backwards
    lags_s = np.angle(ratios / ratios[0]) / 2 / (2 * np.pi * TONE_HZ)
    assert lags_s == pytest.approx(step_s * np.arange(4), abs=0.02e-6)


def test_words_give_volts_by_the_formulas_of_the_users_guide(bench, daq):
    drive(bench, "FUNC DC;:VOLT:OFFS 1.5")
    daq.do("ROUT:CHAN:POL UNIP, (@102);RANG 5,(@102)")
    bipolar, unipolar, unwired = words(daq, 101, 102, 164).mean(axis=1) / 2**16
    assert [2 * bipolar * 10, (unipolar + 0.5) * 5, unwired] == pytest.approx(
        [1.5, 1.5, 0], abs=0.015
    )


def test_a_command_discards_an_unread_lf_and_queues_an_error(monkeypatch):
    monkeypatch.setattr("station.sim.instruments.u2300.threading.Timer", Mock())
    with (
        BenchServer(BenchOptions(daq="keysight-u2300-lf", paced=False)) as bench,
        Client(bench.addresses["daq"]) as daq,
    ):
        daq.do(f"ACQ:POIN {POINTS}")
        words(daq, 101)
        assert daq.errors("*OPC") == [-410]


def test_the_sample_rate_is_the_one_that_is_set(bench, daq):
    drive(bench, "FREQ 1000;:VOLT 4")
    daq.do("ACQ:SRAT 32000")
    assert np.abs(np.fft.rfft(words(daq, 101)[0])).argmax() == POINTS * 1000 / 32000


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("ROUT:ENAB ON,(@101)", -113),
        ("ROUT:SCAN (@165)", -222),
        ("ROUT:SCAN 101", -102),
        ("ROUT:CHAN:RANG 2.5 (@101)", -109),
        ("ROUT:CHAN:RANG 3,(@101)", -222),
        ("ROUT:CHAN:STYP RSE,(@101)", -224),
        ("ROUT:CHAN:STYP DIFF,(@133)", -221),
        ("ACQ:SRAT 2", -222),
        ("ROUT:SCAN (@101:121);:DIG", -221),
        ("TRIG:SOUR EXTD;:DIG;:WAV:DATA?", -221),
    ],
)
def test_a_wrong_command_queues_an_error(daq, line, code):
    assert daq.errors(line) == [code]
