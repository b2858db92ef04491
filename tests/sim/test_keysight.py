"""The generator's dialect, against SCPI's rules and clients that we did not write."""

import math
from contextlib import closing

import pytest
import pyvisa

from tests.sim.clients import Client, phasors_v
from tests.support import unavailable


def numbers(client, query):
    return [float(text) for text in client.ask(query).split(";")]


@pytest.mark.parametrize(
    "command",
    [
        "FREQ 762.939453125",
        ":SOURce1:FREQuency 7.62939453125E+2",
        "sour:frequency\t+762.939453125 \r",
        "SOUR1:FREQ .762939453125 kHz",
        "SOUR1:VOLT 1;*WAI;FREQ 762.939453125",
        "VOLT:OFFS 0;:FREQ 762.939453125",
    ],
)
def test_every_spelling_of_a_command_works(generator, command):
    generator.do(command)
    assert numbers(generator, "FREQ?") == [762.939453125]


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("FREQU 5", -113),
        ("FRE 5", -113),
        ("BOGUS?", -113),
        ("VOLT:OFFS 0;FREQ 5", -113),
        ("SOUR1:VOLT 1;SOUR1:FREQ 5", -113),
        ("SOUR2:FREQ 5", -114),
        ("FREQ", -109),
        ("FREQ 5,6", -108),
        ("*RST 1", -108),
        ("FREQ nan", -104),
        ("FREQ 5 V", -131),
        ("FUNC SINE", -224),
        ("OUTP MAYBE", -224),
        ("FRÉQ 5", -113),
        ("X" * 2**21, -363),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_command_queues_an_error_and_changes_nothing(generator, command, code):
    assert generator.errors(command) == [code]
    assert numbers(generator, "FREQ?;OUTP?") == [1000, 0]


@pytest.mark.parametrize(
    ("setup", "header", "sent", "kept"),
    [
        ("", "FREQ", "1e9", 20e6),
        ("FUNC RAMP", "FREQ", "1e6", 200e3),
        ("", "FREQ", "-1", 1e-6),
        ("", "VOLT", "11", 10),
        ("OUTP:LOAD INF", "VOLT", "1e999", 20),
        ("VOLT 4", "VOLT:OFFS", "-4", -3),
        ("VOLT:OFFS 4", "VOLT", "4", 2),
        ("VOLT 4;FUNC DC", "VOLT:OFFS", "6", 5),
        ("SUM:AMPL 100;STAT ON", "VOLT", "6", 5),
        ("", "FUNC:PULS:TRAN:BOTH", "5e-6", 1e-6),
        ("", "OUTP:LOAD", "1e5", 1e4),
    ],
)
def test_a_value_out_of_range_is_clamped_and_reported(generator, setup, header, sent, kept):
    generator.do(setup)
    assert generator.errors(f"{header} {sent}") == [-222]
    assert numbers(generator, f"{header}?") == [pytest.approx(kept)]


def test_a_shape_that_cannot_keep_the_frequency_moves_it(generator):
    assert generator.errors("FREQ 1 MHz;FUNC RAMP") == [-221]
    assert numbers(generator, "FREQ?;FREQ? MIN") == [200e3, 1e-6]


def test_changing_the_load_rescales_the_voltages_silently(generator):
    generator.do("VOLT 1;VOLT:OFFS 0.25;:OUTP:LOAD INF")
    assert numbers(generator, "VOLT?;VOLT:OFFS?;:OUTP:LOAD?") == [2, 0.5, 9.9e37]


@pytest.mark.parametrize(
    ("command", "vpp"),
    [
        ("VOLT:UNIT VRMS;:VOLT 1", 2 * math.sqrt(2)),
        ("FUNC SQU;VOLT 1 VRMS", 2),
        ("FUNC RAMP;VOLT 500 mVrms", math.sqrt(3)),
        ("VOLT:UNIT DBM;:VOLT 10", 2),
    ],
)
def test_amplitude_units(generator, command, vpp):
    generator.do(command)
    assert numbers(generator, "VOLT:UNIT VPP;:VOLT?") == [pytest.approx(vpp)]


def test_dbm_needs_a_load(generator):
    assert generator.errors("OUTP:LOAD INF;:VOLT:UNIT DBM") == [-221]
    assert generator.ask("VOLT:UNIT?") == "VPP"


def test_reset_restores_the_settings_and_keeps_the_errors(generator):
    generator.do("FUNC SQU;OUTP ON;OUTP:LOAD INF;:ROSC:SOUR EXT;:SUM:STAT ON")
    state = "FUNC?;OUTP?;SUM:STAT?;:ROSC:SOUR:CURR?"
    assert generator.ask(state) == "SQU;1;1;EXT"
    assert generator.errors("BOGUS;*RST") == [-113]
    assert generator.ask(state) == "SIN;0;0;INT"
    assert numbers(generator, "VOLT?;OUTP:LOAD?") == [0.1, 50]


def test_the_status_registers_follow_the_errors(generator):
    assert numbers(generator, "BOGUS;FREQ 1e9;*STB?;*ESR?;*ESR?") == [4, 32 + 16, 0]
    assert generator.ask("*CLS;*STB?;*OPC?;SYST:ERR?") == '+0;1;+0,"No error"'
    assert generator.errors("BOGUS;" * 30) == [-113] * 19 + [-350]


def test_state_is_shared_and_outlives_a_connection(bench, generator):
    with Client(bench.addresses["generator"]) as other:
        assert other.ask("FREQ 123;BOGUS;*OPC?") == "1"
    assert numbers(generator, "FREQ?") == [123]
    assert generator.errors("") == [-113]


def test_pyvisa_opens_the_address(bench):
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(bench.addresses["generator"], read_termination="\n") as resource:
        assert resource.query("*IDN?").split(",")[1] == "33511B"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_it(bench, daq):
    try:
        from pymeasure.instruments.agilent import Agilent33500
    except ImportError:
        unavailable("needs PyMeasure")
    settings = {
        "output_load": 50,
        "amplitude_unit": "VPP",
        "shape": "PULS",
        "frequency": 100,
        "amplitude": 1,
        "offset": 0.25,
        "square_dutycycle": 40,
        "ramp_symmetry": 30,
        "pulse_dutycycle": 50,
        "pulse_transition": 1e-6,
        "output": True,
    }
    instrument = Agilent33500(
        bench.addresses["generator"], visa_library="@py", read_termination="\n"
    )
    with closing(instrument.adapter):
        for name, value in settings.items():
            setattr(instrument.ch_1, name, value)
        assert {name: getattr(instrument, name) for name in settings} == pytest.approx(settings)
        assert instrument.check_errors() == []
    assert abs(phasors_v(daq.capture(488), 100)) == pytest.approx(4 / math.pi, rel=0.005)
