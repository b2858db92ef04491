"""Taking good boards one after another: the first is probed, and each is tested and stored."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from time import process_time

from drivers import InstrumentError
from station.api import Station
from station.bench.inspection import OverdriveError
from station.config.fixture import Fixture
from station.config.model import read_document
from station.config.serials import clean_label
from station.errors import InputError, StationError
from station.history.comparable import comparable_runs
from station.history.standing import has_verdict
from station.learning.probing.board import probe_board
from station.learning.progress import (
    SEQUENCE,
    Progress,
    Timing,
    bench_of,
    read_progress,
    refuse_overwriting,
)
from station.learning.sequence_text import sequence_text
from station.learning.step_choice import Choice, choose_steps
from station.learning.trial import revised_timing
from station.runs import Document, Run, Verdict
from station.sequencer.plan import bare_plan, load_plan
from station.sequencer.same_board import is_repeat
from station.store import Selection
from station.survey.facts import Survey, UnfitBoardError
from station.survey.voltages import Span, Voltages

# After so many boards that all show a problem, more would only show it again.
_MOST_UNFIT_PROBES, _MOST_FAILURES_AT_FIRST = 3, 5
# Each trial times only the lengths that it ran, so even a steady bench needs three or four.
_MOST_TRIALS = 7
# A second board stands in for one whose trial ends in an error.
_MOST_TRIED_BOARDS = 2
DEFAULT_SECONDS = 30.0


@dataclass
class Events:
    """What a front end shows while boards are taken."""

    say: Callable[[str], None]
    """What is going on, on one line that the next replaces."""
    probed: Callable[[Survey, Choice], None]
    passed_over: Callable[[str, Verdict, str], None]
    """A board that could not be probed: its serial number, whose fault that is, and why."""
    already_tested: Callable[[Run], None]
    chosen_again: Callable[[Run, Choice], None]
    """A trial of the steps on the first board, and the steps that it gets next."""


class Learner:
    """Reads the fixture and any earlier progress, and drives nothing until `resume`."""

    def __init__(
        self, fixture: Path, folder: Path, product: str | None = None, seconds: float | None = None
    ) -> None:
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(
                f"--seconds is {seconds:g}. Give the time a board may take, such as 30."
            )
        self.folder, self.fixture_document = folder, read_document(fixture)
        self.bare_plan = bare_plan(self.fixture_document)
        self.fixture = self.bare_plan.fixture
        refuse_overwriting(folder)
        self.progress = read_progress(folder, self.fixture)
        # Two tests that were learned into two folders are never taken for one.
        named = self.progress.product if self.progress else None
        self.product = clean_label(product or named or folder.resolve().name, "product")
        if named not in (None, self.product):
            raise InputError(
                f"The learning in {folder} is of the product {named}. Leave --product out, or "
                "give another --out."
            )
        self.timing = self.progress.timing if self.progress else Timing(seconds or DEFAULT_SECONDS)
        if seconds not in (None, self.timing.seconds):
            chosen_for = f"{self.timing.seconds:g} s" if self.timing.seconds else "any time"
            raise InputError(
                f"The steps in {folder} were chosen for {chosen_for} a board. To go "
                "on with them, leave --seconds out. To test the boards anew, give another --out."
            )
        self.choice: Choice | None = None
        self.runs: dict[str, Run] = {}
        """Each board's latest run that has a verdict, and did not measure as the board before."""
        self.unused: dict[str, str] = {}
        """By serial number, why a board has no such run."""
        self.held: dict[str, Run] = {}
        """Runs that could not be learned from together. Each counts once its board is given."""

    def resume(self, station: Station) -> None:
        """Take up the boards that an earlier, stopped learning tested."""
        if not self.progress:
            return
        self.unused |= self.progress.set_aside
        self._choose_steps(station, self.progress.survey)
        lot, sequence = Selection(lot=self.progress.lot), station.plan.documents["sequence"]
        found = comparable_runs(station.store, lot, sequence, self.fixture_document)
        comparable = {run.run_id for run in found.runs}
        for run in station.store.runs(lot):
            if run.run_id in comparable:
                self.add(run)
        for run, why in found.others:
            if run.serial not in self.runs:
                self.unused[run.serial] = f"it must be tested again, since its run {why}"
        self.held = {sn: self.runs.pop(sn) for sn in self.progress.refused if sn in self.runs}

    def unused_lines(self) -> str:
        """Return a line for each board that does not count, to end a message with."""
        return "".join(f"\n  {serial}: {why.rstrip('.')}." for serial, why in self.unused.items())

    def note_refusal(self) -> None:
        """Have the next learning in this folder count only those boards that it is given again."""
        assert self.progress
        self.progress.refused = [*self.held, *self.runs]
        self.progress.save(self.folder)

    def count_again(self, serial: str) -> None:
        """Take up a board's run from before a refusal, if it has one."""
        if self.progress and serial in self.held:
            self.runs[serial] = self.held.pop(serial)
            self.progress.refused.remove(serial)
            self.progress.save(self.folder)

    def test_each(
        self,
        station: Station,
        serials: Iterable[str],
        events: Events,
        test_each: Callable[[Iterable[str], str], Iterator[Run]],
    ) -> Iterator[Run]:
        """Yield each new run. `test_each` tests boards on `station`, under the lot given."""
        left = iter(serials)
        first = [] if self.progress else self._probe_first_fit(station, left, events)
        if not self.progress:
            return

        def untested() -> Iterator[str]:
            given = set(first)
            yield from first
            for serial in left:
                self.count_again(serial)
                earlier = self.runs.get(serial)
                # Giving a failed board twice in one sitting asks for a retest.
                if earlier and (earlier.verdict == Verdict.PASS or serial not in given):
                    events.already_tested(earlier)
                else:
                    yield serial
                given.add(serial)

        lot, boards = self.progress.lot, untested()

        def runs() -> Iterator[Run]:
            # Until a board counts, the steps may still change.
            for serial in islice(boards, 0 if self.runs or self.held else _MOST_TRIED_BOARDS):
                yield from self._try_steps(station, events, partial(test_each, [serial], lot))
                if self.runs or station.stop.reason:
                    break
            yield from test_each(boards, lot)

        for run in runs():
            self.add(run)
            yield run
            verdicts = [each.verdict for each in self.runs.values()]
            if len(verdicts) >= _MOST_FAILURES_AT_FIRST and Verdict.PASS not in verdicts:
                return

    def add(self, run: Run) -> None:
        if is_repeat(run):
            reason = "it measured as the board before it, which may have been left in the fixture"
        elif not has_verdict(run):
            reason = f"its test ended as {run.verdict}: {run.error}"
        else:
            self.runs[run.serial] = run
            self.unused.pop(run.serial, None)
            return
        if run.serial not in self.runs:
            self.unused[run.serial] = reason

    def _try_steps(
        self, station: Station, events: Events, test: Callable[[], Iterator[Run]]
    ) -> list[Run]:
        """Test one board until its steps fit the time and all judge something. Return the last."""
        assert self.progress
        for trials_left in reversed(range(_MOST_TRIALS)):
            assert self.choice
            station.change_plan(replace(station.plan, times_each_step=True))
            started_s = process_time()
            runs, worked_s = list(test()), process_time() - started_s
            station.change_plan(replace(station.plan, times_each_step=False))
            if not (trials_left and runs and has_verdict(runs[0])):
                break
            if not (timing := revised_timing(self.timing, self.choice, runs[0], worked_s)):
                break
            self.timing = self.progress.timing = timing
            tried = station.plan.documents["sequence"]
            choice = self._choose_steps(station, self.progress.survey)
            self.progress.save(self.folder)
            # These steps have fitted in a quicker trial, so only chance slowed this one.
            if len(timing.trials) > 1 and station.plan.documents["sequence"] == tried:
                break
            events.chosen_again(runs[0], choice)
        return runs

    def _probe_first_fit(self, station: Station, left: Iterator[str], events: Events) -> list[str]:
        """Probe boards until one is fit. Return that one, which has yet to be tested."""
        is_stations_fault = True
        for serial in left:
            try:
                voltages = station_voltages(station, self.fixture)
                survey = probe_board(station.executor, voltages, serial, events.say)
            except OverdriveError:
                raise
            except (UnfitBoardError, StationError) as error:
                is_unfit = isinstance(error, UnfitBoardError)
                is_stations_fault &= not is_unfit
                self.unused[serial] = str(error)
                events.passed_over(serial, Verdict.FAIL if is_unfit else Verdict.ERROR, str(error))
                if len(self.unused) == _MOST_UNFIT_PROBES:
                    break
            else:
                self.unused.pop(serial, None)
                events.probed(survey, self._choose_steps(station, survey))
                self.progress = Progress(
                    bench_of(self.fixture),
                    survey,
                    dict(self.unused),
                    self.product,
                    timing=self.timing,
                )
                self.progress.save(self.folder)
                return [serial]
        if not self.unused or station.stop.reason:
            return []
        if is_stations_fault:
            raise StationError(f"No board could be probed.{self.unused_lines()}")
        raise InputError(
            f"No board is what {self.fixture_document.name} describes, so nothing was learned."
            f"{self.unused_lines()}\n"
            "Correct the fixture if these boards are good, or else put in good ones."
        )

    def _choose_steps(self, station: Station, survey: Survey) -> Choice:
        plugins, voltages = self.bare_plan.plugins, station_voltages(station, self.fixture)
        self.choice = choose_steps(survey, self.fixture, voltages, plugins.tests, self.timing)
        sequence = Document(str(self.folder / SEQUENCE), sequence_text(self.choice, self.product))
        # The limits file is yet to be written, so only the fixed limits judge these boards.
        plan = load_plan(sequence, self.fixture_document, purpose="golden", plugins=plugins)
        station.change_plan(plan)
        return self.choice


def station_voltages(station: Station, fixture: Fixture) -> Voltages:
    rack = station.executor.rack
    try:
        check = rack.generator.started().check
    except InstrumentError as error:
        rack.disconnect()
        raise StationError(str(error)) from None
    return Voltages(fixture.board, Span(*fixture.safe_voltage_v), check)
