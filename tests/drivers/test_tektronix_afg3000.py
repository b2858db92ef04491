import math
import struct

import pytest

from drivers import InstrumentError, LinkError, UnsupportedError, Waveform
from drivers.generators.tektronix_afg3000 import TektronixAfg3000
from tests.drivers.scripted import conversation

OFF = ("OUTP1:STAT OFF", ("OUTP1:STAT?", "0"))
ON = ("OUTP1:STAT ON", ("*OPC?", "1"), ("OUTP1:STAT?", "1"))
SCALE = "OUTP1:IMP?;:SOUR1:VOLT:UNIT?;:OUTP1:POL?"
WAVE = f"{SCALE};:SOUR1:FUNC:SHAP?;:SOUR1:FREQ:FIX?;:SOUR1:VOLT:AMPL?;:SOUR1:VOLT:OFFS?"
EVERYTHING = (
    f"{WAVE};:SOUR1:AM:STAT?;:SOUR1:FM:STAT?;:SOUR1:PM:STAT?;:SOUR1:PWM:STAT?;:SOUR1:FSK:STAT?"
    ";:SOUR1:BURS:STAT?;:SOUR1:FREQ:MODE?;:SOUR1:COMB:FEED?"
)
TWO_TONES = Waveform("sine", 1200, 4.5678, second_hz=1500)
# Four cycles and five, from code 0 to code 16382, high byte first.
BLOCK = b"#44096" + b"".join(
    struct.pack(">H", round(8191 * (1 + (math.sin(4 * angle) + math.sin(5 * angle)) / 2)))
    for angle in (2 * math.pi * point / 2048 for point in range(2048))
)
UPLOAD = (*OFF, "DATA:DEF EMEM,2048", (b"DATA:DATA EMEM," + BLOCK + b"\n", None))


def set_300_hz(shape, reported, feed='""'):
    return (
        OFF[1],
        "OUTP1:IMP INF;:SOUR1:VOLT:UNIT VPP;:OUTP1:POL NORM",
        f"SOUR1:FREQ:FIX 300;:SOUR1:FUNC:SHAP {shape};:SOUR1:VOLT:AMPL 4.5678;:SOUR1:VOLT:OFFS 0",
        (EVERYTHING, f"9.9E+37;VPP;NORM;{reported};3.0E+2;4.568E+0;0;0;0;0;0;0;0;CW;{feed}"),
    )


def started(model):
    with conversation(
        ("*IDN?", f"TEKTRONIX,{model},C100101,SCPI:99.0 FV:1.0"),
        *OFF,
        "*RST",
        "*CLS",
        ("*OPC?", "1"),
        "SOUR:ROSC:SOUR EXT",
        ("SOUR:ROSC:SOUR?", "EXT"),
        ("SYST:ERR?", '0,"No error"'),
    ) as link:
        (generator := TektronixAfg3000(link, external_reference=True)).start()
    return generator


def test_two_tones_are_one_table_that_is_sent_once():
    with conversation(
        *UPLOAD,
        ("DATA:DATA? EMEM", BLOCK + b"\n"),
        *set_300_hz("EMEM", "EMEM"),
        *ON,
        (WAVE, "9.9E+37;VPP;NORM;EMEM;3.0E+2;4.568E+0;0.0E+0"),
        "SOUR1:VOLT:AMPL 4.8",
        ("*OPC?", "1"),
        ("SOUR1:VOLT:AMPL?", "4.8E+0"),
    ) as link:
        generator = TektronixAfg3000(link)
        generator.apply(TWO_TONES)
        generator.apply(Waveform("sine", 1200, 4.8, second_hz=1500))


def test_a_dc_level_is_a_flat_table_at_the_least_amplitude():
    flat = b"#216" + struct.pack(">H", 8191) * 8
    with conversation(
        *(*OFF, "DATA:DEF EMEM,8", (b"DATA:DATA EMEM," + flat + b"\n", None)),
        ("DATA:DATA? EMEM", flat + b"\n"),
        OFF[1],
        "OUTP1:IMP INF;:SOUR1:VOLT:UNIT VPP;:OUTP1:POL NORM",
        "SOUR1:FREQ:FIX 1000;:SOUR1:FUNC:SHAP EMEM;:SOUR1:VOLT:AMPL 0.02",
        "SOUR1:VOLT:OFFS 2",
        (EVERYTHING, '9.9E+37;VPP;NORM;EMEM;1.0E+3;2.0E-2;2.0E+0;0;0;0;0;0;0;CW;""'),
        *ON,
    ) as link:
        TektronixAfg3000(link).apply(Waveform("dc", offset_v=2))


def test_a_table_that_reads_back_changed_is_not_played():
    with (
        conversation(*UPLOAD, ("DATA:DATA? EMEM", BLOCK[:-1] + b"\0\n")) as link,
        pytest.raises(LinkError, match="another waveform"),
    ):
        TektronixAfg3000(link).apply(TWO_TONES)


@pytest.mark.parametrize(
    ("shape", "feed", "complaint"), [("SINC", '""', "SINC"), ("SIN", '"NOIS"', "NOIS")]
)
def test_a_sinc_or_added_noise_is_not_taken_for_a_sine(shape, feed, complaint):
    with (
        conversation(*set_300_hz("SIN", shape, feed)) as link,
        pytest.raises(InstrumentError, match=complaint),
    ):
        TektronixAfg3000(link).apply(Waveform("sine", 300, 4.5678))


@pytest.mark.parametrize("second_hz", [1000 * math.sqrt(2), 1000.01, 3e6])
def test_tones_that_no_table_holds_are_refused(second_hz):
    with pytest.raises(UnsupportedError, match="repeat together"):
        started("AFG3051").check(Waveform("sine", 1000, 1, second_hz=second_hz))


@pytest.mark.parametrize(
    ("model", "sine_hz", "peak_v"),
    [
        ("AFG3011C", 10e6, 20),
        ("AFG3021B", 25e6, 10),
        ("AFG3102", 100e6, 10),
        ("AFG3252C", 240e6, 5),
        ("AFG31021", 25e6, 10),
        ("AFG31152", 150e6, 5),
    ],
)
def test_each_model_has_the_ranges_of_the_vendors_driver(model, sine_hz, peak_v):
    generator = started(model)
    generator.check(Waveform("sine", sine_hz, 1))
    generator.check(Waveform("dc", offset_v=peak_v - 0.05))
    for beyond in (Waveform("sine", 1.01 * sine_hz, 1), Waveform("dc", offset_v=1.01 * peak_v)):
        with pytest.raises(UnsupportedError):
            generator.check(beyond)
