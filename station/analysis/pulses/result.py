"""What `measure_pulse` takes and returns, and which of its figures each doubt withholds."""

from dataclasses import dataclass, replace
from typing import Any, TypedDict, TypeVar, cast

from station.analysis.pulses.edges import Edges
from station.analysis.pulses.equivalent_time import EdgeSampling
from station.analysis.records import Floats, UnmeasurableError
from station.doubts import Doubt, Flag

UNKNOWN_SAMPLING = EdgeSampling(nyquist_gain=0.0, gap_samples=1.0, aliased=False)


@dataclass(frozen=True)
class PulseOptions:
    """The arguments of `measure_pulse`."""

    sample_rate_hz: float | None
    level: float | None
    frame_samples: int
    nominal_period_samples: float | None
    band: float
    """The settling band, as a share of the step."""


@dataclass(frozen=True)
class Pulse:
    """The result of `measure_pulse`.

    Levels are in the record's units. A figure is None if the record cannot give it, and `flags`
    and `warnings` then say why. Times and the slew rate are also None without a sample rate.
    Overshoot and settling are those of a train's rising edge, or of a lone pulse's first edge.

    Attributes
    ----------
    aligned : ndarray
        The average period. Value k is the waveform ``k / len(aligned)`` of a period after its
        rising crossing of `level`. It holds only the harmonics below Nyquist. It is empty for a
        lone step or pulse.
    level : float
        The level that the frame is aligned on.
    period_samples : float or None
        The measured period; None for a lone step or pulse.
    shift_samples : float
        The delay, under one sample, that moves the crossing onto the next sample.
    crossing_samples : float
        The first rising crossing of `level`, counted from the record's first sample. For a lone
        step or pulse it is on the first edge, whichever way that goes.
    midpoint_samples : float
        That edge's 50 % point. Unlike the crossing, it does not move with an offset.
    low_level, high_level : float
        The state levels: where the wave lies in the later part of each plateau.
    rise_time_s, fall_time_s : float or None
        The transition durations, between 10 and 90 %.
    settling_time_s : float or None
        The time from the 50 % point until the wave stays within `settle_pct` of the step, droop
        apart.
    overshoot_pct : float or None
        The peak beyond the final level, droop apart, as a share of the step.
    duty_pct : float or None
        The duty cycle, between the 50 % points; None for a lone step or pulse.
    repeatability_rms : float or None
        The scatter of the periods about their average; None without several periods.
    aligned_noise_rms : float or None
        The noise left in one value of `aligned` after averaging; None without several periods.
    spikes : int
        How many spikes were left out.
    warnings : tuple of str
        Reasons to doubt the result, such as aliasing.
    sampling : EdgeSampling
        Whether the edge is `aliased`, and whether the record's phases have `resolved` it.
    tilt_pct : float or None
        The share of its height that the top loses from its start to its end. Height is measured
        from a train's mean, or from a lone pulse's baseline.
    slew_rate_per_s : float or None
        The mean slope between 10 and 90 % of the slower edge, without its sign.
    width_s : float or None
        The time between the 50 % points of the pulse; None for a lone step.
    flags : tuple of str
        Those of ``clipped``, ``glitch``, ``slipped``, ``wander``, ``unsettled``, ``aliased`` and
        ``miscoded`` that apply to the record.
    """

    aligned: Floats
    level: float
    period_samples: float | None
    shift_samples: float
    crossing_samples: float
    midpoint_samples: float
    low_level: float
    high_level: float
    rise_time_s: float | None
    fall_time_s: float | None
    settling_time_s: float | None
    overshoot_pct: float | None
    duty_pct: float | None
    repeatability_rms: float | None
    aligned_noise_rms: float | None
    spikes: int
    warnings: tuple[Doubt, ...]
    sampling: EdgeSampling = UNKNOWN_SAMPLING
    tilt_pct: float | None = None
    slew_rate_per_s: float | None = None
    width_s: float | None = None
    flags: tuple[Flag, ...] = ()


@dataclass(frozen=True)
class PulseTrain(Pulse):
    """A `Pulse` that is known to have a period."""

    period_samples: float


AnyPulse = TypeVar("AnyPulse", bound=Pulse)


class EdgeFigures(TypedDict):
    """The fields of a `Pulse` that its edges give."""

    rise_time_s: float | None
    fall_time_s: float | None
    settling_time_s: float | None
    overshoot_pct: float | None
    tilt_pct: float | None
    slew_rate_per_s: float | None
    width_s: float | None


def figures_of(pulse: Pulse) -> EdgeFigures:
    return cast(EdgeFigures, {name: getattr(pulse, name) for name in EdgeFigures.__annotations__})


def without_shape(pulse: AnyPulse) -> AnyPulse:
    """Withhold every figure but the width, from a wave that has lost its shape, as by clipping."""
    withheld: dict[str, Any] = dict.fromkeys(EdgeFigures.__annotations__.keys() - {"width_s"})
    return replace(pulse, **withheld)


def edge_figures(
    edges: Edges, sample_rate_hz: float | None, shortest_samples: float
) -> EdgeFigures:
    """Return the figures, but for those of an edge under `shortest_samples`, which are aliased."""

    def seconds(samples: float | None) -> float | None:
        return float(samples / sample_rate_hz) if sample_rate_hz and samples is not None else None

    seen = [edge for edge in edges.each if edge.apparent_duration >= shortest_samples]
    durations_s = {edge.step > 0: seconds(edge.duration) for edge in seen}
    slews = [0.8 * abs(edge.step) / s for edge in seen if (s := seconds(edge.duration))]
    leading, trailing = edges.leading, edges.trailing
    # A tail that far outlasts the edge is timed well enough without it.
    is_slow = (leading.settling or 0) > 5 * shortest_samples
    return EdgeFigures(
        rise_time_s=durations_s.get(True),
        fall_time_s=durations_s.get(False),
        settling_time_s=seconds(leading.settling) if leading in seen or is_slow else None,
        overshoot_pct=leading.overshoot_pct if leading in seen else None,
        tilt_pct=edges.tilt_pct,
        slew_rate_per_s=min(slews) if len(slews) == len(edges.each) else None,
        width_s=seconds(trailing.at - leading.at) if trailing and leading.settles else None,
    )


def settling_doubts(edges: Edges, shortest_samples: float, band: float) -> list[Doubt]:
    """Say why there is no settling time, unless aliasing is the reason."""
    if not all(edge.settles for edge in edges.each):
        sentence = (
            "the wave does not settle between its edges, so the figures that need its final level "
            "are withheld. Use a longer pulse or record"
        )
        return [Doubt(sentence, "unsettled")]
    withheld = f"the {100 * band:g} % band, so the settling time is withheld"
    if not edges.leading.ends_in_band:
        sentence = f"the wave has yet to stay within {withheld}. Use a longer pulse or record"
        return [Doubt(sentence, "unsettled")]
    if edges.leading.settling is None and edges.fastest_samples >= shortest_samples:
        return [Doubt(f"noise hides {withheld}")]
    return []


def no_crossing(edges: Edges, level: float) -> UnmeasurableError:
    return UnmeasurableError(
        f"no crossing: the wave runs from {edges.low:.6g} to {edges.high:.6g} "
        f"and never crosses {level:g}"
    )
