"""A survey and a conclusion in words, the same on a terminal and on the page."""

from collections.abc import Iterator

from station.learning.conclusion import Conclusion
from station.learning.step_choice import Choice
from station.survey.facts import ChannelSurvey, Survey
from station.survey.proposals import to_figures

CHANNEL_HEADINGS = ("channel", "gain", "polarity", "coupling", "corner", "noise", "SINAD", "codes")
_POLARITIES = {1: "normal", -1: "inverting", 0: "not seen"}
# A link that adds less than this share to a capture's time is not worth a figure.
_FAST_LINK_SHARE, _SLOW_LINK_SHARE = 0.05, 3


def board_lines(survey: Survey, sample_rate_hz: float) -> Iterator[str]:
    error = survey.clock_ratio - 1
    clock = f"{100 * error:+.1f} %" if abs(error) > 1e-3 else f"{1e6 * error:+z.0f} ppm"
    if survey.tone_obstacle:
        yield f"it was probed with levels, since {survey.tone_obstacle}"
    else:
        yield f"its clock is {clock} off"
    if survey.arrival_s:
        yield f"a new signal reaches the samples within {survey.arrival_s:.2g} s"
    else:
        yield "a new signal reaches the samples at once"
    holds = "at most" if survey.refuses_longer else "at least"
    if not survey.tone_obstacle:
        yield f"a capture holds {holds} {survey.longest_capture} samples a channel"
    if (share := survey.link_s_per_sample * sample_rate_hz) < _FAST_LINK_SHARE:
        yield "the link keeps up with the samples"
    elif share > _SLOW_LINK_SHARE:
        yield f"the link takes {share:,.0f} times as long as the samples"
    else:
        yield f"the link adds {100 * share:.0f} % to a capture's time"
    if survey.dc_obstacle:
        yield "the generator makes no DC, and its own coupling counts as the board's"
    for name, current_a in survey.supply_currents_a.items():
        yield f"it draws {1e3 * current_a:.3g} mA from {name}"


def channel_cells(channel: ChannelSurvey, survey: Survey) -> tuple[str, ...]:
    ends = ("?" if end is None else str(end) for end in (channel.lowest_code, channel.highest_code))
    corner = f"> {_hertz(survey.frequencies_hz[-1])}" if survey.frequencies_hz else "?"
    return (
        channel.name,
        f"{channel.gain:.3f}",
        _POLARITIES[channel.polarity],
        f"AC, {_hertz(channel.high_pass_hz)}" if channel.high_pass_hz else "DC",
        _hertz(channel.corner_hz) if channel.corner_hz else corner,
        f"{channel.noise_lsb:.2f} LSB",
        "?" if survey.tone_obstacle else f"{channel.sinad_db:.1f} dB",
        " to ".join(ends),
    )


def window_line(found: Conclusion, step: str) -> str:
    groups = found.windows[step].groups
    if len(groups) == 1:
        return "one window for all channels" if len(groups[0]) > 1 else "one window"
    return f"a window for each of: {'; '.join(', '.join(names) for names in groups)}"


def data_sheet_limits(found: Conclusion) -> dict[str, list[str]]:
    """Return, by step, the measurements whose limits a specification should replace."""
    names: dict[str, dict[str, None]] = {}
    for each in found.proposal.limits:
        if each.from_data_sheet:
            names.setdefault(each.step, {})[each.name] = None
    return {step: list(own) for step, own in names.items()}


def coverage_rows(found: Conclusion) -> list[tuple[str, str]]:
    """Return each fault on each channel that was tried, with its smallest size and what fails."""
    rows = []
    for channel, own in found.coverage.by_channel.items() if found.coverage else ():
        for each in own:
            caught = f"{each.words}, by {each.step} {each.measurements[0]}" if each.step else "none"
            rows.append((f"{channel}, {each.fault}", caught))
    return rows


def left_out(found: Conclusion) -> list[tuple[str, str]]:
    unlimited = [
        (f"a limit on {step} {name}", why)
        for step, name, why in found.proposal.unlimited
        if name in found.choice.judged.get(step, ())
    ]
    return [*found.choice.left_out, *unlimited]


def longer_test(choice: Choice) -> list[tuple[str, str]]:
    """Return what more time would add: first the steps that were kept out, the quickest first."""
    rows = []
    for kept, full in choice.shortened:
        what, added_s = full.purpose, full.seconds - (kept.seconds if kept else 0)
        if kept and kept.purpose == full.purpose:
            what = f"smaller faults in {what}"
        rows.append((bool(kept), added_s, full.name, what))
    return [(f"{name}, {duration(added_s)} more", what) for _, added_s, name, what in sorted(rows)]


def duration(seconds: float) -> str:
    return (
        f"{to_figures(max(seconds, 1e-3), 2):g} s" if seconds < 100 else f"{seconds / 60:.0f} min"
    )


def _hertz(frequency_hz: float) -> str:
    if frequency_hz >= 999.5e3:
        return f"{frequency_hz / 1e6:.3g} MHz"
    return f"{frequency_hz / 1e3:.3g} kHz" if frequency_hz >= 999.5 else f"{frequency_hz:.3g} Hz"
