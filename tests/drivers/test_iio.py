import struct
from contextlib import nullcontext

import pytest

from drivers import InstrumentError, Layout, LinkError
from drivers.daqs.iio import IioDevice
from tests.drivers.scripted import Scripted, conversation

LAYOUT = Layout(channels=2, sample_rate_hz=1000, bits=12, coding="signed")
# As a daemon may list them: out of order, with gaps in the indexes, and with other channels.
XML = """<?xml version="1.0" encoding="utf-8"?><context name="xml" description="Acme 2">
<device id="trigger0" name="timer"/>
<device id="iio:device1" name="adc">
<channel id="timestamp" type="input"><scan-element index="9" format="le:S64/64&gt;&gt;0"/></channel>
<channel id="temp" type="input"/>
<channel id="voltage1" type="input"><scan-element index="4" format="le:s12/16>>4"/></channel>
<channel id="voltage0" type="input"><scan-element index="2" format="le:s12/16>>4"/>
<attribute name="scale"/></channel>
<channel id="voltage0" type="output"><scan-element index="0" format="le:u8/8>>0"/></channel>
<attribute name="sampling_frequency"/></device></context>"""
VERSION = (b"VERSION\r\n", "0.24.v0.24  ")
CLOSE = b"CLOSE iio:device1\r\n"
RATE = (b"READ iio:device1 sampling_frequency\r\n", "5\n1000\0")
WORDS = struct.pack("<4h", 16 * 1 + 15, 16 * -2, 16 * 2047, 16 * -2048 + 3)
CODES = [[1, 2047], [-2, -2048]]
BUFFER = b"8\n00000006\n" + WORDS


def describing(xml=XML):
    return [VERSION, (b"PRINT\r\n", f"{len(xml)}\n{xml}"), (CLOSE, "-6")]


def capturing(buffer=BUFFER, opened="0"):
    return [
        (b"TIMEOUT 27\r\n", "-22"),
        (b"OPEN iio:device1 2 00000006\r\n", opened),
        (b"READBUF iio:device1 8\r\n", buffer),
        (CLOSE, "0"),
        VERSION,
    ]


def device_on(link, layout=LAYOUT, **options):
    return IioDevice(link, layout, IioDevice.options_model(**options))


def capture(script, **options):
    device = device_on(Scripted([*describing(), RATE, *script]), **options)
    device.start()
    return device.capture(2).tolist()


def test_the_whole_conversation():
    with conversation(
        (VERSION[0], b"booting\r\n\x01\x02"),
        (VERSION[0], "\n-22\n0.24.v0.24  \n0.24.v0.24  "),
        *describing()[1:],
        (b"SETTRIG iio:device1 trigger0\r\n", "0"),
        (b"WRITE iio:device1 INPUT voltage0 scale 4\r\n0.5\0", "4"),
        (b"READ iio:device1 INPUT voltage0 scale\r\n", "8\n0.500000"),
        RATE,
        (b"TIMEOUT 502\r\n", "0"),
        *capturing()[1:],
    ) as link:
        link.timeout_s = 1
        device = device_on(
            link, device="adc", trigger="timer", attributes={"voltage0/scale": "0.5"}
        )
        assert device.start() == "adc, Acme 2, 0.24.v0.24"
        assert device.capture(2).tolist() == CODES


@pytest.mark.parametrize(("answer", "is_sound"), [("8", True), ("7", False)])
def test_no_os_answers_a_trigger_with_the_length_of_its_id(answer, is_sound):
    link = Scripted([*describing(), (b"SETTRIG iio:device1 trigger0\r\n", answer), RATE])
    with nullcontext() if is_sound else pytest.raises(LinkError, match="7, not 0"):
        device_on(link, trigger="timer").start()
    assert link.script == ([] if is_sound else [RATE])


