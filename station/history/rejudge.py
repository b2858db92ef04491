"""What stored runs' verdicts would be under other limits or another window."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from station.doubts import BOUNDS, Doubt, kind_of
from station.errors import InputError
from station.history.standing import StageId, Tally, has_verdict, only_stage, tally, unmixed
from station.runs import Document, Measurement, Outcome, Run, Traces, Verdict
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import Plan, PlannedStep, load_plan
from station.sequencer.plugins import Plugins
from station.sequencer.stand_ins import OUTLINE, not_run_notes
from station.steps.base import Check, Finding, Step
from station.store import Selection, Store


@dataclass(frozen=True)
class Rejudged:
    stage: StageId
    virtual: bool
    left_out: Counter[str]
    """By reason, the runs that the new files do not fit."""
    runs: int
    changes: list[tuple[Run, Run]]
    """Each run as it is and as it would be, with only the measurements that fail."""
    before: Tally
    after: Tally
    notes: list[str]
    """What could not be judged as in a test."""


def rejudge(
    store: Store, selection: Selection, limits: Document | None, window: Document | None
) -> Rejudged:
    """Judge the runs that have a PASS or a FAIL again. What is not given stays as it was."""
    selection = unmixed(store, selection)
    plans, left_out = _plans(store, selection, limits, window)
    stage = only_stage((run for run, _ in plans.values()), "limits are for one")
    changes = []
    for old in store.runs(selection):
        if old.run_id in plans:
            new = judged_again(old, plans[old.run_id][1], store.traces(old.run_id))
            if new.verdict != old.verdict:
                changes.append((_failures_only(old), _failures_only(new)))

    # The runs that ended early stay as they are, so that the yields are those that `stats` gives.
    chosen = [each for each in store.outcomes(selection) if (each.product, each.stage) == stage]
    history = store.outcomes(selection, whole_history=True)
    verdicts = {new.run_id: new.verdict for _, new in changes}
    return Rejudged(
        stage=stage,
        virtual=bool(selection.virtual),
        left_out=left_out,
        runs=len(plans),
        changes=changes,
        before=tally(chosen, history),
        after=tally(with_verdicts(chosen, verdicts), with_verdicts(history, verdicts)),
        notes=sorted(
            set(not_run_notes(each.step for _, plan in plans.values() for each in plan.steps))
        ),
    )


def with_verdicts(runs: Iterable[Outcome], verdicts: Mapping[str, Verdict | None]) -> list[Outcome]:
    """Return the runs as they would be with these verdicts, which are by run ID."""
    return [
        run._replace(verdict=verdict, has_failures=verdict == Verdict.FAIL)
        if (verdict := verdicts.get(run.run_id))
        else run
        for run in runs
    ]


def _plans(
    store: Store, selection: Selection, limits: Document | None, window: Document | None
) -> tuple[dict[str, tuple[Run, Plan]], Counter[str]]:
    """Return by run ID the runs that the new files fit, and by reason how many they do not."""
    by_files: dict[frozenset[tuple[str, str]], Plan | str] = {}
    plans, left_out = {}, Counter[str]()
    for run in filter(has_verdict, store.runs(selection, measurements=False)):
        if (files := frozenset(run.documents.items())) not in by_files:
            by_files[files] = stored_plan(store, run, limits, window)
        if isinstance(plan := by_files[files], str):
            left_out[plan] += 1
        else:
            plans[run.run_id] = run, plan
    if not plans:
        reasons = "\n".join(left_out)
        raise InputError(reasons) if reasons else store.nothing_matches("PASS or FAIL")
    return plans, left_out


def _failures_only(run: Run) -> Run:
    return replace(run, measurements=run.failures)


def stored_plan(
    store: Store, run: Run, limits: Document | None = None, window: Document | None = None
) -> Plan | str:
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
            plugins=Plugins.not_run(stored["fixture"], stored.get(OUTLINE)),
        )
    except InputError as error:
        return str(error)


def judged_again(old: Run, plan: Plan, traces: Traces) -> Run:
    """Return a copy of a stored run, with the verdicts that `plan` gives its measurements."""
    findings: dict[str, dict[str, Finding]] = {}
    steps = {planned.step.name: planned for planned in plan.steps}
    for each in old.measurements:
        if each.step not in steps or each.channel not in steps[each.step].limits:
            # These belong to no step: the generator's errors, and a stream's rate.
            continue
        blank = Finding(trace=traces.get((each.step, each.channel)))
        finding = findings.setdefault(each.step, {}).setdefault(each.channel, blank)
        _restore(finding, each, steps[each.step])
    beyond_limits = [each for each in old.failures if each.step not in steps]
    new = replace(old, measurements=beyond_limits, causes={}, diagnoses={}, warnings=[])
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
    """Mark as unsettled each measurement that now has a limit, but that the run did not store."""
    names = {*planned.step.measured_quantities(), *planned.step.optional_quantities()}
    for name in names & planned.limits[channel].keys():
        if name not in finding.values and name not in finding.texts:
            finding.unsettled[name] = f"{name} was not stored with this run"


def _restore(finding: Finding, stored: Measurement, planned: PlannedStep) -> None:
    """Put a stored measurement back into the finding that it came from."""
    name, limit = stored.name, planned.limits[stored.channel].get(stored.name)
    if stored.text is None:
        finding.values[name] = stored.value
    elif name in planned.step.measured_quantities():
        finding.texts[name] = stored.text
    else:
        finding.checks[name] = Check(stored.text, stored.verdict == Verdict.PASS, stored.note)
    has_moved = not limit or (limit.low, limit.high) != (stored.low, stored.high)
    if (kind := kind_of(stored.note)) in BOUNDS:
        finding.notes[name] = Doubt(BOUNDS[kind], kind)
    elif stored.is_unsettled and not (has_moved and stored.is_close_call):
        finding.unsettled[name] = stored.reason
    elif stored.value is None and stored.text is None:
        finding.problem = stored.note
    elif limit and limit.is_for_text != (stored.text is not None):
        finding.unsettled[name] = f"{name} was not stored in the form that its new limit is for"
    elif stored.note and name in planned.step.optional_quantities() and not stored.is_unsettled:
        # An optional measurement is judged only if it has a limit or a note.
        finding.notes[name] = stored.note
