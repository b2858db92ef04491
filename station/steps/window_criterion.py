"""Judging a step's aligned frame by a golden window."""

from dataclasses import dataclass, replace

from station.analysis.pulses.equivalent_time import EdgeSampling
from station.config.limits import Limit
from station.golden import Window
from station.steps.base import Finding

_INSIDE = Limit(high=1.0)


@dataclass(frozen=True)
class WindowCriterion:
    window: Window

    def limits(self, channel: str) -> dict[str, Limit]:
        if self.window.band(channel).shape:
            return {"window_ratio": _INSIDE, "shape_ratio": _INSIDE}
        return {"window_ratio": _INSIDE}

    def apply(self, channel: str, finding: Finding) -> Finding:
        if finding.trace is None:
            return finding
        sampling = finding.trace.facts.get("sampling")
        if sampling and (doubt := self.window.doubt(EdgeSampling(**sampling))):
            unsettled = dict.fromkeys(self.limits(channel), doubt)
            return replace(finding, unsettled=finding.unsettled | unsettled)
        check = self.window.check(channel, finding.trace.values)
        notes = {}
        if check.excess:
            notes["window_ratio"] = f"sample {check.worst_sample} is {check.excess:.3g} LSB outside"
        return replace(
            finding,
            values=finding.values | {name: getattr(check, name) for name in self.limits(channel)},
            notes=finding.notes | notes,
            cause=finding.cause or check.diagnosis or "",
        )
