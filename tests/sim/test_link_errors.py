"""Flipped bits on the wire, against the same replies on a sound link."""

import numpy as np
import pytest

from tests.sim.clients import Client
from tests.sim.served import exchange, serving

# The board, what sets it up, and what asks for a capture.
DAQS = {
    "scpi-board": ("reference", b"ACQ:POIN 3000\n", b"ACQ:DATA?\n"),
    "custom-binary": ("audio", b"\r\nadc on\r\n", b"read 100\r\n"),
    "custom-text": ("reference", b"\r\nadc on\r\n", b"read 100\r\n"),
    "mcu-console": ("mcu", b"\r\n", b"read 100\r\n"),
    "daq-firmware": ("daq", b"", b"read 100\n"),
    "iio": ("mcu", b"", b"OPEN virtual-adc 100 00000001\r\nREADBUF virtual-adc 200\r\n"),
    "keysight-u2300": ("reference", b"", b"WAV:DATA?\n"),
}


def replies(daq, count, *faults, **options):
    """Return replies × bytes."""
    board, setup, request = DAQS[daq]
    found = []
    with serving(board, *faults, daq=daq, **options) as bench:
        exchange(bench, setup)
        for _ in range(count):
            if daq == "keysight-u2300":
                with Client(bench.addresses["daq"]) as client:
                    client.do("DIG")
                    while client.ask("WAV:COMP?") == "NO":
                        pass
            found.append(np.frombuffer(exchange(bench, request), np.uint8))
    return np.array(found)


def flipped_bits(good, bad):
    return np.unpackbits(good ^ bad, axis=1).sum(axis=1).tolist()


@pytest.mark.parametrize("daq", DAQS)
def test_every_first_try_has_one_flipped_bit_and_the_checksum_of_the_good_samples(daq):
    good, bad = replies(daq, 4), replies(daq, 4, "board spoils-first-try")
    assert flipped_bits(good, bad) == [1, 0, 1, 0]
    if daq in ("custom-text", "mcu-console"):
        assert bad[good != bad].tobytes().isalpha()


@pytest.mark.slow
def test_a_link_damages_its_share_of_replies_by_the_seed():
    good = replies("daq-firmware", 400)
    bad, again = (replies("daq-firmware", 400, link_error_chance=0.3) for _ in range(2))
    assert set(flipped_bits(good, bad)) == {0, 1}
    assert sum(flipped_bits(good, bad)) == pytest.approx(120, abs=4 * (400 * 0.3 * 0.7) ** 0.5)
    assert np.array_equal(bad, again)
