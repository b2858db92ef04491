import pytest

from drivers import InstrumentError, LinkError, UnsupportedError, Waveform
from drivers.catalog import identify_generator
from drivers.generators.keysight_33500 import Keysight33500
from tests.drivers.scripted import conversation

IDENTITY = "Agilent Technologies,33510B,MY52201807,3.05-1.19-2.00-52-00"
NO_ERROR = ("SYST:ERR?", '+0,"No error"')
OFF = ("OUTP1 OFF", ("OUTP1?", "0"))
ON = ("OUTP1 ON", ("*OPC?", "1"), ("OUTP1?", "1"))
RESET = (*OFF, "*RST", "*CLS", ("*OPC?", "1"), "ROSC:SOUR INT", ("ROSC:SOUR?", "INT"), NO_ERROR)
SCALE, HIGH_Z = "OUTP1:LOAD?;:SOUR1:VOLT:UNIT?;:OUTP1:POL?", "+9.9000000000000E+37;VPP;NORM"
MODES = ";:".join(
    f"SOUR1:{mode}:STAT?" for mode in ("AM", "FM", "PM", "PWM", "FSK", "BPSK", "SWE", "BURS")
)
SINE = Waveform("sine", 762.939453125, 2.0)
ASK_SINE = "SOUR1:FUNC?;:SOUR1:FREQ?;:SOUR1:VOLT?;:SOUR1:VOLT:OFFS?;:SOUR1:SUM:STAT?"
IS_SINE = "SIN;+7.6293945312500E+02;+2.0000000000000E+00;+0.0000000000000E+00;0"
IS_OFF = ("OUTP1?", "0")
SEND_SINE = (
    IS_OFF,
    "OUTP1:LOAD INF;:SOUR1:VOLT:UNIT VPP;:OUTP1:POL NORM;:SOUR1:SUM:STAT OFF",
    "SOUR1:FREQ 762.939453125;:SOUR1:FUNC SIN;:SOUR1:VOLT 2;:SOUR1:VOLT:OFFS 0",
)
VERIFY_SINE = (NO_ERROR, (f"OUTP1?;:{SCALE};:{ASK_SINE}", f"1;{HIGH_Z};{IS_SINE}"))
STILL_SINE = (f"{SCALE};:{ASK_SINE}", f"{HIGH_Z};{IS_SINE}")
DONE = ("*OPC?", "1")


def read_everything(sine=IS_SINE, modes="0;0;0;0;0;0;0;0"):
    return (f"{SCALE};:{ASK_SINE};:{MODES}", f"{HIGH_Z};{sine};{modes}")


PLAY_SINE = (*SEND_SINE, read_everything(), *ON)


def test_start_switches_off_before_it_resets():
    with conversation(("*IDN?", IDENTITY), *RESET) as link:
        assert Keysight33500(link).start() == IDENTITY


def test_load_comes_before_amplitude_and_output_after_every_read_back():
    with conversation(*PLAY_SINE, *VERIFY_SINE) as link:
        generator = Keysight33500(link)
        generator.apply(SINE)
        generator.verify()


def test_one_new_setting_is_sent_with_the_output_on():
    with conversation(
        *PLAY_SINE, STILL_SINE, "SOUR1:FREQ 1000", ("*OPC?", "1"), ("SOUR1:FREQ?", "+1.0E+03")
    ) as link:
        generator = Keysight33500(link)
        generator.apply(SINE)
        generator.apply(SINE)
        generator.apply(Waveform("sine", 1000, 2.0))


def test_a_second_tone_is_read_back_before_it_is_added():
    with conversation(
        *PLAY_SINE,
        *VERIFY_SINE,
        "SOUR1:VOLT 1",
        ("SOUR1:VOLT?", "+1.0E+00"),
        "SOUR1:SUM:SOUR INT;:SOUR1:SUM:INT:FUNC SIN;:SOUR1:SUM:INT:FREQ 1500;:SOUR1:SUM:AMPL 100",
        (
            "SOUR1:SUM:SOUR?;:SOUR1:SUM:INT:FUNC?;:SOUR1:SUM:INT:FREQ?;:SOUR1:SUM:AMPL?",
            "INT;SIN;+1.5E+03;+1.0E+02",
        ),
        "SOUR1:SUM:STAT ON",
        DONE,
        ("SOUR1:SUM:STAT?", "1"),
    ) as link:
        generator = Keysight33500(link)
        generator.apply(SINE)
        generator.verify()
        generator.apply(Waveform("sine", 762.939453125, 2.0, second_hz=1500))


def test_the_next_boards_waveform_is_set_once_the_output_is_off_and_all_is_read_again():
    with conversation(
        *PLAY_SINE,
        *(STILL_SINE, "SOUR1:FUNC DC", DONE, ("SOUR1:FUNC?", "DC")),
        *OFF,
        "SOUR1:VOLT 2;:SOUR1:FREQ 762.939453125;:SOUR1:FUNC SIN",
        *(IS_OFF, read_everything(), *ON),
    ) as link:
        generator = Keysight33500(link)
        generator.apply(SINE)
        generator.apply(Waveform("dc"))
        generator.output_off()
        generator.apply(SINE)


def test_an_output_that_someone_has_switched_on_goes_off_before_anything_is_set():
    with conversation(("OUTP1?", "1"), *OFF, *PLAY_SINE[1:]) as link:
        Keysight33500(link).apply(SINE)


@pytest.mark.parametrize(
    ("read_back", "complaint"),
    [
        (read_everything("SIN;+7.6293945312500E+02;+1.5E+00;0;0"), r"VOLT as \+1.5E\+00, not 2"),
        (read_everything(modes="0;0;0;0;0;0;1;0"), "SWE:STAT as 1, not OFF"),
    ],
)
def test_a_wrong_read_back_leaves_the_output_off_and_the_next_try_resets(read_back, complaint):
    with conversation(*SEND_SINE, read_back, *RESET, *PLAY_SINE) as link:
        generator = Keysight33500(link)
        with pytest.raises(InstrumentError, match=complaint):
            generator.apply(SINE)
        generator.apply(SINE)


def test_a_reply_with_an_answer_missing_is_a_fault_of_the_link():
    with conversation(*SEND_SINE, read_everything(modes="0")) as link, pytest.raises(LinkError):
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


@pytest.mark.parametrize(
    ("model", "sine_hz"), [("33509B", 20e6), ("33522B", 30e6), ("33611A", 80e6), ("33622A", 120e6)]
)
def test_each_model_has_its_own_highest_frequency(model, sine_hz):
    with conversation(("*IDN?", f"Keysight Technologies,{model},MY1,A.02"), *RESET) as link:
        (generator := Keysight33500(link)).start()
    generator.check(Waveform("sine", sine_hz, 1))
    with pytest.raises(UnsupportedError, match="sine wave"):
        generator.check(Waveform("sine", 1.01 * sine_hz, 1))
