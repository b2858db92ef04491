from dataclasses import replace

import pytest

from drivers import InstrumentError, Layout, LinkError, UnsupportedError
from drivers.daqs.keysight_u2300 import KeysightU2300
from tests.drivers.scripted import Scripted, conversation

LAYOUT = Layout(channels=2, sample_rate_hz=48800, bits=12, coding="signed")
NO_ERROR = ("SYST:ERR?", '+0,"No error"')
# The User's Guide works E0 31 out as 12768, which is 798 in 12 bits.
WORDS = bytes.fromhex("E031 0080 FFFF F07F")
BLOCK = b"#800000008" + WORDS
CODES = [[798, -1], [-2048, 2047]]
SCAN = [
    "ROUT:CHAN:STYP SING,(@101,102)",
    ("ROUT:CHAN:STYP? (@101,102)", "SING,SING"),
    "ROUT:SCAN (@101,102)",
    "ACQ:BURS OFF",
    ("ACQ:BURS?", "0"),
]
ENABLE = [
    "ROUT:ENAB ON,(@101,102)",
    ("ROUT:ENAB? (@101,102)", "1,1"),
    "ROUT:ENAB OFF,(@103,104)",
    ("ROUT:ENAB? (@103,104)", "0,0"),
]


def identify(model):
    return ("*IDN?", f"Agilent Technologies,{model},TW1,1.0")


def shot(points, block, model="U2331A"):
    return [
        f"ACQ:POIN {points}",
        ("ACQ:POIN?", f"+{points}"),
        "DIG",
        ("WAV:COMP?", "NO"),
        ("WAV:COMP?", "YES"),
        ("WAV:DATA?", block),
        identify(model),
    ]


def starting(model="U2331A", routing=SCAN, ending=b""):
    return [
        identify(model),
        "*RST",
        "*CLS",
        ("*OPC?", "1"),
        *routing,
        "ROUT:CHAN:POL BIP,(@101,102)",
        ("ROUT:CHAN:POL? (@101,102)", "BIP,BIP"),
        "ROUT:CHAN:RANG 2.5,(@101,102)",
        ("ROUT:CHAN:RANG? (@101,102)", "2.5,2.5"),
        "TRIG:SOUR NONE",
        "ACQ:SRAT 48800",
        ("TRIG:SOUR?", "NONE"),
        ("ACQ:SRAT?", "+48800"),
        NO_ERROR,
        *shot(1, b"#800000004" + WORDS[:4] + ending, model)[:-1],
        NO_ERROR,
    ]


def daq_on(link, layout=LAYOUT, **options):
    return KeysightU2300(link, layout, KeysightU2300.options_model(range_v=2.5, **options))


def capture(script):
    daq = daq_on(Scripted(script))
    daq.start()
    return daq.capture(2)


@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_the_whole_conversation_with_a_multiplexed_model(ending):
    with conversation(*starting(ending=ending), *shot(2, BLOCK + ending), NO_ERROR) as link:
        daq = daq_on(link)
        assert daq.start() == identify("U2331A")[1]
        assert daq.capture(2).tolist() == CODES
        assert daq.delays_samples == (0, 0.5)


def test_an_lf_that_usb_discards_is_known_by_its_error():
    interrupted = ("SYST:ERR?", '-410,"Query INTERRUPTED"')
    script = [*starting()[:-1], interrupted, *shot(2, BLOCK + b"\n"), NO_ERROR]
    assert capture(script).tolist() == CODES


def test_any_other_error_of_the_trial_capture_is_reported():
    with pytest.raises(InstrumentError, match="-221"):
        capture([*starting()[:-1], ("SYST:ERR?", '-221,"Settings conflict"'), NO_ERROR])


