"""The DG1000Z's dialect, against its guide's figures and QCoDeS's driver."""

import math
import struct
from contextlib import closing

import pytest

from station.sim import BenchOptions, VirtualBench
from tests.sim.clients import Client, phasors_v
from tests.sim.generators import Wired
from tests.support import unavailable


@pytest.fixture
def rigol():
    return Wired("rigol-dg1000z")


def test_it_resets_to_5_vpp_which_is_10_at_the_board(rigol):
    rigol.do(":OUTP1:IMP INF", ":SOUR1:VOLT 1", "BOGUS;*RST", ":OUTPut1:STATe ON")
    assert rigol.ask(":SOUR1:APPL?") == '"SIN,1.000000E+03,5.000000E+00,0.000000E+00,0.000000E+00"'
    assert (rigol.ask(":OUTP1:LOAD?"), rigol.ask(":OUTP1?")) == ("5.000000E+01", "ON")
    assert rigol.spectrum_v([1000]) == pytest.approx([5.0], rel=1e-4)


@pytest.mark.parametrize(
    ("command", "query", "reply"),
    [
        (":SOURce1:FREQuency:FIXed 762.939453125", ":FREQ?", "7.629395E+02"),
        (":OUTPut1:IMPedance INFinity", ":OUTP1:LOAD?", "9.900000E+37"),
        (":SOURce1:VOLTage:LEVel:IMMediate:AMPLitude 500mVpp", ":VOLT?", "5.000000E-01"),
        (":SOURce1:FUNCtion:SHAPe PULSe", ":SOUR1:FUNC?", "PULS"),
        (":FUNC:PULS:TRAN:BOTH 1us", ":SOUR1:PULSe:TRANsition:TRAiling?", "1.000000E-06"),
        (":FUNC:SQU:DCYC 20;:APPL:SQU 100,1", ":FUNC:SQU:DCYC?", "5.000000E+01"),
        (":SOUR1:APPL:DC DEF,DEF,1.5", ":SOUR1:APPL?", '"DC,DEF,DEF,1.500000E+00"'),
        (":ROSCillator:SOURce EXTernal", ":ROSC:SOUR:CURR?", "EXT"),
        (":SOUR2:FREQ 5", ":SOUR1:FREQ?", "1.000000E+03"),
        (":SOUR1:VOLT 11", ":SOUR1:VOLT?", "1.000000E+01"),
        (":FREQ 1e9;:FUNC RAMP", ":FREQ?", "1.000000E+06"),
        (":FUNC PULS;:FUNC:PULS:TRAN:LEAD 1", ":FUNC:PULS:TRAN:LEAD?", "3.125000E-04"),
    ],
)
def test_a_command_takes_effect_or_is_clamped_without_an_error(rigol, command, query, reply):
    rigol.do(command)
    assert rigol.ask(query) == reply


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":SOUR1:FUNC:PULS:TRAN:BOTH?", -113),
        (":SOUR1:SUM:SOUR INT", -113),
        (":SOUR3:FREQ 5", -114),
        (":SOUR1:APPL:SQU 1,2,0,0,0", -108),
        (":SOUR1:APPL:SQU 5,many", -104),
        (":SOUR1:DATA VOLATILE,0,1", -222),
        (":SOUR1:DATA VOLATILE,0,0,0,0,0,0,0,2", -222),
    ],
)
def test_a_wrong_command_queues_an_error_and_changes_nothing(rigol, command, code):
    before = rigol.ask(":APPL?")
    assert rigol.errors(command) == [code]
    assert rigol.ask(":APPL?") == before


def test_an_error_is_worded_as_in_the_guide(rigol):
    assert rigol.ask("BOGUS;:SYST:ERR?") == '-113,"Undefined header; keyword cannot be found"'


def test_a_summed_tone_is_a_share_of_the_main_wave(rigol):
    rigol.do(":APPL:SIN 1200,1", ":SUM:INT:FREQ 1500", ":SUM:AMPL 50", ":SUM ON", ":OUTP ON")
    assert rigol.spectrum_v([1200, 1500]) == pytest.approx([1, 0.5], rel=1e-4)


@pytest.mark.parametrize(
    "upload",
    [
        b":SOUR1:DATA VOLATILE,1,1,1,1,-1,-1,-1,-1",
        b":SOUR1:TRACe:DATA:DAC VOLATILE,#216" + struct.pack("<8H", *[16383] * 4, *[0] * 4),
    ],
)
def test_a_table_is_played_at_once(rigol, upload):
    rigol.do(":VOLT 1", ":OUTP ON", upload)
    assert rigol.spectrum_v([1000, 3000]) == pytest.approx([4 / math.pi, 4 / math.pi / 3], rel=1e-3)


def test_qcodes_drives_it():
    try:
        from qcodes.instrument_drivers.rigol import RigolDG1062
    except ImportError:
        unavailable("needs QCoDeS")
    options = BenchOptions(generator="rigol-dg1000z", link="visa", paced=False)
    with (
        VirtualBench(options) as bench,
        closing(RigolDG1062("rigol", bench.addresses["generator"], visalib="@py")) as rigol,
        Client(bench.addresses["daq"]) as daq,
    ):
        channel = rigol.channels[0]
        channel.impedance("HighZ")
        channel.apply(waveform="PULS", freq=200, ampl=2, offset=0.25, phase=0)
        channel.freq(100)
        channel.duty_cycle(25)
        channel.state("ON")
        assert channel.current_waveform() == {
            "waveform": "PULS",
            "freq": 100,
            "ampl": 2,
            "offset": 0.25,
            "phase": 0,
        }
        assert (channel.impedance(), channel.state()) == ("HighZ", "ON")
        assert rigol.ask(":SYST:ERR?") == '0,"No error"'
        first_v = 4 / math.pi * math.sin(math.pi / 4)
        assert abs(phasors_v(daq.capture(488), 100)) == pytest.approx(first_v, rel=0.005)
