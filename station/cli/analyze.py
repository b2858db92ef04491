"""`inspect` and `analyze`."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from station.cli import options
from station.cli.output import finish, show, show_json, show_table, tell
from station.errors import StationError

if TYPE_CHECKING:
    from station.captures import Capture
    from station.captures.measure import Measured

_LISTED = 6


class Stimulus(StrEnum):
    sine = "sine"
    ramp = "ramp"


def inspect(
    file: options.CaptureFile,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    json: options.Json = False,
) -> None:
    """Show what a capture file holds.

    \b
    Example:
      station inspect capture.csv
    """
    from station.captures import measure

    capture = read(file, fs, bits, coding, channel)
    _report("inspect", file, capture, measure.inspect(capture), json, None)


def pulse(
    file: options.CaptureFile,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    level: options.Level = None,
    frame_samples: options.FrameSamples = 64,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Align and average a square wave's periods, and measure its edges.

    \b
    Example:
      station analyze pulse square.csv --fs 48800 --plot pulse.png
    """
    from station.captures import measure

    capture = read(file, fs, bits, coding, channel)
    _report("pulse", file, capture, measure.pulse(capture, level, frame_samples), json, plot)


def sine(
    file: options.CaptureFile,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    frequency: Annotated[
        float | None,
        Option(metavar="HZ", callback=options.positive, help="Where to look for the tone."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="Count only noise and distortion in this band, in Hz."),
    ] = None,
    source_thd: Annotated[
        float | None,
        Option(metavar="DBC", max=0, help="The generator's own THD. A result near it is flagged."),
    ] = None,
    highest_harmonic: Annotated[int, Option(metavar="N", help="The last one that THD counts.")] = 6,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure SINAD, SNR, THD, SFDR and ENOB.

    \b
    Example:
      station analyze sine tone.csv --fs 48800 --bits 12 --plot spectrum.png
    """
    from station.captures import measure

    capture = read(file, fs, bits, coding, channel)
    channels = measure.sine(capture, frequency, band, source_thd, highest_harmonic)
    _report("sine", file, capture, channels, json, plot)


def two_tone(
    file: options.CaptureFile,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure SFDR and intermodulation under two tones.

    \b
    Example:
      station analyze two-tone tones.npy --fs 48800
    """
    from station.captures import measure

    capture = read(file, fs, bits, coding, channel)
    _report("two-tone", file, capture, measure.two_tone(capture), json, plot)


def histogram(
    file: options.CaptureFile,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    stimulus: Annotated[Stimulus, Option(help="What swept the codes.")] = Stimulus.sine,
    confidence: Annotated[float, Option(help="How sure to be that a code is missing.")] = 0.99,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Find missing codes, and measure DNL and INL.

    \b
    Example:
      station analyze histogram codes.csv --bits 12 --plot linearity.png
    """
    from station.captures import measure

    capture = read(file, fs, bits, coding, channel)
    capture = capture if channel else measure.codes_only(capture)
    channels = measure.histogram(capture, stimulus.value, confidence)
    _report("histogram", file, capture, channels, json, plot, stimulus)


def read(
    file: Path,
    fs: float | None,
    bits: int | None,
    coding: options.Coding | None,
    channels: Sequence[str] | None,
) -> Capture:
    from station.captures import EmptyCaptureError, read_capture

    try:
        return read_capture(
            file,
            sample_rate_hz=fs,
            bits=bits,
            coding=coding.value if coding else None,
            channels=channels or (),
        )
    except EmptyCaptureError as error:
        raise StationError(str(error)) from None


def _report(
    kind: str,
    file: Path,
    capture: Capture,
    channels: list[Measured],
    json: bool,
    plot: Path | None,
    stimulus: Stimulus = Stimulus.sine,
) -> None:
    if plot and any(each.result for each in channels):
        from station.reports.file_plots import plot_capture

        plot_capture(kind, capture, channels, plot, file.name, stimulus.value)
    rate_hz = capture.sample_rate_hz
    if json:
        show_json({"sample_rate_hz": rate_hz, "channels": [each.as_json() for each in channels]})
    else:
        show(f"{file}: " + (f"{rate_hz:.10g} samples a second" if rate_hz else "no sample rate"))
        keys = [key for key in channels[0].values if key != "aligned"]
        rows = ((key, *(_format_cell(each.values[key]) for each in channels)) for key in keys)
        if any(each.result for each in channels):
            show_table(("", *(each.name for each in channels)), rows)
        for warning in capture.warnings:
            tell(f"Warning: {warning}")
        for each in channels:
            for warning in each.warnings[len(capture.warnings) :]:
                tell(f"Warning: {each.name}: {warning}")
    for each in channels:
        if each.problem:
            tell(f"Error: {each.name} cannot be measured: {each.problem}")
    finish("ERROR" for each in channels if each.problem)


def _format_cell(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], tuple):
            return ", ".join(f"{first} to {last}" for first, last in value)
        more = f" and {len(value) - _LISTED} more" if len(value) > _LISTED else ""
        return ", ".join(map(_format_cell, value[:_LISTED])) + more or "none"
    if value is None or value != value:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
