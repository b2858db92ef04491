"""A generator that is wrong or late and relays that are slow, on a clock that only sleeps move."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from station.sim.model import rig as rig_module
from station.sim.options import GENERATORS
from tests.sim.boards import Clock
from tests.sim.clients import FS_HZ, LSB_V, Client, phasors_v
from tests.sim.served import exchange

ONE_VOLT = "OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS 1;:OUTP ON"
# The filter's step response is half way up after this long.
FILTER_DELAY_S = 0.11e-3


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(rig_module, "time", clock := Clock())
    return clock


@contextmanager
def wired(**options):
    with BenchServer(BenchOptions(link="visa", channels=1, **options)) as bench:
        clients = {role: Client(address) for role, address in bench.addresses.items()}
        try:
            yield SimpleNamespace(bench=bench, **clients)
        finally:
            for client in clients.values():
                client.__exit__()


def meter_v(rig):
    return pytest.approx(float(rig.meter.ask("MEAS:VOLT:DC?")), abs=2e-5)


def crossings_s(rig, duration_s):
    """Capture, and return when the input crossed 0.5 V."""
    (codes,) = rig.daq.capture(round(duration_s * FS_HZ))
    times_s = np.flatnonzero(np.diff(codes * LSB_V > 0.5)) / FS_HZ - FILTER_DELAY_S
    return pytest.approx(times_s.tolist(), abs=1e-4)


def sine_commands(model):
    """Return those for 2 Vpp at 200 Hz on 0.5 V, and for the output off."""
    if model == "siglent-sdg":
        return "C1:OUTP LOAD,HZ;:C1:BSWV FRQ,200,AMP,2,OFST,0.5;:C1:OUTP ON", "C1:OUTP OFF"
    load = "IMP" if model == "tektronix-afg3000" else "LOAD"
    return f"OUTP:{load} INF;:FREQ 200;:VOLT 2;:VOLT:OFFS 0.5;:OUTP ON", "OUTP OFF"


@pytest.mark.parametrize("model", GENERATORS)
def test_level_errors_show_in_the_output_and_not_in_the_settings(model):
    on, off = sine_commands(model)
    errors = {"generator_gain_error_pct": 5, "generator_offset_error_v": -0.02}
    with wired(generator=model, paced=False, **errors) as rig:
        rig.generator.do(on)
        assert meter_v(rig) == 0.5 * 1.05 - 0.02
        assert abs(phasors_v(rig.daq.capture(2440), 200)) == pytest.approx(1.05, rel=0.004)
        if model == "siglent-sdg":
            assert "OFST,0.5V" in rig.generator.ask("C1:BSWV?")
        else:
            assert float(rig.generator.ask("VOLT:OFFS?")) == 0.5
        rig.generator.do(off)
        assert meter_v(rig) == 0


@pytest.mark.parametrize("model", GENERATORS)
def test_opc_waits_for_the_output_but_not_for_its_settling(clock, model):
    with wired(generator=model, generator_on_delay_s=0.3, generator_settle_s=0.1) as rig:
        assert rig.generator.ask(sine_commands(model)[0] + ";*OPC?") == "1"
        assert clock.now_s == pytest.approx(0.3)
        assert meter_v(rig) == 0
        clock.sleep(0.101)
        assert meter_v(rig) == 0.5


def test_other_instruments_answer_while_opc_waits(clock):
    def sleep(duration_s):
        answers.append(rig.switch.ask("*OPC?"))
        clock.now_s += duration_s

    answers, clock.sleep = [], sleep
    with wired(generator_on_delay_s=0.25) as rig:
        assert rig.generator.ask("OUTP ON;*OPC?") == "1"
    assert answers == ["1"]


def test_only_switching_on_has_the_on_delay(clock):
    with wired(generator_on_delay_s=0.05, generator_settle_s=0.01) as rig:
        assert rig.generator.ask(ONE_VOLT + ";:OUTP?") == "1"
        assert crossings_s(rig, 0.1) == [0.06]
        rig.generator.do("VOLT:OFFS 0")
        assert crossings_s(rig, 0.1) == [0.01]
        for line in ("OUTP OFF", ONE_VOLT, "OUTP OFF"):
            rig.generator.do(line)
        assert crossings_s(rig, 0.1) == []


def test_noise_comes_on_with_the_output():
    with wired(generator_on_delay_s=0.02) as rig:
        rig.generator.do("FUNC NOIS;:VOLT 2;:OUTP ON")
        (codes,) = rig.daq.capture(2000)
    assert np.argmax(np.abs(codes) > 8) == pytest.approx(0.02 * FS_HZ, abs=3)


def test_a_relay_moves_late_and_keeps_its_own_time(clock):
    with wired(relay_settle_s=0.03, generator_settle_s=0.01) as rig:
        assert rig.switch.ask("ROUT:OPEN (@101);CLOS? (@101);*OPC?") == "0;1"
        rig.generator.do(ONE_VOLT)
        assert clock.now_s == 0
        assert crossings_s(rig, 0.05) == [0.01, 0.03]


def test_the_supply_relay_is_late_too(clock):
    with wired(relay_settle_s=0.03) as rig:
        rig.daq.do("ACQ:POIN 7")
        for line, before, after in (("OPEN", b"7\n", b""), ("CLOS", b"", b"1024\n")):
            rig.switch.do(f"ROUT:{line} (@201)")
            clock.sleep(0.029)
            assert exchange(rig.bench, b"ACQ:POIN?\n") == before
            clock.sleep(0.002)
            assert exchange(rig.bench, b"ACQ:POIN?\n") == after


def test_unpaced_nothing_is_late(clock):
    with wired(paced=False, generator_on_delay_s=1, generator_settle_s=1, relay_settle_s=1) as rig:
        assert rig.generator.ask(ONE_VOLT + ";*OPC?") == "1"
        assert meter_v(rig) == 1
        rig.switch.do("ROUT:OPEN (@101)")
        assert rig.daq.capture(64) == pytest.approx(0, abs=5)
    assert clock.now_s == 0
