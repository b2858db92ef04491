"""A learned test made again, with the stored runs of further good boards beside its own."""

import os
from dataclasses import dataclass
from pathlib import Path

from station.config.limits import Limit
from station.config.model import read_document
from station.errors import InputError
from station.golden import Window
from station.golden.window import RATIOS
from station.history.comparable import STEP_LIST, comparable_runs, procedure
from station.learning.learned_test import LearnedTest
from station.learning.progress import SEQUENCE, Progress, read_progress
from station.runs import Run, Verdict
from station.sequencer.plan import Plan, load_plan
from station.sequencer.plugins import Plugins
from station.sequencer.stand_ins import OUTLINE
from station.store import Selection, Store
from station.text import first_few

LimitChange = tuple[str, str, Limit | None, Limit | None]
"""A step and a measurement, with its limit as it was and as it is now."""


@dataclass(kw_only=True)
class Relearning(LearnedTest):
    progress: Progress
    offered: set[str]
    """The serial numbers of the boards to add."""

    @property
    def added(self) -> list[Run]:
        return [each for each in self.runs if each.serial in self.offered]

    @property
    def now_passing(self) -> list[str]:
        """The added boards that had failed."""
        passing = {each.serial for each in self.judged if each.verdict == Verdict.PASS}
        return [r.serial for r in self.added if r.verdict == Verdict.FAIL and r.serial in passing]

    def changed_limits(self) -> dict[LimitChange, list[str]]:
        """Return the channels that each change applies to."""
        found: dict[LimitChange, list[str]] = {}
        for before, after in zip(self.tested_with.steps, self.plan.steps, strict=True):
            for channel, limits in before.limits.items():
                for name in limits | after.limits[channel]:
                    old, new = limits.get(name), after.limits[channel].get(name)
                    if old != new:
                        found.setdefault((before.step.name, name, old, new), []).append(channel)
        return found

    def old_window(self, step: str) -> Window:
        document = self.tested_with.documents[f"window {step}"]
        return Window.from_text(document.text, document.name)

    def set_apart(self, apart: dict[str, str]) -> None:
        super().set_apart(apart)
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
    old = load_plan(sequence, bench, plugins=Plugins.not_run(bench, stored.get(OUTLINE)))
    if not (progress := read_progress(folder, old.fixture)):
        raise InputError(f"{folder} has no learning.json. Name a folder that `learn` wrote.")
    boards = {run.serial: run for run in (*_learned_runs(store, progress, old), *offered)}
    if len({run.virtual for run in boards.values()}) > 1:
        raise InputError("Virtual boards cannot join real ones. Choose with --lot or --serial.")
    runs = list(store.runs(Selection(run_ids=[run.run_id for run in boards.values()])))
    for run in runs:
        # Screening would take the old window's word for it, which is what is in question.
        run.measurements = [each for each in run.measurements if each.name not in RATIOS]
    found = Relearning(
        store=store,
        tested_with=old,
        survey=progress.survey,
        false_reject_rate=rate,
        runs=runs,
        progress=progress,
        offered={run.serial for run in offered},
    )
    # Limit what the test limits now, and build the windows that it has.
    wanted = {s.step.name: {name for own in s.limits.values() for name in own} for s in old.steps}
    found.screen(wanted)
    pulses = [each for each in old.steps if f"window {each.step.name}" in old.documents]
    if aliased := found.add_windows(pulses):
        raise InputError(
            f"The {aliased[0]} step's edges alias, so no window can be built. Learn again."
        )
    found.make_files(sequence.text, wanted)
    found.add_warnings()
    progress.added += [each.run_id for each in found.added]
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
