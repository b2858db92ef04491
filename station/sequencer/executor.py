"""The boards in the fixture's sites, from their serial numbers to their stored verdicts."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from functools import partial
from time import perf_counter

from drivers import InstrumentError, UnsupportedError
from station.advice import only_advice
from station.bench.analysis_queue import fast_thread_switching
from station.bench.handlers import Handler, Prompter, nobody_answers
from station.bench.lockstep import Turn
from station.bench.rack import Rack, Site
from station.bench.recovery import SharedState
from station.bench.site_bench import SiteBench
from station.bench.stop import Stop
from station.bench.workers import Workers, workers_for
from station.doubts import Doubt, joined, message_of
from station.errors import InputError, StationError
from station.runs import NOT_TESTED, Run
from station.sequencer.alike_failures import alike_failures
from station.sequencer.board_run import BoardRun, RunRequest
from station.sequencer.plan import Plan
from station.store import Store


class Executor:
    def __init__(
        self, plan: Plan, rack: Rack, handler: Handler, stop: Stop, *, allow_overdue: bool
    ) -> None:
        self.plan, self.rack, self.stop = plan, rack, stop
        self._handler, self._allow_overdue = handler, allow_overdue
        self.workers = Workers(workers_for(len(rack.sites)))
        self._prepared: set[int] = set()
        """The sites that are known to be safe, with a generator that can make the stimuli."""
        self.problems: dict[int, str] = {}
        """By site, why it could not be prepared, or made safe after its last board."""

    def prepare(self, unused: Collection[int] = ()) -> None:
        """Switch off whatever a crash or a fault left on, and note in `problems` what fails.

        Raise `InputError` for a stimulus that the generator cannot make.
        """
        shared = SharedState()
        sites = [each for each in self.rack.sites if each.number not in unused]

        def prepare(site: Site) -> None:
            with suppress(InstrumentError, StationError):
                self._prepare(site, shared)

        shared.lockstep.run([partial(prepare, site) for site in sites])
        if self.problems.keys() - unused:
            self.rack.disconnect()

    def change_plan(self, plan: Plan) -> None:
        """Test later boards by another plan for the same bench."""
        self.plan = plan
        self._prepared.clear()

    @contextmanager
    def examining(
        self, site: Site, serial: str | None = None, prompter: Prompter | None = None
    ) -> Iterator[SiteBench]:
        """Yield the bench for work that is no test and stores nothing, then make it safe."""
        shared = SharedState()
        bench = self._bench(site, shared, prompter)
        try:
            if serial:
                self._handler.load_board(serial, site.number)
            self._prepare(site, shared)
            try:
                bench.begin()
                yield bench
            finally:
                if problems := self._make_safe(site, bench):
                    self.rack.disconnect()
                    raise StationError(joined(problems))
        except InstrumentError as error:
            raise StationError(str(error)) from None

    def calibration_overrides(self, site: Site) -> list[str]:
        """Return a site's overdue calibrations, or refuse them if they are not allowed."""
        overdue = [
            f"the {role}'s calibration was due on {link.calibration_due}"
            for role, link in self.plan.fixture.at_site(site.number).links.items()
            if link.calibration_due and link.calibration_due < date.today()  # noqa: DTZ011
        ]
        if overdue and not self._allow_overdue:
            raise StationError(
                f"{'; '.join(overdue)}. Calibrate it and update calibration_due in "
                f"{self.plan.documents['fixture'].name}, or test with --allow-overdue"
            )
        return overdue

    def test(
        self,
        serials: Mapping[int, str],
        request: RunRequest,
        store: Store,
        why_refused: Callable[[Run], str | None],
    ) -> list[Run]:
        """Test boards, given by site, and return their runs once those are durably stored."""
        started, shared = perf_counter(), SharedState(workers=self.workers)
        boards, admitted = [], []
        for number, serial in serials.items():
            site = self.rack.sites[number - 1]
            site.daq.identity = None
            bench = self._bench(site, shared, request.on_prompt)
            boards.append(board := BoardRun(self.plan, request, serial, site, bench))
            with _naming_the_board(serial):
                if reason := why_refused(board.run):
                    board.fault = StationError(Doubt(NOT_TESTED + reason, "not-tested"))
                else:
                    admitted.append(board)
                store.begin(board.run, self.plan.documents.values())
        try:
            with fast_thread_switching():
                shared.lockstep.run([partial(self._test, each, shared, store) for each in admitted])
        finally:
            # Only now, since a site that has ended may share its supply with one that has not.
            begun = [each for each in admitted if each.site.number in self._prepared]
            if any(each.fault for each in admitted):
                self.rack.disconnect()
            jobs = [partial(self._make_safe, each.site, each.bench) for each in begun]
            unsafe = dict(zip(begun, shared.lockstep.run(jobs), strict=True))
            if any(unsafe.values()):
                self.rack.disconnect()
        # Each run is stored, even if another cannot be.
        with ExitStack() as storing:
            for board in reversed(boards):
                storing.callback(self._store, board, unsafe.get(board, []), store, started)
        return [each.run for each in boards]

    def _test(self, board: BoardRun, shared: SharedState, store: Store) -> None:
        site, bench = board.site, board.bench
        try:
            board.run.overrides = self.calibration_overrides(site)
            load = partial(self._handler.load_board, board.run.serial, site.number)
            bench.together(Turn.COMMAND, ("load", site.number), load)
            self._prepare(site, shared)
            bench.begin()
            board.run_steps(store)
        except (Exception, KeyboardInterrupt) as error:
            board.fault = error
            if shared.lockstep.has_other_sites:
                with suppress(Exception, KeyboardInterrupt):
                    bench.end_step()

    def _store(self, board: BoardRun, unsafe: list[str], store: Store, started: float) -> None:
        run = board.run
        board.conclude(unsafe, self.stop.reason)
        run.instruments = self.rack.identities(board.site)
        with _naming_the_board(run.serial):
            with only_advice("the comparison with the last boards' failures", run.warnings.append):
                run.warnings += alike_failures(run, store)
            run.warnings += self.plan.warnings
            run.duration_s = round(perf_counter() - started, 6)
            store.finish(run, board.traces)

    def _bench(self, site: Site, shared: SharedState, prompter: Prompter | None) -> SiteBench:
        prompter = prompter or nobody_answers
        return SiteBench(self.plan.fixture, self.rack, site, self.stop, prompter, shared)

    def _prepare(self, site: Site, shared: SharedState) -> None:
        if site.number in self._prepared:
            return
        bench = self._bench(site, shared, None)
        try:
            if problems := bench.actions.make_safe(undo_all=True):
                raise StationError(joined(problems))
            bench.together(Turn.COMMAND, "stimuli", self._check_stimuli)
        except (InstrumentError, StationError) as error:
            self.problems[site.number] = message_of(error)
            raise
        self.problems.pop(site.number, None)
        self._prepared.add(site.number)

    def _check_stimuli(self) -> None:
        try:
            generator = self.rack.generator.started()
        except InstrumentError:
            self.rack.generator.close()
            raise
        for planned in self.plan.steps:
            for waveform in planned.step.stimuli(planned.board):
                try:
                    generator.check(waveform)
                except UnsupportedError as error:
                    raise InputError(
                        f"{self.plan.documents['sequence'].name}: the '{planned.step.name}' step: "
                        f"{error}. Change the step, or use another generator."
                    ) from None

    def _make_safe(self, site: Site, bench: SiteBench) -> list[str]:
        if problems := bench.end():
            # The generator is every site's, so it must be tried again even if this one is skipped.
            self._prepared.clear()
            self.problems[site.number] = joined(problems)
        return problems


@contextmanager
def _naming_the_board(serial: str) -> Iterator[None]:
    try:
        yield
    except StationError as error:
        raise StationError(f"{serial} has no verdict, because {error}") from None
