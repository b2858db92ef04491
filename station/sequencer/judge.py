"""From findings to verdicts. Nothing passes that was not proved."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from station.analysis.records import OVERLOAD
from station.config.limits import Limit
from station.golden import Window
from station.runs import Measurement, Run, Verdict
from station.sequencer.plan import PlannedStep
from station.steps import Finding

_INSIDE_WINDOW = Limit(high=1.0)


def record_step(run: Run, planned: PlannedStep, findings: Mapping[str, Finding]) -> None:
    """Add a step's judged measurements to `run`, with their causes and warnings."""
    step = planned.step
    channels_by_warning: dict[str, list[str]] = {}
    for channel, finding in findings.items():
        limits, units = planned.limits[channel], step.quantities
        if doubts := step.doubts(finding, limits):
            finding = replace(finding, unsettled=doubts | finding.unsettled)
        if planned.window:
            finding, ratios = _against_window(finding, planned.window, channel)
            limits = dict.fromkeys(ratios, _INSIDE_WINDOW) | limits
            units = {**dict.fromkeys(ratios, ""), **units}
        judged = [
            _judge(Measurement(step.name, channel, name, None, unit), finding, limits.get(name))
            for name, unit in units.items()
        ]
        run.measurements += judged
        if finding.cause and any(each.verdict == Verdict.FAIL for each in judged):
            _add_cause(run.causes, channel, finding.cause)
        for warning in finding.warnings:
            channels_by_warning.setdefault(warning, []).append(channel)
    run.warnings += [
        f"{step.name} {', '.join(channels)}: {warning}"
        for warning, channels in channels_by_warning.items()
    ]


def verdict_of(measurements: Sequence[Measurement]) -> tuple[Verdict, str | None]:
    """Return the verdict of a run whose steps all ran, and the reason if that is ERROR."""
    verdicts = {each.verdict for each in measurements}
    if Verdict.FAIL in verdicts:
        return Verdict.FAIL, None
    for each in measurements:
        if each.verdict == Verdict.ERROR:
            return Verdict.ERROR, f"{each.step} {each.channel} is not settled: {each.note}"
    if Verdict.PASS in verdicts:
        return Verdict.PASS, None
    return Verdict.ERROR, "nothing was judged. Add a limit"


def _judge(blank: Measurement, finding: Finding, limit: Limit | None) -> Measurement:
    found = finding.values.get(blank.name)
    value = float(found) if found is not None and math.fabs(found) < OVERLOAD else None
    note = finding.notes.get(blank.name, "")
    if value is None:
        note = finding.problem or "not measured"
    verdict = None
    if blank.name in finding.unsettled:
        verdict, note = Verdict.ERROR, finding.unsettled[blank.name]
    elif limit:
        verdict = Verdict.PASS if value is not None and limit.holds(value) else Verdict.FAIL
    if limit is None:
        return blank._replace(value=value, verdict=verdict, note=note)
    marginal = value is not None and limit.is_marginal(value)
    return Measurement(
        *blank[:3], value, blank.unit, limit.low, limit.high, verdict, marginal, note
    )


def _against_window(
    finding: Finding, window: Window, channel: str
) -> tuple[Finding, Iterable[str]]:
    """Return the finding with the ratios by which the window judges it, and their names."""
    names = ["window_ratio"] + ["shape_ratio"] * bool(window.band(channel).shape)
    if finding.trace is None:
        return finding, names
    check = window.check(channel, finding.trace.values)
    notes = {}
    if check.excess:
        notes["window_ratio"] = f"sample {check.worst_sample} is {check.excess:.3g} LSB outside"
    return replace(
        finding,
        values=finding.values | {name: getattr(check, name) for name in names},
        notes=finding.notes | notes,
        cause=finding.cause or check.cause,
    ), names


def _add_cause(causes: dict[str, str], channel: str, cause: str) -> None:
    known = causes[channel].split("; ") if channel in causes else []
    # Whatever else a dead channel shows follows from its being dead.
    if not any(each.startswith(cause) for each in known) and "dead" not in known:
        causes[channel] = "; ".join([*known, cause])
