"""A learned test made again, with the stored runs of further good boards beside its own."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from station.config.limits import Limit
from station.config.model import read_document
from station.errors import InputError
from station.golden import Window
from station.golden.window import RATIOS
from station.history.comparable import STEP_LIST, comparable_runs, procedure
from station.history.rejudge import judged_again
from station.learning.conclusion import WINDOWS_SHARE
from station.learning.limits import propose_limits, screen_runs
from station.learning.limits.defects import refuse_faults
from station.learning.limits.filters import filters_of
from station.learning.progress import LIMITS, SEQUENCE, Progress, read_progress, window_file
from station.learning.windows.learned import learn_window
from station.runs import Document, Run, Verdict
from station.sequencer.plan import Plan, load_plan
from station.sequencer.plugins import Plugins
from station.sequencer.stand_ins import OUTLINE
from station.store import Selection, Store
from station.text import first_few


@dataclass
class Relearning:
    progress: Progress
    runs: list[Run]
    """Of the boards that the new test comes from."""
    added: list[Run]
    """Those of `runs` that were offered now."""
    apart: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[Path, str] = field(default_factory=dict)
    limits: dict[tuple[str, str, Limit | None, Limit | None], list[str]] = field(
        default_factory=dict
    )
    """The channels of each step and measurement whose limit changes, from the one to the other."""
    windows: dict[str, tuple[Window, Window]] = field(default_factory=dict)
    """By step, as it was and as it is now."""
    now_passing: list[str] = field(default_factory=list)
    """The added boards that had failed."""

    def set_apart(self, apart: dict[str, str]) -> None:
        self.apart |= apart
        self.runs = [each for each in self.runs if each.serial not in apart]
        self.added = [each for each in self.added if each.serial not in apart]
        if not self.added:
            reasons = "".join(f"\n  {serial}: {why}" for serial, why in self.apart.items())
            raise InputError(
                f"No added board is like the learned ones, so nothing was written.{reasons}\n"
                "Check their parts and the bench. If they are good, give or raise tolerance_pct "
                "in the fixture, and name it with --fixture."
            )


def relearn(
    store: Store, folder: Path, selection: Selection, fixture: Path | None, rate: float
) -> Relearning:
    """Return the files of a new folder, or raise `InputError`. Nothing is written."""
    sequence = read_document(folder / SEQUENCE)
    offered = comparable_runs(store, selection, sequence).latest_verdicts()
    stored = {role: store.document(sha256) for role, sha256 in offered[-1].documents.items()}
    bench = read_document(fixture) if fixture else stored["fixture"]
    plugins = Plugins.not_run(bench, stored.get(OUTLINE))
    old = load_plan(sequence, bench, plugins=plugins)
    if not (progress := read_progress(folder, old.fixture)):
        raise InputError(f"{folder} has no learning.json. Name a folder that `learn` wrote.")
    boards = {run.serial: run for run in (*_learned_runs(store, progress, old), *offered)}
    if len({run.virtual for run in boards.values()}) > 1:
        raise InputError("Virtual boards cannot join real ones. Choose with --lot or --serial.")
    runs = list(store.runs(Selection(run_ids=[run.run_id for run in boards.values()])))
    for run in runs:
        # Screening would take the old window's word for it, which is what is in question.
        run.measurements = [each for each in run.measurements if each.name not in RATIOS]
    serials = {run.serial for run in offered}
    found = Relearning(progress, runs, [each for each in runs if each.serial in serials])
    _learn(found, store, old, rate)
    documents = {path: Document(str(path), text) for path, text in found.files.items()}
    new = load_plan(
        sequence,
        bench,
        limits=documents[LIMITS],
        window_of=lambda step: documents.get(window_file(step.name)) if step.takes_window else None,
        plugins=plugins,
    )
    _compare(found, store, old, new)
    found.progress = replace(progress, added=[*progress.added, *(r.run_id for r in found.added)])
    return found


def refuse_existing(out: Path) -> None:
    if os.path.lexists(out) and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} exists, and `relearn` overwrites nothing. Give a new folder.")


def _learned_runs(store: Store, progress: Progress, plan: Plan) -> list[Run]:
    """Learning may have dropped a step since it tested them, so only the steps left must agree."""
    lot = comparable_runs(store, Selection(lot=progress.lot))
    if not lot.runs:
        raise InputError(
            f"{store.name} lacks the boards that the test was learned from, lot {progress.lot}. "
            "Give the database that has both them and the new boards as --db."
        )
    runs = [run for run in lot.latest_verdicts() if run.serial not in progress.refused]
    then = procedure(*(store.document(runs[-1].documents[r]) for r in ("sequence", "fixture")))
    now = procedure(plan.documents["sequence"], plan.documents["fixture"])
    if changed := [key for key in now if key != STEP_LIST and then.get(key) != now[key]]:
        raise InputError(
            f"The learned boards were tested otherwise than now, in {first_few(changed)}. Test "
            "good boards of each reel with `station run --golden`, and use `station limits`."
        )
    return runs + list(store.runs_of(progress.added).values())


def _learn(found: Relearning, store: Store, plan: Plan, rate: float) -> None:
    """Limit what the plan limits now, and build the windows that it has."""
    wanted = {
        each.step.name: {name for own in each.limits.values() for name in own}
        for each in plan.steps
    }
    screening = screen_runs(plan, found.runs, wanted, filters_of(store, plan, found.runs))
    refuse_faults(screening.faults)
    found.set_apart(screening.apart)
    pulses = [each for each in plan.steps if f"window {each.step.name}" in plan.documents]
    for planned in pulses:
        name, share = planned.step.name, WINDOWS_SHARE / len(pulses)
        window, warnings = learn_window(
            store, found.runs, planned, found.progress.survey, rate * share
        )
        if window is None:
            raise InputError(
                f"The {name} step's edges alias, so no window can be built. Learn again."
            )
        found.set_apart({each.board: f"{each.channel}: {each.reason}" for each in window.excluded})
        before = plan.documents[f"window {name}"]
        found.windows[name] = Window.from_text(before.text, before.name), window
        found.files[window_file(name)] = window.to_text()
        found.warnings += warnings
    proposal = propose_limits(
        plan,
        found.runs,
        false_reject_rate=rate * (1 - WINDOWS_SHARE * bool(pulses)),
        wanted=wanted,
        windows={name: window_file(name).name for name in found.windows},
        ac_coupled=[each.name for each in found.progress.survey.channels if each.high_pass_hz],
        filters=filters_of(store, plan, found.runs),
    )
    found.warnings += proposal.warnings
    found.files |= {LIMITS: proposal.text, SEQUENCE: plan.documents["sequence"].text}


def _compare(found: Relearning, store: Store, old: Plan, new: Plan) -> None:
    for before, after in zip(old.steps, new.steps, strict=True):
        for channel, limits in before.limits.items():
            for name in limits | after.limits[channel]:
                change = limits.get(name), after.limits[channel].get(name)
                if change[0] != change[1]:
                    found.limits.setdefault((before.step.name, name, *change), []).append(channel)
    verdicts = {
        run.serial: judged_again(run, new, store.traces(run.run_id)).verdict for run in found.runs
    }
    failed = (run.serial for run in found.added if run.verdict == Verdict.FAIL)
    found.now_passing = [serial for serial in failed if verdicts[serial] == Verdict.PASS]
    if others := [serial for serial, verdict in verdicts.items() if verdict != Verdict.PASS]:
        found.warnings.append(f"{first_few(others)} would not pass the test learned from them")
