import pytest

from drivers import InstrumentError, LinkError, Waveform
from drivers.generators.rigol_dg1000z import RigolDg1000z
from tests.drivers.scripted import conversation

IDENTITY = "Rigol Technologies,DG1062Z,DG1ZA000000001,00.01.03"
NO_ERROR = ("SYST:ERR?", '0,"No error"')
OFF = (":OUTP1 OFF", (":OUTP1?", "OFF"))
ON = (":OUTP1 ON", ("*OPC?", "1"), (":OUTP1?", "ON"))
RESET = (("*IDN?", IDENTITY), *OFF, "*RST", "*CLS", ("*OPC?", "1"))
HIGH_Z = ((":OUTP1:LOAD?", "9.900000E+37"), (":SOUR1:VOLT:UNIT?", "VPP"), (":OUTP1:POL?", "NORMAL"))
PLAIN = [(f":SOUR1:{mode}:STAT?", "OFF") for mode in ("SUM", "MOD", "SWE", "BURS")]
SEND_DC = (
    OFF[1],
    ":OUTP1:LOAD INF",
    ":SOUR1:VOLT:UNIT VPP",
    ":OUTP1:POL NORM",
    ":SOUR1:SUM:STAT OFF",
    ":SOUR1:FUNC DC",
    ":SOUR1:VOLT:OFFS 1.5",
    *HIGH_Z,
)


def test_a_fall_back_to_the_internal_clock_is_noticed():
    with (
        conversation(
            *RESET, ":ROSC:SOUR EXT", (":ROSC:SOUR?", "EXT"), NO_ERROR, (":ROSC:SOUR:CURR?", "INT")
        ) as link,
        pytest.raises(InstrumentError, match="10 MHz reference"),
    ):
        RigolDg1000z(link, external_reference=True).start()


def test_a_pulse_into_50_ohms_is_read_back_to_seven_digits():
    with conversation(
        OFF[1],
        ":OUTP1:LOAD 50",
        ":SOUR1:VOLT:UNIT VPP",
        ":OUTP1:POL NORM",
        ":SOUR1:SUM:STAT OFF",
        ":SOUR1:FUNC PULS",
        ":SOUR1:FREQ 762.939453125",
        ":SOUR1:FUNC:PULS:DCYC 50",
        ":SOUR1:FUNC:PULS:TRAN:LEAD 2e-05",
        ":SOUR1:FUNC:PULS:TRAN:TRA 2e-05",
        ":SOUR1:VOLT 3",
        ":SOUR1:VOLT:OFFS 0",
        (":OUTP1:LOAD?", "5.000000E+01"),
        (":SOUR1:VOLT:UNIT?", "VPP"),
        (":OUTP1:POL?", "NORMAL"),
        (":SOUR1:APPL?", '"PULSE,7.629395E+02,3.000000E+00,0.000000E+00,0.000000E+00"'),
        (":SOUR1:FUNC:PULS:DCYC?", "5.000000E+01"),
        (":SOUR1:FUNC:PULS:TRAN:LEAD?", "2.000000E-05"),
        (":SOUR1:FUNC:PULS:TRAN:TRA?", "2.000000E-05"),
        *PLAIN,
        *ON,
    ) as link:
        RigolDg1000z(link, load_ohm=50).apply(Waveform("square", 762.939453125, 3, edge_s=20e-6))


def test_a_level_is_read_from_the_summary_and_two_tones_follow_it():
    with conversation(
        *SEND_DC,
        (":SOUR1:APPL?", '"DC,DEF,DEF,1.500000E+00"'),
        *PLAIN,
        *ON,
        *OFF,
        ":SOUR1:FUNC SIN",
        ":SOUR1:FREQ 1200",
        ":SOUR1:VOLT 1",
        ":SOUR1:VOLT:OFFS 1.5",
        ":SOUR1:SUM:INT:FUNC SIN",
        ":SOUR1:SUM:INT:FREQ 1500",
        ":SOUR1:SUM:AMPL 100",
        ":SOUR1:SUM:STAT ON",
        *HIGH_Z,
        (":SOUR1:APPL?", '"SIN,1.200000E+03,1.000000E+00,1.500000E+00,0.000000E+00"'),
        (":SOUR1:SUM:INT:FUNC?", "SIN"),
        (":SOUR1:SUM:INT:FREQ?", "1.500000E+03"),
        (":SOUR1:SUM:AMPL?", "1.000000E+02"),
        (":SOUR1:SUM:STAT?", "ON"),
        *ON,
    ) as link:
        generator = RigolDg1000z(link)
        generator.apply(Waveform("dc", offset_v=1.5))
        generator.apply(Waveform("sine", 1200, 2, 1.5, second_hz=1500))


def test_a_summary_that_is_cut_short_is_a_fault_of_the_link():
    with conversation(*SEND_DC, (":SOUR1:APPL?", '"DC,DEF')) as link, pytest.raises(LinkError):
        RigolDg1000z(link).apply(Waveform("dc", offset_v=1.5))
