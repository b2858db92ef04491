"""`inspect` and `analyze`: measuring a capture file."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from station.cli import options
from station.cli.file_options import FileOptions
from station.cli.output import finish, show, show_json, show_table, tell
from station.errors import InputError
from station.text import first_few

if TYPE_CHECKING:
    from station.captures import Capture
    from station.captures.measure import Measured
    from station.captures.pooling import Pools

_LISTED = 6

Band = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="Count only noise and distortion in this band, in Hz."),
]
SourceThd = Annotated[
    float | None,
    Option(metavar="DBC", max=0, help="The generator's own THD. A result near it is flagged."),
]

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="A capture file, or several of one board.")
]
Stimulus = Literal["sine", "ramp"]


def inspect(
    file: options.CaptureFile,
    reading: FileOptions,
    json: options.Json = False,
) -> None:
    """Show what a capture file holds.

    \b
    Example:
      station inspect capture.csv
    """
    from station.captures import measure

    capture = reading.read(file)
    _report("inspect", file, reading, capture, measure.inspect(capture), json, None)


def pulse(
    file: options.CaptureFile,
    reading: FileOptions,
    level: options.Level = None,
    frame_samples: Annotated[
        int | None, Option(metavar="N", min=16, max=4096, help="The size of a frame, usually 64.")
    ] = None,
    settle_pct: Annotated[
        float | None,
        Option(metavar="P", callback=options.positive, help="The settling band, usually 2 %."),
    ] = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Align and average a square wave's periods, and measure its edges.

    \b
    Example:
      station analyze pulse square.csv --fs 48800 --plot pulse.png
    """
    from station.captures import measure

    capture = reading.read(file)
    channels = measure.pulse(capture, level, frame_samples, settle_pct)
    _report("pulse", file, reading, capture, channels, json, plot)


