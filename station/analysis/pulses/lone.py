"""Measure a step or pulse that happens once, as in most oscilloscope captures."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import LONGEST_BURST, least_glitch
from station.analysis.flaws.noise import sample_noise_rms
from station.analysis.pulses.clipping import pulse_clipping
from station.analysis.pulses.edges import SHORTEST_EDGE_SAMPLES, measure_once
from station.analysis.pulses.noise import NOISE_SAMPLES, PointNoise, flicker_step
from station.analysis.pulses.result import (
    Pulse,
    PulseOptions,
    edge_figures,
    no_crossing,
    settling_doubts,
    without_shape,
)
from station.analysis.pulses.spikes import edge_code_size, lone_spikes, without_spikes
from station.analysis.records import Floats, Ints, robust_rms
from station.doubts import Doubt, flags_of

# Three edges may be under 1.5 periods of a square wave. More would have shown their period.
_MOST_EDGES = 3
# Ringing with a Q under 500 makes fewer dips than this. More are a burst of pulses.
_MOST_DIPS = 100
# Of the way from the baseline to the peak. However much an edge rings, the swing back after a
# pulse stays under a half.
_AWAY, _BACK = 0.55, 0.2
# Noise spans this many deviations only in 10^9 samples, and a slow drift flickers over a few codes.
_LEAST_HEIGHT_SIGMAS, _LEAST_HEIGHT_CODES = 12, 4


def measure_lone_pulse(record: Floats, options: PulseOptions) -> Pulse | None:
    """Measure a step or pulse. Return None for noise, a burst, or a wave that is never at rest."""
    spikes = lone_spikes(record)
    record, bursts = _without_bursts(without_spikes(record, spikes))
    spikes = np.union1d(spikes, bursts)
    if not (places := _find_edges(record)):
        return None
    edges = measure_once(record, places, _noise(record, places[0]), options.band)
    if not edges.has_plateau:
        return None
    clipping = pulse_clipping(record)
    doubts = clipping + settling_doubts(edges, SHORTEST_EDGE_SAMPLES, options.band)
    if edges.fastest_samples < SHORTEST_EDGE_SAMPLES:
        words = (
            "an edge is too fast for the sample rate, so its figures are withheld. "
            "Sample faster, or capture many periods of a square wave"
        )
        doubts.append(Doubt(words, "aliased"))
    if len(spikes):
        words = f"{len(spikes)} spike(s) were left out, from sample {spikes[0]} on"
        doubts.append(Doubt(words, "glitch"))

    crossing_samples, level = edges.leading.at, options.level
    if level is not None:
        befores = np.flatnonzero(np.diff(record >= level))
        if not len(befores):
            raise no_crossing(edges, level)
        index = befores[np.abs(befores - places[0]).argmin()]
        crossing_samples = index + (level - record[index]) / (record[index + 1] - record[index])
    pulse = Pulse(
        aligned=np.zeros(0),
        level=(edges.low + edges.high) / 2 if level is None else level,
        period_samples=None,
        shift_samples=-round(float(crossing_samples), 9) % 1,
        crossing_samples=float(crossing_samples),
        midpoint_samples=edges.leading.at,
        low_level=edges.low,
        high_level=edges.high,
        duty_pct=None,
        repeatability_rms=None,
        aligned_noise_rms=None,
        spikes=len(spikes),
        warnings=tuple(doubts),
        flags=flags_of(doubts),
        **edge_figures(edges, options.sample_rate_hz, SHORTEST_EDGE_SAMPLES),
    )
    return without_shape(pulse) if clipping else pulse


def _without_bursts(record: Floats) -> tuple[Floats, Ints]:
    """Mend any short burst on the baseline, well before the first lasting edge. Return its places.

    A running median keeps an edge and loses a burst, however the burst rings.
    """
    width, untouched = 2 * LONGEST_BURST + 1, (record, np.zeros(0, np.intp))
    course = median_filter(record, width, mode="reflect")
    places = _find_edges(course)
    if not places or places[0] < 2 * width:
        return untouched
    errors = np.abs(record[: places[0]] - course[: places[0]])
    least = float(least_glitch(robust_rms(errors), edge_code_size(record)))
    is_near = maximum_filter1d(errors > least, width)
    # The rest of a burst dies away into the noise.
    is_wild = is_near & (errors > least / 4)
    # A filter may ring ahead of its edge, and a far higher burst is itself the pulse.
    if not is_wild.any() or is_near[-width:].any() or _BACK * errors.max() > np.ptp(course):
        return untouched
    bursts, mended = np.flatnonzero(is_wild), record.copy()
    mended[bursts] = course[bursts]
    return mended, bursts


def _find_edges(record: Floats) -> list[int]:
    """Return a sample on each edge of a step or pulse, or nothing if the record is neither."""
    noise_rms, least_height = sample_noise_rms(record), _LEAST_HEIGHT_CODES * code_size(record)
    if np.count_nonzero(record[1:] != record[:-1]) <= 2 * _MOST_EDGES:
        # An ideal step has no codes to flicker between.
        noise_rms = least_height = 0
    # Smoothing brings the noise well under the least height, if the record is long enough.
    wanted = (4 * _LEAST_HEIGHT_SIGMAS * noise_rms / np.ptp(record)) ** 2 if noise_rms else 0
    width = int(min(wanted, len(record) / 50)) | 1
    away = uniform_filter1d(record, width, mode="reflect")
    away -= np.median(away[: 3 * width])
    height = max(away.min(), away.max(), key=abs)
    if abs(height) <= max(_LEAST_HEIGHT_SIGMAS * noise_rms / width**0.5, least_height):
        return []
    away /= height
    is_away, is_back = away > _AWAY, away < _BACK
    first = int(is_away.argmax())
    # A dip that lasts only a few times as long as the first edge is its ringing.
    shortest_dip = 6 * (int(is_back[first::-1].argmax()) + 1)
    places, now = [first], first
    for _ in range(_MOST_DIPS):
        back = now + int(is_back[now:].argmax())
        now = back + int(is_away[back:].argmax())
        if not is_back[back]:
            break
        if not is_away[now]:
            places.append(back)
            break
        if now - back > shortest_dip:
            places += [back, now]
    else:
        return []
    return places if first and len(places) <= _MOST_EDGES else []


def _noise(record: Floats, first_edge: int) -> PointNoise:
    """Return the noise of the baseline, which cannot be ringing, if there is enough of it."""
    code, fast_rms = flicker_step(record, code_size(record)), sample_noise_rms(record)
    # Without noise, the record's flat ends are left out, and its edges are taken for noise.
    fast_rms = min(fast_rms, 2 * sample_noise_rms(record[-len(record) // 4 :]))
    baseline = record[: min(first_edge * 2 // 3, NOISE_SAMPLES)]
    if len(baseline) >= 24:
        times = np.linspace(-1, 1, len(baseline))
        rest = baseline - np.polyval(np.polyfit(times, baseline, 1), times)
        noise = PointNoise.of(rest, code)
        # A baseline may sit quietly on one code, or on a rail.
        if noise.rms > fast_rms:
            # A short one shows how long its noise lasts only by the likeness of its neighbours.
            alike = np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0, 0.8)
            points = max(noise.correlated_points, (1 + alike) / (1 - alike))
            margin = 1 + (points / len(rest)) ** 0.5
            return PointNoise(noise.rms * margin, points, noise.resolution)
    return PointNoise(fast_rms).rounded_to(code)
