import pytest

from drivers import InstrumentError, LinkError, UnsupportedError, Waveform
from drivers.generators.siglent_sdg import SiglentSdg
from tests.drivers.scripted import conversation

SDG1000X = "Siglent Technologies,SDG1032X,SDG1XDCC6R1389,1.01.01.33R1B10"
SDG2000X = "Siglent Technologies,SDG2122X,SDG2X000000001,2.01.01.39R7"
IS_OFF = ("C1:OUTP?", "C1:OUTP OFF,LOAD,HZ,POWERON_STATE,OFF,PLRT,NOR")
OFF = ("C1:OUTP OFF", IS_OFF)
ON = ("C1:OUTP ON", ("*OPC?", "1"), ("C1:OUTP?", "C1:OUTP ON,LOAD,HZ,PLRT,NOR"))
RESET = (*OFF, "*RST", "*CLS", ("*OPC?", "1"), "ROSC INT", ("ROSC?", "ROSC INT,10MOUT,ON"))
HIGH_Z = (IS_OFF, ("C2:OUTP?", "C2:OUTP OFF,LOAD,HZ,PLRT,NOR"))
PLAIN = [(f"C1:{mode}?", f"C1:{mode} STATE,OFF") for mode in ("MDWV", "SWWV", "BTWV")]
SINE = Waveform("sine", 1000, 4)
IS_SINE = (
    "C1:BSWV WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,4V,AMPVRMS,1.414Vrms,AMPDBM,0dBm,"
    "MAX_OUTPUT_AMP,20V,OFST,0V,HLEV,2V,LLEV,-2V,PHSE,0,DLY,0S"
)
SEND_SINE = (
    *OFF,
    "C1:OUTP LOAD,HZ",
    "C2:OUTP LOAD,HZ",
    "C1:CMBN OFF",
    "C1:BSWV WVTP,SINE",
    "C1:BSWV FRQ,1000",
    "C1:BSWV AMP,4",
    "C1:BSWV OFST,0",
    *HIGH_Z,
)
NOT_COMBINED = ("C1:CMBN?", "C1:CMBN OFF")
PLAY_SINE = (*SEND_SINE, ("C1:BSWV?", IS_SINE), NOT_COMBINED, *PLAIN, *ON)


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


def test_a_second_tone_comes_from_channel_2_whose_output_stays_off():
    with conversation(
        *PLAY_SINE,
        *OFF,
        "C1:BSWV AMP,2",
        "C2:BSWV WVTP,SINE",
        "C2:BSWV FRQ,1500",
        "C2:BSWV AMP,2",
        "C2:BSWV OFST,0",
        "C1:CMBN ON",
        *HIGH_Z,
        ("C2:BSWV?", "C2:BSWV WVTP,SINE,FRQ,1500HZ,PERI,0.000666667S,AMP,2V,OFST,0V"),
        ("C1:BSWV?", "C1:BSWV WVTP,SINE,FRQ,1000HZ,PERI,0.001S,AMP,2V,OFST,0V"),
        ("C1:CMBN?", "C1:CMBN ON"),
        *ON,
    ) as link:
        generator = SiglentSdg(link)
        generator.apply(SINE)
        generator.apply(Waveform("sine", 1000, 4, second_hz=1500))


def test_a_pulse_is_read_back_by_key():
    with conversation(
        *PLAY_SINE,
        *OFF,
        "C1:CMBN OFF",
        "C1:BSWV WVTP,PULSE",
        "C1:BSWV FRQ,1000",
        "C1:BSWV DUTY,50",
        "C1:BSWV RISE,2e-05",
        "C1:BSWV FALL,2e-05",
        "C1:BSWV AMP,4",
        "C1:BSWV OFST,0",
        *HIGH_Z,
        (
            "C1:BSWV?",
            "C1:BSWV WVTP,PULSE,FRQ,1000HZ,AMP,4V,OFST,0V,DUTY,50,RISE,2e-05S,FALL,2e-05S",
        ),
        NOT_COMBINED,
        *ON,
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
