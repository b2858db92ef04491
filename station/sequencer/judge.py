"""From findings to verdicts. Nothing passes that was not proved."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from station.analysis.aliases import CLOCK_TOLERANCE
from station.analysis.records import OVERLOAD
from station.causes import Cause
from station.config.limits import Limit
from station.doubts import BOUNDS, Doubt, first_of, kind_of
from station.quantities import CHANNEL_UNIT
from station.runs import GLITCHES, NOT_SETTLED, WHOLE_BOARD, Measurement, Run, Verdict
from station.sequencer.plan import PlannedStep
from station.sequencer.symptoms import explain_failure
from station.steps import Finding
from station.steps.shared_quantities import CLOCK


def record_step(run: Run, planned: PlannedStep, findings: Mapping[str, Finding]) -> None:
    """Add a step's judged measurements to `run`, with their causes and warnings."""
    channels_by_warning: dict[str, list[str]] = {}
    for channel, finding in findings.items():
        judged, cause = _judge_channel(planned, channel, finding)
        run.measurements += judged
        if any(each.verdict == Verdict.FAIL for each in judged):
            is_clipped = bool(first_of(finding.warnings, "clipped"))
            shares = finding.facts.get("shares")
            explain_failure(run, judged, planned.quantities, cause, shares, is_clipped=is_clipped)
        for warning in (*finding.warnings, *_warnings(planned, channel, finding)):
            channels_by_warning.setdefault(warning, []).append(channel)
    run.warnings += [
        Doubt(warning, kind_of(warning), planned.step.name, channels)
        for warning, channels in channels_by_warning.items()
    ]


def record_wrong_rate(run: Run, error_pct: float) -> None:
    """Fail a board whose stream is too far from its rate for any step to measure it."""
    name, most_pct = "clock_error_pct", 100 * CLOCK_TOLERANCE
    run.measurements.append(
        Measurement("stream", WHOLE_BOARD, name, error_pct, "%", -most_pct, most_pct, Verdict.FAIL)
    )
    run.add_cause(WHOLE_BOARD, Cause(CLOCK.symptom, f"{error_pct:+.0f} %"))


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


def _judge_channel(
    planned: PlannedStep, channel: str, finding: Finding
) -> tuple[list[Measurement], Cause | str]:
    step, limits = planned.step, planned.limits[channel]
    doubts = step.doubts(finding, limits)
    if source_limits := planned.source_limits.get(channel):
        doubts |= source_limits.doubts(finding.values)
    finding = replace(finding, unsettled=doubts | finding.unsettled)
    names = [*step.measured_quantities()]
    names += [
        each for each in step.optional_quantities() if each in limits or each in finding.notes
    ]
    # A count of none is worth storing only where it is judged.
    if GLITCHES in planned.quantities and GLITCHES in finding.values:
        names += [GLITCHES] if finding.values[GLITCHES] or GLITCHES in limits else []
    own_unit = planned.sources[channel].input.unit if channel in planned.sources else ""
    units = {name: planned.quantities[name].unit.replace(CHANNEL_UNIT, own_unit) for name in names}
    for criterion in planned.criteria:
        finding = criterion.apply(channel, finding)
        limits = {**criterion.limits(channel), **limits}
        units = {**criterion.units(channel), **units}
    judged = [
        Measurement(step.name, channel, name, None, "", verdict=_pass_if(ok), note=note, text=text)
        for name, (text, ok, note) in finding.checks.items()
    ]
    uncertainties = step.uncertainties(finding)
    for name, unit in units.items():
        blank = Measurement(step.name, channel, name, None, unit)
        judged.append(_judge(blank, finding, limits.get(name), uncertainties.get(name, 0.0)))
    failed = {each.name for each in judged if each.verdict == Verdict.FAIL}
    return judged, finding.cause or (Cause(GLITCHES) if GLITCHES in failed else "")


def _warnings(planned: PlannedStep, channel: str, finding: Finding) -> list[str]:
    limits, warnings = planned.limits[channel], []
    if finding.values.get(GLITCHES) and GLITCHES not in limits:
        warnings.append("it has glitches, which no limit judges. Add glitches = { high = 0 }")
    source_limits = planned.source_limits.get(channel)
    if source_limits and (names := source_limits.failures_within_accuracy(finding.values)):
        warnings.append(
            f"{', '.join(names)} failed by less than the generator's accuracy. If most boards do, "
            "give the generator a meter in the fixture"
        )
    return warnings


def _judge(
    blank: Measurement, finding: Finding, limit: Limit | None, uncertainty: float
) -> Measurement:
    found, text = finding.values.get(blank.name), finding.texts.get(blank.name)
    value = float(found) if found is not None and math.fabs(found) < OVERLOAD else None
    note = finding.notes.get(blank.name, "")
    if value is None and text is None:
        note = finding.problem or "not measured"
    verdict, marginal = None, False
    if blank.name in finding.unsettled and limit:
        verdict, note = Verdict.ERROR, finding.unsettled[blank.name]
    elif blank.name in finding.unsettled:
        note = Doubt(NOT_SETTLED + finding.unsettled[blank.name], "unproven")
    elif limit and value is not None and _bound_proves_nothing(note, value, uncertainty, limit):
        words = f"{blank.name} is {value:.4g} {blank.unit} {BOUNDS[kind_of(note)]}"
        cure = "Take more samples, raise the signal or widen the limit"
        note = Doubt(f"{words}, which proves no failure and no pass. {cure}", kind_of(note))
        verdict = Verdict.ERROR
    elif limit and limit.is_for_text:
        verdict = _pass_if(text is not None and limit.holds_text(text))
        note = note or limit.text_rule
    elif limit:
        verdict = _pass_if(value is not None and limit.holds(value))
        if text is not None:
            note = "must be a number"
    if limit and value is not None and verdict == Verdict.PASS:
        marginal = limit.is_marginal(value, 0.0 if kind_of(note) in BOUNDS else uncertainty)
    low, high = (limit.low, limit.high) if limit else (None, None)
    return Measurement(*blank[:3], value, blank.unit, low, high, verdict, marginal, note, text)


def _bound_proves_nothing(note: str, value: float, reach: float, limit: Limit) -> bool:
    """Return whether a value is a bound, of which some truths would pass and others fail."""
    if kind_of(note) == "upper-bound":
        return limit.splits(value - reach if reach else 0.0, value)
    return kind_of(note) == "lower-bound" and limit.splits(value, value + (reach or math.inf))


def _pass_if(holds: bool) -> Verdict:
    return Verdict.PASS if holds else Verdict.FAIL
