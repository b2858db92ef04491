"""The AFG3000's dialect, against the commands of the vendor's own driver and examples."""

import math
import struct

import pytest

from tests.sim.generators import Wired


@pytest.fixture
def afg():
    return Wired("tektronix-afg3000")


@pytest.mark.parametrize(("load", "factor"), [("50", 2), ("INFINITY", 1)])
def test_the_vendors_order_of_work_makes_a_triangle(afg, load, factor):
    for header, value in {
        "OUTPUT1:IMPEDANCE": load,
        "SOURCE1:FREQUENCY:FIXED": "100.0",
        "SOURCE1:VOLTAGE:OFFSET": "0.5",
        "OUTPUT1:POLARITY": "NORM",
        "SOURCE1:FUNCTION:RAMP:SYMMETRY": "50.0",
        "SOURCE1:FUNCTION": "RAMP",
        "SOURCE1:VOLTAGE:AMPLITUDE": "2.0",
        "OUTPUT1:STATE": "1",
    }.items():
        assert afg.ask(f"{header}?")
        afg.do(f"{header} {value}")
    assert afg.ask("SOURCE2:BURST:STATE?;:SOURCE1:PHASE:INITIATE;*ESR?") == "0;0"
    assert afg.ask("SYSTEM:ERROR?") == '0,"No error"'
    assert afg.spectrum_v([0, 100]) / factor == pytest.approx([0.5, 8 / math.pi**2], rel=1e-4)


def test_a_high_impedance_and_four_digits(afg):
    afg.do("OUTP1:IMP INF", "SOURce1:VOLTage:LEVel:IMMediate:AMPLitude 1.23456VPP")
    assert afg.ask("OUTP1:IMP?") == "9.9E+37"
    assert float(afg.ask("SOUR1:VOLT:AMPL?")) == 1.235


def test_a_limit_clamps_the_high_level(afg):
    assert afg.errors("SOUR1:VOLT:LIM:HIGH 1;:SOUR1:VOLT:AMPL 3") == [-222]
    assert float(afg.ask("SOUR1:VOLT:HIGH?")) == 1


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("OUTP1:LOAD 50", -113),
        ("source1:output:impedance 50", -113),
        ("SOUR1:FUNC:SQU:DCYC 40", -113),
        ("SOUR1:SUM:STAT ON", -113),
        ("ROSC:SOUR:CURR?", -113),
        ("SOUR1:COMB:FEED CH2", -224),
        ("DATA:DEF EMEM,131073", -222),
        ("DATA:DATA EMEM,#13abc", -161),
        ("DATA:DATA EMEM,#9abc", -161),
        ("DATA:DATA EMEM,1,2", -104),
    ],
)
def test_a_wrong_command_queues_an_error(afg, command, code):
    assert afg.errors(command + " " * 9) == [code]


def test_noise_is_a_share_of_the_amplitude(afg):
    afg.do("SOUR3:POW 23", 'SOUR1:COMB:FEED "NOISe"', "OUTP1 ON")
    signal = afg.rig.generator.signal(1.0)
    rms_v = signal.noise_v_per_root_hz * math.sqrt(signal.noise_bandwidth_hz)
    assert rms_v == pytest.approx(0.23 / 4.6, rel=0.01)
    assert afg.ask("SOUR1:COMB:FEED?;FEED '';FEED?") == '"NOIS";""'


def test_a_block_can_hold_any_byte_and_arrive_in_pieces(afg):
    codes = (0x0A0A, 0x3B2C, 0x2C23, 0x310A)
    block = b"#18" + struct.pack(">4H", *codes)
    message = b":trace ememory," + block + b";:source1:function ememory;:output1 on\n"
    afg.exchange(*(bytes([byte]) for byte in message))
    afg.do("FREQ 100")
    assert afg.exchange(b"DATA:DATA? EMEM\n") == block + b"\n"
    assert afg.spectrum_v([0]) == pytest.approx([sum(codes) / 4 / 8191 - 1], abs=1e-3)


def test_a_held_point_leaves_images(afg):
    codes = [round(8191 * (1 + math.cos(2 * math.pi * point / 8))) for point in range(8)]
    afg.do(b"DATA EMEM,#216" + struct.pack(">8H", *codes), "FUNC EMEM;FREQ 100;:OUTP ON")
    held = [abs(math.sin(math.pi * n / 8)) / (math.pi * n / 8) for n in (1, 7, 9)]
    assert afg.spectrum_v([100, 700, 900, 300]) == pytest.approx([*held, 0], abs=1e-3)


def test_the_offset_does_nothing_on_the_dc_shape():
    tektronix = Wired("tektronix-afg3000")
    tektronix.do("OUTP:IMP INF", "FUNC DC", "VOLT:OFFS 2", "OUTP ON")
    assert float(tektronix.ask("VOLT:OFFS?")) == 2
    assert tektronix.spectrum_v([0]) == pytest.approx([0])