@pytest.mark.parametrize(("model", "bits", "code"), [("U2542A", 16, 12768), ("U2531A", 14, 3192)])
def test_the_whole_conversation_with_a_simultaneous_model(model, bits, code):
    with conversation(*starting(model, ENABLE), *shot(2, BLOCK, model), NO_ERROR) as link:
        daq = daq_on(link, replace(LAYOUT, bits=bits))
        daq.start()
        assert daq.capture(2)[:, 0].tolist() == [code, -(2 ** (bits - 1))]
        assert daq.delays_samples == (0, 0)


def test_channels_and_their_delays_follow_the_inputs_option():
    with conversation(*starting(), *shot(2, BLOCK), NO_ERROR) as link:
        daq = daq_on(link, inputs=[102, 101])
        daq.start()
        assert daq.capture(2).tolist() == CODES[::-1]
        assert daq.delays_samples == (0, -0.5)


@pytest.mark.parametrize("ending", [b"", b"\n"])
@pytest.mark.parametrize(
    "block",
    [
        b"",
        BLOCK[:-1],
        BLOCK + b"\n",
        BLOCK + b"\r",
        BLOCK + b" ",
        BLOCK + BLOCK,
        b"#800000004" + WORDS[:4],
        b"#9999999999" + WORDS,
        b"$" + BLOCK[1:],
    ],
)
def test_a_damaged_block_is_refused(block, ending):
    with pytest.raises(LinkError):
        capture([*starting(ending=ending), *shot(2, block + ending), NO_ERROR])


@pytest.mark.parametrize(
    ("query", "reply", "error", "message"),
    [
        ("ROUT:CHAN:RANG? (@101,102)", "2.5,10", InstrumentError, "RANG as 10, not 2.5"),
        ("ROUT:CHAN:RANG? (@101,102)", "2.5", LinkError, "1 values for 2 inputs"),
        ("ACQ:SRAT?", "48780", InstrumentError, "SRAT as 48780, not 48800"),
        ("ACQ:BURS?", "1", InstrumentError, "BURS as 1"),
        ("WAV:COMP?", "100", LinkError, "'100'"),
    ],
)
def test_a_setting_that_did_not_hold_is_refused(query, reply, error, message):
    script = [(query, reply) if line[0] == query else line for line in starting()]
    with pytest.raises(error, match=message):
        capture(script)


def test_samples_are_withheld_if_an_error_was_queued():
    error = ("SYST:ERR?", '-113,"Undefined header"')
    with pytest.raises(InstrumentError, match="-113"):
        capture([*starting(), *shot(2, BLOCK), error, NO_ERROR])


def test_a_capture_that_never_completes_is_given_up(monkeypatch):
    clock_s = iter(range(100))
    monkeypatch.setattr("drivers.daqs.keysight_u2300.perf_counter", lambda: next(clock_s))
    with (
        conversation(*starting()[:-3], NO_ERROR) as link,
        pytest.raises(LinkError, match="did not finish"),
    ):
        daq_on(link).start()


@pytest.mark.parametrize(
    ("model", "layout", "options", "message"),
    [
        ("33511B", {}, {}, "not one of U2331A"),
        ("U2351A", {}, {}, "has 16 bits, not 12"),
        ("U2351A", {"bits": 16, "channels": 8}, {}, "31250 Hz at most"),
        ("U2331A", {}, {"inputs": [101, 133], "wiring": "differential"}, "no input past 132"),
        ("U2542A", {"bits": 16, "channels": 8}, {}, "no input past 104"),
        ("U2542A", {"bits": 16}, {"wiring": "single-ended"}, "no choice of wiring"),
    ],
)
def test_what_a_model_cannot_do_is_refused(model, layout, options, message):
    with conversation(identify(model)) as link, pytest.raises(UnsupportedError, match=message):
        daq_on(link, replace(LAYOUT, **layout), **options).start()


@pytest.mark.parametrize(("key", "value"), [("coding", "unsigned"), ("sample_rate_hz", 48828.125)])
def test_what_no_model_can_do_is_refused_with_the_files(key, value):
    with pytest.raises(ValueError, match=f"board.{key}"):
        daq_on(None, replace(LAYOUT, **{key: value}))
