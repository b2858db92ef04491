import random
import re
import time

import numpy as np
import pytest

from drivers import LinkError, UnsupportedError
from drivers.commands import Command
from drivers.transports import transport_for
from tests.drivers.streamers import CYTON, Link, Streamer, board_on, line, on_a_terminal, packet
from tests.support import needs_pty

ENDLESS = {key: value for key, value in CYTON.items() if key not in ("start", "stop")}


def started(streamer, rate_hz=None, **options):
    board = board_on(Link(streamer), rate_hz or streamer.rate_hz, **options)
    board.start()
    return board


def assert_new(codes, samples, since_s, rate_hz):
    assert codes[0].tolist() == list(range(codes[0, 0], codes[0, 0] + samples))
    # Sample n is taken in the interval that ends at (n + 1) / rate.
    assert (codes[0, 0] + 1) / rate_hz > since_s


@pytest.mark.parametrize("rate_hz", [10, 80, 250, 1000])
@pytest.mark.parametrize(
    "buffers",
    [{}, {"headroom": 1.3}, {"batch_s": 0.5}, {"headroom": 2, "batch_s": 0.7}],
    ids=["port", "slow UART", "batches", "batches on a UART"],
)
@pytest.mark.parametrize(("encode", "options"), [(line, {}), (packet, ENDLESS), (packet, CYTON)])
def test_a_capture_is_new_and_shows_no_wrong_rate(rate_hz, buffers, encode, options):
    board = started(Streamer(1.03 * rate_hz, encode, **buffers), rate_hz, **options)
    for idle_s, samples in ((0, 1), (3.01, 16), (0.33, 1)):
        board.transport.time_s += idle_s
        since_s = board.transport.time_s
        assert_new(board.capture(samples), samples, since_s, 1.03 * rate_hz)
        assert not board.arrival_rate.is_off(rate_hz, 0.075)


