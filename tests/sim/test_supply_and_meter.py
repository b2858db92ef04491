"""The bench supply and the meter, over the wire."""

import numpy as np
import pytest

from tests.sim.boards import board
from tests.sim.clients import Client
from tests.sim.served import command, exchange, serving


def ask(bench, role, line):
    with Client(bench.addresses[role]) as client:
        return [float(each) for each in client.ask(line).split(";")]


def measured(bench):
    return ask(bench, "supply", "MEAS:VOLT?;:MEAS:CURR:DC?")


def test_the_supply_starts_on_and_refuses_what_it_cannot_give():
    with serving("mcu") as bench, Client(bench.addresses["supply"]) as supply:
        assert len(supply.ask("*IDN?").split(",")) == 4
        assert ask(bench, "supply", "OUTP?;VOLT?;CURR?;*OPC?") == [1, 12, 1, 1]
        supply.do("VOLT 5;CURR 250 mA;OUTP OFF")
        assert supply.errors("VOLT 31;CURR -1;VOLT high;BOGUS") == [-222, -222, -224, -113]
        assert ask(bench, "supply", "OUTP?;VOLT?;CURR?") == [0, 5, 0.25]
        assert exchange(bench, b"id\r\n"), "USB powers this board"
        supply.do("*RST")
        assert measured(bench) == pytest.approx([12, 0], abs=0.005)


def test_boards_draw_120_ma_and_readings_scatter():
    currents_a = [board("daq", serial=f"SN{k}", channels=1).supply_current_a for k in range(20)]
    assert currents_a == pytest.approx([0.12] * 20, rel=0.05)
    assert 0.001 < np.std(currents_a) < 0.003
    with serving("daq") as bench:
        readings_a = ask(bench, "supply", ";:".join(["MEAS:CURR?"] * 100))
        assert np.mean(readings_a) == pytest.approx(currents_a[1], abs=1e-4)
        assert np.std(readings_a) == pytest.approx(1e-4, rel=0.3)
        bench.load_board("SN1", ["board current 3"])
        assert measured(bench) == pytest.approx([12, 3 * currents_a[1]], abs=0.005)
        assert exchange(bench, b"id\n")
        bench.load_board("SN1", ["board current 20"])
        assert measured(bench)[1] == pytest.approx(1, abs=0.001)
        assert exchange(bench, b"id\n") == b""


@pytest.mark.parametrize(
    ("role", "line", "volts", "amperes"),
    [
        ("supply", "OUTP OFF", 0, 0),
        ("supply", "VOLT 4.5", 4.5, 0.06),
        ("supply", "CURR 0.06", 4.5, 0.06),
        ("switch", "ROUT:OPEN (@201)", 12, 0),
    ],
)
def test_a_starved_board_is_silent_and_then_starts_afresh(role, line, volts, amperes):
    with serving("daq") as bench:
        assert exchange(bench, b"gain 8\n") == b"ok\r\n"
        command(bench, role, line)
        assert measured(bench) == pytest.approx([volts, amperes], rel=0.05, abs=0.004)
        assert exchange(bench, b"id\n") == b""
        command(bench, role, "*RST")
        assert exchange(bench, b"gain?\n") == b"gain 1\r\n"


@pytest.mark.parametrize(
    ("settings", "mean_v"),
    [
        ("FUNC DC;VOLT:OFFS -1.234567", -1.234567),
        ("FUNC SIN;VOLT 2", 1),
        ("FUNC SQU;VOLT 2;FUNC:SQU:DCYC 25", 0.5),
        ("FUNC RAMP;VOLT 2", 1),
        ("OUTP:LOAD 50;:VOLT:OFFS 1", 2),
        ("OUTP OFF", 0),
    ],
)
def test_the_meter_reads_the_true_mean(settings, mean_v):
    with serving("audio", level_v=1) as bench:
        command(bench, "generator", settings)
        command(bench, "meter", "*RST;*CLS")
        readings_v = ask(bench, "meter", ";:".join(["MEAS:VOLT:DC?", "MEAS:VOLT:DC? 10,1e-6"] * 20))
    assert np.mean(readings_v) == pytest.approx(mean_v, abs=2e-6)
    assert np.std(readings_v) == pytest.approx(3e-6, rel=0.4)
