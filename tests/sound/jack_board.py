"""A model of an audio board, behind a sound card's output, as a client of a JACK server.

    python -m tests.sound.jack_board

Each line of standard input puts another board in: its serial number, and then any faults. Each
answer is the peak volts that came from the card in the next period.
"""

import gc
import sys
import threading
import zlib
from contextlib import suppress
from time import sleep

import numpy as np
from scipy import signal

RATE_HZ = 48000
CARD_VPP, BOARD_VPP = 4.0, 2.8
NAME = "codec"
# The card's coupling capacitor, and the board's second-order filter.
HIGH_PASS_HZ, CORNER_HZ = 8.0, 12e3


class Channel:
    """Its parts are drawn within their tolerances. Only the right channel has the faults."""

    def __init__(self, random, faults):
        self._random = random
        gain, corner = 1 + random.normal(0, [0.002, 0.005])
        self._gain = gain * {"dead": 0, "inverted": -1, "gain": 0.93}.get(faults, 1)
        self._noise_v = 300e-6 if faults == "noise" else 20e-6
        self._cubic = 0.02 if faults == "distortion" else 2e-4
        corner_hz = CORNER_HZ * corner * (0.7 if faults == "filter" else 1)
        self._sections = np.vstack(
            [
                signal.butter(1, HIGH_PASS_HZ, "high", fs=RATE_HZ, output="sos"),
                signal.butter(2, corner_hz, fs=RATE_HZ, output="sos"),
            ]
        )
        self._state = np.zeros((2, 2))

    def convert(self, volts):
        volts, self._state = signal.sosfilt(self._sections, volts, zi=self._state)
        volts = self._gain * volts + self._random.normal(0, self._noise_v, len(volts))
        shares = 2 * volts / BOARD_VPP
        return np.clip(np.rint(2**23 * (shares - self._cubic * shares**3)) / 2**23, -1, 1)


def channels_of(serial, fault=""):
    random = np.random.default_rng(zlib.crc32(serial.encode()))
    return [Channel(np.random.default_rng(random.integers(2**32)), each) for each in ("", fault)]


def connected():
    import jack

    for _ in range(300):
        with suppress(jack.JackOpenError):
            return jack.Client(NAME, no_start_server=True)
        sleep(0.1)
    raise SystemExit("the JACK server did not start")


def serve():
    client = connected()
    inputs = [client.inports.register(f"in_{number}") for number in (1, 2)]
    outputs = [client.outports.register(f"out_{number}") for number in (1, 2)]
    channels, peaks_v = channels_of("first"), [0.0, 0.0]
    has_run = threading.Event()

    @client.set_process_callback
    def process(_frames):
        for place, channel in enumerate(channels):
            volts = CARD_VPP / 2 * inputs[place].get_array().astype(float)
            peaks_v[place] = np.abs(volts).max()
            outputs[place].get_array()[:] = channel.convert(volts)
        has_run.set()

    gc.freeze()
    with client:
        for line in sys.stdin:
            if line.strip():
                channels = channels_of(*line.split())
            has_run.clear()
            assert has_run.wait(30)
            print(max(peaks_v), flush=True)


if __name__ == "__main__":
    serve()
