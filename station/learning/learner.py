"""Taking good boards one after another: the first is probed, and each is tested and stored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from drivers import InstrumentError
from station.api import Station
from station.bench.inspection import OverdriveError
from station.config.fixture import Fixture
from station.config.model import read_document
from station.config.serials import clean_label
from station.errors import InputError, StationError
from station.history.comparable import comparable_runs
from station.history.standing import has_verdict
from station.learning.probe import probe_board
from station.learning.progress import (
    SEQUENCE,
    Progress,
    bench_of,
    read_progress,
    refuse_overwriting,
)
from station.learning.sequence_text import sequence_text
from station.learning.step_choice import Choice, choose_steps
from station.runs import Document, Run, Verdict
from station.sequencer.plan import bare_plan, load_plan
from station.sequencer.same_board import is_repeat
from station.store import Selection
from station.survey.facts import Survey, UnfitBoardError
from station.survey.voltages import Span, Voltages

# After so many boards that all show a problem, more would only show it again.
_MOST_UNFIT_PROBES, _MOST_FAILURES_AT_FIRST = 3, 5


@dataclass
class Events:
    """What a front end shows while boards are taken."""

    say: Callable[[str], None]
    """What is going on, on one line that the next replaces."""
    probed: Callable[[Survey, Choice], None]
    passed_over: Callable[[str, Verdict, str], None]
    """A board that could not be probed: its serial number, whose fault that is, and why."""
    already_tested: Callable[[Run], None]


class Learner:
    """Reads the fixture and any earlier progress, and drives nothing until `resume`."""

    def __init__(self, fixture: Path, folder: Path, product: str | None = None) -> None:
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
        self.choice: Choice | None = None
        self.runs: dict[str, Run] = {}
        """Each board's latest run that says something of it."""
        self.unused: dict[str, str] = {}
        """By serial number, why a board has no such run."""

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
                earlier = self.runs.get(serial)
                # Giving a failed board twice in one sitting asks for a retest.
                if earlier and (earlier.verdict == Verdict.PASS or serial not in given):
                    events.already_tested(earlier)
                else:
                    yield serial
                given.add(serial)

        for run in test_each(untested(), self.progress.lot):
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
                    bench_of(self.fixture), survey, dict(self.unused), self.product
                )
                self.progress.save(self.folder)
                return [serial]
        if not self.unused or station.stop.reason:
            return []
        found = "".join(f"\n  {serial}: {why.rstrip('.')}." for serial, why in self.unused.items())
        if is_stations_fault:
            raise StationError(f"No board could be probed.{found}")
        raise InputError(
            f"No board is what {self.fixture_document.name} describes, so nothing was learned."
            f"{found}\nCorrect the fixture if these boards are good, or else put in good ones."
        )

    def _choose_steps(self, station: Station, survey: Survey) -> Choice:
        plugins, voltages = self.bare_plan.plugins, station_voltages(station, self.fixture)
        self.choice = choose_steps(survey, self.fixture, voltages, plugins.tests)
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
