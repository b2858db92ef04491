"""Limits for a sequence that an engineer wrote, from its stored runs."""

import os
from dataclasses import dataclass
from pathlib import Path

from station.config.model import named_path, parse_toml
from station.history.rejudge import judged_again
from station.learning.limits.filters import filters_of
from station.learning.limits.proposal import ProposedLimits, propose_limits
from station.learning.limits.screening import screen_runs
from station.learning.limits.stored_runs import stored_boards
from station.runs import Document, Run, Verdict
from station.sequencer.plan import Plan, load_plan
from station.steps.histogram import MISSING_CODES
from station.store import Selection, Store
from station.text import first_few


@dataclass
class SequenceLimits:
    proposal: ProposedLimits
    runs: list[Run]
    """The runs that the limits come from."""
    apart: dict[str, str]
    """By serial number, why each of the other boards was not used."""
    named_file: Path | None
    """The limits file that the sequence names."""
    fixture_name: str


def limits_for_sequence(
    store: Store, selection: Selection, sequence: Document, out: Path, false_reject_rate: float
) -> SequenceLimits:
    """Propose the text of the file `out`, or raise `InputError`. Nothing is written."""
    boards = stored_boards(store, selection, sequence)
    plan = boards.plan
    screening = screen_runs(plan, boards.runs, filters=filters_of(store, plan, boards.runs))
    runs = screening.kept
    proposal = propose_limits(
        plan,
        runs,
        false_reject_rate=false_reject_rate,
        windows=_windows(plan, out),
        filters=filters_of(store, plan, runs),
    )
    proposal.warnings += boards.notes + _blind_spots(plan)
    proposal.warnings += _verdict_warnings(store, plan, runs, proposal, out)
    return SequenceLimits(
        proposal,
        runs,
        boards.left_out | screening.apart,
        named_path(sequence, plan.sequence.limits) if plan.sequence.limits else None,
        plan.documents["fixture"].name,
    )


def _windows(plan: Plan, out: Path) -> dict[str, str]:
    """Return, by step, the window that the present limits name, as `out` must name it."""
    present = plan.documents["limits"]
    tables, windows = parse_toml(present), {}
    for planned in plan.steps:
        for name in (planned.table_name, planned.step.name):
            file = tables.get(name, {}).get("window")
            if file is not None and planned.step.takes_window:
                windows[planned.step.name] = file and _as_named_in(out, named_path(present, file))
    return windows


def _as_named_in(out: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, out.parent)).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        return file.absolute().as_posix()


def _blind_spots(plan: Plan) -> list[str]:
    """Return a warning for each fault that this sequence would miss, even on every board."""
    warnings = []
    stimuli = [each.step.stimuli(each.board) for each in plan.steps]
    if all(len(own) < 2 and all(each.shape == "dc" for each in own) for own in stimuli):
        warnings.append("no step applies a signal, so a dead channel would pass. Add a sine step")
    if not any(MISSING_CODES in each.quantities.values() for each in plan.steps):
        warnings.append(
            "no step counts the codes, so a missing code or a stuck low bit would pass. "
            "Add a histogram step, if the resolution allows"
        )
    return warnings


def _verdict_warnings(
    store: Store, plan: Plan, runs: list[Run], proposal: ProposedLimits, out: Path
) -> list[str]:
    """Judge the boards by the new limits, and warn of any that fail or that no longer do."""
    documents, limits = plan.documents, Document(str(out), proposal.text)
    new = load_plan(
        documents["sequence"],
        documents["fixture"],
        limits=limits,
        purpose="golden",
        plugins=plan.plugins,
    )
    # With no limit, firmware 1.0 was stored as a number, which a limit on text cannot judge again.
    labels = {(each.step, each.name) for each in proposal.limits if each.limit.is_for_text}
    stopped, excused, failed = {}, [], dict[str, None]()
    for run in runs:
        for each in judged_again(run, new, store.traces(run.run_id)).measurements:
            if (
                each.verdict in (Verdict.FAIL, Verdict.ERROR)
                and (each.step, each.name) not in labels
            ):
                stopped[run.serial] = f"{each.step} {each.name}: {each.note or 'outside'}"
        if run.failures and run.serial not in stopped:
            excused.append(run.serial)
            failed |= dict.fromkeys(f"{each.step} {each.name}" for each in run.failures)
    warnings = new.warnings.copy()
    if stopped:
        why = next(iter(stopped.values()))
        warnings.append(f"{first_few(stopped)} would not pass these limits, as on {why}")
    if excused:
        warnings.append(
            f"{first_few(excused)} failed {first_few(failed)} when tested, and would now "
            "pass. If those limits were the specification, keep them"
        )
    return warnings
