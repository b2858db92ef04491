"""A step or pulse that happens once, as in most oscilloscope captures."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from station.analysis.flags import flags_of
from station.analysis.flaws.code_size import code_size
from station.analysis.glitches import sample_noise_rms
from station.analysis.pulses.clipping import pulse_clipping
from station.analysis.pulses.edges import measure_once
from station.analysis.pulses.result import Pulse, edge_figures, settling_doubts
from station.analysis.pulses.spikes import lone_spikes
from station.analysis.pulses.trend import Noise, flicker_step
from station.analysis.records import Floats, Ints, UnmeasurableError
from station.doubts import Doubt

# Three edges may be under 1.5 periods of a square wave. More would have shown their period.
_MOST_EDGES = 3
_MOST_DIPS = 100
# Of the way from the baseline to the peak. However much an edge rings, the swing back after a
# pulse stays under a half.
_AWAY, _BACK = 0.55, 0.2
_LEAST_HEIGHT_SIGMAS = 12
_LEAST_HEIGHT_CODES = 4
_NOISE_SAMPLES = 1 << 16
# With one look at an edge, a shorter one than this is timed no better than to 10 %.
_SHORTEST_EDGE_SAMPLES = 2.5


class LoneEdges(NamedTuple):
    record: Floats
    """Without its glitches."""
    places: list[int]
    """A sample on each edge."""
    glitches: Ints


def find_lone_edges(record: Floats) -> LoneEdges | None:
    """Find the edges of a step or pulse. Return None for noise, or for a burst of many pulses."""
    spikes = lone_spikes(record)
    record, glitches = spikes.mend(record), spikes.glitches
    noise_rms, least_height = sample_noise_rms(record), _LEAST_HEIGHT_CODES * code_size(record)
    if np.count_nonzero(record[1:] != record[:-1]) <= 2 * _MOST_EDGES:
        # An ideal step has no codes to flicker between.
        noise_rms = least_height = 0
    wanted = (2 * _LEAST_HEIGHT_SIGMAS * noise_rms / np.ptp(record)) ** 2 if noise_rms else 0
    width = int(min(4 * wanted, len(record) / 50)) | 1
    away = uniform_filter1d(record, width, mode="reflect")
    away -= np.median(away[: 3 * width])
    height = max(away.min(), away.max(), key=abs)
    if abs(height) <= max(_LEAST_HEIGHT_SIGMAS * noise_rms / width**0.5, least_height):
        return None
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
        return None
    return LoneEdges(record, places, glitches) if first and len(places) <= _MOST_EDGES else None


def measure_lone_pulse(
    found: LoneEdges, sample_rate_hz: float | None, level: float | None, miscoding: list[Doubt]
) -> Pulse | None:
    """Return None for a wave that is nowhere at rest, such as a ramp."""
    record, first = found.record, found.places[0]
    edges = measure_once(record, found.places, _noise(record, found.places))
    if not edges.has_plateau:
        return None
    doubts = miscoding or pulse_clipping(record)
    figures = edge_figures(
        edges, sample_rate_hz, shortest_samples=_SHORTEST_EDGE_SAMPLES, is_distorted=bool(doubts)
    )
    if not miscoding:
        doubts += settling_doubts(edges, _SHORTEST_EDGE_SAMPLES)
        if edges.fastest_samples < _SHORTEST_EDGE_SAMPLES:
            sentence = (
                "an edge is too fast for the sample rate, so its figures are withheld. "
                "Sample faster, or capture many periods of a square wave"
            )
            doubts.append(Doubt(sentence, "aliased"))
        if len(found.glitches):
            sentence = f"{len(found.glitches)} spike(s) were left out, from sample "
            doubts.append(Doubt(f"{sentence}{found.glitches[0]} on", "glitch"))

    crossing_samples = edges.leading.at
    if level is not None:
        befores = np.flatnonzero(np.diff(record >= level))
        if not len(befores):
            raise UnmeasurableError(
                f"no crossing: the wave runs from {edges.low:.6g} to {edges.high:.6g} "
                f"and never crosses {level:g}"
            )
        index = befores[np.abs(befores - first).argmin()]
        crossing_samples = index + (level - record[index]) / (record[index + 1] - record[index])
    return Pulse(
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
        spikes=len(found.glitches),
        warnings=tuple(doubts),
        flags=flags_of(doubts),
        **figures,
    )


def _noise(record: Floats, places: list[int]) -> Noise:
    """Return the noise of the baseline, which cannot be ringing, if there is enough of it."""
    code, fast_rms = flicker_step(record, code_size(record)), sample_noise_rms(record)
    # Without noise, the record's flat ends are left out, and its edges are taken for noise.
    fast_rms = min(fast_rms, 2 * sample_noise_rms(record[-len(record) // 4 :]))
    baseline = record[: min(places[0] * 2 // 3, _NOISE_SAMPLES)]
    if len(baseline) >= 24:
        times = np.linspace(-1, 1, len(baseline))
        rest = baseline - np.polyval(np.polyfit(times, baseline, 1), times)
        noise = Noise.of(rest, code)
        # A baseline may sit quietly on one code, or on a rail.
        if noise.rms > fast_rms:
            # A short one shows how long its noise lasts only by the likeness of its neighbours.
            alike = np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0, 0.8)
            points = max(noise.correlated_points, (1 + alike) / (1 - alike))
            margin = 1 + (points / len(rest)) ** 0.5
            return Noise(noise.rms * margin, points, noise.resolution)
    return Noise(fast_rms).rounded_to(code)
