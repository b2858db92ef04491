"""Text summaries of a golden window, and of a comparison between two."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from station.analysis.records import Mask
from station.golden import ChannelWindow, Envelope, FalseRejectRate, FixedBand, Sigmas, Window
from station.golden.stage_causes import stage_position

# By whether a window has a test of shape, and one of poles.
_TESTS = {
    (False, False): "a band",
    (True, False): "a band and a test of shape",
    (False, True): "a band and a test of poles",
    (True, True): "a band and tests of shape and poles",
}


def describe_window(window: Window) -> Iterator[str]:
    if "adc_range_v" in window.source:
        yield from _describe_simulation(window)
    else:
        channels = "pooled channels" if window.pooled else "channels, each with its own window"
        if 1 < len(window.groups) < len(window.channels):
            groups = "; ".join(", ".join(group) for group in window.groups)
            channels = f"channels, with a window for each of: {groups}"
        yield f"{len(window.boards)} boards of {len(window.channels)} {channels}"
    match window.width:
        case FalseRejectRate(rate):
            tests = {test for band in window.bands for test in band.tests}
            words = _TESTS["shape" in tests, "pole" in tests]
            yield f"{words} for a false-reject rate of {100 * rate:g} % a board"
        case Sigmas(k):
            yield f"the mean ± {k:g} standard deviations"
        case FixedBand(half_width):
            yield f"the mean ± {half_width:g}"
        case Envelope(margin):
            yield f"the least and greatest values, and a margin of {margin:g}"
    half_widths = np.array([(band.high - band.low) / 2 for band in window.bands])
    step = np.ptp(window.bands[0].reference)
    yield (
        f"± {np.median(half_widths):.3g} wide at a typical sample and ± {half_widths.max():.3g} "
        f"at most, on a swing of {step:.4g}"
    )
    if reaches := [band.reach for band in window.bands if band.reach]:
        most = max(each.log_time_constants[1:].max() for each in reaches)
        gain = max(each.log_gain for each in reaches)
        yield (
            f"other reels may first move each time constant by up to {100 * np.expm1(most):.3g} % "
            f"and the gain by {100 * np.expm1(gain):.2g} %"
        )
    yield from _describe_stages(window)
    if (held_out := window.cross_validation).rate is not None:
        yield (
            f"cross-validated false rejects: {held_out.rejected} of {held_out.boards} "
            f"({100 * held_out.rate:.3g} %), each against a window built without it"
        )
    for bad in window.excluded:
        yield f"left out as bad: {bad.board}, {bad.channel}: {bad.reason}"
    if window.faults:
        yield f"a failure names its suspects among {len(window.faults.parts)} parts"


def describe_comparison(windows: Mapping[str, Window], channels: Sequence[str]) -> Iterator[str]:
    bands = {name: [window.band(each) for each in channels] for name, window in windows.items()}
    first, second = bands
    for judge, judged in ((first, second), (second, first)):
        pairs = list(zip(bands[judge], bands[judged], strict=True))
        # A pooled frame counts once, however many channels' windows judge it.
        by_band: dict[ChannelWindow, Mask] = {}
        for ours, theirs in dict.fromkeys(pairs):
            fails = ours.worst_ratio(theirs.population) > 1
            by_band[theirs] = fails | by_band.get(theirs, False)
        failing = np.concatenate(list(by_band.values()))
        yield f"{judge} rejects {failing.sum()} of the {failing.size} golden frames of {judged}"
    apart = max(np.abs(ours.reference - theirs.reference).max() for ours, theirs in pairs)
    yield f"The references differ by at most {apart:.3g}"


def _describe_stages(window: Window) -> Iterator[str]:
    if not any(band.poles for band in window.bands):
        if isinstance(window.width, FalseRejectRate):
            yield "no test of poles, so no stage is measured or named"
        return
    for group, band in zip(window.groups, window.bands, strict=True):
        whose = "" if len(window.groups) == 1 else f"{', '.join(group)}: "
        if not band.poles:
            yield f"{whose}no test of poles, so no stage is measured or named"
            continue
        model = band.poles.model
        yield f"{whose}a low pass of order {model.order}{', AC coupled' if model.coupled else ''}"
        for stage in model.stages(model.typical):
            sigmas = zip(("frequency", "Q"), band.poles.sigmas[stage.name], strict=False)
            spread = " and ".join(f"{100 * sigma:.1f} % in {name}" for name, sigma in sigmas)
            where = stage_position(stage, window.conditions.frequency_hz)
            yield f"  {stage.name} at {where}, with a σ of {spread}"


def _describe_simulation(window: Window) -> Iterator[str]:
    source, conditions = window.source, window.conditions
    yield f"{len(window.boards)} simulated runs, for boards of {window.tested_channels} channels"
    match source:
        case {"tolerances_pct": dict(tolerances), "source": driven, "output": output}:
            yield f"driven by {driven} and read at node {output}"
            for percent in dict.fromkeys(tolerances.values()):
                parts = (part for part, each in tolerances.items() if each == percent)
                yield f"± {percent:g} %: {', '.join(parts)}"
    match conditions.stimulus, source["adc_range_v"]:
        case {"frequency_hz": hz, "amplitude_vpp": vpp, "offset_v": offset_v}, [low_v, high_v]:
            yield f"a square wave of {hz:g} Hz and {vpp:g} Vpp about {offset_v:g} V"
            yield (
                f"{conditions.bits} {conditions.coding} bits at {conditions.sample_rate_hz:g} Hz, "
                f"for {low_v:.4g} to {high_v:.4g} V at the converter"
            )
