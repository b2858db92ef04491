import pytest

from drivers import InstrumentError, LinkError, UnsupportedError, Waveform
from drivers.generators.siglent_sdg import SiglentSdg
from tests.drivers.scripted import conversation
from tests.drivers.wired import started

SDG1000X = "Siglent Technologies,SDG1032X,SDG1XDCC6R1389,1.01.01.33R1B10"
SDG2000X = "Siglent Technologies,SDG2122X,SDG2X000000001,2.01.01.39R7"
IS_OFF = ("C1:OUTP?", "C1:OUTP OFF,LOAD,HZ,POWERON_STATE,OFF,PLRT,NOR")
OFF = ("C1:OUTP OFF", IS_OFF)
ON = ("C1:OUTP ON", ("*OPC?", "1"), ("C1:OUTP?", "C1:OUTP ON,LOAD,HZ,PLRT,NOR"))
RESET = (*OFF, "*RST", "*CLS", ("*OPC?", "1"), "ROSC INT", ("ROSC?", "ROSC INT,10MOUT,ON"))
PLAIN = [(f"C1:{mode}?", f"C1:{mode} STATE,OFF") for mode in ("MDWV", "SWWV", "BTWV")]
SINE = Waveform("sine", 1000, 4)
IS_SINE = (
    "C1:BSWV WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,4V,AMPVRMS,1.414Vrms,AMPDBM,0dBm,"
    "MAX_OUTPUT_AMP,20V,OFST,0V,HLEV,2V,LLEV,-2V,PHSE,0,DLY,0S"
)
NOT_COMBINED, COMBINED = ("C1:CMBN?", "C1:CMBN OFF"), ("C1:CMBN?", "C1:CMBN ON")
STILL_SINE = (ON[-1], ("C1:BSWV?", IS_SINE), NOT_COMBINED)
SEND_SINE = (
    IS_OFF,
    "C1:OUTP LOAD,HZ,PLRT,NOR",
    *("C2:OUTP OFF", "C1:CMBN OFF", NOT_COMBINED),
    "C1:BSWV WVTP,SINE,FRQ,1000,AMP,4,OFST,0",
    IS_OFF,
)
PLAY_SINE = (*SEND_SINE, ("C1:BSWV?", IS_SINE), NOT_COMBINED, *PLAIN, *ON)
TWO_TONES = Waveform("sine", 1000, 4, second_hz=1500)
SEND_TWO_TONES = (
    *PLAY_SINE,
    *STILL_SINE,
    "C1:BSWV AMP,2",
    ("C1:BSWV?", "C1:BSWV WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,2V,OFST,0V"),
    "C2:OUTP LOAD,HZ",
    "C2:BSWV WVTP,SINE,FRQ,1500,AMP,2,OFST,0",
    ("C2:OUTP?", "C2:OUTP OFF,LOAD,HZ,PLRT,NOR"),
    ("C2:BSWV?", "C2:BSWV WVTP,SINE,FRQ,1500HZ,PERI,0.000666667S,AMP,2V,OFST,0V"),
    "C2:OUTP ON",
    "C1:CMBN ON",
)


def test_only_the_sdg2000x_is_asked_for_errors():
    with conversation(("*IDN?", SDG2000X), *RESET, ("SYST:ERR?", "-0, No errors")) as link:
        SiglentSdg(link).start()
    with conversation(("*IDN?", SDG1000X), *RESET) as link:
        SiglentSdg(link).start()


def test_the_sdg1000x_cannot_combine_a_square_wave():
    with conversation(("*IDN?", SDG1000X), *RESET) as link:
        (generator := SiglentSdg(link)).start()
    generator.check(Waveform("triangle", 100, 1, dither_vpp=0.1))
    with pytest.raises(UnsupportedError, match="dither to a square"):
        generator.check(Waveform("square", 100, 1, dither_vpp=0.1))
    with pytest.raises(UnsupportedError, match="less dither"):
        generator.check(Waveform("triangle", 100, 1, dither_vpp=0.01))


def test_a_second_tone_comes_from_channel_2_once_the_sum_is_reported():
    with conversation(
        *SEND_TWO_TONES, NOT_COMBINED, NOT_COMBINED, COMBINED, ("*OPC?", "1"), COMBINED
    ) as link:
        generator = SiglentSdg(link)
        generator.apply(SINE)
        generator.apply(TWO_TONES)


@pytest.mark.parametrize("ignored", [2, 3])
def test_a_sum_that_is_ignored_is_asked_for_three_times(monkeypatch, ignored):
    monkeypatch.setattr("drivers.generators.siglent_sdg._COMBINE_S", 0.02)
    generator, cable, emulator = started("siglent-sdg")
    generator.apply(SINE)
    exchange = emulator.exchange

    def deaf_at_first(data):
        is_ignored = b"CMBN ON" in data and cable.sent.count("C1:CMBN ON") < ignored
        return b"" if is_ignored else exchange(data)

    emulator.exchange = deaf_at_first
    if ignored < 3:
        generator.apply(TWO_TONES)
        assert emulator.spectrum_v([1000, 1500]) == pytest.approx([1, 1], abs=1e-3)
    else:
        with pytest.raises(InstrumentError, match="does not switch C1:CMBN ON"):
            generator.apply(TWO_TONES)


def test_a_pulse_is_one_message_and_is_read_back_by_key():
    with conversation(
        *PLAY_SINE,
        *STILL_SINE,
        "C1:BSWV WVTP,PULSE,FRQ,1000,DUTY,50,RISE,2e-05,FALL,2e-05,AMP,4,OFST,0",
        ("*OPC?", "1"),
        (
            "C1:BSWV?",
            "C1:BSWV WVTP,PULSE,FRQ,1000HZ,AMP,4V,OFST,0V,DUTY,50,RISE,2e-05S,FALL,2e-05S",
        ),
    ) as link:
        generator = SiglentSdg(link)
        generator.apply(SINE)
        generator.apply(Waveform("square", 1000, 4, edge_s=20e-6))


def test_modulation_from_the_front_panel_leaves_the_output_off():
    modulated = ("C1:MDWV?", "C1:MDWV STATE,ON,AM,MDSP,SINE,SRC,INT,FRQ,100HZ,DEPTH,100")
    with (
        conversation(
            *SEND_SINE, ("C1:BSWV?", IS_SINE), NOT_COMBINED, modulated, *PLAIN[1:]
        ) as link,
        pytest.raises(InstrumentError, match="MDWV STATE as ON"),
    ):
        SiglentSdg(link).apply(SINE)


def test_the_reply_to_another_question_is_a_fault_of_the_link():
    with (
        conversation("C1:OUTP OFF", ("C1:OUTP?", "C1:CMBN OFF")) as link,
        pytest.raises(LinkError, match="CMBN"),
    ):
        SiglentSdg(link).output_off()