def sine(
    file: options.CaptureFile,
    reading: FileOptions,
    frequency: Annotated[
        float | None,
        Option(metavar="HZ", callback=options.positive, help="Where to look for the tone."),
    ] = None,
    band: Band = None,
    source_thd: SourceThd = None,
    highest_harmonic: Annotated[
        int | None, Option(metavar="N", help="The last one that THD counts, usually 6.")
    ] = None,
    cores: Annotated[
        int | None,
        Option(metavar="N", min=1, max=64, help="Compare N cores that take the samples in turn."),
    ] = None,
    iq: Annotated[
        tuple[str, str] | None,
        Option(metavar="I_COLUMN Q_COLUMN", help="Measure two channels as one complex signal."),
    ] = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure SINAD, SNR, THD, SFDR, ENOB and jitter, which includes the generator's.

    \b
    Example:
      station analyze sine tone.csv --fs 48800 --bits 12 --plot spectrum.png
    """
    from station.captures import sines

    asked = sines.SineOptions(frequency, band, source_thd, highest_harmonic, reading.bits)
    if not iq:
        capture = reading.read(file)
        _report("sine", file, reading, capture, sines.sine(capture, asked, cores), json, plot)
    elif cores or reading.channel:
        raise InputError("--iq measures its two channels as one. Leave out --channel and --cores.")
    else:
        reading = replace(reading, channel=list(iq))
        capture = sines.as_complex(reading.read(file))
        _report("iq", file, reading, capture, sines.iq(capture, asked), json, plot)


def two_tone(
    file: options.CaptureFile,
    reading: FileOptions,
    band: Band = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure SFDR and intermodulation under two tones.

    \b
    Example:
      station analyze two-tone tones.npy --fs 48800
    """
    from station.captures import measure

    capture = reading.read(file)
    _report("two-tone", file, reading, capture, measure.two_tone(capture, band), json, plot)


def histogram(
    files: Files,
    reading: FileOptions,
    pool: Annotated[
        bool, Option("--pool", help="All columns and windows are records of one converter.")
    ] = False,
    stimulus: Annotated[
        Stimulus | None, Option(help="What swept the codes, usually a sine.")
    ] = None,
    confidence: Annotated[float, Option(help="How sure to be that a code is missing.")] = 0.99,
    source_thd: SourceThd = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Find missing codes, and measure DNL and INL.

    \b
    Example:
      station analyze histogram codes.csv --bits 12 --plot linearity.png
    """
    from station.captures import measure
    from station.captures.kept import setup_of

    pools = _read_pooled(files, reading, columns=pool)
    if stimulus is None:
        is_ramp = setup_of(pools.capture).stimulus.shape == "triangle"
        stimulus = "ramp" if is_ramp else "sine"
    channels = measure.histogram(pools, stimulus, confidence, source_thd)
    _report("histogram", files[0], reading, pools.capture, channels, json, plot, stimulus)


def linearity(
    files: Files,
    reading: FileOptions,
    source_thd: SourceThd = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure INL and DNL from a short record of a sine, by a model of the converter.

    \b
    Example:
      station analyze linearity sine.csv --bits 12 --plot inl.png
    """
    from station.captures import measure

    pools = _read_pooled(files, reading, columns=False)
    channels = measure.linearity(pools, source_thd)
    _report("linearity", files[0], reading, pools.capture, channels, json, plot)


def noise(
    file: options.CaptureFile,
    reading: FileOptions,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure the noise of a steady input, with hum, drift and jumps each apart.

    \b
    Example:
      station analyze noise shorted.csv --fs 80 --bits 24 --plot noise.png
    """
    from station.captures import measure

    capture = reading.read(file)
    _report("noise", file, reading, capture, measure.noise(capture), json, plot)


def levels(
    file: options.CaptureFile,
    reading: FileOptions,
    input_column: Annotated[
        str, Option("--input", metavar="COLUMN", help="The column with the level that was applied.")
    ],
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Measure gain, offset and INL from a table of DC levels and their readings.

    \b
    Example:
      station analyze levels sweep.csv --input applied_v --plot levels.png
    """
    from station.captures import measure

    capture = reading.read(file, input_column)
    capture, inputs = replace(capture, channels=capture.channels[:-1]), capture.channels[-1]
    _report("levels", file, reading, capture, measure.levels(capture, inputs), json, plot)


def _read_pooled(files: list[Path], reading: FileOptions, *, columns: bool) -> Pools:
    from station.captures import measure, pooling

    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice, which would count its samples twice.")
    captures = [(str(file), reading.read(file)) for file in files]
    if not reading.channel:
        captures = [(name, measure.codes_only(capture)) for name, capture in captures]
    return pooling.pool(captures, columns)


def _report(
    kind: str,
    file: Path,
    reading: FileOptions,
    capture: Capture,
    channels: list[Measured],
    json: bool,
    plot: Path | None,
    stimulus: Stimulus = "sine",
) -> None:
    from station.captures.kept import KeptCapture
    from station.captures.measure import excuse_idle

    if not reading.channel:
        excuse_idle(capture, channels)
    if plot and any(each.result for each in channels):
        from station.reports.file_plots import plot_capture

        plot_capture(kind, capture, channels, plot, file.name, stimulus)
    rate_hz = capture.sample_rate_hz
    if json:
        show_json({"sample_rate_hz": rate_hz, "channels": [each.as_json() for each in channels]})
    else:
        show(f"{file}: " + (f"{rate_hz:.10g} samples a second" if rate_hz else "no sample rate"))
        if isinstance(capture, KeptCapture):
            show(str(capture.setup))
        columns = [_flattened(each.values) for each in channels]
        keys = [key for key in max(columns, key=len) if key != "aligned"]
        rows = ((key, *(_format_cell(each.get(key)) for each in columns)) for key in keys)
        if any(each.result for each in channels):
            show_table(("", *(each.name for each in channels)), rows)
        if any(each.values.get("jitter_s") for each in channels):
            show("The jitter includes the generator's.")
        for warning in capture.warnings:
            tell(f"Warning: {warning}")
        for each in channels:
            for warning in each.warnings[len(capture.warnings) :]:
                if warning != each.problem:
                    tell(f"Warning: {each.name}: {warning}")
    for each in channels:
        # A dead channel must not pass unseen by a person who only watches a script run.
        if each.excuse and json:
            tell(f"Warning: {each.name}: {each.excuse}")
        if each.problem and not each.excuse:
            tell(f"Error: {each.name} cannot be measured: {each.problem}")
    finish("ERROR" for each in channels if each.problem and not each.excuse)


def _flattened(values: dict[str, Any]) -> dict[str, Any]:
    """Give each entry of a mapping, such as each product of two tones, a row of its own."""
    rows: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            rows |= {f"{key} {name}": each for name, each in value.items()}
        else:
            rows[key] = value
    for key in rows.pop("upper_bounds", ()):
        rows[key] = f"{rows[key]:.3g} or less"
    return rows


def _format_cell(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], tuple):
            return ", ".join(f"{first} to {last}" for first, last in value)
        return first_few([_format_cell(each) for each in value], _LISTED) or "none"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
