import pytest

from drivers import InstrumentError, UnsupportedError, Waveform
from drivers.catalog import identify_generator
from drivers.generators.keysight_33500 import Keysight33500
from tests.drivers.scripted import conversation

IDENTITY = "Agilent Technologies,33510B,MY52201807,3.05-1.19-2.00-52-00"
NO_ERROR = ("SYST:ERR?", '+0,"No error"')
OFF = ("OUTP1 OFF", ("OUTP1?", "0"))
ON = (NO_ERROR, "OUTP1 ON", ("OUTP1?", "1"))
SINE = Waveform("sine", 762.939453125, 2.0)
SET_SINE = (
    *OFF,
    "OUTP1:LOAD INF",
    "SOUR1:VOLT:UNIT VPP",
    "SOUR1:SUM:STAT OFF",
    "SOUR1:VOLT:OFFS 0",
    "SOUR1:FUNC SIN",
    "SOUR1:FREQ 762.939453125",
    "SOUR1:VOLT 2",
    ("OUTP1:LOAD?", "+9.9000000000000E+37"),
    ("SOUR1:VOLT:UNIT?", "VPP"),
    ("SOUR1:SUM:STAT?", "0"),
    ("SOUR1:VOLT:OFFS?", "+0.0000000000000E+00"),
    ("SOUR1:FUNC?", "SIN"),
    ("SOUR1:FREQ?", "+7.6293945312500E+02"),
)
READ_AMPLITUDE = ("SOUR1:VOLT?", "+2.0000000000000E+00")


def test_start_switches_off_before_it_resets():
    with conversation(
        ("*IDN?", IDENTITY),
        *OFF,
        "*RST",
        "*CLS",
        ("*OPC?", "1"),
        "ROSC:SOUR INT",
        ("ROSC:SOUR?", "INT"),
        NO_ERROR,
    ) as link:
        assert Keysight33500(link).start() == IDENTITY


def test_load_comes_before_amplitude_and_output_after_every_read_back():
    with conversation(*SET_SINE, READ_AMPLITUDE, *ON) as link:
        Keysight33500(link).apply(SINE)


def test_a_new_frequency_is_all_that_is_sent():
    with conversation(
        *SET_SINE, READ_AMPLITUDE, *ON, "SOUR1:FREQ 1000", ("SOUR1:FREQ?", "+1.0E+03")
    ) as link:
        generator = Keysight33500(link)
        generator.apply(SINE)
        generator.apply(SINE)
        generator.apply(Waveform("sine", 1000, 2.0))


def test_a_clamped_amplitude_leaves_the_output_off():
    with (
        conversation(*SET_SINE, ("SOUR1:VOLT?", "+1.5E+00")) as link,
        pytest.raises(InstrumentError, match=r"SOUR1:VOLT as \+1.5E\+00, not 2"),
    ):
        Keysight33500(link).apply(SINE)


def test_a_queued_error_is_raised_in_the_instruments_words():
    with (
        conversation(("SYST:ERR?", '-221,"Settings conflict"'), NO_ERROR) as link,
        pytest.raises(InstrumentError, match="Settings conflict"),
    ):
        Keysight33500(link).verify()


def test_a_lost_reference_is_noticed():
    with (
        conversation(NO_ERROR, ("ROSC:SOUR:CURR?", "INT")) as link,
        pytest.raises(InstrumentError, match="10 MHz reference"),
    ):
        Keysight33500(link, external_reference=True).verify()


@pytest.mark.parametrize(
    ("waveform", "load_ohm", "complaint"),
    [
        (Waveform("square", 763, 1, edge_s=2e-6), 50, "edge of 2e-06 s"),
        (Waveform("sine", 763, 10.2), 50, "limit is 5 V"),
        (Waveform("dc", offset_v=-10.5), float("inf"), "limit is 10 V"),
    ],
)
def test_what_the_model_cannot_do_is_refused_with_nothing_sent(waveform, load_ohm, complaint):
    with conversation() as link, pytest.raises(UnsupportedError, match=complaint):
        Keysight33500(link, load_ohm=load_ohm).check(waveform)


def test_the_model_is_picked_from_its_identity():
    with conversation(("*IDN?", "Keysight Technologies,33622A,MY1,A.02")) as link:
        assert identify_generator(link) is Keysight33500


def test_another_instrument_is_not_driven():
    with (
        conversation(("*IDN?", "Keysight Technologies,E36312A,MY1,2.1")) as link,
        pytest.raises(UnsupportedError, match="E36312A"),
    ):
        identify_generator(link)