@pytest.mark.parametrize(
    ("description", "address", "options", "reads"),
    [
        ("no-OS/projects/a", "socket://board:30431", {}, [4096, 304]),
        ("no-OS/projects/a", "TCPIP0::board::30431::SOCKET", {}, [4096, 304]),
        ("no-OS/projects/a", "socket://board:30431", {"no_os_read_bytes": 2002}, [2000, 2000, 400]),
        ("no-OS/projects/a", "COM3", {}, [4400]),
        # libiio's daemon would drop the rest of its buffer after each read.
        ("Linux", "socket://board:30431", {"no_os_read_bytes": 2002}, [4400]),
    ],
)
def test_only_no_os_over_tcp_is_read_in_pieces(description, address, options, reads):
    trigger = [(b"GETTRIG iio:device1\r\n", "5\ntimer")] if len(reads) > 1 else []
    with conversation(
        *describing(XML.replace("Acme 2", description)),
        RATE,
        *trigger,
        (b"TIMEOUT 1125\r\n", "0"),
        (b"OPEN iio:device1 1100 00000006\r\n", "0"),
        *(
            (b"READBUF iio:device1 %d\r\n" % each, b"%d\n00000006\n" % each + WORDS * (each // 8))
            for each in reads
        ),
        *capturing()[-2:],
    ) as link:
        link.address = address
        device = device_on(link, **options)
        device.start()
        assert device.capture(1100).tolist() == [550 * row for row in CODES]


def test_chunks_are_joined_wherever_they_are_cut():
    assert capture(capturing(b"3\n00000006\n" + WORDS[:3] + b"5\n" + WORDS[3:])) == CODES


def test_channels_come_in_the_order_of_the_inputs_option():
    assert capture(capturing(), inputs=["voltage1", "voltage0"]) == CODES[::-1]


def test_a_mask_has_a_word_for_every_32_channels():
    xml = XML.replace('<channel id="temp" type="input"/>', '<channel id="t" type="input"/>' * 29)
    timeout, *_, close, version = capturing()
    with conversation(
        *describing(xml),
        RATE,
        timeout,
        (b"OPEN iio:device1 2 0000000000000006\r\n", "0"),
        (b"READBUF iio:device1 8\r\n", b"8\n0000000000000006\n" + WORDS),
        close,
        version,
    ) as link:
        device = device_on(link)
        device.start()
        assert device.capture(2).tolist() == CODES


@pytest.mark.parametrize(
    "buffer",
    [
        b"",
        BUFFER[:-1],
        BUFFER + b"0",
        BUFFER + b"-",
        BUFFER + b"\n",
        BUFFER + b"0\n",
        BUFFER + BUFFER,
        b"4000000000\n00000006\n" + WORDS,
        b"4\n00000006\n" + WORDS[:4] + b"0\n",
        b"4\n00000006\n" + WORDS,
        b"8\n0000000e\n" + WORDS,
        b"\xb8\n00000006\n" + WORDS,
    ],
)
def test_a_damaged_buffer_is_refused(buffer):
    with pytest.raises(LinkError):
        capture(capturing(buffer))


def test_a_buffer_that_trickles_is_given_up(monkeypatch):
    clock_s = iter(range(100))
    monkeypatch.setattr("drivers.daqs.iio_client.perf_counter", lambda: 0.04 * next(clock_s))
    chunks = b"1\n00000006\n\0" + b"1\n\0" * 7
    with pytest.raises(LinkError, match="no complete answer"):
        capture(capturing(chunks))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (capturing(opened="-12"), "OPEN.*fewer samples"),
        (capturing(b"-110\n"), "READBUF.*needs a trigger"),
        (capturing(b"4\n00000006\n" + WORDS[:4] + b"-5\n"), "error -5"),
    ],
)
def test_a_refusal_is_explained_and_not_retried(script, message):
    with pytest.raises(InstrumentError, match=message) as raised:
        capture(script)
    assert not isinstance(raised.value, LinkError)


@pytest.mark.parametrize(
    "reply",
    [
        None,
        f"4000000000\n{XML}",
        f"{len(XML) - 1}\n{XML}",
        f"{len(XML) + 9}\n{XML}",
        *(
            describing(XML.replace(old, new))[1][1]
            for old, new in [
                ("</device>", "</dev>"),
                ('index="4"', 'index="x"'),
                ("utf-8", "utf-9"),
                ("iio:device1", "a&#10;CLOSE b"),
            ]
        ),
    ],
    ids=range(8),
)
def test_a_damaged_description_is_refused(reply):
    with pytest.raises(LinkError):
        device_on(Scripted([VERSION, (b"PRINT\r\n", reply)])).start()


@pytest.mark.parametrize(
    ("xml", "options", "message"),
    [
        (XML, {"device": "dac"}, r"offers adc \(iio:device1\)"),
        (XML, {"trigger": "x\r\nCLOSE"}, "offers timer"),
        (XML, {"inputs": ["voltage0", "temp"]}, "has the inputs voltage0, voltage1, timestamp"),
        (XML, {"inputs": ["voltage0", "timestamp"]}, "le:S64/64"),
        (XML, {"attributes": {"gain": "2"}}, "no attribute 'gain'.*voltage0/scale"),
        (XML.replace('index="4"', 'index="2"'), {}, "a scan index each"),
        (XML.replace("le:s12", "be:s12", 1), {}, "in one format"),
        (XML.replace("s12", "u12"), {}, "not 12 signed bits"),
        (XML.replace("s12", "s10"), {}, "not 12 signed bits"),
        (XML.replace("/16>>4", "/16X2>>4"), {}, "16X2"),
    ],
    ids=range(10),
)
def test_a_device_unlike_the_fixture_is_refused(xml, options, message):
    with pytest.raises(InstrumentError, match=message):
        device_on(Scripted(describing(xml)), **options).start()


def test_a_rate_that_the_device_rounds_is_refused():
    write = (b"WRITE iio:device1 sampling_frequency 5\r\n1000\0", "5")
    with (
        conversation(*describing(), write, (RATE[0], "3\n976")) as link,
        pytest.raises(InstrumentError, match="sampling_frequency as '976', not '1000'"),
    ):
        device_on(link, attributes={"sampling_frequency": "1000"}).start()


def test_a_rate_unlike_the_fixture_is_refused():
    with pytest.raises(InstrumentError, match=r"correct \[board\]"):
        device_on(Scripted([*describing(), (RATE[0], "4\n2000")])).start()


@pytest.mark.parametrize("inputs", [[], ["voltage0"], ["voltage0", "voltage0"]])
def test_each_channel_needs_an_input_of_its_own(inputs):
    with pytest.raises(ValueError, match=r"options\.inputs"):
        device_on(None, inputs=inputs)
