"""Hum, and the generator's noise and distortion, none of which may be taken for the board's."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.idle.hum import find_hum
from station.analysis.records import MIN_SAMPLES, Floats
from station.analysis.shared_errors import (
    NoiseParts,
    ToneErrors,
    coherent_noise,
    noise_under_tone,
    steady_distortion,
    tone_errors,
    without_trend,
)
from station.bench.site_bench import SiteBench
from station.bench.step_bench import StepBench
from station.config.instruments import GeneratorSetup
from station.quantities import amplitude_db, amplitude_ratio
from station.steps.dc import idle_codes
from station.steps.subtraction import ATTENUATED
from station.survey.facts import by_range
from station.survey.voltages import Span, Voltages
from station.text import first_few

_LARGE_SHARE, _SMALL_SHARE = 0.85, 0.85 / 4
# With more gain the large tone would clip, and with less it is not in the pass band.
_LEAST_GAIN, _MOST_GAIN = 0.8, 1.1
# A capture lasts about this long, within these bounds.
_CAPTURE_S, _MOST_SAMPLES, _FEWEST_FOR_TONES = 1.0, 32768, 100
# The tone is low, so that a filter passes its harmonics, and keeps step with no sample.
_PERIOD_SAMPLES, _FEWEST_CYCLES, _MOST_TONE_SAMPLES = 97.37, 5.3, 4096
# Each is a request, which takes 30 ms at 9600 baud.
_MOST_POLLED_SAMPLES = 64
_HUM_S = 0.045  # over two cycles of the mains
# Beside the board's own noise, this much adds a fifth, the least room that a learned limit has.
_NOTABLE_SHARE = 0.66
# With no figure in the fixture, a generator may have this many times the board's own noise.
_UNDECLARED_SHARE = 2.0
# Under this, what a converter reads depends on where the input lies within its code.
_LEAST_NOISE_LSB = 0.5
# A generator may be this much worse than its figure, which is seldom for this very tone.
_SLACK_DB = 3.0


class Remark(NamedTuple):
    words: str
    is_warning: bool = False
    is_fault: bool = False
    """Whether the fixture does not allow for it, so that limits would take it for the board's."""


