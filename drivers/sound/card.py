"""One direction of a sound card, through PortAudio."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from time import perf_counter, sleep
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.sound import formats
from drivers.sound.devices import (
    CORE_AUDIO,
    WASAPI,
    AbsentError,
    CardError,
    Device,
    Direction,
    find_device,
    list_devices,
)
from drivers.sound.synthesis import Fader, Oscillator
from drivers.waveform import Waveform

# Long, since each poll takes the interpreter's lock from the callback, which can cause a dropout.
_POLL_S = 0.5
_RESCAN_S = 0.2
# PortAudio reports a day of latency for a JACK port that declares none.
_MOST_LATENCY_S = 2.0
_LONGEST_BLOCK_FRAMES = 8192
_RATE_TOLERANCE = 1e-4
_RELIEF = "Close other programs, or raise buffer_s in its options"


@dataclass(frozen=True)
class Settings:
    address: str
    direction: Direction
    channels: list[int] | None
    """Numbered from 1. None is the first two, or the only one."""
    sample_rate_hz: float
    buffer_s: float
    timeout_s: float


class Card:
    """A running stream. Waits are counted in its samples, so a busy computer cannot cut one."""

    def __init__(self) -> None:
        self.is_abandoned = False
        """Another thread sets this to end a wait."""
        self._sounddevice: Any = None
        self._stream: Any = None
        self._has_reached_goal = threading.Event()
        self._random = np.random.default_rng()

    def open(self, settings: Settings) -> Device:
        """Start an output in silence, or an input whose samples are thrown away."""
        self.close()
        self._settings, device = settings, self._find(settings)
        channels = settings.channels or [1, 2][: device.channels]
        if max(channels) > device.channels:
            raise CardError(
                f"has no {settings.direction} {max(channels)}: it has {device.channels}. "
                f"Check [board] in the fixture, and {settings.direction}s in its options"
            )
        self._columns = [each - 1 for each in channels]
        self._frames = self._handled_frames = self._block_frames = 0
        self._goal_frame = self._unbroken_from_frame = 0
        self._last_dropout_frame = -1
        self._block_time_s, self._block_start_frame = 0.0, 0
        self._called_at_s, self._latency_s = perf_counter(), settings.buffer_s
        self._is_wasapi = device.host_api == WASAPI
        self._oscillator = Oscillator(Waveform("dc"), settings.sample_rate_hz)
        self._fader, self._full_scale_vpp = Fader(self._oscillator, settings.sample_rate_hz), 1.0
        self._blocks: list[bytes] | None = None
        self._start(device, max(channels))
        # Only the start of a second block shows how long the first was.
        while not self._block_start_frame and self._frames < _LONGEST_BLOCK_FRAMES:
            self._wait_for_frames(1)
        # Other systems choose the best format by themselves, and do not say which.
        return device._replace(bits=formats.BITS[self._format] if self._is_wasapi else None)

    def close(self) -> None:
        stream, sounddevice = self._stream, self._sounddevice
        self._stream = self._sounddevice = None
        if stream:
            stream.abort()
            stream.close()
        if sounddevice:
            # PortAudio lists the devices only as it starts, and has no public way to start again.
            sounddevice._terminate()

    def is_running(self) -> bool:
        return bool(self._stream.active) and self._silence_s < self._latency_s + 2 * self._block_s

    def play(self, waveform: Waveform, full_scale_vpp: float) -> None:
        """Return once `waveform`, and nothing of the one before, is leaving the card."""
        self._full_scale_vpp = full_scale_vpp
        self._oscillator = Oscillator(waveform, self._settings.sample_rate_hz)
        frames = self._fader.fade_samples + self._buffered_frames + 1
        self._unbroken_from_frame = self._frames + frames
        self._wait_for_frames(frames)

    def record(self, frames: int) -> NDArray[np.int32]:
        """Return frames that were all taken after this call, as 32-bit words, a row a channel."""
        old_frames = self._buffered_frames
        blocks: list[bytes] = []
        self._unbroken_from_frame, self._blocks = self._handled_frames, blocks
        try:
            self._wait_for_frames(old_frames + frames)
        finally:
            self._blocks = None
        self.verify()
        words = formats.decode(b"".join(blocks), self._format, self._channels)
        return words[self._columns, old_frames : old_frames + frames]

    def verify(self) -> None:
        """Raise `CardError` unless every sample since `play` or `record` was in time."""
        # A dropout is reported with the block after it.
        self._wait_for_frames(self._block_frames)
        if self._last_dropout_frame >= self._unbroken_from_frame:
            kind = "an underrun" if self._settings.direction == "output" else "an overrun"
            raise CardError(f"had {kind}, so the signal had a gap. {_RELIEF}")

    def _find(self, settings: Settings) -> Device:
        deadline_s = perf_counter() + settings.timeout_s
        while True:
            self._sounddevice = _started_portaudio()
            devices = list_devices(self._sounddevice, settings.direction)
            try:
                return find_device(devices, settings.address, settings.direction)
            except AbsentError:
                if perf_counter() > deadline_s or self.is_abandoned:
                    raise
            self.close()
            sleep(_RESCAN_S)

    def _start(self, device: Device, least_channels: int) -> None:
        sounddevice, settings = self._sounddevice, self._settings
        is_output = settings.direction == "output"
        open_stream = sounddevice.RawOutputStream if is_output else sounddevice.RawInputStream
        # Left to choose under WASAPI, PortAudio takes 16 bits before 24 that are packed.
        choices = list(formats.BITS) if self._is_wasapi else ["float32" if is_output else "int32"]
        # A device that no mixer stands in front of may open only with all its channels.
        counts = dict.fromkeys([least_channels, device.channels])
        for sample_format, channels in product(choices, counts):
            self._format, self._channels = sample_format, channels
            try:
                self._stream = open_stream(
                    device=device.number,
                    samplerate=settings.sample_rate_hz,
                    channels=channels,
                    dtype=sample_format,
                    latency=settings.buffer_s,
                    extra_settings=_without_mixer(sounddevice, device),
                    dither_off=not is_output,
                    callback=self._counting(self._fill if is_output else self._keep),
                )
                break
            except sounddevice.PortAudioError as error:
                refusal = str(error)
        else:
            raise self._cannot_run(refusal)
        if abs(self._stream.samplerate / settings.sample_rate_hz - 1) > _RATE_TOLERANCE:
            raise self._cannot_run(f"it runs at {self._stream.samplerate:g} Hz")
        if self._stream.latency < _MOST_LATENCY_S:
            self._latency_s = max(self._stream.latency, settings.buffer_s)
        self._called_at_s = perf_counter()
        try:
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise self._cannot_run(str(error)) from None

    def _cannot_run(self, why: str) -> CardError:
        return CardError(
            f"cannot run at {self._settings.sample_rate_hz:g} Hz ({why}). Check sample_rate_hz in "
            "the fixture, that no other program is using it, and that it may be used exclusively"
        )

    def _counting(self, handle: Callable[[Any, int], None]) -> Callable[..., None]:
        def callback(block: Any, frames: int, times: Any, status: object) -> None:
            # PortAudio hands a long block over in parts, which all have the same time.
            if not times.currentTime or times.currentTime != self._block_time_s:
                self._block_time_s, self._block_start_frame = times.currentTime, self._frames
            so_far = self._frames + frames - self._block_start_frame
            self._block_frames = max(self._block_frames, frames, min(so_far, _LONGEST_BLOCK_FRAMES))
            # Under WASAPI, PortAudio reports no dropout, so only a late call shows one.
            is_late = self._silence_s > max(self._latency_s, 2 * self._block_s)
            if status or (is_late and self._is_wasapi):
                self._last_dropout_frame = self._frames
            self._called_at_s = perf_counter()
            # Counted first, so that no wait counts a block that was begun before it.
            self._frames += frames
            handle(block, frames)
            self._handled_frames = self._frames
            if self._frames - frames < self._goal_frame <= self._frames:
                self._has_reached_goal.set()

        return callback

    def _fill(self, block: Any, frames: int) -> None:
        volts = self._fader.take(self._oscillator, frames)
        samples = np.zeros((frames, self._channels))
        samples[:, self._columns] = (2 * volts / self._full_scale_vpp)[:, None]
        block[:] = formats.encode(samples, self._format, self._random)

    def _keep(self, block: Any, _frames: int) -> None:
        if (blocks := self._blocks) is not None:
            blocks.append(bytes(block))

    def _wait_for_frames(self, frames: int) -> None:
        self._goal_frame = self._frames + frames
        while self._handled_frames < self._goal_frame:
            if not self._has_reached_goal.wait(_POLL_S) and self._has_stopped():
                raise CardError("has stopped. Check that it is plugged in and powered")
            if self.is_abandoned:
                raise CardError("was given up")
            self._has_reached_goal.clear()

    def _has_stopped(self) -> bool:
        return self._silence_s > self._settings.timeout_s + self._latency_s

    @property
    def _silence_s(self) -> float:
        return perf_counter() - self._called_at_s

    @property
    def _block_s(self) -> float:
        return self._block_frames / self._settings.sample_rate_hz

    @property
    def _buffered_frames(self) -> int:
        """The most that can lie between the connector and the callback."""
        return round(self._latency_s * self._settings.sample_rate_hz) + self._block_frames


def _started_portaudio() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise CardError(
            "is a sound card, which needs the 'audio' extra. "
            'In the adc-station checkout, run: pip install ".[audio]"'
        ) from None
    except OSError as error:
        raise CardError(
            f"is a sound card, which needs PortAudio ({error}). "
            "On Debian or Ubuntu, run: sudo apt-get install libportaudio2"
        ) from None
    # Only the first import starts it.
    if not sounddevice._initialized:
        sounddevice._initialize()
    return sounddevice


def _without_mixer(sounddevice: Any, device: Device) -> object:
    """Return the settings under which the system neither resamples nor adds its own effects."""
    if device.host_api == WASAPI:
        return sounddevice.WasapiSettings(exclusive=True, explicit_sample_format=True)
    if device.host_api == CORE_AUDIO:
        return sounddevice.CoreAudioSettings(
            change_device_parameters=True, fail_if_conversion_required=True
        )
    return None
