"""A computer's sound devices, behind a stand-in for `sounddevice` that runs faster than time."""

import sys
import threading
from collections import deque
from dataclasses import dataclass, field
from time import perf_counter, sleep
from types import SimpleNamespace

import numpy as np

from drivers.sound.card import Card
from drivers.sound.worker import answer

BLOCK_FRAMES = 480
SIZES = {"int32": 4, "int24": 3, "float32": 4, "int16": 2}


class PortAudioError(Exception):
    pass


@dataclass(eq=False)
class Device:
    name: str
    host_api: str = "ALSA"
    channels: int = 2
    latency_blocks: int = 0
    parts: int = 1
    """The calls in which a block is handed over."""
    rate_hz: float = 48000
    is_all_or_none: bool = False
    formats: tuple = ("int32", "int24", "float32", "int16")
    """What the hardware takes. Its int24 is packed."""
    words: object = None
    """Gives a block of input from the numbers of its frames. By default, noise."""
    played: list = field(default_factory=list)
    """The blocks that have left the connector."""
    frames_taken: int = 0
    mishaps: list = field(default_factory=list)
    """Each is called before a block, and gives its status."""
    streams: list = field(default_factory=list)

    def output(self, since=0):
        return np.concatenate(self.played[since:])


def _played(data, sample_format):
    if sample_format == "float32":
        return np.frombuffer(data, "<f4")
    size = SIZES[sample_format]
    words = (data[at : at + size] for at in range(0, len(data), size))
    return np.array([int.from_bytes(word, "little", signed=True) for word in words]) / 256**size * 2


def _recorded(words, sample_format):
    if sample_format == "float32":
        return (words / 2**31).astype("<f4").tobytes()
    return words.reshape(-1, 1).view(np.uint8)[:, -SIZES[sample_format] :].tobytes()


class Stream:
    def __init__(self, library, is_output, *, device, samplerate, channels, callback, **others):
        self._plugged, self._device = library.plugged, library.listed[device]
        own, self.extra_settings = self._device, others["extra_settings"]
        if own not in self._plugged:
            raise PortAudioError("Device unavailable")
        if samplerate != own.rate_hz:
            raise PortAudioError("Invalid sample rate")
        if own.is_all_or_none and channels != own.channels:
            raise PortAudioError("Invalid number of channels")
        self._shape, self._format = (BLOCK_FRAMES, channels), others["dtype"]
        self._dtype, self._hardware = float if is_output else np.int32, self._format
        if self._format not in own.formats:
            if getattr(self.extra_settings, "explicit_sample_format", False):
                raise PortAudioError("Invalid sample rate")
            # The order of GetClosestFormat, in PortAudio 19.7's pa_win_wasapi.c.
            order = ("int32", "float32", "int16", "int24")
            self._hardware = next(each for each in order if each in own.formats)
        self.samplerate, self.latency = samplerate, own.latency_blocks * BLOCK_FRAMES / samplerate
        self._is_output, self._callback, self.active = is_output, callback, False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self):
        self.active = True
        self._device.streams.append(self)
        self._thread.start()

    def abort(self):
        self.active = False

    def close(self):
        if self in self._device.streams:
            self._thread.join()
            self._device.streams.remove(self)

    def _call(self, block, status):
        times = SimpleNamespace(currentTime=perf_counter())
        for part in np.split(block, self._device.parts):
            if self._is_output:
                data = bytearray(b"\x55" * SIZES[self._format] * part.size)
                self._callback(data, len(part), times, status)
                part[:] = _played(data, self._format).reshape(part.shape)
            else:
                lost_bits = 32 - 8 * SIZES[self._hardware]
                data = _recorded(part >> lost_bits << lost_bits, self._format)
                self._callback(data, len(part), times, status)

    def _run(self):
        own, random = self._device, np.random.default_rng()
        under_way = deque(np.zeros((own.latency_blocks, *self._shape), self._dtype))
        while self.active and own in self._plugged:
            status = own.mishaps.pop(0)() if own.mishaps else ""
            under_way.append(block := np.ones(self._shape, self._dtype))
            if self._is_output:
                self._call(block, status)
                own.played.append(under_way.popleft())
            else:
                frames = own.frames_taken + np.arange(BLOCK_FRAMES)[:, None]
                block[:] = own.words(frames) if own.words else random.normal(0, 1e6, self._shape)
                self._call(under_way.popleft(), status)
                own.frames_taken += BLOCK_FRAMES
            sleep(0.0005)
        self.active = False


class Library:
    """As PortAudio does, it lists the devices only as it starts."""

    PortAudioError = PortAudioError
    WasapiSettings = CoreAudioSettings = SimpleNamespace

    def __init__(self, plugged):
        self.plugged = plugged
        self._initialize()

    def _initialize(self):
        self._initialized, self.listed = 1, list(self.plugged)

    def _terminate(self):
        self._initialized, self.listed = 0, None

    def query_hostapis(self):
        return [{"name": each.host_api} for each in self.listed]

    def query_devices(self):
        keys = "max_input_channels", "max_output_channels"
        return [
            {"name": each.name, "hostapi": number, **dict.fromkeys(keys, each.channels)}
            for number, each in enumerate(self.listed)
        ]

    def __getattr__(self, name):
        if name not in ("RawInputStream", "RawOutputStream"):
            raise AttributeError(name)
        return lambda **settings: Stream(self, name == "RawOutputStream", **settings)


class CardInThisProcess:
    """Stands in for `CardProcess`, with a library of its own."""

    is_alive = True

    def __init__(self, plugged):
        self._card, self._library = Card(), Library(plugged)

    def call(self, method, arguments, _allowed_s):
        if method == "open":
            sys.modules["sounddevice"] = self._library
        return answer(self._card, method, arguments)