@dataclass
class Purity:
    """What came with the signal. Noise and hum are rms, in the generator's volts."""

    tone_v: float
    """The rms of a tone that nearly fills the range, to which figures in dBc refer."""
    lsb_v: float
    hum: NoiseParts | None = None
    """On the worst channel. None if the captures could show none."""
    hum_hz: float = 0.0
    humming: tuple[str, ...] = ()
    noise: NoiseParts | None = None
    """None if nothing tells the generator's from the board's."""
    distortion: float = 0.0
    """As a share of the tone. It is 0 if none could be shown to be the generator's."""
    is_kept_out: bool = False
    """Whether the board's noise will be measured only with the inputs shorted."""

    def is_notable(self, parts: NoiseParts, share: float = _NOTABLE_SHARE) -> bool:
        return parts.outside > share * max(parts.own, _LEAST_NOISE_LSB * self.lsb_v)

    def remarks(self, setup: GeneratorSetup) -> Iterator[Remark]:
        if self.hum and self.humming:
            yield self._hum_remark(self.hum, setup)
        else:
            yield Remark(
                "no hum stands out from the noise"
                if self.hum
                else "these captures are too brief or too uneven to tell hum from noise"
            )
            yield self._noise_remark(setup)
        if self.distortion:
            yield self._distortion_remark(setup)

    def _hum_remark(self, hum: NoiseParts, setup: GeneratorSetup) -> Remark:
        found = (
            f"there is mains hum on {first_few(self.humming)}, seen at {self.hum_hz:.3g} Hz: "
            f"{self._figures(hum)}"
        )
        cure = (
            "Look for a ground loop: give the generator, the board and the computer one outlet, "
            "use short screened leads, or isolate the board's link"
        )
        if self.is_kept_out or self._is_declared(hum, setup):
            return Remark(
                f"{found}. It counts as noise unless the inputs are shorted. {cure}", True
            )
        return Remark(f"{found}. {cure}. {self._how_to_declare(hum)}", True, True)

    def _noise_remark(self, setup: GeneratorSetup) -> Remark:
        if not (noise := self.noise):
            return Remark(
                "with one channel and no mode 'shorted', the generator's noise cannot be told "
                "from the board's"
            )
        if not self.is_notable(noise):
            return Remark("no noise of the generator's stands out from the board's")
        found = f"noise comes with the generator's signal: {self._figures(noise)}"
        is_large = self.is_notable(noise, _UNDECLARED_SHARE)
        if self.is_kept_out or self._is_declared(noise, setup):
            words = f"{found}. It hides a noisy board, unless the inputs are shorted"
            return Remark(words, is_large and not self.is_kept_out)
        if setup.noise_dbc is None and not is_large:
            return Remark(found)
        if setup.noise_dbc is not None:
            found += f". The fixture's noise_dbc is {setup.noise_dbc:g}"
        causes = "the generator's" if self.hum else "hum, the generator's"
        return Remark(
            f"{found}. It is {causes}, or that of a supply which the channels share. Check the "
            f"grounding, or use a quieter generator or a divider. {self._how_to_declare(noise)}",
            True,
            True,
        )

    def _distortion_remark(self, setup: GeneratorSetup) -> Remark:
        level_dbc = amplitude_db(self.distortion)
        found = f"the generator's own distortion is about {level_dbc:.0f} dBc"
        key = f"thd_dbc = {math.ceil(level_dbc)} under [generator]"
        if setup.thd_dbc is None:
            return Remark(f"{found}, which would be taken for the board's. Give {key}", True)
        if level_dbc <= setup.thd_dbc + _SLACK_DB:
            return Remark(found)
        return Remark(
            f"{found}, and the fixture's thd_dbc is {setup.thd_dbc:g}. Every channel shows the "
            "same harmonics at two levels, as a converter would not. Check the generator's load, "
            f"use a purer one or a filter, or give {key}",
            True,
            True,
        )

    def _is_declared(self, parts: NoiseParts, setup: GeneratorSetup) -> bool:
        most_dbc = -math.inf if setup.noise_dbc is None else setup.noise_dbc + _SLACK_DB
        return parts.outside <= self.tone_v * amplitude_ratio(most_dbc)

    def _figures(self, parts: NoiseParts) -> str:
        outside, own = (float(f"{each / self.lsb_v:.2g}") for each in parts)
        return f"{outside:.9g} LSB rms, where the board's own noise is {own:.9g}"

    def _how_to_declare(self, parts: NoiseParts) -> str:
        level_dbc = min(math.ceil(amplitude_db(parts.outside / self.tone_v)), -1)
        return f"If it must stay, give noise_dbc = {level_dbc} under [generator]"


def measure_purity(
    bench: SiteBench, voltages: Voltages, longest: int, settle_s: float, *, with_tones: bool = True
) -> Purity:
    """Take a level and two tones, in captures of at most `longest` samples."""
    meter = _Meter(bench, voltages, longest, settle_s)
    generator, span = voltages.generator, meter.span
    purity = Purity(_LARGE_SHARE * span.vpp / 8**0.5, meter.board.lsbs_v.min())
    with_tones &= generator.makes_tones and meter.samples >= _FEWEST_FOR_TONES
    level = Waveform("dc", offset_v=round(span.centre_v, 6))
    can_short = meter.has_mode("shorted") and not level.offset_v
    is_telling = can_short or meter.shows_hum or len(meter.board.channels) > 1
    quiet = meter.level(level) if is_telling and generator.can_make(level) else None
    large, small = meter.tones() if with_tones else (None, None)
    noises = []
    if quiet is not None and can_short:
        shorted = meter.level(level, "shorted")
        total, own = (float(np.median(each.var(axis=1))) for each in (quiet, shorted))
        noises.append(NoiseParts.of(total, own, meter.samples))
        purity.is_kept_out = not with_tones
    elif quiet is not None and len(quiet) > 1:
        noises.append(coherent_noise(quiet))
    if large and small:
        purity.distortion = steady_distortion(large, small)
        noises += [noise_under_tone(large)] if len(large.peaks) > 1 else []
        quiet = small.residuals if quiet is None else quiet
    purity.noise = max(noises, default=None)
    if quiet is not None and meter.shows_hum:
        purity.hum = NoiseParts(0, 0)
        for name, record in zip(meter.board.channels, quiet, strict=True):
            wave, lines_hz, _ = find_hum(record, meter.board.sample_rate_hz)
            if purity.is_notable(hum := NoiseParts(wave.std(), (record - wave).std())):
                purity.humming += (name,)
                purity.hum, purity.hum_hz = max((purity.hum, purity.hum_hz), (hum, lines_hz[0]))
    return purity


