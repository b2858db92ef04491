"""What `--plot` draws for a capture file: a row for each channel that was measured."""

from pathlib import Path
from typing import Any

import numpy as np

from station.analysis import Pulse
from station.analysis.flaws.miscoding import find_miscoding
from station.analysis.histogram import Stimulus
from station.analysis.levels import Levels
from station.analysis.pulses.result import PulseTrain
from station.analysis.records import Floats
from station.captures import Capture, Channel
from station.captures.measure import Measured, converter_of
from station.reports import plots
from station.reports.canvas import BLUE, GREY, canvas, save
from station.traces import histogram_trace, linearity_trace, noise_trace, spectrum_trace

_DRAWN_POINTS, _NOISE_POINTS = 4096, 512
_DRAWN_FRAMES = 16
_DRAWN_SAMPLES = 50_000
# By the kind of analysis, the fields of its result that head a plot.
_HEADLINES = {
    "sine": {
        "sinad_db": "SINAD {:.2f} dB",
        "snr_db": "SNR {:.2f} dB",
        "thd_dbc": "THD {:.1f} dBc",
        "sfdr_dbc": "SFDR {:.1f} dBc",
        "enob_bits": "ENOB {:.2f}",
    },
    "iq": {
        "sinad_db": "SINAD {:.2f} dB",
        "snr_db": "SNR {:.2f} dB",
        "image_dbc": "image {:.1f} dBc",
        "gain_mismatch_pct": "gain {:+.3g} %",
        "phase_error_deg": "phase {:+.3g}°",
    },
    "two-tone": {
        "sfdr_dbc": "SFDR {:.1f} dBc",
        "imd2_dbc": "IMD2 {:.1f} dBc",
        "imd3_dbc": "IMD3 {:.1f} dBc",
    },
    "pulse": {"period_samples": "period {:.3f} samples", "overshoot_pct": "overshoot {:.1f} %"},
    "histogram": {"codes_exercised": "{} codes exercised"},
    "linearity": {"inl_min_ppm": "INL from {:+.1f} ppm", "inl_max_ppm": "up to {:+.1f} ppm"},
    "noise": {"noise_rms": "{:.4g} rms", "effective_bits": "{:.2f} effective bits"},
    "levels": {"gain": "gain {:.6g}", "offset": "offset {:.4g}"},
}


def plot_capture(
    kind: str, capture: Capture, channels: list[Measured], out: Path, title: str, stimulus: Stimulus
) -> None:
    drawn = [pair for pair in zip(capture.channels, channels, strict=True) if pair[1].result]
    columns = {"pulse": 2, "histogram": 3, "noise": 2, "levels": 2}.get(kind, 1)
    if kind == "linearity" and drawn[0][1].result.dnl_min_lsb is not None:
        columns = 2
    with canvas(len(drawn), columns, (11 / columns, 3.2 if len(drawn) < 4 else 2.2)) as axes:
        for row, (channel, measured) in zip(axes, drawn, strict=True):
            if kind == "pulse" and measured.result.period_samples is None:
                _draw_lone_pulse(row, channel, measured.result)
            elif kind == "pulse":
                _draw_frames(row, channel, measured.result)
            elif kind == "histogram":
                plots.draw_histogram(
                    row[0], row[1], row[2], histogram_trace(measured.result, stimulus)
                )
            elif kind == "linearity":
                panels = dict(zip(("INL", "DNL"), row, strict=False))
                trace = linearity_trace(measured.result, _DRAWN_POINTS)
                plots.draw_linearity(panels.__getitem__, trace)
            elif kind == "noise":
                unit = channel.unit or ("LSB" if capture.bits else "units")
                trace = noise_trace(measured.result, capture.sample_rate_hz, 1, unit, _NOISE_POINTS)
                plots.draw_noise(row[0], row[1], trace)
            elif kind == "levels":
                _draw_levels(row, channel, measured.result)
            else:
                _draw_spectrum(row[0], capture, channel.samples, measured.result)
            figures = [
                form.format(value)
                for key, form in _HEADLINES[kind].items()
                if (value := measured.values.get(key)) is not None and np.isfinite(value)
            ]
            flags = f"\nFlags: {', '.join(measured.flags)}" if measured.flags else ""
            row[0].set_title(f"{channel.name}: {', '.join(figures)}{flags}")
        save(axes, out, title)


def _draw_spectrum(axes: Any, capture: Capture, samples: Floats, result: Any) -> None:
    def recoded(part: Floats) -> Floats:
        found = find_miscoding(part, converter_of(capture))
        return found.codes.astype(float) if found else part

    if "miscoded" in result.flags and np.iscomplexobj(samples):
        samples = np.asarray(recoded(samples.real) + 1j * recoded(samples.imag))
    elif "miscoded" in result.flags:
        samples = recoded(samples)
    trace = spectrum_trace(
        samples,
        capture.sample_rate_hz or 1.0,
        converter_of(capture),
        tones_hz=getattr(result, "frequencies_hz", None) or [result.frequency_hz],
        spur_hz=result.spur_hz,
        points=_DRAWN_POINTS,
    )
    plots.draw_spectrum(axes, trace)


def _draw_levels(row: Any, channel: Channel, levels: Levels) -> None:
    curves = {"Reading": levels.readings, "INL": levels.inl}
    for axes, (name, curve) in zip(row, curves.items(), strict=True):
        axes.plot(levels.inputs, curve, ".-", color=BLUE, markersize=4)
        axes.set(xlabel="Input", ylabel=f"{name}, {channel.unit or 'LSB'}")


def _draw_lone_pulse(row: Any, channel: Channel, pulse: Pulse) -> None:
    samples, middle = channel.samples, round(pulse.midpoint_samples)
    # The close-up is some ten times as long as the middle half of the edge.
    near = np.abs(samples - (pulse.low_level + pulse.high_level) / 2)
    is_past = near[middle:] > (pulse.high_level - pulse.low_level) / 4
    reach = 10 * int(is_past.argmax()) + 10
    spans = (0, len(samples)), (max(middle - reach, 0), min(middle + 4 * reach, len(samples)))
    for axes, (start, stop), style in zip(row, spans, ("-", ".-"), strict=True):
        places = np.arange(start, stop, (stop - start) // _DRAWN_SAMPLES + 1)
        axes.plot(places, samples[places], style, color=BLUE, linewidth=0.6, markersize=3)
        for level in (pulse.low_level, pulse.high_level):
            axes.axhline(level, color=GREY, linestyle=":")
        axes.set(xlabel="Sample")
    row[0].set(ylabel=channel.unit or "Value")
    row[1].set(title="The first edge")


def _draw_frames(row: Any, channel: Channel, pulse: PulseTrain) -> None:
    before, after = row
    length, size = round(pulse.period_samples), len(pulse.aligned)
    for start in range(0, min(len(channel.samples), _DRAWN_FRAMES * length), length):
        frame = channel.samples[start : start + length]
        before.plot(frame, linewidth=0.6)
        periods = (start + np.arange(len(frame)) - pulse.crossing_samples) / pulse.period_samples
        after.plot(periods % 1 * size, frame, ".", color=GREY, markersize=2, alpha=0.6)
    after.plot(pulse.aligned, "o-", color=BLUE, markersize=3, label="average")
    after.axhline(pulse.level, color=GREY, linestyle=":")
    after.legend(loc="upper right")
    before.set(xlabel="Sample of the frame, as captured", ylabel=channel.unit or "Value")
    after.set(xlabel=plots.FRAME_AXIS, title="After alignment")
