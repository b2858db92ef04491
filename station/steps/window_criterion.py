"""Judging a step's aligned frame by a golden window."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from station.analysis.pulses.equivalent_time import EdgeSampling
from station.config.limits import Limit
from station.golden import Window
from station.golden.pole_model import COUPLING_NAME, STAGE_NAMES, Stage
from station.steps.base import Finding

_INSIDE = Limit(high=1.0)
_NO_FILTER = "no filter of the golden boards' kind fits the response"


def stage_values(stages: Iterable[Stage], frequency_hz: float) -> dict[str, float]:
    """Return the stages as measurements. `frequency_hz` is the square wave's."""
    values = {}
    for stage in stages:
        values[f"{stage.name}_frequency_hz"] = stage.harmonic * frequency_hz
        if stage.q is not None:
            values[f"{stage.name}_q"] = stage.q
    return values


STAGE_MEASUREMENTS = tuple(
    stage_values([*(Stage(name, 1, 1) for name in STAGE_NAMES), Stage(COUPLING_NAME, 1, None)], 1)
)
"""Every name that a window with poles may give."""


@dataclass(frozen=True)
class WindowCriterion:
    window: Window
    frequency_hz: float
    """The square wave's, as the sequence gives it."""

    def limits(self, channel: str) -> dict[str, Limit]:
        return {f"{test}_ratio": _INSIDE for test in self.window.band(channel).tests}

    def units(self, channel: str) -> dict[str, str]:
        poles = self.window.band(channel).poles
        stages = poles.model.stages(poles.model.typical) if poles else ()
        frequencies = {f"{stage.name}_frequency_hz" for stage in stages}
        names = (*self.limits(channel), *stage_values(stages, self.frequency_hz))
        return {name: "Hz" if name in frequencies else "" for name in names}

    def apply(self, channel: str, finding: Finding) -> Finding:
        if finding.trace is None:
            return finding
        # A stored run brings the values that another window gave it.
        values = finding.values | dict.fromkeys(self.units(channel))
        sampling = finding.trace.facts.get("sampling")
        if sampling and (doubt := self.window.doubt(EdgeSampling(**sampling))):
            unsettled = dict.fromkeys(self.units(channel), doubt)
            return replace(finding, values=values, unsettled=finding.unsettled | unsettled)
        check = self.window.check(channel, finding.trace.values)
        values |= {name: getattr(check, name) for name in self.limits(channel)}
        tuning = finding.trace.facts.get("tuning", 1.0)
        values |= stage_values(check.stages, self.frequency_hz * tuning)
        notes = {}
        if check.excess:
            notes["window_ratio"] = f"sample {check.worst_sample} is {check.excess:.3g} LSB outside"
        lacks_stages = check.pole_ratio is not None and not check.stages
        return replace(
            finding,
            values=values,
            problem=finding.problem or (_NO_FILTER if lacks_stages else ""),
            notes=finding.notes | notes,
            cause=finding.cause or check.diagnosis or "",
        )
