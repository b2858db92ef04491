"""Finding out what a board is like, from the fixture alone.

Signals are a fifth of full scale until the board has shown that it is what the fixture says.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import numpy as np

from drivers import InstrumentError, Waveform
from drivers.commands import Command
from drivers.roles import Codes
from station.analysis import measure_sine
from station.analysis.records import Floats
from station.analysis.response import tone_amplitudes
from station.bench.inspection import OverdriveError
from station.bench.settling import measure_settling
from station.bench.site_bench import SiteBench
from station.errors import StationError
from station.learning import disagreements
from station.learning.clean_bench import bench_warnings
from station.learning.level_probe import survey_levels, tone_obstacle
from station.learning.response import droop_hz, half_power_hz, plateau_gain
from station.sequencer.executor import Executor
from station.steps.polarity import SHOWN_SHARE
from station.survey.facts import (
    Channels,
    ChannelSurvey,
    Survey,
    UnfitBoardError,
    by_range,
    names_of,
    pass_band_tone_hz,
)
from station.survey.settle_times import arrival_wait_s, quiet_wait_s
from station.survey.supplies import SUPPLY_QUERY, supply_names
from station.survey.voltages import Span, Voltages, unfit_generator

LONGEST_CAPTURE = 65536
"""No step needs more samples at once."""

_GENTLE_SHARE, _LARGE_SHARE, _OVERDRIVE_SHARE = 0.2, 0.85, 1.04
_SHORTEST_CAPTURE, _SWEEP_CAPTURE, _USUAL_CAPTURE = 256, 512, 4096
# A slow board gets fewer samples: about this long of them, and a quarter of that in the sweep.
_USUAL_CAPTURE_S = 2.0
# Longer captures are not tried once one takes this long.
_SLOW_CAPTURE_S = 0.6
# A length that fails once may have met an error of the link, and not the end of the buffer.
_TRIES_OF_A_LENGTH = 2
# The first tone has one of these periods in samples: the first that the board passes.
_FIRST_PERIODS = (47.3, 7.3, 190.7)
_FEWEST_CYCLES = 6
# As shares of the sample rate. None falls on DC or on Nyquist.
_TOP_FREQUENCIES = (0.31, 0.39, 0.45, 0.56, 0.8)
# These are added for a board that still passes the last of those.
_UNDERSAMPLED_FREQUENCIES = (1.3, 1.7, 2.3, 3.3, 4.3)
_STILL_PASSED_GAIN = 0.6
_SWEEP_STEP = 2**0.5
# A level that falls by this share of itself while it is held is behind AC coupling.
_HOLD_S, _DECAYED_SHARE = 0.3, 0.03
_UNSEEN_HIGH_PASS_HZ = 1.0
# With no DC level to go by, less droop than this may be noise, and leaves no tail to wait for.
_LEAST_DROOP_HZ = 0.2
# The sweep says this well, as a share of the range, where a large sine's peak would be.
_PEAK_ACCURACY = 0.004


def probe_board(
    executor: Executor, voltages: Voltages, serial: str, say: Callable[[str], None]
) -> Survey:
    """Return the survey of the board in the fixture, or raise `UnfitBoardError`."""
    site, probe = executor.rack.sites[0], _Probe(voltages, say)
    with executor.examining(site, serial) as bench:
        if obstacle := tone_obstacle(bench.fixture, voltages):
            survey = survey_levels(bench, voltages, say)
            survey.tone_obstacle, survey.supply_currents_a = obstacle, _supply_currents_a(bench)
            survey.bench_warnings = bench_warnings(bench, voltages, survey)
            return replace(survey, serial=serial, identity=site.daq.identity or "")
        probe.find_signal(bench)
    # A board may hang on a capture that is too long, so the bench starts again after each failure.
    failed_past: list[int] = []
    while failed_past.count(probe.longest) < _TRIES_OF_A_LENGTH:
        try:
            with executor.examining(site, serial) as bench:
                if probe.lengthen_captures(bench):
                    break
        except OverdriveError:
            raise
        except StationError:
            pass
        failed_past.append(probe.longest)
    else:
        probe.refuses_longer = True
    try:
        with executor.examining(site, serial) as bench:
            return replace(probe.survey(bench), serial=serial, identity=site.daq.identity or "")
    except StationError as error:
        if isinstance(error, OverdriveError) or not probe.refuses_longer:
            raise
        raise StationError(
            f"{str(error).rstrip('.')}. A capture of more than {probe.longest} samples had failed "
            "before that. If the board hangs on one, give max_samples under [board] in the fixture"
        ) from None


def _supply_currents_a(bench: SiteBench) -> dict[str, float]:
    """Return the current of each supply that can say."""
    currents_a, query = {}, Command(SUPPLY_QUERY, re.compile(r"\S"))
    for name in supply_names(bench.fixture):
        with suppress(InstrumentError, StationError, ValueError):
            currents_a[name] = float(bench.send(query, name, repeatable=True).text)
    return currents_a


class _Probe:
    def __init__(self, voltages: Voltages, say: Callable[[str], None]) -> None:
        self._voltages, self._board, self._say = voltages, voltages.board, say
        self._groups, self._generator = by_range(self._board), voltages.generator
        self._dc_obstacle, rate_hz = "", self._board.sample_rate_hz
        in_time = 2 ** round(math.log2(_USUAL_CAPTURE_S * rate_hz))
        self._usual_capture = min(max(in_time, _SHORTEST_CAPTURE), _USUAL_CAPTURE)
        self._sweep_capture = min(self._usual_capture // 4, _SWEEP_CAPTURE)
        self._first_tone, self._arrival_s, self._clock_ratio = Waveform("dc"), 0.0, 1.0
        self.longest = min(_SHORTEST_CAPTURE, self._board.max_samples or _SHORTEST_CAPTURE)
        self._link_s_per_sample, self.refuses_longer = 0.0, False

    def find_signal(self, bench: SiteBench) -> None:
        """Find a tone that the board passes, and how long it takes to arrive."""
        self._say("probing: looking for a signal")
        # A meter's correction takes a capture of its own, which must fit an unknown buffer too.
        samples = self.longest
        board = self._board.model_copy(update={"max_samples": samples})
        span = self._voltages.nominal(self._groups[0], _GENTLE_SHARE)
        tones = [span.sine(board.sample_rate_hz / each) for each in _FIRST_PERIODS]
        if not any(map(self._generator.can_make, tones)):
            raise unfit_generator(self._generator.obstacle(tones[0]))
        for tone in filter(self._generator.can_make, tones):
            if switching_on := measure_settling(bench, tone, samples, board, 0):
                break
        else:
            raise UnfitBoardError(
                "no channel sees the generator's signal. Check the cable from the generator to "
                "the fixture, and that the board is seated and powered"
            )
        changing = measure_settling(
            bench, span.scaled(0.5).sine(tone.frequency_hz), samples, board, 0
        )
        self._arrival_s = max(switching_on.arrival_s, changing.arrival_s if changing else 0)
        self._first_tone = tone

    def lengthen_captures(self, bench: SiteBench) -> bool:
        """Double the capture until it is as long as any step needs. Return False if one slips."""
        most, elapsed_s = min(self._board.max_samples or LONGEST_CAPTURE, LONGEST_CAPTURE), 0.0
        self._capture(bench, self._first_tone, self.longest)
        self._time_link(bench)
        while self.longest < most:
            if elapsed_s > _SLOW_CAPTURE_S and self.longest >= self._usual_capture:
                break
            samples = min(2 * self.longest, most)
            self._say(f"probing: a capture of {samples} samples")
            capture = bench.capture_unsettled(self._first_tone, samples, 0, self._board)
            elapsed_s = perf_counter() - bench.sampled_at_s
            if len(capture.slips):
                return False
            self.longest = samples
            self._time_link(bench)
        return True

    def _time_link(self, bench: SiteBench) -> None:
        """Note what the link added to the latest capture, which was the longest so far."""
        sample_s = (perf_counter() - bench.sampled_at_s) / self.longest
        self._link_s_per_sample = max(sample_s - 1 / self._board.sample_rate_hz, 0)

    def survey(self, bench: SiteBench) -> Survey:
        self._measure_clock(bench)
        frequencies_hz = self._sweep_frequencies_hz(bench)
        found = {
            each.name: each
            for names in self._groups
            for each in self._survey_gently(bench, names, frequencies_hz)
        }
        survey = Survey(
            serial="",
            identity="",
            clock_ratio=self._clock_ratio,
            arrival_s=self._arrival_s,
            longest_capture=self.longest,
            refuses_longer=self.refuses_longer,
            link_s_per_sample=self._link_s_per_sample,
            frequencies_hz=frequencies_hz.tolist(),
            channels=[found[name] for name in self._board.channels],
            dc_obstacle=self._dc_obstacle,
        )
        disagreements.refuse_other_scale(survey, self._board)
        self._say("probing: noise, and the ends of the range")
        for names in self._groups:
            self._measure_noise(bench, survey, survey.of(names))
            self._measure_range(bench, survey, survey.of(names))
        disagreements.refuse_other_range(survey, self._board)
        survey.bench_warnings = bench_warnings(bench, self._voltages, survey)
        survey.supply_currents_a = _supply_currents_a(bench)
        return survey

    def _capture(
        self, bench: SiteBench, waveform: Waveform, samples: int, settle_s: float = 0
    ) -> Codes:
        settle_s = max(settle_s, arrival_wait_s(self._arrival_s))
        return bench.capture_unsettled(
            waveform, min(samples, self.longest), settle_s, self._board
        ).codes

    def _rows(self, names: list[str]) -> list[int]:
        return [self._board.channels.index(name) for name in names]

    def _measure_clock(self, bench: SiteBench) -> None:
        codes = self._capture(bench, self._first_tone, self._usual_capture)
        sines = measure_sine(codes, self._board.sample_rate_hz, converter=self._board.converter)
        if any("miscoded" in flags for flags in sines.flags):
            raise UnfitBoardError(
                "its samples make far more sense with the other sign convention or byte order. "
                "Check coding under [board] in the fixture, and the DAQ's options"
            )
        seen_hz = sines.frequency_hz[np.nan_to_num(sines.sinad_db, nan=-np.inf).argmax()]
        self._clock_ratio = float(self._first_tone.frequency_hz / seen_hz)
        disagreements.refuse_other_rate(self._clock_ratio, self._board)

    def _sweep_frequencies_hz(self, bench: SiteBench) -> Floats:
        lowest = _FEWEST_CYCLES / min(self.longest, 4 * _USUAL_CAPTURE)
        steps = np.arange(np.log(_TOP_FREQUENCIES[0] / lowest) // np.log(_SWEEP_STEP), 0, -1)
        shares = np.append(_TOP_FREQUENCIES[0] / _SWEEP_STEP**steps, _TOP_FREQUENCIES)
        sweep_hz = self._makeable_hz(shares)
        if self._highest_gain(bench, float(sweep_hz[-1])) < _STILL_PASSED_GAIN:
            return sweep_hz
        return np.append(sweep_hz, self._makeable_hz(np.array(_UNDERSAMPLED_FREQUENCIES)))

    def _highest_gain(self, bench: SiteBench, frequency_hz: float) -> float:
        board, tone = self._board, replace(self._first_tone, frequency_hz=frequency_hz)
        codes = self._capture(bench, tone, _SHORTEST_CAPTURE)
        peaks = tone_amplitudes(codes, frequency_hz, board.sample_rate_hz * self._clock_ratio, 0.01)
        return float((2 * peaks * board.lsbs_v).max() / tone.amplitude_vpp)

    def _makeable_hz(self, shares: Floats) -> Floats:
        """Return these shares of the true sample rate, where the generator can make them."""
        wanted_hz = np.round(self._board.sample_rate_hz * self._clock_ratio * shares, 3)
        tones = (replace(self._first_tone, frequency_hz=hz) for hz in wanted_hz.tolist())
        return np.array([each.frequency_hz for each in tones if self._generator.can_make(each)])

    def _survey_gently(self, bench: SiteBench, names: list[str], sweep_hz: Floats) -> Channels:
        board, rows = self._board, self._rows(names)
        span = self._voltages.nominal(names, _GENTLE_SHARE)
        rate_hz, swings_lsb = (
            board.sample_rate_hz * self._clock_ratio,
            span.vpp / board.lsbs_v[rows],
        )

        def cycles_of(waveform: Waveform) -> Codes:
            samples = round(_FEWEST_CYCLES * rate_hz / waveform.frequency_hz)
            return self._capture(bench, waveform, max(samples, self._sweep_capture))[rows]

        gains, means = [], []
        for frequency_hz in sweep_hz:
            self._say(f"probing: the response at {frequency_hz:.0f} Hz")
            codes = cycles_of(span.sine(frequency_hz))
            gains.append(2 * tone_amplitudes(codes, frequency_hz, rate_hz, 0.01) / swings_lsb)
            means.append(codes.mean(axis=1))
        # The highest frequencies hold the most cycles, and come longest after the first level.
        centre_codes = np.median(means[-len(_TOP_FREQUENCIES) :], axis=0)
        self._say("probing: polarity and coupling")
        square = replace(span.sine(sweep_hz[0]), shape="square")
        squares = cycles_of(square) if self._generator.can_make(square) else None
        steps = self._step_levels(bench, span)[:, rows] / swings_lsb
        channels = []
        for place, response in enumerate(np.transpose(gains)):
            own, (at_once, held) = board.ranges[rows[place]], steps[:, place]
            least_held = max((1 - _DECAYED_SHARE) * abs(at_once), SHOWN_SHARE * response[0])
            passes_dc = abs(held) > least_held
            gain = float(abs(held)) if passes_dc else plateau_gain(response)
            channel = ChannelSurvey(names[place], response.tolist(), gain)
            relative = response / max(gain, 1e-9)
            channel.corner_hz = half_power_hz(sweep_hz, relative)
            channel.offset_lsb = float(centre_codes[place] - own.converter.mid_code)
            if abs(at_once) > SHOWN_SHARE * gain:
                channel.polarity = int(np.sign(at_once))
            if passes_dc:
                channel.offset_lsb -= float(held * (span.centre_v - own.mid_scale_v) / own.lsb_v)
            else:
                swept_hz = half_power_hz(sweep_hz[::-1], relative[::-1])
                record = None if squares is None else squares[place]
                channel.high_pass_hz = swept_hz or self._slow_high_pass_hz(record, rate_hz)
            channels.append(channel)
        return channels

    def _slow_high_pass_hz(self, square: Codes | None, rate_hz: float) -> float | None:
        """Return a high pass that lies below the sweep, on a channel that has held no DC level."""
        if square is None:
            return _UNSEEN_HIGH_PASS_HZ
        found_hz = droop_hz(square.astype(float), rate_hz)
        if self._dc_obstacle and (found_hz or 0) < _LEAST_DROOP_HZ:
            return None
        return found_hz or _UNSEEN_HIGH_PASS_HZ

    def _step_levels(self, bench: SiteBench, span: Span) -> Floats:
        """Return how far each channel moves for a step up across `span`: at once, and later."""
        low, high = (Waveform("dc", offset_v=round(v, 6)) for v in (span.low_v, span.high_v))
        if obstacle := self._generator.obstacle(high) or self._generator.obstacle(low):
            self._dc_obstacle = obstacle
            return np.zeros((2, len(self._board.channels)))

        def level(waveform: Waveform, settle_s: float = 0) -> Floats:
            codes = self._capture(
                bench, waveform, min(self._sweep_capture, _SHORTEST_CAPTURE), settle_s
            )
            return np.asarray(codes.mean(axis=1))

        before, at_once = level(low, _HOLD_S), level(high)
        bench.wait(_HOLD_S)
        return np.array([at_once - before, level(high) - before])

    def _large_tone(
        self, bench: SiteBench, channels: Channels, span: Span, settle_s: float = 0
    ) -> tuple[float, Codes]:
        rate_hz = self._board.sample_rate_hz
        # The odd factor keeps the samples from coming back to the same few voltages.
        tone = span.sine(0.9871 * self._generator.nearest_hz(pass_band_tone_hz(channels, rate_hz)))
        samples = max(self._usual_capture, round(_FEWEST_CYCLES * rate_hz / tone.frequency_hz))
        codes = self._capture(bench, tone, samples, settle_s)
        return tone.frequency_hz, codes[self._rows(names_of(channels))]

    def _measure_noise(self, bench: SiteBench, survey: Survey, channels: Channels) -> None:
        board, span = self._board, self._voltages.inside(channels, _LARGE_SHARE)
        settle_s = quiet_wait_s(survey, channels, board, tail_share=_GENTLE_SHARE)
        _, codes = self._large_tone(bench, channels, span, settle_s)
        sines = measure_sine(codes, board.sample_rate_hz, converter=board.converter)
        disagreements.refuse_faulty_codes(names_of(channels), codes, sines.problem, board)
        for place, channel in enumerate(channels):
            channel.noise_lsb = float(sines.noise_rms[place])
            channel.sinad_db = float(sines.sinad_db[place])
            channel.thd_dbc = float(np.nan_to_num(sines.thd_dbc[place], nan=-200, neginf=-200))

    def _measure_range(self, bench: SiteBench, survey: Survey, channels: Channels) -> None:
        """Drive just past full scale, if that is safe, to see which codes can be reached."""
        board, converter = self._board, self._board.converter
        every_code = replace(self._voltages, board=board.model_copy(update={"usable_codes": None}))
        span = every_code.around(channels, _OVERDRIVE_SHARE)
        tone_hz, codes = self._large_tone(bench, channels, span)
        slack_lsb = _PEAK_ACCURACY * converter.codes
        for channel, record in zip(channels, codes, strict=True):
            own = board.ranges[board.channels.index(channel.name)]
            gain = np.interp(tone_hz, survey.frequencies_hz, channel.gains)
            middle_v = span.centre_v if channel.high_pass_hz else own.mid_scale_v
            peaks_v = (np.array([span.low_v, span.high_v]) - middle_v) * gain
            peaks_lsb = np.sort((channel.polarity or own.polarity) * peaks_v / own.lsb_v)
            due_low, due_high = converter.mid_code + channel.offset_lsb + peaks_lsb
            lowest, highest = int(record.min()), int(record.max())
            channel.lowest_code = lowest if due_low < lowest - slack_lsb else None
            channel.highest_code = highest if due_high > highest + slack_lsb else None
