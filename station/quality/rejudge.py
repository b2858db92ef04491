"""What stored runs' verdicts would be under other limits or another window."""

from collections import Counter
from dataclasses import dataclass, field, replace

from station.errors import InputError
from station.quality.standing import has_verdict, tally
from station.quality.yields import Yield
from station.runs import Document, Measurement, Outcome, Run, Traces, Verdict
from station.sequencer.judge import UNSETTLED, record_step, verdict_of
from station.sequencer.plan import Plan, PlannedStep, load_plan
from station.steps.base import Check, Finding, Step
from station.store import Selection, Store
from station.store.columns import nothing_matches


@dataclass
class Rejudged:
    before: list[Run] = field(default_factory=list)
    after: list[Run] = field(default_factory=list)
    """The same runs. Only those whose verdict changes keep measurements: the ones that fail."""
    history: list[Outcome] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    """By reason, the runs that the new files do not fit."""

    @property
    def changes(self) -> list[tuple[Run, Run]]:
        pairs = zip(self.before, self.after, strict=True)
        return [(old, new) for old, new in pairs if old.verdict != new.verdict]

    def yields(self, runs: list[Run]) -> dict[str, Yield]:
        chosen = {run.run_id: Outcome.of(run) for run in runs}
        history = (chosen.get(each.run_id, each) for each in self.history)
        boards = tally(list(chosen.values()), history)
        return {"first_pass": boards.first_pass, "final": boards.final}


def rejudge(
    store: Store, selection: Selection, limits: Document | None, window: Document | None
) -> Rejudged:
    """Judge the runs that have a PASS or a FAIL again. What is not given stays as it was."""
    result = Rejudged(history=store.outcomes(selection, whole_history=True))
    plans: dict[frozenset[tuple[str, str]], Plan | str] = {}
    for old in store.runs(selection):
        if not has_verdict(old):
            continue
        if (key := frozenset(old.documents.items())) not in plans:
            plans[key] = _plan(store, old, limits, window)
        if isinstance(plan := plans[key], str):
            result.left_out[plan] += 1
            continue
        new = judged_again(old, plan, store.traces(old.run_id))
        for runs, run in ((result.before, old), (result.after, new)):
            kept = run.failures if new.verdict != old.verdict else []
            runs.append(replace(run, measurements=kept))
    if not result.before:
        reasons = "\n".join(result.left_out)
        raise InputError(reasons) if reasons else nothing_matches(store, "PASS or FAIL")
    return result


def _plan(store: Store, run: Run, limits: Document | None, window: Document | None) -> Plan | str:
    """Return the run's plan with the new files in it, or why they do not fit."""
    stored = {role: store.document(sha256) for role, sha256 in run.documents.items()}

    def window_of(step: Step) -> Document | None:
        if window and step.takes_window:
            return window
        return None if limits else stored.get(f"window {step.name}")

    try:
        return load_plan(
            stored["sequence"],
            stored["fixture"],
            limits=limits or stored["limits"],
            window_of=window_of,
        )
    except InputError as error:
        return str(error)


def judged_again(old: Run, plan: Plan, traces: Traces) -> Run:
    """Return a copy of a stored run, with the verdicts that `plan` gives its measurements."""
    findings: dict[str, dict[str, Finding]] = {}
    steps = {planned.step.name: planned for planned in plan.steps}
    for each in old.measurements:
        if each.step not in steps or each.channel not in steps[each.step].limits:
            # These are the generator's errors, which belong to no step.
            continue
        blank = Finding(trace=traces.get((each.step, each.channel)))
        finding = findings.setdefault(each.step, {}).setdefault(each.channel, blank)
        _restore(finding, each, steps[each.step])
    new = replace(old, measurements=[], causes={}, diagnoses={}, warnings=[])
    for planned in plan.steps:
        for channel, finding in findings.get(planned.step.name, {}).items():
            _doubt_unstored(finding, planned, channel)
        record_step(new, planned, findings.get(planned.step.name, {}))
    new.verdict, new.error = verdict_of(new.measurements)
    skipped = [each.step.name for each in plan.steps if each.step.name not in findings]
    if skipped and new.verdict == Verdict.PASS:
        new.verdict, new.error = Verdict.ERROR, f"its test stopped before the {skipped[0]} step"
    return new


def _doubt_unstored(finding: Finding, planned: PlannedStep, channel: str) -> None:
    """A limit cannot judge what had no limit at the time, or what an earlier release lacked."""
    names = {*planned.step.measurement_units(), *planned.step.optional_units()}
    for name in names & planned.limits[channel].keys():
        if name not in finding.values and name not in finding.texts:
            finding.unsettled[name] = f"{name} was not stored with this run"


def _restore(finding: Finding, stored: Measurement, planned: PlannedStep) -> None:
    """Put a stored measurement back into the finding that it came from."""
    name, limit = stored.name, planned.limits[stored.channel].get(stored.name)
    if stored.text is None:
        finding.values[name] = stored.value
    elif name in planned.step.measurement_units():
        finding.texts[name] = stored.text
    else:
        finding.checks[name] = Check(stored.text, stored.verdict == Verdict.PASS, stored.note)
    if stored.verdict == Verdict.ERROR:
        finding.unsettled[name] = stored.note
    elif stored.note.startswith(UNSETTLED):
        finding.unsettled[name] = stored.note.removeprefix(UNSETTLED)
    elif stored.value is None and stored.text is None:
        finding.problem = stored.note
    elif limit and limit.is_for_text != (stored.text is not None):
        finding.unsettled[name] = f"{name} was not stored in the form that its new limit is for"