class _Meter:
    """Captures, in the generator's volts, of the channels that take all of the narrowest range."""

    def __init__(self, bench: SiteBench, voltages: Voltages, longest: int, settle_s: float) -> None:
        self._bench, self._voltages, self._settle_s = bench, voltages, settle_s
        whole = voltages.board
        self.span = voltages.nominal(by_range(whole)[0], 1)
        large = self.span.scaled(_LARGE_SHARE)
        spans = (Span.about(each.mid_scale_v, each.full_scale_vpp) for each in whole.ranges)
        self._rows = [row for row, own in enumerate(spans) if Span.common([own, large]) == large]
        self.board = whole.during_step([whole.channels[row] for row in self._rows], 1)
        has_clock, rate_hz = bench.fixture.has_sample_clock, whole.sample_rate_hz
        wanted = max(int(_CAPTURE_S * rate_hz), MIN_SAMPLES)
        self.samples = min(wanted, longest, _MOST_SAMPLES if has_clock else _MOST_POLLED_SAMPLES)
        self.shows_hum = self.samples >= max(_HUM_S * rate_hz, _FEWEST_FOR_TONES)

    def has_mode(self, name: str) -> bool:
        return any(each.mode == name for each in self._bench.fixture.actions)

    def level(self, level: Waveform, mode: str | None = None) -> Floats:
        bench = StepBench(self._bench, self._voltages.board)
        with bench.in_mode(mode) if mode else nullcontext(bench) as own:
            codes, _ = idle_codes(own, level, self.samples, self._settle_s)
        # In a briefer capture, a slope is what hum looks like.
        is_long = self.samples > _HUM_S * self.board.sample_rate_hz
        return without_trend(self._volts(codes), degree=int(is_long))

    def tones(self) -> tuple[ToneErrors | None, ToneErrors | None]:
        """Return a large tone and a small one, if every channel takes them."""
        period = min(_PERIOD_SAMPLES, self.samples / _FEWEST_CYCLES)
        tone_hz = self._voltages.generator.nearest_hz(self.board.sample_rate_hz / period)
        large, gentle = (self.span.scaled(s).sine(tone_hz) for s in (_LARGE_SHARE, _SMALL_SHARE))
        small = self._tone(gentle)
        gains = 2 * small.peaks / gentle.amplitude_vpp if small else np.zeros(1)
        if gains.min() < _LEAST_GAIN or gains.max() > _MOST_GAIN:
            return None, None
        found = self._tone(large)
        if self.has_mode(ATTENUATED):
            # A generator's distortion may follow its own level, which a divider leaves alone.
            with self._bench.in_mode(ATTENUATED, keep_output=True):
                self._bench.wait(self._settle_s)
                small = self._tone(large)
        return found, small

    def _tone(self, tone: Waveform) -> ToneErrors | None:
        if not self._voltages.generator.can_make(tone):
            return None
        board, samples = self._voltages.board, min(self.samples, _MOST_TONE_SAMPLES)
        capture = self._bench.capture_unsettled(tone, samples, self._settle_s, board)
        if capture.tone_bins is None or len(capture.slips) or {*self._rows} - {*capture.carriers}:
            return None
        return tone_errors(self._volts(capture.codes), capture.tone_bins)

    def _volts(self, codes: Codes) -> Floats:
        volts = codes[self._rows] * self.board.lsbs_v[:, None]
        # The offsets of interleaved cores would look alike on every channel.
        for core in range(cores := self.board.cores):
            volts[:, core::cores] -= volts[:, core::cores].mean(axis=1, keepdims=True)
        return volts