@needs_pty
@pytest.mark.parametrize(
    ("rate_hz", "encode", "options"),
    [(10, line, {}), (80, line, {}), (250, packet, CYTON), (1000, packet, ENDLESS)],
)
def test_a_capture_is_new_on_a_real_port_in_real_time(rate_hz, encode, options):
    streamer = Streamer(rate_hz, encode)
    with on_a_terminal(streamer) as (port, now_s):
        board = board_on(link := transport_for("board", port), rate_hz, **options)
        link.open()
        board.start()
        # At 1000 S/s, this overfills the terminal's buffer.
        time.sleep(0.25)
        since_s = now_s()
        codes = board.capture(rate_hz // 5)
        link.close()
    assert_new(codes, rate_hz // 5, since_s, rate_hz)


@pytest.mark.parametrize(("true_hz", "nominal_hz"), [(80, 10), (10, 80), (290, 250), (215, 250)])
def test_another_rate_is_measured(true_hz, nominal_hz):
    board = started(Streamer(true_hz), nominal_hz)
    assert_new(board.capture(nominal_hz * 2), nominal_hz * 2, 0, true_hz)
    assert board.arrival_rate.hz == pytest.approx(true_hz, rel=0.01)
    assert board.arrival_rate.is_off(nominal_hz, 0.075)


def test_a_capture_may_take_far_longer_than_the_timeout():
    board = started(Streamer(0.5))
    assert_new(board.capture(20), 20, 0, 0.5)
    assert board.transport.time_s < 2 * (20 + 5)


@pytest.mark.parametrize(
    "form",
    [
        b"%d,-7\n",
        b"%6d\t-7\r",
        b"adc: %d ref: -7\r\n",
        b"A0=%d; A1=-7;\r\n\r\n",
        b'{"ch 1": %d, "ch 2": -7}\n',
    ],
)
def test_lines_may_have_labels_and_follow_a_banner_and_a_cut_line(form):
    banner = b"\xff\x00Scale 1.2\r\nwait 3, 2\r\nwait 2, 1\r\n" + (form % 1234)[3:]
    board = started(Streamer(80, lambda n: form % n, banner=banner, boot_s=0.5), channels=2)
    assert_new(codes := board.capture(8), 8, 0.5, 80)
    assert codes[1].tolist() == [-7] * 8


def test_a_reading_in_volts_beside_the_code_is_passed_over():
    board = started(Streamer(80, lambda n: b"raw: %d, %.2f V\n" % (n, n / 9 - 2)))
    assert_new(board.capture(30), 30, 0, 80)


def test_packets_are_found_from_any_byte_and_their_counter_wraps():
    for cut in range(33):
        board = started(Streamer(1000, packet, banner=packet(255)[cut:]), **ENDLESS)
        assert_new(codes := board.capture(300), 300, 0, 1000)
        assert np.all(codes[1:] == int.from_bytes(b"\xc0\xa0\x01", signed=True))


@pytest.mark.parametrize(
    ("encode", "options", "damage", "message"),
    [
        (packet, CYTON, lambda sent: b"", "packet 101 after packet 99, so some were lost"),
        (packet, CYTON, lambda sent: sent * 2, "packet 100 after packet 100"),
        (packet, CYTON, lambda sent: sent[:9] + sent[10:], "which is damaged"),
        (packet, CYTON, lambda sent: sent[:-1] + b"\xc7", "which is damaged"),
        (line, {}, lambda sent: b"1\xb00\r\n", "among its samples"),
        (line, {}, lambda sent: b"Scale demo\r\n" + sent, "'Scale demo' among its samples"),
        (line, {}, lambda sent: b"99999999\r\n", "24 signed bits cannot hold"),
    ],
)
def test_damage_within_a_capture_is_a_fault_of_the_link(encode, options, damage, message):
    streamer = Streamer(250, lambda n: damage(encode(n)) if n == 100 else encode(n))
    board = started(streamer, **options)
    with pytest.raises(LinkError, match=message):
        board.capture(400)
    assert_new(board.capture(4), 4, 0, 250)


@pytest.mark.parametrize("options", [{}, CYTON])
@pytest.mark.parametrize(
    ("encode", "message"),
    [
        (lambda n: b"", "sent no sample for 2.1 s. Check its power"),
        (lambda n: random.Random(n).randbytes(20), "Check the cable, and that baud"),
        (lambda n: b"%d.5 kg\n" % n, "Check the cable, and that baud"),
    ],
    ids=["silence", "wrong baud", "no codes"],
)
def test_a_board_that_sends_no_samples_is_refused_in_time(options, encode, message):
    board = board_on(Link(Streamer(100, encode)), 100, **options)
    with pytest.raises(LinkError, match=message):
        board.start()
    assert board.transport.time_s < 4.5


@pytest.mark.parametrize("ending", [KeyboardInterrupt, LinkError])
def test_the_board_is_stopped_however_a_long_capture_ends(ending):
    board = started(streamer := Streamer(250, packet), **CYTON)
    link = board.transport

    def check():
        if link.time_s > 1 and ending is KeyboardInterrupt:
            raise KeyboardInterrupt
        if link.time_s > 1:
            streamer.encode = lambda _: b""

    with link.stopped_by(check), pytest.raises(ending):
        board.capture(100_000)
    assert streamer.heard.endswith(b"bs")
    assert link.time_s < 3.2


def test_a_start_command_that_is_lost_while_booting_is_sent_again():
    streamer = Streamer(250, packet, boot_s=1.5)
    streamer.is_streaming = False
    assert_new(started(streamer, **CYTON).capture(4), 4, 1.5, 250)
    assert not streamer.is_streaming


@pytest.mark.parametrize(
    ("encode", "options", "reply"), [(line, {}, b"fw v3.1\r\n"), (packet, CYTON, b"fw v3.1$$$")]
)
def test_a_commands_reply_is_read_apart_from_the_samples(encode, options, reply):
    board = started(streamer := Streamer(250, encode), **options)
    streamer.replies[b"v\n"] = reply
    assert board.execute(Command("v", re.compile("fw"))).text == reply.decode().strip()
    assert_new(board.capture(4), 4, 0, 250)


def test_no_reply_is_sought_among_endless_packets():
    with pytest.raises(UnsupportedError, match="Give start and stop"):
        started(Streamer(250, packet), **ENDLESS).execute(Command("v", re.compile("fw")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop": "s"}, "stop needs a start"),
        ({"header": "A"}, "header does not apply"),
        ({"framing": "packets", "header": "A"}, "packet_bytes is missing"),
        ({"framing": "packets", "packet_bytes": 33}, "nothing marks a packet"),
        (CYTON | {"packet_bytes": 20}, "no room for its 8 samples"),
        (CYTON | {"samples_at": 1}, "8 samples and counter overlap"),
        (CYTON | {"word_bytes": 2}, "cannot hold the 24 bits"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        board_on(Link(None), 250, **options)
